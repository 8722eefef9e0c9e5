"""Friction and pressure at a point of a rolling contact. These take no measure."""

import ufl
from ufl.core.expr import Expr


def stribeck_friction(
    speed: Expr, static: Expr, kinetic: Expr, stribeck_speed: Expr, exponent: Expr = 0.5
) -> Expr:
    """μ = μ_c + (μ_s − μ_c) exp(−(v/v_s)^δ), at the sliding speed v. δ = 1 is Polach's law."""
    return kinetic + (static - kinetic) * ufl.exp(-((speed / stribeck_speed) ** exponent))


def dome_pressure(x: Expr, power: Expr) -> Expr:
    """(1 − |x|²)^power, for a scalar or vector x: 0 is uniform, ½ Hertzian and 1 parabolic."""
    return ufl.max_value(1 - ufl.inner(x, x), 0) ** power
