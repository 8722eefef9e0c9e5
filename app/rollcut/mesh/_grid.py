"""Meshes of straight simplices in one to three dimensions, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rollcut._errors import CaseError
from rollcut._types import Floats, Integers
from rollcut.mesh._box import KUHN_TETRAHEDRA

SIMPLICES = ("interval", "triangle", "tetrahedron")
_SPLITS = ([[0, 1]], [[0, 1, 3], [0, 3, 2]], KUHN_TETRAHEDRA)


@dataclass(frozen=True, eq=False)
class Grid:
    """`identity` numbers the points so that those which periodicity joins are one vertex."""

    points: Floats
    cells: Integers
    identity: Integers
    periodic: tuple[bool, ...]
    cell_name: str

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])


def plain_grid(points: Floats, cells: Integers, cell_name: str) -> Grid:
    """Without periodicity, and without unused points."""
    used, renumbered = np.unique(cells, return_inverse=True)
    return Grid(
        points[used], renumbered, np.arange(len(used)), (False,) * points.shape[1], cell_name
    )


def tensor_cells(shape: Sequence[int]) -> Integers:
    """The corners of each box of a lattice of points, in Basix order."""
    index = np.arange(np.prod(shape)).reshape(shape)
    corners = [
        index[
            tuple(slice(1, None) if corner >> axis & 1 else slice(-1) for axis in range(len(shape)))
        ]
        for corner in range(2 ** len(shape))
    ]
    return np.column_stack([corner.ravel() for corner in corners])


def box_grid(lines: Sequence[Floats], periodic: Sequence[bool]) -> Grid:
    shape, dimension = [len(line) for line in lines], len(lines)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    cells = tensor_cells(shape)[:, _SPLITS[dimension - 1]].reshape(-1, dimension + 1)
    wrapped = [count - joins for count, joins in zip(shape, periodic, strict=True)]
    identity = np.ravel_multi_index(
        tuple(np.indices(shape).reshape(dimension, -1)), wrapped, mode="wrap"
    )
    return Grid(points, cells, np.asarray(identity), tuple(periodic), SIMPLICES[dimension - 1])


def read_grid(path: Path) -> Grid:
    """The cells of the highest dimension in a mesh file."""
    from rollcut.mesh._files import read_raw
    from rollcut.mesh._raw import dimension_of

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
