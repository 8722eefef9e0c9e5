"""Whether an instability could hide between two stable cuts, at two depths or two positions."""

from typing import NamedTuple

from rollcut.milling.stability._floquet import Multipliers

STRIDE = 0.3  # how far a multiplier should move in a step


class Sample(NamedTuple):
    """The multipliers at a depth or a position, and margins that are smooth in it and 0 at a limit."""

    at: float
    leading: list[complex]
    margins: tuple[float, float, float]
    multipliers: Multipliers

    @property
    def is_stable(self) -> bool:
        return bool(self.margins[0] > 0)


def sample_at(at: float, found: Multipliers) -> Sample:
    leading, left, right = [], [1.0, 1.0], [1.0, 1.0]
    for value in [] if found.amplifies or found.is_crowded else found.values[:12]:
        if abs(value) <= 0.15:
            break
        left.append(abs(1 + value))
        right.append(abs(1 - value))
        if value.imag >= 0:
            leading.append(value)
    # A pair that meets on the real axis splits like a square root, but its product stays smooth.
    left.sort()
    right.sort()
    return Sample(at, leading, (1 - found.radius, left[0] * left[1], right[0] * right[1]), found)


def movement(low: Sample, high: Sample) -> tuple[float, bool]:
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


def dip(a: Sample, b: Sample, c: Sample, thinnest: float) -> float | None:
    """Where a parabola through three samples says that a margin nearly vanishes."""
    for left, middle, right in zip(a.margins, b.margins, c.margins, strict=True):
        slope = (middle - left) / (b.at - a.at)
        curvature = ((right - middle) / (c.at - b.at) - slope) / (c.at - a.at)
        if curvature > 0:
            place = (a.at + b.at - slope / curvature) / 2
            lowest = left + (place - a.at) * (slope + curvature * (place - b.at))
            threshold = max(0.5 * min(left, middle, right), 0.15 * (max(left, right) - middle))
            if a.at < place < c.at and lowest < threshold:
                low, high = (a, b) if place < b.at else (b, c)
                width = high.at - low.at
                if width > thinnest:
                    return min(max(place, low.at + 0.2 * width), high.at - 0.2 * width)
    return None


def needs_a_look(farthest: float, is_risky: bool) -> bool:
    """From the `movement` between two samples."""
    return farthest > 2 * STRIDE or (is_risky and farthest > 0.05)
