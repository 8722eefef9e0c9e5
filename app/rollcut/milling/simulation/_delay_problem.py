"""The paper's abstract problem, with any cutter matrices, coupling, patch and data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI
import numpy as np
import ufl
from numpy.typing import ArrayLike

from rollcut.mesh._clipping import box_region
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._patch import PatchSurface
from rollcut.milling.part._workpiece import Workpiece
from rollcut.milling.simulation._newmark import DenseNewmark, LowModes, WorkpieceNewmark
from rollcut.support._compiling import assemblable
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Floats, Progress, no_progress

type _OfTime = Callable[[float], ArrayLike]

_DAMPED_MODES = 12


def _at_rest(time: float) -> ArrayLike:
    return np.zeros(3)


@dataclass(frozen=True, kw_only=True, eq=False)
class DelayProblem:
    """M q̈ + D q̇ + K q = F + g, with F = N(t)(q − q_τ − ū + ū_τ), and −F/|Γ(t)| on the workpiece.

    All is in SI units, and in the workpiece's axes.

    Attributes:
        mass, damping, stiffness: the cutter's M, D and K, each 3 × 3.
        coupling: t ↦ N(t).
        delay: τ.
        patch: t ↦ the two corners of a box, or rows (n, d) of half-spaces n·x ≤ d. Γ(t) is the part
            of the workpiece's surface within it.
        tool_history, patch_history: t ↦ q and ū for −τ ≤ t ≤ 0. The first also gives q(0).
        tool_velocity: q̇(0).
        initial_displacement, initial_velocity: UFL coordinates x ↦ a UFL vector.
        tool_force: t ↦ g(t).
        patch_force: t ↦ a further force on the workpiece, spread evenly over Γ(t).
        load: (v, t) ↦ a further linear form, where v is the test function and t a UFL constant.
    """

    mass: ArrayLike
    damping: ArrayLike
    stiffness: ArrayLike
    coupling: _OfTime
    delay: float
    patch: _OfTime
    tool_history: _OfTime = _at_rest
    patch_history: _OfTime = _at_rest
    tool_velocity: ArrayLike = field(default_factory=lambda: np.zeros(3))
    initial_displacement: Callable[[Any], Any] | None = None
    initial_velocity: Callable[[Any], Any] | None = None
    tool_force: _OfTime = _at_rest
    patch_force: _OfTime = _at_rest
    load: Callable[[Any, Any], Any] | None = None


@dataclass(frozen=True, eq=False)
class DelaySolution:
    """One row for each time: q, ū, F, and the workpiece's discrete energy over the last step.

    `displacement` is the DOLFINx function at the last time.
    """

    time: Floats
    tool_displacement: Floats
    patch_displacement: Floats
    force: Floats
    energy: Floats
    displacement: Any


def _array(value: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    array = np.asarray(value, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise CaseError(
            f"{name} must be finite and have the shape {shape}, but is {array.tolist()}."
        )
    return array


class _Loads:
    """The patch and the user's further load, at one time."""

    def __init__(self, body: Body, problem: DelayProblem) -> None:
        self._body, self._problem = body, problem
        solid = body.workpiece.solid
        self._surface = PatchSurface(
            solid, body.workpiece.degree, np.arange(len(solid.boundary)), body.comm
        )
        self._places, self._rows = body.own(self._surface.nodes)
        self._time = body.constant(0.0)
        self._form = None
        if problem.load is not None:
            self._form = assemblable(
                body.comm, problem.load(ufl.TestFunction(body.space), self._time)
            )

    def move_to(self, time: float) -> None:
        self._time.value = time
        region = np.asarray(self._problem.patch(time), dtype=float)
        if region.shape == (2, 3):
            region = box_region(region.min(axis=0), region.max(axis=0))
        integrals = self._surface.integrals(_array(region, (len(region), 4), "patch"))
        if integrals.sum() <= 0:
            raise CaseError(f"patch holds none of the workpiece's surface at t = {time:.6g}.")
        self._weights = integrals[self._places] / integrals.sum()

    def mean(self, displacement: Floats) -> Floats:
        return self._body.total(self._weights @ displacement.reshape(-1, 3)[self._rows])

    def vector(self, force: Floats) -> Floats:
        body = self._body
        on_part = (
            _array(self._problem.patch_force(float(self._time.value)), (3,), "patch_force") - force
        )
        load = np.zeros(len(body.is_free)) if self._form is None else body.load(self._form)
        load.reshape(-1, 3)[self._rows] += np.outer(self._weights, on_part)
        return load * body.is_free


def _project(body: Body, field_of: Callable[[Any], Any] | None) -> Floats:
    """The projection in the energy, the paper's (37)."""
    if field_of is None:
        return np.zeros(len(body.is_free))
    field = field_of(ufl.SpatialCoordinate(body.mesh))
    dx = ufl.dx(body.mesh, degree=2 * body.workpiece.degree + 3)
    test = ufl.TestFunction(body.space)
    form = body.workpiece.forms.elasticity(field, test, body.stress, dx) + body.support(field, test)
    return body.solver.solve_columns(body.load(assemblable(body.comm, form))[:, None])[:, 0]


def solve(
    workpiece: Workpiece,
    problem: DelayProblem,
    end: float,
    step: float,
    comm: MPI.Comm,
    observe: Callable[[float, Any], None] | None = None,
    progress: Progress = no_progress,
) -> DelaySolution:
    """The scheme (32), (33), with `step` shortened to divide the delay. Collective."""
    if not all(0 < value < math.inf for value in (end, step, problem.delay)):
        raise CaseError("end, step and delay must be positive.")
    mass, damping, stiffness = (
        _array(getattr(problem, name), (3, 3), name) for name in ("mass", "damping", "stiffness")
    )
    if np.linalg.matrix_rank(mass) < 3:
        raise CaseError("mass must be invertible.")
    lag = math.ceil(problem.delay / step - 1e-9)
    step = problem.delay / lag
    time = step * np.arange(math.ceil(end / step - 1e-9) + 1)

    body = Body(workpiece, comm)
    loads, tool = _Loads(body, problem), DenseNewmark(mass, damping, stiffness, step)
    low = None
    if workpiece.damping.ratio or workpiece.measured:
        modes = natural_modes(body, min(_DAMPED_MODES, workpiece.free_unknowns - 2))
        low = LowModes.of(body, modes, modes)
    scheme = WorkpieceNewmark(body, step, low)
    scheme.displacement = _project(body, problem.initial_displacement)
    tool.displacement = _array(problem.tool_history(0.0), (3,), "tool_history")
    function = body.function(scheme.displacement)

    q, mean, force = np.zeros((3, len(time), 3))
    energy = np.zeros(len(time))
    for n, now in enumerate(time):
        progress("Stepping", n / len(time))
        loads.move_to(now)
        q[n], mean[n] = tool.displacement, loads.mean(scheme.displacement)
        if not np.isfinite(q[n] + mean[n]).all():
            raise ComputationError(f"the solution has diverged by t = {now:.6g}.")
        then = q[n - lag] - mean[n - lag] if n >= lag else _history(problem, now - problem.delay)
        force[n] = _array(problem.coupling(now), (3, 3), "coupling") @ (q[n] - mean[n] - then)
        on_tool = force[n] + _array(problem.tool_force(now), (3,), "tool_force")
        load = loads.vector(force[n])
        if n == 0:
            tool.start(_array(problem.tool_velocity, (3,), "tool_velocity"), on_tool)
            scheme.start(_project(body, problem.initial_velocity), load)
        energy[n] = scheme.energy()
        if observe is not None or n == len(time) - 1:
            function.x.array[: len(load)] = scheme.displacement
            function.x.scatter_forward()
        if observe is not None:
            observe(float(now), function)
        tool.advance(on_tool)
        scheme.advance(load)
    scheme.destroy()
    body.destroy()
    return DelaySolution(time, q, mean, force, energy, function)


def _history(problem: DelayProblem, time: float) -> Floats:
    tool = _array(problem.tool_history(time), (3,), "tool_history")
    return tool - _array(problem.patch_history(time), (3,), "patch_history")
