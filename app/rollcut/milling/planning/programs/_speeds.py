"""A speed for each stretch of one tool: the quickest that are stable, with few changes.

Every speed starts with its best case, which each trial can only worsen. So only the speeds that lead need
trying, first at the cuts that have failed before, until a choice stays in the lead.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from mpi4py import MPI
import numpy as np
from scipy.sparse import csr_array

from rollcut.milling.planning._machines import MOST_DRAWS
from rollcut.milling.planning.programs._kinds import Kinds
from rollcut.milling.planning.programs._limits import Bounds, ProgramLimits
from rollcut.milling.planning.programs._trial import Trial
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._parallel import shared_map
from rollcut.support._types import Flags, Floats, Integers

_RUNG = 1.015
_CHANGE = 2.0, 0.02  # what a change of speed must save: seconds, and a share of the tool's time
_OWN, _OWN_FAULTS = 0.96, 0.6  # how much the program's own speed is favoured
_MOST_SETBACKS = 6  # of a stretch, after which it is given up
_BATCH, _NEW_CRITICAL = 24, 3


def _candidates(slowest: float, fastest: float, own: Floats) -> Floats:
    """Round numbers on one ladder for all programs."""
    rungs = _RUNG ** np.arange(math.log(60 * fastest, _RUNG))
    units = 10 ** np.maximum(np.floor(np.log10(rungs)) - 2, 0)
    ends = [math.ceil(60 * slowest - 1e-6), math.floor(60 * fastest + 1e-6)]
    speeds = np.unique(np.r_[np.round(rungs / units) * units, ends, 60 * own].round(6)) / 60
    within = speeds[(speeds > slowest * (1 - 1e-9)) & (speeds < fastest * (1 + 1e-9))]
    return within if len(within) else np.array([fastest])


def _cheapest_way(costs: Floats, change: float) -> Integers:
    """Through `costs`, indexed [stretch, speed]."""
    totals = [costs[0]]
    for own in costs[1:]:
        totals.append(own + np.minimum(totals[-1], totals[-1].min() + change))
    way = [int(totals[-1].argmin())]
    for own in totals[-2::-1]:
        way.append(way[-1] if own[way[-1]] <= own.min() + change else int(own.argmin()))
    return np.array(way[::-1])


class SpeedSearch:
    """Collective. `stretch_of` counts this tool's stretches for each station, and is −1 for the others.

    Attributes:
        nominal, worst: the multipliers that are known, indexed [kind, speed].
    """

    def __init__(
        self,
        outcome: ProgramOutcome,
        limits: ProgramLimits,
        bounds: Bounds,
        kinds: Kinds,
        tool: int,
        stretch_of: Integers,
        is_fixed: Flags,
        comm: MPI.Comm,
    ) -> None:
        self._kinds, self._comm, stations = kinds, comm, outcome.stations
        own = np.flatnonzero(stretch_of >= 0)
        self._stretch_of, count = stretch_of, stretch_of.max() + 1
        self.own_speeds = np.zeros(count)
        self.own_speeds[stretch_of[own]] = np.abs(outcome.job.path.moves["speed"])[
            stations["move"][own]
        ]
        free = _candidates(bounds.slowest[tool], bounds.fastest[tool], self.own_speeds)
        self.speeds = np.union1d(free, (60 * self.own_speeds[is_fixed]).round(6) / 60)
        self._is_own = np.isclose(self.speeds, self.own_speeds[:, None], rtol=1e-7)
        self._is_open = np.where(is_fixed[:, None], self._is_own, np.isin(self.speeds, free))
        self._mills = mills = own[kinds.of_station[own] >= 0]
        # Nothing is known of a rigid tool's chatter, or of a drill's, so a speed that works is not left.
        cutter = outcome.job.tools[tool]
        self._is_blind = (np.bincount(stretch_of[mills], minlength=count) == 0) | (
            cutter is not None and not cutter.modes
        )
        risky = mills[kinds.could_chatter[kinds.of_station[mills]]]
        self._held, places = np.unique(kinds.of_station[risky], return_inverse=True)
        lengths = stations["length"][risky]
        shares = lengths / np.bincount(stretch_of[risky], lengths, count)[stretch_of[risky]]
        self._weights = csr_array((shares, (stretch_of[risky], places)), (count, len(self._held)))
        self._weights.data += 0.1
        # The softest places, the heaviest cuts and the longest take turns, as each fails in its own way.
        heads = kinds.leaders[self._held]
        measures = outcome.gains[heads], stations["stiffness"][heads], np.bincount(places, lengths)
        ranks = [np.argsort(np.argsort(-own.astype(np.float32), kind="stable")) for own in measures]
        self._order = np.argsort(np.min(ranks, axis=0), kind="stable")
        self.nominal, self.worst = np.full((2, len(self._held), len(self.speeds)), np.nan)
        self._is_critical, self._setbacks = np.zeros(len(self._held), dtype=bool), np.zeros(count)
        self._tried_feeds = np.full(self.worst.shape, np.inf)
        draws = outcome.job.learned.get(tool, ())
        laws = [outcome.job.coefficients_of(tool), *(own.coefficients for own in draws)]
        self._has_size_effect = any(law.exponent for law in laws)
        self._trial = lru_cache(4000 // (1 + len(draws[:MOST_DRAWS])))(
            lambda kind, feed: Trial(outcome, limits, int(kinds.leaders[kind]), feed)
        )

    def _feed_of(self, per_tooth: Floats, place: int) -> float:
        """A thinner chip is stiffer, if there is a size effect."""
        if not self._has_size_effect:
            return 1e-4
        own = self._mills[self._kinds.of_station[self._mills] == self._held[place]]
        return float(1.2 ** np.floor(math.log(per_tooth[own].min(), 1.2)))

    def _try(self, pairs: Sequence[tuple[int, int]], per_tooth: Callable[[int], Floats]) -> None:
        work = [
            (place, at, self._feed_of(per_tooth(at), place)) for place, at in sorted(set(pairs))
        ]
        found = shared_map(
            self._comm,
            lambda own: self._trial(int(self._held[own[0]]), own[2]).multipliers(
                float(self.speeds[own[1]])
            ),
            work,
        )
        for (place, at, feed), multipliers in zip(work, found, strict=True):
            self.nominal[place, at], self.worst[place, at] = multipliers
            self._tried_feeds[place, at] = feed

    def _places_of(self, stretch: int) -> Integers:
        """Its kinds, the heaviest first."""
        own = self._weights.indices[slice(*self._weights.indptr[stretch : stretch + 2])]
        return self._order[np.isin(self._order, own)]

    def _costs(self, times: Floats) -> Floats:
        chatter = self._weights @ np.where(
            self.nominal >= 1, 1 + np.log(self.nominal.clip(1, 20)), 0
        )
        doubt = self._weights @ (1.0 * (self.worst >= 1))
        longest = times.max(axis=1, keepdims=True) + 2 * self._change(times)
        distances = np.abs(np.log(self.speeds / self.own_speeds[:, None]))
        times = np.where(
            self._is_blind[:, None],
            longest * (1 + ~self._is_own + distances),
            times * np.where(self._is_own, _OWN, 1),
        )
        # Any time is given for a cure, but little for a fault that only gets smaller.
        left = np.where(self._is_own, _OWN_FAULTS, 1) * (chatter + np.minimum(doubt, 2) / 2)
        costs = times * np.sqrt(1 + left) + 200 * longest * ((doubt > 0) + 10 * (chatter > 0))
        return np.where(self._is_open, costs, np.inf)

    @staticmethod
    def _change(times: Floats) -> float:
        return max(_CHANGE[0], _CHANGE[1] * times.min(axis=1).sum())

    def choose(
        self,
        times: Floats,
        refine: Callable[[int], bool],
        per_tooth: Callable[[int], Floats],
        progress: Callable[[float], None],
    ) -> Integers:
        """Each stretch's place in `speeds`, at which all of its kinds have then been tried.

        `times` are indexed [stretch, speed]. `refine` may raise those of a speed, and says if it did.
        """
        places = [self._places_of(stretch) for stretch in range(len(times))]
        while True:
            way = _cheapest_way(self._costs(times), self._change(times)).tolist()
            untried = [
                own[np.isnan(self.worst[own, at])] for own, at in zip(places, way, strict=True)
            ]
            progress(1 - sum(map(len, untried)) / (sum(map(len, places)) + 1))
            failures, critical = np.sum(self.worst >= 1, axis=1), []
            for own, rest, at in zip(places, untried, way, strict=True):
                rest = rest[self._is_critical[rest]]
                if len(rest) and not np.any(
                    self.nominal[own, at] >= 1
                ):  # one may rule this speed out
                    rest = rest[[failures[rest].argmax()]]
                critical += [(place, at) for place in rest.tolist()]
            # The error of a cut that chatters is not worth finding.
            calm = {
                at
                for own, at in zip(places, way, strict=True)
                if not np.any(self.nominal[own, at] >= 1)
            }
            if critical:
                self._try(critical, per_tooth)
            elif not sum(map(refine, sorted(calm))) and not self._examine(untried, way, per_tooth):
                return self._or_own(np.array(way), places, per_tooth)

    def _or_own(
        self,
        way: Integers,
        places: list[Integers],
        per_tooth: Callable[[int], Floats],
    ) -> Integers:
        """A stretch that is not cured keeps its own speed, unless the new one halves its faults."""
        rows, own = np.arange(len(way)), self._is_own.argmax(axis=1)
        fails = np.array(
            [np.any(self.worst[kinds, at] >= 1) for kinds, at in zip(places, way, strict=True)]
        )
        is_open = fails & (self._is_own & self._is_open)[rows, own]
        pairs = [
            (place, int(own[n])) for n in np.flatnonzero(is_open) for place in places[n].tolist()
        ]
        self._try([pair for pair in pairs if np.isnan(self.worst[pair])], per_tooth)
        chatter, doubt = (
            self._weights @ (1.0 * (found >= 1)) for found in (self.nominal, self.worst)
        )
        faults = np.where((chatter[rows, own] + chatter[rows, way] > 0)[:, None], chatter, doubt)
        return np.where(is_open & (faults[rows, own] <= 2 * faults[rows, way]), own, way)

    def _examine(
        self, untried: list[Integers], way: list[int], per_tooth: Callable[[int], Floats]
    ) -> bool:
        """Go on through each stretch's kinds until one fails. Says whether the choice must be made again."""
        hopeful = [
            n for n, own in enumerate(untried) if len(own) and self._setbacks[n] < _MOST_SETBACKS
        ]
        if not hopeful:
            rest = [
                (place, at) for own, at in zip(untried, way, strict=True) for place in own.tolist()
            ]
            self._try(rest, per_tooth)
            return False
        start, size = 0, _BATCH // 4
        while batches := {
            n: untried[n][start : start + size] for n in hopeful if start < len(untried[n])
        }:
            self._try(
                [(place, way[n]) for n, own in batches.items() for place in own.tolist()], per_tooth
            )
            for n, own in batches.items():
                if (failed := own[self.worst[own, way[n]] >= 1]).size:
                    self._is_critical[failed[:_NEW_CRITICAL]] = True
                    self._setbacks[n] += 1
                    hopeful.remove(n)
            start, size = start + size, min(2 * size, 4 * _BATCH)
        return True

    def _at_stations(self, way: Integers) -> tuple[Integers, Integers, Integers]:
        """The stations that could chatter, with their places in `worst`."""
        own = self._mills[np.isin(self._kinds.of_station[self._mills], self._held)]
        return (
            own,
            np.searchsorted(self._held, self._kinds.of_station[own]),
            way[self._stretch_of[own]],
        )

    def fill(self, way: Integers, worst: Floats) -> None:
        """Set each of its stations' largest multiplier over the band."""
        stations, places, at = self._at_stations(way)
        worst[stations] = self.worst[places, at]

    def learn(self, way: Integers, multipliers: Floats) -> None:
        """From a simulation with these speeds, which has every station and the deflected engagement."""
        stations, places, at = self._at_stations(way)
        fails = (multipliers[stations] >= 1) & ~(self.worst[places, at] >= 1)
        self.worst[places[fails], at[fails]] = multipliers[stations[fails]]
        self._is_critical[
            places[fails][np.argsort(-multipliers[stations[fails]])[:_NEW_CRITICAL]]
        ] = True

    def forget_thicker_chips(self, way: Integers, per_tooth: Floats) -> bool:
        """Whether some trials were made at a feed above this, and must be made again."""
        stations, places, at = self._at_stations(way)
        is_stale = self._has_size_effect & (
            per_tooth[stations] < 0.95 * self._tried_feeds[places, at]
        )
        is_stale &= self.worst[places, at] < 1
        self.worst[places[is_stale], at[is_stale]] = np.nan
        return bool(is_stale.any())
