"""Tap tests with the flaws of real ones give the true limit, or say why they cannot."""

import re

import numpy as np
import pytest

import rollcut
from helpers import case, shared_file
from rollcut.milling.measured._modal_fit import fit_modes
from rollcut.support._errors import collecting_warnings

TWO = [(900, 0.03, 2e7, 0), (1800, 0.02, 1e7, 0)]


def receptance(modes, hertz):
    """From frequency, damping ratio, stiffness and the residue's phase in degrees."""
    return sum(
        (1 + 1j * np.tan(np.radians(phase)) * hertz / f)
        / k
        / (1 - (hertz / f) ** 2 + 2j * z * hertz / f)
        for f, z, k, phase in modes
    )


def fit(hertz, values, **options):
    with collecting_warnings() as warnings:
        found = fit_modes(hertz, values, 0, "tap", **options)
    rows = [(m.frequency, m.damping_ratio, m.stiffness, np.degrees(m.phase)) for m in found.modes]
    return found, np.array(rows), " ".join(warnings)


def scatter(rng, count):
    return rng.normal(size=(count, 2)) @ [1, 1j]


def assert_modes(rows, true):
    assert rows[:, :3] == pytest.approx(np.array(true)[:, :3], rel=0.06)
    assert rows[:, 3] == pytest.approx(np.array(true)[:, 3], abs=2)


@pytest.mark.parametrize(
    ("name", "limit", "frequencies"),
    [
        ("complex-residues", 1.02, [500, 1500]),
        ("mains-hum", 0.871, [900, 1800]),
        ("hammer-dead-top", 0.871, [900, 1800]),
    ],
)
def test_flawed_files_give_their_true_modes_and_limit(name, limit, frequencies):
    summary = rollcut.lobes(shared_file(f"faults/measurements/{name}/case.toml")).summary
    found = [mode["frequency_hz"] for mode in summary["tap_tests"][0]["modes"]]
    assert found == pytest.approx(frequencies, rel=0.005)
    assert summary["lowest_critical_depth_mm"] == pytest.approx(limit, rel=0.03)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("band-hides-peak/case", "peak at 3"),
        ("mode-above-file/case", "main mode seems to lie above"),
        ("mode-above-file/no-band", "main mode seems to lie above"),
    ],
)
def test_a_mode_that_is_left_out_is_named(name, words):
    warnings = " ".join(rollcut.check(shared_file(f"faults/measurements/{name}.toml")).warnings)
    assert words in warnings
    assert "narrow" not in warnings


@pytest.mark.parametrize("seed", range(6))
def test_complex_residues_are_found(seed):
    rng, hertz = np.random.default_rng(seed), np.arange(5.0, 5000, 5)
    true = [
        (
            f * rng.uniform(0.8, 1.2),
            rng.uniform(0.015, 0.06),
            rng.uniform(5e6, 2e7),
            sign * rng.uniform(8, 25),
        )
        for f, sign in ((600, 1), (1700, -1))
    ]
    found, rows, _ = fit(hertz, receptance(true, hertz) * (1 + 0.01 * scatter(rng, len(hertz))))
    assert_modes(rows, true)
    assert found.limit_ratio == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("mains", "spacing", "spread"), [(50, 10, [1]), (60, 4, [1]), (50, 1, [-0.5, 1, -0.5])]
)
def test_hum_is_no_mode(mains, spacing, spread):
    rng, hertz = np.random.default_rng(mains), np.arange(spacing, 2500.0, spacing)
    values = receptance(TWO, hertz) * (1 + 0.01 * scatter(rng, len(hertz)))
    for order in (1, 3, 5):
        at = np.abs(hertz - order * mains).argmin() - len(spread) // 2
        values[at : at + len(spread)] += 4e-6 / order * scatter(rng, 1) * spread
    found, rows, warnings = fit(hertz, values)
    assert_modes(rows, TWO)
    assert {mains, 3 * mains, 5 * mains} <= set(found.hum)
    assert warnings == ""


def test_a_sharp_mode_at_a_harmonic_of_the_mains_is_no_hum():
    hertz, true = np.arange(5.0, 2500, 5), [(300, 0.004, 5e7, 0), *TWO]
    found, rows, _ = fit(hertz, receptance(true, hertz))
    assert_modes(rows, true)
    assert not len(found.hum)


@pytest.mark.parametrize("seed", range(4))
def test_the_range_in_which_the_hammer_is_dead_is_left_out(seed):
    rng, hertz = np.random.default_rng(seed), np.arange(10.0, 12800, 10)
    force = np.exp(-((hertz / rng.uniform(1500, 2200)) ** 2))
    values = (force * receptance(TWO, hertz) + 1e-9 * scatter(rng, len(hertz))) / (
        force + 1e-3 * scatter(rng, len(hertz))
    )
    _, rows, warnings = fit(hertz, values)
    assert_modes(rows, TWO)
    assert "hammer" in warnings


@pytest.mark.parametrize(("band", "peak"), [((1200, 4000), 900), ((300, 1300), 1800)])
def test_a_band_that_hides_a_peak_is_warned_of(band, peak):
    hertz = np.arange(10.0, 5000, 10)
    named = re.search(r"peak at (\d+) Hz", fit(hertz, receptance(TWO, hertz), band=band)[2])
    assert int(named[1]) == pytest.approx(peak, abs=10)


def test_a_fit_with_too_few_modes_fails_the_check_of_its_limit():
    hertz, close = np.arange(4.0, 3000, 4), [(1000, 0.01, 2e7, 0), (1060, 0.01, 2e7, 0)]
    _, _, warnings = fit(hertz, receptance(close, hertz), count=1)
    assert "times the stability limit" in warnings


@pytest.mark.parametrize("kind", ["reduced", "full"])
@pytest.mark.slow
def test_every_method_takes_a_complex_mode_alike(kind, tmp_path):
    """Four teeth in a slot have constant directions, where the zero-order method is exact."""
    hertz = np.arange(4.0, 4000, 4)
    values = receptance([(1000, 0.03, 5e6, 20)], hertz)
    np.savetxt(
        tmp_path / "tap.csv",
        np.c_[hertz, values.real, values.imag],
        delimiter=",",
        header="f [Hz],re [m/N],im [m/N]",
    )
    changes = {
        "tool.modes": None,
        "tool.teeth": 4,
        "tool.frf": dict.fromkeys("xy", tmp_path / "tap.csv"),
    }
    changes |= {"lobes.speeds": ["9000 rpm"], "cut.spindle_speed": "9000 rpm", "solver.kind": kind}
    floquet, averaged = (
        rollcut.lobes(case("slot", changes, {"lobes.method": method})).critical_depths[0]
        for method in ("floquet", "zero-order")
    )
    assert floquet == pytest.approx(averaged, rel=0.002)
    levels = [
        rollcut.run(
            case("slot", changes, {"cut.axial_depth": f"{share * averaged} m"})
        )._report.outcome.revolutions["non_periodic"][-1]
        for share in (0.95, 1.05)
    ]
    assert levels[0] < 1e-8 < 1e-6 < levels[1]


@pytest.mark.parametrize(("natural", "delay"), [(3200, 20e-6), (1450, 40e-6), (3200, -20e-6)])
def test_a_delay_between_the_channels_is_named(natural, delay):
    rng, hertz = np.random.default_rng(0), np.arange(5.0, 5000, 5)
    values = receptance([(natural, 0.02, 1.5e7, 0)], hertz) * np.exp(-2j * np.pi * hertz * delay)
    warnings = fit(hertz, values * (1 + 0.01 * scatter(rng, len(hertz))))[2]
    named = float(re.search(r"a delay of (\d+) µs", warnings)[1])
    assert named == pytest.approx(1e6 * abs(delay), rel=0.2)


@pytest.mark.parametrize(
    "hidden", [(7500, 0.015, 1e7, 0), (8000, 0.01, 2e7, 0), (7000, 0.01, 3e7, 0)]
)
def test_a_mode_far_above_the_file_is_suspected_if_it_is_as_high(hidden):
    rng, hertz = np.random.default_rng(0), np.arange(5.0, 3500, 5)
    values = receptance([(1450, 0.03, 1e7, 0), hidden], hertz)
    assert "lie above 3495 Hz" in fit(hertz, values * (1 + 0.01 * scatter(rng, len(hertz))))[2]
