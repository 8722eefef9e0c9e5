"""The tool as a beam, against a solid and against the exact solution of Timoshenko's equations."""

from functools import partial

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

import rollcut
from helpers import job_of, launch, mm
from milling.cutters import SHAPES
from readers.records import saved
from rollcut.milling.dynamics._structure import Structure

CARBIDE, STEEL = (600e9, 0.22, 14500), (205e9, 0.29, 7850)


def milling(depth=1.0, **tool):
    cut = {
        "direction": "down",
        "spindle_speed": "16000 rpm",
        "radial_depth": "2 mm",
        "feed_per_tooth": "0.05 mm",
    }
    return {
        "model": "milling",
        "tool": {"diameter": "10 mm", "teeth": 3, "helix": "30 deg", **tool},
        "cutting": {"kt": "800 N/mm^2", "kr": "250 N/mm^2"},
        "cut": cut | {"axial_depth": mm(depth), "path": mm([[0, 0, 0], [60, 0, 0]])},
        "lobes": {
            "speeds": {"from": "14000 rpm", "to": "18000 rpm", "count": 21},
            "max_depth": "20 mm",
        },
        "plan": {"height": "3 mm"},
    }


def exact(segments, hertz, loss):
    """The deflection at each joint under a unit force at the tip; for (mm long, mm thick, material)."""
    found = []
    for omega in 2 * np.pi * np.atleast_1d(hertz):
        transfers = [np.eye(4)]
        for length, diameter, (young, poisson, density) in segments:
            area, moment, young = (
                np.pi * (1e-3 * diameter) ** 2 / 4,
                np.pi * (1e-3 * diameter) ** 4 / 64,
                young * (1 + 1j * loss),
            )
            shear = 6 * (1 + poisson) / (7 + 6 * poisson) * young / (2 + 2 * poisson) * area
            rates = [
                [0, 1, 1 / shear, 0],
                [0, 0, 0, 1 / (young * moment)],
                [-density * area * omega**2, 0, 0, 0],
                [0, -density * moment * omega**2, -1, 0],
            ]
            transfers.append(expm(1e-3 * length * np.array(rates)) @ transfers[-1])
        tip = np.r_[np.linalg.solve(transfers[-1][:2, :2], transfers[-1][:2, 2]), -1, 0]
        found.append([own[0] @ tip for own in transfers])
    return np.array(found)


def at_tip(tool, hertz):
    modes = [own for own in tool.modes if own.axis == 0]
    ratios = np.divide.outer(hertz, [own.frequency for own in modes])
    ratio, stiffness = np.array([[own.damping_ratio, own.stiffness] for own in modes]).T
    return (
        np.sum(1 / (stiffness * (1 - ratios**2 + 2j * ratio * ratios)), axis=1)
        + tool.flexibility[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stickout", "flutes", "shank"),
    [(50, 25, 10), (90, 30, 10), (32, 20, 10), (60, 22, 12), (70, 12, 7)],
)
def test_two_frequencies_are_those_of_the_solid(stickout, flutes, shank, tmp_path):
    script = f"""
import gmsh
gmsh.initialize(); occ = gmsh.model.occ
fluted = occ.addCylinder(0, 0, 0, 0, 0, {flutes}, 4)
occ.fuse([(3, fluted)], [(3, occ.addCylinder(0, 0, {flutes}, 0, 0, {stickout - flutes}, {shank / 2}))])
occ.synchronize(); gmsh.write({str(tmp_path / "rod.step")!r})"""
    assert launch(["-c", script]).returncode == 0
    part = {
        "file": tmp_path / "rod.step",
        "material": "carbide",
        "clamp": "z-max",
        "mesh_size": "2 mm",
    }
    solid = rollcut.modes({"model": "milling", "workpiece": part}, 8)
    at_end = np.abs(solid.shapes[:, solid.points[:, 2] < 1e-6].mean(axis=1))
    bending = solid.frequencies[np.hypot(*at_end.T[:2]) > 1][[0, 2]]
    found = rollcut.check(
        milling(stickout=mm(stickout), flute_length=mm(flutes), shank_diameter=mm(shank))
    )
    beam = [own["frequency_hz"] for own in found.summary["tool_estimate"]["modes"][:2]]
    assert beam == pytest.approx(bending, rel=0.006)


STUBS = [
    ((60, 25, STEEL), "steel-4140"),
    ((90, 32, STEEL), None),
    ((50, 12, STEEL), None),
    ((45, 10, CARBIDE), "carbide"),
]


def on_holder(holder, material):
    holder |= {"material": material} if material else {}
    return job_of(
        rollcut.load_case(milling(stickout="50 mm", flute_length="50 mm", holder=holder))
    ).tool


def first_peak(response):
    """Its frequency and height."""
    hertz = np.arange(100.0, 6000, 20)
    top = hertz[np.argmax(np.diff(np.abs(response(hertz))) < 0)]
    found = minimize_scalar(
        lambda own: -abs(response(np.array([own]))[0]), bounds=(top - 20, top + 20)
    )
    return found.x, -found.fun


@pytest.mark.parametrize(("stub", "material"), STUBS)
def test_a_rod_on_a_stubs_mode_responds_like_the_whole(stub, material):
    frequency, height = first_peak(lambda own: exact([stub], own, 1e-3)[:, 0])
    mode = {
        "frequency": f"{frequency} Hz",
        "damping_ratio": 0.02,
        "stiffness": f"{1e3 / height} N/m",
    }
    tool, hertz = (
        on_holder({"modes": [mode | {"axis": axis} for axis in "xy"]}, material),
        np.arange(50.0, 12000, 5),
    )
    whole = exact([(50, 8, CARBIDE), stub], hertz, 0.04)[:, 0]
    assert np.abs(at_tip(tool, hertz) - whole).max() < 0.011 * np.abs(whole).max()


@pytest.mark.parametrize(("stub", "material"), STUBS)
def test_so_does_it_on_a_noisy_tap_test(stub, material, tmp_path):
    hertz = np.arange(50.0, 12000, 5)
    tapped = exact([stub], hertz, 0.04)[:, 0]
    tapped += (
        1e-3
        * np.abs(tapped).max()
        * ([1, 1j] @ np.random.default_rng(0).normal(size=(2, len(hertz))))
    )
    file = saved(tmp_path / "stub.csv", "f [Hz],Re [m/N],Im [m/N]", hertz, tapped.real, tapped.imag)
    tool = on_holder({"x": file, "y": file}, material)
    found, right = (
        first_peak(partial(at_tip, tool)),
        first_peak(lambda own: exact([(50, 8, CARBIDE), stub], own, 0.04)[:, 0]),
    )
    assert found[0] == pytest.approx(right[0], rel=0.0012)
    assert found[1] == pytest.approx(right[1], rel=0.005)


@pytest.mark.parametrize("is_tapped", [False, True])
def test_a_deep_cut_feels_the_deflection_along_the_flutes(is_tapped):
    keys = {"stickout": "60 mm", "flute_length": "32 mm", "shank_diameter": "8 mm"}
    untapped = job_of(rollcut.load_case(milling(**keys))).tool.modes[0]
    mode = {
        "frequency": f"{untapped.frequency} Hz",
        "damping_ratio": 0.02,
        "mass": f"{untapped.mass} kg",
    }
    keys |= {"modes": [mode | {"axis": axis} for axis in "xy"]} if is_tapped else {}
    edge = Structure(job_of(rollcut.load_case(milling(32, **keys))), None).at(0.0, 0.032)
    along = edge.receptance(np.array([2 * np.pi * untapped.frequency]))[0, 0, ::3]
    right = exact([*16 * [(2, 8, CARBIDE)], (28, 8, CARBIDE)], untapped.frequency, 0.04)[0, 1:16:2]
    assert np.abs(along / along[0]) == pytest.approx(np.abs(right / right[0]), rel=0.01)
    assert abs(along[0]) == pytest.approx(
        abs(right[0] ** 2 / exact([(60, 8, CARBIDE)], untapped.frequency, 0.04)[0, 0]),
        rel=0.01,
    )


@pytest.mark.parametrize("kind", ["reduced", "full"])
@pytest.mark.slow
def test_run_bears_out_the_limit_of_a_bending_bull_nose(kind):
    def case(depth):
        made = milling(depth, stickout="50 mm", **SHAPES["bull-nose"].keys) | {
            "solver": {"kind": kind}
        }
        made["cut"] |= {"path": None, "radial_depth": "1.5 mm", "engagement": "nominal"}
        return made | {"lobes": {"speeds": "16000 rpm", "max_depth": "30 mm"}}

    limit = 1e3 * rollcut.lobes(case(1.5)).critical_depths[0]
    below, above = (rollcut.run(case(share * limit)) for share in (0.9, 1.1))
    assert below.summary["solver"]["slices"] > 1
    assert below.stable and not above.stable
    assert not any("did not build up" in own for own in above.warnings)


def test_an_untapped_tool_is_called_an_estimate_and_planned_with_a_wider_band():
    plan = rollcut.plan(milling(stickout="60 mm"))
    assert "the tool is an estimate" in plan.warnings[0]
    assert "if the estimate of the tool holds" in plan._report.headline()
    modes = [
        {
            "axis": own["axis"],
            "frequency": f"{own['frequency_hz']} Hz",
            "damping_ratio": own["damping_ratio"],
            "mass": f"{own['mass_kg']} kg",
        }
        for own in plan.summary["tool_estimate"]["modes"]
    ]
    tapped = rollcut.plan(milling(stickout="60 mm", modes=modes))
    assert "tool_estimate" not in tapped.summary
    assert plan.axial_depths[0] < 0.9 * tapped.axial_depths[0]
    for factor in (0.84, 0.9, 0.95, 1.1):
        lower = [
            own
            | {
                "frequency": f"{factor * float(own['frequency'][:-3])} Hz",
                "mass": f"{float(own['mass'][:-3]) / factor**2} kg",
            }
            for own in modes
        ]
        case = milling(1e3 * plan.axial_depths[0], stickout="60 mm", modes=lower)
        case["cut"]["spindle_speed"] = f"{plan.spindle_speeds[0]} Hz"
        assert np.abs(rollcut.multipliers(case, 1)) < 1
