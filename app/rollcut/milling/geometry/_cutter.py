"""The cutter and the cut, in SI units.

In the tool's frame x is the feed and z points from the tip to the spindle. The tooth angle φ runs
clockwise from +y, seen from the spindle.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._types import Floats


@dataclass(frozen=True)
class Tool:
    """`pitch[j]` is the angle by which tooth j + 1 follows tooth j.

    A tooth's radius is off by its entry in `runout`, and by an `eccentricity` that points
    `eccentricity_angle` behind the tip of tooth 0. `flexibility` is that of the modes above a tap
    test's band, along each axis.
    """

    diameter: float
    teeth: int
    helix: float = 0.0
    modes: tuple[ToolMode, ...] = ()
    pitch: tuple[float, ...] | None = None
    runout: tuple[float, ...] | None = None
    eccentricity: float = 0.0
    eccentricity_angle: float = 0.0
    flexibility: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def gaps(self) -> Floats:
        """The angle from each tooth to the one ahead, which sets its delay and its feed."""
        if self.pitch is None:
            return np.full(self.teeth, 2 * np.pi / self.teeth)
        return np.roll(self.pitch, 1) * (2 * np.pi / sum(self.pitch))

    @property
    def tooth_lags(self) -> Floats:
        """The angle by which each tooth follows tooth 0."""
        return np.cumsum(self.gaps) - self.gaps[0]

    @property
    def twist(self) -> float:
        """The helix's lag per unit of height."""
        return 2 * math.tan(self.helix) / self.diameter

    @property
    def pattern(self) -> int:
        """The number of teeth after which the pitch repeats."""
        gaps = self.gaps
        return next(
            n for n in range(1, self.teeth + 1) if np.abs(np.roll(gaps, n) - gaps).max() < 1e-9
        )

    @property
    def runs_true(self) -> bool:
        return not self.eccentricity and len(set(self.runout or ())) <= 1

    def radius_errors(self, heights: Floats) -> Floats:
        """How far each tooth stands out at these heights above the tip, indexed [tooth, height]."""
        lags = self.tooth_lags[:, None] + self.twist * heights
        own = np.array(self.runout or [0.0] * self.teeth)[:, None]
        return own + self.eccentricity * np.cos(lags - self.eccentricity_angle)


@dataclass(frozen=True)
class Cut:
    """`speed` is in revolutions per second. `machined_height` lies between the path and this cut."""

    direction: Literal["up", "down"]
    speed: float
    axial_depth: float
    radial_depth: float
    feed_per_tooth: float
    removal: bool = True
    machined_height: float = 0.0

    @property
    def material_side(self) -> int:
        """+1 if the wall that is made lies to the left of the feed, at +y, and −1 if at −y."""
        return 1 if self.direction == "up" else -1

    def is_full_width(self, tool: Tool) -> bool:
        return self.radial_depth >= tool.diameter * (1 - 1e-9)

    def arc(self, tool: Tool) -> tuple[float, float]:
        """The angles at which a tooth enters and leaves."""
        width = math.acos(max(-1.0, 1 - 2 * self.radial_depth / tool.diameter))
        return (0.0, width) if self.direction == "up" else (math.pi - width, math.pi)

    def reach(self, tool: Tool) -> float:
        """How far ahead of its centre the tool touches the part."""
        depth = min(self.radial_depth, tool.diameter / 2)
        return math.sqrt(depth * (tool.diameter - depth))

    def thickest_chip(self, tool: Tool) -> float:
        return self.feed_per_tooth * 2 * self.reach(tool) / tool.diameter

    def feed_rate(self, tool: Tool) -> float:
        return self.feed_per_tooth * tool.teeth * self.speed

    def surface_speed(self, tool: Tool) -> float:
        return math.pi * tool.diameter * self.speed
