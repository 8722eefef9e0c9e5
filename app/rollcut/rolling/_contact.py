"""A rolling contact and what drives it, in SI units. x points forward, and y to the left."""

import math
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
        slip_angle_deg: between the wheel's heading and its travel, instead of the slip in y.
            A positive angle gives positive force.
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
    slip_angle_deg: float = 0.0


def sliding_velocity(inputs: RollingInputs) -> tuple[float, float]:
    """Of the patch's centre, were the tyre rigid, and with the sign of the force."""
    pace, angle = abs(inputs.speed), inputs.slip_angle_deg
    (slip_x, slip_y), (slide_x, slide_y) = inputs.slip, inputs.slip_velocity
    x, y = pace * slip_x + slide_x, pace * slip_y + slide_y
    if angle:
        if slip_y:
            raise CaseError("slip_angle: takes the place of the slip in y, which must then be 0.")
        if abs(angle) >= 90:
            raise CaseError(
                f"slip_angle: must stay between -90 and 90 deg, but is {angle:.4g} deg."
            )
        # The angle is that of the wheel's travel, which a braked wheel's rolling falls short of.
        y += abs(inputs.speed - x) * math.tan(math.radians(angle))
    return float(x), float(y)


class Stribeck(NamedTuple):
    """The parameters of `rollcut_forms.stribeck_friction`."""

    static: float
    kinetic: float
    speed: float
    exponent: float = 0.5


@dataclass(frozen=True)
class LuGre:
    sigma0: tuple[float, float]
    sigma2: float


@dataclass(frozen=True, kw_only=True)
class Contact:
    """One of `stiffness` (brush), `lugre`, and `shear_modulus` with `poisson_ratio` (Kalker)."""

    patch: Literal["line", "rectangle", "ellipse"]
    half_length: float
    half_width: float | None
    load: float
    pressure: Literal["uniform", "parabolic", "hertzian"]
    friction: float | Stribeck | None = None
    carcass_stiffness: tuple[float, float] | None = None
    stiffness: tuple[float, float] | None = None
    lugre: LuGre | None = None
    shear_modulus: float | None = None
    poisson_ratio: float = 0.0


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
