"""The backward Euler step of Proposition 3.2.3, solved by PETSc's SNES."""

import math

import numpy as np
import ufl
from petsc4py import PETSc

from rollcut.dg.operators._conservation import ConservationOperator
from rollcut.dg.operators._physics import Pace
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import MatrixForm
from rollcut.dg.time._stable_step import SAFETY, Stepping
from rollcut.support._types import Floats


class BackwardEuler:
    """A `Scheme`. A step that Newton's method cannot solve leaves NaN, so that it is halved."""

    def __init__(
        self, ale: Ale, operator: ConservationOperator, stepping: Stepping, state: Floats
    ) -> None:
        # Any step is stable. The default one is for accuracy.
        is_given = stepping.step is not None or stepping.cfl is not None
        self._courant = math.inf if is_given else 0.5 / (2 * ale.space.degree + 1) / SAFETY
        self._ale, self.state, domain = ale, state, ale.domain
        self._trial, self._rate = state.copy(), state.copy()
        self._jacobian = MatrixForm(
            domain,
            ufl.derivative(operator.form, ale.function),
            operator.varying,
            operator.boundaries,
        )
        width, cells = ale.rows.shape[1], domain.mesh.topology.index_map(domain.dimension)
        numbers = np.append(cells.local_to_global(np.arange(len(ale.rows), dtype=np.int32)), -1)
        first, within = width * numbers[self._jacobian.sources][..., None, None], np.arange(width)
        rows, columns = np.broadcast_arrays(first[:, :1] + within[:, None], first + within)
        self._matrix = PETSc.Mat().createAIJ([(domain.owned * width, None)] * 2, comm=domain.comm)
        # PETSc ignores negative columns, which are those of the missing neighbours.
        self._matrix.setPreallocationCOO(
            *(index.ravel().astype(PETSc.IntType) for index in (rows, columns))
        )
        self._unknown, residual = self._matrix.createVecs()

        self._solver = solver = PETSc.SNES().create(domain.comm)
        solver.setOptionsPrefix("implicit_")
        solver.setFunction(self._residual, residual)
        solver.setJacobian(self._linearise, self._matrix)
        solver.setTolerances(rtol=1e-13, atol=1e-15, stol=1e-11, max_it=30)
        solver.getKSP().setType("preonly")
        solver.getKSP().getPC().setType("lu")
        solver.getKSP().getPC().setFactorSolverType("mumps" if domain.comm.size > 1 else "petsc")
        solver.setFromOptions()
        self._time = self._size = 0.0

    def limits(self, pace: Pace) -> tuple[float, float]:
        return self._courant / pace.throughput if pace.throughput else math.inf, pace.throughput

    def _load(self, unknown: PETSc.Vec) -> Floats:
        held, volumes = self._ale.split(self._trial)
        held[:] = unknown.array_r.reshape(held.shape) * volumes[:, None]
        return held

    def _residual(self, solver: PETSc.SNES, unknown: PETSc.Vec, out: PETSc.Vec) -> None:
        self._load(unknown)
        self._ale.rate(self._time, self._trial, self._rate)
        misfit, volumes = (
            self._ale.split(self._trial - self.state - self._size * self._rate)[0],
            self._ale.split(self._trial)[1],
        )
        out.array_w[:] = (misfit / volumes[:, None]).ravel()

    def _linearise(
        self, solver: PETSc.SNES, unknown: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat
    ) -> None:
        ale, blocks = self._ale, np.zeros_like(self._jacobian.blocks)
        self._load(unknown)
        ale.load(self._time, self._trial)
        times = ale.geometry_times(self._time)
        for when in times:
            ale.place(when)
            blocks -= self._size / len(times) * self._jacobian.assemble()
        blocks /= ale.split(self._trial)[1][:, None, None, None]
        blocks[:, 0] += np.eye(blocks.shape[2])
        matrix.setValuesCOO(blocks.ravel())

    def step(self, time: float, size: float) -> None:
        ale, self._time, self._size = self._ale, time + size, size
        ale.rate(self._time, self.state, self._rate)
        self._unknown.array[:] = ale.coefficients.ravel()
        ale.split(self._trial)[1][:] = ale.split(self.state + size * self._rate)[1]
        self._solver.solve(None, self._unknown)
        self._load(self._unknown)
        self.state[:] = self._trial if self._solver.is_converged else np.nan
        ale.limit(self._time, self.state)
