"""A plan for the whole job, level by level, each confirmed by a pass in time."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._steady_motion import deflection_share
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._level_search import Candidate, LevelSearch, PlanLimits, Scenario
from rollcut.milling.planning._mode_follower import ModeFollower
from rollcut.milling.planning._steady_cut import depth_for_torque, torque_at
from rollcut.milling.simulation._time_loop import mill
from rollcut.support._types import Floats, Progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._reduction import Reducer

_ERROR_POSITIONS = 100
_MODEL_RANGE = "the model's range"


@dataclass(frozen=True, eq=False)
class Level:
    """One pass. `wall_error` is indexed [position, height from the tip], evenly along the path.

    `frequencies` are those of the part's modes that move the cut, at the pass's start, middle and end.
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


class Planner:
    """Collective. Each level is as quick as it can be, given those above."""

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
        self.deflection = 0.0
        """The largest share of the radial depth, where the case asks for the nominal engagement."""

    def plan(self) -> Plan:
        levels: list[Level] = []
        done, height = 0.0, self._limits.height
        while height - done > 1e-9:
            self._progress("Planning the levels", done / height)
            found = self._level(done, levels[-1].depth if levels else None)
            if isinstance(found, Candidate):
                return Plan(levels, found)
            levels.append(found)
            done += found.depth
        return Plan(levels, None)

    def _candidates(self, job: Job, remaining: float, reach: float) -> list[Candidate]:
        limits = self._limits
        candidates = []
        if limits.max_torque or limits.max_power:
            depth_for = depth_for_torque(job, reach)
        for speed in limits.speeds.tolist():
            bounds = {
                "the height left": remaining,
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

    def _level(self, done: float, last_depth: float | None) -> Level | Candidate:
        """With removal, the model of a level must reach the depth chosen, but not far beyond it."""
        remaining, top = self._limits.height - done, self._job.cut.machined_height + done
        most = min(remaining, self._limits.deepest)
        removes = self._reducer is not None and self._job.cut.removal
        reach = min(most, 1.6 * last_depth) if removes and last_depth else most
        may_shrink = removes
        while True:
            structure = self._structure(top, reach)
            search = LevelSearch(
                structure,
                self._limits,
                remaining,
                self._candidates(structure.job, remaining, reach),
                self._critical,
                self._comm,
            )
            best = search.best()
            if best.limited_by == _MODEL_RANGE:
                reach, may_shrink = min(most, 2 * reach), False
            elif may_shrink and 0 < best.depth < reach / 4:
                reach, may_shrink = 1.6 * best.depth, False
            else:
                return self._confirm(structure, search, remaining)

    def _confirm(
        self, structure: Structure, search: LevelSearch, remaining: float
    ) -> Level | Candidate:
        allowed, least = self._limits.max_surface_error, self._limits.min_depth
        while True:
            best = search.best()
            if math.isinf(search.cost(best)[0]):
                return best
            depth = best.depth
            if 1e-9 < remaining - depth < least:  # leave no sliver for a last level
                depth = max(_round_down(remaining - least), least)
            job = structure.job.with_cut(speed=best.speed, axial_depth=depth)
            if job.cut.engagement != "nominal" and not search.holds_deflected(best.speed, depth):
                search.lower(best, 0.97 * depth, "chatter")
                continue
            torque, errors = torque_at(job, depth), np.zeros((1, 1))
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
                    self.deflection = max(
                        self.deflection,
                        deflection_share(job, Structure(job, structure.part).along_path()),
                    )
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
                position=best.scenario[0] if best.scenario else None,
                chatter_frequency=search.chatter_frequency(best),
                wall_error=errors[rows],
                largest_error=largest,
                frequencies=np.array(
                    [self._follower.frequencies(structure, place, depth) for place in places]
                ),
                frequency_error=structure.frequency_error,
            )


def _round_down(depth: float) -> float:
    """To the hundredth of a millimetre that a program would state."""
    return float(np.floor(depth * 1e5 + 1e-6)) / 1e5
