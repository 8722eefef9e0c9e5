"""Reading multipliers and the chatter frequency from Arnoldi's Hessenberg matrix. Compiled."""

import numba
import numpy as np

from rollcut.milling.stability._eigenvalues import hessenberg_eigenvalues
from rollcut.support._lanes import without_counting
from rollcut.support._types import Complexes, Floats


@without_counting
def _ritz_residual(hessenberg: Floats, value: complex, vector: Complexes) -> float:
    """‖Uy − μy‖, with the Ritz vector y found upwards from its last entry."""
    size, norm = hessenberg.shape[1], 1.0
    vector[-1] = 1.0
    for row in range(size - 1, 0, -1):
        total = value * vector[row]
        for column in range(row, size):
            entry, own = hessenberg[row, column], vector[column]
            total -= complex(entry * own.real, entry * own.imag)
        vector[row - 1] = total * (1 / hessenberg[row, row - 1])
        norm += vector[row - 1].real ** 2 + vector[row - 1].imag ** 2
        if norm > 1e100:
            break
    return hessenberg[size, size - 1] / np.sqrt(norm)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def log_sizes(hessenberg: Floats) -> Floats:
    """The logarithm of the start's size after 0, 1, 2, … periods. Over as many periods as there are
    columns this is exact, whether or not any Ritz value has converged."""
    size = hessenberg.shape[1]
    state, later, logs = np.zeros(size + 1), np.zeros(size + 1), np.zeros(size + 1)
    state[0] = 1.0
    for period in range(size):
        norm = 0.0
        for row in range(period + 2):
            total = 0.0
            for column in range(max(row - 1, 0), period + 1):
                total += hessenberg[row, column] * state[column]
            later[row], norm = total, norm + total**2
        norm = np.sqrt(norm) + 1e-150
        for row in range(period + 2):
            state[row] = later[row] / norm
        logs[period + 1] = logs[period] + np.log(norm)
    return logs


@numba.njit(cache=True)
def ritz_values(
    hessenberg: Floats, count: int, growth: float, is_crowded: bool
) -> tuple[Complexes, bool]:
    """By falling modulus, and whether they have converged.

    With a `count`, so many must be exact. Else each need only show how far it is from the circle.
    Where disturbances grow by `growth`, a residual may hide an error so many times larger.
    Of crowded ones the largest pair will do.
    """
    size = hessenberg.shape[1]
    values, vector = np.zeros(size, dtype=np.complex128), np.empty(size, dtype=np.complex128)
    if not hessenberg_eigenvalues(hessenberg.copy(), values):
        values[0] = np.inf  # what cannot be shown to be stable is not
        return values, False
    for n in range(size):
        square = values[n].real ** 2 + values[n].imag ** 2
        for m in range(n, 0, -1):
            if square <= values[m - 1].real ** 2 + values[m - 1].imag ** 2:
                break
            values[m], values[m - 1] = values[m - 1], values[m]
    for n in range(min(count, len(values)) if count else len(values)):
        modulus = abs(values[n])
        allowed = 1e-5 + (0.01 * abs(1 - modulus) if modulus > 0.6 else 0.25 * (0.75 - modulus))
        if modulus > 0.6:
            allowed /= growth
        if count:
            allowed = 1e-9 * abs(values[0])
        if values[n].imag >= 0 and _ritz_residual(hessenberg, values[n], vector) > allowed:
            return values, False
        if (modulus > 1 or (is_crowded and n)) and not count:
            break
    return values, True


@numba.njit(cache=True, inline="always")
def _phase(lag: float) -> complex:
    return complex(np.cos(lag), -np.sin(lag))


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def loudest_harmonic(
    hessenberg: Floats,
    value: complex,
    samples: Floats,
    spacing: float,
    poles: Complexes,
    outputs: Complexes,
    inputs: Complexes,
) -> float:
    """The angular frequency at which the solution with this multiplier moves the modes most.

    Its frequencies lie `spacing` apart, so only those around each resonance are tried.
    """
    size = hessenberg.shape[1]
    vector = np.zeros(size, dtype=np.complex128)
    vector[-1] = 1e-100
    impulses = np.zeros(samples.shape[1:], dtype=np.complex128)
    for row in range(size - 1, -1, -1):
        total = value * vector[row]
        for column in range(row, size):
            total -= hessenberg[row, column] * vector[column]
        if row:
            vector[row - 1] = total / hessenberg[row, row - 1]
        for n in range(impulses.shape[0]):
            for axis in range(impulses.shape[1]):
                impulses[n, axis] += vector[row] * samples[row + 1, n, axis]

    loudest, best = 0.0, -1.0
    force, motion = np.zeros(len(outputs), np.complex128), np.zeros(len(outputs), np.complex128)
    shift = np.arctan2(value.imag, value.real) / (2 * np.pi)
    times = samples[0, :, 0]
    phases, turns = np.empty((2, len(times)), np.complex128), np.empty(len(times), np.complex128)
    shifts = np.empty(len(times), np.complex128)
    for n in range(len(times)):
        turns[n], shifts[n] = _phase(spacing * times[n]), _phase(spacing * shift * times[n])
    for pole in poles:
        reach = 2 + min(60, int(-3 * pole.real / spacing))
        for n in range(len(times)):
            first = _phase(spacing * (np.rint(pole.imag / spacing) - reach) * times[n])
            phases[0, n], phases[1, n] = shifts[n] * np.conj(first), shifts[n] * first
        for trial in range(2 * (2 * reach + 1)):
            order, side = np.rint(pole.imag / spacing) + trial // 2 - reach, trial % 2
            omega = spacing * (shift + (order if side else -order))
            for axis in range(len(outputs)):
                total = 0j
                for n in range(len(times)):
                    total += phases[side, n] * impulses[n, axis]
                force[axis], motion[axis] = total, 0.0
            for n in range(len(times)):
                phases[side, n] *= turns[n] if side else np.conj(turns[n])
            for k in range(len(poles)):
                own = mirrored = 0j
                for axis in range(len(outputs)):
                    own += inputs[axis, k] * force[axis]
                    mirrored += np.conj(inputs[axis, k]) * force[axis]
                own /= 1j * omega - poles[k]
                mirrored /= 1j * omega - np.conj(poles[k])
                for axis in range(len(outputs)):
                    motion[axis] += outputs[axis, k] * own + np.conj(outputs[axis, k]) * mirrored
            level = 0.0
            for axis in range(len(outputs)):
                level += motion[axis].real ** 2 + motion[axis].imag ** 2
            if level > best:
                loudest, best = abs(omega), level
    return loudest
