"""The figures of a milling run."""

import numpy as np
import plotly.graph_objects as go

from rollcut.milling.force._kernels import FORCE, PATCH, TOOL
from rollcut.milling.simulation._outcome import Outcome
from rollcut.reports._page import BLUE, GREEN, GREY, ORANGE, RED, Block, figure
from rollcut.support._types import Floats

_BINS = 600


def _band(view: go.Figure, x: Floats, y: Floats, name: str, colour: str) -> None:
    """The range of a signal that is too dense to draw as a line."""
    starts = np.unique(
        np.linspace(0, len(x), max(1, min(_BINS, len(x) // 150)), endpoint=False).astype(int)
    )
    low, high = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    edge = np.r_[x[starts], x[-1]]
    view.add_scatter(
        x=np.r_[edge, edge[::-1]],
        y=np.r_[high, high[-1], low[-1], low[::-1]],
        name=name,
        fill="toself",
        mode="lines",
        line={"color": colour, "width": 1},
        opacity=0.75,
    )


def _along(outcome: Outcome, steps: Floats) -> tuple[Floats, str]:
    job, time = outcome.time_grid.job, steps * outcome.time_grid.step
    if job.is_moving:
        return 1e3 * time * job.cut.feed_rate(job.tool), "Position along the path (mm)"
    return 1e3 * time, "Time (ms)"


def _mark_chatter(view: go.Figure, outcome: Outcome) -> go.Figure:
    if outcome.time_grid.job.is_moving:
        for start, stop in outcome.chatter_zones[:20]:
            view.add_vrect(1e3 * start, 1e3 * stop, fillcolor=RED, opacity=0.07, line_width=0)
    return view


def run_blocks(outcome: Outcome) -> list[Block]:
    if not len(outcome.history):
        return []
    job, history = outcome.time_grid.job, outcome.history
    x, x_title = _along(outcome, outcome.stride * np.arange(len(history), dtype=float))
    motion, force = figure(x_title, "Displacement (µm)"), figure(x_title, "Force on the tool (N)")
    if job.workpiece or job.tapped_part.modes:
        _band(motion, x, 1e6 * history[:, PATCH + 1], "workpiece, y", GREEN)
    if job.tool.modes:
        _band(motion, x, 1e6 * history[:, TOOL + 1], "tool, y", ORANGE)
        _band(motion, x, 1e6 * history[:, TOOL], "tool, x", BLUE)
    for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
        _band(force, x, history[:, FORCE + axis], "xyz"[axis], colour)
    blocks = [
        Block(
            "Vibration",
            "The range of the motion: x along the feed, y to its left.",
            _mark_chatter(motion, outcome).update_layout(showlegend=True),
        ),
        Block("Cutting force", "", _mark_chatter(force, outcome)),
    ]
    if outcome.spectrum is None:
        return blocks
    return [
        *blocks,
        _last_revolution(outcome),
        _samples(outcome),
        _spectrum(outcome),
        _wall_error(outcome),
    ]


def _last_revolution(outcome: Outcome) -> Block:
    record = outcome.last_revolution
    angle = np.linspace(0, 360, len(record), endpoint=False)
    every = slice(None, None, max(1, len(record) // 4000))
    view = figure("Spindle angle (deg)", "Force on the tool (N)", 300)
    for axis in range(3):
        view.add_scatter(
            x=angle[every], y=record[every, FORCE + axis], name="xyz"[axis], mode="lines"
        )
    return Block("The last revolution", "", view)


def _samples(outcome: Outcome) -> Block:
    samples = outcome.revolutions["samples"].reshape(-1, 2)
    per_tooth = outcome.time_grid.per_revolution / outcome.time_grid.job.tool.teeth
    x, x_title = _along(outcome, per_tooth * np.arange(len(samples)))
    shown = slice(None)
    if len(samples) > 20_000:  # at random, as a stride would hide a doubled period
        shown = np.sort(np.random.default_rng(0).choice(len(samples), 20_000, replace=False))  # type: ignore[assignment]
    view = figure(x_title, "Tool relative to workpiece (µm)")
    for axis in range(2):
        view.add_scatter(
            x=x[shown], y=1e6 * samples[shown, axis], name="xy"[axis], mode="markers", marker_size=3
        )
    text = (
        "A stable cut draws one line for each axis, or one for each tooth if the teeth differ. "
        "Chatter draws a cloud, or splits the line in two."
    )
    return Block("Once per tooth", text, _mark_chatter(view, outcome))


def _spectrum(outcome: Outcome) -> Block:
    spectrum, job = outcome.spectrum, outcome.time_grid.job
    assert spectrum is not None
    passing = job.cut.speed * job.tool.teeth
    audible = spectrum.frequency[spectrum.amplitude >= 0.01 * spectrum.amplitude.max()]
    shown = spectrum.frequency <= max(1.3 * audible.max(), 4 * passing)
    view = figure("Frequency (Hz)", "Amplitude (µm)")
    view.add_scatter(
        x=spectrum.frequency[shown],
        y=1e6 * spectrum.amplitude[shown],
        name="tool relative to workpiece",
        mode="lines",
    )
    harmonics = np.arange(passing, spectrum.frequency[shown].max(), passing)[:200]
    marker = {"symbol": "triangle-up", "color": GREY, "size": 9}
    view.add_scatter(
        x=harmonics, y=0 * harmonics, name="tooth harmonics", mode="markers", marker=marker
    )
    if outcome.chatter_frequency is not None:
        view.add_vline(
            outcome.chatter_frequency, line={"color": RED, "dash": "dot"}, annotation_text="chatter"
        )
    where = "where it is loudest" if job.is_moving and not outcome.stable else "at the end"
    return Block(
        "Spectrum", f"The vibration {where}. Peaks off the tooth harmonics are chatter.", view
    )


def _wall_error(outcome: Outcome) -> Block:
    errors = 1e6 * outcome.revolutions["wall_error"]
    x, x_title = _along(outcome, outcome.time_grid.per_revolution * (np.arange(len(errors)) + 0.5))
    view = figure(x_title, "Surface location error (µm)")
    for height, name in ((0, "at the tool's tip"), (-1, "at the top of the cut")):
        view.add_scatter(x=x, y=errors[:, height], name=name, mode="lines")
    return Block(
        "Surface location error",
        "Positive where material is left on the wall.",
        _mark_chatter(view, outcome),
    )
