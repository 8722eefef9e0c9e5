"""Modes and tap tests, as the tool, its holder and a part have them."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from rollcut.case._schema import (
    AnyCase,
    Count,
    DampingRatio,
    File,
    Frequency,
    Mass,
    Positive,
    Section,
    Stiffness,
    fault,
)
from rollcut.case.milling._material import MaterialSection, with_material_looked_up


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


def require_one_source(
    modes: Sequence[ToolModeSection], tests: TapTestsSection | None, key: str
) -> None:
    for mode in modes:
        if getattr(tests, mode.axis, None) is not None:
            raise fault(key, f"{mode.axis} also has modes. Remove them, or set modes = [].")


class HolderSection(TapTestsSection):
    modes: tuple[ToolModeSection, ...] = Field((), description="At its face, instead of tap tests.")
    material: MaterialSection | None = Field(
        None,
        examples=["steel-4140"],
        description="For the estimate of how its face tilts. Steel if left out.",
    )

    @model_validator(mode="before")
    @classmethod
    def _take_one_file(cls, table: Any, info: ValidationInfo) -> Any:
        table = table if isinstance(table, dict) else {"file": table}
        if "file" in table:
            test = {key: value for key, value in table.items() if key != "material"}
            table = {"x": test, "y": test, "material": table.get("material")}
        return with_material_looked_up(table, info, "steel-4140")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_source(self.modes, self, "modes")
        if not (self.x or self.y or any(mode.axis != "z" for mode in self.modes)):
            raise fault("x", 'missing. Give a tap test of the holder, like "holder-x.csv".')
        return self
