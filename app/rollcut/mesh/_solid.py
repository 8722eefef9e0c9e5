"""A solid's mesh as plain arrays, whole on every rank."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from rollcut.mesh._cells import ReferenceCell, reference_cell
from rollcut.support._types import Flags, Floats, Integers

MOST_CELLS = 5_000_000


def number_rows(rows: Integers) -> Integers:
    """One number for each distinct set of nodes among the rows."""
    ordered = np.sort(rows, axis=1)
    order = np.lexsort(ordered.T)
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (ordered[order[1:]] != ordered[order[:-1]]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers


def distinct_corners(rows: Integers) -> Integers:
    """With -1 for each repeat, so that a triangle is the same whichever corner was doubled."""
    ordered = np.sort(rows, axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = -1
    return ordered


@dataclass(frozen=True, eq=False)
class Solid:
    """Quadratic cells in metres, with the vertices numbered first.

    These node numbers do not depend on the partition, so they name the unknowns in clamps, caches
    and output. Degree 1 uses the vertices alone. `remarks` say what a user must know of a set before it
    serves as a clamp, also of one that has come out empty. `is_given` marks a user's own mesh, and
    `overlaps` one in which several cells may lie in one place.
    """

    cell_name: str
    points: Floats
    cells: Integers
    curved: bool = False
    sets: Mapping[str, Integers] = field(default_factory=dict)
    remarks: Mapping[str, str] = field(default_factory=dict)
    is_given: bool = False
    overlaps: bool = False

    @property
    def reference(self) -> ReferenceCell:
        return reference_cell(self.cell_name)

    def cell_nodes(self, degree: int) -> Integers:
        return self.cells[:, : self.reference.node_count(degree)]

    def node_count(self, degree: int) -> int:
        return int(self.cell_nodes(degree).max()) + 1

    @cached_property
    def bounds(self) -> Floats:
        """The lower and the upper corner."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def diagonal(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    @cached_property
    def digest(self) -> str:
        """A name for the geometry that changes whenever it does."""
        return hashlib.sha256(self.points.tobytes() + self.cells.tobytes()).hexdigest()

    @cached_property
    def facet_numbers(self) -> Integers:
        """For each cell, a number for each of its facets, which the neighbour shares."""
        rows = self.cells[:, self.reference.faces].reshape(-1, self.reference.facet.vertex_count)
        return number_rows(rows).reshape(len(self.cells), -1)

    @cached_property
    def boundary_sides(self) -> Integers:
        """The cell and the local facet of each boundary facet."""
        sides = np.argwhere(np.bincount(self.facet_numbers.ravel())[self.facet_numbers] == 1)
        corners = self.cells[sides[:, :1], np.array(self.reference.faces)[sides[:, 1]]]
        # A hexahedron that stands for a wedge has a facet that is only a line.
        return sides[np.count_nonzero(np.diff(np.sort(corners)), axis=1) >= 2]

    @cached_property
    def boundary(self) -> Integers:
        """The nodes of each boundary facet."""
        cell, side = self.boundary_sides.T
        return self.cells[cell[:, None], self.reference.facet_nodes()[side]]

    @cached_property
    def normals(self) -> Floats:
        """The outward unit normal of each boundary facet."""
        corners = self.points[self.boundary[:, : self.reference.facet.vertex_count]]
        normals = np.cross(corners[:, 2] - corners[:, 1], corners[:, -1] - corners[:, 0])
        inside = self.points[self.cell_nodes(1)[self.boundary_sides[:, 0]]].mean(axis=1)
        normals *= np.sign(np.sum(normals * (corners.mean(axis=1) - inside), axis=1))[:, None]
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def facets_within(self, nodes: Integers) -> Flags:
        """Which boundary facets have all of their nodes among `nodes`."""
        return np.all(np.isin(self.boundary, nodes), axis=1)

    @cached_property
    def facet_areas(self) -> Floats:
        points, weights = self.reference.facet.quadrature(4)
        slopes = self.reference.facet.tabulate(points, 1)[1:]
        along, across = np.einsum("dqn,fnx->dfqx", slopes, self.points[self.boundary])
        return np.linalg.norm(np.cross(along, across), axis=2) @ weights

    def area_within(self, nodes: Integers) -> float:
        return float(self.facet_areas[self.facets_within(nodes)].sum())

    def jacobians(self, points: Floats) -> Floats:
        """The Jacobian of each cell at reference points, indexed [cell, point, x, ξ]."""
        slopes = self.reference.tabulate(points, 1)[1:]
        return np.einsum("dqn,cnx->cqxd", slopes, self.points[self.cells], optimize=True)

    @cached_property
    def cell_volumes(self) -> Floats:
        points, weights = self.reference.quadrature(3)
        return np.abs(np.linalg.det(self.jacobians(points)) @ weights)

    def quality(self) -> Floats:
        """Each cell's mean ratio: 1 for a regular tetrahedron or a cube, 0 for a flat cell."""
        jacobian = self.jacobians(self.reference.points.mean(axis=0, keepdims=True))[:, 0]
        if self.reference.is_simplex:
            jacobian = jacobian @ np.linalg.inv(np.linalg.cholesky((np.eye(3) + 1) / 2).T)
        return 3 * np.abs(np.linalg.det(jacobian)) ** (2 / 3) / np.sum(jacobian**2, axis=(1, 2))

    @cached_property
    def piece_of_cell(self) -> Integers:
        """Numbers the pieces that hold together across facets, from 0."""
        count = len(self.cells)
        cell = np.repeat(np.arange(count), self.facet_numbers.shape[1])
        facet = count + self.facet_numbers.ravel()
        links = scipy.sparse.coo_array(
            (np.ones(len(cell)), (cell, facet)), shape=(facet.max() + 1,) * 2
        )
        return scipy.sparse.csgraph.connected_components(links, directed=False)[1][:count]


def build_solid(
    cell_name: str,
    points: Floats,
    cells: Integers,
    node_sets: Mapping[str, Integers] | None = None,
    face_sets: Mapping[str, Integers] | None = None,
) -> Solid:
    """Complete cells of any order to quadratic ones, and drop unused nodes.

    `cells` holds the leading nodes in Basix order, and `face_sets` the vertices of facets, on the
    boundary or not.
    """
    reference = reference_cell(cell_name)
    given, corner_count = cells.shape[1], reference.vertex_count
    vertices = np.unique(cells[:, :corner_count])
    used = np.concatenate([vertices, np.setdiff1d(cells, vertices)])
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))
    points, cells = completed(reference, np.asarray(points[used], dtype=float), renumber[cells])
    solid = Solid(
        cell_name, points, cells, given > corner_count and _is_curved(reference, points, cells)
    )

    sets = {
        name: _close_node_set(solid, np.setdiff1d(renumber[nodes], [-1]), given)
        for name, nodes in (node_sets or {}).items()
    }
    for name, nodes in _facet_nodes(solid, face_sets or {}, renumber).items():
        sets[name] = np.union1d(nodes, sets.get(name, nodes))
    sets = {name: nodes for name, nodes in sets.items() if len(nodes)}
    return Solid(cell_name, points, cells, solid.curved, sets)


def completed(reference: ReferenceCell, points: Floats, cells: Integers) -> tuple[Floats, Integers]:
    """Add the missing nodes of edges, faces and cells, in that order."""
    parents = reference.parents
    for size in sorted({len(between) for between in parents[cells.shape[1] :]}):
        entities = [between for between in parents if len(between) == size]
        numbers = number_rows(cells[:, entities].reshape(-1, size)).reshape(len(cells), -1)
        added = np.empty((numbers.max() + 1, 3))
        for column, entity in enumerate(entities):
            middle = points[cells[:, entity]].mean(axis=1)
            if size > 2:  # where the serendipity element has it, so that curved faces stay curved
                edges = [n for n, p in enumerate(parents) if len(p) == 2 and {*p} <= {*entity}]
                bulge = points[cells[:, edges]].mean(axis=1) - middle
                middle = middle + np.log2(size) * bulge
            added[numbers[:, column]] = middle
        cells = np.hstack([cells, len(points) + numbers])
        points = np.vstack([points, added])
    return points, cells


def _is_curved(reference: ReferenceCell, points: Floats, cells: Integers) -> bool:
    size = np.linalg.norm(points[cells[:, 1]] - points[cells[:, 0]], axis=1)
    return any(
        np.any(1e-6 * size < np.abs(points[cells[:, n]] - points[cells[:, p]].mean(axis=1)).T)
        for n, p in enumerate(reference.parents)
    )


def _close_node_set(solid: Solid, nodes: Integers, given: int) -> Integers:
    """Add the nodes that the file lacked, on the edges, facets and cells that the set covers."""
    is_member = np.zeros(len(solid.points), dtype=bool)
    is_member[nodes] = True
    parents = solid.reference.parents
    cells = solid.cells[is_member[solid.cell_nodes(1)].any(axis=1)]
    for node in range(given, len(parents)):
        around = [n for n in range(given) if {*parents[n]} <= {*parents[node]}]
        is_member[cells[is_member[cells[:, around]].all(axis=1), node]] = True
    return np.flatnonzero(is_member)


def _facet_nodes(
    solid: Solid, face_sets: Mapping[str, Integers], renumber: Integers
) -> dict[str, Integers]:
    if not face_sets:
        return {}
    corners = solid.reference.facet.vertex_count
    wanted = renumber[np.vstack(list(face_sets.values()))]
    is_wanted = np.isin(np.arange(len(solid.points)), wanted)
    cell, side = np.nonzero(is_wanted[solid.cells[:, solid.reference.faces]].all(axis=2))
    facets = solid.cells[cell[:, None], solid.reference.facet_nodes()[side]]
    numbers = number_rows(distinct_corners(np.vstack([facets[:, :corners], wanted])))
    facet_of = np.full(len(numbers), -1)
    facet_of[numbers[: len(facets)]] = np.arange(len(facets))
    ends = np.cumsum([len(faces) for faces in face_sets.values()])[:-1]
    found = np.split(facet_of[numbers[len(facets) :]], ends)
    return {
        name: np.unique(facets[own[own >= 0]]) for name, own in zip(face_sets, found, strict=True)
    }
