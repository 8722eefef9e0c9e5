"""`rollcut run` for rolling contact, and the contact as an object for vehicle simulations."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut._commands._result import Record, Result
from rollcut._errors import CaseError
from rollcut._parallel import on_root
from rollcut._types import Flags, Floats, Progress
from rollcut.case._load import CaseSource, load_case
from rollcut.case._rolling import RollingCase
from rollcut.dg._tableau import TABLEAUX
from rollcut.dg._transport import TransportForms
from rollcut.output._tables import Table, vector_columns
from rollcut.rolling._contact import RollingInputs
from rollcut.rolling._patch import UnitPatch
from rollcut.rolling._run import Journey, steady_curves, travel
from rollcut.rolling._tread import Tread

if TYPE_CHECKING:
    from rollcut.output._report import Page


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

    def compute() -> dict[str, Any]:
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
        return {
            "time": rows[:, 0],
            "distance": rows[:, 1],
            "force": rows[:, 2:4],
            "moment": rows[:, 4],
            "stick_share": rows[:, 5],
            "points": tread.points,
            "traction": tread.traction,
            "sticks": tread.sticks,
            "_bound": tread.friction_bound,
            "_steady": steady_curves(
                _tread(sections, forms, carcass_stiffness=None, **shape), last
            ),
        }

    # A patch is far too small to gain from more ranks.
    return RollingResult(**on_root(record.comm, compute), _record=record)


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
    _bound: Floats | None = field(repr=False)
    _steady: Floats = field(repr=False)

    def _headline(self) -> str:
        x, y = np.round(self.force[-1], 6) + 0.0
        return (
            f"After {self.distance[-1]:.4g} m the force is {x:.5g} N in x and {y:.5g} N in y, and "
            f"the moment {round(self.moment[-1], 8) + 0.0:.4g} N m."
        )

    def _facts(self) -> list[tuple[str, str]]:
        sticking = [("Sticking at the end", f"{self.stick_share[-1]:.0%} of the patch")] * (
            self._bound is not None
        )
        return [
            ("Duration", f"{self.time[-1]:.4g} s"),
            ("Peak force", f"{np.linalg.norm(self.force, axis=1).max():.5g} N"),
            *sticking,
        ]

    def _findings(self) -> dict[str, Any]:
        return {
            "force_n": self.force[-1],
            "moment_nm": self.moment[-1],
            "stick_share": self.stick_share[-1],
            "time_s": self.time[-1],
            "distance_m": self.distance[-1],
        }

    def _tables(self) -> dict[str, Table]:
        unit = "pa" if self.points[:, 1].any() else "n_per_m"
        return {
            "history.csv": {
                "time_s": self.time,
                "distance_m": self.distance,
                **vector_columns("force", "n", self.force, "xy"),
                "moment_nm": self.moment,
                "stick_share": self.stick_share,
            },
            "patch.csv": {
                "x_mm": 1e3 * self.points[:, 0],
                "y_mm": 1e3 * self.points[:, 1],
                **vector_columns("traction", unit, self.traction, "xy"),
                "sticks": self.sticks,
            },
            "steady.csv": dict(
                zip(("slip", "force_x_n", "force_y_n", "moment_nm"), self._steady.T, strict=True)
            ),
        }

    def _page(self) -> "Page":
        from rollcut.output._report import Page
        from rollcut.output._rolling_figures import history_blocks, patch_blocks, steady_blocks

        blocks = history_blocks(self.time, self.force, self.moment)
        return Page(
            self._headline(),
            blocks
            + patch_blocks(self.points, self.traction, self.sticks, self._bound)
            + steady_blocks(self._steady),
        )
