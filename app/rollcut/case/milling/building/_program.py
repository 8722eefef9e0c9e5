"""From a case with a [program] to the job: its path in the part, its machine and its stock."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.case._load import blaming
from rollcut.case.milling._program import MachineSection, ProgramSection
from rollcut.case.milling._sections import MillingCase, PlanSection
from rollcut.case.milling._unlikely_values import warn_of_unlikely_values
from rollcut.case.milling.building._program_tools import build_tools, first_cuts, learned_tools
from rollcut.case.milling.building._stock import (
    Surface,
    build_flexible_stock,
    read_blank,
    read_surface,
)
from rollcut.case.milling.building._tap_tests import fit_tap_tests, modes_of
from rollcut.milling.dynamics._job import SolverSettings, TappedPart
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.geometry._program_path import MOVE, ProgramPath
from rollcut.milling.geometry._stock import box_triangles
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.program._job import Machine, ProgramJob
from rollcut.readers._units import LENGTH, unit_size
from rollcut.readers.programs._moves import Motion
from rollcut.readers.programs._program import Program, read_program
from rollcut.support._arrays import ranges
from rollcut.support._errors import CaseError, ComputationError, collecting_warnings, warn
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit

_RAPID = 25 / 60
_SAME_PATH = 1e-6  # m


@dataclass(frozen=True, eq=False)
class BuiltProgram:
    """`taken` names the keys that came from a comment, for each tool that has any. Without `has_stock`,
    the job's blank only encloses the path."""

    job: ProgramJob
    program: Program
    taken: dict[str, list[str]]
    fits: tuple["ModalFit", ...]
    has_stock: bool
    stock_line: int | None
    finished: Floats | None


def _in_part(section: ProgramSection, points: Floats) -> Floats:
    cos, sin = (round(own(section.rotation), 15) for own in (math.cos, math.sin))
    return points @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + section.origin


def _path(
    section: ProgramSection,
    program: Program,
    tools: dict[str, Tool | None],
    machine: MachineSection,
) -> ProgramPath:
    numbers, fastest, moves = (
        {name: n for n, name in enumerate(tools)},
        machine.max_feed or math.inf,
        program.moves,
    )
    for move in moves:
        if (
            move.speed < 0
            and move.motion in (Motion.FEED, Motion.DRILLING)
            and tools[move.tool] is not None
        ):
            raise CaseError(
                f"program.file: line {move.line}: the spindle runs backwards under M4, and rollcut's "
                f"cutters are "
                f"right-handed. Use M3, or set skip = true in [tools.{move.tool or 1}]."
            )
    table = np.array(
        [
            (
                own.line,
                own.step,
                own.zero,
                numbers[own.tool],
                own.motion == Motion.RAPID,
                own.motion >= Motion.DRILLING,
                own.motion == Motion.TAPPING,
                own.is_placed,
                own.speed,
                own.feed or machine.max_feed or _RAPID,
                own.sweep,
            )
            for own in moves
        ],
        MOVE,
    )
    if (too_fast := table["line"][table["feed"] > fastest * (1 + 1e-9)]).size:
        warn(
            f"line {too_fast[0]} is the first whose feed is above machine.max_feed. That limit is "
            f"taken in its place."
        )
    table["feed"] = np.minimum(table["feed"], fastest)
    placed = [n for n, own in enumerate(moves) if own.length > 1e-9]
    points = [moves[n].points() for n in placed]
    ends = np.stack(
        [
            np.vstack([np.empty((0, 3)), *(own[part] for own in points)])
            for part in (np.s_[:-1], np.s_[1:])
        ],
        axis=1,
    )
    owners = np.repeat(placed, [len(own) - 1 for own in points]).astype(int)
    # The part's states can only lie between chords, so none may be long.
    diameters = np.array([own.diameter if own else math.inf for own in tools.values()])[
        table["tool"][owners]
    ]
    longest = np.maximum(
        np.minimum(diameters, 0.01), np.ptp(ends, axis=(0, 1)).max() / 40 if len(ends) else 0
    )
    counts = np.where(
        table["is_rapid"][owners],
        1,
        np.ceil(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / longest),
    ).astype(int)
    chord, rank = ranges(counts)
    shares = ((rank[:, None] + [0, 1]) / counts[chord, None])[..., None]
    ends = ends[chord, :1] + shares * (ends[chord, 1:] - ends[chord, :1])
    return ProgramPath(
        table, _in_part(section, ends), owners[chord], program.dwell, machine.acceleration
    )


def _landings(section: ProgramSection, program: Program) -> dict[int, Floats]:
    return {
        n: _in_part(section, np.array(own.end)) for n, own in enumerate(program.moves) if own.lands
    }


def _machine(section: MachineSection, plan: PlanSection) -> Machine:
    limits = {key: own for key, own in section if own and key in Machine.__dataclass_fields__}
    curve = section.torque_curve or ((0.0, section.max_torque or math.inf),)
    limits["max_power"] = min(section.max_power or math.inf, plan.max_power or math.inf)
    torques = ((speed, min(own, plan.max_torque or math.inf)) for speed, own in sorted(curve))
    return Machine(**limits, torques=tuple(torques))


def _read(section: ProgramSection, comm: MPI.Comm, content: bytes | None = None) -> Program:
    unit = unit_size(section.unit, LENGTH) if section.unit else None
    with blaming("program.file"):
        return on_root(
            comm,
            lambda: read_program(section.file, unit, section.offsets, section.last_line, content),
        )


def _of_centre(section: ProgramSection, program: Program, tools: dict[str, Tool | None]) -> Program:
    is_whole = section.compensation != "wear"
    with blaming("program.file"):
        return program.with_compensation(
            lambda name: is_whole * own.diameter / 2 if (own := tools[name]) else 0.0
        )


def build_program(
    sections: MillingCase, comm: MPI.Comm, forms: WorkpieceForms | None = None
) -> BuiltProgram:
    """Collective."""
    section, part, machine = (
        sections.program,
        sections.workpiece,
        sections.machine or MachineSection(),
    )
    assert section is not None
    warn_of_unlikely_values(sections)
    program = _read(section, comm)
    tools, taken, fits = build_tools(sections, program, comm)
    learned = learned_tools(sections, tools)
    if program.compensates and section.compensation is None:
        warn(
            "G41 and G42 are taken to set the tool off by its whole radius. If the path is already "
            "that of its "
            'centre, set program.compensation = "wear".'
        )
    program = _of_centre(section, program, tools)
    path = _path(section, program, tools, machine)

    blank, stock_line, finished = on_root(comm, lambda: read_blank(part)), None, None
    if blank is None and program.stock is not None:
        stock_line, blank = (
            program.stock[0],
            Surface(_in_part(section, box_triangles(program.stock[1])), {}),
        )
    if part is not None and (file := part.finished) is not None:
        with blaming("workpiece.finished"):
            finished = on_root(comm, lambda: read_surface(file, part.unit)).triangles
    on_part = fit_tap_tests(None, part, comm)
    points = np.vstack([path.ends.reshape(-1, 3), section.origin])
    job = ProgramJob(
        path,
        tuple(name or "1" for name in tools),
        tuple(
            replace(own, modes=learned[n][0].modes) if own and n in learned else own
            for n, own in enumerate(tools.values())
        ),
        blank.triangles
        if blank
        else box_triangles(np.array([points.min(axis=0), points.max(axis=0) + 1e-3])),
        Coefficients(**dict(sections.cutting)) if sections.cutting else None,
        section.rotation,
        tapped_part=TappedPart(*modes_of("workpiece", part.modes if part else (), on_part)),
        machine=_machine(machine, sections.plan or PlanSection()),
        solver=SolverSettings(
            step=sections.solver.step, modes=sections.solver.modes, slices=sections.solver.slices
        ),
        engagement=section.engagement,
        landings=_landings(section, program),
        learned=learned,
    )
    if blank is not None:
        job = replace(job, flexible=build_flexible_stock(sections, blank, forms))
    taken = {name or "1": own for name, own in taken.items() if own}
    return BuiltProgram(
        job, program, taken, (*fits, *on_part), blank is not None, stock_line, finished
    )


def read_back(
    sections: MillingCase, built: BuiltProgram, content: bytes, comm: MPI.Comm
) -> BuiltProgram:
    """The same job with another text of its program, which must have the same path. Collective."""
    from scipy.spatial import KDTree

    assert sections.program is not None
    tools = dict(zip(first_cuts(built.program), built.job.tools, strict=True))
    with collecting_warnings():  # the original has had them
        program = _of_centre(sections.program, _read(sections.program, comm, content), tools)
        path = _path(sections.program, program, tools, sections.machine or MachineSection())
    ends = [
        own.ends[own.first_chords[1:][own.lengths > 0] - 1, 1] for own in (built.job.path, path)
    ]
    length, gaps = built.job.path.lengths.sum(), KDTree(ends[1]).query(ends[0])[0]
    if (
        gaps.max(initial=0) > _SAME_PATH
        or abs(path.lengths.sum() - length) > _SAME_PATH + 1e-7 * length
    ):
        raise ComputationError("the corrected program has another path, so it is not written.")
    job = replace(built.job, path=path, landings=_landings(sections.program, program))
    return replace(built, job=job, program=program)


def require_stock(built: BuiltProgram) -> None:
    if not built.has_stock:
        raise CaseError(
            "workpiece.box: missing, and no comment of the program gives the stock. Give its two corners, "
            "or workpiece.file. `rollcut check` shows how far the path reaches."
        )
