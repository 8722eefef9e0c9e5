"""A table of mean forces at several feeds."""

from pathlib import Path

import numpy as np

from rollcut.readers._table import NumberTable, read_table
from rollcut.readers._units import FORCE, LENGTH, Kind, unit_size
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats


def _size(table: NumberTable, column: int, kind: Kind) -> float | None:
    try:
        return unit_size(table.unit(column), kind)
    except ValueError:
        return None


def _column(table: NumberTable, pattern: str, kind: Kind, example: str) -> Floats:
    found = [column for column in table.find(pattern) if _size(table, column, kind)]
    if len(found) != 1:
        headings = ", ".join(f"'{label}'" for label in table.labels if label) or "none"
        raise CaseError(
            f"{table.name} needs exactly one column headed like '{example}', with a unit of "
            f"{kind.name}. Its headings are: {headings}."
        )
    values = table.values[:, found[0]] * unit_size(table.unit(found[0]), kind)
    if not np.isfinite(values).all():
        raise CaseError(
            f"{table.name}: '{table.labels[found[0]]}' has a value that is not a finite number."
        )
    return values


def _feeds(table: NumberTable, teeth: int) -> Floats:
    def has(pattern: str) -> bool:
        return any(_size(table, column, LENGTH) for column in table.find(pattern))

    # "fz" is the feed per tooth as well as the axial force. The unit tells them apart.
    per_turn, per_tooth = r"^f.*(rev|turn|umdr)", r"^(?!.*(rev|turn|umdr))(feed|chip|f ?[zt]?$)"
    if has(per_turn) and not has(per_tooth):
        return _column(table, per_turn, LENGTH, "feed per revolution [mm]") / teeth
    if has("^f$") and teeth > 1:
        warn(
            f"{table.name}: 'f' is read as the feed per tooth. If it is per revolution, head it so."
        )
    return _column(table, per_tooth, LENGTH, "feed per tooth [mm]")


def read_forces(
    path: Path, sheet: str | None, teeth: int, axial_depth: float
) -> tuple[Floats, Floats]:
    """The feeds per tooth, and the mean force at each. A column of depths must say `axial_depth`."""
    table = read_table(path, sheet)
    feeds = _feeds(table, teeth)
    for column in table.find(r"^(a ?p|(axial )?depth( of cut)?|schnitttiefe)$"):
        size = _size(table, column, LENGTH)
        if size and not np.allclose(size * table.values[:, column], axial_depth, rtol=0.01):
            raise CaseError(
                f"{table.name}: '{table.labels[column]}' is not {1e3 * axial_depth:g} mm in "
                "every row. Keep the tests of one depth, and give that as the axial depth."
            )
    forces = np.zeros((len(feeds), 3))
    for index, axis in enumerate("xyz"):
        pattern = rf"\b(f|force|kraft) ?{axis}\b|^{axis}( force)?$"
        if axis == "z" and all(_size(table, column, LENGTH) for column in table.find(pattern)):
            warn(f"{table.name} has no column Fz, so ka and kae are given as 0.")
        else:
            forces[:, index] = _column(table, pattern, FORCE, f"F{axis} [N]")
    if len(np.unique(feeds)) < 2 or feeds.min() <= 0:
        raise CaseError(f"{table.name} needs at least two different feeds, all above zero.")
    return feeds, forces
