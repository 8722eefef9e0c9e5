"""`learn`, on machines whose truth is known."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, cli, job_of, on_ranks, summary_in, table_in, wall_path
from milling.learning.shop import (
    HEADINGS,
    SPEEDS,
    chatters,
    limits,
    machine,
    near_limit,
    proposed,
    said,
    table,
)
from rollcut.case.learning._build_trials import with_lobes
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.learning._next_cuts import most_telling
from rollcut.milling.learning._sampler import sample_posterior
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._station import ScaledDynamics

FEW = SPEEDS | {"count": 17}


def parameter(result, name):
    return next(own for own in result.summary["parameters"] if own["name"] == name)


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    """From 24 cuts on a tool that is 5 % slower than its case. The deepest chatter is labelled stable."""
    folder, random = tmp_path_factory.mktemp("taught"), np.random.default_rng(0)
    hidden = machine(faster=0.95, damped=1.2)
    cuts = [*near_limit(hidden, 23, random), (15000, 2.0)]
    results, unseen = chatters(hidden, cuts), near_limit(hidden, 60, random, (0.5, 1.5))
    assert results[-1]
    result = rollcut.learn(machine(speeds=FEW), table(folder, cuts, [*results[:-1], False], unseen))
    result.write(folder / "out")
    return result, folder / "out", unseen, chatters(hidden, unseen)


def test_a_hidden_tool_is_found_in_spite_of_a_wrong_label(taught):
    result, _, unseen, truth = taught
    found = result.chatter_probabilities[24:]
    assert np.mean((found > 0.5) == truth) >= 0.9
    assert np.mean(chatters(machine(), unseen) == truth) < 0.85
    frequency = parameter(result, "mode 1 (x) frequency")
    # A second peak holds about as much as the interval leaves out, so its upper end depends on the sample.
    assert 860 < frequency["low"] < 0.95 * 922 < frequency["high"] < 940
    assert frequency["median"] == pytest.approx(0.95 * 922, rel=0.01)
    assert "contradict the result of line 25" in said(result)
    score = result.summary["score"]
    assert score["cuts"] == 24 > score["right_after"] > score["right_before"]


def test_the_written_tables_repeat_the_rows_and_can_be_read_back(taught, tmp_path):
    result, folder, unseen, _ = taught
    rows = table_in(folder / "predictions.csv")
    assert np.array(rows["chatter_probability"], float) == pytest.approx(
        result.chatter_probabilities
    )
    assert np.array(rows["axial_depth_mm"][24:], float) == pytest.approx([own[1] for own in unseen])
    again = rollcut.learn(machine(speeds=["12000 rpm"]), folder / "next-cuts.csv")
    sizes = again._report.tables()["predictions.csv"]
    assert list(zip(sizes["spindle_speed_rpm"], sizes["axial_depth_mm"], strict=True)) == proposed(
        result
    )
    assert again.warnings == (
        "next-cuts.csv has no result, so nothing is learned. The proposed cuts are a place to start.",
    )
    assert all(0.15 < own["chatter_probability"] < 0.85 for own in result.summary["next_cuts"])


def test_lobes_take_the_learned_tool_and_give_a_cautious_depth(taught):
    learned = rollcut.load_case(
        machine(speeds=FEW), {"tool.learned": str(taught[1] / "learned.json")}
    )
    result = rollcut.lobes(learned)
    speeds = 60 * result.spindle_speeds
    true, stated = (limits(own, speeds) for own in (machine(faster=0.95, damped=1.2), machine()))
    errors = [np.abs(np.log(own / true)).mean() for own in (1e3 * result.critical_depths, stated)]
    assert errors[0] < 0.12 < 0.25 < errors[1]
    cautious = result._report.tables()["lobes.csv"]["cautious_depth_mm"]
    assert np.mean(cautious < true) > 0.85
    assert np.median(cautious / true) > 0.7
    at_it = {"cut.spindle_speed": f"{speeds[7]} rpm", "cut.axial_depth": f"{cautious[7]} mm"}
    own = rollcut.lobes(rollcut.load_case(learned, at_it | {"lobes.speeds": ["9000 rpm"]})).summary
    assert own["own_chatter_probability"] == pytest.approx(0.1, abs=0.07)
    assert own["own_cautious_depth_mm"] == pytest.approx(cautious[7])


def test_learning_again_starts_from_the_stated_tool(taught, tmp_path):
    stated = machine(speeds=["12000 rpm"])
    learned = rollcut.load_case(stated, {"tool.learned": str(taught[1] / "learned.json")})
    one, other = (rollcut.learn(own, table(tmp_path)) for own in (stated, learned))
    assert one.summary["parameters"] == other.summary["parameters"]
    assert "tool.learned is set aside" in said(other)


def test_a_case_without_lobes_gets_no_speed_above_its_own():
    loaded = rollcut.load_case(machine(), {"lobes": None, "cut.spindle_speed": "400 rpm"})
    speeds = with_lobes(loaded._sections, job_of(loaded), []).lobes.speeds.array()
    assert (60 * speeds.min(), 60 * speeds.max()) == pytest.approx((360, 400))


def test_a_chatter_frequency_fixes_the_mode_also_if_a_sideband_was_heard(tmp_path):
    hidden = rollcut.lobes(machine(faster=1.05, speeds=["11000 rpm", "16000 rpm", "17000 rpm"]))
    heard = hidden.chatter_frequencies + np.array([0, 0, 2 * 17000 / 60])
    rows = zip(60 * hidden.spindle_speeds, 1.2e3 * hidden.critical_depths, heard, strict=True)
    lines = [f"{speed},{depth},chatter,{pitch}" for speed, depth, pitch in rows]
    (tmp_path / "cuts.csv").write_text(
        "\n".join([f"{HEADINGS},frequency [Hz]", *lines, "16000,0.1,,"])
    )
    result = rollcut.learn(machine(speeds=["16000 rpm"]), tmp_path / "cuts.csv")
    frequency = parameter(result, "mode 1 (x) frequency")
    assert 922 < frequency["low"] < 1.05 * 922 < frequency["high"] < 990
    assert frequency["median"] == pytest.approx(1.05 * 922, rel=0.015)
    assert "bound the limit only from above" in said(result)


def test_cuts_that_no_tool_explains_and_predictions_far_from_them_are_doubted(tmp_path):
    cuts = [(speed, depth) for speed in (15000, 15500, 16000) for depth in (0.1, 3)]
    file = table(tmp_path, cuts, [True, False] * 3, [(8000, 1)])
    result = rollcut.learn(machine(speeds=["15000 rpm"]), file)
    assert "the model cannot explain" in said(result)
    assert "predictions for line 8 reach beyond" in said(result)


def test_the_sampler_finds_two_narrow_peaks_in_their_true_proportion():
    peaks, width = np.array([-1.5, 0.8]), 0.05

    def log_likelihood(points):
        return np.logaddexp(*(-0.5 * ((points[:, 0] - own) / width) ** 2 for own in peaks))

    samples = [
        sample_posterior(7, log_likelihood, 4000, np.random.default_rng(n)) for n in range(10)
    ]
    heights = np.exp(-0.5 * peaks**2)
    assert min(own.effective_size for own in samples) >= 120
    shares = [own.weights @ (own.points[:, 0] < 0) for own in samples]
    # Adapting to its own points costs the lesser peak about 0.04 of its 0.31.
    assert np.mean(shares) == pytest.approx(heights[0] / heights.sum(), abs=0.06)
    spreads = [own.weights @ own.points[:, 1:] ** 2 for own in samples]
    assert np.mean(spreads) == pytest.approx(1, abs=0.1)


def test_the_next_cuts_do_not_ask_the_same_thing_twice():
    one, other = np.random.default_rng(0).normal(size=(2, 400, 1))
    drawn = 1e-3 * np.exp(np.hstack([0.3 * one] * 3 + [0.35 * other] + [0 * one]))
    assert sorted(min(speed, 3) // 3 for speed, _ in most_telling(drawn, 1.0, 2)) == [0, 1]


def test_a_floquet_with_other_coefficients_is_as_a_new_one():
    job = job_of(machine("two modes"))
    law = replace(job.coefficients, kt=9e8, exponent=0.3)
    dynamics, first = ScaledDynamics(Structure(job, None).at(0, 2e-3)), Floquet(job)
    radii = [
        own.spectrum(dynamics, 200.0, 2e-3).radius
        for own in (
            first,
            first.with_coefficients(law),
            Floquet(replace(job, coefficients=law)),
            first,
        )
    ]
    assert radii[0] == radii[3] != radii[1] == radii[2]


def wall(**changes):
    keys = {"tool.modes": [], "lobes.speeds": ["16000 rpm", "20000 rpm"], "lobes.map_positions": 0}
    return case("wall", COARSE, wall_path(0, 50), keys | {"lobes.max_depth": "4 mm"}, changes)


@pytest.mark.slow
def test_on_a_meshed_part_a_cut_chatters_if_it_does_anywhere(tmp_path):
    stated = wall()
    soft = wall(**{"workpiece.material.youngs_modulus": "60 GPa"})

    def least(loaded, speed):
        at = rollcut.load_case(loaded, {"cut.spindle_speed": f"{speed} rpm"})
        return rollcut.lobes(at).summary["own_path_critical_depth_mm"] or 4.0

    speeds = (15000, 17500, 19000, 21000, 23500)
    true = [least(soft, speed) for speed in speeds]
    cuts = [
        (speed, share * own)
        for speed, own in zip(speeds, true, strict=True)
        for share in (0.8, 1.2)
    ]
    result = rollcut.learn(stated, table(tmp_path, cuts, [False, True] * 5))
    assert result.summary["score"]["right_after"] == 10 > result.summary["score"]["right_before"]
    factor = parameter(result, "part frequency factor")
    assert factor["low"] < (60 / 71.7) ** 0.5 < factor["high"] < 1

    result.write(tmp_path / "out")
    learned = rollcut.load_case(stated, {"tool.learned": str(tmp_path / "out" / "learned.json")})
    assert least(learned, speeds[2]) == pytest.approx(true[2], rel=0.25)


def test_a_meshed_part_takes_only_its_own_radial_depth(tmp_path):
    (tmp_path / "cuts.csv").write_text(f"{HEADINGS},width [mm]\n16000,1,stable,2")
    with pytest.raises(rollcut.CaseError, match="line 2: on a meshed part"):
        rollcut.learn(wall(), tmp_path / "cuts.csv")


def test_a_program_is_refused_with_the_way_out(tmp_path):
    with pytest.raises(rollcut.CaseError, match=r"Learn in a case with \[cut\]"):
        rollcut.learn(case("pocket"), table(tmp_path))


def learned_file():
    with tempfile.TemporaryDirectory() as name:
        cuts = [(12000, 1), (13500, 2), (16000, 0.3), (16000, 0.5)]
        file = table(Path(name), cuts, [False, True, False, True])
        result = rollcut.learn(machine(speeds=SPEEDS | {"count": 5}), file)
        result._report.other_files()["learned.json"](Path(name) / "learned.json")
        return json.loads((Path(name) / "learned.json").read_text()), proposed(result)


@pytest.mark.slow
def test_two_ranks_learn_just_what_one_does(tmp_path):
    assert on_ranks(2, __file__, "learned_file", tmp_path) == learned_file()


@pytest.mark.slow
def test_the_example_is_learned_from_the_command_line(tmp_path):
    assert cli("example", "slot", cwd=tmp_path).returncode == 0
    done = cli("learn", "slot.toml", "slot-cuts.csv", "--set", "lobes.speeds.count=9", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = summary_in(tmp_path / "results" / "slot" / "learn")
    assert summary["files"] == ["learned.json", "next-cuts.csv", "predictions.csv", "report.html"]
    assert summary["parameters"][0]["low"] < 885 < summary["parameters"][0]["high"] < 922
