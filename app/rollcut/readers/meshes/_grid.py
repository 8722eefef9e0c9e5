"""The mesh of a PDE model, from a file."""

from pathlib import Path

import numpy as np

from rollcut.mesh._grid import SIMPLICES, Grid, plain_grid
from rollcut.readers.meshes._formats import read_raw
from rollcut.readers.meshes._raw import dimension_of
from rollcut.support._errors import CaseError


def read_grid(path: Path) -> Grid:
    """The cells of the highest dimension in a mesh file."""

    raw = read_raw(path)
    dimension = max((dimension_of(kind) for kind, cells in raw.blocks if len(cells)), default=0)
    kinds = {
        kind.split()[0]
        for kind, cells in raw.blocks
        if len(cells) and dimension_of(kind) == dimension
    }
    if not dimension or kinds != {("line", "triangle", "tetra")[dimension - 1]}:
        raise CaseError(
            f"{path.name} has {', '.join(sorted(kinds)) or 'no'} cells. Use linear lines, "
            "triangles or tetrahedra."
        )
    cells = np.vstack(
        [cells for kind, cells in raw.blocks if dimension_of(kind) == dimension]
    ).astype(np.int64)
    points = np.asarray(raw.points, dtype=float)
    if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise CaseError(f"{path.name} has cells with nodes that it does not define.")
    if np.ptp(points[cells][..., dimension:], axis=(0, 1)).any():
        raise CaseError(
            f"{path.name} must lie {'along x' if dimension == 1 else 'in a plane z = const'}."
        )
    grid = plain_grid(
        points[:, :dimension], np.unique(np.sort(cells, axis=1), axis=0), SIMPLICES[dimension - 1]
    )
    if dimension == 1:
        grid.cells[:] = np.take_along_axis(
            grid.cells, np.argsort(grid.points[grid.cells, 0]), axis=1
        )
    corners = grid.points[grid.cells]
    volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    if volumes.min() <= 1e-12 * volumes.mean():
        raise CaseError(
            f"{path.name} has a flat cell at {corners[volumes.argmin()].mean(axis=0).tolist()}."
        )
    return grid
