"""What a plan would take with other bounds on the surface error, estimated from a few of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from rollcut.milling.planning._level_search import Candidate, LevelSearch, PlanLimits, Scenario
from rollcut.milling.planning._route import Step, duration, quickest_route
from rollcut.support._parallel import shared_map
from rollcut.support._types import Progress

_SERIES = [digit * 10**power / 1e6 for power in range(5) for digit in (1, 2, 5)]
_FINE = 1e-5
_MOST_CRITICAL = 4


@dataclass(frozen=True)
class Estimate:
    """Where no plan would keep the tolerance, the time is NaN and the route is empty."""

    tolerance: float
    time: float
    route: list[Step]


def tolerances_around(error: float, bound: float | None) -> list[float]:
    """Falling: two above a bound, and three below the error, or up to five to reach a fine finish."""
    looser = [own for own in _SERIES if bound is not None and own > 1.01 * bound][:2]
    tighter = [own for own in reversed(_SERIES) if own < 0.99 * error]
    return looser[::-1] + tighter[:3] + [own for own in tighter[3:5] if own >= _FINE]


class _RoughSearch:
    """Carries a level's search on through falling tolerances. It does not look between the scenarios,
    and each speed keeps the scenario in which its error was the worst."""

    def __init__(self, search: LevelSearch, least: float, comm: MPI.Comm) -> None:
        self._search, self._least, self._comm = search.without_error_bound(), least, comm
        self.top, self.candidates = search.top, self._search.candidates
        self._tolerance = np.inf
        self._critical: list[Scenario] = []
        self._worst: dict[float, Scenario] = {}
        self._examined: set[float] = set()
        self._held: set[tuple[float, Scenario]] = set()

    def tighten(self, tolerance: float) -> None:
        """Then the best rate is settled at once, which is quicker than a route finds it."""
        self._tolerance = tolerance
        self._held.clear()
        while self.refine(max(self.candidates, key=lambda own: own.speed * own.depth)):
            pass

    def _suspects(self, speed: float) -> list[Scenario]:
        """Where the error is likely to be the worst, and has not been held to this tolerance yet."""
        likely = [self._worst[speed]] if speed in self._worst else []
        likely += self._critical * (speed not in self._examined)
        return [own for own in dict.fromkeys(likely) if (speed, own) not in self._held]

    def is_screened(self, candidate: Candidate) -> bool:
        return not self._suspects(candidate.speed) and self._search.is_screened(candidate)

    def refine(self, candidate: Candidate) -> bool:
        speed = candidate.speed
        if not candidate.depth:
            return False
        for scenario in self._suspects(speed):
            if self._hold(candidate, scenario):
                self._worst[speed] = scenario
                return True
        # Where the error holds the depth down, chatter is looked for in the critical scenarios only.
        is_held = candidate.limited_by == "max_surface_error" and self._search.is_screened(
            candidate
        )
        if not (candidate.stage or is_held):
            return self._search.refine(candidate)
        if speed in self._examined:
            return False
        scenarios = self._search.scenarios(speed, for_error=True)
        errors = shared_map(
            self._comm, lambda own: self._search.error(own, speed, candidate.depth), scenarios
        )
        worst = self._worst[speed] = scenarios[int(np.argmax(errors))]
        self._examined.add(speed)
        if self._hold(candidate, worst):
            others = [own for own in self._critical if own != worst]
            self._critical = [worst, *others][:_MOST_CRITICAL]
        return True

    def _hold(self, candidate: Candidate, scenario: Scenario) -> bool:
        """Lower it until it keeps the tolerance there, and say whether that was needed."""
        before = candidate.depth
        self._held.add((candidate.speed, scenario))
        while candidate.depth:
            error = self._search.error(scenario, candidate.speed, candidate.depth)
            if error <= self._tolerance:
                break
            depth = candidate.depth * self._tolerance / error
            self._search.lower(candidate, depth, "max_surface_error")
            candidate.depth *= candidate.depth >= self._least * (1 - 1e-9)
        return candidate.depth < before


def estimate_plans(
    searches: Sequence[LevelSearch],
    tolerances: Sequence[float],
    own: list[Step],
    own_time: float,
    bottom: float,
    limits: PlanLimits,
    comm: MPI.Comm,
    progress: Progress,
) -> list[Estimate]:
    """For falling tolerances, from the searches of the plan whose levels are `own`. Collective."""
    rough = [_RoughSearch(search, limits.min_depth, comm) for search in searches]
    estimates = []
    for index, tolerance in enumerate(tolerances):
        progress("Weighing time against accuracy", index / len(tolerances))
        for search in rough:
            search.tighten(tolerance)
        route = quickest_route(rough, bottom, limits.min_depth) or []
        time = own_time * duration(route) / duration(own) if route else np.nan
        # The plan itself keeps a looser bound, and a tighter one cannot be quicker.
        if tolerance <= (limits.max_surface_error or np.inf):
            time = float(np.maximum(time, own_time))
        elif not time < own_time:
            time, route = own_time, own
        estimates.append(Estimate(tolerance, time, route))
    return estimates
