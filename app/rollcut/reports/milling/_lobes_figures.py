"""The stability limit against speed, and over speed and position."""

import numpy as np
import plotly.graph_objects as go

from rollcut.milling.dynamics._job import Job
from rollcut.milling.stability._lobes import Lobes
from rollcut.reports._page import BLUE, GREEN, GREY, ORANGE, RED, Block, figure


def _mark(view: go.Figure, speed: float, depth: float, name: str, symbol: str, colour: str) -> None:
    marker = {"symbol": symbol, "size": 14, "color": colour, "line": {"color": "white", "width": 1}}
    view.add_scatter(x=[60 * speed], y=[1e3 * depth], name=name, mode="markers", marker=marker)


def _mark_own_cut(view: go.Figure, job: Job, lobes: Lobes) -> None:
    depth = job.cut.axial_depth
    look = {
        True: ("your cut: stable", "circle", BLUE),
        False: ("your cut: chatters", "x", RED),
        None: ("your cut: deeper than the search", "diamond", GREY),
    }[lobes.is_below_limit(depth)]
    _mark(view, job.cut.speed, depth, *look)


def lobes_blocks(job: Job, lobes: Lobes, chosen: tuple[float, float] | None = None) -> list[Block]:
    """`chosen` is a plan's first speed and depth."""
    sweep, order = lobes.sweep, np.argsort(lobes.sweep.speeds)
    speeds, limits = 60 * sweep.speeds[order], [lobes.limits[index] for index in order]
    depths = 1e3 * np.nan_to_num(lobes.depths[order], nan=sweep.deepest)
    notes = [
        f"{'transient growth' if limit.by_growth else limit.kind}, {limit.frequency:.0f} Hz"
        if limit
        else "or deeper"
        for limit in limits
    ]
    view = figure("Spindle speed (rpm)", "Axial depth (mm)", 400)
    where = f"at {1e3 * sweep.position:.4g} mm" if job.workpiece else ""
    mapped = 1e3 * np.nan_to_num(lobes.map_depths, nan=sweep.deepest)
    safe = {"line": {"color": BLUE}, "fill": "tozeroy", "fillcolor": "rgba(37, 99, 168, 0.14)"}
    view.add_scatter(
        x=speeds,
        y=depths,
        text=notes,
        name=f"limit {where}",
        mode="lines" if len(speeds) > 20 else "lines+markers",
        **({"line": {"color": GREY, "width": 1}} if mapped.size else safe),
    )
    flips = np.array([limit is not None and limit.kind == "flip" for limit in limits])
    if flips.any():
        view.add_scatter(
            x=speeds[flips],
            y=depths[flips],
            name="flip",
            mode="markers",
            marker={"color": ORANGE, "size": 4},
            hoverinfo="skip",
        )
    if mapped.size:
        view.add_scatter(
            x=60 * lobes.map_speeds,
            y=1e3 * np.nan_to_num(lobes.path_depths, nan=sweep.deepest),
            name="limit for the whole path",
            mode="lines",
            **safe,
        )
    _mark_own_cut(view, job, lobes)
    if chosen is not None:
        _mark(view, *chosen, "the plan's first level", "star", GREEN)
    view.update_yaxes(rangemode="tozero")
    text = f"In the shaded area the cut is stable. The search ends at {1e3 * sweep.deepest:.4g} mm."
    if chosen is not None:
        text += (
            " The plan stays lower: it must hold with the frequencies off, when a narrow peak moves"
            " away, and keep to its other limits."
        )
    blocks = [Block("Stability lobes", text, view)]

    if mapped.size:
        chart = figure("Spindle speed (rpm)", "Position along the path (mm)")
        ticks = np.outer(10.0 ** np.arange(-3, 3), [1, 2, 3, 5]).ravel()
        chart.add_heatmap(
            x=60 * lobes.map_speeds,
            y=1e3 * lobes.map_positions,
            z=np.log10(np.maximum(mapped, 1e-3)),
            customdata=mapped,
            colorscale="Viridis",
            zmin=np.log10(max(mapped.min(), 1e-3)),
            zmax=np.log10(1e3 * sweep.deepest),
            hovertemplate="%{x:.0f} rpm, %{y:.1f} mm along: %{customdata:.3g} mm<extra></extra>",
            colorbar={
                "title": "Limit (mm)",
                "tickvals": np.log10(ticks),
                "ticktext": [f"{tick:g}" for tick in ticks],
            },
        )
        blocks.append(
            Block(
                "The limit along the path", "A speed is only as good as its darkest place.", chart
            )
        )
    return blocks
