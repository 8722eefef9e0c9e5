"""The bands of the linearised cut, on panels of Gauss points in the spindle's angle. Compiled.

Where a band starts or ends within a panel, it is projected onto the panel's polynomials.
"""

import numba
import numpy as np

from rollcut.support._lanes import shaped, without_counting
from rollcut.support._types import Floats, Integers

POINTS = 4
ABSCISSAE = (np.polynomial.legendre.leggauss(POINTS)[0] + 1) / 2
WEIGHTS = np.polynomial.legendre.leggauss(POINTS)[1] / 2

# The columns of `bands`, a plain array because Numba takes that fastest. A band's coefficients are those
# of its whole length, which lags evenly from LEAST_LAG to MOST_LAG. With a direction TOWARDS the
# material, it answers to the displacement along that, and not to the chip.
TOOTH, SLICE, ENTRY, LEAVE, LEAST_LAG, MOST_LAG, SIN_LEAN, COS_LEAN = range(8)
KT, KR, KA, RUBBING, TOWARDS_X, TOWARDS_Y, COLUMNS = range(8, 15)
EVERY_TOOTH = -1
LAG, GAP, KIND = range(3)  # the rows of `teeth`; teeth of one kind share their bands
START, ANGLE = range(2)  # the columns of `panels`
BY_CHIP, BY_VELOCITY, BY_ENDS = range(3)  # the blocks of a point and a slice
_TURN = 2 * np.pi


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
            blocks[BY_ENDS, point, s, row, 0] += force[row] * bands[b, TOWARDS_X]
            blocks[BY_ENDS, point, s, row, 1] += force[row] * bands[b, TOWARDS_Y]
        return
    by_sin = (-kt * sc + outwards * ss, kt * ss + outwards * sc, upwards * sin)
    by_cos = (-kt * cc + outwards * sc, kt * sc + outwards * cc, upwards * cos)
    for row in range(3):
        blocks[BY_CHIP, point, s, row, 0] += upright * by_sin[row]
        blocks[BY_CHIP, point, s, row, 1] += upright * by_cos[row]
        blocks[BY_CHIP, point, s, row, 2] -= flat * force[row]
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
            blocks[BY_VELOCITY, point, s, entry // 3, entry % 3] -= (
                bands[b, RUBBING] * normals[entry]
            )


@numba.njit(cache=True, inline="always")
def lagrange(point: int, place: float) -> float:
    weight = 1.0
    for other in range(POINTS):
        if other != point:
            weight *= (place - ABSCISSAE[other]) / (ABSCISSAE[point] - ABSCISSAE[other])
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
def panel_at(panels: Floats, angle: float) -> int:
    low, high = 0, len(panels)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if panels[middle, START] <= angle else (low, middle)
    return low


@numba.njit(cache=True, error_model="numpy")
def windows(
    bands: Floats, teeth: Floats, panels: Floats, span: float, slices: int
) -> tuple[Integers, int]:
    """The `firsts`, and how many slices hold all that cut in a panel or that a later tooth looks back at."""
    firsts = np.zeros(POINTS * len(panels), dtype=np.int64)
    if slices == 1:
        return firsts, slices
    lows, highs, size = np.full(len(panels), slices), np.zeros(len(panels), dtype=np.int64), 1
    for panel in range(len(panels)):
        start, width = panels[panel, START], panels[panel, ANGLE]
        for tooth in range(teeth.shape[1]):
            low, high, gap = slices, 0, teeth[GAP, tooth]
            for b in range(len(bands)):
                if not _is_clear(start - teeth[LAG, tooth], width, teeth[KIND, tooth], bands, b):
                    low, high = min(low, int(bands[b, SLICE])), max(high, int(bands[b, SLICE]) + 1)
            lows[panel], highs[panel] = min(lows[panel], low), max(highs[panel], high)
            for point in range(POINTS if high and abs(gap - span) >= 1e-12 else 0):
                angle = start + width * ABSCISSAE[point] - gap
                for nudge in (-1e-12, 1e-12):  # which rounding may put on either side of an edge
                    then = panel_at(panels, angle + nudge + span * (angle + nudge < 0))
                    lows[then], highs[then] = min(lows[then], low), max(highs[then], high)
    for panel in range(len(panels)):
        size = max(size, highs[panel] - lows[panel])
    for n in range(len(firsts)):
        firsts[n] = min(lows[n // POINTS], slices - size)
    return firsts, size


@without_counting
def project(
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
                    _edge_means(start + width * ABSCISSAE[point], bands, b),
                    bands,
                    b,
                )
            continue
        for point in range(POINTS * (count - 1)):  # first at the points of each smooth part
            low, high = breaks[point // POINTS], breaks[point // POINTS + 1]
            place = low + (high - low) * ABSCISSAE[point % POINTS]
            ss, sc, cc, s, c, one = _edge_means(start + width * place, bands, b)
            for onto in range(POINTS if one * (high - low) > 0 else 0):
                w = (high - low) * WEIGHTS[point % POINTS] * lagrange(onto, place) / WEIGHTS[onto]
                _add_band(blocks, onto, (w * ss, w * sc, w * cc, w * s, w * c, w * one), bands, b)
    return cuts


@numba.njit(cache=True)
def panels_of(bands: Floats, lags: Floats, span: float, widest: float) -> Floats:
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
                panels[found, START], panels[found, ANGLE] = (
                    breaks[n] + part * width / parts,
                    width / parts,
                )
                found += 1
    return panels[:found]
