"""Limits of ball and bull-nose cutters, and with the size effect, against semi-discretisation."""

import numpy as np
import pytest

import rollcut
from helpers import mm
from milling.cutters import SHAPES, semi_discretised

MODES = [(900, 0.03, 1.0e7), (960, 0.025, 0.8e7), (1300, 0.04, 2e7)]
LAW = (800, 250, 150)


def milling(name, width, direction, rpm, helix, exponent=0.0, depth=1.0, **lobes):
    modes = [
        {"axis": axis, "frequency": f"{f} Hz", "damping_ratio": ratio, "stiffness": f"{k} N/m"}
        for axis, (f, ratio, k) in zip("xyz", MODES, strict=True)
    ]
    cut = {"direction": direction, "radial_depth": mm(width), "axial_depth": mm(depth)}
    return {
        "model": "milling",
        "tool": {"teeth": 3, "helix": f"{helix} deg", "modes": modes, **SHAPES[name].keys},
        "cutting": {key: f"{own} N/mm^2" for key, own in zip(("kt", "kr", "ka"), LAW, strict=True)}
        | {"exponent": exponent},
        "cut": cut | {"spindle_speed": f"{rpm} rpm", "feed_per_tooth": "0.05 mm"},
        "lobes": {"speeds": f"{rpm} rpm", "max_depth": "30 mm", **lobes},
    }


CUTS = [
    ("ball", 10, "slot", 12000, 30, 0),
    ("ball", 10, "slot", 17000, 0, 0),
    ("ball", 2, "down", 14000, 30, 0),
    ("ball", 5, "up", 22000, 0, 0),
    ("bull-nose", 10, "slot", 9000, 30, 0),
    ("bull-nose", 1, "down", 13000, 0, 0),
    ("bull-nose", 3, "up", 24000, 45, 0),
    ("tapered", 5, "down", 15000, 30, 0),
    ("pointed", 10, "slot", 20000, 0, 0),
    ("flat", 2, "down", 14000, 0, 0.3),
    ("ball", 10, "slot", 12000, 30, 0.25),
]


@pytest.mark.parametrize("cut", CUTS, ids=str)
def test_the_limit_is_that_of_semi_discretisation_and_run_agrees(cut):
    name, width, direction, rpm, helix, exponent = cut
    limit = 1e3 * rollcut.lobes(milling(*cut)).critical_depths[0]
    below, above = (
        semi_discretised(
            SHAPES[name], MODES, LAW, share * limit, width, direction, rpm, 3, helix, exponent, 0.05
        )
        for share in 1 + (0.007 if exponent else 0.001) * np.array([-1, 1])
    )
    assert below < 1 < above
    stable, chattering = (rollcut.run(milling(*cut, depth=share * limit)) for share in (0.9, 1.1))
    assert stable.stable and not chattering.stable
    assert not any("did not build up" in own for own in chattering.warnings)


@pytest.mark.parametrize("name", ["ball", "bull-nose"])
def test_the_zero_order_method_is_near_in_a_slot(name):
    limits = [
        rollcut.lobes(milling(name, 10, "slot", 12000, 30, method=own)).critical_depths[0]
        for own in ("floquet", "zero-order")
    ]
    assert limits[1] == pytest.approx(limits[0], rel=0.03)


def test_a_ball_chatters_along_its_axis_alone():
    case = milling("ball", 10, "slot", 12000, 30)
    case["tool"]["modes"] = [case["tool"]["modes"][2] | {"stiffness": "3e6 N/m"}]
    lobes = rollcut.lobes(case)
    limit = 1e3 * lobes.critical_depths[0]
    for kind in ("reduced", "full"):
        for share in (0.9, 1.1):
            found = rollcut.run(
                case
                | {
                    "cut": case["cut"] | {"axial_depth": mm(share * limit)},
                    "solver": {"kind": kind},
                }
            )
            assert (found.stable, found.warnings) == (share < 1, ())
    assert found.chatter_frequency == pytest.approx(lobes.chatter_frequencies[0], rel=0.02)
