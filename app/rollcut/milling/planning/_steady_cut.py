"""A stable cut without stepping it: mean torque in closed form, surface error by Fourier series."""

import math
from functools import lru_cache

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.force._engagement import steady_force
from rollcut.milling.simulation._surface_error import SurfaceErrorGauge, surface_error_gauges
from rollcut.support._types import Complexes


def torque_per_depth(job: Job) -> float:
    entry, leave = job.cut.arc(job.tool)
    law = job.coefficients
    on_edge = law.kt * job.cut.feed_per_tooth * (math.cos(entry) - math.cos(leave)) + law.kte * (
        leave - entry
    )
    return job.tool.diameter / 2 * job.tool.teeth * on_edge / (2 * math.pi)


class SteadyError:
    """The largest surface location error, leaving out what runout does to the chips' vibration."""

    def __init__(self, job: Job) -> None:
        self._job, self._steps = job, 256 * job.tool.teeth
        self._at_depth = lru_cache(maxsize=None)(self._prepare)

    def _prepare(self, depth: float) -> tuple[Complexes, list[SurfaceErrorGauge]]:
        job = self._job.with_cut(axial_depth=depth)
        force = steady_force(job.engage(self._steps)[0]).reshape(self._steps, -1)
        return np.fft.rfft(force, axis=0), surface_error_gauges(job, self._steps)

    def __call__(self, edge: EdgeDynamics, speed: float, depth: float) -> float:
        harmonics, gauges = self._at_depth(depth)
        if 3 * edge.slices != harmonics.shape[1]:  # the dynamics belong to a neighbouring depth
            edge = edge.resliced(harmonics.shape[1] // 3)
        omega = 2 * np.pi * speed * np.arange(len(harmonics))
        response = (edge.receptance(omega)[:, 1::3] @ harmonics[:, :, None])[:, :, 0]
        sideways = np.fft.irfft(response, self._steps, axis=0)
        twice = np.vstack([sideways, sideways])
        return float(max(np.abs(gauge.measure(twice)[1]).max() for gauge in gauges))
