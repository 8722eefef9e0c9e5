"""What a nonlinear operator tells the time stepping about its waves."""

from dataclasses import dataclass
from typing import Protocol

from rollcut.support._types import Floats


@dataclass(frozen=True)
class Pace:
    """With α the speed of waves relative to the mesh, the largest ½∮α/|K|, α|F|/|K| and α.

    `stiffness` is about the largest eigenvalue of the source.
    """

    throughput: float
    sharpest: float = 0.0
    fastest: float = 0.0
    stiffness: float = 0.0


class Physics(Protocol):
    memory: Floats
    """What it has learnt over the run, the same on every rank."""

    def pace(self) -> Pace:
        """Of the function that is loaded. Collective."""

    def begin(self, pace: Pace) -> None:
        """Called before each attempt at a step."""

    def complaint(self) -> str | None:
        """What was wrong with that attempt. Collective."""
