"""A milling case: the cut, the solver, and what to sweep."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from rollcut.case._schema import (
    AnyCase,
    Count,
    Force,
    FormatVersion,
    Length,
    NotNegative,
    Number,
    Point,
    Positive,
    Power,
    Section,
    Size,
    SpindleSpeed,
    Time,
    Torque,
    between,
    fault,
)
from rollcut.case.milling._program import (
    MachineSection,
    ProgramSection,
    ProgramToolSection,
    by_tool_number,
)
from rollcut.case.milling._shop_words import in_schema_terms
from rollcut.case.milling._tool import CuttingSection, ToolSection
from rollcut.case.milling._workpiece import WorkpieceSection
from rollcut.support._types import Floats

_STEEPEST_RAMP = 30  # degrees
_SHARPEST_TURN = 150


class CutSection(Section):
    direction: Annotated[Literal["up", "down", "slot"], AnyCase] = Field(
        description="`down`, or `climb`, has the material on the right of the feed; `up` is also "
        "`conventional`. `slot` is `down` at full width."
    )
    spindle_speed: SpindleSpeed = Field(
        examples=["18000 rpm"],
        description="Or a surface speed. The spindle turns clockwise, seen from above.",
    )
    axial_depth: Size = Field(
        examples=["1.5 mm"], description="Down from the path, to the tool's tip."
    )
    radial_depth: Size | None = Field(
        None,
        examples=["0.5 mm"],
        description="Into the wall, also in % of the diameter. Needed unless the direction is `slot`.",
    )
    feed_per_tooth: Size = Field(
        examples=["0.06 mm"],
        description="The mean, if the pitch is uneven. Also per revolution, or per minute.",
    )
    path: Annotated[tuple[Point, ...], Field(min_length=2, max_length=5000)] | None = Field(
        None,
        examples=[[["0 mm", "4 mm", "40 mm"], ["100 mm", "4 mm", "40 mm"]]],
        description="Points on the uncut surface, along the top of the cut. Needed with a workpiece.",
    )
    axis: tuple[Number, Number, Number] = Field(
        (0, 0, 1), examples=[[0, 1, 0]], description="From the tool's tip to the spindle."
    )
    position: Annotated[Length, NotNegative] | None = Field(
        None,
        examples=["20 mm"],
        description="Hold the tool this far along the path, instead of following it.",
    )
    removal: bool = Field(True, examples=[False], description="Take away what has been cut.")
    machined_height: Annotated[Length, NotNegative] = Field(
        0.0,
        examples=["6 mm"],
        description="What earlier levels have cut below the path. This cut starts there.",
    )
    engagement: Annotated[Literal["deflected", "nominal"], AnyCase] | None = Field(
        None,
        description="Whether the deflection moves the angles at which teeth enter and leave. If left out, "
        "`lobes` takes `nominal`; `run` and `plan` take `deflected` where it matters.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.radial_depth is None and self.direction != "slot":
            raise fault("radial_depth", 'missing. Add it, like "1 mm".')
        if not any(self.axis):
            raise fault("axis", "must not be zero.")
        if self.path is not None:
            self._check_path(np.array(self.path), np.array(self.axis) / np.linalg.norm(self.axis))
        elif self.position is not None:
            raise fault("position", "needs cut.path.")
        return self

    @staticmethod
    def _check_path(points: Floats, axis: Floats) -> None:
        feeds = []
        for index, (start, stop) in enumerate(pairwise(points)):
            length = np.linalg.norm(stop - start)
            if length < 1e-7:
                raise fault("path", f"points {index + 1} and {index + 2} are the same. Remove one.")
            rise = (stop - start) @ axis
            if abs(rise) > length * math.sin(math.radians(_STEEPEST_RAMP)):
                raise fault(
                    "path",
                    f"segment {index + 1} runs along the tool's axis, more than {_STEEPEST_RAMP} deg "
                    "from level. Move its points, or set cut.axis.",
                )
            feed = stop - start - rise * axis
            feeds.append(feed / np.linalg.norm(feed))
            if index and feeds[-1] @ feeds[-2] < math.cos(math.radians(_SHARPEST_TURN)):
                raise fault("path", f"turns back at point {index + 1}. Make that two cases.")


class SolverSection(Section):
    kind: Annotated[Literal["reduced", "full"], AnyCase] = Field(
        "reduced", description="Modes and a static remainder, or every unknown."
    )
    linear: Annotated[Literal["auto", "direct", "iterative"], AnyCase] = Field(
        "auto",
        description="A factorisation, or multigrid. `auto` factorises if that fits in memory.",
    )
    step: Annotated[Time, Positive] | None = Field(
        None,
        examples=["5 us"],
        description="Shortened to fit the tooth period. Chosen from the dynamics if left out.",
    )
    modes: Annotated[Count, Field(le=500)] | None = Field(
        None, examples=[24], description="How many of the workpiece's. Chosen if left out."
    )
    slices: Annotated[Count, Field(le=32)] | None = Field(
        None,
        examples=[4],
        description="Axial slices of the patch, each with its own mean. Chosen from the depth if left out.",
    )
    states: Annotated[Count, Field(ge=2, le=1000)] | None = Field(
        None,
        examples=[40],
        description="The most shapes of a program's part whose modes are found. Chosen if left out.",
    )


class OutputSection(Section):
    history_rows: Annotated[Count, Field(ge=100, le=10**8)] = Field(
        100_000, examples=[20000], description="A longer history keeps only every so many steps."
    )
    frames: Annotated[int, Field(ge=0, le=1000)] = Field(
        4, examples=[10], description="Displacement and stress fields along the pass."
    )


class SpeedsSection(Section):
    lowest: SpindleSpeed | None = Field(
        None, alias="from", examples=["8000 rpm"], description="The lowest speed."
    )
    highest: SpindleSpeed | None = Field(
        None, alias="to", examples=["24000 rpm"], description="The highest speed."
    )
    count: Annotated[Count, Field(le=100_000)] = Field(
        200, examples=[161], description="Evenly spaced speeds."
    )
    values: Annotated[tuple[SpindleSpeed, ...], Field(min_length=1, max_length=100_000)] | None = (
        Field(
            None,
            examples=[["12000 rpm", "16000 rpm"]],
            description="These speeds instead. `speeds = [...]` is short for it.",
        )
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.values is not None:
            if self.lowest is not None or self.highest is not None:
                raise fault("values", "give either a range or a list, not both.")
        elif self.lowest is None or self.highest is None:
            raise fault(
                "from" if self.lowest is None else "to", 'missing. Add it, like "8000 rpm".'
            )
        elif self.lowest > self.highest:
            raise fault("to", "is below 'from'. Swap them.")
        return self

    def array(self) -> Floats:
        if self.values is not None:
            return np.array(self.values)
        assert self.lowest is not None and self.highest is not None
        return np.linspace(self.lowest, self.highest, self.count)


class LobesSection(Section):
    speeds: SpeedsSection = Field(
        examples=[{"from": "8000 rpm", "to": "24000 rpm"}], description="A range, or a list."
    )
    max_depth: Size = Field(examples=["10 mm"], description="The search stops here.")
    position: Annotated[Length, NotNegative] | None = Field(
        None,
        examples=["50 mm"],
        description="Of the tool's centre along the path. The middle if left out.",
    )
    method: Annotated[Literal["floquet", "zero-order"], AnyCase] = Field(
        "floquet", description="`zero-order` averages the force directions, and misses flips."
    )
    resolution: Annotated[Number, Field(ge=0.5, le=50)] = Field(
        1.0, examples=[2], description="Multiplies the number of instants in a period."
    )
    map_positions: Annotated[int, Field(ge=0, le=1000)] | None = Field(
        None,
        examples=[21],
        description="Even positions in the map of the limit along the path, besides `position` and "
        "each turn; 0 for no map. 9 if left out, and more on a long, low wall.",
    )

    @field_validator("speeds", mode="before")
    @classmethod
    def _take_a_list(cls, speeds: Any) -> Any:
        if isinstance(speeds, dict):
            return speeds
        return {"values": speeds if isinstance(speeds, list) else [speeds]}


class PlanSection(Section):
    height: Size | None = Field(
        None,
        examples=["18 mm"],
        description="Machine this much, level by level. Needed for a pass.",
    )
    frequency_tolerance: Annotated[
        Number, between(-1e-300, 0.3, 'must be from 0 to 0.3. For 2 %, write 0.02 or "2 %".')
    ] = Field(
        0.02,
        examples=["3 %"],
        description="The tool's and the part's frequencies may each be off by this share.",
    )
    depth_margin: Annotated[Number, between(-1e-300, 0.9, "must be from 0 to 0.9.")] = Field(
        0.05, examples=["10 %"], description="Stay this share below the stability limit."
    )
    min_depth: Size = Field(
        5e-5, examples=["0.2 mm"], description="A shallower level counts as not feasible."
    )
    max_power: Power | None = Field(
        None, examples=["15 kW"], description="Limit on the mean cutting power."
    )
    max_torque: Torque | None = Field(
        None, examples=["20 N*m"], description="Limit on the mean cutting torque."
    )
    max_surface_error: Size | None = Field(
        None, examples=["50 um"], description="Limit on the surface location error, either way."
    )
    max_chip: Size | None = Field(
        None,
        examples=["0.12 mm"],
        description="For a program. If left out, the thickest that it already gives each tool.",
    )
    max_force: Force | None = Field(
        None, examples=["600 N"], description="Likewise, for the peak force on the tool."
    )


class MillingCase(Section):
    format_version: FormatVersion = 1
    model: Literal["milling"] = Field(description="Selects these keys.")
    tool: ToolSection | None = Field(None, description="Needed but for `modes` and `check`.")
    cutting: CuttingSection | None = Field(None, description="Needed but for `modes` and `check`.")
    cut: CutSection | None = Field(None, description="Needed but for `modes` and `check`.")
    workpiece: WorkpieceSection | None = Field(None, description="Rigid if left out.")
    solver: SolverSection = Field(default_factory=SolverSection, description="Optional.")
    output: OutputSection = Field(default_factory=OutputSection, description="Optional.")
    lobes: LobesSection | None = Field(None, description="For `lobes` and `plan`.")
    plan: PlanSection | None = Field(None, description="For `plan`.")
    program: ProgramSection | None = Field(None, description="An NC program, instead of `cut`.")
    tools: Annotated[dict[str, ProgramToolSection], BeforeValidator(by_tool_number)] | None = Field(
        None, description="A program's, by their T numbers, as `[tools.1]`. Instead of `tool`."
    )
    machine: MachineSection | None = Field(None, description="Its limits, for a program.")

    @property
    def meshed_part(self) -> WorkpieceSection | None:
        part = self.workpiece
        return None if part is None or part.is_tapped or part.rigid else part

    @model_validator(mode="before")
    @classmethod
    def _take_shop_words(cls, table: Any) -> Any:
        return in_schema_terms(table) if isinstance(table, dict) else table

    def _check_program(self) -> None:
        for key in ("cut", "tool", "lobes"):
            if getattr(self, key) is not None:
                raise fault(
                    key,
                    "belongs to a single pass. A case has either [cut] and [tool], or [program] and [tools].",
                )
        part = self.workpiece
        if part and part.mesh:
            raise fault(
                "workpiece.mesh",
                "is for a single pass. A program's stock is a box, or a CAD or STL file.",
            )
        unused = {
            "plan.height": self.plan and self.plan.height,
            "solver.kind": self.solver.kind == "full",
            "workpiece.cells": part and part.cells,
            "workpiece.cell_type": part and part.cell_type,
            "workpiece.degree": part and part.degree != 2,
        }
        for key in filter(unused.get, unused):
            raise fault(key, "has no meaning for a program. Remove it.")

    def _check_pass(self) -> None:
        part = self.workpiece
        unused = {
            "tools": self.tools,
            "machine": self.machine,
            "solver.states": self.solver.states,
            "plan.max_chip": self.plan and self.plan.max_chip,
            "plan.max_force": self.plan and self.plan.max_force,
            "workpiece.finished": part and part.finished,
            "workpiece.corner": part and part.corner,
        }
        for key in filter(unused.get, unused):
            raise fault(key, "is for a case with a [program]. Remove it.")
        if self.plan is not None and self.plan.height is None:
            raise fault("plan.height", 'missing. Add it, like "18 mm".')
        if part is not None and part.is_tapped and (part.box or part.file):
            advice = "Remove it; or keep the mesh, and give measured_modes."
            raise fault(
                f"workpiece.{'box' if part.box else 'file'}",
                f"has no meaning for a part with `modes` or `frf`. {advice}",
            )
        if (part := self.meshed_part) and not (part.box or part.file or part.mesh):
            raise fault("workpiece.box", "missing. Give box or file.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        (self._check_program if self.program else self._check_pass)()
        for measured in self.workpiece.measured_modes if self.workpiece else ():
            if measured.mode > (self.solver.modes or measured.mode):
                raise fault(
                    "solver.modes", f"leaves out the measured mode {measured.mode}. Raise it."
                )
        if self.tool is None or self.cut is None:
            return self
        diameter, width = self.tool.diameter, self.cut.radial_depth or self.tool.diameter
        shown = f"the tool's diameter, {1e3 * diameter:.5g} mm"
        if width > diameter * (1 + 1e-9):
            raise fault("cut.radial_depth", f"is above {shown}. Make it at most that.")
        if self.cut.direction == "slot" and width < diameter * (1 - 1e-9):
            raise fault("cut.radial_depth", f"a slot is as wide as {shown}. Remove this key.")
        if self.cut.feed_per_tooth > diameter / 4:
            raise fault("cut.feed_per_tooth", f"is above a quarter of {shown}. Check its unit.")
        return self
