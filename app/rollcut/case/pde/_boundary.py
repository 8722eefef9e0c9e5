"""[boundary], of a conservation law or a Hamilton-Jacobi equation."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import ConfigDict, Field, PlainValidator

from rollcut.case._schema import AnyCase, Section
from rollcut.case.pde._sections import AsText, require_axes
from rollcut.mesh._grid import Grid
from rollcut.support._errors import CaseError, suggest
from rollcut.support._formula import Expression, parse

if TYPE_CHECKING:
    from rollcut.dg.space._boundary import Boundary

Condition = Annotated[Literal["inflow", "outflow", "wall"], AnyCase]
Place = Annotated[Expression, PlainValidator(lambda text: parse(text, (*"xyz",), True)), AsText]


class Places(Section):
    inflow: Place | None = Field(
        None, examples=["x < 0.1"], description="A condition in x, y and z, on a facet's middle."
    )
    outflow: Place | None = Field(None, examples=["x > 3 or y > 1"], description="Likewise.")
    wall: Place | None = Field(None, examples=["y < 1e-9 and x > 1/6"], description="Likewise.")


class BoundarySection(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Condition] = Field(init=False)

    default: Condition | None = Field(
        None,
        description="On all other facets. Inflow if there are `equation.inflow` data, else outflow.",
    )
    x_min: Condition | None = Field(
        None, alias="x-min", description="On that side of the mesh's box."
    )
    x_max: Condition | None = Field(None, alias="x-max", description="Likewise.")
    y_min: Condition | None = Field(None, alias="y-min", description="Likewise.")
    y_max: Condition | None = Field(None, alias="y-max", description="Likewise.")
    z_min: Condition | None = Field(None, alias="z-min", description="Likewise.")
    z_max: Condition | None = Field(None, alias="z-max", description="Likewise.")
    where: Places | None = Field(
        None, description="The kinds by place. They go before the sides and the names."
    )

    def on(self, grid: Grid, has_data: bool) -> "Boundary":
        from rollcut.dg.space._boundary import SIDES, Boundary

        given = self.model_dump(by_alias=True, exclude_none=True, exclude={"where"})
        sides = [
            side for n, side in enumerate(SIDES[: 2 * grid.dimension]) if not grid.periodic[n // 2]
        ]
        names = {name.lower(): name for name in (*sides, *grid.parts)}
        places = {kind: own for kind, own in self.where or () if own is not None}
        if self.where is not None:
            require_axes(self.where, "boundary.where", grid.dimension)
        for key, kind in (given | {f"where.{kind}": kind for kind in places}).items():
            if not sides or (key in SIDES and key not in names):
                raise CaseError(f"boundary.{key}: the mesh has no such side, or is periodic there.")
            if key in given and key not in ("default", *names):
                raise CaseError(
                    f"boundary.{key}: unknown key, and no name in the mesh. "
                    f"{suggest(key, ['default', 'where', *names])}"
                )
            if kind == "inflow" and not has_data:
                raise CaseError(f"equation.inflow: missing. boundary.{key} needs it.")
        default = given.pop("default", "inflow" if has_data else "outflow")
        in_use = {*given.values(), *places}
        if self.default or not set(sides) <= set(given):
            in_use.add(default)
        if has_data and (not sides or "inflow" not in in_use):
            raise CaseError(
                "equation.inflow: no boundary is an inflow. Name one in [boundary], or remove the key."
            )
        return Boundary(default, {names[key]: kind for key, kind in given.items()}, places)
