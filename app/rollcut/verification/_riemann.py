"""The exact solution of a shock tube, from the Rankine-Hugoniot and the isentropic relations."""

import numpy as np
from scipy.optimize import brentq

from rollcut.support._types import Floats

type Gas = tuple[float, float, float]
"""Density, velocity and pressure."""


def _velocity_loss(pressure: float, gas: Gas, gamma: float) -> float:
    """Across the left-facing wave that brings the gas to this pressure."""
    density, _, own = gas
    if pressure > own:
        return (pressure - own) / np.sqrt(
            density * ((gamma + 1) * pressure + (gamma - 1) * own) / 2
        )
    sound = np.sqrt(gamma * own / density)
    return 2 * sound / (gamma - 1) * ((pressure / own) ** ((gamma - 1) / (2 * gamma)) - 1)


def _left_of_contact(rays: Floats, gas: Gas, pressure: float, gamma: float) -> Floats:
    density, velocity, own = gas
    sound, ratio = np.sqrt(gamma * own / density), pressure / own
    if ratio > 1:
        shock = velocity - sound * np.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
        squeezed = ((gamma + 1) * ratio + gamma - 1) / ((gamma - 1) * ratio + gamma + 1)
        return density * np.where(rays < shock, 1, squeezed)
    in_fan = (2 + (gamma - 1) * (velocity - rays) / sound) / (gamma + 1)
    cooled = np.clip(in_fan, ratio ** ((gamma - 1) / (2 * gamma)), 1)
    return density * cooled ** (2 / (gamma - 1))


def riemann_density(rays: Floats, left: Gas, right: Gas, gamma: float = 1.4) -> Floats:
    """At x/t = `rays`."""
    mirrored = (right[0], -right[1], right[2])

    def gap(pressure: float) -> float:
        return sum(_velocity_loss(pressure, gas, gamma) - gas[1] for gas in (left, mirrored))

    pressure = (
        0.0
        if gap(0.0) >= 0
        else brentq(gap, 0, 1e6 * (left[2] + right[2]), xtol=1e-30, maxiter=300)
    )
    return np.where(
        rays < left[1] - _velocity_loss(pressure, left, gamma),
        _left_of_contact(rays, left, pressure, gamma),
        _left_of_contact(-rays, mirrored, pressure, gamma),
    )
