"""The tools of an NC program, from the case and from its comments, and their limits."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from rollcut.case._load import blaming
from rollcut.case._validation import validate
from rollcut.case.milling._program import ProgramToolSection
from rollcut.case.milling._sections import MillingCase, PlanSection
from rollcut.case.milling._tool import ToolSection
from rollcut.case.milling.building._learned import learned_draws
from rollcut.case.milling.building._tap_tests import fit_tap_tests
from rollcut.case.milling.building._tool import build_tool
from rollcut.milling.dynamics._job import Draw
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.planning.programs._limits import ProgramLimits, ToolLimits
from rollcut.readers.programs._comments import NamedTool
from rollcut.readers.programs._moves import Motion
from rollcut.readers.programs._program import Program
from rollcut.support._errors import CaseError, collecting_warnings, warn

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit

_TEETH = 2
_OF_PROGRAM = {"skip", "max_chip", "max_force", "max_speed"}
_UNITS = {"diameter": "m", "corner_radius": "m", "taper": "rad", "point_angle": "rad"}


def _completed(
    name: str, given: ProgramToolSection | None, named: NamedTool | None, line: int
) -> tuple[ToolSection | None, list[str]]:
    """`None` for a tool that is skipped."""
    if given.skip if given else named and named.is_tap:
        return None, []
    table: dict[str, Any] = (
        given.model_dump(mode="json", exclude_none=True, exclude=_OF_PROGRAM) if given else {}
    )
    keys = named.keys if named else {}
    if (
        named
        and keys
        and given
        and given.diameter
        and abs(keys["diameter"] / given.diameter - 1) > 0.02
    ):
        warn(
            f"tools.{name}.diameter is {1e3 * given.diameter:.5g} mm, but the comment on line "
            f"{named.line} has {1e3 * keys['diameter']:.5g} mm. The case's counts."
        )
        keys = {}
    taken = {
        key: f"{own!r} {_UNITS[key]}" if key in _UNITS else own
        for key, own in keys.items()
        if key not in table
    }
    if "diameter" not in table | taken:
        raise CaseError(
            f"tools.{name}: missing. Line {line} cuts with this tool, and no comment gives its size. Add "
            f"[tools.{name}] with diameter and teeth, or with skip = true."
        )
    guesses = [
        *(named.guesses if named and "diameter" in taken else ()),
        *[f"{_TEETH} teeth"] * ("teeth" not in table | taken),
    ]
    if guesses:
        warn(
            f"tools.{name}: rollcut assumes {' and '.join(guesses)}. Give the tool's keys to be sure."
        )
    return validate(ToolSection, {"teeth": _TEETH} | table | taken, Path(), f"tools.{name}"), list(
        taken
    )


def first_cuts(program: Program) -> dict[str, int]:
    """Each tool, in the order of use, with the first line on which it feeds; 0 if it only taps or
    never feeds."""
    lines: dict[str, int] = {}
    for move in program.moves:
        if not lines.get(move.tool):
            lines[move.tool] = move.line * (
                move.motion in (Motion.FEED, Motion.DRILLING) and move.is_placed
            )
    return lines


def _tool_section(sections: MillingCase, name: str) -> ProgramToolSection | None:
    """A program that names no tool takes the case's only one."""
    given = sections.tools or {}
    return given.get(name) if name or len(given) != 1 else next(iter(given.values()))


def learned_tools(
    sections: MillingCase, tools: dict[str, Tool | None]
) -> dict[int, tuple[Draw, ...]]:
    found = {}
    for index, (name, tool) in enumerate(tools.items()):
        if tool and sections.cutting and (own := _tool_section(sections, name)) and own.learned:
            law, key = Coefficients(**dict(sections.cutting)), f"tools.{name or 1}.learned"
            found[index] = learned_draws(own.learned, tool, law, None, key)
    return found


def build_tools(
    sections: MillingCase, program: Program, comm: MPI.Comm
) -> tuple[dict[str, Tool | None], dict[str, list[str]], list["ModalFit"]]:
    tools: dict[str, Tool | None] = {}
    fits: list[ModalFit] = []
    given, taken, lines = sections.tools or {}, {}, first_cuts(program)
    if lines.get(""):
        if len(given) != 1 or any(lines[name] for name in lines if name):
            raise CaseError(
                f"tools: line {lines['']} cuts before any tool has been loaded by T and M6. "
                "For a program that names no tool, give exactly one, as [tools.1]."
            )
        given = {"": next(iter(given.values()))}
    for name, line in lines.items():
        section, taken[name] = (
            _completed(name or "1", given.get(name), program.tools.get(name), line)
            if line
            else (None, [])
        )
        tools[name] = None
        if section is not None:
            with collecting_warnings() as doubts, blaming(f"tools.{name or 1}"):
                own = fit_tap_tests(section, None, comm)
                tools[name] = build_tool(section, own)
            fits += own
            for doubt in doubts:
                warn(
                    doubt.replace(
                        "the tool is an estimate", "a tool with only a stickout is an estimate"
                    )
                    if "an estimate" in doubt
                    else f"tools.{name or 1}: {doubt}"
                )
    if (unused := [name for name in given if name not in lines]) and not (
        sections.program and sections.program.last_line
    ):
        warn(f"the program does not use {', '.join(f'tools.{name}' for name in unused)}.")
    return tools, taken, fits


def build_program_limits(sections: MillingCase, program: Program) -> ProgramLimits:
    plan, tools = sections.plan or PlanSection(), []
    for name in first_cuts(program):
        own = _tool_section(sections, name) or ProgramToolSection()
        tools.append(
            ToolLimits(
                own.max_chip or plan.max_chip, own.max_force or plan.max_force, own.max_speed
            )
        )
    return ProgramLimits(
        plan.frequency_tolerance, plan.depth_margin, plan.max_surface_error, tuple(tools)
    )
