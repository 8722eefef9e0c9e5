"""Structured meshes of a box with one corner at the origin."""

from collections.abc import Collection, Sequence

import numpy as np

from rollcut._types import Floats
from rollcut.mesh._solid import Solid, build_solid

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
) -> list[Floats]:
    """Grid lines for bending: two cells or more through the thickness, finer towards a clamp.

    The stress is singular along a clamp's edges, and that is where a coarse mesh is too stiff.
    Tetrahedra need the `finer` grid to match hexahedra.
    """
    thickness, width, length = sorted(size)
    if spacing is None:
        spacing = max(min(width / 8, 1.25 * thickness), length / 60, width / 24) / (
            1.6 if finer else 1
        )
    lines = []
    for axis, extent in zip("xyz", size, strict=True):
        count = max(2, round(extent / spacing))
        line = np.linspace(0, extent, count + 1)
        layers = min(extent / count, 1.5 * thickness) * np.array([0.1, 0.4])
        if f"{axis}-min" in clamped_sides:
            line = np.union1d(line, layers)
        if f"{axis}-max" in clamped_sides:
            line = np.union1d(line, extent - layers)
        lines.append(line)
    return lines


def halve_between(line: Floats, low: float, high: float) -> Floats:
    """Split the full-sized intervals that reach into [low, high]."""
    widths = np.diff(line)
    chosen = (line[1:] > low) & (line[:-1] < high) & (widths > 0.55 * widths.max())
    return np.union1d(line, (line[:-1] + widths / 2)[chosen])
