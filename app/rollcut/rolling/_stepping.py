"""The tread over one step of its inputs. Compiled.

The unknown is w = u + δ: the tread's deflection and the carcass's together. It obeys
Dw/Dt = slip velocity + B u, with u = 0 where tread enters, and δ follows from the balance of forces
without being differentiated. In adhesion this is the paper's (10) and (11).
"""

import numba
import numpy as np

from rollcut.dg.space._kernels import multiply_blocks
from rollcut.dg.time._tableau import combine
from rollcut.rolling._pointwise import evaluate
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats, Integers

# The rows of `nodes`.
X, Y, SHARE, PRESSURE, SPRING, SOURCE_X, SOURCE_Y, DECAY_X, DECAY_Y = range(9)
# BOUND is the most that friction holds at the step's end, and EASED how much more at its start.
BOUND, EASED, FORCE_X, FORCE_Y, KEPT_X, KEPT_Y = range(9, 15)
# Where x stands in `carcass`; y follows it. SLIDING is the springs' last rate of sliding.
DEFLECTION, COMPLIANCE, SLIDING = 0, 2, 4
_ALPHA, _BETA, _TIMES = range(3)  # the layers of `tableau`
_MOST_ATTEMPTS = 400
_HUGE = 1e100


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


@numba.njit(cache=True, error_model="numpy", _nrt=False)  # fastmath would not see a law's NaN
def prepare(
    nodes: Floats,
    kernel: int,
    work: Floats,
    uses: tuple[bool, bool],
    sigma0: tuple[float, float],
    drive: tuple[float, ...],
    loads: tuple[float, float],
    areas: tuple[float, float],
) -> tuple[float, float]:
    """Set the source, the friction bound and LuGre's decay at each node.

    `kernel`, `work` and `uses` are the friction law's; a `kernel` of 0 is adhesion. `loads` and
    `areas` are those at the step's start and end.

    Returns the fastest decay and the sum of the bounds. If the law gives no valid coefficient, the
    sum is NaN, and `work` holds that call.
    """
    length, width, slip_x, slip_y, spin, factor_x, factor_y = drive
    fastest = grip = first = last = 0.0
    needs_speed = uses[0] or sigma0[0] > 0
    known_speed = known_pressure = -1.0
    for n in range(nodes.shape[1]):
        spun_x, spun_y = -spin * width * nodes[Y, n], spin * length * nodes[X, n]
        nodes[SOURCE_X, n] = slip_x + factor_x * spun_x
        nodes[SOURCE_Y, n] = slip_y + factor_y * spun_y
        if kernel == 0:
            continue
        # Kalker's factors belong to the flexibilities, and not to the sliding.
        speed = np.sqrt((slip_x + spun_x) ** 2 + (slip_y + spun_y) ** 2) if needs_speed else 0.0
        pressure = nodes[PRESSURE, n] / nodes[SHARE, n] if uses[1] else 0.0
        if speed != known_speed or pressure != known_pressure:
            known_speed, known_pressure = speed, pressure
            for end in range(2):
                own = pressure * loads[end] / areas[end]
                first = last
                if end == 0 or own != work[0, 1]:
                    last = evaluate(kernel, work, speed, own)
                if 0 < last < np.inf:
                    continue
                if uses[1] and own == 0:  # a power of the pressure fails here, where nothing rubs
                    last = _HUGE
                else:
                    return 0.0, np.nan
        nodes[BOUND, n] = last * loads[1] * nodes[PRESSURE, n]
        nodes[EASED, n] = first * loads[0] * nodes[PRESSURE, n] - nodes[BOUND, n]
        grip += nodes[BOUND, n]
        if sigma0[0]:
            rate = speed * (0.5 / first + 0.5 / last)
            nodes[DECAY_X, n], nodes[DECAY_Y, n] = sigma0[0] * rate, sigma0[1] * rate
            fastest = max(fastest, sigma0[0] * rate, sigma0[1] * rate)
    return fastest, grip


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def _hold(
    nodes: Floats, w: Floats, carcass: Floats, springs: tuple[float, float, float], left: float
) -> tuple[float, float, float, float, float]:
    """The share of each node's deflection that friction holds; their force, and its tangent.

    `springs` holds the factors in x and y, and how much faster y gives way than x. `left` is
    the share of the step that is still to come.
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
        bound = nodes[BOUND, n] + left * nodes[EASED, n]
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
    left: float,
    grip: float,
    size: float,
) -> None:
    """Let each node slide until its force is within its bound. `grip` is the bounds' sum.

    Sliding unloads the carcass, which moves every node. Newton's method finds the two together. On
    a soft carcass it overshoots, and then bisects its step towards the least energy.
    """
    count, soft_x, soft_y = nodes.shape[1], carcass[COMPLIANCE], carcass[COMPLIANCE + 1]
    way_x = way_y = slope = low = high = taken = 0.0
    for attempt in range(_MOST_ATTEMPTS + 1):
        force_x, force_y, xx, xy, yy = _hold(nodes, w, carcass, springs, left)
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
    first: tuple[float, float],
    last: tuple[float, float],
    half_axes: tuple[float, float],
) -> tuple[float, float, float]:
    """Advance `work[0, 0]`, and return the force and the moment.

    `first` and `last` hold the springs' factors in x and y, at the start and at the end.
    `half_axes` are the patch's. A negative grip in `given` means that no node slides back.
    """
    size, transport, turning, viscous, ratio, grip = given
    (first_x, first_y), (last_x, last_y) = first, last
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
        if step < steps and grip >= 0:
            done = (step + 1) / steps
            spring_x, spring_y = (
                first_x + done * (last_x - first_x),
                first_y + done * (last_y - first_y),
            )
            left = (steps - step - 1) / steps
            _rub(nodes, stages[0], carcass, (spring_x, spring_y, ratio), left, grip, size)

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
