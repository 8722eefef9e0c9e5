"""Means over a patch that may lie anywhere on some facets, and so the loads that it applies."""

from dataclasses import dataclass

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.mesh._clipping import Simplices, legendre_element
from rollcut.mesh._distribute import create_mesh
from rollcut.mesh._regions import millimetres
from rollcut.mesh._solid import Solid
from rollcut.milling.geometry._wall_pass import WallPass
from rollcut.support._compiling import assemblable
from rollcut.support._errors import CaseError
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats, Integers


class PatchSurface:
    """Boundary facets with the traction form assembled on each. Whole on every rank."""

    def __init__(self, solid: Solid, degree: int, facets: Integers, comm: MPI.Comm) -> None:
        cell = solid.reference.facet
        self._degree = degree
        self.pieces = _split(solid, facets)
        facet_nodes = solid.boundary[facets, : cell.node_count(degree)]
        self.nodes, self._facet_places = np.unique(facet_nodes, return_inverse=True)
        self._loads = on_root(comm, lambda: _facet_loads(solid, degree, facets))

    def integrals(self, region: Floats, among: Integers | None = None) -> Floats:
        """The integral over the region of each node's shape function. Their sum is the area."""
        facets, indicator = self.pieces.indicator(region, self._degree, among)
        loads = (self._loads[facets] @ indicator[:, :, None]).ravel()
        return np.bincount(self._facet_places[facets].ravel(), loads, len(self.nodes))


def _split(solid: Solid, facets: Integers) -> Simplices:
    nodes = solid.points[solid.boundary[facets]]
    # A flat quadrilateral that is no parallelogram also bends its reference coordinates.
    is_warped = not solid.reference.is_simplex and not np.allclose(
        nodes[:, 0] + nodes[:, 3], nodes[:, 1] + nodes[:, 2], rtol=0, atol=1e-9 * solid.diagonal
    )
    return Simplices.of(solid.reference.facet, nodes, 4 if solid.curved or is_warped else 1)


def _facet_loads(solid: Solid, degree: int, facets: Integers) -> Floats:
    """The traction form as a matrix for each facet, from the indicator to the nodes."""
    cell = solid.reference.facet
    order = degree if solid.curved else 1
    points = solid.points[solid.boundary[facets, : cell.node_count(order)]].reshape(-1, 3)
    loose = np.arange(len(points)).reshape(len(facets), -1)
    mesh = create_mesh(MPI.COMM_SELF, cell.name, order, points, loose)
    trace = basix.ufl.element("Lagrange", cell.name, degree, discontinuous=True)
    tests = fem.functionspace(mesh, trace)
    indicators = fem.functionspace(mesh, legendre_element(cell.name, degree))
    along = ufl.as_vector([1.0, 0.0, 0.0])  # the other axes give the same
    form = rollcut_forms.patch_traction(
        ufl.TestFunction(tests) * along,
        force=-along,
        indicator=ufl.TrialFunction(indicators),
        area=1.0,
        ds=ufl.dx(mesh, degree=2 * degree + 2 * (order - 1)),
    )
    matrix = fem.assemble_matrix(assemblable(MPI.COMM_SELF, form)).to_scipy().tocsr()
    rows, columns = np.broadcast_arrays(
        tests.dofmap.list[:, :, None], indicators.dofmap.list[:, None, :]
    )
    loads = np.empty(rows.shape)
    entries = np.asarray(matrix[rows.ravel(), columns.ravel()])
    loads[mesh.topology.original_cell_index] = entries.reshape(rows.shape)
    return loads


@dataclass(frozen=True, eq=False)
class SliceMeans:
    """`weights @ u[places]` is the mean of u over each slice, from the tool's tip upwards."""

    places: Integers
    weights: Floats
    frame: Floats

    def of(self, values: Floats) -> Floats:
        """The means of values at `places`, indexed [node, axis, ...], in the tool's frame."""
        means = self.weights @ values.reshape(len(values), -1)
        turned = self.frame @ means.reshape(len(means), 3, -1)
        return turned.reshape(len(means), *values.shape[1:])


class MovingPatch:
    """The patch along a wall, down to `deepest` below the path."""

    def __init__(
        self, solid: Solid, degree: int, wall_pass: WallPass, deepest: float, comm: MPI.Comm
    ) -> None:
        self.wall_pass = wall_pass
        corners = solid.points[solid.boundary]
        near = {}
        for segment, region in wall_pass.strip(
            0.0, wall_pass.path.length + wall_pass.reach, 0.0, deepest
        ):
            facing = np.flatnonzero(wall_pass.faces_tool(segment, solid.normals))
            heights = corners[facing] @ region[:, :3].T - region[:, 3]
            near[segment] = facing[np.all(heights.min(axis=1) < wall_pass.tolerance, axis=1)]
        facets = np.unique(np.concatenate(list(near.values())))
        self._surface = PatchSurface(solid, degree, facets, comm)
        self.nodes = self._surface.nodes
        facet_of_piece = facets[self._surface.pieces.owner]
        self._pieces = {
            segment: np.flatnonzero(np.isin(facet_of_piece, own)) for segment, own in near.items()
        }

    def means(
        self, position: float, top: float, depth: float, slices: int, on_material: bool = True
    ) -> SliceMeans:
        """Loads need material to act on. Mode shapes go on smoothly through what is removed."""
        integrals = np.zeros((slices, len(self.nodes)))
        for index, strip in enumerate(
            self.wall_pass.patch(position, top, depth, slices, on_material)
        ):
            for segment, region in strip:
                integrals[index] += self._surface.integrals(region, self._pieces[segment])
        areas = integrals.sum(axis=1, keepdims=True)
        if areas.min() <= 1e-6 * self.wall_pass.reach * depth / slices:
            raise CaseError(
                f"cut.path: no wall under the tool at {millimetres(self.wall_pass.path.point(position))}, "
                f"within {1e3 * (top + depth):.4g} mm below the path. Cut less deep, or move the path."
            )
        places = np.flatnonzero(integrals.any(axis=0))
        return SliceMeans(places, integrals[:, places] / areas, self.wall_pass.frame(position))
