"""Speaking with one voice, and ending all ranks when any of them fails."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._installation import naming_missing_libraries

_COMM = MPI.COMM_WORLD
_GRACE_SECONDS, _TURN_SECONDS = 3.0, 0.3


def _print(text: str, is_error: bool) -> None:
    printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    print(printable, file=sys.stderr if is_error else sys.stdout, flush=True)


def say(text: str, *, is_error: bool = False) -> None:
    if _COMM.rank == 0:
        _print(text, is_error)


def _describe(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "Interrupted.", 130
    if isinstance(error, CaseError | ComputationError | OSError):
        return f"Error: {error}", 2 if isinstance(error, CaseError) else 1
    if isinstance(error, MemoryError):
        return "Error: out of memory. `rollcut check` says how much the case needs.", 1
    if type(error).__module__.startswith("petsc4py"):
        return f"Error: PETSc failed. Check PETSC_OPTIONS, and the free memory.\n{error}", 1
    return "".join(traceback.format_exception(error)) + "This is a fault in rollcut.", 1


def _have_all_failed(comm: MPI.Comm) -> bool:
    """Higher ranks wait longer, so that the first to give up ends them before they speak."""
    meeting = comm.Ibarrier()
    deadline = time.monotonic() + _GRACE_SECONDS + _TURN_SECONDS * min(comm.rank, 100)
    while not meeting.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    """Collective."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    failures = _COMM.Dup()  # the other ranks may be waiting in any call on the first one
    try:
        with naming_missing_libraries():
            yield
    except (Exception, KeyboardInterrupt) as error:
        message, code = _describe(error)
        if _have_all_failed(failures):
            say(message, is_error=True)
            sys.exit(code)
        _print(f"{message} (On rank {_COMM.rank} of {_COMM.size}.)", is_error=True)
        time.sleep(0.1)  # for the launcher to pass that on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        _COMM.Abort(code)
    failures.Free()
