"""The section [workpiece]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from rollcut.case._schema import (
    AnyCase,
    Count,
    DampingRatio,
    Density,
    File,
    NotNegative,
    Number,
    Point,
    Positive,
    Rate,
    Section,
    Size,
    Stiffness,
    Stress,
    Time,
    Viscosity,
    between,
    fault,
    listed,
)
from rollcut.case._units import LENGTH, unit_size


class MaterialSection(Section):
    youngs_modulus: Annotated[
        Stress, between(1e5, 1.3e12, "no solid has this stiffness. Aluminium has about 70 GPa.")
    ] = Field(description="Young's modulus.")
    poisson_ratio: Annotated[
        Number, between(-1, 0.5, "must lie above -1 and below 0.5. Metals have about 0.3.")
    ] = Field(description="Poisson's ratio.")
    density: Annotated[
        Density, between(1, 23e3, "no solid has this density. Aluminium has about 2800 kg/m^3.")
    ] = Field(description="Mass per volume.")


def _is_box(value: Any) -> bool:
    """Whether this is two corners, rather than a list of two clamps."""
    return (
        isinstance(value, list)
        and len(value) == 2
        and all(
            isinstance(corner, list) and not any(isinstance(entry, list) for entry in corner)
            for corner in value
        )
    )


def _as_clamp(value: Any) -> Any:
    if isinstance(value, str | int):
        return {"region": str(value)}
    return {"box": value} if isinstance(value, list) else value


class ClampSection(Section):
    region: str | None = Field(
        None, description="A set of the file, or a side: `x-min` to `z-max`."
    )
    box: tuple[Point, Point] | None = Field(
        None, description="Two opposite corners. Every node within is held."
    )
    stiffness: Annotated[Stiffness, Positive] | None = Field(
        None,
        description="Of an elastic fixture along each axis, spread over its faces. Rigid if left out.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("region", "box")
        return self


class RayleighSection(Section):
    alpha: Annotated[Rate, NotNegative] = Field(0.0, description="Factor of the mass.")
    beta: Annotated[Time, NotNegative] = Field(0.0, description="Factor of the stiffness.")


class WorkpieceSection(Section):
    box: tuple[Size, Size, Size] | None = Field(
        None, description="Edges of a block with one corner at the origin."
    )
    file: File | None = Field(None, description="A mesh file, instead of `box`.")
    unit: str | None = Field(None, description='Length unit of a mesh file, such as `"mm"`.')
    clamp: Annotated[
        tuple[Annotated[ClampSection, BeforeValidator(_as_clamp)], ...],
        listed(lambda value: not isinstance(value, list) or _is_box(value)),
    ] = Field((), description="A region's name, two corners of a box, a table, or a list of these.")
    material: MaterialSection = Field(description="A table of constants.")
    damping_ratio: DampingRatio | None = Field(None, description="The same for every mode.")
    rayleigh: RayleighSection | None = Field(
        None, description="Damping αM + βK, instead of a ratio."
    )
    viscosity: Annotated[Viscosity, NotNegative] | None = Field(
        None, description="δ in the stress δ ε(u̇), instead of a ratio."
    )
    degree: Annotated[Count, Field(le=2)] = Field(2, description="Of the finite elements: 1 or 2.")
    mesh_size: Size | None = Field(
        None, description="Edge length of the cells. Chosen from the thickness if left out."
    )
    cells: tuple[Count, Count, Count] | None = Field(
        None, description="An even grid for a box, instead of `mesh_size`."
    )
    cell_type: Annotated[Literal["hexahedron", "tetrahedron"], AnyCase] | None = Field(
        None, description="Of a box: hexahedra if left out."
    )

    @field_validator("unit")
    @classmethod
    def _is_a_length(cls, unit: str) -> str:
        unit_size(unit, LENGTH)
        return unit

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("box", "file")
        self.one_of("mesh_size", "cells", needed=False)
        self.one_of("damping_ratio", "rayleigh", "viscosity", needed=False)
        for key in ("unit",) if self.box else ("cells", "cell_type"):
            if getattr(self, key) is not None:
                raise fault(
                    key, f"has no meaning for a {'box' if self.box else 'file'}. Remove it."
                )
        return self
