"""The surface location error: where each tooth is as it passes the wall that stays."""

import math
from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.support._types import Floats

_LAG_PER_HEIGHT = math.radians(0.5)


class Wall(NamedTuple):
    """A surface that stays: on the left (1) or the right (−1), between two heights of the cutter.

    Its material began `offset` from the axis. On a slope, teeth pass it `skew` later than beside the axis.
    """

    side: int
    lowest: float
    highest: float
    offset: float
    skew: float = 0.0


def surface_error_gauges(job: Job, steps: int) -> list["SurfaceErrorGauge"]:
    """One for each wall that stays: a slot has two."""
    side, is_beside = job.cut.material_side, bool(job.wall_pass and job.wall_pass.side)
    is_slot = job.cut.is_full_width(job.tool) and not is_beside
    place = (*job.edge_span(job.cut.axial_depth), job.cut.cross_section(job.tool).offset)
    return [
        SurfaceErrorGauge(job, steps, Wall(own, *place)) for own in [side, -side][: 1 + is_slot]
    ]


class SurfaceErrorGauge:
    """Measures along the cutter's normal, at even heights of the cut, for `steps` steps to a revolution.

    With the deflected engagement it follows each tooth to the deepest point of its path.
    """

    def __init__(self, job: Job, steps: int, wall: Wall) -> None:
        tool, cut, (side, lowest, highest, offset, skew) = job.tool, job.cut, wall
        # A helix prints the vibration's history onto the wall's height.
        count = min(128, max(8, int(abs(tool.twist) * (highest - lowest) / _LAG_PER_HEIGHT)))
        shares, slices = (np.arange(count) + 0.5) / count, job.engagement.slices
        heights, nudge = lowest + shares * (highest - lowest), 1e-3 * (highest - lowest) / count
        radii = tool.profile.radius(heights)
        leans = np.arctan2(nudge, tool.profile.radius(heights + nudge) - radii)
        self._upright, self._steps = np.sin(leans), steps
        self._reach = math.ceil(
            cut.is_deflected * min(job.engagement.widest, 1.0) / 2 * steps / (2 * np.pi)
        )
        angles = np.pi * (side < 0) + skew + tool.tooth_lags[:, None] + tool.twist * heights
        # Counted from the start of the tail, so that nothing looks beyond the revolution.
        margin = self._reach + 2
        self._instants = (angles * steps / (2 * np.pi) + margin) % steps + margin
        bottom, top = job.edge_span(cut.axial_depth)
        middles = bottom + (top - bottom) * (np.arange(slices) + 0.5) / slices
        from_slices = np.array([np.interp(heights, middles, unit) for unit in np.eye(slices)])
        self._weights = np.column_stack(
            [-side * (from_slices * self._upright).T, np.cos(leans).round(12)]
        )
        self._rise, self._protrusions = (
            radii * self._upright,
            tool.radius_errors(heights) * self._upright,
        )
        self._stock = np.maximum(radii - offset, 0) * self._upright if cut.is_deflected else np.inf
        self._tail = np.zeros((2 * margin, slices + 1))

    def measure(self, sideways: Floats, upwards: Floats) -> Floats:
        """From q − ū in y at each slice and its mean in z, the error at each height for each revolution."""
        kept = len(self._tail)
        joined = np.empty((kept + len(sideways), self._tail.shape[1]))
        joined[:kept], joined[kept:, :-1], joined[kept:, -1] = self._tail, sideways, upwards
        self._tail = joined[-kept:]
        passing = np.empty((len(sideways) // self._steps, *self._instants.shape))
        _pass_wall(
            joined, self._weights, self._instants, self._rise, self._steps, self._reach, passing
        )
        return np.minimum(
            (passing - self._protrusions).min(axis=1), self._stock
        )  # the deepest tooth's


@numba.njit(cache=True, error_model="numpy")
def _pass_wall(
    motion: Floats,
    weights: Floats,
    instants: Floats,
    rise: Floats,
    steps: int,
    reach: int,
    passing: Floats,
) -> None:
    """Set how far each tooth stays from the wall, indexed [revolution, tooth, height]."""
    gaps, turn = np.empty(2 * reach + 4), 2 * np.pi / steps
    for revolution, tooth, height in np.ndindex(passing.shape):
        first = int(instants[tooth, height]) - 1 - reach
        x = instants[tooth, height] % 1
        for n in range(len(gaps)):
            gaps[n] = 0.0
            for column in range(motion.shape[1]):
                gaps[n] += weights[height, column] * motion[revolution * steps + first + n, column]
            if reach:
                angle = turn * (n - 1 - reach - x)
                gaps[n] += rise[height] * angle**2 / 2 * (1 - angle**2 / 12)
        if reach:  # a parabola through the deepest sample
            n = 1
            for other in range(2, len(gaps) - 1):
                n = other if gaps[other] < gaps[n] else n
            slope, bend = (gaps[n + 1] - gaps[n - 1]) / 2, gaps[n + 1] - 2 * gaps[n] + gaps[n - 1]
            least = gaps[n] - (slope**2 / (2 * bend) if bend > abs(slope) else 0.0)
        else:  # a cubic at the instant
            least = (x + 1) * (x - 2) * (gaps[1] * (x - 1) - gaps[2] * x) / 2
            least += x * (x - 1) * (gaps[3] * (x + 1) - gaps[0] * (x - 2)) / 6
        passing[revolution, tooth, height] = least
