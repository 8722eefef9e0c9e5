"""The outline of a cutter: a flat or pointed end, a round corner, and a straight or tapered flank."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rollcut.support._types import Floats

_FACET = 0.35  # rad of the corner that one plane stands for


@dataclass(frozen=True)
class Profile:
    """Heights count from the tip. The corner is an arc of a ring whose outer diameter is `diameter`.

    The lean κ is the angle from the downward axis to the outward normal: 0 on a flat end, and 90° on
    a cylinder.
    """

    diameter: float
    corner_radius: float = 0.0
    taper: float = 0.0
    point_angle: float = math.pi

    @cached_property
    def leans(self) -> tuple[float, float]:
        """Of the end and of the flank."""
        return (math.pi - self.point_angle) / 2, math.pi / 2 - self.taper

    @cached_property
    def is_cylinder(self) -> bool:
        return not (self.corner_radius or self.taper or self.leans[0])

    @property
    def axes(self) -> int:
        """How many of x, y and z change the chip."""
        return 2 if self.is_cylinder else 3

    @cached_property
    def centre(self) -> Floats:
        """The radius and the height of the corner's centre."""
        radius, lean = self.diameter / 2 - self.corner_radius, self.leans[0]
        return np.array([radius, radius * math.tan(lean) + self.corner_radius / math.cos(lean)])

    def _on_corner(self, lean: float) -> Floats:
        return self.centre + self.corner_radius * np.array([math.sin(lean), -math.cos(lean)])

    @cached_property
    def corner(self) -> Floats:
        """Where it starts and ends, as rows of radius and height."""
        return np.array([self._on_corner(lean) for lean in self.leans])

    def radius(self, height: Any) -> Floats:
        (inner, low), (outer, high) = self.corner
        below = self.centre[1] - np.clip(height, low, high)
        rounded = self.centre[0] + np.sqrt(np.maximum(self.corner_radius**2 - below**2, 0))
        on_end = inner * np.minimum(height / low, 1) if low > 1e-12 else inner
        on_flank = outer + (height - high) * math.tan(self.taper)
        return np.where(height >= high, on_flank, np.where(height > low, rounded, on_end))

    def height(self, radius: float) -> float:
        """From which the cutter is wider than this. Infinite if it never is."""
        (inner, low), (outer, high) = self.corner
        if radius <= inner:
            return low * radius / inner if radius > 0 else 0.0
        if radius < outer:
            return self.centre[1] - math.sqrt(
                self.corner_radius**2 - (radius - self.centre[0]) ** 2
            )
        return high + (radius - outer) / math.tan(self.taper) if self.taper else math.inf

    def facets(self, beyond: float) -> Floats:
        """Rows (a, b, c) of the lines a r + b z ≤ c that bound the outline beyond a radius.

        Those along the corner leave out as much area as they take in.
        """
        end, flank = self.leans
        outside = max(beyond - self.centre[0], 0.0)
        start = (
            max(end, math.asin(min(outside / self.corner_radius, 1)))
            if self.corner_radius
            else flank
        )
        count = math.ceil(max(flank - start, 0) / _FACET)
        lines = [(end, 0.0)] * bool(end and beyond < self.corner[0, 0]) + [(flank, 0.0)] * bool(
            self.taper
        )
        for index in range(count):
            width = (flank - start) / count
            lines.append(
                (start + (index + 0.5) * width, self.corner_radius * (1 - math.cos(width / 2)) / 3)
            )
        normals = np.reshape([[math.sin(lean), -math.cos(lean)] for lean, _ in lines], (-1, 2))
        insets = np.array([inset for _, inset in lines])
        return np.column_stack([normals, normals @ self.centre + self.corner_radius - insets])
