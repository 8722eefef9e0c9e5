"""The lowest depth at which a cut is unstable.

Stability is not monotonic in the depth: thin bands and islands lie below the main boundary. So the
search climbs in steps that keep the multipliers from moving far, and looks between two stable
depths wherever a multiplier could have left the unit circle and come back.
"""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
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
_TOLERANCE = 2e-4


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
        if (key := (low.at, high.at)) not in self._movements:
            self._movements[key] = movement(low, high)
        return self._movements[key]

    def look(self, depth: float) -> Sample:
        sample = sample_at(depth, self._spectrum(depth))
        if not sample.is_stable:
            self.samples = [other for other in self.samples if other.at < depth]
        insort(self.samples, sample)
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
            near = samples[max(index - 2, 0) : index + 1]
            low, high = near[-2:]
            key = (near[0].at, low.at, high.at)
            if key in self._cleared or not high.is_stable:
                continue
            if (
                len(near) == 3
                and (place := dip(near[0], low, high, _THINNEST * high.at)) is not None
            ):
                return place
            if high.at - low.at > _THINNEST * high.at and needs_a_look(*self._moved(low, high)):
                return (low.at + high.at) / 2
            self._cleared.add(key)
        return None

    def close_in(self) -> float:
        """Narrow the last interval by the Illinois method, and return the crossing."""
        weights, last_side = [1.0, 1.0], None
        while True:
            low, high = self.samples[-2:]
            width, below, above = high.at - low.at, low.margins[0], min(-high.margins[0], 1.0)
            if width < 10 * _TOLERANCE * high.at:
                return low.at + width * below / (below + above)
            depth = low.at + width * below * weights[1] / (below * weights[1] + above * weights[0])
            clear = max(2 * _TOLERANCE * high.at, 0.01 * width)
            side = self.look(min(max(depth, low.at + clear), high.at - clear)).is_stable
            weights[side] = 1.0
            weights[not side] *= 0.5 if side == last_side else 1.0
            last_side = side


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
