"""One mode of a tool, as a tap test or the user gives it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class ToolMode:
    """At the tip, along the machine's x, y or z, counted from 0. The frequency is in Hz.

    A complex mode moves the tip by q + `lead` q̇, which turns its residue by about ω `lead`.
    """

    axis: int
    frequency: float
    damping_ratio: float
    mass: float
    lead: float = 0.0

    @property
    def stiffness(self) -> float:
        return self.mass * (2 * math.pi * self.frequency) ** 2

    @property
    def phase(self) -> float:
        """Of the residue."""
        return math.atan(2 * math.pi * self.frequency * self.lead)
