"""The modes of what a program leaves, against meshes of the same shapes from CAD."""

from dataclasses import replace

from mpi4py import MPI
import gmsh
import numpy as np
import pytest

import rollcut
from helpers import case
from milling.jobs import ELASTIC, FIRST, FLAT, program_case, run_program, said
from rollcut.case.milling.building._program import build_program
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.program._bricks import fill
from rollcut.milling.program._state import Probes, StateSolver

pytestmark = pytest.mark.slow

FIN = "G0 X-8 Y{0} Z-12 / G1 X38 / G0 Y{1} / G1 X-8"


def cad_frequencies(folder, build):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(folder / "shape.brep"))
    finally:
        gmsh.finalize()
    part = {
        "file": str(folder / "shape.brep"),
        "unit": "mm",
        "clamp": "z-min",
        "material": "aluminium-7075",
    }
    found = rollcut.modes({"model": "milling", "workpiece": part}, 3)
    return found.frequencies * (1 - found.summary["frequency_error"] / 2)


def fin(occ):
    occ.fuse([(3, occ.addBox(0, 0, -16, 30, 12, 4))], [(3, occ.addBox(0, 5.6, -12, 30, 0.8, 12))])


def slanted_fin(occ):
    wall = [(3, occ.addBox(-20, -0.5, -10, 80, 1, 10))]
    occ.rotate(wall, 0, 0, 0, 0, 0, 1, np.radians(20))
    occ.translate(wall, 0, 2, 0)
    occ.fuse(
        [(3, occ.addBox(0, 0, -13, 20, 12, 3))],
        occ.intersect(wall, [(3, occ.addBox(0, 0, -13, 20, 12, 13))])[0],
    )


def tube(occ):
    wall = occ.cut(
        [(3, occ.addCylinder(9, 9, -12, 0, 0, 12, 8))],
        [(3, occ.addCylinder(9, 9, -12, 0, 0, 12, 7))],
    )[0]
    occ.fuse([(3, occ.addBox(0, 0, -15, 18, 18, 3))], wall)


@pytest.mark.parametrize(
    ("build", "body", "box", "program"),
    [
        (fin, FIN.format(0.6, 11.4), ((0, 0, -16), (30, 12, 0)), {}),
        pytest.param(
            slanted_fin,
            "G0 X-12 Y-5.5 Z-10 / G1 X35 / G0 Y5.5 / G1 X-12",
            ((0, 0, -13), (20, 12, 0)),
            {"rotation": "20 deg", "origin": ["0 mm", "2 mm", "0 mm"]},
            marks=pytest.mark.study,
        ),
        pytest.param(
            tube,
            "G0 X22 Y9 Z1 / G1 Z-12 / G2 I-13 / G0 Z1 / X11 / G1 Z-12 / G3 I-2",
            ((0, 0, -15), (18, 18, 0)),
            {},
            marks=pytest.mark.study,
        ),
    ],
)
def test_three_frequencies_are_those_of_the_cad_part(build, body, box, program, tmp_path):
    found = rollcut.modes(program_case(tmp_path, body, box, workpiece=ELASTIC, program=program), 3)
    error = np.abs(found.frequencies / cad_frequencies(tmp_path, build) - 1).max()
    assert error < min(0.015, 0.004 + 2 * found.summary["frequency_error"])


def test_the_last_line_and_a_measured_mode_count(tmp_path):
    def first(line, **part):
        keys = {"workpiece": ELASTIC | part, "program": {"last_line": line}}
        return rollcut.modes(
            program_case(tmp_path, FIN.format(-4, 8), ((0, 0, -30), (30, 4, 0)), **keys), 3
        ).frequencies[0]

    uncut, half = first(FIRST), first(FIRST + 1)
    block = rollcut.modes(
        case("wall", {"workpiece.box": ["30 mm", "4 mm", "30 mm"], "cut": None}), 3
    )
    assert uncut == pytest.approx(block.frequencies[0], rel=0.01)
    assert half > 1.05 * uncut
    assert first(
        FIRST + 1, measured_modes=[{"mode": 1, "frequency": f"{0.9 * uncut} Hz"}]
    ) == pytest.approx(0.9 * half)


def test_a_piece_that_comes_loose_is_reported_and_left_out(tmp_path):
    body = "G0 X30 Y-8 Z-3 / G1 Y28 / Z-7 / Y-8 / G0 X50 / Z-1 / G1 Y28"
    part = ELASTIC | {"clamp": "x-min"}
    result = run_program(
        tmp_path, body, ((0, 0, -6), (60, 20, 0)), FLAT, workpiece=part, solver={"states": 3}
    )
    ((line, volume),) = (own.values() for own in result.summary["loose_pieces"])
    assert (line, volume) == (FIRST + 3, pytest.approx(25 * 20 * 6, rel=0.02))
    assert "comes loose" in said(result)
    assert FIRST + 6 in result.summary["unjudged_lines"]
    assert not result.stable


def test_a_coarse_grid_does_not_weld_an_oblique_fin_to_its_neighbours(tmp_path):
    def first(rotation):
        body, keys = (
            "G0 X-25 Y2.1 Z-15 / G1 X25 / G0 Y-2.1 / G1 X-25",
            {"program": {"rotation": rotation}, "workpiece": ELASTIC},
        )
        case = program_case(
            tmp_path, body, ((-12, -12, -18), (12, 12, 0)), FLAT | {"diameter": "3 mm"}, **keys
        )
        job = build_program(case._sections, MPI.COMM_WORLD).job
        state = StateSolver(job.stock, job.flexible, 250, 6, lowest=1).state(
            job.stock.end, np.empty((0, 3)), Probes()
        )
        return state.omega[0], state.errors[0]

    (square, _), (oblique, error) = first("0 deg"), first("30 deg")
    assert oblique == pytest.approx(square, rel=0.06)
    assert error > 0.4 * (oblique / square - 1)


def test_the_two_sides_of_a_blind_slot_may_share_two_faces(tmp_path):
    body, box = "G0 X-9 Y10 Z-15 / G1 X14", ((0, 0, -20), (30, 20, 0))
    case = program_case(tmp_path, body, box, FLAT | {"diameter": "1 mm"}, workpiece=ELASTIC)
    job = build_program(case._sections, MPI.COMM_WORLD).job
    lines = [1e-3 * np.array(own) for own in ([0, 6, 12, 30], [0, 7, 13, 20], [-20, -15, -8, 0])]
    cells = fill(job.stock, job.stock.end, lines)
    assert len(cells.shares) == 27 + 4
    assert 1e9 * cells.volumes @ cells.shares == pytest.approx(12000 - 15 * 14.4, rel=2e-3)
    body = Body(replace(job.flexible.workpiece, solid=cells.solid), MPI.COMM_SELF)
    assert sorted(body.nodes) == list(range(len(cells.solid.points)))
    assert body.space.tabulate_dof_coordinates() == pytest.approx(cells.solid.points[body.nodes])
