"""Running linear transport, with the paper's norm of the error and the residence time."""

import math
from dataclasses import replace

import numpy as np

from rollcut._expression import parse
from rollcut._types import Floats, Progress, no_progress
from rollcut.dg._formulas import as_field
from rollcut.dg._recorder import Recorder, Solution
from rollcut.dg._space import Space
from rollcut.dg._stability import Stepping, choose_step, stable_step
from rollcut.dg._tableau import RungeKutta
from rollcut.dg._transport import Transport, TransportOperator


def solve_transport(
    problem: Transport,
    space: Space,
    stepping: Stepping,
    frames: int = 1,
    with_residence: bool = False,
    progress: Progress = no_progress,
) -> Solution:
    """In equal steps. Collective."""
    progress("Compiling the forms", 0.0)
    operator, domain, end = TransportOperator(problem, space), space.domain, stepping.end
    rates = operator.rates(end)
    stable = stable_step(
        stepping.tableau, space.degree, domain.dimension, rates.throughput, rates.stiffness, end
    )
    time_scale = min(end, 1 / rates.steepness) if rates.steepness else end
    steps = math.ceil(end / choose_step(stepping, stable, rates.throughput, time_scale) - 1e-9)
    step = end / steps

    names = ["u"] if space.components == 1 else [f"u{n + 1}" for n in range(space.components)]
    recorder = Recorder(
        space, names, as_field(problem.exact) if problem.exact else None, end, frames
    )
    stepper = RungeKutta(
        stepping.tableau, operator, space.project(as_field(problem.initial), 0.0).ravel()
    )
    seminorm, dissipated = operator.seminorm() if problem.exact else None, 0.0
    recorder.observe(0.0, stepper.state)
    with np.errstate(all="ignore"):  # the recorder reports a run that has blown up
        for index in range(steps):
            progress("Stepping", index / steps)
            if seminorm is not None:
                dissipated += 2 * step * seminorm(index * step, stepper.state)
            stepper.step(index * step, step)
            if not recorder.observe(end * ((index + 1) / steps), stepper.state):
                return recorder.solution

    solution = recorder.solution
    solution.figures = {"step": step, "steps": steps, "stable_step": stable}
    if problem.exact:
        solution.figures["total_error"] = solution.history["l2_error"][-1] + math.sqrt(
            domain.total(dissipated)
        )
    if with_residence:
        progress("Finding the residence time", 0.0)
        residence, longest = _residence_time(
            problem, space, stepping, max(steps, math.ceil(end / stable))
        )
        solution.fields["residence_time"] = recorder.sample(residence)[..., 0]
        rate = max(rates.growth, 0.0)
        solution.figures |= {
            "max_residence_time": longest,
            "growth_rate": rate,
            "residence_bound": math.exp(rate * longest) if rate * longest < 700 else None,
            "gronwall_bound": math.exp(rate * end) if rate * end < 700 else None,
        }
    return solution


def _residence_time(
    problem: Transport, space: Space, stepping: Stepping, steps: int
) -> tuple[Floats, float]:
    """μ_t + a·∇μ = 1, zero at the inflow and at the start. Returns it at the end, and its largest."""
    clock = Transport(velocity=problem.velocity, initial=[parse(0, ())], source=[parse(1, ())])
    scalars = Space(space.domain, space.degree)
    stepper = RungeKutta(
        stepping.tableau,
        TransportOperator(replace(clock, forms=problem.forms), scalars),
        np.zeros(scalars.shape).ravel(),
    )
    coefficients, longest = stepper.state.reshape(scalars.shape), 0.0
    for index in range(steps):
        stepper.step(index * stepping.end / steps, stepping.end / steps)
        if (steps - 1 - index) % max(1, steps // 200) == 0:
            longest = max(longest, np.max(scalars.probes[1] @ coefficients, initial=0))
    return coefficients, min(space.domain.largest(longest), stepping.end)
