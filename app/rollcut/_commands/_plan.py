"""`rollcut plan`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._commands._lobes import lobes_tables, reducing
from rollcut._commands._result import Result, recording
from rollcut._errors import ComputationError
from rollcut._types import Floats, Progress, no_progress
from rollcut.case._job import build_job, milling_sections
from rollcut.case._load import CaseSource, load_case
from rollcut.case._sweep import build_demands, build_sweep
from rollcut.milling._choice import Demands
from rollcut.milling._clock import choose_clock
from rollcut.milling._job import Job
from rollcut.milling._lobes import Lobes, find_lobes
from rollcut.milling._planning import Plan, Planner
from rollcut.milling._workpiece import WorkpieceForms
from rollcut.output._tables import Table

if TYPE_CHECKING:
    from rollcut.output._report import Page

_REMEDIES = {
    "max_power": "Raise plan.max_power, or lower cut.radial_depth or cut.feed_per_tooth",
    "max_torque": "Raise plan.max_torque, or lower cut.radial_depth or cut.feed_per_tooth",
    "max_surface_error": "Raise plan.max_surface_error, or lower cut.feed_per_tooth or cut.radial_depth",
    "max_depth": "Raise lobes.max_depth",
}
_AGAINST_CHATTER = "Lower cut.radial_depth or plan.frequency_tolerance, or widen lobes.speeds"


def plan(
    case: CaseSource,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "PlanResult":
    """Speed and depth for each level of the job. Collective; arguments as for `run`."""
    case = load_case(case)
    sections = milling_sections(case, "plan")
    with recording("plan", case.name, case.resolved(), comm) as record:
        job = build_job(sections, record.comm, forms)
        record.fits = job.fits
        sweep = build_sweep(sections, job)
        demands = build_demands(sections, job, sweep)
        choose_clock(job)
        with reducing(job, max(sweep.deepest, demands.height), record.comm, progress) as reducer:
            with record.timing("lobes"):
                lobes = find_lobes(job, reducer, sweep, record.comm, progress)
            with record.timing("levels"):
                found = Planner(job, reducer, demands, record.comm, progress).plan()
        return PlanResult(
            feasible=found.obstacle is None,
            machining_time=sum(level.time for level in found.levels)
            if found.obstacle is None
            else None,
            spindle_speeds=np.array([level.speed for level in found.levels]),
            axial_depths=np.array([level.depth for level in found.levels]),
            limited_by=tuple(level.limited_by for level in found.levels),
            surface_errors=np.array([level.largest_error for level in found.levels]),
            _job=job,
            _demands=demands,
            _plan=found,
            _lobes=lobes,
            _record=record,
        )


def _span(values: Floats, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanResult(Result):
    """The levels from the top down.

    Attributes:
        feasible: whether they reach `plan.height`. If not, `summary["advice"]` says what to relax.
        machining_time: in the cut, without the moves between levels; `None` if not feasible.
        spindle_speeds: in revolutions per second.
        axial_depths, limited_by: for each level.
        surface_errors: the largest magnitude in each level's simulated pass, once settled.
    """

    feasible: bool
    machining_time: float | None
    spindle_speeds: Floats
    axial_depths: Floats
    limited_by: tuple[str, ...]
    surface_errors: Floats
    _job: Job = field(repr=False)
    _demands: Demands = field(repr=False)
    _plan: Plan = field(repr=False)
    _lobes: Lobes = field(repr=False)

    def _advice(self) -> str | None:
        best = self._plan.obstacle
        if best is None:
            return None
        most = f"only {1e3 * best.depth:.3g} mm" if best.depth else "not even 0.01 mm"
        remedy = _REMEDIES.get(best.limited_by, _AGAINST_CHATTER)
        return (
            f"In level {len(self._plan.levels) + 1}, {best.limited_by} allows {most}, which is below "
            f"plan.min_depth ({1e3 * self._demands.min_depth:.3g} mm). {remedy}."
        )

    def _failure(self) -> Exception | None:
        return None if self.feasible else ComputationError("no plan reaches plan.height.")

    def _headline(self) -> str:
        if self.machining_time is None:
            return f"No plan is feasible. {self._advice()}"
        speeds, depths = 60 * self.spindle_speeds, 1e3 * self.axial_depths
        text = f"Cut {depths[0]:.4g} mm deep at {speeds[0]:.0f} rpm"
        if len(depths) > 1:
            more = "one more level" if len(depths) == 2 else f"{len(depths) - 1} more levels"
            text += (
                f", then {more} of {_span(depths[1:], '.4g')} mm at {_span(speeds[1:], '.0f')} rpm"
            )
        return f"{text}. That takes {self.machining_time:.1f} s in the cut, free of chatter."

    def _facts(self) -> list[tuple[str, str]]:
        if not self._plan.levels:
            return []
        demands, first = self._demands, self._plan.levels[0]
        limit = first.limited_by
        if first.chatter_frequency is not None:
            limit += f" at {first.chatter_frequency:.0f} Hz"
        if first.position is not None and self._job.workpiece is not None:
            limit += f", {1e3 * first.position:.0f} mm along the path"
        bound = "; plan.max_surface_error would limit it" * (demands.max_surface_error is None)
        return [
            ("The first level is limited by", limit),
            (
                "Allows for",
                f"frequencies off by {100 * demands.frequency_tolerance:g} %, "
                f"with a {100 * demands.depth_margin:g} % margin",
            ),
            ("Largest surface error", f"{1e6 * self.surface_errors.max():.1f} µm{bound}"),
        ]

    def _findings(self) -> dict[str, Any]:
        return {
            "machining_time_s": self.machining_time,
            "feasible": self.feasible,
            "advice": self._advice(),
            "levels": len(self._plan.levels),
            "machined_height_mm": 1e3 * self.axial_depths.sum(),
            "largest_surface_error_um": 1e6 * self.surface_errors.max()
            if self._plan.levels
            else None,
        }

    def _tables(self) -> dict[str, Table]:
        def column(name: str) -> Floats:
            return np.array([getattr(level, name) for level in self._plan.levels], dtype=float)

        feed = self._job.cut.feed_per_tooth * self._job.tool.teeth
        table = {
            "level": 1 + np.arange(len(self.axial_depths)),
            "spindle_speed_rpm": 60 * self.spindle_speeds,
            "axial_depth_mm": 1e3 * self.axial_depths,
            "machined_height_mm": 1e3 * column("top"),
            "feed_rate_mm_per_min": 6e4 * feed * self.spindle_speeds,
            "time_s": column("time"),
            "mean_torque_nm": column("torque"),
            "mean_power_w": column("torque") * 2 * np.pi * self.spindle_speeds,
            "largest_surface_error_um": 1e6 * self.surface_errors,
            "limited_by": list(self.limited_by),
            "limiting_position_mm": 1e3 * column("position"),
            "chatter_frequency_hz": column("chatter_frequency"),
        }
        return {"plan.csv": table, **lobes_tables(self._lobes)}

    def _page(self) -> "Page":
        from rollcut.output._plan_figures import plan_blocks
        from rollcut.output._report import Page

        blocks = plan_blocks(self._job, self._plan.levels, self._lobes)
        return Page(self._headline(), blocks, "good" if self.feasible else "bad")
