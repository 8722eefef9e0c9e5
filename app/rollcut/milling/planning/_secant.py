"""The depth at which a cut is likely to meet its limit, from the depths tried so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

_USUAL_SLOPE, _LONGEST_STEP = 0.4, 0.7


class Try(NamedTuple):
    """The logarithms of a depth, and of the share of the limit that it takes."""

    depth: float
    excess: float


def next_depth(tries: Sequence[Try]) -> float:
    """By the secant through the last two, within about twice or half the last depth."""
    last, slope = tries[-1], _USUAL_SLOPE
    if len(tries) > 1:
        slope = (last.excess - tries[-2].excess) / (last.depth - tries[-2].depth)
    step = abs(last.excess) / slope if slope > 0 else _LONGEST_STEP / 2
    return math.exp(last.depth - math.copysign(min(step, _LONGEST_STEP), last.excess))
