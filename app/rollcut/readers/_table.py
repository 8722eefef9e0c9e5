"""Tables of numbers as analysers and spreadsheets save them: CSV, plain text and xlsx."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rollcut.readers._files import decode, read_bytes
from rollcut.support._errors import CaseError, suggest, warn
from rollcut.support._types import Floats

MOST_MEGABYTES = 100
_NUMBER = re.compile(r"[+-]?(?:(?:\d[\d.,' ]*|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.I)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}

type _Cell = str | float
type _Row = tuple[int, list[_Cell]]


@dataclass(frozen=True, eq=False)
class NumberTable:
    """`labels` holds each column's heading with its unit, or nothing."""

    name: str
    labels: list[str]
    values: Floats

    def find(self, pattern: str) -> list[int]:
        """The columns whose heading, without its unit, matches."""
        names = [split_label(label)[0] for label in self.labels]
        return [index for index, name in enumerate(names) if re.search(pattern, name, re.I)]

    def unit(self, column: int) -> str:
        return split_label(self.labels[column])[1]


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit of "Real [m/N]", "Real (m/N)", "Real, m/N" or "frequency_hz"."""
    label = re.sub(r"(?i)(\s+in)?[\s_/,]*(%|(?<=[\s_])(per ?cent|pct))$", " [%]", label.strip())
    found = (
        re.fullmatch(r"([^\[]*)\[(.*)\]", label)
        or re.fullmatch(r"(.*?)\s+\((.*/.*)\)", label)
        or re.fullmatch(r"(.*)\(([^()]*)\)", label)
        or re.fullmatch(r"(.*?)(?:\s+in\s+|\s*,\s*|\s+/\s+)(.+)", label)
        or re.fullmatch(
            r"(.*?)[\s_]+([^\s_]+(?:/|_per_)\S+|k?hz|k?n|[muµμ]?[ms]|deg\w*|rad|°|lbf|db)",
            label,
            re.I,
        )
    )
    name, unit = found.groups() if found else (label, "")
    return name.replace("_", " ").strip(), unit.replace("_per_", "/").strip()


def _is_number(cell: _Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.fullmatch(cell))


def _is_data(cells: Sequence[_Cell]) -> bool:
    return sum(map(_is_number, cells)) >= 2 and 2 * sum(map(_is_number, cells)) >= sum(
        cell != "" for cell in cells[:6]
    )


def _tidy(cell: str) -> str:
    return re.sub(r"\s", " ", cell).replace("−", "-").replace("’", "'").strip("\u200b\ufeff ")


def _text_rows(text: str) -> list[_Row]:
    lines = text.split("\n")

    def split(delimiter: str, part: list[str]) -> list[list[_Cell]]:
        if delimiter == " ":
            return [
                [
                    _tidy(cell)
                    for cell in re.split(r"[ \t]+(?![(\[])", line.strip().lstrip("#%").strip())
                ]
                for line in part
            ]
        return [
            [
                _tidy(cell)
                for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            ]
            for line in part
        ]

    def fit(delimiter: str) -> int:
        """How many lines are rows of numbers. On a tie, the comma may be the decimal mark."""
        return sum(_is_data(cells) for cells in split(delimiter, lines[:400]))

    try:
        fits = {delimiter: fit(delimiter) for delimiter in ";\t| ,"}
        delimiter = next(d for d in fits if fits[d] >= 0.8 * max(fits.values()))
        if delimiter == " " and any(re.search(r"\d, ", line) for line in lines[-20:]):
            delimiter = ","
        return list(enumerate(split(delimiter, lines), 1))
    except csv.Error as error:
        raise CaseError(f"it is no table of numbers ({error}).") from None


def _sheet_rows(content: bytes, sheet: str | None) -> list[_Row]:
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > 5e6 * MOST_MEGABYTES
        ):
            raise ValueError("it unpacks to too much")
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {
                page.title: [
                    (
                        line,
                        [
                            cell if isinstance(cell, float | int) else _tidy(str(cell or ""))
                            for cell in row
                        ],
                    )
                    for line, row in enumerate(page.iter_rows(values_only=True), 1)
                ]
                for page in book.worksheets
            }
    except Exception as error:  # openpyxl passes on whatever zip and XML raise
        raise CaseError(f"it is damaged, or no xlsx workbook ({error}).") from None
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


def _decimal_mark(cells: list[tuple[int, str]], points_may_group: bool) -> str:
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


def _to_float(cell: _Cell, mark: str, line: int) -> float:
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


def _labels(above: list[list[_Cell]], first: list[_Cell], columns: list[int]) -> list[str]:
    """From the one or two rows above the numbers, or from pairs that trail the first, as in CutPro."""
    trailing = [str(cell) for cell in first[columns[-1] + 1 :] if cell != ""]
    if len(trailing) == 2 * len(columns):
        return [
            f"{name} [{unit}]" for name, unit in zip(trailing[::2], trailing[1::2], strict=True)
        ]
    rows = [[str(row[c]) for c in columns] for row in above[-2:] if len(row) > columns[-1]]
    rows = [row for row in rows if sum(map(bool, row)) >= max(2, len(columns) - 1)]
    is_unit = re.compile(r"[\[(].*[\])]|\S+/\S+|k?hz|k?n|[muµμ]?m|deg\w*|rad|°|-|", re.I)
    if len(rows) == 2 and all(is_unit.fullmatch(cell) for cell in rows[1]):
        units = [re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", unit) for unit in rows[1]]
        pairs = zip(rows[0], units, strict=True)
        return [name if split_label(name)[1] else f"{name} [{unit}]" for name, unit in pairs]
    return [label.lstrip("#% ") for label in rows[-1]] if rows else [""] * len(columns)


def read_table(path: Path, sheet: str | None = None) -> NumberTable:
    content = read_bytes(path, MOST_MEGABYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise CaseError(f"{path.name} is an old Excel workbook. Save it as xlsx or CSV.")
    is_workbook = content.startswith(b"PK") or path.suffix.lower() in (".xlsx", ".xlsm")
    text = "" if is_workbook else unicodedata.normalize("NFC", decode(content, path.name))
    try:
        rows = _sheet_rows(content, sheet) if is_workbook else _text_rows(text)
        filled = [(line, cells) for line, cells in rows if any(cell != "" for cell in cells)]
        # Semicolons come from locales in which a point marks thousands.
        return _table(path.name, filled, points_may_group=text.count(";") >= len(filled))
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None


def _table(name: str, rows: list[_Row], points_may_group: bool) -> NumberTable:
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if len(data) < 2:
        raise CaseError("it holds no table of numbers.")
    # A title may hold numbers too, so the table starts where two rows agree on their columns.
    shapes = {
        index: [c for c, cell in enumerate(rows[index][1]) if _is_number(cell)]
        for index in data[:50]
    }
    start = next((index for index in data[:49] if shapes[index] == shapes.get(index + 1)), data[0])
    columns = max((shapes.get(index, []) for index in range(start, start + 3)), key=len)
    while 2 * len({*shapes.get(start - 1, [])} & {*columns}) >= len(
        columns
    ):  # a first row with a slip
        start -= 1
    stop = data[-1] + 1
    while stop < len(rows) and any(map(_is_number, rows[stop][1][columns[0] :][:1])):
        stop += 1
    if stop < len(rows):
        warn(f"{name}: the text from line {rows[stop][0]} on is ignored.")

    body = [
        (line, [(cells[c : c + 1] or [""])[0] for c in columns]) for line, cells in rows[start:stop]
    ]
    for line, cells in rows[start:stop]:
        if any(map(_is_number, cells[columns[-1] + 1 :])):
            raise CaseError(
                f"line {line} has more numbers than the first. Is the comma both separator and decimal mark?"
            )
    mark = _decimal_mark(
        [
            (line, cell)
            for line, cells in body
            for cell in cells
            if isinstance(cell, str) and _is_number(cell)
        ],
        points_may_group,
    )
    above = [cells for _, cells in rows[:start]]
    return NumberTable(
        name,
        _labels(above, rows[start][1], columns),
        np.array([[_to_float(cell, mark, line) for cell in cells] for line, cells in body]),
    )
