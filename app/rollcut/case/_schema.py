"""What all sections of a case share: frozen, any letter case, no unknown keys, and units."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    ValidationInfo,
    model_validator,
)
from pydantic_core import CoreSchema, PydanticCustomError, core_schema

from rollcut.readers import _units
from rollcut.readers._files import locate
from rollcut.readers._units import Kind, parse_number, parse_quantity
from rollcut.support._errors import suggest


def fault(key: str, message: str) -> PydanticCustomError:
    """An error about one key of the section that is being checked."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _know_every_key(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in table:
                if key not in known:
                    raise fault(key, f"unknown key. {suggest(key, known)}")
        return table

    def one_of(self, *keys: str, needed: bool = True) -> None:
        """Insist on exactly, or at most, one of these keys."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise fault(given[1], f"give either {given[0]} or {given[1]}, not both.")
        if needed and not given:
            raise fault(keys[0], f"missing. Give {' or '.join(keys)}.")


@dataclass(frozen=True)
class FromPython:
    """Marks an object that no file can hold. `take` makes the value from it and the keys before.

    That value has the object as its `source`, and is stored as its `description`.
    """

    type_name: str
    take: Callable[[Any, dict[str, Any]], Any]

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            lambda value, info: self.take(value, info.data),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda value: value.description
            ),
        )


@dataclass(frozen=True)
class Measures:
    """Marks a float that is written as a string with a unit, and held in SI."""

    kind: Kind

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        return core_schema.no_info_before_validator_function(
            lambda value: parse_quantity(value, self.kind),
            handler(source),
            serialization=core_schema.plain_serializer_function_ser_schema(
                lambda value: f"{value!r} {self.kind.unit}"
            ),
        )


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number.")
    if isinstance(value, str):
        text = value.strip()
        return parse_number(text[:-1]) / 100 if text.endswith("%") else parse_number(text)
    return value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError("must be a file's name, in quotes.")
    if any(character < " " for character in str(value)):
        raise ValueError(f"{value!r} holds a backslash escape. Write the path with / instead.")
    return locate(str(value), (info.context or {}).get("folder", Path()))


def listed(
    is_single: Callable[[Any], bool] = lambda value: not isinstance(value, list | tuple),
) -> BeforeValidator:
    """Lets one value stand for a list of one."""
    return BeforeValidator(lambda value: [value] if is_single(value) else value)


def between(low: float, high: float, message: str) -> AfterValidator:
    """Insists on low < value < high."""

    def check(value: float) -> float:
        if not low < value < high:
            raise ValueError(message)
        return value

    return AfterValidator(check)


AnyCase = BeforeValidator(_lower)
Positive = Field(gt=0)
NotNegative = Field(ge=0)

Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1)]
File = Annotated[Path, BeforeValidator(_file)]
FormatVersion = Annotated[Literal[1], Field(description="Version of the case format.")]

Length = Annotated[float, Measures(_units.LENGTH)]
Angle = Annotated[float, Measures(_units.ANGLE)]
Frequency = Annotated[float, Measures(_units.FREQUENCY), Positive]
SpindleSpeed = Annotated[float, Measures(_units.SPINDLE_SPEED), Positive]
Speed = Annotated[float, Measures(_units.SPEED), Positive]
Acceleration = Annotated[float, Measures(_units.ACCELERATION), Positive]
Rate = Annotated[float, Measures(_units.RATE)]
Time = Annotated[float, Measures(_units.TIME)]
Mass = Annotated[float, Measures(_units.MASS), Positive]
Density = Annotated[float, Measures(_units.DENSITY)]
Stress = Annotated[float, Measures(_units.STRESS)]
Stiffness = Annotated[float, Measures(_units.STIFFNESS)]
Viscosity = Annotated[float, Measures(_units.VISCOSITY)]
Force = Annotated[float, Measures(_units.FORCE), Positive]
Power = Annotated[float, Measures(_units.POWER), Positive]
Torque = Annotated[float, Measures(_units.TORQUE), Positive]

Size = Annotated[Length, Positive]
Point = tuple[Length, Length, Length]
DampingRatio = Annotated[
    Number, between(-1e-300, 1, 'must be at least 0 and below 1. For 3 %, write 0.03 or "3 %".')
]
