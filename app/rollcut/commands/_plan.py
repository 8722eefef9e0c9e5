"""`rollcut plan`."""

from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling.building._job import build_job, milling_sections
from rollcut.case.milling.building._sweep import build_plan_limits, build_sweep
from rollcut.commands._lobes import reducing
from rollcut.commands._program import plan_whole_job
from rollcut.commands._result import Result, recording
from rollcut.milling.dynamics._steady_motion import warn_of_deflection
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.planning._planner import Planner
from rollcut.milling.simulation._time_grid import choose_time_grid
from rollcut.milling.stability._lobes import find_lobes
from rollcut.reports.milling._plan import PlanReport
from rollcut.support._types import Floats, Progress, no_progress


def plan(
    case: CaseSource,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "PlanResult":
    """A program with new speeds and feeds; or for a pass, the speed and depth of each level.

    Collective; arguments as for `run`.
    """
    case = load_case(case)
    sections = milling_sections(case, "plan")
    with recording("plan", case.name, case.resolved(), comm) as record:
        if sections.program is not None:
            report = plan_whole_job(sections, record, forms, progress)
            return PlanResult(
                feasible=report.is_feasible,
                machining_time=report.plan.after.job.path.machining_time,
                spindle_speeds=np.empty(0),
                axial_depths=np.empty(0),
                limited_by=(),
                surface_errors=np.empty(0),
                program=report.corrected.content,
                _report=report,
                _record=record,
            )
        job = build_job(sections, record.comm, forms)
        record.fits, record.tool = job.fits, job.tool
        sweep = build_sweep(sections, job)
        limits = build_plan_limits(sections, job, sweep)
        choose_time_grid(job)
        with reducing(job, max(sweep.deepest, limits.height), record.comm, progress) as reducer:
            with record.timing("lobes"):
                lobes = find_lobes(
                    job.with_cut(engagement="nominal"), reducer, sweep, record.comm, progress
                )
            with record.timing("levels"):
                planner = Planner(job, reducer, limits, record.comm, progress)
                found = planner.plan()
            with record.timing("trade_off"):
                estimates = planner.trade_off(found)
        warn_of_deflection(planner.deflection)
        return PlanResult(
            feasible=found.obstacle is None,
            machining_time=found.machining_time,
            spindle_speeds=found.column("speed"),
            axial_depths=found.column("depth"),
            limited_by=tuple(level.limited_by for level in found.levels),
            surface_errors=found.column("largest_error"),
            _report=PlanReport(job, limits, found, lobes, estimates),
            _record=record,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PlanResult(Result):
    """The levels from the top down, or a corrected program, which has none.

    Attributes:
        feasible: whether they reach `plan.height`. If not, `summary["advice"]` says what to relax.
        machining_time: in the cut, without the moves between levels; `None` if not feasible.
        spindle_speeds: in revolutions per second.
        axial_depths, limited_by: for each level.
        surface_errors: the largest magnitude in each level's simulated pass, once settled.
        program: the corrected file's content. It is `feasible` only if every line keeps every limit, and
            its `machining_time` is that of the whole.
    """

    feasible: bool
    machining_time: float | None
    spindle_speeds: Floats
    axial_depths: Floats
    limited_by: tuple[str, ...]
    surface_errors: Floats
    program: bytes | None = None
