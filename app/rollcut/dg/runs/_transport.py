"""Running linear transport, with the paper's norm of the error and the residence time."""

import math
from collections.abc import Callable

import numpy as np

from rollcut.dg.operators._transport import Transport, TransportOperator
from rollcut.dg.runs._characteristics import wrapped
from rollcut.dg.runs._recorder import Recorder, Sampling, Solution
from rollcut.dg.runs._time_loop import march
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._formulas import as_field, is_zero
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._forcing import following
from rollcut.dg.time._guard import Guard
from rollcut.dg.time._integrator import Breakdown
from rollcut.dg.time._stable_step import Stepping, choose_step, stable_step
from rollcut.dg.time._tableau import RungeKutta
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints, State
from rollcut.support._formula import parse
from rollcut.support._types import Floats, Progress, no_progress


class _EqualSteps:
    """An `Integrator`. `dissipated` is this rank's share of the jumps in the norm (78)."""

    def __init__(
        self,
        problem: Transport,
        space: Space,
        stepping: Stepping,
        motion: Callable[[float], Floats] | None,
    ) -> None:
        self._ale = ale = Ale(space, motion, stepping.tableau.order)
        self.operator, self._end = TransportOperator(problem, ale), stepping.end
        initial = space.project(as_field(problem.initial), 0.0)
        operator = ale if ale.moves else self.operator
        state = ale.state_of(initial) if ale.moves else initial.ravel()
        operator.limit(0.0, state)
        if ale.moves:
            ale.load(0.0, state)
        self._stepper, self.guard = RungeKutta(stepping.tableau, operator, state), None
        if self.operator.is_own:
            self.guard = Guard(ale, operator, self._stepper.state, stepping, bool(ale.limiters))
        self.coefficients = (
            ale.coefficients if ale.moves else self._stepper.state.reshape(space.shape)
        )
        self._seminorm = self.operator.seminorm() if problem.exact else None
        self.steps, self.dissipated = 1, 0.0

    def advance(self, time: float) -> float:
        ale, state = self._ale, self._stepper.state
        arrival = self._end * ((round(time / self._end * self.steps) + 1) / self.steps)
        size, bounds = arrival - time, self.operator.bounds
        if self.guard is not None:
            self.guard.check(time, self.coefficients)
        if ale.motion is not None:
            if fold := ale.fold(target := ale.motion(arrival), arrival):
                raise Breakdown(f"the mesh's motion {fold}")
            ale.plan(time, size, target)
        if self._seminorm is not None:
            self.dissipated += 2 * size * self._seminorm(time, state)
        before = state.copy() if bounds else state
        self._stepper.step(time, size)
        if bounds and ale.domain.total(int(bounds.has_failed)):
            state[:] = before
            if ale.moves:
                ale.settle(ale.points)
                ale.load(time, state)
            raise Breakdown(bounds.failure)
        if ale.moves:
            ale.arrive()
            ale.load(arrival, state)
        return arrival

    def save(self) -> State:
        ale, domain = self._ale, self._ale.domain
        own = (
            ale.save(self._stepper.state)
            if ale.moves
            else {"coefficients": domain.gather(self.coefficients)}
        )
        if self.operator.bounds is not None:
            own["bounds"] = self.operator.bounds.bounds
        return own | {"dissipated": domain.total(self.dissipated)}

    def restore(self, saved: State) -> None:
        ale = self._ale
        if ale.moves:
            ale.restore(saved, self._stepper.state)
        else:
            self.coefficients[:] = ale.domain.own(saved["coefficients"])
        if self.operator.bounds is not None:
            self.operator.bounds.bounds[:] = saved["bounds"]
        self.dissipated = float(saved["dissipated"]) * (ale.domain.comm.rank == 0)


def solve_transport(
    problem: Transport,
    space: Space,
    stepping: Stepping,
    motion: Callable[[float], Floats] | None = None,
    sampling: Sampling = Sampling(),  # noqa: B008  It is frozen.
    with_residence: bool = False,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    progress: Progress = no_progress,
) -> Solution:
    """In equal steps. Collective."""
    progress("Compiling the forms", 0.0)
    non_local = [problem.kernel, problem.boundary_coupling]
    inner = [problem.velocity, problem.source, problem.reaction, *non_local]
    stepping = following(stepping, space.domain, problem.inflow, inner)
    integrator, domain, end = (
        _EqualSteps(problem, space, stepping, motion),
        space.domain,
        stepping.end,
    )
    rates = integrator.operator.rates(end)
    stable = stable_step(
        stepping.tableau, space.degree, domain.dimension, rates.throughput, rates.stiffness, end
    )
    stiffness = rates.stiffness
    if (limiter := integrator.operator.bounds) is not None and rates.throughput:
        stable = min(stable, 1 / (rates.throughput / limiter.share + stiffness))
    if (guard := integrator.guard) is not None:
        stable = guard.stable_step(stable)
        # A stable step may still be too long for the solution's own pace.
        stiffness = max(stiffness, min(guard.pace(), 1 / stable))
    time_scale = min(end, 1 / rates.steepness) if rates.steepness else end
    step = choose_step(stepping, stable, rates.throughput, time_scale, stiffness)
    integrator.steps = steps = math.ceil(end / step - 1e-9)

    names = ["u"] if space.components == 1 else [f"u{n + 1}" for n in range(space.components)]
    exact = wrapped(as_field(problem.exact), domain.grid) if problem.exact else None
    recorder = Recorder(space, names, exact, end, sampling)
    solution = march(integrator, recorder, end, checkpoints, progress)
    if solution.diverged_at is not None:
        return solution

    solution.figures |= {"step": end / steps, "stable_step": stable}
    if problem.exact:
        solution.figures["total_error"] = solution.history["l2_error"][-1] + math.sqrt(
            domain.total(integrator.dissipated)
        )
    if with_residence:
        progress("Finding the residence time", 0.0)
        # μ_t + a·∇μ = 1, zero at the inflow and at the start.
        clock = Transport(velocity=problem.velocity, initial=[parse(0, ())], source=[parse(1, ())])
        scalars = Space(domain, space.degree)
        residence = _EqualSteps(clock, scalars, stepping, motion)
        residence.steps, time, longest = max(steps, math.ceil(end / stable)), 0.0, 0.0
        for left in reversed(range(residence.steps)):
            time = residence.advance(time)
            if left % max(1, residence.steps // 200) == 0:
                longest = max(
                    longest, np.max(scalars.probes[1] @ residence.coefficients, initial=0)
                )
        longest, rate = min(domain.largest(longest), end), max(rates.growth, 0.0)
        solution.fields["residence_time"] = recorder.sample(residence.coefficients)[..., 0]
        bounds = {
            "growth_rate": rate,
            "residence_bound": math.exp(rate * longest) if rate * longest < 700 else None,
            "gronwall_bound": math.exp(rate * end) if rate * end < 700 else None,
        }
        solution.figures["max_residence_time"] = longest
        # The integrals feed particles from elsewhere, so these bounds do not hold with them,
        # and a user's form may do anything.
        solution.figures |= (
            bounds if all(map(is_zero, non_local)) and not guard else dict.fromkeys(bounds)
        )
    return solution
