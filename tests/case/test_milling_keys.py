"""Bad input is refused, with its key and the fix."""

import pytest

import rollcut
from helpers import COARSE, EXAMPLES, case, example_file, mm, shared_file, wall_path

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


@pytest.mark.parametrize("name", rollcut.examples())
def test_a_resolved_case_loads_as_the_same_case(name):
    loaded = rollcut.load_case(example_file(name))
    assert rollcut.load_case(loaded.resolved()).resolved() == loaded.resolved()


@pytest.mark.parametrize("name", ["wall", "slot", "transport", "tyre", "wheel-rail"])
def test_the_reference_cases_are_the_shipped_ones(name):
    assert rollcut.load_case(shared_file(f"cases/{name}.toml")).resolved() == case(name).resolved()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_case_file_as_people_save_it(encoding, tmp_path):
    text = (EXAMPLES / "wall.toml").read_text()
    for old, new in {
        "[tool]": "[Tool]",
        "teeth": "TEETH",
        '"down"': '"Down"',
        "N/mm^2": "N/mm²",
        '"0.05 mm"': '"50 µm"',
        "rpm": "RPM",
        '"1.2 mm"': '"1,2 mm"',
        "[cutting]": 'helix = "0°"\n[cutting]',
        "\n": "\r\n",
    }.items():
        text = text.replace(old, new)
    (tmp_path / "ma pièce.toml").write_bytes(text.encode(encoding))
    found, clean = (
        rollcut.run(rollcut.load_case(path, {"workpiece": None}))
        for path in (tmp_path / "ma pièce.toml", EXAMPLES / "wall.toml")
    )
    assert found.surface_location_error == pytest.approx(clean.surface_location_error, rel=1e-9)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("workpiece.material.density", "2.810 kg/m³"),
        ("workpiece.material.youngs_modulus", "71.700 N/mm²"),
        ("cut.spindle_speed", "12.000 U/min"),
        ("cutting.kt", "1.800 N/mm²"),
    ],
)
def test_a_point_that_was_meant_to_mark_thousands_is_noticed(key, value):
    assert (
        ".".join(key.split(".")[:2])
        in rollcut.check(case("wall", COARSE, {key: value})).warnings[0]
    )
