"""The equations of an implicit stage, solved by PETSc's SNES."""

from collections.abc import Callable

import numpy as np
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from rollcut.support._types import Floats, Integers

_MOST_ITERATIONS = 30


class Newton:
    """`pattern` is a bilinear form with the Jacobian's entries. Options have the prefix `implicit_`.

    `components` tells which of the solution's each unknown is. Collective.
    """

    def __init__(self, pattern: fem.Form, components: Integers) -> None:
        self._matrix, self._fresh = (petsc.assemble_matrix(pattern) for _ in range(2))
        self._matrix.assemble()
        self._fresh.assemble()
        self._unknown, self._residual = self._matrix.createVecs()
        comm = self._matrix.comm
        self._comm, self._components = comm.tompi4py(), components
        self._count = 1 + max(self._comm.allgather(components.max(initial=0)))
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], len(components))
        self._solver = solver = PETSc.SNES().create(comm)
        solver.setOptionsPrefix("implicit_")
        solver.setTolerances(rtol=1e-13, atol=1e-300, stol=1e-11, max_it=_MOST_ITERATIONS)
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
        try:
            self._solver.solve(None, self._unknown)
        except PETSc.Error as error:
            raise error.__cause__ or error from None  # the caller's own, from within the form
        is_found = self._solver.is_converged and (self._count == 1 or self._polish())
        return self._unknown.array_r.copy() if is_found else np.full_like(guess, np.nan)

    def _norms(self, vector: PETSc.Vec) -> Floats:
        own = np.bincount(self._components, vector.array_r**2, self._count)
        return np.sqrt(self._comm.allreduce(own.astype(float)))

    def _polish(self) -> bool:
        """SNES judges the whole vector, in which a small component's misfit is lost."""
        unknown, misfit, matrix = self._unknown, self._residual, self._matrix
        change, terms, before = unknown.duplicate(), unknown.duplicate(), np.full(1, np.inf)
        for _ in range(2 * _MOST_ITERATIONS):
            self._solver.computeFunction(unknown, misfit)
            change.array[:] = self._signs * unknown.array_r
            # The size of the terms, which do not cancel with these signs.
            matrix.mult(change, terms)
            if not np.isfinite(left := self._norms(misfit)).all():
                break
            sizes = self._norms(terms)
            is_rounding = (left >= before) & (left <= 1e-13 * sizes.max())
            if np.all((left <= 1e-12 * sizes) | is_rounding):
                return True
            self._solver.computeJacobian(unknown, matrix)
            self._solver.getKSP().solve(misfit, change)
            unknown.axpy(-1.0, change)
            before = np.minimum(before, left)
        return False
