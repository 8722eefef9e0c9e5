"""The cutter's outline in the material, seen along the feed."""

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.geometry._cutter import Tool
from rollcut.reports._page import BLUE, GREY, ORANGE, Block, figure


def cutter_block(tool: Tool, job: Job | None) -> Block:
    view, profile = figure("To the right of the feed (mm)", "Above the tip (mm)"), tool.profile
    top = job.cut.machined_height + job.cut.axial_depth if job else 0.0
    length = max(1.3 * top, profile.corner[1, 1] + tool.diameter / 2)
    length = min(length, tool.flute_length or length)

    def shade(right: np.ndarray, up: np.ndarray, name: str, colour: str, opacity: float) -> None:
        style = {
            "fill": "toself",
            "fillcolor": colour,
            "opacity": opacity,
            "line": {"color": colour, "width": 1},
        }
        view.add_scatter(x=1e3 * right, y=1e3 * up, name=name, mode="lines", **style)

    heights = length * np.linspace(0, 1, 150) ** 2
    radii = profile.radius(heights)
    shade(np.r_[-radii[::-1], radii], np.r_[heights[::-1], heights], "cutter", BLUE, 0.3)
    if job is not None:
        hand, far = -job.cut.material_side, radii[-1] + tool.diameter / 4
        near, floor = max(job.cut.cross_section(tool).offset, -far), -tool.diameter / 5
        shade(
            hand * np.array([near, far, far, near, near]),
            np.array([floor, floor, top, top, floor]),
            "uncut part",
            GREY,
            0.25,
        )
        arcs = job.engagement.arcs
        sides = -arcs["radius"][:, None] * np.cos(job.engagement.angles(np.arange(2.0)))
        right = np.column_stack([sides, sides[:, ::-1], sides[:, 0], np.full(len(arcs), np.nan)])
        up = np.column_stack(
            [arcs[name] for name in ("bottom", "bottom", "top", "top", "bottom", "top")]
        )
        shade(right.ravel(), up.ravel(), "what this level takes", ORANGE, 0.9)
    view.update_yaxes(scaleanchor="x")
    return Block("The cutter", "Seen along the feed.", view)
