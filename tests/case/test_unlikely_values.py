"""Values that no machine has are warned of, with the likely slip, before any long work."""

import pytest

import rollcut
from helpers import COARSE, EXAMPLES, case, mm, started, wall_path


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tool.modes.0.damping_ratio": 0.9}, 'write "0.9 %"'),
        ({"workpiece.damping_ratio": 0.5}, 'write "0.5 %"'),
        (
            {"workpiece.measured_modes": [{"mode": 1, "frequency": "2.090 Hz"}]},
            "point marks decimals",
        ),
        ({"tool.modes.1.frequency": "1.450 Hz"}, "point marks decimals"),
        ({"tool.modes.1.frequency": "1450 kHz"}, "Check its unit"),
        ({"tool.modes.0.mass": None, "tool.modes.0.stiffness": "20 N/mm"}, "Check its unit"),
        ({"tool.modes.0.mass": "0.12 g"}, "Check its unit"),
        ({"lobes.speeds.from": "8.000 U/min"}, "point marks decimals"),
        ({"cut.spindle_speed": "23500 Hz"}, "turns per second"),
        ({"cutting.kt": "796 GPa"}, "Check its unit"),
        ({"cutting.kr": "0.3 N/mm^2"}, "not the ratio"),
        (
            {"workpiece.box": mm([100, 0.5, 40]), "cut.radial_depth": "0.55 mm"}
            | wall_path(0, 100, y=0.5),
            "more than the wall's thickness",
        ),
    ],
)
def test_a_slip_is_named(changes, words):
    assert words in " ".join(rollcut.check(case("wall", COARSE, changes)).warnings)


@pytest.mark.parametrize("name", ["wall", "slot", "rib"])
def test_the_examples_are_likely(name):
    assert rollcut.check(case(name)).warnings == ()


def test_lobes_at_speeds_with_points_for_thousands_are_refused():
    with pytest.raises(rollcut.CaseError, match="point marks decimals"):
        rollcut.lobes(case("slot", {"lobes.speeds": {"from": "8.000 U/min", "to": "24.000 U/min"}}))


@pytest.mark.slow
def test_the_command_warns_before_it_works(tmp_path):
    settings = ["--set", "solver.kind=full", "--set", "workpiece.damping_ratio=0.9"]
    with started(
        ["-m", "rollcut", "run", EXAMPLES / "wall.toml", *settings], cwd=tmp_path
    ) as process:
        assert "damping_ratio is 0.9" in process.stderr.readline()
        assert process.poll() is None
