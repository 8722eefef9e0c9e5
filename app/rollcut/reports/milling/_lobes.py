"""What `rollcut lobes` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.stability._lobes import Lobes
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Page


def lobes_tables(found: Lobes) -> dict[str, Table]:
    tables: dict[str, Table] = {
        "lobes.csv": {
            "spindle_speed_rpm": 60 * found.sweep.speeds,
            "critical_depth_mm": 1e3 * found.depths,
            "kind": [limit.kind if limit else "" for limit in found.limits],
            "chatter_frequency_hz": [
                limit.frequency if limit else np.nan for limit in found.limits
            ],
        }
    }
    if found.map_depths.size:
        tables["map.csv"] = {
            "position_mm": 1e3 * np.repeat(found.map_positions, len(found.map_speeds)),
            "spindle_speed_rpm": 60 * np.tile(found.map_speeds, len(found.map_positions)),
            "critical_depth_mm": 1e3 * found.map_depths.ravel(),
        }
    return tables


@dataclass(frozen=True, eq=False)
class LobesReport(Report):
    job: Job
    lobes: Lobes

    def _quickest(self, speeds: Floats, depths: Floats) -> tuple[float, float]:
        """The speed and the limit, in rpm and mm, that remove the most."""
        depths = np.nan_to_num(depths, nan=self.lobes.sweep.deepest)
        best = np.argmax(speeds * depths)
        return 60 * speeds[best], 1e3 * depths[best]

    def _weakest(self) -> tuple[float, float]:
        """The least limit at the case's own speed, infinite if there is none, and its position."""
        found = self.lobes
        depths = np.nan_to_num(found.own_depths, nan=np.inf).tolist()
        here = found.own_limit.depth if found.own_limit else np.inf
        return min([(here, found.sweep.position), *zip(depths, found.map_positions, strict=True)])

    def findings(self) -> dict[str, Any]:
        own, deepest = self.lobes.own_limit, self.lobes.sweep.deepest
        speed, depth = self._quickest(self.lobes.sweep.speeds, self.lobes.depths)
        weakest, cut = self._weakest()[0], self.job.cut.axial_depth
        lowest = np.nan_to_num(self.lobes.depths, nan=np.inf).min()
        return {
            "position_mm": 1e3 * self.lobes.sweep.position if self.job.path else None,
            "searched_depth_mm": 1e3 * deepest,
            "lowest_critical_depth_mm": 1e3 * lowest,
            "best_spindle_speed_rpm": speed,
            "best_depth_mm": depth,
            "own_critical_depth_mm": 1e3 * own.depth if own else None,
            "own_path_critical_depth_mm": 1e3 * weakest if self.lobes.map_depths.size else None,
            "own_cut_below_limit": cut < weakest if min(cut, weakest) <= deepest else None,
        }

    def headline(self) -> str:
        speeds, depths, deepest = (
            self.lobes.sweep.speeds,
            self.lobes.depths,
            self.lobes.sweep.deepest,
        )
        where = f" at {1e3 * self.lobes.sweep.position:.4g} mm along the path" * bool(
            self.job.workpiece
        )
        if self.lobes.map_depths.size:
            speeds, where = self.lobes.map_speeds, " over the whole path"
            depths = np.nan_to_num(self.lobes.map_depths, nan=deepest).min(axis=0)
        speed, depth = self._quickest(speeds, depths)
        text = f"{speed:.0f} rpm removes the most{where}: it is stable up to {depth:.3g} mm"
        return text + (
            ", where the search ends (lobes.max_depth)." if depth >= 1e3 * deepest else "."
        )

    def facts(self) -> list[tuple[str, str]]:
        cut, deepest, (weakest, place) = self.job.cut, self.lobes.sweep.deepest, self._weakest()
        limit = f"no chatter up to {1e3 * deepest:.4g} mm, where the search ends"
        if weakest <= deepest:
            side = "below" if cut.axial_depth < weakest else "CHATTERS: above"
            limit = f"{side} the limit of {1e3 * weakest:.3g} mm"
            if self.job.workpiece or self.lobes.map_depths.size:
                limit += f" at {1e3 * place:.3g} mm along the path"
        depths = np.r_[self.lobes.depths, self.lobes.map_depths.ravel()]
        return [
            (f"Your cut, {1e3 * cut.axial_depth:.4g} mm at {60 * cut.speed:.0f} rpm", limit),
            (
                "Stable at all of these speeds",
                f"up to {1e3 * np.nan_to_num(depths, nan=deepest).min():.3g} mm",
            ),
            ("Margin", "none; a plan allows for frequency errors"),
        ]

    def tables(self) -> dict[str, Table]:
        return lobes_tables(self.lobes)

    def page(self) -> "Page":
        from rollcut.reports._page import Page
        from rollcut.reports.milling._lobes_figures import lobes_blocks

        return Page(self.headline(), lobes_blocks(self.job, self.lobes))
