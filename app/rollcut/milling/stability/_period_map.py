"""The linearised cut over one period, at Gauss points in time. Compiled.

The force is sampled at the points while a tooth cuts, and acts there as impulses. The impulse response
has a kink at zero delay; correcting each point for it makes the error fall with the fourth power of
the spacing. Where a band starts or ends within a panel, it is projected onto the panel's polynomials.
"""

from typing import NamedTuple

import numba
import numpy as np

from rollcut.support._lanes import WIDTH, load, padded, shaped, spread, store, without_counting
from rollcut.support._types import Complexes, Floats, Integers

POINTS = 4
_ABSCISSAE = (np.polynomial.legendre.leggauss(POINTS)[0] + 1) / 2
_WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2
_EARLIER = np.tril(np.ones((POINTS, POINTS)), -1) * _WEIGHTS
# What the earlier points of a panel miss of ∫ ds and of ∫ (t − s) ds, up to each point.
_LEADS = _ABSCISSAE - _EARLIER.sum(axis=1)
_KINKS = _ABSCISSAE**2 / 2 - np.sum(_EARLIER * (_ABSCISSAE[:, None] - _ABSCISSAE), axis=1)

# The columns of `bands`, a plain array because Numba takes that fastest. A band's coefficients are those
# of its whole length, which lags evenly from LEAST_LAG to MOST_LAG. With a direction TOWARDS the
# material, it answers to the displacement along that, and not to the chip.
TOOTH, SLICE, ENTRY, LEAVE, LEAST_LAG, MOST_LAG, SIN_LEAN, COS_LEAN = range(8)
KT, KR, KA, RUBBING, TOWARDS_X, TOWARDS_Y, COLUMNS = range(8, 15)
EVERY_TOOTH = -1
_LAG, _GAP, _KIND = range(3)  # the rows of `teeth`; teeth of one kind share their bands
_START, _WIDTH = range(2)  # the columns of `panels`
OWN_SLICE, SOURCE_SLICE, SOURCE_POINT = range(3)  # the columns of `sources`
_CUTTING, _RUBBING, _ENDS = range(3)  # the blocks of a point and a slice
_STATIC, _JUMP, _KINK, _UNIT = range(4)  # the parts of a point's compliance, and the identity
_TURN = 2 * np.pi


class PeriodMap(NamedTuple):
    """For each point in time, and only for a window of the slices: a helix cuts with few at once.

    Attributes:
        firsts: the lowest slice of the window, from which the others count.
        growth: of each mode since the point before; the last row leads to the period's end.
            Real parts come first, then imaginary ones, each padded.
        direct, rubbing: the force per displacement and per velocity of the own slice.
        compliance: the displacement that the force at this point causes at once, a row to a force.
        inverse: of the identity less `direct` times `compliance`, in the second half of each row.
        starts, sources, delayed: the terms of the force from earlier teeth. A source is a slice,
            and a point counted from the start of the period before.
    """

    firsts: Integers
    times: Floats
    weights: Floats
    leads: Floats
    growth: Floats
    direct: Floats
    rubbing: Floats
    compliance: Floats
    inverse: Floats
    starts: Integers
    sources: Integers
    delayed: Floats


@numba.njit(cache=True, inline="always")
def _edge_means(
    angle: float, bands: Floats, b: int
) -> tuple[float, float, float, float, float, float]:
    """The means along a band of sin², sin cos, cos², sin, cos and 1, where it cuts."""
    ss = sc = cc = s = c = one = 0.0
    entry, leave, lagging = (
        bands[b, ENTRY],
        bands[b, LEAVE],
        bands[b, MOST_LAG] - bands[b, LEAST_LAG],
    )
    high = angle - bands[b, LEAST_LAG]
    high -= _TURN * np.floor((high - entry) / _TURN)  # much faster than %
    if lagging < 1e-7:
        if high > leave:
            return ss, sc, cc, s, c, one
        s, c = np.sin(high), np.cos(high)
        return s * s, s * c, c * c, s, c, 1.0
    while high - lagging < leave:
        a, z = max(high - lagging, entry), min(high, leave)
        sine, cosine, half = np.sin((a + z) / 2), np.cos((a + z) / 2), np.sin((z - a) / 2)
        spread = np.sin(z - a)
        ss += (z - a - spread * (cosine**2 - sine**2)) / 2
        cc += (z - a + spread * (cosine**2 - sine**2)) / 2
        sc += spread * sine * cosine
        s, c, one, high = s + 2 * half * sine, c + 2 * half * cosine, one + z - a, high + _TURN
    return ss / lagging, sc / lagging, cc / lagging, s / lagging, c / lagging, one / lagging


@numba.njit(cache=True, inline="always")
def _add_band(blocks: Floats, point: int, means: tuple[float, ...], bands: Floats, b: int) -> None:
    ss, sc, cc, sin, cos, one = means
    s, upright, flat, kt = (
        int(bands[b, SLICE]),
        bands[b, SIN_LEAN],
        bands[b, COS_LEAN],
        bands[b, KT],
    )
    outwards, upwards = (
        bands[b, KA] * flat - bands[b, KR] * upright,
        bands[b, KR] * flat + bands[b, KA] * upright,
    )
    force = (-kt * cos + outwards * sin, kt * sin + outwards * cos, upwards * one)
    if bands[b, TOWARDS_X] or bands[b, TOWARDS_Y]:
        for row in range(3):
            blocks[_ENDS, point, s, row, 0] += force[row] * bands[b, TOWARDS_X]
            blocks[_ENDS, point, s, row, 1] += force[row] * bands[b, TOWARDS_Y]
        return
    by_sin = (-kt * sc + outwards * ss, kt * ss + outwards * sc, upwards * sin)
    by_cos = (-kt * cc + outwards * sc, kt * sc + outwards * cc, upwards * cos)
    for row in range(3):
        blocks[_CUTTING, point, s, row, 0] += upright * by_sin[row]
        blocks[_CUTTING, point, s, row, 1] += upright * by_cos[row]
        blocks[_CUTTING, point, s, row, 2] -= flat * force[row]
    if bands[b, RUBBING]:
        side, mixed = upright * upright, -upright * flat
        normals = (
            side * ss,
            side * sc,
            mixed * sin,
            side * sc,
            side * cc,
            mixed * cos,
            mixed * sin,
            mixed * cos,
            flat * flat * one,
        )
        for entry in range(9):
            blocks[_RUBBING, point, s, entry // 3, entry % 3] -= bands[b, RUBBING] * normals[entry]


@numba.njit(cache=True, inline="always")
def _lagrange(point: int, place: float) -> float:
    weight = 1.0
    for other in range(POINTS):
        if other != point:
            weight *= (place - _ABSCISSAE[other]) / (_ABSCISSAE[point] - _ABSCISSAE[other])
    return weight


@numba.njit(cache=True, inline="always")
def _insert(values: Floats, count: int, value: float) -> None:
    """Into the first `count`, which are sorted. Numba's own sort takes seconds to compile."""
    while count and values[count - 1] > value:
        values[count], count = values[count - 1], count - 1
    values[count] = value


@without_counting(forceinline=True)
def _is_clear(start: float, width: float, kind: float, bands: Floats, b: int) -> bool:
    """Whether a band stays out of the cut over a panel of a tooth's angles."""
    if bands[b, TOOTH] != kind and bands[b, TOOTH] != EVERY_TOOTH:
        return True
    first = bands[b, ENTRY] + bands[b, LEAST_LAG]
    since = start - first - _TURN * np.floor((start - first) / _TURN)
    is_past = since > bands[b, LEAVE] + bands[b, MOST_LAG] - first - 1e-9
    return bool(is_past and since + width < _TURN + 1e-9)


@without_counting(forceinline=True)
def _panel_at(panels: Floats, angle: float) -> int:
    low, high = 0, len(panels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if panels[middle, _START] <= angle else (low, middle)
    return low


@numba.njit(cache=True, error_model="numpy")
def _windows(
    bands: Floats, teeth: Floats, panels: Floats, span: float, slices: int
) -> tuple[Integers, int]:
    """The `firsts`, and how many slices hold all that cut in a panel or that a later tooth looks back at."""
    firsts = np.zeros(POINTS * len(panels), dtype=np.int64)
    if slices == 1:
        return firsts, slices
    lows, highs, size = np.full(len(panels), slices), np.zeros(len(panels), dtype=np.int64), 1
    for panel in range(len(panels)):
        start, width = panels[panel, _START], panels[panel, _WIDTH]
        for tooth in range(teeth.shape[1]):
            low, high, gap = slices, 0, teeth[_GAP, tooth]
            for b in range(len(bands)):
                if not _is_clear(start - teeth[_LAG, tooth], width, teeth[_KIND, tooth], bands, b):
                    low, high = min(low, int(bands[b, SLICE])), max(high, int(bands[b, SLICE]) + 1)
            lows[panel], highs[panel] = min(lows[panel], low), max(highs[panel], high)
            for point in range(POINTS if high and abs(gap - span) >= 1e-12 else 0):
                angle = start + width * _ABSCISSAE[point] - gap
                for nudge in (-1e-12, 1e-12):  # which rounding may put on either side of an edge
                    then = _panel_at(panels, angle + nudge + span * (angle + nudge < 0))
                    lows[then], highs[then] = min(lows[then], low), max(highs[then], high)
    for panel in range(len(panels)):
        size = max(size, highs[panel] - lows[panel])
    for n in range(len(firsts)):
        firsts[n] = min(lows[n // POINTS], slices - size)
    return firsts, size


@without_counting
def _project(
    start: float, width: float, kind: float, bands: Floats, blocks: Floats, breaks: Floats
) -> bool:
    """Set the `blocks` of one tooth over a panel of its angles, and say whether it cuts there."""
    cuts, bands = False, shaped(bands, (COLUMNS,))
    blocks = shaped(blocks, (POINTS, blocks.shape[2], 3, 3))
    for b in range(len(bands)):
        if _is_clear(start, width, kind, bands, b):
            continue
        if not cuts:
            cuts = True
            for k in range(blocks.size):
                blocks.flat[k] = 0.0
        breaks[0], breaks[1], count = 0.0, 1.0, 2
        for corner in range(4):
            ahead = bands[b, ENTRY + corner // 2] + bands[b, LEAST_LAG + corner % 2] - start
            ahead -= _TURN * np.floor(ahead / _TURN)
            if 1e-9 < ahead < width - 1e-9:
                _insert(breaks, count, ahead / width)
                count += 1
        if count == 2:
            for point in range(POINTS):
                _add_band(
                    blocks,
                    point,
                    _edge_means(start + width * _ABSCISSAE[point], bands, b),
                    bands,
                    b,
                )
            continue
        for point in range(POINTS * (count - 1)):  # first at the points of each smooth part
            low, high = breaks[point // POINTS], breaks[point // POINTS + 1]
            place = low + (high - low) * _ABSCISSAE[point % POINTS]
            ss, sc, cc, s, c, one = _edge_means(start + width * place, bands, b)
            for onto in range(POINTS if one * (high - low) > 0 else 0):
                w = (
                    (high - low)
                    * _WEIGHTS[point % POINTS]
                    * _lagrange(onto, place)
                    / _WEIGHTS[onto]
                )
                _add_band(blocks, onto, (w * ss, w * sc, w * cc, w * s, w * c, w * one), bands, b)
    return cuts


@numba.njit(cache=True)
def _panels(bands: Floats, lags: Floats, span: float, widest: float) -> Floats:
    """Start and width of each panel, in spindle angle. None spans a jump or a kink of a cylinder's force."""
    if not len(bands):
        return np.empty((0, 2))
    ends = np.array(
        [np.inf, -np.inf, np.inf, -np.inf]
    )  # the first and last entry; the same for leaving
    for b in range(len(bands)):
        for end in range(2):
            ends[2 * end] = min(ends[2 * end], bands[b, ENTRY + end] + bands[b, LEAST_LAG])
            ends[2 * end + 1] = max(ends[2 * end + 1], bands[b, ENTRY + end] + bands[b, MOST_LAG])
    count = 4 * len(lags) + 2
    breaks = np.zeros(count)
    breaks[1] = span
    for n in range(count - 2):
        _insert(breaks, n + 2, (lags[n // 4] + ends[n % 4]) % span)
    panels, found = np.empty((count + int(span / widest) + 1, 2)), 0
    for n in range(count - 1):
        width, cuts = breaks[n + 1] - breaks[n], False
        for lag in lags:
            cuts |= (breaks[n] + width / 2 - lag - ends[0]) % _TURN < ends[3] - ends[0]
        if width > 1e-9 and cuts:
            parts = int(width / widest) + 1
            for part in range(parts):
                panels[found, _START], panels[found, _WIDTH] = (
                    breaks[n] + part * width / parts,
                    width / parts,
                )
                found += 1
    return panels[:found]


@numba.njit(cache=True, fastmath={"arcp", "contract"}, error_model="numpy")
def discretise(
    bands: Floats,
    teeth: Floats,
    span: float,
    spin: float,
    widest: float,
    axes: int,
    poles: Complexes,
    flexibility: Floats,
    inverse_mass: Floats,
    jump: Floats,
) -> PeriodMap:
    """The period is the angle `span`, `spin` is in rad/s, and `widest` bounds a panel's angle."""
    panels, all_slices = _panels(bands, teeth[_LAG], span, widest), len(flexibility) // 3
    firsts, slices = _windows(bands, teeth, panels, span, all_slices)
    count, plane, tooth_count = POINTS * len(panels), axes * slices, teeth.shape[1]
    rows, wide, most = 3 * slices, padded(plane), count * slices * tooth_count * POINTS
    period = PeriodMap(
        firsts,
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.zeros((count + 1, 2 * padded(len(poles)))),
        np.zeros((count, rows, axes)),
        np.zeros((count, rows, axes)),
        np.empty((count, rows, wide)),
        np.empty((count, plane, 2 * wide)),
        np.empty(count + 1, dtype=np.int64),
        np.empty((most, 3), dtype=np.int64),
        np.empty((most, 3, axes)),
    )
    blocks, cuts = np.empty((tooth_count, 3, POINTS, all_slices, 3, 3)), np.empty(tooth_count)
    _sample_force(period, bands, teeth, panels, span, spin, blocks, cuts, np.empty(6))
    at_once = np.zeros((all_slices - slices + 1, 4, rows, wide))
    for first in range(len(at_once)):
        for equation in range(plane):
            row = 3 * (first + equation // axes) + equation % axes
            at_once[first, _UNIT, equation, equation] = 1.0
            for column in range(rows):
                at_once[first, _STATIC, column, equation] = flexibility[row, 3 * first + column]
                at_once[first, _JUMP, column, equation] = jump[row, 3 * first + column]
                at_once[first, _KINK, column, equation] = inverse_mass[row, 3 * first + column]
    _couple(period, at_once)
    _fly(period, poles, span / spin)
    return period


@without_counting
def _sample_force(
    period: PeriodMap,
    bands: Floats,
    teeth: Floats,
    panels: Floats,
    span: float,
    spin: float,
    blocks: Floats,
    cuts: Floats,
    breaks: Floats,
) -> None:
    """Set the points, and the direct, rubbing and delayed terms of the force at each."""
    firsts, times, weights, leads, _, direct, rubbing, _, _, starts, sources, delayed = period
    per_angle, slices, tooth_count = 1 / spin, direct.shape[1] // 3, len(cuts)
    axes = 2 if direct.shape[2] == 2 else 3  # so that the compiler unrolls
    blocks, starts[0], terms = shaped(blocks, (3, POINTS, blocks.shape[3], 3, 3)), 0, 0
    for panel in range(len(panels)):
        start, width = panels[panel, _START], panels[panel, _WIDTH]
        for tooth in range(tooth_count):
            cuts[tooth] = _project(
                start - teeth[_LAG, tooth], width, teeth[_KIND, tooth], bands, blocks[tooth], breaks
            )
        for point in range(POINTS):
            n, angle = POINTS * panel + point, start + width * _ABSCISSAE[point]
            times[n], length = angle * per_angle, width * per_angle
            weights[n], leads[n] = length * _WEIGHTS[point], length * _LEADS[point]
            for tooth in range(tooth_count):
                for s in range(slices if cuts[tooth] else 0):
                    size, on_edge = 0.0, firsts[n] + s
                    for row in range(3):
                        for axis in range(axes):
                            own = blocks[tooth, _CUTTING, point, on_edge, row, axis]
                            size += abs(own)
                            own += blocks[tooth, _ENDS, point, on_edge, row, axis]
                            direct[n, 3 * s + row, axis] += own
                            own = blocks[tooth, _RUBBING, point, on_edge, row, axis]
                            rubbing[n, 3 * s + row, axis] += own * per_angle
                    if size:
                        block, gap = blocks[tooth, _CUTTING, point, on_edge], teeth[_GAP, tooth]
                        if abs(gap - span) < 1e-12:  # even pitch: the same point, a period before
                            _set_term(sources, delayed, terms, s, n, 1.0, block)
                            terms += 1
                        else:
                            terms = _add_delayed(
                                panels, span, angle - gap, s, block, sources, delayed, terms
                            )
            starts[n + 1] = terms
            for term in range(starts[n], terms):
                then = sources[term, SOURCE_POINT]
                then -= len(firsts) * (then >= len(firsts))
                sources[term, SOURCE_SLICE] = sources[term, OWN_SLICE] + firsts[n] - firsts[then]


@without_counting
def _couple(period: PeriodMap, at_once: Floats) -> None:
    """One slice gets a copy of the loops with constant bounds."""
    _, rows, axes = period.direct.shape
    if rows == 3 and axes == 2:
        _couple_slices(period, at_once, np.int64(1), np.int64(2))
    else:
        _couple_slices(period, at_once, rows // 3, axes)


@without_counting(forceinline=True)
def _couple_slices(period: PeriodMap, at_once: Floats, slices: int, axes: int) -> None:
    """Set the `compliance` and the `inverse`, by Gauss and Jordan."""
    count, rows, plane = len(period.times), 3 * slices, axes * slices
    wide, direct = padded(plane), shaped(period.direct, (rows, axes))
    compliance, at_once = shaped(period.compliance, (rows, wide)), shaped(at_once, (4, rows, wide))
    inverse = shaped(period.inverse, (plane, 2 * wide))
    for n in range(count):
        length, first = period.weights[n] / _WEIGHTS[n % POINTS], period.firsts[n]
        kink, lead = spread(length**2 * _KINKS[n % POINTS]), spread(period.leads[n])
        for k in range(0, wide, WIDTH):
            for row in range(rows):
                own = load(at_once, (first, _STATIC, row, k))
                own += kink * load(at_once, (first, _KINK, row, k))
                store(compliance, (n, row, k), own + lead * load(at_once, (first, _JUMP, row, k)))
            for s in range(slices):
                for axis in range(axes):
                    own = load(at_once, (first, _UNIT, axes * s + axis, k))
                    store(inverse, (n, axes * s + axis, wide + k), own)
                    for row in range(3):
                        own -= direct[n, 3 * s + row, axis] * load(compliance, (n, 3 * s + row, k))
                    store(inverse, (n, axes * s + axis, k), own)
    if plane == 2:
        for n in range(count):
            a, b, c, d = inverse[n, 0, 0], inverse[n, 0, 1], inverse[n, 1, 0], inverse[n, 1, 1]
            over = 1 / (a * d - b * c)
            inverse[n, 0, wide], inverse[n, 0, wide + 1] = over * d, -over * b
            inverse[n, 1, wide], inverse[n, 1, wide + 1] = -over * c, over * a
        return
    for pivot in range(plane):  # the points take turns, so that none waits for its own division
        for n in range(count):
            best = pivot
            for row in range(pivot + 1, plane):
                if abs(inverse[n, row, pivot]) > abs(inverse[n, best, pivot]):
                    best = row
            scale = spread(1 / inverse[n, best, pivot])
            for k in range(0, 2 * wide, WIDTH):
                scaled = scale * load(inverse, (n, best, k))
                store(inverse, (n, best, k), load(inverse, (n, pivot, k)))
                store(inverse, (n, pivot, k), scaled)
            for row in range(plane):
                factor = spread(inverse[n, row, pivot])
                for k in range(0, 2 * wide if row != pivot else 0, WIDTH):
                    own = load(inverse, (n, row, k)) - factor * load(inverse, (n, pivot, k))
                    store(inverse, (n, row, k), own)


@without_counting
def _fly(period: PeriodMap, poles: Complexes, duration: float) -> None:
    """Set the `growth`. Most gaps are as long as one of those just before."""
    times, growth = period.times, period.growth
    count, half = len(times), growth.shape[1] // 2
    for n in range(count + 1):
        gap, like = (times[n] if n < count else duration) - (times[n - 1] if n else 0.0), 0
        for other in range(max(n - POINTS, 1), n):
            if abs(gap - times[other] + times[other - 1]) < 1e-10 * gap:
                like = other
        if like:
            for k in range(0, 2 * half, WIDTH):
                store(growth, (n, k), load(growth, (like, k)))
            continue
        for k in range(len(poles)):
            size, angle = np.exp(poles[k].real * gap), poles[k].imag * gap
            growth[n, k], growth[n, half + k] = size * np.cos(angle), size * np.sin(angle)


@numba.njit(cache=True, inline="always")
def _add_delayed(
    panels: Floats,
    span: float,
    angle: float,
    s: int,
    block: Floats,
    sources: Integers,
    delayed: Floats,
    terms: int,
) -> int:
    """Interpolate within the panel in which the tooth ahead was at the same angle."""
    offset = POINTS * len(panels) * (angle >= 0)
    angle += span * (angle < 0)
    low = _panel_at(panels, angle)
    place = min(max((angle - panels[low, _START]) / panels[low, _WIDTH], 0.0), 1.0)
    for point in range(POINTS):
        weight = _lagrange(point, place)
        if abs(weight) > 1e-9:
            _set_term(sources, delayed, terms, s, offset + POINTS * low + point, weight, block)
            terms += 1
    return terms


@without_counting(forceinline=True)
def _set_term(
    sources: Integers, delayed: Floats, term: int, s: int, point: int, weight: float, block: Floats
) -> None:
    sources[term, OWN_SLICE], sources[term, SOURCE_POINT] = s, point
    for row in range(3):
        for axis in range(delayed.shape[2]):
            delayed[term, row, axis] = weight * block[row, axis]
