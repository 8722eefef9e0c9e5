"""Tap tests into receptances. What a file does not say is asked for, never guessed."""

import re

import numpy as np

from rollcut.readers._table import NumberTable, read_table
from rollcut.readers._tap_test_file import TapTestFile
from rollcut.readers._uff import read_uff
from rollcut.readers._units import ANGLE, FREQUENCY, Kind, unit_size
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats

_QUANTITIES = {
    "receptance": Kind("a receptance", "m/N", "1 m/N"),
    "mobility": Kind("a mobility", "m/s/N", "1 m/s/N"),
    "accelerance": Kind("an accelerance", "m/s^2/N", "1 m/s^2/N"),
}
_FEWEST_LINES = 30


def _meaning(unit: str) -> tuple[str, float] | None:
    """Which quantity has this unit, and the unit's size in SI."""
    unit = re.sub(r"(?<![^\W\d])[gG](?![^\W\d])", "gravity", unit)
    unit = re.sub(r"(?i)\blbs?\b", "lbf", unit)
    for name, kind in _QUANTITIES.items():
        try:
            return name, unit_size(unit, kind)
        except ValueError:
            continue
    return None


def _quantity(test: TapTestFile, stated: str) -> tuple[str, float]:
    in_file = _meaning(stated)
    given = _meaning(test.unit) if test.unit else None
    if test.unit and given is None:
        raise CaseError(
            f'unit: \'{test.unit}\' is no motion per force. Write it like "m/N" or "g/N".'
        )
    if test.quantity and given and given[0] != test.quantity:
        raise CaseError(f"unit: '{test.unit}' is that of {given[0]}, not of {test.quantity}.")
    is_unknown = bool(stated) and in_file is None  # then SI would be a guess
    if (
        not (given or is_unknown)
        and test.quantity
        and not (in_file and in_file[0] == test.quantity)
    ):
        given = (test.quantity, 1.0)
    if given and in_file and (given[0] != in_file[0] or not np.isclose(given[1], in_file[1])):
        warn(f"{test.file.name} says that it is in {stated}, but is read as the case says.")
    found = given or in_file
    if found is None:
        says = f"has the unknown unit '{stated}'" if stated else "does not say what it holds"
        raise CaseError(
            f'{test.file.name} {says}. Give its unit, like {{ file = "{test.file.name}", '
            'unit = "m/N" }; other examples are "um/N", "m/s/N", "m/s^2/N" and "g/N".'
        )
    return found


def _size(unit: str | None, kind: Kind, table: NumberTable, key: str) -> float:
    try:
        return unit_size(unit or "", kind)
    except ValueError:
        problem = f"has the unknown unit '{unit}'" if unit else "states no unit"
        raise CaseError(
            f'{table.name} {problem} for {kind.name}. Give {key}, like "{kind.example.split()[1]}".'
        ) from None


def _from_table(test: TapTestFile) -> tuple[Floats, Complexes, str]:
    table = read_table(test.file, test.sheet)
    count = table.values.shape[1]
    frequency = table.find(r"^(fr[eé]q|f$|hz$)") or [
        column for column in range(count) if re.fullmatch(r"(?i)k?hz|rad/s", table.unit(column))
    ]
    pairs = {
        "real-imaginary": (table.find(r"\b(re|real\w*)\b"), table.find(r"\b(im|imag\w*)\b")),
        "magnitude-phase": (
            table.find(r"\b(mag\w*|ampl\w*|abs|betrag|modul\w*)\b"),
            table.find(r"\b(phas\w*|angle|arg)\b"),
        ),
    }
    headed = [name for name, (a, b) in pairs.items() if a and b]
    form = test.form or (headed[0] if headed else None)
    if form is None:
        raise CaseError(
            f'{table.name} does not say what its columns are. Give form = "real-imaginary" or '
            '"magnitude-phase", with the unit, in a table like { file = "...", form = "...", unit = "m/N" }.'
        )
    if test.columns is not None:
        columns = [number - 1 for number in test.columns]
    elif all(len(found) == 1 for found in pairs[form]) and (frequency or count == 3):
        columns = [(frequency or [0])[0], pairs[form][0][0], pairs[form][1][0]]
    else:
        columns = [0, 1, 2] if count == 3 else []
    if len(set(columns)) < 3 or max(columns) >= count:
        raise CaseError(
            f"{table.name} has {count} columns of numbers. Say which three to read, like columns = [1, 2, 3]."
        )

    hertz, first, second = table.values[:, columns].T
    label = table.labels[columns[0]]
    hertz = hertz * _size(
        test.frequency_unit or table.unit(columns[0]) or ("Hz" if label.lower() == "hz" else None),
        FREQUENCY,
        table,
        "frequency_unit",
    )
    unit = table.unit(columns[1])
    if form == "real-imaginary":
        if (
            not test.unit
            and unit
            and table.unit(columns[2])
            and _meaning(unit) != _meaning(table.unit(columns[2]))
        ):
            raise CaseError(f"{table.name} gives its real and imaginary parts in different units.")
        return hertz, first + 1j * second, unit
    if "db" in unit.lower() or np.nanmin(first) < 0:
        raise CaseError(f"{table.name} has magnitudes in dB, or below zero. Export linear ones.")
    radians = _size(test.phase_unit or table.unit(columns[2]), ANGLE, table, "phase_unit")
    return hertz, first * np.exp(1j * radians * second), unit


def read_receptance(test: TapTestFile) -> tuple[Floats, Complexes]:
    """Rising frequencies above zero, in Hz, and the displacement per force there, in m/N."""
    is_uff = test.file.suffix.lower() in (".uff", ".unv", ".uf", ".uff58", ".bunv")
    hertz, values, stated = read_uff(test) if is_uff else _from_table(test)
    quantity, size = _quantity(test, stated)
    is_usable = np.isfinite(values) & (hertz > 0) & np.isfinite(hertz)
    if np.any(~is_usable & (hertz != 0)):
        warn(
            f"{test.file.name}: {np.sum(~is_usable & (hertz != 0))} lines without a usable "
            "value are left out."
        )
    order = np.flatnonzero(is_usable)[:: 1 if hertz[-1] >= hertz[0] else -1]
    hertz, values = hertz[order], values[order]
    if np.any(np.diff(hertz) <= 0):
        at = hertz[1:][np.diff(hertz) <= 0][0]
        raise CaseError(
            f"{test.file.name}: the frequencies repeat or turn back at {at:g} Hz. Keep one "
            "measurement in a file."
        )
    inside = (
        np.ones(len(hertz), dtype=bool)
        if test.band is None
        else (hertz >= min(test.band)) & (hertz <= max(test.band))
    )
    if inside.sum() < _FEWEST_LINES:
        raise CaseError(
            f"{test.file.name} has only {inside.sum()} usable "
            f"frequencies{' in the band' * bool(test.band)}, "
            f"too short to fit. It needs {_FEWEST_LINES} or more, across the resonances."
        )
    derivatives = list(_QUANTITIES).index(quantity)
    return hertz, size * values / (2j * np.pi * hertz) ** derivatives
