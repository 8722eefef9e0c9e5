"""The quickest way down a wall: a shortest path over the height, on searches made at a few heights.

A level takes a time in proportion to one over its speed, whatever its depth. The depths that a
search holds are upper bounds, so only those on the path need refining, until the path stays.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from rollcut.milling.planning._level_search import HEIGHT_LEFT, Candidate
from rollcut.support._types import Floats

TOGETHER = 6
"""Further from the end than so many levels, the best rate of removal is all that counts."""


class Search(Protocol):
    """For levels that start at `top`. All searches of a route have the same speeds, in rising order."""

    top: float
    candidates: list[Candidate]

    def is_screened(self, candidate: Candidate, /) -> bool: ...

    def refine(self, candidate: Candidate, /) -> bool: ...


class Step(NamedTuple):
    speed: float
    depth: float


def duration(route: Sequence[Step]) -> float:
    """The time for each revolution that a pass takes."""
    return sum(1 / step.speed for step in route)


class _Depths:
    """What each speed may cut from any top. A wall's flexibility falls about evenly, so it is one
    over the depth that is interpolated."""

    def __init__(self, searches: Sequence[Search], bottom: float, least: float) -> None:
        self.tops, self.bottom, self._least = [own.top for own in searches], bottom, least
        self.speeds = np.array([own.speed for own in searches[0].candidates])
        rows: list[Floats] = []
        for search in searches:
            depths = np.array([own.depth for own in search.candidates])
            if rows:  # where the wall ended first, the limit is not known
                ends = [own.limited_by == HEIGHT_LEFT for own in search.candidates]
                depths = np.where(ends, np.maximum(depths, rows[-1]), depths)
            rows.append(depths)
        self.table = np.array(rows)
        self._inverses = 1 / np.maximum(self.table, 1e-12)

    def around(self, top: float) -> range:
        """The searches that count there."""
        upper = bisect_right(self.tops, top + 1e-9) - 1
        return range(upper, min(upper + 1 + (top > self.tops[upper] + 1e-9), len(self.tops)))

    def at(self, tops: Floats) -> Floats:
        """Indexed [top, speed]: in hundredths of a millimetre, or all that is left. 0 if too thin."""
        places = np.interp(tops, self.tops, np.arange(len(self.tops))).round(6)
        upper, lower = (self._inverses[own(places).astype(int)] for own in (np.floor, np.ceil))
        depths, left = (
            1 / (upper + (places % 1)[:, None] * (lower - upper)),
            self.bottom - tops[:, None],
        )
        depths = np.where(depths >= left - 1e-9, left, np.floor(depths * 1e5 + 1e-6) / 1e5)
        return depths * (depths >= np.minimum(self._least, left) * (1 - 1e-9))


def _by_rate(depths: _Depths, until: float) -> list[Step] | None:
    """At the best rate, down to so many levels from the end. `None` if nothing can be cut."""
    route, top = list[Step](), depths.tops[0]
    while (left := depths.bottom - top) > 1e-9:
        (own,) = depths.at(np.array([top]))
        best = int(np.argmax(own * depths.speeds))
        if not own[best]:
            return None
        if left <= until * own[best]:
            break
        route.append(Step(float(depths.speeds[best]), float(own[best])))
        top += own[best]
    return route


def _shortest(depths: _Depths, top: float, longest: float) -> list[Step] | None:
    """Level by level, keeping the ways that no other one beats in both height and time."""
    table, speeds = depths.table, depths.speeds
    best_rate, found = (table * speeds).max(), None
    tops, times, ways = np.array([top]), np.zeros(1), [list[Step]()]
    while ways:
        cuts = depths.at(tops)
        faster = np.maximum.accumulate(cuts[:, ::-1], axis=1)[:, ::-1]
        way, speed = np.nonzero(cuts > np.c_[faster[:, 1:], np.zeros(len(cuts))])
        cuts = cuts[way, speed]
        tops, times = tops[way] + cuts, (times[way] + 1 / speeds[speed]).round(12)
        order = np.lexsort((times, -tops.round(9)))
        order = order[times[order] + (depths.bottom - tops[order]) / best_rate < longest]
        order = order[times[order] < np.minimum.accumulate(np.r_[np.inf, times[order]])[:-1]]
        ways = [[*ways[way[n]], Step(float(speeds[speed[n]]), float(cuts[n]))] for n in order]
        tops, times = tops[order], times[order]
        if ways and depths.bottom - tops[0] <= 1e-9:
            found, longest = ways.pop(0), times[0]
            tops, times = tops[1:], times[1:]
    return found


def quickest_route(
    searches: Sequence[Search], bottom: float, least: float, longest: float = math.inf
) -> list[Step] | None:
    """From the first search's top to the `bottom`, in levels no thinner than `least`. `None` if there
    is none whose `duration` is below `longest`. Collective, as the searches are."""
    while True:
        depths = _Depths(searches, bottom, least)
        if (route := _by_rate(depths, until=TOGETHER)) is None:
            return None
        top = depths.tops[0] + sum(step.depth for step in route)
        if (rest := _shortest(depths, top, longest - duration(route))) is None:
            return None
        route, top, used = route + rest, depths.tops[0], set()
        for step in route:
            speed = int(np.searchsorted(depths.speeds, step.speed))
            used |= {(index, speed) for index in depths.around(top)}
            top += step.depth
        pairs = [
            (searches[index], searches[index].candidates[speed]) for index, speed in sorted(used)
        ]
        # Screening is cheap, and the likeliest to change the path.
        unscreened = [(search, own) for search, own in pairs if not search.is_screened(own)]
        if not any(sum(search.refine(own) for search, own in some) for some in (unscreened, pairs)):
            return route
