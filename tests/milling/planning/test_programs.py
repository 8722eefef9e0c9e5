"""Corrected programs, against `run`, against a pass of the same cut, and against brute force."""

import json
import re
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, ROOT, case, cli, mm, on_ranks, summary_in, table_in
from milling.jobs import ELASTIC, FIRST, FLAT, LAW, blocks, program_case, said
from rollcut.readers.programs._program import read_program

SOFT = {"axis": "x", "frequency": "900 Hz", "damping_ratio": 0.02, "stiffness": "4 N/um"}
TOOL = FLAT | {"helix": "30 deg", "modes": [SOFT, SOFT | {"axis": "y", "frequency": "950 Hz"}]}
MACHINE = {"min_speed": "8000 rpm", "max_speed": "16000 rpm", "max_feed": "8 m/min"}
# A slot, a wide cut, a move in the air, and a light cut.
MIXED = "G0 X-8 Y10 Z-1 / G1 X68 / Y15 / X-8 / Y43 / X68"


def side_cut(depth, width=3):
    return f"G0 X-8 Y{45 - width} Z{-depth} / G1 X68"


def planned(folder, body, **options):
    """The plan, and a run of the file that it writes."""
    case = program_case(folder, body, **options)
    result = rollcut.plan(case)
    (folder / "job.nc").write_bytes(result.program)
    return result, rollcut.run(case)


def multiplier(speed, depth, factor=1.0, gain=1.0, tool=TOOL, feed=0.05, **law):
    modes = [
        own | {"frequency": f"{factor * float(own['frequency'][:-3])} Hz"} for own in tool["modes"]
    ]
    cut = {"direction": "down", "spindle_speed": f"{speed} rpm", "axial_depth": mm(depth)}
    cut |= {"radial_depth": "3 mm", "feed_per_tooth": mm(feed)}
    law |= {key: f"{gain * float(own.split()[0])} N/mm^2" for key, own in LAW.items()}
    case = {"model": "milling", "tool": tool | {"modes": modes}, "cutting": law, "cut": cut}
    return abs(rollcut.multipliers(case, 1)[0])


def holds(speed, depth, **keys):
    return all(
        multiplier(speed, depth, own, 1 / 0.95, **keys) < 1 for own in np.linspace(0.98, 1.02, 9)
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_speed_is_the_fastest_that_holds_over_the_band(seed, tmp_path):
    rng = np.random.default_rng(seed)
    hertz, depth = rng.uniform(700, 1400), round(rng.uniform(1.8, 2.6), 2)
    tool = TOOL | {"modes": [SOFT | {"axis": own, "frequency": f"{hertz} Hz"} for own in "xy"]}
    result, again = planned(tmp_path, side_cut(depth), tool=tool, machine=MACHINE)
    speed = blocks(again)["spindle_speed_rpm"][0]
    assert result.feasible and again.stable and holds(speed, depth, tool=tool)
    assert not any(holds(own, depth, tool=tool) for own in np.arange(1.035 * speed, 16001, 150))


def test_a_thinner_chip_is_allowed_for_where_it_is_stiffer(tmp_path):
    keys = {"cutting": {"exponent": 0.3}, "plan": {"max_surface_error": "9 um"}}
    result, again = planned(tmp_path, side_cut(0.8), tool=TOOL, machine=MACHINE, **keys)
    speed, feed = (blocks(again)[own].min() for own in ("spindle_speed_rpm", "feed_mm_per_min"))
    assert result.feasible and feed / speed / 2 < 0.04
    assert holds(speed, 0.8, feed=feed / speed / 2, exponent=0.3)


def test_where_no_speed_will_do_the_depth_that_is_given_does(tmp_path):
    result = rollcut.plan(program_case(tmp_path, side_cut(12), tool=TOOL, machine=MACHINE))
    page = result.write(tmp_path / "out").read_text()
    remedy = {
        key: float(own[0]) for key, own in table_in(tmp_path / "out" / "remedies.csv").items()
    }
    assert not result.feasible and "NOT safe" in page and re.search(r'class="[^"]*bad', page)
    assert result.summary["unresolved_lines"] == {"chatter": [FIRST + 1]}
    assert (remedy["first_line"], remedy["axial_depth_mm"]) == (FIRST + 1, pytest.approx(12))
    assert holds(remedy["spindle_speed_rpm"], remedy["allowed_depth_mm"])
    assert not holds(remedy["spindle_speed_rpm"], 1.55 * remedy["allowed_depth_mm"])


@pytest.mark.parametrize("edges", [{}, {"kte": "25 N/mm", "kre": "30 N/mm"}])
@pytest.mark.parametrize(
    ("section", "key", "value", "column", "limit"),
    [
        ("plan", "max_chip", "0.02 mm", "max_chip_mm", 0.02),
        ("plan", "max_force", "65 N", "max_force_n", 65),
        ("machine", "max_power", "220 W", "max_power_w", 220),
        ("plan", "max_torque", "0.2 N*m", "max_torque_nm", 0.2),
    ],
)
def test_feeds_come_up_to_each_limit(section, key, value, column, limit, edges, tmp_path):
    keys = {"plan": {"max_chip": "0.3 mm", "max_force": "5 kN"}, "machine": {"max_feed": "9 m/min"}}
    keys[section][key] = value
    result, again = planned(tmp_path, MIXED, cutting=edges, **keys)
    table = blocks(again)
    long = table["removed_volume_mm3"] > 100
    assert result.feasible and table[column].max() <= limit
    # The light cut may first meet the 0.2 mm per tooth that leaves marks of a micrometre.
    assert np.all(
        (table[column] > 0.85 * limit)[long] | np.isclose(table["feed_mm_per_min"][long], 4000)
    )
    assert table["feed_mm_per_min"].max() == pytest.approx(9000)
    assert result.machining_time == again.summary["machining_time_s"]


@pytest.mark.parametrize("edges", [{}, {"kte": "5 N/mm", "kre": "8 N/mm"}])
def test_the_error_is_kept_and_the_trade_off_tells_its_cost(edges, tmp_path):
    stiff = [own | {"stiffness": "10 N/um"} for own in TOOL["modes"]]
    options = {
        "tool": TOOL | {"modes": stiff},
        "cutting": edges,
        "machine": {"max_feed": "9 m/min"},
    }
    options["machine"] |= {"min_speed": "10000 rpm", "max_speed": "10000 rpm"}
    limits = {"max_chip": "0.2 mm", "max_force": "900 N"}
    free = rollcut.plan(program_case(tmp_path, side_cut(1.5), plan=limits, **options))
    rows = free._report.tables()["trade-off.csv"]
    bound, time = (own[-2] for own in rows.values())
    result, again = planned(
        tmp_path, side_cut(1.5), plan=limits | {"max_surface_error": f"{bound} um"}, **options
    )
    assert result.feasible and result.machining_time > free.machining_time
    assert 0.4 * bound < again.summary["largest_surface_error_um"] < bound
    assert result.machining_time == pytest.approx(time, rel=0.12)


def test_without_leave_nothing_exceeds_what_the_program_gave(tmp_path):
    body = "G0 X-8 Y10 Z-0.3 / G1 X68 F600 / Y15 F2000 / X-8 F500 / Y44.5 / X68"
    before = blocks(rollcut.run(program_case(tmp_path, body, tool=TOOL)))
    result, again = planned(tmp_path, body, tool=TOOL)
    assert result.machining_time < 0.8 * result.summary["original_time_s"]
    for column in ("max_chip_mm", "spindle_speed_rpm", "feed_mm_per_min", "max_force_n"):
        assert blocks(again)[column].max() <= before[column].max() * (1 + 1e-9)


def test_a_rigid_tool_keeps_its_speed_and_the_page_is_not_green(tmp_path):
    result, again = planned(tmp_path, MIXED, machine=MACHINE)
    assert set(blocks(again)["spindle_speed_rpm"].round(6)) == {10000}
    assert result._report.page().tone == "plain" and "not judged" in result._report.headline()


def test_speeds_change_only_in_the_air_and_only_where_it_pays(tmp_path):
    options = {"tool": TOOL, "machine": MACHINE | {"max_speed": "18500 rpm"}}
    long = options | {"box": ((0, 0, -20), (900, 40, 0))}
    body = "G0 X-8 Y42 Z-3 / G1 X908 / G0 Z5 / X-8 Y20 / Z-0.05 / G1 X908 / Y30 / X400"
    result, again = planned(tmp_path, body, **long)
    speeds, lines = blocks(again)["spindle_speed_rpm"], result.program.decode().split("\n")
    assert result.feasible and speeds[0] < 17500 and speeds[-1] == pytest.approx(18500)
    assert [own.split(" S")[0] for own in lines[FIRST - 1 :] if "S" in own] == [
        "G0 Z5"
    ]  # past the end
    short = planned(tmp_path, body.replace("908", "68").replace("X400", "X50"), **options)[1]
    assert len(set(blocks(short)["spindle_speed_rpm"])) == 1


def test_cycles_and_skipped_tools_keep_their_speeds_and_feeds(tmp_path):
    body = (
        side_cut(0.3)
        + " / G0 Z5 / X20 Y20 / G81 Z-3 R1 / X30 / G80 / T2 M6 / M3 / G0 X-8 Z-1 / G1 X68"
    )
    result, again = planned(tmp_path, body, tool=TOOL, machine=MACHINE, tools={"2": {"skip": True}})
    table = blocks(again)
    assert table["spindle_speed_rpm"][0] > 12000 and table["feed_mm_per_min"][0] > 1200
    assert table["spindle_speed_rpm"][-3:] == pytest.approx([10000] * 3)
    assert table["feed_mm_per_min"][-3:] == pytest.approx([1000] * 3)
    assert result.feasible


def test_a_subprogram_suits_its_heaviest_call(tmp_path):
    body = "G0 X-8 Y44 Z-1 / M98 P1 / G0 Y20 / M98 P1 / M30 / O1 / G1 X68 / G0 Z5 / X-8 / Z-1 / M99"
    result, again = planned(tmp_path, body, machine=MACHINE, plan={"max_chip": "0.03 mm"})
    assert result.feasible and blocks(again)["feed_mm_per_min"] == pytest.approx([600, 600])


def test_a_spring_pass_and_a_plunge_keep_their_feed_per_tooth(tmp_path):
    body = (
        side_cut(1) + " / G0 Z5 / X-8 / Z-1 / G1 X68 F400 / G0 Z5 / X30 Y20 / G1 Z-1 F100 / G0 Z5"
    )
    feeds = blocks(
        planned(tmp_path, body, machine=MACHINE, plan={"max_chip": "0.2 mm", "max_force": "1 kN"})[
            1
        ]
    )
    assert feeds["feed_mm_per_min"][0] > 2000
    assert feeds["feed_mm_per_min"][-2:] == pytest.approx([400, 100])


@pytest.mark.parametrize("end", ["G1 X50 Y40", "G91 G1 X58", "G1 X50.123 Y40.337"])
def test_a_long_move_into_a_corner_is_split_on_its_line(end, tmp_path):
    head = "G21 G17 G90\nT1 M6\nS10000 M3 F5000\nG0 X-8 Y39 Z-2\nG1 X40 F600\nG0 Z5\n"
    body = f"G0 X-8 Y40 / Z-2 / G1 X-7 / {end}".replace("X-8 Y40", "X-8 Y38")
    case = program_case(tmp_path, body.replace("Y40", "Y38"), head=head, machine=MACHINE)
    before = rollcut.run(case)
    result = rollcut.plan(case)
    (tmp_path / "job.nc").write_bytes(result.program)
    after, changes = rollcut.run(case), result._report.tables()["changes.csv"]
    feeds = changes["feed_mm_per_min"] = np.array(changes["feed_mm_per_min"])
    assert np.ptp(feeds[changes["line"] == 10]) > 200
    for key in ("feed_length_mm", "removed_volume_mm3"):
        assert after.summary[key] == pytest.approx(before.summary[key], rel=1e-5)
    assert blocks(after)["max_chip_mm"].max() <= blocks(before)["max_chip_mm"].max() * (1 + 1e-6)


FAST = {"max_speed": "24000 rpm", "max_feed": "15 m/min"}
SECOND = side_cut(0.3) + " / G0 Z5 / T2 M6 / "
BIG = {"diameter": "20 mm", "teeth": 2}


@pytest.mark.parametrize(
    ("rest", "tool"),
    [
        ("S400 M3 / G0 X20 Y20 Z1 / G1 Z-15 F40", BIG | {"point_angle": "118 deg"}),
        ("S400 M3 / G0 X-15 Y20 Z-1 / G1 X75 F40", BIG),
        ("M3 / G0 X-15 Y20 / S400 / Z-1 / G1 X75 F40", BIG),
        ("M3 / G0 X20 Y20 / S400 / G81 Z-3 R1 F40", {"skip": True}),
    ],
)
def test_a_drill_or_a_rigid_tool_never_turns_at_another_speed(rest, tool, tmp_path):
    def speeds():
        steps = read_program(tmp_path / "job.nc").steps
        return {own.speed for own in steps if own.turns and own.tool == "2"}

    case = program_case(tmp_path, SECOND + rest, tool=TOOL, machine=FAST, tools={"2": tool})
    before, program = speeds(), rollcut.plan(case).program
    (tmp_path / "job.nc").write_bytes(program)
    assert b"S24000" in program and speeds() == before


def test_the_band_and_the_rating_hold_where_the_speed_must_stay(tmp_path):
    body = "G0 X20 Y20 Z5 / G81 Z-3 R1 / G80 / G1 X-8 Y42 / Z-2.2 / X68"
    assert multiplier(10000, 2.2) < 1 < multiplier(10000, 2.2, 0.98)
    result, again = planned(
        tmp_path, body, tool=TOOL, plan={"max_chip": "0.1 mm", "max_force": "2 kN"}
    )
    assert result.summary["unresolved_lines"] == {"margin": [FIRST + 5]}
    assert "speed had to stay" in result.summary["advice"]
    assert blocks(again)["feed_mm_per_min"][-1] <= 1000.001
    rated = rollcut.plan(program_case(tmp_path, body, tool=FLAT | {"max_speed": "6000 rpm"}))
    assert "tool_speed" in rated.summary["unresolved_lines"]


def test_a_feed_from_an_unknown_place_does_not_hold_the_speed(tmp_path):
    result, again = planned(tmp_path, "G0 X-8 Y42 / G1 Z-2.2 / X68", tool=TOOL)
    assert result.feasible and holds(blocks(again)["spindle_speed_rpm"][-1], 2.2)


@pytest.mark.parametrize(
    "body",
    [
        "G0 X20 Y20 Z1 / G1 Z-5 F100 / G0 Z1 / G1 Z-5 F200",
        "G0 X20 Y20 Z1 / G1 Z-5 F100 / Z2 F200",
        "G0 X-8 Y20 Z-1 / G1 X68 / G0 Z5 / X-8 / Z-1 / G1 X68 F200",
        "G0 X-8 Y10 Z-1 / G1 X68 / G0 Z5 / X-8 Y30 / Z0 / G1 X68 F200",
        "G0 X-8 Y20 Z-1 / G1 X68 / G0 Z9 / G10 L2 P2 X150 Y0 Z0 / G55 G0 X-8 Y20 / Z-1 / G1 X68 F200",
    ],
    ids=["bore", "reamer", "floor", "skim", "second fixture"],
)
def test_what_only_seems_to_be_air_keeps_its_feed(body, tmp_path):
    again = planned(tmp_path, "G10 L2 P1 X0 Y0 Z0 / " + body, machine=MACHINE)[1]
    assert blocks(again)["feed_mm_per_min"][-1] == pytest.approx(200)


@pytest.mark.parametrize("lift", ["G1 Z-.05 / X900 S10000", "G0 Z-1 / Z-.05 / G1 X900"])
def test_the_speed_stays_while_the_tool_is_at_the_wall(lift, tmp_path):
    options = {"box": ((0, 0, -20), (900, 40, 0)), "machine": MACHINE | {"max_speed": "18500 rpm"}}
    again = planned(tmp_path, f"G0 X-8 Y42 Z-3 / G1 X60 / {lift}", tool=TOOL, **options)[1]
    assert len(set(blocks(again)["spindle_speed_rpm"])) == 1


def test_callers_keep_the_feeds_that_they_give_a_subprogram(tmp_path):
    body = (
        "G0 X-8 Y42 Z-2 / M98 P1 / G0 X-8 / Z-2 / F200 / M98 P1 / M30 / O1 / G1 X68 / G0 Z5 / M99"
    )
    assert blocks(planned(tmp_path, body)[1])["feed_mm_per_min"] == pytest.approx([1000, 200])


def test_a_plunge_keeps_a_stated_chip(tmp_path):
    again = planned(tmp_path, "G0 X20 Y20 Z1 / G1 Z-2 / X40", plan={"max_chip": "0.02 mm"})[1]
    assert blocks(again)["max_chip_mm"] == pytest.approx([0.02, 0.02])


@pytest.mark.parametrize("kind", ["program", "pass"])
def test_a_plan_holds_on_the_machines_that_were_learned(kind, tmp_path):
    stored = ROOT / "tests" / "compatibility" / "format-1" / "learned.json"
    slot = tomllib.loads((EXAMPLES / "slot.toml").read_text())
    tool, speeds = slot["tool"] | {"learned": str(stored)}, ("12000 rpm", "20000 rpm")
    if kind == "program":
        options = {
            "cutting": slot["cutting"],
            "machine": dict(zip(("min_speed", "max_speed"), speeds, strict=True)),
        }
        result, again = planned(tmp_path, "G0 X-12 Y20 Z-0.8 / G1 X72 F2000", tool=tool, **options)
        speed, depth = blocks(again)["spindle_speed_rpm"][0], 0.8
    else:
        keys = {"tool": tool, "cut.path": mm([[0, 0, 0], [60, 0, 0]]), "plan.height": "12 mm"}
        result = rollcut.plan(
            case("slot", keys, lobes={"speeds": {"from": speeds[0], "to": speeds[1], "count": 41}})
        )
        speed, depth = 60 * result.spindle_speeds[0], 1e3 * result.axial_depths[0]

    def chatters(draw):
        mode = {
            "axis": "x",
            "frequency": f"{draw['frequencies_hz'][0]} Hz",
            "damping_ratio": draw["damping_ratios"][0],
        }
        keys = {"tool.modes": [mode | {"stiffness": f"{0.03993 * (2 * np.pi * 922) ** 2} N/m"}]}
        law = {
            "kt": f"{draw['kt_pa']} Pa",
            "kr": f"{draw['kr_pa']} Pa",
            "exponent": draw["exponent"],
        }
        cut = {"spindle_speed": f"{speed} rpm", "axial_depth": mm(depth)}
        return abs(rollcut.multipliers(case("slot", keys, cutting=law, cut=cut), 1)[0]) >= 1

    assert result.feasible and "test cuts" in dict(result._report.facts())["Allows for"]
    assert not any(map(chatters, json.loads(stored.read_text())["draws"][:19]))


def test_the_input_is_never_replaced(tmp_path):
    result = rollcut.plan(program_case(tmp_path, MIXED, machine=MACHINE))
    file = result.write(tmp_path / "out").with_name("program.nc")
    again = rollcut.plan(
        rollcut.load_case(
            result.summary["case"], {"program.file": str(file), "plan.max_chip": "0.01 mm"}
        )
    )
    with pytest.raises(rollcut.CaseError, match="is an input"):
        again.write(tmp_path / "out", overwrite=True)
    assert file.read_bytes() == result.program != again.program


def test_a_fault_that_no_feed_cures_is_never_called_safe(tmp_path):
    result = rollcut.plan(program_case(tmp_path, "G0 X-8 Y10 Z-1 / X20 / G1 X68"))
    assert not result.feasible and "rapid" in result.summary["advice"]
    with pytest.raises(rollcut.CaseError, match="last_line"):
        rollcut.plan(program_case(tmp_path, MIXED, program={"last_line": 5}))
    assert "branches" in said(rollcut.plan(program_case(tmp_path, MIXED + " / /G0 Z5")))


@pytest.mark.slow
def test_the_command_fails_for_a_program_that_is_not_safe(tmp_path):
    program_case(tmp_path, side_cut(12))
    modes = "[{axis='x', frequency='900 Hz', damping_ratio=0.02, stiffness='1 N/um'}]"
    (tmp_path / "job.toml").write_text(
        f"model='milling'\nprogram.file='job.nc'\ntools.1={{diameter='10 mm', teeth=2, modes={modes}}}\n"
        "cutting={kt='800 N/mm^2', kr='200 N/mm^2'}\nworkpiece.rigid=true\n"
        "workpiece.box=[['0 mm','0 mm','-20 mm'],['60 mm','40 mm','0 mm']]\n"
    )
    done = cli("plan", "job.toml", "-o", "out", cwd=tmp_path)
    assert done.returncode == 1 and "not safe" in done.stderr
    assert {"program.nc", "changes.csv"} < set(summary_in(tmp_path / "out")["files"])


@pytest.mark.slow
def test_the_depth_that_is_given_holds_at_the_top_of_a_thin_wall(tmp_path):
    def plan(depth):
        options = {"box": ((0, 0, -22), (40, 3, 0)), "workpiece": ELASTIC, "solver": {"states": 2}}
        return rollcut.plan(
            program_case(tmp_path, f"G0 X-8 Y7.5 Z-{depth:.3f} / G1 X48", **options)
        )

    deep = plan(12)
    assert not deep.feasible
    assert plan(deep._report.tables()["remedies.csv"]["allowed_depth_mm"][0]).feasible


def thin_wall():
    with TemporaryDirectory() as folder:
        result = rollcut.plan(
            program_case(
                Path(folder),
                "G0 X-8 Y7.5 Z-0.6 / G1 X48",
                box=((0, 0, -22), (40, 3, 0)),
                tool=TOOL,
                workpiece=ELASTIC,
                solver={"states": 2},
                machine=MACHINE,
                plan={"max_surface_error": "6 um"},
            )
        )
    return result.program, result.feasible, result.summary["largest_surface_error_um"]


@pytest.mark.slow
def test_ranks_write_the_same_program_for_a_thin_wall(tmp_path):
    program, feasible, error = on_ranks(2, __file__, "thin_wall", tmp_path)
    assert feasible and 1 < error < 6
    assert program == thin_wall()[0]
