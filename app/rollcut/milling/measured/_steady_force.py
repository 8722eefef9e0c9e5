"""The mean force of a cut, from a dynamometer's record of air, entry, cut, exit and air again."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label
from scipy.signal import detrend, oaconvolve
from scipy.signal.windows import hann, tukey

from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Flags, Floats

_POINTS = 600
_FLAT = 0.015  # of the force: what a steady part, or the air, may vary by
_FEWEST_SAMPLES = 200
_REACHES = (4, 8, 16, 32, 64)  # of a running mean, in points

type Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class SteadyForce:
    """`mean` is that of the `steady` span, less the `drift`, a line through the spans in `air`.

    `error` is its standard error, by the noise in the air; NaN without any.
    The other arrays show the record at some `times`: its running mean, and its least and most.
    """

    name: str
    mean: Floats
    error: Floats
    steady: Span
    air: list[Span]
    times: Floats
    smooth: Floats
    drift: Floats
    extremes: Floats


def _size(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=-1)


def _running_mean(forces: Floats, width: int, at: Floats) -> Floats:
    window = hann(width + 2)[1:-1, None]
    weights = oaconvolve(np.ones((len(forces), 1)), window, "same", axes=0)
    return (oaconvolve(forces, window, "same", axes=0) / weights)[at]


def _width(points: int, forces: Floats, at: Floats) -> int:
    return max(points * len(forces) // len(at), 3)


def _smoothed(forces: Floats, at: Floats) -> tuple[Floats, int]:
    """Over the shortest time that hides the teeth, the runout and the noise. Also that time in points."""
    best: tuple[float, Floats, int] | None = None
    for points in _REACHES:
        width = _width(points, forces, at)
        smooth, wider = (_running_mean(forces, own * width, at) for own in (1, 3))
        level = max(_size(np.ptp(wider, axis=0)), np.median(_size(wider)))
        is_loaded = _size(wider - wider[0]) >= np.median(_size(wider - wider[0]))
        ripple = max(np.median(_size(smooth - wider)[own]) for own in (is_loaded, slice(None))) / (
            level + 1e-300
        )
        if best is None or ripple < best[0]:
            best = ripple, smooth, points
        if ripple < _FLAT / 4:
            break
    assert best is not None
    return best[1:]


def _ends_in_air(forces: Floats, smooth: Floats, reach: int) -> list[bool]:
    """There the force is small, or quiet, or the same at both ends and another in between."""
    size = max(reach * len(forces) // len(smooth), 2)
    blocks = np.vstack([forces[: len(forces) // size * size], forces[-size:]]).reshape(-1, size, 3)
    swings = _size(detrend(blocks, axis=1).std(axis=1))
    ends, middle = (
        smooth[[0, -1]],
        smooth[_size(smooth - np.linspace(smooth[0], smooth[-1], len(smooth))).argmax()],
    )
    if (
        _size(ends - middle).min() > max(3 * _size(ends[1] - ends[0]), 0.3 * _size(smooth).max())
        and _size(middle) > _size(ends).max()
    ):
        return [True, True]
    is_quiet = swings[[0, -1]] < 0.3 * np.quantile(swings, 0.9)
    return (is_quiet | (_size(ends) < 0.3 * _size(smooth).max())).tolist()


def _flat_run(smooth: Floats, level: float, reach: int) -> int:
    """For how many points from the start it keeps to a gentle line. Noise can tilt the first few."""
    run = 0
    for count in range(reach, len(smooth), max(reach // 4, 1)):
        slope, start = np.polyfit(np.arange(count), smooth[:count], 1)
        is_steep = _size(slope) * count > _FLAT * level * (1 + 50 * count / len(smooth))
        is_off = _size(smooth[count] - start - slope * count) > _FLAT * level
        if is_off or (is_steep and (run or count >= 3 * reach)):
            return count if run else 0
        run = 0 if is_steep else count
    return len(smooth)


def _operating_from(smooth: Floats, level: float, reach: int) -> int:
    """A charge amplifier jumps a little as it leaves its reset. The air before that is no zero."""
    before = _flat_run(smooth, level, reach)
    start = before + reach
    run = _flat_run(smooth[start:], level, reach) if start < len(smooth) // 2 else 0
    if run < 2 * reach:
        return 0
    first, last = smooth[[start, start + int(0.8 * run) - reach // 2]]
    jump = _size(first - smooth[max(before - reach, 0)])
    return start if 3 * _size(last - first) < jump < 0.25 * level else 0


def _is_clipped(values: Floats) -> bool:
    """Whether it stays at its extreme for a while, again and again."""
    size = np.abs(values)
    at_top = size == size.max()
    stays = label(at_top[2:] & at_top[1:-1] & at_top[:-2])[1]
    return bool(stays >= 5 and at_top.sum() > 0.3 * np.sum(size > 0.9 * size.max()))


def _air(forces: Floats, at: Floats, smooth: Floats, reach: int) -> tuple[list[slice], Floats]:
    """The points in the air, and the running mean at them.

    There are no teeth to hide in the air, so a stretch that is too short for the running mean is
    looked for with shorter ones.
    """
    level, count = float(_size(np.ptp(smooth, axis=0))), len(smooth)
    start, air, values = _operating_from(smooth, level, reach), [], [np.empty((0, 3))]
    for is_end in np.flatnonzero(_ends_in_air(forces, smooth, reach)):
        for own in _REACHES[_REACHES.index(reach) :: -1]:
            mean = smooth if own == reach else _running_mean(forces, _width(own, forces, at), at)
            flat = _flat_run(mean[::-1] if is_end else mean[start:], level, own)
            # The last of a flat run is already on the flank.
            if (run := int(0.8 * flat) - own // 2) > (0 if own == reach else own // 2):
                air.append(slice(count - run, count) if is_end else slice(start, start + run))
                values.append(mean[air[-1]])
                break
    return air, np.vstack(values)


def _drift_weights(air: list[slice], count: int, name: str) -> Floats:
    """From the values in the air to the line through them, indexed [point, point in the air]."""
    if not air:
        warn(
            f"{name} does not show the tool in the air, so its zero and its drift are not checked. Start the "
            "record before the cut, and stop it after."
        )
        return np.zeros((count, 0))
    points = np.concatenate([np.arange(count)[own] for own in air])
    if len(air) == 1:
        warn(f"{name} shows the tool in the air at one end only, so its drift is less sure.")
    degree = int(len(air) == 2 or len(points) > count / 12)
    return np.vander(np.arange(count), degree + 1) @ np.linalg.pinv(np.vander(points, degree + 1))


def _noise(forces: Floats, at: Floats, air: list[slice], drift: Floats) -> Floats:
    """The deviation of white noise that would scatter short means in the air as much. Unlike that of
    the samples, it leaves out hum and vibration, which a long mean does not feel."""
    if not air:
        return np.full(3, np.nan)
    width = _width(_REACHES[0], forces, at)
    misses = (_running_mean(forces, width, at) - drift)[np.r_[*air]]
    window = hann(width + 2)
    return np.sqrt(np.mean(misses**2, axis=0) * window.sum() ** 2 / np.sum(window**2))


def _plateau(net: Floats, tolerance: float) -> Flags:
    """The longest run of points, under load, that stay near one of them."""
    is_loaded = _size(net) > 0.3 * _size(net).max()
    best = np.zeros(len(net), dtype=bool)
    for point in np.flatnonzero(is_loaded)[::2]:
        runs = label(is_loaded & (_size(net - net[point]) <= tolerance * _size(net[point])))[0]
        if np.sum(own := runs == runs[point]) > best.sum():
            best = own
    return best


def steady_force(forces: Floats, step: float, name: str) -> SteadyForce:
    if len(forces) < _FEWEST_SAMPLES:
        raise CaseError(
            f"{name} is a time record of only {len(forces)} samples, too short to find a steady cut in. Give "
            "a whole record for each feed, or a table with one row of means for each feed."
        )
    for axis in (axis for axis, own in zip("xyz", forces.T, strict=True) if _is_clipped(own)):
        warn(f"{name}: F{axis} is overloaded, which lowers its mean. Record it in a wider range.")
    at = np.unique(np.linspace(0, len(forces) - 1, _POINTS).astype(int))
    smooth, reach = _smoothed(forces, at)
    air, in_air = _air(forces, at, smooth, reach)
    to_drift = _drift_weights(air, len(at), name)
    drift = to_drift @ in_air
    net = smooth - drift
    loaded = np.sum(_size(net) > 0.3 * _size(net).max())
    for tolerance in _FLAT * np.array([1, 2, 4]):
        points = np.flatnonzero(_plateau(net, tolerance))
        if len(points) >= max(0.3 * loaded, 2 * reach):
            break
    if len(points) < max(0.12 * loaded, reach):
        raise CaseError(
            f"{name} shows no steady cut. Record a longer one, at a constant feed and without chatter."
        )
    if tolerance > 2 * _FLAT:
        warn(
            f"{name}: its steadiest part is short, or varies by up to {tolerance:.0%}. Look at it "
            "in the report."
        )
    first, last = at[points[[len(points) // 10, -1 - len(points) // 10]]]
    samples = np.arange(first, last + 1)
    weights = tukey(
        len(samples), 0.5
    )  # so that a part of a revolution at either end does not count
    middle = np.array([np.interp((first + last) / 2, at, own) for own in drift.T])
    of_mean = np.sum(weights**2) / weights.sum() ** 2
    of_drift = np.sum(to_drift[points[len(points) // 2]] ** 2) * len(at) / len(forces)
    return SteadyForce(
        name,
        weights @ forces[samples] / weights.sum() - middle,
        _noise(forces, at, air, drift) * np.sqrt(of_mean + of_drift),
        (step * first, step * last),
        [(step * at[own][0], step * at[own][-1]) for own in air],
        step * at,
        smooth,
        drift,
        np.array([bound.reduceat(forces, at) for bound in (np.minimum, np.maximum)]),
    )
