"""The linearised cut over one period, at Gauss points in time. Compiled.

The force is sampled at the points while a tooth cuts, and acts there as impulses. The impulse response
has a kink at zero delay; correcting each point for it makes the error fall with the fourth power of
the spacing. Where a band starts or ends within a panel, it is projected onto the panel's polynomials.
"""

from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.force._kernels import solve_in_place
from rollcut.support._types import Complexes, Floats, Integers

_POINTS = 4
_ABSCISSAE = (np.polynomial.legendre.leggauss(_POINTS)[0] + 1) / 2
_WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)[1] / 2
_EARLIER = np.tril(np.ones((_POINTS, _POINTS)), -1) * _WEIGHTS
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
SOURCE_SLICE, SOURCE_POINT = range(2)  # the columns of `sources`
_CUTTING, _RUBBING, _ENDS = range(3)  # the blocks of a point and a slice
_TURN = 2 * np.pi


class PeriodMap(NamedTuple):
    """For each point in time.

    Attributes:
        growth: of each mode since the point before; the last row leads to the period's end.
        direct, rubbing: the force per displacement and per velocity of the own slice.
        compliance: the displacement that the force at this point causes at once.
        inverse: of the identity less `compliance` times `direct`.
        starts, sources, delayed: the terms of the force from earlier teeth. A source is a slice,
            and a point counted from the start of the period before.
    """

    times: Floats
    weights: Floats
    leads: Floats
    growth: Complexes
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
    for other in range(_POINTS):
        if other != point:
            weight *= (place - _ABSCISSAE[other]) / (_ABSCISSAE[point] - _ABSCISSAE[other])
    return weight


@numba.njit(cache=True, inline="always")
def _insert(values: Floats, count: int, value: float) -> None:
    """Into the first `count`, which are sorted. Numba's own sort takes seconds to compile."""
    while count and values[count - 1] > value:
        values[count], count = values[count - 1], count - 1
    values[count] = value


@numba.njit(cache=True, fastmath={"arcp", "contract"}, error_model="numpy")
def _project(
    start: float, width: float, kind: float, bands: Floats, blocks: Floats, breaks: Floats
) -> bool:
    """Set the `blocks` of one tooth over a panel of its angles, and say whether it cuts there."""
    cuts = False
    for b in range(len(bands)):
        first = bands[b, ENTRY] + bands[b, LEAST_LAG]
        since = start - first - _TURN * np.floor((start - first) / _TURN)
        is_clear = (
            since > bands[b, LEAVE] + bands[b, MOST_LAG] - first - 1e-9
            and since + width < _TURN + 1e-9
        )
        if is_clear or (bands[b, TOOTH] != kind and bands[b, TOOTH] != EVERY_TOOTH):
            continue
        if not cuts:
            blocks[:], cuts = 0.0, True
        breaks[0], breaks[1], count = 0.0, 1.0, 2
        for corner in range(4):
            ahead = bands[b, ENTRY + corner // 2] + bands[b, LEAST_LAG + corner % 2] - start
            ahead -= _TURN * np.floor(ahead / _TURN)
            if 1e-9 < ahead < width - 1e-9:
                _insert(breaks, count, ahead / width)
                count += 1
        if count == 2:
            for point in range(_POINTS):
                _add_band(
                    blocks,
                    point,
                    _edge_means(start + width * _ABSCISSAE[point], bands, b),
                    bands,
                    b,
                )
            continue
        for point in range(_POINTS * (count - 1)):  # first at the points of each smooth part
            low, high = breaks[point // _POINTS], breaks[point // _POINTS + 1]
            place = low + (high - low) * _ABSCISSAE[point % _POINTS]
            ss, sc, cc, s, c, one = _edge_means(start + width * place, bands, b)
            for onto in range(_POINTS if one * (high - low) > 0 else 0):
                w = (
                    (high - low)
                    * _WEIGHTS[point % _POINTS]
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
    panels, slices = _panels(bands, teeth[_LAG], span, widest), len(flexibility) // 3
    count, plane, tooth_count = _POINTS * len(panels), axes * slices, teeth.shape[1]
    times, weights, leads = np.zeros(count), np.zeros(count), np.zeros(count)
    growth = np.empty((count + 1, len(poles)), dtype=np.complex128)
    direct, rubbing = np.zeros((count, 3 * slices, axes)), np.zeros((count, 3 * slices, axes))
    compliance, inverse = np.zeros((count, plane, 3 * slices)), np.zeros((count, plane, 2 * plane))
    most = count * slices * tooth_count * _POINTS
    starts, sources = np.zeros(count + 1, dtype=np.int64), np.empty((most, 2), dtype=np.int64)
    delayed, terms = np.empty((most, 3, axes)), 0
    blocks, breaks = np.empty((tooth_count, 3, _POINTS, slices, 3, 3)), np.empty(6)
    cuts = np.zeros(tooth_count, dtype=np.bool_)

    for n in range(count):
        start, width, point = (
            panels[n // _POINTS, _START],
            panels[n // _POINTS, _WIDTH],
            n % _POINTS,
        )
        angle, length = start + width * _ABSCISSAE[point], width / spin
        times[n], weights[n], leads[n] = (
            angle / spin,
            length * _WEIGHTS[point],
            length * _LEADS[point],
        )
        for tooth in range(tooth_count):
            if not point:
                cuts[tooth] = _project(
                    start - teeth[_LAG, tooth],
                    width,
                    teeth[_KIND, tooth],
                    bands,
                    blocks[tooth],
                    breaks,
                )
            for s in range(slices if cuts[tooth] else 0):
                size = 0.0
                for row in range(3):
                    for axis in range(axes):
                        own = blocks[tooth, _CUTTING, point, s, row, axis]
                        size += abs(own)
                        direct[n, 3 * s + row, axis] += (
                            own + blocks[tooth, _ENDS, point, s, row, axis]
                        )
                        rubbing[n, 3 * s + row, axis] += (
                            blocks[tooth, _RUBBING, point, s, row, axis] / spin
                        )
                if size:
                    block = blocks[tooth, _CUTTING, point, s]
                    terms = _add_delayed(
                        panels, span, angle - teeth[_GAP, tooth], s, block, sources, delayed, terms
                    )
        starts[n + 1] = terms

        kink = length**2 * _KINKS[point]
        for equation in range(plane):
            row = 3 * (equation // axes) + equation % axes
            inverse[n, equation, equation] = inverse[n, equation, plane + equation] = 1.0
            for column in range(3 * slices):
                value = flexibility[row, column] + kink * inverse_mass[row, column]
                value += leads[n] * jump[row, column]
                compliance[n, equation, column] = value
                for axis in range(axes):
                    inverse[n, equation, axes * (column // 3) + axis] -= (
                        value * direct[n, column, axis]
                    )
        solve_in_place(inverse[n], plane)

    for n in range(count + 1):
        gap = (times[n] if n < count else span / spin) - (times[n - 1] if n else 0.0)
        repeats = (
            _POINTS < n < count
            and abs(gap - times[n - _POINTS] + times[n - _POINTS - 1]) < 1e-10 * gap
        )
        for k in range(len(poles)):
            growth[n, k] = growth[n - _POINTS, k] if repeats else np.exp(poles[k] * gap)
    return PeriodMap(
        times,
        weights,
        leads,
        growth,
        direct,
        rubbing,
        compliance,
        inverse,
        starts,
        sources,
        delayed,
    )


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
    offset = _POINTS * len(panels) * (angle >= 0)
    angle += span * (angle < 0)
    low, high = 0, len(panels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if panels[middle, _START] <= angle else (low, middle)
    place = min(max((angle - panels[low, _START]) / panels[low, _WIDTH], 0.0), 1.0)
    for point in range(_POINTS):
        weight = _lagrange(point, place)
        if abs(weight) > 1e-9:
            sources[terms, SOURCE_SLICE], sources[terms, SOURCE_POINT] = (
                s,
                offset + _POINTS * low + point,
            )
            for row in range(3):
                for axis in range(delayed.shape[2]):
                    delayed[terms, row, axis] = weight * block[row, axis]
            terms += 1
    return terms
