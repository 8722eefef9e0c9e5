"""What a run shows its caller after each step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dolfinx import fem


@dataclass(frozen=True, eq=False)
class Step:
    """What the `callback` of `run` gets on every rank: at the start, and after each step.

    Attributes:
        number: of the steps taken so far.
        time: that has been reached.
    """

    number: int
    time: float
    _function: Callable[[], "fem.Function"] = field(repr=False)

    def function(self) -> "fem.Function":
        """The solution, or the workpiece's displacement. Collective.

        Call it within the callback. Later steps overwrite the same Function, and changing it does
        not change the run.
        """
        return self._function()


type Callback = Callable[[Step], object]
