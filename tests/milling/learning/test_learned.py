"""A case that names `learned.json`."""

import json

import numpy as np
import pytest

import rollcut
from helpers import COARSE, ROOT, case, job_of
from milling.learning.shop import said
from rollcut.case.milling.building._learned import part_fingerprint, stored_form
from rollcut.milling.dynamics._job import Draw

STORED = ROOT / "tests" / "compatibility" / "format-1" / "learned.json"
FEW = {"lobes.speeds": ["12000 rpm", "16000 rpm"]}
MODE = {"axis": "x", "frequency": "922 Hz", "damping_ratio": 0.011, "mass": "0.03993 kg"}


def slot(file=STORED, **keys):
    return case("slot", FEW, {"tool.learned": str(file)}, keys)


def test_a_file_of_version_1_gives_the_lobes_of_its_central_machine():
    central = json.loads(STORED.read_text())["central"]
    stiffness = 0.03993 * (2 * np.pi * 922) ** 2
    mode = {
        "axis": "x",
        "frequency": f"{central['frequencies_hz'][0]} Hz",
        "damping_ratio": central["damping_ratios"][0],
        "stiffness": f"{stiffness} N/m",
    }
    law = {
        "kt": f"{central['kt_pa']} Pa",
        "kr": f"{central['kr_pa']} Pa",
        "exponent": central["exponent"],
    }
    typed = rollcut.lobes(case("slot", FEW, {"tool.modes": [mode]}, cutting=law))
    assert rollcut.lobes(slot()).critical_depths == pytest.approx(typed.critical_depths, rel=1e-6)


def test_the_same_tool_in_other_units_is_accepted():
    mode = {
        "axis": "X",
        "frequency": "0.922 kHz",
        "damping_ratio": "1.1 %",
        "stiffness": "1.34 N/um",
    }
    keys = {"tool.diameter": "0.7874 in", "cut.radial_depth": "100 %", "cutting.kt": "87.02 ksi"}
    assert job_of(slot(**keys, **{"tool.modes": [mode]})).draws


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        ("tool.teeth", 3, "another tool: teeth was 2, and is 3"),
        ("tool.diameter", "21 mm", "diameter"),
        ("tool.corner_radius", "1 mm", "corner_radius"),
        ("tool.pitch", ["170 deg", "190 deg"], "pitch"),
        ("tool.modes", [MODE | {"frequency": "930 Hz"}], "mode 1 frequency"),
        ("tool.modes", [MODE | {"axis": "y"}], "modes in x"),
        ("tool.modes", [MODE, MODE | {"axis": "y"}], "modes in y"),
        ("cutting.kt", "700 MPa", "other cutting coefficients: kt"),
    ],
)
def test_one_learned_for_another_tool_is_refused(key, value, named):
    with pytest.raises(rollcut.CaseError, match=f"tool.learned: .*{named}"):
        rollcut.lobes(slot(**{key: value}))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda own: json.dumps(own)[:500], "cut short"),
        (lambda own: json.dumps([own]), "not from `rollcut learn`"),
        (lambda own: json.dumps(own | {"format_version": 2}), "Upgrade"),
        (lambda own: json.dumps(own | {"draws": []}), "draws is missing or wrong"),
        (
            lambda own: json.dumps(own | {"central": own["central"] | {"kt_pa": np.nan}}),
            "central.kt_pa",
        ),
        (
            lambda own: json.dumps(own | {"draws": [own["central"] | {"frequencies_hz": []}]}),
            "lacks",
        ),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, fault, tmp_path):
    (tmp_path / "learned.json").write_text(change(json.loads(STORED.read_text())))
    with pytest.raises(rollcut.CaseError, match=f"tool.learned: .*{fault}"):
        rollcut.lobes(slot(tmp_path / "learned.json"))


def test_a_width_far_from_those_tried_is_doubted():
    assert "test cuts were 20 mm wide" in said(rollcut.lobes(slot(**{"cut.radial_depth": "2 mm"})))
    assert "test cuts" not in said(rollcut.lobes(slot()))


def with_part_factors(loaded, factors, folder):
    job = job_of(loaded)
    draw, part = (
        Draw(job.tool.modes, job.coefficients, factors),
        part_fingerprint(loaded._sections, job.tapped_part),
    )
    (folder / "learned.json").write_text(
        json.dumps(stored_form(job, part, [draw] * 2, [job.cut.radial_depth]))
    )
    return rollcut.load_case(loaded, {"tool.learned": str(folder / "learned.json")})


def test_a_tapped_part_takes_its_factors_and_another_part_does_not(tmp_path):
    def tapped(frequency, ratio):
        mode = {
            "axis": "y",
            "frequency": f"{frequency} Hz",
            "damping_ratio": ratio,
            "stiffness": "1 N/um",
        }
        return {"workpiece.modes": [mode]}

    learned = with_part_factors(case("slot", FEW, tapped(600, 0.02)), (0.9, 1.5), tmp_path)
    typed = case("slot", FEW, tapped(540, 0.03))
    assert rollcut.multipliers(learned) == pytest.approx(rollcut.multipliers(typed))
    other = rollcut.load_case(learned, tapped(540, 0.03))
    assert rollcut.multipliers(other) == pytest.approx(rollcut.multipliers(typed))
    assert "made on another part" in said(rollcut.lobes(other))


@pytest.mark.slow
def test_a_meshed_part_takes_its_factors_in_the_multipliers_and_in_time(tmp_path):
    """Its frequencies fall at the same mass, as with a softer material but for the static remainder."""
    held = {
        "cut.position": "50 mm",
        "cut.axial_depth": "0.1 mm",
        "cut.spindle_speed": "19000 rpm",
        "tool.modes": [],
    }
    stated = case("wall", COARSE, held)
    learned = with_part_factors(stated, (0.9, 2.0), tmp_path)
    soft = {
        "workpiece.material.youngs_modulus": f"{0.81 * 71.7} GPa",
        "workpiece.damping_ratio": 0.03,
    }
    cases = learned, case("wall", COARSE, held, soft), stated
    first, second, third = (rollcut.multipliers(own, 1)[0] for own in cases)
    assert abs(first - second) < 1e-3 < 0.05 < abs(first - third)
    first, second, third = (np.ptp(rollcut.run(own).patch_displacement[-500:, 1]) for own in cases)
    assert abs(first / second - 1) < 0.03 < 0.1 < abs(first / third - 1)

    assert job_of(rollcut.load_case(learned, {"workpiece.cells": [6, 1, 3]})).part_tuning == (
        0.9,
        2.0,
    )
    assert job_of(rollcut.load_case(learned, {"workpiece.clamp": "x-min"})).part_tuning == (
        1.0,
        1.0,
    )
    with pytest.raises(rollcut.CaseError, match=r"solver\.kind"):
        rollcut.run(rollcut.load_case(learned, {"solver.kind": "full"}))
