"""From plain arrays to DOLFINx meshes."""

from mpi4py import MPI
import basix.ufl
import dolfinx
import numpy as np
import ufl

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


def _in_given_order(solid: Solid) -> dolfinx.mesh.Mesh:
    """On one rank. DOLFINx's own reordering overruns its arrays if two cells share two facets."""
    cells, comm = np.ascontiguousarray(solid.cell_nodes(1), np.int32), MPI.COMM_SELF
    points, cell_type = solid.points[: solid.node_count(1)], dolfinx.mesh.to_type(solid.cell_name)
    vertex_map, cell_map = (dolfinx.common.IndexMap(comm, len(own)) for own in (points, cells))
    links = dolfinx.cpp.graph.AdjacencyList_int32(cells)
    topology = dolfinx.cpp.mesh.Topology(
        cell_type, vertex_map, cell_map, links, np.arange(len(cells))
    )
    element = basix.ufl.element("Lagrange", solid.cell_name, 1, shape=(3,))
    geometry = dolfinx.mesh.create_geometry(
        vertex_map,
        cells,
        dolfinx.fem.coordinate_element(cell_type, 1),
        points,
        np.arange(len(points)),
    )
    mesh = dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))


def distribute(solid: Solid, degree: int, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    """The mesh for displacements of this degree: curved only if both are. Collective."""
    if solid.overlaps:
        assert comm.size == 1
        return _in_given_order(solid)
    order = degree if solid.curved else 1
    points = solid.points[: solid.node_count(order)]
    return create_mesh(comm, solid.cell_name, order, points, solid.cell_nodes(order))
