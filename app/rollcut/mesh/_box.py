"""Structured meshes of a box with one corner at the origin."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from rollcut.mesh._regions import SLIVER
from rollcut.mesh._solid import Solid, build_solid
from rollcut.support._types import Floats

KUHN_TETRAHEDRA = [
    [0, 1, 3, 7],
    [0, 5, 1, 7],
    [0, 3, 2, 7],
    [0, 2, 6, 7],
    [0, 4, 5, 7],
    [0, 6, 4, 7],
]
"""Six tetrahedra that fill a cube, and match those of its neighbours."""


def grid_solid(lines: Sequence[Floats], cell_name: str = "hexahedron") -> Solid:
    """The mesh with these grid lines in x, y and z."""
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
    index = np.arange(len(points)).reshape([len(line) for line in lines])
    low, high = slice(None, -1), slice(1, None)
    corners = [
        index[x, y, z].ravel() for z in (low, high) for y in (low, high) for x in (low, high)
    ]
    cells = np.column_stack(corners)
    if cell_name == "tetrahedron":
        cells = cells[:, KUHN_TETRAHEDRA].reshape(-1, 4)
    return build_solid(cell_name, points, cells)


def graded_lines(
    size: Sequence[float],
    clamped_sides: Collection[str],
    spacing: float | None = None,
    finer: bool = False,
    clamped_boxes: Sequence[Floats] = (),
) -> list[Floats]:
    """Grid lines for bending: two cells or more through the thickness, finer towards a clamp.

    The stress is singular along a clamp's edges, and that is where a coarse mesh is too stiff.
    Tetrahedra need the `finer` grid to match hexahedra. The sides of a box become grid lines,
    unless that would only cut off a sliver.
    """
    thickness, width, length = sorted(size)
    if spacing is None:
        spacing = max(min(width / 8, 1.25 * thickness), length / 60, width / 24) / (
            1.6 if finer else 1
        )
    lines, sliver = [], SLIVER * math.hypot(*size)
    for axis, extent in enumerate(size):
        # Each place at which a clamp ends, and the direction in which the part is free.
        ends = [(0.0, 1)] * (f"{'xyz'[axis]}-min" in clamped_sides)
        ends += [(extent, -1)] * (f"{'xyz'[axis]}-max" in clamped_sides)
        breaks = [0.0, extent]
        for box in clamped_boxes:
            for place, free in zip(np.sort(box[:, axis]).tolist(), (-1, 1), strict=True):
                nearest = breaks[np.abs(np.array(breaks) - place).argmin()]
                if 0 < place < extent and abs(nearest - place) > sliver:
                    breaks.append(nearest := place)
                if abs(nearest - place) <= sliver and 0 < nearest + free * sliver < extent:
                    ends.append((nearest, free))
        fewest = 2 if len(breaks) == 2 else 1
        line = np.unique(
            np.concatenate(
                [
                    np.linspace(low, high, 1 + max(fewest, round((high - low) / spacing)))
                    for low, high in pairwise(sorted(breaks))
                ]
            )
        )
        layers = []
        for place, free in ends:
            room = abs(line[np.searchsorted(line, place) + free] - place)
            layers += [place + free * min(room, 1.5 * thickness) * share for share in (0.1, 0.4)]
        lines.append(np.union1d(line, layers))
    return lines


def halve_between(line: Floats, low: float, high: float) -> Floats:
    """Split the full-sized intervals that reach into [low, high]."""
    widths = np.diff(line)
    chosen = (line[1:] > low) & (line[:-1] < high) & (widths > 0.55 * widths.max())
    return np.union1d(line, (line[:-1] + widths / 2)[chosen])
