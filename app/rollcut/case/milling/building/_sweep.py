"""From the sections [lobes] and [plan] to what is to be searched."""

import numpy as np

from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._unlikely_values import SLOWEST_SPINDLE
from rollcut.case.milling.building._job import (
    require_contact,
    require_depth,
    require_on_path,
    required,
)
from rollcut.case.milling.building._tool import require_reach, warn_of_unstated_flutes
from rollcut.milling.dynamics._job import Job
from rollcut.milling.part._material import Damping
from rollcut.milling.planning._level_search import PlanLimits
from rollcut.milling.stability._lobes import Sweep
from rollcut.support._errors import CaseError, warn


def build_sweep(sections: MillingCase, job: Job) -> Sweep:
    lobes = required(sections.lobes, "lobes")
    require_on_path(job.path, lobes.position, "lobes.position")
    fastest = lobes.speeds.array().max()
    lumped = job.tool.modes + job.tapped_part.modes
    ringing = min((mode.frequency for mode in lumped), default=np.inf)
    if lobes.method == "floquet" and fastest < SLOWEST_SPINDLE and ringing > 1000 * fastest:
        raise CaseError(
            f"lobes.speeds: ends at only {60 * fastest:.4g} rpm. A point marks decimals: write thousands "
            'without one. If these speeds are meant, set lobes.method = "zero-order".'
        )
    places = (lobes.position, job.held_at, job.span[1] / 2)
    deepest = lobes.max_depth
    if job.wall_pass is not None and job.cut.machined_height + deepest > job.wall_pass.height * (
        1 + 1e-4
    ):
        deepest = job.wall_pass.height - job.cut.machined_height
        warn(
            f"the search stops at {1e3 * deepest:.4g} mm, where the wall ends, short of lobes.max_depth."
        )
    if deepest > (fluted := job.cut.deepest(job.tool)) * (1 + 1e-9):
        deepest = fluted
        warn(
            f"the search stops at {1e3 * deepest:.4g} mm, where the flutes end or the holder is near, "
            "short of lobes.max_depth."
        )
    warn_of_unstated_flutes(job.tool, deepest)
    if job.cut.is_deflected and lobes.method == "zero-order":
        warn("the zero-order method takes the nominal engagement, whatever cut.engagement says.")
    if any(mode.damping_ratio == 0 for mode in lumped) or (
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
            job.wall_pass.path.length / job.wall_pass.height
            if job.wall_pass and job.wall_pass.side
            else 0
        )
        mapped = min(33, max(9, int(3 * slenderness)))
    return Sweep(lobes.speeds.array(), deepest, position, lobes.method, lobes.resolution, mapped)


def build_plan_limits(sections: MillingCase, job: Job, sweep: Sweep) -> PlanLimits:
    plan = required(sections.plan, "plan")
    if job.path is None:
        raise CaseError("cut.path: missing. A plan needs it for the machining time.")
    assert plan.height is not None
    require_depth(job, plan.height, "plan.height")
    require_contact(job.with_cut(axial_depth=plan.height), "plan.height")
    require_reach(job.tool, job.cut, plan.height, "plan.height")
    if plan.height > 2000 * min(sweep.deepest, 20 * plan.min_depth):
        raise CaseError(
            "plan.height: may take more than 2000 levels. Check it, or raise plan.min_depth."
        )
    if job.wall_pass is not None and not job.wall_pass.side and job.cut.removal:
        raise CaseError(
            "cut.removal: a slot's lower levels are no faces of the mesh. Set it to false to plan one."
        )
    speeds = np.unique(
        np.clip(np.round(60 * sweep.speeds) / 60, sweep.speeds.min(), sweep.speeds.max())
    )
    given = {key: own for key, own in plan if key not in ("max_chip", "max_force")}
    return PlanLimits(speeds, sweep.deepest, resolution=sweep.resolution, **given)
