"""Everything that a milling computation starts from."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from rollcut.milling._cutter import Coefficients, Cut, Tool
from rollcut.milling._path import Path
from rollcut.milling._track import Track
from rollcut.milling._workpiece import Workpiece

if TYPE_CHECKING:
    from rollcut.milling._modal_fit import ModalFit


@dataclass(frozen=True)
class SolverSettings:
    """`None` leaves the choice to the solver."""

    kind: Literal["reduced", "full"] = "reduced"
    step: float | None = None
    modes: int | None = None
    slices: int | None = None


@dataclass(frozen=True, eq=False)
class Job:
    """A workpiece comes with its track; without one it is rigid.

    With `held_at`, the tool stays at that position and cuts until the motion is clear.
    """

    tool: Tool
    coefficients: Coefficients
    cut: Cut
    path: Path | None = None
    workpiece: Workpiece | None = None
    track: Track | None = None
    held_at: float | None = None
    solver: SolverSettings = field(default_factory=SolverSettings)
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
        if self.track is None:
            return 1
        return self.solver.slices or self.track.slice_count(depth, self.tool.diameter)

    def with_cut(self, **changes: Any) -> "Job":
        return replace(self, cut=replace(self.cut, **changes))
