"""The frequency response and its coherence, from records of a hammer and a sensor.

Each hit is cut out. Its force counts only during the blow, and both signals get an exponential window,
which quiets the noise and ends a ringing that the record is too short for. The window adds one known
rate of decay to every mode, and `without_window` takes that off the fitted ones again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from rollcut.milling.measured._fit_checks import ModalFit, doubt_noise
from rollcut.milling.measured._fit_errors import WINDOW_END
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats

_BOUNCE, _PAUSE = (
    0.02,
    0.1,
)  # s: a blow sooner than the first is a bounce, one after the second is not
_SHORTEST = 0.25  # s of each hit, if there is as much, so that low modes are resolved
_WEAKEST_FORCE = 0.1  # of the hammer's spectrum; the lines beyond are left out
_FEWEST_SAMPLES = 100


@dataclass(frozen=True, eq=False)
class Averaged:
    """The receptance with the window, whose `decay` is in 1/s. One hit has no coherence.

    `gain_error` is the relative standard error by the hammer's noise. A blow is so short that this is
    alike in neighbouring lines, and leaves no misfit.
    """

    frequency: Floats
    receptance: Complexes
    coherence: Floats | None
    hits: int
    decay: float
    gain_error: Floats


@dataclass(frozen=True, eq=False)
class _Hit:
    """From just before the blow until the next. The force is zero outside the blows, and
    `force_noise` is the deviation of its sum."""

    force: Floats
    motion: Floats
    first_blow: int
    bounce: int | None
    is_clipped: bool
    peaks: Floats
    force_noise: float


def _scatter(values: Floats) -> float:
    return 1.48 * float(np.median(np.abs(values - np.median(values))))


def _blows(force: Floats, step: float) -> list[tuple[int, int]]:
    """Where each starts and stops, with its flanks and the ringing of the analyser's filter."""
    noise, peak = _scatter(force), force.max()
    above = np.flatnonzero(force > max(0.02 * peak, 6 * noise))
    if peak <= 10 * noise or not 0 < len(above) < 0.2 * len(force):
        return []
    is_active, blows = np.abs(force) > max(3.5 * noise, 1e-3 * peak), list[tuple[int, int]]()
    for run in np.split(above, 1 + np.flatnonzero(np.diff(above) > 2)):
        if force[run].max() > 0.08 * peak:
            run = run[force[run] > 0.08 * peak]
        elif (
            not blows
            or not 2 * (blows[-1][1] - blows[-1][0]) < run[0] - blows[-1][1] < _PAUSE / step
        ):
            continue  # the filter's ringing, or a touch that belongs to no hit
        width = int(run[-1] - run[0]) + 3
        start, stop = int(run[0]), int(run[-1]) + 1
        while start > max(run[0] - 5 * width, 0) and is_active[max(start - 3, 0) : start].any():
            start -= 1
        while stop < run[-1] + 5 * width and is_active[stop : stop + 3].any():
            stop += 1
        blows.append((max(start - 1 - width // 8, 0), stop + 1 + width // 8))
    return blows


def _is_flat_topped(values: Floats) -> bool:
    """An overloaded channel repeats its extreme, far more often than the values next to it."""
    size = np.abs(values)
    at_top, near = np.sum(size == size.max()), np.sum(size > 0.9 * size.max())
    return bool(at_top >= 4 and at_top > 0.6 * near)


def _hits(take: Floats, step: float) -> Iterator[_Hit]:
    force, motion = (take - np.median(take, axis=0)).T
    sign = np.sign(force[np.abs(force).argmax()])
    groups: list[list[tuple[int, int]]] = []
    for start, stop in _blows(sign * force, step):
        if groups:
            first, last = groups[-1][0], groups[-1][-1]
            is_weak = np.abs(force[start:stop]).max() < 0.5 * np.abs(force[slice(*first)]).max()
            if step * (start - last[1]) < (_PAUSE if is_weak else _BOUNCE):
                groups[-1].append((start, stop))
                continue
        groups.append([(start, stop)])
    for blows, end in zip(groups, [*(own[0][0] for own in groups[1:]), len(force)], strict=False):
        start, during = blows[0][0], np.zeros(end - blows[0][0])
        for low, high in blows:
            during[low - start : high - start] = 1
        rest = motion[max(start - round(_BOUNCE / step), 0) : start]
        offset = np.mean(rest if len(rest) >= 50 else motion[(start + end) // 2 : end])
        peaks = [np.abs(force[low:high]).argmax() + low for low, high in blows]
        later = [
            own - peaks[0]
            for own in peaks
            if own >= blows[0][1] or np.abs(force[own]) > 0.25 * np.abs(force[peaks[0]])
        ]
        yield _Hit(
            during * force[start:end],
            motion[start:end] - offset,
            blows[0][1] - start,
            min(filter(None, later), default=None),
            any(map(_is_flat_topped, take[start:end].T)),
            np.abs(take[start:end]).max(axis=0),
            _scatter(force[start:end]) * np.sqrt(during.sum()),
        )


def _with_overloads(hits: list[_Hit]) -> list[_Hit]:
    """A short blow has no flat top. But hits that differ in one channel never tie in the other's peak."""
    peaks, is_clipped = (
        np.array([hit.peaks for hit in hits]),
        np.array([hit.is_clipped for hit in hits]),
    )
    for own, other in (peaks.T, peaks.T[::-1]):
        at_top = own == own.max()
        if np.ptp(other[at_top]) > 0.03 * other.max() or is_clipped[at_top].any():
            is_clipped |= at_top
    return [replace(hit, is_clipped=bool(own)) for hit, own in zip(hits, is_clipped, strict=True)]


def _sound(hits: list[_Hit], step: float, source: str) -> list[_Hit]:
    """Without those that were spoilt, unless that leaves none."""
    hits = _with_overloads(hits)
    for number, hit in enumerate(hits, 1):
        if hit.bounce is not None:
            warn(
                f"{source}: hit {number} is a double hit, with a second blow after "
                f"{1e3 * step * hit.bounce:.3g} ms."
            )
        if hit.is_clipped:
            warn(f"{source}: hit {number} has overloaded a channel, which cut off its peaks.")
    sound = [hit for hit in hits if hit.bounce is None and not hit.is_clipped]
    if not sound:
        warn(f"{source} has no clean hit, so its modes are unsure. Tap again.")
    elif len(sound) < len(hits):
        warn(f"{source}: only the {len(sound)} clean of its {len(hits)} hits are used.")
    return sound or hits


def _ringing(hit: _Hit) -> int:
    """The samples until the motion has fallen to a tenth, or into the noise."""
    power = uniform_filter1d(hit.motion**2, max(10 * hit.first_blow, 32))
    is_loud = power > 0.01 * power.max() + 2 * max(np.quantile(power, 0.2), 0)
    return int(np.argmin(np.append(is_loud, False)[power.argmax() :]) + power.argmax())


def average_hits(takes: Sequence[Floats], step: float, derivatives: int, source: str) -> Averaged:
    """By the estimator H1. The motion is the displacement, differentiated so many times."""
    if step > 1 / 500:
        raise CaseError(
            f"{source} has only {1 / step:.3g} samples a second. Check the unit of its times."
        )
    hits = [hit for take in takes for hit in _hits(take, step) if len(hit.force) >= _FEWEST_SAMPLES]
    if not hits:
        raise CaseError(
            f"{source} is a time record, but shows no blow of a hammer with {_FEWEST_SAMPLES} samples "
            "after it. Check which column is the force."
        )
    hits = _sound(hits, step, source)
    lengths = np.array([len(hit.force) for hit in hits])
    wanted = max(_SHORTEST / step, 4 * max(map(_ringing, hits)))
    count = int(min(wanted, lengths[lengths >= 0.7 * np.median(lengths)].min()))
    hits = [hit for hit in hits if len(hit.force) >= count]
    decay = -np.log(WINDOW_END) / (count * step)
    window, padded = np.exp(-decay * step * np.arange(count)), next_fast_len(count, real=True)
    forces, motions = (
        np.fft.rfft([window * getattr(hit, signal)[:count] for hit in hits], padded)
        for signal in ("force", "motion")
    )
    blows = np.linalg.norm(
        [np.fft.rfft(hit.force[: hit.first_blow], padded) for hit in hits], axis=0
    )
    is_excited = np.minimum.accumulate(blows) > _WEAKEST_FORCE * blows[0]
    lines = np.flatnonzero(is_excited[: int(0.4 * padded)])[1:]
    cross = np.sum(motions * forces.conj(), axis=0)[lines]
    into, out = (np.sum(np.abs(own) ** 2, axis=0)[lines] + 1e-300 for own in (forces, motions))
    frequency = lines / (padded * step)
    if len(lines) < 30:
        raise CaseError(
            f"{source}: its hits are too soft or too short to fit. Record for longer, with a harder tip."
        )
    return Averaged(
        frequency,
        cross / into / (decay + 2j * np.pi * frequency) ** derivatives,
        np.abs(cross / into) * np.abs(cross / out) if len(hits) > 1 else None,
        len(hits),
        decay,
        np.linalg.norm(forces[:, lines].T * [hit.force_noise for hit in hits], axis=1) / into,
    )


def without_window(fit: ModalFit, averaged: Averaged) -> ModalFit:
    """The window has moved each pole to the left by its decay, and left the masses as they were."""
    modes, errors, steady = [], [], []
    for mode, error in zip(fit.modes, fit.standard_errors, strict=True):
        omega = 2 * np.pi * mode.frequency
        own = mode.damping_ratio * omega - averaged.decay
        if own < 0.1 * averaged.decay:
            steady.append(f"{mode.frequency:.0f}")
            continue
        if own < 0.5 * averaged.decay:
            warn(
                f"{fit.source} is too short for the damping at {mode.frequency:.0f} Hz to be sure. "
                "Record for longer."
            )
        natural = np.hypot(own, omega * np.sqrt(1 - mode.damping_ratio**2))
        gain = np.interp(mode.frequency, averaged.frequency, averaged.gain_error)
        errors.append([error[0] * (1 + averaged.decay / own), np.hypot(error[1], gain)])
        modes.append(
            replace(
                mode, frequency=float(natural / (2 * np.pi)), damping_ratio=float(own / natural)
            )
        )
    if not modes or (steady and fit.error > 0.25):
        raise CaseError(
            f"{fit.source} is a time record, but no damped modes fit the FRF that it gives. Record each hit "
            "until it has rung out, with hammer and sensor sampled together, or export the FRF."
        )
    if steady:
        warn(
            f"{fit.source}: the peak at {', '.join(steady)} Hz does not die away within the record, and is "
            "left out as hum or noise. If it is a mode, it can chatter: record each hit for longer."
        )
    fit = replace(fit, modes=tuple(modes), standard_errors=np.array(errors))
    doubt_noise(fit)
    return replace(fit, hits=averaged.hits, window_decay=averaged.decay)
