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


class Domain:
    """DOLFINx holds the topology and the ghosts. `corners` holds each local cell's own geometry.

    So a periodic seam is an ordinary facet, and moving the mesh is an assignment.
    """

    def __init__(self, grid: Grid, comm: MPI.Comm) -> None:
        self.grid, self.comm, self.dimension = grid, comm, grid.dimension
        vertices = np.zeros((grid.identity.max() + 1, grid.dimension))
        vertices[grid.identity] = grid.points
        cells = grid.identity[grid.cells].astype(np.int64)
        share = slice(None if comm.rank == 0 else 0)
        self.mesh = dolfinx.mesh.create_mesh(
            comm,
            np.ascontiguousarray(cells[share]),
            basix.ufl.element("Lagrange", grid.cell_name, 1, shape=(grid.dimension,)),
            vertices[share],
            dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2),
        )
        self.owned: int = self.mesh.topology.index_map(grid.dimension).size_local
        self.originals: Integers = np.array(self.mesh.topology.original_cell_index)
        self.vertices = grid.cells[self.originals]
        self.corners = np.zeros((*self.vertices.shape, 3))
        self.corners[..., : grid.dimension] = grid.points[self.vertices]
        self._find_entities()

    def _find_entities(self) -> None:
        topology, dimension, count = self.mesh.topology, self.dimension, len(self.originals)
        topology.create_connectivity(dimension, dimension - 1)
        topology.create_entity_permutations()
        per_cell = len(basix.topology(basix.CellType[self.grid.cell_name])[dimension - 1])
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
        return fem.Constant(self.mesh, np.array(value, dtype=float))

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
        """Where reference points lie in each owned simplex, indexed [cell, point, axis]."""
        shares = np.column_stack([1 - reference.sum(axis=1), reference])
        return shares @ self.corners[: self.owned, :, : self.dimension]

    def determinants(self) -> Floats:
        """Each owned simplex's signed volume over that of the reference one."""
        corners = self.corners[: self.owned].reshape(-1, 3)[:, : self.dimension]
        return determinants(
            corners.copy(), np.arange(len(corners)).reshape(self.owned, self.dimension + 1)
        )

    def volumes(self) -> Floats:
        return np.abs(self.determinants()) / math.factorial(self.dimension)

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
