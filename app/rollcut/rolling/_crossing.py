"""A step in which all of the tread in an ellipse is replaced.

Without a carcass, such a step leaves no trace of the state before it. Each node's deflection is then
that of one bristle, followed from where it entered, and no stable step limits the pace.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

from rollcut.rolling._stepping import BOUND, EASED, KEPT_X, PRESSURE, X, Y
from rollcut.support._types import Floats, Integers

# Within these a path stays near the straight one along which the pressure is tabulated: the spin
# times the longer half-axis, and the relative change of a half-axis, or their ratio, in a crossing.
_MOST_BEND, _MOST_GROWTH = 0.05, 0.08
_CHUNK = 256  # nodes, whose rows then stay in the first cache


def replaces_the_tread(
    duration: float,
    speed: float,
    camber: float,
    turn: float,
    a0: float,
    a1: float,
    b0: float,
    b1: float,
) -> bool:
    """The spins are per time. The half-axes a and b are those at the step's start and end."""
    bend = max(abs(camber), abs(turn)) * max(a0, a1, b0, b1)
    rolled = (abs(speed) - bend) * duration
    growth = max(abs(math.log(ratio)) for ratio in (a1 / a0, b1 / b0, a1 / a0 * b0 / b1))
    return (
        rolled >= a0 + a1
        and bend <= _MOST_BEND * abs(speed)
        and growth * (a0 + a1) <= _MOST_GROWTH * rolled
    )


class Paths:
    """From the edge of the unit disc to each node.

    Args:
        pressure: at rows of points, over the load.
        steps: along each path.
        is_even: whether the coefficient of friction is the same everywhere.
    """

    def __init__(
        self, nodes: Floats, pressure: Callable[[Floats], Floats], steps: int, is_even: bool
    ) -> None:
        self._points, self._pressure, self._is_even = nodes[[X, Y]].T, pressure, is_even
        self._loaded = np.flatnonzero(nodes[PRESSURE])
        self._steps = steps
        self._tables: dict[bool, tuple[Floats, Integers]] = {}

    def _tabulate(self, is_forward: bool) -> tuple[Floats, Integers]:
        """At the end of each step: the pressure, and the node whose friction applies."""
        x, y = self._points.T
        edge = np.sqrt(np.maximum(1 - y**2, x**2)) * (1 if is_forward else -1)
        to_go = np.linspace(1, 0, self._steps + 1)[1:]
        rows = [np.column_stack([x + share * (edge - x), y]) for share in to_go]
        pressures = np.array([self._pressure(row) for row in rows], np.float32)
        if self._is_even:
            return pressures, np.empty((0, 0), np.uint32)
        from scipy.spatial import KDTree

        nearest = KDTree(self._points[self._loaded]).query(rows)[1]
        return pressures, self._loaded[nearest].astype(np.uint32)

    def follow(
        self,
        nodes: Floats,
        deflection: Floats,
        motion: tuple[float, ...],
        drive: tuple[float, ...],
        first: tuple[float, ...],
        last: tuple[float, ...],
        slides: bool,
    ) -> None:
        """Set the `deflection` in x and y, and which nodes slide. `prepare` has set the bounds.

        `motion` holds the arguments of `replaces_the_tread`. `drive` is the sliding in x and y, and
        the spin. `first` and `last` hold the factors of the springs and of the spin, in x and y.
        """
        is_forward = motion[1] > 0
        if is_forward not in self._tables:
            self._tables[is_forward] = self._tabulate(is_forward)
        tables = self._tables[is_forward]
        _follow(nodes, deflection, *tables, motion, drive, first, last, slides)


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _moved_back(x: float, y: float, speed: float, camber: float, age: float) -> tuple[float, float]:
    """The mean velocity with which the tread at (x, y) moves back in time by `age`."""
    along, across, angle = speed - camber * y, camber * x, camber * age
    straight = 1 - angle * angle / 6
    return straight * along - angle / 2 * across, straight * across + angle / 2 * along


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _follow(
    nodes: Floats,
    deflection: Floats,
    pressures: Floats,
    nearest: Integers,
    motion: tuple[float, ...],
    drive: tuple[float, ...],
    first: tuple[float, ...],
    last: tuple[float, ...],
    slides: bool,
) -> None:
    slip_x, slip_y, spin = drive
    (duration, speed, camber, turn, first_a, a, first_b, b), count = motion, nodes.shape[1]
    # All that changes over the step does so linearly. These are its rates back in time.
    rate_a, rate_b = (first_a - a) / duration, (first_b - b) / duration
    rate_x, rate_y = (first[0] - last[0]) / duration, (first[1] - last[1]) / duration
    drift_x, drift_y = (first[2] - last[2]) / duration, (first[3] - last[3]) / duration
    grips, eased = np.empty(count), np.empty(count)
    for n in range(count):
        per_share = 1 / (nodes[PRESSURE, n] + 1e-300)
        grips[n], eased[n] = nodes[BOUND, n] * per_share, nodes[EASED, n] * per_share / duration
    own = np.empty((8, _CHUNK))
    xs, ys, ages, wx, wy, kept, grip, ease = own

    for start in range(0, count, _CHUNK):
        size = min(_CHUNK, count - start)
        for n in range(size):
            xs[n], ys[n] = nodes[X, start + n], nodes[Y, start + n]
            grip[n], ease[n] = grips[start + n], eased[start + n]
            ages[n], wx[n], wy[n], kept[n] = 0.0, 0.0, 0.0, 1.0
        for _ in range(4):  # where the chord of the path so far meets the unit circle
            for n in range(size):
                x, y, age = xs[n], ys[n], ages[n]
                u, v = _moved_back(a * x, b * y, speed, camber, age)
                u, v = (u - rate_a * x) / (a + rate_a * age), (v - rate_b * y) / (b + rate_b * age)
                square, outwards = u * u + v * v, x * u + y * v
                inside = max(1 - x * x - y * y, 0.0)
                ages[n] = (np.sqrt(outwards * outwards + square * inside) - outwards) / square

        for step in range(len(pressures)):
            pressure = pressures[step, start : start + size]
            if nearest.size:
                sources = nearest[step, start : start + size]
                for n in range(size):
                    grip[n], ease[n] = grips[sources[n]], eased[sources[n]]
            after, share = (len(pressures) - 1 - step) / len(pressures), 1 / len(pressures)
            for n in range(size):
                age, time = ages[n] * after, ages[n] * share
                middle, angle = age + time / 2, turn * time
                u, v = _moved_back(a * xs[n], b * ys[n], speed, camber, middle)
                factor_x, factor_y = last[2] + drift_x * middle, last[3] + drift_y * middle
                add_x = time * (slip_x - factor_x * spin * (b * ys[n] + middle * v))
                add_y = time * (slip_y + factor_y * spin * (a * xs[n] + middle * u))
                mean_x, mean_y = wx[n] + add_x / 2, wy[n] + add_y / 2
                add_x -= angle * (mean_y + angle / 2 * mean_x)
                add_y += angle * (mean_x - angle / 2 * mean_y)
                x, y, held = wx[n] + add_x, wy[n] + add_y, 1.0
                if slides:
                    spring_x, spring_y = last[0] + rate_x * age, last[1] + rate_y * age
                    bound = pressure[n] * (grip[n] + ease[n] * age) + 1e-100
                    force = np.sqrt((spring_x * x) ** 2 + (spring_y * y) ** 2)
                    # Sliding along the new force alone is of first order. So up to half of it is
                    # along the old one, and the source is taken as much before the step's end.
                    late = max(force - bound, 0.0) / (force + bound)
                    shift = late * spin * time * time / 2
                    x += shift * factor_x * v - late * wx[n]
                    y -= shift * factor_y * u + late * wy[n]
                    force = np.sqrt((spring_x * x) ** 2 + (spring_y * y) ** 2)
                    held = 1.0 if force <= bound else bound / force
                wx[n], wy[n], kept[n] = held * x, held * y, held

        for n in range(size):
            deflection[0, start + n], deflection[1, start + n] = wx[n], wy[n]
            nodes[KEPT_X, start + n] = kept[n]
