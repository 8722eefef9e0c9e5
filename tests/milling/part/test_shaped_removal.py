"""What a shaped cutter leaves of a meshed part, and where it presses."""

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import case, job_of, launch, mm, on_ranks
from milling.cutters import SHAPES
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._patch import MovingPatch

SMALL = {
    "workpiece.box": mm([30, 3, 20]),
    "cut.path": mm([[0, 3, 20], [30, 3, 20]]),
    "lobes.position": None,
}


def wall(name, *more, **cut):
    cut = {
        "removal": True,
        "radial_depth": "1.5 mm",
        "axial_depth": "2 mm",
        "machined_height": "7 mm",
        **cut,
    }
    return case("wall", SMALL, *more, tool=SHAPES[name].keys, cut=cut)


@pytest.mark.parametrize("is_slot", [False, True])
@pytest.mark.parametrize("name", SHAPES)
def test_the_volume_that_is_removed(name, is_slot):
    more, top = {"workpiece.cells": [3, 2, 4]}, 7
    if is_slot:
        more |= {"workpiece.box": mm([30, 16, 20]), "cut.path": mm([[0, 8, 20], [30, 8, 20]])}
        more, top = more | {"cut.direction": "slot"}, 0
    job = job_of(
        wall(name, more, machined_height=mm(top), radial_depth=None if is_slot else "1.5 mm")
    )
    body = Body(job.workpiece, MPI.COMM_WORLD)
    body.remove(job.wall_pass.removed(1e-3 * top, 2e-3, 0.012))
    removed = 1e9 * (1 - body.kept_share()) @ job.workpiece.solid.cell_volumes
    body.destroy()

    def area(depth):
        radii, heights = SHAPES[name].outline(depth)
        return np.trapezoid(2 * radii if is_slot else np.maximum(radii - 3.5, 0), heights)

    assert removed == pytest.approx(12 * area(top + 2) + 18 * area(top + 1e-9), rel=0.006)


def test_a_balls_patch_is_where_its_edge_cuts():
    job = job_of(
        wall(
            "ball",
            {"workpiece.cells": [3, 1, 4]},
            removal=False,
            machined_height="0 mm",
            axial_depth="4 mm",
        )
    )
    patch = MovingPatch(job.workpiece.solid, 2, job.wall_pass, 0.004, MPI.COMM_WORLD)
    means = patch.means(0.01, 0.0, 0.004, 2)
    centres = 1e3 * means.weights @ job.workpiece.solid.points[patch.nodes[means.places]]
    lowest = 5 - np.sqrt(25 - 3.5**2)
    heights = lowest + (4 - lowest) * np.array([0.25, 0.75])
    assert centres[:, 2] == pytest.approx(16 + heights)
    assert centres[:, 0] == pytest.approx(10 + np.sqrt(25 - (5 - heights) ** 2 - 3.5**2) / 2)


@pytest.mark.slow
def test_the_frequencies_are_those_of_the_cad_part_with_its_fillet(tmp_path):
    script = f"""
import gmsh
gmsh.initialize(); occ = gmsh.model.occ
swept = [(3, occ.addCylinder(-1, 6.5, 16, 32, 0, 0, 5)), (3, occ.addBox(-1, 1.5, 16, 32, 10, 10))]
occ.cut([(3, occ.addBox(0, 0, 0, 30, 3, 20))], swept)
occ.synchronize(); gmsh.write({str(tmp_path / "left.step")!r})"""
    assert launch(["-c", script]).returncode == 0
    part = {"file": tmp_path / "left.step", "material": "aluminium-7075", "clamp": "z-min"}
    solid = rollcut.modes({"model": "milling", "workpiece": part}, 3).frequencies
    found = rollcut.modes(
        wall("ball", {"workpiece.material": "aluminium-7075"}, position="30 mm"), 3
    )
    assert found.frequencies == pytest.approx(solid, rel=0.003)


def ball_on_a_wall():
    """A beam on a meshed wall, deflected, with the size effect."""
    keys = {
        "workpiece.cells": [4, 1, 3],
        "tool.modes": [],
        "tool.stickout": "35 mm",
        "cutting.exponent": 0.2,
    }
    keys |= {
        "lobes.speeds": ["20000 rpm", "24000 rpm"],
        "lobes.max_depth": "1 mm",
        "lobes.map_positions": 0,
        "plan.height": "1.5 mm",
    }
    loaded = wall("ball", keys, radial_depth="0.3 mm", axial_depth="0.4 mm", engagement="deflected")
    run, plan = rollcut.run(loaded), rollcut.plan(loaded)
    return [*run.mean_force, run.surface_location_error, *plan.axial_depths, *plan.surface_errors]


@pytest.mark.slow
def test_two_ranks_agree_with_one(tmp_path):
    assert on_ranks(2, __file__, "ball_on_a_wall", tmp_path) == pytest.approx(
        ball_on_a_wall(), rel=1e-5
    )


@pytest.mark.slow
def test_the_full_solver_agrees_on_a_deflected_bull_nose():
    keys = {
        "workpiece.cells": [3, 1, 3],
        "solver.step": "1.5 us",
        "workpiece.damping_ratio": 0.1,
        "workpiece.box": mm([30, 1.5, 20]),
        "cut.path": mm([[0, 1.5, 20], [30, 1.5, 20]]),
    }
    cut = {
        "removal": False,
        "position": "12 mm",
        "machined_height": "0 mm",
        "radial_depth": "0.2 mm",
        "axial_depth": "2 mm",
    }
    reduced, full = (
        rollcut.run(wall("bull-nose", keys, {"solver.kind": kind}, **cut))
        for kind in ("reduced", "full")
    )
    assert reduced.summary["engagement"] == full.summary["engagement"] == "deflected"
    assert full.mean_force == pytest.approx(reduced.mean_force, rel=0.01)
    assert full.surface_location_error == pytest.approx(reduced.surface_location_error, rel=0.03)


def test_the_first_levels_of_a_ball_may_cut_nothing():
    keys = {
        "workpiece": None,
        "lobes.speeds": "20000 rpm",
        "lobes.max_depth": "1 mm",
        "plan.height": "5 mm",
    }
    case = wall("ball", keys, machined_height="0 mm", radial_depth="0.5 mm", axial_depth="1 mm")
    plan = rollcut.plan(case)
    assert plan.feasible
    assert (plan.surface_errors > 0).tolist() == [False, False, True, True, True]
    with pytest.raises(rollcut.CaseError, match="does not reach the wall"):
        rollcut.lobes(case)
