"""The stability limit over many speeds and positions, shared among the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Literal

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._critical_depth import Limit, stability_limit
from rollcut.milling.stability._floquet import Floquet, Station
from rollcut.milling.stability._zero_order import ZeroOrder
from rollcut.support._parallel import shared_map
from rollcut.support._types import Floats, Progress, no_progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._reduction import Reducer

_MAP_SPEEDS = 150


@dataclass(frozen=True, eq=False)
class Sweep:
    """`speeds` are in revolutions per second."""

    speeds: Floats
    deepest: float
    position: float
    method: Literal["floquet", "zero-order"] = "floquet"
    resolution: float = 1.0
    map_positions: int = 0


@dataclass(frozen=True, eq=False)
class Lobes:
    """Limits at the sweep's position, at the job's own speed, and on the map [position, speed].

    `None`, or NaN on the map, means stable up to the sweep's greatest depth. `own_depths` are the
    limits at the job's own speed at each of the map's positions.
    """

    sweep: Sweep
    limits: list[Limit | None]
    own_limit: Limit | None
    map_speeds: Floats
    map_positions: Floats
    map_depths: Floats
    own_depths: Floats

    @property
    def depths(self) -> Floats:
        return _depths(self.limits)


def _depths(limits: Sequence[Limit | None]) -> Floats:
    return np.array([limit.depth if limit else np.nan for limit in limits])


def structure_for(
    job: Job,
    reducer: "Reducer | None",
    span: tuple[float, float],
    deepest: float,
    progress_task: str = "Reducing the workpiece",
) -> Structure:
    """The dynamics for any depth up to `deepest`, with that depth removed behind the tool."""
    if reducer is None:
        return Structure(job, None)
    depths = np.linspace(0, deepest, 3 if span[1] > span[0] else 5).tolist()
    return Structure(
        job, reducer.reduce(span, depths, job.cut.machined_height, stations=17, task=progress_task)
    )


def find_limits(
    structure: Structure,
    sweep: Sweep,
    points: Sequence[tuple[float, float]],
    comm: MPI.Comm,
    progress: Progress = no_progress,
    with_frequency: bool = True,
) -> list[Limit | None]:
    """The limit at each pair of position and speed. Collective."""
    floquet, slowest = Floquet(structure.job, sweep.resolution), min(speed for _, speed in points)

    @cache
    def station(position: float) -> Station:
        return Station(structure, position, sweep.deepest)

    @cache
    def zero_order(position: float) -> ZeroOrder:
        return ZeroOrder(station(position), slowest, sweep.deepest, sweep.resolution)

    def limit(index: int) -> Limit | None:
        progress(
            "Finding the stability limit" if with_frequency else "Mapping the limit",
            index / len(points),
        )
        position, speed = points[index]
        if sweep.method == "zero-order":
            return zero_order(position).limit(speed)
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


def find_lobes(
    job: Job, reducer: "Reducer | None", sweep: Sweep, comm: MPI.Comm, progress: Progress
) -> Lobes:
    """Collective."""
    structure = structure_for(job, reducer, (sweep.position, sweep.position), sweep.deepest)
    points = [(sweep.position, float(speed)) for speed in [*sweep.speeds, job.cut.speed]]
    *limits, own_limit = find_limits(structure, sweep, points, comm, progress)

    varies = job.path is not None and (reducer is not None or len(job.path.frames) > 1)
    if job.path is None or not varies or not sweep.map_positions:
        none = np.empty(0)
        return Lobes(sweep, limits, own_limit, none, none, np.empty((0, 0)), none)
    speeds = np.unique(sweep.speeds)[:: -(-len(sweep.speeds) // _MAP_SPEEDS)]
    positions = np.array(job.path.samples(sweep.map_positions))
    if np.abs(positions - sweep.position).min() > 1e-6 * job.path.length:
        positions = np.sort(np.append(positions, sweep.position))
    structure = structure_for(
        job, reducer, (0.0, job.path.length), sweep.deepest, "Reducing it along the path"
    )
    points = [
        (float(position), float(speed))
        for position in positions
        for speed in [*speeds, job.cut.speed]
    ]
    depths = _depths(find_limits(structure, sweep, points, comm, progress, with_frequency=False))
    depths = depths.reshape(len(positions), -1)
    return Lobes(sweep, limits, own_limit, speeds, positions, depths[:, :-1], depths[:, -1])
