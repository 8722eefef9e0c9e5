"""Runge-Kutta schemes as data, and the one loop that runs them."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numba
import numpy as np
from numpy.typing import ArrayLike

from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats


class Tableau:
    """Butcher's tableau of an explicit or a diagonally implicit Runge-Kutta scheme.

    Args:
        a: a square matrix with nothing above its diagonal.
        b: the weights of the stages.
        c: the times of the stages, in steps. The sums of the rows of `a` if left out.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> None:
        try:
            self.a, self.b = np.array(a, dtype=float), np.array(b, dtype=float)
            self.c = self.a.sum(axis=-1) if c is None else np.array(c, dtype=float)
            fits = self.b.ndim == 1 and self.a.shape == 2 * self.b.shape == 2 * self.c.shape
        except (TypeError, ValueError):
            fits = False
        if not fits or not np.isfinite(self.a.sum() + self.b.sum() + self.c.sum()):
            raise CaseError("Tableau: for s stages, a needs s × s numbers, and b and c s each.")
        if np.triu(self.a, 1).any():
            raise CaseError(
                "Tableau: a has entries above its diagonal. Use an explicit or a diagonally "
                "implicit scheme."
            )
        if abs(self.b.sum() - 1) > 1e-7:
            raise CaseError(
                f"Tableau: the weights b add up to {self.b.sum():.9g}, not 1, so the scheme would "
                "not converge."
            )
        if np.abs(self.c - self.a.sum(axis=1)).max() > 1e-6:
            warn("Tableau: c differs from the sums of the rows of a. Is there a misprint?")
        for part in (self.a, self.b, self.c):
            part.flags.writeable = False

    @property
    def is_implicit(self) -> bool:
        return bool(self.a.diagonal().any())

    @cached_property
    def order(self) -> int:
        """Up to 4."""
        a, b, c = self.a, self.b, self.c
        misfits = (
            [b @ c - 1 / 2],
            [b @ c**2 - 1 / 3, b @ a @ c - 1 / 6],
            [
                b @ c**3 - 1 / 4,
                b * c @ a @ c - 1 / 8,
                b @ a @ c**2 - 1 / 12,
                b @ a @ a @ c - 1 / 24,
            ],
        )
        return 1 + int(np.cumprod([np.abs(own).max() < 1e-7 for own in misfits]).sum())

    @property
    def times(self) -> list[float]:
        """Of the stages and of the new solution, in steps."""
        return [*self.c.tolist(), 1.0]

    def amplification(self, z: Complexes) -> Complexes:
        """What a step does to the solution of u' = λu, for each z = λδt."""
        stages = np.zeros((len(self.b), len(z)), dtype=complex)
        for index, row in enumerate(self.a):
            stages[index] = (1 + z * (row @ stages)) / (1 - z * row[index])
        return 1 + z * (self.b @ stages)

    @cached_property
    def _shu_osher(self) -> Floats:
        """Of all ways to write the scheme, the one whose Euler steps are shortest and all forward.

        What a limiter proves for an Euler step then holds for the scheme. Where there is no such
        way, this is Butcher's.
        """
        weights = np.pad(np.vstack([np.tril(self.a, -1), self.b]), ((0, 0), (0, 1)))

        def written(reach: float) -> Floats:
            beta = np.linalg.solve(np.eye(len(weights)) + reach * weights, weights)[1:, :-1]
            beta[np.abs(beta) < 1e-13] = 0.0
            alpha = reach * beta
            alpha[:, 0] = 1 - alpha[:, 1:].sum(axis=1)
            return np.array([alpha, beta])

        low, high = 0.0, 0.0 if self.is_implicit else float(len(weights))
        for _ in range(50):
            reach = (low + high) / 2
            alpha, beta = written(reach)
            is_convex = min(beta.min(), (alpha - reach * beta).min()) >= -1e-13
            low, high = (reach, high) if is_convex else (low, reach)
        return written(math.floor(1e4 * low + 1e-6) / 1e4)

    @property
    def alpha(self) -> Floats:
        """In Shu and Osher's form, u_{i+1} = Σ_j (alpha[i, j] u_j + δt beta[i, j] L(u_j))."""
        return self._shu_osher[0]

    @property
    def beta(self) -> Floats:
        return self._shu_osher[1]


def _explicit(*rows: list[float]) -> Tableau:
    """From the rows of a after the first, and then b."""
    square = [row + [0.0] * (len(rows) - len(row)) for row in ([], *rows)]
    return Tableau(square[:-1], square[-1])


def second_order(stage_time: float) -> Tableau:
    """The family with its second stage at λ = `stage_time`."""
    return _explicit([stage_time], [1 - 1 / (2 * stage_time), 1 / (2 * stage_time)])


TABLEAUX = {
    "euler": _explicit([1]),
    "midpoint": second_order(1 / 2),
    "ralston": second_order(2 / 3),
    "heun": second_order(1),
    "ssprk2": second_order(1),
    "heun3": _explicit([1 / 3], [0, 2 / 3], [1 / 4, 0, 3 / 4]),
    "ssprk3": _explicit([1], [1 / 4, 1 / 4], [1 / 6, 1 / 6, 2 / 3]),
    "rk4": _explicit([1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}
BACKWARD_EULER = Tableau([[1]], [1])


class Operator(Protocol):
    """du/dt = L(t, u), on this rank's own unknowns. Collective."""

    def rate(self, time: float, state: Floats, out: Floats) -> None: ...

    def limit(self, time: float, state: Floats) -> None:
        """Mend a stage in place."""


type StageSolver = Callable[[float, float, Floats], Floats]
"""From t, w and g to the u with u = g + w L(t, u), or NaN if none is found. Collective."""


class RungeKutta:
    """Advances `state` in place. An explicit scheme allocates nothing as it goes."""

    def __init__(
        self, tableau: Tableau, operator: Operator, state: Floats, solve: StageSolver | None = None
    ) -> None:
        self._operator, self._solve, self._times = operator, solve, tableau.times
        self._diagonal = [*tableau.a.diagonal().tolist(), 0.0]
        self._stages, self._rates = np.zeros((2, len(tableau.b), len(state)))
        self._rows = list(zip(self._stages, self._rates, tableau.alpha, tableau.beta, strict=True))
        self.state = self._stages[0]
        self.state[:] = state

    def step(self, time: float, size: float) -> None:
        times, count = self._times, len(self._rows)
        for index, (stage, rate, alpha, beta) in enumerate(self._rows):
            now = time + times[index] * size
            if weight := self._diagonal[index] * size:
                assert self._solve is not None
                # L itself would magnify what Newton's method leaves of a stiff mode.
                rate[:] = (self._solve(now, weight, stage) - stage) / weight
            else:
                self._operator.rate(now, stage, rate)
            combine(self._stages, self._rates, alpha, beta, size, index + 1)
            if not self._diagonal[index + 1]:  # else it is only the known part of a stage
                self._operator.limit(
                    time + times[index + 1] * size, self._rows[(index + 1) % count][0]
                )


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
