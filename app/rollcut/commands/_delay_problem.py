"""The paper's abstract problem, on the workpiece of a case."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling.building._job import milling_sections, required
from rollcut.case.milling.building._workpiece import build_solid, build_workpiece
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.simulation._delay_problem import DelayProblem, DelaySolution, solve
from rollcut.support._errors import CaseError
from rollcut.support._types import Progress, no_progress


def solve_delay_problem(
    case: CaseSource,
    problem: DelayProblem,
    *,
    end: float,
    step: float,
    observe: Callable[[float, Any], None] | None = None,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> DelaySolution:
    """Solve a `DelayProblem` on every unknown, by the paper's scheme. Collective.

    Args:
        case: only its [workpiece] is used. Without a damping key, that is undamped.
        end: the first step at or after this time is the last.
        step: is shortened to divide the delay.
        observe: called at each time with that time and the displacement, a DOLFINx function.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    sections = milling_sections(load_case(case), "solve_delay_problem")
    required(sections.workpiece, "workpiece")
    workpiece = build_workpiece(sections, build_solid(sections, comm), forms)
    if not workpiece.fixtures:
        raise CaseError('workpiece.clamp: missing. Say where the part is held, such as "z-min".')
    return solve(workpiece, problem, end, step, comm, observe, progress)
