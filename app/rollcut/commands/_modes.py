"""`rollcut modes`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._unlikely_values import warn_of_unlikely_values
from rollcut.case.milling.building._job import (
    build_rigid_job,
    milling_sections,
    required,
    with_workpiece,
)
from rollcut.case.milling.building._workpiece import build_solid, build_workpiece
from rollcut.commands._result import Result, recording
from rollcut.mesh._nodal import NodalSpace
from rollcut.milling.dynamics._job import Job
from rollcut.milling.part._workpiece import Workpiece, WorkpieceForms
from rollcut.reports.milling._modes import ModesReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Flags, Floats, Progress, no_progress

if TYPE_CHECKING:
    from dolfinx import fem

    from rollcut.milling.dynamics._modal_analysis import ModalAnalysis


def modes(
    case: CaseSource,
    count: int | None = None,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "ModesResult":
    """The workpiece's lowest modes: `count` of them, or `solver.modes`. Collective.

    Without either there are twelve, or as many as it takes to reach those that move the cut.
    The part is uncut, unless `cut.position` or `cut.machined_height` say how far the job has got.
    A program's part is as its last line, or `program.last_line`, leaves it.
    The other arguments are those of `run`.
    """
    case = load_case(case)
    sections = milling_sections(case, "modes")
    if required(sections.workpiece, "workpiece").rigid:
        raise CaseError("workpiece.rigid: a rigid part has no modes. Remove this key.")
    if sections.meshed_part is None:
        raise CaseError(
            "workpiece: `modes` needs a box, a file or a mesh. `rollcut check` lists a tapped part's modes."
        )
    if count is not None and not 1 <= count <= 500:
        raise CaseError(f"count must be from 1 to 500, but is {count}.")
    with recording("modes", case.name, case.resolved(), comm) as record:
        warn_of_unlikely_values(sections)
        progress("Reading the part", 0.0)
        if sections.program is not None:
            from rollcut.commands._program import program_modes

            found = program_modes(sections, record, count or sections.solver.modes, forms)
        else:
            workpiece = build_workpiece(sections, build_solid(sections, record.comm), forms)
            if not workpiece.fixtures:
                warn("the part has no workpiece.clamp, so these are the modes of a free part.")
            progress("Finding the modes", 0.0)
            found = _analyse(sections, workpiece, count or sections.solver.modes, record.comm)
        workpiece = found.workpiece
        return ModesResult(
            frequencies=found.frequencies,
            damping_ratios=found.damping_ratios,
            rigid=found.rigid,
            points=workpiece.solid.points[: workpiece.node_count],
            shapes=found.shapes,
            _space=NodalSpace(
                workpiece.solid, workpiece.degree, record.comm, sections.meshed_part.mesh
            ),
            _record=record,
            _report=ModesReport(found),
        )


def _laid_out(sections: MillingCase, workpiece: Workpiece, comm: MPI.Comm) -> Job | None:
    """The cut on the part. Unless it has removed something, the modes can do without it."""
    cut = sections.cut
    if cut is None:
        return None
    is_needed = bool(cut.removal and (cut.position or cut.machined_height))
    if not is_needed and not (
        cut.path and sections.tool and sections.cutting and workpiece.fixtures
    ):
        return None
    try:
        return with_workpiece(
            build_rigid_job(sections, comm, with_tap_tests=False), workpiece, comm
        )
    except CaseError as error:
        if is_needed:
            raise
        warn(f"these modes are not ranked by the cut, because of {error}")
        return None


def _analyse(
    sections: MillingCase, workpiece: Workpiece, count: int | None, comm: MPI.Comm
) -> "ModalAnalysis":
    # These bring in DOLFINx.
    from rollcut.milling.dynamics._modal_analysis import analyse_modes
    from rollcut.milling.dynamics._patch_loads import PatchLoads
    from rollcut.milling.part._mesh_control import Discretisation, Shape

    job = _laid_out(sections, workpiece, comm)
    if job is None or job.workpiece is None or job.wall_pass is None:
        count = count or (12 if workpiece.fixtures else 18)
        return analyse_modes(Discretisation(workpiece, comm), Shape([], np.empty((0, 3)), 3), count)
    model, wall_pass, cut = Discretisation(job.workpiece, comm), job.wall_pass, job.cut
    top, depth = cut.machined_height, cut.axial_depth
    count = count or PatchLoads(model, wall_pass, top + depth).count_modes(depth, False, spare=0)
    removed = wall_pass.removed(top, depth, job.held_at or 0.0) if cut.removal else []
    probes = wall_pass.probes((0.0, wall_pass.path.length), top + depth / 2)
    return analyse_modes(model, Shape(removed, probes, 3), count)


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
    _space: NodalSpace = field(repr=False)

    def functions(self) -> list["fem.Function"]:
        """The `shapes` as new Functions in one vector Lagrange space. Collective.

        They are on `workpiece.mesh` if that was given, and else on a new mesh in metres. With the
        mass in kg, ∫ ρ φᵢ·φⱼ dx over the material that is left is 1 for i = j, and else 0.
        """
        return self._space.functions(self.shapes)
