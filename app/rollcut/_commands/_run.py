"""`rollcut run`, for any model."""

from importlib import import_module
from typing import Any

from mpi4py import MPI

from rollcut._commands._result import recording
from rollcut._types import Progress, no_progress
from rollcut.case._load import CaseSource, load_case

_RUNNERS = {
    "milling": ("_milling_run", "run_milling"),
    "transport": ("_pde_run", "run_transport"),
    "rolling": ("_rolling", "run_rolling"),
}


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
        forms: one's own UFL, as `WorkpieceForms` for milling, or `TransportForms` for transport and rolling.
        comm: the ranks that take part; all by default.
        progress: called now and then with a task's name and the share of it that is done.

    Returns:
        A `MillingResult`, `RollingResult` or `PdeResult`. If the run diverged, it holds what came
        before, and says when.
    """
    case = load_case(case)
    module, function = _RUNNERS[case.model]
    runner = getattr(import_module(f"rollcut._commands.{module}"), function)
    with recording("run", case.name, case.resolved(), comm) as record:
        return runner(case._sections, record, forms, progress)
