"""A transport stage against plain assembly, the tyre against the clock, and the paper's section 5.2."""

import math

from common import EXAMPLES, best_times, show
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

import rollcut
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


def tyre(name: str, varies_patch: bool) -> None:
    wheel = rollcut.Tyre(rollcut.load_case(EXAMPLES / "dg" / "tyre.toml", {"scheme.cells": 20}))

    def one_second() -> None:
        for n in range(1000):
            wave = math.sin(n / 30)
            length = 0.075 + 0.005 * wave if varies_patch else None
            inputs = rollcut.RollingInputs(
                30 + wave,
                (0.03 * wave, 0.08 * math.cos(n / 50)),
                0.1 * wave,
                load=4000 + 500 * wave,
                half_length=length,
            )
            wheel.step(1e-3, inputs)

    show(name, 1 / best_times(one_second, repeats=15)[0], least=10)


def main() -> None:
    print("Transport and rolling")
    stage(1)
    stage(3)
    tyre("tyre, 20 P2 cells at 1 kHz: real time / computing time", False)
    tyre("the same with a patch that varies too", True)
    space = Space(Domain(box_grid([np.linspace(0, 1, 11)], [False]), MPI.COMM_WORLD), 2)
    stepping = Stepping(TABLEAUX["heun"], 0.165, cfl=0.2, power=2)
    show(
        "section 5.2, k = 2, with its set-up (s)",
        best_times(lambda: solve_transport(oscillating_patch(), space, stepping))[0],
        most=1,
    )


if __name__ == "__main__":
    main()
