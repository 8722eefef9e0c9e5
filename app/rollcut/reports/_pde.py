"""What `rollcut run` says of a dimensionless case."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from rollcut.dg.runs._recorder import Solution
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.support._errors import ComputationError

if TYPE_CHECKING:
    from rollcut.reports._page import Page


@dataclass(frozen=True, eq=False)
class PdeReport(Report):
    solution: Solution

    def failure(self) -> Exception | None:
        if self.solution.diverged_at is None:
            return None
        cause = self.solution.cause or (
            "the solution is no longer finite. Shorten the step, and check that every formula is "
            "defined everywhere and at all times."
        )
        return ComputationError(f"{cause} What came before is kept.")

    def headline(self) -> str:
        if self.solution.diverged_at is not None:
            return f"Stopped early, by t = {self.solution.diverged_at:.4g}."
        last = {name: column[-1] for name, column in self.solution.history.items()}
        what = "density" if "min_pressure" in last else "solution"
        l2_error = self.solution.final("l2_error")
        error = "" if l2_error is None else f", with an L² error of {l2_error:.3e}"
        return (
            f"At t = {last['time']:.6g} the {what} lies between {last['min']:.5g} and "
            f"{last['max']:.5g}{error}."
        )

    def findings(self) -> dict[str, Any]:
        last = {
            name: self.solution.final(name)
            for name in ("min", "max", "min_pressure", "l1_error")
            if name in self.solution.history
        }
        return {
            "l2_error": self.solution.final("l2_error"),
            "linf_error": self.solution.final("linf_error"),
            **last,
            **self.solution.figures,
            "diverged_at": self.solution.diverged_at,
        }

    def facts(self) -> list[tuple[str, str]]:
        labels = {
            "linf_error": "Error in L∞",
            "total_error": "Total error, with the jumps over time",
            "steps": "Steps",
            "max_residence_time": "Longest residence time",
            "residence_bound": "Growth bound from it",
            "gronwall_bound": "Gronwall's growth bound",
        }
        found = self.findings()
        return [
            (label, f"{found[key]:.6g}")
            for key, label in labels.items()
            if found.get(key) is not None
        ]

    def tables(self) -> dict[str, Table]:
        return {"history.csv": self.solution.history}

    def other_files(self) -> dict[str, Writer]:
        from rollcut.reports._fields import write_pieces, write_series

        solution, files = self.solution, dict[str, Writer]()
        for index, frame in enumerate(solution.frames):
            values = solution.components(frame)
            files[f"fields-{index:03}.vtu"] = partial(
                write_pieces, points=frame.points, pieces=solution.pieces, values=values
            )
        return files | {
            "fields.pvd": partial(
                write_series, times=[frame.time for frame in solution.frames], names=list(files)
            )
        }

    def page(self) -> "Page":
        from rollcut.reports._page import Page
        from rollcut.reports._pde_figures import pde_blocks

        return Page(
            self.headline(),
            pde_blocks(self.solution),
            "plain" if self.solution.diverged_at is None else "bad",
        )
