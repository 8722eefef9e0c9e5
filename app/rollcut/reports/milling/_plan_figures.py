"""The figures of a plan."""

from collections.abc import Sequence

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.planning._planner import Level
from rollcut.milling.planning._trade_off import Estimate
from rollcut.milling.stability._lobes import Lobes
from rollcut.reports._page import Block, figure
from rollcut.reports._trade_off import trade_off_block
from rollcut.reports.milling._lobes_figures import lobes_blocks
from rollcut.reports.milling._part_view import part_view


def plan_blocks(job: Job, levels: Sequence[Level], lobes: Lobes) -> list[Block]:
    blocks = lobes_blocks(job, lobes, (levels[0].speed, levels[0].depth) if levels else None)
    if levels:
        blocks.insert(1, _table(job, levels))
        if job.workpiece is not None and job.cut.removal:
            blocks.append(_frequencies(levels))
        blocks.append(_wall(job, levels))
    if job.workpiece is not None:
        clamps = [fixture.nodes for fixture in job.workpiece.fixtures]
        blocks.append(
            Block(
                "The part",
                "",
                part_view(job.workpiece.solid, clamps, job.path, side=job.cut.material_side),
            )
        )
    return blocks


def weighing_block(rows: Sequence[Estimate], own: int, error: float) -> Block:
    """The row at `own` is the plan's, which leaves that `error`."""
    columns = {
        "Levels": [str(len(row.route) or "") for row in rows],
        "First level": [
            f"{1e3 * row.route[0].depth:.2f} mm at {60 * row.route[0].speed:.0f} rpm"
            if row.route
            else ""
            for row in rows
        ],
        "Basis": ["this plan" if index == own else "estimated" for index in range(len(rows))],
    }
    text = (
        "The other rows are estimates from a few levels, and are not simulated: set "
        "plan.max_surface_error to get such a plan. A tolerance must also hold with the frequencies "
        "off, so even one near this plan's error can cost time."
    )
    tolerances, times = np.transpose([(row.tolerance, row.time) for row in rows])
    return trade_off_block(tolerances, times, error, rows[own].time, text, columns)


def _table(job: Job, levels: Sequence[Level]) -> Block:
    rows = [
        [
            "Level",
            "From (mm)",
            "Depth (mm)",
            "Speed (rpm)",
            "Feed (mm/min)",
            "Power (W)",
            "Error (µm)",
            "Limited by",
        ]
    ]
    for number, level in enumerate(levels, 1):
        limit = level.limited_by
        if level.chatter_frequency is not None:
            limit += f", {level.chatter_frequency:.0f} Hz"
        if level.position is not None and job.workpiece is not None:
            limit += f", at {1e3 * level.position:.0f} mm"
        feed = 6e4 * level.speed * job.cut.feed_per_tooth * job.tool.teeth
        rows.append(
            [
                str(number),
                f"{1e3 * level.top:.2f}",
                f"{1e3 * level.depth:.2f}",
                f"{60 * level.speed:.0f}",
                f"{feed:.0f}",
                f"{2 * np.pi * level.speed * level.torque:.0f}",
                f"{1e6 * level.largest_error:.1f}",
                limit,
            ]
        )
    return Block(
        "The plan",
        "Each level has been simulated in time over the whole path, which gives its error. "
        "The limits must also hold with the frequencies off, when the error can be larger.",
        table=rows,
    )


def _frequencies(levels: Sequence[Level]) -> Block:
    heights = np.array(
        [level.top + level.depth * np.array([0, 0.5, 1]) for level in levels]
    ).ravel()
    frequencies = np.vstack([level.frequencies for level in levels])
    view = figure("Height machined (mm)", "Change of frequency (%)")
    for own in frequencies.T:
        view.add_scatter(
            x=1e3 * heights,
            y=100 * (own / own[0] - 1),
            customdata=own,
            mode="lines",
            name=f"{own[0]:.0f} Hz at first",
            hovertemplate="%{customdata:.0f} Hz",
        )
    return Block(
        "Frequencies as the material comes off", "Of the modes that move the cut most.", view
    )


def _wall(job: Job, levels: Sequence[Level]) -> Block:
    assert job.path is not None
    positions, edges = len(levels[0].wall_error), [levels[0].top]
    for level in levels:
        edges += (
            level.top + np.linspace(0, level.depth, level.wall_error.shape[1] + 1)[1:]
        ).tolist()
    errors = 1e6 * np.vstack([level.wall_error.T[::-1] for level in levels])
    view = figure("Position along the path (mm)", "Below the path (mm)")
    view.add_heatmap(
        x=1e3 * np.linspace(0, job.path.length, positions),
        y=1e3 * np.array(edges),
        z=errors,
        colorscale="RdBu_r",
        zmid=0,
        colorbar={"title": "Error (µm)"},
        hovertemplate="%{x:.1f} mm along, %{y:.2f} mm down: %{z:.2f} µm<extra></extra>",
    )
    text = "Red is material left, blue is cut too deep. It is blank where the entry still rings."
    return Block("Surface error over the wall", text, view.update_yaxes(autorange="reversed"))
