"""The stability limit over many speeds and positions, shared among the ranks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Draw, Job
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._critical_depth import Limit, stability_limit
from rollcut.milling.stability._floquet import MOST_GROWTH, Floquet
from rollcut.milling.stability._path_scan import PathScan, Stretch
from rollcut.milling.stability._station import Station
from rollcut.milling.stability._zero_order import ZeroOrder
from rollcut.support._errors import warn
from rollcut.support._parallel import shared_map
from rollcut.support._types import Floats, Progress, no_progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._reduction import Reducer

_MAP_SPEEDS = 150
RISK = 0.1  # the probability of chatter at a cautious depth
_MOST_DRAWS = 60


@dataclass(frozen=True, eq=False)
class Sweep:
    """`speeds` are in revolutions per second."""

    speeds: Floats
    deepest: float
    position: float
    method: Literal["floquet", "zero-order"] = "floquet"
    resolution: float = 1.0
    map_positions: int = 0


@dataclass(frozen=True)
class Weakest:
    """The least limit along the path at one speed, and its position."""

    limit: Limit | None
    position: float


@dataclass(frozen=True, eq=False)
class Risk:
    """After learning: the depths at which chatter has the probability `RISK`, and that of the job's cut.

    The depths are at the sweep's position. The probability is for the whole path, or `None` where the
    job's cut is not judged.
    """

    depths: Floats
    own_depth: float
    own_probability: float | None


@dataclass(frozen=True, eq=False)
class Lobes:
    """`None`, or NaN in an array, means stable up to the sweep's greatest depth.

    Attributes:
        limits, own_limit: at the sweep's position, for its speeds and for the job's own.
        map_depths: indexed [position, speed], at even positions only.
        weakest: over the whole path, for each of `map_speeds`.
        own_weakest: the same for the job's own speed, if the limit varies along the path.
        own_stretches: where the job's own cut is unstable; `None` if it is deeper than the search.
        structure: serves the position of `own_weakest`, or else the sweep's.
    """

    sweep: Sweep
    limits: list[Limit | None]
    own_limit: Limit | None
    map_speeds: Floats
    map_positions: Floats
    map_depths: Floats
    weakest: list[Weakest]
    own_weakest: Weakest | None
    own_stretches: list[Stretch] | None
    structure: Structure
    frequency_error: float | None
    risk: Risk | None = None

    @property
    def depths(self) -> Floats:
        return _depths(self.limits)

    @property
    def path_depths(self) -> Floats:
        return _depths([own.limit for own in self.weakest])

    @property
    def own(self) -> Weakest:
        return self.own_weakest or Weakest(self.own_limit, self.sweep.position)

    def is_below_limit(self, depth: float) -> bool | None:
        """For the job's own cut, over the whole path. `None` if that is deeper than the search."""
        weakest = self.own.limit.depth if self.own.limit else np.inf
        if min(depth, weakest) > self.sweep.deepest:
            return None
        return bool(depth < weakest and not self.own_stretches)


def _depths(limits: Sequence[Limit | None]) -> Floats:
    return np.array([limit.depth if limit else np.nan for limit in limits])


def structure_for(
    job: Job,
    reducer: "Reducer | None",
    span: tuple[float, float],
    deepest: float,
    progress_task: str,
) -> Structure:
    """The dynamics for any depth up to `deepest`, with that depth removed behind the tool."""
    if reducer is None:
        return Structure(job, None)
    # Closer at first, where most limits lie. More if the search goes far down the wall.
    is_shallow = deepest < 0.3 * reducer.wall_pass.height and not reducer.thins_much
    depths = (
        deepest * np.linspace(0, 1, 3 if span[1] > span[0] and is_shallow else 5) ** 1.5
    ).tolist()
    return Structure(
        job, reducer.reduce(span, depths, job.cut.machined_height, stations=17, task=progress_task)
    )


def find_limits(
    scan: PathScan,
    sweep: Sweep,
    points: Sequence[tuple[float, float]],
    comm: MPI.Comm,
    progress: Progress = no_progress,
    with_frequency: bool = True,
) -> list[Limit | None]:
    """The limit at each pair of position and speed. Collective."""

    floquet, station, slowest = scan.floquet, scan.station, min(speed for _, speed in points)

    @cache
    def zero_order(at: Station) -> ZeroOrder:
        return ZeroOrder(at, slowest, sweep.deepest, sweep.resolution)

    def limit(index: int) -> Limit | None:
        progress(
            "Finding the stability limit" if with_frequency else "Mapping the limit",
            index / len(points),
        )
        position, speed = points[index]
        if sweep.method == "zero-order":
            return zero_order(station(position)).limit(speed)
        return stability_limit(
            floquet, station(position), speed, sweep.deepest, with_frequency=with_frequency
        )

    # Whole positions go to a rank if there are enough, as each needs its own dynamics set up.
    positions = list(dict.fromkeys(position for position, _ in points))
    if len(positions) < 4 * comm.size:
        return shared_map(comm, limit, range(len(points)))
    groups = [
        [n for n, point in enumerate(points) if point[0] == position] for position in positions
    ]
    found = shared_map(comm, lambda group: {index: limit(index) for index in group}, groups)
    merged = {index: value for share in found for index, value in share.items()}
    return [merged[index] for index in range(len(points))]


def _least(pairs: Iterable[tuple[Limit | None, float]]) -> tuple[Limit | None, float]:
    return min(pairs, key=lambda pair: round(pair[0].depth, 10) if pair[0] else np.inf)


def _weakest(
    scan: PathScan,
    sweep: Sweep,
    speeds: Sequence[float],
    positions: Sequence[float],
    comm: MPI.Comm,
    progress: Progress,
) -> tuple[Floats, list[Weakest]]:
    """The limits at these positions, indexed [position, speed], and the least along the path."""
    points = [(position, speed) for position in positions for speed in speeds]
    limits = find_limits(scan, sweep, points, comm, progress, with_frequency=False)

    def lowest(index: int) -> Weakest:
        progress("Looking between the positions", index / len(speeds))
        least = _least(zip(limits[index :: len(speeds)], positions, strict=True))
        return Weakest(
            *(scan.lowered(speeds[index], *least) if sweep.method == "floquet" else least)
        )

    return _depths(limits).reshape(len(positions), -1), shared_map(comm, lowest, range(len(speeds)))


def _warn_of_growth(speeds: Iterable[float], limits: Iterable[Limit | None]) -> None:
    slow = [
        60 * speed for speed, limit in zip(speeds, limits, strict=True) if limit and limit.by_growth
    ]
    if slow:
        which = f"{min(slow):.0f}" + f" to {max(slow):.0f}" * bool(max(slow) > min(slow))
        warn(
            f"at {which} rpm the limit is set by transient growth, below the linear one: deeper, a "
            f"disturbance grows over {MOST_GROWTH:.0f} times before it decays, and can start chatter."
        )


def chatter_probability(chattering: Any, draws: int) -> Any:
    """From how many of so many draws chatter. No number of them gives certainty."""
    return (chattering + 0.5) / (draws + 1)


def _risk(
    at_position: PathScan, along_path: PathScan, sweep: Sweep, comm: MPI.Comm, progress: Progress
) -> Risk:
    job = at_position.structure.job
    draws, cut = job.draws[:_MOST_DRAWS], job.cut
    points = [(sweep.position, float(own)) for own in [*sweep.speeds, cut.speed]]

    def scan_of(draw: Draw, like: PathScan, span: tuple[float, float]) -> PathScan:
        structure = Structure(job.drawn(draw), like.structure.part)
        floquet = like.floquet.with_coefficients(draw.coefficients)
        return PathScan(structure, floquet, sweep.deepest, span)

    def limits(index: int) -> Floats:
        progress("Finding the limits that the test cuts allow", index / len(draws))
        scan = scan_of(draws[index], at_position, (sweep.position, sweep.position))
        return _depths(find_limits(scan, sweep, points, MPI.COMM_SELF, with_frequency=False))

    def chatters(draw: Draw) -> bool:
        scan = scan_of(draw, along_path, along_path.span)
        return bool(scan.unstable_stretches(cut.speed, cut.axial_depth, to_edges=False))

    found = np.nan_to_num(shared_map(comm, limits, range(len(draws))), nan=np.inf)
    depths = np.quantile(found, RISK, axis=0, method="lower")
    depths[np.isinf(depths)] = np.nan
    probability = None
    if cut.axial_depth <= sweep.deepest and sweep.method == "floquet":
        probability = chatter_probability(
            sum(shared_map(comm, chatters, job.draws)), len(job.draws)
        )
    return Risk(depths[:-1], float(depths[-1]), probability)


def find_lobes(
    job: Job,
    reducer: "Reducer | None",
    sweep: Sweep,
    comm: MPI.Comm,
    progress: Progress,
    with_risk: bool = False,
) -> Lobes:
    """Collective. `with_risk` needs a job with draws."""
    floquet, speed, depth = Floquet(job, sweep.resolution), job.cut.speed, job.cut.axial_depth

    def scan_of(span: tuple[float, float], task: str) -> PathScan:
        return PathScan(
            structure_for(job, reducer, span, sweep.deepest, task), floquet, sweep.deepest, span
        )

    scan = at_position = scan_of((sweep.position, sweep.position), "Reducing the workpiece")
    points = [(sweep.position, float(own)) for own in [*sweep.speeds, speed]]
    *limits, own_limit = find_limits(scan, sweep, points, comm, progress)
    speeds, positions, depths = np.empty(0), np.empty(0), np.empty((0, 0))
    weakest: list[Weakest] = []
    own_weakest = None
    varies = job.path is not None and (reducer is not None or len(job.path.frames) > 1)
    span = (0.0, job.path.length) if job.path and sweep.map_positions else job.span
    if job.path is not None and varies and span != (sweep.position, sweep.position):
        scan = scan_of(span, "Reducing it along the path")
        everywhere = scan.resolved(speed, min(depth, sweep.deepest))
        if floquet.is_low(scan.station(span[0]).dynamics(0.0), 4 * speed):
            everywhere = everywhere[::4]  # a search is slow there, and has no islands to find
        (own_weakest,) = _weakest(scan, sweep, [speed], everywhere, comm, progress)[1]
        if job.held_at is None:  # the limit at the sweep's position is one of the path's
            own_weakest = Weakest(
                *_least([(own_weakest.limit, own_weakest.position), (own_limit, sweep.position)])
            )
        if sweep.map_positions:
            speeds = np.unique(sweep.speeds)[:: -(-len(sweep.speeds) // _MAP_SPEEDS)]
            positions = np.array(job.path.samples(sweep.map_positions))
            if np.abs(positions - sweep.position).min() > 1e-6 * job.path.length:
                positions = np.sort(np.append(positions, sweep.position))
            if sweep.method == "zero-order":  # it cannot look in between
                positions = np.union1d(positions.round(12), np.round(scan.positions, 12))
            depths, weakest = _weakest(
                scan, sweep, speeds.tolist(), positions.tolist(), comm, progress
            )
    stretches = None
    if depth <= sweep.deepest and sweep.method == "floquet":
        stretches = scan.unstable_stretches(speed, depth)
    _warn_of_growth(
        [*sweep.speeds, *speeds, speed],
        [*limits, *(own.limit for own in weakest), own_weakest.limit if own_weakest else own_limit],
    )
    return Lobes(
        sweep,
        limits,
        own_limit,
        speeds,
        positions,
        depths,
        weakest,
        own_weakest,
        stretches,
        scan.structure,
        reducer.frequency_error if reducer else None,
        _risk(at_position, scan, sweep, comm, progress) if with_risk else None,
    )
