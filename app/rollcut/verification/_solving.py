"""What the studies of the nonlinear models share: they solve cases, as a user would."""

from collections.abc import Callable, Mapping
from typing import Any

from mpi4py import MPI
import numpy as np
from numpy.polynomial import legendre

from rollcut.case._load import load_case
from rollcut.case.pde._solve import solve_pde
from rollcut.dg.runs._recorder import Frame, Sampling, Solution
from rollcut.support._errors import ComputationError
from rollcut.support._types import Flags, Floats

type Table = Mapping[str, Any]

BURGERS = {
    "model": "conservation",
    "mesh": {"box": [[0], [1]], "periodic": True},
    "equation": {
        "law": "burgers",
        "initial": "0.25 + 0.5*sin(pi*(2*x - 1))",
        "exact": "characteristics",
    },
    "scheme": {"end": 0.1},
}


def swaying(low: float, high: float, axes: str = "x") -> list[str]:
    """The thesis's motion (3.4.1) or (3.4.10), scaled to a box."""
    return [f"{a} + 0.4*sin(t)*({a} - {low})*({a} - {high})/{high - low}" for a in axes]


def solved(case: Table, comm: MPI.Comm, **sections: Table) -> Solution:
    """`sections` change the case's keys, and remove them with `None`."""
    changed = {
        name: {key: value for key, value in {**case[name], **table}.items() if value is not None}
        for name, table in sections.items()
    }
    solution = solve_pde(load_case({**case, **changed})._sections, comm, sampling=Sampling(1, 1))
    if solution.diverged_at is not None:
        raise ComputationError(
            f"a study stopped at t = {solution.diverged_at:.4g}: {solution.cause}"
        )
    return solution


def last(solutions: list[Solution], name: str) -> Floats:
    return np.array([solution.history[name][-1] for solution in solutions])


def on_line(frame: Frame, shares: Floats) -> tuple[Floats, Floats]:
    """The places and the first field at these points of each cell, from −1 to 1."""
    ends = frame.corners[..., 0]
    middles, halves = ends.mean(axis=1, keepdims=True), np.diff(ends) / 2
    known = (frame.points[0, :, 0] - middles[0]) / halves[0]
    polynomials = legendre.legfit(known, frame.values[..., 0].T, len(known) // 2)
    return middles + halves * shares, legendre.legval(shares, polynomials)


def errors_on_line(
    frame: Frame,
    exact: Callable[[Floats], Floats],
    counts: Callable[[Floats], Flags] = np.isfinite,
) -> dict[str, float]:
    """Over the cells whose middles `counts` picks."""
    shares, weights = legendre.leggauss(24)
    x, values = on_line(frame, np.r_[shares, -1, 1])
    kept = counts(x.mean(axis=1))
    errors, halves = np.abs(values - exact(x))[kept], np.diff(x[kept, -2:])[:, 0] / 2
    return {
        "l1_error": halves @ errors[:, :-2] @ weights,
        "l2_error": np.sqrt(halves @ errors[:, :-2] ** 2 @ weights),
        "linf_error": errors.max(),
    }
