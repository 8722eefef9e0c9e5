"""What `rollcut coefficients` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.measured._mean_forces import Calibration
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Page

_UNITS = [("N/mm^2", "n_per_mm2", 1e-6)] * 3 + [("N/mm", "n_per_mm", 1e-3)] * 3


@dataclass(frozen=True, eq=False)
class CoefficientsReport(Report):
    feeds: Floats
    forces: Floats
    found: Calibration

    def headline(self) -> str:
        kt, kr = 1e-6 * self.found.coefficients[0, :2]
        return (
            f"kt is {kt:.4g} N/mm² and kr is {kr:.4g} N/mm². cutting.toml has all six, to paste "
            "into a case."
        )

    def facts(self) -> list[tuple[str, str]]:
        facts = []
        for name, (unit, _, scale), error in zip(
            self.found.by_name, _UNITS, self.found.errors.ravel(), strict=True
        ):
            spread = f" ± {scale * error:.2g}" if np.isfinite(error) else ""
            facts.append((name, f"{scale * self.found.by_name[name]:.4g}{spread} {unit}"))
        return facts

    def findings(self) -> dict[str, Any]:
        keys = {
            f"{name}_{suffix}": scale
            for name, (_, suffix, scale) in zip(self.found.by_name, _UNITS, strict=True)
        }
        values, errors = (
            dict(zip(keys, array.ravel() * list(keys.values()), strict=True))
            for array in (self.found.coefficients, self.found.errors)
        )
        return values | {"standard_errors": errors}

    def tables(self) -> dict[str, Table]:
        measured, fitted = (
            vector_columns("force", "n", self.forces),
            vector_columns("fitted", "n", self.found.fitted),
        )
        return {"fitted-forces.csv": {"feed_per_tooth_mm": 1e3 * self.feeds, **measured, **fitted}}

    def other_files(self) -> dict[str, Writer]:
        lines = [
            f'{name} = "{scale * self.found.by_name[name]:.5g} {unit}"\n'
            for name, (unit, _, scale) in zip(self.found.by_name, _UNITS, strict=True)
        ]
        return {"cutting.toml": lambda path: path.write_text("".join(["[cutting]\n", *lines]))}

    def page(self) -> "Page":
        from rollcut.reports._page import BLUE, GREEN, ORANGE, Block, Page, figure

        view, order = (
            figure("Feed per tooth (mm)", "Mean force on the tool (N)"),
            np.argsort(self.feeds),
        )
        for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
            feeds = 1e3 * self.feeds[order]
            view.add_scatter(
                x=feeds,
                y=self.forces[order, axis],
                name="xyz"[axis],
                mode="markers",
                marker={"color": colour, "size": 9},
            )
            view.add_scatter(
                x=feeds,
                y=self.found.fitted[order, axis],
                mode="lines",
                line={"color": colour},
                showlegend=False,
            )
        return Page(self.headline(), [Block("Measured and fitted", "", view)])
