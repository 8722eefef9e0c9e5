"""Conjugate gradients with multigrid, for a part whose factorisation would not fit.

Quadratic elements are first coarsened to linear ones, which takes a third of the time of algebraic
coarsening from the start. That level is factorised if it fits, and else left to PETSc's GAMG.
"""

from dataclasses import dataclass

from petsc4py import PETSc

from rollcut.milling.part.solvers._linear_solver import LinearSolver, by_column, use_cholesky
from rollcut.support._types import Floats, Integers

_TOLERANCE, _MOST_ITERATIONS = 1e-10, 2000


@dataclass(frozen=True, eq=False)
class Coarsening:
    """To the linear space, whose owned nodes are at `points`. `None` if the space is that one."""

    interpolation: PETSc.Mat | None
    points: Floats
    is_factorised: bool


def _tell_rigid_motions(matrix: PETSc.Mat, points: Floats) -> None:
    coordinates = matrix.createVecRight()
    coordinates.array[:] = points.ravel()
    matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(coordinates))


class MultigridSolver(LinearSolver):
    def __init__(self, matrix: PETSc.Mat, coarsening: Coarsening) -> None:
        self._coarsening, self._coarse = coarsening, None
        super().__init__(matrix)

    def _configure(self) -> None:
        ksp, coarsening = self.ksp, self._coarsening
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=_TOLERANCE, atol=0.0, max_it=_MOST_ITERATIONS)
        linear = ksp
        if coarsening.interpolation is not None:
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(2)
            ksp.pc.setMGInterpolation(1, coarsening.interpolation)
            ksp.pc.getMGSmoother(1).pc.setType("jacobi")
            linear = ksp.pc.getMGCoarseSolve()
        if coarsening.is_factorised:
            use_cholesky(linear)
        else:
            linear.pc.setType("gamg")

    def refresh(self, changed: Integers | None = None) -> None:
        interpolation, linear = self._coarsening.interpolation, self.matrix
        if interpolation is not None:
            linear = self.matrix.ptap(interpolation)
            linear.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            diagonal = linear.getDiagonal()
            diagonal.array[diagonal.array == 0] = 1.0  # at clamped nodes
            linear.setDiagonal(diagonal)
            linear.setOption(PETSc.Mat.Option.SPD, True)
            self.ksp.pc.getMGCoarseSolve().setOperators(linear)
            self._drop_coarse()
            self._coarse = linear
        _tell_rigid_motions(linear, self._coarsening.points)
        super().refresh()

    def precondition(self, residuals: Floats) -> Floats:
        """One cycle for each column."""
        return by_column(self.matrix, self.ksp.pc.apply, residuals)

    def _drop_coarse(self) -> None:
        if self._coarse is not None:
            self._coarse.destroy()

    def destroy(self) -> None:
        super().destroy()
        self._drop_coarse()
