"""The eigenvalues of a small Hessenberg matrix, by Francis's double shifts. Compiled.

At a dozen rows, LAPACK takes several times as long.
"""

import numba
import numpy as np

from rollcut.support._lanes import without_counting
from rollcut.support._types import Complexes, Floats

_NEGLIGIBLE = 1e-15
_MOST_SWEEPS = 300  # for one eigenvalue


@numba.njit(cache=True, inline="always")
def _sweep(matrix: Floats, first: int, last: int, trace: float, determinant: float) -> None:
    """Chase a bulge down the block from `first` to `last`. The shifts have this sum and product."""
    top, below = matrix[first, first], matrix[first + 1, first]
    x = top * (top - trace) + determinant + matrix[first, first + 1] * below
    y = below * (top + matrix[first + 1, first + 1] - trace)
    z = below * matrix[first + 2, first + 1]
    # Unsigned indices spare the checks for negative ones, which would take half the time.
    one, start, stop = np.uint64(1), np.uint64(first), np.uint64(last + 1)
    for a in range(start, stop - one):
        b = a + one
        c = min(b + one, stop - one)  # the last reflection has two rows: z is 0, and c is b
        if a > start:
            x, y, z = matrix[a, a - one], matrix[b, a - one], matrix[c, a - one] * (c > b)
        length = np.copysign(np.sqrt(x * x + y * y + z * z), x)
        if length == 0:
            continue
        if a > start:
            matrix[a, a - one], matrix[b, a - one], matrix[c, a - one] = -length, 0.0, 0.0
        over_length, over_sum = 1 / length, 1 / (x + length)
        u, v, w = (x + length) * over_length, y * over_length, z * over_length
        y, z = y * over_sum, z * over_sum
        for k in range(a, stop):
            p, q, r = matrix[a, k], matrix[b, k], matrix[c, k]
            along = p + y * q + z * r
            matrix[c, k] = r - along * w
            matrix[a, k], matrix[b, k] = p - along * u, q - along * v
        for k in range(start, min(c + one + one, stop)):
            p, q, r = matrix[k, a], matrix[k, b], matrix[k, c]
            along = p + y * q + z * r
            matrix[k, c] = r - along * w
            matrix[k, a], matrix[k, b] = p - along * u, q - along * v


@without_counting
def hessenberg_eigenvalues(matrix: Floats, values: Complexes) -> bool:
    """Of its first `len(values)` rows, which are overwritten. Says whether it has found them all.

    Of a conjugate pair, the one above the real axis comes first.
    """
    last, sweeps, largest = len(values) - 1, 0, 0.0
    for row in range(last + 1):
        for column in range(max(row - 1, 0), last + 1):
            if not abs(matrix[row, column]) < np.inf:
                return False
            largest = max(largest, abs(matrix[row, column]))
    scale = largest or 1.0  # so that no square overflows
    for row in range(last + 1):
        for column in range(max(row - 1, 0), last + 1):
            matrix[row, column] *= 1 / scale
    while last >= 0:
        first = last
        while first:
            beside = abs(matrix[first - 1, first - 1]) + abs(matrix[first, first])
            if abs(matrix[first, first - 1]) <= _NEGLIGIBLE * max(beside, 0.1):
                break
            first -= 1
        if first == last:
            values[last] = scale * matrix[last, last]
            last, sweeps = last - 1, 0
            continue
        upper, lower = matrix[last - 1, last - 1], matrix[last, last]
        across = matrix[last - 1, last] * matrix[last, last - 1]
        if first == last - 1:
            mean, square = (upper + lower) / 2, ((upper - lower) / 2) ** 2 + across
            root = np.sqrt(abs(square))
            apart = complex(root, 0.0) if square >= 0 else complex(0.0, root)
            values[first], values[last] = scale * (mean + apart), scale * (mean - apart)
            last, sweeps = last - 2, 0
            continue
        sweeps += 1
        if sweeps > _MOST_SWEEPS:
            return False
        if sweeps % 10 == 0:  # other shifts break a cycle
            size = abs(matrix[last, last - 1]) + abs(matrix[last - 1, last - 2])
            upper = lower = lower + 0.75 * size
            across = -0.4375 * size**2
        _sweep(matrix, first, last, upper + lower, upper * lower - across)
    return True
