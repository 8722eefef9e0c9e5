"""Reference cells. Nodes are in Basix order: vertices, then the middles of edges, faces, cell."""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from rollcut.support._types import Floats, Integers

_VTK_TETRAHEDRON = [(0,), (1,), (2,), (3,), (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
_VTK_HEXAHEDRON = [
    *[(0,), (1,), (3,), (2,), (4,), (5,), (7,), (6,)],
    *[(0, 1), (1, 3), (2, 3), (0, 2), (4, 5), (5, 7), (6, 7), (4, 6)],
    *[(0, 4), (1, 5), (3, 7), (2, 6)],
    *[(0, 2, 4, 6), (1, 3, 5, 7), (0, 1, 4, 5), (2, 3, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)],
    tuple(range(8)),
]


@dataclass(frozen=True, eq=False)
class ReferenceCell:
    """A quadratic cell, with each node described by the vertices that it lies between."""

    name: str
    parents: tuple[tuple[int, ...], ...]
    points: Floats

    @property
    def vertex_count(self) -> int:
        return sum(len(vertices) == 1 for vertices in self.parents)

    @property
    def is_simplex(self) -> bool:
        return self.name in ("triangle", "tetrahedron")

    @property
    def facet(self) -> "ReferenceCell":
        return reference_cell("triangle" if self.is_simplex else "quadrilateral")

    def node_count(self, degree: int) -> int:
        return self.vertex_count if degree == 1 else len(self.parents)

    def facet_nodes(self) -> Integers:
        """For each facet, its nodes in the order of the facet's own reference cell."""
        return np.array(
            [
                [
                    self.parents.index(tuple(sorted(vertices[v] for v in between)))
                    for between in self.facet.parents
                ]
                for vertices in basix.topology(basix.CellType[self.name])[2]
            ]
        )

    def vtk_order(self) -> Integers:
        """The node that stands at each place of VTK's, and so meshio's, order."""
        order = _VTK_TETRAHEDRON if self.is_simplex else _VTK_HEXAHEDRON
        return np.array([self.parents.index(vertices) for vertices in order])

    def tabulate(self, points: Floats, derivatives: int = 0) -> Floats:
        """The quadratic shape functions, indexed by derivative, point and node."""
        element = basix.create_element(
            basix.ElementFamily.P, basix.CellType[self.name], 2, basix.LagrangeVariant.equispaced
        )
        return element.tabulate(derivatives, np.ascontiguousarray(points))[..., 0]

    def quadrature(self, degree: int) -> tuple[Floats, Floats]:
        return basix.make_quadrature(basix.CellType[self.name], degree)


@cache
def reference_cell(name: str) -> ReferenceCell:
    """The triangle, quadrilateral, tetrahedron or hexahedron."""
    kind = basix.CellType[name]
    entities = [tuple(sorted(entity)) for level in basix.topology(kind) for entity in level]
    if name in ("triangle", "tetrahedron"):
        entities = [entity for entity in entities if len(entity) <= 2]
    corners = basix.geometry(kind)
    points = np.array([corners[list(entity)].mean(axis=0) for entity in entities])
    return ReferenceCell(name, tuple(entities), points)
