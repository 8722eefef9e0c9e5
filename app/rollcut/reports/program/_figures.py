"""A program's paths over the part, and its charts over time. Pointing at either shows the line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go

from rollcut.milling.geometry._program_path import ProgramPath
from rollcut.reports._page import BLUE, GREEN, GREY, ORANGE, RED, figure, plain
from rollcut.reports.milling._part_view import HOVER, LIGHT, scene, xyz
from rollcut.support._arrays import leaders
from rollcut.support._types import Flags, Floats, Integers

_MOST_POINTS, _MOST_STEPS, _LONGEST_TEXT = 24_000, 1500, 60
STABILITY = [[0, GREY], [1e-6, GREEN], [0.8, GREEN], [0.833, "#d9b300"], [0.8334, RED], [1, RED]]
"""For multipliers up to 1.2, with 0 for none."""


@dataclass(frozen=True, eq=False)
class Colouring:
    """A value for each move."""

    title: str
    values: Floats
    scale: Any = "Viridis"
    top: float | None = None


def labels(path: ProgramPath, text: Sequence[str], moves: Integers) -> list[str]:
    return [
        f"line {line}: {plain(text[line - 1].strip()[:_LONGEST_TEXT])}"
        for line in path.moves["line"][moves].tolist()
    ]


def _polyline(path: ProgramPath, shown: Flags, kept: Flags, most: int) -> tuple[Floats, Integers]:
    """Points of the `shown` moves, with NaN in the gaps, and their moves. If they are too many, the
    path is thinned by its length and its turning, but not within `kept` moves."""
    chords = np.flatnonzero(shown[path.move_of_chord])
    ends, moves, lengths = path.ends[chords], path.move_of_chord[chords], path.chord_lengths[chords]
    if not len(chords):
        return np.empty((0, 3)), moves
    headings = (ends[:, 1] - ends[:, 0]) / lengths[:, None]
    turns = np.r_[np.linalg.norm(np.diff(headings, axis=0), axis=1), 0]
    is_last = np.r_[np.abs(ends[1:, 0] - ends[:-1, 1]).max(axis=1) > 1e-8, True]
    is_border = np.r_[np.diff(moves) != 0, True]
    weights = np.cumsum(turns / 0.2 + is_border + 0.25 * lengths / lengths.mean())
    marks = np.floor(weights * min(1.0, most / 2 / weights[-1]))
    is_marked = is_border & (kept[moves] != np.r_[kept[moves[1:]], False])
    last = np.flatnonzero((np.diff(marks, prepend=0) > 0) | is_last | is_marked)
    last = last[np.linspace(0, len(last) - 1, min(len(last), most)).astype(int)]
    first = np.r_[0, last[:-1] + 1]
    # Each piece has both of its ends, so that a colour does not run on into the next move.
    points = np.stack([ends[first, 0], ends[last, 1], np.full((len(last), 3), np.nan)], axis=1)
    used = np.column_stack([np.ones((len(last), 2), dtype=bool), is_last[last]])
    return points[used], np.repeat(moves[last], used.sum(axis=1))


def job_view(
    path: ProgramPath,
    text: Sequence[str],
    bounds: Floats,
    skin: tuple[Floats, Integers] | None,
    shown: Flags,
    colourings: Sequence[Colouring] = (),
    marked: Flags | None = None,
    clamps: Sequence[Floats] = (),
    opacity: float = 1.0,
) -> go.Figure:
    """The `shown` moves are coloured, with a menu for how. The others can be switched on."""
    feeds = path.ends[shown[path.move_of_chord]].reshape(-1, 3)
    view = scene(
        np.sort(np.vstack([bounds, feeds]), axis=0)[[0, -1]], np.array([0.55, -1.15, 1.15])
    )
    view.update_layout(height=620)
    marked = np.zeros(len(shown), dtype=bool) if marked is None else marked
    points, moves = _polyline(path, shown, marked, _MOST_POINTS)
    styles = [
        {
            "color": np.nan_to_num(own.values[moves]).astype(np.float32),
            "colorscale": own.scale,
            "cmin": 0,
            "cmax": own.top or float(np.nanmax(own.values, initial=1e-9)),
            "showscale": True,
            "colorbar": {
                "title": {"text": own.title, "side": "right"},
                "len": 0.7,
                "thickness": 14,
            },
            "width": 4,
        }
        for own in colourings
    ]
    hover = {"hovertemplate": "%{text}<extra></extra>", "mode": "lines"}
    view.add_scatter3d(
        **xyz(points),
        text=labels(path, text, moves),
        name="cuts" if styles else "feeds",
        showlegend=not styles,  # the colour bar stands for it: a legend takes only one colour
        line=styles[0] if styles else {"color": BLUE, "width": 3},
        **hover,
    )
    points, moves = _polyline(path, ~shown, marked, _MOST_POINTS // 6)
    view.add_scatter3d(
        **xyz(points),
        text=labels(path, text, moves),
        name="other moves" if styles else "rapids",
        line={"color": GREY, "width": 2},
        visible="legendonly",
        **hover,
    )
    if skin is not None:
        i, j, k = skin[1].astype(np.int32).T
        view.add_mesh3d(
            **xyz(skin[0]),
            i=i,
            j=j,
            k=k,
            color="#c4ccd4",
            opacity=opacity,
            flatshading=True,
            lighting=LIGHT,
            name="part",
            showlegend=True,
            hovertemplate=HOVER,
            hoverinfo="skip" if opacity < 1 else None,
        )
    for index, corners in enumerate(clamps):
        low, high = np.clip(corners, *bounds)
        picks = np.array(
            [
                [0, 0, 0],
                [1, 0, 0],
                [1, 1, 0],
                [0, 1, 0],
                [0, 0, 0],
                [0, 0, 1],
                [1, 0, 1],
                [1, 0, 0],
                [1, 0, 1],
                [1, 1, 1],
                [1, 1, 0],
                [1, 1, 1],
                [0, 1, 1],
                [0, 1, 0],
                [0, 1, 1],
                [0, 0, 1],
            ]
        )
        view.add_scatter3d(
            **xyz(np.where(picks, high, low)),
            mode="lines",
            name="clamp",
            legendgroup="clamp",
            showlegend=not index,
            line={"color": ORANGE, "width": 7},
            hoverinfo="skip",
        )
    if len(styles) > 1:
        buttons = [
            {
                "label": own.title,
                "method": "restyle",
                "args": [
                    {"line": [style | {"color": style["color"].astype(float).round(3).tolist()}]},
                    [0],
                ],
            }
            for own, style in zip(colourings, styles, strict=True)
        ]
        view.update_layout(
            updatemenus=[
                {
                    "buttons": buttons,
                    "type": "buttons",
                    "direction": "right",
                    "x": 0,
                    "xanchor": "left",
                    "y": 1.05,
                }
            ]
        )
    return view


def add_places(view: go.Figure, points: Floats, name: str, colour: str, values: Floats) -> None:
    """With values in metres."""
    step = 1 + len(points) // 3000
    view.add_scatter3d(
        **xyz(points[::step]),
        mode="markers",
        marker={"size": 2, "color": colour},
        name=name,
        customdata=(1e3 * values[::step]).astype(np.float32),
        hovertemplate=HOVER + "<br>%{customdata:.3f} mm",
        visible="legendonly",
    )


def chart(
    path: ProgramPath, text: Sequence[str], title: str, values: Floats, limit: float | None = None
) -> go.Figure:
    """A value for each move over time. Of moves too short to see, the largest stands for all."""
    view, starts = figure("Time (s)", title, 250), np.r_[0, np.cumsum(path.times)]
    slots = (starts[:-1] / (starts[-1] or 1) * _MOST_STEPS).astype(int)
    moves = leaders(slots, np.nan_to_num(np.abs(values), nan=-1))
    edges = np.r_[starts[np.searchsorted(slots, slots[moves])], starts[-1]]
    view.add_scatter(
        x=np.column_stack([edges[:-1], edges[1:]]).ravel().astype(np.float32),
        y=np.repeat(values[moves], 2).astype(np.float32),
        text=np.repeat(labels(path, text, moves), 2),
        mode="lines",
        line={"width": 1.5},
        hovertemplate="%{y:.3g}<br>%{text}<extra></extra>",
    )
    if limit is not None and limit < 3 * np.nanmax(np.abs(values), initial=0):
        view.add_hline(limit, line={"color": RED, "dash": "dash", "width": 1})
    return view.update_layout(margin={"t": 10}, hovermode="x")


def history_chart(
    times: Floats, lines: Integers, title: str, columns: Mapping[str, Floats]
) -> go.Figure:
    """The extremes of each short stretch, so that no peak is lost."""
    view, slots = (
        figure("Time (s)", title, 300),
        np.arange(len(times)) * _MOST_STEPS // max(len(times), 1),
    )
    for name, values in columns.items():
        rows = np.union1d(leaders(slots, values), leaders(slots, -values))
        view.add_scatter(
            x=times[rows],
            y=values[rows].astype(np.float32),
            customdata=lines[rows],
            name=name,
            line={"width": 1},
            hovertemplate="%{y:.3g}<br>line %{customdata}",
        )
    return view
