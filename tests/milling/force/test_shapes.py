"""Cutters of every shape, against quadrature and the volume that they remove."""

import numpy as np
import pytest

import rollcut
from helpers import mm
from milling.cutters import SHAPES, Shape, mean_force
from readers.records import saved

LAW = (800, 250, 150, 15, 20, 3)
CUTS = {"slot": 10, "down": 3, "up": 7}


def rigid(shape, depth, width, direction, law=LAW, tool=None, cut=None, **cutting):
    units = zip(
        ("kt", "kr", "ka", "kte", "kre", "kae"), law, 3 * ["N/mm^2"] + 3 * ["N/mm"], strict=True
    )
    return {
        "model": "milling",
        "tool": {"teeth": 3, "helix": "35 deg", **shape.keys, **(tool or {})},
        "cutting": {key: f"{value} {unit}" for key, value, unit in units} | cutting,
        "cut": {
            "direction": direction,
            "axial_depth": mm(depth),
            "radial_depth": mm(width),
            "spindle_speed": "6000 rpm",
            "feed_per_tooth": "0.08 mm",
            **(cut or {}),
        },
    }


@pytest.mark.parametrize("exponent", [0, 0.3])
@pytest.mark.parametrize("direction", CUTS)
@pytest.mark.parametrize("name", SHAPES)
def test_mean_forces(name, direction, exponent):
    force, torque = mean_force(
        SHAPES[name], LAW, 4, CUTS[direction], direction, 0.08, 3, 35, exponent
    )
    found = rollcut.run(rigid(SHAPES[name], 4, CUTS[direction], direction, exponent=exponent))
    assert found.mean_force == pytest.approx(force, abs=0.002 * np.linalg.norm(force))
    assert found.summary["mean_torque_nm"] == pytest.approx(1e-3 * torque, rel=0.003)


def area(shape, depth, width, direction):
    """Of the cut's cross-section, in mm²."""
    if not depth:
        return 0.0
    radii, heights = shape.outline(depth)
    nearest = -np.inf if direction == "slot" else shape.diameter / 2 - width
    return np.trapezoid(np.clip(radii - nearest, 0, 2 * radii), heights)


@pytest.mark.parametrize("seed", range(24))
def test_the_work_is_kt_times_the_volume(seed):
    rng = np.random.default_rng(seed)
    corner, taper, point = (
        rng.choice([plain, rng.uniform(*bounds)])
        for plain, bounds in ((0, (0.1, 5)), (0, (1, 20)), (180, (70, 170)))
    )
    shape, direction = Shape(corner, taper, point), ("slot", "up", "down")[seed % 3]
    width = 10 if direction == "slot" else rng.uniform(0.2, 9.5)
    radii, heights = shape.outline(20)
    depth, above = (
        np.interp(5 - width, radii, heights) + rng.uniform(0.1, 4),
        rng.choice([0, rng.uniform(0.2, 6)]),
    )
    tool = {
        "helix": f"{rng.choice([0, 30, -45])} deg",
        "pitch": ["112 deg", "120 deg", "128 deg"],
        "eccentricity": "2 um",
    }
    case = rigid(
        shape,
        depth,
        width,
        direction,
        (800, 250, 150, 0, 0, 0),
        tool,
        {"machined_height": mm(above)},
    )
    removed = (
        (area(shape, above + depth, width, direction) - area(shape, above, width, direction))
        * 0.08
        * 3
        * 100
    )
    found = rollcut.run(case).summary["mean_power_w"]
    assert found == pytest.approx(0.8 * removed, rel=0.001)


def measured(folder, name, direction, law, exponent=0.0):
    feeds = np.array([0.02, 0.05, 0.1, 0.2])
    forces = [
        mean_force(SHAPES[name], law, 4, CUTS[direction], direction, feed, 3, 35, exponent)[0]
        for feed in feeds
    ]
    file = saved(
        folder / "forces.csv", "fz [mm],Fx [N],Fy [N],Fz [N]", feeds, *np.transpose(forces)
    )
    cut = {"axial_depth": "4 mm", "radial_depth": mm(CUTS[direction]), "direction": direction}
    return file, {"teeth": 3, "helix": "35 deg", **cut, **SHAPES[name].keys}


@pytest.mark.parametrize(("name", "direction"), [*zip(SHAPES, [*CUTS, *CUTS], strict=False)])
def test_coefficients_come_back(name, direction, tmp_path):
    file, keys = measured(tmp_path, name, direction, LAW)
    found = rollcut.coefficients(file, **keys)
    values = [found.kt, found.kr, found.ka, 1e3 * found.kte, 1e3 * found.kre, 1e3 * found.kae]
    assert 1e-6 * np.array(values) == pytest.approx(LAW, rel=0.005, abs=0.1)


@pytest.mark.parametrize("name", ["flat", "ball"])
def test_the_size_effect_comes_back_as_a_section_that_runs(name, tmp_path):
    import tomllib

    law = (*LAW[:3], 0, 0, 0)
    file, keys = measured(tmp_path, name, "down", law, 0.27)
    assert rollcut.coefficients(file, **keys).summary["size_effect"]["exponent"] == pytest.approx(
        0.27, abs=1e-4
    )
    found = rollcut.coefficients(file, size_effect=True, **keys)
    assert [found.kt, found.kr, found.ka, found.exponent] == pytest.approx(
        [8e8, 2.5e8, 1.5e8, 0.27], rel=0.005
    )
    text = found.write(tmp_path / "out").with_name("cutting.toml").read_text()
    assert "towards the spindle" in text
    force = mean_force(SHAPES[name], law, 4, 3, "down", 0.08, 3, 35, 0.27)[0]
    again = rollcut.run(rigid(SHAPES[name], 4, 3, "down") | tomllib.loads(text))
    assert again.mean_force == pytest.approx(force, abs=0.002 * np.linalg.norm(force))


@pytest.mark.parametrize(
    ("tool", "message"),
    [
        ({"corner_radius": "5.1 mm"}, "tool.corner_radius: is more than half"),
        ({"corner_radius": "-1 mm"}, "tool.corner_radius"),
        ({"taper": "90 deg"}, "tool.taper"),
        ({"point_angle": "200 deg"}, "tool.point_angle"),
        ({"point_angle": "40 deg", "taper": "25 deg"}, "twice the taper"),
        ({"flute_length": "3 mm"}, "its flutes are only 3 mm"),
        ({"flute_length": "4.5 mm", "corner_radius": "5 mm"}, "ends within the cutter's corner"),
        ({"flute_length": "30 mm", "stickout": "20 mm"}, "more than the stick-out"),
        ({"stickout": "3 mm"}, "the holder would hit"),
        (
            {"stickout": "30 mm", "flute_length": "3 mm", "shank_diameter": "12 mm"},
            "shank is wider",
        ),
        (
            {
                "stickout": "30 mm",
                "modes": [
                    {"axis": "x", "frequency": "1 kHz", "damping_ratio": 0.02, "mass": "0.1 kg"}
                ],
            },
            "none in y",
        ),
        ({"stickout": "40 m"}, "Check its unit"),
        ({"material": "hss"}, "tool.stickout: missing"),
        ({"point_angle": "60 deg"}, "does not reach the wall"),
    ],
)
def test_what_cannot_be_is_refused(tool, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(rigid(Shape(), 4, 1, "down", tool=tool))
