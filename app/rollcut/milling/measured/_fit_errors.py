"""How far the noise of a tap test may have moved the modes that were fitted to it."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._types import Complexes, Floats

WINDOW_END = 0.02
"""What is left of the exponential window at the end of a hit."""
_NOISE_LINES = 101


def _slopes(frequency: Floats, modes: Sequence[ToolMode]) -> Complexes:
    """Of the receptance, by the logs of each mode's damping and stiffness; then by the model's other
    terms."""
    below = (frequency[0] / frequency) ** 2
    own, others = [], [np.ones(len(frequency)), below, 1j * below]
    for mode in modes:
        ratio = frequency / mode.frequency
        loss, lead = 2j * mode.damping_ratio * ratio, 2j * np.pi * frequency * mode.lead
        dynamic = 1 - ratio**2 + loss
        response = (1 + lead) / (mode.stiffness * dynamic)
        own += [-response * loss / dynamic, -response]
        others += [response * (loss - 2 * ratio**2) / dynamic]
        others += [response * lead / (1 + lead)] * bool(mode.lead)
    return np.column_stack([*own, *others])


def standard_errors(
    frequency: Floats,
    modes: Sequence[ToolMode],
    weights: Floats,
    misfit: Complexes,
    spacing: float | None,
) -> Floats:
    """Relative, indexed [mode, damping or stiffness], from the weighted `misfit`.

    `spacing` is that of a windowed record's lines. The window leaves the most noise just after the blow,
    where the modes ring too, so its lines count for less than independent ones.
    """
    slopes = weights[:, None] * _slopes(frequency, modes)
    sizes, count = np.linalg.norm(slopes, axis=0), 2 * len(modes)
    inverse = np.linalg.pinv(np.vstack([slopes.real, slopes.imag]) / sizes) / sizes[:, None]
    by_real, by_imaginary = np.hsplit(inverse[:count], 2)
    power = uniform_filter1d(np.abs(misfit) ** 2, _NOISE_LINES, mode="reflect")
    shares = (by_real + 1j * by_imaginary) * np.sqrt(np.maximum(power, 0) / 2)
    if spacing is None:
        return np.linalg.norm(shares, axis=1).reshape(-1, 2)
    lines = np.round(frequency / spacing).astype(int)
    spectra = np.zeros((count, 2 * lines[-1]), dtype=complex)
    spectra[:, lines] = shares
    window = WINDOW_END ** np.linspace(0, 2, spectra.shape[1], endpoint=False)
    in_time = np.abs(np.fft.ifft(spectra, norm="forward")) ** 2
    return np.sqrt(in_time @ window / window.sum()).reshape(-1, 2)
