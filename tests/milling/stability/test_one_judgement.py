"""`run`, `lobes` and `plan` judge alike: along the whole path, at low speeds, and in the tool's axes."""

import re

import numpy as np
import pytest

import rollcut
from helpers import case, mm, on_ranks, shared_file
from rollcut.milling.stability import _floquet

SIDE_CUT = {
    "cut.radial_depth": "2 mm",
    "cut.spindle_speed": "16000 rpm",
    "lobes.speeds": ["16000 rpm"],
}
THIN_WALL = {
    "tool.modes": [],
    "tool.teeth": 3,
    "cut.spindle_speed": "25000 rpm",
    "cut.axial_depth": "0.33 mm",
    "cut.radial_depth": "0.5 mm",
    "cut.feed_per_tooth": "0.12 mm",
    "cut.path": mm([[0, 2.5, 40], [100, 2.5, 40]]),
    "workpiece.box": mm([100, 2.5, 40]),
    "workpiece.cells": [10, 1, 4],
    "workpiece.damping_ratio": 0.01,
    "lobes.speeds": ["25000 rpm"],
    "lobes.max_depth": "3 mm",
    "output.frames": 0,
}
SLOW_SLOT = {
    "tool.diameter": "12 mm",
    "tool.modes": [
        {"axis": "x", "frequency": "4 kHz", "damping_ratio": 0.04, "stiffness": "10 N/um"}
    ],
    "cutting.kt": "796 MPa",
    "cutting.kr": "168 MPa",
    "cut.radial_depth": "12 mm",
    "cut.spindle_speed": "2000 rpm",
    "lobes.speeds": ["2000 rpm"],
}


@pytest.mark.parametrize("leg", [10, 6.5])
@pytest.mark.parametrize("positions", [None, 0])
def test_no_short_leg_hides_between_the_samples(leg, positions):
    path = {
        "cut.path": mm([[0, 0, 0], [35, 0, 0], [35, leg, 0], [100, leg, 0]]),
        "cut.axial_depth": "1.5 mm",
    }
    more = {} if positions is None else {"lobes.map_positions": positions}
    summary = rollcut.lobes(case("slot", SIDE_CUT, path, more)).summary
    across = rollcut.lobes(case("slot", SIDE_CUT, {"tool.modes.0.axis": "y"})).critical_depths[0]
    assert summary["own_path_critical_depth_mm"] == pytest.approx(1e3 * across, rel=0.011)
    assert summary["own_cut_below_limit"] is False


@pytest.mark.slow
def test_the_least_limit_is_that_of_a_dense_map():
    sparse, dense = (
        rollcut.lobes(case("wall", THIN_WALL, {"lobes.map_positions": count})) for count in (2, 200)
    )
    least = 1e3 * np.nanmin(dense.map_depths)
    assert sparse.summary["own_path_critical_depth_mm"] == pytest.approx(least, rel=0.011)
    assert sparse.summary["best_depth_mm"] > 2 * least  # in the middle
    assert 1e3 * sparse._report.lobes.path_depths == pytest.approx([least], rel=0.011)


def test_run_names_stretches_that_are_too_short_to_chatter():
    result = rollcut.run(case("wall", THIN_WALL))
    zones = np.array(result.summary["unstable_zones_mm"])
    assert not result.stable
    assert any("too short for chatter" in line for line in result.warnings)
    assert len(zones) == 2
    for position, is_inside in ((11, False), (17, True), (22, False), (50, False), (84, True)):
        assert np.any((zones[:, 0] < position) & (position < zones[:, 1])) == is_inside
        held = rollcut.multipliers(case("wall", THIN_WALL, {"cut.position": mm(position)}), 1)
        assert (abs(held[0]) > 1) == is_inside


@pytest.mark.slow
def test_a_plan_finds_the_same_dips():
    exact = {"plan": {"height": "1 mm", "frequency_tolerance": 0, "depth_margin": 0}}
    plan = rollcut.plan(case("wall", THIN_WALL, exact))
    dense = rollcut.lobes(case("wall", THIN_WALL, {"lobes.map_positions": 200}))
    assert plan.axial_depths[0] <= np.nanmin(dense.map_depths)
    assert plan.summary["frequency_error"] > 0.01  # of this coarse mesh, which widens the band


def test_a_check_that_cannot_be_made_is_reported(monkeypatch):
    monkeypatch.setattr(_floquet, "MOST_POINTS", 10)
    result = rollcut.run(case("slot"))
    assert result.summary["unstable_zones_mm"] is None
    assert "could not be checked" in result.warnings[0]
    assert not result._report.headline().startswith("Stable")


def test_at_a_low_speed_the_limit_is_one_that_a_run_bears_out():
    found = [
        rollcut.lobes(case("slot", SLOW_SLOT, {"lobes.max_depth": mm(most)}))
        for most in (6, 12, 60)
    ]
    limit = found[0].critical_depths[0]
    assert [own.critical_depths[0] for own in found] == pytest.approx([limit] * 3, rel=0.005)
    assert found[0].summary["own_limited_by"] == "transient growth"
    assert "transient growth" in found[0].warnings[0]
    below, above, far_above = (
        rollcut.run(case("slot", SLOW_SLOT, {"cut.axial_depth": f"{share * limit} m"}))
        for share in (0.9, 1.1, 1.7)
    )
    assert below.stable and not below.warnings
    assert "transient growth" in above.warnings[0]
    assert not far_above.stable
    assert (
        abs(
            rollcut.multipliers(case("slot", SLOW_SLOT, {"cut.axial_depth": f"{1.7 * limit} m"}))[0]
        )
        < 0.7
    )


def test_a_transient_that_dies_away_is_no_chatter():
    cut = {"spindle_speed": "100 rpm", "axial_depth": "0.76 mm", "radial_depth": "2 mm"}
    result = rollcut.run(case("slot", cut=cut | {"path": mm([[0, 0, 0], [5, 0, 0]])}))
    assert result.summary["peak_amplitude_um"] > 200
    assert result.stable
    assert "transient growth" in result.warnings[0]


@pytest.mark.slow
def test_the_tools_axes_are_those_of_the_path_as_typed():
    bent = shared_file("faults/solver/curved-axes/case.toml")
    assert 1e3 * rollcut.lobes(bent).critical_depths == pytest.approx(
        [1.22, 0.94, 3.12, 1.22], rel=0.006
    )
    assert rollcut.check(bent).summary["tool_axes"] == pytest.approx(np.eye(3))


@pytest.mark.parametrize("path", [{}, {"cut.path": mm([[0, 0, 0], [50, 0, 0]])}])
def test_the_tools_x_can_be_given(path):
    turned, swapped = (
        rollcut.lobes(case("slot", SIDE_CUT, path, more)).critical_depths
        for more in ({"tool.x_axis": [0, 2, 0]}, {"tool.modes.0.axis": "y"})
    )
    assert turned == pytest.approx(swapped, rel=1e-9)
    with pytest.raises(rollcut.CaseError, match=r"tool\.x_axis: must be"):
        rollcut.check(case("slot", path, {"tool.x_axis": [0, 0, 1]}))


def judged():
    lobes, run = (
        rollcut.lobes(case("wall", THIN_WALL)).summary,
        rollcut.run(case("wall", THIN_WALL)).summary,
    )
    return [lobes["own_path_critical_depth_mm"], *np.ravel(run["unstable_zones_mm"])]


@pytest.mark.slow
def test_two_ranks_judge_alike(tmp_path):
    assert on_ranks(2, __file__, "judged", tmp_path) == pytest.approx(judged(), rel=1e-4)


def seeded_cut(seed):
    """From 300 to 40,000 rpm, with modes up to 8 kHz. Every fifth is a pass along a flexible wall."""
    rng = np.random.default_rng([11, seed])
    rpm, teeth, is_wall = (
        300 * (40_000 / 300) ** rng.random(),
        int(rng.integers(2, 6)),
        seed % 5 == 0,
    )
    modes = [
        {
            "axis": axis,
            "frequency": f"{500 * 16 ** rng.random()} Hz",
            "damping_ratio": rng.uniform(0.01, 0.05),
            "stiffness": f"{10 ** rng.uniform(6.3, 7.3)} N/m",
        }
        for axis in ["x", "y", "xy", "xyy"][rng.integers(4)]
    ]
    changes = {
        "tool.teeth": teeth,
        "tool.modes": modes,
        "tool.helix": f"{rng.choice([0, 30, 45])} deg",
        "cut.direction": str(rng.choice(["up", "down"])),
        "cut.radial_depth": mm(20 * 10 ** rng.uniform(-1.3, 0)),
        "cut.spindle_speed": f"{rpm} rpm",
        "lobes.speeds": [f"{rpm} rpm"],
        "lobes.max_depth": "100 mm",
    }
    if seed % 7 == 1:
        shares = 1 + rng.uniform(-0.1, 0.1, teeth)
        changes["tool.pitch"] = [f"{angle} deg" for angle in 360 * shares / shares.sum()]
    if seed % 6 == 2:
        changes |= {
            "cutting.kte": "15 N/mm",
            "cutting.kre": "10 N/mm",
            "cutting.process_damping": "2e4 N/m",
        }
    if seed == 44:  # stable all the way, and a run of 90 mm at its 313 rpm is refused as too large
        changes["lobes.max_depth"] = "30 mm"
    if is_wall:
        length, thickness, height = rng.uniform([30, 1.5, 25], [70, 4, 45])
        y, ends = thickness * (changes["cut.direction"] == "down"), (0, length)
        changes |= {
            "workpiece.box": mm([length, thickness, height]),
            "workpiece.cells": [6, 1, 5],
            "workpiece.damping_ratio": rng.uniform(0.01, 0.03),
            "cut.path": mm([[x, y, height] for x in ends]),
            "cut.radial_depth": mm(thickness * rng.uniform(0.1, 0.35)),
            "cut.feed_per_tooth": "0.15 mm",
            "cut.removal": seed % 10 == 0,
            "lobes.max_depth": mm(height / 2),
            "lobes.position": "0 mm",
            "lobes.map_positions": 0,
            "output.frames": 0,
        }
    return "wall" if is_wall else "slot", changes


def assert_borne_out(name, changes, lobes):
    found = lobes.summary
    limit = found["own_path_critical_depth_mm"] or found["own_critical_depth_mm"]

    def run(depth):
        return rollcut.run(case(name, changes, {"cut.axial_depth": mm(depth)}))

    below = run(0.9 * (limit or found["searched_depth_mm"]))
    # The warnings of transient growth and of a coarse mesh are no excuse.
    is_excused = any("still chatters" in line or "lift teeth" in line for line in lobes.warnings)
    above = run(1.1 * limit) if limit else None
    print(name, found["own_limited_by"], below.stable, is_excused, above and above.stable, sep=",")
    assert below.stable or is_excused
    if above is not None:
        assert not above.stable or any(
            "beyond the stability limit" in line for line in above.warnings
        )


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[] if 0 < seed < 15 and seed != 10 else pytest.mark.study)
        for seed in range(300)
    ],
)
@pytest.mark.slow
def test_a_run_bears_the_limit_out(seed):
    name, changes = seeded_cut(seed)
    lobes = rollcut.lobes(case(name, changes))
    if seed not in (90, 170, 240):
        assert_borne_out(name, changes, lobes)
        return
    # On these walls it matters that by default `run` follows the deflection and `lobes` does not.
    assert any("which the nominal engagement ignores" in line for line in lobes.warnings)
    for engagement in ("nominal", "deflected"):
        alike = changes | {"cut.engagement": engagement}
        assert_borne_out(name, alike, rollcut.lobes(case(name, alike)))


@pytest.mark.slow
def test_chatter_below_the_limit_is_found_again_where_the_warning_says():
    name, changes = seeded_cut(25)
    lobes = rollcut.lobes(case(name, changes))
    (warning,) = (line for line in lobes.warnings if "still chatters" in line)
    held = {
        "cut.position": re.search(r'cut.position = "(.*?)"', warning)[1],
        "cut.axial_depth": mm(0.9 * lobes.summary["own_path_critical_depth_mm"]),
    }
    assert not rollcut.run(case(name, changes, held)).stable
