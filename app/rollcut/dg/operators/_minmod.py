"""Cockburn and Shu's limiter. It leaves each cell's mean alone, and needs only its neighbours'."""

import numba
import numpy as np

from rollcut.dg.operators._characteristic_fields import CharacteristicFields
from rollcut.dg.space._ale import Ale
from rollcut.mesh._motion import determinant
from rollcut.support._types import Flags, Floats, Integers


class Minmod:
    """Limits each of the `fields`, or else each component. Slopes below `tvb` h² pass unchanged.

    It lets fronts steepen, which leads to false shocks if the flux is not convex. If it `is_strict`,
    it cuts a slope that it finds fault with to that between the means.
    """

    def __init__(
        self, ale: Ale, tvb: float, is_strict: bool, fields: CharacteristicFields | None = None
    ) -> None:
        self._shares = (0.75, 0.5) if is_strict else (1.0, 1.0)
        self._ale, self._tvb, self._fields, domain = ale, float(tvb), fields, ale.domain
        self._middles = np.ascontiguousarray(ale.space.basis(domain.reference.middles))
        self._all = np.arange(domain.owned)
        self._directions = np.zeros((domain.owned, domain.dimension))
        if ale.space.degree:
            self._to_slopes = np.linalg.pinv(self._middles[:, ale.space.linear]).copy()

    def __call__(self, time: float) -> None:
        self.apply(self._ale.rows, self._all)

    def apply(self, rows: Floats, cells: Integers) -> None:
        space, domain = self._ale.space, self._ale.domain
        if not space.degree:
            return
        values = rows.reshape(len(rows), *space.shape[1:])
        mesh = domain.corners, domain.neighbours, domain.neighbour_facets, domain.reference.facets
        waves = np.empty((0, 0, 0))
        if self._fields is not None:
            cells = cells[_find_fronts(values, cells, *mesh, self._middles, self._directions)]
            waves = self._fields(values, self._directions, cells)
        polynomials = self._middles, space.linear, self._to_slopes
        _minmod(values, cells, *mesh, *polynomials, waves, self._tvb, *self._shares)


@numba.njit(_nrt=False, error_model="numpy")
def _least(a: float, b: float) -> float:
    return 0.0 if a * b <= 0 else (a if abs(a) < abs(b) else b)


@numba.njit(_nrt=False, error_model="numpy")
def _to_middle(corners: Floats, cell: int, facet: Integers, axis: int) -> float:
    """From a cell's centre to the middle of a facet."""
    offset = 0.0
    for corner in facet:
        offset += corners[cell, corner, axis] / len(facet)
    for corner in range(corners.shape[1]):
        offset -= corners[cell, corner, axis] / corners.shape[1]
    return offset


@numba.njit(cache=True, error_model="numpy")
def _interpolation(own: Floats, others: Floats, edges: Floats, weights: Floats) -> None:
    """The way to each facet's middle, as a positive sum of the ways to all but one neighbour."""
    count, shares = len(own), np.zeros(len(own))
    for facet in range(count):
        best = -np.inf
        for left_out in range(count):
            for replaced in range(count):  # Cramer's rule; leaving out `replaced` gives the divisor
                for row in range(count - 1):
                    source = row + (row >= left_out)
                    for axis in range(count - 1):
                        edges[row, axis] = (
                            own[facet, axis] if source == replaced else others[source, axis]
                        )
                shares[replaced] = determinant(edges)
            least = np.inf
            for n in range(count):
                least = least if n == left_out else min(least, shares[n] / shares[left_out])
            if shares[left_out] != 0 and least > best:
                best = least
                for n in range(count):
                    weights[facet, n] = max(shares[n] / shares[left_out], 0.0) * (n != left_out)


@numba.njit(_nrt=False, error_model="numpy")
def _compare(
    values: Floats, cell: int, neighbours: Integers, middles: Floats, rises: Floats, steps: Floats
) -> None:
    """From the cell's mean to each facet's middle, and to the mean beyond it, or 0."""
    for facet in range(len(rises)):
        other = neighbours[cell, facet] if neighbours[cell, facet] >= 0 else cell
        for component in range(values.shape[2]):
            rise = 0.0
            for n in range(1, values.shape[1]):
                rise += middles[facet, n] * values[cell, n, component]
            rises[facet, component] = rise
            steps[facet, component] = middles[0, 0] * (
                values[other, 0, component] - values[cell, 0, component]
            )


@numba.njit(cache=True, error_model="numpy")
def _find_fronts(
    values: Floats,
    cells: Integers,
    corners: Floats,
    neighbours: Integers,
    their_facets: Integers,
    facets: Integers,
    middles: Floats,
    directions: Floats,
) -> Flags:
    """Which cells are not constant, and in which direction the solution is steepest there."""
    size, dimension = values.shape[2], directions.shape[1]
    rises, steps = np.zeros((len(facets), size)), np.zeros((len(facets), size))
    slopes, varies = np.zeros((size, dimension)), np.zeros(len(cells), dtype=np.bool_)
    for index, cell in enumerate(cells):
        _compare(values, cell, neighbours, middles, rises, steps)
        scale = highest = steepest = 0.0
        for component in range(size):
            scale = max(scale, abs(values[cell, 0, component]))
            for facet in range(len(facets)):
                highest = max(highest, abs(rises[facet, component]))
        varies[index] = highest > 1e-13 * scale
        directions[cell], slopes[:] = 0.0, 0.0
        directions[cell, 0] = 1.0
        for axis in range(dimension if varies[index] and dimension > 1 else 0):
            for facet in range(len(facets)):
                way = _to_middle(corners, cell, facets[facet], axis)
                for component in range(size):
                    slopes[component, axis] += way * (
                        steps[facet, component] + rises[facet, component]
                    )
        for component in range(size):
            square = 0.0
            for axis in range(dimension):
                square += slopes[component, axis] ** 2
            if square > 1.0001 * steepest:  # rounding must not decide between equal ones
                steepest = square
                for axis in range(dimension):
                    directions[cell, axis] = slopes[component, axis] / np.sqrt(square)
    return varies


@numba.njit(_nrt=False, error_model="numpy")
def _invert(matrix: Floats, work: Floats, inverse: Floats) -> bool:
    """Gauss and Jordan. False if it is not finite, or too near to singular to be of use."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            work[row, column], inverse[row, column] = matrix[row, column], row == column
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            best = row if abs(work[row, column]) > abs(work[best, column]) else best
        scale = 1 / work[best, column]
        for n in range(size):
            work[best, n], work[column, n] = work[column, n], work[best, n] * scale
            inverse[best, n], inverse[column, n] = inverse[column, n], inverse[best, n] * scale
        for row in range(size):
            factor = work[row, column] if row != column else 0.0
            for n in range(size):
                work[row, n] -= factor * work[column, n]
                inverse[row, n] -= factor * inverse[column, n]
    cancellation = 0.0  # unlike the condition number, it does not depend on the units
    for row in range(size):
        for column in range(size):
            cancellation += abs(matrix[row, column] * inverse[column, row])
    return cancellation < 1e6


@numba.njit(_nrt=False, error_model="numpy")
def _transform(matrix: Floats, rows: Floats, work: Floats) -> None:
    for row in range(len(rows)):
        for a in range(len(matrix)):
            work[a] = 0.0
            for b in range(len(matrix)):
                work[a] += matrix[a, b] * rows[row, b]
        for a in range(len(matrix)):
            rows[row, a] = work[a]


@numba.njit(cache=True, error_model="numpy")
def _minmod(
    values: Floats,
    cells: Integers,
    corners: Floats,
    neighbours: Integers,
    their_facets: Integers,
    facets: Integers,
    middles: Floats,
    linear: Integers,
    to_slopes: Floats,
    waves: Floats,
    tvb: float,
    tolerated: float,
    granted: float,
) -> None:
    """`waves` holds the eigenvectors for each of `cells`, or nothing."""
    count, dimension, size = len(facets), len(linear), values.shape[2]
    has_pairs = count == 2 * dimension  # of opposite facets
    own, others, weights = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((count, count))
    rises, steps, limited = np.zeros((count, size)), np.zeros((count, size)), np.zeros(count)
    edges, work, inverse = np.eye(3), np.zeros((size, size)), np.zeros((size, size))
    fields = np.zeros((values.shape[1], size))
    for index, cell in enumerate(cells):
        width, has_weights, is_touched = 0.0, False, False
        for a in range(corners.shape[1]):
            for b in range(a):
                length = 0.0
                for axis in range(dimension):
                    length += (corners[cell, a, axis] - corners[cell, b, axis]) ** 2
                if count != 4 or dimension != 2 or a + b != 3:  # not a diagonal
                    width = max(width, length)
        _compare(values, cell, neighbours, middles, rises, steps)
        for n in range(len(fields)):
            for field in range(size):
                fields[n, field] = values[cell, n, field]
        has_waves = len(waves) > 0 and _invert(waves[index], work, inverse)
        if has_waves:
            _transform(inverse, rises, work[0])
            _transform(inverse, steps, work[0])
            _transform(inverse, fields, work[0])
        for field in range(size):
            allowed, is_small = tvb * width + 1e-13 * abs(fields[0, field]), True
            for facet in range(count):
                is_small &= abs(rises[facet, field]) <= allowed
                if neighbours[cell, facet] < 0 and tvb:
                    # TVD must flatten a cell on the boundary, but TVB trusts that side.
                    steps[facet, field] = 2 * rises[facet, field]
            if is_small:
                continue
            if not has_pairs and not has_weights:
                for facet in range(count):
                    other = neighbours[cell, facet]
                    for axis in range(dimension):
                        own[facet, axis] = way = _to_middle(corners, cell, facets[facet], axis)
                        beyond = (
                            -way
                            if other < 0
                            else _to_middle(corners, other, facets[their_facets[cell, facet]], axis)
                        )
                        others[facet, axis] = way - beyond
                _interpolation(own, others, edges, weights)
                has_weights = True

            is_changed, up, down = False, 0.0, 0.0
            for facet in range(count):
                if has_pairs:
                    bound = _least(steps[facet, field], -steps[count - 1 - facet, field])
                else:
                    bound = 0.0
                    for other in range(count):
                        bound += 1.5 * weights[facet, other] * steps[other, field]
                rise, straight = rises[facet, field], 0.0
                is_changed |= rise != _least(rise, tolerated * bound) and abs(rise) > allowed
                for n in linear:
                    straight += middles[facet, n] * fields[n, field]
                limited[facet] = (
                    straight if abs(straight) <= allowed else _least(straight, granted * bound)
                )
                up, down = up + max(limited[facet], 0.0), down + max(-limited[facet], 0.0)
            if is_changed:
                is_touched, fields[1:, field] = True, 0.0
                for facet in range(count if up * down > 0 else 0):
                    balanced = limited[facet] * min(up, down) / (up if limited[facet] > 0 else down)
                    for axis, n in enumerate(linear):
                        fields[n, field] += to_slopes[axis, facet] * balanced
        if is_touched:
            if has_waves:
                _transform(waves[index], fields, work[0])
            for n in range(1, len(fields)):
                for field in range(size):
                    values[cell, n, field] = fields[n, field]
