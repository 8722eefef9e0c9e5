"""`rollcut run`, for any model."""

import hashlib
import inspect
from contextlib import suppress
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rollcut.case._load import CaseSource, load_case
from rollcut.commands._result import recording
from rollcut.support._callback import Callback
from rollcut.support._checkpoint import Checkpoints
from rollcut.support._errors import CaseError
from rollcut.support._types import Progress, no_progress

_RUNNERS = {
    "milling": ("_milling_run", "run_milling", "WorkpieceForms"),
    "program": ("_program", "run_whole_job", "WorkpieceForms"),
    "transport": ("_pde_run", "run_pde", "TransportForms"),
    "rolling": ("_rolling", "run_rolling", "TransportForms"),
    "conservation": ("_pde_run", "run_pde", "ConservationForms"),
    "hamilton-jacobi": ("_pde_run", "run_pde", "HamiltonJacobiForms"),
}


def _fingerprint(forms: Any) -> str:
    """Of the functions' text and the numbers that they use by name, for checkpoints."""
    parts = []
    for value in vars(forms).values():
        if inspect.isfunction(value) and value.__module__.startswith("rollcut_forms"):
            parts.append(value.__name__)  # its text may change with a release
            continue
        if inspect.isfunction(value):
            used = inspect.getclosurevars(value)
            named = sorted({**used.globals, **used.nonlocals}.items())
            parts += [
                value.__name__,
                str([pair for pair in named if isinstance(pair[1], int | float)]),
            ]
        elif hasattr(value, "flux"):
            parts += [repr(own) for own in vars(value).values() if isinstance(own, int | float)]
        with suppress(OSError, TypeError):  # typed at a prompt, or built in
            parts.append(inspect.getsource(value if inspect.isfunction(value) else type(value)))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def run(
    case: CaseSource,
    *,
    forms: Any = None,
    callback: Callback | None = None,
    checkpoint: str | PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    resume: bool = False,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> Any:
    """Simulate a case in time. Collective.

    Args:
        case: anything that `load_case` takes.
        forms: one's own UFL, as `WorkpieceForms`, `TransportForms`, `RollingForms`,
            `ConservationForms` or `HamiltonJacobiForms`.
        callback: called with a `Step` at the start, and after each step in time.
        checkpoint: a file in which full-order milling and the PDE models keep their state: every
            `checkpoint_interval` seconds, and on Ctrl-C or SIGTERM, which then end the run.
            The file stays, for the caller to delete once the result is safe.
        resume: go on from that file, on any number of ranks.
        comm: the ranks that take part; all by default.
        progress: called now and then with a task's name and the share of it that is done.

    Returns:
        A `MillingResult`, `ProgramResult`, `RollingResult` or `PdeResult`. If the run diverged, it
        holds what came before, and says when.
    """
    case = load_case(case)
    module, function, kind = _RUNNERS[
        "program" if getattr(case._sections, "program", None) else case.model
    ]
    if forms is not None and kind not in [own.__name__ for own in type(forms).__mro__]:
        raise CaseError(
            f"forms: the model '{case.model}' takes {kind} forms, not {type(forms).__name__}."
        )
    if resume and checkpoint is None:
        raise CaseError("resume: needs the file to go on from, as `checkpoint`.")
    if not checkpoint_interval >= 0:
        raise CaseError("checkpoint_interval: must be a number of seconds, 0 or more.")
    runner = getattr(import_module(f"rollcut.commands.{module}"), function)
    with recording("run", case.name, case.resolved(), comm) as record:
        record.callback = callback
        if checkpoint is not None:
            every_key = case._sections.model_dump(mode="json", by_alias=True)
            every_key["forms"] = None if forms is None else _fingerprint(forms)
            record.checkpoints = Checkpoints(
                Path(checkpoint), every_key, record.comm, checkpoint_interval, resume, record.inputs
            )
        return runner(case._sections, record, forms, progress)
