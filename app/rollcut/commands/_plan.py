"""`rollcut plan`."""

from dataclasses import dataclass

from mpi4py import MPI

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling._build_job import build_job, milling_sections
from rollcut.case.milling._build_sweep import build_plan_limits, build_sweep
from rollcut.commands._lobes import reducing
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
    """Speed and depth for each level of the job. Collective; arguments as for `run`."""
    case = load_case(case)
    sections = milling_sections(case, "plan")
    with recording("plan", case.name, case.resolved(), comm) as record:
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
        warn_of_deflection(planner.deflection)
        return PlanResult(
            feasible=found.obstacle is None,
            machining_time=found.machining_time,
            spindle_speeds=found.column("speed"),
            axial_depths=found.column("depth"),
            limited_by=tuple(level.limited_by for level in found.levels),
            surface_errors=found.column("largest_error"),
            _report=PlanReport(job, limits, found, lobes),
            _record=record,
        )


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
