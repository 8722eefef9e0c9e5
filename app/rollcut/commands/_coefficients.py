"""`rollcut coefficients`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

from mpi4py import MPI
import numpy as np

from rollcut.case._validation import validate
from rollcut.case.milling._cutting_tests import CuttingTests, mean_forces
from rollcut.commands._result import Result, recording
from rollcut.milling.force._engagement import along_wall
from rollcut.milling.force._mean_force import force_per_coefficient
from rollcut.milling.measured._mean_forces import REFERENCE_CHIP, with_edge_forces, with_size_effect
from rollcut.reports.milling._coefficients import CoefficientsReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._parallel import on_root

_UNSURE = 0.02


def coefficients(
    table: str | PathLike[str] | Sequence[str | PathLike[str]],
    *,
    teeth: int,
    axial_depth: str,
    direction: str = "slot",
    diameter: str | None = None,
    radial_depth: str | None = None,
    on: str = "tool",
    sheet: str | None = None,
    feeds: Sequence[str] | None = None,
    force_unit: str | None = None,
    corner_radius: str | None = None,
    taper: str | None = None,
    point_angle: str | None = None,
    helix: str | None = None,
    size_effect: bool = False,
    comm: MPI.Comm | None = None,
) -> "CoefficientsResult":
    """The six cutting coefficients, from the forces of stable cuts at several feeds. Collective.

    Args:
        table: a CSV, xlsx or MATLAB file with the columns "feed per tooth [mm]", "Fx [N]", "Fy [N]" and
            "Fz [N]", in any units. x is the feed, y is to its left, and z points to the spindle.
            Or a dynamometer's records over time, one for each feed.
        axial_depth, diameter, radial_depth: with their unit, like "2 mm". A slot needs only the first.
        direction: "slot", "up" or "down".
        on: whether the forces act on the "tool" or, as a dynamometer has them, on the "workpiece".
        feeds: of each record that does not state its own, like "0.05 mm" per tooth.
        force_unit: for columns that state none.
        corner_radius, taper, point_angle, helix: as in a case, for a cutter that is no cylinder.
        size_effect: fit the exponent in place of the edge coefficients.
    """
    files = [Path(table)] if isinstance(table, str | PathLike) else [Path(own) for own in table]
    given = {
        "table": files[0] if len(files) == 1 else files,
        "teeth": teeth,
        "axial_depth": axial_depth,
        "direction": direction,
        "diameter": diameter,
        "radial_depth": radial_depth,
        "on": on,
        "sheet": sheet,
        "feeds": [feeds] if isinstance(feeds, str) else feeds,
        "force_unit": force_unit,
        "size_effect": size_effect,
    }
    shape = {
        "corner_radius": corner_radius,
        "taper": taper,
        "point_angle": point_angle,
        "helix": helix,
    }
    given |= {key: value for key, value in shape.items() if value is not None}
    tests = validate(CuttingTests, given, Path())
    with recording("coefficients", files[0].stem, tests.model_dump(mode="json"), comm) as record:
        per_tooth, forces, records = on_root(record.comm, lambda: mean_forces(tests))
        forces = forces if tests.on == "tool" else -forces
        tool, cut = tests.tool_and_cut(REFERENCE_CHIP)
        if not (tool.profile.is_cylinder or forces[:, 2].any()):
            raise CaseError(
                "Fz is missing or 0 throughout. For a cutter that is no cylinder, kr cannot be told from "
                "ka without it. Add the measured Fz."
            )
        if helix is None and not (tool.profile.is_cylinder or size_effect):
            warn(
                "without --helix, kte, kre and kae are those of straight flutes, "
                "and too large for helical ones."
            )
        unit_forces = partial(
            force_per_coefficient, along_wall(tool, cut), tool, reference_chip=REFERENCE_CHIP
        )
        noise = np.zeros_like(forces)  # the rows of tables come first, and theirs is not known
        for row, own in enumerate(records, len(forces) - len(records)):
            noise[row] = np.nan_to_num(own.error)
        linear, power = (
            fit(per_tooth, forces, unit_forces, noise)
            for fit in (with_edge_forces, with_size_effect)
        )
        found = power if size_effect else linear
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
            law = "a power of" if size_effect else "linear in"
            warn(f"the forces are far from {law} the feed. Leave out tests that chattered.")
        for name, value, error in zip(("kt", "kr"), (kt, kr), found.noise_errors[0], strict=False):
            if 2 * error > _UNSURE * abs(value) > 0:
                warn(
                    f"noise leaves {name} unsure by {2 * error / abs(value):.1%} (twice the standard "
                    "error). Record for longer in the air and in the cut, or at more feeds."
                )
        report = CoefficientsReport(per_tooth, forces, found, power, records)
        return CoefficientsResult(
            **found.by_name, exponent=found.exponent or 0.0, _record=record, _report=report
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientsResult(Result):
    """`kt`, `kr` and `ka` in Pa; `kte`, `kre` and `kae` in N/m.

    `ka` pushes the tool towards the spindle. `exponent` is for a reference chip of 0.1 mm.
    """

    kt: float
    kr: float
    ka: float
    kte: float
    kre: float
    kae: float
    exponent: float = 0.0
