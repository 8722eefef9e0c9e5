"""What `rollcut modes` says."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.reports.milling._accuracy import frequency_error_facts
from rollcut.support._types import Integers

if TYPE_CHECKING:
    from rollcut.milling.dynamics._modal_analysis import ModalAnalysis
    from rollcut.reports._page import Page

_SHOWN = 20


@dataclass(frozen=True, eq=False)
class ModesReport(Report):
    modes: "ModalAnalysis"

    def headline(self) -> str:
        lowest = ", ".join(f"{f:.5g}" for f in self.modes.frequencies[~self.modes.rigid][:5])
        if not lowest:
            return "These modes are all rigid. Ask for more than six."
        text = f"The lowest natural frequencies are {lowest} Hz"
        text += ", after six rigid modes." if self.modes.rigid.any() else "."
        if len(moving := self._at_cut()[:3]):
            listed = ", ".join(f"{n + 1} ({self.modes.frequencies[n]:.5g} Hz)" for n in moving)
            text += f" The cut moves most in mode{'s' * (len(moving) > 1)} {listed}."
        return text

    def _at_cut(self) -> Integers:
        """The modes that move the cut, the most flexible first."""
        order = np.argsort(-np.round(self.modes.shares, 6), kind="stable")
        return order[self.modes.shares[order] >= 0.03]

    def facts(self) -> list[tuple[str, str]]:
        part = self.modes.workpiece
        return [
            (
                "Mesh",
                f"{len(part.solid.cells):,} cells of degree {part.degree}, {part.unknowns:,} unknowns",
            ),
            *frequency_error_facts(self._error()),
        ]

    def _error(self) -> float | None:
        errors = self.modes.errors
        return None if np.isnan(errors).all() else float(np.nanmax(errors))

    def findings(self) -> dict[str, Any]:
        return {
            "frequencies_hz": self.modes.frequencies,
            "damping_ratios": self.modes.damping_ratios,
            "rigid": self.modes.rigid,
            "unknowns": self.modes.workpiece.unknowns,
            "frequency_error": self._error(),
            "modes_at_cut": 1 + self._at_cut(),
        }

    def tables(self) -> dict[str, Table]:
        return {
            "modes.csv": {
                "mode": 1 + np.arange(len(self.modes.frequencies)),
                "frequency_hz": self.modes.frequencies,
                "computed_frequency_hz": self.modes.computed_frequencies,
                "damping_ratio": self.modes.damping_ratios,
                "rigid": self.modes.rigid,
                "modal_mass_kg": 1 / np.sum(self.modes.shapes**2, axis=2).max(axis=1),
                **vector_columns("effective_mass", "kg", self.modes.effective_masses),
                "frequency_error": self.modes.errors,
                "share_at_cut": self.modes.shares
                if self.modes.shares.any()
                else np.nan * self.modes.shares,
            }
        }

    def other_files(self) -> dict[str, Writer]:
        from rollcut.reports._fields import write_solid

        part = self.modes.workpiece
        shapes = {f"mode_{index + 1:03}": shape for index, shape in enumerate(self.modes.shapes)}
        return {
            "modes.vtu": partial(write_solid, solid=part.solid, degree=part.degree, at_nodes=shapes)
        }

    def page(self) -> "Page":
        from rollcut.reports._page import Block, Page
        from rollcut.reports.milling._part_view import mode_view

        masses = self.tables()["modes.csv"]["modal_mass_kg"]
        rows = [
            [
                "Mode",
                "Frequency (Hz)",
                "Damping (%)",
                "Modal mass at its peak (g)",
                "Share at the cut (%)",
            ]
        ]
        labels = []
        for index, frequency in enumerate(self.modes.frequencies):
            shown = "rigid" if self.modes.rigid[index] else f"{frequency:.1f}"
            damping = (
                "" if self.modes.rigid[index] else f"{100 * self.modes.damping_ratios[index]:.2f}"
            )
            rows.append(
                [
                    str(index + 1),
                    shown,
                    damping,
                    f"{1e3 * masses[index]:.4g}",
                    f"{100 * self.modes.shares[index]:.0f}" * bool(self.modes.shares.any()),
                ]
            )
            labels.append(f"Mode {index + 1}: {shown}{' Hz' * (not self.modes.rigid[index])}")
        first = list(dict.fromkeys([*self._at_cut().tolist(), *range(len(labels))]))[:_SHOWN]
        view = mode_view(
            self.modes.workpiece.solid, self.modes.shapes[first], [labels[n] for n in first]
        )
        return Page(self.headline(), [Block("Shapes", "", view), Block("Modes", table=rows)])
