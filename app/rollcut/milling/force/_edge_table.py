"""Which piece of which edge is in the cut at each step of a revolution.

A piece is a tooth within a thin layer. Within one step it covers a range of angles, and only the
share of that range which lies in the cut counts. So the force keeps second order in the step,
although teeth enter and leave between steps.
"""

import math
from typing import NamedTuple

import numpy as np

from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._engagement import Engagement
from rollcut.milling.geometry._cutter import Tool
from rollcut.support._arrays import ranges
from rollcut.support._types import Floats, Integers

EDGE_PIECE = np.dtype(
    [
        *((name, np.int32) for name in ("slice", "tooth", "layer", "around")),
        *((name, np.float64) for name in ("length", "sin", "cos", "chip")),
    ]
)
"""A piece in the cut: its slice of the patch, tooth, layer and place around the cut; the length
of profile that cuts, sin φ and cos φ, and its chip thickness without vibration."""

LAYER = np.dtype(
    [
        (name, np.float64)
        for name in [
            "sin_lean",
            "cos_lean",
            "edge",
            "arm",
            "rubbing",
            "towards_x",
            "towards_y",
            "distance",
            "sweep",
        ]
    ]
)
"""`edge` is the flute's length per length of profile, `arm` the radius over the nominal one, and
`rubbing` the process damping per length of profile. The material lies beyond `distance` towards a
direction. A piece covers the angle `sweep`."""


class ForceLaw(NamedTuple):
    """The coefficients as the kernels take them. The force builds up over `entry_steps`."""

    kt: float
    kr: float
    ka: float
    kte: float
    kre: float
    kae: float
    exponent: float
    reference_chip: float
    entry_steps: float


class EdgeTable(NamedTuple):
    """The `pieces` of step n are those from `starts[n]` to `starts[n + 1]`.

    Attributes:
        pieces, layers: records of the types `EDGE_PIECE` and `LAYER`.
        delays, feeds: of each tooth; in steps, and as a vector.
        radii, heights: of each layer; the radii for each tooth, with its runout.
        is_plain: whether it is a cylinder with nominal engagement and no size effect.
    """

    starts: Integers
    pieces: np.ndarray
    layers: np.ndarray
    delays: Floats
    feeds: Floats
    radii: Floats
    heights: Floats
    law: ForceLaw
    is_plain: bool


class Memory(NamedTuple):
    """What the next tooth meets. Displacements have only the axes that change the chip.

    Attributes:
        history: the recent displacement of each slice, in a ring.
        missed: for each layer and angle, minus the thickness that teeth out of the cut left there.
        repeating: the part of the displacement that repeats, over one period of the cutter. It has no
            rows if the engagement is nominal.
    """

    history: Floats
    missed: Floats
    repeating: Floats


def tabulate(
    layered: Engagement,
    tool: Tool,
    law: Coefficients,
    speed: float,
    steps: int,
    entry_turns: int = 0,
    is_deflected: bool = False,
) -> tuple[EdgeTable, Memory]:
    """The table for `steps` steps to a revolution, and the surface that a rigid cut leaves.

    The force builds up over `entry_turns` revolutions, as it does when a tool feeds into a part.
    A blow at the start could throw a stable cut into chatter that a machine would never see.
    """
    arcs, turn = layered.arcs, 2 * np.pi / steps
    heights = (arcs["bottom"] + arcs["top"]) / 2
    smears = np.maximum(abs(tool.twist) * (arcs["top"] - arcs["bottom"]), 1e-3 * turn)
    errors, shares = tool.radius_errors(heights), tool.gaps / tool.gaps.mean()

    lags, half = tool.tooth_lags[:, None] + tool.twist * heights, (turn + smears) / 2
    first = np.floor((arcs["entry"] + lags - half) / turn).astype(np.int64)
    owner, rank = ranges(
        (np.ceil((arcs["leave"] + lags + half) / turn).astype(np.int64) - first).ravel()
    )
    (tooth, layer), step = divmod(owner, max(len(arcs), 1)), first.ravel()[owner] + rank
    angle, entry, leave = (
        step * turn - lags.ravel()[owner],
        arcs["entry"][layer],
        arcs["leave"][layer],
    )
    share, at_ends = np.ones(len(step)), np.minimum(angle - entry, leave - angle) < half[layer]
    ends = [_below((end - angle)[at_ends], turn, smears[layer[at_ends]]) for end in (leave, entry)]
    share[at_ends], moment = ends[0] - ends[1]
    angle[at_ends] += moment / np.maximum(share[at_ends], 1e-7)
    kept = np.flatnonzero(share > 1e-7)
    kept = kept[np.argsort(step[kept] % steps, kind="stable")]
    tooth, layer, step, angle = (
        tooth[kept],
        layer[kept],
        step[kept],
        np.clip(angle, entry, leave)[kept],
    )

    pieces = np.empty(len(kept), EDGE_PIECE)
    pieces["slice"], pieces["tooth"], pieces["layer"] = arcs["slice"][layer], tooth, layer
    pieces["around"] = (step - np.round(tool.tooth_lags / turn).astype(int)[tooth]) % steps
    pieces["length"], pieces["sin"], pieces["cos"] = (
        share[kept] * arcs["length"][layer],
        np.sin(angle),
        np.cos(angle),
    )
    feed, protrusions = layered.feed, errors - np.roll(errors, 1, axis=0)
    across = (
        shares[tooth] * (feed[0] * pieces["sin"] + feed[1] * pieces["cos"])
        + protrusions[tooth, layer]
    )
    pieces["chip"] = (
        across * arcs["sin_lean"][layer] - shares[tooth] * feed[2] * arcs["cos_lean"][layer]
    )

    layers = np.empty(len(arcs), LAYER)
    for name in ("sin_lean", "cos_lean", "distance"):
        layers[name] = arcs[name]
    layers["edge"], layers["arm"] = (
        arcs["edge"] / arcs["length"],
        2 * arcs["radius"] / tool.diameter,
    )
    layers["rubbing"] = rubbing(layered, tool, law) / arcs["length"] / (2 * np.pi * speed)
    layers["towards_x"], layers["towards_y"] = np.sin(arcs["towards"]), np.cos(arcs["towards"])
    layers["sweep"] = np.maximum(turn, smears)

    numbers = (getattr(law, name) for name in ForceLaw._fields[:-1])
    table = EdgeTable(
        starts=np.searchsorted(step % steps, np.arange(steps + 1)),
        pieces=pieces,
        layers=layers,
        delays=np.round(tool.gaps / turn, 9),
        feeds=np.outer(shares, feed),
        radii=arcs["radius"] + errors,
        heights=heights,
        law=ForceLaw(*map(float, (*numbers, entry_turns * steps))),
        is_plain=not (tool.profile.axes == 3 or is_deflected or law.exponent),
    )
    ring, shape = math.ceil(table.delays.max()) + 2, (layered.slices, tool.profile.axes)
    repeating = np.zeros((tool.period(steps) * is_deflected, *shape))
    return table, Memory(np.zeros((ring, *shape)), np.zeros((len(arcs), steps)), repeating)


def rubbing(engagement: Engagement, tool: Tool, law: Coefficients) -> Floats:
    """Each arc's force per velocity at 1 rad/s. The slow tip gets no more than the flank, to be safe."""
    arcs = engagement.arcs
    return law.process_damping * arcs["edge"] / np.maximum(arcs["radius"], tool.diameter / 2)


def _below(limit: Floats, first: float, second: Floats) -> Floats:
    """The probability and the first moment below `limit`, of the sum of two uniform variables."""
    limit = np.clip(limit, -(first + second) / 2, (first + second) / 2)
    moments = np.zeros((2, len(limit)))
    for a in (-1, 1):
        for b in (-1, 1):
            ramp = np.maximum(limit + (a * first + b * second) / 2, 0)
            moments += a * b * np.array([ramp**2 / 2, limit * ramp**2 / 2 - ramp**3 / 6])
    return moments / (first * second)
