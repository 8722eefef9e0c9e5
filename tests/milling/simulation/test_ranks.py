"""Any number of ranks gives the same numbers."""

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, job_of, on_ranks, wall_path

pytestmark = pytest.mark.slow


def compute():
    from rollcut.milling.dynamics._reduction import Reducer
    from rollcut.support._types import no_progress

    found = {}
    short = COARSE | wall_path(2, 3.2) | {"cut.axial_depth": "0.3 mm"}
    full = {"solver.kind": "full", "solver.step": "100 us"}
    for name, changes in {
        "reduced": {},
        "reduced, removal": {"cut.removal": True, "workpiece.cell_type": "tetrahedron"},
        "full": full,
        "full, removal": full
        | {"cut.removal": True, "workpiece.damping_ratio": None, "workpiece.viscosity": "2e5 Pa*s"},
        "fewer cells than ranks": {"workpiece.cells": [2, 1, 1], "solver.modes": 4},
    }.items():
        result = rollcut.run(case("wall", short, changes))
        found |= {
            f"{name}: tool": result.tool_displacement,
            f"{name}: patch": result.patch_displacement,
            f"{name}: force": result.force,
            f"{name}: stress": result._report.frames[-1].stress,
        }
    modes = rollcut.modes(case("wall", COARSE), 5)
    found |= {"frequencies": modes.frequencies, "shapes": modes.shapes}

    problem = rollcut.DelayProblem(
        mass=np.eye(3),
        damping=np.eye(3),
        stiffness=1e7 * np.eye(3),
        coupling=lambda t: 1e5 * np.eye(3),
        delay=2e-4,
        patch=lambda t: [[90 * t, 0.004, 0.038], [90 * t + 0.004, 0.005, 0.04]],
        tool_history=lambda t: [0, 1e-5 + t, 0],
    )
    found["abstract"] = rollcut.solve_delay_problem(
        case("wall", COARSE), problem, end=1e-3, step=1e-5
    ).patch_displacement

    reducer = Reducer(job_of(case("wall", short)), 3e-4, MPI.COMM_WORLD, no_progress)
    return found, MPI.COMM_WORLD.allgather(len(reducer.body.own(reducer.patch.nodes)[0]))


@pytest.fixture(scope="module")
def serial():
    return compute()[0]


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_also_when_one_owns_none_of_the_patch(serial, ranks, tmp_path):
    found, patch_nodes = on_ranks(ranks, __file__, "compute", tmp_path)
    assert min(patch_nodes) == 0
    for name, values in serial.items():
        assert np.abs(found[name] - values).max() <= 1e-8 * np.abs(values).max(), name
