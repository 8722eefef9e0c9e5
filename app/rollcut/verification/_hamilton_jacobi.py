"""ALE-LDG: the orders of chapter 4 of the thesis, and viscosity solutions past their kinks."""

from collections.abc import Iterator, Sequence
from itertools import product

from mpi4py import MPI
import numpy as np

from rollcut.support._types import Floats
from rollcut.verification._solving import Table, errors_on_line, last, solved, swaying
from rollcut.verification._study import Study

_HAMILTONIANS = {"convex": "({} + 1)**2/2", "non-convex": "-cos({} + 1)"}


def _case(dimension: int, hamiltonian: str, initial: str, end: float, exact: str | None) -> Table:
    return {
        "model": "hamilton-jacobi",
        "mesh": {"box": [[-1] * dimension, [1] * dimension], "periodic": True},
        "equation": {"hamiltonian": hamiltonian, "initial": initial, "exact": exact},
        "scheme": {"time": "rk4", "end": end},
    }


def _refined(
    case: Table, cells: Sequence[int], degree: int, moves: bool, comm: MPI.Comm, norm: str
) -> tuple[Floats, Floats]:
    dimension = len(case["mesh"]["box"][0])
    motion = swaying(-1, 1, "xy"[:dimension]) if moves else None
    solutions = [
        solved(
            case, comm, mesh={"cells": [n] * dimension, "motion": motion}, scheme={"degree": degree}
        )
        for n in cells
    ]
    return 2 / np.array(cells), last(solutions, norm)


def smooth(comm: MPI.Comm) -> Iterator[Study]:
    for (kind, form), degree in product(_HAMILTONIANS.items(), (1, 2, 3)):
        case = _case(1, form.format("p"), "-cos(pi*x)", 0.05, "characteristics")
        errors = _refined(case, (80, 160, 320), degree, True, comm, "l2_error")
        yield Study(f"1D, {kind}, P{degree}, moving, L²", *errors, degree + 1)
    for (kind, form), degree in product(_HAMILTONIANS.items(), (1, 2)):
        case = _case(
            2, form.format("p + q/2"), "-cos(pi*x)/2 + sin(pi*y)/3", 0.05, "characteristics"
        )
        errors = _refined(case, (16, 32, 64), degree, True, comm, "l2_error")
        yield Study(f"2D, {kind}, P{degree}, moving, L²", *errors, degree + 0.5)


def _hopf(x: Floats) -> Floats:
    """From −2|x|, which is concave, u(1) = min (p x − H(p)) over |p| ≤ 2, whatever H is."""
    slopes = np.linspace(-2, 2, 4001)
    energies = (slopes**2 - 1) * (slopes**2 - 4) / 4
    return np.array([(row[:, None] * slopes - energies).min(axis=1) for row in x])


def past_the_kink(comm: MPI.Comm) -> Iterator[Study]:
    """A kink that opens into a fan leaves an error of h |log h|, so just below order 1."""
    case = _case(1, _HAMILTONIANS["convex"].format("p"), "-cos(pi*x)", 0.35, "characteristics")
    errors = _refined(case, (40, 80, 160, 320), 2, True, comm, "l1_error")
    yield Study("Past the kink, convex, P2, moving, L¹, against Hopf and Lax", *errors, 1)

    cells = np.array([40, 80, 160])
    case = _case(1, "(p**2 - 1)*(p**2 - 4)/4", "-2*abs(x)", 1, None)
    ends = {"exact": None, "inflow": "-2*abs(x)"}
    for degree in (0, 1, 2):
        mesh = {"periodic": False, "motion": swaying(-1, 1)}
        frames = [
            solved(
                case,
                comm,
                mesh=mesh | {"cells": int(n)},
                scheme={"degree": degree, "time": "ssprk3"},
                equation=ends,
            ).frames[-1]
            for n in cells
        ]
        yield Study(
            f"From a kink, non-convex, P{degree}, moving, L¹, against Hopf's formula",
            2 / cells,
            np.array([errors_on_line(frame, _hopf)["l1_error"] for frame in frames]),
            0.9,
        )


def studies(comm: MPI.Comm) -> Iterator[Study]:
    yield from smooth(comm)
    yield from past_the_kink(comm)
