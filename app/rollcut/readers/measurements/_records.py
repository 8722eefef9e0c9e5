"""The clock of a table that holds a record over time."""

import numpy as np

from rollcut.readers._table import NumberTable
from rollcut.readers._units import FREQUENCY, TIME, size_if
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

_TIME = r"^(t|time|zeit|temps)\b"
_RATE = r"^(fs|sr)$|sampl\w* ?(rate|freq)|abtast"
_INTERVAL = r"^(dt|ts|delta ?[tx])$|sampl\w* ?(interval|period)"


def time_column(table: NumberTable) -> int | None:
    by_unit = [n for n in range(len(table.labels)) if size_if(table.unit(n), TIME)]
    return next(iter(table.find(_TIME) or by_unit), None)


def _stated_step(table: NumberTable) -> float | None:
    notes = NumberTable(table.name, [label for label, _ in table.notes], np.empty(0))
    for pattern, kind, power in ((_RATE, FREQUENCY, -1), (_INTERVAL, TIME, 1)):
        for index in notes.find(pattern):
            size, value = size_if(notes.unit(index) or kind.unit, kind), table.notes[index][1]
            if size and 1e-30 < value < 1e30:
                return (size * value) ** power
    return None


def is_record(table: NumberTable) -> bool:
    return time_column(table) is not None or _stated_step(table) is not None


def takes(table: NumberTable, values: Floats, column: int | None) -> tuple[float, list[Floats]]:
    """The time between samples, and `values` cut wherever the clock restarts or leaps."""
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values).all(axis=1))[0]
        raise CaseError(f"{table.name}: sample {row + 1} has a value that is not a finite number.")
    if column is None:
        if (step := _stated_step(table)) is None:
            raise CaseError(
                f"{table.name} needs a column 'Time [s]', or a line 'Sampling rate [Hz]: …'."
            )
        return step, [values]
    unit = table.unit(column)
    if (size := size_if(unit or "s", TIME)) is None:
        raise CaseError(f"{table.name} has the unknown unit '{unit}' for a time.")
    time = size * table.values[:, column]
    if not np.isfinite(time).all() or not np.any(np.diff(time) > 0):
        raise CaseError(f"{table.name}: its times do not rise, or are not all finite numbers.")
    steps = np.diff(time)
    tick = np.median(steps[steps > 0])  # coarser than the step where the times are rounded
    cuts = 1 + np.flatnonzero((steps < 0) | (steps > 20 * tick))
    pieces = np.split(time, cuts)
    longest = max(pieces, key=len)
    step = float(np.ptp(longest)) / max(len(longest) - 1, 1)
    for own in pieces:
        slip = np.abs(own - own[0] - step * np.arange(len(own)))
        if not step > 1e-10 or slip.max() > 1.5 * tick + 1e-5 * np.abs(own).max():
            raise CaseError(
                f"{table.name} is not sampled evenly near {own[slip.argmax()]:.6g} s. Export all samples."
            )
    return step, np.split(values, cuts)
