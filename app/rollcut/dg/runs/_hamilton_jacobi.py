"""Running a Hamilton-Jacobi equation."""

from collections.abc import Callable

from rollcut.dg.operators._hamilton_jacobi import HamiltonJacobi, HamiltonJacobiOperator
from rollcut.dg.runs._recorder import Recorder, Sampling, Solution
from rollcut.dg.runs._time_loop import march
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._formulas import as_field
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._adaptive import Adaptive, Explicit
from rollcut.dg.time._forcing import following, following_form
from rollcut.dg.time._stable_step import Stepping
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints
from rollcut.support._errors import warn
from rollcut.support._types import Floats, Progress, no_progress


def solve_hamilton_jacobi(
    problem: HamiltonJacobi,
    space: Space,
    stepping: Stepping,
    motion: Callable[[float], Floats] | None = None,
    sampling: Sampling = Sampling(),  # noqa: B008  It is frozen.
    checkpoints: Checkpoints = NO_CHECKPOINTS,
    progress: Progress = no_progress,
) -> Solution:
    """Collective."""
    progress("Compiling the forms", 0.0)
    formulas, forms = [problem.hamiltonian] if problem.hamiltonian else None, problem.forms
    stepping = following(stepping, space.domain, problem.inflow, [formulas])
    ale = Ale(space, motion, stepping.tableau.order)
    operator = HamiltonJacobiOperator(problem, ale)
    if forms.hamiltonian is not None:
        stepping = following_form(stepping, operator.form, ale.time)
    scheme = Explicit(ale, stepping, ale.state_of(space.project(as_field(problem.initial), 0.0)))
    recorder = Recorder(space, ["u"], problem.exact, stepping.end, sampling)
    integrator = Adaptive(
        ale, operator, scheme, stepping, are_own=forms.numerical_hamiltonian is not None
    )
    solution = march(integrator, recorder, stepping.end, checkpoints, progress)
    if operator.memory[0]:
        warn(
            "characteristics enter through an outflow boundary, where nothing determines the "
            "solution. Give equation.inflow, or make the mesh periodic."
        )
    return solution
