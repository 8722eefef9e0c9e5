"""The cutting force of one step, compiled. Both solvers call it."""

import numba
import numpy as np

from rollcut.milling.force._engagement import Engagement, Memory
from rollcut.support._types import Floats

# The columns of what a solver records at each step. Then comes q − ū in y for each slice.
FORCE, TOOL, PATCH, TORQUE, IN_CUT, SLICES = 0, 3, 6, 9, 10, 11
_KNOWN, _CUTS = range(2)  # of a piece: its chip but for the present displacement; 1 if it cuts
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
def force_workspace(engagement: Engagement, slices: int) -> tuple[Floats, Floats, Floats]:
    most = 0
    for step in range(len(engagement.starts) - 1):
        most = max(most, engagement.starts[step + 1] - engagement.starts[step])
    return np.zeros((most, 2)), np.zeros((3 * slices, 2)), np.zeros((2 * slices, 2 * slices + 1))


@numba.njit(cache=True, inline="always", error_model="numpy")
def _cutting_force(
    engagement: Engagement,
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

    Returns the tangential force, and the height of edge that is in the cut.
    """
    starts, pieces, delays, law = engagement
    history, missed = memory
    chips, stiffness, system = workspace
    phase, slices, ring = step % (len(starts) - 1), history.shape[1], len(history)
    first, count = starts[phase], starts[phase + 1] - starts[phase]
    now, entered = step % ring, step / law.entry_steps if step < law.entry_steps else 1.0
    for s in range(slices):
        for axis in range(2):
            history[now, s, axis] = displacement[3 * s + axis]
    for row in range(3 * slices):
        force[row] = 0.0

    for n in range(count):
        piece = pieces[first + n]
        s, tooth = piece.slice, piece.tooth
        whole = int(delays[tooth])
        part = delays[tooth] - whole
        later = now - whole + (ring if now < whole else 0)
        earlier = later - 1 + (ring if later == 0 else 0)
        chip = piece.chip + missed[piece.layer, piece.around]
        for axis, along in enumerate((piece.sin, piece.cos)):
            then = history[later, s, axis] * (1 - part) + history[earlier, s, axis] * part
            chip -= along * then
        chips[n, _KNOWN], chips[n, _CUTS] = chip, -1.0

    # The force is linear as long as the same pieces cut. Solve, and repeat if they have changed.
    for _ in range(4 if count else 0):
        changed = False
        for n in range(count):
            piece = pieces[first + n]
            s, sin, cos = piece.slice, piece.sin, piece.cos
            cuts = 1.0 * (
                chips[n, _KNOWN] + sin * history[now, s, 0] + cos * history[now, s, 1] > 0
            )
            changed |= cuts != chips[n, _CUTS]
            chips[n, _CUTS] = cuts
        if not changed:
            break
        for row in range(3 * slices):
            force[row] = stiffness[row, 0] = stiffness[row, 1] = 0.0
        for n in range(count):
            piece = pieces[first + n]
            s, sin, cos = piece.slice, piece.sin, piece.cos
            height = entered * piece.height * chips[n, _CUTS]
            radial = law.kre + law.rubbing * (sin * velocity[3 * s] + cos * velocity[3 * s + 1])
            per_chip = (-law.kt * cos - law.kr * sin, law.kt * sin - law.kr * cos, law.ka)
            on_edge = (-law.kte * cos - radial * sin, law.kte * sin - radial * cos, law.kae)
            for axis in range(3):
                force[3 * s + axis] += height * (per_chip[axis] * chips[n, _KNOWN] + on_edge[axis])
                stiffness[3 * s + axis, 0] += height * per_chip[axis] * sin
                stiffness[3 * s + axis, 1] += height * per_chip[axis] * cos
        for equation in range(2 * slices):
            row = equation + equation // 2
            for unknown in range(2 * slices):
                system[equation, unknown] = equation == unknown
            system[equation, -1] = displacement[row]
            for column in range(3 * slices):
                system[equation, -1] += flexibility[row, column] * force[column]
                for axis in range(2):
                    gain = flexibility[row, column] * stiffness[column, axis]
                    system[equation, 2 * (column // 3) + axis] -= gain
        solve_in_place(system, 1)
        for row in range(3 * slices):
            for axis in range(2):
                history[now, row // 3, axis] = system[2 * (row // 3) + axis, -1]
                force[row] += stiffness[row, axis] * history[now, row // 3, axis]

    tangential = in_cut = 0.0
    for n in range(count):
        piece = pieces[first + n]
        s, sin, cos = piece.slice, piece.sin, piece.cos
        chip = chips[n, _KNOWN] + sin * history[now, s, 0] + cos * history[now, s, 1]
        missed[piece.layer, piece.around] = min(chip, 0.0)
        tangential += piece.height * chips[n, _CUTS] * (law.kt * chip + law.kte)
        in_cut += piece.height * chips[n, _CUTS]
    for row in range(3 * slices if count else 0):
        for column in range(3 * slices):
            displacement[row] += flexibility[row, column] * force[column]
    return entered * tangential, in_cut


@numba.njit(cache=True, error_model="numpy")
def cut_and_record(
    engagement: Engagement,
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
    record[row, TORQUE], record[row, IN_CUT] = _cutting_force(
        engagement, memory, workspace, step, displacement, velocity, flexibility, force
    )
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
    engagement: Engagement,
    memory: Memory,
    first_step: int,
    state: Floats,
    growth: Floats,
    maps: Floats,
    flexibilities: Floats,
    half_impulse: Floats,
    force: Floats,
    record: Floats,
) -> None:
    """Advance the modal system by a step for each row of `record`.

    The force of a step acts as an impulse, and the modes swing freely, and exactly, in between.
    `state` holds real parts, then imaginary parts, and `growth` likewise. The rows of `maps` give
    the tool's displacement, q − ū, its velocity, and the state that a unit force adds. They and the
    flexibility come as a value and a change per step. It lives beside the force because Numba's
    cache does not notice changes in other files.
    """
    rows, size = len(force), len(state)
    half = size // 2
    workspace = force_workspace(engagement, rows // 3)
    motion, flexibility = np.zeros(3 + 2 * rows), np.zeros((rows, rows))
    tool, displacement, velocity = motion[:3], motion[3 : 3 + rows], motion[3 + rows :]
    rubs = engagement.law.rubbing != 0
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
            engagement,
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
