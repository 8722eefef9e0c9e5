"""The figures of a PDE run."""

from typing import TYPE_CHECKING

import numpy as np
import plotly.graph_objects as go

from rollcut.reports._page import GREY, Block, figure
from rollcut.support._types import Floats, Integers

if TYPE_CHECKING:
    from rollcut.dg.runs._recorder import Frame, Solution

_MOST_POINTS = 60_000


def _broken(rows: Floats) -> Floats:
    """One line through each row, lifted in between."""
    return np.column_stack([rows, np.full(len(rows), np.nan)]).ravel()


def _line(view: go.Figure, frame: "Frame", values: Floats, name: str, **style: object) -> None:
    x = frame.points[..., 0]
    order = np.argsort(x.ravel() + 1e-9 * np.repeat(x.mean(axis=1), x.shape[1]))[
        :: 1 + x.size // _MOST_POINTS
    ]
    view.add_scatter(x=x.ravel()[order], y=values.ravel()[order], name=name, mode="lines", **style)


def _field(frame: "Frame", pieces: Integers, values: Floats) -> go.Figure:
    """In colour: flat in two dimensions, and as a cloud of cells in three."""
    view, points = figure(height=480), frame.points
    style = {"colorscale": "Viridis", "showscale": True}
    if points.shape[2] == 3 or values.size > 4 * _MOST_POINTS:
        every = slice(None, None, 1 + len(points) // 20_000)
        x, y, *z = points.mean(axis=1)[every].T
        marker = {"color": values.mean(axis=1)[every], "size": 3, **style}
        if not z:
            return view.add_scatter(x=x, y=y, mode="markers", marker=marker).update_yaxes(
                scaleanchor="x"
            )
        return view.add_scatter3d(x=x, y=y, z=z[0], mode="markers", marker=marker).update_layout(
            scene_aspectmode="data"
        )
    i, j, k = (pieces + points.shape[1] * np.arange(len(points))[:, None, None]).reshape(-1, 3).T
    x, y = points.reshape(-1, 2).T
    light = {"ambient": 1, "diffuse": 0, "specular": 0}
    view.add_mesh3d(
        x=x, y=y, z=0 * x, i=i, j=j, k=k, intensity=values.ravel(), lighting=light, **style
    )
    if len(points) <= 3000:
        around = [0, 1, 2, 0] if frame.corners.shape[1] == 3 else [0, 1, 3, 2, 0]
        x, y = (_broken(frame.corners[:, around, axis]) for axis in (0, 1))
        view.add_scatter3d(
            x=x,
            y=y,
            z=0 * x + 0.01,
            mode="lines",
            line={"color": "rgba(255,255,255,0.5)", "width": 1},
            hoverinfo="skip",
            showlegend=False,
        )
    size = np.ptp(points, axis=(0, 1))
    scale = 1.6 / max(size[1], size[0] / 1.8)
    camera = {"eye": {"x": 0, "y": -1e-3, "z": 2}, "projection": {"type": "orthographic"}}
    ratio = {"x": scale * size[0], "y": scale * size[1], "z": 0.01}
    return view.update_layout(
        scene={
            "camera": camera,
            "aspectratio": ratio,
            "zaxis": {"visible": False},
            "dragmode": "pan",
        },
        margin={"t": 0, "b": 0},
    )


def _history(
    solution: "Solution", y_title: str, names: list[str], relative: bool = False
) -> go.Figure:
    view = figure("t", y_title, 300)
    for name in names:
        values = np.array(solution.history[name])
        view.add_scatter(
            x=solution.history["time"],
            y=values - relative * values[0],
            name=name.replace("_", " "),
            mode="lines",
        )
    return view.update_layout(showlegend=True)


def pde_blocks(solution: "Solution") -> list[Block]:
    frames, last, blocks = solution.frames, solution.frames[-1], []
    is_line = last.points.shape[2] == 1
    for index, name in enumerate(solution.names[:5]):
        values = last.values[..., index]
        if index and np.ptp(values) <= 1e-10 * np.abs(last.values).max():
            blocks.append(Block(f"The solution: {name}", f"It is {values.mean():.6g} everywhere."))
            continue
        if is_line:
            view = figure("x", name)
            for frame in frames[:: max(1, len(frames) // 2)][:2] + [last] * (len(frames) > 2):
                _line(view, frame, frame.values[..., index], f"t = {frame.time:.4g}")
            if last.exact is not None:
                _line(
                    view,
                    last,
                    last.exact[..., index],
                    "exact",
                    line={"color": "black", "dash": "dot", "width": 1},
                )
        elif index < 2:
            view = _field(last, solution.pieces, values)
        else:
            break
        blocks.append(
            Block(f"The solution: {name}", "" if is_line else f"At t = {last.time:.4g}.", view)
        )
    for name, values in solution.fields.items():
        view = (
            figure("x", name.replace("_", " "), 300)
            if is_line
            else _field(last, solution.pieces, values)
        )
        if is_line:
            _line(view, last, values, name)
        text = (
            "Errors grow with the time that a particle spends in the domain, not with the length "
            "of the run."
        )
        blocks.append(
            Block(name.replace("_", " ").capitalize(), text * (name == "residence_time"), view)
        )
    if is_line and not np.array_equal(last.corners, frames[0].corners):
        paths = np.array(
            [frame.corners[:: 1 + len(last.corners) // 200, 0, 0] for frame in frames]
        ).T
        times = np.broadcast_to([frame.time for frame in frames], paths.shape)
        blocks.append(
            Block(
                "The moving mesh",
                "",
                figure("x", "t").add_scatter(
                    x=_broken(paths),
                    y=_broken(times),
                    mode="lines",
                    line={"color": GREY, "width": 1},
                ),
            )
        )

    if "l2_error" in solution.history:
        view = _history(solution, "Error", ["l1_error", "l2_error", "linf_error"]).update_yaxes(
            type="log"
        )
        blocks.append(Block("The error over time", "", view))
    totals = [name for name in solution.history if name.startswith("total_")]
    blocks.append(
        Block(
            "Conservation",
            "The change of each integral: by sources, and through the boundary.",
            _history(solution, "Change", totals, relative=True),
        )
    )
    name = "entropy" if "entropy" in solution.history else "l2_norm"
    return [
        *blocks,
        Block(
            "Entropy" if name == "entropy" else "The L² norm", "", _history(solution, "", [name])
        ),
    ]
