"""Conservation laws u_t + div f(u) = s. The unknown is always a vector, also with one component.

`drift` is ω·n, the speed of the mesh along the normal.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import ufl
from ufl.core.expr import Expr


def largest(values: Sequence[Expr]) -> Expr:
    return reduce(ufl.max_value, values)


def derivative(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    def slope(value: Expr) -> Expr:
        variable = ufl.variable(value)
        return ufl.diff(function(variable), variable)

    return slope


class Law:
    """Subclass this for a law of your own, and give it `names`, `flux` and `speed`."""

    names: Sequence[str] = ("u",)

    def flux(self, u: Expr) -> Expr:
        """f(u), with a row for each component and a column for each axis."""
        raise NotImplementedError

    def speed(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
        """A bound on |λ − drift|, over the waves along the normal between two states."""
        raise NotImplementedError

    def prepare(self, mesh: Any) -> None:
        """Called first in a run, with its DOLFINx mesh: make the law's Functions and Constants here."""

    def source(self, u: Expr, x: Expr, t: Expr) -> Expr | None:
        """s, with an entry for each component."""
        return None

    def positive(self, u: Expr) -> Sequence[Expr]:
        """What `limiter = "positivity"` keeps from falling below zero.

        Each depends on u alone, and is concave in u where those before it are positive.
        """
        return ()

    def eigenvectors(self, u: Expr, normal: Expr) -> Expr | None:
        """Those of ∂(f·n)/∂u, as columns, for the minmod. With `None` they are computed, but slowly."""
        return None

    def entropy(self, u: Expr) -> Expr:
        return ufl.inner(u, u) / 2

    def mirror(self, u: Expr, normal: Expr, drift: Expr) -> Expr | None:
        """The state behind a wall. With `None`, no scalar passes a wall, and a system has none."""
        return None

    def velocity(self, u: Expr) -> Expr | None:
        """What a mesh that follows the flow moves with."""
        return None

    def slowest(self, u: Expr, normal: Expr, drift: Expr) -> Expr | None:
        """The least λ − drift. With it, an outflow that all waves leave by keeps the full order."""
        return None

    def relative_flux(self, u: Expr, normal: Expr, drift: Expr) -> Expr:
        """g·n = f(u)·n − drift u."""
        return ufl.dot(self.flux(u), normal) - drift * u


class ScalarLaw(Law):
    """`function` gives the flux vector of a number. Unless it is quadratic, extremes are sought
    in eight pieces of each jump."""

    def __init__(self, function: Callable[[Expr], Expr], *, is_quadratic: bool = False) -> None:
        self.function, self._pieces = function, 1 if is_quadratic else 8

    def flux(self, u: Expr) -> Expr:
        return ufl.as_matrix([list(self.function(u[0]))])

    def velocity(self, u: Expr) -> Expr:
        return derivative(self.function)(u[0])

    def slowest(self, u: Expr, normal: Expr, drift: Expr) -> Expr:
        return self._slope(u[0], normal, drift)

    def _slopes(
        self, left: Expr, right: Expr, normal: Expr, drift: Expr
    ) -> list[tuple[Expr, Expr]]:
        """States from left to right, each with g'·n."""
        shares = [n / self._pieces for n in range(self._pieces + 1)]
        states = [(1 - share) * left[0] + share * right[0] for share in shares]
        return [(state, self._slope(state, normal, drift)) for state in states]

    def _slope(self, state: Expr, normal: Expr, drift: Expr) -> Expr:
        return ufl.dot(derivative(self.function)(state), normal) - drift

    def speed(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
        speeds = [abs(slope) for _, slope in self._slopes(left, right, normal, drift)]
        # The curvature of the samples bounds how far a peak between them can rise.
        rises = [
            abs(a - 2 * b + c) / 4 for a, b, c in zip(speeds, speeds[1:], speeds[2:], strict=False)
        ]
        return largest(speeds) + (largest(rises) if rises else 0)

    def _turning_states(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> list[Expr]:
        """States from left to right, between each two of which g·n is monotone."""
        samples, states = self._slopes(left, right, normal, drift), [left[0]]
        for (a, slope_a), (b, slope_b) in pairwise(samples):
            root = _false_position(a, slope_a, b, slope_b)
            if self._pieces > 1:
                slope = self._slope(root, normal, drift)
                root = ufl.conditional(
                    ufl.lt(slope * slope_a, 0),
                    _false_position(root, slope, a, slope_a),
                    _false_position(root, slope, b, slope_b),
                )
            states += [root, b]
        return states


def flux_derivatives(law: ScalarLaw, u: Expr, count: int) -> Expr:
    """f(u), f'(u) and so on, along the first axis."""
    functions = [law.function]
    while len(functions) < count:
        functions.append(derivative(functions[-1]))
    return ufl.as_vector([function(u)[0] for function in functions])


def _false_position(a: Expr, at_a: Expr, b: Expr, at_b: Expr) -> Expr:
    """Where a line through two values is zero, or `a` if they have one sign."""
    crosses = ufl.lt(at_a * at_b, 0)
    return a + (b - a) * ufl.conditional(crosses, at_a, 0) / ufl.conditional(
        crosses, at_a - at_b, 1
    )


def _tangents(normal: Expr) -> list[Expr]:
    if len(normal) < 3:
        return [ufl.perp(normal)] if len(normal) == 2 else []
    is_steep = ufl.conditional(ufl.gt(abs(normal[2]), 0.8), 1.0, 0.0)
    first = ufl.cross(normal, ufl.as_vector([is_steep, 0, 1 - is_steep]))
    first /= ufl.sqrt(ufl.dot(first, first))
    return [first, ufl.cross(normal, first)]


class Euler(Law):
    """An ideal gas: u = (ρ, ρv, E)."""

    def __init__(self, dimension: int, gamma: Expr | float = 1.4) -> None:
        self.gamma = gamma
        self.names = ("density", *(f"momentum_{axis}" for axis in "xyz"[:dimension]), "energy")

    def velocity(self, u: Expr) -> Expr:
        volume = 1 / u[0]
        return ufl.as_vector([u[n] * volume for n in range(1, len(u) - 1)])

    def pressure(self, u: Expr) -> Expr:
        kinetic = sum(u[n + 1] * speed for n, speed in enumerate(self.velocity(u))) / 2
        return (self.gamma - 1) * (u[len(u) - 1] - kinetic)

    def sound_speed(self, u: Expr) -> Expr:
        return ufl.sqrt(self.gamma * self.pressure(u) * (1 / u[0]))

    def conserved(self, density: Expr, velocity: Expr, pressure: Expr) -> Expr:
        energy = pressure / (self.gamma - 1) + density * ufl.dot(velocity, velocity) / 2
        return ufl.as_vector([density, *(density * speed for speed in velocity), energy])

    def flux(self, u: Expr) -> Expr:
        velocity, pressure, axes = self.velocity(u), self.pressure(u), range(len(u) - 2)
        stress = [
            [u[1 + i] * velocity[j] + (pressure if i == j else 0) for j in axes] for i in axes
        ]
        work = [(u[len(u) - 1] + pressure) * speed for speed in velocity]
        return ufl.as_matrix([[u[1 + j] for j in axes], *stress, work])

    def speed(self, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
        return largest(
            [
                abs(ufl.dot(self.velocity(u), normal) - drift) + self.sound_speed(u)
                for u in (left, right)
            ]
        )

    def slowest(self, u: Expr, normal: Expr, drift: Expr) -> Expr:
        return ufl.dot(self.velocity(u), normal) - drift - self.sound_speed(u)

    def positive(self, u: Expr) -> Sequence[Expr]:
        return u[0], self.pressure(u)

    def eigenvectors(self, u: Expr, normal: Expr) -> Expr:
        """Sound against and along the normal, entropy, and shear."""
        velocity, sound = self.velocity(u), self.sound_speed(u)
        enthalpy, along = (u[len(u) - 1] + self.pressure(u)) / u[0], ufl.dot(velocity, normal)
        waves = [
            [1, *(velocity + sign * sound * normal), enthalpy + sign * sound * along]
            for sign in (-1, 1)
        ]
        waves.append([1, *velocity, ufl.dot(velocity, velocity) / 2])
        waves += [[0, *(sound * way), sound * ufl.dot(velocity, way)] for way in _tangents(normal)]
        return ufl.as_matrix(waves).T

    def entropy(self, u: Expr) -> Expr:
        return -u[0] * (ufl.ln(self.pressure(u)) - self.gamma * ufl.ln(u[0])) / (self.gamma - 1)

    def mirror(self, u: Expr, normal: Expr, drift: Expr) -> Expr:
        velocity = self.velocity(u)
        reflected = velocity - 2 * (ufl.dot(velocity, normal) - drift) * normal
        return self.conserved(u[0], reflected, self.pressure(u))
