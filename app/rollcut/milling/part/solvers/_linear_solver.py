"""Solving with a symmetric positive definite matrix, many times over."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from rollcut.milling.part.solvers._products import sparse_product
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats, Integers

_COLUMNS_AT_ONCE = 48
NOT_FACTORISED = (
    "the workpiece's matrix could not be factorised. Either the part can move freely "
    '(check workpiece.clamp), or memory ran out (set solver.linear = "iterative").'
)


class Solver(Protocol):
    """Arrays hold this rank's rows. All methods are collective."""

    matrix: PETSc.Mat

    def refresh(self, changed: Integers | None = None) -> None:
        """Set up again after the rows of these nodes of the solid have changed, or else any."""

    def solve_columns(self, loads: Floats) -> Floats:
        """Solve for many loads at once, which costs far less than one by one."""

    def flexibility(self, rows: Integers, loads: Floats) -> Floats:
        """The work of each load on each one's deflection. They act on these rows only."""

    def destroy(self) -> None: ...


def local_matrix(comm: PETSc.Comm, columns: Floats) -> PETSc.Mat:
    """A dense matrix of which this rank holds these rows."""
    size = ((len(columns), None), (None, columns.shape[1]))
    matrix = PETSc.Mat().createDense(size, comm=comm)
    matrix.getDenseArray()[...] = columns
    matrix.assemble()
    return matrix


def by_column(
    matrix: PETSc.Mat, apply: Callable[[PETSc.Vec, PETSc.Vec], None], columns: Floats
) -> Floats:
    """Apply an operator of the matrix's layout to columns, of which this rank holds its own rows."""
    source, target = matrix.createVecs()
    results = np.empty((target.local_size, columns.shape[1]), order="F")
    for index in range(columns.shape[1]):
        source.array[:] = columns[:, index]
        apply(source, target)
        results[:, index] = target.array_r
    source.destroy()
    target.destroy()
    return results


def multiply(matrix: PETSc.Mat, columns: Floats) -> Floats:
    """Collective."""
    return by_column(matrix, matrix.mult, columns)


def multiplier(matrix: PETSc.Mat) -> Callable[[Floats], Floats]:
    """For many products with a matrix that stays as it is. On one rank, each reads it only once."""
    if matrix.comm.size > 1:
        return partial(multiply, matrix)
    return partial(sparse_product, matrix.getValuesCSR())


def use_cholesky(ksp: PETSc.KSP) -> None:
    ksp.setType("preonly")
    ksp.pc.setType("cholesky")
    ksp.pc.setFactorSolverType("mumps")


class LinearSolver:
    """A `Solver` that spreads a Cholesky factorisation over the ranks, by MUMPS.

    PETSc options with the prefix `rollcut_` reach it.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix("rollcut_")
        self.ksp.setOperators(matrix)
        self._configure()
        self.ksp.setFromOptions()
        self.refresh()

    def _configure(self) -> None:
        use_cholesky(self.ksp)

    def refresh(self, changed: Integers | None = None) -> None:
        self.ksp.setUp()
        self.ksp.pc.setUp()  # the KSP would put off a second factorisation, and so its failure
        if self.ksp.pc.getFailedReason():
            raise ComputationError(NOT_FACTORISED)

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        self.ksp.solve(load, solution)
        # A load that is not finite is that of a run which has blown up. Its monitor reports that.
        if self.ksp.is_diverged and load.norm() < 1e100:
            raise ComputationError(
                f"the linear solver stopped after {self.ksp.its} iterations without converging (PETSc's "
                f"reason {self.ksp.reason}). Check the mesh with `rollcut check`, and PETSC_OPTIONS, or "
                'set solver.linear = "direct".'
            )

    def solve_columns(self, loads: Floats) -> Floats:
        if self.ksp.getType() != "preonly":
            return by_column(self.matrix, self.solve, loads)
        solutions = np.empty(loads.shape, order="F")
        for start in range(0, loads.shape[1], _COLUMNS_AT_ONCE):
            batch = slice(start, start + _COLUMNS_AT_ONCE)
            right = local_matrix(self.matrix.comm, loads[:, batch])
            solution = right.duplicate()
            self.ksp.matSolve(right, solution)
            solutions[:, batch] = solution.getDenseArray()
            right.destroy()
            solution.destroy()
        return solutions

    def flexibility(self, rows: Integers, loads: Floats) -> Floats:
        whole = np.zeros((self.matrix.local_size[0], loads.shape[1]))
        whole[rows] = loads
        return self.matrix.comm.tompi4py().allreduce(loads.T @ self.solve_columns(whole)[rows])

    def destroy(self) -> None:
        self.ksp.destroy()
