"""`rollcut run` for rolling contact, and the contact as an object for vehicle simulations."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
from dolfinx import fem

from rollcut.case._load import CaseSource, load_case
from rollcut.case._rolling import RollingCase
from rollcut.commands._result import Result
from rollcut.dg.operators._transport import TransportForms
from rollcut.reports._record import Record
from rollcut.reports._rolling import RollingReport
from rollcut.rolling._contact import RollingInputs
from rollcut.rolling._field import Traction, TractionField
from rollcut.rolling._patch import CELLS, Layout
from rollcut.rolling._run import Journey, RollingOutcome, steady_curves, travel
from rollcut.rolling._tread import Tread
from rollcut.support._callback import Step
from rollcut.support._errors import CaseError
from rollcut.support._parallel import on_root
from rollcut.support._types import Flags, Floats, Progress


def _tread(sections: RollingCase, forms: TransportForms | None, **changes: Any) -> Tread:
    scheme, contact = sections.scheme, replace(sections.contact.build(), **changes)
    layout = Layout(contact.patch, scheme.cells or CELLS[contact.patch], scheme.degree)
    return Tread(contact, forms or TransportForms(), layout, scheme.time)


class Tyre:
    """A tyre or wheel to step from one's own simulation, made from a rolling case.

    The case's [motion] is not used, and its load and patch are those at t = 0 until the inputs give
    others. Each rank that makes one has its own; nothing is communicated.

    `copy.copy`, `copy.deepcopy` and `pickle` each give an independent tyre in the same state.
    """

    def __init__(self, case: CaseSource, *, forms: TransportForms | None = None) -> None:
        case = load_case(case)
        if case.model != "rolling":
            raise CaseError(f"model: a Tyre needs a rolling case, and this one is '{case.model}'.")
        if forms is not None and not isinstance(forms, TransportForms):
            raise CaseError(f"forms: a Tyre takes RollingForms, not {type(forms).__name__}.")
        self._tread = _tread(case._sections, forms)
        # A pickle holds no more of the case than is used, so that it needs none of its tables.
        table, contact = case.resolved(), self._tread.contact
        table.pop("motion", None)
        for key, unit in (("load", "N"), ("half_length", "m"), ("half_width", "m")):
            if key in table["contact"]:
                table["contact"][key] = f"{getattr(contact, key)!r} {unit}"
        self._made_from = table, forms

    def step(self, dt: float, inputs: RollingInputs) -> Floats:
        """Advance by any `dt`, in stable substeps, and return F_x, F_y and M_z at its end."""
        return self._tread.step(dt, inputs)

    def reset(self) -> None:
        """Go back to no deflection, and to the case's load and patch."""
        self._tread.reset()

    def save(self) -> bytes:
        """The state, with its load and patch, for `restore`. It may be kept in a file."""
        return self._tread.save()

    def restore(self, state: bytes) -> None:
        """Go back to what `save` gave, here or in a tyre of the same contact, scheme and forms."""
        self._tread.restore(state)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _tread=copy.deepcopy(self._tread))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        memo[id(self._made_from)] = self._made_from  # it never changes, and forms may not copy
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_tread": self.save()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        table, forms = state["_made_from"]
        vars(self).update(state, _tread=_tread(load_case(table)._sections, forms))
        self.restore(state["_tread"])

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


def _watch(record: Record, steps: Iterator[tuple[float, Traction]]) -> None:
    """Show every rank's callback the time and the traction of the steps that rank 0 takes."""
    assert record.callback is not None
    field_for, number = cache(partial(TractionField, comm=record.comm)), 0

    def function(traction: Traction) -> fem.Function:
        return field_for(traction.layout).holding(traction)

    while reached := on_root(record.comm, lambda: next(steps, None)):
        record.callback(Step(number, reached[0], partial(function, reached[1])))
        number += 1


def run_rolling(
    sections: RollingCase, record: Record, forms: TransportForms | None, progress: Progress
) -> "RollingResult":
    motion = sections.motion
    if motion is None:
        raise CaseError("[motion] is missing. `rollcut example tyre` writes a case that has it.")

    journey = Journey(sections.inputs_at, motion.distance, motion.duration, sections.scheme.step)
    history: list[list[float]] = []
    # A patch is far too small to gain from more ranks: only rank 0 makes a tread, and steps it.
    own_tread = cache(partial(_tread, sections, forms))

    def times() -> Iterator[float]:
        yield from travel(own_tread(), journey, progress, history)

    def finish() -> RollingOutcome:
        tread, rows, last = own_tread(), np.array(history), sections.inputs_at(*history[-1][:2])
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
            field=tread.field,
            steady=steady_curves(_tread(sections, forms, carcass_stiffness=None, **shape), last),
        )

    if record.callback is None:
        on_root(record.comm, lambda: max(times()))
    else:
        _watch(record, ((time, own_tread().field) for time in times()))
    run = on_root(record.comm, finish)
    return RollingResult(
        time=run.time,
        distance=run.distance,
        force=run.force,
        moment=run.moment,
        stick_share=run.stick_share,
        points=run.points,
        traction=run.traction,
        sticks=run.sticks,
        _field=run.field,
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
    _field: Traction = field(repr=False)

    def function(self) -> fem.Function:
        """The traction at the end, on a mesh of the patch in metres. Collective.

        Each call makes a new Function, spread over the run's ranks.
        """
        return TractionField(self._field.layout, self._record.comm).holding(self._field)
