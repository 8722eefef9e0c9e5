"""The zero-order method of Altintas and Budak: the force directions averaged over a revolution.

At the limit, a·λ = 1 for an eigenvalue λ of (E(ω) A − iω C) G(ω). A and C hold the mean directions
of the cutting force and of process damping, E = mean(1 − exp(−iωτ_j)), and G is the receptance.
"""

import numpy as np
from scipy.integrate import fixed_quad

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.stability._critical_depth import Limit
from rollcut.milling.stability._floquet import Station
from rollcut.support._types import Complexes, Floats


def _mean_directions(job: Job) -> tuple[Floats, Floats]:
    """Per unit depth: the force per displacement, and per velocity at a spindle speed of 1."""
    law = job.coefficients

    def directions(phi: Floats) -> Floats:
        sin, cos = np.sin(phi), np.cos(phi)
        cutting = [-law.kt * cos - law.kr * sin, law.kt * sin - law.kr * cos, law.ka + 0 * phi]
        rubbing = law.process_damping / (np.pi * job.tool.diameter) * np.array([sin, cos, 0 * phi])
        return np.array([cutting, rubbing])[:, :, None] * np.array([sin, cos])

    cutting, rubbing = (
        fixed_quad(directions, *job.cut.arc(job.tool), n=16)[0] * job.tool.teeth / (2 * np.pi)
    )
    return cutting, rubbing


class ZeroOrder:
    """The limit at one station, for any speed down to `slowest`."""

    def __init__(
        self, station: Station, slowest: float, deepest: float, resolution: float = 1.0
    ) -> None:
        job = station.structure.job
        self._gaps, self._deepest = job.tool.gaps, deepest
        # The patch, and what has been removed, depend on the depth that is being sought.
        self._depths = np.linspace(0, deepest, 9 if job.wall_pass else 1)
        edges = [station.dynamics(depth).edge.resliced(1) for depth in self._depths]
        longest_delay = self._gaps.max() / (2 * np.pi * slowest)
        self._omega = [_frequencies(edge, longest_delay, resolution) for edge in edges]
        cutting, rubbing = _mean_directions(job)
        receptances = [
            edge.receptance(omega)[:, :2] for edge, omega in zip(edges, self._omega, strict=True)
        ]
        self._loops = [(receptance @ cutting, receptance @ rubbing) for receptance in receptances]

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
        omega, (cutting, rubbing) = self._omega[index], self._loops[index]
        delays, counts = np.unique(
            np.round(self._gaps, 12) / (2 * np.pi * speed), return_counts=True
        )
        regeneration = 1 - np.exp(-1j * np.outer(omega, delays)) @ counts / counts.sum()
        loop = regeneration[:, None, None] * cutting - 1j * (omega / speed)[:, None, None] * rubbing
        values = _eigenvalue_branches(loop)
        branch, at = np.nonzero(values.imag[:, :-1] * values.imag[:, 1:] < 0)
        left, right = values[branch, at], values[branch, at + 1]
        share = left.imag / (left.imag - right.imag)
        gains = (left + share * (right - left)).real
        if gains.max(initial=0) <= 0:
            return np.inf, np.nan
        top = gains.argmax()
        frequency = omega[at[top]] + share[top] * (omega[at[top] + 1] - omega[at[top]])
        return float(1 / gains[top]), float(frequency / (2 * np.pi))


def _eigenvalue_branches(matrices: Complexes) -> Complexes:
    """Both eigenvalues of 2 × 2 matrices, each continuous along the first axis."""
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    root[1:] *= np.cumprod(np.where((root[1:] * root[:-1].conj()).real < 0, -1, 1))
    return np.array([a + d + root, a + d - root]) / 2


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
