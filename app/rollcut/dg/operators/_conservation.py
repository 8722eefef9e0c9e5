"""The semi-discrete operator of a conservation law."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._limiters import Bounds, Minmod, Positivity, facet_points
from rollcut.dg.operators._physics import Pace
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._boundary import INFLOW, OUTFLOW, WALL, tag_boundary
from rollcut.dg.space._formulas import Formulas, as_field, as_ufl
from rollcut.dg.space._polynomials import Field, Space, lattice, rows_of
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression
from rollcut.support._types import Floats
from rollcut_forms import Law

_FLUXES: dict[str, Any] = {
    "lax-friedrichs": rollcut_forms.lax_friedrichs,
    "upwind": rollcut_forms.upwind,
    "godunov": rollcut_forms.godunov,
    "engquist-osher": rollcut_forms.engquist_osher,
    "hllc": rollcut_forms.hllc,
}


@dataclass(frozen=True, kw_only=True)
class ConservationForms:
    """The UFL of a conservation law.

    Attributes:
        law: a `rollcut_forms.Law`, for a case with `law = "custom"`.
        numerical_flux: a function like `rollcut_forms.lax_friedrichs`, instead of `scheme.flux`.
    """

    law: Law | None = None
    numerical_flux: Callable[..., Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Conservation:
    """u_t + div f(u) = 0, with a scalar `flux`, a gas's `gamma`, or the law of `forms`.

    The data are in the conserved quantities.
    """

    initial: Formulas
    flux: Sequence[Expression] | None = None
    gamma: float | None = None
    inflow: Formulas | None = None
    exact: Field | None = None
    boundary: Mapping[str, str] = field(default_factory=lambda: {"default": "outflow"})
    numerical_flux: str = "lax-friedrichs"
    tvb: float | None = None
    is_bounded: bool = False
    bounds: tuple[float, float] | None = None
    forms: ConservationForms = field(default_factory=ConservationForms)


def _law(problem: Conservation, ale: Ale) -> Law:
    domain, flux = ale.domain, problem.flux
    if problem.gamma is not None:
        return rollcut_forms.Euler(domain.dimension, domain.constant(problem.gamma))
    if flux is None:
        assert problem.forms.law is not None
        return problem.forms.law
    variables, constant = domain.variables(ale.time, ale.moves), cache(domain.constant)

    def function(u: Any) -> Any:
        # UFL would drop a flux that is plainly zero, and with it the form's arguments.
        return ufl.as_vector(
            [own.to_ufl(variables | {"u": u}, constant) + constant(0.0) * u for own in flux]
        )

    return rollcut_forms.ScalarLaw(
        function, is_quadratic=all(own.degree_in("u") <= 2 for own in flux)
    )


class ConservationOperator:
    """The `Physics` of a conservation law. It sets the residual and the limiters of `ale`. Collective."""

    def __init__(self, problem: Conservation, ale: Ale, is_implicit: bool = False) -> None:
        self._problem, self._ale, space, domain = problem, ale, ale.space, ale.domain
        self.law = law = _law(problem, ale)
        self.boundaries = tag_boundary(domain, problem.boundary)
        self._fastest = domain.constant(0.0)
        self._means = fem.Function(Space(domain, 0, space.components).functions)
        self._mean_rows = rows_of(self._means)
        self.varying = [ale.time, self._fastest]
        # A scalar's entropy inequality needs the flux to be integrated exactly, and it is cheap.
        factor = 4 if domain.dimension == 1 or is_implicit else 3 if space.components == 1 else 2
        self.quadrature = factor * space.degree + 1
        dx, ds, dS = domain.measures(self.quadrature)
        u, v, flux = ale.function, ufl.TestFunction(space.functions), self._numerical_flux()
        self.form = rollcut_forms.conservation(law, flux, u, v, ale.velocity, dx, dS)
        for tag, outside in self._outside_states().items():
            self.form += rollcut_forms.boundary_flux(
                law, flux, u, outside, v, ale.velocity, ds(tag)
            )
        self.residual = VectorForm(domain, self.form, self.varying, self.boundaries)
        ale.residual = lambda time, rows: self.residual.add_to(rows)

        self._speeds = self._speed_form()
        self._moments = np.zeros((domain.owned, 2 * (domain.dimension + 1)))
        weight = ufl.TestFunction(Space(domain, 0).functions)[0] / space.constant_value
        self._entropy = VectorForm(domain, law.entropy(u) * weight * dx)
        may_inflect = any(own.degree_in("u") > 2 for own in problem.flux or ())
        self.minmod = None if problem.tvb is None else Minmod(ale, problem.tvb, may_inflect)
        self.memory = np.zeros(2)
        self.scaling = self._scaling() if problem.is_bounded else None
        ale.limiters = [limiter for limiter in (self.minmod, self.scaling) if limiter is not None]

    def _numerical_flux(self) -> Callable[..., Any]:
        def globally(law: Law, left: Any, right: Any, normal: Any, drift: Any) -> Any:
            # The bound is from the start of the step, so waves that have sped up since still count.
            speed = ufl.max_value(self._fastest, law.speed(left, right, normal, drift))
            return rollcut_forms.lax_friedrichs(law, left, right, normal, drift, speed)

        problem = self._problem
        return problem.forms.numerical_flux or _FLUXES.get(problem.numerical_flux, globally)

    def _outside_states(self) -> dict[int, Any]:
        ale, inflow = self._ale, self._problem.inflow
        normal = ufl.FacetNormal(ale.domain.mesh)
        drift = ufl.dot(ale.velocity, normal)
        # A wave that enters gets the cell's mean. Its trace would extrapolate the polynomial for ever.
        slowest, beyond = self.law.slowest(ale.function, normal, drift), self._means
        if slowest is not None:
            beyond = ufl.conditional(ufl.gt(slowest, 0), ale.function, beyond)
        states = {
            OUTFLOW: beyond,
            INFLOW: inflow
            and as_ufl(inflow, ale.domain, ale.domain.variables(ale.time, ale.moves)),
            WALL: self.law.mirror(ale.function, normal, drift),
        }
        return {tag: states[tag] for tag in self.boundaries if states[tag] is not None}

    def _speed_form(self) -> VectorForm:
        """The speed at each facet's middle and the facet's size, against the corners' hat functions."""
        ale, domain = self._ale, self._ale.domain
        _, ds, dS = domain.measures(1)
        u, w, normal = (
            ale.function,
            ufl.TestFunction(domain.corner_functions(2)),
            ufl.FacetNormal(domain.mesh),
        )
        drift = ufl.dot(ale.velocity, normal)
        speed = self.law.speed(u("+"), u("-"), normal("+"), drift("+"))
        form = ufl.dot(ufl.as_vector([speed, 1]), w("+") + w("-")) * dS
        outside = self._outside_states()
        for tag in self.boundaries:
            speed = self.law.speed(u, outside.get(tag, u), normal, drift)
            form += ufl.dot(ufl.as_vector([speed, 1]), w) * ds(tag)
        return VectorForm(domain, form, self.varying, self.boundaries)

    def _scaling(self) -> Bounds | Positivity:
        ale, problem = self._ale, self._problem
        if problem.gamma is not None:
            return Positivity(ale, self.quadrature)
        found = data_range(as_field(problem.initial), ale.space)
        self.memory[:] = problem.bounds or found
        if not self.memory[0] - 1e-12 <= found[0] <= found[1] <= self.memory[1] + 1e-12:
            raise CaseError(
                f"scheme.bounds: the initial data lie outside them, from {found[0]:.6g} to {found[1]:.6g}."
            )
        widens = INFLOW in self.boundaries and problem.bounds is None
        return Bounds(ale, self.quadrature, self.memory, self._entering if widens else None)

    def _entering(self, time: float) -> Floats:
        domain, facets = self._ale.domain, self.boundaries[INFLOW]
        reference = facet_points(domain.dimension, self.quadrature)[facets.facets[:, 0]]
        corners = domain.corners[facets.cells[:, 0], :, : domain.dimension]
        points = corners[:, :1] + reference @ (corners[:, 1:] - corners[:, :1])
        values = as_field(self._problem.inflow or ())(points, time)
        return np.array([-domain.largest(-values), domain.largest(values)])

    def entropy(self) -> float:
        return self._ale.domain.total(self._entropy.assemble().sum())

    def _keep_means(self) -> None:
        if OUTFLOW in self.boundaries:
            self._mean_rows[:] = self._ale.rows[:, : self._mean_rows.shape[1]]

    def pace(self) -> Pace:
        domain = self._ale.domain
        self._keep_means()
        self._moments.fill(0.0)
        self._speeds.add_to(self._moments)
        found = _pace(
            self._moments.reshape(domain.owned, domain.dimension + 1, 2), domain.determinants()
        )
        if domain.comm.size > 1:
            found = np.max(domain.comm.allgather(found), axis=0).tolist()
        scale = math.factorial(domain.dimension)
        return Pace(scale * found[0], scale * found[1], found[2])

    def begin(self, pace: Pace) -> None:
        self._fastest.value[...] = pace.fastest
        self._keep_means()
        if self.scaling is not None:
            self.scaling.has_failed = False

    def complaint(self) -> str | None:
        if self.scaling is None or not self._ale.domain.total(int(self.scaling.has_failed)):
            return None
        if self._problem.gamma is not None:
            return "a cell's mean density or pressure is not positive. Shorten the step."
        return (
            f"a cell's mean has left the bounds {self.memory[0]:.6g} and {self.memory[1]:.6g}. "
            "Shorten the step. At a wall, or if the flux depends on the place, give wider scheme.bounds."
        )


@numba.njit(cache=True, error_model="numpy")
def _pace(moments: Floats, determinants: Floats) -> tuple[float, float, float]:
    """A corner's hat function is 1/d at the middle of every facet but the opposite one."""
    throughput = sharpest = fastest = check = 0.0
    dimension = moments.shape[1] - 1
    for cell in range(len(moments)):
        flow = area = 0.0
        for corner in range(dimension + 1):
            flow, area = flow + moments[cell, corner, 0], area + moments[cell, corner, 1]
        scale = 1 / abs(determinants[cell])
        throughput, check = max(throughput, flow * scale / 2), check + flow
        for corner in range(dimension + 1):
            own = flow - dimension * moments[cell, corner, 0]
            sharpest = max(sharpest, own * scale)
            fastest = max(fastest, own / (area - dimension * moments[cell, corner, 1]))
    return throughput + 0 * check, sharpest, fastest


def data_range(data: Field, space: Space) -> Floats:
    """The least and the greatest value of scalar data, by zooming in on the best cells. Collective."""
    domain, found = space.domain, []
    reference = lattice(domain.dimension, (16, 8, 4)[domain.dimension - 1])[0]
    shares = np.column_stack([1 - reference.sum(axis=1), reference])
    for sign in (-1, 1):
        corners, best = domain.corners[: domain.owned, :, : domain.dimension], -np.inf
        for _ in range(25):
            points = shares @ corners
            values = sign * data(points, 0.0)[..., 0]
            best = max(best, values.max(initial=-np.inf))
            kept = np.argsort(values.max(axis=1))[-64:]
            corners = (corners[kept] + points[kept, values[kept].argmax(axis=1)][:, None]) / 2
        found.append(sign * domain.largest(best))
    return np.array(found)
