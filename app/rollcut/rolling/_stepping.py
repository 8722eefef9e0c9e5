"""The tread over one step of its inputs. Compiled.

The unknown is w = u + δ: the tread's deflection and the carcass's together. It obeys
Dw/Dt = slip velocity + B u, with u = 0 where tread enters, and δ follows from the balance of forces
without being differentiated. In adhesion this is the paper's (10) and (11).
"""

import numba
import numpy as np

from rollcut.dg.space._kernels import multiply_blocks
from rollcut.dg.time._tableau import combine
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats, Integers

# The rows of `nodes`.
X, Y, SHARE, PRESSURE, SPRING, SOURCE_X, SOURCE_Y, DECAY_X, DECAY_Y = range(9)
FORCE_X, FORCE_Y, KEPT_X, KEPT_Y = range(9, 13)
# Where x stands in `carcass`; y follows it. SLIDING is the springs' last rate of sliding.
DEFLECTION, COMPLIANCE, SLIDING = 0, 2, 4
_ALPHA, _BETA, _TIMES = range(3)  # the layers of `tableau`
_MOST_ATTEMPTS = 400


@numba.njit(cache=True)
def compact(
    dense: Floats,
    neighbours: Integers,
    mass: Floats,
    starts: Integers,
    sources: Integers,
    blocks: Floats,
) -> float:
    """Keep the upwind blocks, divided by the mass. Returns the largest inflow over a cell's size."""
    kept, fastest, size = 0, 0.0, mass.shape[1]
    for cell in range(len(dense)):
        for slot in range(dense.shape[1]):
            flow = spread = volume = 0.0
            for row in range(size):
                volume += mass[cell, row]
                for column in range(size):
                    flow += dense[cell, slot, row, column]
                    spread += abs(dense[cell, slot, row, column])
                    blocks[kept, row, column] = dense[cell, slot, row, column] / mass[cell, row]
            fastest = max(fastest, abs(flow) / volume)
            if spread > 1e-12 * volume:
                sources[kept] = neighbours[cell, slot]
                kept += 1
        starts[cell + 1] = kept
    return fastest


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def prepare(nodes: Floats, drive: tuple[float, ...], lugre: Floats) -> float:
    """Set the source and LuGre's decay at each node, and return the fastest decay."""
    length, width, slip_x, slip_y, spin_x, spin_y = drive
    fastest = 0.0
    for n in range(nodes.shape[1]):
        x, y = slip_x - spin_x * width * nodes[Y, n], slip_y + spin_y * length * nodes[X, n]
        nodes[SOURCE_X, n], nodes[SOURCE_Y, n] = x, y
        if len(lugre):
            sigma_x, sigma_y, static, kinetic, stribeck_speed = lugre
            sliding = np.sqrt(x * x + y * y)
            rate = sliding / (
                kinetic + (static - kinetic) * np.exp(-np.sqrt(sliding / stribeck_speed))
            )
            nodes[DECAY_X, n], nodes[DECAY_Y, n] = sigma_x * rate, sigma_y * rate
            fastest = max(fastest, sigma_x * rate, sigma_y * rate)
    return fastest


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def _hold(
    nodes: Floats, w: Floats, carcass: Floats, springs: tuple[float, float, float], grip: float
) -> tuple[float, float, float, float, float]:
    """The share of each node's deflection that friction holds; their force, and its tangent.

    `springs` holds the factors in x and y, and how much faster y gives way than x.
    """
    spring_x, spring_y, ratio = springs
    count = nodes.shape[1]
    force_x = force_y = xx = xy = yy = 0.0
    for n in range(count):
        stiff_x, stiff_y = spring_x * nodes[SPRING, n], spring_y * nodes[SPRING, n]
        x, y = (
            stiff_x * (w[n] - carcass[DEFLECTION]),
            stiff_y * (w[count + n] - carcass[DEFLECTION + 1]),
        )
        bound = grip * nodes[PRESSURE, n]
        kept_x = kept_y = min(1.0, bound / np.sqrt(x * x + y * y + 1e-300))
        if ratio != 1 and 0 < kept_x < 1:
            kept_x, kept_y = _kept_shares(x / bound, y / bound, ratio)
        nodes[KEPT_X, n], nodes[KEPT_Y, n] = kept_x, kept_y
        x, y, stiff_x, stiff_y = kept_x * x, kept_y * y, kept_x * stiff_x, kept_y * stiff_y
        # A sliding node's force can turn, but not grow.
        lost = (kept_x < 1) / (stiff_x * x * x + stiff_y * y * y + 1e-300)
        force_x, force_y = force_x + x, force_y + y
        xx += stiff_x - lost * (stiff_x * x) ** 2
        xy -= lost * stiff_x * x * stiff_y * y
        yy += stiff_y - lost * (stiff_y * y) ** 2
    return force_x, force_y, xx, xy, yy


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _kept_shares(x: float, y: float, ratio: float) -> tuple[float, float]:
    """Slide along the final force, until it is 1. Newton's method on 1/|force| rises to the root."""
    slid, kept_x, kept_y = 0.0, 1.0, 1.0
    for _ in range(50):
        xx, yy = (kept_x * x) ** 2, (kept_y * y) ** 2
        if xx + yy < 1 + 1e-12:
            break
        slid += (np.sqrt(xx + yy) - 1) * (xx + yy) / (xx * kept_x + ratio * yy * kept_y)
        kept_x, kept_y = 1 / (1 + slid), 1 / (1 + ratio * slid)
    return kept_x, kept_y


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def _rub(
    nodes: Floats,
    w: Floats,
    carcass: Floats,
    springs: tuple[float, float, float],
    grip: float,
    size: float,
) -> None:
    """Let each node slide until its force is within its share of `grip`.

    Sliding unloads the carcass, which moves every node. Newton's method finds the two together. On
    a soft carcass it overshoots, and then bisects its step towards the least energy.
    """
    count, soft_x, soft_y = nodes.shape[1], carcass[COMPLIANCE], carcass[COMPLIANCE + 1]
    way_x = way_y = slope = low = high = taken = 0.0
    for attempt in range(_MOST_ATTEMPTS + 1):
        force_x, force_y, xx, xy, yy = _hold(nodes, w, carcass, springs, grip)
        if soft_x == 0:
            break
        excess_x, excess_y = (
            carcass[DEFLECTION] / soft_x - force_x,
            carcass[DEFLECTION + 1] / soft_y - force_y,
        )
        if abs(excess_x) + abs(excess_y) <= 1e-6 * (abs(force_x) + abs(force_y)) + 1e-9 * (
            grip + 1
        ):
            break
        if attempt == _MOST_ATTEMPTS:
            raise ComputationError("friction and the carcass found no balance. Shorten the step.")
        rise = excess_x * way_x + excess_y * way_y
        if rise > slope / 2 or (rise < -slope / 2 and taken < 1):
            low, high = (low, taken) if rise > 0 else (taken, high)
        else:
            xx, yy = xx + 1 / soft_x, yy + 1 / soft_y
            scale = 1 / (xx * yy - xy * xy)
            way_x = scale * (xy * excess_y - yy * excess_x)
            way_y = scale * (xy * excess_x - xx * excess_y)
            slope, low, high, taken = -excess_x * way_x - excess_y * way_y, 0.0, 2.0, 0.0
        move, taken = (low + high) / 2 - taken, (low + high) / 2
        carcass[DEFLECTION] += move * way_x
        carcass[DEFLECTION + 1] += move * way_y
    for axis in range(2):
        slid, rest = 0.0, carcass[DEFLECTION + axis]
        for n in range(count):
            slide = (1 - nodes[KEPT_X + axis, n]) * (w[axis * count + n] - rest)
            w[axis * count + n] -= slide
            slid += nodes[SPRING, n] * slide
        carcass[SLIDING + axis] = slid / size


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def roll(
    starts: Integers,
    sources: Integers,
    blocks: Floats,
    unrolled: tuple[int, ...],
    tableau: Floats,
    work: Floats,
    nodes: Floats,
    carcass: Floats,
    steps: int,
    given: tuple[float, ...],
    first: tuple[float, float, float],
    last: tuple[float, float, float],
    half_axes: tuple[float, float],
) -> tuple[float, float, float]:
    """Advance `work[0, 0]`, and return the force and the moment.

    `first` and `last` hold the springs' factors in x and y and the friction force, at the start and
    at the end. `half_axes` are the patch's.
    """
    size, transport, turning, viscous, ratio = given
    (first_x, first_y, first_grip), (last_x, last_y, last_grip) = first, last
    half_length, half_width = half_axes
    stages, rates, deflection = work[0], work[1], work[2, 0]
    count, cells = nodes.shape[1], len(starts) - 1
    source, decay = nodes[SOURCE_X : SOURCE_Y + 1], nodes[DECAY_X : DECAY_Y + 1]
    tread, moved = deflection.reshape(2, cells, -1), rates.reshape(len(rates), 2, cells, -1)
    total = drag_x = drag_y = 0.0
    for n in range(count):
        total += nodes[SPRING, n]
        drag_x += viscous * nodes[PRESSURE, n] * source[0, n]
        drag_y += viscous * nodes[PRESSURE, n] * source[1, n]
    drags = drag_x, drag_y

    for step in range(steps + 1):
        for stage in range(len(stages) if step < steps else 1):
            done = (step + tableau[_TIMES, 0, stage]) / steps
            for axis in range(2):
                own, stretch = stages[stage, axis * count : (axis + 1) * count], 0.0
                if carcass[COMPLIANCE + axis]:
                    spring = first[axis] + done * (last[axis] - first[axis])
                    # Friction acts after the step, so the carcass would count what is about to slide.
                    stretch = -carcass[SLIDING + axis] * size * tableau[_TIMES, 0, stage]
                    for n in range(count):
                        stretch += nodes[SPRING, n] * own[n]
                    stretch = (spring * stretch + drags[axis]) / (
                        1 / carcass[COMPLIANCE + axis] + spring * total
                    )
                if stage == 0:
                    carcass[DEFLECTION + axis] = stretch
                for n in range(count):
                    deflection[axis * count + n] = own[n] - stretch
                multiply_blocks(starts, sources, blocks, tread[axis], moved[stage, axis], unrolled)
            if step == steps:
                break
            for n in range(count):
                x, y = deflection[n], deflection[count + n]
                rates[stage, n] = (
                    transport * rates[stage, n] + source[0, n] - decay[0, n] * x - turning * y
                )
                rates[stage, count + n] = (
                    transport * rates[stage, count + n]
                    + source[1, n]
                    - decay[1, n] * y
                    + turning * x
                )
            combine(stages, rates, tableau[_ALPHA, stage], tableau[_BETA, stage], size, stage + 1)
        if step < steps and last_grip >= 0:
            done = (step + 1) / steps
            spring_x, spring_y = (
                first_x + done * (last_x - first_x),
                first_y + done * (last_y - first_y),
            )
            grip = first_grip + done * (last_grip - first_grip)
            _rub(nodes, stages[0], carcass, (spring_x, spring_y, ratio), grip, size)

    force_x = force_y = moment_x = moment_y = 0.0
    for n in range(count):
        x = last_x * nodes[SPRING, n] * deflection[n] + viscous * nodes[PRESSURE, n] * source[0, n]
        y = (
            last_y * nodes[SPRING, n] * deflection[count + n]
            + viscous * nodes[PRESSURE, n] * source[1, n]
        )
        nodes[FORCE_X, n], nodes[FORCE_Y, n] = x, y
        force_x, force_y = force_x + x, force_y + y
        moment_x, moment_y = moment_x + nodes[Y, n] * x, moment_y + nodes[X, n] * y
    return force_x, force_y, half_length * moment_y - half_width * moment_x
