"""Fixtures, measured modes, materials, cutting coefficients and the cache."""

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, job_of, mm
from rollcut.milling.dynamics._reduction import Reducer
from rollcut.support._types import no_progress


def test_a_free_bar_has_six_rigid_modes_and_then_bends():
    bar = {"box": mm([200, 4, 6]), "cells": [24, 1, 1], "clamp": None}
    result = rollcut.modes(case("wall", workpiece=bar), 8)
    assert result.rigid.tolist() == [True] * 6 + [False] * 2
    beam = 22.373 / (2 * np.pi * 0.2**2) * np.sqrt(71.7e9 / 2810 / 12) * np.array([0.004, 0.006])
    assert result.frequencies[6:] == pytest.approx(beam, rel=0.005)


@pytest.mark.parametrize("jaw", [0, 5, 7.4])
@pytest.mark.slow
def test_a_wall_in_a_vice_swings_like_the_part_above_the_jaws(jaw):
    gripped = rollcut.modes(case("wall", {"workpiece.clamp": mm([[0, 0, 0], [100, 4, jaw]])}), 3)
    shorter = rollcut.modes(case("wall", {"workpiece.box": mm([100, 4, 40 - jaw])}), 3)
    assert gripped.frequencies == pytest.approx(shorter.frequencies, rel=1e-3)
    assert not gripped.warnings


def test_a_mesh_that_does_not_follow_the_clamp_is_warned_of():
    def warnings(jaw):
        clamp = {"workpiece.clamp": mm([[0, 0, -1], [100, 4, jaw]])}
        return " ".join(rollcut.check(case("wall", COARSE, clamp)).warnings)

    assert "7.4 mm short" in warnings(7.4)
    assert "short" not in warnings(10) + warnings(1)


def test_a_measured_mode_is_followed_when_removal_changes_the_order():
    post = {
        "workpiece.box": mm([10, 11, 80]),
        "workpiece.cells": [2, 2, 8],
        "cut.path": mm([[0, 11, 80], [10, 11, 80]]),
        "cut.radial_depth": "2 mm",
        "cut.removal": True,
        "cut.machined_height": "75 mm",
        "workpiece.measured_modes": [{"mode": 1, "damping_ratio": 0.05}],
    }
    result = rollcut.modes(case("wall", post), 2)
    assert np.abs(result.shapes).max(axis=1).argmax(axis=1).tolist() == [1, 0]  # y, then x
    assert result.damping_ratios == pytest.approx([0.015, 0.05])
    job = job_of(case("wall", post))
    part = Reducer(job, 0.076, MPI.COMM_WORLD, no_progress).reduce((0, 0.01), [6e-4], 0.075)
    reduced = part.oscillators(0.005, 6e-4)
    assert (np.diag(reduced.damping) / (2 * reduced.omega))[:2] == pytest.approx([0.015, 0.05])


def test_a_stiff_block_bounces_on_an_elastic_fixture():
    block = {
        "box": mm([20, 20, 20]),
        "cells": [2, 2, 2],
        "clamp": {"region": "z-min", "stiffness": "100 N/mm"},
    }
    result = rollcut.modes(case("wall", workpiece=block), 6)
    upwards = np.abs(result.shapes[:, :, 2].mean(axis=1)).argmax()
    assert result.frequencies[upwards] == pytest.approx(
        np.sqrt(1e5 / (2810 * 8e-6)) / (2 * np.pi), rel=1e-4
    )


def test_a_very_stiff_fixture_is_a_clamp():
    stiff = {
        "workpiece.clamp": [
            {"box": mm([[0, 0, 0], [50, 4, 0]]), "stiffness": "1e17 N/m"},
            mm([[50, 0, 0], [100, 4, 0]]),
        ]
    }
    rigid, elastic = (
        rollcut.modes(case("wall", COARSE, more), 3).frequencies for more in ({}, stiff)
    )
    assert elastic == pytest.approx(rigid, rel=1e-5)


MEASURED = COARSE | {
    "workpiece.measured_modes": [{"mode": 1, "frequency": "2000 Hz", "damping_ratio": "3 %"}]
}


def test_a_measured_mode_replaces_its_own_and_no_other():
    plain, tuned = (rollcut.modes(case("wall", more), 3) for more in (COARSE, MEASURED))
    assert tuned.frequencies == pytest.approx([2000, *plain.frequencies[1:]])
    assert tuned.damping_ratios == pytest.approx([0.03, 0.015, 0.015])
    idle = {"cutting.kt": "1 Pa", "cutting.kr": "1 Pa", "tool.modes": []}
    slowest = rollcut.multipliers(case("wall", MEASURED, idle), 4)[2]
    assert abs(slowest) == pytest.approx(np.exp(-0.03 * 2 * np.pi * 2000 * 30 / 23500), rel=1e-6)


@pytest.mark.slow
def test_both_solvers_use_a_measured_mode():
    held = {"workpiece.cells": [5, 1, 3], "cut.position": "50 mm", "cut.axial_depth": "0.1 mm"}
    plain, reduced, full = (
        rollcut.run(case("wall", *more)).surface_location_error
        for more in ([held], [MEASURED, held], [MEASURED, held, {"solver.kind": "full"}])
    )
    assert abs(reduced / plain - 1) > 0.2
    assert full == pytest.approx(reduced, rel=0.02)


def test_materials_by_name_and_from_ones_own_file(tmp_path):
    assert (
        case("wall", {"workpiece.material": "Aluminum 7075"}).resolved() == case("wall").resolved()
    )
    (tmp_path / "own.toml").write_text(
        '[Brass]\nyoungs_modulus = "97 GPa"\npoisson_ratio = 0.31\ndensity = "8.5 g/cm³"'
    )
    brass = case("wall", workpiece={"material": "brass", "materials_file": tmp_path / "own.toml"})
    assert rollcut.check(brass).summary["part"]["mass_kg"] == pytest.approx(8500 * 16e-6)
    with pytest.raises(rollcut.CaseError, match="Did you mean 'ti-6al-4v'"):
        case("wall", {"workpiece.material": "Ti6Al4V-x"})
