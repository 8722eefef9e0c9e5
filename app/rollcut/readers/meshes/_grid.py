"""The mesh of a PDE model, from a file."""

from itertools import combinations
from pathlib import Path

import numpy as np

from rollcut.mesh._grid import SIMPLICES, Grid, plain_grid
from rollcut.readers.meshes._formats import read_raw
from rollcut.readers.meshes._raw import RawMesh, dimension_of
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats, Integers

_NAMES = dict(zip(("line", "triangle", "tetra"), SIMPLICES, strict=True)) | {
    "quad": "quadrilateral"
}


def _named_facets(raw: RawMesh, cells: Integers, dimension: int) -> dict[str, Integers]:
    """A set that lists only nodes names the facets that have all their corners in it."""
    parts = {}
    for name, nodes in raw.node_sets.items():
        is_named = np.isin(cells, np.concatenate(nodes))
        parts[name] = np.vstack(
            [
                cells[is_named[:, corners].all(axis=1)][:, corners]
                for corners in combinations(range(cells.shape[1]), dimension)
            ]
        )
    for name, blocks in ({}, raw.edge_sets, raw.face_sets)[dimension - 1].items():
        if fitting := [block for block in blocks if block.shape[1] == dimension]:
            parts[name] = np.vstack(fitting)
    # Where a number is used in several dimensions, it means the facets here.
    suffix = ("-point", "-curve", "-surface")[dimension - 1]
    return parts | {
        name.removesuffix(suffix): facets
        for name, facets in parts.items()
        if name.removesuffix(suffix).isdigit() and name.endswith(suffix)
    }


def _least_jacobians(corners: Floats) -> Floats:
    """Over each cell's corners; below 0 for a quadrilateral that is not convex."""
    if corners.shape[1] == corners.shape[2] + 1:
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    sides = corners[:, [1, 3, 0, 2]] - corners
    turns = np.linalg.det(np.stack([sides, sides[:, [1, 3, 0, 2]]], axis=2))
    return (turns * np.sign(turns.sum(axis=1, keepdims=True))).min(axis=1)


def read_grid(path: Path) -> Grid:
    """The cells of the highest dimension in a mesh file."""
    raw = read_raw(path)
    dimension = max((dimension_of(kind) for kind, cells in raw.blocks if len(cells)), default=0)
    blocks = [own for own in raw.blocks if len(own[1]) and dimension_of(own[0]) == dimension]
    kinds = sorted({kind.split()[0] for kind, _ in blocks})
    if len(kinds) != 1 or kinds[0] not in _NAMES:
        raise CaseError(
            f"{path.name} has {', '.join(kinds) or 'no'} cells. Use linear lines, triangles, "
            "quadrilaterals or tetrahedra, of one kind."
        )
    cells = np.vstack([cells for _, cells in blocks]).astype(np.int64)
    points = np.asarray(raw.points, dtype=float)
    if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise CaseError(f"{path.name} has cells with nodes that it does not define.")
    if np.ptp(points[cells][..., dimension:], axis=(0, 1)).any():
        raise CaseError(
            f"{path.name} must lie {'along x' if dimension == 1 else 'in a plane z = const'}."
        )
    ordered, first = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)
    cells = cells[first][:, [0, 1, 3, 2]] if kinds == ["quad"] else ordered
    grid = plain_grid(
        points[:, :dimension], cells, _NAMES[kinds[0]], _named_facets(raw, cells, dimension)
    )
    if dimension == 1:
        grid.cells[:] = np.take_along_axis(
            grid.cells, np.argsort(grid.points[grid.cells, 0]), axis=1
        )
    corners = grid.points[grid.cells]
    sizes = _least_jacobians(corners)
    if sizes.min() <= 1e-12 * np.abs(sizes).mean():
        raise CaseError(
            f"{path.name} has a {'flat' if sizes.min() >= 0 else 'concave'} cell at "
            f"{corners[sizes.argmin()].mean(axis=0).tolist()}."
        )
    return grid
