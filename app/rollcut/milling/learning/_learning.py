"""From test cuts to equally likely machines, their lobes, and the next cuts."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI
import numpy as np
from scipy.special import logit, softmax

from rollcut.milling.dynamics._job import Draw
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.learning._likelihood import SCATTERS, WRONG_LABELS, log_likelihood, on_grid
from rollcut.milling.learning._machines import Machine, Machines
from rollcut.milling.learning._next_cuts import most_telling
from rollcut.milling.learning._prior import Prior
from rollcut.milling.learning._sampler import Sample, resampled, sample_posterior
from rollcut.milling.learning._trial import Trial
from rollcut.milling.stability._lobes import Sweep, chatter_probability
from rollcut.support._parallel import shared_map
from rollcut.support._types import Flags, Floats, Progress

_NEXT_CUTS, _MOST_WIDTHS = 6, 4
_WEAK_POSITIONS, _SCOUTS = 3, 12


@dataclass(frozen=True)
class Effort:
    """How many machines are tried, kept, and given lobes, and at how many speeds."""

    tried: int = 4000
    kept: int = 120
    with_lobes: int = 60
    speeds: int = 120


_SLOW = Effort(2000, 100, 40, 80)  # where the dynamics change with the depth or along the path


@dataclass(frozen=True, eq=False)
class LikelyLobes:
    """For cuts as wide as this one. `limits` are indexed [machine, speed], and end at `deepest`."""

    cut: Cut
    speeds: Floats
    limits: Floats
    deepest: float


@dataclass(frozen=True, eq=False)
class Learning:
    """Attributes:
    before, probabilities: whether each trial chatters by the case as it stands, and how likely now.
    machines: equally likely ones. `draws` are the same with the scatter of the limit in their
        coefficients, so that the share of them that chatters is the probability of chatter.
    scatter, wrong_labels: the means of the likelihood's softness and of its rate of wrong labels.
    lobes: the first are for the case's own cut.
    """

    trials: Sequence[Trial]
    before: Flags
    probabilities: Floats
    central: Draw
    machines: list[Draw]
    draws: list[Draw]
    scatter: float
    wrong_labels: float
    effective_size: float
    lobes: list[LikelyLobes]
    next_cuts: list[Cut]
    next_probabilities: Floats

    @property
    def labelled(self) -> list[int]:
        return [n for n, trial in enumerate(self.trials) if trial.chatters is not None]

    def right(self, verdicts: Flags) -> int:
        """How many of the trials that have a result agree with these."""
        return sum(bool(verdicts[n]) == self.trials[n].chatters for n in self.labelled)


class _Learner:
    """Every rank draws the same random numbers, and only the Floquet method is shared out."""

    def __init__(self, machines: Machines, comm: MPI.Comm, progress: Progress) -> None:
        self.machines, self._comm, self._progress = machines, comm, progress
        self.prior, self.random = Prior(machines.job), np.random.default_rng(0)
        is_slow = machines.part or machines.job.tool.bending or len(machines.positions) > 1
        self.effort = _SLOW if is_slow else Effort()

    def for_each[T](
        self,
        draws: Sequence[Draw],
        work: Callable[[Machine], T],
        task: str,
        stretch: tuple[float, float] = (0.0, 1.0),
    ) -> list[T]:
        def one(index: int) -> T:
            self._progress(task, min(1.0, stretch[0] + stretch[1] * index / len(draws)))
            return work(self.machines(draws[index]))

        return shared_map(self._comm, one, range(len(draws)))

    def _weak_positions(self, trials: Sequence[Trial]) -> list[list[float]]:
        """Where on the path each cut is apt to chatter first."""
        positions = self.machines.positions
        if len(positions) == 1:
            return [positions] * len(trials)
        scouts = self.random.normal(size=(_SCOUTS, self.prior.dimension))
        margins = np.array(
            self.for_each(
                [self.prior.draw(point) for point in scouts],
                lambda machine: [
                    [machine.margin(own.cut, at) for at in positions] for own in trials
                ],
                "Finding the path's weak places",
            )
        )
        return [
            self.machines.weak_positions(own, _WEAK_POSITIONS) for own in margins.swapaxes(0, 1)
        ]

    def infer(self, trials: Sequence[Trial]) -> tuple[Sample, Floats]:
        """Also the margins of the sample's points, indexed [point, trial]."""
        places, tool = self._weak_positions(trials), self.machines.job.tool
        margins: list[Floats] = []

        def judged(machine: Machine) -> list[tuple[float, float]]:
            found = []
            for trial, positions in zip(trials, places, strict=True):
                margin, at = max((machine.margin(trial.cut, own), own) for own in positions)
                pitch = machine.chatter_frequency(trial.cut, at) if trial.frequency else math.nan
                found.append((margin, pitch))
            return found

        def of_data(points: Floats) -> Floats:
            stretch = sum(map(len, margins)) / self.effort.tried, len(points) / self.effort.tried
            draws = [self.prior.draw(point) for point in points]
            found = np.array(self.for_each(draws, judged, "Learning from the cuts", stretch))
            found = found.reshape(len(points), len(trials), 2)
            margins.append(found[..., 0])
            return log_likelihood(trials, found[..., 0], found[..., 1], tool.teeth // tool.pattern)

        sample = sample_posterior(self.prior.dimension, of_data, self.effort.tried, self.random)
        return sample, np.vstack(margins)

    def probabilities(self, draws: Sequence[Draw], cuts: Sequence[Cut]) -> Floats:
        verdicts = self.for_each(
            draws, lambda machine: [machine.chatters(cut) for cut in cuts], "Predicting the cuts"
        )
        return chatter_probability(np.sum(verdicts, axis=0), len(draws))

    def lobes(self, draws: Sequence[Draw], cut: Cut, speeds: Floats, deepest: float) -> LikelyLobes:
        positions = self.machines.positions
        if len(positions) > 1:
            few = speeds[:: -(-len(speeds) // _SCOUTS)]
            scouted = self.for_each(
                draws[:2],
                lambda machine: [
                    [-machine.limit(cut, speed, [at], deepest) for at in positions] for speed in few
                ],
                "Finding the path's weak places",
            )
            positions = self.machines.weak_positions(1e3 * np.vstack(scouted), _WEAK_POSITIONS)
        limits = self.for_each(
            draws,
            lambda machine: [
                machine.limit(cut, own, positions, deepest) for own in speeds.tolist()
            ],
            f"Drawing the lobes, {1e3 * cut.radial_depth:.3g} mm wide",
        )
        return LikelyLobes(cut, speeds, np.array(limits), deepest)


def width_of(cut: Cut) -> tuple[str, float]:
    """The same for cuts that belong on the same lobes."""
    return cut.direction, round(cut.radial_depth, 6)


def _speeds(sweep: Sweep, most: int) -> Floats:
    """In whole rpm, as a machine takes them."""
    speeds = np.unique(sweep.speeds)
    speeds = speeds[np.linspace(0, len(speeds) - 1, min(most, len(speeds))).round().astype(int)]
    return np.unique(np.clip(np.round(60 * speeds) / 60, speeds[0], speeds[-1]))


def _most_central(limits: Floats, margins: Floats, probabilities: Floats) -> int:
    """The machine whose lobes lie nearest the median, and whose verdicts are the likely ones."""
    logs = np.log(limits)
    apart = np.abs(logs - np.median(logs, axis=0)).mean(axis=1)
    contrary = np.abs(2 * probabilities - 1) * ((margins > 0) != (probabilities > 0.5))
    return int(np.argmin(apart + 2 * contrary.mean(axis=1)))


def learn_from(
    trials: Sequence[Trial],
    structure: Structure,
    sweep: Sweep,
    comm: MPI.Comm,
    progress: Progress,
) -> Learning:
    """The structure must serve the whole path, down to the deepest of the sweep and the trials.

    Collective, and the same on any number of ranks.
    """
    job, cuts = structure.job, [trial.cut for trial in trials]
    deepest = max([sweep.deepest, *(cut.axial_depth for cut in cuts)])
    learner = _Learner(Machines(structure, deepest, sweep.resolution), comm, progress)
    prior, random, effort = learner.prior, learner.random, learner.effort
    central = prior.draw(np.zeros(prior.dimension))
    before = np.array(shared_map(comm, learner.machines(central).chatters, cuts), dtype=bool)

    known = [n for n, trial in enumerate(trials) if trial.chatters is not None]
    labelled = [trials[n] for n in known]
    sample, margins = learner.infer(labelled)
    kept = resampled(sample.weights, effort.kept, random)
    grid = softmax(on_grid(labelled, margins[kept]), axis=(1, 2))
    scatters = np.array([random.choice(SCATTERS, p=own) for own in grid.sum(axis=2)])
    gains = np.exp(scatters * logit((random.permutation(len(kept)) + 0.5) / len(kept)))
    machines = [prior.draw(point) for point in sample.points[kept]]
    draws = [prior.draw(*own) for own in zip(sample.points[kept], gains.tolist(), strict=True)]
    probabilities = learner.probabilities(draws, cuts)

    speeds, some = _speeds(sweep, effort.speeds), slice(effort.with_lobes)
    lobes = [learner.lobes(draws[some], job.cut, speeds, sweep.deepest)]
    widths = Counter(width_of(trial.cut) for trial in labelled)
    del widths[width_of(job.cut)]
    for width, _ in widths.most_common(_MOST_WIDTHS - 1):
        like = next(trial.cut for trial in labelled if width_of(trial.cut) == width)
        lobes.append(learner.lobes(draws[: effort.with_lobes // 2], like, speeds, deepest))
    if labelled:
        unscattered = np.minimum(lobes[0].limits * gains[some, None], sweep.deepest)
        central = machines[_most_central(unscattered, margins[kept[some]], probabilities[known])]

    next_cuts = [
        replace(job.cut, speed=float(speeds[index]), axial_depth=depth)
        for index, depth in most_telling(lobes[0].limits, sweep.deepest, _NEXT_CUTS)
    ]
    return Learning(
        trials,
        before,
        probabilities,
        central,
        machines,
        draws,
        float(grid.sum(axis=2).mean(axis=0) @ SCATTERS),
        float(grid.sum(axis=1).mean(axis=0) @ WRONG_LABELS),
        sample.effective_size,
        lobes,
        next_cuts,
        learner.probabilities(draws, next_cuts),
    )
