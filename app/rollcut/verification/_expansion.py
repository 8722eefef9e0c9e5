"""Space-time expansion DG: the orders of Engel and Rohde, on uneven grids and with local steps."""

from collections.abc import Iterator
from itertools import product

from mpi4py import MPI
import numpy as np

from rollcut.support._types import Floats
from rollcut.verification._solving import BURGERS, Table, last, solved
from rollcut.verification._study import Study

_CELLS = np.array([80, 160, 320])


def _uneven(cells: int) -> Floats:
    """Neighbours differ in size by half."""
    return np.r_[0, np.cumsum(np.resize([0.8, 1.2], cells))] / cells


def refined_patch(cells: int) -> Floats:
    """A tenth of the cells are 16 times smaller."""
    sizes = np.ones(cells)
    sizes[3 * cells // 10 : 4 * cells // 10] /= 16
    return np.r_[0, np.cumsum(sizes)] / sizes.sum()


def _study(
    title: str, grids: list[Floats], scheme: Table, order: float, comm: MPI.Comm, **equation: str
) -> Study:
    solutions = [
        solved(
            BURGERS,
            comm,
            mesh={"box": None, "nodes": nodes.tolist()},
            scheme=scheme,
            equation=equation,
        )
        for nodes in grids
    ]
    title = f"Burgers, {scheme['time']}, P{scheme['degree']}, {title}, L²"
    return Study(title, 1 / _CELLS, last(solutions, "l2_error"), order)


def studies(comm: MPI.Comm) -> Iterator[Study]:
    uneven, patched = ([grid(int(n)) for n in _CELLS] for grid in (_uneven, refined_patch))
    for kind, degree in product(("ck", "characteristic", "exact"), range(5)):
        scheme = {"time": f"ste-{kind}", "degree": degree}
        yield _study("with sonic points", uneven, scheme, degree + 0.5, comm)
        scheme |= {"flux": "upwind"}
        wave = "1 + 0.5*sin(2*pi*x)"
        yield _study("upwind", uneven, scheme, degree + 1, comm, initial=wave)
        if kind != "exact":
            scheme |= {"local_steps": True}
            yield _study("upwind, local steps", patched, scheme, degree + 1, comm, initial=wave)
