"""The motion of a stable cut, which repeats, by Fourier series and without stepping."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.force._edge_table import EdgeTable
from rollcut.milling.force._piece_kernels import largest_sideways, steady_force
from rollcut.support._errors import warn
from rollcut.support._types import Floats

SOFT_FLOOR = (
    "the part is so soft along z that it could chatter under the flat end, which rollcut does not model. "
    "Give the tool's real corner_radius, however small"
)
# Shares of the radial depth from which a deflection changes a result, spoils a nominal one, and any.
NOTICEABLE, _LARGE, EXTREME = 0.02, 0.1, 0.5
_MOST_STEPS = 4096  # to a tooth
_MOST_ROUNDS, _REMEMBERED = 60, 8
_TOLERANCE, _STATION_TOLERANCE = 1e-4, 2e-3  # a limit is searched for, and a station only judged
_STILL = np.empty((0, 1, 2))


def rigid_force(table: EdgeTable, slices: int, steps: int | None = None) -> Floats:
    """If nothing vibrates, indexed [step, slice, axis]; over a revolution, or its first `steps`."""
    force = np.zeros((steps or len(table.starts) - 1, slices, 3))
    steady_force(table, _STILL, _STILL, force, np.empty(len(table.pieces)))
    return force


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Over one period of the cutter, with the table's steps.

    Attributes:
        displacement, force: q − ū, and the force on the tool, indexed [step, slice, axis].
        cuts: the share of each of that period's pieces that cuts.
    """

    table: EdgeTable
    displacement: Floats
    force: Floats
    cuts: Floats
    has_converged: bool = True

    @property
    def sideways(self) -> float:
        """The largest deflection to or from the material while a tooth cuts."""
        return float(largest_sideways(self.table, self.displacement, self.cuts))


class SteadyMotion:
    """Of one job's tool and engagement, for any dynamics, speed and depth. Runout is left out."""

    def __init__(self, job: Job) -> None:
        self._job = replace(job, tool=replace(job.tool, runout=None, eccentricity=0.0))
        self.slack = 0.0
        """An error of the deflection that does not matter to the caller."""
        self._last: tuple[tuple[EdgeDynamics, float, float], SteadyState] | None = None
        self._at_depth = lru_cache(maxsize=64)(
            lambda depth: self._job.with_cut(axial_depth=depth, speed=1.0)
        )
        self._table = lru_cache(maxsize=16)(
            lambda depth, steps, slices: self._at_depth(depth).tabulate(steps, slices=slices)[0]
        )

    def _steps(self, job: Job, edge: EdgeDynamics, speed: float) -> int:
        """To a tooth: enough for the arc, and for the modes that matter."""
        omega = np.abs(edge.poles[edge.peaks >= 0.1 * edge.peaks.max(initial=0)]).max(initial=1.0)
        width = job.engagement.widest
        if job.contact is not None:  # a helix spreads the force of a narrow arc
            lag = abs(job.tool.twist) * float(np.ptp(job.contact.span))
            width = max(width, min(lag, 3 * width) if job.cut.is_deflected else lag)
        turn = min(min(width, 1.0) / 24, 0.25 * 2 * np.pi * speed / omega)
        if job.contact is not None:
            return scipy.fft.next_fast_len(
                min(math.ceil(max(2 * np.pi / job.tool.teeth / turn, 16)), _MOST_STEPS), real=True
            )
        return min(
            _MOST_STEPS, 2 ** math.ceil(math.log2(max(2 * np.pi / job.tool.teeth / turn, 16)))
        )

    def __call__(self, edge: EdgeDynamics, speed: float, depth: float) -> SteadyState:
        if self._last is None or self._last[0] != (edge, speed, depth):
            self._last = (edge, speed, depth), self._solved(edge, speed, depth)
        return self._last[1]

    def _solved(self, edge: EdgeDynamics, speed: float, depth: float) -> SteadyState:
        job = self._at_depth(depth)
        steps = job.tool.teeth * self._steps(job, edge, speed)
        table, period = self._table(depth, steps, edge.slices), job.tool.period(steps)
        omega = 2 * np.pi * speed * steps / period * np.arange(period // 2 + 1)
        force, cuts = np.zeros((period, edge.slices, 3)), np.empty(table.starts[period])

        def response(moving: Floats) -> Floats:
            force[:], velocities = 0.0, moving
            # The table's rubbing is that at one revolution a second.
            if len(moving) and job.coefficients.process_damping:
                velocities = (np.roll(moving, -1, axis=0) - np.roll(moving, 1, axis=0)) * steps / 2
            steady_force(table, moving, velocities, force, cuts)
            harmonics = edge.response(omega, np.fft.rfft(force.reshape(period, -1), axis=0))
            return np.fft.irfft(harmonics, period, axis=0).reshape(force.shape)

        if not job.cut.is_deflected:
            return SteadyState(table, response(_STILL), force, cuts)
        # Anderson's mixing, in steps that are short against the radial depth.
        is_felt = np.diff(table.starts[: period + 1]) > 0  # the force feels no motion in the air
        felt = np.flatnonzero(is_felt | np.roll(is_felt, 1) | np.roll(is_felt, -1))
        guess, last = np.zeros_like(force), None
        steps_taken, changes = np.empty((2, _REMEMBERED, guess[felt].size))
        tolerance = _TOLERANCE if job.contact is None else _STATION_TOLERANCE
        for done in range(_MOST_ROUNDS):
            found = response(guess)
            there = found[felt]
            move = miss = (there - guess[felt]).ravel()
            size, missed = np.abs(there).max(initial=0), np.abs(miss).max(initial=0)
            if missed <= max(tolerance * size, self.slack):
                return SteadyState(table, found, force, cuts)
            if last is not None:
                slot, known = (done - 1) % _REMEMBERED, changes[:done]
                steps_taken[slot], changes[slot] = (there - last[0]).ravel(), miss - last[1]
                blend = np.linalg.lstsq(known @ known.T, known @ miss, rcond=1e-12)[0]
                move = miss - blend @ steps_taken[:done]
            last = there, miss
            shortening = min(1.0, 0.3 * job.engagement.radial_depth / (np.abs(move).max() + 1e-300))
            guess[felt] += shortening * move.reshape(there.shape)
        # An edge force starts with a jump, so the last digits need not settle.
        return SteadyState(table, found, force, cuts, bool(missed < 0.02 * size))


def deflection_share(job: Job, edges: Sequence[EdgeDynamics]) -> float:
    """The largest steady deflection with the nominal engagement, and runout, over the radial depth.

    A deflection along z that the model cannot feed back gets a warning.
    """
    steady, cut = SteadyMotion(job.with_cut(engagement="nominal")), job.cut
    stiffness = (
        job.coefficients.kt * cut.axial_depth * job.tool.teeth * job.engagement.widest / (2 * np.pi)
    )
    if any(2 * stiffness * edge.unseen_peak > 1 for edge in edges):
        warn(f"{SOFT_FLOOR}.")
    with np.errstate(all="ignore"):  # an undamped mode may be in resonance
        largest = max(steady(edge, cut.speed, cut.axial_depth).sideways for edge in edges)
    runout = np.abs(job.tool.radius_errors(np.array(job.edge_span(cut.axial_depth)))).max()
    return float(largest + runout) / (job.engagement.radial_depth or math.inf)


def warn_of_deflection(share: float, where: str = "") -> None:
    """For a result with the nominal engagement."""
    if share > _LARGE:
        warn(
            f"{where}the deflection reaches {share:.0%} of the radial depth, which the nominal engagement "
            'ignores. Set cut.engagement = "deflected".'
        )
