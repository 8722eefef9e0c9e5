"""Which piece of which edge is in the cut at each step of a revolution.

A piece is a tooth within a thin layer. Within one step it covers a range of angles, and only the
share of that range which lies in the cut counts. So the force keeps second order in the step,
although teeth enter and leave between steps.
"""

import math
from typing import NamedTuple

import numpy as np

from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.support._types import Floats, Integers

_MOST_LAYERS = 256


EDGE_PIECE = np.dtype(
    [
        *((name, np.int32) for name in ("slice", "tooth", "layer", "around")),
        *((name, np.float64) for name in ("height", "sin", "cos", "chip")),
    ]
)
"""A piece in the cut: its slice of the patch, tooth, layer and place around the cut; the height
of it that cuts, sin φ and cos φ, and its chip thickness without vibration."""


class ForceLaw(NamedTuple):
    """The coefficients as the kernels take them. `rubbing` is the process damping over the
    surface speed, and the force builds up over `entry_steps`."""

    kt: float
    kr: float
    ka: float
    kte: float
    kre: float
    kae: float
    rubbing: float
    entry_steps: float


class Engagement(NamedTuple):
    """The `pieces` of step n are those from `starts[n]` to `starts[n + 1]`.

    Attributes:
        pieces: records of the type `EDGE_PIECE`.
        delays: of each tooth, in steps.
    """

    starts: Integers
    pieces: np.ndarray
    delays: Floats
    law: ForceLaw


class Memory(NamedTuple):
    """What the next tooth meets.

    Attributes:
        history: the recent displacement of each slice in x and y, in a ring.
        missed: for each layer and angle, minus the thickness that teeth out of the cut left there.
    """

    history: Floats
    missed: Floats


def layer_heights(tool: Tool, cut: Cut, slices: int) -> Floats:
    """The middle of each layer, above the tip. Every slice has the same number of them."""
    entry, leave = cut.arc(tool)
    depth = cut.axial_depth
    layers = abs(tool.twist) * depth / min((leave - entry) / 12, 0.05)
    count = slices * max(1, math.ceil(min(layers, _MOST_LAYERS) / slices))
    return (np.arange(count) + 0.5) * depth / count


def engage(
    tool: Tool, cut: Cut, law: Coefficients, slices: int, steps: int, entry_turns: int = 0
) -> tuple[Engagement, Memory]:
    """The tables for `steps` steps to a revolution, and the surface that a rigid cut leaves.

    The force builds up over `entry_turns` revolutions, as it does when a tool feeds into a part.
    A blow at the start could throw a stable cut into chatter that a machine would never see.
    """
    heights = layer_heights(tool, cut, slices)
    turn, thickness = 2 * np.pi / steps, cut.axial_depth / len(heights)
    smear = max(abs(tool.twist) * thickness, 1e-3 * turn)
    entry, leave = cut.arc(tool)
    errors = tool.radius_errors(heights)
    protrusions = errors - np.roll(errors, 1, axis=0)
    feeds = cut.feed_per_tooth * tool.teeth * tool.gaps / (2 * np.pi)

    phases, pieces = [], []
    for tooth, tooth_lag in enumerate(tool.tooth_lags):
        for layer, height in enumerate(heights):
            lag, half = tooth_lag + tool.twist * height, (turn + smear) / 2
            step = np.arange(math.floor((entry + lag - half) / turn), (leave + lag + half) / turn)
            step, angle = step.astype(np.int64), step * turn - lag
            share, moment = _below(leave - angle, turn, smear) - _below(entry - angle, turn, smear)
            inside = share > 1e-7
            step, share = step[inside], share[inside]
            angle = np.clip(angle[inside] + moment[inside] / share, entry, leave)
            around = (step - round(tooth_lag / turn)) % steps
            where = (layer * slices // len(heights), tooth, layer, around)
            chip = feeds[tooth] * np.sin(angle) + protrusions[tooth, layer]
            fields = np.broadcast_arrays(
                *where, share * thickness, np.sin(angle), np.cos(angle), chip
            )
            phases.append(step % steps)
            pieces.append(np.rec.fromarrays(fields, dtype=EDGE_PIECE))

    phase = np.concatenate(phases)
    order = np.argsort(phase, kind="stable")
    rubbing = law.process_damping / cut.surface_speed(tool)
    engagement = Engagement(
        starts=np.searchsorted(phase[order], np.arange(steps + 1)),
        pieces=np.concatenate(pieces)[order].view(EDGE_PIECE),
        delays=np.round(tool.gaps / turn, 9),
        law=ForceLaw(
            *map(
                float,
                (law.kt, law.kr, law.ka, law.kte, law.kre, law.kae, rubbing, entry_turns * steps),
            )
        ),
    )
    ring = math.ceil(engagement.delays.max()) + 2
    return engagement, Memory(np.zeros((ring, slices, 2)), np.zeros((len(heights), steps)))


def steady_force(engagement: Engagement) -> Floats:
    """The force on each slice at each step of a revolution if nothing vibrates.

    A tooth that runout keeps out of the cut hands nothing on to the next one here.
    """
    pieces, law, steps = engagement.pieces, engagement.law, len(engagement.starts) - 1
    height, sin, cos, chip = (pieces[name] for name in ("height", "sin", "cos", "chip"))
    on_edge = np.array([law.kt * chip + law.kte, law.kr * chip + law.kre, law.ka * chip + law.kae])
    tangential, radial, axial = height * (chip > 0) * on_edge
    force = np.zeros((steps, pieces["slice"].max() + 1, 3))
    step = np.repeat(np.arange(steps), np.diff(engagement.starts))
    parts = (-tangential * cos - radial * sin, tangential * sin - radial * cos, axial)
    np.add.at(force, (step, pieces["slice"]), np.column_stack(parts))
    return force


def _below(limit: Floats, first: float, second: float) -> Floats:
    """The probability and the first moment below `limit`, of the sum of two uniform variables."""
    limit = np.clip(limit, -(first + second) / 2, (first + second) / 2)
    moments = np.zeros((2, len(limit)))
    for a in (-1, 1):
        for b in (-1, 1):
            ramp = np.maximum(limit + (a * first + b * second) / 2, 0)
            moments += a * b * np.array([ramp**2 / 2, limit * ramp**2 / 2 - ramp**3 / 6])
    return moments / (first * second)
