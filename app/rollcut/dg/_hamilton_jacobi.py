"""The ALE-LDG method for Hamilton-Jacobi equations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut._checkpoint import NO_CHECKPOINTS, Checkpoints
from rollcut._expression import Expression
from rollcut._types import Floats, Progress, no_progress
from rollcut.dg._adaptive import Adaptive, Explicit, Pace
from rollcut.dg._ale import Ale
from rollcut.dg._assembly import VectorForm
from rollcut.dg._boundary import INFLOW, tag_boundary
from rollcut.dg._formulas import Formulas, as_field, as_ufl
from rollcut.dg._march import march
from rollcut.dg._recorder import Recorder, Sampling, Solution
from rollcut.dg._space import Field, Space, lattice, rows_of
from rollcut.dg._stability import Stepping


@dataclass(frozen=True, kw_only=True)
class HamiltonJacobi:
    """u_t + H(∇u, x, t) = 0. The gradient's components are named p, q and r."""

    hamiltonian: Expression
    initial: Formulas
    inflow: Formulas | None = None
    exact: Field | None = None
    boundary: Mapping[str, str] = field(default_factory=lambda: {"default": "outflow"})


class HamiltonJacobiOperator:
    """The `Physics`. It sets the residual of `ale`. Collective."""

    def __init__(self, problem: HamiltonJacobi, ale: Ale) -> None:
        self._ale, space, domain, size = ale, ale.space, ale.domain, ale.domain.dimension
        self.memory = np.zeros(0)
        variables, constant = domain.variables(ale.time), cache(domain.constant)

        def hamiltonian(gradient: Any) -> Any:
            named = variables | dict(zip("pqr", gradient, strict=False))
            return problem.hamiltonian.to_ufl(named, constant) + constant(0.0) * gradient[0]

        gradients, ranges, speeds = (
            fem.Function(Space(domain, degree, count).functions)
            for degree, count in ((space.degree, 2 * size), (0, 2 * size), (0, size))
        )
        self._gradients, self._ranges, self._speeds = (
            rows_of(function)[: domain.owned] for function in (gradients, ranges, speeds)
        )
        self._probes = space.basis(lattice(size, max(1, space.degree))[0])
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
        form = rollcut_forms.hamilton_jacobi(hamiltonian, gradients, speeds, v[0], ale.velocity, dx)
        self._forms = [VectorForm(domain, form, [ale.time])]
        if ale.moves:
            self._forms.append(
                VectorForm(domain, rollcut_forms.dilation(ale.function, v, ale.velocity, dx))
            )
        ale.residual = self._add_residual

        _, ds, dS = domain.measures(1)
        weight, normal = (
            ufl.TestFunction(speeds.function_space) / space.constant_value,
            ufl.FacetNormal(domain.mesh),
        )
        shadow = sum(abs(n) * own for n, own in zip(normal, weight, strict=True))
        self._shadows = VectorForm(domain, (shadow("+") + shadow("-")) * dS + shadow * ds)

    def _find_gradients(self) -> Floats:
        """Returns the dissipation (4.1.11), indexed [cell, axis]."""
        space, domain, size = self._ale.space, self._ale.domain, self._ale.domain.dimension
        self._gradients[:] = self._gradient_form.assemble() / np.abs(domain.determinants())[:, None]
        values = self._probes @ self._gradients.reshape(domain.owned, space.shape[1], 2 * size)
        values = values.reshape(domain.owned, 2 * len(self._probes), size).transpose(1, 0, 2).copy()
        self._ranges[:] = np.hstack([values.min(axis=0), values.max(axis=0)]) / space.constant_value
        at_corners = self._speed_form.assemble().reshape(domain.owned, size + 1, size)
        speeds = at_corners.max(axis=1) * (size + 1) / domain.volumes()[:, None]
        self._speeds[:] = speeds / space.constant_value
        return speeds

    def _add_residual(self, time: float, rows: Floats) -> None:
        self._find_gradients()
        for form in self._forms:
            form.add_to(rows)

    def pace(self) -> Pace:
        domain = self._ale.domain
        flows = (self._find_gradients() * self._shadows.assemble()).sum(axis=1)
        return Pace(domain.largest(flows / 2 / domain.volumes()))

    def begin(self, pace: Pace) -> None:
        """A step needs no preparation."""

    def complaint(self) -> None:
        """Any finite solution is accepted."""


def solve_hamilton_jacobi(
    problem: HamiltonJacobi,
    space: Space,
    stepping: Stepping,
    motion: Callable[[float], Floats] | None = None,
    sampling: Sampling = Sampling(),  # noqa: B008  It is frozen.
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    progress: Progress = no_progress,
) -> Solution:
    """Collective."""
    progress("Compiling the forms", 0.0)
    ale = Ale(space, motion, stepping.tableau.order)
    operator = HamiltonJacobiOperator(problem, ale)
    scheme = Explicit(ale, stepping, ale.state_of(space.project(as_field(problem.initial), 0.0)))
    recorder = Recorder(space, ["u"], problem.exact, stepping.end, sampling)
    return march(
        Adaptive(ale, operator, scheme, stepping), recorder, stepping.end, checkpoints, progress
    )
