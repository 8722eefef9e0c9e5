"""The surface location error: where each tooth is as it passes the wall that stays."""

import math

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.support._types import Floats

_LAG_PER_HEIGHT = math.radians(0.5)


def surface_error_gauges(job: Job, steps: int) -> list["SurfaceErrorGauge"]:
    """One for each wall that stays: a slot has two."""
    side, is_beside = job.cut.material_side, bool(job.wall_pass and job.wall_pass.side)
    is_slot = job.cut.is_full_width(job.tool) and not is_beside
    return [SurfaceErrorGauge(job, steps, own) for own in [side, -side][: 1 + is_slot]]


class SurfaceErrorGauge:
    """Measures at evenly spaced heights from the tip, for `steps` steps to a revolution."""

    def __init__(self, job: Job, steps: int, side: int) -> None:
        # A helix prints the vibration's history onto the wall's height.
        count = min(128, max(8, int(abs(job.tool.twist) * job.cut.axial_depth / _LAG_PER_HEIGHT)))
        shares = (np.arange(count) + 0.5) / count
        heights, slices = shares * job.cut.axial_depth, job.slice_count(job.cut.axial_depth)
        self._side, self._steps = side, steps
        angles = np.pi * (self._side < 0) + job.tool.tooth_lags[:, None] + job.tool.twist * heights
        # Counted from four steps before the revolution, so that a cubic never looks ahead.
        instants = (angles * steps / (2 * np.pi) + 2) % steps + 2
        self._rows = np.floor(instants).astype(int)[..., None] + np.arange(-1, 3)
        x = (instants % 1)[..., None] - np.arange(-1, 3)
        others = [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]
        self._weights = x[..., others].prod(axis=-1) / np.array([-6, 2, -2, 6])
        middles = (np.arange(slices) + 0.5) / slices
        self._from_slices = np.array([np.interp(shares, middles, unit) for unit in np.eye(slices)])
        self._radius_errors = job.tool.radius_errors(heights)
        self._tail = np.zeros((4, slices))

    def measure(self, sideways: Floats) -> Floats:
        """From q − ū in y at each slice, the error at each height for each revolution."""
        joined = np.vstack([self._tail, sideways])
        self._tail = joined[-4:]
        rows = np.arange(0, len(sideways), self._steps)[:, None, None, None] + self._rows
        passing = np.einsum("rthks,thk,sh->rth", joined[rows], self._weights, self._from_slices)
        return np.min(-self._side * passing - self._radius_errors, axis=1)  # the deepest tooth's
