"""Meshes of straight simplices in one to three dimensions, or of quadrilaterals, as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rollcut.mesh._box import KUHN_TETRAHEDRA
from rollcut.support._types import Floats, Integers

SIMPLICES = ("interval", "triangle", "tetrahedron")
_SPLITS = ([[0, 1]], [[0, 1, 3], [0, 3, 2]], KUHN_TETRAHEDRA)


@dataclass(frozen=True, eq=False)
class Grid:
    """`identity` numbers the points so that those which periodicity joins are one vertex.

    `parts` holds the corners of the facets that have a name.
    """

    points: Floats
    cells: Integers
    identity: Integers
    periodic: tuple[bool, ...]
    cell_name: str
    parts: Mapping[str, Integers] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def bounds(self) -> Floats:
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])


def plain_grid(
    points: Floats, cells: Integers, cell_name: str, parts: Mapping[str, Integers] | None = None
) -> Grid:
    """Without periodicity, and without unused points."""
    used, renumbered = np.unique(cells, return_inverse=True)
    named = {
        name: np.searchsorted(used, facets[np.isin(facets, used).all(axis=1)])
        for name, facets in (parts or {}).items()
    }
    return Grid(
        points[used], renumbered, np.arange(len(used)), (False,) * points.shape[1], cell_name, named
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


def box_grid(lines: Sequence[Floats], periodic: Sequence[bool], is_split: bool = True) -> Grid:
    """Only a rectangle's cells may be left whole."""
    shape, dimension = [len(line) for line in lines], len(lines)
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    cells, name = tensor_cells(shape), "quadrilateral"
    if is_split:
        cells = cells[:, _SPLITS[dimension - 1]].reshape(-1, dimension + 1)
        name = SIMPLICES[dimension - 1]
    wrapped = [count - joins for count, joins in zip(shape, periodic, strict=True)]
    identity = np.ravel_multi_index(
        tuple(np.indices(shape).reshape(dimension, -1)), wrapped, mode="wrap"
    )
    return Grid(points, cells, np.asarray(identity), tuple(periodic), name)
