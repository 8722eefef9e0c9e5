"""Steps that follow the waves of a nonlinear problem, and that are taken again if they fail."""

import math
from collections.abc import Callable
from dataclasses import astuple
from functools import cache
from typing import Protocol

import numpy as np

from rollcut.dg.operators._physics import Pace, Physics
from rollcut.dg.space._ale import Ale
from rollcut.dg.time._guard import Guard
from rollcut.dg.time._integrator import Breakdown
from rollcut.dg.time._stable_step import Stepping, choose_step, ruled_step, stable_step
from rollcut.dg.time._tableau import RungeKutta
from rollcut.support._checkpoint import State
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

_MOST_HALVINGS = 10


class Scheme(Protocol):
    state: Floats

    def step(self, time: float, size: float) -> None: ...

    def limits(self, pace: Pace) -> tuple[float, float]:
        """The longest stable step, and the throughput that a CFL number refers to."""


class Explicit(RungeKutta):
    """`share` is the largest δt α|F|/|K| at which a limiter can hold its bounds.

    `caution` scales the stable step, for forms that are stiffer than their waves.
    """

    def __init__(
        self, ale: Ale, stepping: Stepping, state: Floats, share: float = math.inf
    ) -> None:
        super().__init__(stepping.tableau, ale, state)
        self._share, self.caution, space = share, 1.0, ale.space
        # A square is the product of two lines.
        dimension = space.domain.dimension if space.domain.reference.is_simplex else 1

        @cache
        def courant(octave: int) -> float:
            rate = 2.0**octave
            return rate * stable_step(
                stepping.tableau, space.degree, dimension, rate, 0.0, stepping.end
            )

        self._courant = courant

    def limits(self, pace: Pace) -> tuple[float, float]:
        if not pace.throughput:
            return 1 / pace.stiffness if pace.stiffness else math.inf, 0.0
        # The offset keeps round numbers, which ranks may round differently, off the octaves' edges.
        stable = self._courant(math.ceil(math.log2(pace.throughput) - 0.0123)) / pace.throughput
        stable = min(self.caution * stable, self._share / (pace.sharpest or 1e-300))
        return stable / (1 + stable * pace.stiffness), pace.throughput


class Adaptive:
    """An `Integrator`. `steer` gives the mesh's velocity for the next step, if it moves by itself.

    Forms that `are_own` are watched for a blow-up, and their stable step is measured if they are
    smooth enough: that is, unless a run `has_kinks`.
    """

    def __init__(
        self,
        ale: Ale,
        physics: Physics,
        scheme: Scheme,
        stepping: Stepping,
        steer: Callable[[float], Floats] | None = None,
        are_own: bool = False,
        has_kinks: bool = False,
    ) -> None:
        self._ale, self._physics, self._scheme, self._stepping = ale, physics, scheme, stepping
        self._steer = steer
        self._is_given = stepping.step is not None or stepping.cfl is not None
        self._retries = stepping.tableau.is_implicit or stepping.step is None
        self._has_warned = False
        self.coefficients, self._before = ale.coefficients, scheme.state.copy()
        self._velocity = np.zeros_like(ale.points)
        ale.limit(0.0, scheme.state)
        ale.load(0.0, scheme.state)
        if ale.motion is not None:
            ale.plan(0.0, 1e-6 * stepping.end, ale.motion(1e-6 * stepping.end))
        self._pace = physics.pace()
        if not math.isfinite(self._pace.throughput + ale.domain.total(scheme.state.sum())):
            raise CaseError(
                "equation.initial: it, or the speed of its waves, is not a finite number "
                "everywhere. A conservation law with a jump needs a limiter. In one's own UFL, a "
                "root needs a slope at 0: write sqrt(… + 1e-30)."
            )
        self._guard = Guard(ale, ale, scheme.state, stepping, has_kinks) if are_own else None
        if self._guard and not has_kinks and isinstance(scheme, Explicit) and self._pace.throughput:
            physics.begin(self._pace)
            expected = scheme.limits(self._pace)[0]
            scheme.caution = self._guard.stable_step(expected) / expected
        self._size()

    def _size(self) -> float:
        stepping, (stable, throughput) = self._stepping, self._scheme.limits(self._pace)
        size = choose_step(
            stepping,
            math.inf if self._has_warned else stable,
            throughput,
            1.0,
            self._pace.stiffness,
        )
        self._has_warned |= size > 1.01 * stable
        return (
            size if stepping.step is None else stepping.end / math.ceil(stepping.end / size - 1e-9)
        )

    def advance(self, time: float) -> float:
        ale, state, end = self._ale, self._scheme.state, self._stepping.end
        if self._guard is not None:
            self._guard.check(time, self.coefficients)
        if self._steer is not None:
            ale.settle(ale.points)
            self._velocity = self._steer(time)
            ale.plan(time, 1.0, ale.points + self._velocity)
            self._pace = self._physics.pace()
        try:
            size = self._size()
        except CaseError:
            if self._pace.stiffness > 10 * self._pace.throughput:
                raise Breakdown(
                    "the source has become too stiff for any step. Either the solution blows up, or "
                    "the source has no slope there, like sqrt(u) at 0: then round it off."
                ) from None
            raise Breakdown(
                "the waves have become too fast for any step: the solution blows up."
            ) from None
        self._before[:] = state
        for _ in range(1 + _MOST_HALVINGS * self._retries):
            arrival = end if time + size * (1 + 1e-6) >= end else time + size
            cause = self._attempt(time, arrival - time)
            if cause is None:
                ale.arrive()
                return arrival
            state[:], size = self._before, (arrival - time) / 2
            ale.settle(ale.points)
            ale.load(time, state)
        raise Breakdown(cause)

    def _attempt(self, time: float, size: float) -> str | None:
        """Returns what went wrong."""
        ale, scheme = self._ale, self._scheme
        if ale.moves:
            target = ale.motion(time + size) if ale.motion else ale.points + size * self._velocity
            if fold := ale.fold(target, time + size):
                return f"the mesh's motion {fold}"
            ale.plan(time, size, target)
        self._physics.begin(self._pace)
        scheme.step(time, size)
        ale.place(time + size)
        ale.load(time + size, scheme.state)
        pace = self._physics.pace()
        if not math.isfinite(pace.throughput + ale.domain.total(scheme.state.sum())):
            return "the solution is no longer finite. Shorten the step, or add a limiter."
        stable, throughput = scheme.limits(pace)
        ruled = ruled_step(self._stepping, throughput, 1.0) or math.inf
        if size > (2 * ruled if self._is_given else 1.01 * stable):
            return "the waves speed up faster than any step can follow. A shock needs a limiter."
        if (cause := self._physics.complaint()) is None:
            self._pace = pace
        return cause

    def save(self) -> State:
        own = {"pace": astuple(self._pace), "memory": self._physics.memory}
        return self._ale.save(self._scheme.state) | own

    def restore(self, saved: State) -> None:
        self._ale.restore(saved, self._scheme.state)
        self._pace, self._physics.memory[:] = Pace(*saved["pace"].tolist()), saved["memory"]
