"""What `rollcut plan` says."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.planning._level_search import PlanLimits
from rollcut.milling.planning._machines import MOST_DRAWS
from rollcut.milling.planning._planner import Plan
from rollcut.milling.planning._route import Step
from rollcut.milling.planning._trade_off import Estimate
from rollcut.milling.stability._lobes import Lobes
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.reports._trade_off import LARGE_ERROR
from rollcut.reports.milling._lobes import lobes_tables
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Page

_REMEDIES = {
    "max_power": "Raise plan.max_power, or lower cut.radial_depth or cut.feed_per_tooth",
    "max_torque": "Raise plan.max_torque, or lower cut.radial_depth or cut.feed_per_tooth",
    "max_surface_error": "Raise plan.max_surface_error, or lower cut.feed_per_tooth or cut.radial_depth",
    "max_depth": "Raise lobes.max_depth",
    "flute_length": "Take a tool with longer flutes",
}

_AGAINST_CHATTER = "Lower cut.radial_depth or plan.frequency_tolerance, or widen lobes.speeds"


def _span(values: Floats, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def _trade_off_table(rows: list[Estimate], own: int) -> Table:
    speeds, depths = np.transpose([row.route[0] if row.route else (np.nan,) * 2 for row in rows])
    return {
        "max_surface_error_um": [1e6 * row.tolerance for row in rows],
        "machining_time_s": [row.time for row in rows],
        "levels": [len(row.route) or np.nan for row in rows],
        "first_spindle_speed_rpm": 60 * speeds,
        "first_axial_depth_mm": 1e3 * depths,
        "basis": ["confirmed" if index == own else "estimated" for index in range(len(rows))],
    }


@dataclass(frozen=True, eq=False)
class PlanReport(Report):
    job: Job
    limits: PlanLimits
    plan: Plan
    lobes: Lobes
    estimates: Sequence[Estimate] = ()

    @property
    def _error(self) -> float:
        return float(self.plan.column("largest_error").max(initial=0))

    @property
    def _is_rough(self) -> bool:
        return self.limits.max_surface_error is None and self._error > LARGE_ERROR

    def _trade_off(self) -> tuple[list[Estimate], int]:
        """The rows by rising tolerance, and which is the plan's own."""
        assert self.plan.machining_time is not None
        own = Estimate(
            self.limits.max_surface_error or self._error,
            self.plan.machining_time,
            [Step(level.speed, level.depth) for level in self.plan.levels],
        )
        rows = sorted([own, *self.estimates], key=lambda row: row.tolerance)
        return rows, rows.index(own)

    def _advice(self) -> str | None:
        best = self.plan.obstacle
        if best is None:
            return None
        most = f"only {1e3 * best.depth:.3g} mm" if best.depth else "not even 0.01 mm"
        remedy = _REMEDIES.get(best.limited_by, _AGAINST_CHATTER)
        return (
            f"In level {len(self.plan.levels) + 1}, {best.limited_by} allows {most}, which is below "
            f"plan.min_depth ({1e3 * self.limits.min_depth:.3g} mm). {remedy}."
        )

    def failure(self) -> Exception | None:
        return (
            None if self.plan.obstacle is None else ComputationError("no plan reaches plan.height.")
        )

    def headline(self) -> str:
        if self.plan.machining_time is None:
            return f"No plan is feasible. {self._advice()}"
        speeds, depths = 60 * self.plan.column("speed"), 1e3 * self.plan.column("depth")
        text = f"Cut {depths[0]:.4g} mm deep at {speeds[0]:.0f} rpm"
        if len(depths) > 1:
            more = "one more level" if len(depths) == 2 else f"{len(depths) - 1} more levels"
            text += (
                f", then {more} of {_span(depths[1:], '.4g')} mm at {_span(speeds[1:], '.0f')} rpm"
            )
        is_estimated = bool(self.job.tool.frequency_error and not self.job.draws)
        doubt = " if the estimate of the tool holds" * is_estimated
        text += (
            f". That takes {self.plan.machining_time:.1f} s in the cut, free of chatter{doubt}, "
            f"{'but' if self._is_rough else 'and'} leaves a surface error of up to "
            f"{1e6 * self._error:.1f} µm."
        )
        return text + " Set plan.max_surface_error to bound it." * self._is_rough

    def _allowances(self) -> str:
        limits, draws = self.limits, self.job.draws[:MOST_DRAWS]
        band, error = (
            f"{100 * limits.frequency_tolerance:g} %",
            self.plan.column("frequency_error").max(),
        )
        if draws:
            text = f"{len(draws) + 1} machines that agree with the test cuts, in place of a margin"
            has_part = self.job.workpiece is not None or self.job.tapped_part.modes
            offs = [band] if has_part and any(draw.part is None for draw in draws) else []
            offs += [f"up to {100 * error:.2f} % for its mesh"] * bool(error)
            return text + f", and the part's frequencies off by {' and '.join(offs)}" * bool(offs)
        more = f" and the part's by up to {100 * error:.2f} % more for its mesh" * bool(error)
        if self.job.tool.frequency_error:
            more = f", the estimated tool's by {100 * self.job.tool.frequency_error:g} % more{more}"
        return f"frequencies off by {band}{more}, with a {100 * limits.depth_margin:g} % margin"

    def facts(self) -> list[tuple[str, str]]:
        if not self.plan.levels:
            return []
        limits, first = self.limits, self.plan.levels[0]
        limit = first.limited_by
        if first.chatter_frequency is not None:
            limit += f" at {first.chatter_frequency:.0f} Hz"
        if first.position is not None and self.job.workpiece is not None:
            limit += f", {1e3 * first.position:.0f} mm along the path"
        bound = "; plan.max_surface_error would limit it" * (limits.max_surface_error is None)
        return [
            ("The first level is limited by", limit),
            ("Allows for", self._allowances()),
            ("Largest surface error", f"{1e6 * self._error:.1f} µm{bound}"),
        ]

    def findings(self) -> dict[str, Any]:
        return {
            "machining_time_s": self.plan.machining_time,
            "feasible": self.plan.obstacle is None,
            "advice": self._advice(),
            "frequency_error": self.plan.column("frequency_error").max(initial=0)
            if self.job.workpiece
            else None,
            "levels": len(self.plan.levels),
            "machined_height_mm": 1e3 * self.plan.column("depth").sum(),
            "largest_surface_error_um": 1e6 * self._error if self.plan.levels else None,
        }

    def tables(self) -> dict[str, Table]:
        column = self.plan.column
        feed = self.job.cut.feed_per_tooth * self.job.tool.teeth
        table = {
            "level": 1 + np.arange(len(self.plan.column("depth"))),
            "spindle_speed_rpm": 60 * self.plan.column("speed"),
            "axial_depth_mm": 1e3 * self.plan.column("depth"),
            "machined_height_mm": 1e3 * column("top"),
            "feed_rate_mm_per_min": 6e4 * feed * self.plan.column("speed"),
            "time_s": column("time"),
            "mean_torque_nm": column("torque"),
            "mean_power_w": column("torque") * 2 * np.pi * self.plan.column("speed"),
            "largest_surface_error_um": 1e6 * self.plan.column("largest_error"),
            "limited_by": [level.limited_by for level in self.plan.levels],
            "limiting_position_mm": 1e3 * column("position"),
            "chatter_frequency_hz": column("chatter_frequency"),
        }
        tables = {"plan.csv": table, **lobes_tables(self.lobes)}
        if self.plan.obstacle is None:
            tables["trade-off.csv"] = _trade_off_table(*self._trade_off())
        return tables

    def page(self) -> "Page":
        from rollcut.reports._page import Page
        from rollcut.reports.milling._plan_figures import plan_blocks, weighing_block

        blocks = plan_blocks(self.job, self.plan.levels, self.lobes)
        if self.plan.obstacle is not None:
            return Page(self.headline(), blocks, "bad")
        if self.estimates:
            blocks.insert(2, weighing_block(*self._trade_off(), self._error))
        return Page(self.headline(), blocks, "plain" if self._is_rough else "good")
