"""The figures of a rolling contact."""

import numpy as np
import plotly.graph_objects as go

from rollcut.reports._page import BLUE, GREY, ORANGE, RED, Block, figure
from rollcut.support._types import Flags, Floats


def _lines(x: Floats, x_title: str, y_title: str, lines: dict[str, Floats]) -> go.Figure:
    view = figure(x_title, y_title, 320)
    for name, y in lines.items():
        view.add_scatter(x=x, y=y, name=name, mode="lines")
    return view


def history_blocks(time: Floats, force: Floats, moment: Floats) -> list[Block]:
    every = slice(None, None, 1 + len(time) // 50_000)
    return [
        Block(
            "Force",
            "",
            _lines(
                time[every], "Time (s)", "Force (N)", {"x": force[every, 0], "y": force[every, 1]}
            ),
        ),
        Block(
            "Moment",
            "",
            _lines(time[every], "Time (s)", "Moment about z (N m)", {"z": moment[every]}),
        ),
    ]


def patch_blocks(
    points: Floats, traction: Floats, sticks: Flags, bound: Floats | None
) -> list[Block]:
    (x, y), size = 1e3 * points.T, np.linalg.norm(traction, axis=1)
    if not y.any():
        order = np.argsort(x)
        view = _lines(
            x[order],
            "x (mm), forwards",
            "Traction (N/m)",
            {"x": traction[order, 0], "y": traction[order, 1]},
        )
        if bound is not None:
            view.add_scatter(
                x=x[order],
                y=bound[order],
                name="friction bound",
                mode="lines",
                line={"color": GREY, "dash": "dot"},
            )
            view.add_scatter(
                x=x[~sticks],
                y=size[~sticks],
                name="sliding",
                mode="markers",
                marker={"color": RED, "size": 5},
            )
        return [Block("Traction at the end", "", view)]

    def patch_map() -> go.Figure:
        return figure("x (mm), forwards", "y (mm)", 440).update_yaxes(scaleanchor="x")

    marker = {
        "color": 1e-6 * size,
        "colorscale": "Viridis",
        "size": 9,
        "colorbar": {"title": "MPa"},
    }
    view = patch_map().add_scatter(x=x, y=y, mode="markers", marker=marker, showlegend=False)
    few = np.unique(np.round(points / np.abs(points).max() * 9), axis=0, return_index=True)[1]
    tails = 1e3 * points[few]
    tips = tails + traction[few] / (size.max() or 1) * np.abs(tails).max() / 9
    arrows = np.stack([tails, tips, np.nan * tails], axis=1).reshape(-1, 2)
    heads = {
        "symbol": "arrow",
        "angleref": "previous",
        "size": np.tile([0, 7, 0], len(few)),
        "color": "white",
        "opacity": 1,
    }
    view.add_scatter(
        x=arrows[:, 0],
        y=arrows[:, 1],
        mode="lines+markers",
        marker=heads,
        line={"color": "white", "width": 1},
        showlegend=False,
        hoverinfo="skip",
    )
    blocks = [Block("Traction at the end", "", view)]
    if bound is not None:
        zones = patch_map()
        for name, chosen, colour in (("sticks", sticks, BLUE), ("slides", ~sticks, ORANGE)):
            zones.add_scatter(
                x=x[chosen],
                y=y[chosen],
                name=name,
                mode="markers",
                marker={"color": colour, "size": 8},
            )
        blocks.append(Block("Stick and slip", "", zones))
    return blocks


def steady_blocks(steady: Floats) -> list[Block]:
    slip, along, across, moment = steady.T
    text = "For slip in one direction at a time, without spin, at the last speed and load."
    return [
        Block(
            "Steady force against slip",
            text,
            _lines(slip, "Slip", "Force (N)", {"x": along, "y": across}),
        ),
        Block(
            "Steady moment against side slip",
            "",
            _lines(slip, "Slip in y", "Moment about z (N m)", {"z": moment}),
        ),
    ]
