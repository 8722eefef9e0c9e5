"""The plan for a whole job."""

import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, case, cli, mm, on_ranks, summary_in, table_in

WALL = {
    "workpiece.cells": [10, 1, 8],
    "cut.removal": True,
    "lobes.speeds.count": 91,
    "lobes.map_positions": 0,
    "plan.height": "6 mm",
    "output.frames": 0,
}
RIGID = {"workpiece": None, "lobes.speeds.count": 46, "cut.radial_depth": "6 mm"}


def mill(changes, speed, depth, top=0.0):
    cut = {
        "spindle_speed": f"{speed} Hz",
        "axial_depth": f"{depth} m",
        "machined_height": f"{top} m",
    }
    return rollcut.run(case("wall", changes, cut=cut))


@pytest.mark.slow
def test_the_mid_span_choice_chatters_and_the_plans_does_not():
    lobes = rollcut.lobes(
        case("wall", WALL, {"cut.removal": False, "lobes.max_depth": "6 mm"})
    ).summary
    naive = mill(WALL, lobes["best_spindle_speed_rpm"] / 60, 0.8e-3 * lobes["best_depth_mm"])
    assert not naive.stable

    plan = rollcut.plan(case("wall", WALL))
    assert plan.axial_depths.sum() == pytest.approx(0.006)
    assert plan.machining_time == pytest.approx(np.sum(0.1 / (2 * 5e-5 * plan.spindle_speeds)))
    tops = np.cumsum(plan.axial_depths) - plan.axial_depths
    for speed, depth, top, error in zip(
        plan.spindle_speeds, plan.axial_depths, tops, plan.surface_errors, strict=True
    ):
        result = mill(WALL, speed, depth, top)
        assert result.stable
        assert 1e-6 * np.abs(
            result.summary["surface_location_error_range_um"]
        ).max() == pytest.approx(error, rel=0.05)
    for factor in (0.98, 1.02):
        detuned = WALL | {"workpiece.material.youngs_modulus": f"{71.7 * factor**2} GPa"}
        assert mill(detuned, plan.spindle_speeds[0], plan.axial_depths[0]).stable


def test_the_plan_is_the_best_point_of_the_lowest_detuned_lobes():
    plan = rollcut.plan(case("wall", RIGID, {"plan.depth_margin": 0, "plan.height": "60 mm"}))
    lowest = np.inf
    for factor in np.linspace(0.98, 1.02, 9):
        modes = {
            f"tool.modes.{n}.frequency": f"{factor * hertz} Hz"
            for n, hertz in enumerate((1450, 1520))
        }
        modes |= {f"tool.modes.{n}.mass": f"{0.12 / factor**2} kg" for n in (0, 1)}
        lobes = rollcut.lobes(case("wall", RIGID, modes))
        lowest = np.minimum(lowest, np.nan_to_num(lobes.critical_depths, nan=0.01))
    best = np.max(lobes.spindle_speeds * lowest)
    assert 0.975 * best < plan.spindle_speeds[0] * plan.axial_depths[0] <= 1.001 * best


@pytest.mark.parametrize(
    ("key", "limit", "figure", "value"),
    [("max_power", "0.3 kW", "mean_power_w", 300), ("max_torque", "0.1 Nm", "mean_torque_nm", 0.1)],
)
@pytest.mark.slow
def test_power_and_torque_are_kept_and_used(key, limit, figure, value):
    plan = rollcut.plan(case("wall", RIGID, {f"plan.{key}": limit}))
    assert plan.limited_by[0] == key
    assert (
        0.98 * value
        < mill(RIGID, plan.spindle_speeds[0], plan.axial_depths[0]).summary[figure]
        <= value
    )


@pytest.mark.slow
def test_the_surface_error_is_kept():
    changes = WALL | {"cut.removal": False, "plan.height": "3 mm", "lobes.speeds.count": 31}
    changes |= {"cut.engagement": "nominal"}  # which lets the free plan run at a resonance
    free, held = (
        rollcut.plan(case("wall", changes, more))
        for more in ({}, {"plan.max_surface_error": "6 um"})
    )
    assert held.surface_errors.max() <= 6e-6 < free.surface_errors.max()
    assert held.machining_time > free.machining_time


@pytest.mark.slow
def test_an_impossible_plan_says_what_to_relax(tmp_path):
    settings = ["workpiece=", "lobes.speeds.count=5", "plan.max_power=0.1 W"]
    done = cli(
        "plan",
        EXAMPLES / "wall.toml",
        "-o",
        tmp_path,
        *(f"--set={setting}" for setting in settings),
    )
    assert done.returncode == 1
    assert "Raise plan.max_power" in done.stdout
    assert summary_in(tmp_path)["machining_time_s"] is None


def test_the_table_of_a_plan(tmp_path):
    plan = rollcut.plan(case("wall", RIGID))
    plan.write(tmp_path)
    table = table_in(tmp_path / "plan.csv")
    assert list(table)[:3] == ["level", "spindle_speed_rpm", "axial_depth_mm"]
    assert sum(map(float, table["axial_depth_mm"])) == pytest.approx(20)
    assert sum(map(float, table["time_s"])) == pytest.approx(
        summary_in(tmp_path)["machining_time_s"]
    )


def compute():
    small = WALL | {
        "workpiece.cells": [6, 1, 3],
        "lobes.speeds.count": 7,
        "lobes.map_positions": 13,
        "plan.height": "2 mm",
        "lobes.max_depth": "3 mm",
    }
    plan = rollcut.plan(case("wall", small))
    return (
        plan.spindle_speeds,
        plan.axial_depths,
        plan._report.lobes.depths,
        plan._report.lobes.map_depths,
    )


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_the_lobes_and_the_plan(ranks, tmp_path):
    for found, serial in zip(
        on_ranks(ranks, __file__, "compute", tmp_path), compute(), strict=True
    ):
        assert found == pytest.approx(serial, rel=1e-6, nan_ok=True)


def rigid_part(hertz, ratio, mass, **changes):
    stiffness = f"{mass * (2 * np.pi * 922) ** 2} N/m"
    mode = {"frequency": f"{hertz} Hz", "damping_ratio": ratio, "stiffness": stiffness}
    common = {"tool.modes": [mode | {"axis": axis} for axis in "xy"]}
    return case("slot", common, {"cut.path": mm([[0, 0, 0], [100, 0, 0]])}, **changes)


def largest_error(loaded):
    return np.abs(rollcut.run(loaded).summary["surface_location_error_range_um"]).max()


def test_the_surface_error_is_kept_where_a_resonance_lies_within_the_tolerance():
    cut = {"direction": "up", "radial_depth": "2 mm", "spindle_speed": "27000 rpm"}
    plan = {"height": "6 mm", "max_surface_error": "100 um", "frequency_tolerance": 0.05}
    lobes = {"speeds": ["27000 rpm"]}
    found = rollcut.plan(rigid_part(922, 0.011, 0.04, cut=cut, plan=plan, lobes=lobes))
    cut["axial_depth"] = f"{found.axial_depths[0]} m"
    errors = [
        largest_error(rigid_part(hertz, 0.011, 0.04, cut=cut)) for hertz in range(885, 916, 3)
    ]
    assert 90 < max(errors) < 102


def test_both_walls_of_a_slot_count():
    def error(direction):
        cut = {"direction": direction, "spindle_speed": "16000 rpm", "axial_depth": "2 mm"}
        cut["position"] = "50 mm"
        loaded = rigid_part(922, 0.03, 0.3, tool={"teeth": 3}, cut=cut | {"radial_depth": "20 mm"})
        return rollcut.run(loaded).summary

    slot, up = error("slot"), error("up")
    walls = sorted(found["surface_location_error_um"] for found in (slot, up))
    assert walls[1] - walls[0] > 10
    assert slot["surface_location_error_range_um"] == pytest.approx(walls, abs=0.2)
