"""The time step of a run, and the tool's position at each step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.dynamics._steady_motion import rigid_force
from rollcut.support._errors import CaseError, warn

MOST_STEPS = 10**9
MOST_PIECES = 2 * 10**7  # steps in a revolution, times layers and teeth in the cut
_FEWEST_REVOLUTIONS = 12
_SLOWING = 5 / 24  # the paper's scheme lowers a frequency by this times (ωκ)²


@dataclass(frozen=True)
class TimeGrid:
    """A whole number of steps fills each tooth's period.

    The motion is judged in windows of `window` revolutions. The tool enters the cut over the first.
    """

    job: Job
    per_revolution: int
    window: int = 4

    @cached_property
    def step(self) -> float:
        return 1 / (self.job.cut.speed * self.per_revolution)

    @cached_property
    def revolutions(self) -> int | None:
        """How many the pass takes, if the tool moves."""
        if not self.job.is_moving:
            return None
        feed = self.job.cut.feed_per_tooth * self.job.tool.teeth
        return math.ceil((self.job.span[1] - self.job.span[0]) / feed - 1e-9)

    def position(self, step: float) -> float:
        start, stop = self.job.span
        return min(start + step * self.step * self.job.cut.feed_rate(self.job.tool), stop)


def choose_time_grid(job: Job, samples: Sequence[EdgeDynamics] = ()) -> TimeGrid:
    """The time grid for these dynamics. Without any, it serves to refuse a hopeless run early."""
    tooth_period = 1 / (job.cut.speed * job.tool.teeth)
    turning = (
        min(job.engagement.widest, job.tool.gaps.min(), 1.0) / 24 / (2 * np.pi * job.cut.speed)
    )
    sound = min([turning, *(_resolving_step(job, dynamics) for dynamics in samples)])
    if job.solver.kind == "full" and samples:
        sound = min(sound, _faithful_step(job, samples))
    step = job.solver.step or sound
    if samples and step > 2.5 * sound:
        warn(
            f"solver.step is {step / sound:.1f} times the step that these dynamics call for "
            f"({1e6 * sound:.3g} µs), so the result may be far off."
        )
    fewest = math.ceil(2 * 2 * np.pi / job.tool.gaps.min() / job.tool.teeth)
    time_grid = TimeGrid(job, job.tool.teeth * max(fewest, math.ceil(tooth_period / step - 1e-9)))

    arcs = job.layered().arcs
    in_cut = np.sum(np.maximum(1.0, job.tool.teeth * (arcs["leave"] - arcs["entry"]) / (2 * np.pi)))
    total = time_grid.per_revolution * (time_grid.revolutions or _FEWEST_REVOLUTIONS)
    if total > MOST_STEPS or time_grid.per_revolution * in_cut > MOST_PIECES:
        raise CaseError(
            f"this run needs {total:.3g} steps, {time_grid.per_revolution:.3g} to a revolution, which is "
            f"beyond the limits ({MOST_STEPS:.0e} steps; {MOST_PIECES / in_cut:.2g} to a revolution). "
            "Check cut.spindle_speed, cut.feed_per_tooth and solver.step, or shorten cut.path."
        )
    if (time_grid.revolutions or _FEWEST_REVOLUTIONS) < _FEWEST_REVOLUTIONS:
        raise CaseError(
            f"cut.path takes only {time_grid.revolutions} revolutions, too few to tell whether the cut "
            f"is stable. Make it last {_FEWEST_REVOLUTIONS} or more, or set cut.position."
        )
    return replace(time_grid, window=_window(time_grid, samples))


def _window(time_grid: TimeGrid, samples: Sequence[EdgeDynamics]) -> int:
    """Three decay times of the modes that matter, but no more than a sixth of the pass."""
    rates = [-edge.poles.real[edge.peaks >= 0.2 * edge.peaks.max(initial=0)] for edge in samples]
    decay = min((float(rate.min(initial=math.inf)) for rate in rates), default=math.inf)
    window = max(4, math.ceil(3 / max(decay / time_grid.job.cut.speed, 0.01)))
    return (
        window if time_grid.revolutions is None else max(2, min(window, time_grid.revolutions // 6))
    )


def _resolving_step(job: Job, dynamics: EdgeDynamics) -> float:
    """Flexible modes get a fine step, and stiff ones a coarser one."""
    swings = dynamics.poles.imag > -dynamics.poles.real
    if not swings.any():
        return math.inf
    omega, peaks = np.abs(dynamics.poles[swings]), dynamics.peaks[swings] + 1e-30
    slack = np.sqrt(peaks.max() / peaks)
    if job.solver.kind == "full":
        # Lobes move with the frequencies, so those must be right to 0.1 %.
        return float(np.min(math.sqrt(1e-3 / _SLOWING) * slack / omega))
    return float(np.min(np.minimum(0.12 * slack, 1.2) / omega))


def _faithful_step(job: Job, samples: Sequence[EdgeDynamics]) -> float:
    """The step at which the paper's scheme has the forced vibration right to about 1 %.

    Where a tooth harmonic lies near a resonance, a small error in frequency is a large one here.
    """
    table = job.with_cut(engagement="nominal").tabulate(512 * job.tool.teeth, slices=1)[0]
    harmonics = np.fft.rfft(rigid_force(table, 1)[:, 0], axis=0)[:, :, None]
    omega = 2 * np.pi * job.cut.speed * np.arange(len(harmonics))
    harmonics[1:] *= math.sqrt(2)
    trial, error, size = 1e-7, 0.0, 0.0
    for edge in (sample.resliced(1) for sample in samples):
        slowed = replace(edge, poles=edge.poles * (1 - _SLOWING * np.abs(edge.poles * trial) ** 2))
        response = edge.receptance(omega) @ harmonics
        error += np.sum(np.abs(slowed.receptance(omega) @ harmonics - response) ** 2)
        size += np.sum(np.abs(response) ** 2)
    return trial * math.sqrt(0.01 / math.sqrt(error / size)) if error else math.inf
