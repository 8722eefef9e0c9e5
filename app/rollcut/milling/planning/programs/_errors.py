"""The surface error of each kind of finishing cut against its feed, over the band of uncertainty."""

from functools import lru_cache

from mpi4py import MPI
import numpy as np

from rollcut.milling.planning.programs._feeds import FeedModel
from rollcut.milling.planning.programs._kinds import Kinds
from rollcut.milling.planning.programs._limits import ProgramLimits
from rollcut.milling.planning.programs._trial import Trial
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._parallel import shared_map
from rollcut.support._types import Floats, Integers

_SLIGHT = 2e-7  # m
_NEAR = 0.9  # of the tolerance


class ErrorModel:
    """Collective. An error is found at a thin and a thick chip, and grows in between as the force does."""

    def __init__(
        self,
        outcome: ProgramOutcome,
        limits: ProgramLimits,
        kinds: Kinds,
        feeds: FeedModel,
        least: Floats,
        comm: MPI.Comm,
    ) -> None:
        self._kinds, self._comm, job = kinds, comm, outcome.job
        self._power, self._thin = feeds.power, least[kinds.tools]
        self._thick = np.maximum(feeds.by_chip[kinds.leaders], 2 * self._thin)
        laws = [job.coefficients_of(tool) for tool in range(len(job.tools))]
        self._is_linear = [
            bool(tool and tool.runs_true) and not (law.kte or law.kre or law.kae)
            for tool, law in zip(job.tools, laws, strict=True)
        ]
        leaders = outcome.stations[kinds.leaders]
        radii = np.array([own.diameter / 2 if own else 1.0 for own in job.tools])[kinds.tools]
        forces = leaders["torque"] / radii * np.maximum(self._thick / feeds.own[kinds.leaders], 1)
        runs_true = np.array([bool(own and own.runs_true) for own in job.tools])[kinds.tools]
        strays = forces * outcome.gains[kinds.leaders] > _SLIGHT * leaders["stiffness"]
        # The last entry is that of a plunge.
        self.matters = np.r_[kinds.finishes & (strays | ~runs_true), False][kinds.of_station]
        self._tolerance = limits.max_surface_error or np.inf
        # Twice the mean force in resonance, and the peak force as a blow.
        blows = (
            np.nan_to_num(outcome.forces)[leaders["move"]] * self._thick / feeds.own[kinds.leaders]
        )
        bounds = 1.5 * forces * outcome.gains[kinds.leaders] / leaders["stiffness"]
        bounds += 2 * blows * outcome.compliances[kinds.leaders]
        self._could_bind = (bounds > self._tolerance) | (~runs_true & np.isfinite(self._tolerance))
        self._rubbing = feeds.rubbing[kinds.leaders] / (1 - feeds.rubbing[kinds.leaders])
        self._own = feeds.own[kinds.leaders]
        self._known: dict[tuple[int, float], tuple[float, float]] = {}
        self._trial = lru_cache(64)(
            lambda kind, feed: Trial(outcome, limits, int(kinds.leaders[kind]), feed)
        )

    def _found(self, pair: tuple[int, float]) -> tuple[float, float]:
        """The error without a chip, and what it gains with the feed per tooth to the law's power."""
        (kind, speed), power = pair, self._power[self._kinds.leaders[pair[0]]]
        thin, thick = float(self._thin[kind]), float(self._thick[kind])
        large = self._trial(kind, thick).error(speed)
        if self._is_linear[self._kinds.tools[kind]]:
            return 0.0, large / thick**power
        if large < _NEAR * self._tolerance:  # then only the trade-off asks for thinner chips
            constant = self._rubbing[kind] * self._own[kind] ** power
            slope = large / (constant + thick**power)
            return slope * constant, slope
        small = self._trial(kind, thin).error(speed)
        slope = max(large - small, 0) / (thick**power - thin**power)
        return small - slope * thin**power, slope

    def lines(self, stations: Integers, speeds: Floats, is_rough: bool = False) -> Floats:
        """Both numbers of `_found` for these stations, each at its speed.

        They are scaled from a few samples if `is_rough`, and wherever the tolerance is out of reach.
        """
        kinds = self._kinds.of_station[stations]
        is_scaled = is_rough | ~self._could_bind[kinds]
        shares = self._kinds.strains[stations] * np.where(is_scaled, self._kinds.likeness[kinds], 1)
        kinds = np.where(is_scaled, self._kinds.nearest[kinds], kinds)
        pairs, inverse = np.unique(np.column_stack([kinds, speeds]), axis=0, return_inverse=True)
        keys = [(int(kind), speed) for kind, speed in pairs.tolist()]
        new = [own for own in keys if own not in self._known]
        self._known |= zip(new, shared_map(self._comm, self._found, new), strict=True)
        constant, slope = (
            np.array([self._known[own] for own in keys]).reshape(-1, 2)[inverse.ravel()].T
        )
        return np.array([constant * np.maximum(shares, 1), slope * shares])

    def feeds_within(self, tolerance: float, stations: Integers, lines: Floats) -> Floats:
        """Per tooth; 0 where no feed will do."""
        room = np.maximum(tolerance - lines[0], 0) / (lines[1] + 1e-30)
        return np.minimum(room, 1.0) ** (1 / self._power[stations])

    def at(self, per_tooth: Floats, stations: Integers, lines: Floats) -> Floats:
        return lines[0] + lines[1] * per_tooth ** self._power[stations]
