"""Whether an instability could hide between two stable cuts, at two depths or two positions. Compiled.

Multipliers come by falling modulus.
"""

import numba
import numpy as np

from rollcut.support._types import Complexes, Floats

STRIDE = 0.3  # how far a multiplier should move in a step
MOST_FOLLOWED, _LEAST_FOLLOWED = 12, 0.15


@numba.njit(cache=True, inline="always")
def _modulus(value: complex) -> float:
    return float(np.sqrt(value.real**2 + value.imag**2))  # much faster than abs


@numba.njit(cache=True)
def clearances(values: Complexes) -> tuple[float, float]:
    """From −1 and from 1: the product of the two least distances.

    A pair that meets on the real axis splits like a square root, but its product stays smooth.
    """
    left = next_left = right = next_right = 1.0
    for value in values[:MOST_FOLLOWED]:
        if _modulus(value) <= _LEAST_FOLLOWED:
            break
        to_left, to_right = _modulus(1 + value), _modulus(1 - value)
        left, next_left = min(left, to_left), min(next_left, max(left, to_left))
        right, next_right = min(right, to_right), min(next_right, max(right, to_right))
    return left * next_left, right * next_right


@numba.njit(cache=True)
def movement(low: Complexes, high: Complexes) -> tuple[float, bool]:
    """How far the multipliers move, and whether one could have swung outside on the way."""
    farthest, is_risky = 0.0, False
    for own, others in ((high, low), (low, high)):
        for value in own[:MOST_FOLLOWED]:
            distance = modulus = _modulus(value)
            if modulus < 0.5:
                break
            if value.imag < 0:
                continue
            partner = 0j
            for other in others[:MOST_FOLLOWED]:
                if _modulus(other) <= _LEAST_FOLLOWED:
                    break
                if other.imag >= 0 and _modulus(other - value) < distance:
                    partner, distance = other, _modulus(other - value)
            farthest = max(farthest, min(distance, modulus - 0.35))
            may_have_split = 0 < partner.imag + value.imag < 1.5 * distance and distance > 0.2
            is_risky |= distance > 2 * (2 - _modulus(partner) - modulus) or (
                may_have_split and modulus > 0.7
            )
    return farthest, is_risky


@numba.njit(cache=True, error_model="numpy")
def dip(samples: Floats, thinnest: float) -> float:
    """Where a parabola through three samples says that a margin nearly vanishes; or NaN.

    A row holds a depth or a position, then margins that are smooth in it and 0 at a limit.
    """
    a, b, c = samples[0, 0], samples[1, 0], samples[2, 0]
    for n in range(1, samples.shape[1]):
        left, middle, right = samples[0, n], samples[1, n], samples[2, n]
        slope = (middle - left) / (b - a)
        curvature = ((right - middle) / (c - b) - slope) / (c - a)
        if curvature > 0:
            place = (a + b - slope / curvature) / 2
            lowest = left + (place - a) * (slope + curvature * (place - b))
            threshold = max(0.5 * min(left, middle, right), 0.15 * (max(left, right) - middle))
            if a < place < c and lowest < threshold:
                low, high = (a, b) if place < b else (b, c)
                if high - low > thinnest:
                    return float(
                        min(max(place, low + 0.2 * (high - low)), high - 0.2 * (high - low))
                    )
    return np.nan


@numba.njit(cache=True)
def needs_a_look(low: Complexes, high: Complexes) -> bool:
    farthest, is_risky = movement(low, high)
    return farthest > 2 * STRIDE or (is_risky and farthest > 0.05)
