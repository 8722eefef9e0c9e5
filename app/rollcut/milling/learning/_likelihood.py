"""How well a machine explains the test cuts.

No model has the limit exactly, so the verdict is soft, and now and then a label is wrong. How soft
and how often are not known either: both are summed out over a small grid.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from rollcut.milling.learning._trial import Trial
from rollcut.support._types import Floats

SCATTERS = np.array([0.015, 0.04, 0.1, 0.25])  # of the margin, as the scale of a logistic curve
WRONG_LABELS = np.array([0.005, 0.04, 0.15])
_LOG_PRIOR = np.log(np.outer([0.4, 0.3, 0.2, 0.1], [0.55, 0.35, 0.1]))
_HEARD = stats.t(3, scale=0.007)  # the logarithm of a measured frequency over the computed one
_SIDEBAND, _STRAY = 0.04, 0.08  # the shares of each of four sidebands, and of other sounds


def _of_frequencies(computed: Floats, measured: Floats, passing: Floats) -> Floats:
    """A microphone may favour a sideband, which lies a multiple of the passing frequency away."""
    mirrored = computed + (-2 * computed) % passing
    lines = np.abs([computed, computed - passing, computed + passing, mirrored, mirrored - passing])
    shares = np.array([1 - 4 * _SIDEBAND - _STRAY, *[_SIDEBAND] * 4])
    densities = np.nan_to_num(_HEARD.pdf(np.log(np.maximum(lines, 1e-9) / measured)))
    return np.log(np.tensordot(shares, densities, 1) + _STRAY).sum(axis=-1)


def on_grid(trials: Sequence[Trial], margins: Floats) -> Floats:
    """The logarithm of the labels' likelihood times the grid's prior, indexed [machine, scatter, rate].

    `margins` are indexed [machine, trial].
    """
    signed = margins * np.array([1.0 if trial.chatters else -1.0 for trial in trials])
    return _LOG_PRIOR + np.array(
        [
            [np.log(rate + (1 - 2 * rate) * right).sum(axis=1) for rate in WRONG_LABELS]
            for right in (expit(signed / scatter) for scatter in SCATTERS)
        ]
    ).transpose(2, 0, 1)


def log_likelihood(
    trials: Sequence[Trial], margins: Floats, frequencies: Floats, periods: int
) -> Floats:
    """Of each machine. The cut repeats `periods` times in a revolution."""
    total = logsumexp(on_grid(trials, margins), axis=(1, 2))
    if heard := [n for n, trial in enumerate(trials) if trial.frequency]:
        total += _of_frequencies(
            frequencies[:, heard],
            np.array([trials[n].frequency for n in heard]),
            np.array([periods * trials[n].cut.speed for n in heard]),
        )
    return total
