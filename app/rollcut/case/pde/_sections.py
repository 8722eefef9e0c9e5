"""What the dimensionless models share: [mesh], [scheme], [output], and formulas."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from mpi4py import MPI
import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from rollcut.case._load import blaming
from rollcut.case._schema import (
    AnyCase,
    Count,
    File,
    NotNegative,
    Number,
    Positive,
    Section,
    fault,
    listed,
)
from rollcut.mesh._grid import Grid, box_grid
from rollcut.mesh._motion import PrescribedMotion
from rollcut.mesh._solid import MOST_CELLS
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression, parse
from rollcut.support._parallel import on_root

RUNGE_KUTTA = Literal[
    "euler", "midpoint", "ralston", "heun", "rk2", "ssprk2", "heun3", "ssprk3", "rk4"
]


def formula_in(*names: str) -> PlainValidator:
    return PlainValidator(lambda source: parse(source, names))


AsText = PlainSerializer(lambda expression: getattr(expression, "text", expression))
Formula = Annotated[Expression, formula_in("x", "y", "z", "t"), AsText]
Vector = Annotated[tuple[Formula, ...], listed(), Field(min_length=1, max_length=32)]
Matrix = Annotated[tuple[Vector, ...], listed(), Field(min_length=1)]


def formulas_of(value: Any) -> Iterator[Expression]:
    if isinstance(value, Expression):
        yield value
    elif isinstance(value, tuple | Section):
        for item in value:
            yield from formulas_of(item)


def require_axes(section: Section, name: str, dimension: int) -> None:
    """Refuse y or z in a formula on a mesh that lacks them."""
    for key, value in section:
        for formula in formulas_of(value):
            for axis in formula.names & {*"xyz"[dimension:]}:
                raise CaseError(
                    f"{name}.{key}: uses {axis}, but the mesh is {dimension}-dimensional."
                )


class MeshSection(Section):
    box: (
        tuple[Annotated[tuple[Number, ...], listed()], Annotated[tuple[Number, ...], listed()]]
        | None
    ) = Field(
        None,
        examples=[[[0, 0], [2, 1]]],
        description="The lower and the upper corner, in one to three dimensions.",
    )
    cells: Annotated[tuple[Count, ...], listed()] | None = Field(
        None,
        examples=[[40, 20]],
        description="Along each axis of the box. Each is split into simplices.",
    )
    nodes: Annotated[tuple[Number, ...], Field(min_length=2)] | None = Field(
        None,
        examples=[[0, 0.1, 0.3, 1]],
        description="The points of an uneven grid on a line, instead of `box`.",
    )
    file: File | None = Field(
        None,
        examples=["channel.msh"],
        description="Linear lines, triangles or tetrahedra, instead of `box`. For a conservation "
        "law, also quadrilaterals.",
    )
    periodic: Annotated[tuple[bool, ...], listed()] = Field(
        (False,), examples=[[True, False]], description="For all axes, or for each."
    )
    motion: Vector | None = Field(
        None,
        examples=[["x + 0.1*sin(pi*x)*sin(t)", "y"]],
        description="For each axis, where the point that starts at x, y, z is at the time t.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("box", "nodes", "file")
        if (self.cells is None) != (self.box is None):
            raise fault("cells", "goes with box: give both or neither.")
        if self.file is not None and any(self.periodic):
            raise fault("periodic", "needs a box or nodes, not a file.")
        if self.box is not None and self.cells is not None:
            if not len(self.box[0]) == len(self.box[1]) == len(self.cells) <= 3 or not self.cells:
                raise fault(
                    "cells",
                    "needs one number for each axis of the box, in one to three dimensions.",
                )
            if any(low >= high for low, high in zip(*self.box, strict=True)):
                raise fault("box", "the first corner must lie below the second, along every axis.")
            if math.prod(self.cells) * math.factorial(len(self.cells)) > MOST_CELLS:
                raise fault("cells", f"makes more than the limit of {MOST_CELLS:,} cells.")
        if any(a >= b for a, b in pairwise(self.nodes or ())):
            raise fault("nodes", "must rise from left to right.")
        counts = self.cells or (len(self.nodes or ()) - 1,)
        if len(self.periodic) not in (1, len(counts)):
            raise fault("periodic", "needs one value, or one for each axis.")
        if any(
            joins and count < 3 for joins, count in zip(self.periodic * 3, counts, strict=False)
        ):
            raise fault("periodic", "needs three cells or more along that axis.")
        return self

    def grid(self, comm: MPI.Comm, end: float) -> Grid:
        """With its motion checked up to the time `end`. Collective."""
        grid = self._at_rest(comm)
        self._check_shape(grid)
        require_axes(self, "mesh", grid.dimension)
        if self.motion is not None and len(self.motion) != grid.dimension:
            raise CaseError(
                f"mesh.motion: needs {grid.dimension} entries, one for each axis of the mesh."
            )
        if (motion := self.prescribed(grid)) is not None:
            motion.require_unfolded(end)
        return grid

    @property
    def is_split(self) -> bool:
        return True

    def _check_shape(self, grid: Grid) -> None:
        if grid.cell_name == "quadrilateral":
            raise CaseError(
                "mesh.file: has quadrilaterals, which only a conservation law takes. Use triangles, "
                "or a rollcut.Stepper."
            )

    def prescribed(self, grid: Grid) -> PrescribedMotion | None:
        return None if self.motion is None else PrescribedMotion(grid, self.motion)

    def _at_rest(self, comm: MPI.Comm) -> Grid:
        if (path := self.file) is not None:
            from rollcut.readers.meshes._grid import read_grid  # brings in meshio

            with blaming("mesh.file"):
                return on_root(comm, lambda: read_grid(path))
        lines = [np.array(self.nodes)]
        if self.box is not None and self.cells is not None:
            lines = [
                np.linspace(low, high, count + 1)
                for low, high, count in zip(*self.box, self.cells, strict=True)
            ]
        return box_grid(lines, (self.periodic * 3)[: len(lines)], self.is_split)


class SchemeSection(Section):
    degree: Annotated[int, Field(ge=0, le=15)] = Field(
        2, examples=[3], description="Of the polynomials."
    )
    time: Annotated[RUNGE_KUTTA, AnyCase] = Field("ssprk3", description="`rk2` takes `lambda`.")
    stage_time: Annotated[Number, Field(gt=0, le=1)] | None = Field(
        None,
        alias="lambda",
        examples=[0.75],
        description="Where the second stage of `rk2` lies in the step.",
    )
    end: Annotated[Number, Positive] = Field(
        examples=[1.5], description="The time at which the run ends."
    )
    step: Annotated[Number, Positive] | None = Field(
        None, examples=[0.001], description="Shortened to fit the end. A stable one if left out."
    )
    cfl: Annotated[Number, Positive] | None = Field(
        None, examples=[0.1], description="The factor ϱ of the CFL rule, instead of `step`."
    )
    cfl_rule: Annotated[Literal["1", "4/3", "2"], BeforeValidator(str)] = Field(
        "1", description="The power γ in δt = ϱ (h/η)^γ t⋆^(1−γ)."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("step", "cfl", needed=False)
        if (self.time == "rk2") != (self.stage_time is not None):
            raise fault("lambda", 'goes with time = "rk2": give both or neither.')
        if self.cfl_rule != "1" and self.cfl is None:
            raise fault("cfl", "missing. cfl_rule needs its factor.")
        return self

    def stepping(self) -> Any:
        from rollcut.dg.time._stable_step import Stepping
        from rollcut.dg.time._tableau import BACKWARD_EULER, TABLEAUX, second_order

        # An expansion has one stage, too.
        named = TABLEAUX | {"backward-euler": BACKWARD_EULER}
        tableau = (
            second_order(self.stage_time)
            if self.stage_time
            else named.get(self.time, TABLEAUX["euler"])
        )
        return Stepping(
            tableau, self.end, self.step, self.cfl, {"1": 1, "4/3": 4 / 3, "2": 2}[self.cfl_rule]
        )


class LimitedScheme(SchemeSection):
    limiter: Annotated[
        tuple[Annotated[Literal["tvd", "tvb", "bounds"], AnyCase], ...], listed()
    ] = Field((), description="One, or a minmod together with `bounds` (scalars).")
    tvb: Annotated[Number, NotNegative] = Field(
        20, examples=[50], description="M: `tvb` leaves slopes below M h² alone."
    )
    bounds: tuple[Number, Number] | None = Field(
        None, examples=[[0, 1]], description="For `bounds`. The range of the data if left out."
    )

    @property
    def is_bounded(self) -> bool:
        return bool({"bounds", "positivity"} & {*self.limiter})

    def limiting(self) -> dict[str, Any]:
        """As the solvers take it."""
        tvb = self.tvb if "tvb" in self.limiter else 0.0 if "tvd" in self.limiter else None
        return {"tvb": tvb, "is_bounded": self.is_bounded, "bounds": self.bounds}

    @model_validator(mode="after")
    def _check_limiters(self) -> Self:
        if "tvd" in self.limiter and "tvb" in self.limiter:
            raise fault("limiter", "give either tvd or tvb, not both.")
        if self.bounds is not None and "bounds" not in self.limiter:
            raise fault("bounds", 'goes with limiter = "bounds".')
        if self.is_bounded and self.time not in ("euler", "ssprk2", "ssprk3"):
            raise fault(
                "time", "only euler, ssprk2 and ssprk3 can hold the bounds of this limiter."
            )
        return self

    def require_bounds_beside(self, key: str) -> None:
        if "bounds" in self.limiter and self.bounds is None:
            raise fault(
                "scheme.bounds",
                f"missing. With equation.{key}, the data do not bound the solution.",
            )


class FramesSection(Section):
    frames: Annotated[Count, Field(le=1000)] = Field(
        10, examples=[25], description="Fields to write after the initial one, evenly in time."
    )
