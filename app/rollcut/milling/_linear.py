"""Solving with a symmetric positive definite matrix, many times over."""

import numpy as np
from petsc4py import PETSc

from rollcut._errors import ComputationError
from rollcut._types import Floats

_COLUMNS_AT_ONCE = 48


def local_matrix(comm: PETSc.Comm, columns: Floats) -> PETSc.Mat:
    """A dense matrix of which this rank holds these rows."""
    size = ((len(columns), None), (None, columns.shape[1]))
    matrix = PETSc.Mat().createDense(size, comm=comm)
    matrix.getDenseArray()[...] = columns
    matrix.assemble()
    return matrix


def multiply(matrix: PETSc.Mat, columns: Floats) -> Floats:
    """The product with columns of which this rank holds its own rows. Collective."""
    source, target = matrix.createVecs()
    product = np.empty(columns.shape, order="F")
    for index in range(columns.shape[1]):
        source.array[:] = columns[:, index]
        matrix.mult(source, target)
        product[:, index] = target.array_r
    source.destroy()
    target.destroy()
    return product


class LinearSolver:
    """A Cholesky factorisation by MUMPS. All methods are collective.

    PETSc options with the prefix `rollcut_` reach it.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOptionsPrefix("rollcut_")
        self.ksp.setOperators(matrix)
        self.ksp.setType("preonly")
        self.ksp.pc.setType("cholesky")
        self.ksp.pc.setFactorSolverType("mumps")
        self.ksp.setFromOptions()
        self.refresh()

    def refresh(self) -> None:
        """Factorise again after the matrix has changed, keeping the ordering."""
        self.ksp.setUp()
        if self.ksp.pc.getFailedReason():
            raise ComputationError(
                "the workpiece's matrix could not be factorised. Either the part can move freely "
                "(check workpiece.clamp), or memory ran out (use a coarser mesh)."
            )

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        self.ksp.solve(load, solution)

    def solve_columns(self, loads: Floats) -> Floats:
        """Solve for many loads at once, which costs far less than one by one."""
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

    def destroy(self) -> None:
        self.ksp.destroy()
