"""Modes from the receptance at a tool's tip.

The model is Σ (1 + iωc)/(m (ω_k² − ω² + 2iζω_kω)) with positive masses, a flexibility for the modes
above the band, and a term in 1/ω² for what lies below it. Modes are added one at a time, wherever one
explains most of what is left, for as long as the gain stands out from the noise. They stay complex,
with c ≠ 0, only if real ones fit far worse. Each line counts by its own noise, which is what silences
an accelerometer's lowest frequencies.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares, nnls

from rollcut.milling.measured._fit_checks import (
    ModalFit,
    doubt_band,
    doubt_fit,
    doubt_noise,
    limit_ratio,
)
from rollcut.milling.measured._fit_errors import standard_errors
from rollcut.milling.measured._sound_lines import dead_top, hum, noise_of
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats

_MOST_MODES = 12
_MOST_LINES = 8000
# An exponential window smooths the noise into bumps. Fitting one can lower the weighted misfit by this.
_WINDOWED_CHANCE = 400.0
_DAMPING = (2e-5, 0.3)
_MOST_LEAD = 0.7  # ωc: a residue may be turned by 35°


def _responses(frequency: Floats, poles: Floats) -> Complexes:
    """For rows of log frequency and log damping ratio, columns that peak at 1."""
    ratio, damping = frequency[:, None] / np.exp(poles[:, 0]), np.exp(poles[:, 1])
    return 2 * damping / (1 - ratio**2 + 2j * damping * ratio)


class _Problem:
    """Only the poles are searched for. Their amplitudes follow by linear least squares."""

    def __init__(
        self, frequency: Floats, values: Complexes, weights: Floats, is_complex: bool = False
    ) -> None:
        self.frequency, self.values, self.weights = frequency, values, weights
        # A complex residue is a positive blend of the two that are turned furthest.
        self.leads = np.array([-_MOST_LEAD, _MOST_LEAD] if is_complex else [0.0])
        below = (frequency[0] / frequency) ** 2
        self._rest = np.column_stack(
            [np.ones(len(frequency)), below, -below, 1j * below, -1j * below]
        )

    def solve(self, poles: Floats) -> tuple[Floats, Complexes]:
        """The amplitudes of each lead's poles, then of the other terms; and the weighted misfit."""
        responses, ratios = (
            _responses(self.frequency, poles),
            self.frequency[:, None] / np.exp(poles[:, 0]),
        )
        turned = [responses * (1 + 1j * lead * ratios) for lead in self.leads]
        columns = self.weights[:, None] * np.hstack([*turned, self._rest])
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
        return self.refined(np.vstack([poles, best]))

    def refined(self, start: Floats) -> Floats:
        low, high = np.log(self.frequency[[0, -1]])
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

    def terms(self, poles: Floats) -> tuple[Floats, Floats, float, Complexes]:
        """Each pole's peak and ωc, the flexibility above the band, and the response from below it."""
        amplitudes = self.solve(poles)[0]
        own, rest = np.split(amplitudes, [len(self.leads) * len(poles)])
        own = own.reshape(len(self.leads), len(poles))
        peaks = own.sum(axis=0)
        return peaks, self.leads @ own / (peaks + 1e-300), rest[0], self._rest[:, 1:] @ rest[1:]

    def is_resonance(self, poles: Floats) -> np.ndarray:
        """Which poles are modes. The others only shape the ends of the band, or are too small."""
        amplitudes = self.terms(poles)[0]
        frequency, damping = np.exp(poles.T)
        inside = (
            (frequency > self.frequency[1])
            & (frequency < self.frequency[-2])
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
    noise = noise_of(values, 2 * span + 1)
    rises = np.flatnonzero(size > 1.5 * np.minimum.accumulate(size))
    valley = int(size[: rises[0] if len(rises) else None].argmin())
    start = int(np.argmax(size <= 1.5 * size[valley]))
    # A low resonance is too narrow for `size`, but stands clear of the noise around it.
    fine = median_filter(np.abs(values), 5, mode="nearest")
    floor = np.minimum.accumulate(fine)
    clear = np.maximum(floor, 8 * noise_of(values))
    if len(peaks := np.flatnonzero((fine - floor > clear)[:start])):
        start = int(np.argmax(fine <= 1.5 * floor[peaks[0]]))
    start *= trims
    return start, 1 / np.maximum(
        np.hypot(noise, 0.01 * np.maximum(size, smooth)), 1e-3 * size[start:].max() + 1e-300
    )


def _upright(frequency: Floats, values: Complexes, weights: Floats, source: str) -> Complexes:
    """At a driving point the imaginary part is negative, and the real part falls through a peak."""
    lag = 1 if np.sum(weights**2 * np.abs(values) * values.imag) < 0 else -1
    readings = [sign * values.real + 1j * lag * values.imag for sign in (1, -1)]
    problems = [_Problem(frequency, reading, weights) for reading in readings]
    choice = int(np.argmin([own.cost(own.with_another(np.empty((0, 2)))) for own in problems]))
    if choice or lag < 0:
        what = "sign" if choice and lag < 0 else f"{'real' if choice else 'imaginary'} part's sign"
        warn(
            f"{source}: its {what} is reversed, and has been put right. Check the directions "
            "of hammer and sensor."
        )
    return readings[choice]


def _find_poles(
    frequency: Floats, values: Complexes, weights: Floats, count: int | None, chance: float
) -> tuple[_Problem, Floats]:
    real, problem = (
        _Problem(frequency, values, weights, is_complex) for is_complex in (False, True)
    )
    negligible = 1e-6 * np.sum(np.abs(weights * values) ** 2)
    poles = problem.with_another(np.empty((0, 2)))
    while len(poles) < (count or _MOST_MODES):
        before, more = problem.cost(poles), problem.with_another(poles)
        gain = 1 - problem.cost(more) / before
        if not count and (
            gain < max(0.05, 25 / len(frequency), chance / before) or before < negligible
        ):
            break
        poles = more
    if (kept := problem.is_resonance(poles)).any():
        real_poles = real.refined(poles)
        real_cost = real.cost(real_poles[real.is_resonance(real_poles)])
        if real_cost < 2 * problem.cost(poles[kept]) + negligible:
            problem, poles = real, real_poles
    poles = poles[problem.is_resonance(poles)]
    return problem, poles[np.argsort(poles[:, 0])]


def _fit_lines(
    frequency: Floats,
    values: Complexes,
    axis: int,
    source: str,
    count: int | None,
    trims: bool,
    is_windowed: bool,
) -> ModalFit:
    spacing = float(np.diff(frequency).min()) if is_windowed else None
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
    weights = weights * unit
    values = _upright(frequency, values / unit, weights, source)
    problem, poles = _find_poles(frequency, values, weights, count, _WINDOWED_CHANCE * is_windowed)
    (peaks, leads, flexibility, from_below), misfit = problem.terms(poles), problem.solve(poles)[1]
    error = float(np.linalg.norm(misfit) / np.linalg.norm(weights * values))
    modes = []
    for (hertz, damping), peak, lead in zip(
        np.exp(poles).tolist(), peaks.tolist(), leads.tolist(), strict=True
    ):
        if peak > 0:
            omega = 2 * np.pi * hertz
            modes.append(
                ToolMode(
                    axis, hertz, damping, 1 / (2 * damping * unit * peak * omega**2), lead / omega
                )
            )
    if not modes or error > 0.9:
        raise CaseError(
            f"{source} shows no resonance that modes fit. Check its unit, and that hammer and "
            "sensor are at the same point."
        )
    fitted = values - misfit / weights
    is_quiet = 1 / weights <= max(0.1 * peaks.max(), np.median(1 / weights))
    ratio = limit_ratio((values - from_below)[is_quiet], (fitted - from_below)[is_quiet])
    return ModalFit(
        source,
        axis,
        frequency,
        unit * values,
        unit * fitted,
        tuple(modes),
        standard_errors(frequency, modes, weights / unit, misfit, spacing),
        unit * float(flexibility),
        error,
        ratio,
        np.empty(0),
    )


def fit_modes(
    frequency: Floats,
    values: Complexes,
    axis: int,
    source: str,
    count: int | None = None,
    band: tuple[float, float] | None = None,
    coherence: Floats | None = None,
    is_windowed: bool = False,
) -> ModalFit:
    """Fit `count` modes, or as many as the data support, and warn of what speaks against them.

    Without a `band`, the fit leaves out the low-frequency blow-up and a dead top range.
    """
    is_hum, every_line = hum(frequency, values), frequency
    humming, frequency, values = frequency[is_hum], frequency[~is_hum], values[~is_hum]
    sound = dead_top(frequency, values)
    inside = np.arange(len(frequency)) < sound
    if band is not None:
        inside = (frequency >= min(band)) & (frequency <= max(band))
    elif sound < len(frequency):
        warn(
            f"{source}: above {frequency[sound]:.0f} Hz the lines are noise, as when the hammer puts no "
            "energy there. They are left out, and a mode there would be missed. A harder tip reaches higher."
        )
    if np.sum(inside) < 20:
        raise CaseError(
            f"{source} has only {np.sum(inside)} sound lines to fit. Check `band`, or measure again."
        )
    fit = _fit_lines(
        frequency[inside], values[inside], axis, source, count, band is None, is_windowed
    )
    if coherence is not None:
        fit = replace(fit, coherence=np.interp(fit.frequency, every_line, coherence))
    doubt_fit(fit)
    if not is_windowed:
        doubt_noise(fit)
    doubt_band(fit, frequency[:sound], values[:sound])
    return replace(fit, hum=humming)
