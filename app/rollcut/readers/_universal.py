"""The datasets of a universal file, which may hold a mesh or measurements, and its units."""

import re
from dataclasses import dataclass

from rollcut.readers._files import decode
from rollcut.support._errors import CaseError

_START = re.compile(rb"\s*-1 *\r?\n *(\d{1,6})([bB][^\n]*)?[^\n]*\n")
_END = re.compile(rb"(?m)^ {0,6}-1 *\r?$")
_UNIT_SYSTEMS = (156, 164)


@dataclass(frozen=True)
class UnitSystem:
    """The file's units of length and force, in metres and newtons."""

    length: float
    force: float


@dataclass(frozen=True)
class Dataset:
    """`head` is the line with its number. `units` are the last stated before it, or else the first."""

    number: int
    line: int
    head: bytes
    body: bytes
    units: UnitSystem | None


def _unit_system(body: bytes, line: int) -> UnitSystem:
    """The file gives what its values must be divided by."""
    factors = re.findall(rb"[-+]?\d*\.\d*(?:[DdEe][-+]?\d{1,3})?|\d+", body.partition(b"\n")[2])
    try:
        length, force = (float(own.upper().replace(b"D", b"E")) for own in factors[:2])
    except ValueError:
        length = force = 0
    if not (1e-9 < length < 1e12 and 1e-9 < force < 1e12):
        raise CaseError(f"the units at line {line} lack their factors of length and force.")
    return UnitSystem(1 / length, 1 / force)


def datasets(content: bytes, name: str) -> list[Dataset]:
    if not re.search(rb"(?m)^ +58[bB]", content):
        is_wide = b"\0" in content[:400] or content.startswith(b"\xef\xbb\xbf")
        content = decode(content, name).encode() if is_wide else re.sub(rb"\r\n?", b"\n", content)
    found, systems = [], list[UnitSystem]()
    first = _END.search(content)  # some writers put a title before it
    at, line = (
        first.start() if first else 0,
        1 + content.count(b"\n", 0, first.start() if first else 0),
    )
    content = content.rstrip(b"\x1a\0 \t\r\n")
    while at < len(content):
        if (start := _START.match(content, at)) is None:
            raise CaseError(
                f"no dataset starts near line {line}, so it is no whole universal file."
            )
        stop = start.end()
        if start[2]:  # binary values may look like the end, and need no line break after them
            lines, size = [*map(int, re.findall(rb"\d{1,12}", start[2])[2:4]), 0, 0][:2]
            for _ in range(min(lines, 11)):
                stop = content.find(b"\n", stop) + 1 or len(content)
            end = re.compile(rb" {4}-1 *\r?(?=\n|$)").search(
                content, min(stop + size, len(content) - 6)
            )
        else:
            end = _END.search(content, stop)
        if end is None:
            raise CaseError(f"it is cut short within the dataset at line {line}. Export it again.")
        number, body = int(start[1]), content[start.end() : end.start()]
        if number in _UNIT_SYSTEMS:
            systems.append(_unit_system(body, line))
        head = content[start.start(1) : start.end()]
        found.append((number, line, head, body, len(systems)))
        line, at = line + content.count(b"\n", at, end.end()), end.end()
    return [Dataset(*own, systems[max(count, 1) - 1] if systems else None) for *own, count in found]  # type: ignore[arg-type, call-arg]
