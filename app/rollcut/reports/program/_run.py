"""What `rollcut run` says of a program."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.case.milling.building._program import BuiltProgram
from rollcut.milling.geometry._comparison import Comparison
from rollcut.milling.geometry._skin import Skin
from rollcut.milling.program._faults import Faults
from rollcut.milling.program._in_time import Stretch
from rollcut.milling.program._run import ProgramOutcome
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.reports.program._check import skipped_tools
from rollcut.reports.program._doubts import FAULTS, UNSURE, gouge_lines
from rollcut.reports.program._words import duration, lines_in_words
from rollcut.support._types import Flags, Integers

if TYPE_CHECKING:
    from rollcut.reports._page import Page

_STL_COLUMNS = 60_000


@dataclass(frozen=True, eq=False)
class ProgramReport(Report):
    built: BuiltProgram
    outcome: ProgramOutcome
    faults: Faults
    comparison: Comparison | None
    stretch: Stretch | None

    @cached_property
    def skin(self) -> Skin:
        stock = self.outcome.job.stock
        return Skin(stock, stock.end)

    def lines(self, moves: Flags | Integers) -> Integers:
        return np.unique(self.outcome.job.path.moves["line"][moves])

    @cached_property
    def chatters(self) -> Flags:
        """By the multipliers, or in time."""
        chatters = self.outcome.chatters.copy()
        chatters[self.stretch.chattering if self.stretch else []] = True
        return chatters & self.outcome.cuts

    @property
    def stable(self) -> bool | None:
        return False if self.chatters.any() else self.outcome.stable

    @cached_property
    def worst_error(self) -> int | None:
        """Its move."""
        errors = np.abs(self.outcome.errors)
        return None if np.isnan(errors).all() else int(np.nanargmax(errors))

    @property
    def largest_error(self) -> float | None:
        return (
            None if self.worst_error is None else float(abs(self.outcome.errors[self.worst_error]))
        )

    @property
    def is_sound(self) -> bool:
        is_gouged = self.comparison is not None and (self.comparison.deviations < 0).any()
        return self.stable is not False and not (self.faults.harmful.any() or is_gouged)

    @property
    def can_vibrate(self) -> bool:
        job = self.outcome.job
        return bool(
            job.flexible or job.tapped_part.modes or any(own.modes for own in job.tools if own)
        )

    @property
    def simulated_verdict(self) -> str:
        if self.stretch is None or not len(self.stretch.chattering):
            return "no chatter builds up"
        return f"chatter builds up on {lines_in_words(self.lines(self.stretch.chattering))}"

    def headline(self) -> str:
        outcome = self.outcome
        if self.chatters.any():
            text = f"Chatter on {lines_in_words(self.lines(self.chatters))}."
        elif outcome.only_plunges:
            text = "The program only drills and plunges, so chatter is not judged."
        elif self.stable is None:
            text = f"Stability could not be judged on {lines_in_words(self.lines(outcome.is_unjudged))}."
        elif not outcome.cuts.any():
            text = "The program cuts nothing."
        elif not self.can_vibrate:
            text = "Tools and part are rigid, so chatter is not judged."
        elif self.faults.could_chatter.any():
            doubtful = lines_in_words(self.lines(self.faults.could_chatter))
            text = f"No chatter is predicted, but {doubtful} could have it."
        else:
            text = (
                "No chatter is predicted"
                + ", but drilling and plunging are not judged"
                * bool((outcome.cuts & ~outcome.mills).any())
                + "."
            )
        for name, what in FAULTS.items():
            if (moves := getattr(self.faults, name)).any():
                count = len(self.lines(moves))
                where = f"{count:,} lines" if count > 1 else lines_in_words(self.lines(moves))
                text += f" {what[0].upper()}{what[1:]} on {where}."
        if self.comparison is not None and (self.comparison.deviations < 0).any():
            text += " The finished part is gouged."
        if self.worst_error is not None and self.can_vibrate:
            where = lines_in_words(self.lines(np.array([self.worst_error])))
            text += " The largest surface error" + " without chatter" * bool(self.chatters.any())
            text += f" is {1e6 * (self.largest_error or 0):.0f} µm, on {where}."
        return text

    def facts(self) -> list[tuple[str, str]]:
        outcome = self.outcome
        facts = [
            ("Machining time", duration(outcome.job.path.machining_time)),
            (
                "Removed",
                f"{1e9 * outcome.volumes.sum():,.0f} mm³, with {outcome.energy / 1e3:.4g} kJ",
            ),
            ("Largest force", f"{np.nanmax(outcome.forces, initial=0):.0f} N"),
            (
                "Largest power and torque",
                f"{np.nanmax(outcome.powers, initial=0) / 1e3:.3g} kW, "
                f"{np.nanmax(outcome.torques, initial=0):.3g} N m",
            ),
        ]
        if outcome.thinning is not None:
            errors, text = outcome.frequency_errors, f"{len(outcome.thinning.states)} shapes"
            if error := errors[errors <= UNSURE].max(initial=0):
                text += f"; frequencies within about {error:.1%} where it could chatter"
            if (errors > UNSURE).any():
                text += f"; unsure on {lines_in_words(self.lines(errors > UNSURE))}"
            facts.append(("The part", text))
        if self.stretch is not None and len(self.stretch.times):
            facts.append(("Simulated in time", self.simulated_verdict))
        if (plunges := outcome.cuts & ~outcome.mills).any():
            facts.append(
                (
                    "Drilling and plunging",
                    f"{len(self.lines(plunges)):,} lines, whose stability and error are not judged",
                )
            )
        if found := self._against_finished():
            facts += [
                (
                    name,
                    f"{found[f'{key}_area_mm2']:,.1f} mm², up to {found[f'largest_{key}_mm']:.3g} mm"
                    if found[f"{key}_area_mm2"]
                    else "none",
                )
                for name, key in (("Gouged", "gouge"), ("Left over", "leftover"))
            ]
        return facts

    def _against_finished(self) -> dict[str, Any]:
        if (comparison := self.comparison) is None:
            return {}
        found: dict[str, Any] = {"gouge_lines": gouge_lines(self.outcome, comparison)}
        for key, sizes in (("gouge", -comparison.deviations), ("leftover", comparison.deviations)):
            found[f"largest_{key}_mm"] = 1e3 * np.nanmax(sizes, initial=0) + 0.0
            found[f"{key}_area_mm2"] = 1e6 * comparison.area * np.count_nonzero(sizes > 0)
        return found

    def findings(self) -> dict[str, Any]:
        outcome, error = self.outcome, self.largest_error
        found = {
            "stable": self.stable,
            "chatter_lines": self.lines(self.chatters),
            "doubtful_lines": self.lines(self.faults.could_chatter),
            "briefly_unstable_lines": self.lines(self.faults.fleeting),
            "unjudged_lines": self.lines(outcome.is_unjudged),
            "faults": {name: self.lines(getattr(self.faults, name)) for name in FAULTS},
            "removed_volume_mm3": 1e9 * outcome.volumes.sum(),
            "cutting_energy_j": outcome.energy,
            "machining_time_s": outcome.job.path.machining_time,
            "feed_length_mm": 1e3 * outcome.job.path.feed_length,
            "largest_surface_error_um": error and 1e6 * error,
            "frequency_error": outcome.frequency_error,
            "skipped_tools": skipped_tools(self.built),
            "loose_pieces": [
                {"line": outcome.job.line_at(own.moment), "volume_mm3": 1e9 * own.volume}
                for own in outcome.loose
            ],
        }
        if self.stretch is not None:
            found["simulated_chatter_lines"] = self.lines(self.stretch.chattering)
        return found | self._against_finished()

    def tables(self) -> dict[str, Table]:
        outcome, stations, path = self.outcome, self.outcome.stations, self.outcome.job.path
        columns = {
            "line": path.moves["line"],
            "tool": np.array(outcome.job.names, dtype=str)[path.moves["tool"]],
            "spindle_speed_rpm": 60 * np.abs(path.moves["speed"]),
            "feed_mm_per_min": 6e4 * path.moves["feed"],
            "time_s": path.times,
            "removed_volume_mm3": 1e9 * outcome.volumes,
            "max_engagement_deg": np.degrees(outcome.most(stations["angle"])),
            "max_axial_depth_mm": 1e3 * outcome.most(stations["highest"] - stations["lowest"]),
            "max_chip_mm": 1e3 * outcome.most(stations["chip"]),
            "max_force_n": outcome.forces,
            "max_power_w": outcome.powers,
            "multiplier": outcome.multipliers,
            "surface_error_um": 1e6 * outcome.errors,
            "max_torque_nm": outcome.torques,
            "chatter_frequency_hz": outcome.chatter_frequencies,
        }
        tables: dict[str, Table] = {
            "blocks.csv": {name: own[~path.moves["is_rapid"]] for name, own in columns.items()}
        }
        if (stretch := self.stretch) is not None:
            tables["history.csv"] = {
                "time_s": stretch.times,
                "line": 1.0 * path.moves["line"][stretch.moves],
                **vector_columns("force", "n", stretch.forces),
                **vector_columns("displacement", "um", 1e6 * stretch.displacements),
                "torque_nm": stretch.torques,
            }
        return tables

    def other_files(self) -> dict[str, Writer]:
        def write_part(path: Path) -> None:
            import meshio

            points, triangles = self.skin.mesh(_STL_COLUMNS)
            with np.errstate(invalid="ignore"):  # a facet without area has no normal
                meshio.write_points_cells(
                    path, 1e3 * points, [("triangle", triangles)], file_format="stl", binary=True
                )

        return {"part.stl": write_part}

    def page(self) -> "Page":
        from rollcut.reports.program._run_page import run_page

        return run_page(self)
