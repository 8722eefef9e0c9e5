"""Bad input is refused, with its key and the fix."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rollcut
from helpers import EXAMPLES, ROOT, case, launch, mm, shared_file, wall_path
from rollcut.readers import _units

BAD = [
    ({"cut.axial_depth": 2}, r"cut.axial_depth: 2 has no unit.*\"2 mm\""),
    ({"cut.axial_depth": "2 kg"}, r"cut.axial_depth: 'kg' is not a unit of a length"),
    ({"cut.axial_depth": "2 zork"}, r"cut.axial_depth: 'zork' is not a known unit"),
    ({"cut.axial_depth": "2 mm**9**9**9"}, r"cut.axial_depth: .* not a known unit"),
    ({"cut.axial_depth": "-2 mm"}, r"cut.axial_depth: must be above 0"),
    ({"cut.axial_depth": "1e999 mm"}, r"cut.axial_depth: .*not a finite"),
    ({"cut.axial_depth": "45 mm"}, r"cut.axial_depth: .*the wall ends .* after 40 mm"),
    ({"cut.spindle_speed": "23,500 rpm"}, r"could mean 23500 or 23.500"),
    ({"cut.spindle_speed": "0.001 rpm", "solver.step": "1 us"}, r"beyond the limits"),
    ({"cut.feed_per_tooth": "0.05 m"}, r"cut.feed_per_tooth: .*Check its unit"),
    ({"tool.helix": "30"}, r"tool.helix: 30 has no unit"),
    ({"tool.teeth": 2.5}, r"tool.teeth: must be a valid integer"),
    ({"tool.teeth": True}, r"tool.teeth: must be a number"),
    ({"tool.diametre": "1 mm"}, r"tool.diametre: unknown key. Did you mean 'diameter'"),
    ({"tool.modes.0.stiffness": "1e7 N/m"}, r"tool.modes.0.stiffness: give either"),
    ({"tool.modes.1.damping_ratio": 3.5}, r"tool.modes.1.damping_ratio: .*0.03"),
    ({"tool.pitch": ["170 deg", "170 deg"]}, r"tool.pitch: adds up to 340"),
    ({"tool.runout": ["1 um"]}, r"tool.runout: has 1 entries"),
    ({"cutting": None}, r"\[cutting\] is missing"),
    ({"cutting.kt": None}, r"cutting.kt: missing"),
    ({"model": "miling"}, r"Did you mean 'milling'"),
    ({"format_version": 2}, r"Upgrade rollcut"),
    ({"workpiece.clamp": None}, r"workpiece.clamp: missing"),
    ({"workpiece.clamp": "zmin"}, r"workpiece.clamp: .*Did you mean 'z-min'"),
    (
        {"workpiece.clamp": mm([[0, 0, -9], [9, 9, -5]])},
        r"workpiece.clamp: the box .* holds no node",
    ),
    (
        {"workpiece.clamp": mm([[0, 0, 0], [100, 0, 0]])},
        r"workpiece.clamp: holds only a point or a line",
    ),
    ({"workpiece.damping_ratio": None}, r"workpiece.damping_ratio: missing"),
    ({"workpiece.viscosity": "1 Pa*s"}, r"workpiece.viscosity: give either"),
    ({"workpiece.mesh_size": "1 um"}, r"workpiece.mesh_size: makes more than"),
    ({"workpiece.material.poisson_ratio": 0.5}, r"workpiece.material.poisson_ratio: must lie"),
    ({"workpiece.material.youngs_modulus": "71.7 Pa"}, r"youngs_modulus: no solid has"),
    ({"workpiece.material.density": "-1 kg/m^3"}, r"density: no solid has"),
    ({"cut.radial_depth": "13 mm"}, r"cut.radial_depth: is above the tool's diameter"),
    ({"cut.path": None}, r"cut.path: missing"),
    ({"cut.position": "101 mm"}, r"cut.position: is beyond the path's end"),
    ({"cut.direction": "up"}, r"cut.path: up milling needs .* Reverse the path"),
    (wall_path(100, 0), r"cut.path: down milling needs .* Reverse the path"),
    (wall_path(0, 100, y=5), r"cut.path is off the part.*1 mm aside"),
    (wall_path(0, 100, y=2), r"cut.path is off the part"),
    (wall_path(0, 120), r"cut.path is off the part's wall at \(120, 4, 40\) mm"),
    (wall_path(5, 5), r"cut.path: points 1 and 2 are the same"),
    (wall_path(5, 5.5), r"cut.path takes only 5 revolutions"),
    ({"cut.path": mm([[0, 4, 41], [100, 4, 41]])}, r"cut.path is off the part"),
    ({"cut.path": mm([[9, 4, 40], [9, 4, 10]])}, r"cut.path: segment 1 runs along the tool's axis"),
]


@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_input_is_refused_before_anything_is_assembled(changes, message, monkeypatch):
    monkeypatch.setattr(
        "rollcut.commands._milling_run.MillingRun", lambda *_: pytest.fail("too late")
    )
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(case("wall", changes))


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("6000 rpm", _units.SPINDLE_SPEED, 100),
        ("6 000 RPM", _units.SPINDLE_SPEED, 100),
        ("6000 1/min", _units.SPINDLE_SPEED, 100),
        ("6000 min⁻¹", _units.SPINDLE_SPEED, 100),
        ("6000/min", _units.SPINDLE_SPEED, 100),
        ("6000 rev/min", _units.SPINDLE_SPEED, 100),
        ("100 Hz", _units.SPINDLE_SPEED, 100),
        ("100 rad/s", _units.FREQUENCY, 50 / math.pi),
        ("1.2 KHZ", _units.FREQUENCY, 1200),
        ("796 N/mm²", _units.STRESS, 796e6),
        ("796 n/mm2", _units.STRESS, 796e6),
        ("796 mpa", _units.STRESS, 796e6),
        ("50 µm", _units.LENGTH, 5e-5),
        ("50μm", _units.LENGTH, 5e-5),
        ("0,125 MM", _units.LENGTH, 1.25e-4),
        ("0.05 mm/tooth", _units.LENGTH, 5e-5),
        ("0.5 in", _units.LENGTH, 0.0127),
        ("30°", _units.ANGLE, math.pi / 6),
        ("30 Grad", _units.ANGLE, math.pi / 6),
        ("2.81 g/cm³", _units.DENSITY, 2810),
        ("20 Nm", _units.TORQUE, 20),
    ],
)
def test_quantities_as_people_type_them(text, kind, value):
    assert _units.parse_quantity(text, kind) == pytest.approx(value, rel=1e-12)


@given(st.text("0123456789.,eE+-*/^() mkgNs°µ²", max_size=14))
def test_any_text_is_a_length_or_a_plain_error(text):
    try:
        assert math.isfinite(_units.parse_quantity(text, _units.LENGTH))
    except ValueError as error:
        assert "Write" in str(error) or "finite" in str(error)


@pytest.mark.parametrize("name", rollcut.examples())
def test_a_resolved_case_loads_as_the_same_case(name):
    loaded = rollcut.load_case(EXAMPLES / f"{name}.toml")
    assert rollcut.load_case(loaded.resolved()).resolved() == loaded.resolved()


@pytest.mark.parametrize("name", ["wall", "slot", "transport", "tyre", "wheel-rail"])
def test_the_reference_cases_are_the_shipped_ones(name):
    assert rollcut.load_case(shared_file(f"cases/{name}.toml")).resolved() == case(name).resolved()


def test_the_page_of_case_keys_is_current():
    printed = launch([ROOT / "scripts" / "case_keys.py"]).stdout
    assert printed == (ROOT / "docs" / "case-keys.md").read_text(), "run `make docs`"
