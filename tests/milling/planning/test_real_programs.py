"""Corrections of the example, and of programs from CAM."""

import re

import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, case, mm, shared_file
from milling.jobs import blocks
from readers.linuxcnc import linuxcnc_calls
from rollcut.milling.program._in_time import simulate_lines
from rollcut.readers.programs._program import read_program
from rollcut.support._types import no_progress

POCKET_LIMITS = {"max_chip_mm": 0.12, "max_force_n": 300, "max_power_w": 1500}
EDGES = {"kt": "796 N/mm^2", "kr": "168 N/mm^2", "kte": "27 N/mm", "kre": "30 N/mm"}
MODES = [
    {"axis": axis, "frequency": hertz, "damping_ratio": 0.03, "stiffness": "8 N/um"}
    for axis, hertz in (("x", "1900 Hz"), ("y", "2000 Hz"))
]
TAPPED = {"teeth": 3, "helix": "30 deg", "modes": MODES}
JOBS = {  # the stock in mm, and the tools
    "compensation.nc": ([[-50, -25, -50], [50, 25, 1]], {"1": {"teeth": 4}, "2": TAPPED}),
    "sinumerik.mpf": ([[-50, -25, -51], [50, 25, 0]], {"3": TAPPED}),
    "subprogram.nc": ([[-58, -32, -20], [58, 32, 0]], {"1": TAPPED | {"diameter": "0.25 in"}}),
    "ball-finish.nc": ([[0, 0, -20], [38.1, 38.1, 0]], {"3": TAPPED}),
    "freecad-panel.gcode": ([[0, 0, -19.05], [740, 740, 0]], {"2": TAPPED, "3": TAPPED}),
    "nist-fins.nc": None,
    "nist-box.nc": (
        [[-149.86, -99.06, -69.85], [5.08, 5.08, 12.7]],
        dict.fromkeys(["24", "12", "13", "1", "2", "3", "10", "9"], TAPPED),
    ),
}


def real_case(name, file, machine):
    if JOBS[name] is None:
        keys = {"program.file": str(file), "workpiece.rigid": True, "workpiece.finished": None}
        return rollcut.load_case(shared_file("cases/nist-fins.toml"), keys)
    box, tools = JOBS[name]
    limits = {"max_speed": "15000 rpm", "max_feed": "12 m/min", "acceleration": "2 m/s^2"}
    return {
        "model": "milling",
        "program": {"file": str(file)},
        "tools": tools,
        "cutting": EDGES,
        "workpiece": {"box": mm(box), "rigid": True},
        **({"machine": limits, "plan": {"max_surface_error": "30 um"}} if machine else {}),
    }


def assert_same_path(old, new, tolerance):
    """Rows start with a move's end. One that is new must lie on a straight move of the old."""
    done = 0
    for row in new:
        if np.allclose(row, old[done], rtol=0, atol=1e-10):
            done += 1
            continue
        way, reached = old[done, :3] - old[done - 1, :3], row[:3] - old[done - 1, :3]
        share = reached @ way / (way @ way)
        assert 0 < share < 1 and np.linalg.norm(reached - share * way) < tolerance
        assert not (row[3:].any() or old[done, 3:].any())
    assert done == len(old)


def ends_by_linuxcnc(file, folder):
    rows = []
    for command, arguments in linuxcnc_calls(file, folder):
        if command.endswith(("_FEED", "_TRAVERSE")):
            numbers = np.array(arguments.split(","), dtype=float)
            is_arc = command == "ARC_FEED"
            rows.append(numbers[[0, 1, 5, 2, 3, 4]] if is_arc else [*numbers[:3], 0, 0, 0])
    return np.array(rows)


@pytest.mark.parametrize(
    ("name", "machine"),
    [
        pytest.param(name, machine, marks=pytest.mark.slow if n < 3 else pytest.mark.study)
        for n, name in enumerate(JOBS)
        for machine in (True, False)[: 2 if n < 5 else 1]
    ],
)
def test_the_path_stays_and_a_second_plan_changes_little(name, machine, tmp_path):
    file = shared_file(f"programs/{name}")
    first = rollcut.plan(real_case(name, file, machine))
    corrected = first.write(tmp_path / "plan").with_name(f"program{file.suffix}")
    second = rollcut.plan(real_case(name, corrected, machine))
    print(first._report.headline(), first.summary["timings_s"], sep="\n")
    print(first.summary["original_time_s"], first.machining_time, second.machining_time)

    old, new = (
        [
            (*own.end, *own.centre, own.sweep)
            for own in read_program(path).moves
            if own.is_placed or own.lands
        ]
        for path in (file, corrected)
    )
    assert_same_path(np.array(old), np.array(new), 1e-6)
    assert second.summary["original_time_s"] == first.machining_time
    assert second.machining_time == pytest.approx(first.machining_time, rel=0.01)
    if name not in ("sinumerik.mpf", "subprogram.nc"):  # which LinuxCNC does not read
        old, new = (ends_by_linuxcnc(path, tmp_path) for path in (file, corrected))
        assert_same_path(old, new, 1.5e-4)  # it prints four decimals


def least_time_at_one_speed_and_feed(folder):
    """A bound that no such program can beat: top speed, with chip, force and power as its only limits."""
    text = re.sub(
        r"S\d+", "S24000", re.sub(r"F\d+\.", "F1000.", (EXAMPLES / "pocket.nc").read_text())
    )
    (folder / "even.nc").write_text(text)
    result = rollcut.run(
        case(
            "pocket",
            {
                "program.file": str(folder / "even.nc"),
                "workpiece.rigid": True,
                "program.engagement": "nominal",
            },
        )
    )
    table = blocks(result)
    time = result.summary["machining_time_s"] - table["time_s"].sum()
    for tool in "12":
        own = table["tool"] == tool
        factor = min(
            10, *(limit / np.nanmax(table[name][own]) for name, limit in POCKET_LIMITS.items())
        )
        time += table["time_s"][own].sum() / factor
    return time


@pytest.mark.study
def test_the_corrected_pocket_holds_and_beats_one_speed_and_feed(tmp_path):
    result = rollcut.plan(case("pocket"))
    keys = {"program.file": str(result.write(tmp_path / "plan").with_name("program.nc"))}
    again = rollcut.run(case("pocket", keys))
    table, even = blocks(again), least_time_at_one_speed_and_feed(tmp_path)
    print(result._report.headline(), result.summary["timings_s"], again.summary["timings_s"], even)
    assert result.feasible and again.stable and result.summary["original_chatter_lines"]
    assert again.summary["largest_surface_error_um"] < 40
    assert all(np.nanmax(table[name]) <= limit for name, limit in POCKET_LIMITS.items())
    assert result.machining_time < 0.8 * even

    closest = table["line"][np.argsort(-np.nan_to_num(table["multiplier"]))]
    stretches = []
    for line in closest.tolist():
        if len(stretches) < 5 and all(abs(line - own) > 2 for own in stretches):
            stretches.append(line)
    for line in stretches:
        found = simulate_lines(again._report.outcome, (line - 1, line + 1), 10_000, no_progress)
        print(line, 1e6 * np.abs(found.displacements).max())
        assert not len(found.chattering)
