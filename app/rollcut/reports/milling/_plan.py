"""What `rollcut plan` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.planning._level_search import PlanLimits
from rollcut.milling.planning._planner import Plan
from rollcut.milling.stability._lobes import Lobes
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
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


@dataclass(frozen=True, eq=False)
class PlanReport(Report):
    job: Job
    limits: PlanLimits
    plan: Plan
    lobes: Lobes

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
        doubt = " if the estimate of the tool holds" * bool(self.job.tool.frequency_error)
        return f"{text}. That takes {self.plan.machining_time:.1f} s in the cut, free of chatter{doubt}."

    def facts(self) -> list[tuple[str, str]]:
        if not self.plan.levels:
            return []
        limits, first = self.limits, self.plan.levels[0]
        limit = first.limited_by
        if first.chatter_frequency is not None:
            limit += f" at {first.chatter_frequency:.0f} Hz"
        if first.position is not None and self.job.workpiece is not None:
            limit += f", {1e3 * first.position:.0f} mm along the path"
        error = self.plan.column("frequency_error").max()
        own_error = f" and the part's by up to {100 * error:.2f} % more for its mesh" * bool(error)
        if self.job.tool.frequency_error:
            own_error = f", the estimated tool's by {100 * self.job.tool.frequency_error:g} % more{own_error}"
        bound = "; plan.max_surface_error would limit it" * (limits.max_surface_error is None)
        return [
            ("The first level is limited by", limit),
            (
                "Allows for",
                f"frequencies off by {100 * limits.frequency_tolerance:g} %{own_error}, "
                f"with a {100 * limits.depth_margin:g} % margin",
            ),
            (
                "Largest surface error",
                f"{1e6 * self.plan.column('largest_error').max():.1f} µm{bound}",
            ),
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
            "largest_surface_error_um": 1e6 * self.plan.column("largest_error").max()
            if self.plan.levels
            else None,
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
        return {"plan.csv": table, **lobes_tables(self.lobes)}

    def page(self) -> "Page":
        from rollcut.reports._page import Page
        from rollcut.reports.milling._plan_figures import plan_blocks

        blocks = plan_blocks(self.job, self.plan.levels, self.lobes)
        return Page(self.headline(), blocks, "good" if self.plan.obstacle is None else "bad")
