"""The one loop from the start of a PDE run to its end."""

from functools import cache

import numpy as np
from dolfinx import fem

from rollcut.dg.runs._recorder import Recorder, Solution
from rollcut.dg.time._integrator import Breakdown, Integrator
from rollcut.support._callback import Step
from rollcut.support._checkpoint import Checkpoints, State, part, within
from rollcut.support._types import Progress


def march(
    integrator: Integrator,
    recorder: Recorder,
    end: float,
    checkpoints: Checkpoints,
    progress: Progress,
) -> Solution:
    """Collective."""
    time, steps, solution = 0.0, 0, recorder.solution
    if (saved := checkpoints.state) is not None:
        time, steps = float(saved["time"]), int(saved["steps"])
        integrator.restore(part("integrator", saved))
        recorder.restore(part("recorder", saved))

    def state() -> State:
        parts = within("integrator", integrator.save()) | within("recorder", recorder.save())
        return {"time": time, "steps": steps} | parts

    space, callback, settings = recorder.space, recorder.callback, np.geterr()
    shown = cache(space.lagrange_function)

    def function() -> fem.Function:
        return space.fill(shown(), integrator.coefficients)

    with np.errstate(all="ignore"), checkpoints.watching():  # the recorder notices a blow-up
        while recorder.observe(time, integrator.coefficients):
            solution.figures["steps"] = steps
            if callback is not None:
                with np.errstate(**settings):
                    callback(Step(steps, time, function))
            if time == end:
                return solution
            progress("Stepping", time / end)
            checkpoints.offer(state)
            try:
                time, steps = integrator.advance(time), steps + 1
            except Breakdown as error:
                recorder.observe(time, integrator.coefficients, is_last=True)
                solution.cause = str(error)
                break
    solution.diverged_at = time
    return solution
