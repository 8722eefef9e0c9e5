"""The map over one period of the linearised cut, and Arnoldi's method on it. Compiled.

The force is sampled at Gauss points while a tooth cuts, and acts there as impulses. In between,
and over the free flight, the modes are propagated exactly. The impulse response has a kink at zero
delay; correcting each point for it makes the error fall with the fourth power of the spacing.
One product with the map costs in proportion to the points, and no matrix of it is ever formed.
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

# The entries of `cut`, an array because Numba takes that fastest.
ENTRY, LEAVE, TWIST, SPAN, KT, KR, KA, RUBBING = range(8)
_LAG, _GAP = range(2)  # the rows of `teeth`
_START, _WIDTH = range(2)  # the columns of `panels`
_SLICE, _POINT = range(2)  # the columns of `sources`


class PeriodMap(NamedTuple):
    """For each point in time.

    Attributes:
        growth: of each mode since the point before; the last row leads to the period's end.
        direct, rubbing: the force per displacement and per velocity in x and y of the own slice.
        compliance: the displacement in x and y that the force at this point causes at once.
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
def _edge_integrals(
    angle: float, bottom: float, top: float, cut: Floats
) -> tuple[float, float, float, float, float]:
    """∫ sin², sin cos, cos², sin and cos over the heights at which a tooth cuts."""
    ss = sc = cc = s = c = 0.0
    twist = cut[TWIST]
    if abs(twist) * (top - bottom) < 1e-7:
        angle -= twist * bottom
        angle -= 2 * np.pi * np.floor(angle / (2 * np.pi))  # much faster than %
        if not cut[ENTRY] <= angle <= cut[LEAVE]:
            return ss, sc, cc, s, c
        height, s, c = top - bottom, np.sin(angle), np.cos(angle)
        return height * s * s, height * s * c, height * c * c, height * s, height * c
    low, high = angle - max(twist * top, twist * bottom), angle - min(twist * top, twist * bottom)
    for turn in range(int(np.floor(low / (2 * np.pi))), int(np.floor(high / (2 * np.pi))) + 1):
        a, b = max(low - 2 * np.pi * turn, cut[ENTRY]), min(high - 2 * np.pi * turn, cut[LEAVE])
        if b > a:
            sine, cosine, spread = np.sin((a + b) / 2), np.cos((a + b) / 2), np.sin(b - a)
            ss += (b - a - spread * (cosine**2 - sine**2)) / 2
            cc += (b - a + spread * (cosine**2 - sine**2)) / 2
            sc += spread * sine * cosine
            s += 2 * np.sin((b - a) / 2) * sine
            c += 2 * np.sin((b - a) / 2) * cosine
    return ss / abs(twist), sc / abs(twist), cc / abs(twist), s / abs(twist), c / abs(twist)


@numba.njit(cache=True)
def _panels(cut: Floats, lags: Floats, depth: float, widest: float) -> Floats:
    """Start and width of each panel, in spindle angle. None spans a jump or a kink of the force."""
    span, count = cut[SPAN], 4 * len(lags) + 2
    breaks = np.zeros(count)
    breaks[-1] = span
    for n in range(1, count - 1):
        edge = cut[ENTRY] if n % 2 else cut[LEAVE]
        breaks[n] = (lags[(n - 1) // 4] + edge + (n // 2 % 2) * cut[TWIST] * depth) % span
        for m in range(n, 0, -1):  # Numba's own sort takes seconds to compile
            if breaks[m] < breaks[m - 1]:
                breaks[m], breaks[m - 1] = breaks[m - 1], breaks[m]
    panels, found = np.empty((count + int(span / widest) + 1, 2)), 0
    for n in range(count - 1):
        width, height = breaks[n + 1] - breaks[n], 0.0
        for lag in lags:
            integrals = _edge_integrals(breaks[n] + width / 2 - lag, 0.0, depth, cut)
            height += integrals[0] + integrals[2]
        if width > 1e-9 and height > 0:
            parts = int(width / widest) + 1
            for part in range(parts):
                panels[found, _START], panels[found, _WIDTH] = (
                    breaks[n] + part * width / parts,
                    width / parts,
                )
                found += 1
    return panels[:found]


@numba.njit(cache=True, fastmath={"arcp", "contract"}, error_model="numpy")
def _discretise(
    cut: Floats,
    teeth: Floats,
    spin: float,
    depth: float,
    widest: float,
    poles: Complexes,
    flexibility: Floats,
    inverse_mass: Floats,
    jump: Floats,
) -> PeriodMap:
    """`teeth` has the rows lag and gap, `spin` is in rad/s, and `widest` bounds a panel's angle."""
    panels, slices = _panels(cut, teeth[_LAG], depth, widest), len(flexibility) // 3
    count = _POINTS * len(panels)
    times, weights, leads = np.zeros(count), np.zeros(count), np.zeros(count)
    growth = np.empty((count + 1, len(poles)), dtype=np.complex128)
    direct, rubbing = np.zeros((count, 3 * slices, 2)), np.zeros((count, 3 * slices, 2))
    compliance = np.zeros((count, 2 * slices, 3 * slices))
    inverse = np.zeros((count, 2 * slices, 4 * slices))
    most = count * slices * teeth.shape[1] * _POINTS
    starts, sources = np.zeros(count + 1, dtype=np.int64), np.empty((most, 2), dtype=np.int64)
    delayed, block, terms = np.empty((most, 3, 2)), np.zeros((3, 2)), 0

    for n in range(count):
        start, width = panels[n // _POINTS, _START], panels[n // _POINTS, _WIDTH]
        angle, length = start + width * _ABSCISSAE[n % _POINTS], width / spin
        times[n], weights[n] = angle / spin, length * _WEIGHTS[n % _POINTS]
        leads[n] = length * _LEADS[n % _POINTS]
        for tooth in range(teeth.shape[1]):
            for s in range(slices):
                ss, sc, cc, sin, cos = _edge_integrals(
                    angle - teeth[_LAG, tooth], depth * s / slices, depth * (s + 1) / slices, cut
                )
                if ss + cc == 0:
                    continue
                block[0, 0], block[0, 1] = (
                    -cut[KT] * sc - cut[KR] * ss,
                    -cut[KT] * cc - cut[KR] * sc,
                )
                block[1, 0], block[1, 1] = cut[KT] * ss - cut[KR] * sc, cut[KT] * sc - cut[KR] * cc
                block[2, 0], block[2, 1] = cut[KA] * sin, cut[KA] * cos
                for row, column, integral in ((0, 0, ss), (0, 1, sc), (1, 0, sc), (1, 1, cc)):
                    rubbing[n, 3 * s + row, column] -= cut[RUBBING] / spin * integral
                for entry in range(6):
                    direct[n, 3 * s + entry // 2, entry % 2] += block[entry // 2, entry % 2]
                terms = _add_delayed(
                    panels, cut[SPAN], angle - teeth[_GAP, tooth], s, block, sources, delayed, terms
                )
        starts[n + 1] = terms

        kink = length**2 * _KINKS[n % _POINTS]
        for equation in range(2 * slices):
            row = equation + equation // 2
            inverse[n, equation, equation] = inverse[n, equation, 2 * slices + equation] = 1.0
            for column in range(3 * slices):
                value = flexibility[row, column] + kink * inverse_mass[row, column]
                value += leads[n] * jump[row, column]
                compliance[n, equation, column] = value
                for axis in range(2):
                    inverse[n, equation, 2 * (column // 3) + axis] -= (
                        value * direct[n, column, axis]
                    )
        solve_in_place(inverse[n], 2 * slices)

    for n in range(count + 1):
        gap = (times[n] if n < count else cut[SPAN] / spin) - (times[n - 1] if n else 0.0)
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
        weight = 1.0
        for other in range(_POINTS):
            if other != point:
                weight *= (place - _ABSCISSAE[other]) / (_ABSCISSAE[point] - _ABSCISSAE[other])
        if abs(weight) > 1e-9:
            sources[terms, _SLICE], sources[terms, _POINT] = s, offset + _POINTS * low + point
            for entry in range(6):
                delayed[terms, entry // 2, entry % 2] = weight * block[entry // 2, entry % 2]
            terms += 1
    return terms


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _march(
    slices: int,
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    before: Floats,
    after: Floats,
    forces: Floats,
) -> None:
    """Map a state over one period, and leave the force at each point in `forces`.

    A state holds the modes' real parts, their imaginary parts, then x and y of each slice at each
    point. The rows of `maps` give x and y, their velocities, and what a unit impulse adds.
    """
    _, weights, leads, growth, direct, rubbing, compliance, inverse, starts, sources, delayed = (
        period
    )
    count, modes, plane, rows = len(weights), growth.shape[1], 2 * slices, 3 * slices
    size = 2 * modes
    known, free = np.empty(rows), np.empty(plane)  # the force, and the motion before its own share
    for k in range(size):
        after[k] = before[k]
    for n in range(count + 1):
        for k in range(modes):
            turned = growth[n, k] * complex(after[k], after[modes + k])
            after[k], after[modes + k] = turned.real, turned.imag
        if n == count:
            break
        for row in range(rows):
            known[row] = 0.0
        for term in range(starts[n], starts[n + 1]):
            s, at = (
                sources[term, _SLICE],
                size + plane * sources[term, _POINT] + 2 * sources[term, _SLICE],
            )
            if sources[term, _POINT] < count:
                x, y = before[at], before[at + 1]
            else:
                x, y = after[at - plane * count], after[at - plane * count + 1]
            for axis in range(3):
                known[3 * s + axis] -= delayed[term, axis, 0] * x + delayed[term, axis, 1] * y

        at = size + plane * n
        for sweep in range(1 + rubs):  # the first predicts the force, for the velocity
            for equation in range(plane):
                total = 0.0
                for k in range(size):
                    total += maps[equation, k] * after[k]
                for column in range(rows):
                    total += compliance[n, equation, column] * known[column]
                free[equation] = total
            for equation in range(plane):
                total = 0.0
                for other in range(plane):
                    total += inverse[n, equation, plane + other] * free[other]
                after[at + equation] = total
            for row in range(rows):
                x, y = after[at + 2 * (row // 3)], after[at + 2 * (row // 3) + 1]
                forces[n, row] = known[row] + direct[n, row, 0] * x + direct[n, row, 1] * y
            for equation in range(plane if rubs and not sweep else 0):
                velocity, s = 0.0, equation // 2
                for k in range(size):
                    velocity += maps[plane + equation, k] * after[k]
                for column in range(rows):
                    velocity += leads[n] * inverse_mass[equation + s, column] * forces[n, column]
                for axis in range(2):
                    known[3 * s + axis] += rubbing[n, 3 * s + axis, equation % 2] * velocity
        for row in range(rows):
            impulse = weights[n] * forces[n, row]
            for k in range(size):
                after[k] += maps[2 * plane + row, k] * impulse


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _propagate(
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    before: Floats,
    after: Floats,
    forces: Floats,
) -> None:
    """The usual case gets a copy of the loops with constant bounds, which the compiler unrolls."""
    slices = forces.shape[1] // 3
    if slices == 1 and not rubs:
        _march(1, period, maps, inverse_mass, False, before, after, forces)
    else:
        _march(slices, period, maps, inverse_mass, rubs, before, after, forces)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def arnoldi(
    cut: Floats,
    teeth: Floats,
    spin: float,
    depth: float,
    widest: float,
    poles: Complexes,
    flexibility: Floats,
    inverse_mass: Floats,
    jump: Floats,
    maps: Floats,
    waves: Floats,
    steps: int,
    samples: Floats,
) -> Floats:
    """The Hessenberg matrix, with fewer than `steps` columns if the space is invariant.

    It starts from a surface that is wavy with the angular frequencies `waves`, if there are any.
    If `samples` has rows, the first gets the times, and the others the impulses over the period
    that start from each basis vector.
    """
    period = _discretise(cut, teeth, spin, depth, widest, poles, flexibility, inverse_mass, jump)
    rubs = cut[RUBBING] != 0
    count, plane, rows = period.compliance.shape
    modal = maps.shape[1]
    size = modal + plane * count
    steps = min(steps, size)
    basis, hessenberg = np.zeros((steps + 1, size)), np.zeros((steps + 1, steps))
    forces = np.zeros((count, rows))
    # Start from every mode at once, one period on: that leaves out what the map soon forgets.
    for k in range(modal):
        basis[1, k] = 1.0 + (0.618 * k) % 1
    for wave in range(len(waves)):
        for k in range(plane * count):
            basis[1, modal + k] += np.sin(waves[wave] * period.times[k // plane] + wave**2 + k % 2)
    _propagate(period, maps, inverse_mass, rubs, basis[1], basis[0], forces)
    for j in range(-1, steps):
        new, first = basis[j + 1], 0.0
        if j >= 0:
            _propagate(period, maps, inverse_mass, rubs, basis[j], new, forces)
            for n in range(count if len(samples) else 0):
                samples[0, n, 0] = period.times[n]
                for row in range(rows):
                    samples[j + 1, n, row] = period.weights[n] * forces[n, row]
        for sweep in range(3):
            norm = 0.0
            for k in range(size):
                norm += new[k] * new[k]
            first = first if sweep else norm
            if sweep == 2 or (sweep == 1 and norm > 1e-6 * first):
                break
            for i in range(j + 1):
                overlap = 0.0
                for k in range(size):
                    overlap += basis[i, k] * new[k]
                hessenberg[i, j] += overlap
                for k in range(size):
                    new[k] -= overlap * basis[i, k]
        if norm <= 1e-26 * first:  # the space is invariant
            return hessenberg[: j + 2, : j + 1].copy()
        scale = 1 / np.sqrt(norm)
        for k in range(size):
            new[k] *= scale
        if j >= 0:
            hessenberg[j + 1, j] = 1 / scale
    return hessenberg
