"""Limiters. They leave each cell's mean alone, and need no more than its neighbours' means."""

import math
from collections.abc import Callable

import basix
import numba
import numpy as np

from rollcut.dg.space._ale import Ale
from rollcut.dg.space._boundary import facet_corners
from rollcut.dg.space._polynomials import Space, shown_lattice
from rollcut.mesh._motion import determinant
from rollcut.support._types import Floats, Integers

_DENSITY_FLOOR, _PRESSURE_FLOOR = 1e-4, 1e-6
"""As shares of the cell's mean. Lower ones would let the speed of sound shorten the step."""


def _vertices(dimension: int) -> Floats:
    return np.vstack([np.zeros(dimension), np.eye(dimension)])


def facet_points(dimension: int, degree: int) -> Floats:
    """The quadrature points of each facet of the reference cell."""
    corners = _vertices(dimension)[facet_corners(dimension)]
    if dimension == 1:
        return corners
    points = basix.make_quadrature(basix.CellType[("interval", "triangle")[dimension - 2]], degree)[
        0
    ]
    return np.column_stack([1 - points.sum(axis=1), points]) @ corners


class Minmod:
    """Cockburn and Shu's limiter, for each component. Slopes below `tvb` h² pass unchanged.

    It lets fronts steepen, which leads to false shocks if the flux is not convex. If it `is_strict`,
    it cuts a slope that it finds fault with to that between the means.
    """

    def __init__(self, ale: Ale, tvb: float, is_strict: bool) -> None:
        self._shares = (0.75, 0.5) if is_strict else (1.0, 1.0)
        self._ale, self._tvb, space, dimension = ale, tvb, ale.space, ale.domain.dimension
        self._corners = facet_corners(dimension)
        middles = space.basis(_vertices(dimension)[self._corners].mean(axis=1))
        self._to_slopes = np.linalg.pinv(middles[:, 1 : dimension + 1])
        self._middles, self._all = np.ascontiguousarray(middles), np.arange(ale.domain.owned)

    def __call__(self, time: float) -> None:
        self.apply(self._ale.rows, self._all)

    def apply(self, rows: Floats, cells: Integers) -> None:
        space, domain = self._ale.space, self._ale.domain
        if space.degree:
            geometry = domain.corners, domain.neighbours, domain.neighbour_facets, self._corners
            _minmod(
                rows.reshape(len(rows), *space.shape[1:]),
                cells,
                *geometry,
                self._middles,
                self._to_slopes,
                self._tvb,
                *self._shares,
            )


@numba.njit(inline="always")
def _least(a: float, b: float) -> float:
    return 0.0 if a * b <= 0 else (a if abs(a) < abs(b) else b)


@numba.njit(inline="always")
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
    count = len(own)
    for facet in range(count):
        best = -np.inf
        for left_out in range(count):
            shares = np.zeros(count)
            for replaced in range(count):  # Cramer's rule; leaving out `replaced` gives the divisor
                for row in range(count - 1):
                    source = row + (row >= left_out)
                    for axis in range(count - 1):
                        edges[row, axis] = (
                            own[facet, axis] if source == replaced else others[source, axis]
                        )
                shares[replaced] = determinant(edges)
            shares /= shares[left_out]
            shares[left_out] = np.inf
            if np.isfinite(shares.min()) and shares.min() > best:
                best, shares[left_out] = shares.min(), 0.0
                weights[facet] = np.maximum(shares, 0.0)


@numba.njit(cache=True, error_model="numpy")
def _minmod(
    values: Floats,
    cells: Integers,
    corners: Floats,
    neighbours: Integers,
    their_facets: Integers,
    facets: Integers,
    middles: Floats,
    to_slopes: Floats,
    tvb: float,
    tolerated: float,
    granted: float,
) -> None:
    count = len(facets)
    own, others, weights = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((count, count))
    edges, rises, steps, limited = np.eye(3), np.zeros(count), np.zeros(count), np.zeros(count)
    for cell in cells:
        size, has_weights = 0.0, False
        for a in range(count):
            for b in range(a):
                length = 0.0
                for axis in range(count - 1):
                    length += (corners[cell, a, axis] - corners[cell, b, axis]) ** 2
                size = max(size, length)
        for component in range(values.shape[2]):
            allowed = tvb * size + 1e-13 * abs(values[cell, 0, component])
            is_small = True
            for facet in range(count):
                rises[facet] = 0.0
                for n in range(1, values.shape[1]):
                    rises[facet] += middles[facet, n] * values[cell, n, component]
                is_small &= abs(rises[facet]) <= allowed
                other = neighbours[cell, facet]
                if other >= 0:
                    steps[facet] = middles[0, 0] * (
                        values[other, 0, component] - values[cell, 0, component]
                    )
                else:  # TVD must flatten a cell on the boundary, but TVB trusts that side
                    steps[facet] = 2 * rises[facet] if tvb else 0.0
            if is_small:
                continue
            if count > 2 and not has_weights:
                for facet in range(count):
                    other = neighbours[cell, facet]
                    for axis in range(count - 1):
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
                if count == 2:
                    bound = _least(steps[facet], -steps[1 - facet])
                else:
                    bound = 0.0
                    for other in range(count):
                        bound += 1.5 * weights[facet, other] * steps[other]
                is_changed |= (
                    abs(rises[facet] - _least(rises[facet], tolerated * bound)) > 0
                    and abs(rises[facet]) > allowed
                )
                linear = 0.0
                for n in range(1, count):
                    linear += middles[facet, n] * values[cell, n, component]
                limited[facet] = (
                    linear if abs(linear) <= allowed else _least(linear, granted * bound)
                )
                up, down = up + max(limited[facet], 0.0), down + max(-limited[facet], 0.0)
            if is_changed:
                values[cell, 1:, component] = 0.0
                for facet in range(count if up * down > 0 else 0):
                    balanced = limited[facet] * min(up, down) / (up if limited[facet] > 0 else down)
                    for n in range(1, count):
                        values[cell, n, component] += to_slopes[n - 1, facet] * balanced


class _Scaling:
    """Zhang and Shu's limiter: shrinks a cell's polynomial towards its mean.

    It looks at every point at which the scheme or the output evaluates it. `share` bounds
    δt α|F|/|K| so that the next mean is a convex combination of those values.
    """

    def __init__(self, ale: Ale, quadrature: int) -> None:
        self._ale, space, dimension = ale, ale.space, ale.domain.dimension
        self.has_failed = False
        inner = basix.make_quadrature(basix.CellType[ale.domain.grid.cell_name], quadrature)[0]
        outer = facet_points(dimension, quadrature).reshape(-1, dimension)
        table = space.basis(np.vstack([inner, outer, space.probes[0], shown_lattice(space)[0]]))
        weight = _boundary_weight(space)
        self.share = weight / (dimension + 1)
        if weight < 1:
            # The mean is `weight` of the boundary's, and the rest is a mean over inner points.
            shares = np.ones(1)
            if dimension > 1:
                shares = basix.make_quadrature(
                    basix.CellType[("interval", "triangle")[dimension - 2]], quadrature
                )[1]
            boundary = np.average(
                space.basis(outer), axis=0, weights=np.tile(shares, dimension + 1)
            )
            table = np.vstack([table, -weight / (1 - weight) * boundary])
        table[:, 0] = space.constant_value
        self._table, self._reach = np.ascontiguousarray(table), np.abs(table).max(axis=0)


def _boundary_weight(space: Space) -> float:
    """In a positive rule for the mean that holds the facets' points: Lobatto's, or Radau's in 3D."""
    if space.degree < 2:
        return 1.0
    if space.domain.dimension == 3:
        count = math.ceil(space.degree / 2) + 1
        return 3 / (count * (count + 2))
    count = math.ceil((space.degree + 3) / 2)
    return 2 / (count * (count - 1))


class Bounds(_Scaling):
    """Keeps a scalar within `bounds`. `entering` gives the range of the inflow, which widens them."""

    def __init__(
        self, ale: Ale, quadrature: int, bounds: Floats, entering: Callable[[float], Floats] | None
    ) -> None:
        super().__init__(ale, quadrature)
        self.bounds, self._entering = bounds, entering

    def __call__(self, time: float) -> None:
        if self._entering is not None:
            low, high = self._entering(time)
            self.bounds[:] = min(low, self.bounds[0]), max(high, self.bounds[1])
        self.has_failed |= _bound(self._ale.coefficients, self._table, self._reach, *self.bounds)


@numba.njit(cache=True, error_model="numpy")
def _bound(values: Floats, table: Floats, reach: Floats, low: float, high: float) -> bool:
    has_failed, slack = False, 1e-11 * max(abs(low), abs(high))
    for cell in range(len(values)):
        own = values[cell, :, 0]
        mean, spread = own[0] * table[0, 0], 0.0
        for n in range(1, len(own)):
            spread += reach[n] * abs(own[n])
        if low <= mean - spread and mean + spread <= high:
            continue
        has_failed |= not low - slack <= mean <= high + slack
        scale = 1.0
        for point in range(len(table)):
            rise = 0.0
            for n in range(1, len(own)):
                rise += table[point, n] * own[n]
            room = max(high - mean if rise > 0 else mean - low, 0.0)
            if abs(rise) * scale > room:
                scale = room / abs(rise)
        own[1:] *= scale
    return has_failed


class Positivity(_Scaling):
    """Keeps the density and the pressure of a gas above zero."""

    def __call__(self, time: float) -> None:
        self.has_failed |= _keep_positive(self._ale.coefficients, self._table, self._reach)


@numba.njit(inline="always")
def _internal_energy(u: Floats) -> float:
    squares = 0.0
    for n in range(1, len(u) - 1):
        squares += u[n] ** 2
    return u[-1] - squares / (2 * u[0])


@numba.njit(cache=True, error_model="numpy")
def _keep_positive(values: Floats, table: Floats, reach: Floats) -> bool:
    has_failed, size = False, values.shape[2]
    mean, worst, probe = np.zeros(size), np.zeros(size), np.zeros(size)
    for cell in range(len(values)):
        own = values[cell]
        for component in range(size):
            mean[component], spread = own[0, component] * table[0, 0], 0.0
            for n in range(1, len(own)):
                spread += reach[n] * abs(own[n, component])
            is_momentum = 0 < component < size - 1
            worst[component] = (
                abs(mean[component]) + spread if is_momentum else mean[component] - spread
            )
        energy = _internal_energy(mean)
        if not (mean[0] > 0 and energy > 0):
            has_failed = True
            continue
        thinnest = _DENSITY_FLOOR * mean[0]
        coldest = min(energy, max(_PRESSURE_FLOOR * energy, 1e-13 * mean[-1]))
        if worst[0] >= thinnest and _internal_energy(worst) >= coldest:
            continue
        scale = 1.0
        for point in range(len(table)):
            for component in range(size):
                probe[component] = 0.0
                for n in range(1, len(own)):
                    probe[component] += table[point, n] * own[n, component]
            own_scale = min(1.0, (mean[0] - thinnest) / max(-probe[0], 1e-300))
            for component in range(size):
                worst[component] = mean[component] + own_scale * probe[component]
            if _internal_energy(worst) < coldest:
                # The energy is concave along the way from the mean, so it crosses the floor once.
                low, high = 0.0, own_scale
                for _ in range(30):
                    own_scale = (low + high) / 2
                    for component in range(size):
                        worst[component] = mean[component] + own_scale * probe[component]
                    low, high = (
                        (own_scale, high)
                        if _internal_energy(worst) >= coldest
                        else (low, own_scale)
                    )
                own_scale = low
            scale = min(scale, own_scale)
        own[1:] *= scale
    return has_failed
