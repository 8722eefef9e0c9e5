"""The workpiece in finite elements: its space and matrices, spread over the ranks."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from mpi4py import MPI
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

import rollcut_forms
from rollcut.mesh._distribute import distribute
from rollcut.mesh._nodal import nodes_of
from rollcut.milling.part._cost import Cost, chosen_cost, suits_one_rank
from rollcut.milling.part._removal import Removal
from rollcut.milling.part._workpiece import Workpiece
from rollcut.milling.part.solvers._linear_solver import LinearSolver, Solver, multiplier, multiply
from rollcut.milling.part.solvers._multigrid import Coarsening, MultigridSolver
from rollcut.milling.part.solvers._substructure_solver import SubstructureSolver
from rollcut.support._compiling import REGROUPING, assemblable, compiled
from rollcut.support._types import Floats, Integers

# With far less mass than stiffness, the void's own modes lie well above the part's.
_VOID_MASS = 0.01


def summed_vector(form: fem.Form) -> Floats:
    """A compiled linear form, with the ghosts' shares added to their owners. Collective."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array


class Body:
    """Mass, stiffness and viscous matrices, with clamped rows empty but for the stiffness diagonal.

    Vectors are arrays of this rank's own unknowns, three to a node. Methods are collective.
    """

    def __init__(self, workpiece: Workpiece, comm: MPI.Comm) -> None:
        self.workpiece, self.comm = workpiece, comm
        self.mesh = distribute(workpiece.solid, workpiece.degree, comm)
        self.space = fem.functionspace(self.mesh, ("Lagrange", workpiece.degree, (3,)))
        self.cells: Integers = np.asarray(self.mesh.topology.original_cell_index)

        self.nodes, nodes = self._nodes_of(self.space, workpiece.degree)
        self._row_of_node = np.full(workpiece.node_count, -1)
        self._row_of_node[self.nodes] = np.arange(len(self.nodes))

        is_clamped = np.isin(nodes, workpiece.clamped_nodes)
        clamped = np.flatnonzero(is_clamped).astype(np.int32)
        self.clamp = fem.dirichletbc(np.zeros(3), clamped, self.space)
        self.is_free = np.repeat(~is_clamped[: len(self.nodes)], 3)

        self._forms = self._state_forms()
        self.matrices = {name: self._assemble(name) for name in self._forms}
        self.mass, self.stiffness = self.matrices["mass"], self.matrices["stiffness"]
        self.viscous: PETSc.Mat | None = self.matrices.get("viscous")
        self.revision = 0  # counts the changes of the matrices
        self._solver: Solver | None = None
        self._changed_cells: list[int] = []  # the solid's, since the solver was set up

    def _nodes_of(self, space: fem.FunctionSpace, degree: int) -> tuple[Integers, Integers]:
        """The solid's numbers of the nodes that this rank owns, and of those with its ghosts."""
        nodes = nodes_of(space, self.workpiece.solid.cell_nodes(degree)[self.cells])
        return nodes[: space.dofmap.index_map.size_local], nodes

    @cached_property
    def _cost(self) -> Cost:
        return chosen_cost(self.workpiece, self.comm)

    @cached_property
    def coarsening(self) -> Coarsening | None:
        """`None` if the matrices are to be factorised."""
        workpiece, points = self.workpiece, self.workpiece.solid.points
        factorised = self._cost.factorised
        if factorised == workpiece.degree:
            return None
        if workpiece.degree == 1:
            return Coarsening(None, points[self.nodes], False)
        linear = fem.functionspace(self.mesh, ("Lagrange", 1, (3,)))
        corners = self._nodes_of(linear, 1)[0]
        interpolation = fem.petsc.interpolation_matrix(linear, self.space)
        interpolation.assemble()
        columns, rows = interpolation.createVecs()
        columns.array[:] = np.repeat(~np.isin(corners, workpiece.clamped_nodes), 3)
        rows.array[:] = self.is_free
        interpolation.diagonalScale(rows, columns)
        return Coarsening(interpolation, points[corners], factorised > 0)

    def solver_for(self, matrix: PETSc.Mat) -> LinearSolver:
        coarsening = self.coarsening
        return LinearSolver(matrix) if coarsening is None else MultigridSolver(matrix, coarsening)

    def _static_solver(self, matrix: PETSc.Mat) -> Solver:
        is_set_by_user = any(name.startswith("rollcut_") for name in PETSc.Options().getAll())
        if (
            self.coarsening is not None
            or is_set_by_user
            or not PETSc.Sys.hasExternalPackage("metis")
            or not suits_one_rank(self._cost, self.comm)
        ):
            return self.solver_for(matrix)
        return SubstructureSolver(matrix, self.workpiece, self.nodes, self.comm)

    @cached_property
    def inertia(self) -> Callable[[Floats], Floats]:
        """The product of the mass matrix, as it is now, with columns."""
        return multiplier(self.mass)

    @cached_property
    def removal(self) -> Removal:
        return Removal(self.workpiece, self.mesh)

    def constant(self, value: float) -> fem.Constant:
        return fem.Constant(self.mesh, float(value))

    @cached_property
    def _lame(self) -> tuple[fem.Constant, fem.Constant]:
        material = self.workpiece.material
        return self.constant(material.lame_lambda), self.constant(material.shear_modulus)

    def stress(self, strain: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        return self.workpiece.forms.stress(strain, *self._lame)

    @property
    def dx(self) -> ufl.Measure:
        return ufl.dx(self.mesh, degree=2 * self.workpiece.degree)

    def _state_forms(self) -> dict[str, Callable[[ufl.Measure], ufl.Form]]:
        forms, damping = self.workpiece.forms, self.workpiece.damping
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        density = self.constant(self.workpiece.material.density)
        delta = self.constant(damping.viscosity)
        stated = {
            "mass": lambda dx: forms.mass(u, v, density, dx),
            "stiffness": lambda dx: forms.elasticity(u, v, self.stress, dx),
        }
        if damping.viscosity:
            stated["viscous"] = lambda dx: forms.viscosity(u, v, delta, dx)
        return stated

    def _assemble(self, name: str) -> PETSc.Mat:
        form = self._forms[name](self.dx)
        if name == "stiffness":
            form += self.support(ufl.TrialFunction(self.space), ufl.TestFunction(self.space))
        form = assemblable(self.comm, form, REGROUPING)
        matrix = fem.petsc.create_matrix(form)
        # Two thirds of the mass matrix are zeros, between different axes.
        matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, name == "mass")
        self._add(matrix, name, form)
        return matrix

    def _add(self, matrix: PETSc.Mat, name: str, form: fem.Form) -> None:
        fem.petsc.assemble_matrix(matrix, form, [self.clamp], diag=float(name == "stiffness"))
        matrix.assemble()

    def support(self, u: ufl.core.expr.Expr, v: ufl.core.expr.Expr) -> ufl.Form | int:
        """The form of the elastic fixtures, or 0 without any."""
        solid = self.workpiece.solid
        local_cell = np.full(len(solid.cells), -1, dtype=np.int32)
        local_cell[self.cells] = np.arange(len(self.cells))
        moduli: list[fem.Constant] = []
        domains = []
        for fixture in self.workpiece.fixtures:
            if fixture.modulus is not None:
                cell, side = solid.boundary_sides[solid.facets_within(fixture.nodes)].T
                sides = np.column_stack([local_cell[cell], side])[local_cell[cell] >= 0]
                domains.append((len(moduli), sides.astype(np.int32).ravel()))
                moduli.append(self.constant(fixture.modulus))
        ds = ufl.ds(self.mesh, subdomain_data=domains, degree=2 * self.workpiece.degree)
        support = self.workpiece.forms.elastic_support
        return sum(support(u, v, modulus, ds(tag)) for tag, modulus in enumerate(moduli))

    def remove(self, regions: Sequence[Floats]) -> None:
        """Make these disjoint convex regions, and only these, void."""
        self._reweigh(self.removal.change_to(regions))

    def keep(self, moments: Mapping[int, Floats]) -> None:
        """Leave of these cells of the solid only the material with these Legendre moments."""
        self._reweigh(self.removal.change_to_moments(moments))

    def _reweigh(self, has_changed: bool) -> None:
        if not self.comm.allreduce(has_changed, MPI.LOR):
            return
        self.revision += 1
        vars(self).pop("inertia", None)
        # A whole cell is taken out by the rule that put it in, so that nothing is left of it.
        for is_whole, degree in ((True, 2), (False, 4)):
            cells, change = self.removal.change(is_whole)
            if not (changed := self.comm.allreduce(self.cells[cells].tolist())):
                continue
            self._changed_cells += changed
            dx = ufl.dx(
                self.mesh, subdomain_data=[(0, cells)], degree=degree * self.workpiece.degree
            )
            for name, stated in self._forms.items():
                left = self.workpiece.void_stiffness * (_VOID_MASS if name == "mass" else 1)
                form = rollcut_forms.weighted(stated(dx(0)), self.constant(left - 1) * change)
                self._add(self.matrices[name], name, assemblable(self.comm, form, REGROUPING))

    @property
    def solver(self) -> Solver:
        """For K + `shift` M, made on first use."""
        if self._solver is None:
            matrix = self.stiffness
            if self.shift:
                matrix = self.matrices["shifted"] = matrix.copy()
                matrix.axpy(self.shift, self.mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            self._solver = self._static_solver(matrix)
        elif self._changed_cells:
            cells = self.workpiece.solid.cell_nodes(self.workpiece.degree)
            self._solver.refresh(cells[self._changed_cells].ravel())
        self._changed_cells = []
        return self._solver

    @property
    def shift(self) -> float:
        """0, or for a free part enough to make the stiffness regular."""
        workpiece, material = self.workpiece, self.workpiece.material
        scale = material.youngs_modulus / material.density / workpiece.solid.diagonal**2
        return 0.0 if workpiece.fixtures else 1e-4 * scale

    def release_solver(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
            self._solver = None

    def own(self, nodes: Integers) -> tuple[Integers, Integers]:
        """The places in `nodes` of those that this rank owns, and their rows. Not collective."""
        places = np.flatnonzero(self._row_of_node[nodes] >= 0)
        return places, self._row_of_node[nodes[places]]

    def total(self, values: Floats) -> Floats:
        """The sum of an array over the ranks."""
        values = np.ascontiguousarray(values)
        self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def gather(self, vectors: Floats, nodes: Integers | None = None) -> Floats:
        """Values at the solid's nodes, on every rank, indexed [node, axis, ...]."""
        if nodes is None:
            nodes = np.arange(self.workpiece.node_count)
        places, rows = self.own(nodes)
        values = np.zeros((len(nodes), 3, *vectors.shape[1:]))
        values[places] = vectors[3 * rows[:, None] + np.arange(3)]
        return self.total(values)

    def scatter(self, values: Floats) -> Floats:
        """Undoes `gather`. Not collective."""
        return values[self.nodes].reshape(len(self.is_free), *values.shape[2:])

    def modal_viscosity(self, shapes: Floats) -> Floats:
        """The viscous matrix in the coordinates of these shapes."""
        if self.viscous is None:
            return np.zeros((shapes.shape[1], shapes.shape[1]))
        return self.total(shapes.T @ multiply(self.viscous, shapes))

    def participation(self, shapes: Floats) -> Floats:
        """Of each shape in a translation along each axis."""
        return self.total(self.inertia(shapes).T @ np.tile(np.eye(3), (len(self.nodes), 1)))

    def function(self, vector: Floats) -> fem.Function:
        field = fem.Function(self.space)
        field.x.array[: len(vector)] = vector
        field.x.scatter_forward()
        return field

    def load(self, form: fem.Form) -> Floats:
        """Assemble a compiled linear form."""
        return summed_vector(form)[: len(self.is_free)] * self.is_free

    def nodal_stress(self, displacement: Floats) -> Floats:
        """The stress at each node, averaged over the material in the cells around it."""
        solid, degree = self.workpiece.solid, self.workpiece.degree
        nodes = solid.cell_nodes(degree)[self.cells]
        stress = self.stress(rollcut_forms.strain(self.function(displacement)))
        points = solid.reference.points[: nodes.shape[1]]
        values = compiled(
            self.comm,
            lambda options: fem.Expression(stress, points, MPI.COMM_SELF, jit_options=options),
        ).eval(self.mesh, np.arange(len(nodes), dtype=np.int32))
        kept = np.broadcast_to(self.removal.kept_share()[:, None, None], (*nodes.shape, 1))
        sums = np.zeros((self.workpiece.node_count, 10))
        np.add.at(sums, nodes, np.dstack([kept * values.reshape(*nodes.shape, 9), kept]))
        sums = self.total(sums)
        return (sums[:, :9] / np.maximum(sums[:, 9:], 1e-3)).reshape(-1, 3, 3)

    def kept_share(self) -> Floats:
        """The share of each of the solid's cells that is still material."""
        share = np.zeros(len(self.workpiece.solid.cells))
        share[self.cells] = self.removal.kept_share()
        return self.total(share)

    def destroy(self) -> None:
        self.release_solver()
        vars(self).pop("inertia", None)
        for matrix in self.matrices.values():
            matrix.destroy()
