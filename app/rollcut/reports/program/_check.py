"""What `rollcut check` says of a program."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.case.milling.building._program import BuiltProgram
from rollcut.mesh._regions import describe_extent
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.reports.program._words import duration, dynamics_in_words, shape_in_words, tool_name
from rollcut.support._errors import CaseError

if TYPE_CHECKING:
    from rollcut.reports._page import Page


def tool_rows(built: BuiltProgram) -> list[list[str]]:
    job, rows = (
        built.job,
        [["Tool", "Shape", "Teeth", "Main mode", "Time", "Taken from the program"]],
    )
    times = np.bincount(job.path.moves["tool"], job.path.times, len(job.tools))
    for index in _in_use(built):
        name, tool, source = job.names[index], job.tools[index], ""
        if named := built.program.tools.get(name) if name in built.taken else None:
            source = f"{', '.join(built.taken[name])} from line {named.line}: {named.comment[:60]}"
        own = (
            [shape_in_words(tool), str(tool.teeth), dynamics_in_words(tool)]
            if tool
            else ["skipped", "", ""]
        )
        rows.append([tool_name(name), *own, duration(times[index]), source])
    return rows


def _in_use(built: BuiltProgram) -> list[int]:
    moves = built.job.path.moves
    return list(dict.fromkeys(moves["tool"][~moves["is_rapid"]].tolist()))


def skipped_tools(built: BuiltProgram) -> list[str]:
    return [built.job.names[own] for own in _in_use(built) if built.job.tools[own] is None]


@dataclass(frozen=True, eq=False)
class ProgramCheckReport(Report):
    built: BuiltProgram
    problem: str | None

    def headline(self) -> str:
        path, count = self.built.job.path, len(_in_use(self.built))
        return self.problem or (
            f"The program is read: {count} tool{'s' * (count != 1)}, {1e3 * path.feed_length:,.0f} mm "
            f"of feed, "
            f"and {duration(path.machining_time)}."
        )

    def failure(self) -> Exception | None:
        return CaseError(self.problem) if self.problem else None

    def findings(self) -> dict[str, Any]:
        built, job = self.built, self.built.job
        tools = {
            name: {
                "diameter_mm": 1e3 * tool.diameter,
                "teeth": tool.teeth,
                "corner_radius_mm": 1e3 * tool.corner_radius,
                "point_angle_deg": np.degrees(tool.point_angle),
                "from_comments": built.taken.get(name, []),
            }
            for name, tool in zip(job.names, job.tools, strict=True)
            if tool is not None
        }
        return {
            "valid": self.problem is None,
            "problem": self.problem,
            "feed_length_mm": 1e3 * job.path.feed_length,
            "machining_time_s": job.path.machining_time,
            "tools": tools,
            "skipped_tools": skipped_tools(built),
            "stock_mm": 1e3 * self._bounds() if built.has_stock else None,
        }

    def _bounds(self) -> np.ndarray:
        return np.sort(self.built.job.blank.reshape(-1, 3), axis=0)[[0, -1]]

    def facts(self) -> list[tuple[str, str]]:
        built, path = self.built, self.built.job.path
        feeds = path.ends[~path.moves["is_rapid"][path.move_of_chord]].reshape(-1, 3)
        stock = describe_extent(self._bounds()) + f", from line {built.stock_line}" * bool(
            built.stock_line
        )
        facts = [("Stock", stock if built.has_stock else "none is given")]
        facts += [("The tip feeds", describe_extent(feeds))] if len(feeds) else []
        return facts + [
            (
                row[0],
                row[1] + f", {row[2]} teeth" * bool(row[2]) + " (from a comment)" * bool(row[5]),
            )
            for row in tool_rows(built)[1:]
        ]

    def tables(self) -> dict[str, Table]:
        path = self.built.job.path
        moves = np.flatnonzero(path.lengths)
        return {
            "moves.csv": {
                "line": path.moves["line"][moves],
                "tool": np.array(self.built.job.names, dtype=str)[path.moves["tool"][moves]],
                "rapid": path.moves["is_rapid"][moves],
                **vector_columns("end", "mm", 1e3 * path.ends[path.first_chords[moves + 1] - 1, 1]),
                "length_mm": 1e3 * path.lengths[moves],
            }
        }

    def page(self) -> "Page":
        from rollcut.reports._page import Block, Page
        from rollcut.reports.program._figures import job_view

        built, job, skin = self.built, self.built.job, None
        if built.has_stock and len(job.blank) < 60_000:
            points, corners = np.unique(job.blank.reshape(-1, 3), axis=0, return_inverse=True)
            skin = points, corners.reshape(-1, 3)
        elif built.has_stock:
            from rollcut.milling.geometry._skin import Skin

            skin = Skin(job.stock, 0).mesh(10_000)
        clamps = [own.corners for own in job.flexible.clamps] if job.flexible else []
        view = job_view(
            job.path,
            built.program.lines,
            self._bounds(),
            skin,
            ~job.path.moves["is_rapid"],
            clamps=clamps,
            opacity=0.3,
        )
        text = "The path of the tool's tip, in the part's coordinates. Point at it to see its line."
        blocks = [Block("Paths and stock", text, view), Block("Tools", table=tool_rows(built))]
        return Page(self.headline(), blocks, "bad" if self.problem else "plain")
