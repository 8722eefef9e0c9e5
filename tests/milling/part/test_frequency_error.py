"""The default mesh gives frequencies within 1 %, and any mesh knows how far off it is.

The references are meshes of the cut shapes themselves, graded towards every re-entrant edge by a rule
that owes nothing to the error estimate.
"""

from dataclasses import dataclass
from itertools import pairwise

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, job_of, launch, mm, on_ranks, shared_file
from rollcut.mesh._box import grid_solid
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._subdivision import some_cells
from rollcut.milling.dynamics import _reduction
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._material import Material
from rollcut.milling.part._mesh_control import refine
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._workpiece import Fixture, Workpiece
from rollcut.support._types import no_progress


@dataclass(frozen=True)
class Part:
    """Blocks by their corners, in mm. The cut takes `width` and `depth` off the wall's side at +y."""

    blocks: list
    wall: list
    width: float
    depth: float

    @property
    def removed(self):
        (x0, _, _), (x1, y, z) = self.wall
        return [[x0, y - self.width, z - self.depth], [x1, y, z]]


def graded(is_sharp, breaks, smallest, largest):
    """Cells that grow threefold from each break but the free ends."""
    line = [breaks[0]]
    for low, high in pairwise(breaks):
        steps = [s for s in smallest * 3.0 ** np.arange(9) if s < min(largest, 0.4 * (high - low))]
        left = [low, *(low + s for s in steps if is_sharp(low))]
        right = [*(high - s for s in reversed(steps) if is_sharp(high)), high]
        between = np.linspace(left[-1], right[0], 1 + int(np.ceil((right[0] - left[-1]) / largest)))
        line += [*left[1:], *between[1:-1], *right]
    return 1e-3 * np.array(line)


def converged(part, fineness=1.0):
    boxes = np.array([part.wall, *part.blocks, part.removed], dtype=float)
    (_, y0, z0), (_, y1, z1) = part.wall
    left, lines = y1 - y0 - part.width, []
    for axis, largest in enumerate([part.depth / 2.5, 8.0, (z1 - z0) / 6]):
        breaks = np.unique(boxes[:, :, axis].round(9))
        free = [breaks[-1], *[breaks[0]] * (axis < 2)]
        smallest = left / (6 if part.blocks[1:] else 1.5, 12, 12)[axis]
        if axis == 1:
            free = [own for own in breaks if not y0 - 1e-6 < own < y1 + 1e-6]
        lines.append(
            graded(
                lambda at, free=free: at not in free,
                breaks,
                smallest / fineness,
                largest / fineness,
            )
        )
    whole = grid_solid(lines)
    centres = 1e3 * whole.points[whole.cells[:, -1], None]
    inside = np.all((centres > boxes[:, 0]) & (centres < boxes[:, 1]), axis=2)
    solid = some_cells(whole, inside[:, :-1].any(axis=1) & ~inside[:, -1])
    workpiece = Workpiece(
        solid, Material(71.7e9, 0.33, 2810), (Fixture(named_nodes(solid, "z-min")),)
    )
    body = Body(workpiece, MPI.COMM_WORLD)
    found = natural_modes(body, 3).omega / (2 * np.pi)
    body.destroy()
    return found


def as_step(part, path):
    script = f"""
import gmsh, numpy as np
gmsh.initialize(); occ = gmsh.model.occ
boxes = [(3, occ.addBox(*low, *np.subtract(high, low))) for low, high in {[part.wall, *part.blocks]}]
if boxes[1:]: occ.fuse(boxes[:1], boxes[1:])
occ.synchronize(); gmsh.write({str(path)!r})"""
    assert launch(["-c", script]).returncode == 0
    return {"workpiece.box": None, "workpiece.file": path}


def thinned(part, *more):
    (x0, _, _), (x1, y, z) = part.wall
    cut = {
        "path": mm([[x0, y, z], [x1, y, z]]),
        "radial_depth": mm(part.width),
        "machined_height": mm(part.depth),
        "axial_depth": "0.1 mm",
        "removal": True,
    }
    return case("wall", {"workpiece.box": mm(part.wall[1])}, *more, cut=cut)


def random_part(seed):
    """A wall as a box, and as STEP a wall, a rib on a base, and a pocket's wall between two others."""
    rng = np.random.default_rng(seed)
    length, thickness, height = np.round(rng.uniform([30, 2, 14], [70, 5, 30]), 2).tolist()
    kind, share = (
        ("box", "rib", "box", "pocket", "wall")[seed % 5],
        0.2 + 0.7 * (seed * 7 % 20) / 19,
    )
    base = 5.0 * (kind in ("rib", "pocket"))
    blocks = [[[0, -8, 0], [length, thickness + 8, base]]] * bool(base)
    if kind == "pocket":
        blocks += [[[x, -8, 0], [x + 4, thickness + 8, base + height]] for x in (-4, length)]
    wall = [[0, 0, base], [length, thickness, base + height]]
    return kind, Part(blocks, wall, share * thickness, height * rng.uniform(0.4, 0.9))


@pytest.mark.study
@pytest.mark.parametrize("seed", range(20))
def test_seeded_thinned_parts(seed, tmp_path):
    kind, part = random_part(seed)
    source = {} if kind == "box" else as_step(part, tmp_path / "part.step")
    result = rollcut.modes(thinned(part, source), 3)
    true, stated = (
        np.abs(result.frequencies / converged(part, 1.45 if kind == "pocket" else 1.0) - 1).max(),
        result.summary["frequency_error"],
    )
    share, unknowns = part.width / part.wall[1][1], result.summary["unknowns"]
    print(f"{kind} less {share:.0%}: {true:.2%} off, {stated:.2%} stated, {unknowns} unknowns")
    assert true < 0.01
    assert stated > true / 2


@pytest.mark.study
@pytest.mark.parametrize("seed", range(10))
def test_a_mesh_for_the_ends_of_a_slight_cut_serves_between_them(seed, tmp_path, monkeypatch):
    """A large part's mesh is checked at the ends alone."""
    kind, part = random_part(seed)
    (x0, y0, z0), (x1, y, z) = part.wall
    depth, errors = 0.9 * (z - z0), {}

    def for_the_ends(model, shapes, count, *_):
        first, between, last = shapes
        model, found = refine(model, [first, last], count, tolerance=0.02)
        errors["stated"] = max(own.error for own in found)
        errors["between"] = refine(model, [between], count, tolerance=np.inf)[1][0].error
        return model, found

    monkeypatch.setattr(_reduction, "refine", for_the_ends)
    source = {} if kind == "box" else as_step(part, tmp_path / "part.step")
    cut = {
        "path": mm([[x0, y, z], [x1, y, z]]),
        "radial_depth": mm((1 - _reduction._SLIGHT) * (y - y0)),
        "axial_depth": mm(depth),
        "removal": True,
    }
    job = job_of(case("wall", {"workpiece.box": mm([x1, y, z])}, source, cut=cut))
    _reduction.Reducer(job, 1e-3 * depth, MPI.COMM_WORLD, no_progress)
    print(f"{kind}: {errors['between']:.2%} between, {errors['stated']:.2%} stated")
    assert errors["between"] < errors["stated"]


SMALL = Part([], [[0, 0, 0], [24, 3, 16]], 2.4, 9.3)


@pytest.fixture(scope="module")
def truth():
    return converged(SMALL)


@pytest.mark.slow
def test_the_default_mesh_follows_a_thinned_wall(truth):
    result = rollcut.modes(thinned(SMALL), 3)
    true = np.abs(result.frequencies / truth - 1).max()
    assert true < 0.01
    assert true / 2 < result.summary["frequency_error"] < 0.01
    assert result.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    "mesh",
    [
        {"workpiece.cells": [4, 1, 4]},
        {"workpiece.cells": [4, 2, 4], "workpiece.cell_type": "tetrahedron"},
        {"workpiece.cells": [8, 2, 8], "workpiece.degree": 1},
    ],
)
def test_a_users_mesh_is_kept_and_warned_of(mesh, truth):
    result = rollcut.modes(thinned(SMALL, mesh), 3)
    assert (
        result.summary["unknowns"]
        == rollcut.check(thinned(SMALL, mesh)).summary["part"]["unknowns"]
    )
    true = (result.frequencies / truth - 1).max()
    assert result.summary["frequency_error"] == pytest.approx(true, rel=0.3)
    assert any("mesh is too coarse" in line for line in result.warnings)


@pytest.mark.slow
def test_slender_hexahedra_do_not_hide_their_error():
    """Cells 30 times as long as thick. The reference is the default mesh."""
    sheet = {"workpiece.box": mm([100, 0.4, 40]), "cut": None}
    coarse, fine = (
        rollcut.modes(case("wall", sheet, more), 3) for more in ({"workpiece.cells": [4, 1, 3]}, {})
    )
    true = (coarse.frequencies / fine.frequencies - 1).max()
    assert true > 0.03
    assert coarse.summary["frequency_error"] == pytest.approx(true, rel=0.3)


@pytest.mark.slow
def test_the_sharp_root_of_a_cad_rib_is_refined():
    """CalculiX on quadratic tetrahedra of 1.1 mm."""
    result = rollcut.modes(shared_file("faults/solver/step-default-mesh-stiff/case.toml"), 3)
    assert result.frequencies == pytest.approx([7349.8, 13050.7, 25177.8], rel=0.007)


@pytest.mark.slow
def test_a_thinned_wall_chatters_as_a_mesh_of_its_shape_does():
    result = rollcut.run(shared_file("faults/solver/thin-removal/case.toml"))
    assert not result.stable
    assert result.chatter_frequency == pytest.approx(7453, rel=0.005)


def mesh_and_error():
    block = {"workpiece.box": mm([12, 6, 14]), "workpiece.cell_type": "tetrahedron", "cut": None}
    found = [rollcut.modes(own, 3) for own in (case("wall", block), thinned(SMALL, COARSE))]
    return [[own.summary[key] for key in ("unknowns", "frequency_error")] for own in found]


@pytest.mark.slow
def test_two_ranks_find_the_same_mesh_and_error(tmp_path):
    assert np.array(on_ranks(2, __file__, "mesh_and_error", tmp_path)) == pytest.approx(
        np.array(mesh_and_error()), rel=1e-5
    )


def test_a_foil_whose_bending_is_lost_in_rounding_is_warned_of():
    foil = {"workpiece.box": mm([100, 0.02, 100]), "workpiece.cells": [8, 1, 8]}
    result = rollcut.modes(case("wall", foil, dict.fromkeys(("cut", "lobes", "plan"))), 3)
    assert any("the main frequencies are" in warning for warning in result.warnings)
