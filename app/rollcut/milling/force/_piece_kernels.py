"""The force law on one piece of edge, and on all pieces of a steady cut. Compiled."""

from typing import Any

import numba
import numpy as np

from rollcut.milling.force._edge_table import EdgeTable, ForceLaw
from rollcut.support._lanes import without_counting
from rollcut.support._types import Floats

_THINNEST = 1e-6  # of the reference chip
_LEAST_ARM = 0.1  # nearer to the axis, a vibration tilts the path too far for a first-order term


@numba.njit(cache=True, inline="always")
def normal_of(piece: Any, layer: Any) -> tuple[float, float, float]:
    return piece.sin * layer.sin_lean, piece.cos * layer.sin_lean, -layer.cos_lean


@numba.njit(cache=True, inline="always")
def on_tool(
    piece: Any, layer: Any, tangential: float, radial: float, axial: float
) -> tuple[float, float, float]:
    outwards = axial * layer.cos_lean - radial * layer.sin_lean
    return (
        -tangential * piece.cos + outwards * piece.sin,
        tangential * piece.sin + outwards * piece.cos,
        radial * layer.cos_lean + axial * layer.sin_lean,
    )


@numba.njit(cache=True, inline="always", error_model="numpy")
def size_effect(law: ForceLaw, chip: float) -> float:
    if law.exponent == 0:
        return 1.0
    return max(chip / law.reference_chip, _THINNEST) ** -law.exponent


@numba.njit(cache=True, inline="always", error_model="numpy")
def along_true_path(
    table: EdgeTable, piece: Any, layer: Any, repeating: Floats, step: int
) -> tuple[float, float]:
    """The share of a piece that advances into the material, and what its chip gains.

    The chip is the area between two teeth's true paths, which the feed curves and the repeating
    vibration tilts. Only so do the chips add up to the volume between the wall's old and new surface.
    """
    feed, normal, period = table.feeds[piece.tooth], normal_of(piece, layer), len(repeating)
    tangent, ahead, behind = (piece.cos, -piece.sin, 0.0), (step + 1) % period, (step - 1) % period
    straight = along = tilt = stretch = 0.0
    for axis in range(repeating.shape[2]):
        moved = repeating[ahead, piece.slice, axis] - repeating[behind, piece.slice, axis]
        slope = moved * (len(table.starts) - 1) / (4 * np.pi)
        straight, along = straight + feed[axis] * normal[axis], along + feed[axis] * tangent[axis]
        tilt, stretch = tilt + slope * normal[axis], stretch + slope * tangent[axis]
    radius = table.radii[piece.tooth, piece.layer] * max(1.0, _LEAST_ARM / layer.arm)
    across = feed[0] * piece.sin + feed[1] * piece.cos
    curving = layer.sin_lean * (along**2 - across**2) / 2
    chip = straight + (curving + straight * stretch - along * tilt) / radius
    spread = abs(along) * layer.sin_lean * layer.sweep
    if chip >= spread / 2:
        return 1.0, chip - straight
    share = max(chip / spread + 0.5, 0.0)
    return share, share * spread / 2 - straight


@numba.njit(cache=True, inline="always", error_model="numpy")
def in_material(table: EdgeTable, piece: Any, layer: Any, x: float, y: float) -> float:
    """The share of a piece whose chip lies beyond the material's plane, at a displacement x, y."""
    feed = table.feeds[piece.tooth]
    middle = table.radii[piece.tooth, piece.layer] - (feed[0] * piece.sin + feed[1] * piece.cos) / 2
    facing = piece.sin * layer.towards_x + piece.cos * layer.towards_y
    plane = (layer.distance - x * layer.towards_x - y * layer.towards_y) / max(middle, 1e-12)
    if plane <= -1 or abs(facing - plane) > layer.sweep / 2:
        return 1.0 * (facing > plane)
    angle, widest = np.arccos(min(max(facing, -1.0), 1.0)), np.arccos(min(plane, 1.0))
    return (
        max(min(angle + layer.sweep / 2, widest) - max(angle - layer.sweep / 2, -widest), 0.0)
        / layer.sweep
    )


@without_counting
def steady_force(
    table: EdgeTable, repeating: Floats, velocities: Floats, force: Floats, cuts: Floats
) -> None:
    """Set the `force` at each step and slice of a steady motion, and the share of each piece that `cuts`.

    They cover as many steps as `force` has. Without rows in `repeating`, nothing moves. A tooth that
    runout keeps out of the cut hands nothing on to the next one here.
    """
    law = table.law
    for step in range(len(force)):
        for n in range(table.starts[step], table.starts[step + 1]):
            piece = table.pieces[n]
            s, layer, chip, share, sinking = (
                piece.slice,
                table.layers[piece.layer],
                piece.chip,
                1.0,
                0.0,
            )
            if len(repeating):
                share = in_material(
                    table, piece, layer, repeating[step, s, 0], repeating[step, s, 1]
                )
                if share:
                    advances, gain = along_true_path(table, piece, layer, repeating, step)
                    share, chip, normal = share * advances, chip + gain, normal_of(piece, layer)
                    for axis in range(repeating.shape[2]):
                        sinking += normal[axis] * velocities[step, s, axis]
            cuts[n] = share * (chip > 0)
            if cuts[n]:
                area, edge = chip * size_effect(law, chip), layer.edge
                radial = area * law.kr + edge * law.kre + layer.rubbing * sinking
                own = on_tool(
                    piece,
                    layer,
                    area * law.kt + edge * law.kte,
                    radial,
                    area * law.ka + edge * law.kae,
                )
                for axis in range(3):
                    force[step, s, axis] += piece.length * share * own[axis]


@without_counting
def largest_sideways(table: EdgeTable, displacement: Floats, cuts: Floats) -> float:
    """Of a steady motion, to or from the material, at the pieces that cut. NaN if it is not known."""
    largest = 0.0
    for step in range(len(displacement)):
        for n in range(table.starts[step], table.starts[step + 1]):
            s, layer = table.pieces[n].slice, table.layers[table.pieces[n].layer]
            x, y = displacement[step, s, 0], displacement[step, s, 1]
            if cuts[n] > 0:
                largest = np.maximum(largest, abs(x * layer.towards_x + y * layer.towards_y))
    return largest
