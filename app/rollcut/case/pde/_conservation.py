"""A case of a conservation law."""

from typing import Annotated, Any, Literal, Self

from mpi4py import MPI
from pydantic import Discriminator, Field, PlainValidator, Tag, model_validator

from rollcut.case._schema import AnyCase, FormatVersion, Number, Section, fault, listed
from rollcut.case.pde._boundary import BoundarySection
from rollcut.case.pde._sections import (
    RUNGE_KUTTA,
    AsText,
    Formula,
    FramesSection,
    LimitedScheme,
    MeshSection,
    Vector,
    formula_in,
    require_axes,
)
from rollcut.mesh._grid import Grid
from rollcut.support._differentiation import compose
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression, parse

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


class _AnyName:
    """A custom law's names are known only when it runs."""

    def __contains__(self, name: str) -> bool:
        return name not in ("pi", "e")


Source = Annotated[Expression, PlainValidator(lambda text: parse(text, _AnyName())), AsText]


class AdaptiveMesh(MeshSection):
    shape: Annotated[Literal["simplex", "quadrilateral"], AnyCase] = Field(
        "simplex", description="A box in two dimensions may keep its cells whole, if it is at rest."
    )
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
        if not self.is_split and not self.file and len(self.cells or ()) != 2:
            raise fault("shape", "quadrilaterals need a box in two dimensions.")
        return self

    @property
    def is_split(self) -> bool:
        return self.shape == "simplex"

    def _check_shape(self, grid: Grid) -> None:
        if grid.cell_name != "quadrilateral" and not self.is_split:
            raise CaseError("mesh.shape: the file has no quadrilaterals.")
        if grid.cell_name == "quadrilateral" and (self.motion or self.follow):
            raise CaseError(
                f"mesh.{'motion' if self.motion else 'follow'}: only simplices can move, not "
                "quadrilaterals."
            )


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
    source: Annotated[tuple[Source, ...], listed()] | None = Field(
        None,
        examples=["-u + sin(t)"],
        description="s: a formula for each conserved quantity, in x, y, z, t and their names: u; "
        "density, momentum_x, …, energy, and also velocity_x, …, pressure; or a custom law's.",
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
            raise fault(
                "exact",
                "characteristics need a scalar flux that depends on u alone, and no source.",
            )
        return self

    @property
    def is_autonomous(self) -> bool:
        return self.source is None and all(own.names <= {"u"} for own in self.flux or ())


class ConservationScheme(LimitedScheme):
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
    ] = Field(  # type: ignore[assignment]
        (), description="One, or a minmod with `bounds` (scalars) or `positivity` (Euler, custom)."
    )
    local_steps: bool = Field(
        False,
        examples=[True],
        description="With an expansion, small cells take several steps within one.",
    )

    @property
    def is_expansion(self) -> bool:
        return self.time.startswith("ste-")

    @model_validator(mode="after")
    def _check_expansion(self) -> Self:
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
    mesh: AdaptiveMesh = Field(description="Intervals, triangles, quadrilaterals or tetrahedra.")
    equation: ConservationEquation = Field(description="u_t + div f(u) = s.")
    boundary: BoundarySection = Field(
        default_factory=BoundarySection,
        description='Optional. Any name of facets in `mesh.file` is a key too: `inlet = "inflow"`.',
    )
    scheme: ConservationScheme = Field(description="ALE-DG.")
    output: FramesSection = Field(default_factory=FramesSection, description="Optional.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        scheme, law = self.scheme, self.equation.law
        is_scalar = law in (None, "burgers")
        suits = {"hllc": law == "euler", "positivity": not is_scalar, "bounds": is_scalar}
        suits |= dict.fromkeys(("upwind", "godunov", "engquist-osher"), is_scalar)
        for key, choice in (("flux", scheme.flux), *(("limiter", own) for own in scheme.limiter)):
            if not suits.get(choice, True):
                gases = {
                    "hllc": "the Euler equations",
                    "positivity": "the Euler equations and custom laws",
                }
                raise fault(
                    f"scheme.{key}",
                    f"{choice} is for {gases.get(choice, 'built-in scalar laws')} only.",
                )
        if self.equation.source is not None:
            scheme.require_bounds_beside("source")
        if scheme.is_expansion and not (is_scalar and self.equation.is_autonomous):
            raise fault(
                "scheme.time",
                "an expansion needs a scalar flux that depends on u alone, and no source.",
            )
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
        kinds = self.boundary.on(grid, equation.inflow is not None).kinds
        if self.scheme.is_expansion and grid.dimension > 1:
            raise CaseError("scheme.time: an expansion needs a mesh on a line.")
        if self.scheme.time == "ste-exact" and kinds != {"outflow"}:
            raise CaseError(
                'scheme.time: "ste-exact" needs periodic or outflow ends. Use "ste-ck".'
            )
        return grid
