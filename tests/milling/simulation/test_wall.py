"""The flexible wall, by both solvers."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import rollcut
from helpers import COARSE, case, mm, wall_path

REFERENCE_HZ = [2133, 2834, 4714, 8022, 12444]
EVERY_STEP = {"output.history_rows": 10**6}


def mismatch(reduced, full, after=0.0):
    """The larger of the tool's and the patch's differences, in the mean square over time."""
    inside = (after <= full.time) & (full.time <= reduced.time[-1])
    errors = []
    for name in ("tool_displacement", "patch_displacement"):
        values = getattr(full, name)[inside]
        other = CubicSpline(reduced.time, getattr(reduced, name))(full.time[inside])
        errors.append(np.linalg.norm(values - other) / max(np.linalg.norm(values), 1e-30))
    return max(errors)


def both(*overrides):
    return [
        rollcut.run(case("wall", EVERY_STEP, *overrides, solver={"kind": kind}))
        for kind in ("reduced", "full")
    ]


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 0.0018),
        ({"workpiece.cell_type": "tetrahedron"}, 0.003),
        ({"cut.removal": True}, 0.0018),
    ],
)
@pytest.mark.slow
def test_default_mesh_gives_the_reference_frequencies(changes, tolerance):
    assert rollcut.modes(case("wall", changes)).frequencies[:5] == pytest.approx(
        REFERENCE_HZ, rel=tolerance
    )


@pytest.mark.slow
def test_the_rib_has_the_frequencies_of_calculix():
    """CalculiX 2.20 on the same mesh, from the deck of benchmarks/bench_calculix.py."""
    calculix = [
        2998.202,
        4065.614,
        6934.926,
        12056.54,
        17585.08,
        19060.49,
        20075.11,
        20714.57,
        23287.47,
        29076.02,
    ]
    assert rollcut.modes(case("rib"), 10).frequencies == pytest.approx(calculix, rel=0.00022)


@pytest.mark.slow
def test_linear_tetrahedra_are_as_stiff_as_the_reference_says():
    result = rollcut.modes(
        case("wall", workpiece={"cells": [50, 2, 20], "cell_type": "tetrahedron", "degree": 1}), 1
    )
    assert result.frequencies[0] == pytest.approx(3013, rel=0.003)
    assert "too stiff" in result.warnings[0]


def test_the_reference_verdicts_by_the_reduced_solver():
    assert rollcut.run(case("wall", wall_path(40, 60))).stable
    deep = rollcut.run(case("wall", wall_path(40, 60), cut={"axial_depth": "1.8 mm"}))
    assert not deep.stable
    assert deep.diverged_at is None
    assert np.abs(deep.patch_displacement).max() < 3e-4
    assert deep.chatter_frequency == pytest.approx(2133, rel=0.05)


def test_chatter_is_placed_where_the_limit_is_below_the_depth():
    """At 23500 rpm the limit is 0.70 mm at 20 mm, and 1.13 mm at 50 mm."""
    result = rollcut.run(case("wall", cut={"axial_depth": "0.95 mm"}))
    chatters = [any(a <= s <= b for a, b in result.chatter_zones) for s in (0.02, 0.05, 0.08)]
    assert chatters == [True, False, True]


@pytest.mark.study
def test_the_stable_reference_cut_by_both_solvers_at_default_settings():
    reduced, full = both(wall_path(40, 60))
    assert reduced.stable
    assert full.stable
    print(f"The solvers differ by {mismatch(reduced, full):.2%}")
    assert mismatch(reduced, full) < 0.013


@pytest.mark.study
def test_the_deep_reference_cut_chatters_in_full_order():
    """The default step is a quarter of this one, for the sake of the forced vibration's phase."""
    solver = {"kind": "full", "step": "4.6 us"}
    deep = rollcut.run(
        case("wall", wall_path(40, 60), cut={"axial_depth": "1.8 mm"}, solver=solver)
    )
    print(deep.summary["peak_amplitude_um"], "µm at", deep.chatter_frequency, "Hz")
    assert not deep.stable
    assert np.abs(deep.patch_displacement).max() < 3e-4


SHORT = {"workpiece.cells": [5, 1, 3], "cut.feed_per_tooth": "0.1 mm"} | wall_path(40, 44)
NO_RATIO = {"workpiece.damping_ratio": None}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        NO_RATIO | {"workpiece.viscosity": "1.3e5 Pa*s", "cut.axial_depth": "0.3 mm"},
        NO_RATIO | {"workpiece.rayleigh": {"alpha": "200 1/s", "beta": "1e-6 s"}, "tool.modes": []},
        {
            "cut.axial_depth": "8 mm",
            "cut.radial_depth": "0.1 mm",
            "tool.helix": "40 deg",
            "workpiece.damping_ratio": 0.1,
        },
        {"cutting.process_damping": "2e6 N/m", "cutting.kre": "10 N/mm"},
    ],
    ids=["ratio", "viscosity", "rayleigh-rigid-tool", "slices", "process-damping"],
)
def test_the_solvers_agree_on_a_stable_cut(changes):
    reduced, full = both(SHORT, changes)
    assert reduced.stable
    assert full.stable
    assert mismatch(reduced, full, after=0.025) < 0.02  # the entry's ringing would drift in phase
    one, other = reduced._report.frames[-1], full._report.frames[-1]
    assert one.time == pytest.approx(other.time, abs=1.3e-3)
    assert np.abs(one.displacement).max() == pytest.approx(
        np.abs(other.displacement).max(), rel=0.05
    )


@pytest.mark.slow
def test_the_solvers_agree_on_chatter():
    reduced, full = both(
        SHORT, wall_path(45, 52), {"cut.axial_depth": "2.5 mm", "solver.step": "4 us"}
    )
    assert not reduced.stable
    assert not full.stable
    assert full.chatter_frequency == pytest.approx(reduced.chatter_frequency, rel=0.005)
    assert full.summary["peak_amplitude_um"] == pytest.approx(
        reduced.summary["peak_amplitude_um"], rel=0.05
    )


def test_the_static_remainder_makes_a_slow_cut_independent_of_the_modes():
    slow = COARSE | {
        "cut.spindle_speed": "300 rpm",
        "cut.position": "30 mm",
        "cut.axial_depth": "0.1 mm",
    }
    means = [
        rollcut.run(case("wall", slow, EVERY_STEP, solver={"modes": count, "step": "10 us"}))
        .patch_displacement[:, 1]
        .mean()
        for count in (1, 20)
    ]
    assert means[0] == pytest.approx(means[1], rel=2e-3)
    assert means[0] < 0  # pushed away from the tool


def test_the_result_does_not_depend_on_how_the_part_is_turned():
    upright = rollcut.run(case("wall", COARSE, wall_path(20, 30)))
    lying = {
        "workpiece.box": mm([40, 100, 4]),
        "workpiece.cells": [4, 8, 1],
        "workpiece.clamp": "X-min",
        "cut.axis": [2, 0, 0],
        "cut.path": mm([[40, 20, 4], [40, 30, 4]]),
    }
    turned = rollcut.run(case("wall", lying))
    assert turned.patch_displacement == pytest.approx(upright.patch_displacement, abs=1e-12)


def test_up_milling_takes_the_other_side_of_the_wall():
    result = rollcut.run(
        case(
            "wall", COARSE, wall_path(40, 50, y=0), cut={"direction": "up", "axial_depth": "0.2 mm"}
        )
    )
    assert result.stable
    assert result.patch_displacement[:, 1].mean() * result.mean_force[1] < 0


@pytest.mark.slow
def test_a_slot_runs_along_a_top_face():
    slot = {
        "workpiece.box": mm([60, 30, 20]),
        "workpiece.cells": [6, 4, 3],
        "cut.path": mm([[0, 15, 20], [60, 15, 20]]),
    }
    result = rollcut.run(
        case(
            "wall",
            slot,
            cut={
                "direction": "slot",
                "radial_depth": None,
                "axial_depth": "0.2 mm",
                "removal": True,
            },
        )
    )
    assert result.stable
    assert result.mean_force[:2] == pytest.approx(
        2 * 0.2 * 0.05 * np.array([-168, 796]) / 4, rel=2e-3
    )
    assert result.patch_displacement[:, 1].mean() < 0
    assert not result.warnings


def test_a_slot_wider_than_its_face_is_warned_of():
    slot = {"direction": "slot", "radial_depth": None}
    result = rollcut.check(case("wall", COARSE, wall_path(0, 100, y=2), cut=slot))
    assert "wider than the face" in result.warnings[0]


def test_ones_own_stress_law_goes_in():
    import rollcut_forms

    stiffer = rollcut.WorkpieceForms(stress=lambda *arguments: 4 * rollcut_forms.hooke(*arguments))
    plain, doubled = (
        rollcut.modes(case("wall", COARSE), 3, forms=forms) for forms in (None, stiffer)
    )
    assert doubled.frequencies == pytest.approx(2 * plain.frequencies, rel=1e-9)
