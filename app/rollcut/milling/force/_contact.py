"""The arcs of a cutter that lie in the stock, at a station of a program. Compiled.

Angles are in the frame of the feed's level part. Only what moves into the material counts.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from rollcut.milling.geometry._columns import (
    MOST_CROSSINGS,
    Columns,
    blank_spans,
    floor,
    is_material,
)
from rollcut.support._types import Floats, Integers

SLIVER = 4e-6  # m: a thinner cut may come from the rounding of the program's numbers
MOST_ARCS = 400  # of a station
_END, _CORNER, _TAPER = range(3)
_LAYERS, _PROBES, _HALVINGS = (6, 10, 8), 16, 7
_RING, _WIDEST_GAP, _MOST_ANGLES = 28, 4e-4, 300


class _Station(NamedTuple):
    """The tip, the feed's level direction, and the feed's level and upward parts."""

    x: float
    y: float
    z: float
    east: float
    north: float
    level: float
    rise: float
    sweep: int


@numba.njit(cache=True, inline="always")
def _plan(at: _Station, radius: float, angle: float) -> tuple[float, float]:
    ahead, left = radius * math.sin(angle), radius * math.cos(angle)
    return at.x + ahead * at.east - left * at.north, at.y + ahead * at.north + left * at.east


@numba.njit(cache=True, _nrt=False)
def _cuts(stock: Columns, at: _Station, radius: float, height: float, angle: float) -> bool:
    x, y = _plan(at, radius, angle)
    return is_material(stock, x, y, at.z + height, at.sweep)


@numba.njit(cache=True)
def _sample(first: float, n: int, count: int) -> float:
    """Closest together at both ends of the front, where a finishing cut lies."""
    return math.pi / 2 - (math.pi / 2 - first) * math.cos(math.pi * (n + 0.5) / count)


@numba.njit(cache=True, error_model="numpy")
def _front(at: _Station, lean: float) -> float:
    """The angle from which a ring moves into the material, up to π less that."""
    if lean == math.pi / 2:
        return 0.0
    sine = at.rise * math.cos(lean) / (at.level * math.sin(lean) + 1e-300)
    return math.asin(min(max(sine, -1.0), 1.0)) if at.rise or lean else math.pi / 2


@numba.njit(cache=True)
def _on_profile(outline: Any, part: int, share: float, top: float) -> tuple[float, float, float]:
    """The radius, the height and the lean."""
    end, flank = math.atan2(outline.low, outline.inner), math.atan2(1.0, outline.flare)
    if part == _END:
        return share * outline.inner, share * outline.low, end
    if part == _CORNER:
        lean = end + share * (flank - end)
        return (
            outline.centre + outline.corner * math.sin(lean),
            outline.lift - outline.corner * math.cos(lean),
            lean,
        )
    rise = share * (top - outline.high)
    return outline.outer + rise * outline.flare, outline.high + rise, flank


@numba.njit(cache=True, _nrt=False)
def _touches(stock: Columns, at: _Station, ring: tuple[float, float, float]) -> bool:
    radius, height, lean = ring
    first = _front(at, lean)
    for n in range(_RING if first < math.pi / 2 else 0):
        if _cuts(stock, at, radius, height, _sample(first, n, _RING)):
            return True
    return False


@numba.njit(cache=True, error_model="numpy", _nrt=False)
def _add_layer(
    stock: Columns,
    at: _Station,
    ring: tuple[float, float, float],
    flare: float,
    bottom: float,
    top: float,
    angles: int,
    arcs: np.ndarray,
    count: int,
) -> int:
    radius, height, lean = ring
    first, was_in, entry = _front(at, lean), False, 0.0
    last, is_whole = math.pi - first, first <= -math.pi / 2
    for n in range(angles + 1 if first < last else 0):
        is_in = n < angles and _cuts(stock, at, radius, height, _sample(first, n, angles))
        if is_in == was_in:
            continue
        angle = first if n == 0 else last
        if 0 < n < angles:
            low, high = _sample(first, n - 1, angles), _sample(first, n, angles)
            for _ in range(_HALVINGS):
                angle = (low + high) / 2
                low, high = (
                    (low, angle)
                    if _cuts(stock, at, radius, height, angle) == is_in
                    else (angle, high)
                )
            angle = (low + high) / 2
        was_in = is_in
        if is_in:
            entry = angle
            continue
        at_entry, at_leave = entry == first and not is_whole, angle == last and not is_whole
        offset = radius * math.cos(angle - entry)
        if count == len(arcs) or (
            at_entry != at_leave and not at.rise * flare and radius - offset < SLIVER < radius / 20
        ):
            continue
        arc, length = arcs[count], math.hypot(flare, top - bottom)
        arc.bottom, arc.top, arc.radius, arc.entry, arc.leave = bottom, top, radius, entry, angle
        arc.sin_lean, arc.cos_lean, arc.length, arc.edge = (
            (top - bottom) / length,
            flare / length,
            length,
            length,
        )
        arc.towards, arc.distance = (
            math.pi * (at_leave and not at_entry),
            offset if at_entry != at_leave else -np.inf,
        )
        count += 1
    return count


@numba.njit(cache=True, error_model="numpy", _nrt=False)
def _add_shaped(
    stock: Columns,
    at: _Station,
    outline: Any,
    part: int,
    top: float,
    angles: int,
    arcs: np.ndarray,
    count: int,
) -> int:
    """Layers over the stretch of the end, the corner or the taper that touches."""
    first, last = _PROBES, -1
    for n in range(_PROBES):
        if _touches(stock, at, _on_profile(outline, part, _sample(0.0, n, _PROBES) / math.pi, top)):
            first, last = min(first, n), n
    if last < 0:
        return count
    start, stop = 0.0, 1.0
    for inner, outer in ((first, first - 1), (last, last + 1)):
        if 0 <= outer < _PROBES:
            hit, miss = (
                _sample(0.0, inner, _PROBES) / math.pi,
                _sample(0.0, outer, _PROBES) / math.pi,
            )
            for _ in range(_HALVINGS):
                share = (hit + miss) / 2
                hit, miss = (
                    (share, miss)
                    if _touches(stock, at, _on_profile(outline, part, share, top))
                    else (hit, share)
                )
            start, stop = (miss, stop) if outer < inner else (start, miss)
    step = (stop - start) / _LAYERS[part]
    for n in range(_LAYERS[part]):
        low, high = (
            _on_profile(outline, part, start + n * step, top),
            _on_profile(outline, part, start + (n + 1) * step, top),
        )
        ring = _on_profile(outline, part, start + (n + 0.5) * step, top)
        count = _add_layer(stock, at, ring, high[0] - low[0], low[1], high[1], angles, arcs, count)
    return count


@numba.njit(cache=True, error_model="numpy", _nrt=False)
def _add_flank(
    stock: Columns,
    at: _Station,
    outline: Any,
    angles: int,
    spans: Floats,
    steps: Floats,
    arcs: np.ndarray,
    count: int,
) -> int:
    """Layers between the heights at which the material before a cylinder has steps."""
    found, base = 0, at.z + outline.high
    for n in range(angles):
        x, y = _plan(at, outline.outer, _sample(0.0, n, angles))
        pairs = blank_spans(stock, x, y, spans)
        if not pairs or spans[2 * pairs - 1] <= base:
            continue
        top = floor(stock, x, y, at.sweep, spans[2 * pairs - 1], base)
        for pair in range(pairs):
            low, high = max(spans[2 * pair], base), min(spans[2 * pair + 1], top)
            for height in (low, high):
                if high - low > SLIVER / 4 and found < len(steps):
                    place, found = found, found + 1
                    while place and steps[place - 1] > height:
                        steps[place], place = steps[place - 1], place - 1
                    steps[place] = height
    if not found:
        return count
    bottom, whole = steps[0], steps[found - 1] - steps[0]
    for n in range(1, found):
        is_level = n == found - 1 or steps[n + 1] - steps[n] < 1e-8
        is_far = n < found - 1 and steps[n + 1] - bottom > whole / 8
        if steps[n] - bottom > SLIVER / 4 and (is_level or is_far):
            ring = (outline.outer, (bottom + steps[n]) / 2 - at.z, math.pi / 2)
            count = _add_layer(
                stock, at, ring, 0.0, bottom - at.z, steps[n] - at.z, angles, arcs, count
            )
            bottom = steps[n]
    return count


@numba.njit(cache=True, error_model="numpy")
def find_arcs(
    stock: Columns, top: float, sweeps: Integers, shares: Floats, arcs: np.ndarray, counts: Integers
) -> int:
    """At stations so far along these sweeps, set the `arcs` one after the other, and their `counts`.

    It stops when `arcs` is nearly full, and returns the number of stations done.
    """
    spans, steps, used = np.empty(MOST_CROSSINGS), np.empty(4 * _MOST_ANGLES), 0
    for n in range(len(sweeps)):
        if used + MOST_ARCS > len(arcs):
            return n
        sweep, share, own, count = (
            stock.sweeps[sweeps[n]],
            shares[n],
            arcs[used : used + MOST_ARCS],
            0,
        )
        outline, level = stock.outlines[sweep.cutter], math.hypot(sweep.dx, sweep.dy)
        east, north = (sweep.dx / level, sweep.dy / level) if level > 1e-12 else (1.0, 0.0)
        x, y, z = sweep.x + share * sweep.dx, sweep.y + share * sweep.dy, sweep.z + share * sweep.dz
        at = _Station(x, y, z, east, north, level, sweep.dz, sweeps[n])
        angles = min(max(int(math.pi * outline.outer / _WIDEST_GAP), _RING), _MOST_ANGLES)
        if z < top:
            has_part = (
                outline.inner > 1e-9,
                outline.corner > 0,
                outline.flare > 0 and top - z > outline.high,
            )
            for part in range(3):
                if has_part[part]:
                    count = _add_shaped(stock, at, outline, part, top - z, angles, own, count)
            if not outline.flare and level > 1e-12:
                count = _add_flank(stock, at, outline, angles, spans, steps, own, count)
        counts[n], used = count, used + count
    return len(sweeps)
