"""The backward Euler step of Proposition 3.2.3."""

import math

import numpy as np
import ufl
from dolfinx.fem import petsc
from petsc4py import PETSc

from rollcut.dg.operators._conservation import ConservationOperator
from rollcut.dg.operators._physics import Pace
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import dolfinx_form
from rollcut.dg.time._newton import Newton
from rollcut.dg.time._stable_step import SAFETY, Stepping
from rollcut.dg.time._tableau import RungeKutta
from rollcut.support._types import Floats


class Implicit(RungeKutta):
    """A `Scheme`. A step that Newton's method cannot solve leaves NaN, so that it is halved."""

    def __init__(
        self, ale: Ale, operator: ConservationOperator, stepping: Stepping, state: Floats
    ) -> None:
        super().__init__(stepping.tableau, ale, state, self._solve_stage)
        # Any step is stable. The default one is for accuracy.
        is_given = stepping.step is not None or stepping.cfl is not None
        self._courant = math.inf if is_given else 0.5 / (2 * ale.space.degree + 1) / SAFETY
        self._ale, self._rate, domain = ale, state.copy(), ale.domain
        self._weight, functions = domain.constant(0.0), ale.space.functions
        mass = ufl.inner(ufl.TrialFunction(functions), ufl.TestFunction(functions))
        self._mass = dolfinx_form(domain, mass * domain.measures(2 * ale.space.degree + 1)[0])
        self._jacobian = dolfinx_form(
            domain, -self._weight * ufl.derivative(operator.form, ale.function), operator.boundaries
        )
        self._newton = Newton(self._jacobian, ale.numbering()[1])

    def limits(self, pace: Pace) -> tuple[float, float]:
        return self._courant / pace.throughput if pace.throughput else math.inf, pace.throughput

    def _solve_stage(self, time: float, weight: float, known: Floats) -> Floats:
        ale, rate = self._ale, self._rate
        ale.rate(time, known, rate)
        guess, volumes = ale.coefficients.flatten(), ale.split(known + weight * rate)[1]

        def state_of(unknown: Floats) -> Floats:
            return ale.state_of(unknown.reshape(ale.space.shape), volumes)

        def misfit(unknown: Floats) -> Floats:
            ale.rate(time, trial := state_of(unknown), rate)
            return (ale.split(trial - known - weight * rate)[0] / volumes[:, None]).ravel()

        def linearise(unknown: Floats, matrix: PETSc.Mat) -> None:
            ale.load(time, state_of(unknown))
            times = ale.geometry_times(time)
            self._weight.value = weight / len(times)
            for when in times:
                ale.place(when)
                petsc.assemble_matrix(matrix, self._jacobian)
            ale.place(time)
            petsc.assemble_matrix(matrix, self._mass)
            matrix.assemble()
            scales = matrix.createVecLeft()
            scales.array[:] = np.repeat(1 / volumes, ale.rows.shape[1])
            matrix.diagonalScale(scales)

        return state_of(self._newton.solve(guess, misfit, linearise))
