"""Stability along the whole path: the one judgement behind `run`, `lobes` and `plan`.

Stations are set so close that the dynamics differ little from one to the next. More are added wherever
a multiplier could have left the unit circle in between, and at the ends of an unstable stretch.
"""

import math
from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._critical_depth import Limit, stability_limit
from rollcut.milling.stability._floquet import Floquet, Hint, Multipliers
from rollcut.milling.stability._margins import clearances, dip, needs_a_look
from rollcut.milling.stability._station import Station
from rollcut.support._types import Complexes, Floats

_TURN = math.cos(math.radians(6))
_MOST_EVEN_POSITIONS = 129
_NOMINAL = (1.0, 1.0)


@dataclass(frozen=True)
class Stretch:
    """Positions beyond the limit. It `amplifies` if only the transient growth is known to be too large."""

    start: float
    stop: float
    worst: float
    amplifies: bool


class Sample(NamedTuple):
    """The multipliers at a position, those of them that can be followed, and their margins."""

    at: float
    multipliers: Multipliers
    leading: Complexes
    margins: tuple[float, ...]

    @property
    def is_stable(self) -> bool:
        return self.margins[0] > 0


@numba.njit(cache=True)
def _differ(
    poles: Complexes, peaks: Floats, other_poles: Complexes, other_peaks: Floats, lobe: float
) -> bool:
    highest = max(peaks.max(), other_peaks.max())
    for k in range(len(poles)):
        shifts = abs(poles[k].imag - other_poles[k].imag) > max(0.1 * lobe, -0.5 * poles[k].real)
        matters = max(peaks[k], other_peaks[k]) > 0.2 * highest
        if abs(peaks[k] - other_peaks[k]) > 0.4 * highest or (shifts and matters):
            return True
    return False


class PathScan:
    """For depths up to `deepest`. Every rank does the same arithmetic, and nothing is communicated."""

    def __init__(
        self, structure: Structure, floquet: Floquet, deepest: float, span: tuple[float, float]
    ) -> None:
        self.structure, self.floquet, self.deepest, self.span = structure, floquet, deepest, span
        job = structure.job
        self._reach = job.cut.reach(job.tool)
        self._finest = min(self._reach / 8, (span[1] - span[0]) / 100)
        self._stations: dict[object, Station] = {}
        self.positions = self._first_positions()
        """Evenly along a flexible part, and on every leg and turn."""

    def station(self, position: float) -> Station:
        if position not in self._stations:
            structure = self.structure
            station = Station(structure, position, self.deepest)
            if not structure.part:  # only the direction counts, and a long path has many alike
                direction = np.round(structure.machine_axes(position), 4).tobytes()
                station = self._stations.setdefault(direction, station)
            self._stations[position] = station
        return self._stations[position]

    def _feed(self, position: float) -> Floats:
        return self.structure.machine_axes(position)[0]

    def _first_positions(self) -> list[float]:
        job, (start, stop) = self.structure.job, self.span
        if job.path is None or stop == start or not (job.wall_pass or len(job.path.frames) > 1):
            return [start]
        count = 2
        if job.wall_pass is not None:  # a wall's modes vary over about its height
            count = math.ceil(5 * (stop - start) / job.wall_pass.height)
            count = min(_MOST_EVEN_POSITIONS, max(17, count))
        places = np.linspace(start, stop, count).tolist()
        corners, last = job.path.stations[1:-1], self._feed(start)
        # The feed turns while a corner is within the tool's reach.
        turns = np.unique(np.clip(np.r_[corners - self._reach, corners], start, stop)).tolist()
        for before, position in pairwise([start, *turns]):
            if (feed := self._feed(position)) @ last < _TURN:
                places, last = [*places, before, position], feed
        return self._filled(
            sorted(set(places)), lambda a, b: float(self._feed(a) @ self._feed(b)) < _TURN, 0.05
        )

    def _filled(
        self, places: list[float], differ: Callable[[float, float], bool], share: float = 1.0
    ) -> list[float]:
        filled, ahead = places[:1], places[:0:-1]
        while ahead:
            if ahead[-1] - filled[-1] > share * self._finest and differ(filled[-1], ahead[-1]):
                ahead.append((filled[-1] + ahead[-1]) / 2)
            else:
                filled.append(ahead.pop())
        return filled

    def resolved(self, speed: float, depth: float) -> list[float]:
        """Positions between which no mode that matters changes much, or moves far across a lobe."""
        lobe = 2 * np.pi * speed * self.structure.job.tool.teeth

        def differ(first: float, second: float) -> bool:
            a, b = (self.station(position).dynamics(depth).edge for position in (first, second))
            return len(a.poles) != len(b.poles) or _differ(a.poles, a.peaks, b.poles, b.peaks, lobe)

        return self._filled(self.positions, differ) if self.structure.part else self.positions

    def _samples(
        self, speed: float, depth: float, detuning: tuple[float, float], to_edges: bool
    ) -> list[Sample]:
        known: dict[Station, Multipliers] = {}
        hint = Hint(may_glance=True)

        def look(position: float) -> Sample:
            nonlocal hint
            if (station := self.station(position)) not in known:
                known[station] = self.floquet.spectrum(
                    station.dynamics(depth, detuning), speed, depth, hint
                )
                hint = known[station].hint
            found = known[station]
            leading = found.values[: found.followed]
            return Sample(position, found, leading, (1 - found.radius, *clearances(leading)))

        samples, index = [look(position) for position in self.resolved(speed, depth)], 1
        while index < len(samples):
            near, place = samples[max(index - 2, 0) : index + 1], math.nan
            low, high = near[-2:]
            if len(near) == 3 and all(sample.is_stable for sample in near):
                place = dip(np.array([(own.at, *own.margins) for own in near]), self._finest / 2)
            if math.isnan(place) and high.at - low.at > self._finest / 2:
                is_edge = to_edges and low.is_stable != high.is_stable
                if is_edge or (
                    low.is_stable and high.is_stable and needs_a_look(low.leading, high.leading)
                ):
                    place = (low.at + high.at) / 2
            if math.isnan(place):
                index += 1
            else:
                insort(samples, look(place), key=lambda sample: sample.at)
                index = max(1, index - 1)
        return samples

    def unstable_stretches(
        self,
        speed: float,
        depth: float,
        detuning: tuple[float, float] = _NOMINAL,
        to_edges: bool = True,
    ) -> list[Stretch]:
        """With `to_edges`, their ends are found to a fraction of the tool's reach."""
        samples, stretches = self._samples(speed, depth, detuning, to_edges), []
        if len(samples) == 1:
            edges = list(self.span)
        else:
            edges = [
                samples[0].at,
                *((a.at + b.at) / 2 for a, b in pairwise(samples)),
                samples[-1].at,
            ]
        for is_stable, group in groupby(range(len(samples)), key=lambda n: samples[n].is_stable):
            if not is_stable:
                indices = list(group)
                worst = min(
                    (samples[n] for n in indices),
                    key=lambda sample: (sample.multipliers.amplifies, round(sample.margins[0], 7)),
                )
                ends = edges[indices[0]], edges[indices[-1] + 1]
                stretches.append(Stretch(*ends, worst.at, worst.multipliers.amplifies))
        return stretches

    def limit(self, position: float, speed: float, deepest: float) -> Limit | None:
        return stability_limit(
            self.floquet, self.station(position), speed, deepest, with_frequency=False
        )

    def lowered(
        self, speed: float, limit: Limit | None, position: float
    ) -> tuple[Limit | None, float]:
        """From the limit at some position down to the least of the path, and where that is."""
        while (depth := 0.99 * limit.depth if limit else self.deepest) > 0:
            stretches = self.unstable_stretches(speed, depth, to_edges=False)
            if not stretches:
                break
            # A band too thin for the search in depth still counts.
            found = [
                (
                    self.limit(own.worst, speed, depth)
                    or Limit(depth, "hopf", math.nan, own.amplifies),
                    own.worst,
                )
                for own in stretches
            ]
            limit, position = min(found, key=lambda pair: round(pair[0].depth, 10))
        return limit, position
