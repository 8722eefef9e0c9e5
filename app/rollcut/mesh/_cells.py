"""Reference cells. Nodes are in Basix order: vertices, then the middles of edges, faces, cell."""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from rollcut.support._types import Floats, Integers

_VTK = {
    "tetrahedron": "0 1 2 3  01 12 02 03 13 23",
    "pyramid": "0 1 3 2 4  01 13 23 02 04 14 34 24  0123",
    "prism": "0 1 2 3 4 5  01 12 02 34 45 35 03 14 25  0134 1245 0235",
    "hexahedron": "0 1 3 2 4 5 7 6  01 13 23 02 45 57 67 46 04 15 37 26  "
    "0246 1357 0145 2367 0123 4567 01234567",
}
"""VTK's nodes in order, each by the vertices of Basix that it lies between."""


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
    def edges(self) -> Integers:
        return np.array([between for between in self.parents if len(between) == 2])

    @property
    def faces(self) -> list[list[int]]:
        """The vertices of each. A quadrilateral's diagonals are 0 to 3, and 1 to 2."""
        return basix.topology(basix.CellType[self.name])[2]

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
                for vertices in self.faces
            ]
        )

    def vtk_order(self) -> Integers:
        """The node that stands at each place of VTK's, and so meshio's, order."""
        return np.array(
            [self.parents.index(tuple(map(int, own))) for own in _VTK[self.name].split()]
        )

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
    """By its name in Basix. A solid has no pyramids or prisms: those are split as it is read."""
    kind = basix.CellType[name]
    entities = [tuple(sorted(entity)) for level in basix.topology(kind) for entity in level]
    sizes = (1, 2) if name == "tetrahedron" else (1, 2, 4, 8)
    entities = [entity for entity in entities if len(entity) in sizes]
    corners = basix.geometry(kind)
    points = np.array([corners[list(entity)].mean(axis=0) for entity in entities])
    return ReferenceCell(name, tuple(entities), points)
