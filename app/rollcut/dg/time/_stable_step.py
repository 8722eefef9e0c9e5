"""The longest stable step, from von Neumann's analysis of upwind DG on a line."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from rollcut.dg.time._tableau import Tableau
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes

MOST_STEPS = 10**8
SAFETY = 0.8


@dataclass(frozen=True)
class Stepping:
    """With `cfl`, δt = cfl · (h/η)^power · t⋆^(1 − power). With neither it nor `step`, a stable one.

    `swing` is the shortest time in which the data go up and down; `None` if they are steady.
    """

    tableau: Tableau
    end: float
    step: float | None = None
    cfl: float | None = None
    power: float = 1.0
    swing: float | None = None


@cache
def _symbol(degree: int) -> Complexes:
    """The eigenvalues, at unit speed and cell size, over all wave numbers."""
    order = np.arange(degree + 1)
    right = np.sqrt(2 * order + 1)
    left = right * (-1.0) ** order
    volume = (
        2
        * np.outer(right, right)
        * (np.subtract.outer(order, order) % 2)
        * np.tri(degree + 1, k=-1)
    )
    shifts = np.exp(-1j * np.pi * np.linspace(0, 1, 129) ** 2)[:, None, None]
    return np.linalg.eigvals(
        volume - np.outer(right, right) + shifts * np.outer(left, right)
    ).ravel()


def stable_step(
    tableau: Tableau,
    degree: int,
    dimension: int,
    throughput: float,
    stiffness: float,
    duration: float,
) -> float:
    """`throughput` is the largest ½∮|a·n| over a cell's volume, and `stiffness` bounds the other terms.

    Euler's scheme, and those of second order from degree 2, let long waves grow at any step. The
    step keeps that growth over the whole run to a factor of 1.5.
    """
    # On a simplex the spectrum is smaller than on a line, as is the constant of the trace inequality.
    waves = throughput * (degree + dimension) / (dimension * (degree + 1)) * _symbol(degree)
    rates = np.concatenate(
        [waves, waves - stiffness, waves[::16] + 1j * stiffness, waves[::16] - 1j * stiffness]
    )
    return longest_step(tableau, rates, duration)


def growth(tableau: Tableau, spectrum: Complexes, step: float) -> float:
    """The logarithm of the most that a step magnifies any mode."""
    return math.log(np.abs(tableau.amplification(step * spectrum)).max() + 1e-300)


def longest_step(tableau: Tableau, spectrum: Complexes, duration: float | None) -> float:
    """With which no mode grows by more than 1.5 within `duration`, or else within 10,000 steps."""

    def is_stable(step: float) -> bool:
        share = 1e-4 if duration is None else step / duration
        return growth(tableau, spectrum, step) <= min(0.4 * share, 0.01) + 1e-13

    if not np.any(spectrum):
        return math.inf
    high = 4 / np.abs(spectrum).max()
    low = 1e-9 * high
    while is_stable(high):
        low, high = high, 2 * high
        if high * np.abs(spectrum).max() > 1e9:
            return math.inf
    for _ in range(16):
        step = math.sqrt(low * high)
        low, high = (step, high) if is_stable(step) else (low, step)
    return float(low)


def ruled_step(stepping: Stepping, throughput: float, time_scale: float) -> float | None:
    """By the CFL rule, if there is one and anything moves."""
    if stepping.cfl is None or not throughput:
        return None
    step = stepping.cfl * throughput**-stepping.power * time_scale ** (1 - stepping.power)
    return min(step, (stepping.swing or math.inf) / 4)


def choose_step(
    stepping: Stepping, stable: float, throughput: float, time_scale: float, stiffness: float = 0.0
) -> float:
    """The user's step, with a warning if it is unstable, or else one that is safe and accurate."""
    step, swing = ruled_step(stepping, throughput, time_scale) or stepping.step, stepping.swing
    if step is None:
        step = min(
            SAFETY * stable,
            stepping.end / 20 if swing is None else min(stepping.end / 100, swing / 15),
            0.1 / stiffness if stiffness else math.inf,
        )
    elif step > 1.01 * stable:
        warn(
            f"the step {step:.3g} is unstable: the limit is about {stable:.3g}. Lower "
            "scheme.step or scheme.cfl."
        )
    if stepping.end / step > MOST_STEPS:
        raise CaseError(
            f"scheme.end: needs {stepping.end / step:.2g} steps, beyond the limit of {MOST_STEPS:.0e}. "
            "Use a coarser mesh, an earlier end, or a scheme of higher order."
        )
    return step
