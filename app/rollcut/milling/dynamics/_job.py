"""Everything that a milling computation starts from."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._edge_table import EdgeTable, Memory, tabulate
from rollcut.milling.force._engagement import Engagement, along_wall
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.milling.geometry._wall_pass import WallPass
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit
    from rollcut.milling.part._workpiece import Workpiece


_MOST_SLICES = 8
_COARSENESS = 3


@dataclass(frozen=True)
class TappedPart:
    """A part that is known by its modes at the cut, along the same axes as the tool's."""

    modes: tuple[ToolMode, ...] = ()
    flexibility: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Draw:
    """One machine of those that agree with the shop's test cuts.

    `part` holds the factors of the part's frequencies and damping ratios; `None` if the cuts were made
    on another part.
    """

    modes: tuple[ToolMode, ...]
    coefficients: Coefficients
    part: tuple[float, float] | None = None


@dataclass(frozen=True)
class SolverSettings:
    """`None` leaves the choice to the solver."""

    kind: Literal["reduced", "full"] = "reduced"
    step: float | None = None
    modes: int | None = None
    slices: int | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """A workpiece comes with the pass along its wall; without one it is rigid, or tapped.

    With `held_at`, the tool stays at that position and cuts until the motion is clear.
    `machine_axes` holds the x, y and z of the tool's modes as rows, in the part's axes. Without a
    path the feed is along the part's x. A station of a program has its `contact` in place of a wall.
    After learning, the job is the likeliest machine, and `draws` are equally likely others.
    `part_tuning` multiplies the frequencies and the damping ratios of a tapped or meshed part.
    """

    tool: Tool
    coefficients: Coefficients
    cut: Cut
    path: ToolPath | None = None
    workpiece: "Workpiece | None" = None
    wall_pass: WallPass | None = None
    held_at: float | None = None
    solver: SolverSettings = field(default_factory=SolverSettings)
    machine_axes: Floats | None = None
    fits: tuple["ModalFit", ...] = ()
    tapped_part: TappedPart = field(default_factory=TappedPart)
    contact: Engagement | None = None
    draws: tuple[Draw, ...] = ()
    part_tuning: tuple[float, float] = (1.0, 1.0)

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last position of the tool."""
        if self.held_at is not None:
            return self.held_at, self.held_at
        return 0.0, self.path.length if self.path else 0.0

    @property
    def is_moving(self) -> bool:
        return self.span[1] > self.span[0]

    def edge_span(self, depth: float) -> tuple[float, float]:
        """The heights between which the edge cuts."""
        if self.contact is not None:
            return self.contact.span
        return self.cut.cross_section(self.tool).span(self.cut.machined_height, depth)

    def slice_count(self, depth: float) -> int:
        """A power of two, so that a fine division can be merged into a coarse one."""
        if self.contact is not None:
            return self.contact.slices
        tool, wall_pass = self.tool, self.wall_pass
        thickest = wall_pass.thickest_slice(tool.diameter) if wall_pass else math.inf
        if tool.bending is not None:
            thickest = min(thickest, tool.bending.heights[-1] / 16)
        if math.isinf(thickest):
            return 1
        lowest, highest = self.edge_span(depth)
        wanted = max((highest - lowest) / thickest, 1)
        return self.solver.slices or min(
            _MOST_SLICES, 2 ** max(0, math.ceil(math.log2(wanted) - 1e-6))
        )

    @cached_property
    def engagement(self) -> Engagement:
        """The nominal one."""
        return self.contact or along_wall(
            self.tool, self.cut, self.slice_count(self.cut.axial_depth)
        )

    @property
    def allowance(self) -> float:
        """How far a deflection into the material is followed."""
        return self.cut.is_deflected * (self.engagement.radial_depth + 2 * self.cut.feed_per_tooth)

    def layered(self, slices: int | None = None) -> Engagement:
        """All that may cut, in layers thin enough for a table."""
        twist, contact = self.tool.twist, self.contact
        if contact is None:
            arcs = along_wall(self.tool, self.cut, slices or self.engagement.slices, self.allowance)
            return arcs.in_layers(twist, self.engagement.widest)
        # A program has thousands of cuts, and none needs the last tenth of a per cent.
        if self.cut.is_deflected:
            return contact.widened(self.allowance).in_layers(twist, contact.widest, _COARSENESS)
        return contact.in_layers(twist, 1.0, _COARSENESS)

    def tabulate(
        self, steps: int, entry_turns: int = 0, slices: int | None = None
    ) -> tuple[EdgeTable, Memory]:
        """This job's cut, with so many steps to a revolution."""
        cut = self.cut
        return tabulate(
            self.layered(slices),
            self.tool,
            self.coefficients,
            cut.speed,
            steps,
            entry_turns,
            cut.is_deflected,
        )

    @property
    def can_vibrate(self) -> bool:
        return bool(self.tool.modes or self.workpiece or self.tapped_part.modes)

    def with_cut(self, **changes: Any) -> "Job":
        return replace(self, cut=replace(self.cut, **changes))

    def drawn(self, draw: Draw) -> "Job":
        return replace(
            self,
            tool=replace(self.tool, modes=draw.modes),
            coefficients=draw.coefficients,
            part_tuning=draw.part or self.part_tuning,
        )
