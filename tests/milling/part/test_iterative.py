"""Multigrid gives what the factorisation gives, and is chosen when that would not fit."""

import os

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, EXAMPLES, case, cli, job_of, on_ranks, wall_path
from rollcut.milling.part import _cost
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.simulation._milling_run import MillingRun

ITERATIVE = {"solver.linear": "iterative"}


@pytest.fixture(autouse=True)
def no_cache(monkeypatch):
    monkeypatch.setenv("ROLLCUT_CACHE", "off")


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"workpiece.clamp": None, "cut": None},
        {"workpiece.degree": 1, "workpiece.cells": [40, 3, 16]},
    ],
    ids=["clamped", "free", "linear"],
)
@pytest.mark.slow
def test_the_modes_are_those_of_the_factorisation(changes):
    direct, iterative = (
        rollcut.modes(case("wall", COARSE, changes, own), 10) for own in ({}, ITERATIVE)
    )
    assert iterative.frequencies == pytest.approx(direct.frequencies, rel=1e-7)


def first_steps(linear="iterative"):
    changes = {
        "solver.kind": "full",
        "solver.linear": linear,
        "cut.removal": True,
        "solver.modes": 4,
    }
    stepper = MillingRun(
        job_of(case("wall", COARSE, wall_path(40, 43), changes)), MPI.COMM_WORLD
    ).stepper
    return stepper.advance(stepper._time_grid.per_revolution * 7 // 16)[:, 6:9]  # into the cut


@pytest.mark.slow
def test_full_steps_with_removal_agree_also_on_two_ranks(tmp_path):
    direct = first_steps("direct")
    assert np.abs(direct).max() > 0
    assert on_ranks(2, __file__, "first_steps", tmp_path) == pytest.approx(
        direct, abs=1e-5 * np.abs(direct).max()
    )


@pytest.mark.slow
def test_less_memory_leads_from_the_factorisation_to_algebraic_multigrid(monkeypatch):
    loaded = case("wall", {"workpiece.cells": [16, 2, 6]})
    workpiece, exact = job_of(loaded).workpiece, rollcut.modes(loaded, 3).frequencies
    monkeypatch.setattr(_cost, "available_memory", lambda comm: 1e6)
    solver = Body(workpiece, MPI.COMM_WORLD).solver
    assert (solver.ksp.getType(), solver.ksp.pc.getMGCoarseSolve().pc.getType()) == ("cg", "gamg")
    assert rollcut.modes(loaded, 3).frequencies == pytest.approx(exact, rel=1e-7)


@pytest.mark.slow
def test_a_million_unknowns_are_not_factorised_in_16_gib(monkeypatch):
    monkeypatch.setattr(_cost, "available_memory", lambda comm: 16 * 2**30)
    small, large = (
        rollcut.check(case("wall", {"workpiece.cells": cells})).summary["estimate"]
        for cells in ([54, 3, 22], [126, 6, 51])
    )
    assert (small["linear_solver"], large["linear_solver"]) == ("direct", "iterative")
    assert large["memory_gib"] < 16


@pytest.mark.parametrize("name", ["wall", "rib"])
def test_the_factors_size_is_foretold(name):
    workpiece = job_of(case(name)).workpiece
    body = Body(workpiece, MPI.COMM_WORLD)
    entries = body.solver_for(body.stiffness).ksp.pc.getFactorMatrix().getMumpsInfog(29)
    assert 0.7 < _cost.factor_size(workpiece, 2)[0] / entries < 1.6


@pytest.mark.slow
def test_petsc_options_arrive_and_a_solve_that_fails_says_so(tmp_path):
    settings = ["--set", "workpiece.cells=[8,1,4]", "--set", "solver.linear=iterative"]
    options = {"PETSC_OPTIONS": "-rollcut_ksp_max_it 2"}
    done = cli("run", EXAMPLES / "wall.toml", *settings, "-o", tmp_path, env=os.environ | options)
    assert done.returncode == 1
    assert "after 2 iterations without converging" in done.stderr
