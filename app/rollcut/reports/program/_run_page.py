"""The page of a program's run: the worst lines, the part with its paths, and charts."""

from typing import TYPE_CHECKING

import numpy as np

from rollcut.reports._page import BLUE, RED, Block, Page, figure
from rollcut.reports.program._check import tool_rows
from rollcut.reports.program._doubts import FAULTS
from rollcut.reports.program._figures import (
    STABILITY,
    Colouring,
    add_places,
    chart,
    history_chart,
    job_view,
)
from rollcut.reports.program._words import tool_name

if TYPE_CHECKING:
    from rollcut.reports.program._run import ProgramReport

_MOST_TRIANGLES, _HUGE = 110_000, 100


def _cell(value: float, style: str) -> str:
    if style == ".2f" and value > _HUGE:
        return f"> {_HUGE}"
    return "" if np.isnan(value) else format(value, style)


def _worst_lines(report: "ProgramReport") -> Block:
    outcome, moves = report.outcome, report.outcome.job.path.moves
    multipliers, errors, forces = outcome.multipliers, 1e6 * outcome.errors, outcome.forces
    kinds = [
        # Long and severe: a sliver of scrap can have a huge multiplier for an instant.
        (
            "chatter",
            report.chatters,
            outcome.job.path.times * np.log(multipliers.clip(1, _HUGE)),
            5,
        ),
        *(
            (
                what,
                getattr(report.faults, name),
                np.abs(errors) if name == "error" else outcome.volumes,
                2,
            )
            for name, what in FAULTS.items()
        ),
        ("could chatter", report.faults.could_chatter, multipliers, 2),
        ("the largest error", np.abs(errors) > 0, np.abs(errors), 1),
        ("the largest force", forces > 0, forces, 1),
    ]
    rows, seen = (
        [["Line", "Block", "Tool", "Why", "Multiplier", "Chatter (Hz)", "Force (N)", "Error (µm)"]],
        set(),
    )
    for why, marked, measure, count in kinds:
        order = np.flatnonzero(marked)[np.argsort(-np.nan_to_num(measure[marked]), kind="stable")]
        for move in order[
            np.sort(np.unique(moves["line"][order], return_index=True)[1])[:count]
        ].tolist():
            if (line := int(moves["line"][move])) not in seen:
                seen.add(line)
                figures = zip(
                    (multipliers, outcome.chatter_frequencies, forces, errors),
                    (".2f", ".0f", ".0f", "+.0f"),
                    strict=True,
                )
                text, tool = (
                    report.built.program.lines[line - 1].strip()[:44],
                    tool_name(outcome.job.names[moves["tool"][move]]),
                )
                rows.append(
                    [
                        str(line),
                        text,
                        tool,
                        why,
                        *(_cell(own[move], style) for own, style in figures),
                    ]
                )
    return Block(
        "The worst lines",
        "A cut chatters from a multiplier of 1. A line has that of its worst place, which may be just its "
        "end in a corner. Chatter is ranked by the multiplier and the line's time. A positive error leaves "
        "material. blocks.csv has every line.",
        table=rows,
    )


def part_block(report: "ProgramReport") -> Block:
    outcome, job = report.outcome, report.outcome.job
    colourings = [
        Colouring(
            "Multiplier",
            np.fmax(outcome.multipliers, 1.01 * report.chatters).clip(max=1.2),
            STABILITY,
            1.2,
        ),
        Colouring("Force (N)", outcome.forces),
        Colouring("Error (µm)", 1e6 * np.abs(outcome.errors)),
    ]
    columns = 9000
    while len((skin := report.skin.mesh(columns))[1]) > _MOST_TRIANGLES and columns > 500:
        columns //= 2
    clamps = [own.corners for own in job.flexible.clamps] if job.flexible else []
    view = job_view(
        job.path,
        report.built.program.lines,
        job.stock.bounds,
        skin,
        outcome.cuts,
        colourings[not report.can_vibrate :],
        report.chatters,
        clamps,
    )
    if (comparison := report.comparison) is not None:
        for name, colour, own in (
            ("gouged", RED, comparison.deviations < 0),
            ("left over", BLUE, comparison.deviations > 0),
        ):
            if own.any():
                add_places(view, comparison.points[own], name, colour, comparison.deviations[own])
    text = "Point at a path to see its line. A grey one is not judged. The legend hides the part."
    return Block("The part", text, view)


def _frequencies(report: "ProgramReport") -> list[Block]:
    job, thinning = report.outcome.job, report.outcome.thinning
    if thinning is None:
        return []
    states = [thinning.states[own] for own in sorted(thinning.states)]
    clock = np.r_[0, np.cumsum(job.path.chord_times)[job.chords]]
    view, lines = (
        figure("Time (s)", "Frequency (Hz)", 300),
        [job.line_at(own.mesh.moment) for own in states],
    )
    for mode in range(min(3, *(len(own.omega) for own in states))):
        view.add_scatter(
            x=clock[[own.mesh.moment for own in states]],
            y=[own.omega[mode] / (2 * np.pi) for own in states],
            customdata=lines,
            name=f"mode {mode + 1}",
            mode="lines+markers",
            hovertemplate="%{y:.0f} Hz<br>line %{customdata}",
        )
    return [
        Block(
            "The part as it thins", "Its lowest frequencies, for each shape that was meshed.", view
        )
    ]


def run_page(report: "ProgramReport") -> Page:
    outcome, path, text = report.outcome, report.outcome.job.path, report.built.program.lines
    blocks = [_worst_lines(report), part_block(report)]
    if report.can_vibrate:
        blocks += [
            Block(
                "Stability",
                "",
                chart(path, text, "Multiplier", np.minimum(outcome.multipliers, 3), 1.0),
            ),
            Block(
                "Error on surfaces that stay",
                "",
                chart(path, text, "Error (µm)", 1e6 * outcome.errors),
            ),
        ]
    blocks += [
        Block("Largest force", "", chart(path, text, "Force (N)", outcome.forces)),
        Block(
            "Power",
            "The mean over a revolution.",
            chart(path, text, "Power (W)", outcome.powers, outcome.job.machine.max_power),
        ),
        *_frequencies(report),
    ]
    if (stretch := report.stretch) is not None and len(stretch.times):
        lines = path.moves["line"][stretch.moves]
        verdict = f"{report.simulated_verdict.capitalize()}."
        for title, unit, values in (
            ("Vibration", "µm", 1e6 * stretch.displacements),
            ("Force", "N", stretch.forces),
        ):
            view = history_chart(
                stretch.times, lines, f"{title} ({unit})", dict(zip("xyz", values.T, strict=True))
            )
            blocks.append(
                Block(
                    f"{title} in time, from line {lines[0]}",
                    verdict * (unit == "µm"),
                    view,
                )
            )
    blocks.append(Block("Tools", table=tool_rows(report.built)))
    is_sure = (
        report.stable
        and report.can_vibrate
        and outcome.cuts.any()
        and not report.faults.could_chatter.any()
    )
    return Page(
        report.headline(), blocks, "bad" if not report.is_sound else "good" if is_sure else "plain"
    )
