"""A table of mean forces at several feeds, and the cut in which they were measured."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from rollcut._errors import CaseError, warn
from rollcut._types import Floats
from rollcut.case._schema import AnyCase, Count, File, Section, Size, fault
from rollcut.case._table import NumberTable, read_table
from rollcut.case._units import FORCE, LENGTH, Kind, unit_size


class CuttingTests(Section):
    table: File
    teeth: Count
    axial_depth: Size
    direction: Annotated[Literal["slot", "up", "down"], AnyCase]
    diameter: Size | None
    radial_depth: Size | None
    on: Annotated[Literal["tool", "workpiece"], AnyCase]
    sheet: str | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.direction != "slot" and (self.diameter is None or self.radial_depth is None):
            raise fault(
                "diameter", f"{self.direction} milling needs the diameter and the radial depth."
            )
        if self.radial_depth is not None and self.radial_depth > (self.diameter or np.inf) * (
            1 + 1e-9
        ):
            raise fault("radial_depth", "is above the diameter. Make it at most that.")
        if (
            self.direction == "slot"
            and self.radial_depth
            and not np.isclose(self.radial_depth, self.diameter or 0)
        ):
            raise fault(
                "direction",
                "a cut that is narrower than the tool is up or down milling. Say which.",
            )
        return self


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


def read_forces(tests: CuttingTests) -> tuple[Floats, Floats]:
    """The feeds per tooth, and the mean force on the tool at each."""
    table = read_table(tests.table, tests.sheet)
    feeds = _feeds(table, tests.teeth)
    for column in table.find(r"^(a ?p|(axial )?depth( of cut)?|schnitttiefe)$"):
        size = _size(table, column, LENGTH)
        if size and not np.allclose(size * table.values[:, column], tests.axial_depth, rtol=0.01):
            raise CaseError(
                f"{table.name}: '{table.labels[column]}' is not {1e3 * tests.axial_depth:g} mm in "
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
    return feeds, forces if tests.on == "tool" else -forces
