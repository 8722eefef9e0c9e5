"""A transport stage against plain assembly, and the paper's section 5.2."""

import math

from common import best_times, show
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._transport import Transport, TransportOperator
from rollcut.dg.runs._transport import solve_transport
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._stable_step import Stepping
from rollcut.dg.time._tableau import TABLEAUX, RungeKutta
from rollcut.mesh._grid import box_grid
from rollcut.support._formula import parse
from rollcut.verification._transport import oscillating_patch


def stage(degree: int) -> None:
    cells = round(math.sqrt(300_000 / ((degree + 1) * (degree + 2))))
    domain = Domain(box_grid([np.linspace(0, 1, cells + 1)] * 2, [False] * 2), MPI.COMM_WORLD)
    space = Space(domain, degree)
    problem = Transport(velocity=[parse(1, ()), parse(0.5, ())], initial=[parse(0, ())])
    stepper = RungeKutta(
        TABLEAUX["ssprk3"],
        TransportOperator(problem, Ale(space, None, 3)),
        np.ones(space.shape).ravel(),
    )
    u, v = fem.Function(space.functions), ufl.TestFunction(space.functions)
    form = fem.form(
        rollcut_forms.upwind_transport(
            u, v, domain.constant([1, 0.5]), *domain.measures(2 * degree)
        )
    )
    vector = fem.assemble_vector(form)
    ours, plain = best_times(
        lambda: stepper.step(0.0, 1e-5), lambda: fem.assemble_vector(vector.array, form), repeats=30
    )
    show(f"P{degree}: a whole stage (ns per unknown)", 1e9 * ours / 3 / len(stepper.state))
    show(f"P{degree}: assemble_vector / a whole stage", plain / (ours / 3), least=2.5)


def main() -> None:
    print("Transport")
    stage(1)
    stage(3)
    space = Space(Domain(box_grid([np.linspace(0, 1, 11)], [False]), MPI.COMM_WORLD), 2)
    stepping = Stepping(TABLEAUX["heun"], 0.165, cfl=0.2, power=2)
    show(
        "section 5.2, k = 2, with its set-up (s)",
        best_times(lambda: solve_transport(oscillating_patch(), space, stepping))[0],
        most=1,
    )


if __name__ == "__main__":
    main()
