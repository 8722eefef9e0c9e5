"""One tool and one cut, in many systems of units."""

from functools import cache

import numpy as np
import pytest
import pyuff
import scipy.io

import rollcut
from readers.records import saved

LBF = 4.4482216152605
LENGTHS = {"m": 1, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "cm": 1e-2, "in": 0.0254, "mil": 2.54e-5}
FORCES = {
    "N": 1,
    "mN": 1e-3,
    "MN": 1e6,
    "kN": 1e3,
    "daN": 10,
    "lb": LBF,
    "lbf": LBF,
    "kgf": 9.80665,
}
HERTZ = np.arange(200.0, 2000, 4)
RECEPTANCE = 5e-8 / (1 - (HERTZ / 900) ** 2 + 0.06j * HERTZ / 900)
DIAMETER, SPEED, FEED = 0.0127, 200.0, 1e-4


def pick(rng, choices):
    items = list(choices.items() if isinstance(choices, dict) else choices)
    return items[rng.integers(len(items))]


def per_length(rng, value, power):
    (force, newtons), (length, metres) = pick(rng, FORCES), pick(rng, LENGTHS)
    return f"{value / newtons * metres**power!r} {force}/{length}{('', '', '²')[power]}"


def typed_modes(rng, folder):
    mode = {"frequency": pick(rng, ["900 Hz", "0.9 kHz"]), "damping_ratio": 0.03}
    return {"modes": [mode | {"axis": axis, "stiffness": per_length(rng, 2e7, 1)} for axis in "xy"]}


def table(rng, folder):
    (force, newtons), (length, metres) = pick(rng, FORCES), pick(rng, LENGTHS)
    per_time, order = pick(rng, {"": 0, "/s": 1, "/s^2": 2})
    heading, factor = pick(
        rng, {"[{}]": 1, "[1e-3 {}]": 1e-3, "x1e-6 [{}]": 1e-6, "[×10⁻⁶ {}]": 1e-6}
    )
    values = RECEPTANCE * (2j * np.pi * HERTZ) ** order * newtons / metres / factor
    unit = heading.format(f"{length}{per_time}/{force}")
    heading = f"Frequency [Hz],Real {unit},Imag {unit}"
    file = saved(folder / "tap.csv", heading, HERTZ, values.real, values.imag)
    return {"frf": {"x": file, "y": file}}


def universal(rng, folder):
    (force, newtons), (length, metres) = pick(rng, FORCES), pick(rng, LENGTHS)
    file, (kind, order) = folder / "tap.ufb", pick(rng, {8: 0, 11: 1, 12: 2})
    sizes = [1 / metres, 1 / newtons, 1.0]
    labels = {}
    match rng.integers(3):
        case 0:
            head = f"   164\n{9:10}\n" + "".join(f"{own:25.16E}" for own in sizes) + f"\n{0:25.16E}"
        case 1:
            head = f"   156\n{9:10}\n" + "".join(f"{own:13.5E}" for own in sizes)
        case _:
            head = "   151\nA title"
            labels["ordinate_axis_units_lab"] = length.replace("µ", "u") + ("", "/s", "/s^2")[order]
            labels["orddenom_axis_units_lab"] = force
    response = pyuff.prepare_58(
        binary=int(rng.integers(2)),
        func_type=4,
        rsp_node=1,
        rsp_dir=1,
        ref_node=1,
        ref_dir=1,
        data=RECEPTANCE * (2j * np.pi * HERTZ) ** order * newtons / metres,
        x=HERTZ,
        abscissa_spacing=1,
        abscissa_spec_data_type=18,
        ordinate_spec_data_type=kind,
        orddenom_spec_data_type=13,
        **labels,
    )
    pyuff.UFF(str(file)).write_sets(response, "add")
    file.write_bytes(f"    -1\n{head}\n    -1\n".encode() + file.read_bytes())
    return {"frf": {"x": file, "y": file}}


def matlab(rng, folder):
    (force, newtons), (length, metres) = pick(rng, FORCES), pick(rng, LENGTHS)
    scipy.io.savemat(folder / "tap.mat", {"freq": HERTZ, "H": RECEPTANCE * newtons / metres})
    test = {"file": folder / "tap.mat", "unit": f"{length}/{force}", "frequency_unit": "Hz"}
    return {"frf": {"x": test, "y": test}}


def results(tool, cutting, cut):
    case = {"model": "milling", "tool": {"teeth": 3} | tool, "cutting": cutting}
    case |= {
        "cut": cut | {"axial_depth": "1 mm"},
        "lobes": {"speeds": cut["spindle_speed"], "max_depth": "1 in"},
    }
    return [rollcut.lobes(case).critical_depths[0], *rollcut.run(case).summary["mean_force_n"][:2]]


@cache
def in_si():
    mode = {"frequency": "900 Hz", "damping_ratio": 0.03, "stiffness": "2e7 N/m"}
    return results(
        {"diameter": "0.0127 m", "modes": [mode | {"axis": axis} for axis in "xy"]},
        {"kt": "8e8 Pa", "kr": "2e8 Pa"},
        {
            "direction": "down",
            "radial_depth": "0.00635 m",
            "spindle_speed": "200 Hz",
            "feed_per_tooth": "1e-4 m",
        },
    )


@pytest.mark.parametrize("dynamics", [typed_modes, table, universal, matlab])
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.study] * (seed > 3)) for seed in range(50)]
)
def test_every_system_gives_the_same_limit_and_force(dynamics, seed, tmp_path):
    rng, rim = np.random.default_rng(seed), 60 * np.pi * DIAMETER * SPEED
    speeds = ["12000 r/min", "12000 1/min", f"{rim} m/min", f"{rim / 0.3048} sfm"]
    feeds = ["0.1 mm/z", "0.3 mm/rev", "3600 mm/min", f"{FEED / 0.0254} ipt", f"{3600 / 25.4} ipm"]
    found = results(
        {"diameter": pick(rng, ["1/2 in", '0.5"', "½ in", "12,7 mm"]), **dynamics(rng, tmp_path)},
        {"kt": per_length(rng, 8e8, 2), "kr": per_length(rng, 2e8, 2)},
        {
            "direction": pick(rng, ["climb", "Down"]),
            "radial_depth": pick(rng, ["50 %", "1/4 in"]),
            "spindle_speed": pick(rng, speeds),
            "feed_per_tooth": pick(rng, feeds),
        },
    )
    assert found == pytest.approx(in_si(), rel=1e-3)
