"""The moving patch Γ(t), given by its indicator χ.

χ need not be sharp. Its L² projection on each facet, onto polynomials of the degree of the
displacement, gives exactly the same integrals, and moves continuously with the patch.
"""

import ufl
from ufl.core.expr import Expr


def patch_mean(u: Expr, indicator: Expr, area: Expr, ds: ufl.Measure) -> ufl.Form:
    """ū = (1/|Γ|) ∫ χ u ds, for a scalar u such as one component of the displacement."""
    return indicator * u / area * ds


def patch_traction(v: Expr, force: Expr, indicator: Expr, area: Expr, ds: ufl.Measure) -> ufl.Form:
    """−F·v̄: the work of the traction −F/|Γ|, where F is the force on the tool."""
    return patch_mean(-ufl.dot(force, v), indicator, area, ds)
