"""The baseline: textbook semi-discretisation (Insperger and Stépán, 2004) for one mode in x.

In each interval the delayed term is constant, and the force coefficient is its mean. The step
matrices are multiplied into the monodromy matrix, whose eigenvalues decide.
"""

import numba
import numpy as np

from rollcut.support._types import Floats

OMEGA, ZETA, MASS = 2 * np.pi * 922, 0.011, 0.03993
KT, KR, TEETH = 600e6, 200e6, 2


@numba.njit(cache=True)
def spectral_radius(speed: float, depth: float, intervals: int) -> float:
    """For a slot. `speed` is in revolutions per second."""
    step, size = 1 / (speed * TEETH * intervals), intervals + 2
    monodromy, matrix = np.eye(size), np.zeros((size, size))
    matrix[2, 0] = 1.0
    for row in range(3, size):
        matrix[row, row - 1] = 1.0
    for interval in range(intervals):
        phi = np.pi * (interval + (np.arange(20) + 0.5) / 20) / intervals
        gain = depth * np.mean(np.sin(phi) * (KT * np.cos(phi) + KR * np.sin(phi))) / MASS
        # The exponential of [[0, 1], [−square, −2 decay]], in closed form.
        decay, square = ZETA * OMEGA, OMEGA**2 + gain
        turn = np.sqrt(complex(square - decay**2))
        cos, sin = np.cos(turn * step).real, (np.sin(turn * step) / turn).real
        fade = np.exp(-decay * step)
        matrix[0, 0], matrix[0, 1] = fade * (cos + decay * sin), fade * sin
        matrix[1, 0], matrix[1, 1] = -fade * square * sin, fade * (cos - decay * sin)
        matrix[0, -2:] = gain / square * (1 - matrix[0, 0]) / 2
        matrix[1, -2:] = -gain / square * matrix[1, 0] / 2
        monodromy = matrix @ monodromy
    return _largest_modulus(monodromy)


@numba.njit(cache=True)
def _largest_modulus(matrix: Floats) -> float:
    with numba.objmode(largest="float64"):  # Numba's own wants a complex matrix, which is slower
        largest = np.abs(np.linalg.eigvals(matrix)).max()
    return float(largest)


def lobes(speeds: Floats, depths: Floats, intervals: int = 40) -> Floats:
    """Fill the whole grid, and trace the lowest crossing of 1 at each speed."""
    limits = np.full(len(speeds), np.nan)
    for index, speed in enumerate(speeds):
        radii = np.array([spectral_radius(speed, depth, intervals) for depth in depths])
        if radii.max() > 1:
            first = int(np.argmax(radii > 1))
            limits[index] = np.interp(
                1, radii[first - 1 : first + 1], depths[first - 1 : first + 1]
            )
    return limits
