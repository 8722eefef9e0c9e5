"""One mode of a tool, as a tap test or the user gives it."""

import math
from dataclasses import dataclass, replace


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

    def retuned(self, frequency: float, damping_ratio: float) -> "ToolMode":
        """With the same stiffness and phase."""
        slower = self.frequency / frequency
        return replace(
            self,
            frequency=frequency,
            damping_ratio=damping_ratio,
            mass=self.mass * slower**2,
            lead=self.lead * slower,
        )
