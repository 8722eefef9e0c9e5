"""A tool as a Timoshenko beam, with the deflection w and the rotation θ of its sections."""

import ufl
from ufl.core.expr import Expr


def beam_stiffness(u: Expr, v: Expr, bending: Expr, shear: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ EI θ′ψ′ + κGA (w′ − θ)(v′ − ψ) dx, for u = (w, θ) and the test function (v, ψ)."""
    return (
        bending * u[1].dx(0) * v[1].dx(0) + shear * (u[0].dx(0) - u[1]) * (v[0].dx(0) - v[1])
    ) * dx


def beam_mass(u: Expr, v: Expr, mass: Expr, inertia: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ ρA w v + ρI θ ψ dx."""
    return (mass * u[0] * v[0] + inertia * u[1] * v[1]) * dx
