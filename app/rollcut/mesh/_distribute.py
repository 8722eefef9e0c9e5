"""From plain arrays to DOLFINx meshes."""

from mpi4py import MPI
import basix.ufl
import dolfinx
import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.support._types import Floats, Integers


def create_mesh(
    comm: MPI.Comm, cell_name: str, degree: int, points: Floats, cells: Integers
) -> dolfinx.mesh.Mesh:
    """Distribute rank 0's cells, without ghost cells. Collective."""
    if comm.rank != 0:
        points, cells = points[:0], cells[:0]
    element = basix.ufl.element("Lagrange", cell_name, degree, shape=(points.shape[1],))
    return dolfinx.mesh.create_mesh(comm, np.ascontiguousarray(cells, np.int64), element, points)


def distribute(solid: Solid, degree: int, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """The mesh for displacements of this degree: curved only if both are. Collective."""
    order = degree if solid.curved else 1
    points = solid.points[: solid.node_count(order)]
    return create_mesh(comm, solid.cell_name, order, points, solid.cell_nodes(order))
