"""A table of test cuts: a row for each, with its speed, its depth and what came of it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rollcut.readers._files import locate, read_bytes
from rollcut.readers._headings import is_unit, joined, split_label, without_factor
from rollcut.readers._table import (
    DELIMITERS,
    Cell,
    Row,
    decimal_mark,
    is_number,
    readings,
    to_float,
)
from rollcut.readers.measurements._force_table import AXIAL, RADIAL
from rollcut.support._errors import CaseError, warn

_MOST_MEGABYTES, _MOST_CUTS = 5, 5000
# By the keys of [cut], each with a unit to suggest.
_QUANTITIES = {
    "spindle_speed": (
        r"((spindle|cutting|surface) ?)?(speed|rpm)( n)?|spindle|n|s|v ?c|drehzahl",
        "rpm",
    ),
    "axial_depth": (AXIAL, "mm"),
    "radial_depth": (RADIAL, "mm"),
    "feed_per_tooth": (
        r"feed( ?rate| per \w+)?( f ?z)?|f ?z|v ?f|chip ?load|(zahn)?vorschub",
        "mm",
    ),
    "frequency": (r"(chatter ?)?freq(uency)?|f ?c|(ratter)?frequenz", "Hz"),
}
_WORDS = {
    "result": r"result|outcome|verdict|label|status|stability|stable|chatters?|"
    r"stable ?(/|or) ?chatter|ergebnis",
    "direction": r"(milling |cut )?(direction|mode)|richtung",
    "sound": r"sound|recording|audio|wav|(sound |wav )?file",
}
_PATTERNS = {key: own for key, (own, _) in _QUANTITIES.items()} | _WORDS
_REMARKS = r"|#|no|nr|id|(test|cut|trial)( no| number)?|date|time|(note|comment|remark)s?|chatter probability"
_RESULTS = {
    **dict.fromkeys(("stable", "stabil", "ok", "good", "quiet", "no chatter"), False),
    **dict.fromkeys(("chatter", "chatters", "chattered", "unstable", "instabil", "rattern"), True),
}
_ANSWERS = {
    **dict.fromkeys(("yes", "y", "true", "1"), True),
    **dict.fromkeys(("no", "n", "false", "0"), False),
}
_BLANK = ("", "-", "–", "—", "?", "n/a", "na", "nan")
_QUANTITY = re.compile(r"([+-]?[\d.,' ]*\d(?:[eE][+-]?\d+)?) ?([^\d.,'/ ].*|1/\w+)")


@dataclass(frozen=True)
class CutRow:
    """`keys` are those of a case's [cut], and `frequency`, as text with a unit."""

    line: int
    keys: dict[str, str]
    chatters: bool | None
    sound: Path | None


def _name(heading: Cell) -> str:
    name = split_label(str(heading).lstrip("# ") or str(heading))[0]
    return " ".join(name.lower().replace("-", " ").strip("?.:* ").split())


def _columns(headings: Sequence[Cell]) -> dict[str, list[int]]:
    names = [_name(heading) for heading in headings]
    found = {
        key: [n for n, name in enumerate(names) if re.fullmatch(pattern, name)]
        for key, pattern in _PATTERNS.items()
    }
    return {key: own for key, own in found.items() if own}


def _from_headings(content: bytes) -> tuple[list[Row], bool]:
    """The rows from that of the headings on, and whether semicolons divide them."""
    tables = {}
    for name, rows in readings(content).items():
        rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
        for index, (_, cells) in enumerate(rows[:200]):
            if {"spindle_speed", "axial_depth"} <= _columns(cells).keys():
                tables[name] = rows[index:]
                break
    if not tables:
        raise CaseError(
            "no row has headings for both the speed and the depth. Begin with a row like "
            "'speed [rpm],axial depth [mm],result'."
        )
    if len(tables) > 1 and not tables.keys() <= set(DELIMITERS):
        raise CaseError(f"it has cuts on the sheets {', '.join(tables)}. Put them on one.")
    name = min(tables, key=lambda own: own == " ")  # headings may hold spaces
    return tables[name], name == ";"


def _result(cell: Cell, heading: str, line: int) -> bool | None:
    word = f"{cell:g}" if isinstance(cell, float) else " ".join(str(cell).lower().split())
    if word in _BLANK:
        return None
    if word in _RESULTS:
        return _RESULTS[word]
    if word in _ANSWERS and _name(heading) in ("stable", "chatter", "chatters"):
        return _ANSWERS[word] != (_name(heading) == "stable")
    raise CaseError(
        f"line {line}: the result '{word[:40]}' is not known. Write stable or chatter, or the name of a "
        "WAV file, or leave it empty."
    )


def _number_and_unit(cell: Cell) -> tuple[Cell, str]:
    found = None if is_number(cell) else _QUANTITY.fullmatch(str(cell))
    return (found[1], found[2]) if found else (cell, "")


def _quantity(key: str, cell: Cell, heading: str, file: str, mark: str, line: int) -> str:
    heading, factor = without_factor(heading, file)
    number, unit = _number_and_unit(cell)
    unit = unit or split_label(heading)[1] or "rpm" * ("rpm" in heading.lower())
    value = to_float(number, mark, line) * factor
    if not unit:
        raise CaseError(
            f"line {line}: {value:g} under '{heading}' has no unit. Put it in the heading, like "
            f"'{heading} [{_QUANTITIES[key][1]}]'."
        )
    if not 0 < value < math.inf:
        raise CaseError(f"line {line}: '{heading}' must be above 0, but is {value:g}.")
    return f"{value!r} {unit}"


def _entries(
    rows: list[Row], file: str
) -> tuple[dict[str, str], list[tuple[int, dict[str, Cell]]]]:
    """The headings by their meaning, and each cut's line with its cells that are not blank."""
    (_, top), *body = rows
    headings, columns = [str(cell) for cell in top], _columns(top)
    if body and not any(map(is_number, body[0][1])):
        below = [str(cell) for cell in body[0][1]] + [""] * len(headings)
        if (
            is_unit(below[columns["axial_depth"][0]])
            and not below[columns["axial_depth"][0]][:1].isdigit()
        ):
            headings = [
                joined(*own) if own[1] else own[0] for own in zip(headings, below, strict=False)
            ]
            body = body[1:]
    for first, *others in columns.values():
        if others:
            raise CaseError(
                f"'{headings[first]}' and '{headings[others[0]]}' mean the same. Keep one of them."
            )
    for n, heading in enumerate(headings):
        if [n] not in columns.values() and not re.fullmatch(_REMARKS, _name(heading)):
            warn(f"{file}: the column '{heading[:40]}' is not known, and is ignored.")
    entries = []
    for line, cells in body:
        if cells == top or (str(cells[0]).startswith("#") and not any(cells[1:])):
            continue
        if any(cell != "" for cell in cells[len(headings) :]):
            raise CaseError(
                f"line {line} has more cells than the headings. Is the comma both separator and "
                "decimal mark?"
            )
        given = {key: cells[n] for key, (n,) in columns.items() if n < len(cells)}
        entries.append(
            (line, {key: own for key, own in given.items() if str(own).lower() not in _BLANK})
        )
    if len(entries) > _MOST_CUTS:
        raise CaseError(f"it has more than {_MOST_CUTS} cuts.")
    return {key: headings[n] for key, (n,) in columns.items()}, entries


def _cuts(path: Path, content: bytes) -> list[CutRow]:
    rows, points_may_group = _from_headings(content)
    headings, entries = _entries(rows, path.name)
    numbers = [
        (line, number)
        for line, cells in entries
        for key in _QUANTITIES
        if isinstance(number := _number_and_unit(cells.get(key, ""))[0], str) and is_number(number)
    ]
    mark, cuts = decimal_mark(numbers, points_may_group), []
    for line, cells in entries:
        if (
            not any(re.search(r"\d", str(cells.get(key, ""))) for key in _QUANTITIES)
            and len(cells) < 2
        ):
            warn(f"{path.name}: line {line} holds no cut, and is ignored.")
            continue
        for key in ("spindle_speed", "axial_depth"):
            if key not in cells:
                raise CaseError(f"line {line} has nothing under '{headings[key]}'.")
        if cells.get("frequency") in (0, "0"):
            del cells["frequency"]
        keys = {
            key: _quantity(key, cells[key], headings[key], path.name, mark, line)
            for key in _QUANTITIES
            if key in cells
        }
        if "direction" in cells:
            keys["direction"] = str(cells["direction"])
        if str(cells.get("result")).lower().endswith(".wav"):
            cells["sound"] = cells.pop("result")
        chatters = _result(cells.get("result", ""), headings.get("result", ""), line)
        sound = locate(str(cells["sound"]), path.parent) if "sound" in cells else None
        cuts.append(CutRow(line, keys, chatters, sound))
    return cuts


def read_cuts(path: Path) -> list[CutRow]:
    """From CSV, text or xlsx. Recordings lie beside the table."""
    content = read_bytes(path, _MOST_MEGABYTES)
    try:
        return _cuts(path, content)
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None
