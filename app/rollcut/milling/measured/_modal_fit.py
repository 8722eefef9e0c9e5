"""Modes from the receptance at a tool's tip.

The model is Σ 1/(m (ω_k² − ω² + 2iζω_kω)) with positive masses, a flexibility for the modes above
the band, and a term in 1/ω² for what lies below it. Modes are added one at a time, wherever one
explains most of what is left, for as long as the gain stands out from the noise. Each line counts
by its own noise, which is what silences an accelerometer's lowest frequencies.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares, nnls

from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats

_MOST_MODES = 12
_MOST_LINES = 8000
_DAMPING = (2e-5, 0.3)
_POOR = 0.1


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The lines that were fitted, with the sign put right. `error` is relative, weighted as the fit."""

    source: str
    axis: int
    frequency: Floats
    measured: Complexes
    fitted: Complexes
    modes: tuple[ToolMode, ...]
    flexibility: float
    error: float


def _responses(frequency: Floats, poles: Floats) -> Complexes:
    """For rows of log frequency and log damping ratio, columns that peak at 1."""
    ratio, damping = frequency[:, None] / np.exp(poles[:, 0]), np.exp(poles[:, 1])
    return 2 * damping / (1 - ratio**2 + 2j * damping * ratio)


class _Problem:
    """Only the poles are searched for. Their amplitudes follow by linear least squares."""

    def __init__(self, frequency: Floats, values: Complexes, weights: Floats) -> None:
        self.frequency, self.values, self.weights = frequency, values, weights
        below = (frequency[0] / frequency) ** 2
        self._rest = np.column_stack(
            [np.ones(len(frequency)), below, -below, 1j * below, -1j * below]
        )

    def solve(self, poles: Floats) -> tuple[Floats, Complexes]:
        """The amplitudes, and the weighted misfit."""
        columns = self.weights[:, None] * np.hstack([_responses(self.frequency, poles), self._rest])
        target = self.weights * self.values
        packed = np.linalg.qr(_real(np.column_stack([columns, target])), mode="r")
        amplitudes = nnls(packed[:, :-1], packed[:, -1], maxiter=1000)[0]
        return amplitudes, target - columns @ amplitudes

    def cost(self, poles: Floats) -> float:
        return float(np.sum(np.abs(self.solve(poles)[1]) ** 2))

    def with_another(self, poles: Floats) -> Floats:
        misfit, low, high = (
            self.solve(poles)[1],
            np.log(self.frequency[0]),
            np.log(self.frequency[-1]),
        )
        best, most = np.array([(low + high) / 2, np.log(0.03)]), 0.0
        for damping in (0.006, 0.02, 0.06):
            places = np.arange(low, high, damping)
            trials = np.column_stack([places, np.full(len(places), np.log(damping))])
            columns = self.weights[:, None] * _responses(self.frequency, trials)
            gains = (misfit.conj() @ columns).real / np.linalg.norm(columns, axis=0)
            if gains.max() > most:
                best, most = trials[gains.argmax()], gains.max()
        start = np.vstack([poles, best])
        bounds = [
            np.tile([end, np.log(limit)], len(start))
            for end, limit in zip((low - 0.01, high + 0.01), _DAMPING, strict=True)
        ]
        found = least_squares(
            lambda flat: _real(self.solve(flat.reshape(-1, 2))[1]),
            start.ravel(),
            bounds=bounds,
            x_scale=np.tile([0.02, 1.0], len(start)),
            ftol=1e-7,
            max_nfev=40,
        )
        return found.x.reshape(-1, 2)

    def is_resonance(self, poles: Floats) -> np.ndarray:
        """Which poles are modes. The others only shape the ends of the band, or are too small."""
        amplitudes = self.solve(poles)[0][: len(poles)]
        frequency, damping = np.exp(poles.T)
        inside = (
            (frequency > self.frequency[0])
            & (frequency < self.frequency[-1])
            & (damping < 0.98 * _DAMPING[1])
        )
        return inside & (amplitudes > 0.05 * np.median(np.abs(self.values)))


def _real(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def _band_and_weights(values: Complexes, trims: bool) -> tuple[int, Floats]:
    """The line at which the fall from the low-frequency blow-up ends, and one over the noise."""
    span = max(5, len(values) // 60) | 1
    size = median_filter(np.abs(values), span, mode="nearest")
    smooth = median_filter(np.abs(values), 3, mode="nearest")  # follows even a very sharp peak
    roughness = np.abs(np.diff(values, 2, prepend=values[1], append=values[-2]))
    noise = median_filter(roughness, 2 * span + 1, mode="nearest") / 2
    rises = np.flatnonzero(size > 1.5 * np.minimum.accumulate(size))
    valley = int(size[: rises[0] if len(rises) else None].argmin())
    start = int(np.argmax(size <= 1.5 * size[valley]))
    # A low resonance is too narrow for `size`, but stands clear of the noise around it.
    fine = median_filter(np.abs(values), 5, mode="nearest")
    floor = np.minimum.accumulate(fine)
    clear = np.maximum(floor, 4 * median_filter(roughness, 21, mode="nearest"))
    if len(peaks := np.flatnonzero((fine - floor > clear)[:start])):
        start = int(np.argmax(fine <= 1.5 * floor[peaks[0]]))
    start *= trims
    return start, 1 / np.maximum(
        np.hypot(noise, 0.01 * np.maximum(size, smooth)), 1e-3 * size[start:].max() + 1e-300
    )


def fit_modes(
    frequency: Floats,
    values: Complexes,
    axis: int,
    source: str,
    count: int | None = None,
    trims: bool = True,
) -> ModalFit:
    """Fit `count` modes, or as many as the data support. `trims` drops the low-frequency blow-up."""
    every = -(-len(frequency) // _MOST_LINES)
    start, weights = _band_and_weights(values[::every], trims)
    frequency, values, weights = (
        frequency[::every][start:],
        values[::every][start:],
        weights[start:],
    )
    unit = float(np.abs(values).max())
    if len(frequency) < 20 or not unit:
        raise CaseError(f"{source} shows no resonance. Check that it holds what its unit says.")

    # A driving point takes up energy, so its imaginary part is negative; the real part falls through a peak.
    lag = 1 if np.sum(weights**2 * np.abs(values) * values.imag) < 0 else -1
    readings = [sign * values.real + 1j * lag * values.imag for sign in (1, -1)]
    problems = [_Problem(frequency, reading / unit, weights * unit) for reading in readings]
    firsts = [problem.with_another(np.empty((0, 2))) for problem in problems]
    choice = int(problems[1].cost(firsts[1]) < problems[0].cost(firsts[0]))
    problem, poles = problems[choice], firsts[choice]
    if choice or lag < 0:
        what = "sign" if choice and lag < 0 else f"{'real' if choice else 'imaginary'} part's sign"
        warn(
            f"{source}: its {what} is reversed, and has been put right. Check the directions "
            "of hammer and sensor."
        )

    while len(poles) < (count or _MOST_MODES):
        before, more = problem.cost(poles), problem.with_another(poles)
        gain = 1 - problem.cost(more) / before
        is_negligible = before < 1e-6 * np.sum(np.abs(problem.weights * problem.values) ** 2)
        if not count and (gain < max(0.05, 25 / len(frequency)) or is_negligible):
            break
        poles = more
    kept = poles[problem.is_resonance(poles)]
    amplitudes, misfit = problem.solve(kept := kept[np.argsort(kept[:, 0])])
    error = float(np.linalg.norm(misfit) / np.linalg.norm(problem.weights * problem.values))
    modes = tuple(
        ToolMode(
            axis, hertz, damping, 1 / (2 * damping * unit * amplitude * (2 * np.pi * hertz) ** 2)
        )
        for (hertz, damping), amplitude in zip(
            np.exp(kept).tolist(), amplitudes.tolist(), strict=False
        )
        if amplitude > 0
    )
    if not modes or error > 0.9:
        raise CaseError(
            f"{source} shows no resonance that modes fit. Check its unit, and that hammer and "
            "sensor are at the same point."
        )
    _doubt(source, modes, error, frequency)
    measured = readings[choice]
    return ModalFit(
        source,
        axis,
        frequency,
        measured,
        measured - misfit / weights,
        modes,
        unit * float(amplitudes[len(kept)]),
        error,
    )


def _doubt(source: str, modes: tuple[ToolMode, ...], error: float, frequency: Floats) -> None:
    if error > _POOR:
        warn(
            f"{source}: the fit is poor, {error:.0%} off. Look at it in the report; narrow "
            "`band`, or measure again."
        )
    for mode in modes:
        if np.sum(np.abs(frequency - mode.frequency) <= mode.damping_ratio * mode.frequency) < 2:
            warn(
                f"{source}: the lines are too far apart for the damping at "
                f"{mode.frequency:.0f} Hz to be sure."
            )
    softest = min(mode.mass * (2 * np.pi * mode.frequency) ** 2 for mode in modes)
    if not 1e4 < softest < 1e10:
        warn(f"{source}: a stiffness of {softest:.2g} N/m is unlikely for a tool. Check the unit.")
