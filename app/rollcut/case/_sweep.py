"""From the sections [lobes] and [plan] to what is to be searched."""

import numpy as np

from rollcut._errors import CaseError, warn
from rollcut.case._job import require_depth, require_on_path, required
from rollcut.case._milling import MillingCase
from rollcut.milling._choice import Demands
from rollcut.milling._job import Job
from rollcut.milling._lobes import Sweep
from rollcut.milling._workpiece import Damping


def build_sweep(sections: MillingCase, job: Job) -> Sweep:
    lobes = required(sections.lobes, "lobes")
    require_on_path(job.path, lobes.position, "lobes.position")
    places = (lobes.position, job.held_at, job.span[1] / 2)
    deepest = lobes.max_depth
    if job.track is not None and job.cut.machined_height + deepest > job.track.height * (1 + 1e-4):
        deepest = job.track.height - job.cut.machined_height
        warn(
            f"the search stops at {1e3 * deepest:.4g} mm, where the wall ends, short of lobes.max_depth."
        )
    if any(mode.damping_ratio == 0 for mode in job.tool.modes) or (
        job.workpiece and job.workpiece.damping == Damping()
    ):
        raise CaseError(
            "damping_ratio: an undamped mode has no stability limit. Give every mode some damping."
        )
    if not job.tool.runs_true:
        warn("the stability limit is that of a tool without runout; `rollcut run` includes it.")
    if job.tool.pattern > 1:
        warn(
            "with uneven pitch, forced vibration can lift teeth out of the cut and so move the limit. "
            "`rollcut run` includes that, and `rollcut plan` confirms each level with it."
        )
    position = next(place for place in places if place is not None)
    mapped = lobes.map_positions
    if mapped == 1:
        raise CaseError("lobes.map_positions: one position is no map. Give 0, or 2 or more.")
    if mapped is None:  # a wall's modes vary over about its height
        slenderness = (
            job.track.path.length / job.track.height if job.track and job.track.side else 0
        )
        mapped = min(33, max(9, int(3 * slenderness)))
    return Sweep(lobes.speeds.array(), deepest, position, lobes.method, lobes.resolution, mapped)


def build_demands(sections: MillingCase, job: Job, sweep: Sweep) -> Demands:
    plan = required(sections.plan, "plan")
    if job.path is None:
        raise CaseError("cut.path: missing. A plan needs it for the machining time.")
    require_depth(job, plan.height, "plan.height")
    if plan.height > 2000 * min(sweep.deepest, 20 * plan.min_depth):
        raise CaseError(
            "plan.height: may take more than 2000 levels. Check it, or raise plan.min_depth."
        )
    if job.track is not None and not job.track.side and job.cut.removal:
        raise CaseError(
            "cut.removal: a slot's lower levels are no faces of the mesh. Set it to false to plan one."
        )
    speeds = np.unique(
        np.clip(np.round(60 * sweep.speeds) / 60, sweep.speeds.min(), sweep.speeds.max())
    )
    return Demands(speeds, sweep.deepest, resolution=sweep.resolution, **dict(plan))
