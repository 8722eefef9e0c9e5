"""The section [workpiece]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from rollcut.case._schema import (
    AnyCase,
    Count,
    DampingRatio,
    File,
    Frequency,
    FromPython,
    NotNegative,
    Point,
    Positive,
    Rate,
    Section,
    Size,
    Stiffness,
    Time,
    Viscosity,
    fault,
    listed,
)
from rollcut.case.milling._material import MaterialSection, with_material_looked_up
from rollcut.case.milling._tapped import TapTestsSection, ToolModeSection, require_one_source
from rollcut.mesh._gathered import GatheredMesh, GatheredTags, gather_mesh, gather_tags
from rollcut.readers._units import LENGTH, parse_quantity, unit_size

_OF_STOCK = ("box", "corner", "file", "unit", "body", "finished")
_UNUSED = {
    "box": ("unit", "body"),
    "file": ("cells", "cell_type"),
    "mesh": ("cells", "cell_type", "mesh_size", "body"),
}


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


def _by_corner_and_edges(box: list[list[Any]]) -> dict[str, Any]:
    try:
        spans = [
            sorted(parse_quantity(own, LENGTH) for own in ends) for ends in zip(*box, strict=True)
        ]
    except ValueError as error:
        raise fault(
            "box", str(error) if len(box[0]) == len(box[1]) else "needs x, y and z of both corners."
        ) from None
    return {
        "corner": [f"{low!r} m" for low, _ in spans],
        "box": [f"{high - low!r} m" for low, high in spans],
    }


def _as_name(value: Any) -> Any:
    return str(value).strip() if isinstance(value, str | int) else value


def _as_clamp(value: Any) -> Any:
    if isinstance(value, str | int):
        return {"region": str(value)}
    return {"box": value} if isinstance(value, list) else value


def _tags_of_mesh(tags: Any, before: dict[str, Any]) -> GatheredTags | None:
    if "mesh" not in before:  # it is wrong, and has its own message
        return None
    if before["mesh"] is None:
        raise ValueError("needs workpiece.mesh.")
    return gather_tags(tags, before["mesh"])


_Mesh = Annotated[GatheredMesh, FromPython("dolfinx.mesh.Mesh", lambda own, _: gather_mesh(own))]
_Tags = Annotated[GatheredTags, FromPython("dolfinx.mesh.MeshTags", _tags_of_mesh)]


class ClampSection(Section):
    region: str | None = Field(
        None,
        examples=["face-7"],
        description="A set of the file, a facet tag, or a side: `x-min` to `z-max`.",
    )
    box: tuple[Point, Point] | None = Field(
        None,
        examples=[[["0 mm", "0 mm", "0 mm"], ["100 mm", "4 mm", "8 mm"]]],
        description="Two opposite corners. Every node within is held.",
    )
    stiffness: Annotated[Stiffness, Positive] | None = Field(
        None,
        examples=["500 N/um"],
        description="Of an elastic fixture along each axis, spread over its faces. Rigid if left out.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("region", "box")
        return self


class RayleighSection(Section):
    alpha: Annotated[Rate, NotNegative] = Field(
        0.0, examples=["200 1/s"], description="Factor of the mass."
    )
    beta: Annotated[Time, NotNegative] = Field(
        0.0, examples=["1 us"], description="Factor of the stiffness."
    )


class MeasuredModeSection(Section):
    mode: Annotated[Count, Field(le=100)] = Field(
        examples=[1], description="Its number in `rollcut modes`, from 1."
    )
    frequency: Frequency | None = Field(
        None, examples=["2090 Hz"], description="Measured on the uncut, clamped part."
    )
    damping_ratio: DampingRatio | None = Field(
        None, examples=[0.012], description="Measured likewise."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frequency is None and self.damping_ratio is None:
            raise fault("frequency", "missing. Give it, or damping_ratio, or both.")
        return self


class WorkpieceSection(Section):
    box: tuple[Size, Size, Size] | None = Field(
        None,
        examples=[["100 mm", "4 mm", "40 mm"]],
        description="Edges of a block with one corner at the origin. For a program, also two corners.",
    )
    corner: Point | None = Field(
        None,
        examples=[["-30 mm", "-20 mm", "-16 mm"]],
        description="The lowest one of a program's `box`, if not the origin.",
    )
    file: File | None = Field(
        None,
        examples=["part.step"],
        description="A CAD part or a mesh, instead of `box`. For a program, also an STL.",
    )
    mesh: _Mesh | None = Field(
        None, description="One's own tetrahedra or hexahedra, instead of `box`. Not for a program."
    )
    facet_tags: _Tags | None = Field(None, description="Of that mesh. Each tag can be a clamp.")
    finished: File | None = Field(
        None,
        examples=["part.step"],
        description="The part that a program is to make, to compare with.",
    )
    rigid: bool | None = Field(
        None,
        examples=[True],
        description="Leave out the finite elements, the material and the clamp.",
    )
    unit: str | None = Field(
        None, examples=["mm"], description="Length unit of a mesh, or of an STL or BREP file."
    )
    body: Annotated[str, BeforeValidator(_as_name)] | None = Field(
        None,
        examples=[2],
        description="One solid of a CAD file, by its number or name. All, fused, if left out.",
    )
    clamp: Annotated[
        tuple[Annotated[ClampSection, BeforeValidator(_as_clamp)], ...],
        listed(lambda value: not isinstance(value, list) or _is_box(value)),
    ] = Field(
        (),
        examples=["z-min"],
        description="A region's name, two corners of a box, a table, or a list of these.",
    )
    material: MaterialSection | None = Field(
        None,
        examples=["aluminium-7075"],
        description="A name, or a table of constants. Needed with `box`, `file` or `mesh`.",
    )
    materials_file: File | None = Field(
        None,
        exclude=True,
        examples=["materials.toml"],
        description="A TOML file with one's own materials, a table for each name.",
    )
    measured_modes: tuple[MeasuredModeSection, ...] = Field(
        (), description="Replace computed frequencies and damping ratios."
    )
    damping_ratio: DampingRatio | None = Field(
        None, examples=[0.015], description="The same for every mode."
    )
    rayleigh: RayleighSection | None = Field(
        None, description="Damping αM + βK, instead of a ratio."
    )
    viscosity: Annotated[Viscosity, NotNegative] | None = Field(
        None, examples=["1.3e5 Pa*s"], description="δ in the stress δ ε(u̇), instead of a ratio."
    )
    degree: Annotated[Count, Field(le=2)] = Field(
        2, examples=[2], description="Of the finite elements: 1 or 2."
    )
    mesh_size: Size | None = Field(
        None,
        examples=["2.5 mm"],
        description="Edge length of the cells. Chosen from the thickness if left out.",
    )
    cells: tuple[Count, Count, Count] | None = Field(
        None, examples=[[20, 2, 10]], description="An even grid for a box, instead of `mesh_size`."
    )
    cell_type: Annotated[Literal["hexahedron", "tetrahedron"], AnyCase] | None = Field(
        None, description="Of a box: hexahedra if left out."
    )

    modes: tuple[ToolModeSection, ...] = Field(
        (),
        description="Of a tapped part, at the cut, instead of a mesh. The keys and axes of `tool.modes`.",
    )
    frf: TapTestsSection | None = Field(
        None,
        description="Tap tests at the cut, instead of a mesh. The keys and axes of `tool.frf`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _look_up_material(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, dict) and _is_box(table.get("box")) and "corner" not in table:
            table = table | _by_corner_and_edges(table["box"])
        return with_material_looked_up(table, info)

    @property
    def is_tapped(self) -> bool:
        return bool(self.modes or self.frf)

    @property
    def python_objects(self) -> dict[str, Any]:
        """By key, as they were given."""
        given = {"mesh": self.mesh, "facet_tags": self.facet_tags}
        return {key: own.source for key, own in given.items() if own}

    @field_validator("unit")
    @classmethod
    def _is_a_length(cls, unit: str) -> str:
        unit_size(unit, LENGTH)
        return unit

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("box", "file", "mesh", needed=False)
        if self.corner is not None and self.box is None:
            raise fault("corner", "needs workpiece.box.")
        if self.is_tapped and self.rigid:
            raise fault("rigid", "contradicts `modes` and `frf`. Remove it, or them.")
        if self.is_tapped:
            require_one_source(self.modes, self.frf, "frf")
            for key in sorted(self.model_fields_set - {"modes", "frf", "rigid", *_OF_STOCK}):
                if getattr(self, key) not in (None, (), type(self).model_fields[key].default):
                    advice = "Remove it; or keep the mesh, and give measured_modes."
                    raise fault(key, f"has no meaning for a part with `modes` or `frf`. {advice}")
            return self
        if self.material is None and not self.rigid:
            raise fault("material", 'missing. Add it, like "aluminium-7075". Or set rigid = true.')
        self.one_of("mesh_size", "cells", needed=False)
        self.one_of("damping_ratio", "rayleigh", "viscosity", needed=False)
        numbers = [measured.mode for measured in self.measured_modes]
        if len(set(numbers)) < len(numbers) or (numbers and not self.clamp):
            raise fault("measured_modes", "needs a clamp, and each mode at most once.")
        kind = "box" if self.box else "mesh" if self.mesh else "file"
        for key in _UNUSED[kind]:
            if getattr(self, key) is not None and not (key == "unit" and self.finished):
                raise fault(key, f"has no meaning for a {kind}. Remove it.")
        if self.mesh and self.unit is None:
            raise fault("unit", 'missing. A DOLFINx mesh does not state one. Add it, like "m".')
        return self
