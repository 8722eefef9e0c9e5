"""`rollcut check`, `run`, `modes` and `plan` for an NC program."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling.building._job import require_damping, required
from rollcut.case.milling.building._program import (
    BuiltProgram,
    build_program,
    read_back,
    require_stock,
)
from rollcut.case.milling.building._program_tools import build_program_limits
from rollcut.commands._result import Result
from rollcut.milling.geometry._comparison import Comparison, compare
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.planning.programs._planner import plan_program
from rollcut.milling.planning.programs._splits import find_splits
from rollcut.milling.planning.programs._stretches import Steps
from rollcut.milling.program._faults import find_faults
from rollcut.milling.program._in_time import simulate_lines
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._run import run_program
from rollcut.readers.programs._program import Program
from rollcut.readers.programs._rewriting import Editor
from rollcut.reports._record import Record
from rollcut.reports.program._check import ProgramCheckReport
from rollcut.reports.program._doubts import warn_of_program
from rollcut.reports.program._plan import ProgramPlanReport
from rollcut.reports.program._run import ProgramReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats, Integers, Progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._modal_analysis import ModalAnalysis


def check_program(sections: MillingCase, record: Record) -> ProgramCheckReport:
    built, problem = build_program(sections, record.comm), None
    record.fits, path, blank = built.fits, built.job.path, built.job.blank
    try:
        require_damping(sections)
    except CaseError as error:
        problem = str(error)
    feeds = path.ends[~path.moves["is_rapid"][path.move_of_chord]]
    reach = max((own.diameter / 2 for own in built.job.tools if own), default=0.0) * np.array(
        [1, 1, 0]
    )
    meets = (feeds.min(axis=1) - reach < blank.max(axis=(0, 1))) & (
        feeds.max(axis=1) + reach + [0, 0, np.inf] > blank.min(axis=(0, 1))
    )
    if not built.has_stock:
        warn(
            "neither the case nor a comment gives the stock. `run` needs workpiece.box or workpiece.file."
        )
    elif not meets.all(axis=1).any():
        warn("no feed reaches the stock. Check program.origin.")
    return ProgramCheckReport(built, problem)


def program_modes(
    sections: MillingCase, record: Record, count: int | None, forms: WorkpieceForms | None
) -> "ModalAnalysis":
    from rollcut.milling.program._last_state import analyse_last_state

    built = build_program(sections, record.comm, forms)
    require_stock(built)
    return on_root(record.comm, lambda: analyse_last_state(built.job, count or 12))


def _built_to_cut(
    sections: MillingCase, record: Record, forms: WorkpieceForms | None, progress: Progress
) -> BuiltProgram:
    with record.timing("setup"):
        progress("Reading the program", 0.0)
        required(sections.cutting, "cutting")
        require_damping(sections)
        built = build_program(sections, record.comm, forms)
        require_stock(built)
        record.fits = built.fits
    return built


def _compared(built: BuiltProgram, record: Record, progress: Progress) -> Comparison | None:
    if (finished := built.finished) is None:
        return None
    progress("Comparing with the finished part", 0.0)
    return on_root(record.comm, lambda: compare(built.job.stock, finished))


def _steps_of(program: Program, editor: Editor) -> Steps:
    def column(name: str) -> np.ndarray:
        return np.array([getattr(step, name) for step in program.steps])

    return Steps(
        lines=column("line"),
        tools=column("tool"),
        speeds=column("speed"),
        turns=column("turns"),
        states_speed=column("states_speed"),
        starts_spindle=column("starts_spindle"),
        takes_speed=lambda line: editor.can_state(line, "S"),
    )


def plan_whole_job(
    sections: MillingCase, record: Record, forms: WorkpieceForms | None, progress: Progress
) -> ProgramPlanReport:
    assert sections.program is not None
    if sections.program.last_line:
        raise CaseError(
            "program.last_line: a plan takes the whole program, as new speeds and feeds would also reach "
            "the lines after it. Remove this key, or cut the file short."
        )
    original, comm = _built_to_cut(sections, record, forms, progress), record.comm
    limits = build_program_limits(sections, original.program)
    with record.timing("planning"):
        splits = find_splits(original.job, limits, comm, progress)
        content, origins = Editor(original.program).split(splits)
        built = read_back(sections, original, content, comm) if splits else original
        editor, versions = Editor(built.program), [built]

        def rewrite(speeds: Mapping[int, float], feeds: Floats) -> ProgramJob:
            content = on_root(comm, lambda: editor.rewritten(speeds, feeds.tolist()))
            known = [own for own in versions if own.program.content == content]
            versions.extend([] if known else [read_back(sections, built, content, comm)])
            return (known or versions)[-1].job

        slots = _steps_of(built.program, editor)
        plan = plan_program(built.job, slots, limits, rewrite, comm, progress)
    report = ProgramPlanReport(
        plan,
        original,
        next(own.program for own in versions if own.job is plan.after.job),
        np.array([0, *origins]),
        _compared(original, record, progress),
        f"program{sections.program.file.suffix}",
    )
    report.warn_of_it()
    return report


def run_whole_job(
    sections: MillingCase, record: Record, forms: WorkpieceForms | None, progress: Progress
) -> "ProgramResult":
    assert sections.program is not None
    if record.callback is not None:
        raise CaseError(
            "callback: an NC program is judged block by block, and has no single loop in time. "
            "Leave it out, or run one pass with [cut] and [tool]."
        )
    comm, lines = record.comm, sections.program.simulate
    built = _built_to_cut(sections, record, forms, progress)
    with record.timing("blocks"):
        outcome = run_program(built.job, comm, progress)
    comparison, stretch = _compared(built, record, progress), None
    if lines is not None:
        with record.timing("stepping"):
            stretch = on_root(
                comm, lambda: simulate_lines(outcome, lines, sections.output.history_rows, progress)
            )
    faults = find_faults(outcome, sections.plan.max_surface_error if sections.plan else None)
    warn_of_program(built, outcome, faults, comparison)
    report, feeds = (
        ProgramReport(built, outcome, faults, comparison, stretch),
        ~built.job.path.moves["is_rapid"],
    )
    return ProgramResult(
        stable=report.stable,
        chatter_lines=report.lines(report.chatters),
        lines=built.job.path.moves["line"][feeds],
        multipliers=outcome.multipliers[feeds],
        forces=outcome.forces[feeds],
        powers=outcome.powers[feeds],
        surface_errors=outcome.errors[feeds],
        _record=record,
        _report=report,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ProgramResult(Result):
    """An NC program, block by block. The totals are in `summary`.

    Attributes:
        stable: `None` if nothing that was judged chatters, but some cut could not be judged.
        chatter_lines: counted from 1 in the file.
        lines, multipliers, forces, powers, surface_errors: for each feed move, the largest along it;
            NaN where there is none.
    """

    stable: bool | None
    chatter_lines: Integers
    lines: Integers
    multipliers: Floats
    forces: Floats
    powers: Floats
    surface_errors: Floats
