"""How much too high the mesh makes each frequency, and along which edges that error sits.

The quadratic space is enriched with cubic functions on the edges and faces. A mode's residual against
those gives the energy that they would release: Bank and Smith's hierarchical estimate, for Rayleigh's
quotient.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from rollcut.mesh._cells import ReferenceCell, reference_cell
from rollcut.mesh._solid import Solid
from rollcut.milling.part._finite_elements import Body, summed_vector
from rollcut.milling.part._modes import Modes
from rollcut.milling.part.solvers._block_matrix import BlockMatrix
from rollcut.support._compiling import REGROUPING, assemblable
from rollcut.support._types import Floats, Integers

# At a re-entrant edge one more degree finds only part of the error.
_SAFETY = 1.6
_MOST_ITERATIONS, _SETTLED = 300, 0.85


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The relative error of each frequency; and for each edge its ends, and its part in each."""

    errors: Floats
    edges: Floats
    indicators: Floats


@cache
def _enrichment(cell_name: str) -> Any:
    """Each function's value is told by a difference of two points, or by a triangle's centre."""
    reference, kind = reference_cell(cell_name), basix.CellType[cell_name]
    corners, topology = basix.geometry(kind), basix.topology(kind)
    points, weights = reference.quadrature(6)
    hats = basix.ufl.element("Lagrange", cell_name, 1).tabulate(0, points)[0].T
    functions, places = [], [[np.zeros((0, 3))] * len(level) for level in topology]
    functionals: list[list[Floats]] = [[np.zeros((0, 1, 0, 1))] * len(level) for level in topology]
    for dimension in (1, 2):
        for index, entity in enumerate(topology[dimension]):
            centre = corners[entity].mean(axis=0)
            if len(entity) == 3:
                functions.append(hats[entity].prod(axis=0))
                places[2][index], functionals[2][index] = centre[None], np.ones((1, 1, 1, 1))
                continue
            spans = corners[entity[1 : dimension + 1]] - corners[entity[0]]
            if reference.is_simplex:
                a, b = hats[entity]
                functions.append(a * b * (a - b))
            else:
                along = spans @ (points - centre).T
                functions += [*(hats[entity].sum(axis=0) * (0.25 - along**2).prod(axis=0) * along)]
            places[dimension][index] = np.vstack([centre - spans / 6, centre + spans / 6])
            functionals[dimension][index] = np.kron([1, -1], np.eye(dimension))[:, None, :, None]
    basis = basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, 3, points)
    scalar = basix.ufl.custom_element(
        kind,
        [],
        np.array(functions) * weights @ basis.T,
        places,
        functionals,
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        -1,
        3,
    )
    return basix.ufl.blocked_element(scalar, shape=(3,))


def _supports(reference: ReferenceCell) -> tuple[list[list[int]], list[list[int]]]:
    """For each function, the nodes of its edge or face, and the middles of the edges it runs along."""
    middle = reference.parents.index
    nodes = [[*ends, middle(ends)] for ends in reference.parents if len(ends) == 2]
    edges = [own[2:] for own in nodes]
    for facet in reference.facet_nodes().tolist():
        along = [facet[3:]] if reference.is_simplex else [[facet[4], facet[7]], facet[5:7]]
        nodes, edges = nodes + [facet] * len(along), edges + along
    return nodes, edges


def _solve(
    body: Body, apply: Callable[[Floats], Floats], diagonal: Floats, loads: Floats, fewest: int
) -> Floats:
    """Conjugate gradients until the energy has settled, which goes alike on any partition."""

    def dot(a: Floats, b: Floats) -> Floats:
        return body.total(np.einsum("nm,nm->m", a, b)) + 1e-300

    solution, residual = np.zeros_like(loads), loads.copy()
    direction = residual / diagonal[:, None]
    size, energies = dot(residual, direction), [np.zeros(loads.shape[1])]
    for done in range(1, _MOST_ITERATIONS):
        product = apply(direction)
        step = size / dot(direction, product)
        solution += step * direction
        residual -= step * product
        energies.append(energies[-1] + step * size)
        if done >= fewest and np.all(energies[done // 2] > _SETTLED * energies[-1]):
            break
        scaled = residual / diagonal[:, None]
        before, size = size, dot(residual, scaled)
        direction = scaled + size / before * direction
    return solution


def _fewest_iterations(solid: Solid) -> int:
    """The energy rests for a while before it finds the bending of slender cells."""
    if solid.reference.is_simplex:
        return 16
    corners = solid.points[solid.cells[:, [0, 1, 2, 4]]]
    sides = np.sort(np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2))
    return min(150, int(4 * max(2, np.quantile(sides[:, 1] / sides[:, 0], 0.75) - 1)))


def _unknowns_of_cells(space: fem.FunctionSpace) -> Integers:
    """One axis after the other."""
    size = space.dofmap.bs
    return np.hstack([size * space.dofmap.list + axis for axis in range(size)])


def _own_stiffness(
    body: Body, space: fem.FunctionSpace
) -> tuple[Callable[[Floats], Floats], Floats]:
    """Among the enriching functions: its product with columns, and its diagonal."""
    stated, dx = space, body.dx
    if not body.workpiece.solid.reference.is_simplex:
        # DOLFINx 0.11 turns the columns of a blocked element's rotated faces the wrong way.
        mixed = basix.ufl.mixed_element(space.ufl_element().sub_elements)
        stated, dx = fem.functionspace(body.mesh, mixed), dx(degree=6)
    form = _stiffness(body, ufl.TrialFunction(stated), ufl.TestFunction(stated), dx)
    matrix, index_map = (
        BlockMatrix(assemblable(body.comm, form, REGROUPING)),
        space.dofmap.index_map,
    )
    there = np.empty(3 * (index_map.size_local + index_map.num_ghosts), dtype=np.int64)
    there[_unknowns_of_cells(space)] = _unknowns_of_cells(stated)
    there = there[: 3 * index_map.size_local]
    back = np.argsort(there)
    return lambda fields: matrix.multiply(fields[back])[there], matrix.diagonal()[there]


def _stiffness(body: Body, u: Any, v: Any, dx: ufl.Measure) -> ufl.Form:
    return body.workpiece.forms.elasticity(u, v, body.stress, dx) + body.support(u, v)


def _released(body: Body, space: fem.FunctionSpace, held: Integers, modes: Modes) -> Floats:
    """For each of this rank's functions and each mode, the share by which the frequency would fall."""
    workpiece, test = body.workpiece, ufl.TestFunction(space)
    forms, dx, solid = workpiece.forms, body.dx, workpiece.solid
    is_free = ~np.isin(np.arange(3 * space.dofmap.index_map.size_local), held)[:, None]

    mode, square = fem.Function(body.space), body.constant(0.0)
    inertia = forms.mass(mode, test, square * body.constant(workpiece.material.density), dx)
    residual = assemblable(body.comm, _stiffness(body, mode, test, dx) - inertia)
    loads = np.empty((len(is_free), len(modes.omega)))
    for index, (omega, shape) in enumerate(zip(modes.omega, modes.shapes.T, strict=True)):
        mode.x.array[: len(shape)], square.value = shape, omega**2
        mode.x.scatter_forward()
        loads[:, index] = summed_vector(residual)[: len(is_free)]
    loads *= is_free

    own, diagonal = _own_stiffness(body, space)
    # A thin wall gains little unless its quadratic part may relax too. Multigrid is too slow for that.
    if relaxes := body.coarsening is None:
        form = _stiffness(body, ufl.TrialFunction(body.space), test, dx)
        coupling = BlockMatrix(assemblable(body.comm, form, REGROUPING))

    def apply(fields: Floats) -> Floats:
        forces = own(fields)
        if relaxes:
            pull = coupling.multiply(fields, transposed=True) * body.is_free[:, None]
            forces -= coupling.multiply(body.solver.solve_columns(pull))
        return forces * is_free

    energies = loads * _solve(body, apply, diagonal, loads, _fewest_iterations(solid))
    return energies * (_SAFETY if relaxes else 2 * _SAFETY) / (2 * modes.omega**2)


def _rounding(body: Body, modes: Modes) -> Floats:
    """In a foil, the energy of bending is what is left of far larger terms."""
    terms = body.total(body.stiffness.getDiagonal().array @ modes.shapes**2)
    return np.finfo(float).eps * terms / (2 * modes.omega**2)


def estimate_errors(body: Body, modes: Modes) -> ErrorEstimate:
    """Of elastic modes of a body of degree 2, from which nothing is removed. Collective."""
    solid, reference = body.workpiece.solid, body.workpiece.solid.reference
    space = fem.functionspace(body.mesh, _enrichment(solid.cell_name))
    dofs, (supports, directions) = _unknowns_of_cells(space), _supports(reference)

    # A function is held if all nodes of its edge or face are.
    is_held = np.isin(solid.cells[body.cells], body.workpiece.clamped_nodes)
    held = np.column_stack([is_held[:, nodes].all(axis=1) for nodes in 3 * supports])
    released = _released(body, space, dofs[held], modes)

    # An edge is known by its middle node. It also takes a share of each of its faces.
    indicators = np.zeros((len(solid.points), len(modes.omega)))
    numbers, first = np.unique(dofs, return_index=True)
    cell, local = np.divmod(first[numbers < len(released)], dofs.shape[1])
    for index, own in enumerate(3 * directions):
        where = solid.cells[body.cells[cell[local == index]]][:, own]
        np.add.at(indicators, where, released[local == index, None] / len(own))
    indicators = body.total(indicators)
    between = [nodes for nodes in reference.parents if len(nodes) == 2]
    middles = solid.cells[:, reference.vertex_count :][:, : len(between)]
    nodes, first = np.unique(middles, return_index=True)
    ends = solid.cells[:, between].reshape(-1, 2)[first]
    errors = indicators.sum(axis=0) + _rounding(body, modes)
    return ErrorEstimate(errors, solid.points[ends], indicators[nodes])
