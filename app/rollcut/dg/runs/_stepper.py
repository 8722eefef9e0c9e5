"""Stepping a user's own form from the user's own loop."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem

from rollcut.dg.operators._own_form import FormOperator, with_shared_tags
from rollcut.dg.time._spectrum import GrowthWatch, Linearisation, decaying
from rollcut.dg.time._stable_step import SAFETY, growth, longest_step
from rollcut.dg.time._tableau import BACKWARD_EULER, TABLEAUX, RungeKutta, StageSolver, Tableau
from rollcut.support._compiling import assemblable
from rollcut.support._errors import (
    CaseError,
    ComputationError,
    collecting_warnings,
    suggest,
    warn,
)
from rollcut.support._types import Complexes, Floats

_NAMED = TABLEAUX | {"backward-euler": BACKWARD_EULER}
_CHECK_EVERY = 16
"""After so many steps, it looks whether the form has become stiffer."""


def _stage_solver(operator: FormOperator) -> StageSolver:
    from dolfinx.fem import petsc
    from petsc4py import PETSc

    from rollcut.dg.time._newton import Newton

    space = operator.u.function_space
    trial, scale = ufl.TrialFunction(space), fem.Constant(space.mesh, 0.0)
    mass = ufl.inner(trial, ufl.TestFunction(space)) * operator.mass.dx
    change = ufl.derivative(operator.form, operator.u, trial)
    jacobian = assemblable(operator.comm, with_shared_tags(mass - scale * change))
    newton = Newton(jacobian, operator.components)

    def solve(time: float, weight: float, known: Floats) -> Floats:
        def misfit(state: Floats) -> Floats:
            return operator.mass.multiply(state - known) - weight * operator.residual(time, state)

        def linearise(state: Floats, matrix: PETSc.Mat) -> None:
            operator.prepare(time, state)
            petsc.assemble_matrix(matrix, jacobian)

        scale.value = weight
        return newton.solve(operator.values.copy(), misfit, linearise)

    return solve


class Stepper:
    """Runge-Kutta steps of d/dt (u, v) = form, on a mesh at rest. All its methods are collective.

    Args:
        form: in u and a test function, linear in u or not. A trial function stands for u. It may
            hold any Functions and Constants, and they may change between steps.
        u: of a discontinuous space. It holds the solution, ghosts included.
        tableau: a `Tableau`, or one of "euler", "midpoint", "ralston", "heun", "ssprk2", "heun3",
            "ssprk3", "rk4" and "backward-euler".
        time: the Constant that stands for the time in the form. The steps start from its value.
        limiter: changes u in place, after each explicit stage and at the end of a step.
        before_stage: called with the time before each evaluation of the form, with u set. Use it to
            update Functions that depend on either.
    """

    def __init__(
        self,
        form: ufl.Form,
        u: fem.Function,
        tableau: Tableau | str = "ssprk3",
        *,
        time: fem.Constant | None = None,
        limiter: Callable[[fem.Function], object] | None = None,
        before_stage: Callable[[float], object] | None = None,
    ) -> None:
        if not isinstance(tableau, Tableau):
            if (name := str(tableau).lower()) not in _NAMED:
                raise CaseError(f"tableau: there is no '{tableau}'. {suggest(name, _NAMED)}")
            tableau = _NAMED[name]
        if time is not None and not (isinstance(time, fem.Constant) and time.value.shape == ()):
            raise CaseError("time: must be a dolfinx.fem.Constant that holds one number.")
        self._tableau, self._clock, self._elapsed, self._steps = tableau, time, 0.0, 0
        self._warnings: list[str] = []
        self._sharpness = 0.0
        with self._noting_warnings():
            self._operator = operator = FormOperator(form, u, time, limiter, before_stage)
        solve = _stage_solver(operator) if tableau.is_implicit else None
        self._scheme = RungeKutta(tableau, operator, operator.values, solve)
        self._watch = GrowthWatch(tableau, self._estimate, limiter is not None, warn)
        self._spectrum, self._judged, self._has_warned = np.zeros(1, dtype=complex), 0.0, False

    @property
    def time(self) -> float:
        """That u has reached."""
        return self._elapsed if self._clock is None else float(self._clock.value)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the steps so far. They are also logged."""
        return tuple(self._warnings)

    @contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        with collecting_warnings() as found:
            yield
        for message in found:
            if message not in self._warnings:
                self._warnings.append(message)
                warn(message)

    def _measure[T](self, what: Callable[[Linearisation], T]) -> T:
        operator, time, state = self._operator, self.time, self._operator.values.copy()

        def rate(values: Floats) -> Floats:
            operator.rate(time, values, out := np.empty_like(values))
            return out

        try:
            return what(
                Linearisation(rate, state, operator.numbers, operator.components, operator.comm)
            )
        finally:
            operator.prepare(time, state)

    def _estimate(self) -> Complexes:
        self._spectrum, self._sharpness = self._measure(
            lambda own: (own.spectrum(), own.sharpness())
        )
        self._judged = 0.0
        return self._spectrum

    def stable_step(self, duration: float | None = None) -> float:
        """A safe step: 0.8 of the limit that the form has at the present u and time.

        It takes about 60 evaluations of the form. It is infinite if every step is stable, and says
        nothing of accuracy. Some schemes, such as Euler's, let long waves grow at any step: this one
        keeps that to a factor of 1.5 within `duration`, or within 10,000 steps.
        """
        if duration is not None and not duration > 0:
            raise CaseError("duration: must be above 0.")
        with np.errstate(all="ignore"):
            spectrum = self._estimate()
        if not np.isfinite(spectrum).all():
            raise ComputationError(
                "no stable step can be estimated: the form is not finite at or beside the present u."
            )
        return SAFETY * longest_step(self._tableau, decaying(spectrum), duration)

    def _judge(self, size: float) -> None:
        """Noise may take longer to grow than the run does, and spoil it all the same."""
        if self._has_warned:
            return
        is_due = (
            self._steps % _CHECK_EVERY == _CHECK_EVERY - 1
            and self._measure(Linearisation.sharpness) > 1.05 * self._sharpness
        )
        if is_due or not (self._steps or self._spectrum.any()):
            self._estimate()
        if size > self._judged:
            self._judged, spectrum = size, decaying(self._spectrum)
            if growth(self._tableau, spectrum, size / 1.05) > 0.01:
                self._has_warned = True
                warn(
                    f"the step {size:.3g} is unstable at t = {self.time:.4g}: the limit is about "
                    f"{longest_step(self._tableau, spectrum, None):.3g}."
                )

    def step(self, dt: float) -> None:
        """Advance u and the time. A step that is unstable draws a warning.

        Raises:
            ComputationError: the solution blows up, or Newton's method fails. After this or any
                other error, u and the time are as they were, so a shorter step can be tried.
        """
        operator, start, state = self._operator, self.time, self._scheme.state
        dt = float(dt)  # it may be a Constant
        if len(set(operator.comm.allgather(dt))) > 1 or not 0 < dt < math.inf:
            raise CaseError(
                f"dt: must be a number above 0, and the same on every rank. It is {dt}."
            )
        if operator.has_moved():
            raise CaseError("the mesh has moved since this Stepper was made. Make a new one.")
        before, failure = operator.values.copy(), None
        try:
            with self._noting_warnings(), np.errstate(all="ignore"):
                self._judge(dt)
                state[:] = before
                self._scheme.step(start, dt)
                operator.load(start + dt, state)
                self._elapsed = start + dt
                failure = self._failure(dt)
            if failure is not None:
                raise ComputationError(f"at t = {start:.6g} {failure}")
        except BaseException:
            operator.load(start, before)
            self._elapsed = start
            raise
        self._steps += 1

    def _failure(self, size: float) -> str | None:
        own = np.abs(self._operator.values).max(initial=0)
        largest = float(np.max(self._operator.comm.allgather(own)))
        if math.isfinite(largest):
            return self._watch.complaint(largest, size)
        if self._tableau.is_implicit:
            return "Newton's method does not converge, or the form is not finite. Shorten the step."
        return "the solution is no longer finite. Shorten the step, or add a limiter."
