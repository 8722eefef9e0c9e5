"""Speeds and feeds for a whole program, written out, read back and simulated until they hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

from mpi4py import MPI
import numpy as np

from rollcut.milling.planning.programs._clearance import grazing_moves
from rollcut.milling.planning.programs._errors import ErrorModel
from rollcut.milling.planning.programs._feeds import ROOM, FeedModel
from rollcut.milling.planning.programs._kinds import Kinds
from rollcut.milling.planning.programs._limits import Bounds, ProgramLimits, feeds_per_tooth
from rollcut.milling.planning.programs._plan import ProgramPlan, Shortfalls, find_shortfalls
from rollcut.milling.planning.programs._remedies import find_remedies
from rollcut.milling.planning.programs._speeds import SpeedSearch
from rollcut.milling.planning.programs._stretches import Steps, Stretches
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._run import ProgramOutcome, run_program
from rollcut.support._types import Floats, Integers, Progress

type Rewrite = Callable[[Mapping[int, float], Floats], ProgramJob]
"""From the speeds that lines are to state, and each move's feed, the job of the program as it reads back."""

_MOST_ROUNDS = 3
_SETTLED = 0.007  # of the time: a further round that would save less is not made
_ERROR_ROOM = 0.95
_SPEEDS_SEEN, _HOPE = 8, 0.85
_TOLERANCES = np.outer([1e-6, 1e-5, 1e-4], [1, 2, 5]).ravel()


@dataclass(frozen=True, eq=False)
class _Choice:
    """`ways` are those of each tool's search. Speeds and feeds are for each move."""

    ways: dict[int, Integers]
    speeds: Floats
    feeds: Floats


class _Planner:
    """Collective. The part's dynamics are those of the original's simulation throughout."""

    def __init__(
        self,
        original: ProgramOutcome,
        steps: Steps,
        limits: ProgramLimits,
        comm: MPI.Comm,
        progress: Progress,
    ) -> None:
        self._original, self._limits, self._progress = original, limits, progress
        self._move, moves = original.stations["move"], original.job.path.moves
        self.bounds, self._grazes = Bounds(original, limits), grazing_moves(original)
        self._kinds, self.stretches = Kinds(original), Stretches(original, steps, self._grazes)
        self.take(original)
        self._errors = ErrorModel(
            original, limits, self._kinds, self._feeds, self.bounds.least, comm
        )
        self._finishing = np.flatnonzero(self._errors.matters & ~self._feeds.is_kept[self._move])
        self._ceilings = np.full(len(self._move), np.inf)
        self._searches: dict[int, SpeedSearch] = {}
        self._stretch_of: dict[int, Integers] = {}
        for tool in np.unique(moves["tool"][self._move]).tolist():
            stretch_of, is_fixed = self.stretches.of_tool(tool)
            if len(is_fixed):
                self._stretch_of[tool] = stretch_of
                self._searches[tool] = SpeedSearch(
                    original,
                    limits,
                    self.bounds,
                    self._kinds,
                    tool,
                    stretch_of[self._move],
                    is_fixed,
                    comm,
                )

    def take(self, latest: ProgramOutcome) -> None:
        """Scale the loads from this simulation."""
        self._latest, self._feeds = latest, FeedModel(latest, self.bounds, self._grazes)

    def _with_error(
        self, per_tooth: Floats, stations: Integers, lines: Floats, tolerance: float | None
    ) -> tuple[Floats, Integers]:
        """Lowered to keep the tolerance; and the stations at which no feed would."""
        per_tooth = per_tooth.copy()
        if tolerance is None:
            return per_tooth, stations[:0]
        allowed, least = (
            self._errors.feeds_within(tolerance, stations, lines),
            self._feeds.least[stations],
        )
        per_tooth[stations] = np.minimum(per_tooth[stations], np.maximum(allowed, least))
        return per_tooth, stations[allowed < least]

    def _way(self, tool: int, thinnest: Floats) -> Integers:
        search, stretch_of, tolerance = (
            self._searches[tool],
            self._stretch_of[tool],
            self._limits.max_surface_error,
        )
        lengths, is_own = self._original.job.path.lengths, stretch_of >= 0
        is_timed = is_own & ~self._original.job.path.moves["is_rapid"]
        finishing = self._finishing[is_own[self._move[self._finishing]]]
        # The errors at each speed, and at −1 a best case for the rest.
        refined: dict[int, Floats] = {}

        def at_speed(at: int) -> tuple[Floats, Floats]:
            speeds = np.full(len(lengths), search.speeds[at])
            per_tooth, missed = self._feeds.by_load(speeds), finishing[:0]
            if (lines := refined.get(at, refined.get(-1))) is not None:
                per_tooth, missed = self._with_error(per_tooth, finishing, lines, tolerance)
            feeds = self._feeds.of_moves(speeds, per_tooth)
            times = lengths / feeds
            times[self._move[missed]] *= 10
            return np.bincount(stretch_of[is_timed], times[is_timed]), per_tooth

        def refine(at: int) -> bool:
            if tolerance is None or not len(finishing) or at in refined:
                return False
            speeds = np.full(len(finishing), search.speeds[at])
            refined[at] = self._errors.lines(finishing, speeds, is_rough=True) / _ERROR_ROOM
            changed = [at]
            if len(refined) == _SPEEDS_SEEN:  # by now some of them were clear of resonance
                refined[-1] = _HOPE * np.min(list(refined.values()), axis=0)
                changed = list(range(len(search.speeds)))
            times[:, changed] = np.column_stack([at_speed(own)[0] for own in changed])
            per_tooth.cache_clear()
            return True

        per_tooth = cache(lambda at: np.minimum(at_speed(at)[1], thinnest))
        times = np.column_stack([at_speed(at)[0] for at in range(len(search.speeds))])
        task = f"Choosing speeds for tool {self._original.job.names[tool]}"
        return search.choose(times, refine, per_tooth, partial(self._progress, task))

    def _error_lines(self, speeds: Floats) -> Floats:
        return self._errors.lines(self._finishing, speeds[self._move[self._finishing]])

    def band_multipliers(self, choice: _Choice) -> Floats:
        """At each station; NaN where it cannot chatter."""
        worst = np.full(len(self._move), np.nan)
        for tool, way in choice.ways.items():
            self._searches[tool].fill(way, worst)
        return worst

    def _feeds_for(self, choice: _Choice, tolerance: float | None) -> tuple[Floats, Integers]:
        """Also the stations that miss the tolerance. They, and unstable ones, get no thicker chip."""
        speeds, model, both = choice.speeds, self._feeds, []
        is_unstable = self.band_multipliers(choice) >= 1
        is_calm = ~is_unstable[self._finishing]
        stations, own = self._finishing[is_calm], feeds_per_tooth(self._original)[self._move]
        lines = self._error_lines(speeds)[:, is_calm] if tolerance else np.empty((2, 0))
        for room, error_room in ((ROOM, _ERROR_ROOM), (1.0, 1.0)):
            by_load = model.by_load(speeds, room)
            per_tooth = self._with_error(
                by_load, stations, lines, tolerance and error_room * tolerance
            )[0]
            missed = self._with_error(by_load, stations, lines, tolerance)[1]
            per_tooth[missed] = np.minimum(by_load, own)[missed]
            per_tooth = np.where(is_unstable, np.minimum(per_tooth, own), per_tooth)
            both.append(np.minimum(per_tooth, self._ceilings))
        return model.settled(speeds, *both), missed

    def choose(self) -> _Choice:
        moves, thinnest = self._original.job.path.moves, np.full(len(self._move), np.inf)
        teeth = np.array([own.teeth if own else 1 for own in self._original.job.tools])[
            moves["tool"]
        ]
        while True:
            ways, speeds = (
                {tool: self._way(tool, thinnest) for tool in self._searches},
                np.abs(moves["speed"]),
            )
            for tool, way in ways.items():
                is_own = (self._stretch_of[tool] >= 0) & (speeds > 0)
                speeds[is_own] = self._searches[tool].speeds[way[self._stretch_of[tool][is_own]]]
            self._progress("Choosing the feeds", 0.0)
            choice = _Choice(ways, speeds, moves["feed"])
            feeds = self._feeds_for(choice, self._limits.max_surface_error)[0]
            per_tooth = (feeds / teeth / (speeds + 1e-30))[self._move]
            thinnest = np.minimum(thinnest, per_tooth)
            stale = [
                self._searches[tool].forget_thicker_chips(way, per_tooth)
                for tool, way in ways.items()
            ]
            if not any(stale):
                return replace(choice, feeds=feeds)

    def written(self, choice: _Choice, rewrite: Rewrite) -> ProgramJob:
        speeds = dict(
            zip(
                self.stretches.of_move[self._move].tolist(),
                choice.speeds[self._move].tolist(),
                strict=True,
            )
        )
        wanted = {
            line: speeds[group]
            for group in self.stretches.free
            for line in self.stretches.lines[group]
        }
        return rewrite(
            wanted | self.stretches.pinned, np.where(self._feeds.is_kept, np.nan, choice.feeds)
        )

    def shortfalls(self, choice: _Choice) -> Shortfalls:
        """Of the latest simulation, which is that of this choice."""
        missed = np.zeros(len(self._move), dtype=bool)
        missed[self._feeds_for(choice, self._limits.max_surface_error)[1]] = True
        return find_shortfalls(
            self._latest, self.bounds, self._limits, self.band_multipliers(choice), missed
        )

    def learn(self, choice: _Choice, shortfalls: Shortfalls) -> None:
        """What the latest simulation found, and the trials did not."""
        latest, tolerance = self._latest, self._limits.max_surface_error
        is_unsafe = (latest.chatters | shortfalls.faults.doubtful)[self._move]
        found = np.fmax(latest.found("multiplier"), latest.found("doubt"))
        for tool, way in choice.ways.items():
            self._searches[tool].learn(way, np.where(is_unsafe, found, np.nan))
        if tolerance is not None:
            is_over = (shortfalls.faults.error & ~shortfalls.band_error)[self._move]
            shares = _ERROR_ROOM * tolerance / np.abs(latest.errors)[self._move][is_over]
            lower = self._feeds.own[is_over] * shares ** (1.5 / self._feeds.power[is_over])
            self._ceilings[is_over] = np.maximum(lower, self._feeds.least[is_over])

    def trade_off(self, choice: _Choice) -> tuple[Floats, Floats]:
        """Tolerances up to that which no longer binds, and the time for each at these speeds."""
        path = self._latest.job.path
        lines, stations = self._error_lines(choice.speeds), self._finishing
        loosest = self._errors.at(
            self._feeds.by_load(choice.speeds)[stations], stations, lines
        ).max(initial=0)
        if loosest < _TOLERANCES[0]:
            return np.empty(0), np.empty(0)
        tolerances, times = _TOLERANCES[: np.searchsorted(_TOLERANCES, loosest) + 1][-5:], []
        for tolerance in tolerances.tolist():
            moves = path.moves.copy()
            moves["feed"], missed = self._feeds_for(choice, tolerance)
            times.append(np.nan if len(missed) else replace(path, moves=moves).machining_time)
        return tolerances, np.array(times)


def plan_program(
    job: ProgramJob,
    steps: Steps,
    limits: ProgramLimits,
    rewrite: Rewrite,
    comm: MPI.Comm,
    progress: Progress,
) -> ProgramPlan:
    """Collective."""

    def simulated(own: ProgramJob, name: str) -> ProgramOutcome:
        return run_program(own, comm, lambda task, done: progress(f"{name}: {task.lower()}", done))

    latest = original = simulated(job, "The original")
    planner = _Planner(original, steps, limits, comm, progress)
    choice = planner.choose()
    written = planner.written(choice, rewrite)
    for done in range(1, _MOST_ROUNDS + 1):
        if not np.array_equal(written.path.moves, latest.job.path.moves):
            planner.take(latest := simulated(written, "The correction"))
        shortfalls, worst = planner.shortfalls(choice), planner.band_multipliers(choice)
        if done == _MOST_ROUNDS:
            break
        is_foreseen = (latest.most(worst) >= 1) | shortfalls.band_error
        is_new = shortfalls.too_deep & ~is_foreseen | shortfalls.overloaded
        planner.learn(choice, shortfalls)
        better = planner.choose()
        again = planner.written(better, rewrite)
        is_mended = (again.path.moves != written.path.moves) & is_new
        if (
            not is_mended.any()
            and again.path.machining_time > (1 - _SETTLED) * written.path.machining_time
        ):
            break
        choice, written = better, again
    progress("Looking for depths that would do", 0.0)
    remedies = find_remedies(latest, limits, shortfalls, worst, comm)
    return ProgramPlan(
        original,
        latest,
        planner.bounds,
        limits,
        shortfalls,
        remedies,
        ~np.isin(planner.stretches.of_move, planner.stretches.free),
        *planner.trade_off(choice),
    )
