"""The two kinds of failure, and warnings that travel with a result."""

import difflib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class CaseError(ValueError):
    """The input is wrong. The message names the cause and the fix."""


class ComputationError(RuntimeError):
    """The input was valid, but the computation or the writing of its results failed."""


LOG = logging.getLogger("rollcut")
_collected: ContextVar[tuple[list[str], bool] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Attach a doubt to the result being computed, or log it if there is none."""
    collected, announces = _collected.get() or (None, False)
    if collected is None:
        LOG.warning(message)
    elif message not in collected:
        collected.append(message)
        if announces:
            LOG.info(message)


@contextmanager
def collecting_warnings(announces: bool = False) -> Iterator[list[str]]:
    """Gather what `warn` is told within the block. With `announces`, also log it at once, as INFO."""
    collected: list[str] = []
    token = _collected.set((collected, announces))
    try:
        yield collected
    finally:
        _collected.reset(token)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    more = ", …" if len(names) > 30 else ""
    return f"Choose from: {', '.join(names[:30])}{more}."
