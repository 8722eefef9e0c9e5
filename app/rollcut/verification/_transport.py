"""Transport: sections 5.1.1, 5.1.2, 5.2 and Appendix B of Romano and Målqvist, and more."""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI
import numpy as np
from numpy.polynomial import Polynomial

from rollcut.dg.operators._transport import Transport
from rollcut.dg.runs._recorder import Solution
from rollcut.dg.runs._transport import solve_transport
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._stable_step import Stepping
from rollcut.dg.time._tableau import TABLEAUX, second_order
from rollcut.mesh._grid import box_grid
from rollcut.support._errors import collecting_warnings
from rollcut.support._formula import parse
from rollcut.verification._study import Study

_REFERENCE = {1: [7.22e-5, 3.20e-5, 1.80e-5, 1.15e-5], 2: [4.61e-7, 1.54e-7, 7.06e-8, 3.87e-8]}


def _parsed(value: Any) -> Any:
    return [_parsed(item) for item in value] if isinstance(value, list) else parse(value, "xyzt")


def _problem(**formulas: Any) -> Transport:
    return Transport(**{key: _parsed(value) for key, value in formulas.items()})


def _solve(
    problem: Transport, cells: int, degree: int, stepping: Stepping, comm: MPI.Comm
) -> Solution:
    dimension = len(problem.velocity)
    grid = box_grid([np.linspace(0, 1, cells + 1)] * dimension, [False] * dimension)
    return solve_transport(
        problem, Space(Domain(grid, comm), degree, len(problem.initial)), stepping
    )


def _in_space(
    title: str,
    problem: Transport,
    cells: list[int],
    degree: int,
    stepping: Stepping,
    comm: MPI.Comm,
) -> tuple[Study, list[float]]:
    """The study in the norm (78), and the errors in L²."""
    solutions = [_solve(problem, count, degree, stepping, comm) for count in cells]
    totals = np.array([solution.figures["total_error"] for solution in solutions])
    study = Study(f"{title}, k = {degree}, norm (78)", 1 / np.array(cells), totals, degree + 0.5)
    return study, [solution.history["l2_error"][-1] for solution in solutions]


def _text(polynomial: Polynomial, variable: str) -> str:
    return (
        "("
        + " + ".join(f"{c!r}*({variable})**{n}" for n, c in enumerate(polynomial.coef.tolist()))
        + ")"
    )


def boundary_feedback() -> Transport:
    """Section 5.1.1. Until t = 1, G = ∫u(1, t) dt solves G' = u₀(1 − t) + G/2."""
    initial = Polynomial([0, 2.5, 1.5, 1])
    passing = initial(Polynomial([1, -1]))
    particular = -sum((2.0 ** (n + 1) * passing.deriv(n) for n in range(4)), Polynomial([0]))

    def gathered(time: str) -> str:
        return f"({_text(particular, time)} - {float(particular(0))!r}*exp(({time})/2))"

    exact = f"{gathered('t')}/2 + where(x > t, {_text(initial, 'x - t')}, -{gathered('t - x')}/2)"
    return _problem(
        velocity=[1], initial=[_text(initial, "x")], boundary_coupling=[[0.5]], exact=[exact]
    )


def _speeding_up(power: int) -> Transport:
    """Section 5.1.2 and Appendix B."""
    return _problem(
        velocity=["1 + t"], initial=[f"x**{power}"], exact=[f"max(x - t - t**2/2, 0)**{power}"]
    )


def oscillating_patch() -> Transport:
    """Section 5.2: Example 2.1 with (112), and with (10c) corrected."""
    length, growth, slip = (
        "(0.075 + 0.0075*sin(100*t))",
        "0.75*cos(100*t)",
        "(0.7 + 0.07*sin(100*t))",
    )
    return _problem(
        velocity=[f"(1 + (1 - 2*x)*{growth})/(2*{length})"],
        initial=[0],
        boundary_coupling=[[f"(1 - {growth})*4.44/(1 + 2*{length}*4.44)"]],
        source=[f"{slip}/(1 + 2*{length}*4.44)"],
    )


def with_every_term(dimension: int) -> Transport:
    """u = (cos t, sin t)·P, with P = Π sin(πx_i) + 1 on the unit box."""
    axes = "xyz"[:dimension]
    velocity = ["1 + 0.3*y + 0.2*t", "0.5 - 0.4*x", "0.3 + 0.2*x*t"][:dimension]
    shape = "(" + "*".join(f"sin(pi*{axis})" for axis in axes) + " + 1)"
    slope = " + ".join(
        f"({speed})*pi*"
        + "*".join(f"{'cos' if other == axis else 'sin'}(pi*{other})" for other in axes)
        for axis, speed in zip(axes, velocity, strict=True)
    )
    volume, surface = 1 + (2 / np.pi) ** dimension, 2 * dimension
    turn, turning = ["cos(t)", "sin(t)"], ["-sin(t)", "cos(t)"]
    reaction, kernel, coupling = (
        [["-1", "x"], ["-x", "-t"]],
        [["0.3", "t"], ["0", "-0.5"]],
        [["0.05", "0"], ["0.1", "-0.05"]],
    )

    def times(matrix: list[list[str]], row: int) -> str:
        return (
            "("
            + " + ".join(f"({entry})*{own}" for entry, own in zip(matrix[row], turn, strict=True))
            + ")"
        )

    source = [
        f"({turning[n]} - {times(reaction, n)})*{shape} + {turn[n]}*({slope})"
        f" - {volume!r}*{times(kernel, n)} - {surface}*{times(coupling, n)}"
        for n in range(2)
    ]
    exact = [f"{own}*{shape}" for own in turn]
    return _problem(
        velocity=velocity,
        initial=exact,
        inflow=exact,
        exact=exact,
        source=source,
        reaction=reaction,
        kernel=kernel,
        boundary_coupling=coupling,
    )


def _paper(comm: MPI.Comm) -> Iterator[Study]:
    heun, heun3, cells = TABLEAUX["heun"], TABLEAUX["heun3"], [40, 60, 80, 100]
    for degree, factor in ((1, 5), (2, 10)):
        study, errors = _in_space(
            "5.1.1, boundary term",
            boundary_feedback(),
            cells,
            degree,
            Stepping(heun, 1.0, cfl=0.2, power=4 / 3),
            comm,
        )
        yield study
        yield Study(
            f"5.1.1, k = {degree}, L²",
            study.sizes,
            np.array(errors),
            min(degree + 1, 8 / 3),
            np.array(_REFERENCE[degree]),
            0.05,
        )
        # A tenth of the paper's factors, which reach or pass the stability limit at h = 0.05.
        stepping = Stepping(heun, 0.5, cfl=factor / 10, power=2)
        yield _in_space("5.1.2, a = 1 + t", _speeding_up(3), [20, 40, 80], degree, stepping, comm)[
            0
        ]
        for rule, power, factor_b in (("1", 1, 0.05), ("4/3", 4 / 3, 0.5), ("2", 2, 1)):
            stepping = Stepping(heun3, 0.5, cfl=factor_b, power=power)
            yield _in_space(
                f"Appendix B, {rule}-CFL", _speeding_up(4), [20, 40, 80], degree, stepping, comm
            )[0]


def _rolling(comm: MPI.Comm) -> Iterator[Study]:
    """The solution has a kink and no closed form, so a fine one stands in for it."""
    problem, cells = oscillating_patch(), np.array([10, 20, 30])
    fine = _solve(problem, 480, 2, Stepping(TABLEAUX["ssprk3"], 0.165), comm).frames[-1]
    order = np.argsort(fine.points.ravel())
    for degree in (1, 2):
        errors = []
        for count in cells:
            last = _solve(
                problem, count, degree, Stepping(TABLEAUX["heun"], 0.165, cfl=0.2, power=2), comm
            ).frames[-1]
            exact = np.interp(last.points, fine.points.ravel()[order], fine.values.ravel()[order])
            errors.append(np.sqrt(np.mean((last.values - exact) ** 2)))
        yield Study(
            f"5.2, oscillating patch, k = {degree}, mean square", 1 / cells, np.array(errors), 0.5
        )


def _in_time(comm: MPI.Comm) -> Iterator[Study]:
    """The solution is linear in x, so that the error is the time scheme's alone."""
    exact = "(1 + x)*cos(3*t)"
    source = "-3*(1 + x)*sin(3*t) + 0.1*(1 + t)*x*(1 - x)*cos(3*t) + (1 + x)*t*cos(3*t)"
    problem = _problem(
        velocity=["0.1*(1 + t)*x*(1 - x)"],
        reaction=[["-t"]],
        source=[source],
        initial=[exact],
        exact=[exact],
    )
    steps = 1 / np.array([40, 80, 160])
    for name, tableau in (TABLEAUX | {"rk2, λ = 0.3": second_order(0.3)}).items():
        with collecting_warnings():  # Euler's weak instability, which this short run does not feel
            errors = [
                _solve(problem, 3, 2, Stepping(tableau, 1.0, step), comm).history["l2_error"][-1]
                for step in steps
            ]
        yield Study(f"Time, {name}, L²", steps, np.array(errors), tableau.order)


def studies(comm: MPI.Comm) -> Iterator[Study]:
    yield from _paper(comm)
    yield from _rolling(comm)
    yield from _in_time(comm)
    for dimension, degree, cells in (
        (2, 0, [16, 32]),
        (2, 1, [8, 16]),
        (2, 3, [4, 8]),
        (3, 1, [3, 5]),
        (3, 2, [3, 4]),
    ):
        title, stepping = f"{dimension}D, every term", Stepping(TABLEAUX["rk4"], 0.2)
        yield _in_space(title, with_every_term(dimension), cells, degree, stepping, comm)[0]
