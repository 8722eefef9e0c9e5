"""Tables of numbers as analysers and spreadsheets save them: CSV, plain text, xlsx and MATLAB."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rollcut.readers._file_types import described, type_by_content
from rollcut.readers._files import decode, read_bytes
from rollcut.readers._headings import labels_of, note_of, notes_of, split_label, without_factor
from rollcut.readers._matlab import read_matlab
from rollcut.readers._workbook import read_sheets
from rollcut.support._errors import CaseError, collecting_warnings, suggest, warn
from rollcut.support._types import Floats

MOST_MEGABYTES = 100
DELIMITERS = (";", "\t", "|", " ", ",")
_FIRST_LINES, _LONGEST_LINE = 1000, 100_000
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,' ]*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}

type Cell = str | float
type Row = tuple[int, list[Cell]]


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`labels` holds each column's heading with its unit, or nothing.

    Attributes:
        notes: the headings and numbers in the lines of the `title`.
        words: the distinct entries in lower case of each column of text, by its heading.
    """

    name: str
    labels: list[str]
    values: Floats
    notes: list[tuple[str, float]] = field(default_factory=list)
    words: dict[str, set[str]] = field(default_factory=dict)
    title: list[str] = field(default_factory=list)

    def find(self, pattern: str) -> list[int]:
        """The columns whose heading, without its unit, matches."""
        names = [split_label(label)[0] for label in self.labels]
        return [index for index, name in enumerate(names) if re.search(pattern, name, re.I)]

    def unit(self, column: int) -> str:
        return split_label(self.labels[column])[1]

    def with_notes_as_columns(self) -> "NumberTable":
        """Also each entry of text that is a quantity, such as "1/8 in"."""
        entries = (
            f"{heading}: {word}" for heading, own in self.words.items() for word in sorted(own)[:20]
        )
        notes = [*self.notes, *filter(None, map(note_of, entries))]
        constants = np.broadcast_to([value for _, value in notes], (len(self.values), len(notes)))
        labels = [*self.labels, *(label for label, _ in notes)]
        return replace(self, labels=labels, values=np.hstack([self.values, constants]), notes=[])


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def _is_data(cells: Sequence[Cell]) -> bool:
    return sum(map(is_number, cells)) >= 2 and 2 * sum(map(is_number, cells)) >= sum(
        cell != "" for cell in cells[:6]
    )


def _tidy(cell: str) -> str:
    return re.sub(r"\s", " ", cell).replace("−", "-").replace("’", "'").strip("\u200b\ufeff ")


def _cells(line: str, delimiter: str) -> list[Cell]:
    if delimiter == " ":
        cells = re.split(r"[ \t]+(?![(\[])", line.strip().lstrip("#%").strip())
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [_tidy(cell) for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """That which makes most lines rows of numbers. On a tie, the comma may be the decimal mark."""
    fits = {own: sum(_is_data(_cells(line, own)) for line in lines[:400]) for own in DELIMITERS}
    delimiter = next(own for own in fits if fits[own] >= 0.8 * max(fits.values()))
    is_listed = delimiter == " " and any(re.search(r"\d, ", line) for line in lines[-20:])
    return "," if is_listed else delimiter


def _lines(text: str) -> list[str]:
    lines = text.rstrip().split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise CaseError(
            f"it has a line of more than {_LONGEST_LINE:,} characters. Put each sample in a row."
        )
    return lines


def _text_table(name: str, text: str) -> NumberTable:
    lines = _lines(text)
    delimiter = _delimiter(lines)

    def table_of(count: int) -> tuple[NumberTable, str]:
        rows = [(n, _cells(line, delimiter)) for n, line in enumerate(lines[:count], 1)]
        # Semicolons come from locales in which a point marks thousands.
        return _table(name, rows, points_may_group=text.count(";") >= sum(map(bool, lines)))

    if len(lines) > 2 * _FIRST_LINES:
        with suppress(ValueError), collecting_warnings() as doubts:  # the slow way names the fault
            head, mark = table_of(_FIRST_LINES)
            rest = _plain_numbers(lines[_FIRST_LINES:], delimiter, mark)
            table = replace(head, values=np.vstack([head.values, rest]))
            if not doubts and not head.words:
                return table
    return table_of(len(lines))[0]


def _plain_numbers(lines: list[str], delimiter: str, mark: str) -> Floats:
    """The bulk of a long record, some thirty times as fast as cell by cell."""
    if mark == "," and (delimiter == "," or any("." in line for line in lines)):
        raise ValueError("the marks are mixed")
    plain = (line.replace(mark, ".").rstrip(delimiter + " ") for line in lines)
    return np.loadtxt(plain, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)


def _sheets(content: bytes) -> dict[str, list[Row]]:
    return {
        title: [
            (line, [_tidy(cell) if isinstance(cell, str) else cell for cell in row])
            for line, row in enumerate(rows, 1)
        ]
        for title, rows in read_sheets(content, 5 * 10**6 * MOST_MEGABYTES).items()
    }


def _sheet_rows(content: bytes, sheet: str | None) -> list[Row]:
    sheets = _sheets(content)
    filled = [
        name for name, rows in sheets.items() if sum(_is_data(cells) for _, cells in rows) > 1
    ]
    if sheet is not None:
        filled = [name for name in sheets if name.casefold() == sheet.casefold()]
        if not filled:
            raise CaseError(f"it has no sheet '{sheet}'. {suggest(sheet, sheets)}")
    if len(filled) > 1:
        raise CaseError(
            f"it has numbers on the sheets {', '.join(filled)}. Say which with `sheet`."
        )
    return sheets[filled[0]] if filled else []


def decimal_mark(cells: list[tuple[int, str]], points_may_group: bool) -> str:
    """From the numbers that can be read in one way only."""
    evidence: dict[str, tuple[int, str]] = {}
    doubtful = None
    for line, cell in cells:
        marks = [character for character in cell if character in ".,"]
        if len(set(marks)) == 2 or (marks and not _GROUPED[marks[0]].fullmatch(cell)):
            evidence.setdefault(marks[-1], (line, cell))
        elif marks == [","] or (marks == ["."] and points_may_group):
            doubtful = doubtful or (line, cell)
    if len(evidence) == 2:
        (first, one), (second, other) = evidence.values()
        raise CaseError(
            f"line {first} has '{one}' and line {second} has '{other}'. Use one decimal mark."
        )
    if not evidence and doubtful:
        name = "comma" if "," in doubtful[1] else "point"
        raise CaseError(
            f"line {doubtful[0]}: the {name} in '{doubtful[1]}' could mark decimals or "
            "thousands. Write no thousands marks, and one number with a decimal more."
        )
    return next(iter(evidence), ".")


def to_float(cell: Cell, mark: str, line: int) -> float:
    if not isinstance(cell, str):
        return float(cell)
    whole, point, fraction = cell.lower().replace("d", "e").partition(mark)
    if re.fullmatch(r"[+-]?\d{1,3}(?:[.,' ]\d{3})+", whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        return float(whole + "." * len(point) + fraction)
    except ValueError:
        raise CaseError(
            f"line {line}: '{cell}' is not a number."
            if cell
            else f"line {line} lacks a value. Is the file cut short?"
        ) from None


def _read(path: Path, content: bytes, sheet: str | None) -> NumberTable:
    kind = type_by_content(content)
    if kind == "MATLAB" or (kind is None and path.suffix.lower() == ".mat" and b"\0" in content):
        return NumberTable(path.name, *read_matlab(content))
    if kind == "zip":
        return _table(path.name, _sheet_rows(content, sheet), points_may_group=False)[0]
    if kind is not None:
        raise CaseError(f"it is {described(kind)}. Export a table as CSV or xlsx.")
    return _text_table(path.name, unicodedata.normalize("NFC", decode(content, "it")))


def readings(content: bytes) -> dict[str, list[Row]]:
    """For a table of words and numbers: the rows of each sheet, or of a text by each delimiter."""
    kind = type_by_content(content)
    if kind == "zip":
        return _sheets(content)
    if kind is not None:
        raise CaseError(f"it is {described(kind)}. Export a table as CSV or xlsx.")
    lines = _lines(unicodedata.normalize("NFC", decode(content, "it")))
    return {
        delimiter: [(n, _cells(line, delimiter)) for n, line in enumerate(lines, 1)]
        for delimiter in DELIMITERS
    }


def read_table(path: Path, sheet: str | None = None) -> NumberTable:
    """A factor in a heading is applied, and taken out of it."""
    content = read_bytes(path, MOST_MEGABYTES)
    try:
        table = _read(path, content, sheet)
        labels, factors = zip(
            *(without_factor(own, path.name) for own in table.labels), strict=True
        )
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None
    # No measurement is that large, and its square would overflow.
    values = np.where(np.abs(table.values) > 1e60, np.inf, table.values)
    return replace(table, labels=list(labels), values=values * factors)


def _table(name: str, rows: list[Row], points_may_group: bool) -> tuple[NumberTable, str]:
    """Also its decimal mark."""
    rows = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if len(data) < 2:
        raise CaseError("it holds no table of numbers.")
    # A title may hold numbers too, so the table starts where two rows agree on their columns.
    shapes = {
        index: [c for c, cell in enumerate(rows[index][1]) if is_number(cell)]
        for index in data[:50]
    }
    start = next((index for index in data[:49] if shapes[index] == shapes.get(index + 1)), data[0])
    columns = max((shapes.get(index, []) for index in range(start, start + 3)), key=len)
    while 2 * len({*shapes.get(start - 1, [])} & {*columns}) >= len(
        columns
    ):  # a first row with a slip
        start -= 1
    stop = data[-1] + 1
    while stop < len(rows) and any(map(is_number, rows[stop][1][columns[0] :][:1])):
        stop += 1
    if stop < len(rows):
        warn(f"{name}: the text from line {rows[stop][0]} on is ignored.")

    body = [
        (line, [(cells[c : c + 1] or [""])[0] for c in columns]) for line, cells in rows[start:stop]
    ]
    for line, cells in rows[start:stop]:
        if any(map(is_number, cells[columns[-1] + 1 :])):
            raise CaseError(
                f"line {line} has more numbers than the first. Is the comma both separator and decimal mark?"
            )
    mark = decimal_mark(
        [
            (line, cell)
            for line, cells in body
            for cell in cells
            if isinstance(cell, str) and is_number(cell)
        ],
        points_may_group,
    )
    above = [[str(cell) for cell in cells] for _, cells in rows[:start]]
    trailing = [str(cell) for cell in rows[start][1][columns[-1] + 1 :] if cell != ""]
    labels, taken = labels_of(above, trailing, columns)
    words = {
        heading: {
            str(own).lower() for _, cells in rows[start:stop] for own in cells[c : c + 1] if own
        }
        for c, heading in enumerate(above[-taken] if taken else ())
        if heading and c not in columns
    }
    values = np.array([[to_float(cell, mark, line) for cell in cells] for line, cells in body])
    title = ["\t".join(filter(None, row))[:200] for row in above[: len(above) - taken][:200]]
    return NumberTable(name, labels, values, list(notes_of(title, name)), words, title), mark
