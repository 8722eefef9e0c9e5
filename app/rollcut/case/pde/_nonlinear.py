"""A case of a conservation law, or of a Hamilton-Jacobi equation."""

from typing import Annotated, Any, Literal, Self

from mpi4py import MPI
from pydantic import Discriminator, Field, PlainValidator, Tag, model_validator

from rollcut.case._schema import AnyCase, FormatVersion, NotNegative, Number, Section, fault, listed
from rollcut.case.pde._sections import (
    RUNGE_KUTTA,
    AsText,
    Formula,
    FramesSection,
    MeshSection,
    SchemeSection,
    Vector,
    formula_in,
    require_axes,
)
from rollcut.mesh._grid import Grid
from rollcut.support._differentiation import compose
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression, parse

Condition = Annotated[Literal["inflow", "outflow", "wall"], AnyCase]
Characteristics = Annotated[Literal["characteristics"], AnyCase, Tag("<characteristics>")]


class Gas(Section):
    density: Formula = Field(
        examples=["where(x < 0.5, 1, 0.125)"], description="A formula in x, y, z and t."
    )
    velocity: Vector = Field(examples=[["1", "0"]], description="One for each axis.")
    pressure: Formula = Field(
        examples=["where(x < 0.5, 1, 0.1)"], description="Likewise a formula."
    )

    def conserved(self, gamma: float) -> list[Expression]:
        velocity = {f"v{n}": own for n, own in enumerate(self.velocity)}
        squares = " + ".join(f"{name}**2" for name in velocity)
        texts = [
            "rho",
            *(f"rho*{name}" for name in velocity),
            f"p/{gamma - 1!r} + rho*({squares})/2",
        ]
        return [compose(text, rho=self.density, p=self.pressure, **velocity) for text in texts]


def _shape(value: Any) -> str:
    return "<gas>" if isinstance(value, dict | Gas) else "<formulas>"


def _shape_of_exact(value: Any) -> str:
    is_traced = isinstance(value, str) and value.strip().lower() == "characteristics"
    return "<characteristics>" if is_traced else _shape(value)


Formulas = Annotated[Vector, Tag("<formulas>")]
GasTable = Annotated[Gas, Tag("<gas>")]
Data = Annotated[Formulas | GasTable, Discriminator(_shape)]


class BoundarySection(Section):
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

    def kinds(self, grid: Grid, has_data: bool) -> dict[str, str]:
        given = self.model_dump(by_alias=True, exclude_none=True)
        sides = [
            f"{axis}-{end}"
            for axis, joins in zip("xyz", grid.periodic, strict=False)
            for end in ("min", "max")
            if not joins
        ]
        for side, kind in given.items():
            if not sides or side not in ("default", *sides):
                raise CaseError(
                    f"boundary.{side}: the mesh has no such side, or is periodic there."
                )
            if kind == "inflow" and not has_data:
                raise CaseError(f"equation.inflow: missing. boundary.{side} needs it.")
        kinds = {"default": "inflow" if has_data else "outflow"} | given
        in_use = given if set(sides) <= set(given) else kinds
        if has_data and (not sides or "inflow" not in in_use.values()):
            raise CaseError(
                "equation.inflow: no boundary is an inflow. Name one in [boundary], or remove the key."
            )
        return kinds


class AdaptiveMesh(MeshSection):
    follow: Annotated[Literal["flow", "fronts"], AnyCase] | None = Field(
        None,
        description="Instead of `motion`: the mesh moves with the flow, or gathers at steep fronts.",
    )
    refinement: Annotated[Number, Field(gt=1, le=100)] = Field(
        10,
        examples=[5],
        description="How many times smaller the cells at a front may get than the largest.",
    )

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        self.one_of("motion", "follow", needed=False)
        return self


class ConservationEquation(Section):
    law: Annotated[Literal["burgers", "euler", "custom"], AnyCase] | None = Field(
        None, description="Burgers' flux is u²/2 along each axis. A custom law comes from Python."
    )
    flux: (
        Annotated[tuple[Annotated[Expression, formula_in(*"uxyzt"), AsText], ...], listed()] | None
    ) = Field(
        None,
        examples=["u**3/3"],
        description="Instead of `law`: a formula in u, x, y, z and t for each axis.",
    )
    gamma: Annotated[Number, Field(gt=1)] | None = Field(
        None, examples=[1.667], description="Of the gas; 1.4 if left out."
    )
    initial: Data = Field(
        examples=["0.25 + sin(pi*x)/2"],
        description="A formula; for Euler, this table; for a custom law, a list.",
    )
    inflow: Data | None = Field(
        None,
        examples=["0.25 + sin(t)/2"],
        description="The state beyond an inflow boundary, likewise.",
    )
    exact: (
        Annotated[Formulas | GasTable | Characteristics, Discriminator(_shape_of_exact)] | None
    ) = Field(
        None,
        examples=["characteristics"],
        description='For the errors, likewise. A scalar flux in u alone may have "characteristics".',
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("law", "flux")
        if self.gamma is not None and self.law != "euler":
            raise fault("gamma", 'goes with law = "euler".')
        for key in ("initial", "inflow", "exact"):
            value = getattr(self, key)
            if value is not None and isinstance(value, Gas) != (self.law == "euler"):
                raise fault(
                    key,
                    'law = "euler", and no other, takes a table of density, velocity and pressure.',
                )
            if isinstance(value, tuple) and self.law != "custom" and len(value) != 1:
                raise fault(key, "must be one formula, for a scalar law.")
        if self.exact == "characteristics" and (self.law == "custom" or not self.is_autonomous):
            raise fault("exact", "characteristics need a scalar flux that depends on u alone.")
        return self

    @property
    def is_autonomous(self) -> bool:
        return all(own.names <= {"u"} for own in self.flux or ())


class ConservationScheme(SchemeSection):
    time: Annotated[
        Literal[RUNGE_KUTTA, "backward-euler", "ste-ck", "ste-characteristic", "ste-exact"], AnyCase
    ] = Field(  # type: ignore[assignment]
        "ssprk3",
        description="`rk2` takes `lambda`. The expansions are for a scalar law on a fixed line.",
    )
    flux: Annotated[
        Literal[
            "lax-friedrichs", "global-lax-friedrichs", "upwind", "godunov", "engquist-osher", "hllc"
        ],
        AnyCase,
    ] = Field(
        "lax-friedrichs",
        description="The first is the local one. HLLC is for Euler, and the three before it for scalars.",
    )
    limiter: Annotated[
        tuple[Annotated[Literal["tvd", "tvb", "bounds", "positivity"], AnyCase], ...], listed()
    ] = Field(
        (), description="One, or a minmod together with `bounds` (scalars) or `positivity` (Euler)."
    )
    tvb: Annotated[Number, NotNegative] = Field(
        20, examples=[50], description="M: `tvb` leaves slopes below M h² alone."
    )
    bounds: tuple[Number, Number] | None = Field(
        None, examples=[[0, 1]], description="For `bounds`. The range of the data if left out."
    )
    local_steps: bool = Field(
        False,
        examples=[True],
        description="With an expansion, small cells take several steps within one.",
    )

    @property
    def is_expansion(self) -> bool:
        return self.time.startswith("ste-")

    @property
    def is_bounded(self) -> bool:
        return "bounds" in self.limiter or "positivity" in self.limiter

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
        if self.local_steps and self.time not in ("ste-ck", "ste-characteristic"):
            raise fault(
                "local_steps", "needs ste-ck or ste-characteristic, which stay within a cell."
            )
        if self.is_expansion and self.degree > 4:
            raise fault("degree", "an expansion takes degrees 0 to 4.")
        return self


class ConservationCase(Section):
    format_version: FormatVersion = 1
    model: Literal["conservation"] = Field(
        description="Selects these keys. All values are dimensionless."
    )
    mesh: AdaptiveMesh = Field(description="Intervals, triangles or tetrahedra.")
    equation: ConservationEquation = Field(description="u_t + div f(u) = 0.")
    boundary: BoundarySection = Field(default_factory=BoundarySection, description="Optional.")
    scheme: ConservationScheme = Field(description="ALE-DG.")
    output: FramesSection = Field(default_factory=FramesSection, description="Optional.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        scheme, law = self.scheme, self.equation.law
        is_scalar = law in (None, "burgers")
        suits = {"hllc": law == "euler", "positivity": law == "euler", "bounds": is_scalar}
        suits |= dict.fromkeys(("upwind", "godunov", "engquist-osher"), is_scalar)
        for key, choice in (("flux", scheme.flux), *(("limiter", own) for own in scheme.limiter)):
            if not suits.get(choice, True):
                raise fault(
                    f"scheme.{key}",
                    f"{choice} is for "
                    f"{'the Euler equations' if choice in ('hllc', 'positivity') else 'scalar laws'} only.",
                )
        if scheme.is_expansion and not (is_scalar and self.equation.is_autonomous):
            raise fault("scheme.time", "an expansion needs a scalar flux that depends on u alone.")
        if scheme.is_expansion and (self.mesh.motion or self.mesh.follow):
            raise fault(
                "scheme.time",
                "an expansion needs a fixed mesh. Remove its motion: --set mesh.motion=",
            )
        return self

    def check(self, comm: MPI.Comm) -> Grid:
        """What needs the mesh to be checked. Collective."""
        grid, equation = self.mesh.grid(comm, self.scheme.end), self.equation
        require_axes(equation, "equation", grid.dimension)
        lists = {f"{key}.velocity": own.velocity for key, own in equation if isinstance(own, Gas)}
        for key, formulas in (lists | {"flux": equation.flux}).items():
            if formulas is not None and len(formulas) != grid.dimension:
                raise CaseError(
                    f"equation.{key}: needs {grid.dimension} entries, one for each axis of the mesh."
                )
        kinds = self.boundary.kinds(grid, equation.inflow is not None)
        if self.scheme.is_expansion and grid.dimension > 1:
            raise CaseError("scheme.time: an expansion needs a mesh on a line.")
        if self.scheme.time == "ste-exact" and {*kinds.values()} != {"outflow"}:
            raise CaseError(
                'scheme.time: "ste-exact" needs periodic or outflow ends. Use "ste-ck".'
            )
        return grid


def _exact_formula(source: object) -> object:
    is_traced = _shape_of_exact(source) == "<characteristics>"
    return "characteristics" if is_traced else parse(source, tuple("xyzt"))


class HamiltonJacobiEquation(Section):
    hamiltonian: Annotated[Expression, formula_in(*"pqrxyzt"), AsText] = Field(
        examples=["sqrt(p**2 + q**2)"],
        description="A formula in the gradient (p, q, r), the place and the time.",
    )
    initial: Formula = Field(examples=["-cos(pi*x)"], description="A formula.")
    inflow: Formula | None = Field(
        None, examples=["t - 1"], description="u beyond an inflow boundary."
    )
    exact: Annotated[Any, PlainValidator(_exact_formula), AsText] | None = Field(
        None,
        examples=["characteristics"],
        description='For the errors: a formula, or "characteristics" if H depends on the gradient alone.',
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.exact == "characteristics" and self.hamiltonian.names - {*"pqr"}:
            raise fault(
                "exact", "characteristics need a Hamiltonian that depends on the gradient alone."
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
        default_factory=BoundarySection, description="Optional, and without walls."
    )
    scheme: HamiltonJacobiScheme = Field(description="ALE-LDG.")
    output: FramesSection = Field(default_factory=FramesSection, description="Optional.")

    def check(self, comm: MPI.Comm) -> Grid:
        """What needs the mesh to be checked. Collective."""
        grid, equation = self.mesh.grid(comm, self.scheme.end), self.equation
        require_axes(equation, "equation", grid.dimension)
        for name in equation.hamiltonian.names & {*"pqr"[grid.dimension :]}:
            raise CaseError(
                f"equation.hamiltonian: uses {name}, but the mesh is {grid.dimension}-dimensional."
            )
        if "wall" in self.boundary.kinds(grid, equation.inflow is not None).values():
            raise CaseError(
                "boundary: a Hamilton-Jacobi equation has no walls. Use inflow or outflow."
            )
        return grid
