"""A program's verdicts, against a pass of the same cut and against time."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, case, mm, on_ranks
from milling.jobs import ELASTIC, FIRST, FLAT, LAW, blocks, on_line, program_case, run_program, said

WALL = tomllib.loads((EXAMPLES / "wall.toml").read_text())
SOFT = {"axis": "x", "frequency": "900 Hz", "damping_ratio": 0.02, "stiffness": "4 N/um"}
ROUND = [SOFT, SOFT | {"axis": "y"}]


def one_pass(tool, depth, width, direction, speed=10_000, **more):
    cut = {
        "direction": direction,
        "spindle_speed": f"{speed} rpm",
        "axial_depth": mm(depth),
        "radial_depth": mm(width),
        "feed_per_tooth": "0.05 mm",
    }
    lobes = {"speeds": [f"{speed} rpm"], "max_depth": "19 mm"}
    return {"model": "milling", "tool": tool, "cutting": LAW | more, "cut": cut, "lobes": lobes}


@pytest.mark.parametrize("seed", range(12))
def test_limit_force_and_error_are_those_of_a_pass(seed, tmp_path):
    rng = np.random.default_rng(seed)
    tool = FLAT | {
        "helix": f"{[0, 35][seed % 2]} deg",
        "corner_radius": mm([0, 0, 0.5, 0][seed // 2 % 4]),
    }
    tool["modes"] = [
        SOFT | {"stiffness": "9 N/um"},
        SOFT | {"axis": "y", "frequency": "1100 Hz", "stiffness": "7 N/um"},
    ]
    width, speed, is_down = (
        rng.choice([1, 2.5, 6, 10]),
        round(rng.uniform(5000, 20_000)),
        seed % 3 > 0,
    )
    same = {
        "width": width,
        "direction": "down" if is_down else "up",
        "speed": speed,
        "exponent": 0.2 * (seed > 9),
    }
    limit = 1e3 * rollcut.lobes(one_pass(tool, 1, **same)).critical_depths[0]
    assert limit < 18

    def mill(depth):
        side = 45 - width if is_down else width - 5
        body = f"G0 X-8 Y{side} Z{-depth:.5f} / G1 X20 S{speed} F{speed / 10} / X40"
        return run_program(
            tmp_path,
            body,
            tool=tool,
            program={"engagement": "nominal"},
            cutting={"exponent": same["exponent"]},
        )

    assert [FIRST + 2 in mill(own * limit).chatter_lines for own in (0.985, 1.015)] == [False, True]
    found, known = (
        mill(0.6 * limit),
        rollcut.run(
            rollcut.load_case(one_pass(tool, 0.6 * limit, **same), {"cut.engagement": "nominal"})
        ).summary,
    )
    assert on_line(found, FIRST + 2, "max_power_w") == pytest.approx(
        known["mean_power_w"], rel=0.01
    )
    if width < 10:
        assert abs(on_line(found, FIRST + 2, "surface_error_um")) == pytest.approx(
            np.abs(known["surface_location_error_range_um"]).max(), rel=0.03
        )


@pytest.mark.parametrize("rotation", [0, 90])
@pytest.mark.parametrize("depth", [1.0, 2.2, 4.0, 9.0])
def test_a_tool_that_is_soft_along_one_axis_chatters_on_the_legs_where_floquet_says(
    depth, rotation, tmp_path
):
    tool, body = (
        FLAT | {"modes": [SOFT]},
        "G0 X-30 Y23 Z{} / G1 X30 / G0 X23 / G1 Y-30 / G0 Y-23 / G1 X-30 / G0 X-23 / G1 Y30",
    )
    result = run_program(
        tmp_path,
        body.format(-depth),
        box=((-20, -20, -20), (20, 20, 0)),
        tool=tool,
        program={"rotation": f"{rotation} deg", "engagement": "nominal"},
    )
    limits = [
        1e3
        * rollcut.lobes(
            one_pass(FLAT | {"modes": [SOFT | {"axis": own}]}, 1, 2, "down")
        ).critical_depths[0]
        for own in "xyxy"
    ]

    assert result.chatter_lines.tolist() == [
        FIRST + 1 + 2 * leg for leg, own in enumerate(limits) if depth > own
    ]


def wall_program(folder, depth, **sections):
    body = f"G0 X-10 Y8.8 Z{40 - depth:.5f} / G1 X17 S23500 F2350 / X17.2 / X47 / X47.2 / X110"
    part = WALL["workpiece"] | {"box": mm([[0, 0, 0], [100, 4, 40]]), "rigid": None}
    return run_program(
        folder, body, tool=WALL["tool"], cutting=WALL["cutting"], workpiece=part, **sections
    )


@pytest.mark.slow
def test_the_wall_as_a_program_is_the_wall_as_a_pass(tmp_path):
    result = wall_program(tmp_path, 0.6)
    for line, position in ((FIRST + 2, 17.1), (FIRST + 4, 47.1)):
        held = {"cut.position": mm(position), "cut.removal": True, "output.frames": 0}
        known = rollcut.run(case("wall", held, {"solver.step": "0.5 us"}))
        assert on_line(result, line, "max_power_w") == pytest.approx(
            known.summary["mean_power_w"], rel=0.01
        )
        assert on_line(result, line, "max_force_n") == pytest.approx(
            np.linalg.norm(known.force[-5000:], axis=1).max(), rel=0.01
        )
        assert on_line(result, line, "surface_error_um") == pytest.approx(
            1e6 * known.surface_location_error, rel=0.03
        )
    sweep = {
        "lobes.speeds": ["23500 rpm"],
        "lobes.map_positions": 0,
        "lobes.position": "17.1 mm",
        "lobes.max_depth": "2 mm",
    }
    limit = 1e3 * rollcut.lobes(case("wall", sweep, {"cut.removal": True})).critical_depths[0]
    nominal = {"program": {"engagement": "nominal"}}
    assert [
        FIRST + 2 in wall_program(tmp_path, own * limit, **nominal).chatter_lines
        for own in (0.97, 1.03)
    ] == [False, True]


def test_an_error_counts_only_on_a_surface_that_stays(tmp_path):
    body = "G0 X-8 Y-4 Z-0.3 / G1 X68 / G0 Z1 / X-8 Y-3.5 / Z-0.4 / G1 X68"
    errors = run_program(tmp_path, body, tool=FLAT | {"modes": ROUND}).surface_errors
    assert np.isnan(errors[0]) and abs(errors[1]) > 1e-7


def test_what_is_not_judged_is_said(tmp_path):
    body = "G0 X30 Y20 Z1 / G83 Z-9 R1 Q4 / G80 / T2 M6 / M3 / G1 X10 Z-3"
    result = run_program(tmp_path, body, tool=FLAT | {"modes": ROUND}, tools={"2": {"skip": True}})
    assert result.summary["removed_volume_mm3"] == pytest.approx(9 * 25 * np.pi, rel=0.002)
    assert np.isnan(result.multipliers).all() and result.powers.max() > 0
    assert "T2 is skipped" in said(result)
    assert "not judged" in dict(result._report.facts())["Drilling and plunging"]


def test_a_tapped_part_takes_the_place_of_the_mesh(tmp_path):
    body = "G0 X-8 Y43 Z-3 / G1 X20 / X40"
    part, tool = (
        run_program(tmp_path, body, **own)
        for own in (
            {"workpiece": {"rigid": None, "modes": ROUND}},
            {"tool": FLAT | {"modes": ROUND}},
        )
    )
    assert part.multipliers == pytest.approx(tool.multipliers)


@pytest.mark.parametrize("share", [0.7, 1.4])
def test_time_bears_the_multipliers_out_round_a_corner(share, tmp_path):
    tool = FLAT | {"modes": ROUND, "helix": "30 deg"}
    depth = 1e3 * share * rollcut.lobes(one_pass(tool, 1, 2, "down")).critical_depths[0]
    body = f"G0 X-8 Y43 Z{-depth:.4f} / G1 X20 / X45 / X58 / G2 X63 Y38 R5 / G1 Y25 / Y5"
    result = run_program(tmp_path, body, tool=tool, program={"simulate": [FIRST, FIRST + 6]})
    loud = set(result.summary["simulated_chatter_lines"])
    assert loud >= {FIRST + 2, FIRST + 6} if share > 1 else not loud
    assert dict(result._report.facts())["Simulated in time"].startswith("no ") == (share < 1)
    history = result._report.tables()["history.csv"]
    if share < 1:
        known, means = rollcut.run(one_pass(tool, depth, 2, "down")).mean_force, []
        for line in (FIRST + 2, FIRST + 6):
            means.append(
                [history[f"force_{axis}_n"][history["line"] == line].mean() for axis in "xy"]
            )
        assert np.array(means) == pytest.approx(
            np.array([known[:2], [known[1], -known[0]]]), abs=0.02 * np.linalg.norm(known)
        )
        work = np.mean(history["torque_nm"]) * np.ptp(history["time_s"]) * 2 * np.pi * 10_000 / 60
        assert work == pytest.approx(result.summary["cutting_energy_j"], rel=0.02)


def thin_wall_job():
    with TemporaryDirectory() as folder:
        body = "G0 X-8 Y7 Z-3 / G1 X10 / X38 / G0 Z1 / X-8 / Z-6 / G1 X38"
        tool = FLAT | {
            "modes": [own | {"stiffness": "40 N/um"} for own in ROUND],
            "helix": "30 deg",
        }
        loaded = program_case(
            Path(folder),
            body,
            ((0, 0, -20), (30, 3, 0)),
            tool,
            workpiece=ELASTIC,
            solver={"states": 4},
            program={"simulate": [5, 6]},
        )
        from mpi4py import MPI

        result = rollcut.run(rollcut.load_case(MPI.COMM_WORLD.bcast(loaded.resolved())))
        return (
            blocks(result),
            result.summary["simulated_chatter_lines"],
            result.chatter_lines.tolist(),
        )


@pytest.mark.slow
def test_ranks_agree(tmp_path):
    one, three = (on_ranks(own, __file__, "thin_wall_job", tmp_path) for own in (1, 3))
    assert one[1:] == three[1:]
    assert one[1] == [5, 6] == one[2][:2]
    for name in set(one[0]) - {"tool"}:
        assert three[0][name] == pytest.approx(one[0][name], rel=1e-8, nan_ok=True)


def mode(axis, frequency, stiffness, ratio=0.02):
    return {
        "axis": axis,
        "frequency": f"{frequency} Hz",
        "damping_ratio": ratio,
        "stiffness": f"{stiffness} N/um",
    }


@pytest.mark.parametrize("modes", [[], [mode("x", 900, 8), mode("y", 900, 8)]])
def test_two_cuts_in_one_block_are_judged_as_in_two(modes, tmp_path):
    """A deep and narrow cut, and then a shallow slot."""
    tool, slot = FLAT | {"teeth": 3, "helix": "35 deg", "modes": modes}, 1.6
    if modes:
        slot = 1250 * rollcut.lobes(one_pass(tool, 1, 10, "down", 12000)).critical_depths[0]
    deep = min(5.4 * slot, 19) if modes else 15
    body = (
        f"T2 M6 / M3 / G0 X-30 Y36 Z{-deep:.2f} / G1 X40 / Y-30 / G0 Z5 / X40 Y20 / G1 Z{slot - deep:.2f} / "
        f"X230 / G0 Z5 / T1 M6 / S12000 M3 F3600 / G0 X-8 Y20 / Z{-deep:.2f} / G1 "
    )
    keys = {"tools": {"2": {"diameter": "40 mm", "teeth": 4}}}
    one, two = (
        run_program(tmp_path, body + own, ((0, 0, -25), (200, 40, 0)), tool, **keys)
        for own in ("X210", "X40 / X210")
    )
    assert one.stable is two.stable is (not modes)
    assert one.forces[-1] == pytest.approx(two.forces[-2:].max(), rel=0.02)


def test_the_error_of_a_circle_is_that_of_its_worst_heading(tmp_path):
    tool = FLAT | {"modes": [mode("x", 1000, 12, 0.05), mode("y", 2500, 200, 0.05)]}
    body = "G0 X60 Y0 Z-3 / G1 X25.3 / G2 I-25.3 / G1 X25 S15000 F6000 / "
    arcs = " / ".join(
        f"G2 X{own.real:.4f} Y{own.imag:.4f} R25"
        for own in 25 * np.exp(-2j * np.pi * np.arange(1, 25) / 24)
    )
    whole, parts = (
        run_program(tmp_path, body + own, ((-20, -20, -9), (20, 20, 0)), tool).surface_errors[3:]
        for own in ("G2 I-25", arcs)
    )
    assert np.nanmax(np.abs(parts)) > 2e-6
    assert np.abs(whole).max() == pytest.approx(np.nanmax(np.abs(parts)), rel=0.05)


def test_plunges_and_a_soft_floor_under_a_flat_end_are_not_simply_stable(tmp_path):
    assert run_program(tmp_path, "G0 X30 Y43 Z2 / G1 Z-15").stable is None
    floor = {"rigid": None, "modes": [mode("z", 600, 0.5)]}
    result = run_program(tmp_path, "G0 X-8 Y20 Z-1 / G1 X68", workpiece=floor)
    assert result.summary["doubtful_lines"] == [FIRST + 1]
    assert "could have it" in result._report.headline()
