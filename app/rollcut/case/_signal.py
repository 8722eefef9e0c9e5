"""An input that may vary: a constant, a formula in t and s, or a column of a table."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import GetCoreSchemaHandler, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from rollcut.readers._files import locate
from rollcut.readers._headings import split_label
from rollcut.readers._table import NumberTable, read_table
from rollcut.readers._units import (
    ANGLE,
    LENGTH,
    TIME,
    Kind,
    parse_number,
    parse_quantity,
    unit_size,
)
from rollcut.support._errors import CaseError, suggest
from rollcut.support._formula import parse


@dataclass(frozen=True)
class Signal:
    """`at` takes the time and the distance rolled, in seconds and metres, and gives SI units."""

    source: Any
    at: Callable[[float, float], float] = field(compare=False)
    kind: Kind | None

    def __reduce__(self) -> tuple[Any, ...]:
        """A case is sent to the other ranks, and a closure cannot be."""
        return _read, (self.source, self.kind, Path())


@dataclass(frozen=True)
class Varies:
    """Marks a `Signal` of this kind; `None` is dimensionless."""

    kind: Kind | None

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        def read(value: Any, info: ValidationInfo) -> Signal:
            return _read(value, self.kind, (info.context or {}).get("folder", Path()))

        return core_schema.with_info_plain_validator_function(
            read,
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda signal: signal.source
            ),
        )


def _read(source: Any, kind: Kind | None, folder: Path) -> Signal:
    if isinstance(source, dict):
        return _column(source, kind, folder)
    try:
        value = parse_quantity(source, kind) if kind else parse_number(str(source))
    except ValueError as no_constant:
        if not isinstance(source, str):
            raise
        with_unit = re.fullmatch(r"(\(.*\))\s+([^\s+*/-].*)", source.strip()) if kind else None
        if with_unit and with_unit[2].startswith("if "):
            with_unit = None
        try:
            formula = parse(with_unit[1] if with_unit else source, ("t", "s"))
        except ValueError:
            if re.fullmatch(
                r"[+-]?[\d.,]+([eE][+-]?\d+)?(\s*[^\s\d.,+*/(-][^(]*|\s+\d.*)?", source.strip()
            ):
                raise no_constant from None
            raise
        if kind and not with_unit and not formula.names:
            raise
        if kind == ANGLE and not with_unit:  # radians would be a trap
            raise ValueError(f'needs its unit, like "({source.strip()}) deg".') from None
        size = unit_size(with_unit[2], kind) if with_unit and kind else 1.0

        def evaluate(time: float, distance: float) -> float:
            result = size * float(formula(t=time, s=distance))
            if not math.isfinite(result):
                raise CaseError(
                    f"'{formula.text}' is not finite at t = {time:.4g} s, s = {distance:.4g} m."
                ) from None
            return result

        return Signal(source, evaluate, kind)
    return Signal(source, lambda time, distance: value, kind)


def _values(table: NumberTable, column: int, kind: Kind | None) -> np.ndarray:
    unit, label = table.unit(column), table.labels[column]
    if kind is not None and not unit:
        raise ValueError(
            f"{table.name}: '{label}' needs its unit, like '{label} [{kind.example.split()[1]}]'."
        )
    if kind is None and unit not in ("", "-", "1", "%"):
        raise ValueError(f"{table.name}: '{label}' must be a plain number, or in %.")
    if not np.isfinite(table.values[:, column]).all():
        raise ValueError(f"{table.name}: '{label}' has a value that is not a finite number.")
    return table.values[:, column] * (
        unit_size(unit, kind) if kind else 0.01 if unit == "%" else 1.0
    )


def _column(source: dict[str, Any], kind: Kind | None, folder: Path) -> Signal:
    if set(source) != {"file", "column"}:
        raise ValueError(
            'a table needs exactly the keys file and column, like { file = "run.csv", column = "slip" }.'
        )
    path = locate(str(source["file"]), folder)
    table = read_table(path)
    names = [split_label(label)[0].casefold() for label in table.labels]
    wanted = split_label(str(source["column"]))[0].casefold()
    if names.count(wanted) != 1:
        raise ValueError(
            f"{path.name} needs exactly one column '{source['column']}'. {suggest(wanted, names)}"
        )
    stated = split_label(str(source["column"]))[1]
    if stated and stated != table.unit(names.index(wanted)):
        raise ValueError(
            f"{path.name} heads the column '{table.labels[names.index(wanted)]}', not "
            f"'{source['column']}'. The unit must stand in the file."
        )
    times, distances = table.find(r"^(t|time)$"), table.find(r"^(s|distance)$")
    if not times and not distances:
        raise ValueError(f"{path.name} needs a column 'time [s]' or 'distance [m]'.")
    places = _values(table, (times or distances)[0], TIME if times else LENGTH)
    values = np.ascontiguousarray(_values(table, names.index(wanted), kind))
    if np.any(np.diff(places) <= 0):
        raise ValueError(
            f"{path.name}: the {'time' if times else 'distance'} must rise from row to row."
        )

    def interpolate(time: float, distance: float) -> float:
        place, slack = time if times else distance, 1e-6 * (places[-1] - places[0])
        if not places[0] - slack <= place <= places[-1] + slack:
            unit = "s" if times else "m"
            raise CaseError(
                f"{path.name} covers {places[0]:g} to {places[-1]:g} {unit}, but the run "
                f"needs {place:.6g} {unit}."
            )
        return float(np.interp(place, places, values))

    return Signal({"file": str(path), "column": source["column"]}, interpolate, kind)
