"""CSV tables. A missing number is an empty cell."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

type Table = Mapping[str, Any]
"""Columns by name, each with its unit in the name."""


def vector_columns(name: str, unit: str, values: Any, axes: str = "xyz") -> dict[str, Any]:
    return {f"{name}_{axis}_{unit}": values[:, index] for index, axis in enumerate(axes)}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a name that starts like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or math.isnan(value) else f"{value:.12g}"


def write_csv(path: Path, table: Table) -> None:
    columns = [np.asarray(column) for column in table.values()]
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(table)
        if all(column.dtype.kind == "f" and not np.isnan(column).any() for column in columns):
            np.savetxt(stream, np.column_stack(columns), fmt="%.12g", delimiter=",")
        else:
            rows = zip(*(column.tolist() for column in columns), strict=True)
            writer.writerows([_cell(value) for value in row] for row in rows)
