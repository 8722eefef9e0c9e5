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
from rollcut.support._lanes import WIDTH, load, spread, store, total, without_counting
from rollcut.support._types import Floats

# The columns of what a solver records at each step. Then comes q − ū in y for each slice.
FORCE, TOOL, PATCH, TORQUE, IN_CUT, SLICES = 0, 3, 6, 9, 10, 11
# Of a piece: its chip but for the present displacement; the share of it that cuts; the factor of the
# size effect; and the share that advances into the material.
_KNOWN, _CUTS, _SIZE, _ADVANCES = range(4)
_SETTLED = 1e-4
_RENEWAL = 1 / 8  # so slow that chatter, which does not repeat, hardly enters
VALUE, CHANGE, PRESENT = range(3)  # of what varies linearly over the steps


@numba.njit(cache=True, inline="always")
def _solve_in_place(matrix: Floats) -> None:
    """Solve with the square part of `matrix` for the column after it, by Gauss and Jordan.

    These systems have two to sixteen rows, and a call to LAPACK would cost more than the step.
    """
    size = len(matrix)
    if size == 2:
        a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
        x, y, scale = matrix[0, 2], matrix[1, 2], 1 / (a * d - b * c)
        matrix[0, 2], matrix[1, 2] = scale * (d * x - b * y), scale * (a * y - c * x)
        return
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if abs(matrix[row, pivot]) > abs(matrix[best, pivot]):
                best = row
        scale = 1 / matrix[best, pivot]
        for column in range(pivot, size + 1):
            scaled = matrix[best, column] * scale
            matrix[best, column] = matrix[pivot, column]
            matrix[pivot, column] = scaled
        for row in range(size):
            factor = matrix[row, pivot]
            if row != pivot and factor != 0:
                for column in range(pivot, size + 1):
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
        behind = (step - 2) % len(repeating)
        for s in range(slices):
            for axis in range(axes):
                news = history[now - 2, s, axis] - repeating[behind, s, axis]
                repeating[behind, s, axis] += _RENEWAL * news
    for row in range(3 * slices):
        force[row] = 0.0
    if not count:
        return 0.0, 0.0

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
    for _ in range(4 if is_plain else 8):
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
            row = equation if axes == 3 else equation + equation // 2
            running = displacement[row]
            for s in range(slices):
                for column in range(3 * s, 3 * s + 3):
                    running += flexibility[row, column] * force[column]
                for axis in range(axes):
                    gain = 1.0 * (equation == axes * s + axis)
                    for column in range(3 * s, 3 * s + 3):
                        gain -= flexibility[row, column] * stiffness[column, axis]
                    system[equation, axes * s + axis] = gain
            system[equation, -1] = running
        _solve_in_place(system)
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
    for row in range(3 * slices):
        for column in range(3 * slices):
            displacement[row] += flexibility[row, column] * force[column]
    return entered * torque, in_cut


@without_counting(forceinline=True)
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
        running = mean = 0.0
        for s in range(slices):
            running += force[3 * s + axis]
            mean += displacement[3 * s + axis] * (1 / slices)
        record[row, FORCE + axis] = running
        record[row, TOOL + axis] = tool[axis]
        record[row, PATCH + axis] = tool[axis] - mean
    for s in range(slices):
        record[row, SLICES + s] = displacement[3 * s + 1]


@without_counting
def march(
    table: EdgeTable,
    memory: Memory,
    workspace: tuple[Floats, Floats, Floats],
    first_step: int,
    state: Floats,
    growth: Floats,
    maps: Floats,
    flexibilities: Floats,
    half_impulse: Floats,
    tool_flexibility: Floats,
    motion: Floats,
    force: Floats,
    record: Floats,
    trail: Floats,
) -> None:
    """Advance the modal system by a step for each row of `record`.

    The force of a step acts as an impulse, and the modes swing freely, and exactly, in between.
    `state` holds real parts, then imaginary parts, each padded, and `growth` likewise. The rows of
    `maps` give the `motion`: the tool's displacement, q − ū and its velocity; and then the state that a
    unit force adds. They and the flexibility come as a value and a change per step. Of the flexibility,
    `tool_flexibility` is the tool's own. This lives beside the force because Numba's cache does not
    notice changes in other files.

    `trail`, unless it has no rows, gets the state and the force after each step.
    """
    rows, size = len(force), len(state)
    half, flexibility = size // 2, flexibilities[PRESENT]
    tool, displacement, velocity = motion[:3], motion[3 : 3 + rows], motion[3 + rows :]
    rubs = len(table.layers) > 0 and table.layers[0].rubbing != 0
    phase = first_step % (len(table.starts) - 1)
    for n in range(len(record)):
        cuts, gone = table.starts[phase + 1] > table.starts[phase], spread(n)
        phase = phase + 1 if phase + 2 < len(table.starts) else 0
        for row in range(3 + rows + (rubs and cuts) * rows):
            running = spread(0.0)
            for k in range(0, size, WIDTH):
                present = load(maps, (VALUE, row, k)) + gone * load(maps, (CHANGE, row, k))
                running += present * load(state, (k,))
            motion[row] = total(running)
        for row in range(rows if cuts else 0):
            for column in range(rows):
                flexibility[row, column] = (
                    flexibilities[VALUE, row, column] + n * flexibilities[CHANGE, row, column]
                )
            for column in range(rows if rubs else 0):
                velocity[row] += half_impulse[row, column] * force[column]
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
        for axis in range(3 if cuts else 0):
            bent = 0.0
            for column in range(3):
                bent += tool_flexibility[axis, column] * record[n, FORCE + column]
            record[n, TOOL + axis] += bent
            record[n, PATCH + axis] += bent
        for k in range(0, half, WIDTH):
            real, imaginary, other = load(state, (k,)), load(state, (half + k,)), half + k
            for row in range(rows if cuts else 0):
                at, own = 3 + 2 * rows + row, spread(force[row])
                real += own * (load(maps, (VALUE, at, k)) + gone * load(maps, (CHANGE, at, k)))
                imaginary += own * (
                    load(maps, (VALUE, at, other)) + gone * load(maps, (CHANGE, at, other))
                )
            cos, sin = load(growth, (k,)), load(growth, (other,))
            store(state, (k,), cos * real - sin * imaginary)
            store(state, (other,), cos * imaginary + sin * real)
        if len(trail):
            for k in range(size):
                trail[n, k] = state[k]
            for row in range(rows):
                trail[n, size + row] = force[row]
