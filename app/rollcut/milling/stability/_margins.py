"""Whether an instability could hide between two stable cuts, at two depths or two positions."""

import math
from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.stability._floquet import Multipliers
from rollcut.support._types import Complexes

STRIDE = 0.3  # how far a multiplier should move in a step
_MOST_FOLLOWED, _LEAST_FOLLOWED = 12, 0.15
_NONE = np.empty(0, dtype=complex)


class Sample(NamedTuple):
    """The multipliers at a depth or a position, and margins that are smooth in it and 0 at a limit."""

    at: float
    leading: Complexes
    margins: tuple[float, float, float]
    multipliers: Multipliers
    is_stable: bool


def sample_at(at: float, found: Multipliers) -> Sample:
    leading, margin = (
        _NONE if found.amplifies or found.is_crowded else found.values,
        1 - found.radius,
    )
    left, right = _clearances(leading)
    return Sample(at, leading, (margin, left, right), found, margin > 0)


@numba.njit(cache=True, inline="always")
def _modulus(value: complex) -> float:
    return float(np.sqrt(value.real**2 + value.imag**2))  # much faster than abs


@numba.njit(cache=True)
def _clearances(values: Complexes) -> tuple[float, float]:
    """From −1 and from 1: the product of the two least distances.

    A pair that meets on the real axis splits like a square root, but its product stays smooth.
    """
    left = next_left = right = next_right = 1.0
    for value in values[:_MOST_FOLLOWED]:
        if _modulus(value) <= _LEAST_FOLLOWED:
            break
        to_left, to_right = _modulus(1 + value), _modulus(1 - value)
        left, next_left = min(left, to_left), min(next_left, max(left, to_left))
        right, next_right = min(right, to_right), min(next_right, max(right, to_right))
    return left * next_left, right * next_right


def movement(low: Sample, high: Sample) -> tuple[float, bool]:
    """How far the multipliers move, and whether one could have swung outside on the way."""
    return _movement(low.leading, high.leading)


@numba.njit(cache=True)
def _movement(low: Complexes, high: Complexes) -> tuple[float, bool]:
    farthest, is_risky = 0.0, False
    for own, others in ((high, low), (low, high)):
        for value in own[:_MOST_FOLLOWED]:
            distance = modulus = _modulus(value)
            if modulus < 0.5 or value.imag < 0:
                continue
            partner = 0j
            for other in others[:_MOST_FOLLOWED]:
                is_followed = other.imag >= 0 and _modulus(other) > _LEAST_FOLLOWED
                if is_followed and _modulus(other - value) < distance:
                    partner, distance = other, _modulus(other - value)
            farthest = max(farthest, min(distance, modulus - 0.35))
            may_have_split = 0 < partner.imag + value.imag < 1.5 * distance and distance > 0.2
            is_risky |= distance > 2 * (2 - _modulus(partner) - modulus) or (
                may_have_split and modulus > 0.7
            )
    return farthest, is_risky


def dip(a: Sample, b: Sample, c: Sample, thinnest: float) -> float | None:
    """Where a parabola through three samples says that a margin nearly vanishes."""
    place = _dip(a.at, b.at, c.at, thinnest, *a.margins, *b.margins, *c.margins)
    return None if math.isnan(place) else place


@numba.njit(cache=True, error_model="numpy")
def _dip(a: float, b: float, c: float, thinnest: float, *margins: float) -> float:
    for n in range(3):
        left, middle, right = margins[n], margins[3 + n], margins[6 + n]
        slope = (middle - left) / (b - a)
        curvature = ((right - middle) / (c - b) - slope) / (c - a)
        if curvature > 0:
            place = (a + b - slope / curvature) / 2
            lowest = left + (place - a) * (slope + curvature * (place - b))
            threshold = max(0.5 * min(left, middle, right), 0.15 * (max(left, right) - middle))
            if a < place < c and lowest < threshold:
                low, high = (a, b) if place < b else (b, c)
                if high - low > thinnest:
                    return min(max(place, low + 0.2 * (high - low)), high - 0.2 * (high - low))
    return np.nan


def needs_a_look(farthest: float, is_risky: bool) -> bool:
    """From the `movement` between two samples."""
    return farthest > 2 * STRIDE or (is_risky and farthest > 0.05)
