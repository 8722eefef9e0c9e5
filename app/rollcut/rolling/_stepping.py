"""The tread over one step of its inputs. Compiled.

The unknown is w = u + δ: the tread's deflection and the carcass's together. It obeys
Dw/Dt = slip velocity + B u, with u = 0 where tread enters, and δ follows from the balance of forces
without being differentiated. In adhesion this is the paper's (10) and (11).

Eight cells form a group, and are worked on at once. A group's first nodes lie side by side, then its
second ones, and so on. The cells that fill up the last lanes have no share of the patch.
"""

from typing import Any

import numba
import numpy as np

from rollcut.rolling._pointwise import evaluate
from rollcut.support._errors import ComputationError
from rollcut.support._lanes import WIDTH, gather, if_less, in_lanes, registers, root, spread, total
from rollcut.support._types import Floats, Integers

# The rows of `nodes`.
X, Y, SHARE, PRESSURE, SPRING, SOURCE_X, SOURCE_Y, DECAY_X, DECAY_Y = range(9)
# BOUND is the most that friction holds at the step's end, and EASED how much more at its start.
BOUND, EASED, FORCE_X, FORCE_Y, KEPT_X, KEPT_Y = range(9, 15)
# Where x stands in `carcass`; y follows it. SLIDING is the springs' last rate of sliding.
DEFLECTION, COMPLIANCE, SLIDING = 0, 2, 4
_MOST_ATTEMPTS = 400
_HUGE = 1e100

type _Pair = tuple[float, float]  # in x and y


@numba.njit(cache=True, error_model="numpy")
def compact(
    dense: Floats,
    neighbours: Integers,
    mass: Floats,
    cells: Integers,
    firsts: Integers,
    starts: Integers,
    sources: Integers,
    blocks: Floats,
) -> float:
    """Keep the upwind blocks, divided by the mass. Returns the largest inflow over a cell's size.

    `cells` are those of each group, or −1, and `firsts` is each cell's first node. A group has the
    `blocks` from its entry of `starts` on. Their `sources` are the first nodes that each lane acts
    on, and then the vector that holds all of these, or −1 if they must be gathered. A last column
    of the group's first block holds the sums of the rows.
    """
    fastest, size = 0.0, mass.shape[1]
    for group in range(len(cells)):
        start = end = starts[group]
        blocks[start] = 0.0
        for lane, cell in enumerate(cells[group]):
            block = start
            for slot in range(dense.shape[1] if cell >= 0 else 0):
                flow = extent = volume = 0.0
                for row in range(size):
                    volume += mass[cell, row]
                    for column in range(size):
                        flow += dense[cell, slot, row, column]
                        extent += abs(dense[cell, slot, row, column])
                fastest = max(fastest, abs(flow) / volume)
                if not extent > 1e-12 * volume:
                    continue
                source = firsts[neighbours[cell, slot]]
                if block == end:
                    blocks[block], sources[block], end = 0.0, 0, end + 1
                    sources[block, WIDTH] = source // WIDTH
                sources[block, lane] = source
                if source != WIDTH * sources[block, WIDTH] + lane:
                    sources[block, WIDTH] = -1
                for row in range(size):
                    for column in range(size):
                        entry = dense[cell, slot, row, column] / mass[cell, row]
                        blocks[block, (column * size + row) * WIDTH + lane] = entry
                        blocks[start, (size * size + row) * WIDTH + lane] += entry
                block += 1
        starts[group + 1] = end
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
        if nodes[SHARE, n] == 0:
            continue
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


_inlined = numba.njit(fastmath=True, error_model="numpy", _nrt=False, forceinline=True)


@_inlined
def _hold(
    nodes: Any, w: Any, rest: _Pair, springs: _Pair, ratio: float, left: float
) -> tuple[float, float, float, float, float]:
    """The share of each node's deflection that friction holds; their force, and its tangent.

    `rest` is the carcass's deflection, and `ratio` how much faster y gives way than x. `left` is
    the share of the step that is still to come.
    """
    force_x = force_y = xx = xy = yy = spread(0.0)
    for n in range(nodes.shape[1]):
        stiff_x, stiff_y = springs[0] * nodes[SPRING, n], springs[1] * nodes[SPRING, n]
        x, y = stiff_x * (w[0, 0, n] - rest[0]), stiff_y * (w[0, 1, n] - rest[1])
        bound = nodes[BOUND, n] + left * nodes[EASED, n]
        kept = bound / root(x * x + y * y + 1e-300)
        kept_x = kept_y = if_less(kept, 1.0, kept, 1.0)
        if ratio != 1:
            scale = if_less(0.0, kept, 1 / bound, 0.0)
            kept_x, kept_y = _kept_shares(x * scale, y * scale, ratio)
            kept_x, kept_y = if_less(0.0, kept, kept_x, 0.0), if_less(0.0, kept, kept_y, 0.0)
        nodes[KEPT_X, n], nodes[KEPT_Y, n] = kept_x, kept_y
        x, y, stiff_x, stiff_y = kept_x * x, kept_y * y, kept_x * stiff_x, kept_y * stiff_y
        force_x, force_y = force_x + x, force_y + y
        # A sliding node's force can turn, but not grow.
        pull_x, pull_y = stiff_x * x, stiff_y * y
        lost = if_less(kept_x, 1.0, 1 / (pull_x * x + pull_y * y + 1e-300), 0.0)
        xx += stiff_x - lost * pull_x * pull_x
        xy -= lost * pull_x * pull_y
        yy += stiff_y - lost * pull_y * pull_y
    return total(force_x), total(force_y), total(xx), total(xy), total(yy)


@_inlined
def _kept_shares(x: Any, y: Any, ratio: float) -> tuple[Any, Any]:
    """Slide along the final force, until it is 1. Newton's method on 1/|force| rises to the root."""
    slid, kept_x, kept_y = spread(0.0), spread(1.0), spread(1.0)
    for _ in range(50):
        xx, yy = kept_x * x * (kept_x * x), kept_y * y * (kept_y * y)
        if not total(if_less(xx + yy, 1 + 1e-12, 0.0, 1.0)):
            break
        more = (root(xx + yy) - 1) * (xx + yy) / (xx * kept_x + ratio * yy * kept_y)
        slid += if_less(xx + yy, 1 + 1e-12, 0.0, more)
        kept_x, kept_y = 1 / (1 + slid), 1 / (1 + ratio * slid)
    return kept_x, kept_y


@_inlined
def _rub(
    nodes: Any,
    w: Any,
    rest: _Pair,
    compliances: _Pair,
    springs: _Pair,
    ratio: float,
    left: float,
    grip: float,
) -> _Pair:
    """Let each node slide until its force is within its bound. `grip` is the bounds' sum.

    Sliding unloads the carcass, which moves every node. Newton's method finds the two together,
    from the guess `rest`. On a soft carcass it overshoots, and then bisects its step towards the
    least energy. Returns how far the springs slid.
    """
    (rest_x, rest_y), (soft_x, soft_y) = rest, compliances
    way_x = way_y = slope = low = high = taken = 0.0
    for attempt in range(_MOST_ATTEMPTS + 1):
        force_x, force_y, xx, xy, yy = _hold(nodes, w, (rest_x, rest_y), springs, ratio, left)
        if soft_x == 0:
            break
        excess_x, excess_y = rest_x / soft_x - force_x, rest_y / soft_y - force_y
        allowed = 1e-6 * (abs(force_x) + abs(force_y)) + 1e-9 * (grip + 1)
        if abs(excess_x) + abs(excess_y) <= allowed:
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
        rest_x, rest_y = rest_x + move * way_x, rest_y + move * way_y
    slid_x = slid_y = spread(0.0)
    for n in range(nodes.shape[1]):
        slide_x = (1 - nodes[KEPT_X, n]) * (w[0, 0, n] - rest_x)
        slide_y = (1 - nodes[KEPT_Y, n]) * (w[0, 1, n] - rest_y)
        w[0, 0, n], w[0, 1, n] = w[0, 0, n] - slide_x, w[0, 1, n] - slide_y
        slid_x, slid_y = slid_x + nodes[SPRING, n] * slide_x, slid_y + nodes[SPRING, n] * slide_y
    return total(slid_x), total(slid_y)


@_inlined
def _stage(
    matrix: tuple[Integers, Integers, Floats],
    unrolled: tuple[int, ...],
    work: Floats,
    stage: int,
    target: int,
    nodes: Any,
    rest: _Pair,
    given: tuple[float, float, float],
) -> _Pair:
    """Go from the first stage to `target`, at the rate of `stage`. Returns its sums over the springs."""
    (starts, sources, entries), (time, transport, turning) = matrix, given
    blocks, w, size, count = in_lanes(entries), in_lanes(work), len(unrolled), work.shape[2]
    moved_x, moved_y = registers(unrolled), registers(unrolled)
    sum_x = sum_y = spread(0.0)
    for group in range(len(starts) - 1):
        # Unsigned indices need no test for counting from the end.
        start, end = np.uintp(starts[group]), np.uintp(starts[group + 1])
        for row in range(size):
            moved_x[row] = moved_y[row] = spread(0.0)
        for block in range(start, end):
            source = sources[block, WIDTH]
            for column in range(size):
                if source >= 0:
                    x, y = w[stage, 0, source + column], w[stage, 1, source + column]
                else:
                    first = 2 * stage * count + WIDTH * column
                    x = gather(work, first, sources[block])
                    y = gather(work, first + count, sources[block])
                for row in range(size):
                    entry = blocks[block, column * size + row]
                    moved_x[row], moved_y[row] = moved_x[row] + entry * x, moved_y[row] + entry * y
        for row in range(size):
            # The carcass's part comes last, so that the products need not wait for it.
            n, inflow = np.uintp(group * size + row), blocks[start, size * size + row]
            x, y = w[stage, 0, n] - rest[0], w[stage, 1, n] - rest[1]
            rate_x = nodes[SOURCE_X, n] - nodes[DECAY_X, n] * x - turning * y
            rate_y = nodes[SOURCE_Y, n] - nodes[DECAY_Y, n] * y + turning * x
            x = w[0, 0, n] + time * (rate_x + transport * (moved_x[row] - inflow * rest[0]))
            y = w[0, 1, n] + time * (rate_y + transport * (moved_y[row] - inflow * rest[1]))
            w[target, 0, n], w[target, 1, n] = x, y
            sum_x, sum_y = sum_x + nodes[SPRING, n] * x, sum_y + nodes[SPRING, n] * y
    return total(sum_x), total(sum_y)


@numba.njit(cache=True, fastmath=True, error_model="numpy", _nrt=False)
def roll(
    starts: Integers,
    sources: Integers,
    blocks: Floats,
    unrolled: tuple[int, ...],
    work: Floats,
    rows: Floats,
    carcass: Floats,
    steps: int,
    given: tuple[float, ...],
) -> tuple[float, float, float]:
    """Advance `work[0]` by `steps`, which may be none, and return the force and the moment.

    `work` holds the Runge-Kutta stages, each in x and y. Between two rubs the equation is linear,
    so a scheme with as many stages as its order is Taylor's polynomial, here in Horner's form.
    The length of `unrolled` is a cell's count of nodes, so that it is known when compiling.
    `given` holds the springs' factors at the start and at the end. A negative grip in it means that
    no node slides back.
    """
    time, transport, turning, viscous, ratio, grip = given[:6]
    first_x, first_y, last_x, last_y, half_length, half_width = given[6:]
    nodes, w, matrix = in_lanes(rows), in_lanes(work), (starts, sources, blocks)
    soft_x, soft_y = carcass[COMPLIANCE], carcass[COMPLIANCE + 1]
    sliding_x, sliding_y = carcass[SLIDING], carcass[SLIDING + 1]
    zero = spread(0.0)
    sums = zero, zero, zero, zero, zero
    for n in range(nodes.shape[1]):
        spring, drag = nodes[SPRING, n], viscous * nodes[PRESSURE, n]
        sums = (
            sums[0] + spring,
            sums[1] + spring * w[0, 0, n],
            sums[2] + spring * w[0, 1, n],
            sums[3] + drag * nodes[SOURCE_X, n],
            sums[4] + drag * nodes[SOURCE_Y, n],
        )
    springs, sum_x, sum_y = total(sums[0]), total(sums[1]), total(sums[2])
    drag_x, drag_y = total(sums[3]), total(sums[4])

    def springs_at(done: float) -> _Pair:
        return first_x + done * (last_x - first_x), first_y + done * (last_y - first_y)

    def balance(x: float, y: float, spring: _Pair) -> _Pair:
        """The carcass's deflection, from the sums of w over the springs."""
        return (
            (spring[0] * x + drag_x) * (soft_x / (1 + soft_x * spring[0] * springs)),
            (spring[1] * y + drag_y) * (soft_y / (1 + soft_y * spring[1] * springs)),
        )

    for step in range(steps):
        share = 0.0
        for stage in range(len(work)):
            # Friction acts after the step, so the carcass would count what is about to slide.
            rest = balance(
                sum_x - sliding_x * time * share,
                sum_y - sliding_y * time * share,
                springs_at((step + share) / steps),
            )
            share, target = 1 / (len(work) - stage), stage + 1 if stage + 1 < len(work) else 0
            sum_x, sum_y = _stage(
                matrix,
                unrolled,
                work,
                stage,
                target,
                nodes,
                rest,
                (share * time, transport, turning),
            )
        if grip >= 0:
            now, left = springs_at((step + 1) / steps), (steps - step - 1) / steps
            rest = balance(sum_x - sliding_x * time, sum_y - sliding_y * time, now)
            slid_x, slid_y = _rub(nodes, w, rest, (soft_x, soft_y), now, ratio, left, grip)
            sum_x, sum_y = sum_x - slid_x, sum_y - slid_y
            sliding_x, sliding_y = slid_x / time, slid_y / time

    rest = balance(sum_x, sum_y, (last_x, last_y))
    carcass[DEFLECTION], carcass[DEFLECTION + 1] = rest
    carcass[SLIDING], carcass[SLIDING + 1] = sliding_x, sliding_y
    force_x = force_y = moment = spread(0.0)
    for n in range(nodes.shape[1]):
        spring, drag = nodes[SPRING, n], viscous * nodes[PRESSURE, n]
        x = last_x * spring * (w[0, 0, n] - rest[0]) + drag * nodes[SOURCE_X, n]
        y = last_y * spring * (w[0, 1, n] - rest[1]) + drag * nodes[SOURCE_Y, n]
        nodes[FORCE_X, n], nodes[FORCE_Y, n] = x, y
        force_x, force_y = force_x + x, force_y + y
        moment += half_length * nodes[X, n] * y - half_width * nodes[Y, n] * x
    return total(force_x), total(force_y), total(moment)
