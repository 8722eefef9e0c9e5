"""A pass along a wall or a slot: the regions of the contact patch, and of the material removed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from rollcut.milling.geometry._cross_section import CrossSection
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.support._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class WallPass:
    """Depths count down from the path, along the tool's axis.

    Attributes:
        reach: the patch's length, ahead of the tool's centre.
        side: +1 with the material on the left, −1 on the right, 0 for a slot in a top face.
        width: how far the tool goes into the wall, at most; or the slot's width.
        tolerance: how far the path may be from the surface.
        height: how far the wall goes on below the path.
        overrun: how far the wall goes on past the path's end, up to `reach`.
        thickness: the least of the wall, before the cut; 0 for a slot, whose walls are not measured.
    """

    path: ToolPath
    reach: float
    side: int
    width: float
    tolerance: float
    height: float
    overrun: float
    section: CrossSection
    thickness: float = 0.0

    @property
    def share_left(self) -> float:
        """Of the wall's thickness, where it is thinnest."""
        return max(0.0, 1 - self.width / self.thickness) if self.thickness else 0.0

    @property
    def thins_much(self) -> bool:
        """Whether the wall that is left gets modes of its own."""
        return bool(self.side) and self.share_left < 0.6

    def hardly_changes(self, depth: float) -> bool:
        """Whether cutting so far down leaves the part's bending much as it is."""
        return self.share_left > 0.75 and (1 - self.share_left) * depth / self.height < 0.08

    @property
    def void_stiffness(self) -> float:
        """The share of stiffness that removed material may keep, and add 0.1 % to what is left."""
        return min(1e-4, max(1e-8, 3e-4 * self.share_left**3))

    def probes(self, span: tuple[float, float], depth: float) -> Floats:
        """Points of the cut so far below the path, by which to tell the modes that move it."""
        places = np.linspace(*span, 9 if span[1] > span[0] else 1)
        ahead = np.minimum(places + self.reach / 2, self.path.length)
        return np.array([self.path.point(place) for place in ahead]) - depth * self.path.axis

    def thickest_slice(self, diameter: float) -> float:
        return min(diameter / 4, self.height / 10) if self.side else math.inf

    def patch_start(self, position: float) -> float:
        """The patch stops short of the part's end, so that it never vanishes."""
        return min(position, self.path.length + self.overrun - self.reach / 4)

    def frame(self, position: float) -> Floats:
        return self.path.frame(position, self.reach)

    def faces_tool(self, segment: int, normals: Floats) -> Flags:
        _, left, axis = self.path.frames[segment]
        return normals @ (-self.side * left if self.side else axis) > 0.2

    def _sideways(self, into_material: float) -> tuple[float, float]:
        if not self.side:
            return -self.width / 2, self.width / 2
        clear = 1.5 * max(self.width, self.tolerance)
        return (-clear, into_material) if self.side > 0 else (-into_material, clear)

    @cached_property
    def _patch_outlines(self) -> list[Floats]:
        sideways = self._sideways(max(self.width, self.tolerance))
        return [self.path.outline(index, sideways) for index in range(len(self.path.frames))]

    def strip(
        self, start: float, stop: float, top: float, bottom: float
    ) -> Iterator[tuple[int, Floats]]:
        """The regions, one to a segment, in which the patch's facets lie."""
        if not self.side:
            top, bottom = -self.tolerance, self.tolerance
        for index, ends in self.path.window(start, stop):
            layer = self.path.layer(index, top, bottom)
            yield index, np.concatenate([ends, layer, self._patch_outlines[index]])

    def patch(
        self, position: float, top: float, depth: float, slices: int, on_material: bool
    ) -> Iterator[list[tuple[int, Floats]]]:
        """The `strip` of each slice, from the tip upwards.

        Where the tool cuts the fillet of the level above, the uncut surface is gone. `on_material`
        keeps the patch below that.
        """
        start, section, tip = self.patch_start(position), self.section, top + depth
        lowest, highest = section.span(top, depth)
        if on_material:
            highest = min(highest, lowest + depth)
        thickness = (highest - lowest) / slices
        for low, high in pairwise(lowest + n * thickness for n in range(slices + 1)):
            reach = self.reach
            if not section.profile.is_cylinder:
                reach = min(
                    max(section.reach((low + high) / 2 if self.side else highest), reach / 8), reach
                )
            strip = list(self.strip(start, start + reach, tip - high, tip - low))
            if not self.side and reach < self.reach:
                strip = [
                    (n, np.vstack([own, self.path.outline(n, (-reach, reach))])) for n, own in strip
                ]
            yield strip

    def removed(self, machined_height: float, depth: float, position: float) -> list[Floats]:
        """Disjoint regions: the levels above, and this one up to the tool's centre."""
        regions, length, tip = [], self.path.length, machined_height + depth
        parts = [(0.0, machined_height, 0.0, length), (machined_height, tip, 0.0, position)]
        if not self.section.profile.is_cylinder and depth and position:  # then levels overlap
            parts = [(0.0, machined_height, position, length), (0.0, tip, 0.0, position)]
        for top, bottom, start, stop in parts:
            if bottom > top + self.section.lowest and stop > start:
                for index, ends in self.path.window(start, stop):
                    layer = self.path.layer(index, top or -self.tolerance, bottom)
                    bounds = np.vstack([ends, layer, *self._facets(index, bottom)])
                    regions += [np.vstack([bounds, piece]) for piece in self._fresh_outlines[index]]
        return regions

    def _facets(self, index: int, tip: float) -> Iterator[Floats]:
        """The planes that the tool's profile sweeps along a segment, on each side that it cuts."""
        profile, left = self.section.profile, self.path.frames[index, 1]
        if profile.is_cylinder:
            return
        offset = max(self.section.offset, -profile.diameter / 2) if self.side else 0.0
        side, floor = self.side or 1, self.path.layer(index, 0.0, tip)[1]
        on_axis = self.path.points[index] - side * offset * left
        for hand in (side, -side)[: 1 + (offset < 0 or not self.side)]:
            across, up, bound = profile.facets(offset if hand == side else 0.0).T
            outwards = np.append(hand * left, hand * left @ on_axis)
            planes = (
                np.outer(across, outwards) - np.outer(up, floor) + np.outer(bound, [0, 0, 0, 1])
            )
            yield planes / np.linalg.norm(planes[:, :3], axis=1, keepdims=True)

    @cached_property
    def _fresh_outlines(self) -> list[list[Floats]]:
        """Each segment's outline, less what earlier ones have cut where the path comes back."""
        path, sideways = self.path, self._sideways(self.width)
        outlines = [
            np.vstack([path.outline(index, sideways), ends])
            for index, ends in path.window(0.0, path.length)
        ]
        middles = (path.points[1:] + path.points[:-1]) / 2
        middles = middles - np.outer(middles @ path.axis, path.axis)
        radii = np.diff(path.stations) / 2 + 2 * max(map(abs, sideways))
        fresh = []
        for index, outline in enumerate(outlines):
            distances = np.linalg.norm(middles - middles[index], axis=1)
            pieces = [outline]
            for earlier in np.flatnonzero((distances < radii + radii[index])[: max(index - 1, 0)]):
                pieces = [rest for piece in pieces for rest in _subtract(piece, outlines[earlier])]
            fresh.append(pieces)
        return fresh


def _has_inside(region: Floats) -> bool:
    """Whether a ball of a micrometre fits. In millimetres, to suit the solver's tolerances."""
    from scipy.optimize import linprog

    rows = np.column_stack([region[:, :3], np.ones(len(region))])
    ball = linprog([0, 0, 0, -1], rows, 1e3 * region[:, 3], bounds=[(None, None)] * 3 + [(0, 1)])
    return bool(ball.success and ball.x[3] > 1e-3)


def _subtract(region: Floats, other: Floats) -> list[Floats]:
    if not _has_inside(np.vstack([region, other])):
        return [region]
    pieces = [np.vstack([region, -other[n], other[:n]]) for n in range(len(other))]
    return [piece for piece in pieces if _has_inside(piece)]
