"""Raw records of a hammer test and of a dynamometer."""

import re

import numpy as np
import pytest
import pyuff
import scipy.io

import rollcut
from helpers import cli, summary_in
from readers.records import dynamometer_record, hammer_record, saved
from rollcut.milling.measured._hits import average_hits, without_window
from rollcut.milling.measured._modal_fit import fit_modes
from rollcut.milling.measured._steady_force import steady_force

HAMMER = "Time [s],Force [N],Acceleration [m/s^2]"
FORCES = "Time [s],Fx [N],Fy [N],Fz [N]"
TOOL = [(900, 0.03, 2e7), (2100, 0.02, 3e7)]


def checked(file, **keys):
    tool = {"diameter": "10 mm", "teeth": 2, "frf": {"x": {"file": file, **keys}}}
    return rollcut.check({"model": "milling", "tool": tool})


def errors(result, true=TOOL):
    """The largest of frequency, damping and stiffness, as shares of 0.3, 5 and 5 %."""
    modes = np.array([list(own.values()) for own in result.summary["tap_tests"][0]["modes"]])
    modes[:, 2] *= (2 * np.pi * modes[:, 0]) ** 2
    assert len(modes) == len(true), modes
    return np.abs(modes / true - 1).max(axis=0) / [0.003, 0.05, 0.05]


def doubts(result):
    return " ".join(line for line in result.warnings if "tool.frf has no y" not in line)


def misses_of(fit, true):
    """Relative, indexed as the fit's standard errors."""
    found = [[own.damping_ratio, own.stiffness] for own in fit.modes]
    return found / np.array(true)[:, 1:] - 1


UNLUCKY = pytest.mark.xfail(
    strict=True, reason="it is warned of, but noise puts a stiffness 4.9 standard errors off"
)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, marks=[pytest.mark.study] * (seed > 2) + [UNLUCKY] * (seed == 47))
        for seed in range(60)
    ],
)
def test_noisy_hits_give_the_modes(seed, tmp_path):
    rng, count = np.random.default_rng(seed), 1 + seed % 3
    frequency = rng.uniform(400, 1100) * np.cumprod(rng.uniform(1.2, 1.55, count))
    true = np.c_[frequency, rng.uniform(0.01, 0.05, count), 10 ** rng.uniform(6.9, 7.4, count)]
    record = hammer_record(true, 5 + seed % 4, rate=(25600, 51200)[seed % 2], seed=seed)
    result = checked(saved(tmp_path / "hits.csv", HAMMER, *record))
    print(errors(result, true), doubts(result))
    assert errors(result, true)[0] < 1
    assert "double" not in doubts(result)
    (fit,) = result._record.fits
    misses = np.abs(misses_of(fit, true))
    for index, which in np.argwhere(misses >= 0.05):
        assert f"the mode at {fit.modes[index].frequency:.0f} Hz unsure" in doubts(result)
        assert misses[index, which] < 3 * fit.standard_errors[index, which]


@pytest.mark.parametrize("is_record", [True, False])
def test_the_standard_errors_of_a_mode_are_its_scatter(is_record):
    true, fits = [(900, 0.03, 2e7)], []
    for seed in range(30):
        if is_record:
            time, *take = hammer_record(true, 2, rate=12800, noise=0.05, pulse=3e-4, seed=seed)
            mean = average_hits([np.transpose(take)], time[1], 2, "hits")
            fit = fit_modes(mean.frequency, mean.receptance, 0, "hits", 1, (500, 1400), None, True)
            fits.append(without_window(fit, mean))
        else:
            ratio, noise = np.linspace(0.5, 1.5, 400), np.random.default_rng(seed).normal
            values = 1 / (1 - ratio**2 + 0.06j * ratio) + noise(0, 0.5, (400, 2)) @ [1, 1j]
            fits.append(fit_modes(900 * ratio, values / 2e7, 0, "lines", 1))
    scores = np.vstack([misses_of(fit, true) / fit.standard_errors for fit in fits])
    assert np.sqrt(np.mean(scores**2, axis=0)) == pytest.approx([1, 1], abs=0.35)


def test_a_mode_that_noise_leaves_unsure_is_named(tmp_path):
    weak = [(700, 0.05, 2.5e7), (1500, 0.015, 1e7)]
    noisy, quiet = (
        doubts(checked(saved(tmp_path / "hits.csv", HAMMER, *hammer_record(weak, 5, noise=noise))))
        for noise in (0.02, 0.002)
    )
    assert [round(int(own), -2) for own in re.findall(r"mode at (\d+) Hz unsure", noisy)] == [700]
    assert quiet == ""


def test_a_double_hit_is_named_and_left_out(tmp_path):
    result = checked(
        saved(tmp_path / "hits.csv", HAMMER, *hammer_record(TOOL, 4, noise=0.005, bounce=3e-3))
    )
    assert "hit 1 is a double hit, with a second blow after 3" in doubts(result)
    assert result.summary["tap_tests"][0]["hits"] == 3
    assert errors(result).max() < 1
    assert "Coherence in x" in result.write(tmp_path / "out").read_text()


def test_a_record_that_ends_while_the_tool_rings_gives_its_damping(tmp_path):
    light = [(800, 0.006, 1e7)]
    record = hammer_record(light, 1, noise=0.001, pause=0.06)
    assert errors(checked(saved(tmp_path / "hit.csv", HAMMER, *record)), light).max() < 1


def test_hits_that_disagree_and_an_overload_are_warned_of(tmp_path):
    takes = [hammer_record([(hertz, 0.02, 1e7)], 1, noise=0.001) for hertz in (880, 900, 920)]
    path = saved(tmp_path / "hits.csv", HAMMER, *np.hstack(takes))
    assert "the coherence is only" in doubts(checked(path))
    time, force, motion = hammer_record(TOOL, 2, noise=0.001)
    assert "overloaded" in doubts(checked(saved(path, HAMMER, time, force, motion.clip(-60, 60))))


@pytest.mark.parametrize("layout", ["columns", "no clock", "matlab", "uff"])
def test_each_layout_of_hits_gives_the_same(layout, tmp_path):
    takes = [hammer_record(TOOL, 1, noise=0.002, seed=seed) for seed in range(2)]
    (time, *first), (_, *second) = takes
    path, keys = tmp_path / "hits.dat", {}
    if layout == "columns":
        heading = "t,Hammer 1,Tip 1,Hammer 2,Tip 2\nms,lb,g,lb,g"
        saved(
            path, heading, 1e3 * time, *(np.array(first + second).T / (2 * [4.448222, 9.80665])).T
        )
    elif layout == "no clock":
        saved(
            path,
            "Sampling rate: 25.6 kHz\nHammer [kN],Tip [mm/s²]",
            *(np.hstack([first, second]).T * [-1e-3, -1e3]).T,
        )
    elif layout == "matlab":
        signals = dict(
            zip(("force", "accel"), np.transpose([first, second], (1, 2, 0)), strict=True)
        )
        scipy.io.savemat(path, {"test": signals | {"fs": 25600}}, appendmat=False)
        keys = {"unit": "m/s^2/N"}
    else:
        for values, kind, unit in zip(
            first + second, 2 * [13, 12], 2 * ["N", "m/s^2"], strict=True
        ):
            record = pyuff.prepare_58(
                binary=1,
                func_type=1,
                rsp_node=1,
                rsp_dir=1,
                ref_node=1,
                ref_dir=1,
                data=values,
                x=time,
                abscissa_spacing=1,
                abscissa_spec_data_type=17,
                ordinate_spec_data_type=kind,
                orddenom_spec_data_type=0,
                ordinate_axis_units_lab=unit,
            )
            pyuff.UFF(str(path)).write_sets(record, "add")
    result = checked(path, **keys)
    assert (result.summary["tap_tests"][0]["hits"], doubts(result)) == (2, "")
    assert errors(result).max() < 0.3


FEEDS = (0.04, 0.08, 0.12)


def recorded(folder, heading=FORCES, seed=0, **cut):
    return [
        saved(
            folder / f"{feed}.csv",
            heading.format(feed),
            *dynamometer_record(feed, seed=3 * seed + n, **cut),
        )
        for n, feed in enumerate(FEEDS)
    ]


def coefficients(files, teeth=3, width=1.0, **keys):
    cut = {"direction": "climb", "diameter": "10 mm", "radial_depth": f"{100 * width} %"}
    keys.setdefault("feeds", [f"{feed} mm" for feed in FEEDS])
    return rollcut.coefficients(files, teeth=teeth, axial_depth="2 mm", **cut, **keys)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.study] * (seed > 3)) for seed in range(60)]
)
def test_records_with_entry_exit_and_drift_give_the_coefficients(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cut = {"teeth": 4 - seed % 4, "width": (1.0, 0.5, 0.25)[seed % 3]}
    more = {
        "air": rng.uniform(0.05, 0.3, 2),
        "drift": rng.uniform(0, 0.5),
        "rpm": rng.uniform(3000, 12000),
    }
    found = coefficients(recorded(tmp_path, seed=seed, **cut, **more), **cut)
    print(found.kt / 8e8 - 1, found.kr / 2e8 - 1)
    assert all(line.startswith("noise leaves") for line in found.warnings)
    by_noise = found._report.found.noise_errors[0]
    for name, true, error in zip(("kt", "kr"), (8e8, 2e8), by_noise, strict=False):
        if (miss := abs(getattr(found, name) - true)) > 0.02 * true:
            assert f"noise leaves {name} unsure" in " ".join(found.warnings)
            assert miss < 3 * error


@pytest.mark.parametrize("size_effect", [False, True])
def test_coefficients_that_noise_leaves_unsure_are_named(size_effect, tmp_path):
    cut = {"teeth": 2, "width": 0.25}
    noisy, quiet = (
        coefficients(
            recorded(tmp_path, noise=noise, rpm=12000, **cut), size_effect=size_effect, **cut
        ).warnings
        for noise in (0.06, 0.004)
    )
    assert any(line.startswith("noise leaves kr unsure") for line in noisy)
    assert quiet == ()


def test_the_standard_error_of_a_mean_force_is_its_scatter():
    time, *clean = dynamometer_record(0.12, rpm=12000, air=(0.25, 0.1), noise=0)
    clean, rng = np.transpose(clean), np.random.default_rng(0)
    hum = 3 * np.sin(2 * np.pi * 600 * time)[:, None]  # which a mean does not feel
    true = steady_force(clean, time[1], "clean").mean
    found = [
        steady_force(clean + hum + rng.normal(0, 3, clean.shape), time[1], "noisy")
        for _ in range(30)
    ]
    scores = [(own.mean - true) / own.error for own in found]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.25)


def test_air_that_is_shorter_than_the_running_mean_is_found():
    time, *forces = dynamometer_record(0.12, width=0.25, rpm=11400, air=(0.05, 0.23))
    before, after = steady_force(np.transpose(forces), time[1], "record").air
    assert 0.02 < before[1] / time[-1] < 0.05 and after[0] / time[-1] > 0.77


def test_a_record_without_air_says_what_is_not_checked(tmp_path):
    for path in recorded(tmp_path, drift=0):
        heading, *rows = path.read_text().splitlines()
        path.write_text("\n".join([heading, *rows[len(rows) // 3 : -len(rows) // 3]]))
    found = coefficients(sorted(tmp_path.iterdir()))
    assert found.kt == pytest.approx(8e8, rel=0.01)
    assert "drift are not checked" in found.warnings[0]


def test_a_record_may_state_its_cut_and_must_not_contradict_it(tmp_path):
    files = recorded(tmp_path, "Feed per tooth [mm]:,{}\nap = 2 mm\n" + FORCES)
    assert coefficients(files, feeds=None).kt == pytest.approx(8e8, rel=0.01)
    with pytest.raises(rollcut.CaseError, match=r"states a feed of 0\.12 mm"):
        coefficients(files[::-1])
    with pytest.raises(rollcut.CaseError, match="is a time record of one feed"):
        coefficients(files[0], feeds=None)
    with pytest.raises(rollcut.CaseError, match="is not 3 mm"):
        rollcut.coefficients(files, teeth=3, axial_depth="3 mm")


@pytest.mark.slow
def test_the_command_draws_what_it_used_on_two_ranks(tmp_path):
    feeds = [word for feed in FEEDS for word in ("--feed", f"{3 * feed} mm/rev")]
    cut = ["--teeth", 3, "--axial-depth", "2 mm", "-o", tmp_path / "out"]
    done = cli("coefficients", *recorded(tmp_path), *feeds, *cut, ranks=2, timeout=120)
    assert done.returncode == 0, done.stderr
    summary = summary_in(tmp_path / "out")
    assert summary["kt_n_per_mm2"] == pytest.approx(800, rel=0.01)
    # At 0.04 mm the cut takes 3.75 s of 5.36, and is whole from 1.22 to 4.14 s.
    start, stop = summary["records"][0]["steady_s"]
    assert 1.2 < start < 2 < 3.5 < stop < 4.15
    assert (tmp_path / "out" / "report.html").read_text().count("above the dotted drift") == 3


@pytest.mark.parametrize("rate", [25600, 51200])
def test_the_noise_of_low_lines_makes_no_modes(rate, tmp_path):
    record = hammer_record(TOOL, 5, rate, noise=0.002)
    assert errors(checked(saved(tmp_path / "hits.csv", HAMMER, *record))).max() < 0.3
