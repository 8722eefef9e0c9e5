"""The cutting force of one step, compiled. Both solvers call it."""

import numba
import numpy as np

from rollcut.milling.force._edge_table import EdgeTable, Memory
from rollcut.milling.force._piece_kernels import (
    along_true_path,
    in_material,
    normal_of,
    on_tool,
    size_effect,
)
from rollcut.support._types import Floats

# The columns of what a solver records at each step. Then comes q − ū in y for each slice.
FORCE, TOOL, PATCH, TORQUE, IN_CUT, SLICES = 0, 3, 6, 9, 10, 11
# Of a piece: its chip but for the present displacement; the share of it that cuts; the factor of the
# size effect; and the share that advances into the material.
_KNOWN, _CUTS, _SIZE, _ADVANCES = range(4)
_SETTLED = 1e-4
_RENEWAL = 1 / 8  # so slow that chatter, which does not repeat, hardly enters
VALUE, CHANGE = range(2)  # of what varies linearly over the steps


@numba.njit(cache=True, inline="always")
def solve_in_place(matrix: Floats, columns: int) -> None:
    """Solve with the square part of `matrix` for the `columns` after it, by Gauss and Jordan.

    These systems have two to sixteen rows, and a call to LAPACK would cost more than the step.
    """
    size = len(matrix)
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if abs(matrix[row, pivot]) > abs(matrix[best, pivot]):
                best = row
        scale = 1 / matrix[best, pivot]
        for column in range(pivot, size + columns):
            scaled = matrix[best, column] * scale
            matrix[best, column] = matrix[pivot, column]
            matrix[pivot, column] = scaled
        for row in range(size):
            factor = matrix[row, pivot]
            if row != pivot and factor != 0:
                for column in range(pivot, size + columns):
                    matrix[row, column] -= factor * matrix[pivot, column]


@numba.njit(cache=True)
def force_workspace(table: EdgeTable, memory: Memory) -> tuple[Floats, Floats, Floats]:
    most, (_, slices, axes) = 0, memory.history.shape
    for step in range(len(table.starts) - 1):
        most = max(most, table.starts[step + 1] - table.starts[step])
    return (
        np.zeros((most, 4)),
        np.zeros((3 * slices, axes)),
        np.zeros((axes * slices, axes * slices + 1)),
    )


@numba.njit(cache=True, inline="always", error_model="numpy")
def _cutting_force(
    is_plain: bool,
    table: EdgeTable,
    memory: Memory,
    workspace: tuple[Floats, Floats, Floats],
    step: int,
    displacement: Floats,
    velocity: Floats,
    flexibility: Floats,
    force: Floats,
) -> tuple[float, float]:
    """Set the force on each slice of the tool, and remember the surface that is left.

    `displacement` is q − ū, three values to a slice. It comes without the deflection
    `flexibility @ force`, which changes the chip in turn, and leaves with it.

    Returns the torque per nominal radius, and the length of edge that no vibration has lifted out.
    """
    starts, pieces, layers, delays, law = (
        table.starts,
        table.pieces,
        table.layers,
        table.delays,
        table.law,
    )
    history, missed, repeating = memory
    chips, stiffness, system = workspace
    axes, is_deflected = 2 if is_plain else history.shape[2], not is_plain and len(repeating) > 0
    phase, slices, ring = step % (len(starts) - 1), history.shape[1], len(history)
    first, count = starts[phase], starts[phase + 1] - starts[phase]
    now, entered = step % ring, step / law.entry_steps if step < law.entry_steps else 1.0
    for s in range(slices):
        for axis in range(axes):
            history[now, s, axis] = displacement[3 * s + axis]
            if is_deflected:  # two steps behind, so that a slope has both its ends from one pass
                news = (
                    history[(step - 2) % ring, s, axis]
                    - repeating[(step - 2) % len(repeating), s, axis]
                )
                repeating[(step - 2) % len(repeating), s, axis] += _RENEWAL * news
    for row in range(3 * slices):
        force[row] = 0.0

    for n in range(count):
        piece = pieces[first + n]
        s, tooth, layer = piece.slice, piece.tooth, layers[piece.layer]
        whole, normal = int(delays[tooth]), normal_of(piece, layer)
        part = delays[tooth] - whole
        later = now - whole + (ring if now < whole else 0)
        earlier = later - 1 + (ring if later == 0 else 0)
        chip = piece.chip + missed[piece.layer, piece.around]
        for axis in range(axes):
            then = history[later, s, axis] * (1 - part) + history[earlier, s, axis] * part
            chip -= normal[axis] * then
        if is_deflected:
            chips[n, _ADVANCES], gain = along_true_path(table, piece, layer, repeating, step)
            chip += gain
        chips[n, _KNOWN], chips[n, _CUTS] = chip, -1.0

    # The force is linear as long as the same pieces cut. Solve, and repeat if they have changed.
    for _ in range((4 if is_plain else 8) if count else 0):
        changed = False
        for n in range(count):
            piece = pieces[first + n]
            s, layer, chip = piece.slice, layers[piece.layer], chips[n, _KNOWN]
            normal = normal_of(piece, layer)
            for axis in range(axes):
                chip += normal[axis] * history[now, s, axis]
            cuts = 1.0 * (chip > 0)
            if is_deflected and cuts:
                cuts = chips[n, _ADVANCES] * in_material(
                    table, piece, layer, history[now, s, 0], history[now, s, 1]
                )
            size = 1.0 if is_plain or not cuts else size_effect(law, chip)
            changed |= (
                abs(cuts - chips[n, _CUTS]) > _SETTLED
                or abs(size - chips[n, _SIZE]) > _SETTLED * size
            )
            chips[n, _CUTS], chips[n, _SIZE] = cuts, size
        if not changed:
            break
        for row in range(3 * slices):
            force[row] = 0.0
            for axis in range(axes):
                stiffness[row, axis] = 0.0
        for n in range(count):
            if not chips[n, _CUTS]:
                continue
            piece = pieces[first + n]
            s, layer = piece.slice, layers[piece.layer]
            length, normal, sinking = (
                entered * piece.length * chips[n, _CUTS],
                normal_of(piece, layer),
                0.0,
            )
            for axis in range(axes):
                sinking += normal[axis] * velocity[3 * s + axis]
            cutting, edge = length * chips[n, _SIZE], length * layer.edge
            per_chip = on_tool(piece, layer, cutting * law.kt, cutting * law.kr, cutting * law.ka)
            radial = edge * law.kre + length * layer.rubbing * sinking
            on_edge = on_tool(piece, layer, edge * law.kte, radial, edge * law.kae)
            for row in range(3):
                force[3 * s + row] += per_chip[row] * chips[n, _KNOWN] + on_edge[row]
                for axis in range(axes):
                    stiffness[3 * s + row, axis] += per_chip[row] * normal[axis]
        for equation in range(axes * slices):
            row = 3 * (equation // axes) + equation % axes
            for unknown in range(axes * slices):
                system[equation, unknown] = equation == unknown
            system[equation, -1] = displacement[row]
            for column in range(3 * slices):
                system[equation, -1] += flexibility[row, column] * force[column]
                for axis in range(axes):
                    gain = flexibility[row, column] * stiffness[column, axis]
                    system[equation, axes * (column // 3) + axis] -= gain
        solve_in_place(system, 1)
        for row in range(3 * slices):
            for axis in range(axes):
                history[now, row // 3, axis] = system[axes * (row // 3) + axis, -1]
                force[row] += stiffness[row, axis] * history[now, row // 3, axis]

    torque = in_cut = 0.0
    for n in range(count):
        piece = pieces[first + n]
        layer, chip = layers[piece.layer], chips[n, _KNOWN]
        normal = normal_of(piece, layer)
        for axis in range(axes):
            chip += normal[axis] * history[now, piece.slice, axis]
        missed[piece.layer, piece.around] = min(chip, 0.0)
        tangential = law.kt * chips[n, _SIZE] * chip + law.kte * layer.edge
        torque += piece.length * chips[n, _CUTS] * tangential * layer.arm
        if is_deflected:
            in_cut += piece.length * (piece.chip > 0 and (chip > 0 or chips[n, _ADVANCES] < 1))
        else:
            in_cut += piece.length * chips[n, _CUTS]
    for row in range(3 * slices if count else 0):
        for column in range(3 * slices):
            displacement[row] += flexibility[row, column] * force[column]
    return entered * torque, in_cut


@numba.njit(cache=True, error_model="numpy")
def cut_and_record(
    table: EdgeTable,
    memory: Memory,
    workspace: tuple[Floats, Floats, Floats],
    step: int,
    tool: Floats,
    displacement: Floats,
    velocity: Floats,
    flexibility: Floats,
    force: Floats,
    record: Floats,
    row: int,
) -> None:
    """Find the force, and fill a row of the record. Its torque is still per unit of radius."""
    if table.is_plain:  # the usual case gets a copy of the loops with constant bounds
        totals = _cutting_force(
            True, table, memory, workspace, step, displacement, velocity, flexibility, force
        )
    else:
        totals = _cutting_force(
            False, table, memory, workspace, step, displacement, velocity, flexibility, force
        )
    record[row, TORQUE], record[row, IN_CUT] = totals
    slices = len(force) // 3
    for axis in range(3):
        total = mean = 0.0
        for s in range(slices):
            total += force[3 * s + axis]
            mean += displacement[3 * s + axis] / slices
        record[row, FORCE + axis] = total
        record[row, TOOL + axis] = tool[axis]
        record[row, PATCH + axis] = tool[axis] - mean
    for s in range(slices):
        record[row, SLICES + s] = displacement[3 * s + 1]


@numba.njit(cache=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def march(
    table: EdgeTable,
    memory: Memory,
    first_step: int,
    state: Floats,
    growth: Floats,
    maps: Floats,
    flexibilities: Floats,
    half_impulse: Floats,
    force: Floats,
    record: Floats,
    trail: Floats,
) -> None:
    """Advance the modal system by a step for each row of `record`.

    The force of a step acts as an impulse, and the modes swing freely, and exactly, in between.
    `state` holds real parts, then imaginary parts, and `growth` likewise. The rows of `maps` give
    the tool's displacement, q − ū, its velocity, and the state that a unit force adds. They and the
    flexibility come as a value and a change per step. It lives beside the force because Numba's
    cache does not notice changes in other files.

    `trail`, unless it has no rows, gets the state and the force after each step.
    """
    rows, size = len(force), len(state)
    half = size // 2
    workspace = force_workspace(table, memory)
    motion, flexibility = np.zeros(3 + 2 * rows), np.zeros((rows, rows))
    tool, displacement, velocity = motion[:3], motion[3 : 3 + rows], motion[3 + rows :]
    rubs = len(table.layers) > 0 and table.layers[0].rubbing != 0
    for n in range(len(record)):
        for row in range(3 + rows + rubs * rows):
            total = 0.0
            for k in range(size):
                total += (maps[VALUE, row, k] + n * maps[CHANGE, row, k]) * state[k]
            motion[row] = total
        for row in range(rows):
            for column in range(rows):
                flexibility[row, column] = (
                    flexibilities[VALUE, row, column] + n * flexibilities[CHANGE, row, column]
                )
                velocity[row] += rubs * half_impulse[row, column] * force[column]
        cut_and_record(
            table,
            memory,
            workspace,
            first_step + n,
            tool,
            displacement,
            velocity,
            flexibility,
            force,
            record,
            n,
        )
        for row in range(rows):
            if force[row] != 0:
                at = 3 + 2 * rows + row
                for k in range(size):
                    state[k] += (maps[VALUE, at, k] + n * maps[CHANGE, at, k]) * force[row]
        for k in range(half):
            real, imaginary = state[k], state[half + k]
            state[k] = growth[k] * real - growth[half + k] * imaginary
            state[half + k] = growth[k] * imaginary + growth[half + k] * real
        if len(trail):
            for k in range(size):
                trail[n, k] = state[k]
            for row in range(rows):
                trail[n, size + row] = force[row]
