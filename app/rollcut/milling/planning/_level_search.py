"""Branch and bound for the speed and depth of one level: the quickest pair that keeps every limit.

A scenario is a position on one machine, with the tool's and the part's frequencies detuned. Every
speed starts at the greatest depth, which scenarios only ever lower. So it suffices to examine the
quickest speed, until one stays the quickest through all of them. The critical scenarios, which have
limited the depth before, are tried first.
"""

import math
from bisect import bisect_left, bisect_right
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._steady_motion import NOTICEABLE, SteadyMotion
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._machines import possible_machines
from rollcut.milling.planning._secant import Try, next_depth
from rollcut.milling.stability._critical_depth import stability_limit
from rollcut.milling.stability._floquet import NO_HINT, Hint
from rollcut.milling.stability._station import ScaledDynamics
from rollcut.support._parallel import shared_map
from rollcut.support._types import Complexes, Floats

_RUNG = 1.015  # ratio of neighbouring depths
_BATCH = 8
_MOST_SECANTS = 7
HEIGHT_LEFT = "the height left"


@dataclass(frozen=True, eq=False)
class PlanLimits:
    """What a plan may use, and what it must keep to."""

    speeds: Floats
    deepest: float
    height: float
    frequency_tolerance: float = 0.02
    depth_margin: float = 0.05
    min_depth: float = 5e-5
    max_power: float | None = None
    max_torque: float | None = None
    max_surface_error: float | None = None
    resolution: float = 1.0


class Scenario(NamedTuple):
    """`detuning` holds the factors of the tool's and of the part's frequencies."""

    position: float
    detuning: tuple[float, float]
    machine: int


@dataclass
class Candidate:
    """A speed with the depth that it may still have, what holds that down, and in which scenario.

    At `stage` 1 it holds in every scenario, and at 2 also below that depth and between the positions.
    """

    speed: float
    depth: float
    limited_by: str
    scenario: Scenario | None = None
    tried: set[Scenario] = field(default_factory=set)
    stage: int = 0


class LevelSearch:
    """Collective: every rank holds the same candidates, and they share the scenarios."""

    def __init__(
        self,
        structure: Structure,
        limits: PlanLimits,
        remaining: float,
        candidates: list[Candidate],
        critical: list[Scenario],
        comm: MPI.Comm,
    ) -> None:
        job = structure.job
        assert job.path is not None
        self._limits, self._remaining, self._comm = limits, remaining, comm
        self.top, self.candidates, self._critical = job.cut.machined_height, candidates, critical
        self._untried = [replace(candidate) for candidate in candidates]
        deepest = max(candidate.depth for candidate in candidates)
        self._machines = possible_machines(
            structure, deepest, limits.frequency_tolerance, limits.depth_margin, limits.resolution
        )
        rungs = 1e-5 * _RUNG ** np.arange(math.log(max(deepest / 1e-5, 1)) / math.log(_RUNG))
        self._ladder = [0.0, *np.unique(np.round(rungs, 5)).tolist()]
        self._swinging: list[Scenario] = []
        # By speed: the last cut's hint, and the depth as a guess nearby.
        self._hints: dict[float, Hint] = {}
        self._screened: dict[float, float] = {}

    def cost(self, candidate: Candidate) -> tuple[float, float]:
        """The time to finish at this rate. Near the end, only whole levels count."""
        if candidate.depth < min(self._limits.min_depth, self._remaining) * (1 - 1e-9):
            return math.inf, -candidate.depth
        levels = self._remaining / candidate.depth
        return (
            math.ceil(levels - 1e-9) if levels <= 3 else levels
        ) / candidate.speed, -candidate.depth

    def lower(self, candidate: Candidate, depth: float, limited_by: str) -> None:
        """Hold a candidate below a depth at which it has failed in some other way."""
        candidate.depth = self._ladder[bisect_left(self._ladder, depth) - 1]
        candidate.limited_by, candidate.scenario = limited_by, None

    def best(self, until: int = 2) -> Candidate:
        """The quickest, once it has reached that stage."""
        while True:
            leader, *others = sorted(self.candidates, key=self.cost)[:_BATCH]
            if not self.refine(leader, *others, until=until):
                return leader

    def refine(self, candidate: Candidate, *others: Candidate, until: int = 1) -> bool:
        """Take it one step nearer to that stage, unless it is there. The others may come along."""
        if candidate.stage >= until or not candidate.depth:
            return False
        if candidate.stage or self.is_screened(candidate):
            self._examine(candidate)
            return True
        batch = [own for own in (candidate, *others) if not own.stage]
        for own, screened in zip(batch, shared_map(self._comm, self._screen, batch), strict=True):
            vars(own).update(vars(screened))
            self._screened[own.speed] = own.depth
        return True

    def is_screened(self, candidate: Candidate) -> bool:
        return candidate.tried.issuperset(self._critical)

    def without_error_bound(self) -> "LevelSearch":
        """A search that goes on from here. What the surface error has held down starts afresh."""
        search = copy(self)
        search._limits = replace(self._limits, max_surface_error=None)
        search._critical, search._hints = list(self._critical), dict(self._hints)
        search._screened = {}
        search.candidates = [
            replace(untried, tried=set())
            if own.limited_by == "max_surface_error"
            else replace(own, tried=set(own.tried))
            for own, untried in zip(self.candidates, self._untried, strict=True)
        ]
        return search

    def _dynamics(self, scenario: Scenario, depth: float) -> ScaledDynamics:
        station = self._machines[scenario.machine].scan.station(scenario.position)
        return station.dynamics(depth, scenario.detuning)

    def error(self, scenario: Scenario, speed: float, depth: float) -> float:
        """The largest on the surface."""
        edge = self._dynamics(scenario, depth).edge
        return self._machines[scenario.machine].error(edge, speed, depth)

    def holds_deflected(self, speed: float, depth: float, everywhere: bool) -> bool:
        """The search takes the nominal engagement, as a tool does that enters the cut. Whether every
        scenario is also stable about its steady deflection; or only those that have not been before."""
        if not (everywhere or self._swinging):
            return True
        jobs = [
            own.job.with_cut(speed=speed, axial_depth=depth, engagement="nominal")
            for own in self._machines
        ]
        steady, least = list(map(SteadyMotion, jobs)), NOTICEABLE * jobs[0].engagement.radial_depth

        def holds(scenario: Scenario) -> bool:
            dynamics = self._dynamics(scenario, depth)
            if steady[scenario.machine](dynamics.edge, speed, depth).sideways <= least:
                return True
            floquet = self._machines[scenario.machine].deflected
            return (
                floquet.spectrum(dynamics, speed, depth, self._hints.get(speed, NO_HINT)).radius < 1
            )

        if not everywhere:
            return all(map(holds, self._swinging))
        scenarios = [*self.scenarios(speed, thorough=True), *self._resonant_scenarios(speed)]
        verdicts = shared_map(self._comm, holds, scenarios)
        self._swinging += [own for own, does in zip(scenarios, verdicts, strict=True) if not does][
            :1
        ]
        return all(verdicts)

    def _resonant_scenarios(self, speed: float) -> list[Scenario]:
        """Within a band, where a mode meets a harmonic of the force and so swings the most."""
        scenarios = []
        for number, position in self._places():
            machine = self._machines[number]
            station = machine.scan.station(position)
            edge, tool = station.dynamics(0.0).edge, machine.job.tool
            is_tool = station.structure.is_tool_pole(edge)
            for which, own in enumerate((is_tool, ~is_tool)):
                poles, tolerance = (
                    edge.poles[own & (edge.peaks >= 0.2 * edge.peaks.max())],
                    machine.tolerances[which],
                )
                halves = min(
                    3, _steps_over_resonances(poles, speed * tool.teeth / tool.pattern, tolerance)
                )
                for factor in 1 + tolerance * np.setdiff1d(np.arange(-halves, halves + 1), 0) / (
                    halves or 1
                ):
                    detuning = (1.0, factor) if which else (factor, 1.0)
                    scenarios.append(Scenario(position, detuning, number))
        return scenarios

    def _places(self) -> list[tuple[int, float]]:
        """Each machine at each position."""
        return list(product(range(len(self._machines)), self._machines[0].scan.positions))

    def _screen(self, candidate: Candidate) -> Candidate:
        """Try the critical scenarios, up to the first that lowers the depth."""
        guess = math.inf
        if not candidate.tried and self._screened:
            guess = self._screened[min(self._screened, key=lambda own: abs(own - candidate.speed))]
        for scenario in self._critical:
            if scenario not in candidate.tried:
                if self._try(candidate, scenario, thorough=False, guess=guess):
                    break
                guess = math.inf
        return candidate

    def _examine(self, candidate: Candidate) -> None:
        """Try every scenario: first at the depth itself, then for unstable bands below it and for
        dips between its positions."""
        is_bounded = self._limits.max_surface_error is not None
        scenarios = self.scenarios(candidate.speed, bool(candidate.stage), for_error=is_bounded)

        def work(share: int) -> Candidate:
            for scenario in scenarios[share :: self._comm.size]:
                self._try(candidate, scenario, thorough=bool(candidate.stage))
            paths = sorted({(own.detuning, own.machine) for own in scenarios}) * candidate.stage
            for detuning, machine in paths[share :: self._comm.size]:
                self._scan_path(candidate, detuning, machine)
            return candidate

        before = candidate.depth
        shares = shared_map(self._comm, work, range(self._comm.size))
        vars(candidate).update(vars(min(shares, key=lambda share: share.depth)))
        candidate.stage += 1
        if candidate.depth < before and candidate.scenario is not None:
            others = [other for other in self._critical if other != candidate.scenario]
            self._critical[:] = [candidate.scenario, *others][:12]

    def _scan_path(self, candidate: Candidate, detuning: tuple[float, float], machine: int) -> None:
        is_lowered = True
        while is_lowered and candidate.depth:
            stretches = self._machines[machine].scan.unstable_stretches(
                candidate.speed, candidate.depth, detuning, False
            )
            tries = [
                self._try(candidate, Scenario(own.worst, detuning, machine), thorough=True)
                for own in stretches
            ]
            is_lowered = any(tries)

    def scenarios(
        self, speed: float, thorough: bool = False, for_error: bool = False
    ) -> list[Scenario]:
        """The detunings lie closer where the tolerance covers more of a lobe, or `for_error` a resonance."""
        scenarios = []
        for number, position in self._places():
            machine = self._machines[number]
            station = machine.scan.station(position)
            edge, tool = station.dynamics(0.0).edge, machine.job.tool
            is_tool = station.structure.is_tool_pole(edge)
            bands = []
            for own, tolerance in zip((is_tool, ~is_tool), machine.tolerances, strict=True):
                matters = own & (edge.peaks >= 0.2 * edge.peaks.max())
                lobe = edge.poles.imag[matters].max(initial=0) / (2 * np.pi * speed * tool.teeth)
                halves = min(6, math.ceil(tolerance * lobe / 0.08 + 1e-9)) * bool(
                    tolerance and own.any()
                )
                if thorough:
                    halves = min(halves, 1)
                elif for_error:
                    poles = edge.poles[own & (edge.peaks >= 0.05 * edge.peaks.max())]
                    forcing = speed * (tool.teeth / tool.pattern if tool.runs_true else 1)
                    halves = max(halves, _steps_over_resonances(poles, forcing, tolerance))
                bands.append(
                    [1 + tolerance * n / (halves or 1) for n in range(-halves, halves + 1)]
                )
            pairs = list(product(*bands))
            if len(bands[0]) > 1 and len(bands[1]) > 1:  # each band in full, at the other's ends
                ends = [(band[0], band[-1]) for band in bands]
                inner = [(a, b) for a, b in pairs if a in ends[0] or b in ends[1]]
                pairs = [(1.0, 1.0), *([(a, b) for a, b in product(*ends)] if thorough else inner)]
            scenarios += [Scenario(position, (a, b), number) for a, b in pairs]
        return scenarios

    def _try(
        self, candidate: Candidate, scenario: Scenario, thorough: bool, guess: float = math.inf
    ) -> bool:
        """Lower the candidate until it passes in this scenario, and say whether that was needed."""
        candidate.tried.add(scenario)
        speed, depth, cause = candidate.speed, candidate.depth, "chatter"
        if not depth:
            return False
        if thorough:
            scan = self._machines[scenario.machine].scan
            limit = stability_limit(
                scan.floquet,
                scan.station(scenario.position),
                speed,
                depth,
                scenario.detuning,
                with_frequency=False,
            )
            if limit is None:
                return False
            depth = self._ladder[max(0, bisect_left(self._ladder, limit.depth) - 1)]
            cause = "transient growth" if limit.by_growth else cause
        depth, fault = self._deepest_passing(scenario, speed, depth, guess)
        if fault is None and depth == candidate.depth:
            return False
        candidate.depth, candidate.limited_by, candidate.scenario = depth, fault or cause, scenario
        return True

    def _deepest_passing(
        self, scenario: Scenario, speed: float, most: float, guess: float
    ) -> tuple[float, str | None]:
        """`most`, or a rung that passes with the fault of the next one.

        The `guess` is tried first. A poor one costs only time: no depth counts before it has passed.
        """
        top = bisect_right(self._ladder, most * (1 - 1e-9))
        low, high, fault = 0, top + 1, None
        rung, tries = max(1, min(bisect_left(self._ladder, guess), top)), list[Try]()
        while most and high - low > 1:
            depth = self._ladder[rung] if rung < top else most
            found, excess = self._fault(scenario, speed, depth)
            low, high, fault = (rung, high, fault) if found is None else (low, rung, found)
            tries.append(Try(math.log(depth), excess))
            rung = bisect_left(self._ladder, next_depth(tries))
            if len(tries) > _MOST_SECANTS or (low and fault and not low <= rung <= high + 1):
                rung = (low + high) // 2
            rung = min(max(rung, low + 1), high - 1)
        return most if fault is None else self._ladder[low], fault

    def _fault(self, scenario: Scenario, speed: float, depth: float) -> tuple[str | None, float]:
        """If any; and the logarithm of the greatest share of a limit."""
        dynamics, allowed = self._dynamics(scenario, depth), self._limits.max_surface_error
        floquet = self._machines[scenario.machine].scan.floquet
        found = floquet.spectrum(dynamics, speed, depth, self._hints.get(speed, NO_HINT))
        self._hints[speed], share, fault = found.hint, found.radius, None
        if share >= 1:
            fault = "transient growth" if found.amplifies else "chatter"
        elif allowed is not None:
            error = self.error(scenario, speed, depth)
            share, fault = (
                max(share, error / allowed),
                "max_surface_error" if error > allowed else None,
            )
        return fault, math.log(min(max(share, 1e-3), 1e3))

    def chatter_frequency(self, candidate: Candidate) -> float | None:
        if candidate.limited_by != "chatter" or candidate.scenario is None:
            return None
        depth = self._ladder[
            min(bisect_right(self._ladder, candidate.depth), len(self._ladder) - 1)
        ]
        dynamics = self._dynamics(candidate.scenario, depth)
        floquet = self._machines[candidate.scenario.machine].scan.floquet
        return floquet.chatter_frequency(dynamics, candidate.speed, depth) if depth else None


def _steps_over_resonances(poles: Complexes, forcing: float, tolerance: float) -> int:
    """Detunings to each side that find the peak where a mode meets a harmonic of the force."""
    ratios = np.maximum(-poles.real / np.abs(poles), 1e-3)
    orders, reach = np.abs(poles) / (2 * np.pi * forcing), tolerance + 2 * ratios
    meets = np.floor(orders * (1 + reach)) >= orders * (1 - reach)
    return min(30, math.ceil(3 * tolerance / ratios[meets].min(initial=np.inf)))
