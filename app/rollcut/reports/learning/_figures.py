"""Lobes as probabilities, with the test cuts on them."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.learning._learning import Learning, LikelyLobes, width_of
from rollcut.milling.stability._lobes import RISK
from rollcut.reports._page import BLUE, GREEN, GREY, PURPLE, RED, Block, figure
from rollcut.reports.milling._lobes import chance

_MARKS = {
    False: ("stable", "circle", GREEN),
    True: ("chatter", "x", RED),
    None: ("only predicted", "circle", GREY),
}


def _mark(
    view: go.Figure, cuts: Sequence[tuple[Cut, str]], name: str, symbol: str, colour: str, size: int
) -> None:
    if cuts:
        view.add_scatter(
            x=[60 * cut.speed for cut, _ in cuts],
            y=[1e3 * cut.axial_depth for cut, _ in cuts],
            text=[note for _, note in cuts],
            name=name,
            mode="markers",
            marker={
                "symbol": symbol,
                "size": size,
                "color": colour,
                "line": {"color": "white", "width": 1},
            },
        )


def lobes_block(found: Learning, lobes: LikelyLobes) -> Block:
    shown = [
        (trial, f"line {trial.line}: {chance(probability)}")
        for trial, probability in zip(found.trials, found.probabilities, strict=True)
        if width_of(trial.cut) == width_of(lobes.cut)
    ]
    needed = [
        np.quantile(lobes.limits, 0.75, axis=0).max(),
        *(own.cut.axial_depth for own, _ in shown),
    ]
    top = 1.08 * max(needed)
    depths, speeds = np.linspace(0, min(top, lobes.deepest), 161)[:-1], 60 * lobes.speeds
    view = figure("Spindle speed (rpm)", "Axial depth (mm)", 460)
    view.add_heatmap(
        x=speeds,
        y=1e3 * depths,
        z=np.round(100 * (lobes.limits < depths[:, None, None]).mean(axis=1)),
        zmin=0,
        zmax=100,
        zsmooth="best",
        colorscale=[[0, "#ffffff"], [0.5, "#fbe0b5"], [1, "#eeb0a0"]],
        colorbar={"title": "Chatter (%)"},
        hovertemplate="%{x:.0f} rpm, %{y:.3g} mm: %{z:.0f} %<extra></extra>",
    )
    for share, dash in ((RISK, "dot"), (0.5, "solid")):
        view.add_scatter(
            x=speeds,
            y=1e3 * np.quantile(lobes.limits, share, axis=0),
            name=f"{share:.0%} chatter",
            mode="lines",
            line={"color": BLUE, "dash": dash, "width": 1.5},
        )
    for result, (name, symbol, colour) in _MARKS.items():
        cuts = [(trial.cut, note) for trial, note in shown if trial.chatters is result]
        _mark(view, cuts, name, symbol, colour, 6 if result is None else 11)
    if lobes is found.lobes[0]:
        proposed = zip(found.next_cuts, found.next_probabilities, strict=True)
        _mark(view, [(cut, chance(own)) for cut, own in proposed], "try next", "star", PURPLE, 14)
    view.update_yaxes(range=[0, 1e3 * top])
    return Block(
        f"The chance of chatter, {1e3 * lobes.cut.radial_depth:.3g} mm wide, {lobes.cut.direction} milling",
        "That the limit lies below each depth. Stay under the dotted line. The search ends at "
        f"{1e3 * lobes.deepest:.4g} mm.",
        view,
    )
