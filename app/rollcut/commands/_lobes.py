"""`rollcut lobes`, and the multipliers behind it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut.case._load import CaseSource, load_case
from rollcut.case.milling.building._job import (
    build_job,
    milling_sections,
    require_contact,
    require_on_path,
)
from rollcut.case.milling.building._sweep import build_sweep
from rollcut.commands._result import Result, recording
from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._steady_motion import EXTREME, deflection_share, warn_of_deflection
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.simulation._time_loop import chatters_when_held
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._lobes import Lobes, find_lobes
from rollcut.milling.stability._station import ScaledDynamics
from rollcut.reports.milling._lobes import LobesReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats, Progress, no_progress

if TYPE_CHECKING:
    from rollcut.milling.dynamics._reduction import Reducer
    from rollcut.milling.part._workpiece import WorkpieceForms


@contextmanager
def reducing(
    job: Job, depth: float, comm: MPI.Comm, progress: Progress
) -> Iterator["Reducer | None"]:
    """The job's finite element model, if it has one. DOLFINx is imported only then."""
    if job.workpiece is None:
        if not job.can_vibrate:
            raise CaseError("tool.modes: missing. A rigid tool on a rigid part cannot chatter.")
        yield None
        return
    from rollcut.milling.dynamics._reduction import Reducer

    reducer = Reducer(job, job.cut.machined_height + depth, comm, progress)
    yield reducer
    reducer.close()


def lobes(
    case: CaseSource,
    *,
    forms: "WorkpieceForms | None" = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "LobesResult":
    """The lowest unstable depth at each of the case's speeds. Collective; arguments as for `run`."""
    case = load_case(case)
    sections = milling_sections(case, "lobes")
    with recording("lobes", case.name, case.resolved(), comm) as record:
        job = build_job(sections, record.comm, forms)
        record.fits, record.tool = job.fits, job.tool
        sweep = build_sweep(sections, job)
        require_contact(job.with_cut(axial_depth=sweep.deepest), "lobes.max_depth")
        with reducing(job, sweep.deepest, record.comm, progress) as reducer:
            found = find_lobes(job, reducer, sweep, record.comm, progress, bool(job.draws))
        progress("Milling just below the limit", 0.0)
        _confirm(found)
        _check_deflection(found)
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
            _report=LobesReport(job, found),
            _record=record,
        )


def _confirm(found: Lobes) -> None:
    """The limit is that of the linearised cut, so try the real one a tenth below it."""
    limit, job = found.own.limit, found.structure.job
    depth = 0.9 * (limit.depth if limit else found.sweep.deepest)
    if not depth:
        return
    shallower = found.structure.with_cut(axial_depth=depth)
    if not len(shallower.job.engagement.arcs):
        return
    where = (
        f"{1e3 * depth:.3g} mm deep at {60 * job.cut.speed:.0f} rpm, a tenth below "
        f"{'the limit' if limit else 'the depth searched'}"
    )
    try:
        if chatters_when_held(shallower, found.own.position):
            held = f' with the tool held at cut.position = "{1e3 * found.own.position:.4g} mm"'
            warn(
                f"a simulated cut {where}, still chatters or bends by the tool's radius"
                f"{held * (found.own_weakest is not None)}. Keep further below these lobes, and try "
                "the cut with `rollcut run`."
            )
    except CaseError:
        warn(f"a cut {where}, could not be simulated to confirm it: it needs too many steps.")


def _check_deflection(found: Lobes) -> None:
    """At the limit of the case's own speed, and of the speed that removes the most."""
    structure, sweep = found.structure, found.sweep
    depths, own = np.nan_to_num(found.depths, nan=sweep.deepest), found.own
    best = np.argmax(sweep.speeds * depths)
    cuts = [
        (structure.job.cut.speed, own.limit.depth if own.limit else sweep.deepest, own.position)
    ]
    cuts.append((sweep.speeds[best], depths[best], sweep.position))
    shares = {
        f"{1e3 * depth:.3g} mm deep at {60 * speed:.0f} rpm ": deflection_share(
            structure.job.with_cut(speed=speed, axial_depth=depth), [structure.at(position, depth)]
        )
        for speed, depth, position in cuts
        if depth
    }
    where, share = max(shares.items(), key=lambda own: own[1], default=("", 0.0))
    if not structure.job.cut.is_deflected:
        warn_of_deflection(share, where)
    elif share > EXTREME:
        warn(
            f"{where}the deflection is of the size of the radial depth, so the limit is unsure there."
        )


def multipliers(
    case: CaseSource,
    count: int = 4,
    *,
    forms: "WorkpieceForms | None" = None,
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
    dynamics = ScaledDynamics(Structure(job, part).at(position, cut.axial_depth))
    return Floquet(job, settings.resolution if settings else 1.0).multipliers(
        dynamics, cut.speed, cut.axial_depth, count
    )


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
