"""Linear transport: u_t + (a·∇)u = B u + ∫K u dx + C ∫_Γ u ds + f, for a scalar or vector u.

Each form is a part of (u_t, v). Equation numbers are those of Romano and Målqvist (2024).
"""

import ufl
from ufl.core.expr import Expr


def _inflow_speed(velocity: Expr, normal: Expr) -> Expr:
    """(a·n)⁻."""
    return ufl.max_value(-ufl.dot(velocity, normal), 0)


def _normal(measure: ufl.Measure) -> Expr:
    return ufl.FacetNormal(measure.ufl_domain())


def upwind_transport(
    u: Expr, v: Expr, velocity: Expr, dx: ufl.Measure, ds: ufl.Measure, dS: ufl.Measure
) -> ufl.Form:
    """The local part of (53): −∫(a·∇u)·v − ∫_Γ (a·n)⁻ u·v + Σ ∫_F (a·n ⟦u⟧·{v} − ½|a·n| ⟦u⟧·⟦v⟧)."""
    normal = _normal(dx)
    across = ufl.dot(ufl.avg(velocity), normal("+"))
    upwinding = ufl.inner(ufl.jump(u), across * ufl.avg(v) - abs(across) / 2 * ufl.jump(v))
    along = ufl.inner(ufl.dot(ufl.grad(u), velocity), v)
    return -along * dx - _inflow_speed(velocity, normal) * ufl.inner(u, v) * ds + upwinding * dS


def inflow(data: Expr, v: Expr, velocity: Expr, ds: ufl.Measure) -> ufl.Form:
    """∫_Γ (a·n)⁻ g·v ds."""
    return _inflow_speed(velocity, _normal(ds)) * ufl.inner(data, v) * ds


def upwind_trace(u: Expr, data: Expr, velocity: Expr, ds: ufl.Measure) -> Expr:
    """The value on the boundary: the data where the flow enters, and u elsewhere."""
    enters = ufl.conditional(ufl.gt(_inflow_speed(velocity, _normal(ds)), 1e-12), 1.0, 0.0)
    return enters * data + (1 - enters) * u


def reaction(u: Expr, v: Expr, matrix: Expr, measure: ufl.Measure) -> ufl.Form:
    """∫ (B u)·v. With a constant v, and K over the domain or C over its boundary, a non-local term."""
    return ufl.inner(matrix * u, v) * measure


def upwind_seminorm(
    u: Expr, exact: Expr, weight: Expr, velocity: Expr, ds: ufl.Measure, dS: ufl.Measure
) -> ufl.Form:
    """(51a) for the error: ½∫_Γ |a·n| |e|² + ½ Σ ∫_F |a·n| |⟦e⟧|², each times `weight`."""
    normal, error = _normal(ds), u - exact
    outer = abs(ufl.dot(velocity, normal)) * ufl.inner(error, error) * weight
    inner = abs(ufl.dot(ufl.avg(velocity), normal("+"))) * ufl.inner(ufl.jump(u), ufl.jump(u))
    return outer / 2 * ds + inner * ufl.avg(weight) / 2 * dS


def throughput(weight: Expr, velocity: Expr, ds: ufl.Measure, dS: ufl.Measure) -> ufl.Form:
    """½∮ |a·n| around each cell, for a piecewise constant `weight`. It bounds the time step."""
    normal = _normal(ds)
    inner = abs(ufl.dot(ufl.avg(velocity), normal("+"))) * ufl.avg(weight)
    return abs(ufl.dot(velocity, normal)) * weight / 2 * ds + inner * dS


def rolling_velocity(x: Expr, drift: Expr, gradient: Expr) -> Expr:
    """The tread's velocity through a contact patch, (10a) and (38a): both are affine in x."""
    return drift + gradient * x
