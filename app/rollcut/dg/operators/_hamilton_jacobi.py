"""The ALE-LDG method for Hamilton-Jacobi equations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._physics import Pace
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._boundary import INFLOW, OUTFLOW, Boundary, tag_boundary
from rollcut.dg.space._formulas import Formulas, as_ufl
from rollcut.dg.space._polynomials import Field, Space, rows_of
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression
from rollcut.support._types import Floats


@dataclass(frozen=True, kw_only=True)
class HamiltonJacobiForms:
    """The UFL of a Hamilton-Jacobi equation.

    Attributes:
        hamiltonian: H(gradient, x, t), for a case with `hamiltonian = "custom"`.
        numerical_hamiltonian: a function like `rollcut_forms.hamilton_jacobi`, instead of it.
    """

    hamiltonian: Callable[[Any, Any, Any], Any] | None = None
    numerical_hamiltonian: Callable[..., Any] | None = None


@dataclass(frozen=True, kw_only=True)
class HamiltonJacobi:
    """u_t + H(∇u, x, t) = 0. The gradient's components are named p, q and r.

    The thesis's method holds any kink still at which H is equal on both sides, so on its own it can
    miss the viscosity solution. `viscosity` scales a term that acts at kinks alone.
    """

    hamiltonian: Expression | None
    initial: Formulas
    inflow: Formulas | None = None
    exact: Field | None = None
    boundary: Boundary = field(default_factory=Boundary)
    viscosity: float = 1.0
    forms: HamiltonJacobiForms = field(default_factory=HamiltonJacobiForms)


class HamiltonJacobiOperator:
    """The `Physics`. It sets the residual of `ale`. Collective."""

    def __init__(self, problem: HamiltonJacobi, ale: Ale) -> None:
        self._ale, space, domain, size = ale, ale.space, ale.domain, ale.domain.dimension
        self.memory = np.zeros(1)  # whether characteristics have entered through an outflow
        variables, constant = domain.variables(ale.time, ale.moves), cache(domain.constant)

        def hamiltonian(gradient: Any) -> Any:
            if problem.forms.hamiltonian is not None:
                place = ufl.as_vector([variables[axis] for axis in "xyz"[:size]])
                value = ufl.as_ufl(problem.forms.hamiltonian(gradient, place, ale.time))
                if value.ufl_shape:
                    raise CaseError("forms: the Hamiltonian must be a scalar.")
            else:
                assert problem.hamiltonian is not None
                named = variables | dict(zip("pqr", gradient, strict=False))
                value = problem.hamiltonian.to_ufl(named, constant)
            return value + constant(0.0) * gradient[0]

        gradients, ranges, speeds, viscosities = (
            fem.Function(Space(domain, degree, count).functions)
            for degree, count in ((space.degree, 2 * size), (0, 2 * size), (0, size), (0, 1))
        )
        self._gradients, self._ranges, self._speeds = (
            rows_of(function)[: domain.owned] for function in (gradients, ranges, speeds)
        )
        self._gradient_function, self._viscosities = gradients, viscosities
        self._strength = problem.viscosity if space.degree else 0.0
        self._middles = space.basis(domain.reference.middles)
        self._probes = space.basis(domain.reference.lattice(max(1, space.degree))[0])
        dx, ds, dS = domain.measures(2 * space.degree)
        u, v, w = (
            ale.function[0],
            ufl.TestFunction(space.functions),
            ufl.TestFunction(gradients.function_space),
        )
        form = rollcut_forms.one_sided_gradients(u, w, dx, dS)
        boundaries = tag_boundary(domain, problem.boundary)
        if problem.inflow and INFLOW in boundaries:
            form += rollcut_forms.boundary_gradients(
                u, as_ufl(problem.inflow, domain, variables)[0], w, ds(INFLOW)
            )
        self._gradient_form = VectorForm(domain, form, [ale.time], boundaries)

        # The vertex rule, with the corners' hat functions, picks out the values at the corners.
        at_corners = ufl.dx(domain.mesh, scheme="vertex", degree=1)
        bound = rollcut_forms.hamiltonian_speeds(hamiltonian, ranges, ale.velocity)
        hats = ufl.TestFunction(domain.corner_functions(size))
        self._speed_form = VectorForm(domain, ufl.dot(bound, hats) * at_corners, [ale.time])
        dx = domain.measures(3 * space.degree + 1)[0]
        numerical = problem.forms.numerical_hamiltonian or rollcut_forms.hamilton_jacobi
        self.form = numerical(hamiltonian, gradients, speeds, v[0], ale.velocity, dx)
        self._forms = [VectorForm(domain, self.form, [ale.time])]
        if ale.moves:
            self._forms.append(
                VectorForm(domain, rollcut_forms.dilation(ale.function, v, ale.velocity, dx))
            )
        self._viscous_form = VectorForm(
            domain,
            rollcut_forms.vanishing_viscosity(
                gradients, viscosities[0], v[0], *domain.measures(2 * space.degree)[::2]
            ),
        )
        ale.residual = self._add_residual

        _, ds, dS = domain.measures(1)
        weight, normal = (
            ufl.TestFunction(speeds.function_space) / space.constant_value,
            ufl.FacetNormal(domain.mesh),
        )
        shadow = ufl.dot(ufl.as_vector([abs(n) for n in normal]), weight)
        self._shadows = VectorForm(domain, (shadow("+") + shadow("-")) * dS + shadow * ds)
        self._entering = None
        if OUTFLOW in boundaries:
            slope = ufl.variable(
                ufl.as_vector([gradients[a] + gradients[size + a] for a in range(size)]) / 2
            )
            inward = -ufl.dot(ufl.diff(hamiltonian(slope), slope) - ale.velocity, normal)
            self._entering = VectorForm(
                domain, ufl.max_value(inward, 0) * weight[0] * ds(OUTFLOW), [ale.time], boundaries
            )

    def _find_gradients(self) -> tuple[Floats, Floats]:
        """Returns the dissipation (4.1.11), indexed [cell, axis], and each cell's share in a kink."""
        space, domain, size = self._ale.space, self._ale.domain, self._ale.domain.dimension
        self._gradients[:] = self._gradient_form.assemble() / np.abs(domain.determinants())[:, None]
        values = self._probes @ self._gradients.reshape(domain.owned, space.shape[1], 2 * size)
        values = values.reshape(domain.owned, 2 * len(self._probes), size).transpose(1, 0, 2).copy()
        kinks = np.zeros(domain.owned)
        if self._strength:
            kinks, beyond = self._find_kinks()
            values = np.concatenate([values, beyond])
        self._ranges[:] = np.hstack([values.min(axis=0), values.max(axis=0)]) / space.constant_value
        at_corners = self._speed_form.assemble().reshape(domain.owned, size + 1, size)
        speeds = at_corners.max(axis=1) * (size + 1) / domain.volumes()[:, None]
        self._speeds[:] = speeds / space.constant_value
        return speeds, self._strength * kinks

    def _find_kinks(self) -> tuple[Floats, Floats]:
        """From 0 to 1 for each cell, and gradients that reach that far across its facets.

        A smooth gradient jumps by h^k. The threshold falls more slowly, so in the end it passes
        every smooth solution and catches every kink.
        """
        space, domain, size = self._ale.space, self._ale.domain, self._ale.domain.dimension
        self._gradient_function.x.scatter_forward()
        sides = rows_of(self._gradient_function).reshape(-1, space.shape[1], 2, size)
        middles = self._middles @ (sides[:, :, 0] + sides[:, :, 1]) / 2
        own = middles[: domain.owned]
        jumps = middles[domain.neighbours, domain.neighbour_facets] - own
        jumps[domain.neighbours < 0] = 0
        spread = max(
            domain.largest(own[..., a]) + domain.largest(-own[..., a]) for a in range(size)
        )
        floor = 1e-6 * domain.largest(np.abs(own)) + 1e-100
        fineness = (len(domain.grid.cells) / math.factorial(size)) ** (-1 / size)
        threshold = (spread + floor) * fineness ** (min(space.degree, 2) / 2)
        kinks = np.clip(np.abs(jumps).max(axis=(1, 2), initial=0) / threshold - 1, 0, 1)
        return kinks, (own + kinks[:, None, None] * jumps).transpose(1, 0, 2)

    def _widths(self, shadows: Floats) -> Floats:
        return 2 * self._ale.domain.volumes() / shadows.sum(axis=1)

    def _add_residual(self, time: float, rows: Floats) -> None:
        space, (speeds, kinks) = self._ale.space, self._find_gradients()
        for form in self._forms:
            form.add_to(rows)
        if space.domain.largest(kinks) > 0:
            # As stiff as the waves are, so that it halves the step at most.
            viscosities = kinks * speeds.max(axis=1) * self._widths(self._shadows.assemble())
            scale = space.domain.dimension / (2 * (space.degree + 1) * space.constant_value)
            rows_of(self._viscosities)[: len(rows), 0] = scale * viscosities
            self._viscous_form.add_to(rows)

    def pace(self) -> Pace:
        domain, shadows = self._ale.domain, self._shadows.assemble()
        speeds, kinks = self._find_gradients()
        flows = (speeds * shadows).sum(axis=1) / 2 / domain.volumes()
        if self._entering is not None:
            entering = self._entering.assemble()[:, 0] / shadows.sum(axis=1)
            if domain.largest(entering) > 0.02 * domain.largest(speeds):
                self.memory[0] = 1
        return Pace(domain.largest(flows + kinks * speeds.max(axis=1) / self._widths(shadows)))

    def begin(self, pace: Pace) -> None:
        """A step needs no preparation."""

    def complaint(self) -> None:
        """Any finite solution is accepted."""
