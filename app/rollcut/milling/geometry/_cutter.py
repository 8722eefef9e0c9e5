"""The cutter and the cut, in SI units.

In the tool's frame x is the feed and z points from the tip to the spindle. The tooth angle φ runs
clockwise from +y, seen from the spindle.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from rollcut.milling.geometry._cross_section import CrossSection
from rollcut.milling.geometry._profile import Profile
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.support._types import Floats

FLUTES = 3  # their length in diameters, for a beam whose flute length is not given
_cross_section = lru_cache(maxsize=16)(CrossSection)  # with what it has worked out


@dataclass(frozen=True, eq=False)
class Bending:
    """How a tool deflects along its length, at even `heights` from the tip.

    Attributes:
        shapes: of each of its modes, as shares of the tip's motion.
        flexibility: what the modes lack, indexed [axis, height, height].
    """

    heights: Floats
    shapes: Floats
    flexibility: Floats


@dataclass(frozen=True)
class Tool:
    """`pitch[j]` is the angle by which tooth j + 1 follows tooth j.

    A tooth's radius is off by its entry in `runout`, and by an `eccentricity` that points
    `eccentricity_angle` behind the tip of tooth 0. `flexibility` is that of the modes above a tap
    test's band, along each axis. Without `bending`, all heights move as the tip does. Modes that were
    computed rather than measured may be off by `frequency_error`.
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
    corner_radius: float = 0.0
    taper: float = 0.0
    point_angle: float = math.pi
    flute_length: float | None = None
    stickout: float | None = None
    shank_diameter: float | None = None
    bending: Bending | None = None
    frequency_error: float = 0.0

    @cached_property
    def profile(self) -> Profile:
        return Profile(self.diameter, self.corner_radius, self.taper, self.point_angle)

    @property
    def wall_reach(self) -> float:
        """How far the tip can go down a wall before the holder, or a wider shank, meets it."""
        flutes = self.flute_length or FLUTES * self.diameter
        is_wider = (self.shank_diameter or 0) > 2 * self.profile.radius(flutes) * (1 + 1e-6)
        return min(self.stickout or math.inf, flutes if is_wider else math.inf)

    @cached_property
    def gaps(self) -> Floats:
        """The angle from each tooth to the one ahead, which sets its delay and its feed."""
        if self.pitch is None:
            return np.full(self.teeth, 2 * np.pi / self.teeth)
        return np.roll(self.pitch, 1) * (2 * np.pi / sum(self.pitch))

    @cached_property
    def tooth_lags(self) -> Floats:
        """The angle by which each tooth follows tooth 0."""
        return np.cumsum(self.gaps) - self.gaps[0]

    @property
    def twist(self) -> float:
        """The helix's lag per unit of height. Its lead is constant, also on the corner."""
        return 2 * math.tan(self.helix) / self.diameter

    @cached_property
    def pattern(self) -> int:
        """The number of teeth after which the pitch repeats."""
        gaps = self.gaps
        return next(
            n for n in range(1, self.teeth + 1) if np.abs(np.roll(gaps, n) - gaps).max() < 1e-9
        )

    @property
    def runs_true(self) -> bool:
        return not self.eccentricity and len(set(self.runout or ())) <= 1

    def period(self, steps: int) -> int:
        """After which a stable cut repeats, with so many steps to a revolution."""
        return steps * self.pattern // self.teeth if self.runs_true else steps

    def radius_errors(self, heights: Floats) -> Floats:
        """How far each tooth stands out at these heights above the tip, indexed [tooth, height]."""
        lags = self.tooth_lags[:, None] + self.twist * heights
        own = np.array(self.runout or [0.0] * self.teeth)[:, None]
        return own + self.eccentricity * np.cos(lags - self.eccentricity_angle)


@dataclass(frozen=True)
class Cut:
    """`speed` is in revolutions per second. `machined_height` lies between the path and this cut.

    The wall stands `radial_depth` within the tool's nominal radius. `engagement` is `None` until it
    has been chosen, and counts as nominal till then.
    """

    direction: Literal["up", "down"]
    speed: float
    axial_depth: float
    radial_depth: float
    feed_per_tooth: float
    removal: bool = True
    machined_height: float = 0.0
    engagement: Literal["nominal", "deflected"] | None = None

    @property
    def is_deflected(self) -> bool:
        return self.engagement == "deflected"

    @property
    def material_side(self) -> int:
        """+1 if the wall that is made lies to the left of the feed, at +y, and −1 if at −y."""
        return 1 if self.direction == "up" else -1

    def is_full_width(self, tool: Tool) -> bool:
        return self.radial_depth >= tool.diameter * (1 - 1e-9)

    def cross_section(self, tool: Tool) -> CrossSection:
        offset = -math.inf if self.is_full_width(tool) else tool.diameter / 2 - self.radial_depth
        return _cross_section(tool.profile, offset)

    def deepest(self, tool: Tool) -> float:
        """The axial depth that flutes, shank and holder allow. A fillet above it needs flutes too."""
        above = self.cross_section(tool).highest(self.machined_height, 0.0)
        return min((tool.flute_length or math.inf) - above, tool.wall_reach - self.machined_height)

    def reach(self, tool: Tool) -> float:
        """How far ahead of its centre the tool touches the part."""
        depth = min(self.radial_depth, tool.diameter / 2)
        return math.sqrt(depth * (tool.diameter - depth))

    def feed_rate(self, tool: Tool) -> float:
        return self.feed_per_tooth * tool.teeth * self.speed

    def surface_speed(self, tool: Tool) -> float:
        return math.pi * tool.diameter * self.speed
