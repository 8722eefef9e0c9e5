"""The map over one period of the linearised cut, and Arnoldi's method on it. Compiled.

Between the impulses, and over the free flight, the modes are propagated exactly. One product with the
map costs in proportion to the points, and no matrix of it is ever formed.
"""

import numba
import numpy as np

from rollcut.milling.stability._period_map import (
    RUBBING,
    SOURCE_POINT,
    SOURCE_SLICE,
    PeriodMap,
    discretise,
)
from rollcut.support._types import Complexes, Floats


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _march(
    slices: int,
    axes: int,
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    before: Floats,
    after: Floats,
    forces: Floats,
) -> None:
    """Map a state over one period, and leave the force at each point in `forces`.

    A state holds the modes' real parts, their imaginary parts, then the displacement of each slice
    at each point. The rows of `maps` give those, their velocities, and what a unit impulse adds.
    """
    _, weights, leads, growth, direct, rubbing, compliance, inverse, starts, sources, delayed = (
        period
    )
    count, modes, plane, rows = len(weights), growth.shape[1], axes * slices, 3 * slices
    size = 2 * modes
    known, free = np.empty(rows), np.empty(plane)  # the force, and the motion before its own share
    for k in range(size):
        after[k] = before[k]
    for n in range(count + 1):
        for k in range(modes):
            turned = growth[n, k] * complex(after[k], after[modes + k])
            after[k], after[modes + k] = turned.real, turned.imag
        if n == count:
            break
        for row in range(rows):
            known[row] = 0.0
        for term in range(starts[n], starts[n + 1]):
            s, point = sources[term, SOURCE_SLICE], sources[term, SOURCE_POINT]
            at = size + plane * point + axes * s
            for axis in range(axes):
                then = before[at + axis] if point < count else after[at + axis - plane * count]
                for row in range(3):
                    known[3 * s + row] -= delayed[term, row, axis] * then

        at = size + plane * n
        for sweep in range(1 + rubs):  # the first predicts the force, for the velocity
            for equation in range(plane):
                total = 0.0
                for k in range(size):
                    total += maps[equation, k] * after[k]
                for column in range(rows):
                    total += compliance[n, equation, column] * known[column]
                free[equation] = total
            for equation in range(plane):
                total = 0.0
                for other in range(plane):
                    total += inverse[n, equation, plane + other] * free[other]
                after[at + equation] = total
            for row in range(rows):
                total = known[row]
                for axis in range(axes):
                    total += direct[n, row, axis] * after[at + axes * (row // 3) + axis]
                forces[n, row] = total
            for equation in range(plane if rubs and not sweep else 0):
                velocity, s, along = 0.0, equation // axes, equation % axes
                for k in range(size):
                    velocity += maps[plane + equation, k] * after[k]
                for column in range(rows):
                    velocity += leads[n] * inverse_mass[3 * s + along, column] * forces[n, column]
                for axis in range(axes):
                    known[3 * s + axis] += rubbing[n, 3 * s + axis, along] * velocity
        for row in range(rows):
            impulse = weights[n] * forces[n, row]
            for k in range(size):
                after[k] += maps[2 * plane + row, k] * impulse


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _propagate(
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    before: Floats,
    after: Floats,
    forces: Floats,
) -> None:
    """The usual cases get a copy of the loops with constant bounds, which the compiler unrolls."""
    slices, axes = forces.shape[1] // 3, period.direct.shape[2]
    if axes == 2 and slices == 1 and not rubs:
        _march(1, 2, period, maps, inverse_mass, False, before, after, forces)
    elif axes == 2:
        _march(slices, 2, period, maps, inverse_mass, rubs, before, after, forces)
    else:
        _march(slices, 3, period, maps, inverse_mass, rubs, before, after, forces)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def arnoldi(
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
    maps: Floats,
    waves: Floats,
    steps: int,
    samples: Floats,
) -> Floats:
    """The Hessenberg matrix, with fewer than `steps` columns if the space is invariant.

    It starts from a surface that is wavy with the angular frequencies `waves`, if there are any.
    If `samples` has rows, the first gets the times, and the others the impulses over the period
    that start from each basis vector.
    """
    period = discretise(
        bands, teeth, span, spin, widest, axes, poles, flexibility, inverse_mass, jump
    )
    rubs = len(bands) > 0 and bands[0, RUBBING] != 0
    count, plane, rows = period.compliance.shape
    modal = maps.shape[1]
    size = modal + plane * count
    steps = min(steps, size)
    basis, hessenberg = np.zeros((steps + 1, size)), np.zeros((steps + 1, steps))
    forces = np.zeros((count, rows))
    # Start from every mode at once, one period on: that leaves out what the map soon forgets.
    for k in range(modal):
        basis[1, k] = 1.0 + (0.618 * k) % 1
    for wave in range(len(waves)):
        for k in range(plane * count):
            basis[1, modal + k] += np.sin(
                waves[wave] * period.times[k // plane] + wave**2 + k % axes
            )
    _propagate(period, maps, inverse_mass, rubs, basis[1], basis[0], forces)
    for j in range(-1, steps):
        new, first = basis[j + 1], 0.0
        if j >= 0:
            _propagate(period, maps, inverse_mass, rubs, basis[j], new, forces)
            for n in range(count if len(samples) else 0):
                samples[0, n, 0] = period.times[n]
                for row in range(rows):
                    samples[j + 1, n, row] = period.weights[n] * forces[n, row]
        for sweep in range(3):
            norm = 0.0
            for k in range(size):
                norm += new[k] * new[k]
            first = first if sweep else norm
            if sweep == 2 or (sweep == 1 and norm > 1e-6 * first):
                break
            for i in range(j + 1):
                overlap = 0.0
                for k in range(size):
                    overlap += basis[i, k] * new[k]
                hessenberg[i, j] += overlap
                for k in range(size):
                    new[k] -= overlap * basis[i, k]
        if norm <= 1e-26 * first:  # the space is invariant
            return hessenberg[: j + 2, : j + 1].copy()
        scale = 1 / np.sqrt(norm)
        for k in range(size):
            new[k] *= scale
        if j >= 0:
            hessenberg[j + 1, j] = 1 / scale
    return hessenberg
