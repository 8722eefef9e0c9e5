"""Exact solutions along straight characteristics, for scalar laws and Hamilton-Jacobi equations."""

from collections.abc import Callable, Sequence

import numpy as np

from rollcut.dg.space._formulas import as_field
from rollcut.dg.space._polynomials import Field
from rollcut.mesh._grid import Grid
from rollcut.support._differentiation import derivative
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression
from rollcut.support._types import Floats

_SAMPLES = 2048

type _Function = Callable[[Floats], Floats]


def wrapped(field: Field, grid: Grid) -> Field:
    """The periodic continuation of a field on the grid's box."""
    low, high = grid.bounds

    def continued(points: Floats, time: float) -> Floats:
        is_outside = ((points < low) | (points > high)) & np.array(grid.periodic)
        return field(np.where(is_outside, low + (points - low) % (high - low), points), time)

    return continued if any(grid.periodic) else field


def _of(formulas: Sequence[Expression], names: str) -> _Function:
    def function(state: Floats) -> Floats:
        named = dict(zip(names, np.moveaxis(state, -1, 0), strict=False))
        return np.stack(
            [np.broadcast_to(own(**named), state.shape[:-1]) for own in formulas], axis=-1
        )

    return function


class _Characteristics:
    """Each carries a `state` from its foot, at the `speed` of that state.

    On a line, of several that reach a point, the one with the least `action` holds if the flux is
    convex (Lax and Oleinik; Hopf and Lax). `primitive` is the integral of the initial state.
    """

    def __init__(
        self,
        grid: Grid,
        end: float,
        state: Field,
        speed: _Function,
        flux: _Function,
        primitive: _Function | None,
    ) -> None:
        self._state, self._speed, self._flux = (lambda at: state(at, 0.0)), speed, flux
        self._size, self._is_line = float(np.ptp(grid.points)), grid.dimension == 1
        low, high = grid.bounds
        cloud = low + (high - low) * np.random.default_rng(0).random((8 * _SAMPLES, grid.dimension))
        if not np.isfinite(speeds := speed(self._state(cloud))).all():
            raise CaseError(
                "equation.initial: it, or the speed of its waves, is not a finite number everywhere."
            )
        if self._is_line:
            reach = 2 * end * np.abs(speeds).max() + self._size
            count = int(_SAMPLES * min(1 + 2 * reach / self._size, 500))
            self._feet = np.linspace(low - reach, high + reach, count)
            self._speeds = speed(states := self._state(self._feet))[:, 0]
            self._primitive = primitive or self._integral()
            bends = np.diff(
                speed(np.linspace(np.nanmin(states), np.nanmax(states), 200)[:, None])[:, 0]
            )
            self._bend = -1 if bends.min() < -1e-13 else 1
            is_convex = bends.max() <= 1e-13 or self._bend == 1
            steepest = float(np.nanmax(np.diff(self._speeds) / -np.diff(self._feet[:, 0])))
            # A jump within which the speed is not monotone holds a shock from the start.
            between = speed(
                states[:-1] + np.diff(states, axis=0) * np.linspace(0, 1, 9)[:, None, None]
            )[..., 0]
            steepest = (
                0
                if is_convex
                else max(
                    steepest, 8 * np.nanmax(-np.diff(between, axis=0)) / np.ptp(self._feet[:2])
                )
            )
        else:
            steepest = -np.linalg.eigvals(self._slopes(cloud)).real.min()
        if steepest * end >= 1:
            raise CaseError(
                f"equation.exact: characteristics cross at about t = {1 / steepest:.3g}. Past that "
                f"they serve only on a line, with a convex or concave flux. End earlier, or remove the key."
            )

    def _integral(self) -> _Function:
        points, weights = np.polynomial.legendre.leggauss(4)

        def between(a: Floats, b: Floats) -> Floats:
            return (
                (b - a)
                / 2
                * (self._state((a + (b - a) * (points + 1) / 2)[..., None])[..., 0] @ weights)[
                    :, None
                ]
            )

        sums = np.vstack([[0.0], np.nancumsum(between(self._feet[:-1], self._feet[1:]), axis=0)])

        def integral(at: Floats) -> Floats:
            before = np.searchsorted(self._feet[:, 0], at[:, 0], side="right") - 1
            return sums[before] + between(self._feet[before], at)

        return integral

    def _slopes(self, at: Floats) -> Floats:
        shifts = 1e-6 * self._size * np.eye(at.shape[1])
        columns = [
            self._speed(self._state(at + h)) - self._speed(self._state(at - h)) for h in shifts
        ]
        return np.stack(columns, axis=-1) / (2e-6 * self._size)

    def trace(self, points: Floats, time: float) -> tuple[Floats, Floats]:
        """The foot and the state for each row of points."""
        if not time or not len(points):
            return points, self._state(points)
        return self._on_line(points, time) if self._is_line else self._by_newton(points, time)

    def _by_newton(self, points: Floats, time: float) -> tuple[Floats, Floats]:
        feet, damping = points.copy(), np.ones((len(points), 1))
        misses = time * self._speed(self._state(feet))
        for _ in range(200):
            if not len(open_ := np.flatnonzero(np.abs(misses).max(axis=1) > 1e-14 * self._size)):
                break
            jacobian = np.eye(points.shape[1]) + time * self._slopes(feet[open_])
            trial = (
                feet[open_]
                - damping[open_] * np.linalg.solve(jacobian, misses[open_, :, None])[..., 0]
            )
            missed = trial + time * self._speed(self._state(trial)) - points[open_]
            is_better = (missed**2).sum(axis=1) < (misses[open_] ** 2).sum(axis=1)
            feet[open_[is_better]], misses[open_[is_better]] = trial[is_better], missed[is_better]
            damping[open_] = np.where(is_better[:, None], 1.0, damping[open_] / 2)
        feet[np.abs(misses).max(axis=1) > 1e-10 * self._size] = np.nan
        return feet, self._state(feet)

    def _on_line(self, points: Floats, time: float) -> tuple[Floats, Floats]:
        order = np.argsort(points[:, 0])
        reached = np.searchsorted(points[order, 0], self._feet[:, 0] + time * self._speeds)
        counts = np.maximum(np.diff(reached), 0) * np.isfinite(np.diff(self._speeds))
        bracket = np.repeat(np.arange(len(counts)), counts)
        owner = order[
            reached[bracket] + np.arange(len(bracket)) - (np.cumsum(counts) - counts)[bracket]
        ]
        x = points[owner]

        def bisect(low: Floats, high: Floats, arrival: _Function) -> tuple[Floats, Floats]:
            for _ in range(44):
                middle = (low + high) / 2
                is_short = arrival(middle) <= x
                low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
            return low, high

        feet, beyond = bisect(
            self._feet[bracket],
            self._feet[bracket + 1],
            lambda y: y + time * self._speed(self._state(y)),
        )
        states, others = self._state(feet), self._state(beyond)
        if (
            np.abs(others - states).max(initial=0) > 1e-11
        ):  # a foot on a jump: the state lies in its fan
            states = bisect(states, others, lambda state: feet + time * self._speed(state))[0]
        action = self._primitive(feet) + states * (x - feet) - time * self._flux(states)
        ranked = np.lexsort([self._bend * action[:, 0], owner])[::-1]
        found = np.full((2, *points.shape), np.nan)
        found[:, owner[ranked]] = feet[ranked], states[ranked]
        return found[0], found[1]


def scalar_solution(
    flux: Sequence[Expression], initial: Expression, grid: Grid, end: float
) -> Field:
    """Of u_t + div f(u) = 0. Along an axis that is not periodic, `initial` holds beyond the mesh."""
    speed = _of([derivative(own, "u") for own in flux], "u")
    lines = _Characteristics(
        grid, end, wrapped(as_field([initial]), grid), speed, _of(flux, "u"), None
    )
    return lambda points, time: lines.trace(points.reshape(-1, grid.dimension), time)[1].reshape(
        *points.shape[:-1], 1
    )


def viscosity_solution(
    hamiltonian: Expression, initial: Expression, grid: Grid, end: float
) -> Field:
    """Of u_t + H(∇u) = 0, likewise."""
    axes, names, first = (
        "xyz"[: grid.dimension],
        "pqr"[: grid.dimension],
        wrapped(as_field([initial]), grid),
    )
    gradient = wrapped(as_field([derivative(initial, axis) for axis in axes]), grid)
    speed, energy = (
        _of([derivative(hamiltonian, name) for name in names], names),
        _of([hamiltonian], names),
    )
    lines = _Characteristics(grid, end, gradient, speed, energy, lambda at: first(at, 0.0))

    def solution(points: Floats, time: float) -> Floats:
        rows = points.reshape(-1, grid.dimension)
        feet, slopes = lines.trace(rows, time)
        values = (
            first(feet, 0.0)
            + (slopes * (rows - feet)).sum(axis=1, keepdims=True)
            - time * energy(slopes)
        )
        return values.reshape(*points.shape[:-1], 1)

    return solution
