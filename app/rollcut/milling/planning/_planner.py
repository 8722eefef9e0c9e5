"""A plan for the whole job, level by level, each confirmed by a pass in time."""

import math
from collections import deque
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._steady_motion import deflection_share
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._level_search import (
    HEIGHT_LEFT,
    Candidate,
    LevelSearch,
    PlanLimits,
    Scenario,
)
from rollcut.milling.planning._mode_follower import ModeFollower
from rollcut.milling.planning._route import TOGETHER, Step, quickest_route
from rollcut.milling.planning._steady_cut import depth_for_torque, torque_at
from rollcut.milling.planning._trade_off import Estimate, estimate_plans, tolerances_around
from rollcut.milling.simulation._time_loop import mill
from rollcut.support._types import Floats, Progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._reduction import Reducer

_ERROR_POSITIONS = 100
_MODEL_RANGE = "the model's range"
_LEAST_GAIN = 0.002  # of the time, for which levels are simulated again


@dataclass(frozen=True, eq=False)
class Level:
    """One pass. `wall_error` is indexed [position, height from the tip], evenly along the path.

    `frequencies` are those of the part's modes that move the cut, at the pass's start, middle and end.
    `deflection` is a share of the radial depth, where the case asks for the nominal engagement.
    """

    top: float
    speed: float
    depth: float
    time: float
    torque: float
    limited_by: str
    position: float | None
    chatter_frequency: float | None
    wall_error: Floats
    largest_error: float
    frequencies: Floats
    frequency_error: float
    deflection: float


@dataclass(frozen=True, eq=False)
class Plan:
    """`obstacle` is the best that could be had where the plan ends early, else `None`."""

    levels: list[Level]
    obstacle: Candidate | None

    @property
    def machining_time(self) -> float | None:
        return sum(level.time for level in self.levels) if self.obstacle is None else None

    def column(self, name: str) -> Floats:
        """A number of each level. `None` becomes NaN."""
        return np.array([getattr(level, name) for level in self.levels], dtype=float)


@dataclass(frozen=True, eq=False)
class _Searched:
    """A level, with the search that found it and the modes that were followed down to its top."""

    level: Level
    search: LevelSearch
    follower: ModeFollower


class Planner:
    """Collective. First each level is as quick as it can be, given those above. Then the last ones
    are chosen together."""

    def __init__(
        self,
        job: Job,
        reducer: "Reducer | None",
        limits: PlanLimits,
        comm: MPI.Comm,
        progress: Progress,
    ) -> None:
        self._job = replace(job, held_at=None, solver=replace(job.solver, kind="reduced"))
        self._reducer, self._limits, self._comm, self._progress = reducer, limits, comm, progress
        self._critical: list[Scenario] = []
        self._follower = ModeFollower()
        self._samples: list[_Searched] = []
        self.deflection = 0.0
        """The largest share of the radial depth, where the case asks for the nominal engagement."""

    def plan(self) -> Plan:
        found = self._plan()
        self.deflection = float(found.column("deflection").max(initial=0))
        return found

    def _plan(self) -> Plan:
        levels: list[Level] = []
        last: deque[_Searched] = deque(maxlen=TOGETHER)
        height, self._samples = self._limits.height, []
        while height - (done := _height_of(levels)) > 1e-9:
            self._progress("Planning the levels", done / height)
            found = self._level(levels, self._limits.speeds)
            if isinstance(found, Candidate):
                return Plan(levels, found)
            levels.append(found.level)
            last.append(found)
            if not done or done < height / 2 <= done + found.level.depth:
                self._samples.append(found)
        # A thin last level tells nothing of deeper ones.
        is_thin = len(levels) > 2 and levels[-1].depth < levels[-2].depth / 2
        if (lowest := last[-2 if is_thin else -1]).level.top > self._samples[-1].level.top:
            self._samples.append(lowest)
        return Plan(self._together(levels[: -len(last)], list(last)) or levels, None)

    def _together(self, above: list[Level], last: list[_Searched]) -> list[Level] | None:
        """All levels, if the last ones can be made quicker by choosing them together."""
        self._progress("Choosing the levels together", 0.0)
        before = sum(1 / own.level.speed for own in last)
        longest = before - _LEAST_GAIN * (before + sum(1 / level.speed for level in above))
        route = quickest_route(
            [own.search for own in last],
            self._job.cut.machined_height + self._limits.height,
            self._limits.min_depth,
            longest,
        )
        if route is None:
            return None
        kept = 0
        while kept + 1 < min(len(route), len(last)) and _is_alike(route[kept], last[kept].level):
            kept += 1
        levels, self._follower = [*above, *(own.level for own in last[:kept])], last[kept].follower
        while self._limits.height - _height_of(levels) > 1e-9:
            index = len(levels) - len(above)
            self._progress("Choosing the levels together", min(index / len(route), 1.0))
            # The route is interpolated, so the last level takes whatever speed still gains.
            left = longest - sum(1 / level.speed for level in levels[len(above) :])
            speeds = self._limits.speeds[self._limits.speeds * left > 1]
            if index + 1 < len(route):
                speeds = speeds[speeds == route[index].speed]
            if not len(speeds) or isinstance(found := self._level(levels, speeds), Candidate):
                return None
            levels.append(found.level)
        return levels

    def trade_off(self, plan: Plan) -> list[Estimate]:
        """What other bounds on the error would make of the plan that `plan` has just returned."""
        if (time := plan.machining_time) is None:
            return []
        bound, searches = self._limits.max_surface_error, [own.search for own in self._samples]
        tolerances = tolerances_around(float(plan.column("largest_error").max()), bound)
        own = [Step(level.speed, level.depth) for level in plan.levels]
        bottom = self._job.cut.machined_height + self._limits.height
        return estimate_plans(
            searches, tolerances, own, time, bottom, self._limits, self._comm, self._progress
        )

    def _candidates(
        self, job: Job, speeds: Floats, remaining: float, reach: float
    ) -> list[Candidate]:
        limits = self._limits
        candidates = []
        if limits.max_torque or limits.max_power:
            depth_for = depth_for_torque(job, reach)
        for speed in speeds.tolist():
            bounds = {
                HEIGHT_LEFT: remaining,
                "max_depth": limits.deepest,
                "flute_length": _round_down(job.cut.deepest(job.tool)),
                _MODEL_RANGE: reach,
            }
            bounds |= {
                name: _round_down(depth_for(own)) for name, own in self._torques(speed).items()
            }
            name = min(bounds, key=lambda name: round(bounds[name], 12))
            candidates.append(Candidate(speed, bounds[name], name))
        return candidates

    def _torques(self, speed: float) -> dict[str, float]:
        """The most that each limit allows."""
        torque, power = self._limits.max_torque, self._limits.max_power
        allowed = {"max_torque": torque, "max_power": power and power / (2 * math.pi * speed)}
        return {name: own for name, own in allowed.items() if own}

    def _structure(self, top: float, reach: float) -> Structure:
        job, reducer = self._job.with_cut(machined_height=top), self._reducer
        if reducer is None:
            return Structure(job, None)
        is_shallow = reach <= reducer.wall_pass.height / 15
        depths = np.linspace(0, reach, 2 if is_shallow else 3).tolist()
        return Structure(job, reducer.reduce(job.span, depths, top, stations=9, task=None))

    def _level(self, above: list[Level], speeds: Floats) -> _Searched | Candidate:
        """With removal, the model of a level must reach the depth chosen, but not far beyond it."""
        done, follower = _height_of(above), copy(self._follower)
        remaining, top = self._limits.height - done, self._job.cut.machined_height + done
        most = min(remaining, self._limits.deepest)
        removes = self._reducer is not None and self._job.cut.removal
        reach = min(most, 1.6 * above[-1].depth) if removes and above else most
        may_shrink = removes
        while True:
            structure = self._structure(top, reach)
            search = LevelSearch(
                structure,
                self._limits,
                remaining,
                self._candidates(structure.job, speeds, remaining, reach),
                self._critical,
                self._comm,
            )
            best = search.best()
            if best.limited_by == _MODEL_RANGE:
                reach, may_shrink = min(most, 2 * reach), False
            elif may_shrink and 0 < best.depth < reach / 4:
                reach, may_shrink = 1.6 * best.depth, False
            else:
                found = self._confirm(structure, search, remaining)
                return _Searched(found, search, follower) if isinstance(found, Level) else found

    def _confirm(
        self, structure: Structure, search: LevelSearch, remaining: float
    ) -> Level | Candidate:
        allowed, least = self._limits.max_surface_error, self._limits.min_depth
        while True:
            best = search.best(until=1)
            depth, is_too_thin = best.depth, math.isinf(search.cost(best)[0])
            if 1e-9 < remaining - depth < least:  # leave no sliver for a last level
                depth = max(_round_down(remaining - least), least)
            may_deflect = structure.job.cut.engagement != "nominal" and not is_too_thin
            # What has swung before is tried ahead of the last stage, which takes a hundred times as long.
            holds = not may_deflect or search.holds_deflected(best.speed, depth, everywhere=False)
            if holds and search.refine(best, until=2):
                continue
            if is_too_thin:
                return best
            job = structure.job.with_cut(speed=best.speed, axial_depth=depth)
            if not holds or (
                may_deflect and not search.holds_deflected(best.speed, depth, everywhere=True)
            ):
                search.lower(best, 0.97 * depth, "chatter")
                continue
            torque, errors, deflection = torque_at(job, depth), np.zeros((1, 1)), 0.0
            if len(job.engagement.arcs):  # the first levels of a ball may not reach the wall
                outcome = mill(Structure(job, structure.part))
                if not outcome.stable or outcome.stretches or not outcome.settled.any():
                    search.lower(best, 0.9 * depth, "chatter in the simulated pass")
                    continue
                low, high = outcome.wall_errors.min(axis=2), outcome.wall_errors.max(axis=2)
                errors = np.where(high > -low, high, low)  # of a slot's two walls, the worse
                errors[~outcome.settled] = np.nan
                if outcome.time_grid.job.cut.is_deflected:
                    torque = float(outcome.revolutions["torque"][outcome.settled].max())
                elif job.cut.engagement:
                    deflection = deflection_share(job, Structure(job, structure.part).along_path())
            passed = {
                name: own / torque
                for name, own in self._torques(best.speed).items()
                if torque > own * (1 + 1e-6)
            }
            if passed:
                search.lower(
                    best, depth * min(passed.values()), min(passed, key=passed.__getitem__)
                )
                continue
            largest = float(np.nanmax(np.abs(errors)))
            if allowed is not None and largest > allowed:
                search.lower(best, depth * max(allowed / largest, 0.5), "max_surface_error")
                continue
            start, stop = job.span
            rows = np.linspace(0, len(errors) - 1, _ERROR_POSITIONS).round().astype(int)
            places = (start, (start + stop) / 2, stop)
            return Level(
                top=job.cut.machined_height,
                speed=best.speed,
                depth=depth,
                time=(stop - start) / job.cut.feed_rate(job.tool),
                torque=torque,
                limited_by=best.limited_by,
                position=best.scenario.position if best.scenario else None,
                chatter_frequency=search.chatter_frequency(best),
                wall_error=errors[rows],
                largest_error=largest,
                frequencies=np.array(
                    [self._follower.frequencies(structure, place, depth) for place in places]
                ),
                frequency_error=structure.frequency_error,
                deflection=deflection,
            )


def _height_of(levels: list[Level]) -> float:
    return sum(level.depth for level in levels)


def _is_alike(step: Step, level: Level) -> bool:
    return step.speed == level.speed and step.depth <= level.depth + 1e-9


def _round_down(depth: float) -> float:
    """To the hundredth of a millimetre that a program would state."""
    return float(np.floor(depth * 1e5 + 1e-6)) / 1e5
