"""The semi-discrete operator of a conservation law."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._characteristic_fields import CharacteristicFields
from rollcut.dg.operators._minmod import Minmod
from rollcut.dg.operators._physics import Pace
from rollcut.dg.operators._scaling import Bounds, Positivity, data_range
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import CellValues, VectorForm
from rollcut.dg.space._boundary import INFLOW, OUTFLOW, WALL, Boundary, tag_boundary
from rollcut.dg.space._formulas import Formulas, as_entries, as_field, as_ufl
from rollcut.dg.space._polynomials import Field, Space, rows_of
from rollcut.support._errors import CaseError, suggest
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

    def __post_init__(self) -> None:
        if isinstance(self.law, type):
            raise CaseError(f"forms: the law must be an instance: {self.law.__name__}().")


@dataclass(frozen=True, kw_only=True)
class Conservation:
    """u_t + div f(u) = s, with a scalar `flux`, a gas's `gamma`, or the law of `forms`.

    The data are in the conserved quantities.
    """

    initial: Formulas
    flux: Sequence[Expression] | None = None
    gamma: float | None = None
    source: Sequence[Expression] | None = None
    inflow: Formulas | None = None
    exact: Field | None = None
    boundary: Boundary = field(default_factory=Boundary)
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
        law = problem.forms.law
        assert law is not None
        law.prepare(domain.mesh)
        shape = len(law.names), domain.dimension
        if getattr(law.flux(ale.function), "ufl_shape", None) != shape:
            raise CaseError(f"forms: the law's flux must be a UFL matrix of the shape {shape}.")
        return law
    variables, constant = domain.variables(ale.time, ale.moves), cache(domain.constant)

    def function(u: Any) -> Any:
        # UFL would drop a flux that is plainly zero, and with it the form's arguments.
        return ufl.as_vector(
            [own.to_ufl(variables | {"u": u}, constant) + constant(0.0) * u for own in flux]
        )

    return rollcut_forms.ScalarLaw(
        function, is_quadratic=all(own.degree_in("u") <= 2 for own in flux)
    )


def _source(problem: Conservation, law: Law, ale: Ale, u: Any) -> Any:
    """The law's own and the case's together, or None."""
    variables = ale.domain.variables(ale.time, ale.moves)
    place = ufl.as_vector([variables[axis] for axis in "xyz"[: ale.domain.dimension]])
    if (own := law.source(u, place, ale.time)) is not None:
        own = as_entries(own)
        if own.ufl_shape != u.ufl_shape:
            raise CaseError(f"forms: the law's source needs an entry for each of {law.names}.")
        own += ale.domain.constant(np.zeros(len(u)))  # UFL would drop a plain zero
    if problem.source is None:
        return own
    state = {name.lower(): value for name, value in zip(law.names, u, strict=True)}
    if len(state) < len(u) or state.keys() & {*variables, "e", "pi"}:
        raise CaseError(
            "equation.source: the law's names must differ from each other and from x, y, z, t, e "
            "and pi, in any letter case."
        )
    if isinstance(law, rollcut_forms.Euler):
        state |= dict(
            zip(("velocity_x", "velocity_y", "velocity_z"), law.velocity(u), strict=False)
        )
        state["pressure"] = law.pressure(u)
    variables |= state
    for name in sorted(set().union(*(own.names for own in problem.source)) - variables.keys()):
        raise CaseError(f"equation.source: '{name}' is unknown. {suggest(name, variables)}")
    given = as_ufl(problem.source, ale.domain, variables)
    return given if own is None else given + own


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
        self._stiffness, state = None, ufl.variable(u)
        if (source := _source(problem, law, ale, state)) is not None:
            self.form += ufl.inner(source, v) * dx
            slopes, count = ufl.diff(source, state), range(len(u))
            # Unlike a norm, this does not depend on the components' units.
            cycles = sum(abs(slopes[a, b] * slopes[b, a]) for a in count for b in count)
            # The mean of a high power is near the largest value at the points that the form sees.
            power = ufl.as_vector([cycles**4])
            self._stiffness = CellValues(domain, power, [ale.time], self.quadrature)
        self.residual = VectorForm(domain, self.form, self.varying, self.boundaries)
        ale.residual = lambda time, rows: self.residual.add_to(rows)

        # The moments of these polynomials tell the facets' middles apart.
        tests = Space(domain, 1 if domain.reference.is_simplex else 2, 2)
        self._speeds, self._moments = self._speed_form(tests), np.zeros(tests.shape)
        self._to_facets = np.linalg.pinv(tests.basis(domain.reference.middles).T).copy()
        weight = ufl.TestFunction(Space(domain, 0).functions)[0] / space.constant_value
        self._entropy = VectorForm(domain, law.entropy(u) * weight * dx)
        self.minmod = None if problem.tvb is None else self._minmod(problem.tvb)
        self.scaling = self._scaling() if problem.is_bounded else None
        self.memory = self.scaling.bounds if isinstance(self.scaling, Bounds) else np.zeros(2)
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
        if WALL in self.boundaries and states[WALL] is None and len(self.law.names) > 1:
            raise CaseError(
                'boundary: a "wall" needs a law with a `mirror`, which gives the state behind it. '
                "Without one, the wall would not push back."
            )
        return {tag: states[tag] for tag in self.boundaries if states[tag] is not None}

    def _speed_form(self, tests: Space) -> VectorForm:
        """The speed at each facet's middle times the facet's size, and that size."""
        ale, domain = self._ale, self._ale.domain
        _, ds, dS = domain.measures(1)
        u, w, normal = (
            ale.function,
            ufl.TestFunction(tests.functions),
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

    def inflects(self, low: float, high: float) -> bool:
        """Whether a scalar flux, along some direction, bends both ways between two states."""
        domain, flux = self._ale.domain, self._problem.flux
        if len(self.law.names) > 1 or (flux and all(own.degree_in("u") <= 2 for own in flux)):
            return False
        state = fem.Function(Space(domain, 0).functions)
        values = CellValues(domain, self.law.flux(state)[0, :], [self._ale.time])
        samples = []
        for value in np.linspace(low, high, 33):
            state.x.array[:] = value / self._ale.space.constant_value
            samples.append(values()[:: 1 + domain.owned // 1000])
        ways = np.random.default_rng(0).normal(size=(domain.dimension, 32))
        along = np.array(samples) @ ways
        bends, noise = np.diff(along, 2, axis=0), 1e-10 * np.abs(along).max(axis=0)
        both = (bends > noise).any(axis=0) & (bends < -noise).any(axis=0)
        return bool(domain.total(int(both.any())))

    def _minmod(self, tvb: float) -> Minmod:
        ale, problem = self._ale, self._problem
        if ale.space.components > 1:
            return Minmod(ale, tvb, False, CharacteristicFields(self.law, ale))
        if problem.flux is None:
            return Minmod(
                ale, tvb, self.inflects(*data_range(as_field(problem.initial), ale.space))
            )
        return Minmod(ale, tvb, any(own.degree_in("u") > 2 for own in problem.flux))

    def _scaling(self) -> Bounds | Positivity:
        ale, problem = self._ale, self._problem
        if problem.flux is None:
            return Positivity(ale, self.quadrature, self.law)
        entering = self._entering if INFLOW in self.boundaries else None
        return Bounds(ale, self.quadrature, as_field(problem.initial), problem.bounds, entering)

    def _entering(self, time: float) -> Floats:
        ale = self._ale
        points = ale.on_facets(ale.domain.corners, self.boundaries[INFLOW], self.quadrature)
        return as_field(self._problem.inflow or ())(points, time)

    def entropy(self) -> float:
        return self._ale.domain.total(self._entropy.assemble().sum())

    def _keep_means(self) -> None:
        if OUTFLOW in self.boundaries:
            ale = self._ale
            self._mean_rows[: ale.domain.owned] = ale.space.weighed(ale.coefficients)[:, 0]

    def pace(self) -> Pace:
        space, domain = self._ale.space, self._ale.domain
        self._keep_means()
        self._moments.fill(0.0)
        self._speeds.add_to(self._moments.reshape(domain.owned, 2 * self._moments.shape[1]))
        found = [*_pace(self._moments, self._to_facets, domain.volumes() * space.narrowness), 0.0]
        if self._stiffness is not None:
            found[-1] = float(np.nan_to_num(self._stiffness(), posinf=0).max(initial=0)) ** 0.125
        if domain.comm.size > 1:
            found = np.max(domain.comm.allgather(found), axis=0).tolist()
        return Pace(*found)

    def begin(self, pace: Pace) -> None:
        self._fastest.value[...] = pace.fastest
        self._keep_means()
        if self.scaling is not None:
            self.scaling.has_failed = False

    def complaint(self) -> str | None:
        if self.scaling is None or not self._ale.domain.total(int(self.scaling.has_failed)):
            return None
        return self.scaling.failure


@numba.njit(cache=True, error_model="numpy")
def _pace(moments: Floats, to_facets: Floats, volumes: Floats) -> tuple[float, float, float]:
    throughput = sharpest = fastest = check = 0.0
    for cell in range(len(moments)):
        around, scale = 0.0, 1 / volumes[cell]
        for facet in range(len(to_facets)):
            flow = area = 0.0
            for n in range(moments.shape[1]):
                flow += to_facets[facet, n] * moments[cell, n, 0]
                area += to_facets[facet, n] * moments[cell, n, 1]
            around += flow
            sharpest, fastest = max(sharpest, flow * scale), max(fastest, flow / area)
        throughput, check = max(throughput, around * scale / 2), check + around
    return throughput + 0 * check, sharpest, fastest
