"""Numerical fluxes ĝ·n through a facet that moves at `drift` along its normal, from left to right."""

from functools import reduce
from itertools import pairwise

import ufl
from ufl.core.expr import Expr

from rollcut_forms._laws import Euler, Law, ScalarLaw, largest


def lax_friedrichs(
    law: Law, left: Expr, right: Expr, normal: Expr, drift: Expr, speed: Expr | None = None
) -> Expr:
    """The local flux, or the global one if `speed` bounds all waves."""
    if speed is None:
        speed = law.speed(left, right, normal, drift)
    mean = (law.relative_flux(left, normal, drift) + law.relative_flux(right, normal, drift)) / 2
    return mean - speed / 2 * (right - left)


def upwind(law: ScalarLaw, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
    """Lax-Friedrichs' flux takes over at a sonic point, where upwinding admits false shocks."""
    slopes = [slope for _, slope in law._slopes(left, right, normal, drift)]
    fluxes = [law.relative_flux(u, normal, drift)[0] for u in (left, right)]
    sonic = lax_friedrichs(law, left, right, normal, drift)[0]
    backward = ufl.conditional(ufl.le(largest(slopes), 0), fluxes[1], sonic)
    is_forward = ufl.ge(reduce(ufl.min_value, slopes), 0)
    return ufl.as_vector([ufl.conditional(is_forward, fluxes[0], backward)])


def _turning_values(
    law: ScalarLaw, left: Expr, right: Expr, normal: Expr, drift: Expr
) -> list[Expr]:
    return [
        law.relative_flux(ufl.as_vector([state]), normal, drift)[0]
        for state in law._turning_states(left, right, normal, drift)
    ]


def godunov(law: ScalarLaw, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
    """The least of g·n over a rising jump, and the greatest over a falling one."""
    values = _turning_values(law, left, right, normal, drift)
    rises = ufl.le(left[0], right[0])
    return ufl.as_vector([ufl.conditional(rises, reduce(ufl.min_value, values), largest(values))])


def engquist_osher(law: ScalarLaw, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
    """½(g(left) + g(right)) − ½∫|g'| du."""
    values = _turning_values(law, left, right, normal, drift)
    variation = sum(abs(b - a) for a, b in pairwise(values))
    return ufl.as_vector([(values[0] + values[-1] - ufl.sign(right[0] - left[0]) * variation) / 2])


def hllc(law: Euler, left: Expr, right: Expr, normal: Expr, drift: Expr) -> Expr:
    """Toro's three waves, with Davis's outer speeds, sampled along the facet's own path."""
    states = (left, right)
    along = [ufl.dot(law.velocity(u), normal) for u in states]
    sound = [law.sound_speed(u) for u in states]
    waves = (
        ufl.min_value(along[0] - sound[0], along[1] - sound[1]),
        ufl.max_value(along[0] + sound[0], along[1] + sound[1]),
    )
    swept = [u[0] * (wave - v) for u, wave, v in zip(states, waves, along, strict=True)]
    push = law.pressure(right) - law.pressure(left)
    contact = (push + swept[0] * along[0] - swept[1] * along[1]) / (swept[0] - swept[1])

    def side(n: int, lead: Expr) -> Expr:
        u, slip = states[n], contact - along[n]
        energy = u[len(u) - 1] / u[0] + slip * (contact + law.pressure(u) / swept[n])
        per_mass = ufl.as_vector([1, *(law.velocity(u) + slip * normal), energy])
        star = swept[n] / (waves[n] - contact) * per_mass
        return law.relative_flux(u, normal, drift) + lead * (star - u)

    sides = side(0, ufl.min_value(waves[0] - drift, 0)), side(1, ufl.max_value(waves[1] - drift, 0))
    is_left = ufl.ge(contact, drift)
    return ufl.as_vector([ufl.conditional(is_left, a, b) for a, b in zip(*sides, strict=True)])
