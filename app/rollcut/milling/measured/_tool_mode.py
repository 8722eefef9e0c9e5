"""One mode of a tool, as a tap test or the user gives it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ToolMode:
    """At the tip, along the machine's x, y or z, counted from 0. The frequency is in Hz."""

    axis: int
    frequency: float
    damping_ratio: float
    mass: float
