"""From the section [tool] to the cutter with its modes."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from rollcut.case.milling._tapped import HolderSection
from rollcut.case.milling._tool import ToolSection
from rollcut.case.milling.building._tap_tests import modes_of
from rollcut.milling.geometry._cutter import FLUTES, Cut, Tool
from rollcut.milling.part._material import Material
from rollcut.support._errors import CaseError, warn

if TYPE_CHECKING:
    from rollcut.milling.dynamics._tool_beam import Holder
    from rollcut.milling.measured._fit_checks import ModalFit

_AS_GIVEN = (
    "teeth helix pitch runout eccentricity eccentricity_angle flute_length stickout shank_diameter"
)
_DAMPING = 0.02


def rigid_tool(section: ToolSection) -> Tool:
    given = {key: getattr(section, key) for key in _AS_GIVEN.split()}
    return Tool(**given, **asdict(section.profile(section.diameter)))


def _holder(section: HolderSection, fits: Sequence["ModalFit"]) -> "Holder":
    from rollcut.milling.dynamics._tool_beam import Holder

    modes, flexibility = modes_of("holder", section.modes, fits)
    for axis in {0, 1} - {mode.axis for mode in modes}:
        warn(f"tool.holder has no {'xy'[axis]}, so it is taken to be the same as in {'yx'[axis]}.")
        modes += tuple(replace(mode, axis=axis) for mode in modes if mode.axis == 1 - axis)
        flexibility = (flexibility[1 - axis],) * 2 + flexibility[2:]
    highest = min((fit.frequency[-1] for fit in fits if fit.subject == "holder"), default=0.0)
    return Holder(modes, flexibility, highest, Material(**dict(section.material or {})))


def build_tool(section: ToolSection, fits: Sequence["ModalFit"]) -> Tool:
    modes, flexibility = modes_of("tool", section.modes, fits)
    tool = replace(rigid_tool(section), modes=modes, flexibility=flexibility)
    if section.stickout is None:
        return tool
    from rollcut.milling.dynamics._tool_beam import (
        tool_rod,
        with_beam_modes,
        with_bending,
    )  # and DOLFINx

    beam = tool_rod(tool, Material(**dict(section.material or {})))
    if modes:
        if untapped := sorted({"x", "y"} - {"xyz"[mode.axis] for mode in modes}):
            raise CaseError(
                f"tool.stickout: the tool has modes, but none in {' or '.join(untapped)}, where it would be "
                "rigid. Give modes in both x and y, or none so that the beam supplies them."
            )
        return with_bending(tool, beam)
    holder = _holder(section.holder, fits) if section.holder else None
    tool = with_beam_modes(tool, beam, section.damping_ratio or _DAMPING, holder)
    guess = f", with a damping ratio of {_DAMPING:g}" * (section.damping_ratio is None)
    if holder is None:
        warn(
            f"the tool is an estimate: a beam in a rigid holder{guess}. A real holder lowers "
            "its frequencies and adds modes, so the lobes may lie elsewhere. "
            "Tap the tool (tool.frf), or the holder (tool.holder)."
        )
    return tool


def require_reach(tool: Tool, cut: Cut, height: float, key: str) -> None:
    """For levels that go so far down from the cut's top."""
    bottom = cut.machined_height + height
    if tool.stickout and bottom > tool.stickout * (1 + 1e-9):
        raise CaseError(
            f"{key}: the tip goes {1e3 * bottom:.5g} mm below the path, but the tool sticks out only "
            f"{1e3 * tool.stickout:.5g} mm, so the holder would hit the part."
        )
    if bottom > tool.wall_reach * (1 + 1e-9):
        raise CaseError(
            f"{key}: the tip goes {1e3 * bottom:.5g} mm below the path, but the shank is wider than the "
            f"flutes from {1e3 * tool.wall_reach:.5g} mm on, and would hit the wall."
        )
    needed = bottom if tool.taper else min(height, cut.axial_depth)
    if key == "cut.axial_depth":
        needed = cut.cross_section(tool).highest(cut.machined_height, height)
    if tool.flute_length and needed > tool.flute_length * (1 + 1e-9):
        raise CaseError(
            f"{key}: the cut takes {1e3 * needed:.5g} mm of the tool, but its flutes are only "
            f"{1e3 * tool.flute_length:.5g} mm long. Cut less deep."
        )
    warn_of_unstated_flutes(tool, needed)


def warn_of_unstated_flutes(tool: Tool, depth: float) -> None:
    if tool.frequency_error and not tool.flute_length and depth > FLUTES * tool.diameter * 1.001:
        warn(
            f"the beam has flutes of {FLUTES} diameters, which is less than the depth of cut. Longer ones "
            "make it softer: give tool.flute_length."
        )
