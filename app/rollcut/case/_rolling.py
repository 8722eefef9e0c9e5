"""A rolling case."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rollcut.case._schema import (
    AnyCase,
    Count,
    FormatVersion,
    Measures,
    NotNegative,
    Number,
    Positive,
    Section,
    Size,
    Stiffness,
    Stress,
    Time,
    fault,
    listed,
)
from rollcut.case._signal import Signal, Varies
from rollcut.readers import _units
from rollcut.readers._units import Kind, parse_quantity
from rollcut.rolling._contact import Contact, LuGre, RollingInputs, Stribeck, sliding_velocity
from rollcut.support._errors import CaseError

_SPEED = Kind("a speed", "m/s", "20 m/s")
_PER_LENGTH = Kind("a rate per length", "1/m", "0.5 1/m")
_PER_SPEED = Kind("a rate per speed", "s/m", "0.002 s/m")
_ON_LINE = Kind("a line's bristle stiffness", "N/m^2", "5e6 N/m^2")
_ON_AREA = Kind("an area's bristle stiffness", "N/m^3", "4e7 N/m^3")
_OneOrTwo = Field(min_length=1, max_length=2)

_Speed = Annotated[Signal, Varies(_SPEED)]
_Spin = Annotated[Signal, Varies(_PER_LENGTH)]
_Length = Annotated[Signal, Varies(_units.LENGTH)]
_Slip = Annotated[Signal, Varies(None)]


def _in_x_and_y(values: tuple[float, ...]) -> tuple[float, float]:
    return values[0], values[-1]


class LuGreSection(Section):
    sigma0: Annotated[
        tuple[Annotated[float, Measures(_PER_LENGTH), Positive], ...], listed(), _OneOrTwo
    ] = Field(examples=["180 1/m"], description="Stiffness per unit load: one value, or x and y.")
    sigma2: Annotated[float, Measures(_PER_SPEED), NotNegative] = Field(
        0.0, examples=["0.002 s/m"], description="Viscous friction."
    )
    static_friction: Annotated[Number, Positive] = Field(examples=[1.2], description="μ_s.")
    kinetic_friction: Annotated[Number, Positive] = Field(examples=[0.8], description="μ_c.")
    stribeck_speed: Annotated[float, Measures(_SPEED), Positive] = Field(
        examples=["3.5 m/s"], description="v_s in μ_c + (μ_s − μ_c) exp(−√(v/v_s))."
    )


class ContactSection(Section):
    law: Annotated[Literal["brush", "lugre", "kalker"], AnyCase] = Field(
        description="`kalker` is his simplified theory."
    )
    patch: Annotated[Literal["line", "rectangle", "ellipse"], AnyCase] = Field(
        "line", description="The shape."
    )
    half_length: _Length = Field(examples=["75 mm"], description="Along x. May vary.")
    half_width: _Length | None = Field(
        None, examples=["50 mm"], description="Unless the patch is a line. May vary."
    )
    load: Annotated[Signal, Varies(_units.FORCE)] = Field(
        examples=["4 kN"],
        description="Normal force. May vary; the patch does not follow it by itself.",
    )
    pressure: Annotated[Literal["uniform", "parabolic", "hertzian"], AnyCase] = Field(
        "uniform", description="Its distribution."
    )
    friction: Annotated[Number, Positive] | None = Field(
        None,
        examples=[0.9],
        description="Coulomb's coefficient, or μ_s if it falls. Full adhesion if left out.",
    )
    kinetic_friction: Annotated[Number, Positive] | None = Field(
        None, examples=[0.6], description="μ_c, to which `friction` falls in fast sliding."
    )
    stribeck_speed: Annotated[float, Measures(_SPEED), Positive] | None = Field(
        None,
        examples=["3.5 m/s"],
        description="With `kinetic_friction`: v_s in μ_c + (μ_s − μ_c) exp(−(v/v_s)^δ).",
    )
    stribeck_exponent: Annotated[Number, Positive] | None = Field(
        None, examples=[1], description="δ: 0.5 if left out, and 1 for Polach's law."
    )
    carcass_stiffness: (
        Annotated[tuple[Annotated[Stiffness, Positive], ...], listed(), _OneOrTwo] | None
    ) = Field(
        None,
        examples=[["600 kN/m", "240 kN/m"]],
        description="One value, or x and y. Rigid if left out.",
    )
    stiffness: Annotated[tuple[str | float, ...], listed(), _OneOrTwo] | None = Field(
        None,
        examples=["5e6 N/m^2"],
        description='For `brush`: one value, or x and y. Like `"5e6 N/m^2"` on a line, else `"4e7 N/m^3"`.',
    )
    lugre: LuGreSection | None = Field(None, description="For `lugre`.")
    shear_modulus: Annotated[Stress, Positive] | None = Field(
        None, examples=["82 GPa"], description="For `kalker`."
    )
    poisson_ratio: Annotated[Number, Field(ge=0, le=0.5)] | None = Field(
        None, examples=[0.28], description="For `kalker`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, law in (
            ("stiffness", "brush"),
            ("lugre", "lugre"),
            ("shear_modulus", "kalker"),
            ("poisson_ratio", "kalker"),
        ):
            if (getattr(self, key) is None) == (self.law == law):
                raise fault(
                    key,
                    f'missing. law = "{law}" needs it.'
                    if self.law == law
                    else f'is only for law = "{law}". Remove it.',
                )
        needed = ("friction", "kinetic_friction", "stribeck_speed")
        given = [key for key in (*needed, "stribeck_exponent") if getattr(self, key) is not None]
        if self.law == "lugre" and given:
            raise fault(given[0], "LuGre has its own, in contact.lugre. Remove this key.")
        if given not in ([], ["friction"]):
            for key in needed:
                if key not in given:
                    raise fault(key, f"missing. {given[-1]} needs it.")
        if self.law == "kalker" and self.patch != "ellipse":
            raise fault("patch", 'Kalker\'s coefficients are for "ellipse".')
        if (self.half_width is None) != (self.patch == "line"):
            raise fault("half_width", "goes with a rectangle or an ellipse, and not with a line.")
        try:
            self._bristles()
        except ValueError as error:
            raise fault("stiffness", str(error)) from None
        self.shape_at(0.0, 0.0)
        return self

    def _bristles(self) -> tuple[float, float] | None:
        values = tuple(
            parse_quantity(value, _ON_LINE if self.patch == "line" else _ON_AREA)
            for value in self.stiffness or ()
        )
        if any(value <= 0 for value in values):
            raise ValueError("must be above 0.")
        return _in_x_and_y(values) if values else None

    def shape_at(self, time: float, distance: float) -> tuple[float, float, float | None]:
        load, length = self.load.at(time, distance), self.half_length.at(time, distance)
        width = self.half_width.at(time, distance) if self.half_width else None
        for key, is_wrong in (
            ("load", load < 0),
            ("half_length", length <= 0),
            ("half_width", width is not None and width <= 0),
        ):
            if is_wrong:
                raise CaseError(f"{key} must stay above 0, but does not at t = {time:.4g} s.")
        return load, length, width

    def _friction(self) -> float | Stribeck | None:
        if lugre := self.lugre:
            return Stribeck(lugre.static_friction, lugre.kinetic_friction, lugre.stribeck_speed)
        if self.friction and self.kinetic_friction and self.stribeck_speed:
            curve = Stribeck(self.friction, self.kinetic_friction, self.stribeck_speed)
            return curve._replace(exponent=self.stribeck_exponent or curve.exponent)
        return self.friction

    def build(self) -> Contact:
        load, length, width = self.shape_at(0.0, 0.0)
        lugre = LuGre(_in_x_and_y(self.lugre.sigma0), self.lugre.sigma2) if self.lugre else None
        return Contact(
            patch=self.patch,
            half_length=length,
            half_width=width,
            load=load,
            pressure=self.pressure,
            friction=self._friction(),
            carcass_stiffness=_in_x_and_y(self.carcass_stiffness)
            if self.carcass_stiffness
            else None,
            stiffness=self._bristles(),
            lugre=lugre,
            shear_modulus=self.shear_modulus,
            poisson_ratio=self.poisson_ratio or 0.0,
        )


class MotionSection(Section):
    speed: _Speed = Field(
        examples=["20 m/s"],
        description="Of rolling; negative in reverse. This and the next six may vary.",
    )
    slip: tuple[_Slip, _Slip] | None = Field(
        None,
        examples=[[0, "0.05*sin(10*t)"]],
        description="In x and y. Positive slip gives positive force.",
    )
    slip_angle: Annotated[Signal, Varies(_units.ANGLE)] | None = Field(
        None,
        examples=["3 deg"],
        description="Between the wheel's heading and its travel, instead of the slip in y.",
    )
    spin: _Spin | None = Field(None, examples=["0.5 1/m"], description="Small spin.")
    camber_spin: _Spin | None = Field(
        None, examples=["0.15 1/m"], description="Spin that also bends the tread's path."
    )
    turn_spin: _Spin | None = Field(
        None, examples=["0.02 1/m"], description="Spin that also turns the tread's deflection."
    )
    slip_velocity: tuple[_Speed, _Speed] | None = Field(
        None,
        examples=[["0.1 m/s", "0 m/s"]],
        description="Adds to the slip, and acts at standstill too.",
    )
    distance: Size | None = Field(
        None, examples=["1.2 m"], description="Rolled in either direction, at which the run ends."
    )
    duration: Annotated[Time, Positive] | None = Field(
        None, examples=["0.5 s"], description="Instead of `distance`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("distance", "duration")
        if self.slip_angle and self.slip and self.slip[1].at(0.0, 0.0):
            raise fault("slip_angle", "takes the place of the slip in y. Make that 0.")
        return self


class RollingScheme(Section):
    cells: Annotated[Count, Field(le=400)] | None = Field(
        None, examples=[20], description="Along the patch: 40 on a line, else 24."
    )
    degree: Annotated[int, Field(ge=0, le=5)] = Field(
        2, examples=[1], description="Of the polynomials."
    )
    time: Annotated[Literal["ssprk2", "ssprk3", "rk4"], AnyCase] = Field(
        "ssprk3", description="The Runge-Kutta scheme."
    )
    step: Annotated[Time, Positive] = Field(
        1e-3, examples=["0.5 ms"], description="The longest time over which inputs are held."
    )


class RollingCase(Section):
    format_version: FormatVersion = 1
    model: Literal["rolling"] = Field(description="Selects these keys.")
    contact: ContactSection = Field(description="The patch and its law.")
    motion: MotionSection | None = Field(None, description="Needed but for `Tyre`.")
    scheme: RollingScheme = Field(default_factory=RollingScheme, description="Optional.")

    def check(self, comm: object) -> None:
        if self.motion is not None:
            sliding_velocity(self.inputs_at(0.0, 0.0))

    def inputs_at(self, time: float, distance: float) -> RollingInputs:
        motion = self.motion
        assert motion is not None

        def value(signal: Signal | None) -> float:
            return signal.at(time, distance) if signal else 0.0

        def pair(signals: tuple[Signal, Signal] | None) -> tuple[float, float]:
            return (value(signals[0]), value(signals[1])) if signals else (0.0, 0.0)

        return RollingInputs(
            value(motion.speed),
            pair(motion.slip),
            value(motion.spin),
            value(motion.camber_spin),
            value(motion.turn_spin),
            pair(motion.slip_velocity),
            *self.contact.shape_at(time, distance),
            math.degrees(value(motion.slip_angle)),
        )
