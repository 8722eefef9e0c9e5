"""The state of a run, kept in one file so that it can go on later, on any number of ranks."""

import hashlib
import json
import os
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from rollcut.support._errors import CaseError, ComputationError, warn
from rollcut.support._parallel import on_root

FORMAT_VERSION = 1

type State = dict[str, Any]
"""Arrays and numbers by name, the same on every rank and for any number of ranks."""


class Interrupted(ComputationError):
    """A signal has stopped the run, after its checkpoint was written."""


def within(prefix: str, state: Mapping[str, Any]) -> State:
    return {f"{prefix}.{key}": value for key, value in state.items()}


def part(prefix: str, state: Mapping[str, Any]) -> State:
    """Undoes `within`."""
    start = f"{prefix}."
    return {key.removeprefix(start): value for key, value in state.items() if key.startswith(start)}


def _flattened(value: Any, key: str = "") -> dict[str, Any]:
    """A case by dotted key."""
    if isinstance(value, dict | list):
        items = (
            value.items()
            if isinstance(value, dict)
            else [*enumerate(value), ("length", len(value))]
        )
        return {
            name: leaf
            for inner, item in items
            for name, leaf in _flattened(item, f"{key}.{inner}".lstrip(".")).items()
        }
    return {key: value}


def _is_file(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("/") and Path(value).is_file()


def named_files(case: Mapping[str, Any]) -> list[Path]:
    return [Path(value) for value in _flattened(case).values() if _is_file(value)]


def _identity(case: Mapping[str, Any] | None) -> dict[str, Any]:
    """A file counts by its content, so that the folder may move."""
    keys = _flattened(case)
    for key, value in keys.items():
        if _is_file(value):
            with Path(value).open("rb") as stream:
                keys[key] = hashlib.file_digest(stream, "sha256").hexdigest()
    return keys


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.writing")


def discard(path: Path) -> None:
    """Remove a checkpoint, and what a killed run had written of the next one."""
    for file in (path, _draft_of(path)):
        file.unlink(missing_ok=True)


class Checkpoints:
    """Without a `path`, it keeps nothing. `case` must list the keys that were left out, too."""

    def __init__(
        self,
        path: Path | None = None,
        case: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_SELF,
        interval: float = 60.0,
        resume: bool = False,
    ) -> None:
        self._path, self._comm, self._interval = path, comm, interval
        self._signalled, self._due = False, 0.0
        self._flags = np.zeros(2, dtype=np.int32)
        self.state: State | None = None
        """What to go on from."""
        if path is not None:
            self._case = on_root(comm, lambda: _identity(case))
            self.state = on_root(comm, lambda: self._read(path)) if resume else None

    def _read(self, path: Path) -> State | None:
        if not path.exists():
            warn(f"there is no checkpoint at {path}, so the run started from the beginning.")
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                state = {key: stored[key][()] for key in stored.files}
            version, case = int(state["format_version"]), json.loads(state["case"])
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            raise CaseError(
                f"{path} is damaged, or no checkpoint. Delete it to start anew."
            ) from None
        if version > FORMAT_VERSION:
            raise CaseError(f"{path} was written by a later release. Upgrade rollcut.")
        # Keys that a later release has added are not among the stored ones.
        changed = [key for key, value in case.items() if self._case.get(key, ...) != value]
        if changed:
            raise CaseError(
                f"{path} belongs to another case: {changed[0].removesuffix('.length')} differs. "
                f"Restore it, or start anew without --resume."
            )
        return state

    def _write(self, path: Path, state: State) -> None:
        draft = _draft_of(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as stream:
                np.savez(
                    stream, format_version=FORMAT_VERSION, case=json.dumps(self._case), **state
                )
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        except OSError as error:
            if draft.exists():
                draft.unlink()
            raise ComputationError(
                f"cannot write the checkpoint {path}: {error.strerror or error}. The last one and "
                f"any earlier results are unchanged. Make room, and go on with --resume."
            ) from None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within this, Ctrl-C and SIGTERM wait for the next `offer`."""
        self._due, earlier = time.monotonic() + self._interval, {}
        if self._path is not None and threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                earlier[number] = signal.signal(number, self._notice)
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _notice(self, *_: object) -> None:
        self._signalled = True

    def offer(self, state: Callable[[], State]) -> None:
        """Call this between steps. It writes a checkpoint if one is due. Collective."""
        if (path := self._path) is None:
            return
        self._flags[:] = self._signalled, time.monotonic() >= self._due
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, self._flags, MPI.MAX)
        if self._flags[0] or self._flags[1]:
            gathered = state()
            on_root(self._comm, lambda: self._write(path, gathered))
            self._due = time.monotonic() + self._interval
        if self._flags[0]:
            raise Interrupted(f"interrupted. The checkpoint is {path}: go on with --resume.")


NO_CHECKPOINTS = Checkpoints()
