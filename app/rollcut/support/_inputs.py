"""The files that a computation has read, also those that only another file names."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_noted: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


def note_input(path: Path) -> None:
    if (noted := _noted.get()) is not None and path.absolute() not in noted:
        noted.append(path.absolute())


@contextmanager
def noting_inputs() -> Iterator[list[Path]]:
    """Gather the files that this rank reads within the block, in order."""
    noted: list[Path] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)
