"""Tap tests into receptances. What a file does not say is asked for, never guessed."""

import numpy as np

from rollcut.readers._file_types import type_of_file
from rollcut.readers.measurements._motion_units import QUANTITIES, meaning
from rollcut.readers.measurements._tap_table import read_tap_table
from rollcut.readers.measurements._tap_test_file import HammerRecord, Reading, Spectrum, TapTestFile
from rollcut.readers.measurements._uff import read_uff
from rollcut.support._errors import CaseError, warn

_FEWEST_LINES = 30


def _quantity(test: TapTestFile, reading: Reading) -> tuple[str, float]:
    stated, in_file = reading.unit, meaning(reading.unit)
    in_file = in_file and (in_file[0], in_file[1] * reading.factor)
    given = meaning(test.unit) if test.unit else None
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
    if given and in_file and (given[0] != in_file[0] or abs(given[1] / in_file[1] - 1) > 1e-4):
        scale = f"{reading.factor:.5g} " * (reading.factor != 1)
        warn(f"{test.file.name} says that it is in {scale}{stated}, but is read as the case says.")
    found = given or in_file
    if found is None:
        says = f"has the unknown unit '{stated[:60]}'" if stated else "does not say what it holds"
        raise CaseError(
            f'{test.file.name} {says}. Give its unit, like {{ file = "{test.file.name}", '
            'unit = "m/N" }; other examples are "um/N", "m/s/N", "m/s^2/N" and "g/N".'
        )
    return found


def read_tap_test(test: TapTestFile) -> Spectrum | HammerRecord:
    """A receptance in m/N at rising frequencies above zero, or a record whose ratio is in SI."""
    kind = type_of_file(test.file)
    try:
        reading = read_uff(test) if kind == "universal" else read_tap_table(test)
        quantity, size = _quantity(test, reading)
    except CaseError as error:
        if kind != "MATLAB" or "MATLAB" in str(error):
            raise
        raise CaseError(
            f"{error} A MATLAB file states no units: give `unit` and `frequency_unit`, or export CSV or UFF."
        ) from None
    measured, derivatives = reading.measured, list(QUANTITIES).index(quantity)
    if isinstance(measured, HammerRecord):
        return HammerRecord(measured.step, [own * [1, size] for own in measured.takes], derivatives)
    return _receptance(test, measured, size, derivatives)


def _receptance(test: TapTestFile, measured: Spectrum, size: float, derivatives: int) -> Spectrum:
    hertz, values = measured.frequency, measured.values
    is_usable = np.isfinite(values) & (hertz > 1e-9) & (hertz < 1e12) & (np.abs(values) < 1e60)
    if np.any(~is_usable & (hertz != 0)):
        warn(
            f"{test.file.name}: {np.sum(~is_usable & (hertz != 0))} lines without a usable "
            "value are left out."
        )
    order = np.flatnonzero(is_usable)[:: -1 if hertz[-1] < hertz[0] else 1]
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
    coherence = None if measured.coherence is None else measured.coherence[order]
    return Spectrum(hertz, size * values / (2j * np.pi * hertz) ** derivatives, coherence)
