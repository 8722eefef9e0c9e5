"""The cutter on a rigid part, against closed forms and Fourier series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec

import rollcut
from helpers import TWO_MODES, case

RIGID = {"tool.modes": []}


def tooth_force(phi, chip, k=(600e6, 200e6, 0.0), edge=(0.0, 0.0, 0.0)):
    t, r, a = np.multiply(k, chip) + edge
    return np.array([-t * np.cos(phi) - r * np.sin(phi), t * np.sin(phi) - r * np.cos(phi), a])


@pytest.mark.parametrize("kind", ["reduced", "full"])
@pytest.mark.parametrize(("teeth", "helix"), [(2, 0), (2, 45), (3, 30)])
def test_mean_force_of_a_slot(kind, teeth, helix):
    result = rollcut.run(
        case(
            "slot",
            tool={"teeth": teeth, "helix": f"{helix} deg"},
            solver={"kind": kind},
            cut={"axial_depth": "0.1 mm"},
        )
    )
    assert result.stable
    assert result.mean_force == pytest.approx(
        teeth * 0.1 * 0.1 * np.array([-200, 600, 0]) / 4, rel=1e-3
    )


@given(
    direction=st.sampled_from(["up", "down"]),
    immersion=st.floats(0.02, 1),
    helix=st.floats(-50, 50),
    unevenness=st.floats(0, 25),
    depth=st.floats(0.1, 25),
)
def test_mean_force_and_power_with_every_coefficient(
    direction, immersion, helix, unevenness, depth
):
    pitch = [f"{120 + sign * unevenness} deg" for sign in (1, 0, -1)]
    loaded = case(
        "slot",
        RIGID,
        tool={"teeth": 3, "helix": f"{helix} deg", "pitch": pitch},
        cutting={"ka": "150 MPa", "kte": "20 N/mm", "kre": "30 N/mm", "kae": "4 N/mm"},
        cut={
            "direction": direction,
            "radial_depth": f"{20 * immersion} mm",
            "axial_depth": f"{depth} mm",
        },
    )
    result = rollcut.run(loaded)
    width = np.arccos(1 - 2 * immersion)
    arc = (0, width) if direction == "up" else (np.pi - width, np.pi)
    scale = 3 * depth * 1e-3 / (2 * np.pi)
    force = (
        scale
        * quad_vec(
            lambda phi: tooth_force(phi, 1e-4 * np.sin(phi), (6e8, 2e8, 1.5e8), (2e4, 3e4, 4e3)),
            *arc,
        )[0]
    )
    assert result.mean_force == pytest.approx(force, abs=1e-3 * np.linalg.norm(force))
    torque = 0.01 * scale * (6e8 * 1e-4 * 2 * immersion + 2e4 * width)
    assert result.summary["mean_power_w"] == pytest.approx(torque * 2 * np.pi * 5000 / 60, rel=1e-3)


@pytest.mark.parametrize("kind", ["reduced", "full"])
@pytest.mark.parametrize(("speed", "error"), [(12000, 3.298), (16000, 1.285), (20000, 1.901)])
def test_reference_surface_location_errors(kind, speed, error):
    cut = {"radial_depth": "1 mm", "axial_depth": "0.5 mm", "spindle_speed": f"{speed} rpm"}
    result = rollcut.run(case("slot", {"tool.modes": TWO_MODES, "solver.kind": kind}, cut=cut))
    assert 1e6 * result.surface_location_error == pytest.approx(
        error, rel=0.02 if kind == "full" else 0.003
    )


def test_surface_error_of_a_helical_up_cut_matches_its_fourier_series():
    cut = {
        "direction": "up",
        "radial_depth": "3 mm",
        "axial_depth": "0.6 mm",
        "spindle_speed": "12000 rpm",
    }
    result = rollcut.run(case("slot", {"tool.modes": TWO_MODES, "tool.helix": "60 deg"}, cut=cut))
    orders, lag = 2 * np.arange(-200, 201), 2 * 0.6 * np.tan(np.pi / 3) / 20
    harmonics = quad_vec(
        lambda phi: tooth_force(phi, 1e-4 * np.sin(phi))[1] * np.exp(-1j * orders * phi),
        0,
        np.arccos(0.7),
    )[0]
    ratio = orders * 200 / 922
    response = (
        harmonics
        * 0.6e-3
        / np.pi
        / (0.03993 * (2 * np.pi * 922) ** 2 * (1 - ratio**2 + 0.022j * ratio))
    )
    # The helix spreads both the force and the instants at which the wall is made.
    expected = -np.sum(response * np.sinc(orders * lag / (2 * np.pi)) ** 2).real
    assert result.surface_location_error == pytest.approx(expected, rel=0.005)


def test_a_tooth_that_runs_out_leaves_its_chip_to_the_other():
    """With 0.15 mm of runout and 0.1 mm of feed, one tooth takes everything."""
    result = rollcut.run(case("slot", RIGID, tool={"runout": ["0.15 mm", "0 mm"]}))
    assert result.stable
    assert result.mean_force[:2] == pytest.approx([-2, 6], rel=1e-3)
    last = result.force[result.time > result.time[-1] - 60 / 5000]
    assert np.linalg.norm(last, axis=1).max() == pytest.approx(
        0.2 * 0.2 * np.hypot(600, 200), rel=1e-3
    )
    assert result.surface_location_error == pytest.approx(-0.15e-3)


def test_eccentricity_is_runout_that_follows_the_teeth():
    offset = rollcut.run(
        case("slot", tool={"eccentricity": "10 um", "eccentricity_angle": "60 deg"})
    )
    listed = rollcut.run(case("slot", tool={"runout": ["5 um", "-5 um"]}))
    assert offset.force == pytest.approx(listed.force, abs=1e-9)


def test_chatter_is_bounded_and_removes_the_same_material():
    result = rollcut.run(case("slot", cut={"axial_depth": "0.6 mm"}))
    assert not result.stable
    assert result.diverged_at is None
    assert 922 < result.chatter_frequency < 960
    assert np.abs(result.tool_displacement).max() < 1e-3
    assert result.mean_force[:2] == pytest.approx([-6, 18], rel=0.01)
    assert result.surface_location_error is None


def test_a_flip_chatters_at_an_odd_multiple_of_half_the_tooth_frequency():
    result = rollcut.run(
        case(
            "slot",
            cut={
                "axial_depth": "2.5 mm",
                "spindle_speed": "20000 rpm",
                "direction": "up",
                "radial_depth": "2 mm",
            },
        )
    )
    assert result.chatter_frequency == pytest.approx(1000, rel=2e-3)


def test_a_flip_that_runout_locks_to_the_spindle_is_still_chatter():
    cut = {"axial_depth": "1.8 mm", "spindle_speed": "20000 rpm"}
    assert not rollcut.run(case("slot", {"tool.eccentricity": "2 um"}, cut=cut)).stable
    assert rollcut.run(
        case("slot", {"tool.eccentricity": "2 um"}, cut=cut | {"axial_depth": "0.7 mm"})
    ).stable


def test_an_axial_mode_follows_the_axial_force():
    mode = {"axis": "z", "frequency": "3 kHz", "damping_ratio": 0.05, "stiffness": "20 N/um"}
    result = rollcut.run(case("slot", {"tool.modes": [mode], "cutting.ka": "100 MPa"}))
    last = result.time > result.time[-1] - 60 / 5000 + 1e-9
    assert result.tool_displacement[last, 2].mean() == pytest.approx(
        2 * 0.2 * 0.1 * 100 / np.pi / 20e6, rel=2e-3
    )


def test_the_tools_axes_stay_put_when_the_path_turns():
    path = [["0 mm", "0 mm", "0 mm"], ["100 mm", "0 mm", "0 mm"], ["100 mm", "100 mm", "0 mm"]]
    result = rollcut.run(case("slot", {"cut.path": path}))
    before, after = (
        np.abs(result.tool_displacement[np.abs(result.position - s) < 0.01]).max(axis=0)
        for s in (0.05, 0.18)
    )
    assert result.stable
    assert before[0] > 1e-6 > 1e-12 > before[1]
    assert after[1] > 1e-6 > 1e-12 > after[0]


def test_a_long_history_is_thinned_without_biasing_its_mean():
    long_pass = {
        "cut.path": [["0 mm"] * 3, ["300 mm", "0 mm", "0 mm"]],
        "output.history_rows": 5000,
    }
    result = rollcut.run(case("slot", long_pass))
    assert 2000 < len(result.time) <= 5000
    assert result.force.mean(axis=0)[:2] == pytest.approx([-2, 6], rel=0.02)
