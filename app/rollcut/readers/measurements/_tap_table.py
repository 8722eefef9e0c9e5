"""A tap test in a table: a frequency response, or hammer and response over time."""

import re
from itertools import pairwise

import numpy as np

from rollcut.readers._table import NumberTable, read_table
from rollcut.readers._units import ANGLE, FORCE, FREQUENCY, Kind, size_if
from rollcut.readers.measurements._motion_units import meaning
from rollcut.readers.measurements._records import is_record, takes, time_column
from rollcut.readers.measurements._tap_test_file import HammerRecord, Reading, Spectrum, TapTestFile
from rollcut.support._errors import CaseError, warn

_AXIS = re.compile(r"(?:\b|_|\ba)([xyz])(?![a-z])")


def _size(given: str | None, stated: str, kind: Kind, table: NumberTable, key: str) -> float:
    size, in_file = size_if(given or stated, kind), size_if(stated, kind)
    if size is None:
        problem = (
            f"has the unknown unit '{given or stated}'" if given or stated else "states no unit"
        )
        raise CaseError(
            f'{table.name} {problem} for {kind.name}. Give {key}, like "{kind.example.split()[1]}".'
        )
    if in_file and not np.isclose(size, in_file):
        warn(f"{table.name} says that it is in {stated}, but is read as {key} says.")
    return size


def _chosen(test: TapTestFile, table: NumberTable, found: list[int]) -> list[int]:
    count = table.values.shape[1]
    columns = found if test.columns is None else [number - 1 for number in test.columns]
    if len(set(columns)) < 3 or max(columns) >= count:
        headings = ", ".join(f"'{label[:30]}'" for label in table.labels[:8] if label)
        raise CaseError(
            f"{table.name} has {count} columns of numbers{f' ({headings})' * bool(headings)}. Say which "
            "three to read, like columns = [1, 2, 3]."
        )
    return columns


def _spectrum(test: TapTestFile, table: NumberTable, form: str, pair: list[list[int]]) -> Reading:
    count = table.values.shape[1]
    frequency = table.find(r"^(fr[eé]q|f$|hz$)") or [
        column for column in range(count) if re.fullmatch(r"(?i)k?hz|rad/s", table.unit(column))
    ]
    found = [0, 1, 2] if count == 3 else []
    if all(len(own) == 1 for own in pair) and (frequency or count == 3):
        found = [(frequency or [*{0, 1, 2} - {*pair[0], *pair[1]}])[0], pair[0][0], pair[1][0]]
    columns = _chosen(test, table, found)
    hertz, first, second = np.where(np.isinf(table.values), np.nan, table.values)[:, columns].T
    stated = table.unit(columns[0]) or "Hz" * (table.labels[columns[0]].lower() == "hz")
    if re.match(r"(?i)omega|ω|w\b|kreis|angular", table.labels[columns[0]]) and "/s" in stated:
        stated = "rad/s"
    hertz = hertz * _size(test.frequency_unit, stated, FREQUENCY, table, "frequency_unit")
    unit, other = table.unit(columns[1]), table.unit(columns[2])
    if form == "real-imaginary":
        if not test.unit and unit and other and meaning(unit) != meaning(other):
            raise CaseError(f"{table.name} gives its real and imaginary parts in different units.")
        values = first + 1j * second
    elif "db" in table.labels[columns[1]].lower() or np.any(first < 0):
        raise CaseError(f"{table.name} has magnitudes in dB, or below zero. Export linear ones.")
    else:
        values = first * np.exp(
            1j * second * _size(test.phase_unit, other, ANGLE, table, "phase_unit")
        )
    coherence = None
    if len(listed := table.find(r"^(coh|koh)")) == 1:
        coherence = table.values[:, listed[0]] / (100 if table.unit(listed[0]) == "%" else 1)
    return Reading(Spectrum(hertz, values, coherence), unit)


def _record(test: TapTestFile, table: NumberTable) -> Reading:
    """Several pairs of columns are as many takes."""
    time, others = time_column(table), range(len(table.labels))
    motions = [n for n in others if meaning(f"({table.unit(n)})/N")]
    forces = [n for n in others if size_if(table.unit(n), FORCE) and n not in motions]
    forces = forces or table.find(r"^f\d*$|force|hammer|kraft")
    motions = motions or table.find(r"^[axv]\d*$|^acc|^resp|^vel|^disp|beschl")
    if test.columns or not forces or len(forces) != len(motions) or {*forces} & {*motions}:
        in_order = [0, 1, 2] if len(others) == 3 and test.form else []
        time, *pair = _chosen(test, table, in_order)
        forces, motions = pair[:1], pair[1:]
    units = {
        (table.unit(motion), table.unit(force))
        for force, motion in zip(forces, motions, strict=True)
    }
    axes = {"".join(_AXIS.findall(table.labels[n].lower())) for n in motions}
    is_one_hit = len({table.values[:, n].tobytes() for n in forces}) < len(forces)
    if len(units) > 1 or len(axes) > 1 or is_one_hit:
        raise CaseError(
            f"{table.name} has pairs of hammer and response that differ in unit, direction or sensor. "
            "Say which to read, like columns = [1, 2, 3]."
        )
    step, pieces = takes(table, table.values[:, np.column_stack([forces, motions]).ravel()], time)
    ((motion, force),) = units
    pairs = [
        own[:, start:stop]
        for own in pieces
        for start, stop in pairwise(range(0, own.shape[1] + 1, 2))
    ]
    return Reading(HammerRecord(step, pairs), f"({motion})/({force})" if motion or force else "")


def read_tap_table(test: TapTestFile) -> Reading:
    table = read_table(test.file, test.sheet)
    pairs = {
        "real-imaginary": [table.find(r"\b(re|real\w*)\b"), table.find(r"\b(im|imag\w*)\b")],
        "magnitude-phase": [
            table.find(r"\b(mag\w*|ampl\w*|abs|betrag|modul\w*)\b"),
            table.find(r"\b(phas\w*|angle|arg)\b"),
        ],
    }
    headed = [name for name, pair in pairs.items() if all(pair)] or ["time-record"] * is_record(
        table
    )
    if headed and test.form and test.form not in headed and not test.columns:
        warn(f"{table.name} is headed as {headed[0]}, but is read as `form` says.")
    form = test.form or next(iter(headed), None)
    if form is None:
        raise CaseError(
            f'{table.name} does not say what its columns are. Give form = "real-imaginary", '
            '"magnitude-phase" or "time-record", with the unit, in a table like '
            '{ file = "...", form = "...", unit = "m/N" }.'
        )
    return (
        _record(test, table) if form == "time-record" else _spectrum(test, table, form, pairs[form])
    )
