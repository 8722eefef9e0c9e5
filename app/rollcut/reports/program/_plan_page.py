"""The page of a corrected program: before and after, what is left to cure, and what accuracy costs."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from rollcut.milling.program._run import ProgramOutcome
from rollcut.reports._page import BLUE, GREY, Block, Page
from rollcut.reports._trade_off import trade_off_block
from rollcut.reports.program._figures import chart
from rollcut.reports.program._run_page import part_block
from rollcut.reports.program._words import duration, lines_in_words, tool_name
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports.program._plan import ProgramPlanReport

_MOST_ROWS = 40


def _span(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{own:,.0f}" for own in (values.min(), values.max())))


def _before_and_after(report: "ProgramPlanReport") -> Block:
    bounds, job = report.plan.bounds, report.plan.after.job
    heads = ["Time", "Speed (rpm)", "Feed (mm/min)", "Chip (mm)", "Force (N)", "Power (W)"]
    rows = [["Tool", "", *heads, "Lines that chatter", "Error (µm)"]]
    for tool in report.milling_tools:
        for name, own in (("before", report.before), ("after", report.after)):
            outcome, path = own.outcome, own.outcome.job.path
            is_own = path.moves["tool"] == tool
            cuts, errors = is_own & outcome.cuts, np.abs(outcome.errors[is_own])
            rows.append(
                [
                    tool_name(job.names[tool]) * (name == "before"),
                    name,
                    duration(path.times[is_own].sum()),
                    _span(report.speeds_of(own, tool)),
                    _span(6e4 * path.moves["feed"][cuts]),
                    f"{1e3 * outcome.most(outcome.stations['chip'])[cuts].max():.3f}",
                    f"{np.nanmax(outcome.forces[cuts], initial=0):.0f}",
                    f"{np.nanmax(outcome.powers[cuts], initial=0):.0f}",
                    str(len(own.lines(own.chatters & is_own))),
                    "" if np.isnan(errors).all() else f"{1e6 * np.nanmax(errors):.0f}",
                ]
            )
        speeds, error = (
            60 * np.array([bounds.slowest, bounds.fastest])[:, tool],
            report.plan.limits.max_surface_error,
        )
        power = job.machine.max_power
        rows.append(
            [
                "",
                "limit",
                "",
                _span(speeds),
                f"{6e4 * bounds.feed[tool]:,.0f}",
                f"{1e3 * bounds.chip[tool]:.3f}",
                f"{bounds.force[tool]:.0f}",
                f"{power:.0f}" if np.isfinite(power) else "",
                "",
                f"{1e6 * error:.0f}" if error else "",
            ]
        )
    text = (
        f"The figures after are from simulating {report.file_name} as it was read back. Lines have the "
        "original's numbers, and changes.csv gives both. A line that chatters has no error."
    )
    return Block("Before and after", text, table=rows)


def _remedies(report: "ProgramPlanReport") -> list[Block]:
    job, rows = (
        report.plan.after.job,
        [["Where", "Tool", "Speed (rpm)", "Depth (mm)", "Would hold at"]],
    )
    for remedy in report.plan.remedies[:_MOST_ROWS]:
        move = job.path.moves[remedy.moves[0]]
        rows.append(
            [
                lines_in_words(report.after.lines(remedy.moves)),
                tool_name(job.names[move["tool"]]),
                f"{60 * move['speed']:.0f}",
                f"{1e3 * remedy.depth:.3g}",
                report.remedy_in_words(remedy),
            ]
        )
    text = "Take these depths to CAM, post the program again, and plan that."
    return [Block("Where no speed will do", text, table=rows)] * (len(rows) > 1)


def _both(
    report: "ProgramPlanReport",
    title: str,
    unit: str,
    values_of: Callable[[ProgramOutcome], Floats],
    limit: float | None = None,
) -> Block:
    """Both over the corrected program's time, so that a move lies at the same place."""
    path, text = report.after.outcome.job.path, report.original.program.lines
    view, after = (
        chart(path, text, unit, values_of(own), limit)
        for own in (report.plan.before, report.plan.after)
    )
    view.update_traces(name="before", line={"color": GREY, "width": 1})
    view.add_traces(after.update_traces(name="after", line={"color": BLUE}).data)
    return Block(title, "", view.update_layout(margin={"t": 30}, yaxis_exponentformat="none"))


def _of_feeds(outcome: ProgramOutcome, name: str) -> Floats:
    moves = outcome.job.path.moves
    return np.where(moves["is_rapid"], np.nan, np.abs(moves[name]))


def plan_page(report: "ProgramPlanReport") -> Page:
    plan, error = report.plan, report.after.largest_error
    blocks = [*_remedies(report), _before_and_after(report)]
    if len(plan.tolerances) and error:
        text = (
            "Estimates for other values of plan.max_surface_error, by the feeds alone. A plan with that "
            "bound also chooses its speeds for it, and can be quicker."
        )
        blocks.append(trade_off_block(plan.tolerances, plan.times, error, report.times[1], text))
    blocks += [
        part_block(report.after),
        _both(report, "Speed", "Speed (rpm)", lambda own: 60 * _of_feeds(own, "speed")),
        _both(report, "Feed", "Feed (mm/min)", lambda own: 6e4 * _of_feeds(own, "feed")),
        _both(report, "Largest force", "Force (N)", lambda own: own.forces),
    ]
    if report.after.can_vibrate:
        bound = plan.limits.max_surface_error
        blocks += [
            _both(
                report, "Stability", "Multiplier", lambda own: np.minimum(own.multipliers, 3), 1.0
            ),
            _both(
                report,
                "Error on surfaces that stay",
                "Error (µm)",
                lambda own: 1e6 * np.abs(own.errors),
                bound and 1e6 * bound,
            ),
        ]
    is_sure = plan.after.mills.any() and not (report.rigid_tools or report.is_loose)
    return Page(
        report.headline(),
        blocks,
        "bad" if not report.is_feasible else "good" if is_sure else "plain",
    )
