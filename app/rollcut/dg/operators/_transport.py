"""The semi-discrete operator of linear transport."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl

import rollcut_forms
from rollcut.dg.operators._minmod import Minmod
from rollcut.dg.operators._scaling import Bounds
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import BlockMatrix, MatrixForm, VectorForm
from rollcut.dg.space._formulas import Formulas, as_field, as_ufl, flatten, is_zero
from rollcut.dg.space._polynomials import Space
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

_SAMPLES = 100


@dataclass(frozen=True, kw_only=True)
class TransportForms:
    """The UFL of transport. Replace either part by a function with the same arguments."""

    transport: Callable[..., Any] = rollcut_forms.upwind_transport
    inflow: Callable[..., Any] = rollcut_forms.inflow


@dataclass(frozen=True, kw_only=True)
class Transport:
    """u_t + (a·∇)u = B u + ∫K u dx + C ∫_Γ u ds + f."""

    velocity: Formulas
    initial: Formulas
    inflow: Formulas | None = None
    source: Formulas | None = None
    reaction: Formulas | None = None
    kernel: Formulas | None = None
    boundary_coupling: Formulas | None = None
    exact: Formulas | None = None
    tvb: float | None = None
    is_bounded: bool = False
    bounds: tuple[float, float] | None = None
    forms: TransportForms = field(default_factory=TransportForms)


class TransportOperator:
    """Each part that does not depend on time is assembled once. Collective.

    On a fixed mesh this is the `Operator`. On a moving one `ale` is, and this sets its residual.
    """

    def __init__(self, problem: Transport, ale: Ale) -> None:
        self.problem, self._ale, space, domain = problem, ale, ale.space, ale.domain
        self.space, self.time, self._function, self._rows = space, ale.time, ale.function, ale.rows
        self._now, self._variables = ale.now, domain.variables(self.time, ale.moves)
        ale.residual = self._add_residual
        self._own = self._rows[: domain.owned].reshape(-1)
        self._scales = np.outer(1 / np.abs(domain.determinants()), np.ones(self._rows.shape[1]))
        self._scratch = np.zeros((domain.owned, self._rows.shape[1]))
        self._measures = dx, ds, dS = domain.measures(2 * space.degree + 2)
        velocity = self._ufl(problem.velocity)
        self._velocity = velocity = velocity - ale.velocity if ale.moves else velocity
        v = ufl.TestFunction(space.functions)

        def local(u: Any) -> ufl.Form:
            form = problem.forms.transport(u, v, velocity, dx, ds, dS)
            if not is_zero(problem.reaction):
                form += rollcut_forms.reaction(u, v, self._ufl(problem.reaction), dx)
            return form + rollcut_forms.dilation(u, v, ale.velocity, dx) if ale.moves else form

        self._matrix, varying = None, []
        # A user's form need not be linear, and may hold functions that change.
        self.is_own = problem.forms.transport is not rollcut_forms.upwind_transport
        if self.is_own or self._varies(problem.velocity, problem.reaction):
            varying.append(local(self._function))
        else:
            self._matrix = BlockMatrix(
                MatrixForm(domain, local(ufl.TrialFunction(space.functions))), self._scales[:, 0]
            )
        data = []
        if not is_zero(problem.source):
            data.append(ufl.inner(self._ufl(problem.source), v) * dx)
        if not is_zero(problem.inflow):
            data.append(problem.forms.inflow(self._ufl(problem.inflow), v, velocity, ds))
        self._fixed_data = None
        self.is_own |= problem.forms.inflow is not rollcut_forms.inflow
        if self.is_own or self._varies(problem.source, problem.inflow, problem.velocity):
            varying += data
        elif data:
            self._fixed_data = VectorForm(domain, sum(data)).assemble() * self._scales
        self._varying = VectorForm(domain, sum(varying), [self.time]) if varying else None
        self._prepare_non_local()
        self.bounds = self._bounds() if problem.is_bounded else None
        minmod = None if problem.tvb is None else Minmod(ale, problem.tvb, is_strict=False)
        ale.limiters = [limiter for limiter in (minmod, self.bounds) if limiter is not None]

    def _bounds(self) -> Bounds:
        ale, problem, quadrature = self._ale, self.problem, 2 * self.space.degree + 2
        outer, reference = ale.domain.exterior, ale.domain.reference

        def entering(time: float) -> Floats:
            points = ale.on_facets(ale.domain.corners, outer, quadrature)
            corners = ale.domain.corners[outer.cells[:, 0], :, : reference.dimension]
            # The share of the opposite corner falls along the outward normal.
            slopes = np.linalg.inv(np.insert(corners, 0, 1.0, axis=2))[:, 1:]
            opposite = outer.facets[:, 0] if reference.dimension > 1 else 1 - outer.facets[:, 0]
            inward = slopes[np.arange(len(slopes)), :, opposite]
            velocity = as_field(problem.velocity)(points, time)
            velocity -= ale.on_facets(ale.corner_velocities, outer, quadrature)
            sizes = np.linalg.norm(velocity, axis=2) * np.linalg.norm(inward, axis=1)[:, None]
            enters = np.einsum("fqa,fa->fq", velocity, inward) > 1e-12 * sizes
            data = as_field(problem.inflow)(points, time) if problem.inflow else 0 * points
            return data[..., 0][enters]

        return Bounds(ale, quadrature, as_field(problem.initial), problem.bounds, entering)

    def _varies(self, *groups: Formulas | None) -> bool:
        return self._ale.moves or any(
            "t" in formula.names for group in groups for formula in flatten(group or ())
        )

    def _ufl(self, formulas: Formulas | None) -> Any:
        assert formulas is not None
        return as_ufl(formulas, self.space.domain, self._variables)

    def _prepare_non_local(self) -> None:
        """The terms in K and C add the same vector everywhere: their rank is that of u."""
        problem, space, (dx, ds, _) = self.problem, self.space, self._measures
        has_data = not is_zero(problem.boundary_coupling) and not is_zero(problem.inflow)
        data = self._ufl(problem.inflow) if has_data else ufl.zero(space.components)

        def terms(u: Any, weight: Any) -> Any:
            trace = rollcut_forms.upwind_trace(u, data, self._velocity, ds)
            parts = ((u, problem.kernel, dx), (trace, problem.boundary_coupling, ds))
            return sum(
                rollcut_forms.reaction(own, weight, self._ufl(matrix), measure)
                for own, matrix, measure in parts
                if not is_zero(matrix)
            )

        self._sum = self._functionals = self._per_cell = None
        if is_zero(problem.kernel) and is_zero(problem.boundary_coupling):
            return
        self._sum = np.zeros(space.components)
        if has_data or self._varies(problem.kernel, problem.boundary_coupling, problem.velocity):
            weight = (
                ufl.TestFunction(Space(space.domain, 0, space.components).functions)
                / space.constant_value
            )
            form = VectorForm(space.domain, terms(self._function, weight), [self.time])
            self._per_cell = form, np.zeros((space.domain.owned, space.components))
        else:
            direction = space.domain.constant(np.zeros(space.components))
            form = VectorForm(
                space.domain, terms(ufl.TestFunction(space.functions), direction), [direction]
            )
            self._functionals = np.empty((space.components, len(self._own)))
            for row, unit in zip(self._functionals, np.eye(space.components), strict=True):
                direction.value = unit
                row[:] = form.assemble().ravel()

    def _load(self, time: float, state: Floats) -> None:
        if self._ale.moves:
            self._ale.load(time, state)
        else:
            self._now[...], self._own[:] = time, state
            self._ale.share()

    def rate(self, time: float, state: Floats, out: Floats) -> None:
        self._load(time, state)
        rows = out.reshape(self._scratch.shape)
        if self._matrix is not None:
            self._matrix.multiply(self._rows, rows)
        if self._varying is not None:
            target = rows if self._matrix is None else self._scratch
            target.fill(0.0)
            self._varying.add_to(target)
            target *= self._scales
            if target is not rows:
                rows += target
        if self._fixed_data is not None:
            rows += self._fixed_data
        if self._sum is not None:
            rows[:, : len(self._sum)] += self._non_local()

    def _add_residual(self, time: float, rows: Floats) -> None:
        assert self._varying is not None
        self._varying.add_to(rows)
        if self._sum is not None:
            rows[:, : len(self._sum)] += np.outer(
                np.abs(self.space.domain.determinants()), self._non_local()
            )

    def _non_local(self) -> Floats:
        """What K and C add to the constant polynomial's coefficients."""
        assert self._sum is not None
        if self._per_cell is not None:
            form, parts = self._per_cell
            parts.fill(0.0)
            form.add_to(parts)
            np.add.reduce(parts, axis=0, out=self._sum)
        else:
            np.dot(self._functionals, self._own, out=self._sum)  # type: ignore[arg-type]
        if self.space.domain.comm.size > 1:
            self.space.domain.comm.Allreduce(MPI.IN_PLACE, self._sum)
        self._sum /= self.space.constant_value
        return self._sum

    def limit(self, time: float, state: Floats) -> None:
        if self._ale.limiters:
            self._load(time, state)
            self._ale.apply_limiters(time)
            state[:] = self._own

    def seminorm(self) -> Callable[[float, Floats], float]:
        """This rank's share of the error's squared seminorm (51a), as a function of time and state."""
        domain, (_, ds, dS) = self.space.domain, self._measures
        weight = ufl.TestFunction(Space(domain, 0).functions)[0] / self.space.constant_value
        exact = self._ufl(self.problem.exact)
        form = VectorForm(
            domain,
            rollcut_forms.upwind_seminorm(self._function, exact, weight, self._velocity, ds, dS),
            [self.time],
        )
        parts = np.zeros((domain.owned, 1))

        def measure(time: float, state: Floats) -> float:
            self._load(time, state)
            parts.fill(0.0)
            form.add_to(parts)
            return float(parts.sum())

        return measure

    def rates(self, end: float) -> "Rates":
        """Bounds over the run, from samples at times that no period can fall in step with."""
        problem, space, domain, (_, ds, dS) = (
            self.problem,
            self.space,
            self.space.domain,
            self._measures,
        )
        weight = ufl.TestFunction(Space(domain, 0).functions)[0] / space.constant_value
        form = VectorForm(
            domain, rollcut_forms.throughput(weight, self._velocity, ds, dS), [self.time]
        )
        perimeter = (
            domain.total(VectorForm(domain, weight * ds).assemble().sum())
            if not is_zero(problem.boundary_coupling)
            else 0.0
        )
        size, motion = space.components, self._ale.motion
        reference = np.vstack([np.zeros(domain.dimension), np.eye(domain.dimension)])
        matrices = (problem.reaction, problem.kernel, problem.boundary_coupling)

        found = []
        is_steady = not self._varies(problem.velocity, *matrices)
        for time in [0.0] if is_steady else end * np.r_[1.0, np.arange(_SAMPLES) * 0.618034 % 1]:
            self._now[...] = time
            if motion is not None:
                self._ale.settle(motion(max(time - 1e-6 * end, 0.0)))
                self._ale.plan(time, 1e-6 * end, motion(max(time, 1e-6 * end)))
            volumes, corners = domain.volumes(), domain.points(reference)
            to_reference = np.linalg.inv(corners[:, 1:] - corners[:, :1])
            # A little inside the cells, where a formula may be singular on the boundary.
            corners = 0.99 * corners + 0.01 * corners.mean(axis=1, keepdims=True)
            extents = (1.0, domain.total(volumes.sum()), perimeter)
            velocity = as_field(problem.velocity)(corners, time)
            slopes = to_reference @ (velocity[:, 1:] - velocity[:, :1]) / 0.99
            values = [
                as_field(matrix)(corners, time).reshape(-1, size, size)
                if matrix
                else np.zeros((len(corners) * len(reference), size, size))
                for matrix in matrices
            ]
            norms = [
                extent * np.linalg.norm(value, axis=(1, 2)).max(initial=0)
                for extent, value in zip(extents, values, strict=True)
            ]
            through = form.assemble()[:, 0] / volumes
            if not np.isfinite(domain.largest([*norms, *through, np.abs(slopes).max(initial=0)])):
                raise CaseError(
                    f"equation: the velocity or a matrix is not finite somewhere at t = {time:.4g}."
                )
            pumping = np.linalg.eigvalsh(values[0] + values[0].transpose(0, 2, 1))[:, -1] / 2
            growth = pumping + np.repeat(np.trace(slopes, axis1=1, axis2=2) / 2, len(reference))
            steepest = max(np.abs(slopes).max(initial=0), norms[0])
            found.append(
                [
                    *(domain.largest(value) for value in (through, steepest, growth)),
                    sum(map(domain.largest, norms)),
                ]
            )
        if motion is not None:
            self._ale.settle(motion(0.0))
        return Rates(*np.max(found, axis=0).tolist())


@dataclass(frozen=True)
class Rates:
    """The largest of ½∮|a·n|/|K|; of |∇a| and |B|; of ½ div a + B; and of |B| + |K||Ω| + |C||Γ|."""

    throughput: float
    steepness: float
    growth: float
    stiffness: float
