"""What `rollcut lobes` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.stability._critical_depth import Limit
from rollcut.milling.stability._lobes import RISK, Lobes, Risk
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.reports.milling._accuracy import frequency_error_facts, tool_facts
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Page


def _cause(limit: Limit | None) -> str:
    return "" if limit is None else "transient growth" if limit.by_growth else "chatter"


def chance(probability: float) -> str:
    """A sample never shows that something is certain."""
    return (
        "under 1%"
        if probability < 0.01
        else "over 99%"
        if probability > 0.99
        else f"{probability:.0%}"
    )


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
    if found.risk is not None:
        tables["lobes.csv"] = {**tables["lobes.csv"], "cautious_depth_mm": 1e3 * found.risk.depths}
    if found.map_depths.size:
        tables["map.csv"] = {
            "position_mm": 1e3 * np.repeat(found.map_positions, len(found.map_speeds)),
            "spindle_speed_rpm": 60 * np.tile(found.map_speeds, len(found.map_positions)),
            "critical_depth_mm": 1e3 * found.map_depths.ravel(),
        }
        tables["path.csv"] = {
            "spindle_speed_rpm": 60 * found.map_speeds,
            "critical_depth_mm": 1e3 * found.path_depths,
            "position_mm": [1e3 * own.position if own.limit else np.nan for own in found.weakest],
            "limited_by": [_cause(own.limit) for own in found.weakest],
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
        own = self.lobes.own
        return own.limit.depth if own.limit else np.inf, own.position

    def _is_below(self) -> bool | None:
        return self.lobes.is_below_limit(self.job.cut.axial_depth)

    def findings(self) -> dict[str, Any]:
        own, deepest = self.lobes.own_limit, self.lobes.sweep.deepest
        speed, depth = self._quickest(self.lobes.sweep.speeds, self.lobes.depths)
        weakest, least = self._weakest()[0], self.lobes.own.limit
        lowest = np.nan_to_num(self.lobes.depths, nan=np.inf).min()
        return {
            "position_mm": 1e3 * self.lobes.sweep.position if self.job.path else None,
            "searched_depth_mm": 1e3 * deepest,
            "lowest_critical_depth_mm": 1e3 * lowest,
            "best_spindle_speed_rpm": speed,
            "best_depth_mm": depth,
            "own_critical_depth_mm": 1e3 * own.depth if own else None,
            "own_path_critical_depth_mm": 1e3 * weakest if self.lobes.own_weakest else None,
            "own_cut_below_limit": self._is_below(),
            "own_limited_by": _cause(least) or None,
            "own_unstable_zones_mm": [
                [1e3 * own.start, 1e3 * own.stop]
                for own in self.lobes.own_stretches or ()
                if self.job.path
            ],
            "growth_limited_speeds_rpm": [
                60 * own
                for own, limit in zip(self.lobes.sweep.speeds, self.lobes.limits, strict=True)
                if limit and limit.by_growth
            ],
            "engagement": "deflected"
            if self.job.cut.is_deflected and self.lobes.sweep.method == "floquet"
            else "nominal",
            "frequency_error": self.lobes.frequency_error,
            **(
                {
                    "own_cautious_depth_mm": 1e3 * risk.own_depth,
                    "own_chatter_probability": risk.own_probability,
                }
                if (risk := self.lobes.risk)
                else {}
            ),
        }

    def _risk_facts(self, risk: Risk) -> list[tuple[str, str]]:
        sweep, facts = self.lobes.sweep, []
        where = f", {1e3 * sweep.position:.4g} mm along the path" * bool(self.lobes.own_weakest)
        speed, depth = self._quickest(sweep.speeds, risk.depths)
        own = 1e3 * np.nan_to_num(risk.own_depth, nan=sweep.deepest)
        if risk.own_probability is not None:
            facts.append(
                (
                    "Your cut's chance of chatter",
                    f"{chance(risk.own_probability)}, by the test cuts",
                )
            )
        return [
            *facts,
            (
                f"Under {RISK:.0%} chance of chatter{where}",
                f"up to {own:.3g} mm at your speed; {depth:.3g} mm at {speed:.0f} rpm removes the most",
            ),
            ("Margin", "none in the limit, which is the likeliest after the test cuts"),
        ]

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
            depths = self.lobes.path_depths
        speed, depth = self._quickest(speeds, depths)
        how = "about as likely as not to be " * bool(self.lobes.risk)
        text = f"{speed:.0f} rpm removes the most{where}: it is {how}stable up to {depth:.3g} mm"
        return text + (
            ", where the search ends (lobes.max_depth)." if depth >= 1e3 * deepest else "."
        )

    def facts(self) -> list[tuple[str, str]]:
        cut, deepest, (weakest, place) = self.job.cut, self.lobes.sweep.deepest, self._weakest()
        limit = f"no chatter up to {1e3 * deepest:.4g} mm, where the search ends"
        if weakest <= deepest:
            side = "below" if self._is_below() else "CHATTERS: above"
            if cut.axial_depth < weakest and not self._is_below():
                side = "CHATTERS: all but at"
            limit = f"{side} the limit of {1e3 * weakest:.3g} mm"
            if self.job.workpiece or self.lobes.own_weakest:
                limit += f" at {1e3 * place:.3g} mm along the path"
            limit += ", set by transient growth" * (
                _cause(self.lobes.own.limit) == "transient growth"
            )
        depths = np.r_[self.lobes.depths, self.lobes.path_depths]
        return [
            (f"Your cut, {1e3 * cut.axial_depth:.4g} mm at {60 * cut.speed:.0f} rpm", limit),
            (
                "Stable at all of these speeds",
                f"up to {1e3 * np.nan_to_num(depths, nan=deepest).min():.3g} mm",
            ),
            *(
                self._risk_facts(self.lobes.risk)
                if self.lobes.risk
                else [("Margin", "none; a plan allows for frequency errors")]
            ),
            *frequency_error_facts(self.lobes.frequency_error),
            *tool_facts(None if self.job.draws else self.job.tool),
        ]

    def tables(self) -> dict[str, Table]:
        return lobes_tables(self.lobes)

    def page(self) -> "Page":
        from rollcut.reports._page import ORANGE, Page
        from rollcut.reports.milling._lobes_figures import lobes_blocks

        blocks, sweep = lobes_blocks(self.job, self.lobes), self.lobes.sweep
        if self.lobes.risk is not None and (view := blocks[0].figure) is not None:
            order = np.argsort(sweep.speeds)
            view.add_scatter(
                x=60 * sweep.speeds[order],
                y=1e3 * np.nan_to_num(self.lobes.risk.depths[order], nan=sweep.deepest),
                name=f"{RISK:.0%} chance of chatter"
                + f" at {1e3 * sweep.position:.4g} mm" * bool(self.lobes.own_weakest),
                mode="lines" if len(order) > 20 else "lines+markers",
                line={"color": ORANGE, "dash": "dot"},
            )
        return Page(self.headline(), blocks)
