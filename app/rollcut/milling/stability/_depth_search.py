"""Which depth to try next, on the way to the lowest unstable one. Compiled.

Stability is not monotonic in the depth: thin bands and islands lie below the main boundary. So the
search climbs in steps that keep the multipliers from moving far, and looks between two stable
depths wherever a multiplier could have left the unit circle and come back.
"""

from typing import NamedTuple

import numba
import numpy as np

from rollcut.milling.stability._margins import (
    MOST_FOLLOWED,
    STRIDE,
    clearances,
    dip,
    movement,
    needs_a_look,
)
from rollcut.support._types import Complexes, Floats

_THINNEST = 0.004  # share of the depth below which no band is looked for
_THINNEST_CROWDED = 0.08  # the same where only the largest multiplier is known
_TOLERANCE = 2e-3  # and that over which the crossing is interpolated
_AT, _MARGIN, _LEFT, _RIGHT = range(4)  # the columns of `samples`
NEXT, CROSSING, COUNT, _DEEPEST, _STAGE, _STEP = range(6)  # the entries of `state`
_STARTING, _CLIMBING, _DOUBTING, _CLOSING = range(4)


class Search(NamedTuple):
    """The first `COUNT` rows: stable samples in rising order, then the lowest unstable one if any.

    Once the `NEXT` depth is NaN the search is over, and the `CROSSING` is NaN if there is none.
    `beyond` holds the largest multiplier and the transient growth of the unstable sample.
    """

    samples: Floats
    leading: Complexes
    state: Floats
    beyond: Complexes


def new_search(start: float, deepest: float, rows: int = 32) -> Search:
    return Search(
        np.empty((rows, 4)),
        np.empty((rows, MOST_FOLLOWED), complex),
        np.array([min(start, deepest / 4), np.nan, 0, deepest, _STARTING, 0]),
        np.empty(2, complex),
    )


def with_room(search: Search) -> Search:
    """For one more sample."""
    samples, leading, state, beyond = search
    if state[COUNT] < len(samples):
        return search
    return Search(np.vstack([samples, samples]), np.vstack([leading, leading]), state, beyond)


@numba.njit(cache=True, error_model="numpy")
def record(
    samples: Floats,
    leading: Complexes,
    state: Floats,
    beyond: Complexes,
    radius: float,
    values: Complexes,
    followed: int,
    growth: float,
) -> None:
    """Take the multipliers at the `NEXT` depth, of which so many are `followed`, and set another."""
    depth, count, is_stable = state[NEXT], int(state[COUNT]), radius < 1
    replaced = samples[max(count - 1, 0), _AT], samples[max(count - 1, 0), _MARGIN]
    row = count
    while row and samples[row - 1, _AT] >= depth:
        for column in range(samples.shape[1]):
            samples[row, column] = samples[row - 1, column]
        for column in range(MOST_FOLLOWED):
            leading[row, column] = leading[row - 1, column]
        row -= 1
    for column in range(MOST_FOLLOWED):
        leading[row, column] = values[column] if column < followed else 0.0
    samples[row, _AT], samples[row, _MARGIN] = depth, 1 - radius if radius < 2 else -1.0
    samples[row, _LEFT], samples[row, _RIGHT] = clearances(leading[row])
    if not followed:  # the radius may be that of the growth, and hide how the largest one rises
        samples[row, _RIGHT] = 1 - min(abs(values[0]), 2.0)
    state[COUNT] = count = count + 1 if is_stable else row + 1
    if not is_stable:
        beyond[0], beyond[1] = values[0], growth
    ends_stable, deepest, stage = samples[count - 1, _MARGIN] > 0, state[_DEEPEST], state[_STAGE]

    if stage == _STARTING and not is_stable:
        state[NEXT] = depth / 8
        if depth < 1e-6 * deepest:
            state[NEXT], state[CROSSING] = np.nan, 0.0
        return
    if stage <= _CLIMBING and ends_stable and depth < deepest:
        step = 1.5 * depth
        if stage == _CLIMBING:
            moved = movement(leading[row - 1], leading[row])[0]
            step = state[_STEP] * (STRIDE / max(moved, STRIDE / 3))
            step = min(max(step, 0.08 * depth), 1.5 * depth, deepest / 4)
        state[NEXT], state[_STEP], state[_STAGE] = min(depth + step, deepest), step, _CLIMBING
        return
    closer = np.nan
    if not ends_stable:
        has_fallen = stage == _CLOSING and not is_stable
        closer, state[CROSSING] = _close_in(samples, count, has_fallen, replaced)
    doubt = np.nan if stage == _CLOSING and closer > 0 else _doubt(samples, leading, count)
    state[NEXT], state[_STAGE] = (doubt, _DOUBTING) if doubt > 0 else (closer, _CLOSING)


@numba.njit(cache=True, error_model="numpy")
def _doubt(samples: Floats, leading: Complexes, count: int) -> float:
    """The lowest depth that needs a look, leaving aside the crossing itself; or NaN."""
    for row in range(1, count):
        low, high = samples[row - 1, _AT], samples[row, _AT]
        if samples[row, _MARGIN] <= 0:
            break
        place = dip(samples[row - 2 : row + 1], _THINNEST * high) if row > 1 else np.nan
        if place > 0:
            return place
        if high - low > _THINNEST * high and needs_a_look(leading[row - 1], leading[row]):
            return float(low + high) / 2
        # Unfollowed, a multiplier may rise and fall again with the depth to the power of 1.5.
        is_unfollowed = leading[row - 1, 0] == 0 and leading[row, 0] == 0
        peak = (1 - samples[row - 1, _RIGHT]) * (1 - samples[row, _RIGHT]) * (high / low) ** 1.5
        if is_unfollowed and peak > 1 and high - low > _THINNEST_CROWDED * high:
            return float(np.sqrt(low * high))
    return np.nan


@numba.njit(cache=True, error_model="numpy")
def _close_in(
    samples: Floats, count: int, has_fallen: bool, replaced: tuple[float, float]
) -> tuple[float, float]:
    """By Chandrupatla's method: the next depth within the last interval, or NaN; and the crossing.

    If its upper end `has_fallen`, that has `replaced` a depth and its margin.
    """
    new, old = (count - 1, count - 2) if has_fallen else (count - 2, count - 1)
    newest, other, a, b = (
        samples[new, _AT],
        samples[old, _AT],
        samples[new, _MARGIN],
        samples[old, _MARGIN],
    )
    width, share = other - newest, a / (a - b)
    crossing = newest + share * width
    if abs(width) < _TOLERANCE * max(newest, other):
        return np.nan, crossing
    if has_fallen or count > 2:
        third, c = replaced if has_fallen else (samples[new - 1, _AT], samples[new - 1, _MARGIN])
        place, level, share = (newest - other) / (third - other), (a - b) / (c - b), 0.5
        if level**2 < place and (1 - level) ** 2 < 1 - place:  # smooth enough for a parabola
            share = a / (b - a) * c / (b - c) + (third - newest) / width * a / (c - a) * b / (c - b)
    # A step of this size, from an end that is nearly right, closes the interval.
    clear = min(0.95 * _TOLERANCE * min(newest, other) / abs(width), 0.5)
    return newest + width * min(max(share, clear), 1 - clear), crossing
