"""Which lines of a tap test tell of the tool: not mains hum, and not the range where the hammer is dead."""

import numpy as np
from scipy.ndimage import label, median_filter
from scipy.signal import find_peaks

from rollcut.support._types import Complexes, Flags, Floats, Integers

_MAINS, _HIGHEST_HUM = (50, 60), 1300  # Hz
_NOISY, _WINDOW = 0.35, 21


def noise_of(values: Complexes, window: int = _WINDOW) -> Floats:
    """From the roughness of the lines around each."""
    roughness = np.abs(np.diff(values, 2, prepend=values[1], append=values[-2]))
    return median_filter(roughness, window, mode="nearest") / 2


def _is_noisy(values: Complexes) -> Flags:
    return noise_of(values) > _NOISY * median_filter(np.abs(values), _WINDOW, mode="nearest")


def hum(frequency: Floats, values: Complexes) -> Flags:
    """Lines at a harmonic of the mains that stand out while their neighbours do not.

    A resonance, however sharp, would lift the lines on one side and lower those on the other.
    """
    is_hum, noise = np.zeros(len(values), dtype=bool), noise_of(values)
    harmonics = np.concatenate([np.arange(mains, _HIGHEST_HUM, mains) for mains in _MAINS])
    for harmonic in harmonics:
        nearest = int(np.abs(frequency - harmonic).argmin())
        for reach in range(3):  # a window spreads it over a few lines
            first, last = nearest - reach, nearest + reach
            if first < 2 or last + 2 >= len(values) or frequency[last] - frequency[first] > 10:
                break
            before, after = values[first - 2 : first], values[last + 1 : last + 3]
            height = np.abs(values[first : last + 1] - (before[1] + after[0]) / 2).max()
            flanks = max(abs(after[0] - before[1]), *np.abs([np.diff(before), np.diff(after)]).flat)
            if height > max(5 * flanks, 6 * noise[nearest], 0.1 * abs(after[0])):
                is_hum[first : last + 1] = True
                break
    return is_hum


def resonances(values: Complexes) -> Integers:
    """The lines at peaks that stand clear of the noise."""
    size = median_filter(np.abs(values), 3, mode="nearest")
    peaks = find_peaks(size, prominence=np.maximum(6 * noise_of(values), 0.4 * size))[0]
    return peaks[~_is_noisy(values)[peaks]]


def dead_top(frequency: Floats, values: Complexes) -> int:
    """The first line of a top range in which noise outgrows the response, or the number of lines."""
    peaks, (runs, count) = resonances(values), label(_is_noisy(values))
    for run in range(1, count + 1 if len(peaks) else 0):
        first, last = np.flatnonzero(runs == run)[[0, -1]]
        is_long = last - first >= _WINDOW and frequency[last] > 1.1 * frequency[first]
        if is_long and first > peaks[-1]:
            before = np.median(np.abs(values[max(first - 5, 0) : first + 1]))
            return int(first) if np.median(np.abs(values[first:])) > 1.5 * before else len(values)
    return len(values)
