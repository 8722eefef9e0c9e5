"""The fastest feeds that keep the chip, the force, the spindle's load and the surface error.

Each load is a constant part, from rubbing and runout, and a part that grows as the chip does. Both are
taken from the latest simulation of the program.
"""

import numpy as np

from rollcut.milling.planning.programs._limits import (
    Bounds,
    descents,
    feeds_per_tooth,
    kept_moves,
)
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._arrays import largest
from rollcut.support._types import Flags, Floats, Integers

ROOM = 0.97  # of a limit on the force or the error, for what the scaling does not know
_WORTH = 1.06  # a feed is not raised by less
_MEAN_CHIP = 0.8  # of the thickest, where the force peaks


def _least(groups: Integers, values: Floats, count: int) -> Floats:
    return -largest(groups, -values, count, -np.inf)


def _levelled(feeds: Floats, lengths: Floats, reach: Floats) -> Floats:
    """Without peaks that are shorter than `reach`, which a machine could not follow."""
    distances, levelled = np.r_[0, np.cumsum(lengths)], np.zeros(len(feeds))
    stops = np.maximum(
        np.searchsorted(distances, distances[:-1] + reach), 1 + np.arange(len(feeds))
    )
    for start, stop in enumerate(stops.tolist()):
        levelled[start:stop] = np.maximum(levelled[start:stop], feeds[start:stop].min())
    return levelled


class FeedModel:
    """Feeds per tooth are for each station, and feeds for each move."""

    def __init__(self, outcome: ProgramOutcome, bounds: Bounds, grazes: Flags) -> None:
        job, stations = outcome.job, outcome.stations
        self._outcome, self._bounds, self._grazes = outcome, bounds, grazes
        self._moves, self._move = job.path.moves, stations["move"]
        self._tool, self.is_kept = self._moves["tool"][self._move], kept_moves(outcome)
        self._teeth = np.array([own.teeth if own else 1 for own in job.tools])[self._moves["tool"]]
        self._own_per_tooth = feeds_per_tooth(outcome)
        self.own = np.maximum(self._own_per_tooth[self._move], 1e-12)
        laws = [job.coefficients_of(tool) for tool in range(len(job.tools))]
        cutting, rubbing, exponent, reference = (
            np.array(
                [
                    (
                        np.linalg.norm([own.kt, own.kr, own.ka]),
                        np.linalg.norm([own.kte, own.kre, own.kae]),
                        own.exponent,
                        own.reference_chip,
                    )
                    for own in laws
                ]
            )
            .reshape(-1, 4)[self._tool]
            .T
        )
        self.power = 1 - exponent
        chips = _MEAN_CHIP * outcome.most(stations["chip"])[self._move] + 1e-12
        self.rubbing = rubbing / (rubbing + cutting * reference * (chips / reference) ** self.power)
        self.least = np.minimum(bounds.least[self._tool], self.own)

        most = self.own * bounds.chip[self._tool] / (stations["chip"] + 1e-30)
        plunge = np.where(bounds.has_given_chip[self._tool], np.minimum(most, self.own), self.own)
        most = np.minimum(most, bounds.per_tooth[self._tool])
        most = np.where(stations["finishes"], np.minimum(most, bounds.finishing[self._tool]), most)
        # How fast the end can cut is not modelled, so the program's own ramps and plunges say it.
        down = descents(outcome)[self._move]
        ramp = np.maximum(bounds.descending[self._tool] / (down + 1e-30), self.own)
        self.by_chip = np.where(stations["is_plunge"], plunge, np.minimum(most, ramp))

    def _within(self, limit: Floats, load: Floats, constant: Floats) -> Floats:
        share = np.maximum(limit - constant, 0) / np.maximum(load - constant, 1e-30)
        return self.own * np.minimum(share, 1e3) ** (1 / self.power)

    def by_load(self, speeds: Floats, room: float = ROOM, forces: Floats | None = None) -> Floats:
        """At these speeds of the moves. Without `forces`, each station has its move's."""
        stations, machine, bounds = self._outcome.stations, self._outcome.job.machine, self._bounds
        at = speeds[self._move] + 1e-30
        if forces is None:
            forces = np.nan_to_num(self._outcome.forces)[self._move]
        is_open = stations["is_plunge"] & ~bounds.has_given_force[self._tool]
        limit = np.where(is_open, np.inf, room * bounds.force[self._tool])
        by_force = self._within(limit, forces, self.rubbing * forces)
        torques = np.minimum(machine.max_torque(at), machine.max_power / (2 * np.pi * at))
        by_torque = self._within(0.999 * torques, stations["torque"], stations["edge_torque"])
        return np.minimum(self.by_chip, np.maximum(np.minimum(by_force, by_torque), self.least))

    def of_moves(self, speeds: Floats, per_tooth: Floats) -> Floats:
        moves, most = self._moves, _least(self._move, per_tooth, len(self._moves))
        most = np.where(self._grazes & (speeds > 0), self._own_per_tooth, most)
        feeds = most * self._teeth * np.where(np.isfinite(most), speeds, 1.0)
        feeds = np.minimum(feeds, self._bounds.feed[moves["tool"]])
        return np.where(self.is_kept | moves["is_rapid"], moves["feed"], feeds)

    def settled(self, speeds: Floats, per_tooth: Floats, at_the_limit: Floats) -> Floats:
        """The feeds to write. One that lies between these two, or a little lower, stays as it is."""
        moves, job = self._moves, self._outcome.job
        radii = np.array([own.diameter / 2 if own else 0.0 for own in job.tools])[moves["tool"]]
        is_set = self.is_kept | moves["is_rapid"] | (job.path.lengths == 0)
        feeds, highest = (self.of_moves(speeds, own) for own in (per_tooth, at_the_limit))
        feeds = _levelled(np.where(is_set, np.inf, feeds), job.path.lengths, radii)
        lines, lengths = moves["line"], job.path.lengths
        feeds = _least(lines, feeds, lines.max() + 1)[lines]
        is_within = moves["feed"] <= highest * (1 + 1e-7)
        # The calls of a subprogram may do better with the feeds that their callers give them.
        gains = np.bincount(lines, ~is_set * lengths * (1 / moves["feed"] - _WORTH / feeds))
        stays = (gains[lines] < 0) & (np.bincount(lines, ~is_set & ~is_within)[lines] == 0)
        return np.where(is_set | stays, moves["feed"], feeds)
