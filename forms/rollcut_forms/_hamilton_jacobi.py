"""The local DG method for u_t + H(∇u) = 0 on a moving mesh, (4.1.2) to (4.1.16) of the thesis.

The gradient is held twice in one vector: from behind along each axis, and then from ahead.
"""

from collections.abc import Callable
from itertools import product

import ufl
from ufl.core.expr import Expr

from rollcut_forms._laws import derivative, largest


def _sided_normal(normal: Expr) -> Expr:
    return ufl.as_vector([pick(n, 0) for pick in (ufl.min_value, ufl.max_value) for n in normal])


def _sides(gradients: Expr) -> list[Expr]:
    size = len(gradients) // 2
    return [ufl.as_vector([gradients[at + a] for a in range(size)]) for at in (0, size)]


def one_sided_gradients(u: Expr, w: Expr, dx: ufl.Measure, dS: ufl.Measure) -> ufl.Form:
    """(p, w) for the gradients p of a scalar u: (4.1.13) to (4.1.16), integrated by parts again."""
    normal, gradient = ufl.FacetNormal(dx.ufl_domain()), list(ufl.grad(u))
    lifted = ufl.dot(_sided_normal(normal), w)
    return ufl.dot(ufl.as_vector(gradient * 2), w) * dx - ufl.jump(u) * ufl.jump(lifted) * dS


def boundary_gradients(u: Expr, outside: Expr, w: Expr, ds: ufl.Measure) -> ufl.Form:
    """What a value beyond the boundary adds to `one_sided_gradients`."""
    return (outside - u) * ufl.dot(_sided_normal(ufl.FacetNormal(ds.ufl_domain())), w) * ds


def hamiltonian_speeds(
    hamiltonian: Callable[[Expr], Expr], ranges: Expr, mesh_velocity: Expr
) -> Expr:
    """(4.1.11) and (4.1.12) at a point. `ranges` holds the lowest gradient, then the highest."""
    size = len(mesh_velocity)
    parts = (8, 4, 2)[size - 1]
    samples = (
        ufl.as_vector(
            [ranges[a] + n / parts * (ranges[size + a] - ranges[a]) for a, n in enumerate(at)]
        )
        for at in product(range(parts + 1), repeat=size)
    )
    speeds = [derivative(hamiltonian)(sample) - mesh_velocity for sample in samples]
    return ufl.as_vector([largest([abs(speed[a]) for speed in speeds]) for a in range(size)])


def hamilton_jacobi(
    hamiltonian: Callable[[Expr], Expr],
    gradients: Expr,
    speeds: Expr,
    v: Expr,
    mesh_velocity: Expr,
    dx: ufl.Measure,
) -> ufl.Form:
    """−∫ Ĝ v, with the Lax-Friedrichs flux (4.1.9). With `dilation`, this is (4.1.8)."""
    behind, ahead = _sides(gradients)
    mean = (behind + ahead) / 2
    flux = hamiltonian(mean) - ufl.dot(mesh_velocity, mean) - ufl.dot(speeds, ahead - behind) / 2
    return -flux * v * dx


def vanishing_viscosity(
    gradients: Expr, viscosity: Expr, v: Expr, dx: ufl.Measure, dS: ufl.Measure
) -> ufl.Form:
    """∫ ε Δu v, with Δu the DG divergence of the mean gradient, and ε constant in each cell."""
    mean, normal = sum(_sides(gradients)) / 2, ufl.FacetNormal(dx.ufl_domain())
    return viscosity * ufl.div(mean) * v * dx - ufl.jump(mean, normal) * ufl.avg(viscosity * v) * dS
