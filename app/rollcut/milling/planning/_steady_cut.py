"""A stable cut without stepping it: its mean torque, and its surface error by Fourier series."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.dynamics._steady_motion import rigid_force
from rollcut.milling.force._engagement import along_wall
from rollcut.milling.force._mean_force import mean_torque
from rollcut.milling.simulation._surface_error import SurfaceErrorGauge, surface_error_gauges
from rollcut.support._types import Complexes


def torque_at(job: Job, depth: float) -> float:
    """The mean, with the nominal engagement."""
    return mean_torque(
        along_wall(job.tool, replace(job.cut, axial_depth=depth)), job.tool, job.coefficients
    )


def depth_for_torque(job: Job, deepest: float) -> Callable[[float], float]:
    """The inverse of `torque_at`. Infinite if that lies beyond `deepest`."""
    depths = deepest * np.linspace(0, 1, 2 if job.tool.profile.is_cylinder else 129) ** 2
    torques = np.maximum.accumulate([0.0, *(torque_at(job, depth) for depth in depths[1:])])
    return lambda torque: float(np.interp(torque, torques, depths, right=math.inf))


class SteadyError:
    """The largest surface location error, leaving out what runout does to the chips' vibration."""

    def __init__(self, job: Job) -> None:
        self._job, self._steps = job.with_cut(engagement="nominal"), 256 * job.tool.teeth
        self._at_depth = lru_cache(maxsize=None)(self._prepare)

    def _prepare(self, depth: float) -> tuple[Complexes, list[SurfaceErrorGauge]]:
        job = self._job.with_cut(axial_depth=depth)
        force = rigid_force(job.tabulate(self._steps)[0], job.engagement.slices).reshape(
            self._steps, -1
        )
        return np.fft.rfft(force, axis=0), surface_error_gauges(job, self._steps)

    def __call__(self, edge: EdgeDynamics, speed: float, depth: float) -> float:
        harmonics, gauges = self._at_depth(depth)
        if 3 * edge.slices != harmonics.shape[1]:  # the dynamics belong to a neighbouring depth
            edge = edge.resliced(harmonics.shape[1] // 3)
        omega = 2 * np.pi * speed * np.arange(len(harmonics))
        response = edge.responding(omega)(harmonics)
        twice = np.tile(np.fft.irfft(response, self._steps, axis=0), (2, 1))
        sideways, upwards = twice[:, 1::3], twice[:, 2::3].mean(axis=1)
        return float(max(np.abs(gauge.measure(sideways, upwards)[1]).max() for gauge in gauges))
