"""What the text of all decks shares: included files, and numbers as Fortran writes them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rollcut.readers._files import decode, locate, read_bytes
from rollcut.readers.meshes._raw import MOST_MEGABYTES
from rollcut.support._errors import CaseError

_MOST_INCLUDES, _DEEPEST = 5000, 30
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d+$)")


class Includes:
    """Opens the files that a deck names, and stops one that would never end."""

    def __init__(self, deck: Path) -> None:
        self._open, self._count, self._size = [deck], 0, 0

    @contextmanager
    def opened(self, name: str) -> Iterator[tuple[str, list[str]]]:
        """Its name and its lines. It may lie beside the file that names it, or beside the deck."""
        path = locate(name, self._open[-1].parent, self._open[0].parent)
        content = read_bytes(path, MOST_MEGABYTES, may_be_empty=True)
        self._count, self._size = self._count + 1, self._size + len(content)
        if any(map(path.samefile, self._open)):
            raise CaseError(f"{path.name} includes itself.")
        if len(self._open) > _DEEPEST or self._count > _MOST_INCLUDES:
            raise CaseError(
                f"it includes more than {_MOST_INCLUDES} files, or more than {_DEEPEST} deep."
            )
        if self._size > MOST_MEGABYTES * 10**6:
            raise CaseError(f"its included files pass the limit of {MOST_MEGABYTES} MB.")
        self._open.append(path)
        yield path.name, decode(content, path.name).split("\n")
        self._open.pop()

    def place(self, line: int) -> str:
        return f"line {line}" + f" of {self._open[-1].name}" * (len(self._open) > 1)


def _wrong(text: str, what: str) -> CaseError:
    return CaseError(f"'{text[:30]}' is not {what}." if text else f"{what} is missing.")


def integer(text: str, default: int | None = None) -> int:
    if not text and default is not None:
        return default
    try:
        value = int(text)
    except ValueError:
        raise _wrong(text, "a whole number") from None
    if abs(value) > 10**15:
        raise _wrong(text, "a number of at most 15 digits")
    return value


def real(text: str) -> float:
    """Also "1.5D3" and "1.5+3". A blank field is zero."""
    try:
        value = float(text or 0)
    except ValueError:
        try:
            value = float(_BARE_EXPONENT.sub("E", text.upper().replace("D", "E").replace(" ", "")))
        except ValueError:
            raise _wrong(text, "a number") from None
    if not math.fabs(value) < 1e30:
        raise _wrong(text, "a finite number")
    return value
