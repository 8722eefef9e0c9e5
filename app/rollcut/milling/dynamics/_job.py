"""Everything that a milling computation starts from."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._engagement import Engagement, Memory, engage
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.milling.geometry._wall_pass import WallPass
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit


@dataclass(frozen=True)
class SolverSettings:
    """`None` leaves the choice to the solver."""

    kind: Literal["reduced", "full"] = "reduced"
    step: float | None = None
    modes: int | None = None
    slices: int | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """A workpiece comes with the pass along its wall; without one it is rigid.

    With `held_at`, the tool stays at that position and cuts until the motion is clear.
    `machine_axes` holds the x, y and z of the tool's modes as rows, in the part's axes. Without a
    path the feed is along the part's x.
    """

    tool: Tool
    coefficients: Coefficients
    cut: Cut
    path: ToolPath | None = None
    workpiece: Workpiece | None = None
    wall_pass: WallPass | None = None
    held_at: float | None = None
    solver: SolverSettings = field(default_factory=SolverSettings)
    machine_axes: Floats | None = None
    fits: tuple["ModalFit", ...] = ()

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last position of the tool."""
        if self.held_at is not None:
            return self.held_at, self.held_at
        return 0.0, self.path.length if self.path else 0.0

    @property
    def is_moving(self) -> bool:
        return self.span[1] > self.span[0]

    def slice_count(self, depth: float) -> int:
        if self.wall_pass is None:
            return 1
        return self.solver.slices or self.wall_pass.slice_count(depth, self.tool.diameter)

    def engage(self, steps: int, entry_turns: int = 0) -> tuple[Engagement, Memory]:
        """This job's cut, with so many steps to a revolution."""
        slices = self.slice_count(self.cut.axial_depth)
        return engage(self.tool, self.cut, self.coefficients, slices, steps, entry_turns)

    def with_cut(self, **changes: Any) -> "Job":
        return replace(self, cut=replace(self.cut, **changes))
