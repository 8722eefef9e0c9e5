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
        self._periods = job.tool.teeth // job.tool.pattern if job.tool.runs_true else 1
        self._at_depth = lru_cache(maxsize=None)(self._prepare)

    def _prepare(self, depth: float) -> tuple[Complexes, list[SurfaceErrorGauge]]:
        job = self._job.with_cut(axial_depth=depth)
        period = self._steps // self._periods
        table = job.tabulate(self._steps)[0]
        force = rigid_force(table, job.engagement.slices, period).reshape(period, -1)
        return np.fft.rfft(force, axis=0), surface_error_gauges(job, self._steps)

    def __call__(self, edge: EdgeDynamics, speed: float, depth: float) -> float:
        harmonics, gauges = self._at_depth(depth)
        if 3 * edge.slices != harmonics.shape[1]:  # the dynamics belong to a neighbouring depth
            edge = edge.resliced(harmonics.shape[1] // 3)
        omega = 2 * np.pi * speed * self._periods * np.arange(len(harmonics))
        response = edge.response(omega, harmonics)
        # Sideways at each slice, then the mean upwards.
        wanted = response[:, [*range(1, 3 * edge.slices, 3), 2]]
        if edge.slices > 1:
            wanted[:, -1] = response[:, 2::3].sum(axis=1) / edge.slices
        motion = np.fft.irfft(wanted, self._steps // self._periods, axis=0)
        twice = np.concatenate([motion] * (2 * self._periods))
        return float(
            max(np.abs(gauge.measure(twice[:, :-1], twice[:, -1])[1]).max() for gauge in gauges)
        )
