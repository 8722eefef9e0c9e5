"""Projecting a typed tool path onto the part's wall, and measuring that wall's height and length."""

from collections.abc import Callable
from itertools import pairwise, product

import numpy as np

from rollcut.mesh._rays import Crossings, Surface
from rollcut.mesh._regions import describe_extent, millimetres
from rollcut.mesh._solid import Solid
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.milling.geometry._wall_pass import WallPass
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats


def project_path(solid: Solid, path: ToolPath, tool: Tool, cut: Cut) -> WallPass:
    """Check the path against the part, and bend its segments onto a curved wall."""
    probe = _Probe(solid, path, tool, cut)
    if cut.is_full_width(tool) and probe.is_within_top_face(path.length / 2, path):
        return _project_slot(probe, path)

    path = _onto_wall(probe, _follow_wall(probe, path))
    samples = _samples(path, tool.diameter / 4)
    for position in samples:
        probe.require_wall(position, path, probe.tolerance)
    thinnest = min(probe.thickness(position, path, probe.depth) for position in samples)
    if thinnest < 0.999 * cut.radial_depth:
        warn(
            f"cut.radial_depth ({1e3 * cut.radial_depth:.4g} mm) is more than the wall's thickness "
            f"({1e3 * thinnest:.4g} mm). The forces are those of the full radial depth."
        )

    band = max(cut.radial_depth, probe.tolerance)
    few = samples[np.linspace(0, len(samples) - 1, 9).astype(int)]

    def has_wall(position: float, depth: float) -> bool:
        return probe.wall(position, path, depth).nearest(-cut.material_side, band) is not None

    height = min(_extent(lambda z, s=s: has_wall(s, z), probe.depth, solid.diagonal) for s in few)  # type: ignore[misc]
    overrun = _extent(lambda ahead: has_wall(path.length + ahead, probe.depth), 0, cut.reach(tool))
    lower = [probe.thickness(s, path, z) for s in few for z in height * np.linspace(0.1, 0.9, 5)]
    return WallPass(
        path,
        cut.reach(tool),
        cut.material_side,
        cut.radial_depth + _flare(tool, height),
        probe.tolerance,
        height,
        overrun,
        cut.cross_section(tool),
        min(thinnest, *lower),
    )


def _flare(tool: Tool, height: float) -> float:
    """How far a tapered tool can stand out from its nominal radius, in a wall so high."""
    widest = tool.profile.radius(min(height, tool.flute_length or height))
    return max(float(widest) - tool.diameter / 2, 0.0) if tool.taper else 0.0


class _Probe:
    """Casts rays at the part from just below the path."""

    def __init__(self, solid: Solid, path: ToolPath, tool: Tool, cut: Cut) -> None:
        self.solid, self.surface, self.tool, self.cut = solid, Surface(solid), tool, cut
        self.tolerance = 0.02 * tool.diameter
        self.depth = min(self.tolerance, cut.axial_depth / 2)
        self.sag = min(0.02 * cut.radial_depth, self.tolerance / 4)

    def _place(self, position: float, path: ToolPath) -> tuple[Floats, Floats]:
        """A point that is clear of the segment's ends, where a ray would graze an edge."""
        index = path.segment(position)
        start, stop = path.stations[index : index + 2]
        if position <= path.length:
            margin = min(self.tolerance / 4, (stop - start) / 4)
            position = float(np.clip(position, start + margin, stop - margin))
        return path.point(position), path.frames[index]

    def wall(self, position: float, path: ToolPath, depth: float) -> Crossings:
        point, (_, left, axis) = self._place(position, path)
        return self.surface.crossings(point - depth * axis, left)

    def floor(self, position: float, path: ToolPath, aside: float = 0.0) -> Crossings:
        point, (_, left, axis) = self._place(position, path)
        return self.surface.crossings(point + aside * left, axis)

    def is_within_top_face(self, position: float, path: ToolPath) -> bool:
        on_wall = np.any(np.abs(self.wall(position, path, self.depth).offsets) <= self.tolerance)
        return not on_wall and self.floor(position, path).nearest(1, self.tolerance) is not None

    def require_wall(self, position: float, path: ToolPath, within: float) -> float:
        """How far to the left of the path the wall is."""
        crossings, side = self.wall(position, path, self.depth), self.cut.material_side
        offset, opposite = crossings.nearest(-side, within), crossings.nearest(side, within)
        if opposite is not None and (offset is None or abs(opposite) < abs(offset)):
            other, hand = ("down", "left") if side > 0 else ("up", "right")
            raise CaseError(
                f"cut.path: {self.cut.direction} milling needs the material on the {hand} of the "
                f"feed, but at {millimetres(path.point(position))} it is on the other side. "
                f'Reverse the path, or set cut.direction = "{other}".'
            )
        if offset is None:
            raise self.off_the_part(position, path)
        return offset

    def off_the_part(self, position: float, path: ToolPath) -> CaseError:
        offsets = np.abs(self.wall(position, path, self.depth).offsets)
        found = (
            f"The nearest wall is {1e3 * offsets.min():.3g} mm aside"
            if len(offsets)
            else (f"The part reaches {describe_extent(self.solid.points)}")
        )
        return CaseError(
            f"cut.path is off the part's wall at {millimetres(path.point(position))}. {found}. "
            "Put the path on the uncut wall, along the top of the cut, with enough points to "
            "follow its bends; `rollcut check` draws both."
        )

    def thickness(self, position: float, path: ToolPath, depth: float) -> float:
        crossings, side = self.wall(position, path, depth), self.cut.material_side
        beyond = side * crossings.offsets[crossings.facing == side]
        return float(beyond[beyond > 0].min(initial=np.inf))


def _samples(path: ToolPath, spacing: float) -> Floats:
    spacing = max(spacing, path.length / 500)
    return np.concatenate(
        [
            np.linspace(start, stop - 1e-9 * (stop - start), 2 + int((stop - start) / spacing))
            for start, stop in pairwise(path.stations)
        ]
    )


def _extent(holds: Callable[[float], bool], start: float, limit: float) -> float:
    """How far from `start` a condition goes on holding, up to `limit`."""
    for low, high in pairwise(np.linspace(start, limit, 17)):
        if not holds(high):
            for _ in range(20):
                middle = (low + high) / 2
                low, high = (middle, high) if holds(middle) else (low, middle)
            return float(high)
    return limit


def _follow_wall(probe: _Probe, path: ToolPath) -> ToolPath:
    """Halve each segment whose middle has left the wall, until all lie on it."""
    diameter = probe.tool.diameter

    def refine(start: Floats, stop: Floats) -> list[Floats]:
        chord = ToolPath(np.array([start, stop]), path.axis)
        ends = [probe.require_wall(s, chord, probe.tolerance) for s in (0.0, chord.length)]
        places = chord.length * np.array([0.25, 0.5, 0.75])
        gaps = [probe.require_wall(s, chord, max(diameter, chord.length) / 4) for s in places]
        gaps = np.array(gaps) - np.interp(places, [0, chord.length], ends)
        if np.abs(gaps).max() <= probe.sag or chord.length < diameter / 8:
            return [stop]
        middle = chord.point(places[1]) + gaps[1] * chord.frames[0, 1]
        return refine(start, middle) + refine(middle, stop)

    points = [point for start, stop in pairwise(path.points) for point in refine(start, stop)]
    return ToolPath(np.array([path.points[0], *points]), path.axis)


def _onto_wall(probe: _Probe, path: ToolPath) -> ToolPath:
    """Move the points that lie beside the wall, since the removed width counts from the path."""
    chords = [ToolPath(np.array(ends), path.axis) for ends in pairwise(path.points)]
    offsets = [
        [probe.require_wall(s, chord, probe.tolerance) for s in (0.0, chord.length)]
        for chord in chords
    ]
    points = path.points.copy()
    for index in range(len(points)):
        touching = [n for n in (index - 1, index) if 0 <= n < len(chords)]
        gaps = np.array([offsets[n][index - n] for n in touching])
        if np.abs(gaps).max() > probe.sag:
            points[index] += np.linalg.lstsq(path.frames[touching, 1], gaps, rcond=0.2)[0]
    return ToolPath(points, path.axis)


def _project_slot(probe: _Probe, path: ToolPath) -> WallPass:
    heights, samples = [], _samples(path, probe.tool.diameter / 4)
    for position in samples:
        crossings = probe.floor(position, path)
        if crossings.nearest(1, probe.tolerance) is None:
            raise probe.off_the_part(position, path)
        below = -crossings.offsets[crossings.facing < 0]
        heights.append(below[below > 0].min(initial=probe.solid.diagonal))
    reach = probe.tool.diameter / 2
    for position, side in product(samples, (-1, 1)):
        flank = probe.floor(position, path, side * (reach - probe.tolerance))
        if not np.any(flank.offsets[flank.facing > 0] > -probe.cut.axial_depth / 2):
            warn(
                f"at {millimetres(path.point(position))} the tool is wider than the face that it "
                "cuts. The forces are those of a full slot, and so too large."
            )
            break
    overrun = _extent(
        lambda ahead: (
            probe.floor(path.length + ahead, path).nearest(1, probe.tolerance) is not None
        ),
        0,
        reach,
    )
    height, tool = float(min(heights)), probe.tool
    width = tool.diameter + 2 * _flare(tool, height)
    return WallPass(
        path, reach, 0, width, probe.tolerance, height, overrun, probe.cut.cross_section(tool)
    )
