"""`rollcut run`, for any model."""

from typing import Any

from mpi4py import MPI

from rollcut._commands._result import recording
from rollcut._types import Progress, no_progress
from rollcut.case._load import CaseSource, load_case


def run(
    case: CaseSource,
    *,
    forms: Any = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> Any:
    """Simulate a case in time. Collective.

    Args:
        case: anything that `load_case` takes.
        forms: one's own UFL, as `WorkpieceForms`.
        comm: the ranks that take part; all by default.
        progress: called now and then with a task's name and the share of it that is done.

    Returns:
        A `MillingResult`. If the run diverged, it holds what came before, and says when.
    """
    from rollcut._commands._milling_run import run_milling

    case = load_case(case)
    with recording("run", case.name, case.resolved(), comm) as record:
        return run_milling(case._sections, record, forms, progress)
