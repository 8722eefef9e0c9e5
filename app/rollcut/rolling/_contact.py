"""A rolling contact and what drives it, in SI units. x points forward, and y to the left."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from rollcut.support._errors import CaseError
from rollcut.support._types import Floats


class RollingInputs(NamedTuple):
    """What drives a contact over one step.

    Attributes:
        speed: of rolling; negative in reverse.
        slip: in x and y, per distance rolled. Positive slip gives positive force.
        spin: per distance, as small-spin theory has it.
        camber_spin, turn_spin: like `spin`, but they also bend the tread's path and turn its
            deflection, as large spin does.
        slip_velocity: adds to |speed| × slip, and so also acts at standstill.
        load, half_length, half_width: at the step's end. `None` keeps the last value.
    """

    speed: float
    slip: tuple[float, float] = (0.0, 0.0)
    spin: float = 0.0
    camber_spin: float = 0.0
    turn_spin: float = 0.0
    slip_velocity: tuple[float, float] = (0.0, 0.0)
    load: float | None = None
    half_length: float | None = None
    half_width: float | None = None


@dataclass(frozen=True)
class LuGre:
    sigma0: tuple[float, float]
    sigma2: float
    static_friction: float
    kinetic_friction: float
    stribeck_speed: float


@dataclass(frozen=True, kw_only=True)
class Contact:
    """One of `stiffness` (brush), `lugre`, and `shear_modulus` with `poisson_ratio` (Kalker)."""

    patch: Literal["line", "rectangle", "ellipse"]
    half_length: float
    half_width: float | None
    load: float
    pressure: Literal["uniform", "parabolic", "hertzian"]
    friction: float | None = None
    carcass_stiffness: tuple[float, float] | None = None
    stiffness: tuple[float, float] | None = None
    lugre: LuGre | None = None
    shear_modulus: float | None = None
    poisson_ratio: float = 0.0

    def pressure_shape(self, points: Floats) -> Floats:
        """At points of the unit patch, up to a factor. It is even across a rectangle."""
        squares = np.sum(points**2, axis=1) if self.patch == "ellipse" else points[:, 0] ** 2
        return (
            np.maximum(1 - squares, 0)
            ** {"uniform": 0, "parabolic": 1, "hertzian": 0.5}[self.pressure]
        )


@cache
def _kalker_table() -> tuple[Floats, Floats, Floats]:
    rows = np.loadtxt(Path(__file__).with_name("kalker.csv"), delimiter=",", skiprows=3).reshape(
        -1, 3, 5
    )
    return np.log(rows[:, 0, 0]), rows[0, :, 1], 1 / rows[:, :, 2:]


def kalker_flexibilities(
    a: float, b: float, shear_modulus: float, poisson_ratio: float
) -> tuple[float, float, float]:
    """L₁, L₂ and L₃. The reciprocals of Kalker's coefficients are nearly linear in Poisson's ratio."""
    if not 0.1 <= a / b <= 10:
        raise CaseError(
            f"half_length over half_width is {a / b:.3g}, but Kalker's table covers 0.1 to 10."
        )
    logarithms, ratios, reciprocals = _kalker_table()
    at_ratio = reciprocals.transpose(2, 0, 1) @ [
        np.interp(poisson_ratio, ratios, unit) for unit in np.eye(3)
    ]
    one, two, three = (
        np.exp(np.interp(np.log(a / b), logarithms, np.log(own))) * a / shear_modulus
        for own in at_ratio
    )
    return 8 * one / 3, 8 * two / 3, np.pi * np.sqrt(a / b) * three / 4
