"""The part's dynamics follow what has been cut."""

from dataclasses import replace

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, job_of, mm, wall_path
from rollcut.mesh._box import grid_solid
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._solid import build_solid
from rollcut.milling.dynamics._reduction import Reducer
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._workpiece import Fixture
from rollcut.support._types import no_progress

REMOVAL = {"cut.removal": True}


def fresh_frequencies(length, depth):
    """Of a mesh of the cut shape itself, refined towards the step. In millimetres."""
    step = 40 - depth
    heights = np.union1d(
        [0, 0.4, 1.6, *np.linspace(4, step - 4, 5), *np.linspace(step, 40, 2 + int(depth / 4))],
        step + np.array([-1.5, -0.4, 0.4, 1.5]),
    )
    whole = grid_solid(
        [1e-3 * np.linspace(0, 100, 21), 1e-3 * np.array([0, 1.6, 2.8, 4]), 1e-3 * heights]
    )
    x, y, z = 1e3 * whole.points[whole.cells].mean(axis=1).T
    solid = build_solid(
        "hexahedron", whole.points, whole.cells[~((x < length) & (y > 2.8) & (z > step))]
    )
    workpiece = replace(
        job_of(case("wall", COARSE)).workpiece,
        solid=solid,
        fixtures=(Fixture(named_nodes(solid, "z-min")),),
    )
    return natural_modes(Body(workpiece, MPI.COMM_WORLD), 3).omega / (2 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "depth"), [(50, 5), (100, 20), (100, 18.7)])
def test_frequencies_match_a_fresh_mesh_of_the_cut_shape(length, depth):
    state = {"cut.position": mm(length), "cut.axial_depth": mm(depth)}
    found = rollcut.modes(case("wall", REMOVAL, state), 3).frequencies
    assert found == pytest.approx(fresh_frequencies(length, depth), rel=0.0066)


def test_earlier_levels_count_like_one_deep_cut():
    level = {"cut.machined_height": "7 mm", "cut.axial_depth": "3 mm", "cut.position": "100 mm"}
    deep = {"cut.axial_depth": "10 mm", "cut.position": "100 mm"}
    found = [
        rollcut.modes(case("wall", COARSE, REMOVAL, state), 3).frequencies
        for state in (level, deep)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-7)


@pytest.mark.slow
def test_the_interpolated_model_matches_modes_computed_in_place():
    job = job_of(case("wall", COARSE, REMOVAL))
    part = Reducer(job, 0.01, MPI.COMM_WORLD, no_progress).reduce(job.span, [0, 0.005, 0.01], 0.0)
    for position, depth in [(0.013, 0.008), (0.061, 0.003), (0.088, 0.01)]:
        state = {"cut.position": f"{position} m", "cut.axial_depth": f"{depth} m"}
        direct = rollcut.modes(case("wall", COARSE, REMOVAL, state), 3).frequencies
        assert part.oscillators(position, depth).omega[:3] / (2 * np.pi) == pytest.approx(
            direct, rel=0.003
        )


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_a_closed_path_removes_each_corner_once(cell):
    around = mm([[0, 30, 20], [40, 30, 20], [40, 0, 20], [0, 0, 20], [0, 30, 20]])
    job = job_of(
        case(
            "wall",
            REMOVAL,
            {"cut.path": around},
            workpiece={"box": mm([40, 30, 20]), "cells": [3, 3, 2], "cell_type": cell},
        )
    )
    body = Body(job.workpiece, MPI.COMM_WORLD)
    body.remove(job.wall_pass.removed(0.002, 0.003, job.path.length))
    gone = 1e9 * job.workpiece.solid.cell_volumes @ (1 - body.kept_share())
    assert gone == pytest.approx(5 * (40 * 30 - 37.6 * 27.6), rel=1e-8)


def test_renewing_the_basis_excites_no_vibration():
    light = COARSE | {
        "cut.axial_depth": "6 mm",
        "cutting.kt": "20 MPa",
        "cutting.kr": "5 MPa",
        "output.frames": 0,
    }
    turns = rollcut.run(case("wall", light, REMOVAL))._report.outcome.revolutions
    assert np.max(turns["non_periodic"][60:-20] / turns["amplitude"][60:-20]) < 0.01


@pytest.mark.slow
def test_both_solvers_follow_the_removal():
    changes = wall_path(0, 12) | {
        "workpiece.cells": [5, 1, 3],
        "tool.modes": [],
        "cut.axial_depth": "12 mm",
        "cut.feed_per_tooth": "0.3 mm",
        "cutting.kt": "10 MPa",
        "cutting.kr": "3 MPa",
        "workpiece.damping_ratio": 0.05,
        "output.frames": 0,
    }
    uncut, reduced, full = (
        rollcut.run(case("wall", changes, more))
        ._report.outcome.revolutions["amplitude"][-4:]
        .mean()
        for more in ({}, REMOVAL, REMOVAL | {"solver.kind": "full"})
    )
    assert abs(reduced / uncut - 1) > 0.06
    assert full == pytest.approx(reduced, rel=0.02)


@pytest.mark.slow
def test_the_limit_does_not_jump_at_the_end_of_the_wall():
    changes = {"workpiece.cells": [10, 2, 8], "cut.radial_depth": "2 mm", "lobes.map_positions": 0}
    changes |= REMOVAL | {"lobes.speeds": ["23500 rpm"]}
    near, at = (
        rollcut.lobes(case("wall", changes, {"lobes.position": position})).critical_depths[0]
        for position in ("98.5 mm", "100 mm")
    )
    assert at == pytest.approx(near, rel=0.02)


@pytest.mark.parametrize("y", [3.85, 4.2])
def test_a_path_beside_the_wall_removes_the_same(y):
    changes = COARSE | REMOVAL | {"cut.radial_depth": "0.2 mm", "cut.machined_height": "35 mm"}
    on, beside = (rollcut.modes(case("wall", changes, wall_path(0, 100, at)), 2) for at in (4, y))
    assert beside.frequencies == pytest.approx(on.frequencies, rel=1e-6)
