"""Machines that differ from their case, and tables of the cuts made on them."""

import numpy as np

import rollcut
from helpers import case

SPEEDS = {"from": "8000 rpm", "to": "24000 rpm", "count": 49}
HEADINGS = "speed [rpm],axial depth [mm],result"
TOOLS = {
    "one mode": ({}, [("x", 922, 0.011, 0.03993)]),
    "two modes": (
        {"tool.diameter": "12 mm", "tool.teeth": 3, "cut.radial_depth": "6 mm"},
        [("x", 1450, 0.035, 0.12), ("y", 1520, 0.035, 0.12)],
    ),
}


def machine(tool="one mode", faster=1.0, damped=1.0, speeds=SPEEDS):
    """With factors of the frequencies and damping ratios, for all modes or for each."""
    keys, modes = TOOLS[tool]
    factors = np.broadcast_arrays(faster, damped, np.ones(len(modes)))
    changed = [
        {"axis": axis, "frequency": f"{hz * f} Hz", "damping_ratio": ratio * d, "mass": f"{kg} kg"}
        for (axis, hz, ratio, kg), f, d, _ in zip(modes, *factors, strict=True)
    ]
    return case("slot", keys, {"tool.modes": changed, "lobes.speeds": speeds})


def limits(loaded, speeds):
    """In mm, at speeds in rpm."""
    at = rollcut.load_case(loaded, {"lobes.speeds": [f"{own} rpm" for own in speeds]})
    return 1e3 * np.nan_to_num(rollcut.lobes(at).critical_depths, nan=0.01)


def chatters(loaded, cuts):
    def radius(speed, depth):
        cut = {"cut.spindle_speed": f"{speed} rpm", "cut.axial_depth": f"{depth} mm"}
        return abs(rollcut.multipliers(rollcut.load_case(loaded, cut), 1)[0])

    return np.array([radius(*cut) > 1 for cut in cuts])


def near_limit(loaded, count, random, shares=(0.7, 1.3)):
    speeds = random.uniform(8000, 24000, count).round()
    return list(zip(speeds, random.uniform(*shares, count) * limits(loaded, speeds), strict=True))


def table(folder, cuts=(), results=(), unseen=()):
    words = ["chatter" if own else "stable" for own in results] + [""] * len(unseen)
    rows = [f"{s},{d},{word}" for (s, d), word in zip([*cuts, *unseen], words, strict=True)]
    (folder / "cuts.csv").write_text("\n".join([HEADINGS, *rows]) + "\n")
    return folder / "cuts.csv"


def proposed(result):
    return [
        (own["spindle_speed_rpm"], own["axial_depth_mm"]) for own in result.summary["next_cuts"]
    ]


def said(result):
    return "\n".join(result.warnings)
