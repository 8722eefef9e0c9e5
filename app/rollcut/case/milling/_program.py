"""The sections [program], [tools] and [machine]."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rollcut.case._schema import (
    Acceleration,
    Angle,
    AnyCase,
    Count,
    File,
    Force,
    Length,
    NotNegative,
    Point,
    Power,
    Section,
    Size,
    Speed,
    SpindleSpeed,
    Torque,
    fault,
)
from rollcut.case.milling._tool import ToolSection
from rollcut.readers._units import LENGTH, unit_size
from rollcut.readers.programs._offsets import offset_name


class ProgramSection(Section):
    file: File = Field(examples=["pocket.nc"], description="Three-axis G-code.")
    origin: Point = Field(
        (0.0, 0.0, 0.0),
        examples=[["0 mm", "0 mm", "20 mm"]],
        description="The program's zero, in the part's coordinates.",
    )
    rotation: Angle = Field(
        0.0, examples=["180 deg"], description="Of the program's axes about z, counterclockwise."
    )
    compensation: Annotated[Literal["radius", "wear"], AnyCase] | None = Field(
        None,
        description="G41 and G42 set the tool off by its whole radius, or by nothing. `radius` if left out.",
    )
    unit: str | None = Field(
        None, examples=["in"], description="Until the program has G20 or G21. Else mm."
    )
    offsets: dict[str, Point] | None = Field(
        None,
        examples=[{"G55": ["120 mm", "0 mm", "0 mm"]}],
        description="The zeros of further work offsets, from the program's zero and along its axes.",
    )
    last_line: Count | None = Field(
        None, examples=[420], description="Stop after this line of the file, counted from 1."
    )
    simulate: tuple[Count, Count] | None = Field(
        None,
        examples=[[310, 325]],
        description="A first and a last line, which `run` also simulates in time.",
    )
    engagement: Annotated[Literal["deflected", "nominal"], AnyCase] | None = Field(
        None, description="As `cut.engagement`."
    )

    @field_validator("unit")
    @classmethod
    def _is_a_length(cls, unit: str) -> str:
        unit_size(unit, LENGTH)
        return unit

    @field_validator("offsets")
    @classmethod
    def _are_work_offsets(cls, offsets: dict[str, Any]) -> dict[str, Any]:
        named = {}
        for key, zero in offsets.items():
            found = re.fullmatch(r"(?i)G(\d+(?:\.\d)?) *(?:P(\d+))?", key)
            if not (name := found and offset_name(float(found[1]), int(found[2] or 0))):
                raise ValueError(f"'{key}' is no work offset. Write it like G55, or G154P2.")
            named[name] = zero
        return named

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.simulate and self.simulate[0] > self.simulate[1]:
            raise fault("simulate", "has its last line before its first. Swap them.")
        return self


class ProgramToolSection(ToolSection):
    """What is left out of its shape is taken from the program's comments."""

    diameter: Size | None = Field(
        None, examples=["12 mm"], description="From the program's comments if left out."
    )  # type: ignore[assignment]
    teeth: Annotated[Count, Field(le=200)] | None = Field(
        None, examples=[3], description="Likewise; or else 2, with a warning."
    )  # type: ignore[assignment]
    corner_radius: Annotated[Length, NotNegative] | None = Field(
        None, examples=["1.5 mm"], description="Likewise; or else 0."
    )  # type: ignore[assignment]
    taper: Annotated[Angle, NotNegative] | None = Field(
        None, examples=["3 deg"], description="Likewise; or else 0."
    )  # type: ignore[assignment]
    skip: bool = Field(False, examples=[True], description="Leave out all that this tool does.")
    max_chip: Size | None = Field(
        None, examples=["0.08 mm"], description="For `plan`, in place of `plan.max_chip`."
    )
    max_force: Force | None = Field(
        None, examples=["250 N"], description="For `plan`, in place of `plan.max_force`."
    )
    max_speed: SpindleSpeed | None = Field(
        None, examples=["9000 rpm"], description="For `plan`: what the tool and its holder allow."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        """The rest is checked once the comments have been read."""
        if self.x_axis is not None:
            raise fault(
                "x_axis",
                "has no meaning in a program, whose tools have the machine's x. Remove it.",
            )
        return self


class MachineSection(Section):
    min_speed: SpindleSpeed | None = Field(
        None, examples=["2000 rpm"], description="Of the spindle."
    )
    max_speed: SpindleSpeed | None = Field(
        None, examples=["18000 rpm"], description="Of the spindle."
    )
    max_feed: Speed | None = Field(
        None, examples=["15 m/min"], description="Also that of rapids, which else take 25 m/min."
    )
    max_power: Power | None = Field(None, examples=["15 kW"], description="At the cutter.")
    max_torque: Torque | None = Field(
        None,
        examples=["40 N*m"],
        description="Or pairs of speed and torque, which is short for `torque_curve`.",
    )
    torque_curve: Annotated[tuple[tuple[SpindleSpeed, Torque], ...], Field(min_length=1)] | None = (
        Field(
            None,
            examples=[[["3000 rpm", "48 N*m"], ["12000 rpm", "12 N*m"]]],
            description="The most torque at each speed, and linear in between.",
        )
    )
    acceleration: Acceleration | None = Field(
        None, examples=["3 m/s^2"], description="Along the path, for the time. Instant if left out."
    )

    @model_validator(mode="before")
    @classmethod
    def _take_a_curve(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(curve := table.get("max_torque"), list | dict):
            pairs = list(curve.items()) if isinstance(curve, dict) else curve
            pairs = [
                [own.get("speed"), own.get("torque")] if isinstance(own, dict) else own
                for own in pairs
            ]
            return table | {"max_torque": None, "torque_curve": pairs}
        return table

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("max_torque", "torque_curve", needed=False)
        if self.min_speed and self.max_speed and self.min_speed > self.max_speed:
            raise fault("max_speed", "is below min_speed. Swap them.")
        return self


def by_tool_number(tools: Any) -> Any:
    """T01, t1 and 1 are the same tool."""
    if not isinstance(tools, dict):
        return tools
    named = {
        re.sub(r"^t?0*(\d+)$", r"\1", str(key).strip().lower()): own for key, own in tools.items()
    }
    if len(named) < len(tools):
        raise ValueError("names a tool twice.")
    return named
