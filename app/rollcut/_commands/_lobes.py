"""`rollcut lobes`, and the multipliers behind it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._commands._result import Result, recording
from rollcut._errors import CaseError
from rollcut._types import Complexes, Floats, Progress, no_progress
from rollcut.case._job import build_job, milling_sections, require_on_path
from rollcut.case._load import CaseSource, load_case
from rollcut.case._sweep import build_sweep
from rollcut.milling._dynamics import Structure
from rollcut.milling._floquet import Floquet, Plant
from rollcut.milling._job import Job
from rollcut.milling._lobes import Lobes, find_lobes
from rollcut.milling._workpiece import WorkpieceForms
from rollcut.output._tables import Table

if TYPE_CHECKING:
    from rollcut.milling._reduction import Reducer
    from rollcut.output._report import Page


@contextmanager
def reducing(
    job: Job, depth: float, comm: MPI.Comm, progress: Progress
) -> Iterator["Reducer | None"]:
    """The job's finite element model, if it has one. DOLFINx is imported only then."""
    if job.workpiece is None:
        if not job.tool.modes:
            raise CaseError("tool.modes: missing. A rigid tool on a rigid part cannot chatter.")
        yield None
        return
    from rollcut.milling._reduction import Reducer

    reducer = Reducer(job, job.cut.machined_height + depth, comm, progress)
    yield reducer
    reducer.body.destroy()


def lobes(
    case: CaseSource,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "LobesResult":
    """The lowest unstable depth at each of the case's speeds. Collective; arguments as for `run`."""
    case = load_case(case)
    sections = milling_sections(case, "lobes")
    with recording("lobes", case.name, case.resolved(), comm) as record:
        job = build_job(sections, record.comm, forms)
        record.fits = job.fits
        sweep = build_sweep(sections, job)
        with reducing(job, sweep.deepest, record.comm, progress) as reducer:
            found = find_lobes(job, reducer, sweep, record.comm, progress)
        return LobesResult(
            spindle_speeds=sweep.speeds,
            critical_depths=found.depths,
            kinds=np.array([limit.kind if limit else "" for limit in found.limits]),
            chatter_frequencies=np.array(
                [limit.frequency if limit else np.nan for limit in found.limits]
            ),
            map_speeds=found.map_speeds,
            map_positions=found.map_positions,
            map_depths=found.map_depths,
            _job=job,
            _lobes=found,
            _record=record,
        )


def multipliers(
    case: CaseSource,
    count: int = 4,
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
) -> Complexes:
    """The largest Floquet multipliers at the case's own speed and depth, largest first. Collective.

    The cut is stable if all lie within the unit circle. They belong to the tooth period or, with
    uneven pitch, to the turn after which the pitch repeats. The tool is at `cut.position`, or else
    at `lobes.position`, or else in the middle of the path. `lobes.resolution` sets the accuracy.
    """
    if not 1 <= count <= 100:
        raise CaseError(f"count must be from 1 to 100, but is {count}.")
    comm = MPI.COMM_WORLD if comm is None else comm
    sections = milling_sections(load_case(case), "multipliers")
    job, settings = build_job(sections, comm, forms), sections.lobes
    places = (job.held_at, settings.position if settings else None, job.span[1] / 2)
    position, cut = next(place for place in places if place is not None), job.cut
    require_on_path(job.path, position, "lobes.position")
    with reducing(job, cut.axial_depth, comm, no_progress) as reducer:
        part = (
            reducer.reduce((position, position), [cut.axial_depth], cut.machined_height)
            if reducer
            else None
        )
    plant = Plant(Structure(job, part).at(position, cut.axial_depth))
    return Floquet(job, settings.resolution if settings else 1.0).multipliers(
        plant, cut.speed, cut.axial_depth, count
    )


def lobes_tables(found: Lobes) -> dict[str, Table]:
    tables: dict[str, Table] = {
        "lobes.csv": {
            "spindle_speed_rpm": 60 * found.sweep.speeds,
            "critical_depth_mm": 1e3 * found.depths,
            "kind": [limit.kind if limit else "" for limit in found.limits],
            "chatter_frequency_hz": [
                limit.frequency if limit else np.nan for limit in found.limits
            ],
        }
    }
    if found.map_depths.size:
        tables["map.csv"] = {
            "position_mm": 1e3 * np.repeat(found.map_positions, len(found.map_speeds)),
            "spindle_speed_rpm": 60 * np.tile(found.map_speeds, len(found.map_positions)),
            "critical_depth_mm": 1e3 * found.map_depths.ravel(),
        }
    return tables


@dataclass(frozen=True, eq=False, kw_only=True)
class LobesResult(Result):
    """The stability limit. A depth is NaN where the cut is stable up to `lobes.max_depth`.

    Attributes:
        spindle_speeds: in revolutions per second.
        critical_depths, kinds, chatter_frequencies: for each speed. A kind is "hopf", "flip" or "".
        map_speeds, map_positions, map_depths: the limit along the path, indexed [position, speed].
    """

    spindle_speeds: Floats
    critical_depths: Floats
    kinds: Any
    chatter_frequencies: Floats
    map_speeds: Floats
    map_positions: Floats
    map_depths: Floats
    _job: Job = field(repr=False)
    _lobes: Lobes = field(repr=False)

    def _quickest(self, speeds: Floats, depths: Floats) -> tuple[float, float]:
        """The speed and the limit, in rpm and mm, that remove the most."""
        depths = np.nan_to_num(depths, nan=self._lobes.sweep.deepest)
        best = np.argmax(speeds * depths)
        return 60 * speeds[best], 1e3 * depths[best]

    def _weakest(self) -> tuple[float, float]:
        """The least limit at the case's own speed, infinite if there is none, and its position."""
        found = self._lobes
        depths = np.nan_to_num(found.own_depths, nan=np.inf).tolist()
        here = found.own_limit.depth if found.own_limit else np.inf
        return min([(here, found.sweep.position), *zip(depths, found.map_positions, strict=True)])

    def _findings(self) -> dict[str, Any]:
        own, deepest = self._lobes.own_limit, self._lobes.sweep.deepest
        speed, depth = self._quickest(self.spindle_speeds, self.critical_depths)
        weakest, cut = self._weakest()[0], self._job.cut.axial_depth
        lowest = np.nan_to_num(self.critical_depths, nan=np.inf).min()
        return {
            "position_mm": 1e3 * self._lobes.sweep.position if self._job.path else None,
            "searched_depth_mm": 1e3 * deepest,
            "lowest_critical_depth_mm": 1e3 * lowest,
            "best_spindle_speed_rpm": speed,
            "best_depth_mm": depth,
            "own_critical_depth_mm": 1e3 * own.depth if own else None,
            "own_path_critical_depth_mm": 1e3 * weakest if self.map_depths.size else None,
            "own_cut_below_limit": cut < weakest if min(cut, weakest) <= deepest else None,
        }

    def _headline(self) -> str:
        speeds, depths, deepest = (
            self.spindle_speeds,
            self.critical_depths,
            self._lobes.sweep.deepest,
        )
        where = f" at {1e3 * self._lobes.sweep.position:.4g} mm along the path" * bool(
            self._job.workpiece
        )
        if self.map_depths.size:
            speeds, where = self.map_speeds, " over the whole path"
            depths = np.nan_to_num(self.map_depths, nan=deepest).min(axis=0)
        speed, depth = self._quickest(speeds, depths)
        text = f"{speed:.0f} rpm removes the most{where}: it is stable up to {depth:.3g} mm"
        return text + (
            ", where the search ends (lobes.max_depth)." if depth >= 1e3 * deepest else "."
        )

    def _facts(self) -> list[tuple[str, str]]:
        cut, deepest, (weakest, place) = self._job.cut, self._lobes.sweep.deepest, self._weakest()
        limit = f"no chatter up to {1e3 * deepest:.4g} mm, where the search ends"
        if weakest <= deepest:
            side = "below" if cut.axial_depth < weakest else "CHATTERS: above"
            limit = f"{side} the limit of {1e3 * weakest:.3g} mm"
            if self._job.workpiece or self.map_depths.size:
                limit += f" at {1e3 * place:.3g} mm along the path"
        depths = np.r_[self.critical_depths, self.map_depths.ravel()]
        return [
            (f"Your cut, {1e3 * cut.axial_depth:.4g} mm at {60 * cut.speed:.0f} rpm", limit),
            (
                "Stable at all of these speeds",
                f"up to {1e3 * np.nan_to_num(depths, nan=deepest).min():.3g} mm",
            ),
            ("Margin", "none; a plan allows for frequency errors"),
        ]

    def _tables(self) -> dict[str, Table]:
        return lobes_tables(self._lobes)

    def _page(self) -> "Page":
        from rollcut.output._lobes_figures import lobes_blocks
        from rollcut.output._report import Page

        return Page(self._headline(), lobes_blocks(self._job, self._lobes))
