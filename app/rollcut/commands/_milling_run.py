"""`rollcut run` for milling."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling.building._job import build_job, require_contact
from rollcut.commands._result import Result
from rollcut.mesh._nodal import NodalSpace
from rollcut.milling.part._deflection import Deflection
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.simulation._milling_run import MillingRun
from rollcut.milling.simulation._time_grid import choose_time_grid
from rollcut.milling.simulation._watcher import NO_MESH
from rollcut.reports._record import Record
from rollcut.reports.milling._run import MillingReport
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Floats, Progress

if TYPE_CHECKING:
    from dolfinx import fem


def run_milling(
    sections: MillingCase, record: Record, forms: WorkpieceForms | None, progress: Progress
) -> "MillingResult":
    with record.timing("setup"):
        job = build_job(sections, record.comm, forms)
        record.fits, record.tool = job.fits, job.tool
        require_contact(job)
        choose_time_grid(job)
        prepared = MillingRun(
            job, record.comm, sections.output.frames, progress, record.checkpoints, record.callback
        )
    space = None
    if (part := sections.meshed_part) and (workpiece := prepared.time_grid.job.workpiece):
        space = NodalSpace(workpiece.solid, workpiece.degree, record.comm, part.mesh)
    with record.timing("stepping"):
        outcome = prepared.simulate(sections.output.history_rows, space)
    with record.timing("fields"):
        frames, last = prepared.finish()

    return MillingResult(
        stable=outcome.stable,
        chatter_frequency=outcome.chatter_frequency,
        chatter_zones=outcome.chatter_zones,
        diverged_at=outcome.diverged_at,
        mean_force=outcome.mean_force,
        surface_location_error=outcome.surface_location_error,
        **outcome.signals,
        _space=space,
        _last=last,
        _record=record,
        _report=MillingReport(outcome, frames, prepared.mode_count, prepared.frequency_error),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class MillingResult(Result):
    """A pass in time. Vectors are in the tool's frame: x feeds, z points to the spindle.

    Attributes:
        stable: whether the whole pass is free of chatter.
        chatter_frequency: in Hz, where the chatter is loudest; `None` if stable.
        chatter_zones: the first and last position of each stretch that chatters.
        diverged_at: the time at which the run was stopped, or `None`.
        mean_force: on the tool, over the settled part of the pass or else its later half.
        surface_location_error: its mean once settled, positive where material is left; or `None`.
        time, position, force, tool_displacement, patch_displacement, torque, power: the history.
    """

    stable: bool
    chatter_frequency: float | None
    chatter_zones: Floats
    diverged_at: float | None
    mean_force: Floats
    surface_location_error: float | None
    time: Floats
    position: Floats
    force: Floats
    tool_displacement: Floats
    patch_displacement: Floats
    torque: Floats
    power: Floats
    _space: NodalSpace | None = field(repr=False)
    _last: Deflection | None = field(repr=False)

    def function(self) -> "fem.Function":
        """The workpiece's displacement after the last step, as a new Function. Collective.

        It is in metres along the part's axes, on `workpiece.mesh` if that was given.
        """
        if self._space is None:
            raise CaseError(NO_MESH)
        if self.diverged_at is not None:
            raise ComputationError(
                "function(): the run diverged. A callback sees the steps before."
            )
        if self._last is None:
            raise CaseError(
                "output.frames: with 0, a run keeps no fields for function(). Raise it."
            )
        return self._space.functions([self._last.solved(self._record.comm)])[0]
