"""The equations of an implicit stage, solved by PETSc's SNES."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from rollcut.support._types import Floats


class Newton:
    """`pattern` is a bilinear form with the Jacobian's entries. Options have the prefix `implicit_`."""

    def __init__(self, pattern: fem.Form) -> None:
        self._matrix, self._fresh = (petsc.assemble_matrix(pattern) for _ in range(2))
        self._matrix.assemble()
        self._fresh.assemble()
        self._unknown, self._residual = self._matrix.createVecs()
        comm = self._matrix.comm
        self._solver = solver = PETSc.SNES().create(comm)
        solver.setOptionsPrefix("implicit_")
        solver.setTolerances(rtol=1e-13, atol=1e-300, stol=1e-11, max_it=30)
        solver.getKSP().setType("preonly")
        solver.getKSP().getPC().setType("lu")
        solver.getKSP().getPC().setFactorSolverType("mumps" if comm.size > 1 else "petsc")
        solver.setFromOptions()

    def solve(
        self,
        guess: Floats,
        misfit: Callable[[Floats], Floats],
        linearise: Callable[[Floats, PETSc.Mat], None],
    ) -> Floats:
        """The root of `misfit`, or NaN. `linearise` adds its Jacobian to a matrix. Collective."""

        def residual(_: PETSc.SNES, unknown: PETSc.Vec, out: PETSc.Vec) -> None:
            out.array_w[:] = misfit(unknown.array_r)

        def jacobian(_: PETSc.SNES, unknown: PETSc.Vec, matrix: PETSc.Mat, __: PETSc.Mat) -> None:
            self._fresh.zeroEntries()
            linearise(unknown.array_r, self._fresh)
            self._fresh.assemble()
            if not self._fresh.equal(matrix):  # so a linear form is factorised only once
                self._fresh.copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)

        self._solver.setFunction(residual, self._residual)
        self._solver.setJacobian(jacobian, self._matrix)
        self._unknown.array[:] = guess
        self._solver.solve(None, self._unknown)
        found = self._unknown.array_r
        return found.copy() if self._solver.is_converged else np.full_like(found, np.nan)
