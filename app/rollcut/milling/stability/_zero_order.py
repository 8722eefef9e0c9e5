"""The zero-order method of Altintas and Budak: the force directions averaged over a revolution.

At the limit, a·λ = 1 for an eigenvalue λ of (E(ω) A − iω C) G(ω). A and C hold the mean directions
of the cutting force and of process damping, E = mean(1 − exp(−iωτ_j)), and G is the receptance.
"""

from dataclasses import replace
from itertools import permutations

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.force._edge_table import rubbing
from rollcut.milling.force._engagement import along_wall
from rollcut.milling.force._mean_force import ON_TOOL, SHARES, mean_weights
from rollcut.milling.stability._bands import tangent
from rollcut.milling.stability._critical_depth import Limit
from rollcut.milling.stability._station import Station
from rollcut.support._types import Complexes, Floats


def _mean_directions(job: Job, depth: float) -> tuple[Floats, Floats]:
    """Per unit depth: the force per displacement, and per velocity at a spindle speed of 1."""
    law, tool = job.coefficients, job.tool
    engagement = tangent(along_wall(tool, replace(job.cut, axial_depth=depth)), law)
    directions = engagement.directions(engagement.angles(SHARES))
    normals = directions[1] * mean_weights(engagement, tool.teeth) / depth
    force = np.tensordot(ON_TOOL * [law.kt, law.kr, law.ka], directions, 1)
    cutting = np.einsum("xra,r,yra->xy", force, engagement.arcs["length"], normals)
    damping = np.einsum("xra,r,yra->xy", directions[1], rubbing(engagement, tool, law), normals)
    return cutting[:, : tool.profile.axes], damping[:, : tool.profile.axes] / (2 * np.pi)


class ZeroOrder:
    """The limit at one station, for any speed down to `slowest`."""

    def __init__(
        self, station: Station, slowest: float, deepest: float, resolution: float = 1.0
    ) -> None:
        job = station.structure.job
        self._gaps, self._deepest = job.tool.gaps, deepest
        # The patch, what has been removed, and a round edge's directions depend on the depth sought.
        self._depths = np.linspace(0, deepest, 9 if job.wall_pass or job.tool.bending else 1)
        if not job.tool.profile.is_cylinder:
            lowest = min(job.cut.cross_section(job.tool).lowest, deepest / 2)
            reaches = lowest + (deepest - lowest) * np.geomspace(1e-3, 1, 36)
            self._depths = np.r_[0.0, np.geomspace(1e-3, 1, 12) * lowest if lowest else [], reaches]
        edges = [station.dynamics(depth).edge.resliced(1) for depth in self._depths]
        longest_delay = self._gaps.max() / (2 * np.pi * slowest)
        self._omega = [_frequencies(edge, longest_delay, resolution) for edge in edges]
        self._loops = [
            [
                edge.receptance(omega)[:, : edge.axes] @ own
                for own in _mean_directions(job, depth or 1e-4 * deepest)
            ]
            for edge, omega, depth in zip(edges, self._omega, self._depths, strict=True)
        ]

    def limit(self, speed: float) -> Limit | None:
        before = (0.0, 0.0, 0.0)
        for index, assumed in enumerate(self._depths):
            depth, frequency = self._limit_with(index, speed)
            depth = min(depth, 100 * self._deepest)
            if depth <= assumed or len(self._depths) == 1:
                if index:  # where the limit meets the depth that it assumed
                    share = (before[1] - before[0]) / (before[1] - before[0] + assumed - depth)
                    depth = before[0] + share * (assumed - before[0])
                return Limit(depth, "hopf", frequency) if depth <= self._deepest else None
            before = (assumed, depth, frequency)
        return None

    def _limit_with(self, index: int, speed: float) -> tuple[float, float]:
        omega, (cutting, damping) = self._omega[index], self._loops[index]
        delays, counts = np.unique(
            np.round(self._gaps, 12) / (2 * np.pi * speed), return_counts=True
        )
        regeneration = 1 - np.exp(-1j * np.outer(omega, delays)) @ counts / counts.sum()
        loop = regeneration[:, None, None] * cutting - 1j * (omega / speed)[:, None, None] * damping
        before, after = _eigenvalue_steps(loop)
        branch, at = np.nonzero(before.imag * after.imag < 0)
        left, right = before[branch, at], after[branch, at]
        share = left.imag / (left.imag - right.imag)
        gains = (left + share * (right - left)).real
        if gains.max(initial=0) <= 0:
            return np.inf, np.nan
        top = gains.argmax()
        frequency = omega[at[top]] + share[top] * (omega[at[top] + 1] - omega[at[top]])
        return float(1 / gains[top]), float(frequency / (2 * np.pi))


def _eigenvalue_steps(matrices: Complexes) -> tuple[Complexes, Complexes]:
    """The eigenvalues of each matrix, and where they go in the next, indexed [branch, matrix]."""
    if matrices.shape[1] == 2:
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        values = (a + d + np.outer([1, -1], np.sqrt((a - d) ** 2 + 4 * b * c))) / 2
    else:
        values = np.linalg.eigvals(matrices).T
    orders = values[np.array([*permutations(range(len(values)))]), 1:]
    nearest = np.sum(np.abs(orders - values[:, :-1]) ** 2, axis=1).argmin(axis=0)
    return values[:, :-1], orders[nearest, :, np.arange(len(nearest))].T


def _frequencies(edge: EdgeDynamics, longest_delay: float, resolution: float) -> Floats:
    """Fine enough for each resonance, and for the phase of the delay."""
    highest = (
        2 * edge.poles.imag[edge.peaks >= 0.02 * edge.peaks.max()].max() + 4 * np.pi / longest_delay
    )
    count = min(200_000, int(resolution * max(1000, 12 * highest * longest_delay)))
    spread = np.sinh(np.linspace(-5, 5, int(240 * resolution)))
    near = (
        edge.poles.imag[:, None]
        + np.maximum(-edge.poles.real, 1e-4 * np.abs(edge.poles))[:, None] * spread
    )
    return np.union1d(np.linspace(0, highest, count)[1:], near[(near > 0) & (near < highest)])
