"""What a user must know of a modal fit before trusting lobes that come from it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from rollcut.milling.measured._sound_lines import resonances
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._errors import warn
from rollcut.support._types import Complexes, Floats

_POOR, _POOR_LIMIT = 0.1, 0.15
_USUAL_DAMPING, _LOW_DAMPING = 0.03, 0.01
_TURNED = 0.1  # rad
_LOW_COHERENCE = 0.85
_UNSURE = 0.05  # twice the standard error


@dataclass(frozen=True, eq=False)
class ModalFit:
    """The lines that were fitted, with the sign put right.

    Attributes:
        standard_errors: relative, of each mode's damping and stiffness, by the lines' noise.
        error: relative, and weighted as the fit.
        limit_ratio: the modes' lowest stability limit over that of the lines, at its worst.
        hum: the frequencies of the lines that were left out as mains hum.
        coherence: at each line, if it is known.
        hits: how many were averaged, where the lines come from a time record. Then the lines have a
            window with that decay in 1/s, but the modes do not.
    """

    source: str
    axis: int
    frequency: Floats
    measured: Complexes
    fitted: Complexes
    modes: tuple[ToolMode, ...]
    standard_errors: Floats
    flexibility: float
    error: float
    limit_ratio: float
    hum: Floats
    coherence: Floats | None = None
    hits: int = 0
    window_decay: float = 0.0
    subject: str = "tool"


def limit_ratio(measured: Complexes, modelled: Complexes) -> float:
    """By the zero-order method the lowest limit is inversely as the largest Re(λ H), where the phase
    of λ depends on the cut. This tries every phase that a cut can have."""
    turns = np.exp(1j * np.linspace(0, np.pi, 5))[:, None]
    gains = [
        median_filter((turns * own).real, (1, 3), mode="nearest").max(axis=1)
        for own in (measured, modelled)
    ]
    ratios = np.divide(*np.maximum(gains, 0.2 * np.max(gains)))
    return float(ratios[np.abs(np.log(ratios)).argmax()])


def doubt_fit(fit: ModalFit) -> None:
    source, frequency = fit.source, fit.frequency
    if fit.error > _POOR:
        warn(
            f"{source}: the fit is poor, {fit.error:.0%} off. Look at it in the report. See that the "
            "test reaches well past the highest mode, and that hammer and sensor are at the tip."
        )
    if abs(np.log(fit.limit_ratio)) > np.log(1 + _POOR_LIMIT):
        warn(
            f"{source}: the fitted modes give {fit.limit_ratio:.2f} times the stability limit that "
            "the measured lines give. Look at the fit in the report, and measure again."
        )
    for mode in fit.modes:
        if np.sum(np.abs(frequency - mode.frequency) <= mode.damping_ratio * mode.frequency) < 2:
            warn(
                f"{source}: the lines are too far apart for the damping at "
                f"{mode.frequency:.0f} Hz to be sure."
            )
    stiffnesses = np.array([mode.stiffness for mode in fit.modes])
    if not 1e4 < stiffnesses.min() < 1e10:
        warn(
            f"{source}: a stiffness of {stiffnesses.min():.2g} N/m is unlikely for a tool. Check the unit."
        )
    peaks = [1 / (2 * mode.damping_ratio * mode.stiffness) for mode in fit.modes]
    if fit.flexibility / (2 * _LOW_DAMPING) > max(peaks):
        is_likely = fit.flexibility / (2 * _USUAL_DAMPING) > max(peaks)
        warn(
            f"{source}: the main mode {'seems to' if is_likely else 'may'} lie above "
            f"{frequency[-1]:.0f} Hz, where the fit ends. The "
            f"flexibility left there is {fit.flexibility / np.sum(1 / stiffnesses):.2g} times that of the "
            "fitted modes, so the true limit may be far lower. Measure and fit to a higher frequency."
        )
    high = [mode for mode, peak in zip(fit.modes, peaks, strict=True) if peak > 0.3 * max(peaks)]
    for mode in high if fit.coherence is not None else ():
        nearest = np.argsort(np.abs(frequency - mode.frequency))[:3]
        if (coherence := np.median(fit.coherence[nearest])) < _LOW_COHERENCE:  # type: ignore[index]
            warn(
                f"{source}: the coherence is only {coherence:.2f} at {mode.frequency:.0f} Hz, so the hits "
                "disagree there. Hit the same point in the same direction, and check the sensor's hold."
            )
    turned = max(high, key=lambda mode: abs(mode.lead * mode.frequency))
    if abs(phase := np.arctan(2 * np.pi * turned.frequency * turned.lead)) > _TURNED:
        warn(
            f"{source}: the peak at {turned.frequency:.0f} Hz is turned by {np.degrees(phase):.0f}°, and the "
            f"lobes take that as real. If it comes from a delay of {1e6 * abs(turned.lead):.0f} µs "
            "or more between the hammer's and the sensor's channel, "
            f"the true limit may be {abs(np.sin(phase)):.0%} lower. "
            "Check the channels' phase on a free mass."
        )


def doubt_noise(fit: ModalFit) -> None:
    """Of the modes as they are used, without a window."""
    peaks = [1 / (2 * mode.damping_ratio * mode.stiffness) for mode in fit.modes]
    for mode, peak, (damping, stiffness) in zip(
        fit.modes, peaks, 2 * fit.standard_errors, strict=True
    ):
        if max(damping, stiffness) > _UNSURE and peak > 0.05 * max(peaks):
            warn(
                f"{fit.source}: noise leaves the mode at {mode.frequency:.0f} Hz unsure, by {damping:.0%} "
                f"in its damping and {stiffness:.0%} in its stiffness (twice the standard error). "
                "Look at the fit in the report, and average more hits."
            )


def doubt_band(fit: ModalFit, frequency: Floats, values: Complexes) -> None:
    """Against the sound lines of the whole file."""
    peaks = resonances(values)
    outside = peaks[(frequency[peaks] < fit.frequency[0]) | (frequency[peaks] > fit.frequency[-1])]
    if len(outside):
        peak = outside[np.abs(values[outside]).argmax()]
        share = abs(values[peak]) / np.abs(fit.fitted).max()
        if share > 0.3:
            warn(
                f"{fit.source} has a peak at {frequency[peak]:.0f} Hz, outside the band that is fitted, "
                f"and {share:.2g} times as high as any within. It can chatter, but is not in the lobes. "
                "Widen `band` to take it in."
            )
