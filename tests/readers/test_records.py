"""Raw records of a hammer test and of a dynamometer."""

import numpy as np
import pytest
import pyuff
import scipy.io

import rollcut
from helpers import cli, summary_in
from readers.records import dynamometer_record, hammer_record, saved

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


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.study] * (seed > 2)) for seed in range(60)]
)
def test_noisy_hits_give_the_modes(seed, tmp_path):
    rng, count = np.random.default_rng(seed), 1 + seed % 3
    frequency = rng.uniform(400, 1100) * np.cumprod(rng.uniform(1.2, 1.55, count))
    true = np.c_[frequency, rng.uniform(0.01, 0.05, count), 10 ** rng.uniform(6.9, 7.4, count)]
    record = hammer_record(true, 5 + seed % 4, rate=(25600, 51200)[seed % 2], seed=seed)
    result = checked(saved(tmp_path / "hits.csv", HAMMER, *record))
    print(errors(result, true), doubts(result))
    assert errors(result, true).max() < 1
    assert "double" not in doubts(result)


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
    assert [found.kt, found.kr] == pytest.approx([8e8, 2e8], rel=0.02)
    assert found.warnings == ()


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
