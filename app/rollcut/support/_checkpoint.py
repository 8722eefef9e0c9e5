"""The state of a run, kept in one file so that it can go on later, on any number of ranks."""

import hashlib
import json
import os
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import zip_longest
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


def included_files(inputs: Sequence[Path], case: Mapping[str, Any]) -> list[Path]:
    """Those that another file names, such as the mesh of a deck."""
    named = named_files(case)
    return [path for path in inputs if path not in named and path.is_file()]


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _identity(case: Mapping[str, Any] | None) -> dict[str, Any]:
    """A file counts by its content, so that the folder may move."""
    keys = _flattened(case)
    for key, value in keys.items():
        if _is_file(value):
            keys[key] = _digest(Path(value))
    return keys


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.writing")


def discard(path: Path) -> None:
    """Remove a checkpoint, and what a killed run had written of the next one."""
    for file in (path, _draft_of(path)):
        file.unlink(missing_ok=True)


class Checkpoints:
    """Without a `path`, it keeps nothing. `case` must list the keys that were left out, too.

    `inputs` are the files that have been read by the time that `state` is asked for.
    """

    def __init__(
        self,
        path: Path | None = None,
        case: Mapping[str, Any] | None = None,
        comm: MPI.Comm = MPI.COMM_SELF,
        interval: float = 60.0,
        resume: bool = False,
        inputs: Sequence[Path] = (),
    ) -> None:
        self._path, self._comm, self._interval = path, comm, interval
        self._signalled, self._due = False, 0.0
        self._flags = np.zeros(2, dtype=np.int32)
        self._stored: State | None = None
        self._list_included = lambda: included_files(inputs, case or {})
        if path is not None:
            self._case = on_root(comm, lambda: _identity(case))
            self._stored = on_root(comm, lambda: self._read(path)) if resume else None

    @cached_property
    def _included(self) -> list[str]:
        return [_digest(path) for path in self._list_included()]

    def _require_same_included(self, stored: State) -> None:
        files = self._list_included()
        if "included" not in stored:
            if files:
                warn(f"{self._path} is too old to tell whether {files[0].name} has changed since.")
            return
        for path, now, then in zip_longest(files, self._included, stored["included"].tolist()):
            if now != then:
                raise CaseError(
                    f"{self._path} belongs to another case: {path.name if path else 'an included file'} "
                    "differs. Restore it, or start anew without --resume."
                )

    @cached_property
    def state(self) -> State | None:
        """What to go on from. Ask once the case's files have been read. Collective."""
        if self._path is not None:
            on_root(self._comm, lambda: self._included)
        if (stored := self._stored) is not None:
            on_root(self._comm, lambda: self._require_same_included(stored))
        return stored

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
                    stream,
                    format_version=FORMAT_VERSION,
                    case=json.dumps(self._case),
                    included=np.array(self._included, dtype=str),
                    **state,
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
