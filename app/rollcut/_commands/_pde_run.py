"""`rollcut run` for the dimensionless models."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut._commands._result import Record, Result
from rollcut._errors import ComputationError
from rollcut._types import Floats, Progress
from rollcut.case._pde_problems import PdeCase, solve_pde
from rollcut.dg._recorder import Solution
from rollcut.output._folder import Writer
from rollcut.output._tables import Table

if TYPE_CHECKING:
    from rollcut.output._report import Page


def run_pde(sections: PdeCase, record: Record, forms: Any, progress: Progress) -> "PdeResult":
    solution = solve_pde(sections, record.comm, forms, None, record.checkpoints, progress)
    return PdeResult.of(solution, record)


@dataclass(frozen=True, eq=False, kw_only=True)
class PdeResult(Result):
    """The solution at the end, on a lattice of points in each cell.

    Attributes:
        points: indexed [cell, point, axis].
        fields: the solution's components, and any further fields, by name: indexed [cell, point].
        history: the columns of `history.csv`, by name.
        l2_error, linf_error: at the end; `None` without an exact solution.
        diverged_at: the time at which the run was stopped, or `None`. All else is from before it.
    """

    points: Floats
    fields: dict[str, Floats]
    history: dict[str, Floats]
    l2_error: float | None
    linf_error: float | None
    diverged_at: float | None
    _solution: Solution = field(repr=False)

    @classmethod
    def of(cls, solution: Solution, record: Record) -> "PdeResult":
        last, history = (
            solution.frames[-1],
            {name: np.array(column) for name, column in solution.history.items()},
        )
        has_errors = "l2_error" in history and solution.diverged_at is None
        return cls(
            points=last.points,
            fields=dict(zip(solution.names, np.moveaxis(last.values, -1, 0), strict=True))
            | solution.fields,
            history=history,
            l2_error=float(history["l2_error"][-1]) if has_errors else None,
            linf_error=float(history["linf_error"][-1]) if has_errors else None,
            diverged_at=solution.diverged_at,
            _solution=solution,
            _record=record,
        )

    def _failure(self) -> Exception | None:
        if self.diverged_at is None:
            return None
        cause = self._solution.cause or (
            "the solution is no longer finite. Shorten the step, and check that every formula is "
            "defined everywhere and at all times."
        )
        return ComputationError(f"{cause} What came before is kept.")

    def _headline(self) -> str:
        if self.diverged_at is not None:
            return f"Stopped early, by t = {self.diverged_at:.4g}."
        last = {name: column[-1] for name, column in self.history.items()}
        what = "density" if "min_pressure" in last else "solution"
        error = "" if self.l2_error is None else f", with an L² error of {self.l2_error:.3e}"
        return (
            f"At t = {last['time']:.6g} the {what} lies between {last['min']:.5g} and "
            f"{last['max']:.5g}{error}."
        )

    def _findings(self) -> dict[str, Any]:
        last = {
            name: None if self.diverged_at is not None else self.history[name][-1]
            for name in ("min", "max", "min_pressure", "l1_error")
            if name in self.history
        }
        return {
            "l2_error": self.l2_error,
            "linf_error": self.linf_error,
            **last,
            **self._solution.figures,
            "diverged_at": self.diverged_at,
        }

    def _facts(self) -> list[tuple[str, str]]:
        labels = {
            "linf_error": "Error in L∞",
            "total_error": "Total error, with the jumps over time",
            "steps": "Steps",
            "max_residence_time": "Longest residence time",
            "residence_bound": "Growth bound from it",
            "gronwall_bound": "Gronwall's growth bound",
        }
        found = self._findings()
        return [
            (label, f"{found[key]:.6g}")
            for key, label in labels.items()
            if found.get(key) is not None
        ]

    def _tables(self) -> dict[str, Table]:
        return {"history.csv": self.history}

    def _other_files(self) -> dict[str, Writer]:
        from rollcut.output._fields import write_pieces, write_series

        solution, files = self._solution, dict[str, Writer]()
        for index, frame in enumerate(solution.frames):
            values = dict(zip(solution.names, np.moveaxis(frame.values, -1, 0), strict=True))
            values |= solution.fields if frame is solution.frames[-1] else {}
            files[f"fields-{index:03}.vtu"] = partial(
                write_pieces, points=frame.points, pieces=solution.pieces, values=values
            )
        return files | {
            "fields.pvd": partial(
                write_series, times=[frame.time for frame in solution.frames], names=list(files)
            )
        }

    def _page(self) -> "Page":
        from rollcut.output._pde_figures import pde_blocks
        from rollcut.output._report import Page

        return Page(
            self._headline(),
            pde_blocks(self._solution),
            "plain" if self.diverged_at is None else "bad",
        )
