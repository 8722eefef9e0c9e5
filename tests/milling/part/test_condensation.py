"""Condensed substructures give what MUMPS gives, and block Lanczos what ARPACK gives."""

from dataclasses import replace

from mpi4py import MPI
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

from helpers import case, job_of, mm, on_ranks
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._solid import build_solid
from rollcut.milling.part import _cost
from rollcut.milling.part._error_estimate import estimate_errors
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._workpiece import Fixture
from rollcut.milling.part.solvers._linear_solver import LinearSolver
from rollcut.milling.part.solvers._substructure_solver import SubstructureSolver
from rollcut.support._errors import ComputationError

CELLS = ["hexahedron", "tetrahedron"]
# The levels above, this level's depth, and the position: back and forth, and at last nearly all.
STATES = [(0, 2, 30), (0, 2, 45), (5, 3, 100), (0, 0, 0), (20, 17, 80), (20, 17, 95)]


def wall(cell="hexahedron", left=2.8, cells=(12, 2, 6), more=None):
    changes = {"workpiece.cells": list(cells), "workpiece.cell_type": cell, "cut.removal": True}
    return job_of(case("wall", changes, {"cut.radial_depth": mm(4 - left)}, more or {}))


def differences(cell="tetrahedron", left=2.8):
    """From a new factorisation by MUMPS, in solutions and in flexibilities."""
    job, found = wall(cell, left), []
    body = Body(job.workpiece, MPI.COMM_WORLD)
    assert isinstance(body.solver, SubstructureSolver)
    points = job.workpiece.solid.points[body.nodes]
    is_loaded = np.repeat((points[:, 1] == 0) & (points[:, 0] < 0.02), 3) & body.is_free
    loads = np.sin(np.arange(1, 4) * 1e2 * points.reshape(-1, 1) + 1) * is_loaded[:, None]
    rows = np.flatnonzero(is_loaded)
    for state in STATES:
        body.remove(job.wall_pass.removed(*1e-3 * np.array(state)))
        direct = LinearSolver(body.stiffness)
        for method, arguments in (("solve_columns", [loads]), ("flexibility", [rows, loads[rows]])):
            ours, theirs = (getattr(own, method)(*arguments) for own in (body.solver, direct))
            squares = body.total(np.array([np.sum((ours - theirs) ** 2), np.sum(theirs**2)]))
            found.append(np.sqrt(squares[0] / squares[1]))
        direct.destroy()
    return max(found)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("left", "tolerance"), [(2.8, 1e-9), (0.2, 1e-6)])
def test_each_state_of_removal_solves_as_a_new_factorisation_does(cell, left, tolerance):
    assert differences(cell, left) < tolerance


@pytest.mark.slow
def test_also_on_three_ranks(tmp_path):
    assert on_ranks(3, __file__, "differences", tmp_path) < 1e-9


def estimated_errors():
    bodies = [Body(wall(cell, cells=(6, 1, 3)).workpiece, MPI.COMM_WORLD) for cell in CELLS]
    return np.array([estimate_errors(body, natural_modes(body, 10)).errors for body in bodies])


@pytest.mark.slow
def test_three_ranks_estimate_the_same_errors(tmp_path):
    found = on_ranks(3, __file__, "estimated_errors", tmp_path)
    assert found == pytest.approx(estimated_errors(), rel=1e-5)


def test_a_local_change_condenses_only_part_of_the_wall_again():
    job = wall(cells=(32, 2, 12))
    body = Body(job.workpiece, MPI.COMM_WORLD)
    condensation, shares = body.solver._condensation, []
    condense = condensation.condense
    condensation.condense = lambda rows, *rest: (
        shares.append(np.mean(rows >= 0)) or condense(rows, *rest)
    )
    for position in (0.01, 0.012):
        body.remove(job.wall_pass.removed(0.0, 0.002, position))
        assert body.solver
    assert shares[0] == 1 and 0 < shares[1] < 0.3


@pytest.mark.parametrize("has_room", [True, False])
def test_a_matrix_that_has_turned_indefinite_is_refused(has_room, monkeypatch):
    monkeypatch.setattr(_cost, "_MOST_IDLE_RANKS", 3 if has_room else -1)
    body = Body(wall().workpiece, MPI.COMM_WORLD)
    assert type(body.solver) is (SubstructureSolver if has_room else LinearSolver)
    body.stiffness.scale(-1.0 if has_room else 0.0)
    with pytest.raises(ComputationError, match="could not be factorised"):
        body.solver.refresh()


def assert_lowest_modes(body, count):
    stiffness, mass = (csr_array(own.getValuesCSR()[::-1]) for own in (body.stiffness, body.mass))
    stiffness, mass = (own[body.is_free][:, body.is_free] for own in (stiffness, mass))
    modes = natural_modes(body, count)
    shapes = modes.shapes[body.is_free]
    exact = np.sort(eigsh(stiffness, count, mass, sigma=-body.shift, return_eigenvectors=False))
    elastic = modes.omega > 0
    assert modes.omega[elastic] ** 2 == pytest.approx(exact[elastic], rel=1e-6)
    assert shapes.T @ (mass @ shapes) == pytest.approx(np.eye(count), abs=1e-7)
    energies = np.sum(shapes * (stiffness @ shapes), axis=0)
    assert energies[elastic] == pytest.approx(exact[elastic], rel=1e-6)


@pytest.mark.parametrize("cell", CELLS)
def test_modes_of_a_foil_that_is_left_of_the_wall(cell):
    job = wall(cell, 0.2, (8, 1, 4))
    body = Body(job.workpiece, MPI.COMM_WORLD)
    body.remove(job.wall_pass.removed(0.0, 0.035, 0.07))
    assert_lowest_modes(body, 24)


@pytest.mark.parametrize("is_held", [True, False])
@pytest.mark.parametrize(("cells", "count"), [((1, 1, 1), 40), ((3, 1, 2), 20), ((6, 1, 3), 150)])
def test_many_modes_of_few_unknowns(cells, count, is_held):
    workpiece = wall(cells=cells).workpiece
    workpiece = workpiece if is_held else replace(workpiece, fixtures=())
    assert_lowest_modes(Body(workpiece, MPI.COMM_WORLD), count)


@pytest.mark.parametrize("tolerance", [1e-8, 1e-2])
def test_eleven_equal_fins_have_each_frequency_eleven_times(tolerance):
    one = wall(cells=(3, 1, 2)).workpiece
    points, cells = one.solid.points, one.solid.cells
    solid = build_solid(
        "hexahedron",
        np.vstack([points + np.array([0, 0.01 * n, 0]) for n in range(11)]),
        np.vstack([cells + n * len(points) for n in range(11)]),
    )
    comb = replace(one, solid=solid, fixtures=(Fixture(named_nodes(solid, "z-min")),))
    single = natural_modes(Body(one, MPI.COMM_WORLD), 2).omega
    found = natural_modes(Body(comb, MPI.COMM_WORLD), 14, tolerance).omega
    assert found == pytest.approx(np.repeat(single, 11)[:14], rel=tolerance)
