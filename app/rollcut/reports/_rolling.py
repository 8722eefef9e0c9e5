"""What `rollcut run` says of a rolling contact."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.rolling._run import RollingOutcome

if TYPE_CHECKING:
    from rollcut.reports._page import Page


@dataclass(frozen=True, eq=False)
class RollingReport(Report):
    run: RollingOutcome

    def headline(self) -> str:
        x, y = np.round(self.run.force[-1], 6) + 0.0
        return (
            f"After {self.run.distance[-1]:.4g} m the force is {x:.5g} N in x and {y:.5g} N in y, and "
            f"the moment {round(self.run.moment[-1], 8) + 0.0:.4g} N m."
        )

    def facts(self) -> list[tuple[str, str]]:
        sticking = [("Sticking at the end", f"{self.run.stick_share[-1]:.0%} of the patch")] * (
            self.run.friction_bound is not None
        )
        return [
            ("Duration", f"{self.run.time[-1]:.4g} s"),
            ("Peak force", f"{np.linalg.norm(self.run.force, axis=1).max():.5g} N"),
            *sticking,
        ]

    def findings(self) -> dict[str, Any]:
        return {
            "force_n": self.run.force[-1],
            "moment_nm": self.run.moment[-1],
            "stick_share": self.run.stick_share[-1],
            "time_s": self.run.time[-1],
            "distance_m": self.run.distance[-1],
        }

    def tables(self) -> dict[str, Table]:
        unit = "pa" if self.run.points[:, 1].any() else "n_per_m"
        return {
            "history.csv": {
                "time_s": self.run.time,
                "distance_m": self.run.distance,
                **vector_columns("force", "n", self.run.force, "xy"),
                "moment_nm": self.run.moment,
                "stick_share": self.run.stick_share,
            },
            "patch.csv": {
                "x_mm": 1e3 * self.run.points[:, 0],
                "y_mm": 1e3 * self.run.points[:, 1],
                **vector_columns("traction", unit, self.run.traction, "xy"),
                "sticks": self.run.sticks,
            },
            "steady.csv": dict(
                zip(("slip", "force_x_n", "force_y_n", "moment_nm"), self.run.steady.T, strict=True)
            ),
        }

    def page(self) -> "Page":
        from rollcut.reports._page import Page
        from rollcut.reports._rolling_figures import history_blocks, patch_blocks, steady_blocks

        blocks = history_blocks(self.run.time, self.run.force, self.run.moment)
        return Page(
            self.headline(),
            blocks
            + patch_blocks(
                self.run.points, self.run.traction, self.run.sticks, self.run.friction_bound
            )
            + steady_blocks(self.run.steady),
        )
