"""The engagement: for each layer of the edge, the arcs that lie in material; and the feed.

The force law, the steppers, the Floquet method and the planner know the cut by this alone. A pass
along a wall is one source of it, and a station of a program another.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.support._arrays import ranges
from rollcut.support._types import Floats

ARC = np.dtype(
    [
        ("slice", np.int64),
        *(
            (name, np.float64)
            for name in [
                "bottom",
                "top",
                "radius",
                "sin_lean",
                "cos_lean",
                "length",
                "edge",
                "entry",
                "leave",
                "towards",
                "distance",
            ]
        ),
    ]
)
"""A layer between two heights, in a slice of the patch. `length` runs along the profile, and `edge`
along the flute. It cuts from the tooth angle `entry` to `leave`. The material lies beyond a plane, at
`distance` from the axis `towards` a tooth angle: a deflection moves the tool against that plane."""

_MOST_LAYERS = 256
_OVERRUN = (
    0.35  # rad beyond the wall that stays, at most, to which a swinging tooth can go on cutting
)
_GAUSS = (1 + np.array([-1, 1]) / math.sqrt(3)) / 2


@dataclass(frozen=True, eq=False)
class Engagement:
    """`arcs` are records of the type `ARC`. `feed` is the mean per tooth, as a vector in the tool's frame."""

    arcs: np.ndarray
    feed: Floats
    slices: int

    @cached_property
    def widest(self) -> float:
        """The longest arc, or a radian if nothing cuts."""
        return float((self.arcs["leave"] - self.arcs["entry"]).max(initial=0)) or 1.0

    @cached_property
    def radial_depth(self) -> float:
        """The greatest of any layer."""
        arcs = self.arcs
        return float(
            np.minimum(arcs["radius"] - arcs["distance"], 2 * arcs["radius"]).max(initial=0)
        )

    @property
    def longest_chip(self) -> float:
        arcs = self.arcs
        return float((arcs["radius"] * (arcs["leave"] - arcs["entry"])).max(initial=0))

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest place at which the edge cuts."""
        return float(self.arcs["bottom"].min()), float(self.arcs["top"].max())

    def sliced(self, count: int) -> "Engagement":
        """With its span in so many even slices, and the arcs split between them."""
        (lowest, highest), arcs = self.span, self.arcs
        thickness = (highest - lowest) / count or 1.0
        first = np.minimum((arcs["bottom"] - lowest) / thickness + 1e-6, count - 1).astype(int)
        last = np.maximum(((arcs["top"] - lowest) / thickness - 1e-6).astype(int), first)
        owner, rank = ranges(last - first + 1)
        split, slices = arcs[owner], first[owner] + rank
        split["slice"], whole = slices, split["top"] - split["bottom"]
        split["bottom"] = np.where(rank, lowest + slices * thickness, split["bottom"])
        split["top"] = np.where(
            slices < last[owner], lowest + (slices + 1) * thickness, split["top"]
        )
        share = np.divide(
            split["top"] - split["bottom"], whole, out=np.ones(len(whole)), where=whole > 0
        )
        split["length"] *= share
        split["edge"] *= share
        return replace(self, arcs=split, slices=count)

    def widened(self, allowance: float) -> "Engagement":
        """All that could cut if the tool deflected so far. Only arcs that end at a wall follow it."""
        heading = math.atan2(self.feed[1], self.feed[0])
        ahead = self.turned(-heading)
        arcs = ahead.arcs
        is_up, is_down = np.abs(arcs["entry"]) < 1e-9, np.abs(arcs["leave"] - np.pi) < 1e-9
        arcs["entry"][is_up], arcs["leave"][is_down] = 0.0, np.pi
        reach = _angle_to(arcs["distance"] - allowance, arcs["radius"])
        arcs["leave"] = np.where(is_up & ~is_down, reach, arcs["leave"])
        arcs["entry"] = np.where(is_down & ~is_up, np.pi - reach, arcs["entry"])
        return replace(ahead, arcs=_overrunning(arcs)).turned(heading)

    def turned(self, angle: float) -> "Engagement":
        """In a frame in which the feed's x points so far counterclockwise."""
        arcs, (ahead, left, up) = self.arcs.copy(), self.feed
        for name in ("entry", "leave", "towards"):
            arcs[name] -= angle
        level = complex(ahead, left) * np.exp(1j * angle)
        return replace(self, arcs=arcs, feed=np.array([level.real, level.imag, up]))

    def angles(self, shares: Floats) -> Floats:
        """So far through each arc, indexed [arc, share]."""
        return self.arcs["entry"][:, None] + np.outer(
            self.arcs["leave"] - self.arcs["entry"], shares
        )

    def directions(self, angles: Floats) -> Floats:
        """The tangent, the normal and the profile's upward direction, indexed [which, axis, arc, angle]."""
        sin, cos, zero = np.sin(angles), np.cos(angles), 0 * angles
        upright, flat = (self.arcs[name][:, None] + zero for name in ("sin_lean", "cos_lean"))
        return np.array(
            [
                [cos, -sin, zero],
                [sin * upright, cos * upright, -flat],
                [sin * flat, cos * flat, upright],
            ]
        )

    def chips(self, angles: Floats) -> Floats:
        """Without vibration, for angles that are indexed [arc, angle]."""
        across = self.feed[0] * np.sin(angles) + self.feed[1] * np.cos(angles)
        return (
            across * self.arcs["sin_lean"][:, None] - self.feed[2] * self.arcs["cos_lean"][:, None]
        )

    @property
    def thickest_chip(self) -> float:
        return float(self.chips(self.angles(np.linspace(0, 1, 65))).max(initial=0))

    def in_layers(
        self, twist: float, widest: float | None = None, coarseness: float = 1.0
    ) -> "Engagement":
        """With layers so thin that a helix lags little within each, against the `widest` arc."""
        arcs = self.arcs
        heights, lag = (
            arcs["top"] - arcs["bottom"],
            coarseness * min((widest or self.widest) / 12, 0.05),
        )
        wanted = min(abs(twist) * heights.sum() / lag, _MOST_LAYERS)
        parts = np.maximum(np.ceil(wanted * heights / (heights.sum() or 1) - 1e-9), 1).astype(int)
        owner, rank = ranges(parts)
        thin = arcs[owner]
        thin["bottom"] += rank * (heights / parts)[owner]
        thin["top"] = thin["bottom"] + (heights / parts)[owner]
        for name in ("length", "edge"):
            thin[name] /= parts[owner]
        return replace(self, arcs=thin)


def along_wall(tool: Tool, cut: Cut, slices: int = 1, allowance: float = 0.0) -> Engagement:
    """The arcs of a pass. With an `allowance`, all that could cut if the tool deflected so far."""
    profile, section, depth = tool.profile, cut.cross_section(tool), cut.axial_depth
    heights = section.heights(cut.machined_height, depth, slices)
    lowest, highest = heights[[0, -1]]
    if (reached := profile.height(section.offset - allowance)) < lowest * (1 - 1e-9):
        heights = np.r_[np.linspace(reached, lowest, 8, endpoint=False), heights]
    rises, flares = np.diff(heights), np.diff(profile.radius(heights))
    within = heights[:-1, None] + np.outer(rises, _GAUSS)
    layers = np.zeros(len(rises), ARC)
    layers["bottom"], layers["top"] = heights[:-1], heights[1:]
    layers["slice"] = np.maximum(slices * (within.mean(axis=1) - lowest) / (highest - lowest), 0)
    layers["radius"], layers["length"] = (
        profile.radius(within).mean(axis=1),
        np.hypot(rises, flares),
    )
    layers["sin_lean"], layers["cos_lean"] = rises / layers["length"], flares / layers["length"]
    # A flat end mill's edge coefficients are per height, as they are published.
    winding = tool.twist * rises * layers["radius"] * (not profile.is_cylinder)
    layers["edge"] = np.hypot(layers["length"], winding)

    # The level above has taken away all within its own radius, and so left material on either side.
    is_above = within[:, 0] > depth
    gone = np.where(is_above, profile.radius(np.maximum(within - depth, 0)).mean(axis=1), -np.inf)
    near, far = layers, layers[is_above & (gone < -section.offset)]
    near["distance"], far["distance"] = (
        np.maximum(gone, section.offset),
        gone[is_above & (gone < -section.offset)],
    )
    near["leave"] = _angle_to(near["distance"] - allowance, near["radius"])
    far["entry"] = _angle_to(allowance - far["distance"], far["radius"])
    far["leave"], far["towards"] = _angle_to(section.offset, far["radius"]), np.pi
    arcs = np.concatenate([near, far])
    arcs = arcs[arcs["leave"] - arcs["entry"] > 1e-6]
    arcs = _overrunning(arcs) if allowance else arcs
    if cut.direction == "down":
        arcs["entry"], arcs["leave"] = np.pi - arcs["leave"], np.pi - arcs["entry"]
        arcs["towards"] = np.pi - arcs["towards"]
    return Engagement(arcs, np.array([cut.feed_per_tooth, 0.0, 0.0]), slices)


def _overrunning(arcs: np.ndarray) -> np.ndarray:
    overrun = np.minimum((arcs["leave"] - arcs["entry"]) / 3, _OVERRUN)
    arcs["entry"] -= overrun * (arcs["entry"] == 0)
    arcs["leave"] += overrun * (arcs["leave"] == np.pi)
    return arcs


def _angle_to(distance: Floats | float, radius: Floats) -> Floats:
    return np.arccos(np.clip(distance / radius, -1, 1))
