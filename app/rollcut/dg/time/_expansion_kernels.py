"""The three expansions of Engel and Rohde. Compiled.

A cell's coordinate runs from −½ to ½. The flux and its derivatives come from a UFL kernel.
"""

import numba
import numpy as np

from rollcut.dg.space._kernels import call_kernel
from rollcut.support._types import Floats, Integers

DERIVATIVES = 5

type Flux = tuple[int, Floats, Floats, Floats]
"""The kernel's address, its constants, the corners of a unit cell, and room for its work."""
_SIZE, _TRACE, _SPEED = range(3)  # the columns of `sides`


@numba.njit(cache=True)
def flux_at(flux: Flux, u: float) -> Floats:
    """f, f', f'' and so on, until the next call."""
    kernel, constants, corners, work = flux
    work[:DERIVATIVES], work[DERIVATIVES] = 0.0, u
    address = work.ctypes.data
    call_kernel(
        kernel, address, address + 8 * DERIVATIVES, constants.ctypes.data, corners.ctypes.data, 0, 0
    )
    return work


@numba.njit(cache=True)
def fastest(flux: Flux, low: float, high: float) -> float:
    """The largest |f'| between two states."""
    return max([abs(flux_at(flux, u)[1]) for u in np.linspace(low, high, 33)])


@numba.njit(cache=True)
def value_range(cells: Integers, rows: Floats, table: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for cell in cells:
        for point in range(len(table)):
            value = 0.0
            for n in range(rows.shape[1]):
                value += table[point, n] * rows[cell, n]
            low, high = min(low, value), max(high, value)
    return low, high


@numba.njit(inline="always")
def _apply(matrix: Floats, vector: Floats, out: Floats) -> None:
    for row in range(len(matrix)):
        total = 0.0
        for column in range(len(matrix)):
            total += matrix[row, column] * vector[column]
        out[row] = total


@numba.njit(cache=True, error_model="numpy")
def expand_taylor(
    flux: Flux,
    cells: Integers,
    rows: Floats,
    to_powers: Floats,
    from_powers: Floats,
    sizes: Floats,
    data: Floats,
) -> None:
    """Definition 3.5. `data[cell, b]` becomes the polynomial that multiplies s^b.

    u_t = −f(u)_x is solved in power series: `powers[j, b, a]` is the term in s^b ξ^a of (u − u₀)^j.
    """
    count = rows.shape[1]
    powers = np.zeros((count + 1, count, count))
    series = powers[1]
    for cell in cells:
        _apply(to_powers, rows[cell], series[0])
        derivatives = flux_at(flux, series[0, 0])
        series[0, 0] = 0.0
        for b in range(count - 1):
            for a in range(count - b):
                term, factorial = derivatives[1] * series[b, a], 1.0
                for j in range(2, count):
                    total = 0.0
                    for later in range(b + 1):
                        for further in range(a + 1):
                            total += powers[j - 1, b - later, a - further] * series[later, further]
                    powers[j, b, a], factorial = total, factorial * j
                    term += derivatives[j] / factorial * total
                if a:
                    series[b + 1, a - 1] = -a * term / ((b + 1) * sizes[cell])
            _apply(from_powers, series[b + 1], data[cell, b + 1])
        for n in range(count):
            data[cell, 0, n] = rows[cell, n]


@numba.njit(cache=True)
def taylor_at(
    cells: Integers, data: Floats, starts: Floats, time: float, _: Floats, rows: Floats
) -> None:
    for cell in cells:
        for n in range(rows.shape[1]):
            total = 0.0
            for b in range(rows.shape[1] - 1, -1, -1):
                total = total * (time - starts[cell]) + data[cell, b, n]
            rows[cell, n] = total


@numba.njit(cache=True, error_model="numpy")
def expand_characteristics(
    flux: Flux,
    cells: Integers,
    rows: Floats,
    to_nodes: Floats,
    _: Floats,
    sizes: Floats,
    data: Floats,
) -> None:
    """Definition 3.6. `data[cell]` becomes the values at even nodes, and their speeds in spacings."""
    count = rows.shape[1]
    for cell in cells:
        _apply(to_nodes, rows[cell], data[cell, 0])
        for n in range(count):
            data[cell, 1, n] = flux_at(flux, data[cell, 0, n])[1] * (count - 1) / sizes[cell]


@numba.njit(cache=True, error_model="numpy")
def characteristics_at(
    cells: Integers, data: Floats, starts: Floats, time: float, from_nodes: Floats, rows: Floats
) -> None:
    """(12), in Newton's form."""
    count = rows.shape[1]
    moved, differences, values = np.zeros(count), np.zeros(count), np.zeros(count)
    for cell in cells:
        for n in range(count):
            moved[n], differences[n] = (
                n + (time - starts[cell]) * data[cell, 1, n],
                data[cell, 0, n],
            )
        for order in range(1, count):
            for n in range(count - 1, order - 1, -1):
                differences[n] = (differences[n] - differences[n - 1]) / (
                    moved[n] - moved[n - order]
                )
        for node in range(count):
            values[node] = 0.0
            for n in range(count - 1, -1, -1):
                values[node] = values[node] * (node - moved[n]) + differences[n]
        _apply(from_nodes, values, rows[cell])


@numba.njit(cache=True, error_model="numpy")
def settle(cells: Integers, gained: Floats, sizes: Floats, rows: Floats) -> None:
    for cell in cells:
        for n in range(rows.shape[1]):
            rows[cell, n] += gained[cell, n] / sizes[cell]
            gained[cell, n] = 0.0


@numba.njit(inline="always")
def _polynomial(powers: Floats, at: float) -> tuple[float, float, float]:
    """The value, the slope and the integral from 0."""
    value = slope = integral = 0.0
    for n in range(len(powers) - 1, -1, -1):
        slope = slope * at + value
        value = value * at + powers[n]
        integral = (integral + powers[n] / (n + 1)) * at
    return value, slope, integral


@numba.njit(cache=True, error_model="numpy")
def _potential(flux: Flux, bend: float, pair: Floats, sides: Floats, x: float, t: float) -> float:
    """∫u dx of the entropy solution near a facet at x = 0, by the formula of Lax and Oleinik.

    `pair` holds the two cells' polynomials. `sides` holds the size, trace and wave speed of each.
    """
    best = np.inf
    for side in range(2):
        edge, size, foot = 0.5 - side, sides[side, _SIZE], x - t * sides[side, _SPEED]
        if foot * edge > 0:
            continue
        for _ in range(12):
            u, slope, integral = _polynomial(pair[side], edge + foot / size)
            f = flux_at(flux, u)
            value = size * (integral - _polynomial(pair[side], edge)[2]) + u * (x - foot) - t * f[0]
            change = (x - foot - t * f[1]) / max(1 + t * f[2] * slope / size, 0.2)
            if abs(change) < 1e-9 * size:  # the value is stationary there
                break
            foot += change
        best = min(best, bend * value)
    if best == np.inf:  # within a fan
        low, high = sides[0, _TRACE], sides[1, _TRACE]
        for _ in range(30):
            u = (low + high) / 2
            low, high = (u, high) if t * flux_at(flux, u)[1] < x else (low, u)
        return u * x - t * flux_at(flux, u)[0]
    return bend * best


@numba.njit(cache=True, error_model="numpy")
def evolve_exactly(
    flux: Flux,
    bend: float,
    rows: Floats,
    to_powers: Floats,
    sizes: Floats,
    neighbours: Integers,
    points: Floats,
    weights: Floats,
    t: float,
    gained: Floats,
) -> None:
    """Section 3.2.3. With the exact expansion, (14) is the projection of the entropy solution.

    Each half of a cell is integrated by parts, in pieces between the waves from its facet.
    """
    count = rows.shape[1]
    pair, sides, cuts, basis = (
        np.zeros((2, count)),
        np.zeros((2, 3)),
        np.zeros(4),
        to_powers.T.copy(),
    )
    for cell in range(len(gained)):
        size = sizes[cell]
        gained[cell, 1:] = -size * rows[cell, 1:]
        for facet in range(2):
            other, own, edge = neighbours[cell, facet], 1 - facet, facet - 0.5
            _apply(to_powers, rows[cell], pair[own])
            if other >= 0:
                _apply(to_powers, rows[other], pair[facet])
            else:
                pair[facet, 1:], pair[facet, 0] = 0.0, _polynomial(pair[own], edge)[0]
            sides[own, _SIZE], sides[facet, _SIZE] = size, sizes[other if other >= 0 else cell]
            for side in range(2):
                sides[side, _TRACE] = _polynomial(pair[side], 0.5 - side)[0]
                sides[side, _SPEED] = flux_at(flux, sides[side, _TRACE])[1]
            at_facet = _potential(flux, bend, pair, sides, 0.0, t)
            gained[cell, 0] += 2 * edge * at_facet
            if count == 1:
                continue
            middle = -edge * size
            at_middle = _potential(flux, bend, pair, sides, middle, t)
            for n in range(1, count):
                gained[cell, n] += (
                    2 * edge * (at_facet * _polynomial(basis[n], edge)[0] - at_middle * basis[n, 0])
                )
            shock = t * (sides[0, _SPEED] + sides[1, _SPEED]) / 2
            cuts[0], cuts[3] = min(middle, 0.0), max(middle, 0.0)
            cuts[1] = min(max(min(t * sides[0, _SPEED], shock), cuts[0]), cuts[3])
            cuts[2] = min(max(t * sides[1, _SPEED], shock, cuts[0]), cuts[3])
            for piece in range(3):
                length = cuts[piece + 1] - cuts[piece]
                for point in range(len(points) if length > 0 else 0):
                    x = cuts[piece] + length * points[point]
                    weighted = (
                        length * weights[point] * _potential(flux, bend, pair, sides, x, t) / size
                    )
                    for n in range(1, count):
                        gained[cell, n] -= weighted * _polynomial(basis[n], edge + x / size)[1]
