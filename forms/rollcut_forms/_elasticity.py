"""The workpiece: ρ ü − div(A ε(u) + δ ε(u̇)) = 0."""

from collections.abc import Callable

import ufl
from ufl.core.expr import Expr


def strain(u: Expr) -> Expr:
    """ε(u) = (∇u + ∇uᵀ)/2."""
    return ufl.sym(ufl.grad(u))


def hooke(epsilon: Expr, lame_lambda: Expr, shear_modulus: Expr) -> Expr:
    """A ε = λ tr(ε) I + 2μ ε."""
    identity = ufl.Identity(epsilon.ufl_shape[0])
    return lame_lambda * ufl.tr(epsilon) * identity + 2 * shear_modulus * epsilon


def mass(u: Expr, v: Expr, density: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ ρ u·v dx."""
    return density * ufl.inner(u, v) * dx


def elasticity(u: Expr, v: Expr, stress: Callable[[Expr], Expr], dx: ufl.Measure) -> ufl.Form:
    """∫ A ε(u) : ε(v) dx, where `stress` is the law ε ↦ A ε."""
    return ufl.inner(stress(strain(u)), strain(v)) * dx


def viscosity(u: Expr, v: Expr, delta: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ δ ε(u) : ε(v) dx, which acts on the velocity."""
    return delta * ufl.inner(strain(u), strain(v)) * dx


def elastic_support(u: Expr, v: Expr, modulus: Expr, ds: ufl.Measure) -> ufl.Form:
    """∫ k u·v ds: a bed of springs with stiffness k per unit area."""
    return modulus * ufl.inner(u, v) * ds


def weighted(form: ufl.Form, weight: Expr) -> ufl.Form:
    """The same form with each integrand times `weight`, such as the share of material left."""
    return ufl.Form([term.reconstruct(weight * term.integrand()) for term in form.integrals()])
