"""A case of a Hamilton-Jacobi equation."""

from typing import Annotated, Any, Literal, Self

from mpi4py import MPI
from pydantic import Field, PlainValidator, model_validator

from rollcut.case._schema import FormatVersion, Number, Section, fault
from rollcut.case.pde._boundary import BoundarySection
from rollcut.case.pde._sections import (
    AsText,
    Formula,
    FramesSection,
    MeshSection,
    SchemeSection,
    require_axes,
)
from rollcut.mesh._grid import Grid
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression, parse


def _formula_or(word: str, names: str) -> PlainValidator:
    return PlainValidator(
        lambda source: word if str(source).strip().lower() == word else parse(source, (*names,))
    )


class HamiltonJacobiEquation(Section):
    hamiltonian: Annotated[Any, _formula_or("custom", "pqrxyzt"), AsText] = Field(
        examples=["sqrt(p**2 + q**2)"],
        description='A formula in the gradient (p, q, r), the place and the time; or "custom".',
    )
    initial: Formula = Field(examples=["-cos(pi*x)"], description="A formula.")
    inflow: Formula | None = Field(
        None, examples=["t - 1"], description="u beyond an inflow boundary."
    )
    exact: Annotated[Any, _formula_or("characteristics", "xyzt"), AsText] | None = Field(
        None,
        examples=["characteristics"],
        description='For the errors: a formula, or "characteristics" if H depends on the gradient alone.',
    )

    @property
    def formula(self) -> Expression | None:
        return None if self.hamiltonian == "custom" else self.hamiltonian

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact == "characteristics" and (not self.formula or self.formula.names - {*"pqr"}):
            raise fault(
                "exact",
                "characteristics need a formula for the Hamiltonian that depends on the gradient alone.",
            )
        return self


class HamiltonJacobiScheme(SchemeSection):
    viscosity: Annotated[Number, Field(ge=0, le=10)] = Field(
        1,
        examples=[0.5],
        description="Scales the viscosity at kinks. With 0, a kink may stay where it should open.",
    )


class HamiltonJacobiCase(Section):
    format_version: FormatVersion = 1
    model: Literal["hamilton-jacobi"] = Field(
        description="Selects these keys. All values are dimensionless."
    )
    mesh: MeshSection = Field(description="Intervals, triangles or tetrahedra.")
    equation: HamiltonJacobiEquation = Field(description="u_t + H(∇u) = 0.")
    boundary: BoundarySection = Field(
        default_factory=BoundarySection, description="As for a conservation law, but without walls."
    )
    scheme: HamiltonJacobiScheme = Field(description="ALE-LDG.")
    output: FramesSection = Field(default_factory=FramesSection, description="Optional.")

    def check(self, comm: MPI.Comm) -> Grid:
        """What needs the mesh to be checked. Collective."""
        grid, equation = self.mesh.grid(comm, self.scheme.end), self.equation
        require_axes(equation, "equation", grid.dimension)
        names = equation.formula.names if equation.formula else frozenset()
        for name in names & {*"pqr"[grid.dimension :]}:
            raise CaseError(
                f"equation.hamiltonian: uses {name}, but the mesh is {grid.dimension}-dimensional."
            )
        if "wall" in self.boundary.on(grid, equation.inflow is not None).kinds:
            raise CaseError(
                "boundary: a Hamilton-Jacobi equation has no walls. Use inflow or outflow."
            )
        return grid
