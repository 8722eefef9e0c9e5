"""The part in 3D, in millimetres."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from rollcut.mesh._solid import Solid, number_rows
from rollcut.milling.geometry._tool_path import ToolPath
from rollcut.reports._page import BLUE, GREEN, ORANGE, RED, figure, plain
from rollcut.support._types import Floats, Integers

HOVER = "x %{x:.3f} mm<br>y %{y:.3f} mm<br>z %{z:.3f} mm"
LIGHT = {"ambient": 0.65, "diffuse": 0.55, "specular": 0.05, "facenormalsepsilon": 0}
_MOST_SETS = 30


def xyz(points: Floats) -> dict[str, Floats]:
    return dict(zip("xyz", np.asarray(1e3 * points, dtype=np.float32).T, strict=True))


def _skin(solid: Solid, facets: Any, points: Floats, **style: Any) -> tuple[go.Mesh3d, Integers]:
    """The facets as triangles that face outwards, and the nodes that those use."""
    corners = solid.boundary[facets]
    pattern = [[0, 1, 2]] if solid.reference.is_simplex else [[0, 1, 3], [0, 3, 2]]
    triangles = corners[:, pattern].reshape(-1, 3)
    a, b, c = solid.points[triangles.T]
    normals = np.repeat(solid.normals[facets], len(pattern), axis=0)
    inward = np.sum(np.cross(b - a, c - a) * normals, axis=1) < 0
    triangles[inward] = triangles[inward, ::-1]
    nodes, local = np.unique(triangles, return_inverse=True)
    i, j, k = local.astype(np.int32).T
    return go.Mesh3d(
        **xyz(points[nodes]), i=i, j=j, k=k, flatshading=True, lighting=LIGHT, **style
    ), nodes


def _outline(solid: Solid, points: Floats) -> go.Scatter3d:
    """The sharp edges."""
    pattern = (
        [[0, 1], [1, 2], [0, 2]] if solid.reference.is_simplex else [[0, 1], [1, 3], [2, 3], [0, 2]]
    )
    edges = solid.boundary[:, pattern].reshape(-1, 2)
    numbers, normals = number_rows(edges), np.repeat(solid.normals, len(pattern), axis=0)
    sums = np.column_stack([np.bincount(numbers, normal) for normal in normals.T])
    is_sharp = np.linalg.norm(sums, axis=1) < 2 * np.cos(np.radians(25))
    ends = points[edges[np.unique(numbers, return_index=True)[1][is_sharp]]]
    broken = np.concatenate([ends, np.full((len(ends), 1, 3), np.nan)], axis=1).reshape(-1, 3)
    return go.Scatter3d(
        **xyz(broken),
        mode="lines",
        line={"color": "#39434d", "width": 2},
        hoverinfo="skip",
        showlegend=False,
    )


def scene(bounds: Floats, towards: Floats | None = None) -> go.Figure:
    view = figure(height=500)
    eye = np.array([0.7, 1.6, 0.9]) if towards is None else towards
    size = np.ptp(bounds, axis=0)
    margin = 0.07 * size.max()
    ranges = 1e3 * (bounds + np.array([[-margin], [margin]]))
    ratios = 1.7 * np.ptp(ranges, axis=0) / np.linalg.norm(np.ptp(ranges, axis=0))
    axes = {
        f"{axis}axis": {
            "title": f"{axis} (mm)",
            "range": ranges[:, n].tolist(),
            "nticks": 2 + int(5 * ratios[n]),
        }
        for n, axis in enumerate("xyz")
    }
    view.update_layout(
        margin={"l": 0, "r": 0, "t": 30, "b": 0},
        legend={"y": 0, "yanchor": "top"},  # many sets would run under the toolbar
        scene={
            **axes,
            "aspectratio": dict(zip("xyz", ratios.tolist(), strict=True)),
            "camera": {"eye": dict(zip("xyz", eye.tolist(), strict=True)), "center": {"z": -0.12}},
        },
    )
    return view


def _region(solid: Solid, nodes: Integers, name: str, colour: str, **style: Any) -> Any:
    facets = solid.facets_within(nodes)
    style |= {"name": plain(name), "showlegend": True, "hovertemplate": HOVER}
    if not facets.any():
        marker = {"size": 3, "color": colour}
        return go.Scatter3d(
            **xyz(solid.points[nodes[:5000]]), mode="markers", marker=marker, **style
        )
    lifted = solid.points.copy()  # clear of the skin, or the two would flicker
    lifted[solid.boundary[facets]] += 2e-3 * solid.diagonal * solid.normals[facets, None]
    return _skin(solid, facets, lifted, color=colour, **style)[0]


def _facets_by_sets(solid: Solid) -> list[tuple[str, Any]]:
    """The skin in patches that belong to the same sets, with those sets' names."""
    patches: dict[str, list[int]] = {}
    names = [""] * len(solid.boundary)
    for name, nodes in list(solid.sets.items())[: 10 * _MOST_SETS]:
        for facet in np.flatnonzero(solid.facets_within(nodes)).tolist():
            names[facet] += f", {name}"
    for facet, joined in enumerate(names):
        patches.setdefault(joined[2:], []).append(facet)
    return list(patches.items())


def part_view(
    solid: Solid,
    clamps: Sequence[Integers],
    path: ToolPath | None,
    zones: Sequence[tuple[float, float]] = (),
    side: int = 0,
    with_sets: bool = False,
    axes: Floats | None = None,
) -> go.Figure:
    """The part with its clamp, its path, and the zones of the path that chatter.

    `side` is that of the material, so that the view is from the tool's side. The tool's `axes`
    are drawn at the path's start.
    """
    towards = None if path is None else np.array([0.6, -1.6 * (side or -1), 0.9]) @ path.frames[0]
    view = scene(solid.bounds, towards)
    for names, facets in _facets_by_sets(solid) if with_sets else [("", slice(None))]:
        hover = f"{HOVER}<extra>{plain(names)}</extra>"
        view.add_trace(_skin(solid, facets, solid.points, color="#c4ccd4", hovertemplate=hover)[0])
    view.add_trace(_outline(solid, solid.points))
    if clamps:
        held = np.unique(np.concatenate(clamps))
        view.add_trace(_region(solid, held, "clamp", ORANGE, legendgroup="clamp"))
        # A clamp is mostly underneath. Its nodes show at the rim from any side.
        rim = solid.points[np.intersect1d(held, solid.boundary[~solid.facets_within(held), :3])]
        view.add_scatter3d(
            **xyz(rim),
            mode="markers",
            marker={"size": 3, "color": ORANGE},
            legendgroup="clamp",
            showlegend=False,
            hoverinfo="skip",
        )
    for name, nodes in list(solid.sets.items())[: _MOST_SETS * with_sets]:
        view.add_trace(_region(solid, nodes, f"set {name}", "#7b52a8", visible="legendonly"))
    if path is not None:
        labels = ["start", *[""] * (len(path.points) - 2), "end"]
        view.add_scatter3d(
            **xyz(path.points),
            mode="lines+text",
            text=labels,
            name="path",
            line={"color": BLUE, "width": 9},
            hovertemplate=HOVER,
        )
        if axes is not None:
            tips = path.points[0] + 0.065 * np.ptp(solid.bounds, axis=0).max() * axes
            view.add_scatter3d(
                **xyz(np.array([tips[0], path.points[0], tips[1], path.points[0], tips[2]])),
                mode="lines+text",
                text=["tool x", "", "tool y", "", ""],
                name="tool axes",
                line={"color": GREEN, "width": 12},
                textfont={"color": GREEN},
                hoverinfo="skip",
            )
        for index, zone in enumerate(zones):
            points = np.array([path.point(position) for position in np.linspace(*zone, 40)])
            view.add_scatter3d(
                **xyz(points),
                mode="markers",
                name="chatter",
                showlegend=not index,
                marker={"color": RED, "size": 5},
            )
    return view


def mode_view(solid: Solid, shapes: Floats, labels: Sequence[str]) -> go.Figure:
    """Deformed and coloured shapes, indexed [mode, node, axis], with a menu to choose one."""
    view = scene(solid.bounds)
    for index, shape in enumerate(shapes):
        size = np.linalg.norm(shape, axis=1)
        moved = (
            solid.points[: len(shape)]
            + 0.06 * np.ptp(solid.bounds, axis=0).max() * shape / size.max()
        )
        skin, nodes = _skin(
            solid,
            slice(None),
            moved,
            colorscale="Viridis",
            showscale=False,
            hoverinfo="skip",
            visible=not index,
        )
        view.add_trace(skin.update(intensity=size[nodes].astype(np.float32)))
    buttons = [
        {
            "label": label,
            "method": "restyle",
            "args": [{"visible": [n == index for n in range(len(labels))]}],
        }
        for index, label in enumerate(labels)
    ]
    return view.update_layout(updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1}])
