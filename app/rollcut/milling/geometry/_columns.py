"""The stock at any moment of a job, as upright columns. Compiled.

A three-axis tool takes away all that lies above its end. So a point is material if it is in the blank,
and below the `floor` that the sweeps so far have left. Both are exact: the bins only narrow the search.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from rollcut.support._types import Flags, Floats, Integers

SWEEP = np.dtype(
    [
        *((name, np.float64) for name in ("x", "y", "z", "dx", "dy", "dz", "reach")),
        ("cutter", np.int64),
    ]
)
"""A straight move of the tip, and the widest radius of its cutter that can touch the stock."""

OUTLINE = np.dtype(
    [
        (name, np.float64)
        for name in ("inner", "low", "outer", "high", "centre", "lift", "corner", "flare")
    ]
)
"""A `Profile`: the radius and height at which its corner starts and ends, those of the corner's centre,
the corner's radius, and the tangent of the taper."""

ON_FLOOR = 1e-10  # m
MOST_CROSSINGS = 64
_ASIDE = (1.3e-11 * math.pi, 1e-11 * math.e)  # so that no column meets an edge of the blank


class Bins(NamedTuple):
    """Square cells in plan. Cell i holds the `members` from `starts[i]` to `starts[i + 1]`."""

    x: float
    y: float
    size: float
    columns: int
    rows: int
    starts: Integers
    members: Integers


class Columns(NamedTuple):
    """`lowest` is, for each member of `swept`, a bound on the floor of it and all before it in its cell.

    Each row of `facets` gives two barycentric coordinates and the height as linear in x and y.
    """

    sweeps: np.ndarray
    outlines: np.ndarray
    swept: Bins
    lowest: Floats
    facets: Floats
    faced: Bins


@numba.njit(cache=True, inline="always")
def _members(bins: Bins, x: float, y: float) -> tuple[int, int]:
    column, row = (x - bins.x) / bins.size, (y - bins.y) / bins.size
    if not (0 <= column < bins.columns and 0 <= row < bins.rows):
        return 0, 0
    cell = int(row) * bins.columns + int(column)
    return bins.starts[cell], bins.starts[cell + 1]


@numba.njit(cache=True, error_model="numpy")
def _height(outline: Any, radius: float) -> float:
    if radius <= outline.inner:
        return outline.low * radius / outline.inner if outline.low > 0 and radius > 0 else 0.0
    if radius < outline.outer:
        return outline.lift - math.sqrt(max(outline.corner**2 - (radius - outline.centre) ** 2, 0))
    return outline.high + ((radius - outline.outer) / outline.flare if outline.flare else 0.0)


@numba.njit(cache=True, error_model="numpy")
def _floor_of(sweep: Any, outline: Any, x: float, y: float, known: float) -> float:
    """The lowest that the cutter comes over a point; or `known`, if that is lower."""
    x, y, length = x - sweep.x, y - sweep.y, math.sqrt(sweep.dx**2 + sweep.dy**2)
    along, aside = 0.0, x * x + y * y
    if length > 1e-12:
        along = (x * sweep.dx + y * sweep.dy) / length
        aside = ((x * sweep.dy - y * sweep.dx) / length) ** 2
    nearest = aside + (along - min(max(along, 0.0), length)) ** 2
    if nearest >= sweep.reach**2:
        return known
    bound = sweep.z + min(sweep.dz, 0.0) + _height(outline, math.sqrt(nearest))
    if bound >= known or not sweep.dz or length <= 1e-12:
        return min(bound, known)
    # The height is convex along the move. Places count from the point's foot on it.
    half, slope = math.sqrt(sweep.reach**2 - aside), sweep.dz / length
    first, last = max(-half, -along), min(half, length - along)
    if not (outline.high or outline.flare):
        place = first if slope > 0 else last
    elif outline.centre < 1e-12 and not (outline.flare or outline.low > 1e-12):  # a ball
        place = min(max(-slope * half / math.sqrt(1 + slope**2), first), last)
    else:
        for _ in range(26):
            place, step = (first + last) / 2, (last - first) / 64
            rise = _height(outline, math.sqrt(aside + (place + step) ** 2))
            rise -= _height(outline, math.sqrt(aside + (place - step) ** 2))
            first, last = (
                (first, place + step) if rise + 2 * step * slope > 0 else (place - step, last)
            )
        place = (first + last) / 2
    return min(
        sweep.z + slope * (along + place) + _height(outline, math.sqrt(aside + place**2)), known
    )


@numba.njit(cache=True, error_model="numpy", _nrt=False)
def floor(stock: Columns, x: float, y: float, before: int, highest: float, enough: float) -> float:
    """That of the sweeps before this one, but at most `highest`. The search stops below `enough`."""
    (first, last), members = _members(stock.swept, x, y), stock.swept.members
    low = first
    while low < last:
        middle = (low + last) // 2
        low, last = (middle + 1, last) if members[middle] < before else (low, middle)
    for n in range(last - 1, first - 1, -1):
        if stock.lowest[n] >= highest or highest < enough:
            break
        sweep = stock.sweeps[members[n]]
        if sweep.z + min(sweep.dz, 0.0) < highest:
            highest = _floor_of(sweep, stock.outlines[sweep.cutter], x, y, highest)
    return highest


@numba.njit(cache=True, inline="always")
def _facet_height(facets: Floats, n: int, x: float, y: float) -> float:
    """Minus infinity beside the facet."""
    x, y = x + _ASIDE[0] - facets[n, 0], y + _ASIDE[1] - facets[n, 1]
    u, v = facets[n, 3] * x + facets[n, 4] * y, facets[n, 5] * x + facets[n, 6] * y
    return (
        facets[n, 2] + u * facets[n, 7] + v * facets[n, 8]
        if u > 0 and v > 0 and u + v < 1
        else -np.inf
    )


@numba.njit(cache=True, _nrt=False)
def blank_spans(stock: Columns, x: float, y: float, heights: Floats) -> int:
    """Set the rising `heights` at which a column enters and leaves the blank, and count the pairs."""
    count, (first, last) = 0, _members(stock.faced, x, y)
    for n in range(first, last):
        height = _facet_height(stock.facets, stock.faced.members[n], x, y)
        if height > -np.inf and count < len(heights):
            at, count = count, count + 1
            while at and heights[at - 1] > height:
                heights[at], at = heights[at - 1], at - 1
            heights[at] = height
    return count // 2


@numba.njit(cache=True, _nrt=False)
def is_material(stock: Columns, x: float, y: float, z: float, before: int) -> bool:
    inside, (first, last) = False, _members(stock.faced, x, y)
    for n in range(first, last):
        inside ^= _facet_height(stock.facets, stock.faced.members[n], x, y) > z
    return inside and floor(stock, x, y, before, z + ON_FLOOR, z + ON_FLOOR) == z + ON_FLOOR


@numba.njit(cache=True)
def are_material(stock: Columns, points: Floats, before: Integers) -> Flags:
    found = np.empty(len(points), dtype=np.bool_)
    for n in range(len(points)):
        found[n] = is_material(stock, points[n, 0], points[n, 1], points[n, 2], before[n])
    return found


@numba.njit(cache=True)
def material_spans(stock: Columns, places: Floats, before: int, most: int) -> Floats:
    """Indexed [place, span, end]. Those that a column lacks have no length."""
    spans, heights = np.zeros((len(places), most, 2)), np.empty(MOST_CROSSINGS)
    for n in range(len(places)):
        count = min(blank_spans(stock, places[n, 0], places[n, 1], heights), most)
        if count:
            top = floor(
                stock, places[n, 0], places[n, 1], before, heights[2 * count - 1], heights[0]
            )
            for end in range(2 * count):
                spans[n, end // 2, end % 2] = min(heights[end], top)
    return spans


@numba.njit(cache=True, error_model="numpy")
def bin_sweeps(
    sweeps: np.ndarray, outlines: np.ndarray, bins: Bins, top: float, found: Floats
) -> int:
    """Set rows of cell, sweep and bound on the floor, as far as there is room, and count them.

    A sweep is left out of a cell that is already cut deeper all over.
    """
    ceilings, count, half = np.full(bins.columns * bins.rows, top), 0, bins.size * math.sqrt(0.5)
    for n in range(len(sweeps)):
        sweep = sweeps[n]
        outline, reach, bottom = (
            outlines[sweep.cutter],
            sweep.reach + half,
            sweep.z + min(sweep.dz, 0.0),
        )
        squared = sweep.dx**2 + sweep.dy**2 + 1e-30
        south = max(int((sweep.y + min(sweep.dy, 0.0) - reach - bins.y) / bins.size), 0)
        north = min(int((sweep.y + max(sweep.dy, 0.0) + reach - bins.y) / bins.size) + 1, bins.rows)
        for row in range(south, north if bottom < top else 0):
            y, a, b = bins.y + (row + 0.5) * bins.size - sweep.y, 0.0, sweep.dx
            if abs(sweep.dy) > 1e-12:
                a = sweep.dx * min(max((y - reach) / sweep.dy, 0.0), 1.0)
                b = sweep.dx * min(max((y + reach) / sweep.dy, 0.0), 1.0)
            west = max(int((sweep.x + min(a, b) - reach - bins.x) / bins.size), 0)
            east = min(int((sweep.x + max(a, b) + reach - bins.x) / bins.size) + 1, bins.columns)
            for column in range(west, east):
                cell, x = row * bins.columns + column, bins.x + (column + 0.5) * bins.size - sweep.x
                if bottom >= ceilings[cell] - ON_FLOOR:
                    continue
                share = min(max((x * sweep.dx + y * sweep.dy) / squared, 0.0), 1.0)
                distance = math.sqrt((x - share * sweep.dx) ** 2 + (y - share * sweep.dy) ** 2)
                low = bottom + _height(outline, max(distance - half, 0.0))
                if distance >= reach or low >= ceilings[cell] - ON_FLOOR:
                    continue
                if count < len(found):
                    found[count, 0], found[count, 1], found[count, 2] = cell, n, low
                count += 1
                if distance + half < sweep.reach:
                    ceilings[cell] = min(
                        ceilings[cell],
                        sweep.z + share * sweep.dz + _height(outline, distance + half),
                    )
    return count


@numba.njit(cache=True)
def running_minima(starts: Integers, values: Floats) -> None:
    for cell in range(len(starts) - 1):
        for n in range(starts[cell] + 1, starts[cell + 1]):
            values[n] = min(values[n], values[n - 1])


@numba.njit(cache=True, error_model="numpy")
def add_volumes(stock: Columns, cells: Integers, count: int, stride: int, volumes: Floats) -> None:
    """Add what each sweep removes from these cells, by a lattice of so many columns in each."""
    bins, heights = stock.swept, np.empty(MOST_CROSSINGS)
    for cell in cells:
        # Each cell shifts the lattice at random, so that errors along a wall cancel.
        east, north = math.sin(cell + 1.0) * 1e5 % 1, math.cos(cell + 1.0) * 1e5 % 1
        for n in range(count):
            x = bins.x + bins.size * (cell % bins.columns + (n / count + east) % 1)
            y = bins.y + bins.size * (cell // bins.columns + (n * stride / count + north) % 1)
            spans = blank_spans(stock, x, y, heights)
            top = heights[2 * spans - 1] if spans else 0.0
            for at in range(bins.starts[cell], bins.starts[cell + 1] if spans else 0):
                sweep = stock.sweeps[bins.members[at]]
                if sweep.z + min(sweep.dz, 0.0) < top - ON_FLOOR:
                    lower = _floor_of(sweep, stock.outlines[sweep.cutter], x, y, top)
                    for span in range(spans):
                        cut = min(top, heights[2 * span + 1]) - max(lower, heights[2 * span])
                        volumes[bins.members[at]] += max(cut, 0.0) * bins.size**2 / count
                    top = lower
