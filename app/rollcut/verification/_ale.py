"""ALE-DG: section 3.4 of the thesis."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from mpi4py import MPI
import numpy as np

from rollcut.dg.runs._characteristics import scalar_solution
from rollcut.mesh._grid import box_grid
from rollcut.support._formula import parse
from rollcut.support._types import Floats
from rollcut.verification import _ale_tables as tables
from rollcut.verification._riemann import Gas, riemann_density
from rollcut.verification._solving import BURGERS, Table, errors_on_line, last, solved, swaying
from rollcut.verification._study import Study

_CELLS = np.array([10, 20, 40, 80, 160])
_NORMS = {"linf_error": "L∞", "l2_error": "L²"}
_SWAYING = swaying(0, 1)
# As printed, (3.4.2) jumps at x = ½ and folds the cell there. Its last factor is 2x − 1 here, not x.
_TORN = ["x + 0.4*sin(t)*heaviside(x - 0.5)*(x - 1)*(2*x - 1)"]
_SOD: tuple[Gas, Gas] = (1, 0.75, 1), (0.125, 0, 0.1)

type _Errors = Callable[[int, bool, int], dict[str, float]]
"""By degree, whether the mesh moves, and the number of cells."""


def _gas(
    box: Sequence[float], end: float, density: str, *velocity: str, pressure: str = "1"
) -> Table:
    state = {"density": density, "velocity": velocity, "pressure": pressure}
    return {
        "model": "conservation",
        "mesh": {"box": [[side] * len(velocity) for side in box], "periodic": True},
        "equation": {"law": "euler", "initial": state, "exact": state},
        "scheme": {"time": "rk4", "end": end},
    }


def _vortex() -> Table:
    """Example 3.4.4, with inflow data: its tail would leave a jump of 2e-5 on a periodic seam."""
    x, y = (f"({axis} - 5 - t)" for axis in "xy")
    swirl = f"5/(2*pi)*exp((1 - {x}**2 - {y}**2)/2)"
    heat = f"(1 - 0.4*25/(8*1.4*pi**2)*exp(1 - {x}**2 - {y}**2))"
    case = _gas(
        (0, 10), 1, f"{heat}**2.5", f"1 - {y}*{swirl}", f"1 + {x}*{swirl}", pressure=f"{heat}**3.5"
    )
    equation = case["equation"] | {"inflow": case["equation"]["exact"]}
    return {**case, "mesh": case["mesh"] | {"periodic": False}, "equation": equation}


def _label(degree: int, moves: bool) -> str:
    return f"P{degree}, {'moving' if moves else 'fixed'}"


def _burgers(
    comm: MPI.Comm, end: float, motion: list[str], degree: int, moves: bool, cells: int
) -> dict[str, float]:
    """Past t = 1/π there is a shock at x = t/4. Cells within 0.1 of it are left out."""
    scheme = {"degree": degree, "end": end, "time": "rk4", "cfl": 0.1 / degree**2}
    # With the thesis's M = 20 the crest is clipped, which leaves a wake of 1e-9.
    scheme |= {"limiter": "tvb", "tvb": 20 if degree < 5 else 50} if end > 1 / np.pi else {}
    mesh = {"cells": cells, "motion": motion if moves else None}
    frame = solved(BURGERS, comm, mesh=mesh, scheme=scheme, equation={"exact": None}).frames[-1]
    exact = scalar_solution(
        [parse("u**2/2", "u")],
        parse("0.25 + 0.5*sin(pi*(2*x - 1))", "x"),
        box_grid([np.linspace(0, 1, 4)], [True]),
        end,
    )
    return errors_on_line(
        frame,
        lambda x: exact(x[..., None], end)[..., 0],
        lambda x: np.abs((x - end / 4 + 0.5) % 1 - 0.5) >= 0.1 * (end > 1 / np.pi),
    )


def _gas_wave(comm: MPI.Comm, degree: int, moves: bool, cells: int) -> dict[str, float]:
    case = _gas((0, 1), 1.2, "1 + 0.5*sin(2*pi*(x - t))", "1")
    mesh = {"cells": cells, "motion": _SWAYING if moves else None}
    history = solved(case, comm, mesh=mesh, scheme={"degree": degree}).history
    return {norm: history[norm][-1] for norm in _NORMS}


def _line_table(
    title: str, errors: _Errors, published: tables.Rows, reference: tables.Rows
) -> Iterator[Study]:
    for key, rows in published.items():
        found = [errors(*key, int(cells)) for cells in _CELLS]
        for index, (norm, name) in enumerate(_NORMS.items()):
            yield Study(
                f"{title}, {_label(*key)}, {name}",
                1 / _CELLS,
                np.array([own[norm] for own in found]),
                key[0] + 1,
                np.r_[np.nan, reference[key][index], np.nan, np.nan] if key in reference else None,
                0.1,
                coarse=len(_CELLS) - 2,
                published=np.array(rows[index]),
            )


def smooth_lines(comm: MPI.Comm) -> Iterator[Study]:
    yield from _line_table(
        "Table 3.4.1, Burgers at t = 0.1",
        partial(_burgers, comm, 0.1, _SWAYING),
        tables.SMOOTH_BURGERS,
        tables.BURGERS_REFERENCE,
    )
    yield from _line_table(
        "Table 3.4.5, Euler's density wave",
        partial(_gas_wave, comm),
        tables.GAS_WAVE,
        tables.GAS_REFERENCE,
    )


def after_the_shock(comm: MPI.Comm) -> Iterator[Study]:
    yield from _line_table(
        "Table 3.4.2, Burgers at t = 0.4, away from the shock",
        partial(_burgers, comm, 0.4, _SWAYING),
        tables.SHOCKED_BURGERS,
        {},
    )


def _by_degree(comm: MPI.Comm) -> Iterator[Study]:
    """Each degree must gain a factor of 8, until rounding errors take over."""
    for (end, moves), row in tables.BY_DEGREE.items():
        degrees = range(1, len(row) + 1)
        errors = np.array(
            [_burgers(comm, end, _SWAYING, k, moves, 40)["linf_error"] for k in degrees]
        )
        yield Study(
            f"Table 3.4.3, Burgers at t = {end}, 40 cells, {'moving' if moves else 'fixed'}, L∞",
            np.array(degrees),
            errors,
            None,
            ceiling=np.r_[2 * row[0], np.maximum(errors[:-1] / 8, 1e-12)],
            published=np.array(row),
            size_name="degree",
        )


def _torn_motion(comm: MPI.Comm) -> Iterator[Study]:
    for end, rows in ((0.1, tables.SMOOTH_TORN), (0.4, tables.SHOCKED_TORN)):
        title = f"Table 3.4.4, Burgers at t = {end}, motion (3.4.2)"
        yield from _line_table(title, partial(_burgers, comm, end, _TORN), rows, {})


def _constants(comm: MPI.Comm) -> Iterator[Study]:
    cases = {
        "Burgers": {**BURGERS, "equation": {"law": "burgers", "initial": 1, "exact": 1}},
        "Euler": _gas((0, 1), 1.2, "1", "1"),
    }
    for (name, degree), row in tables.CONSTANTS.items():
        scheme = {"degree": degree, "end": 1.2, "time": "ssprk3"}
        solutions = [
            solved(cases[name], comm, mesh={"cells": int(cells), "motion": _SWAYING}, scheme=scheme)
            for cells in _CELLS
        ]
        yield Study(
            f"Table 3.4.6, {name} from a constant, {_label(degree, True)}, L∞",
            1 / _CELLS,
            last(solutions, "linf_error"),
            None,
            ceiling=1e-12,
            published=np.array(row),
        )


def _plane_table(
    title: str,
    case: Table,
    meshes: Sequence[int],
    published: Mapping[tuple[int, bool], tuple[float, ...]],
    comm: MPI.Comm,
    slow: tuple[int, bool] | None = None,
) -> Iterator[Study]:
    """The thesis gives L∞, which is held to order k here: k + ½ is a theorem only in L².

    From degree 3 the finest mesh is left out, except in the `slow` row, whose order shows late.
    """
    (low, _), (high, _) = case["mesh"]["box"]
    for (degree, moves), row in published.items():
        cells = meshes[: 4 if degree < 3 or (degree, moves) == slow else 3]
        motion = swaying(low, high, "xy") if moves else None
        solutions = [
            solved(case, comm, mesh={"cells": [n, n], "motion": motion}, scheme={"degree": degree})
            for n in cells
        ]
        for norm, name in _NORMS.items():
            yield Study(
                f"{title}, {_label(degree, moves)}, {name}",
                (high - low) / np.array(cells),
                last(solutions, norm),
                degree + 0.5 * (norm == "l2_error"),
                coarse=len(cells) - 2,
                published=np.array(row[: len(cells)]) if norm == "linf_error" else None,
            )


def _planes(comm: MPI.Comm) -> Iterator[Study]:
    wave = _gas((-1, 1), 1, "1 + 0.5*sin(pi*(x + y - 2*t))", "1", "1")
    yield from _plane_table(
        "Table 3.4.7, plane wave", wave, (4, 8, 16, 32), tables.PLANE_WAVE, comm
    )
    title = "Table 3.4.8, vortex, on coarser meshes"
    yield from _plane_table(title, _vortex(), (10, 20, 40, 80), tables.VORTEX, comm, (4, False))


def shock_tube_error(comm: MPI.Comm, mesh: Table, scheme: Table) -> float:
    """The density's, in L¹, for the thesis's tube."""
    sides = [f"where(x < 0.3, {left}, {right})" for left, right in zip(*_SOD, strict=True)]
    solution = solved(
        _gas((0, 1), 0.2, sides[0], sides[1], pressure=sides[2]),
        comm,
        mesh={"periodic": False, **mesh},
        equation={"exact": None},
        scheme={"time": "ssprk3", "limiter": ["tvb", "positivity"], **scheme},
    )

    def exact(x: Floats) -> Floats:
        return riemann_density((x - 0.3) / 0.2, *_SOD)

    return errors_on_line(solution.frames[-1], exact)["l1_error"]


def shock_tube(comm: MPI.Comm) -> Iterator[Study]:
    """Degree k smears a contact over h^((k + 1)/(k + 2))."""
    cells = np.array([50, 100, 200, 400])
    for flux in ("lax-friedrichs", "hllc"):
        errors = [
            shock_tube_error(comm, {"cells": int(n), "motion": _SWAYING}, {"flux": flux})
            for n in cells
        ]
        yield Study(f"Shock tube, {flux}, {_label(2, True)}, L¹", 1 / cells, np.array(errors), 0.75)


def studies(comm: MPI.Comm) -> Iterator[Study]:
    for part in (
        smooth_lines,
        after_the_shock,
        _by_degree,
        _torn_motion,
        _constants,
        _planes,
        shock_tube,
    ):
        yield from part(comm)
