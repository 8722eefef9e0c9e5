"""Straight and circular moves, in metres, in the coordinates of the first work offset that cuts."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rollcut.readers.programs._expressions import BlockError
from rollcut.support._types import Floats

type Point = tuple[float, float, float]

PLANES = {17: (0, 1, 2), 18: (2, 0, 1), 19: (1, 2, 0)}
"""The two axes of each plane, counterclockwise, and its normal."""
SAME = 1e-9
SAGITTA = 1e-6
_WIDEST_CHORD = 0.1  # rad
_MOST_TURNS = 10_000


class Motion(IntEnum):
    RAPID = 0
    FEED = 1
    DRILLING = 2
    TAPPING = 3


@dataclass(slots=True)
class Move:
    """A coordinate that the program has not set yet is NaN.

    Attributes:
        speed: in revolutions per second; negative under M4, and 0 when the spindle stands.
        sweep: the angle about `centre` in the `plane`, counterclockwise; 0 for a straight move.
        side: 1 under G41, and -1 under G42. `radius` is that which G41.1, P or D0 has stated.
        step: counts the blocks that ran before its own.
        zero: counts the distinct places of the zero.
    """

    line: int
    motion: Motion
    tool: str
    speed: float
    feed: float
    start: Point
    end: Point
    centre: tuple[float, float] = (0.0, 0.0)
    sweep: float = 0.0
    plane: int = 17
    side: int = 0
    radius: float | None = None
    step: int = 0
    zero: int = 0

    @property
    def is_placed(self) -> bool:
        return not math.isnan(sum(self.start) + sum(self.end))

    @property
    def lands(self) -> bool:
        """Whether it goes from an unknown place to a known one."""
        return math.isnan(sum(self.start)) and not math.isnan(sum(self.end))

    def arm(self, point: Point) -> complex:
        """From the centre, in the plane."""
        first, second, _ = PLANES[self.plane]
        return complex(point[first] - self.centre[0], point[second] - self.centre[1])

    @property
    def length(self) -> float:
        if not self.is_placed:
            return 0.0
        if not self.sweep:
            return math.dist(self.start, self.end)
        normal, radius = (
            PLANES[self.plane][2],
            (abs(self.arm(self.start)) + abs(self.arm(self.end))) / 2,
        )
        return math.hypot(radius * self.sweep, self.end[normal] - self.start[normal])

    @property
    def chords(self) -> int:
        """So many that none strays by more than `SAGITTA`."""
        if not self.sweep:
            return 1
        angle = min(_WIDEST_CHORD, math.sqrt(8 * SAGITTA / max(abs(self.arm(self.start)), SAME)))
        return math.ceil(abs(self.sweep) / angle)

    def points(self) -> Floats:
        """The ends of the chords."""
        if not self.sweep:
            return np.array([self.start, self.end])
        shares, (first, second, normal) = np.linspace(0, 1, self.chords + 1), PLANES[self.plane]
        start, end = self.arm(self.start), self.arm(self.end)
        arms = (abs(start) + shares * (abs(end) - abs(start))) * np.exp(
            1j * (np.angle(start) + shares * self.sweep)
        )
        points = np.empty((len(shares), 3))
        points[:, first], points[:, second] = self.centre[0] + arms.real, self.centre[1] + arms.imag
        points[:, normal] = self.start[normal] + shares * (self.end[normal] - self.start[normal])
        points[0], points[-1] = self.start, self.end
        return points


def angle_between(start: complex, end: complex) -> float:
    """From -π to π."""
    turn = end * start.conjugate()
    return math.atan2(turn.imag, turn.real)


def centre_by_radius(move: Move, radius: float, sense: int) -> tuple[float, float]:
    """A negative radius takes the longer way round."""
    first, second, _ = PLANES[move.plane]
    start, end = (complex(own[first], own[second]) for own in (move.start, move.end))
    half = abs(end - start) / 2
    if half < SAME:
        raise BlockError("an arc by its radius cannot end where it starts. Give its centre.")
    if half > abs(radius) + _tolerance(half):
        raise BlockError(
            f"the arc's radius of {1e3 * abs(radius):.5g} mm is too small to span {2e3 * half:.5g} mm."
        )
    rise = sense * math.copysign(math.sqrt(max(radius**2 - half**2, 0)), radius)
    centre = (start + end) / 2 + 1j * rise * (end - start) / (2 * half)
    return centre.real, centre.imag


def _tolerance(radius: float) -> float:
    """Wide enough for three decimals of an inch."""
    return min(max(6e-5, 1e-3 * radius), 5e-4)


def sweep_of(move: Move, sense: int, turns: float) -> float:
    start, end = move.arm(move.start), move.arm(move.end)
    if abs(start) < SAME:
        raise BlockError("the arc has no radius. Give R, or its centre in this plane.")
    if abs(abs(start) - abs(end)) > _tolerance(abs(start)):
        raise BlockError(
            f"the arc starts {1e3 * abs(start):.5g} mm from its centre, and ends {1e3 * abs(end):.5g} mm "
            "from it. If I, J and K are absolute, put G90.1 first."
        )
    if not 1 <= turns <= _MOST_TURNS:
        raise BlockError(f"an arc takes from 1 to {_MOST_TURNS:,} turns.")
    angle = sense * angle_between(start, end) % math.tau
    is_circle = min(angle, math.tau - angle) * abs(start) < 10 * SAME
    return sense * ((math.tau if is_circle else angle) + math.tau * (int(turns) - 1))
