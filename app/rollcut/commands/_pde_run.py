"""`rollcut run` for the dimensionless models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from rollcut.case.pde._solve import PdeCase, solve_pde
from rollcut.commands._result import Result
from rollcut.dg.runs._recorder import Sampling, Solution
from rollcut.reports._pde import PdeReport
from rollcut.reports._record import Record
from rollcut.support._types import Floats, Progress


def run_pde(sections: PdeCase, record: Record, forms: Any, progress: Progress) -> "PdeResult":
    sampling = Sampling(sections.output.frames, callback=record.callback)
    solution = solve_pde(sections, record.comm, forms, sampling, record.checkpoints, progress)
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

    def function(self) -> fem.Function:
        """The solution at the end in a DG space, on the mesh as it is then. Collective.

        For a system it is the vector of the conserved quantities.
        """
        assert isinstance(self._report, PdeReport)
        return self._report.solution.function(self._record.comm)

    @classmethod
    def of(cls, solution: Solution, record: Record) -> "PdeResult":
        return cls(
            points=solution.frames[-1].points,
            fields=solution.components(solution.frames[-1]),
            history={name: np.array(column) for name, column in solution.history.items()},
            l2_error=solution.final("l2_error"),
            linf_error=solution.final("linf_error"),
            diverged_at=solution.diverged_at,
            _record=record,
            _report=PdeReport(solution),
        )
