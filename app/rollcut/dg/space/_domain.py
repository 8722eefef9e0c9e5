"""A grid spread over the ranks, with the cells and facets that each must integrate over."""

import math
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI
import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from rollcut.dg.space._reference import ReferenceCell
from rollcut.mesh._grid import Grid
from rollcut.mesh._motion import determinants
from rollcut.support._types import Floats, Integers


class Entities(NamedTuple):
    """For each cell or facet: its one or two cells, its number in each, and its orientation there."""

    cells: Integers
    facets: Integers
    turns: Integers

    def where(self, chosen: Any) -> "Entities":
        return Entities(*(part[chosen].copy() for part in self))


def _with_loose_cells(mesh: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """The same topology, with a discontinuous geometry that is yet to be filled in."""
    nodes, size = fem.functionspace(mesh, ("DG", 1)).dofmap, mesh.geometry.dim
    originals = np.array(mesh.topology.original_cell_index)[:, None]
    geometry = dolfinx.mesh.create_geometry(
        nodes.index_map,
        np.arange(nodes.list.size, dtype=np.int32).reshape(nodes.list.shape),
        fem.coordinate_element(mesh.topology.cell_type, 1),
        np.zeros((nodes.list.size, size)),
        (originals * nodes.list.shape[1] + np.arange(nodes.list.shape[1])).ravel(),
    )
    loose = dolfinx.cpp.mesh.Mesh_float64(
        mesh.comm, mesh.topology._cpp_object, geometry._cpp_object
    )
    return dolfinx.mesh.Mesh(loose, ufl.Mesh(mesh.ufl_domain().ufl_coordinate_element()))


class Domain:
    """Each cell of `mesh` has corners of its own, and `corners` is a view of them.

    So a periodic seam is an ordinary facet, and moving the mesh is an assignment.
    """

    def __init__(self, grid: Grid, comm: MPI.Comm) -> None:
        self.grid, self.comm, self.dimension = grid, comm, grid.dimension
        vertices = np.zeros((grid.identity.max() + 1, grid.dimension))
        vertices[grid.identity] = grid.points
        cells = grid.identity[grid.cells].astype(np.int64)
        share = slice(None if comm.rank == 0 else 0)
        joined = dolfinx.mesh.create_mesh(
            comm,
            np.ascontiguousarray(cells[share]),
            basix.ufl.element("Lagrange", grid.cell_name, 1, shape=(grid.dimension,)),
            vertices[share],
            dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2),
        )
        self.mesh, self.reference = _with_loose_cells(joined), ReferenceCell(grid.cell_name)
        self.owned: int = self.mesh.topology.index_map(grid.dimension).size_local
        self.originals: Integers = np.array(self.mesh.topology.original_cell_index)
        self.vertices = grid.cells[self.originals]
        self.corners = self.mesh.geometry.x.reshape(*self.vertices.shape, 3)
        self.corners[..., : grid.dimension] = grid.points[self.vertices]
        self._own_constants: set[int] = set()
        self._find_entities()

    def _find_entities(self) -> None:
        topology, dimension, count = self.mesh.topology, self.dimension, len(self.originals)
        topology.create_connectivity(dimension, dimension - 1)
        topology.create_entity_permutations()
        per_cell = len(self.reference.facets)
        facet_of = topology.connectivity(dimension, dimension - 1).array
        turn_of = np.append(topology.get_facet_permutations(), np.uint8(0))

        order = np.argsort(facet_of, kind="stable")
        twins = np.flatnonzero(np.diff(facet_of[order]) == 0)
        partner = np.full(count * per_cell, -1)
        partner[order[twins]], partner[order[twins + 1]] = order[twins + 1], order[twins]
        own = np.arange(self.owned * per_cell)
        sides = np.column_stack([own, partner[own]])
        facets = Entities(
            (sides // per_cell).astype(np.int32),
            (sides % per_cell).astype(np.int32),
            turn_of[sides],
        )
        self.exterior = facets.where(sides[:, 1] < 0)
        self.interior = facets.where(sides[:, 1] > own)
        self.neighbours: Integers = facets.cells[:, 1].reshape(self.owned, per_cell)
        self.neighbour_facets: Integers = facets.facets[:, 1].reshape(self.owned, per_cell)
        self.cells = facets.where(slice(None, None, per_cell))
        self.cells.cells[:, 1] = -1

    def constant(self, value: Any) -> fem.Constant:
        constant = fem.Constant(self.mesh, np.array(value, dtype=float))
        self._own_constants.add(constant.count())
        return constant

    def has_made(self, constant: fem.Constant) -> bool:
        return constant.count() in self._own_constants

    def measures(self, degree: int) -> tuple[ufl.Measure, ufl.Measure, ufl.Measure]:
        """dx, ds and dS, exact for polynomials of this degree."""
        return (
            ufl.dx(self.mesh, degree=degree),
            ufl.ds(self.mesh, degree=degree),
            ufl.dS(self.mesh, degree=degree),
        )

    def variables(self, time: Any, moves: bool) -> dict[str, Any]:
        """What a formula's names stand for in UFL. A periodic mesh may drift out of its box."""
        places = list(ufl.SpatialCoordinate(self.mesh))
        for axis in np.flatnonzero(np.array(self.grid.periodic) & moves):
            low, high = self.grid.bounds[:, axis]
            middle, radius = self.constant((low + high) / 2), self.constant((high - low) / math.tau)
            angle = (places[axis] - middle) / radius
            # UFL has no floor.
            wrapped = middle + radius * ufl.atan2(ufl.sin(angle), ufl.cos(angle))
            places[axis] = ufl.conditional(abs(angle) > math.pi + 1e-10, wrapped, places[axis])
        return {"t": time, **dict(zip("xyz", places, strict=False))}

    def corner_functions(self, size: int) -> fem.FunctionSpace:
        """Discontinuous linear vectors, whose unknowns are their values at each cell's corners."""
        return fem.functionspace(
            self.mesh, basix.ufl.element("DG", self.grid.cell_name, 1, shape=(size,))
        )

    def points(self, reference: Floats) -> Floats:
        """Where reference points lie in each owned cell, indexed [cell, point, axis]."""
        return self.reference.shares(reference) @ self.corners[: self.owned, :, : self.dimension]

    def determinants(self) -> Floats:
        """Each owned cell's signed volume over that of the reference one."""
        corners = self.corners[: self.owned]
        if not self.reference.is_simplex:
            rising, falling = corners[:, 3] - corners[:, 0], corners[:, 2] - corners[:, 1]
            return (rising[:, 0] * falling[:, 1] - rising[:, 1] * falling[:, 0]) / 2
        points = corners.reshape(-1, 3)[:, : self.dimension]
        return determinants(points.copy(), np.arange(len(points)).reshape(corners.shape[:2]))

    def volumes(self) -> Floats:
        return np.abs(self.determinants()) * self.reference.volume

    def largest(self, values: Any) -> float:
        """Over all ranks; NaN if any is."""
        top = float(np.max(values, initial=-np.inf))
        return top if self.comm.size == 1 else float(np.max(self.comm.allgather(top)))

    def total(self, value: Any) -> Any:
        return value if self.comm.size == 1 else self.comm.allreduce(value)

    @cached_property
    def _gathered_order(self) -> Integers:
        return np.argsort(np.concatenate(self.comm.allgather(self.originals[: self.owned])))

    def gather(self, values: Floats) -> Floats:
        """Rows for the owned cells, from all ranks, in the grid's own order. Collective."""
        return np.concatenate(self.comm.allgather(values))[self._gathered_order]

    def own(self, values: Floats) -> Floats:
        """Undoes `gather`."""
        return values[self.originals[: self.owned]]
