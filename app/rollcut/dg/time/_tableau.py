"""Explicit Runge-Kutta schemes as data, and the one loop that runs them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numba
import numpy as np
from numpy.polynomial import Polynomial

from rollcut.support._types import Floats


@dataclass(frozen=True, eq=False)
class Tableau:
    """u_{i+1} = Σ_j (alpha[i, j] u_j + δt beta[i, j] L(u_j)), from u_0 to the new solution.

    This is the form of Shu and Osher, in which a limiter can act on each stage.
    """

    order: int
    alpha: Floats
    beta: Floats

    @classmethod
    def of(
        cls, order: int, beta: Sequence[Sequence[float]], alpha: Sequence[Sequence[float]] = ()
    ) -> "Tableau":
        """Without `alpha`, `beta` holds the rows of Butcher's a after the first, and then b."""

        def square(rows: Sequence[Sequence[float]]) -> Floats:
            return np.array([[*row, *[0.0] * (len(beta) - len(row))] for row in rows], dtype=float)

        return cls(order, square(alpha or [[1.0]] * len(beta)), square(beta))

    @cached_property
    def _growth(self) -> list[Polynomial]:
        stages = [Polynomial([1.0])]
        for alpha, beta in zip(self.alpha, self.beta, strict=True):
            stages.append(
                sum(
                    (
                        Polynomial([a, b]) * stage
                        for a, b, stage in zip(alpha, beta, stages, strict=False)
                    ),
                    Polynomial([0.0]),
                )
            )
        return stages

    @property
    def amplification(self) -> Polynomial:
        """What a step does to the solution of u' = λu, as a function of λδt."""
        return self._growth[-1]

    @cached_property
    def times(self) -> list[float]:
        """Of u_0 to the new solution, in steps."""
        return [float(stage.deriv()(0.0)) for stage in self._growth]

    @property
    def is_ssp(self) -> bool:
        """Whether each stage is a convex combination of Euler steps of at most δt."""
        return bool(np.all((self.beta >= 0) & (self.beta <= self.alpha + 1e-14)))


def second_order(stage_time: float) -> Tableau:
    """The family with its second stage at λ = `stage_time`."""
    return Tableau.of(2, [[stage_time], [1 - 1 / (2 * stage_time), 1 / (2 * stage_time)]])


TABLEAUX = {
    "euler": Tableau.of(1, [[1]]),
    "midpoint": second_order(1 / 2),
    "ralston": second_order(2 / 3),
    "heun": second_order(1),
    "ssprk2": Tableau.of(2, [[1], [0, 1 / 2]], [[1], [1 / 2, 1 / 2]]),
    "heun3": Tableau.of(3, [[1 / 3], [0, 2 / 3], [1 / 4, 0, 3 / 4]]),
    "ssprk3": Tableau.of(
        3, [[1], [0, 1 / 4], [0, 0, 2 / 3]], [[1], [3 / 4, 1 / 4], [1 - 2 / 3, 0, 2 / 3]]
    ),
    "rk4": Tableau.of(4, [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]]),
}


class Operator(Protocol):
    """du/dt = L(t, u), on this rank's own unknowns. Collective."""

    def rate(self, time: float, state: Floats, out: Floats) -> None: ...

    def limit(self, time: float, state: Floats) -> None:
        """Mend a stage in place."""


class RungeKutta:
    """Advances `state` in place, and allocates nothing as it goes."""

    def __init__(self, tableau: Tableau, operator: Operator, state: Floats) -> None:
        self._tableau, self._operator = tableau, operator
        self._stages, self._rates = np.zeros((2, len(tableau.beta), len(state)))
        self._rows = list(zip(self._stages, self._rates, tableau.alpha, tableau.beta, strict=True))
        self.state = self._stages[0]
        self.state[:] = state

    def step(self, time: float, size: float) -> None:
        times, count = self._tableau.times, len(self._rows)
        for index, (stage, rate, alpha, beta) in enumerate(self._rows):
            self._operator.rate(time + times[index] * size, stage, rate)
            combine(self._stages, self._rates, alpha, beta, size, index + 1)
            self._operator.limit(time + times[index + 1] * size, self._rows[(index + 1) % count][0])


@numba.njit(cache=True, fastmath={"contract"}, _nrt=False)
def combine(
    stages: Floats, rates: Floats, alpha: Floats, beta: Floats, size: float, count: int
) -> None:
    """Form stage `count`; the last replaces the first. In chunks, so that memory is passed once."""
    target = stages[count % len(stages)]
    for start in range(0, len(target), 2048):
        chunk = target[start : start + 2048]
        for j in range(count):
            stage, rate = stages[j, start : start + 2048], rates[j, start : start + 2048]
            keep, add = alpha[j], size * beta[j]
            if j == 0:
                for n in range(len(chunk)):
                    chunk[n] = keep * stage[n] + add * rate[n]
            elif keep != 0 or add != 0:
                for n in range(len(chunk)):
                    chunk[n] += keep * stage[n] + add * rate[n]
