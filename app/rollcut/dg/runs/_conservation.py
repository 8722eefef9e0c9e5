"""Running a conservation law."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from rollcut.dg.operators._conservation import Conservation, ConservationForms, ConservationOperator
from rollcut.dg.runs._recorder import Display, Recorder, Sampling, Solution
from rollcut.dg.runs._time_loop import march
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._formulas import as_field
from rollcut.dg.space._polynomials import Field, Space
from rollcut.dg.time._adaptive import Adaptive, Explicit, Scheme
from rollcut.dg.time._forcing import following, following_form
from rollcut.dg.time._stable_step import Stepping
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Progress, no_progress

_SETTLING_ROUNDS = 40
_RESPONSE_STEPS = 2
_ROUGH = 0.02
"""What counts as a jump within a cell, as a share of the solution's range."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """`kind` is "runge-kutta", "backward-euler", or an expansion: "ck", "characteristic", "exact".

    The mesh moves by `motion`, or else by itself if it is to `follow` the "flow" or the "fronts".
    """

    stepping: Stepping
    kind: str = "runge-kutta"
    is_local: bool = False
    motion: Callable[[float], Floats] | None = None
    follow: str | None = None
    ratio: float = 10.0


def _primitive(gamma: float, u: Floats) -> Floats:
    velocity = u[..., 1:-1] / u[..., :1]
    pressure = (gamma - 1) * (u[..., -1] - (u[..., 1:-1] * velocity).sum(axis=-1) / 2)
    return np.dstack([u[..., 0], velocity, pressure])


def _steering(
    method: Method, ale: Ale, operator: ConservationOperator, initial: Field
) -> Callable[[float], Floats]:
    from rollcut.mesh._adaptation import Adaptation

    space, domain, mesh = ale.space, ale.domain, Adaptation(ale.domain.grid)
    if method.follow == "flow":
        velocity = operator.law.velocity(ale.function)
        if velocity is None:
            raise CaseError('mesh.follow: "flow" needs a law that has a `velocity`.')
        weight = (
            ufl.TestFunction(Space(domain, 0, domain.dimension).functions) / space.constant_value
        )
        form = VectorForm(
            domain, ufl.dot(velocity, weight) * domain.measures(operator.quadrature)[0], [ale.time]
        )
        return lambda time: mesh.flow_velocity(
            ale.points, domain.gather(form.assemble() / domain.volumes()[:, None])
        )

    def shift(coefficients: Floats) -> Floats:
        return mesh.gathering_shift(
            ale.points, domain.gather(space.means(coefficients)), method.ratio
        )

    for _ in range(_SETTLING_ROUNDS):
        ale.settle(ale.points + 0.3 * shift(space.project(initial, 0.0)))
    if fold := ale.fold(ale.points, 0.0):
        raise CaseError(f"mesh.follow: {fold} Lower mesh.refinement.")

    def towards_fronts(time: float) -> Floats:
        pace, way = operator.pace(), shift(ale.coefficients)
        # Within the time that waves take to cross a small cell, but no faster than they are.
        return way * min(
            pace.throughput / _RESPONSE_STEPS, 1.5 * pace.fastest / max(np.abs(way).max(), 1e-300)
        )

    return towards_fronts


def _scheme(method: Method, ale: Ale, operator: ConservationOperator, state: Floats) -> Scheme:
    if method.kind == "runge-kutta":
        return Explicit(
            ale, method.stepping, state, operator.scaling.share if operator.scaling else math.inf
        )
    if method.kind == "backward-euler":
        from rollcut.dg.time._implicit import Implicit

        return Implicit(ale, operator, method.stepping, state)
    from rollcut.dg.time._expansion import Expansion

    return Expansion(ale, operator, state, method.kind, method.is_local)


def _warn_of_false_shocks(
    problem: Conservation,
    operator: ConservationOperator,
    space: Space,
    solution: Solution,
    states: list[Floats],
) -> None:
    """Where the flux is not convex, only a minmod that acts keeps to the entropy solution."""
    low, high = min(solution.history["min"]), max(solution.history["max"])
    domain, corners = space.domain, space.domain.corners[: space.domain.owned]
    if problem.tvb is None:
        cause = "without a minmod"
        finest = Space(domain, space.degree - 1).shape[1] if domain.reference.is_simplex else -1
        roughness = max(domain.largest(np.abs(own[:, finest:])) for own in states)
        may_miss = problem.is_bounded or roughness > _ROUGH / space.degree * (high - low)
    else:
        cause = f"with scheme.tvb = {problem.tvb:g} on cells this large"
        width = domain.largest(np.ptp(corners, axis=1))
        may_miss = problem.tvb * width**2 > _ROUGH * (high - low)
    if may_miss and operator.inflects(low, high):
        warn(
            f"the flux is not convex between {low:.3g} and {high:.3g}. So {cause}, the run may "
            'settle on shocks that are not the entropy solution. Add "tvd" to scheme.limiter, or '
            '"tvb" with a small scheme.tvb.'
        )


def solve_conservation(
    problem: Conservation,
    space: Space,
    method: Method,
    sampling: Sampling = Sampling(),  # noqa: B008  It is frozen.
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    progress: Progress = no_progress,
) -> Solution:
    """Collective."""
    progress("Compiling the forms", 0.0)
    stepping = following(
        method.stepping, space.domain, problem.inflow, [problem.flux, problem.source]
    )
    is_implicit, initial = method.kind == "backward-euler", as_field(problem.initial)
    ale = Ale(space, method.motion, stepping.tableau.order, method.follow is not None)
    operator = ConservationOperator(problem, ale, is_implicit)
    are_own = problem.forms != ConservationForms() or problem.source is not None
    if problem.forms.law is not None:
        stepping = following_form(stepping, operator.form, ale.time)
    steer = _steering(method, ale, operator, initial) if method.follow else None
    display = None
    if problem.gamma is not None:
        names = [
            "density",
            *(f"velocity_{axis}" for axis in "xyz"[: space.domain.dimension]),
            "pressure",
        ]
        display = Display(names, partial(_primitive, problem.gamma), slice(1), ["pressure"])
        with np.errstate(all="ignore"):
            values = display.convert(initial(space.domain.points(space.rule[0]), 0.0))
        if not space.domain.largest(-values[..., [0, -1]]) < 0:
            raise CaseError(
                "equation.initial: the density and the pressure must be above 0 everywhere."
            )

    start = space.project(initial, 0.0)
    scheme = _scheme(method, ale, operator, ale.state_of(start))
    integrator = Adaptive(ale, operator, scheme, stepping, steer, are_own, bool(ale.limiters))
    recorder = Recorder(
        space, operator.law.names, problem.exact, stepping.end, sampling, display, operator.entropy
    )
    solution = march(integrator, recorder, stepping.end, checkpoints, progress)
    if display and min(solution.history["min"] + solution.history["min_pressure"]) <= 0:
        warn(
            'the density or the pressure fell below zero in places. Add "positivity" to scheme.limiter.'
        )
    if space.degree and space.components == 1 and solution.diverged_at is None:
        _warn_of_false_shocks(problem, operator, space, solution, [start, ale.coefficients])
    return solution
