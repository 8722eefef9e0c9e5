"""`rollcut run` for rolling contact, and the contact as an object for vehicle simulations."""

from dataclasses import dataclass, replace
from typing import Any

from rollcut.case._load import CaseSource, load_case
from rollcut.case._rolling import RollingCase
from rollcut.commands._result import Result
from rollcut.dg.operators._transport import TransportForms
from rollcut.dg.time._tableau import TABLEAUX
from rollcut.reports._record import Record
from rollcut.reports._rolling import RollingReport
from rollcut.rolling._contact import RollingInputs
from rollcut.rolling._patch import UnitPatch
from rollcut.rolling._run import Journey, RollingOutcome, steady_curves, travel
from rollcut.rolling._tread import Tread
from rollcut.support._errors import CaseError
from rollcut.support._parallel import on_root
from rollcut.support._types import Flags, Floats, Progress


def _tread(sections: RollingCase, forms: TransportForms | None, **changes: Any) -> Tread:
    scheme, contact = sections.scheme, replace(sections.contact.build(), **changes)
    patch = UnitPatch(contact.patch, scheme.cells, scheme.degree, forms or TransportForms())
    return Tread(contact, patch, TABLEAUX[scheme.time], scheme.degree)


class Tyre:
    """A tyre or wheel to step from one's own simulation, made from a rolling case.

    The case's [motion] is not used, and its load and patch are those at t = 0 until the inputs give
    others. Each rank that makes one has its own; nothing is communicated.
    """

    def __init__(self, case: CaseSource, *, forms: TransportForms | None = None) -> None:
        case = load_case(case)
        if case.model != "rolling":
            raise CaseError(f"model: a Tyre needs a rolling case, and this one is '{case.model}'.")
        self._tread = _tread(case._sections, forms)

    def step(self, dt: float, inputs: RollingInputs) -> Floats:
        """Advance by any `dt`, in stable substeps, and return F_x, F_y and M_z at its end."""
        return self._tread.step(dt, inputs)

    def reset(self) -> None:
        """Go back to no deflection, and to the case's load and patch."""
        self._tread.reset()

    @property
    def points(self) -> Floats:
        """x and y of the patch's nodes."""
        return self._tread.points

    @property
    def traction(self) -> Floats:
        """In x and y at each node: per area, or per length on a line."""
        return self._tread.traction

    @property
    def sticks(self) -> Flags:
        """Which nodes did not slide in the last substep. With LuGre, none."""
        return self._tread.sticks


def run_rolling(
    sections: RollingCase, record: Record, forms: TransportForms | None, progress: Progress
) -> "RollingResult":
    motion = sections.motion
    if motion is None:
        raise CaseError("[motion] is missing. `rollcut example tyre` writes a case that has it.")

    def compute() -> RollingOutcome:
        tread = _tread(sections, forms)
        rows, last = travel(
            tread,
            Journey(sections.inputs_at, motion.distance, motion.duration, sections.scheme.step),
            progress,
        )
        progress("Finding the steady curves", 0.0)
        if not last.load:  # it has lifted off
            last = last._replace(load=tread.contact.load)
        shape = {"load": last.load, "half_length": last.half_length, "half_width": last.half_width}
        return RollingOutcome(
            time=rows[:, 0],
            distance=rows[:, 1],
            force=rows[:, 2:4],
            moment=rows[:, 4],
            stick_share=rows[:, 5],
            points=tread.points,
            traction=tread.traction,
            sticks=tread.sticks,
            friction_bound=tread.friction_bound,
            steady=steady_curves(_tread(sections, forms, carcass_stiffness=None, **shape), last),
        )

    # A patch is far too small to gain from more ranks.
    run = on_root(record.comm, compute)
    return RollingResult(
        time=run.time,
        distance=run.distance,
        force=run.force,
        moment=run.moment,
        stick_share=run.stick_share,
        points=run.points,
        traction=run.traction,
        sticks=run.sticks,
        _record=record,
        _report=RollingReport(run),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RollingResult(Result):
    """x points forward, and y to the left.

    Attributes:
        time, distance, force, moment, stick_share: the history.
        points, traction, sticks: at the patch's nodes at the end. On a line, traction is per length.
    """

    time: Floats
    distance: Floats
    force: Floats
    moment: Floats
    stick_share: Floats
    points: Floats
    traction: Floats
    sticks: Flags
