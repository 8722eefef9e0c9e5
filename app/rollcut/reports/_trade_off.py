"""Time against accuracy: what each bound on the surface error would cost."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.reports._page import Block

LARGE_ERROR = 25e-6
"""Above it, a plan that no bound holds is not shown as good."""


def trade_off_block(
    tolerances: Floats,
    times: Floats,
    own_error: float,
    own_time: float,
    text: str,
    columns: Mapping[str, Sequence[str]] | None = None,
) -> "Block":
    """A time is NaN where no plan keeps the tolerance. `columns` hold a further cell for each row."""
    from rollcut.reports._page import BLUE, GREEN, ORANGE, Block, figure

    columns, order = columns or {}, np.argsort(tolerances, kind="stable")
    rows = [["Tolerance (µm)", "Time (s)", "Against this plan", *columns]]
    for index in order:
        time = times[index]
        cells = ["no plan", ""] if np.isnan(time) else [f"{time:.1f}", f"{time / own_time:.2f} ×"]
        more = [column[index] for column in columns.values()]
        rows.append([f"{1e6 * tolerances[index]:.4g}", *cells, *more])

    view = figure("Surface error (µm)", "Time (s)", 320)
    view.add_scatter(
        x=1e6 * tolerances[order],
        y=times[order],
        name="with this tolerance",
        mode="lines+markers",
        line={"color": BLUE},
        hovertemplate="%{x:.4g} µm: %{y:.1f} s<extra></extra>",
    )
    view.add_scatter(
        x=[1e6 * own_error],
        y=[own_time],
        name="this plan",
        mode="markers",
        marker={
            "symbol": "star",
            "size": 14,
            "color": ORANGE if own_error > LARGE_ERROR else GREEN,
        },
        hovertemplate="%{x:.1f} µm: %{y:.1f} s<extra></extra>",
    )
    ticks = 1e6 * tolerances[tolerances != own_error]  # that one could overlap its neighbour
    view.update_xaxes(type="log", tickvals=ticks, ticktext=[f"{tick:.4g}" for tick in ticks])
    view.update_yaxes(rangemode="tozero")
    return Block("Time against accuracy", text, view, rows)
