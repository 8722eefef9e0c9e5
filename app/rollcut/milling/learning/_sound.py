"""The verdict on a cut from its sound.

A stable cut repeats with the spindle, so all its lines are the spindle's harmonics. Chatter is a loud
line elsewhere. Whatever is neither gets no verdict, since a false "stable" does the most harm.
"""

from dataclasses import dataclass

import numpy as np

from rollcut.support._types import Flags, Floats

_LEAST_TURNS, _TURNS, _SECONDS = 24, 96, 0.5  # of a recording, and of a stretch with one spectrum
_SPEED_ERROR, _WANDER = 0.03, 0.001  # shares of the speed: off the stated one, and within a stretch
_AUDIBLE, _CLEAR = 6.0, 20.0  # amplitudes over the noise
_QUIET, _LOUD = 0.15, 0.5  # amplitudes over the loudest harmonic
_UNEVEN = 0.5  # the amplitude of a harmonic between the teeth's, over theirs


@dataclass(frozen=True)
class Heard:
    """Without a verdict, `doubt` says why. `speed` is the spindle's true one."""

    chatters: bool | None = None
    frequency: float | None = None
    speed: float | None = None
    doubt: str = ""


@dataclass(frozen=True, eq=False)
class _Lines:
    """The peaks of a spectrum. `clearness` is the amplitude over the noise around."""

    frequencies: Floats
    amplitudes: Floats
    clearness: Floats
    resolution: float

    def orders(self, base: float, wander: float = _WANDER) -> Floats:
        """Which multiple of this frequency each line is, or 0."""
        nearest = np.round(self.frequencies / base)
        slack = 0.5 * self.resolution + wander * self.frequencies
        return nearest * (np.abs(self.frequencies - nearest * base) < slack)

    def loudest(self, among: Flags) -> tuple[float, float]:
        """The amplitude and the frequency."""
        amplitudes = self.amplitudes * among
        return float(amplitudes.max()), float(self.frequencies[amplitudes.argmax()])


def _lines(samples: Floats, rate: float, speed: float, highest: float) -> _Lines:
    """Each line at its loudest, so that neither idling nor a stable stretch drowns chatter."""
    from scipy import ndimage, signal

    size = min(len(samples), round(rate * max(_TURNS / speed, _SECONDS)))
    window, length = signal.get_window("blackmanharris", size), 4 * size
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    frequencies = frequencies[frequencies < highest]
    starts = np.linspace(0, len(samples) - size, 1 + round(4 * (len(samples) / size - 1)))
    spectrum = np.full(len(frequencies), 1e-300)
    for start in starts.astype(int):
        own = np.abs(np.fft.rfft(window * samples[start : start + size], length))
        spectrum = np.maximum(spectrum, own[: len(spectrum)])
    noise = ndimage.median_filter(spectrum, size=401, mode="reflect")
    clearness = spectrum / np.maximum(noise, 3e-4 * spectrum.max())
    peaks = signal.find_peaks(spectrum)[0]
    peaks = peaks[(clearness[peaks] > _AUDIBLE) & (frequencies[peaks] > 0.4 * speed)]
    return _Lines(frequencies[peaks], spectrum[peaks], clearness[peaks], rate / size)


def _true_speed(lines: _Lines, stated: float, periods: int) -> tuple[float, int] | None:
    """That with the most harmonics, however loud; and how many of the teeth's follow one another."""
    weights = np.log(np.minimum(lines.clearness, 5 * _CLEAR))

    def support(speed: float) -> float:
        orders = lines.orders(speed)
        return float(weights @ ((orders > 0) * np.where(orders % periods, 0.5, 1.0)))

    candidates = stated * (1 + np.linspace(-_SPEED_ERROR, _SPEED_ERROR, 601))
    orders = lines.orders(max(candidates, key=lambda own: (support(own), -abs(own - stated))))
    if not orders.any():
        return None
    speed = float(np.median(lines.frequencies[orders > 0] / orders[orders > 0]))
    of_teeth = lines.orders(periods * speed)
    pairs = int(np.sum(np.diff(np.unique(of_teeth[of_teeth > 0])) == 1))
    return (speed, pairs) if pairs or 1 in of_teeth else None


def _hum(lines: _Lines, lowest: float) -> Flags:
    """Lines of the mains, if its first are there. A louder one at such a frequency is no hum."""
    is_hum = np.zeros(len(lines.frequencies), dtype=bool)
    for mains in (50.0, 60.0):
        orders = lines.orders(mains, 0.002)
        first = lines.loudest((orders == 1) | ((orders == 2) & (lines.frequencies < lowest)))[0]
        is_hum |= (orders > 0) & (orders <= 15) & (lines.amplitudes <= first)
    return is_hum


def _judged(
    lines: _Lines, speed: float, is_sure: bool, periods: int, band: tuple[float, float]
) -> Heard:
    orders = lines.orders(speed)
    in_band = (lines.frequencies > band[0]) & (lines.frequencies < band[1])
    of_teeth, is_foreign = (
        (orders > 0) & (orders % periods == 0),
        (orders == 0) & ~_hum(lines, band[0]),
    )
    forced = lines.loudest(orders > 0)[0]
    forced_in_band = lines.loudest(of_teeth & in_band)[0] or lines.loudest(of_teeth)[0]
    foreign, frequency = lines.loudest(is_foreign & in_band)
    if foreign > _LOUD * forced:
        return Heard(True, frequency, speed)
    between, at = lines.loudest((orders > 0) & ~of_teeth & in_band)
    outside, beyond = lines.loudest(is_foreign)
    # With few harmonics, the line that was taken for one may be the chatter itself.
    if foreign > is_sure * _QUIET * forced_in_band:
        doubt = f"it has a line at {frequency:.0f} Hz that is too faint for chatter, and too loud to ignore"
    elif between > _UNEVEN * forced_in_band:
        doubt = (
            f"its loud line at {at:.0f} Hz is a harmonic of the spindle but not of the teeth, which may "
            "be runout or period-doubling chatter"
        )
    elif outside > _LOUD * forced:
        doubt = f"it has a loud line at {beyond:.0f} Hz, far from any mode of the case"
    elif lines.clearness[of_teeth].max() < _CLEAR:
        doubt = "it is so noisy that chatter could hide in it"
    elif lines.resolution + 2 * _WANDER * np.sqrt(band[0] * band[1]) > 0.3 * speed:
        doubt = "the spindle's harmonics lie so close together that chatter could hide among them"
    else:
        return Heard(False, None, speed)
    return Heard(speed=speed, doubt=doubt)


def hear(
    samples: Floats, rate: float, speed: float, periods: int, modes: tuple[float, float]
) -> Heard:
    """The cut repeats `periods` times in a revolution. `modes` are the lowest and highest that matter."""
    band = 0.6 * modes[0], 1.6 * modes[1]
    if len(samples) / rate * speed < _LEAST_TURNS:
        return Heard(doubt=f"it is shorter than {_LEAST_TURNS} revolutions")
    if rate < 2.4 * modes[1]:
        return Heard(
            doubt=f"its {rate:.0f} samples a second are too few for a mode of {modes[1]:.0f} Hz"
        )
    lines = _lines(samples, rate, speed, max(3 * band[1], 6.5 * periods * speed))
    if not len(lines.frequencies):
        return Heard(doubt="it is silent, or only noise")
    if (found := _true_speed(lines, speed, periods)) is None:
        return Heard(
            doubt=f"the teeth cannot be heard at a speed within {_SPEED_ERROR:.0%} of {60 * speed:.0f} rpm"
        )
    return _judged(lines, found[0], found[1] >= 2, periods, band)
