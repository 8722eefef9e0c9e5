"""A transport case."""

from typing import Literal, Self

from mpi4py import MPI
from pydantic import Field, model_validator

from rollcut.case._schema import FormatVersion, Section, fault
from rollcut.case.pde._sections import (
    FramesSection,
    LimitedScheme,
    Matrix,
    MeshSection,
    Vector,
    formulas_of,
    require_axes,
)
from rollcut.mesh._grid import Grid
from rollcut.support._errors import CaseError


class TransportEquation(Section):
    velocity: Vector = Field(
        examples=[["1 + x", "0.2"]], description="a: a formula in x, y, z and t for each axis."
    )
    initial: Vector = Field(
        examples=["sin(pi*x)"], description="A formula, or one for each component of a system."
    )
    inflow: Vector | None = Field(
        None, examples=["sin(t)"], description="u where the flow enters. Zero if left out."
    )
    source: Vector | None = Field(None, examples=["exp(-t)*x"], description="f.")
    reaction: Matrix | None = Field(
        None,
        examples=[[["0", "-1"], ["1", "0"]]],
        description="B: a formula, or rows of them for a system.",
    )
    kernel: Matrix | None = Field(
        None, examples=["0.5*x"], description="K in ∫K u dx, which is added everywhere."
    )
    boundary_coupling: Matrix | None = Field(
        None, examples=["-0.2"], description="C in C ∫u ds over the whole boundary, likewise."
    )
    exact: Vector | None = Field(None, examples=["sin(pi*(x - t))"], description="For the errors.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        size = len(self.initial)
        for key, value in self:
            if key != "velocity" and value is not None:
                rows = [row for row in value if isinstance(row, tuple)]
                if any(len(part) != size for part in (value, *rows)):
                    raise fault(
                        key,
                        f"must have {f'{size} × ' * bool(rows)}{size} entries, to match initial.",
                    )
        return self

    def require_dimension(self, dimension: int) -> None:
        if len(self.velocity) != dimension:
            raise CaseError(
                f"equation.velocity: needs {dimension} entries, one for each axis of the mesh."
            )
        require_axes(self, "equation", dimension)


class TransportOutput(FramesSection):
    residence_time: bool = Field(
        True,
        examples=[False],
        description="Also solve for the time that particles spend in the domain.",
    )


class TransportCase(Section):
    format_version: FormatVersion = 1
    model: Literal["transport"] = Field(
        description="Selects these keys. All values are dimensionless."
    )
    mesh: MeshSection = Field(description="Intervals, triangles or tetrahedra.")
    equation: TransportEquation = Field(description="u_t + (a·∇)u = B u + ∫K u dx + C ∫u ds + f.")
    scheme: LimitedScheme = Field(description="Upwind DG in space, Runge-Kutta in time.")
    output: TransportOutput = Field(default_factory=TransportOutput, description="Optional.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scheme.is_bounded and len(self.equation.initial) > 1:
            raise fault("scheme.limiter", "bounds is for a scalar only.")
        for key in ("source", "reaction", "kernel", "boundary_coupling"):
            if not all(own.is_zero for own in formulas_of(getattr(self.equation, key))):
                self.scheme.require_bounds_beside(key)
        return self

    def check(self, comm: MPI.Comm) -> Grid:
        """What needs the mesh to be checked. Collective."""
        grid = self.mesh.grid(comm, self.scheme.end)
        self.equation.require_dimension(grid.dimension)
        return grid
