"""Running one command on all ranks: progress, messages and the exit code."""

import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn

from rollcut._errors import CaseError, ComputationError
from rollcut._parallel import on_root
from rollcut.output._folder import require_room

_COMM = MPI.COMM_WORLD
_QUIET_SECONDS = 10


def say(text: str, *, is_error: bool = False) -> None:
    if _COMM.rank == 0:
        printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
        print(printable, file=sys.stderr if is_error else sys.stdout, flush=True)


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    """Errors that we raise reach every rank. Any other must not leave the rest waiting."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        yield
    except (CaseError, ComputationError) as error:
        say(f"Error: {error}", is_error=True)
        sys.exit(2 if isinstance(error, CaseError) else 1)
    except Exception as error:
        if isinstance(error, MemoryError):
            print("Error: out of memory. Use a coarser mesh.", file=sys.stderr, flush=True)
        else:
            traceback.print_exc()
        if _COMM.size > 1:
            _COMM.Abort(1)
        sys.exit(1)


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    console = Console(stderr=True)
    if _COMM.rank or not console.is_terminal:
        last = time.monotonic()

        def log(task: str, done: float) -> None:
            nonlocal last
            if time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                say(f"{task}: {done:.0%}" if done else task, is_error=True)

        yield log
        return
    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}"),
        BarColumn(),
        TimeRemainingColumn(),
    )
    with Progress(*columns, console=console, transient=True) as bar:
        line = bar.add_task("Starting", total=None)

        def draw(task: str, done: float) -> None:
            if task != bar.tasks[0].description:
                bar.reset(line, description=task)
            bar.update(line, completed=done, total=1.0 if done else None)

        yield draw


def run_on_case(
    command: str,
    path: Path,
    settings: list[str] | None,
    folder: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    import rollcut
    from rollcut.case._toml import parse_setting

    with exiting_on_errors():
        overrides = dict(map(parse_setting, settings or []))
        case = on_root(_COMM, lambda: rollcut.load_case(path, overrides))
        chosen = folder or Path("results") / case.name / command
        # A check is a look at the case, to be repeated as it is edited.
        overwrite = overwrite or (command == "check" and folder is None)
        compute_and_write(
            lambda progress: getattr(rollcut, command)(case, progress=progress, **options),
            chosen,
            overwrite,
        )


def compute_and_write(compute: Callable[[Any], Any], folder: Path, overwrite: bool) -> None:
    on_root(_COMM, lambda: require_room(folder, overwrite))
    with showing_progress() as progress:
        result = compute(progress)
        progress("Writing the results", 0.0)
        report = result.write(folder, overwrite=overwrite)
    for warning in result.warnings:
        say(f"Warning: {warning}", is_error=True)
    say(result._headline())
    facts = result._facts()
    for name, value in facts:
        say(f"  {name:<{max(len(name) for name, _ in facts)}}  {value}")
    say(f"Report: {report}")
    failure = result._failure()
    if failure is not None:
        raise failure
