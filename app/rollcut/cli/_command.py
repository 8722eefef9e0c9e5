"""Running one command on all ranks: progress, messages and the exit code."""

import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rollcut.cli._exit import exiting_on_errors, say
from rollcut.cli._start import load_kernels_without_the_compiler
from rollcut.reports._folder import SUMMARY, require_room, spare_inputs
from rollcut.support._checkpoint import discard, named_files
from rollcut.support._errors import LOG, CaseError
from rollcut.support._parallel import on_root

_COMM = MPI.COMM_WORLD
_QUIET_SECONDS = 10
_CHECKPOINT = "checkpoint.npz"


def _is_terminal() -> bool:
    """As Rich sees it, which is slow to load and so is asked only if it may be one."""
    if not (sys.stderr and sys.stderr.isatty()) and not {"FORCE_COLOR", "TTY_COMPATIBLE"} & {
        *os.environ
    }:
        return False
    from rich.console import Console

    return Console(stderr=True).is_terminal


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if _COMM.rank or not _is_terminal():
        last, first = time.monotonic(), dict[str, tuple[float, float]]()

        def log(task: str, done: float) -> None:
            nonlocal last
            now = time.monotonic()
            if not done:  # a task may come round again
                first.pop(task, None)
            since, before = first.setdefault(task, (now, done))
            if now - last > _QUIET_SECONDS:
                last, text = now, f"{task}: {done:.1%}" if done else task
                if done > before:
                    left = timedelta(seconds=round((now - since) * (1 - done) / (done - before)))
                    text += f", about {left} left"
                say(text, is_error=True)

        yield log
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.percentage:.1f}%"),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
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
    from rollcut.readers._toml import parse_setting

    with exiting_on_errors():
        overrides = dict(map(parse_setting, settings or []))
        case = on_root(_COMM, lambda: rollcut.load_case(path, overrides))
        chosen = folder or Path("results") / case.name / command
        # A check is a look at the case, to be repeated as it is edited.
        overwrite = overwrite or (command == "check" and folder is None)
        on_root(_COMM, lambda: spare_inputs(chosen, named_files(case.resolved())))
        if command == "run":
            options["checkpoint"] = checkpoint = chosen / _CHECKPOINT
            if options["resume"] and on_root(_COMM, lambda: _is_finished(chosen, case.resolved())):
                say(f"This run has already ended. Report: {chosen / 'report.html'}")
                return
            overwrite = on_root(
                _COMM, lambda: _may_replace(checkpoint, options["resume"], overwrite)
            )
            if options["resume"] and _COMM.rank == 0 and checkpoint.exists():
                say(f"Going on from {checkpoint}.", is_error=True)
        load_kernels_without_the_compiler()
        compute_and_write(
            lambda progress: getattr(rollcut, command)(case, progress=progress, **options),
            chosen,
            overwrite,
            options.get("checkpoint"),
        )


def _is_finished(folder: Path, case: dict[str, Any]) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        is_whole = all(summary.get(key) is None for key in ("diverged_at", "diverged_at_s"))
        written = (folder / SUMMARY).stat().st_ctime
        return (
            is_whole
            and (summary["command"], summary["case"]) == ("run", case)
            and all(
                file.stat().st_ctime <= written
                for file in [*named_files(case), *map(Path, summary.get("included_files", []))]
            )
            and not (folder / _CHECKPOINT).exists()
        )
    return False


def _may_replace(checkpoint: Path, resume: bool, overwrite: bool) -> bool:
    """A run that goes on was allowed to write here when it began."""
    if checkpoint.exists() and not (resume or overwrite):
        raise CaseError(
            f"{checkpoint.parent} holds an unfinished run. Add --resume to go on with it, or "
            "--overwrite to start anew."
        )
    return overwrite or (resume and checkpoint.exists())


class _Warnings(logging.Handler):
    """Each as it arises, so that a slip need not wait for the end of a long run."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}", is_error=True)


def compute_and_write(
    compute: Callable[[Any], Any], folder: Path, overwrite: bool, checkpoint: Path | None = None
) -> None:
    on_root(_COMM, lambda: require_room(folder, overwrite))
    LOG.setLevel(logging.INFO)
    LOG.addHandler(_Warnings())
    with showing_progress() as progress:
        result = compute(progress)
        progress("Writing the results", 0.0)
        report = result.write(folder, overwrite=overwrite)
    if checkpoint is not None and _COMM.rank == 0:
        discard(checkpoint)
    say(result._report.headline())
    facts = result._report.facts()
    for name, value in facts:
        say(f"  {name:<{max(len(name) for name, _ in facts)}}  {value}")
    say(f"Report: {report}")
    failure = result._report.failure()
    if failure is not None:
        raise failure
