"""From vectors at a solid's nodes to DOLFINx Functions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.mesh._gathered import GatheredMesh
from rollcut.mesh._solid import Solid
from rollcut.support._parallel import on_all
from rollcut.support._types import Floats, Integers

if TYPE_CHECKING:
    from dolfinx import fem


def nodes_of(space: "fem.FunctionSpace", cell_nodes: Integers) -> Integers:
    """The solid's number for each node of this rank and each ghost, from those of its cells."""
    index_map = space.dofmap.index_map
    nodes = np.empty(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    nodes[space.dofmap.list] = cell_nodes
    return nodes


@dataclass(frozen=True, eq=False)
class NodalSpace:
    """Makes a space when asked and keeps none, since each takes some of MPI's few communicators.

    It is on the user's mesh if the solid was made from that `origin`, and else on a new one.
    """

    solid: Solid
    degree: int
    comm: MPI.Comm
    origin: GatheredMesh | None = None

    def create(self) -> tuple["fem.FunctionSpace", Integers]:
        """The space, and its `nodes_of`. Collective."""
        from dolfinx import fem

        from rollcut.mesh._distribute import distribute

        if self.origin is None:
            comm = MPI.COMM_SELF if self.solid.overlaps else self.comm
            mesh = distribute(self.solid, self.degree, comm)
            cells = np.asarray(mesh.topology.original_cell_index)
        else:
            mesh, cells = self.origin.source, self.origin.local_cells
            on_all(mesh.comm, self.origin.require_unmoved)
        space = fem.functionspace(mesh, ("Lagrange", self.degree, (3,)))
        return space, nodes_of(space, self.solid.cell_nodes(self.degree)[cells])

    def functions(self, fields: Iterable[Floats]) -> list["fem.Function"]:
        """In one space, from arrays that are indexed [node, axis]. Collective."""
        space, nodes = self.create()
        return [filled(space, field[nodes]) for field in fields]


def filled(space: "fem.FunctionSpace", values: Floats) -> "fem.Function":
    from dolfinx import fem

    function = fem.Function(space, dtype=space.mesh.geometry.x.dtype)
    function.x.array[:] = values.ravel()
    return function
