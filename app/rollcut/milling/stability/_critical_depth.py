"""The lowest depth at which a cut is unstable.

Stability is not monotonic in the depth: thin bands and islands lie below the main boundary. So the
search climbs in steps that keep the multipliers from moving far, and looks between two stable
depths wherever a multiplier could have left the unit circle and come back.
"""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rollcut.milling.stability._floquet import Floquet, Station

_STRIDE = 0.3  # how far a multiplier should move in a step
_THINNEST = 0.004  # share of the depth below which no band is looked for
_TOLERANCE = 2e-4


@dataclass(frozen=True)
class Limit:
    """`flip` stands for any real multiplier."""

    depth: float
    kind: Literal["hopf", "flip"]
    frequency: float


class _Sample(NamedTuple):
    """The multipliers that matter, and margins that are smooth in the depth, and 0 at a limit."""

    depth: float
    leading: list[complex]
    margins: tuple[float, float, float]

    @property
    def is_stable(self) -> bool:
        return bool(self.margins[0] > 0)


def _sample(depth: float, values: list[complex]) -> _Sample:
    leading, left, right = [], [1.0, 1.0], [1.0, 1.0]
    for value in values[:12]:
        if abs(value) <= 0.15:
            break
        left.append(abs(1 + value))
        right.append(abs(1 - value))
        if value.imag >= 0:
            leading.append(value)
    # A pair that meets on the real axis splits like a square root, but its product stays smooth.
    left.sort()
    right.sort()
    return _Sample(depth, leading, (1 - abs(values[0]), left[0] * left[1], right[0] * right[1]))


def _movement(low: _Sample, high: _Sample) -> tuple[float, bool]:
    """How far the multipliers move, and whether one could have swung outside on the way."""
    farthest, is_risky = 0.0, False
    for own, others in ((high.leading, low.leading), (low.leading, high.leading)):
        for value in own:
            distance = modulus = abs(value)
            if modulus < 0.5:
                break
            partner = 0j
            for other in others:
                if abs(other - value) < distance:
                    partner, distance = other, abs(other - value)
            farthest = max(farthest, min(distance, modulus - 0.35))
            may_have_split = 0 < partner.imag + value.imag < 1.5 * distance and distance > 0.2
            is_risky |= distance > 2 * (2 - abs(partner) - modulus) or (
                may_have_split and modulus > 0.7
            )
    return farthest, is_risky


def _dip(a: _Sample, b: _Sample, c: _Sample) -> float | None:
    """Where a parabola through three samples says that a margin nearly vanishes."""
    for left, middle, right in zip(a.margins, b.margins, c.margins, strict=True):
        slope = (middle - left) / (b.depth - a.depth)
        curvature = ((right - middle) / (c.depth - b.depth) - slope) / (c.depth - a.depth)
        if curvature > 0:
            place = (a.depth + b.depth - slope / curvature) / 2
            lowest = left + (place - a.depth) * (slope + curvature * (place - b.depth))
            threshold = max(0.5 * min(left, middle, right), 0.15 * (max(left, right) - middle))
            if a.depth < place < c.depth and lowest < threshold:
                low, high = (a, b) if place < b.depth else (b, c)
                width = high.depth - low.depth
                if width > _THINNEST * high.depth:
                    return min(max(place, low.depth + 0.2 * width), high.depth - 0.2 * width)
    return None


class _Search:
    """Stable samples in rising order, ending with the lowest unstable one if there is any."""

    def __init__(self, spectrum: Callable[[float], list[complex]]) -> None:
        self._spectrum = spectrum
        self.samples: list[_Sample] = []
        self._cleared: set[tuple[float, ...]] = set()
        self._movements: dict[tuple[float, float], tuple[float, bool]] = {}

    def _moved(self, low: _Sample, high: _Sample) -> tuple[float, bool]:
        if (key := (low.depth, high.depth)) not in self._movements:
            self._movements[key] = _movement(low, high)
        return self._movements[key]

    def look(self, depth: float) -> _Sample:
        sample = _sample(depth, self._spectrum(depth))
        if not sample.is_stable:
            self.samples = [other for other in self.samples if other.depth < depth]
        insort(self.samples, sample)
        return sample

    def climb(self, start: float, deepest: float) -> None:
        last = self.look(min(start, deepest / 4))
        while not last.is_stable:
            if last.depth < 1e-6 * deepest:
                return
            last = self.look(last.depth / 8)
        step = last.depth * 1.5
        while self.samples[-1].is_stable and last.depth < deepest:
            before, last = last, self.look(min(last.depth + step, deepest))
            step *= _STRIDE / max(self._moved(before, last)[0], _STRIDE / 3)
            step = min(max(step, 0.08 * last.depth), 1.5 * last.depth, deepest / 4)

    def doubt(self) -> float | None:
        """The lowest depth that needs a look, leaving aside the crossing itself."""
        samples = self.samples
        for index in range(1, len(samples)):
            near = samples[max(index - 2, 0) : index + 1]
            low, high = near[-2:]
            key = (near[0].depth, low.depth, high.depth)
            if key in self._cleared or not high.is_stable:
                continue
            if len(near) == 3 and (place := _dip(*near)) is not None:
                return place
            if high.depth - low.depth > _THINNEST * high.depth:
                farthest, is_risky = self._moved(low, high)
                if farthest > 2 * _STRIDE or (is_risky and farthest > 0.05):
                    return (low.depth + high.depth) / 2
            self._cleared.add(key)
        return None

    def close_in(self) -> float:
        """Narrow the last interval by the Illinois method, and return the crossing."""
        weights, last_side = [1.0, 1.0], None
        while True:
            low, high = self.samples[-2:]
            width, below, above = high.depth - low.depth, low.margins[0], min(-high.margins[0], 1.0)
            if width < 10 * _TOLERANCE * high.depth:
                return low.depth + width * below / (below + above)
            depth = low.depth + width * below * weights[1] / (
                below * weights[1] + above * weights[0]
            )
            clear = max(2 * _TOLERANCE * high.depth, 0.01 * width)
            side = self.look(min(max(depth, low.depth + clear), high.depth - clear)).is_stable
            weights[side] = 1.0
            weights[not side] *= 0.5 if side == last_side else 1.0
            last_side = side


def lowest_unstable_depth(
    spectrum: Callable[[float], list[complex]], start: float, deepest: float
) -> tuple[float, complex] | None:
    """The depth and the multiplier that leaves there, or `None` if it is stable up to `deepest`."""
    search = _Search(spectrum)
    search.climb(start, deepest)
    if len(search.samples) == 1 and not search.samples[0].is_stable:
        return 0.0, search.samples[0].leading[0]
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
            return crossing, search.samples[-1].leading[0]


def stability_limit(
    floquet: Floquet,
    station: Station,
    speed: float,
    deepest: float,
    detuning: tuple[float, float] = (1.0, 1.0),
    with_frequency: bool = True,
) -> Limit | None:
    steps = 0

    def spectrum(depth: float) -> list[complex]:
        nonlocal steps
        values = floquet.spectrum(station.dynamics(depth, detuning), speed, depth, steps)
        steps = len(values)
        return values

    found = lowest_unstable_depth(
        spectrum, floquet.safe_depth(station.dynamics(0.0, detuning)), deepest
    )
    if found is None:
        return None
    depth, multiplier = found
    frequency = float("nan")
    if with_frequency and depth:
        frequency = floquet.chatter_frequency(
            station.dynamics(depth, detuning), speed, depth, steps
        )
    return Limit(depth, "hopf" if multiplier.imag else "flip", frequency)
