"""`rollcut modes`."""

from dataclasses import dataclass

from mpi4py import MPI

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling._build_job import (
    build_rigid_job,
    milling_sections,
    required,
    with_workpiece,
)
from rollcut.case.milling._build_workpiece import build_solid, build_workpiece
from rollcut.case.milling._sections import MillingCase
from rollcut.commands._result import Result, recording
from rollcut.milling.part._workpiece import Workpiece, WorkpieceForms
from rollcut.reports.milling._modes import ModesReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Flags, Floats, Progress, no_progress


def modes(
    case: CaseSource,
    count: int | None = None,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "ModesResult":
    """The workpiece's lowest modes: `count` of them, or `solver.modes`, or twelve. Collective.

    The part is uncut, unless `cut.position` or `cut.machined_height` say how far the job has got.
    The other arguments are those of `run`.
    """
    case = load_case(case)
    sections = milling_sections(case, "modes")
    required(sections.workpiece, "workpiece")
    if count is not None and not 1 <= count <= 500:
        raise CaseError(f"count must be from 1 to 500, but is {count}.")
    with recording("modes", case.name, case.resolved(), comm) as record:
        progress("Reading the part", 0.0)
        workpiece = build_workpiece(sections, build_solid(sections, record.comm), forms)
        removed = _removed(sections, workpiece, record.comm)
        if not workpiece.fixtures:
            warn("the part has no workpiece.clamp, so these are the modes of a free part.")

        from rollcut.milling.dynamics._modal_analysis import analyse_modes  # brings in DOLFINx

        progress("Finding the modes", 0.0)
        count = count or sections.solver.modes or (12 if workpiece.fixtures else 18)
        found = analyse_modes(workpiece, removed, count, record.comm)
        return ModesResult(
            frequencies=found.frequencies,
            damping_ratios=found.damping_ratios,
            rigid=found.rigid,
            points=workpiece.solid.points[: workpiece.node_count],
            shapes=found.shapes,
            _record=record,
            _report=ModesReport(workpiece, found),
        )


def _removed(sections: MillingCase, workpiece: Workpiece, comm: MPI.Comm) -> list[Floats]:
    cut = sections.cut
    if cut is None or not cut.removal or not (cut.position or cut.machined_height):
        return []
    wall_pass = with_workpiece(build_rigid_job(sections, comm), workpiece, comm).wall_pass
    assert wall_pass is not None
    return wall_pass.removed(cut.machined_height, cut.axial_depth, cut.position or 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModesResult(Result):
    """Natural modes, lowest first.

    Attributes:
        frequencies: in Hz.
        damping_ratios: NaN for a rigid mode.
        rigid: which modes only move a free part as a whole.
        points: the nodes.
        shapes: of unit modal mass, indexed [mode, node, axis].
    """

    frequencies: Floats
    damping_ratios: Floats
    rigid: Flags
    points: Floats
    shapes: Floats
