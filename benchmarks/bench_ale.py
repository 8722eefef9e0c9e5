"""A stage of the 2D Euler equations against plain assembly, and local against global steps."""

import math

from common import EXAMPLES, best_times, in_new_process, show
from mpi4py import MPI
from dolfinx import fem

import rollcut
from rollcut.case.pde._solve import conservation_of, solve_pde
from rollcut.dg.operators._conservation import ConservationOperator
from rollcut.dg.runs._recorder import Sampling
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._formulas import as_field
from rollcut.dg.space._lanes import LANES
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._tableau import TABLEAUX, RungeKutta
from rollcut.verification._expansion import refined_patch


def euler(degree: int, moves: bool, comm: MPI.Comm) -> tuple[RungeKutta, Ale, ConservationOperator]:
    cells = round(math.sqrt(300_000 / (4 * (degree + 1) * (degree + 2))))
    sections = rollcut.load_case(
        EXAMPLES / "dg" / "euler.toml", {"mesh.cells": [cells] * 2}
    )._sections
    grid = sections.check(comm)
    space = Space(Domain(grid, comm), degree, 4)
    problem = conservation_of(sections, grid, rollcut.ConservationForms())
    ale = Ale(space, sections.mesh.prescribed(grid) if moves else None, 3)
    operator = ConservationOperator(problem, ale)
    state = ale.state_of(space.project(as_field(problem.initial), 0.0))
    return RungeKutta(TABLEAUX["ssprk3"], ale, state), ale, operator


def step(stepper: RungeKutta, ale: Ale) -> None:
    if ale.motion is not None:
        target = ale.motion(1e-6)
        ale.fold(target, 1e-6)
        ale.plan(0.0, 1e-6, target)
    stepper.step(0.0, 1e-6)


def stages(degree: int) -> None:
    fixed, moving = (euler(degree, moves, MPI.COMM_SELF) for moves in (False, True))
    form = fem.form(fixed[2].form)
    vector = fem.assemble_vector(form)
    at_rest, in_motion, plain = best_times(
        lambda: step(*fixed[:2]),
        lambda: step(*moving[:2]),
        lambda: fem.assemble_vector(vector.array, form),
        repeats=30,
    )
    for name, time, most in (("fixed", at_rest, 0.3), ("moving", in_motion, 0.35)):
        show(
            f"P{degree}, {name}: a whole stage (ns per unknown)", 1e9 * time / 3 / len(vector.array)
        )
        show(f"P{degree}, {name}: a whole stage / assemble_vector", time / 3 / plain, most=most)


def agreement(degree: int) -> None:
    stepper, ale, operator = euler(degree, True, MPI.COMM_SELF)
    step(stepper, ale)
    vectorised, operator.residual._lanes = operator.residual.assemble(), None
    plain = operator.residual.assemble()
    misfit = abs(vectorised - plain).max() / abs(plain).max()
    show(f"P{degree}: {LANES} cells at once against one, relative difference", misfit, most=1e-12)


def speed_up(degree: int) -> list[float]:
    """Over rank 0 alone: of both on one mesh, and of both on a mesh each, which is all that the machine
    has to give."""
    comm = MPI.COMM_WORLD
    alone, shared = euler(degree, True, MPI.COMM_SELF), euler(degree, True, comm)

    def together(stepper: RungeKutta, ale: Ale, takes_part: bool = True) -> None:
        if takes_part:
            step(stepper, ale)
        comm.Barrier()

    one, both, apart = best_times(
        lambda: together(*alone[:2], comm.rank == 0),
        lambda: together(*shared[:2]),
        lambda: together(*alone[:2]),
        repeats=200,
    )
    return [one / both, 2 * one / apart]


def local_steps(cells: int, mean: float) -> None:
    def solve(is_local: bool) -> None:
        changes = {
            "mesh": {"nodes": refined_patch(cells).tolist(), "periodic": True},
            "equation": {"law": "burgers", "initial": f"{mean} - 0.5*sin(2*pi*x)"},
            "scheme": {
                "time": "ste-ck",
                "local_steps": is_local,
                "end": 100 / cells / (mean + 0.5),
            },
        }
        case = rollcut.load_case(EXAMPLES / "dg" / "burgers.toml", changes)
        solve_pde(case._sections, MPI.COMM_SELF, sampling=Sampling(1, 1))

    whole, local = best_times(lambda: solve(False), lambda: solve(True), repeats=3)
    show(
        f"expansion DG, {cells} cells, u about {mean}: global / local steps", whole / local, least=2
    )


def main() -> None:
    print("Euler's equations with 300,000 unknowns, and local time steps")
    for degree in (1, 3):
        stages(degree)
        agreement(degree)
        ratio, most = in_new_process(__file__, "speed_up", degree, ranks=2)
        show(f"P{degree}, moving: one rank / two ranks", ratio, least=1.8)
        show("  the same if they never communicate", most)
    local_steps(400, 2)
    local_steps(4000, 2)
    local_steps(4000, 0.25)  # the waves in the small cells are slow, which helps global steps


if __name__ == "__main__":
    main()
