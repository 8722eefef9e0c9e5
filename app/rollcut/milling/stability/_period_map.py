"""The linearised cut over one period, at Gauss points in time. Compiled.

The force is sampled at the points while a tooth cuts, and acts there as impulses. The impulse response
has a kink at zero delay; correcting each point for it makes the error fall with the fourth power of
the spacing.
"""

from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.stability._panels import (
    ABSCISSAE,
    ANGLE,
    BY_CHIP,
    BY_ENDS,
    BY_VELOCITY,
    GAP,
    KIND,
    LAG,
    POINTS,
    START,
    WEIGHTS,
    lagrange,
    panel_at,
    panels_of,
    project,
    windows,
)
from rollcut.support._lanes import (
    WIDTH,
    aligned_zeros,
    load,
    padded,
    shaped,
    spread,
    store,
    without_counting,
)
from rollcut.support._types import Complexes, Floats, Integers

_EARLIER = np.tril(np.ones((POINTS, POINTS)), -1) * WEIGHTS
# What the earlier points of a panel miss of ∫ ds and of ∫ (t − s) ds, up to each point.
_LEADS = ABSCISSAE - _EARLIER.sum(axis=1)
_KINKS = ABSCISSAE**2 / 2 - np.sum(_EARLIER * (ABSCISSAE[:, None] - ABSCISSAE), axis=1)

OWN_SLICE, SOURCE_SLICE, SOURCE_POINT = range(3)  # the columns of `sources`
_STATIC, _JUMP, _KINK, _UNIT = range(4)  # the parts of a point's compliance, and the identity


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
    panels, all_slices = panels_of(bands, teeth[LAG], span, widest), len(flexibility) // 3
    firsts, slices = windows(bands, teeth, panels, span, all_slices)
    count, plane, tooth_count = POINTS * len(panels), axes * slices, teeth.shape[1]
    rows, wide, most = 3 * slices, padded(plane), count * slices * tooth_count * POINTS
    period = PeriodMap(
        firsts,
        np.empty(count),
        np.empty(count),
        np.empty(count),
        aligned_zeros(count + 1, 2 * padded(len(poles))),
        np.zeros((count, rows, axes)),
        np.zeros((count, rows, axes)),
        aligned_zeros(count, rows * wide).reshape(count, rows, wide),
        aligned_zeros(count, plane * 2 * wide).reshape(count, plane, 2 * wide),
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
        start, width = panels[panel, START], panels[panel, ANGLE]
        for tooth in range(tooth_count):
            cuts[tooth] = project(
                start - teeth[LAG, tooth], width, teeth[KIND, tooth], bands, blocks[tooth], breaks
            )
        for point in range(POINTS):
            n, angle = POINTS * panel + point, start + width * ABSCISSAE[point]
            times[n], length = angle * per_angle, width * per_angle
            weights[n], leads[n] = length * WEIGHTS[point], length * _LEADS[point]
            for tooth in range(tooth_count):
                for s in range(slices if cuts[tooth] else 0):
                    size, on_edge = 0.0, firsts[n] + s
                    for row in range(3):
                        for axis in range(axes):
                            own = blocks[tooth, BY_CHIP, point, on_edge, row, axis]
                            size += abs(own)
                            own += blocks[tooth, BY_ENDS, point, on_edge, row, axis]
                            direct[n, 3 * s + row, axis] += own
                            own = blocks[tooth, BY_VELOCITY, point, on_edge, row, axis]
                            rubbing[n, 3 * s + row, axis] += own * per_angle
                    if size:
                        block, gap = blocks[tooth, BY_CHIP, point, on_edge], teeth[GAP, tooth]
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
        _couple_slices(period, at_once, (0, 1))
    else:
        _couple_slices(period, at_once, ())


@without_counting
def _couple_slices(period: PeriodMap, at_once: Floats, each_axis: tuple[int, ...]) -> None:
    """Set the `compliance` and the `inverse`, by Gauss and Jordan. `each_axis` is empty for any shape."""
    slices = 1 if len(each_axis) else period.direct.shape[1] // 3
    axes = len(each_axis) or period.direct.shape[2]
    count, rows, plane = len(period.times), 3 * slices, axes * slices
    wide, direct = padded(plane), shaped(period.direct, (rows, axes))
    compliance, at_once = shaped(period.compliance, (rows, wide)), shaped(at_once, (4, rows, wide))
    inverse = shaped(period.inverse, (plane, 2 * wide))
    for n in range(count):
        length, first = period.weights[n] / WEIGHTS[n % POINTS], period.firsts[n]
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
    low = panel_at(panels, angle)
    place = min(max((angle - panels[low, START]) / panels[low, ANGLE], 0.0), 1.0)
    for point in range(POINTS):
        weight = lagrange(point, place)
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
