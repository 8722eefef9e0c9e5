"""The map over one period of the linearised cut, and Arnoldi's method on it. Compiled.

Between the impulses, and over the free flight, the modes are propagated exactly. One product with the
map costs in proportion to the points, and no matrix of it is ever formed.
"""

import numba
import numpy as np

from rollcut.milling.stability._panels import POINTS, RUBBING
from rollcut.milling.stability._period_map import (
    OWN_SLICE,
    SOURCE_POINT,
    SOURCE_SLICE,
    PeriodMap,
    discretise,
)
from rollcut.milling.stability._ritz import ritz_values
from rollcut.support._lanes import (
    WIDTH,
    aligned_zeros,
    load,
    padded,
    shaped,
    spread,
    store,
    total,
    without_counting,
)
from rollcut.support._types import Complexes, Floats

_AXIS_PHASES = np.exp(1j * np.arange(3))


@numba.njit(cache=True, error_model="numpy")
def laid_out(poles: Complexes, outputs: Complexes, inputs: Complexes, axes: int) -> Floats:
    """The `maps` of `_march`."""
    rows, modes = outputs.shape
    plane, half, least = rows // 3 * axes, padded(modes), 0.0
    maps = aligned_zeros(2 * plane + rows, 2 * half)
    for value in outputs.flat:
        least = max(least, 1e-3 * abs(value))
    for k in range(modes):
        # Modal coordinates of the size of displacements keep Arnoldi's inner product meaningful.
        # Dividing by the sign too makes the start of its iteration the same on any partition.
        scale = complex(least or 1.0)
        for row in range(rows):
            if abs(outputs[row, k]) > abs(scale):
                scale = outputs[row, k]
        for row in range(2 * plane + rows):
            if row < 2 * plane:
                seen = outputs[row % plane // axes * 3 + row % axes, k] / scale
                value = np.conj(seen if row < plane else seen * poles[k])
            else:
                value = inputs[row - 2 * plane, k] * scale
            maps[row, k], maps[row, half + k] = value.real, value.imag
    return maps


@without_counting(forceinline=True)
def _dot(first: Floats, row: int, second: Floats, other: int, size: int) -> float:
    running = spread(0.0)
    for k in range(0, size, WIDTH):
        running += load(first, (row, k)) * load(second, (other, k))
    return float(total(running))


@without_counting
def _march(
    each_slice: tuple[int, ...],
    each_axis: tuple[int, ...],
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    states: Floats,
    old: int,
    new: int,
    forces: Floats,
    work: Floats,
) -> None:
    """Map the state in row `old` over one period into row `new`, and leave each point's force in `forces`.

    A state holds the modes' real parts, their imaginary parts, then the displacement of each slice
    in each point's window. The rows of `maps` give those, their velocities, and what a unit impulse adds.
    Only a tuple's length is known early enough for loops to unroll. One for the slices says that nothing
    rubs; an empty one stands for any number.
    """
    slices, axes = len(each_slice) or forces.shape[1] // 3, len(each_axis)
    rubs &= not len(each_slice)
    firsts, _, weights, leads, growth, direct, rubbing, compliance, inverse = period[:9]
    starts, sources, delayed = period.starts, period.sources, period.delayed
    whole_plane = len(inverse_mass) // 3 * axes
    count, size, plane, rows = len(weights), growth.shape[1], axes * slices, 3 * slices
    modes, wide = size // 2, padded(plane)
    direct, delayed = shaped(direct, (rows, axes)), shaped(delayed, (3, axes))
    compliance, inverse = shaped(compliance, (rows, wide)), shaped(inverse, (plane, 2 * wide))
    # The force, and the motion before its own share.
    known, free, velocities = work[0], work[1], work[2]
    for n in range(count + 1):
        inputs = 2 * whole_plane + 3 * firsts[n - 1] if n else 0
        for k in range(0, modes, WIDTH):
            last = new if n else old
            real, imaginary = load(states, (last, k)), load(states, (last, modes + k))
            for row in range(rows if n else 0):
                impulse = spread(weights[n - 1] * forces[n - 1, row])
                real += load(maps, (inputs + row, k)) * impulse
                imaginary += load(maps, (inputs + row, modes + k)) * impulse
            cos, sin = load(growth, (n, k)), load(growth, (n, modes + k))
            store(states, (new, k), cos * real - sin * imaginary)
            store(states, (new, modes + k), cos * imaginary + sin * real)
        if n == count:
            break
        for k in range(0, rows, WIDTH):
            store(work, (0, k), spread(0.0))
        for term in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
            s, point = sources[term, OWN_SLICE], sources[term, SOURCE_POINT]
            source, point = (old, point) if point < count else (new, point - count)
            then = size + plane * point + axes * sources[term, SOURCE_SLICE]
            for row in range(3):
                running = 0.0
                for axis in range(axes):
                    moved = states[np.uint64(source), np.uint64(then + axis)]
                    running += delayed[term, row, axis] * moved
                known[np.uint64(3 * s + row)] -= running

        at, first = size + plane * n, firsts[n]
        # The velocity depends on the force, and so on the rubbing itself. Leaving that out would
        # overstate the damping; two corrections understate it a little.
        for sweep in range(1 + 2 * rubs):
            for k in range(0, wide, WIDTH):
                motion = spread(0.0)
                for row in range(rows):
                    motion += load(compliance, (n, row, k)) * spread(known[row])
                store(work, (1, k), motion)
            for equation in range(plane):
                free[equation] += _dot(maps, axes * first + equation, states, new, size)
            for k in range(0, wide, WIDTH):  # the zeros of the padding fall on later points
                motion = spread(0.0)
                for equation in range(plane):
                    motion += load(inverse, (n, equation, wide + k)) * spread(free[equation])
                store(states, (new, at + k), motion)
            for s in range(slices):
                for row in range(3):
                    running = known[3 * s + row]
                    for axis in range(axes):
                        moved = states[np.uint64(new), np.uint64(at + axes * s + axis)]
                        running += direct[n, 3 * s + row, axis] * moved
                    forces[n, 3 * s + row] = running
            for equation in range(plane if rubs and sweep < 2 else 0):
                s, along = equation // axes, equation % axes
                velocity = _dot(maps, whole_plane + axes * first + equation, states, new, size)
                for column in range(rows):
                    own = inverse_mass[3 * (first + s) + along, 3 * first + column]
                    velocity += leads[n] * own * forces[n, column]
                change = velocity - velocities[equation] if sweep else velocity
                velocities[equation] = velocity
                for axis in range(axes):
                    known[3 * s + axis] += rubbing[n, 3 * s + axis, along] * change


@numba.njit(cache=True, error_model="numpy")
def _echoes(growth: Floats, maps: Floats, modes: int) -> Floats:
    """For one slice: x and y at each point, for each unit impulse at the point before."""
    half = growth.shape[1] // 2
    echoes, factors = aligned_zeros(len(growth), WIDTH), np.zeros((2, WIDTH))
    for k in range(modes):
        for entry in range(6):
            seen = complex(maps[entry // 3, k], -maps[entry // 3, half + k])
            seen *= complex(maps[4 + entry % 3, k], maps[4 + entry % 3, half + k])
            factors[0, entry], factors[1, entry] = seen.real, -seen.imag
        by_cos, by_sin = load(factors, (0, 0)), load(factors, (1, 0))
        for n in range(len(growth)):
            echo = by_cos * growth[n, k] + by_sin * growth[n, half + k]
            store(echoes, (n, 0), load(echoes, (n, 0)) + echo)
    return echoes


@numba.njit(cache=True, inline="always")
def _march_one_slice(
    period: PeriodMap,
    maps: Floats,
    states: Floats,
    old: int,
    new: int,
    forces: Floats,
    echoes: Floats,
) -> None:
    """`_march` for two axes without rubbing. Each point waits for the last, so all stays in registers,
    and the last impulse takes the short way of its `_echoes`, beside the modes."""
    _, _, weights, _, growth, direct, _, compliance, inverse, starts, sources, delayed = period
    count, size = len(weights), growth.shape[1]
    modes, fx, fy, fz, weight = size // 2, 0.0, 0.0, 0.0, 0.0
    direct, delayed, forces = shaped(direct, (3, 2)), shaped(delayed, (3, 2)), shaped(forces, (3,))
    echoes = shaped(echoes, (WIDTH,))
    compliance, inverse = shaped(compliance, (3, WIDTH)), shaped(inverse, (2, 2 * WIDTH))
    for n in range(count + 1):
        ix, iy, iz = weight * fx, weight * fy, weight * fz
        along_x, along_y, last = spread(0.0), spread(0.0), new if n else old
        for k in range(0, modes, WIDTH):
            j = modes + k
            real, imag = load(states, (last, k)), load(states, (last, j))
            cos, sin = load(growth, (n, k)), load(growth, (n, j))
            free_real, free_imag = cos * real - sin * imag, cos * imag + sin * real
            along_x += load(maps, (0, k)) * free_real + load(maps, (0, j)) * free_imag
            along_y += load(maps, (1, k)) * free_real + load(maps, (1, j)) * free_imag
            real = load(maps, (4, k)) * ix + load(maps, (5, k)) * iy + load(maps, (6, k)) * iz
            imag = load(maps, (4, j)) * ix + load(maps, (5, j)) * iy + load(maps, (6, j)) * iz
            store(states, (new, k), free_real + cos * real - sin * imag)
            store(states, (new, j), free_imag + cos * imag + sin * real)
        if n == count:
            break
        fx = fy = fz = 0.0
        for term in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
            point = sources[term, SOURCE_POINT]
            source, point = (old, point) if point < count else (new, point - count)
            row, at = np.uint64(source), np.uint64(size + 2 * point)
            x, y = states[row, at], states[row, at + np.uint64(1)]
            fx -= delayed[term, 0, 0] * x + delayed[term, 0, 1] * y
            fy -= delayed[term, 1, 0] * x + delayed[term, 1, 1] * y
            fz -= delayed[term, 2, 0] * x + delayed[term, 2, 1] * y
        free_x = compliance[n, 0, 0] * fx + compliance[n, 1, 0] * fy + compliance[n, 2, 0] * fz
        free_y = compliance[n, 0, 1] * fx + compliance[n, 1, 1] * fy + compliance[n, 2, 1] * fz
        free_x += echoes[n, 0] * ix + echoes[n, 1] * iy + echoes[n, 2] * iz
        free_y += echoes[n, 3] * ix + echoes[n, 4] * iy + echoes[n, 5] * iz
        free_x, free_y = free_x + total(along_x), free_y + total(along_y)
        x = inverse[n, 0, WIDTH] * free_x + inverse[n, 1, WIDTH] * free_y
        y = inverse[n, 0, WIDTH + 1] * free_x + inverse[n, 1, WIDTH + 1] * free_y
        states[new, size + 2 * n], states[new, size + 2 * n + 1] = x, y
        fx = fx + direct[n, 0, 0] * x + direct[n, 0, 1] * y
        fy = fy + direct[n, 1, 0] * x + direct[n, 1, 1] * y
        fz = fz + direct[n, 2, 0] * x + direct[n, 2, 1] * y
        forces[n, 0], forces[n, 1], forces[n, 2], weight = fx, fy, fz, weights[n]


@without_counting
def _propagate(
    period: PeriodMap,
    maps: Floats,
    inverse_mass: Floats,
    rubs: bool,
    states: Floats,
    old: int,
    new: int,
    forces: Floats,
    work: Floats,
) -> None:
    """The usual cases get loops with constant bounds. For one slice, `work` holds the `_echoes`."""
    slices, axes = forces.shape[1] // 3, period.direct.shape[2]
    if axes == 2 and len(inverse_mass) == 3 and not rubs:
        _march_one_slice(period, maps, states, old, new, forces, work)
        return
    given, plane = (period, maps, inverse_mass, rubs, states, old, new, forces, work), (0, 1)
    if axes == 3:
        _march((), (0, 1, 2), *given)
    elif slices == 2 and not rubs:
        _march((0, 1), plane, *given)
    elif slices == 4 and not rubs:
        _march((0, 1, 2, 3), plane, *given)
    else:
        _march((), plane, *given)


@without_counting(forceinline=True)
def _overlap(basis: Floats, row: int, other: int) -> float:
    """Of two long rows. Four sums take turns, so that none waits for its last term."""
    size = basis.shape[1]
    a = b = c = d = spread(0.0)
    for k in range(0, size, 4 * WIDTH):
        a += load(basis, (row, k)) * load(basis, (other, k))
        b += load(basis, (row, k + WIDTH)) * load(basis, (other, k + WIDTH))
        c += load(basis, (row, k + 2 * WIDTH)) * load(basis, (other, k + 2 * WIDTH))
        d += load(basis, (row, k + 3 * WIDTH)) * load(basis, (other, k + 3 * WIDTH))
    return float(total((a + b) + (c + d)))


@without_counting
def _orthonormalise(basis: Floats, new: int, hessenberg: Floats) -> bool:
    """Against the rows before it. Says whether anything was left."""
    size = basis.shape[1]
    first = norm = _overlap(basis, new, new)
    for _ in range(2):
        for row in range(new):
            overlap = _overlap(basis, row, new)
            hessenberg[row, new - 1] += overlap
            for k in range(0, size, WIDTH):
                rest = load(basis, (new, k)) - spread(overlap) * load(basis, (row, k))
                store(basis, (new, k), rest)
        norm = _overlap(basis, new, new)
        if norm > 1e-6 * first:
            break
    if first == np.inf:  # which must not pass for an invariant space
        norm = np.nan
    if norm <= 1e-26 * first:
        return False
    scale = spread(1 / np.sqrt(norm))
    for k in range(0, size, WIDTH):
        store(basis, (new, k), scale * load(basis, (new, k)))
    if new:
        hessenberg[new, new - 1] = np.sqrt(norm)
    return True


@numba.njit(cache=True, error_model="numpy", fastmath=True)
def _wavy_surface(waves: Floats, times: Floats) -> Complexes:
    """Σ exp(i(ω_k t + k²)). The gaps repeat from panel to panel, which saves most of the sines."""
    surface, gaps = np.zeros(len(times), dtype=np.complex128), np.full(POINTS, -1.0)
    phases, turns = np.empty((2, len(waves))), np.empty((POINTS, 2, len(waves)))
    for k in range(len(waves)):
        phases[0, k], phases[1, k] = np.cos(k**2), np.sin(k**2)
    for n in range(len(times)):
        gap, own = times[n] - (times[n - 1] if n else 0.0), n % POINTS
        if abs(gap - gaps[own]) > 1e-10 * gap:
            gaps[own] = gap
            for k in range(len(waves)):
                turns[own, 0, k], turns[own, 1, k] = np.cos(waves[k] * gap), np.sin(waves[k] * gap)
        real = imaginary = 0.0
        for k in range(len(waves)):
            cos, sin = phases[0, k], phases[1, k]
            phases[0, k] = cos * turns[own, 0, k] - sin * turns[own, 1, k]
            phases[1, k] = sin * turns[own, 0, k] + cos * turns[own, 1, k]
            real, imaginary = real + phases[0, k], imaginary + phases[1, k]
        surface[n] = complex(real, imaginary)
    return surface


@numba.njit(cache=True, error_model="numpy")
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
    fewest: int,
    steps: int,
    wanted: int,
    samples: Floats,
) -> tuple[Floats, Complexes, bool]:
    """The Hessenberg matrix, its `ritz_values` for so many `wanted`, and whether those are final.

    It stops after `steps` steps, where the space is invariant, or where the values have converged.
    They are looked at from the `fewest` steps on; if that is 0, not at all.

    It starts from a surface that is wavy with the angular frequencies `waves`, if there are any.
    If `samples` has rows, the first gets the times, and the others the impulses over the period
    that start from each basis vector.
    """
    period = discretise(
        bands, teeth, span, spin, widest, axes, poles, flexibility, inverse_mass, jump
    )
    rubs = len(bands) > 0 and bands[0, RUBBING] != 0
    count, rows, plane = len(period.times), period.direct.shape[1], period.inverse.shape[1]
    modal, modes = maps.shape[1], len(poles)
    unknowns = 2 * modes + plane * count
    steps = min(steps, unknowns)
    basis = aligned_zeros(steps + 2, 4 * padded((modal + plane * count + WIDTH + 2) // 4))
    found = hessenberg = np.zeros((steps + 1, steps))
    values, has_converged = np.empty(0, dtype=np.complex128), False
    forces, work = np.empty((count, rows)), aligned_zeros(3, padded(rows))
    if axes == 2 and len(inverse_mass) == 3 and not rubs:
        work = _echoes(period.growth, maps, modes)
    # Start from every mode at once, one period on: that leaves out what the map soon forgets.
    for k in range(2 * modes):
        basis[-1, k if k < modes else k - modes + modal // 2] = 1.0 + 0.618 * k - int(0.618 * k)
    if len(waves):
        surface = _wavy_surface(waves, period.times)
        for n in range(count):
            for k in range(plane):
                basis[-1, modal + plane * n + k] = (surface[n] * _AXIS_PHASES[k % axes]).imag
    for new in range(steps + 1):
        old = new - 1 if new else steps + 1
        _propagate(period, maps, inverse_mass, rubs, basis, old, new, forces, work)
        for n in range(count if new and len(samples) else 0):
            samples[0, n, 0] = period.times[n]
            for row in range(rows):
                samples[new, n, 3 * period.firsts[n] + row] = period.weights[n] * forces[n, row]
        is_invariant = not _orthonormalise(basis, new, hessenberg) or new == unknowns
        if is_invariant or new == steps or 0 < fewest == new:
            found = hessenberg[: new + 1, :new].copy()
            if fewest and new:
                values, has_converged = ritz_values(found, wanted, 1.0, False)
            if is_invariant or has_converged or new == steps:
                break
            fewest += max(2, fewest // 4)
    return found, values, is_invariant or has_converged
