"""Stability limits against reference values, brute force, time simulation and each other."""

import numpy as np
import pytest

import rollcut
from helpers import COARSE, EXAMPLES, TWO_MODES, case, job_of, launch, mm, summary_in, table_in
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._critical_depth import lowest_unstable_depth, stability_limit
from rollcut.milling.stability._depth_search import new_search
from rollcut.milling.stability._floquet import Floquet, Hint, Multipliers
from rollcut.milling.stability._station import Station

DOWN, UP = {"cut.radial_depth": "1 mm"}, {"cut.radial_depth": "2 mm", "cut.direction": "up"}
BOTH = {"tool.modes": TWO_MODES}


def speeds(*rpm):
    listed = [f"{speed} rpm" for speed in rpm]
    return {"lobes.speeds": listed, "cut.spindle_speed": listed[0], "lobes.map_positions": 0}


@pytest.mark.parametrize(
    ("changes", "depths", "kinds"),
    [
        ({}, [0.4086, 0.6764, 2.1493, 0.3185, 1.4175], "hhfhf"),
        (DOWN, [2.2069, 2.1632, 1.6805, 5.5177, 2.2987], "hhhfh"),
        (UP, [1.0265, 1.6840, 3.1802, 0.8058, 2.2060], "hhfhf"),
        (DOWN | BOTH, [1.8438, 2.2294, 7.8579, 1.4122, 3.2504], "hhhhf"),
        (UP | BOTH, [0.9164, 0.8077, 2.8321, 0.9303, 2.8362], "hfhhh"),
    ],
)
def test_lumped_reference_depths(changes, depths, kinds):
    result = rollcut.lobes(case("slot", changes, speeds(5000, 8000, 12000, 16000, 20000)))
    assert 1e3 * result.critical_depths == pytest.approx(depths, rel=0.0008)
    assert "".join(kind[0] for kind in result.kinds) == kinds
    half_orders = (result.chatter_frequencies / result.spindle_speeds)[result.kinds == "flip"]
    assert half_orders % 2 == pytest.approx(1)


@pytest.mark.parametrize(
    ("depth", "modulus"), [(0.2, 0.819743), (0.5, 1.073976), (0.7, 1.221556), (1.0, 1.406474)]
)
def test_reference_multipliers(depth, modulus):
    found = rollcut.multipliers(
        case("slot", {"cut.axial_depth": f"{depth} mm", "lobes.resolution": 4})
    )
    assert abs(found[0]) == pytest.approx(modulus, abs=1e-6)


@pytest.mark.parametrize(
    ("position", "depths", "tolerances"),
    [
        (20, [1.175, 1.219, 0.701, 1.133], 0.01),
        (50, [3.63, 3.19, 1.133, 1.83], [0.065, 0.065, 0.02, 0.065]),
    ],
)
def test_the_walls_reference_depths(position, depths, tolerances):
    result = rollcut.lobes(
        case("wall", speeds(15000, 19000, 23500, 25000), {"lobes.position": f"{position} mm"})
    )
    assert np.all(np.abs(1e3 * result.critical_depths / depths - 1) < tolerances)


def test_the_default_resolution_is_close_to_a_fine_one():
    default, fine = (rollcut.lobes(case("slot", {"lobes.resolution": own})) for own in (1, 6))
    assert default.critical_depths == pytest.approx(fine.critical_depths, rel=0.001, nan_ok=True)


def random_cut(seed):
    rng = np.random.default_rng(seed)
    teeth = int(rng.integers(2, 5))
    changes = {
        "tool.teeth": teeth,
        "tool.modes": [
            {
                "axis": axis,
                "frequency": f"{rng.uniform(600, 2500)} Hz",
                "damping_ratio": rng.uniform(0.008, 0.04),
                "stiffness": f"{10 ** rng.uniform(6, 7)} N/m",
            }
            for axis in ["x", "xy", "xyy"][rng.integers(3)]
        ],
        "cut.direction": ["up", "down"][rng.integers(2)],
        "cut.radial_depth": f"{20 * 10 ** rng.uniform(-1.3, 0)} mm",
        "cut.spindle_speed": f"{rng.uniform(3000, 25000)} rpm",
        "lobes.max_depth": "60 mm",
    }
    if seed % 2:
        changes["tool.helix"] = f"{rng.uniform(20, 50)} deg"
    if seed % 3 == 0:
        shares = 1 + rng.uniform(-0.05, 0.05, teeth)
        changes["tool.pitch"] = [f"{angle} deg" for angle in 360 * shares / shares.sum()]
    if seed % 7 == 0:
        changes["cutting.process_damping"] = "3e4 N/m"
    return changes | {"lobes.speeds": [changes["cut.spindle_speed"]]}


def assert_run_changes_at_the_limit(name, changes):
    limit = rollcut.lobes(case(name, changes))
    depth = limit.critical_depths[0]
    below, above = (
        case(name, changes, {"cut.axial_depth": f"{share * depth} m"}) for share in (0.9, 1.1)
    )
    assert rollcut.run(below).stable
    assert abs(rollcut.multipliers(above, 1)[0]) > 1, "a thin band: choose another seed"
    chatter = rollcut.run(above)
    assert not chatter.stable
    return chatter.chatter_frequency, limit.chatter_frequencies[0]


@pytest.mark.parametrize("seed", range(30))
def test_run_is_stable_below_the_limit_and_chatters_above(seed):
    assert_run_changes_at_the_limit("slot", random_cut(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_same_on_a_wall_that_is_being_cut(seed):
    rng = np.random.default_rng(seed)
    rpm, position = rng.uniform(9000, 25000), f"{rng.uniform(5, 95)} mm"
    changes = (
        COARSE
        | speeds(rpm)
        | {
            "cut.spindle_speed": f"{rpm} rpm",
            "cut.position": position,
            "lobes.position": position,
            "cut.removal": True,
            "tool.helix": f"{35 * (seed % 2)} deg",
            "output.frames": 0,
        }
    )
    if seed == 3:
        changes |= {"workpiece.damping_ratio": None, "workpiece.viscosity": "1.3e5 Pa*s"}
    simulated, predicted = assert_run_changes_at_the_limit("wall", changes)
    assert simulated == pytest.approx(predicted, rel=0.02)


@pytest.mark.parametrize("rpm", [5000, 9000, 14000])
@pytest.mark.parametrize(
    "extra", [{}, {"cutting.process_damping": "1e5 N/m"}, {"tool.modes": TWO_MODES[:1]}]
)
def test_constant_directions_make_the_zero_order_method_exact(rpm, extra):
    """The directions are constant where the helix lags by one pitch over the depth."""
    changes = (
        BOTH
        | speeds(rpm)
        | {"tool.teeth": 4, "cut.radial_depth": "6 mm", "lobes.max_depth": "200 mm"}
        | extra
    )
    changes["tool.modes"] = [mode | {"mass": "1.5 kg"} for mode in changes["tool.modes"]]
    averaged = rollcut.lobes(case("slot", changes, {"lobes.method": "zero-order"}))
    depth = averaged.critical_depths[0]
    changes["tool.helix"] = f"{np.arctan(np.pi * 0.02 / (4 * depth))} rad"
    moduli = [
        abs(
            rollcut.multipliers(
                case("slot", changes, {"cut.axial_depth": f"{share * depth} m"}), 1
            )[0]
        )
        for share in (0.995, 1.005)
    ]
    assert moduli[0] < 1 < moduli[1]


def test_four_teeth_in_a_slot_give_the_same_lobes_by_both_methods():
    changes = BOTH | {"tool.teeth": 4, "tool.helix": "30 deg", "lobes.speeds.count": 25}
    floquet, averaged = (
        rollcut.lobes(case("slot", changes, {"lobes.method": method}))
        for method in ("floquet", "zero-order")
    )
    assert floquet.critical_depths == pytest.approx(averaged.critical_depths, rel=0.005)
    assert floquet.chatter_frequencies == pytest.approx(averaged.chatter_frequencies, rel=0.002)


def test_the_zero_order_method_is_close_on_a_wall_at_half_immersion():
    changes = (
        COARSE
        | speeds(12000, 16000)
        | {"tool.teeth": 6, "tool.diameter": "6 mm", "cut.radial_depth": "3 mm"}
    )
    floquet, averaged = (
        rollcut.lobes(case("wall", changes, {"lobes.method": method}))
        for method in ("floquet", "zero-order")
    )
    assert floquet.critical_depths == pytest.approx(averaged.critical_depths, rel=0.05)


def test_low_speeds_stay_right():
    changes = BOTH | speeds(150, 400) | {"tool.teeth": 4}
    floquet, averaged = (
        rollcut.lobes(case("slot", changes, {"lobes.method": method}))
        for method in ("floquet", "zero-order")
    )
    assert floquet.critical_depths == pytest.approx(averaged.critical_depths, rel=0.005)


def test_process_damping_raises_the_limit_at_low_speeds_only():
    plain, damped = (
        rollcut.lobes(
            case("slot", speeds(800, 16000), {"cutting.process_damping": f"{c} N/m"})
        ).critical_depths
        for c in (0, 2e4)
    )
    assert damped[0] > 2 * plain[0]
    assert plain[1] < damped[1] < 1.1 * plain[1]


def test_process_damping_that_stops_a_mode_within_its_period_gives_no_false_limit():
    mode = {"axis": "y", "frequency": "5000 Hz", "damping_ratio": 0.015, "mass": "2 g"}
    changes = DOWN | speeds(6000) | {"tool.modes": [mode], "cutting.process_damping": "1e6 N/m"}
    loaded = case("slot", changes, {"lobes.max_depth": "4 mm", "cut.axial_depth": "4 mm"})
    assert np.isnan(rollcut.lobes(loaded).critical_depths[0])


def test_strong_process_damping_on_a_light_mode_is_not_overstated():
    mode = {"axis": "y", "frequency": "4900 Hz", "damping_ratio": 0.015, "mass": "3 g"}
    changes = DOWN | speeds(6000) | {"tool.modes": [mode], "cutting.process_damping": "3e4 N/m"}
    default, fine = (
        rollcut.lobes(case("slot", changes, {"lobes.resolution": own})).critical_depths[0]
        for own in (1, 8)
    )
    assert 0.98 * fine < default < 1.003 * fine


@pytest.mark.parametrize("seed", range(100, 112))
def test_no_unstable_depth_hides_below_the_limit(seed):
    job = job_of(case("slot", random_cut(seed)))
    floquet, station = Floquet(job), Station(Structure(job, None), 0.0, 0.03)
    for speed in np.random.default_rng(seed).uniform(60, 450, 6):
        limit = stability_limit(floquet, station, speed, 0.03)
        depths = (limit.depth if limit else 0.03) * np.geomspace(0.1, 0.995, 100)
        assert (
            max(
                floquet.spectrum(station.dynamics(0), speed, depth, Hint(14)).radius
                for depth in depths
            )
            < 1
        )


@pytest.mark.parametrize("seed", range(100, 112))
def test_the_compiled_search_finds_what_the_one_in_python_does(seed):
    job = job_of(case("slot", random_cut(seed)))
    floquet, station = Floquet(job), Station(Structure(job, None), 0.0, 0.03)
    found = []
    for station.is_uniform in (True, False):
        limits = [stability_limit(floquet, station, speed, 0.03) for speed in (20.0, 170.0, 430.0)]
        found.append([(own.depth, own.frequency) if own else (0, 0) for own in limits])
    assert np.array(found[0]) == pytest.approx(np.array(found[1]), rel=1e-9)


@pytest.mark.parametrize("centre", np.linspace(1.0, 3.5, 11))
def test_the_search_finds_a_thin_island(centre):
    """A pair meets on the real axis, and one of it pokes past −1 over 2 % of the depth."""

    def spectrum(depth):
        split = np.sqrt(complex(0.01 + 0.3 * (0.01**2 - (depth / centre - 1) ** 2)))
        split = split if split.imag == 0 else 1j * min(split.imag, 0.4)
        return Multipliers(
            np.array(sorted([-0.9 - split, -0.9 + split, depth / 5], key=abs, reverse=True))
        )

    depth, beyond = lowest_unstable_depth(spectrum, new_search(0.1, 10.0, rows=2))
    assert depth == pytest.approx(0.99 * centre, rel=2e-3)
    assert beyond.values[0].real < -1


@pytest.mark.slow
def test_rigid_lobes_do_not_import_dolfinx_and_leave_stable_speeds_empty(tmp_path):
    settings = ["--set", 'lobes.speeds=["12000 rpm", "16000 rpm"]', "--set", "lobes.max_depth=1 mm"]
    done = launch(
        [
            "-X",
            "importtime",
            "-m",
            "rollcut",
            "lobes",
            EXAMPLES / "slot.toml",
            "-o",
            tmp_path,
            *settings,
        ]
    )
    assert done.returncode == 0
    assert "numba" in done.stderr
    assert "dolfinx" not in done.stderr
    assert "petsc4py" not in done.stderr
    table = table_in(tmp_path / "lobes.csv")
    assert list(table) == ["spindle_speed_rpm", "critical_depth_mm", "kind", "chatter_frequency_hz"]
    assert (table["critical_depth_mm"][0], table["kind"]) == ("", ["", "hopf"])
    assert summary_in(tmp_path)["own_cut_below_limit"]


def test_the_own_cut_is_judged_over_the_whole_path():
    """At 23500 rpm the wall's limit is 1.13 mm at 50 mm, and 0.70 mm at 20 mm."""
    lobes = {"position": "50 mm", "speeds.count": 2, "map_positions": 6}
    result = rollcut.lobes(case("wall", cut={"axial_depth": "0.95 mm"}, lobes=lobes))
    assert result.summary["own_critical_depth_mm"] > 0.95
    assert result.summary["own_path_critical_depth_mm"] < 0.75
    assert result.summary["own_cut_below_limit"] is False
    assert "CHATTERS" in result._report.facts()[0][1]


def test_the_map_does_not_step_over_a_short_leg_of_the_path():
    changes = {"lobes.speeds": ["16000 rpm"], "cut.spindle_speed": "16000 rpm"}
    changes |= {"cut.direction": "down", "cut.radial_depth": "2 mm", "cut.axial_depth": "1.5 mm"}
    changes["cut.path"] = mm([[0, 0, 0], [140, 0, 0], [140, 50, 0], [500, 50, 0]])
    on_leg = rollcut.lobes(case("slot", changes, {"lobes.position": "160 mm"})).summary
    whole = rollcut.lobes(case("slot", changes)).summary
    assert whole["own_path_critical_depth_mm"] == pytest.approx(on_leg["own_critical_depth_mm"])
    assert not whole["own_cut_below_limit"]


def test_a_pass_too_short_to_chatter_warns_if_it_is_beyond_the_limit():
    cut = {"spindle_speed": "20000 rpm", "direction": "down", "radial_depth": "2 mm"}
    cut["path"] = mm([[0, 0, 0], [5, 0, 0]])
    limit = rollcut.lobes(case("slot", speeds(20000), cut=cut)).critical_depths[0]
    for share in (0.9, 1.08):
        result = rollcut.run(case("slot", cut=cut | {"axial_depth": f"{share * limit} m"}))
        assert any("beyond the stability limit" in line for line in result.warnings) == (share > 1)
