"""Engagement that follows the deflection, against the teeth's true paths."""

import numpy as np
import pytest

import rollcut
from helpers import mm
from milling.cutters import true_paths

# The wall's Hz, damping ratio and N/m; direction; rpm; helix; axial depth in mm.
CUTS = {
    "slow wall": ((150, 0.1, 1.2e4), "down", 27600, 30, 0.6),
    "in step": ((1000, 0.04, 6e5), "down", 20000, 30, 1.0),
    "below resonance": ((1100, 0.05, 2e5), "down", 20000, 0, 1.0),
    "second harmonic": ((2000, 0.05, 3e5), "down", 20300, 40, 1.0),
    "up": ((1000, 0.05, 1.2e5), "up", 20500, 30, 1.5),
    "quick wall": ((3000, 0.19, 1.8e5), "down", 6000, 45, 1.45),
}
WIDTH, FEED = 0.4, 0.1


def milling(name, kind="reduced", detuning=1.0, **cut):
    (frequency, ratio, stiffness), direction, rpm, helix, depth = CUTS[name]
    mode = {
        "axis": "y",
        "frequency": f"{frequency} Hz",
        "damping_ratio": ratio,
        "stiffness": f"{stiffness} N/m",
    }
    speed, sizes = (
        f"{detuning * rpm} rpm",
        {"axial_depth": mm(depth), "radial_depth": mm(WIDTH), "feed_per_tooth": mm(FEED)},
    )
    return {
        "model": "milling",
        "tool": {"diameter": "10 mm", "teeth": 3, "helix": f"{helix} deg"},
        "workpiece": {"modes": [mode]},
        "cutting": {"kt": "800 N/mm^2", "kr": "300 N/mm^2"},
        "cut": {"direction": direction, "spindle_speed": speed, **sizes, **cut},
        "solver": {"kind": kind},
        "lobes": {"speeds": speed, "max_depth": "10 mm"},
    }


def brute_force(name, depth, detuning=1.0, **resolution):
    mode, direction, rpm, helix, _ = CUTS[name]
    side, sizes = 1 if direction == "up" else -1, (1e-3 * depth, 1e-3 * WIDTH)
    return true_paths(
        np.array(mode, float),
        (8e8, 3e8),
        *sizes,
        side,
        detuning * rpm,
        3,
        np.radians(helix),
        1e-3 * FEED,
        **resolution,
    )


@pytest.mark.parametrize("kind", ["reduced", pytest.param("full", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CUTS)
def test_power_and_error_are_those_of_the_true_paths(name, kind):
    *_, rpm, _, depth = CUTS[name]
    _, error, swing, _ = brute_force(name, depth)
    assert 0.15 < 1e3 * swing / WIDTH < 0.26
    found = rollcut.run(milling(name, kind))
    assert (found.stable, found.summary["engagement"], found.warnings) == (True, "deflected", ())
    left, power = found.surface_location_error, found.summary["mean_power_w"]
    by_volume = 0.8 * depth * (WIDTH - 1e3 * left) * FEED * 3 * rpm / 60
    print(f"error {left / error - 1:+.2%}, power {power / by_volume - 1:+.2%}")
    assert power == pytest.approx(by_volume, rel=0.01)
    assert left == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(
    ("name", "detuning"),
    [("slow wall", 1), ("below resonance", 1), ("second harmonic", 1), ("up", 0.8)],
)
def test_stability_is_judged_about_the_deflected_state(name, detuning):
    deflected, nominal = (
        1e3 * rollcut.lobes(milling(name, detuning=detuning, **own)).critical_depths[0]
        for own in ({"engagement": "deflected"}, {})
    )
    assert abs(nominal / deflected - 1) > 0.1
    for share in (0.9, 1.1):
        found = rollcut.run(milling(name, detuning=detuning, axial_depth=mm(share * deflected)))
        assert (found.stable, found.warnings) == (share < 1, ())
        wandering = brute_force(name, share * deflected, detuning, passes=400, steps=1000)[3]
        assert (wandering < 5e-7) == (share < 1)


def test_the_nominal_engagement_owns_up_to_a_large_deflection():
    ignored = "of the radial depth, which the nominal engagement ignores"
    case = milling("in step", engagement="nominal", path=mm([[0, 0, 0], [60, 0, 0]])) | {
        "plan": {"height": "2 mm"}
    }
    for command in (rollcut.run, rollcut.lobes, rollcut.plan):
        assert ignored in " ".join(command(case).warnings)
    assert ignored in " ".join(rollcut.lobes(milling("in step")).warnings)
    light = rollcut.run(milling("in step", axial_depth="0.05 mm"))
    assert (light.summary["engagement"], light.warnings) == ("nominal", ())


def test_a_wall_that_swings_by_most_of_the_cut_is_not_simply_stable():
    assert "swings by" in rollcut.run(milling("in step", axial_depth="5.5 mm")).warnings[0]
    assert "unsure" in rollcut.lobes(milling("in step", engagement="deflected")).warnings[0]


@pytest.mark.slow
def test_a_plan_has_the_error_and_the_power_of_the_deflected_cut():
    path = mm([[0, 0, 0], [100, 0, 0]])
    plan = rollcut.plan(
        milling("up", path=path) | {"plan": {"height": "6 mm", "max_power": "40 W"}}
    )
    run = rollcut.run(milling("up", path=path, axial_depth=mm(1e3 * plan.axial_depths[0])))
    assert run.summary["engagement"] == "deflected"
    assert plan.limited_by[0] == "max_power"
    assert 38 < run.summary["mean_power_w"] <= 40
    assert 1e6 * plan.surface_errors[0] == pytest.approx(
        np.abs(run.summary["surface_location_error_range_um"]).max()
    )


def test_a_deflected_ball_resumes_as_it_would_have_gone_on(tmp_path):
    case = milling("in step", "full", axial_depth="4.5 mm", path=mm([[0, 0, 0], [8, 0, 0]]))
    case["tool"] |= {"corner_radius": "5 mm"}
    whole = rollcut.run(case)

    def stop(task, share):
        if task == "Milling" and share > 0.6:
            raise KeyError

    with pytest.raises(KeyError):
        rollcut.run(case, checkpoint=tmp_path / "run.npz", checkpoint_interval=0, progress=stop)
    resumed = rollcut.run(case, checkpoint=tmp_path / "run.npz", resume=True)
    assert resumed.summary["engagement"] == "deflected"
    assert np.array_equal(resumed.force, whole.force)
    assert resumed.surface_location_error == whole.surface_location_error


def test_a_soft_floor_under_a_flat_end_gets_a_warning():
    case = milling("in step")
    case["workpiece"]["modes"][0]["axis"] = "z"
    case["tool"]["modes"] = [
        {"axis": "x", "frequency": "3 kHz", "damping_ratio": 0.05, "mass": "0.1 kg"}
    ]
    for command in (rollcut.run, rollcut.lobes):
        assert "soft along z" in " ".join(command(case).warnings)


def test_coarse_feed_marks_get_a_warning():
    case = milling(
        "in step", engagement="deflected", radial_depth="0.03 mm", feed_per_tooth="0.3 mm"
    )
    assert "feed marks" in " ".join(rollcut.run(case).warnings)
