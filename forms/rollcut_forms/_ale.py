"""DG on a mesh that moves at ω. Each form is a part of d/dt (u, v), with v carried by the mesh.

Equation numbers are those of the ALE-DG thesis.
"""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

from rollcut_forms._laws import Law

type NumericalFlux = Callable[[Law, Expr, Expr, Expr, Expr], Expr]


def dilation(u: Expr, v: Expr, mesh_velocity: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ (div ω) u·v: what a law in advective form gains as its cells grow."""
    return ufl.div(mesh_velocity) * ufl.inner(u, v) * dx


def conservation(
    law: Law,
    numerical_flux: NumericalFlux,
    u: Expr,
    v: Expr,
    mesh_velocity: Expr,
    dx: ufl.Measure,
    dS: ufl.Measure,
) -> ufl.Form:
    """(3.1.4) within the domain: ∫ (f(u) − u ⊗ ω) : ∇v − Σ ∫_F ĝ·⟦v⟧."""
    normal = ufl.FacetNormal(dx.ufl_domain())("+")
    across = numerical_flux(law, u("+"), u("-"), normal, ufl.dot(mesh_velocity("+"), normal))
    relative = law.flux(u) - ufl.outer(u, mesh_velocity)
    return ufl.inner(relative, ufl.grad(v)) * dx - ufl.inner(across, ufl.jump(v)) * dS


def boundary_flux(
    law: Law,
    numerical_flux: NumericalFlux,
    u: Expr,
    outside: Expr,
    v: Expr,
    mesh_velocity: Expr,
    ds: ufl.Measure,
) -> ufl.Form:
    """−∫_Γ ĝ·v, with the state `outside` beyond the boundary."""
    normal = ufl.FacetNormal(ds.ufl_domain())
    across = numerical_flux(law, u, outside, normal, ufl.dot(mesh_velocity, normal))
    return -ufl.inner(across, v) * ds
