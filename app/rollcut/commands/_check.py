"""`rollcut check`."""

from dataclasses import dataclass

from mpi4py import MPI

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._unlikely_values import warn_of_unlikely_values
from rollcut.case.milling.building._job import (
    build_rigid_job,
    require_damping,
    with_workpiece,
)
from rollcut.case.milling.building._tap_tests import fit_tap_tests
from rollcut.case.milling.building._tool import build_tool
from rollcut.case.milling.building._workpiece import build_solid, build_workpiece
from rollcut.commands._result import Result, recording
from rollcut.milling.part._cost import available_memory, chosen_cost
from rollcut.milling.part._material import Material
from rollcut.milling.simulation._time_grid import choose_time_grid
from rollcut.reports._record import Record
from rollcut.reports.milling._check import CheckReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Progress, no_progress


def check(
    case: CaseSource, *, comm: MPI.Comm | None = None, progress: Progress = no_progress
) -> "CheckResult":
    """Validate a case and describe it, without solving anything. Collective.

    Once the part has been read, a wrong clamp or path is returned as `problem` instead of being
    raised, so that the report can show where to put them.
    """
    case = load_case(case)
    with recording("check", case.name, case.resolved(), comm) as record:
        progress("Reading the part", 0.0)
        if case.model == "milling" and case._sections.program is not None:
            from rollcut.commands._program import check_program

            report = check_program(case._sections, record)
            return CheckResult(problem=report.problem, _record=record, _report=report)
        if case.model == "milling":
            return _check_milling(case._sections, record)
        case._sections.check(record.comm)
        return CheckResult(problem=None, _record=record, _report=CheckReport(case.model))


def _check_milling(sections: MillingCase, record: Record) -> "CheckResult":
    warn_of_unlikely_values(sections)
    has_cut = sections.cut is not None or (sections.workpiece is None and sections.tool is None)
    job = build_rigid_job(sections, record.comm) if has_cut else None
    record.fits = job.fits if job else fit_tap_tests(sections.tool, sections.workpiece, record.comm)
    if sections.tool is not None:
        record.tool = job.tool if job else build_tool(sections.tool, record.fits)
    solid = workpiece = problem = None
    if sections.meshed_part is not None:
        solid = build_solid(sections, record.comm)
        if solid.quality().min() < 0.01:
            warn("some cells are nearly flat, which can make the part too stiff there.")
        try:
            workpiece = build_workpiece(sections, solid, None)
            if job is not None:
                job = with_workpiece(job, workpiece, record.comm)
                require_damping(sections)
        except CaseError as error:
            problem = str(error)
    if job is not None and problem is None:
        if not len(job.engagement.arcs):
            warn(
                "at cut.axial_depth the cutter's end does not reach the wall. Only deeper levels do."
            )
        choose_time_grid(job)
    cost = None if workpiece is None else chosen_cost(workpiece, record.comm)
    if cost is not None and cost.memory > (room := available_memory(record.comm)):
        warn(
            f"this needs about {cost.memory / 2**30:.3g} GiB, and there are {room / 2**30:.3g}. Use a "
            "coarser mesh, or more hosts."
        )
    part = sections.meshed_part
    material, degree = (Material(**dict(part.material or {})), part.degree) if part else (None, 2)
    report = CheckReport(
        "milling", problem, record.fits, material, degree, cost, job, solid, workpiece, record.tool
    )
    return CheckResult(problem=problem, _record=record, _report=report)


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckResult(Result):
    """`problem` says what is wrong with the case, or is `None`. The figures are in `summary`."""

    problem: str | None
