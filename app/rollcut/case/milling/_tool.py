"""The sections [tool] and [cutting]."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rollcut.case._schema import (
    Angle,
    AnyCase,
    Count,
    DampingRatio,
    File,
    Frequency,
    Length,
    Mass,
    NotNegative,
    Number,
    Positive,
    Section,
    Size,
    Stiffness,
    Stress,
    between,
    fault,
)


class ToolModeSection(Section):
    axis: Annotated[Literal["x", "y", "z"], AnyCase] = Field(
        description="x is `tool.x_axis`, and z the spindle."
    )
    frequency: Frequency = Field(examples=["1450 Hz"], description="Natural frequency.")
    damping_ratio: DampingRatio = Field(examples=[0.035], description="Share of critical damping.")
    mass: Mass | None = Field(None, examples=["0.12 kg"], description="Modal mass at the tip.")
    stiffness: Annotated[Stiffness, Positive] | None = Field(
        None, examples=["10 N/um"], description="Modal stiffness, instead of `mass`."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("mass", "stiffness")
        return self


class FrfSection(Section):
    file: File = Field(
        examples=["tap-x.uff"],
        description="UFF dataset 58, CSV, xlsx, MATLAB or text. A bare name is short for this table.",
    )
    unit: str | None = Field(
        None,
        examples=["g/N"],
        description='Of the values, if the file does not say: `"m/N"`, `"g/N"`, ….',
    )
    quantity: Annotated[Literal["receptance", "mobility", "accelerance"], AnyCase] | None = Field(
        None, description="Instead of `unit`, for values in SI units."
    )
    form: Annotated[Literal["real-imaginary", "magnitude-phase", "time-record"], AnyCase] | None = (
        Field(None, description="What a table's columns are, if its headings do not say.")
    )
    frequency_unit: str | None = Field(
        None, examples=["Hz"], description='If the heading does not say: `"Hz"`, `"rad/s"`, ….'
    )
    phase_unit: str | None = Field(
        None, examples=["deg"], description='If the heading does not say: `"deg"` or `"rad"`.'
    )
    columns: tuple[Count, Count, Count] | None = Field(
        None,
        examples=[[1, 4, 5]],
        description="Frequency and both parts, or time, hammer and response; among the "
        "columns of numbers, from 1.",
    )
    sheet: str | None = Field(None, examples=["Tip X"], description="Of a workbook with several.")
    record: Count | None = Field(
        None, examples=[2], description="Which response of a UFF file with several, from 1."
    )
    band: tuple[Frequency, Frequency] | None = Field(
        None, examples=[["200 Hz", "5000 Hz"]], description="Fit only between these frequencies."
    )
    modes: Annotated[Count, Field(le=30)] | None = Field(
        None, examples=[3], description="Fit at most so many. Chosen from the data if left out."
    )


_Frf = Annotated[
    FrfSection, BeforeValidator(lambda value: value if isinstance(value, dict) else {"file": value})
]


class TapTestsSection(Section):
    x: _Frf | None = Field(None, examples=["tap-x.csv"], description="Along `tool.x_axis`.")
    y: _Frf | None = Field(
        None, examples=["tap-y.csv"], description="Across it. The same keys as `x`."
    )
    z: _Frf | None = Field(
        None, examples=["tap-z.csv"], description="Along the spindle. The same keys as `x`."
    )


class ToolSection(Section):
    diameter: Size = Field(examples=["12 mm"], description="Of the end mill.")
    teeth: Annotated[Count, Field(le=200)] = Field(examples=[3], description="Number of teeth.")
    helix: Annotated[Angle, between(-1.4, 1.4, "must lie between -80 and 80 deg.")] = Field(
        0.0, examples=["35 deg"], description="Helix angle."
    )
    pitch: tuple[Annotated[Angle, Positive], ...] | None = Field(
        None,
        examples=[["115 deg", "120 deg", "125 deg"]],
        description="For each tooth, the angle by which the next one follows it. Even if left out.",
    )
    runout: tuple[Length, ...] | None = Field(
        None,
        examples=[["0 um", "4 um", "-3 um"]],
        description="For each tooth, how far it stands out from the nominal radius.",
    )
    eccentricity: Annotated[Length, NotNegative] = Field(
        0.0,
        examples=["5 um"],
        description="Runout as an offset of the tool's axis from the spindle's.",
    )
    eccentricity_angle: Angle = Field(
        0.0,
        examples=["60 deg"],
        description="How far behind the first tooth's tip that offset points.",
    )
    modes: tuple[ToolModeSection, ...] = Field(
        (), description="Modes at the tip. Without any, the tool is rigid."
    )

    x_axis: tuple[Number, Number, Number] | None = Field(
        None,
        examples=[[0, 1, 0]],
        description="The direction in the part of the x of `modes` and `frf`. If left out, that of the "
        "path's first segment as typed. Without a path the feed is along +x.",
    )
    frf: TapTestsSection | None = Field(
        None, description="Tap tests at the tip, to fit the modes to."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for mode in self.modes:
            if getattr(self.frf, mode.axis, None) is not None:
                raise fault("frf", f"{mode.axis} also has modes. Remove them, or set modes = [].")
        for key in ("pitch", "runout"):
            values = getattr(self, key)
            if values is not None and len(values) != self.teeth:
                raise fault(
                    key, f"has {len(values)} entries. Give one for each of {self.teeth} teeth."
                )
        if self.pitch is not None and abs(math.degrees(sum(self.pitch)) - 360) > 0.11:
            raise fault(
                "pitch", f"adds up to {math.degrees(sum(self.pitch)):.5g} deg. Make it 360 deg."
            )
        for key, size in (
            ("runout", max(map(abs, self.runout or [0]))),
            ("eccentricity", self.eccentricity),
        ):
            if size > self.diameter / 10:
                raise fault(key, "is more than a tenth of the diameter. Check its unit.")
        return self


class CuttingSection(Section):
    kt: Annotated[Stress, Positive] = Field(
        examples=["796 N/mm^2"], description="Tangential force per chip area."
    )
    kr: Stress = Field(examples=["168 N/mm^2"], description="Radial force per chip area.")
    ka: Stress = Field(
        0.0, examples=["222 N/mm^2"], description="Axial force per chip area, towards the spindle."
    )
    kte: Stiffness = Field(
        0.0, examples=["12 N/mm"], description="Tangential force per length of edge."
    )
    kre: Stiffness = Field(0.0, examples=["8 N/mm"], description="Radial force per length of edge.")
    kae: Stiffness = Field(
        0.0, examples=["1.5 N/mm"], description="Axial force per length of edge."
    )
    process_damping: Annotated[Stiffness, NotNegative] = Field(
        0.0,
        examples=["2e5 N/m"],
        description="C in the radial force C ṙ/V per length of edge, with V the surface speed.",
    )
