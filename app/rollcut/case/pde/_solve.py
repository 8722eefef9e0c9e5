"""From the sections of a dimensionless case to its solution."""

from typing import Any

from mpi4py import MPI

from rollcut.case.pde._conservation import ConservationCase, Gas
from rollcut.case.pde._hamilton_jacobi import HamiltonJacobiCase
from rollcut.case.pde._transport import TransportCase
from rollcut.dg.operators._conservation import Conservation, ConservationForms
from rollcut.dg.operators._hamilton_jacobi import HamiltonJacobi, HamiltonJacobiForms
from rollcut.dg.operators._transport import Transport, TransportForms
from rollcut.dg.runs._characteristics import scalar_solution, viscosity_solution, wrapped
from rollcut.dg.runs._conservation import Method, solve_conservation
from rollcut.dg.runs._hamilton_jacobi import solve_hamilton_jacobi
from rollcut.dg.runs._recorder import Sampling, Solution
from rollcut.dg.runs._transport import solve_transport
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._formulas import as_field, is_zero
from rollcut.dg.space._polynomials import Space
from rollcut.mesh._grid import Grid
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints
from rollcut.support._errors import CaseError, warn
from rollcut.support._formula import parse
from rollcut.support._types import Progress, no_progress

type PdeCase = TransportCase | ConservationCase | HamiltonJacobiCase


def conservation_of(
    sections: ConservationCase, grid: Grid, forms: ConservationForms
) -> Conservation:
    equation, scheme = sections.equation, sections.scheme
    if (forms.law is None) == (equation.law == "custom"):
        raise CaseError(
            'equation.law: "custom" goes with forms=ConservationForms(law=...) in Python: '
            "give both or neither."
        )
    gamma = (equation.gamma or 1.4) if equation.law == "euler" else None
    flux = [parse("u**2/2", "u")] * grid.dimension if equation.law == "burgers" else equation.flux

    def conserved(key: str) -> Any:
        data = getattr(equation, key)
        if forms.law is not None and data is not None and len(data) != len(forms.law.names):
            raise CaseError(
                f"equation.{key}: needs a formula for each of {', '.join(forms.law.names)}."
            )
        return data.conserved(gamma) if gamma and isinstance(data, Gas) else data

    initial, exact = conserved("initial"), conserved("exact")
    if equation.source is not None and len(equation.source) != len(initial):
        raise CaseError(
            f"equation.source: needs {len(initial)} formulas, one for each conserved quantity."
        )
    if exact == "characteristics":
        exact = scalar_solution(flux or (), initial[0], grid, scheme.end)
    elif exact is not None:
        exact = wrapped(as_field(exact), grid)
    return Conservation(
        initial=initial,
        flux=flux,
        gamma=gamma,
        source=equation.source,
        inflow=conserved("inflow"),
        exact=exact,
        boundary=sections.boundary.on(grid, equation.inflow is not None),
        numerical_flux=scheme.flux,
        forms=forms,
        **scheme.limiting(),
    )


def method_of(sections: ConservationCase, grid: Grid) -> Method:
    scheme, mesh = sections.scheme, sections.mesh
    is_staged = not scheme.is_expansion and scheme.time != "backward-euler"
    return Method(
        stepping=scheme.stepping(),
        kind="runge-kutta" if is_staged else scheme.time.removeprefix("ste-"),
        is_local=scheme.local_steps,
        motion=mesh.prescribed(grid),
        follow=mesh.follow,
        ratio=mesh.refinement,
    )


def _hamilton_jacobi_of(
    sections: HamiltonJacobiCase, grid: Grid, forms: HamiltonJacobiForms
) -> HamiltonJacobi:
    equation, exact = sections.equation, sections.equation.exact
    if (forms.hamiltonian is None) == (equation.formula is None):
        raise CaseError(
            'equation.hamiltonian: "custom" goes with forms=HamiltonJacobiForms(hamiltonian=...) in '
            "Python: give both or neither."
        )
    if exact == "characteristics":
        exact = viscosity_solution(
            equation.hamiltonian, equation.initial, grid, sections.scheme.end
        )
    elif exact is not None:
        exact = wrapped(as_field([exact]), grid)
    return HamiltonJacobi(
        hamiltonian=equation.formula,
        initial=[equation.initial],
        inflow=None if equation.inflow is None else [equation.inflow],
        exact=exact,
        boundary=sections.boundary.on(grid, equation.inflow is not None),
        viscosity=sections.scheme.viscosity,
        forms=forms,
    )


def _warn_of_unused_keys(sections: PdeCase, grid: Grid) -> None:
    given = sections.scheme.model_dump(exclude_defaults=True)
    if "tvb" in given and "tvb" not in given.get("limiter", ()):
        warn('scheme.tvb is not used without limiter = "tvb".')
    if isinstance(sections, TransportCase):
        if all(grid.periodic) and not is_zero(sections.equation.inflow):
            warn("equation.inflow is not used, since the mesh is periodic.")
        return
    if sections.equation.exact == "characteristics" and (
        sections.equation.inflow is not None or "wall" in sections.boundary.on(grid, False).kinds
    ):
        warn(
            "the errors are against the solution without boundaries, with `initial` continued beyond "
            "the mesh. They mean nothing if an inflow or a wall changes that solution."
        )
    if isinstance(sections, ConservationCase):
        scheme, mesh = sections.scheme, sections.mesh
        if mesh.follow != "fronts" and "refinement" in mesh.model_dump(exclude_defaults=True):
            warn('mesh.refinement is not used without follow = "fronts".')
        if scheme.time == "ste-exact" and scheme.flux in (
            "global-lax-friedrichs",
            "engquist-osher",
        ):
            warn("scheme.flux is not used: ste-exact takes the flux of the exact solution.")


def solve_pde(
    sections: PdeCase,
    comm: MPI.Comm,
    forms: Any = None,
    sampling: Sampling | None = None,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    progress: Progress = no_progress,
) -> Solution:
    """Collective."""
    grid, scheme = sections.check(comm), sections.scheme
    _warn_of_unused_keys(sections, grid)
    sampling = sampling or Sampling(sections.output.frames)
    if isinstance(sections, ConservationCase):
        law = conservation_of(sections, grid, forms or ConservationForms())
        space = Space(Domain(grid, comm), scheme.degree, len(law.initial))
        return solve_conservation(
            law, space, method_of(sections, grid), sampling, checkpoints, progress
        )
    in_time = scheme.stepping(), sections.mesh.prescribed(grid), sampling
    if isinstance(sections, HamiltonJacobiCase):
        problem = _hamilton_jacobi_of(sections, grid, forms or HamiltonJacobiForms())
        return solve_hamilton_jacobi(
            problem, Space(Domain(grid, comm), scheme.degree), *in_time, checkpoints, progress
        )
    transport = Transport(
        **dict(sections.equation), **sections.scheme.limiting(), forms=forms or TransportForms()
    )
    space = Space(Domain(grid, comm), scheme.degree, len(transport.initial))
    return solve_transport(
        transport, space, *in_time, sections.output.residence_time, checkpoints, progress
    )
