"""The lowest depth at which a cut is unstable.

Stability is not monotonic in the depth: thin bands and islands lie below the main boundary. So the
search climbs in steps that keep the multipliers from moving far, and looks between two stable
depths wherever a multiplier could have left the unit circle and come back.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Literal

from rollcut.milling.stability._floquet import Floquet, Multipliers, Station
from rollcut.milling.stability._margins import (
    STRIDE,
    Sample,
    dip,
    movement,
    needs_a_look,
    sample_at,
)

_THINNEST = 0.004  # share of the depth below which no band is looked for
_TOLERANCE = 2e-3  # share of the depth over which the crossing is interpolated
_DEPTH = attrgetter("at")


@dataclass(frozen=True)
class Limit:
    """`flip` stands for any real multiplier. With `by_growth`, the transient growth sets the depth."""

    depth: float
    kind: Literal["hopf", "flip"]
    frequency: float
    by_growth: bool = False


class _Search:
    """Stable samples in rising order, ending with the lowest unstable one if there is any."""

    def __init__(self, spectrum: Callable[[float], Multipliers]) -> None:
        self._spectrum = spectrum
        self.samples: list[Sample] = []
        self._cleared: set[tuple[float, ...]] = set()
        self._movements: dict[tuple[float, float], tuple[float, bool]] = {}

    def _moved(self, low: Sample, high: Sample) -> tuple[float, bool]:
        if (known := self._movements.get((low.at, high.at))) is None:
            known = self._movements[low.at, high.at] = movement(low, high)
        return known

    def look(self, depth: float) -> Sample:
        sample = sample_at(depth, self._spectrum(depth))
        index = bisect_left(self.samples, depth, key=_DEPTH)
        self.samples[index : index if sample.is_stable else None] = [sample]
        return sample

    def climb(self, start: float, deepest: float) -> None:
        last = self.look(min(start, deepest / 4))
        while not last.is_stable:
            if last.at < 1e-6 * deepest:
                return
            last = self.look(last.at / 8)
        step = last.at * 1.5
        while self.samples[-1].is_stable and last.at < deepest:
            before, last = last, self.look(min(last.at + step, deepest))
            step *= STRIDE / max(self._moved(before, last)[0], STRIDE / 3)
            step = min(max(step, 0.08 * last.at), 1.5 * last.at, deepest / 4)

    def doubt(self) -> float | None:
        """The lowest depth that needs a look, leaving aside the crossing itself."""
        samples = self.samples
        for index in range(1, len(samples)):
            first, low, high = samples[max(index - 2, 0)], samples[index - 1], samples[index]
            key = (first.at, low.at, high.at)
            if key in self._cleared or not high.is_stable:
                continue
            if index > 1 and (place := dip(first, low, high, _THINNEST * high.at)) is not None:
                return place
            if high.at - low.at > _THINNEST * high.at and needs_a_look(*self._moved(low, high)):
                return (low.at + high.at) / 2
            self._cleared.add(key)
        return None

    def close_in(self) -> float:
        """Narrow the last interval by Chandrupatla's method, and return the crossing."""
        other, newest = self.samples[-1], self.samples[-2]
        dropped = self.samples[-3] if len(self.samples) > 2 else None
        while True:
            width, near, far = other.at - newest.at, _margin(newest), _margin(other)
            share = near / (near - far)
            # A step of this size, from an end that is nearly right, closes the interval.
            clear = 0.95 * _TOLERANCE * min(newest.at, other.at) / abs(width)
            if abs(width) < _TOLERANCE * max(newest.at, other.at):
                return newest.at + share * width
            if dropped is not None:
                share = _inverse_quadratic(newest, other, dropped)
            found = self.look(newest.at + width * min(max(share, clear), 1 - min(clear, 0.5)))
            if found.is_stable == newest.is_stable:
                newest, dropped = found, newest
            else:
                newest, other, dropped = found, newest, other


def _margin(sample: Sample) -> float:
    return max(sample.margins[0], -1.0)


def _inverse_quadratic(newest: Sample, other: Sample, dropped: Sample) -> float:
    """The share of the way from `newest` to `other` at which the margin vanishes; half, near a kink."""
    a, b, c = _margin(newest), _margin(other), _margin(dropped)
    place, level = (newest.at - other.at) / (dropped.at - other.at), (a - b) / (c - b)
    if not (level**2 < place and (1 - level) ** 2 < 1 - place):
        return 0.5
    beyond = (dropped.at - newest.at) / (other.at - newest.at)
    return a / (b - a) * c / (b - c) + beyond * a / (c - a) * b / (c - b)


def lowest_unstable_depth(
    spectrum: Callable[[float], Multipliers], start: float, deepest: float
) -> tuple[float, Multipliers] | None:
    """The depth and the multipliers just beyond it, or `None` if it is stable up to `deepest`."""
    search = _Search(spectrum)
    search.climb(start, deepest)
    if len(search.samples) == 1 and not search.samples[0].is_stable:
        return 0.0, search.samples[0].multipliers
    crossing = None
    while True:
        if (depth := search.doubt()) is not None:
            search.look(depth)
            crossing = None
        elif search.samples[-1].is_stable:
            return None
        elif crossing is None:
            crossing = search.close_in()
        else:
            return crossing, search.samples[-1].multipliers


def stability_limit(
    floquet: Floquet,
    station: Station,
    speed: float,
    deepest: float,
    detuning: tuple[float, float] = (1.0, 1.0),
    with_frequency: bool = True,
) -> Limit | None:
    steps = 0

    def spectrum(depth: float) -> Multipliers:
        nonlocal steps
        found = floquet.spectrum(station.dynamics(depth, detuning), speed, depth, steps)
        steps = found.size
        return found

    found = lowest_unstable_depth(
        spectrum, floquet.safe_depth(station.dynamics(0.0, detuning)), deepest
    )
    if found is None:
        return None
    depth, beyond = found
    frequency = float("nan")
    if with_frequency and depth:
        frequency = floquet.chatter_frequency(
            station.dynamics(depth, detuning), speed, depth, steps
        )
    is_flip = not (beyond.amplifies or beyond.values[0].imag)
    return Limit(depth, "flip" if is_flip else "hopf", frequency, beyond.amplifies)
