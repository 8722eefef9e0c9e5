"""Engagement, volume and energy, against closed forms and shapely."""

import math
from itertools import pairwise

from mpi4py import MPI
import meshio
import numpy as np
import pytest
import shapely

import rollcut
from helpers import EXAMPLES, mm, shared_file
from milling.jobs import FIRST, FLAT, blocks, on_line, program_case, run_program, said
from rollcut.case.milling.building._program import build_program
from rollcut.milling.geometry._stock import Stock, box_triangles

SHAPES = {
    "flat": FLAT,
    "ball": FLAT | {"corner_radius": "5 mm"},
    "bull": FLAT | {"corner_radius": "2 mm"},
    "taper": FLAT | {"corner_radius": "1 mm", "taper": "10 deg"},
    "point": FLAT | {"point_angle": "120 deg"},
}


@pytest.mark.parametrize("width", [0.02, 0.1, 3, 7, 10])
@pytest.mark.parametrize("way", ["X-8 / G1 X68", "X68 / G1 X-8"])
def test_a_straight_wall(width, way, tmp_path):
    result = run_program(tmp_path, f"G0 Y{width - 5} Z-4 {way}")
    line, angle = FIRST + 1, math.acos(1 - width / 5)
    assert on_line(result, line, "max_engagement_deg") == pytest.approx(
        math.degrees(angle), abs=0.1
    )
    assert on_line(result, line, "max_axial_depth_mm") == pytest.approx(4)
    assert on_line(result, line, "max_chip_mm") == pytest.approx(
        0.05 * math.sin(min(angle, math.pi / 2)), rel=0.003
    )
    assert on_line(result, line, "removed_volume_mm3") == pytest.approx(60 * 4 * width, rel=0.003)
    assert on_line(result, line, "max_power_w") == pytest.approx(
        0.8 * 4 * width * 1000 / 60, rel=0.005
    )
    peak = math.hypot(800, 200) * 4 * 0.05 * math.sin(min(angle, math.pi / 2))
    assert on_line(result, line, "max_force_n") == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize(
    ("before", "after"), [(12, 11.9), (12, 9), (3, 3.1), (3, 5), (0.5, 0.7), (14, 14.1)]
)
def test_convex_and_concave_walls(before, after, tmp_path):
    circles = [f"G0 X{30 + own} Y20 Z1 / G1 Z-3 / G3 I{-own} / G0 Z1" for own in (before, after)]
    result = run_program(tmp_path, " / ".join(circles))
    wall = before + math.copysign(5, after - before)
    at_tool = math.acos((after**2 + 25 - wall**2) / (10 * after))
    angle = at_tool if after < before else math.pi - at_tool
    assert on_line(result, FIRST + 6, "max_engagement_deg") == pytest.approx(
        math.degrees(angle), abs=0.5
    )


@pytest.mark.parametrize("seed", range(4))
def test_corners_of_a_random_path_against_shapely(seed, tmp_path):
    points = np.round(np.random.default_rng(seed).uniform([-5, -5], [65, 45], (9, 2)), 3)
    points[0] = -8
    body = " / ".join(["G0 X-8 Y-8 Z-2", *(f"G1 X{x} Y{y}" for x, y in points[1:])])
    result, left = run_program(tmp_path, body), shapely.box(0, 0, 60, 40)
    stations, ends = result._report.outcome.stations, 1e3 * result._report.outcome.job.stock.ends
    for move, (start, stop) in enumerate(pairwise(points)):
        heading = math.atan2(*(stop - start)[::-1]) + np.linspace(-np.pi / 2, np.pi / 2, 721)
        rim, misses = 5 * np.column_stack([np.cos(heading), np.sin(heading)]), []
        for own in stations[stations["move"] == move + 1]:
            centre = np.array([1 - own["share"], own["share"]]) @ ends[own["sweep"], :, :2]
            misses.append(
                math.degrees(
                    shapely.LineString(centre + rim).intersection(left).length / 5 - own["angle"]
                )
            )
        # A cusp that is thinner than the gap between two samples may be missed.
        assert np.quantile(np.abs(misses or [0]), 0.95) < 0.5
        swept = shapely.LineString([start, stop]).buffer(5, quad_segs=256)
        volume = 2 * swept.intersection(left).area
        assert on_line(result, FIRST + 1 + move, "removed_volume_mm3") == pytest.approx(
            volume, rel=0.003, abs=0.05
        )
        left = left.difference(swept)


def test_an_inner_corner(tmp_path):
    result = run_program(
        tmp_path, "G0 X-8 Y10 Z-3 / G1 X30 / Y48 / G0 Z1 / X-8 Y9 / Z-3 / G1 X31 / Y48"
    )
    # The rim runs from the finished wall to the rough one that lies ahead.
    assert on_line(result, FIRST + 6, "max_engagement_deg") == pytest.approx(
        90 + math.degrees(math.acos(0.8)), abs=1
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_the_energy_is_kt_times_the_volume(shape, tmp_path):
    body = (
        "G0 X15 Y20 Z1 / G3 Z-1 I-3 / Z-3 I-3 / Z-5 I-3 / G1 X50 Z-7 / Y30 Z-4 / G2 X30 R12 / G0 Z1 / "
        "X45 Y8 / G1 Z-6 / G18 G2 X25 R14 / G17 G1 X-8 / G0 Z1 / G81 X8 Y34 Z-9 R1 / G80"
    )
    summary = run_program(tmp_path, body, tool=SHAPES[shape]).summary
    assert summary["cutting_energy_j"] == pytest.approx(
        0.8 * summary["removed_volume_mm3"], rel=0.01
    )


def test_the_volumes_of_shaped_slots_and_holes(tmp_path):
    slot, hole = "G0 X-9 Y20 Z-7 / G1 X69", "G0 X30 Y20 Z1 / G1 Z-7"
    cone = 5 / math.sqrt(3)
    for shape, body, volume in (
        ("ball", slot, 60 * (20 + 12.5 * math.pi)),
        ("bull", slot, 60 * (70 - 2 * (4 - math.pi))),
        ("point", slot, 60 * (70 - 5 * cone)),
        ("ball", hole, math.pi * (50 + 250 / 3)),
        ("point", hole, 25 * math.pi * (7 - 2 * cone / 3)),
    ):
        found = run_program(tmp_path, body, tool=SHAPES[shape]).summary["removed_volume_mm3"]
        assert found == pytest.approx(volume, rel=0.001)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_floor_of_sloping_moves_is_the_lowest_of_many_places(shape, tmp_path):
    job = build_program(
        program_case(
            tmp_path, "G0 X9 Y9 Z1 / G1 X40 Y15 Z-9 / X44 Y30 Z-2 / X45 Z-12", tool=SHAPES[shape]
        )._sections,
        MPI.COMM_WORLD,
    ).job
    places, profile = (
        np.random.default_rng(0).uniform([0, 0], [0.06, 0.04], (150, 2)),
        job.tools[0].profile,
    )
    tips = np.vstack([np.linspace(*own, 3000) for own in job.stock.ends])
    heights = np.linspace(0, 0.014, 20001)
    radii = np.linalg.norm(places[:, None] - tips[:, :2], axis=2)
    above = np.append(heights, np.inf)[np.searchsorted(profile.radius(heights), radii)]
    assert job.stock.spans(places, job.stock.end)[:, 0, 1] == pytest.approx(
        np.minimum((tips[:, 2] + above).min(axis=1), 0), abs=5e-6
    )


def test_the_first_positioning_and_a_spring_pass_cut_nothing(tmp_path):
    result = run_program(
        tmp_path, "G0 Z-3 / X-8 / Y-4 / G1 X68 / X-8 / G28 G91 Z0 / G90 G0 X68 Y-4 / Z-3"
    )
    assert blocks(result)["removed_volume_mm3"] == pytest.approx([180, 0], abs=0.3)
    assert blocks(result)["max_force_n"][1] == 0
    assert "rapid" not in said(result)


@pytest.mark.parametrize(
    ("body", "tool", "fault", "words"),
    [
        ("G0 X-8 Y5 Z-3 / X68 / G1 Y6", {}, "rapid", "a rapid goes through material"),
        ("G0 X30 Y44 / Z-3 / G1 Y60", {}, "rapid", "a rapid goes through material"),
        ("G0 X-8 Y5 Z-3 M19 / G1 X68", {}, "stopped", "spindle stopped"),
        ("G0 X-8 Y5 Z-3 M5 / G1 X68", {}, "stopped", "spindle stopped"),
        ("G0 X-8 Y5 Z-13 / G1 X68", {"flute_length": "12 mm"}, "above_flutes", "above its flutes"),
        ("G0 X-8 Y5 Z-19 / G1 X68 F9000", {}, "power", "machine.max_power"),
        ("G0 X-8 Y5 Z-9 / G1 X68 S2000", {}, "torque", "machine.max_torque"),
        ("G0 X-8 Y5 Z-1 / G1 X68 S30000", {}, "speed", "outside the machine's range"),
    ],
)
def test_harm_is_named_with_its_line(body, tool, fault, words, tmp_path):
    machine = {
        "max_power": "5 kW",
        "max_speed": "20000 rpm",
        "max_torque": [["1000 rpm", "2 Nm"], ["9000 rpm", "30 Nm"]],
    }
    result = run_program(tmp_path, body, tool=FLAT | tool, machine=machine)
    assert {name: lines for name, lines in result.summary["faults"].items() if lines} == {
        fault: [FIRST + 1]
    }
    assert any(own.startswith(f"line {FIRST + 1}:") and words in own for own in result.warnings)
    assert result.stable is (None if fault == "stopped" else True)


@pytest.mark.parametrize(
    ("body", "thickness"),
    [("G0 X{} Y44.9 Z-15 / G1 X20", 20), ("G0 X0.5 Y20 Z{} / G91 G1 Z-20", 1)],
)
def test_a_short_contact_is_found_wherever_the_move_starts(body, thickness, tmp_path):
    box, starts = (
        ((0, 0, -thickness), (1, 40, 0)),
        np.linspace(10, 12.5, 6) * (-1) ** (thickness > 1),
    )
    results = [run_program(tmp_path, body.format(own), box) for own in starts]
    forces = [own.forces.max() for own in results]
    assert min(forces) > 0.9 * max(forces) > 0
    for summary in (own.summary for own in results):
        assert summary["cutting_energy_j"] == pytest.approx(
            0.8 * summary["removed_volume_mm3"], rel=0.2
        )


def write_stl(path, triangles, **options):
    points, corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    meshio.write_points_cells(path, points, [("triangle", corners.reshape(-1, 3))], **options)
    return str(path)


@pytest.mark.parametrize("binary", [True, False])
def test_an_stl_stock_with_a_gap_in_its_columns(binary, tmp_path):
    plates = np.vstack(
        [
            box_triangles(np.array(own))
            for own in ([[0, 0, -2], [60, 40, 0]], [[0, 0, -9], [60, 40, -5]])
        ]
    )
    stock = {
        "box": None,
        "file": write_stl(tmp_path / "plates.stl", 1.0 * plates, binary=binary),
        "unit": "mm",
    }
    result = run_program(tmp_path, "G0 X-8 Y-3 Z-6 / G1 X68", workpiece=stock)
    assert result.summary["removed_volume_mm3"] == pytest.approx(60 * 2 * 3, rel=0.002)
    assert result.summary["cutting_energy_j"] == pytest.approx(0.8 * 360, rel=0.005)
    stock["file"] = write_stl(tmp_path / "open.stl", 1.0 * plates[1:], binary=binary)
    with pytest.raises(rollcut.CaseError, match="not closed"):
        run_program(tmp_path, "G0 X-8 Y-3 Z-6 / G1 X68", workpiece=stock)


@pytest.mark.slow
def test_a_cad_stock_has_the_volume_of_its_mesh(tmp_path):
    rib = {"file": str(EXAMPLES / "rib.step")}
    part = rollcut.check(
        {"model": "milling", "workpiece": rib | {"material": "aluminium-7075"}}
    ).summary["part"]
    (x, y, z), (far_x, far_y, _) = part["bounds_mm"]
    body = f"G0 X{x - 200:.3f} Y{(y + far_y) / 2:.3f} Z{z - 1:.3f} / G1 X{far_x + 200:.3f}"
    result = run_program(
        tmp_path, body, tool={"diameter": "300 mm", "teeth": 8}, workpiece=rib | {"box": None}
    )
    assert result.summary["removed_volume_mm3"] == pytest.approx(part["volume_mm3"], rel=0.001)


def test_gouges_and_what_is_left(tmp_path):
    finished = write_stl(
        tmp_path / "part.stl", box_triangles(np.array([[0.0, 2, -20], [60, 38, 0]]))
    )
    body = "G0 X-8 Y-2.7 Z-21 / G1 X68 / G0 Y43.5 / G1 X-8"
    result = run_program(tmp_path, body, workpiece={"finished": finished, "unit": "mm"})
    summary = result.summary
    assert summary["gouge_lines"] == [FIRST + 1]
    assert (summary["largest_gouge_mm"], summary["largest_leftover_mm"]) == pytest.approx(
        (0.3, 0.5), abs=0.002
    )
    assert summary["leftover_area_mm2"] == pytest.approx(1200, rel=0.03)
    assert "gouged" in result._report.headline()


def read_part(path):
    mesh = meshio.read(path)
    return 1e-3 * mesh.points[mesh.cells[0].data].astype(float)


def test_the_written_part_is_closed_and_has_the_volume_that_is_left(tmp_path):
    result = run_program(
        tmp_path, "G0 X20 Y20 Z1 / G1 Z-8 / G2 I9 / G1 X68 Y3 Z-3", tool=SHAPES["bull"]
    )
    triangles = read_part(result.write(tmp_path / "out").with_name("part.stl"))
    assert 1e9 * np.linalg.det(triangles).sum() / 6 == pytest.approx(
        48_000 - result.summary["removed_volume_mm3"], abs=10
    )


def test_origin_and_rotation_place_the_program(tmp_path):
    placed = {"origin": mm([60, 0, -1]), "rotation": "90 deg"}
    result = run_program(tmp_path, "G0 X-8 Y-3 Z-2 / G1 X48", program=placed)
    assert result.summary["removed_volume_mm3"] == pytest.approx(40 * 2 * 3, rel=0.002)


def test_the_time_allows_for_acceleration(tmp_path):
    case = program_case(
        tmp_path, "G0 X0 Y0 Z5 / G1 X100 F6000 / X99 / G4 P2.5", machine={"acceleration": "2 m/s^2"}
    )
    assert rollcut.check(case).summary["machining_time_s"] == pytest.approx(
        1 + 0.05 + 2 * math.sqrt(0.0005) + 2.5
    )


@pytest.mark.slow
def test_the_fins_of_the_nist_part_are_those_of_its_step_file():
    built = build_program(
        rollcut.load_case(shared_file("cases/nist-fins.toml"))._sections, MPI.COMM_WORLD
    )
    from rollcut.milling.geometry._skin import Skin

    points, corners = Skin(built.job.stock, built.job.stock.end).mesh(60_000)
    across = np.linspace(0.012, 0.058, 23_001)
    for x, z in ((0.045, 0.004), (0.06, 0.007), (0.08, 0.0055), (0.09, 0.003)):
        line = np.column_stack([0 * across + x, across, 0 * across + z])
        made, drawn = (
            across[1:][np.diff(Stock(own).holds(line, 0))]
            for own in (points[corners], built.finished)
        )
        assert len(drawn) == 10
        assert made == pytest.approx(drawn, abs=5e-6)
