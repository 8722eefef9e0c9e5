"""What `rollcut plan` says of a program."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.case.milling.building._program import BuiltProgram
from rollcut.milling.geometry._comparison import Comparison
from rollcut.milling.planning.programs._limits import stray_moves
from rollcut.milling.planning.programs._plan import ProgramPlan, Remedy
from rollcut.milling.program._faults import find_faults
from rollcut.milling.program._run import ProgramOutcome
from rollcut.readers.programs._program import Program
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.reports._trade_off import LARGE_ERROR
from rollcut.reports.program._doubts import FAULTS, warn_of_program
from rollcut.reports.program._run import ProgramReport
from rollcut.reports.program._words import duration, lines_in_words, listed, tool_name
from rollcut.support._errors import ComputationError, warn
from rollcut.support._types import Flags, Floats, Integers

if TYPE_CHECKING:
    from rollcut.reports._page import Page

PROVE_IT = "Prove it on the machine like any new program."
_MUCH_FASTER = 1.25


@dataclass(frozen=True, eq=False)
class ProgramPlanReport(Report):
    """Lines have the original's numbers. `origins` gives those for the lines of the corrected program."""

    plan: ProgramPlan
    original: BuiltProgram
    corrected: Program
    origins: Integers
    comparison: Comparison | None
    file_name: str

    def _renumbered(self, outcome: ProgramOutcome) -> ProgramReport:
        job, moves = outcome.job, outcome.job.path.moves.copy()
        moves["line"] = self.origins[moves["line"]]
        outcome = replace(outcome, job=replace(job, path=replace(job.path, moves=moves)))
        faults = find_faults(outcome, self.plan.limits.max_surface_error)
        return ProgramReport(self.original, outcome, faults, self.comparison, None)

    @cached_property
    def before(self) -> ProgramReport:
        return self._renumbered(self.plan.before)

    @cached_property
    def after(self) -> ProgramReport:
        return self._renumbered(self.plan.after)

    @property
    def is_feasible(self) -> bool:
        return self.plan.is_feasible and self.after.is_sound

    @property
    def times(self) -> tuple[float, float]:
        return self.original.job.path.machining_time, self.plan.after.job.path.machining_time

    @property
    def is_loose(self) -> bool:
        """Whether the error is large, and no bound was set for it."""
        error, bound = self.after.largest_error, self.plan.limits.max_surface_error
        return bound is None and (error or 0) > LARGE_ERROR

    def shortfalls(self) -> Iterator[tuple[str, str, Flags]]:
        """The name, the words and the moves of each kind that there is."""
        found = self.plan.shortfalls
        kinds = [
            ("chatter", "the cut chatters", found.chatters),
            ("margin", "the cut could chatter within the band of uncertainty", found.marginal),
            ("soft_floor", "the floor could chatter along z", found.faults.thin_floor),
            ("unjudged", "stability cannot be judged", found.unjudged),
            *((name, what, getattr(found.faults, name)) for name, what in FAULTS.items()),
            (
                "error_in_band",
                "the error could pass plan.max_surface_error",
                found.band_error & ~found.faults.error & ~found.chatters,
            ),
            ("chip", "the chip is above its limit", found.chip),
            ("force", "the force is above its limit", found.force),
            ("tool_speed", "the speed is above the tool's max_speed", found.speed),
        ]
        return (own for own in kinds if own[2].any())

    def remedy_in_words(self, remedy: Remedy) -> str:
        if math.isnan(remedy.allowed):
            return "not looked for"
        return f"{1e3 * remedy.allowed:.3g} mm" if remedy.allowed else "none"

    def _advice(self) -> str | None:
        if self.is_feasible:
            return None
        faults = [
            f"on {lines_in_words(self.after.lines(own))} {what}"
            for _, what, own in self.shortfalls()
        ]
        if not self.after.is_sound and not faults:
            faults.append("the finished part is gouged")
        text = "; ".join(faults)
        text = f"{text[0].upper()}{text[1:]}."
        if remedies := self.plan.remedies:
            first, lines = remedies[0], lines_in_words(self.after.lines(remedies[0].moves))
            text += (
                " The speed had to stay, as it is shared with a cycle or another tool, or the tool is never "
                "clear of the part before. Give that cut an S of its own."
                if self.plan.keeps_speed[first.moves].any()
                else " No speed and feed were found that cure it all."
            )
            text += (
                f" On {lines}, a depth of {self.remedy_in_words(first)} would do at the planned speed, "
                f"in place of {1e3 * first.depth:.3g} mm."
                if first.allowed
                else f" On {lines}, no depth would do: take a narrower cut or a stiffer tool."
            )
            text += f" remedies.csv has all {len(remedies)} places." * (len(remedies) > 1)
        return text

    def failure(self) -> Exception | None:
        return (
            None if self.is_feasible else ComputationError(f"{self.file_name} is not safe to run.")
        )

    def headline(self) -> str:
        if not self.is_feasible:
            return f"The corrected program is NOT safe to run. {self._advice()}"
        (before, after), outcome, error = self.times, self.plan.after, self.after.largest_error
        text = f"The corrected program takes {duration(after)} in place of {duration(before)}"
        if not outcome.mills.any():
            return f"{text}. It mills nothing, so chatter is not judged. {PROVE_IT}"
        if not self.after.can_vibrate:
            return (
                f"{text}. Tools and part are rigid, so chatter and error are not judged. {PROVE_IT}"
            )
        text += ", with no chatter predicted" + " for the tools that have modes" * bool(
            self.rigid_tools
        )
        if error is not None:
            text += f" and a surface error of up to {1e6 * error:.0f} µm"
        return f"{text}.{' Set plan.max_surface_error to lower that.' * self.is_loose} {PROVE_IT}"

    @cached_property
    def milling_tools(self) -> list[int]:
        outcome = self.plan.after
        return np.unique(outcome.job.path.moves["tool"][outcome.mills]).tolist()

    @property
    def rigid_tools(self) -> list[int]:
        return [
            own
            for own in self.milling_tools
            if not getattr(self.plan.after.job.tools[own], "modes", ())
        ]

    def speeds_of(self, report: ProgramReport, tool: int) -> Floats:
        """At each of its cuts, in rpm."""
        moves = report.outcome.job.path.moves
        return 60 * np.abs(moves["speed"][report.outcome.cuts & (moves["tool"] == tool)])

    def warn_of_it(self) -> None:
        warn_of_program(self.original, self.after.outcome, self.after.faults, self.comparison)
        job = self.plan.after.job
        if faster := [
            f"{tool_name(job.names[tool])} at up to {new:.0f} rpm, where it had {old:.0f}"
            for tool in np.unique(job.path.moves["tool"][self.plan.after.cuts]).tolist()
            if (new := self.speeds_of(self.after, tool).max())
            > _MUCH_FASTER * (old := self.speeds_of(self.before, tool).max())
        ]:
            warn(
                f"the corrected program runs {listed(faster)}. Wear, heat and the holder's rating are not "
                "modelled: set max_speed in [tools.N] if they matter."
            )
        is_modelled = np.array([own is not None for own in job.tools])[job.path.moves["tool"]]
        if (
            strays := stray_moves(self.plan.after) & is_modelled & ~job.path.moves["is_cycle"]
        ).any():
            warn(
                f"{lines_in_words(self.after.lines(strays))}: this tool never meets the stock under this "
                "work offset, so its speeds and feeds stay, and are not judged."
            )
        if self.original.program.branches:
            warn(
                "the program has branches or blocks that may be skipped. It is planned for the way that it "
                "takes as it stands, and another way may meet a new speed or feed."
            )

    @cached_property
    def changed_lines(self) -> Integers:
        old = self.original.program.lines
        pairs = zip(self.origins[1:].tolist(), self.corrected.lines, strict=False)
        return np.unique([line for line, text in pairs if text != old[line - 1]]).astype(int)

    def _band(self) -> str:
        limits, job = self.plan.limits, self.plan.after.job
        text = f"frequencies off by {100 * limits.frequency_tolerance:g} % and their own error, "
        text += f"with a {100 * limits.depth_margin:g} % margin"
        learned = [tool_name(job.names[own]) for own in job.learned]
        return f"{text}; for {listed(learned)}, what test cuts leave possible" if learned else text

    def facts(self) -> list[tuple[str, str]]:
        changes = sum(
            np.count_nonzero(np.diff(self.speeds_of(self.after, own))) for own in self.milling_tools
        )
        (before, after), lines = self.times, self.before.lines(self.before.chatters)
        return [
            (
                "The original chatters",
                f"on {lines_in_words(lines)}" if len(lines) else "nowhere that was judged",
            ),
            ("Time", f"{duration(after)}, {after / (before or 1):.0%} of the original's"),
            ("Changed", f"{len(self.changed_lines):,} lines of {self.file_name}"),
            ("Changes of speed within a tool", f"{changes}; their time is not counted"),
            ("Allows for", self._band()),
            ("Feeds in the air", "assume that nothing stands outside the case's stock"),
        ]

    def findings(self) -> dict[str, Any]:
        plan, (before, after), error = self.plan, self.times, self.before.largest_error
        bounds = plan.bounds
        return self.after.findings() | {
            "feasible": self.is_feasible,
            "advice": self._advice(),
            "machining_time_s": after,
            "original_time_s": before,
            "original_chatter_lines": self.before.lines(self.before.chatters),
            "original_surface_error_um": error and 1e6 * error,
            "program": self.file_name,
            "changed_lines": len(self.changed_lines),
            "unresolved_lines": {
                name: self.after.lines(moves) for name, _, moves in self.shortfalls()
            },
            "limits": {
                plan.after.job.names[tool]: {
                    "max_chip_mm": 1e3 * bounds.chip[tool],
                    "max_force_n": bounds.force[tool],
                    "max_feed_mm_per_min": 6e4 * bounds.feed[tool],
                    "min_speed_rpm": 60 * bounds.slowest[tool],
                    "max_speed_rpm": 60 * bounds.fastest[tool],
                }
                for tool in self.milling_tools
            },
        }

    def _changes(self) -> Table:
        """A row for each line of the corrected program whose text, speed or feed is new, as it first runs."""
        old, new = self.plan.before.job.path.moves, self.plan.after.job.path.moves
        differs = ~np.isclose(old["speed"], new["speed"]) | ~np.isclose(old["feed"], new["feed"])
        rewritten = np.flatnonzero(np.isin(self.origins, self.changed_lines))
        lines = np.union1d(new["line"][differs & ~new["is_rapid"]], rewritten)
        table: dict[str, Any] = {"line": self.origins[lines], "corrected_line": lines}
        for prefix, program, moves, numbers in (
            ("original_", self.original.program, old[::-1], self.origins[lines]),
            ("", self.corrected, new[::-1], lines),
        ):
            speeds = {step.line: 60 * step.speed for step in reversed(program.steps)}
            feeds = dict(moves[~moves["is_rapid"]][["line", "feed"]].tolist())
            table[f"{prefix}spindle_speed_rpm"] = [speeds[own] for own in numbers]
            table[f"{prefix}feed_mm_per_min"] = [6e4 * feeds.get(own, math.nan) for own in lines]
            table[f"{prefix}block"] = [program.lines[own - 1].strip() for own in numbers]
        return table

    def tables(self) -> dict[str, Table]:
        plan, moves = self.plan, self.after.outcome.job.path.moves
        numbers = {"corrected_line": plan.after.job.path.moves["line"][~moves["is_rapid"]]}
        tables: dict[str, Table] = {
            "blocks.csv": {**self.after.tables()["blocks.csv"], **numbers},
            "changes.csv": self._changes(),
        }
        if len(plan.tolerances):
            tables["trade-off.csv"] = {
                "max_surface_error_um": 1e6 * plan.tolerances,
                "machining_time_s": plan.times,
            }
        if plan.remedies:
            tables["remedies.csv"] = {
                "first_line": [moves["line"][own.moves].min() for own in plan.remedies],
                "last_line": [moves["line"][own.moves].max() for own in plan.remedies],
                "spindle_speed_rpm": [60 * moves["speed"][own.moves[0]] for own in plan.remedies],
                "axial_depth_mm": [1e3 * own.depth for own in plan.remedies],
                "allowed_depth_mm": [1e3 * own.allowed for own in plan.remedies],
            }
        return tables

    def other_files(self) -> dict[str, Writer]:
        return {self.file_name: lambda path: path.write_bytes(self.corrected.content)}

    def page(self) -> "Page":
        from rollcut.reports.program._plan_page import plan_page

        return plan_page(self)
