"""`rollcut coefficients`."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._commands._result import Result, recording
from rollcut._errors import CaseError, warn
from rollcut._parallel import on_root
from rollcut._types import Floats
from rollcut.case._force_table import CuttingTests, read_forces
from rollcut.case._toml import validate
from rollcut.milling._calibration import Calibration, calibrate
from rollcut.milling._cutter import Cut, Tool
from rollcut.output._folder import Writer
from rollcut.output._tables import Table, vector_columns

if TYPE_CHECKING:
    from rollcut.output._report import Page

_NAMES = ("kt", "kr", "ka", "kte", "kre", "kae")
_UNITS = [("N/mm^2", "n_per_mm2", 1e-6)] * 3 + [("N/mm", "n_per_mm", 1e-3)] * 3


def coefficients(
    table: str | PathLike[str],
    *,
    teeth: int,
    axial_depth: str,
    direction: str = "slot",
    diameter: str | None = None,
    radial_depth: str | None = None,
    on: str = "tool",
    sheet: str | None = None,
    comm: MPI.Comm | None = None,
) -> "CoefficientsResult":
    """The six cutting coefficients, from mean forces of stable cuts at several feeds. Collective.

    Args:
        table: a CSV or xlsx file with the columns "feed per tooth [mm]", "Fx [N]", "Fy [N]" and
            "Fz [N]", in any units. x is the feed, y is to its left, and z points to the spindle.
        axial_depth, diameter, radial_depth: with their unit, like "2 mm". A slot needs only the first.
        direction: "slot", "up" or "down".
        on: whether the forces act on the "tool" or, as a dynamometer has them, on the "workpiece".
    """
    given = {
        "table": Path(table),
        "teeth": teeth,
        "axial_depth": axial_depth,
        "direction": direction,
        "diameter": diameter,
        "radial_depth": radial_depth,
        "on": on,
        "sheet": sheet,
    }
    tests = validate(CuttingTests, given, Path())
    with recording("coefficients", Path(table).stem, tests.model_dump(mode="json"), comm) as record:
        feeds, forces = on_root(record.comm, lambda: read_forces(tests))
        tool = Tool(tests.diameter or 1.0, tests.teeth)
        cut = Cut(
            "up" if tests.direction == "up" else "down",
            1.0,
            tests.axial_depth,
            tests.radial_depth or tool.diameter,
            0.0,
        )
        found = calibrate(feeds, forces, tests.teeth, tests.axial_depth, cut.arc(tool))
        kt, kr = found.coefficients[0, :2]
        axes = "x must be the feed, y to its left, and --on say what they act on: tool or workpiece"
        if kt <= 0:
            raise CaseError(f"these forces give a negative kt. Check their signs: {axes}.")
        if not 0 < kr < 1.2 * kt:
            warn(
                f"kr is {kr / kt:.2f} times kt, where 0.1 to 0.7 is usual. Check the axes: {axes}."
            )
        if np.linalg.norm(forces - found.fitted) > 0.1 * np.linalg.norm(
            forces - forces.mean(axis=0)
        ):
            warn("the forces are far from linear in the feed. Leave out tests that chattered.")
        values = dict(zip(_NAMES, found.coefficients.ravel().tolist(), strict=True))
        return CoefficientsResult(
            **values, _feeds=feeds, _forces=forces, _found=found, _record=record
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientsResult(Result):
    """`kt`, `kr` and `ka` in Pa; `kte`, `kre` and `kae` in N/m."""

    kt: float
    kr: float
    ka: float
    kte: float
    kre: float
    kae: float
    _feeds: Floats = field(repr=False)
    _forces: Floats = field(repr=False)
    _found: Calibration = field(repr=False)

    def _headline(self) -> str:
        return (
            f"kt is {1e-6 * self.kt:.4g} N/mm² and kr is {1e-6 * self.kr:.4g} N/mm². cutting.toml "
            "has all six, to paste into a case."
        )

    def _facts(self) -> list[tuple[str, str]]:
        facts = []
        for name, (unit, _, scale), error in zip(
            _NAMES, _UNITS, self._found.errors.ravel(), strict=True
        ):
            spread = f" ± {scale * error:.2g}" if np.isfinite(error) else ""
            facts.append((name, f"{scale * getattr(self, name):.4g}{spread} {unit}"))
        return facts

    def _findings(self) -> dict[str, Any]:
        keys = {
            f"{name}_{suffix}": scale
            for name, (_, suffix, scale) in zip(_NAMES, _UNITS, strict=True)
        }
        values, errors = (
            dict(zip(keys, array.ravel() * list(keys.values()), strict=True))
            for array in (self._found.coefficients, self._found.errors)
        )
        return values | {"standard_errors": errors}

    def _tables(self) -> dict[str, Table]:
        measured, fitted = (
            vector_columns("force", "n", self._forces),
            vector_columns("fitted", "n", self._found.fitted),
        )
        return {"fitted-forces.csv": {"feed_per_tooth_mm": 1e3 * self._feeds, **measured, **fitted}}

    def _other_files(self) -> dict[str, Writer]:
        lines = [
            f'{name} = "{scale * getattr(self, name):.5g} {unit}"\n'
            for name, (unit, _, scale) in zip(_NAMES, _UNITS, strict=True)
        ]
        return {"cutting.toml": lambda path: path.write_text("".join(["[cutting]\n", *lines]))}

    def _page(self) -> "Page":
        from rollcut.output._report import BLUE, GREEN, ORANGE, Block, Page, figure

        view, order = (
            figure("Feed per tooth (mm)", "Mean force on the tool (N)"),
            np.argsort(self._feeds),
        )
        for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
            feeds = 1e3 * self._feeds[order]
            view.add_scatter(
                x=feeds,
                y=self._forces[order, axis],
                name="xyz"[axis],
                mode="markers",
                marker={"color": colour, "size": 9},
            )
            view.add_scatter(
                x=feeds,
                y=self._found.fitted[order, axis],
                mode="lines",
                line={"color": colour},
                showlegend=False,
            )
        return Page(self._headline(), [Block("Measured and fitted", "", view)])
