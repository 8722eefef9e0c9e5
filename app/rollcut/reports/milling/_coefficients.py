"""What `rollcut coefficients` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.measured._mean_forces import REFERENCE_CHIP, Calibration
from rollcut.milling.measured._steady_force import SteadyForce
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Block, Page

_UNITS = [("N/mm^2", "n_per_mm2", 1e-6)] * 3 + [("N/mm", "n_per_mm", 1e-3)] * 3
_AXIAL_SIGN = (
    "positive if they push the tool towards the spindle; published ones often have the other sign"
)


@dataclass(frozen=True, eq=False)
class CoefficientsReport(Report):
    feeds: Floats
    forces: Floats
    found: Calibration
    power_law: Calibration
    records: list[SteadyForce]

    def headline(self) -> str:
        kt, kr = 1e-6 * self.found.coefficients[0, :2]
        size = (
            f" at a chip of 0.1 mm, with the exponent {self.found.exponent:.3f}"
            if self.found.exponent is not None
            else ""
        )
        return (
            f"kt is {kt:.4g} N/mm² and kr is {kr:.4g} N/mm²{size}. "
            "cutting.toml has them all, to paste into a case."
        )

    def facts(self) -> list[tuple[str, str]]:
        facts = []
        for name, (unit, _, scale), error in zip(
            self.found.by_name, _UNITS, self.found.errors.ravel(), strict=True
        ):
            spread = f" ± {scale * error:.2g}" if np.isfinite(error) else ""
            facts.append((name, f"{scale * self.found.by_name[name]:.4g}{spread} {unit}"))
        power = self.power_law
        size = f"exponent {power.exponent:.3f} ± {power.exponent_error:.2g}"
        size += f", which misses by {power.misfit:.2g} N"
        if self.found is not power:
            size += (
                f" where these miss by {self.found.misfit:.2g} N; --size-effect takes it instead"
            )
        return [*facts, ("Size effect", size), ("Sign of ka and kae", _AXIAL_SIGN)]

    def findings(self) -> dict[str, Any]:
        keys = {
            f"{name}_{suffix}": scale
            for name, (_, suffix, scale) in zip(self.found.by_name, _UNITS, strict=True)
        }
        values, errors = (
            dict(zip(keys, array.ravel() * list(keys.values()), strict=True))
            for array in (self.found.coefficients, self.found.errors)
        )
        records = [
            {
                "name": own.name,
                "steady_s": own.steady,
                "air_s": own.air,
                "drift_n": own.drift[-1] - own.drift[0],
            }
            for own in self.records
        ]
        power = self.power_law
        size_effect = dict(zip(keys, 1e-6 * power.coefficients[0], strict=False))
        size_effect |= {
            "exponent": power.exponent,
            "exponent_error": power.exponent_error,
            "misfit_n": power.misfit,
        }
        values |= {"exponent": self.found.exponent or 0.0, "misfit_n": self.found.misfit}
        return (
            values
            | {"standard_errors": errors, "size_effect": size_effect}
            | ({"records": records} if records else {})
        )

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
        if self.found.exponent is not None:
            lines += [
                f"exponent = {self.found.exponent:.4g}\n",
                f'reference_chip = "{1e3 * REFERENCE_CHIP:g} mm"\n',
            ]
        text = "".join([f"# ka and kae are {_AXIAL_SIGN}.\n[cutting]\n", *lines])
        return {"cutting.toml": lambda path: path.write_text(text)}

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
        return Page(
            self.headline(),
            [Block("Measured and fitted", "", view), *map(_record_block, self.records)],
        )


def _record_block(record: SteadyForce) -> "Block":
    from rollcut.reports._page import BLUE, GREEN, ORANGE, Block, figure

    view, times = figure("Time (s)", "Force as recorded (N)"), record.times
    for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
        shared = {"mode": "lines", "legendgroup": "xyz"[axis], "showlegend": False}
        least, most = record.extremes[..., axis]
        band = {"fill": "toself", "fillcolor": colour, "opacity": 0.15, "line": {"width": 0}}
        view.add_scatter(
            x=np.r_[times, times[::-1]],
            y=np.r_[most, least[::-1]],
            hoverinfo="skip",
            **band,
            **shared,
        )
        view.add_scatter(
            x=times,
            y=record.drift[:, axis],
            name="drift",
            line={"color": colour, "dash": "dot"},
            **shared,
        )
        shared["showlegend"] = True
        view.add_scatter(
            x=times, y=record.smooth[:, axis], name="xyz"[axis], line={"color": colour}, **shared
        )
    for span, title in ((record.steady, "used"), *((own, "air") for own in record.air)):
        view.add_vrect(*span, fillcolor="grey", opacity=0.18, line_width=0, annotation_text=title)
    text = (
        f"The mean is taken from {record.steady[0]:.3g} to {record.steady[1]:.3g} s, above the dotted drift. "
        "The lines are running means, and the bands span the samples."
    )
    return Block(record.name, text, view)
