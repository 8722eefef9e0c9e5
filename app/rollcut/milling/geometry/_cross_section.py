"""What a pass takes away, seen along the feed."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rollcut.milling.geometry._profile import Profile
from rollcut.support._types import Floats

_CURVED = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2  # arcs open like a square root of the height


@dataclass(frozen=True)
class CrossSection:
    """The material lies beyond `offset` from the tool's axis, which is minus infinity in a slot.

    A level is `depth` deep, below a `top` that the same tool has machined. A cutter that is no
    cylinder has left a fillet or a slope there, and cuts that again, above its depth.
    """

    profile: Profile
    offset: float

    @cached_property
    def lowest(self) -> float:
        """The height above the tip from which the edge reaches the material."""
        return self.profile.height(self.offset)

    def highest(self, top: float, depth: float) -> float:
        return depth + (top if self.profile.taper else min(top, self.profile.corner[1, 1]))

    def span(self, top: float, depth: float) -> tuple[float, float]:
        """The heights between which the edge cuts. If it does not reach, a sliver at the part's top."""
        highest = self.highest(top, depth)
        return min(self.lowest, highest - depth / 20), highest

    def heights(self, top: float, depth: float, slices: int) -> Floats:
        """That divide the edge into layers with nearly constant arcs, and the `span` into slices."""
        lowest, highest = self.span(top, depth)
        start, end = self.profile.corner[:, 1]
        kinks = np.clip(
            [start, end, depth, depth + start, depth + self.lowest, depth + end], lowest, highest
        )
        heights = [np.linspace(lowest, highest, slices + 1)]
        for low, high in pairwise(np.unique([lowest, *kinks, highest])):
            is_straight = not self.profile.taper and end <= low and high <= depth
            heights.append(low + (high - low) * (np.arange(2.0) if is_straight else _CURVED))
        merged = np.unique(np.concatenate(heights))
        return merged[np.diff(merged, prepend=-math.inf) > 1e-9 * highest]

    def reach(self, height: float) -> float:
        """How far ahead of its centre the tool meets the material at a height."""
        return math.sqrt(max(float(self.profile.radius(height)) ** 2 - max(self.offset, 0) ** 2, 0))
