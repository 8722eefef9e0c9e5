"""From a milling case's sections to the solvers' objects. Only cheap checks happen here."""

from dataclasses import replace
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.case._load import Case
from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._tool import ToolSection
from rollcut.case.milling._unlikely_values import warn_of_unlikely_values
from rollcut.case.milling.building._learned import learned_draws, part_fingerprint
from rollcut.case.milling.building._tap_tests import fit_tap_tests, modes_of
from rollcut.case.milling.building._tool import build_tool, require_reach, rigid_tool
from rollcut.milling.dynamics._job import Job, SolverSettings, TappedPart
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.support._errors import CaseError
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.part._workpiece import Workpiece, WorkpieceForms


def milling_sections(case: Case, command: str) -> MillingCase:
    if case.model != "milling":
        raise CaseError(f"model: `{command}` is for milling cases, and this one is '{case.model}'.")
    return case._sections


def required[T](section: T | None, name: str) -> T:
    if section is None:
        raise CaseError(f"[{name}] is missing. `rollcut example wall` writes a case that has it.")
    return section


def _machine_axes(tool: ToolSection, typed: ToolPath | None) -> Floats | None:
    """From the path as it was typed, since projecting it onto a curved wall turns its segments."""
    if tool.x_axis is None:
        return typed.frames[0] if typed else None
    path = typed or ToolPath(np.array([[0.0, 0, 0], [1, 0, 0]]), np.array([0.0, 0, 1]))
    direction = np.array(tool.x_axis)
    if not direction.any() or abs(direction @ path.axis) > 0.1 * np.linalg.norm(direction):
        raise CaseError("tool.x_axis: must be a direction across the tool's axis, like [0, 1, 0].")
    return path.frame_along(direction)


def build_rigid_job(sections: MillingCase, comm: MPI.Comm, with_tap_tests: bool = True) -> Job:
    """The job without its workpiece. Collective."""
    if sections.program is not None:
        raise CaseError(
            "program: this command takes one pass, with [cut] and [tool]. `rollcut run` judges a program."
        )
    warn_of_unlikely_values(sections)
    section, cut = required(sections.tool, "tool"), required(sections.cut, "cut")
    fits = fit_tap_tests(section, sections.workpiece, comm) if with_tap_tests else ()
    tool = build_tool(section, fits) if with_tap_tests else rigid_tool(section)
    path = None
    if cut.path is not None:
        path = ToolPath(np.array(cut.path), np.array(cut.axis) / np.linalg.norm(cut.axis))
        require_on_path(path, cut.position, "cut.position")
    job = Job(
        tool=tool,
        coefficients=Coefficients(**dict(required(sections.cutting, "cutting"))),
        cut=Cut(
            direction="up" if cut.direction == "up" else "down",
            speed=cut.spindle_speed,
            axial_depth=cut.axial_depth,
            radial_depth=min(cut.radial_depth or tool.diameter, tool.diameter),
            feed_per_tooth=cut.feed_per_tooth,
            removal=cut.removal,
            machined_height=cut.machined_height,
            engagement=cut.engagement,
        ),
        path=path,
        machine_axes=_machine_axes(section, path),
        held_at=cut.position,
        fits=fits,
        solver=SolverSettings(
            **{key: own for key, own in sections.solver if key not in ("linear", "states")}
        ),
        tapped_part=TappedPart(
            *modes_of("workpiece", sections.workpiece.modes if sections.workpiece else (), fits)
        ),
    )
    require_reach(tool, job.cut, cut.axial_depth, "cut.axial_depth")
    if section.learned is None or not with_tap_tests:
        return job
    part = part_fingerprint(sections, job.tapped_part)
    central, *others = learned_draws(
        section.learned, tool, job.coefficients, part, "tool.learned", job.cut
    )
    if central.part and sections.meshed_part and job.solver.kind == "full":
        raise CaseError(
            'solver.kind: "full" cannot take the frequencies and damping that tool.learned has for the '
            "part. Remove one of the two keys."
        )
    return replace(job.drawn(central), draws=tuple(others))


def require_contact(job: Job, key: str = "cut.axial_depth") -> None:
    if not len(job.engagement.arcs):
        least = job.cut.cross_section(job.tool).lowest - job.cut.machined_height
        raise CaseError(
            f"{key}: the cutter's round or pointed end does not reach the wall, which stands "
            f"cut.radial_depth within its full radius. Cut more than {1e3 * least:.4g} mm deep, or wider."
        )


def require_on_path(path: ToolPath | None, position: float | None, key: str) -> None:
    if path is not None and position is not None and position > path.length * (1 + 1e-9):
        raise CaseError(
            f"{key}: is beyond the path's end. Make it at most {1e3 * path.length:.5g} mm."
        )


def with_workpiece(job: Job, workpiece: "Workpiece", comm: MPI.Comm) -> Job:
    """Lay the job's path on the part. Collective."""
    from rollcut.milling.geometry._path_projection import project_path

    if job.path is None:
        raise CaseError(
            "cut.path: missing. A flexible workpiece needs to know where the tool goes."
        )
    if not workpiece.fixtures:
        raise CaseError(
            'workpiece.clamp: missing. Say where the part is held: a side such as "z-min", a set of '
            "the file, or a box. `rollcut check` draws the choices."
        )
    path = job.path
    wall_pass = on_root(comm, lambda: project_path(workpiece.solid, path, job.tool, job.cut))
    workpiece = replace(workpiece, void_stiffness=wall_pass.void_stiffness)
    job = replace(job, path=wall_pass.path, workpiece=workpiece, wall_pass=wall_pass)
    require_depth(job, job.cut.axial_depth, "cut.axial_depth")
    if not (wall_pass.side or job.tool.stickout) and (job.solver.slices or 1) > 1:
        raise CaseError(
            "solver.slices: a slot's patch is flat, and has one slice. Remove this key."
        )
    return job


def require_depth(job: Job, depth: float, key: str) -> None:
    if job.wall_pass is None:
        return
    bottom = job.cut.machined_height + depth
    if bottom > job.wall_pass.height * (1 + 1e-4):
        raise CaseError(
            f"{key}: the cut reaches {1e3 * bottom:.5g} mm below the path, but the wall ends or "
            f"turns away after {1e3 * job.wall_pass.height:.4g} mm. Cut less deep."
        )
    if not job.wall_pass.side and job.cut.removal and job.cut.machined_height:
        raise CaseError(
            "cut.machined_height: a slot's floor must be a face of the mesh. Give the part with the "
            "earlier levels cut, or set cut.removal = false."
        )


def require_damping(sections: MillingCase) -> None:
    part = sections.meshed_part
    if part is not None and (part.damping_ratio, part.rayleigh, part.viscosity) == (None,) * 3:
        raise CaseError(
            "workpiece.damping_ratio: missing, and chatter depends on it. Give it (a clamped metal "
            "part has 0.005 to 0.03), or rayleigh, or viscosity."
        )


def build_job(sections: MillingCase, comm: MPI.Comm, forms: "WorkpieceForms | None") -> Job:
    """Collective."""
    job = build_rigid_job(sections, comm)
    if sections.meshed_part is None:
        return job
    from rollcut.case.milling.building._workpiece import build_solid, build_workpiece

    require_damping(sections)
    workpiece = build_workpiece(sections, build_solid(sections, comm), forms)
    return with_workpiece(job, workpiece, comm)
