"""Meshes of hexahedra, wedges, pyramids and tetrahedra together."""

import gmsh
import meshio
import numpy as np
import pytest

import rollcut
from helpers import case, mm, on_ranks
from rollcut.readers._hdf5 import import_h5py
from rollcut.readers.meshes._xml import quiet_meshio

SHAPES = {"hexahedron": 8, "wedge": 6, "pyramid": 5, "tetra": 4}


def part(file, clamp="foot", **keys):
    keys = {"file": file, "unit": "mm", **keys} if file else keys
    return {"model": "milling", "workpiece": {"material": "steel-4140", "clamp": clamp, **keys}}


def write_tower(folder, order):
    """A half-round post: hexahedra and wedges below, and tetrahedra on pyramids above."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, occ = gmsh.model, gmsh.model.occ
    halves = occ.intersect(
        [(2, occ.addDisk(0, 0, 0, 4, 4))],
        [(2, occ.addRectangle(-5, 0, 0, 5, 5)), (2, occ.addRectangle(0, 0, 0, 5, 5))],
    )[0]
    low = occ.extrude(halves, 0, 0, 8, [3], recombine=True)
    occ.extrude([low[index - 1] for index, own in enumerate(low) if own[0] == 3], 0, 0, 8)
    occ.synchronize()
    model.mesh.setRecombine(*halves[0])
    model.addPhysicalGroup(2, [tag for _, tag in halves], name="foot")
    model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)], name="post")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 2.2)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", order == 2)
    model.mesh.generate(3)
    model.mesh.setOrder(min(order, 2))
    assert len(model.mesh.getElementTypes(3)) == 4
    for suffix in ("msh", "med"):
        gmsh.write(str(folder / f"post.{suffix}"))
    gmsh.finalize()
    return folder / "post.msh"


@pytest.mark.parametrize("order", [1, 2, 3], ids=["linear", "serendipity", "full"])
def test_four_shapes_make_one_solid(order, tmp_path):
    file = write_tower(tmp_path, order)
    checked = rollcut.check(part(file))
    summary, tolerance = checked.summary, 0.06 if order == 1 else 3e-4
    assert checked.warnings == ()
    assert summary["part"]["volume_mm3"] == pytest.approx(128 * np.pi, rel=tolerance)
    assert summary["clamps"][0]["area_mm2"] == pytest.approx(8 * np.pi, rel=tolerance)
    # A face that its neighbour did not share would count as surface.
    assert 1e6 * checked._report.solid.facet_areas.sum() == pytest.approx(
        80 * np.pi + 128, rel=tolerance
    )
    if order < 3:  # MED has no pyramid of 14 nodes
        med = rollcut.check(part(file.with_suffix(".med"))).summary
        assert med["part"]["volume_mm3"] == pytest.approx(summary["part"]["volume_mm3"])


def wall_cells(rng):
    """24 × 3 × 16 mm, in bricks that are whole, or two wedges, or pyramids of which one is two tetrahedra."""
    points = np.array(
        [[4 * i, 3 * j, 4 * k] for i in range(7) for j in range(2) for k in range(5)], float
    )
    cells = {shape: [] for shape in SHAPES}
    for first in (10 * i + k for i in range(6) for k in range(4)):
        a, b, c, d, e, f, g, h = first + np.array([0, 10, 15, 5, 1, 11, 16, 6])
        kind = rng.integers(3)
        if kind == 0:
            cells["hexahedron"].append([a, b, c, d, e, f, g, h])
        elif kind == 1:
            cells["wedge"] += [[a, e, f, d, h, g], [a, f, b, d, g, c]]
        else:
            tip, points = len(points), np.vstack([points, (points[a] + points[g]) / 2])
            bases = [[a, b, c, d], [e, h, g, f], [b, f, g, c], [c, g, h, d], [d, h, e, a]]
            cells["pyramid"] += [[*base, tip] for base in bases]
            cells["tetra"] += [[a, e, f, tip], [a, f, b, tip]]
    return points, {shape: np.array(own) for shape, own in cells.items()}


def write_wall(folder, suffix, seed=0):
    points, cells = wall_cells(np.random.default_rng(seed))
    foot, file = np.flatnonzero(points[:, 2] == 0) + 1, folder / f"wall.{suffix}"
    doubled = {
        8: range(8),
        6: [0, 1, 2, 2, 3, 4, 5, 5],
        5: [0, 1, 2, 3, 4, 4, 4, 4],
        4: [0, 1, 2, 2, 3, 3, 3, 3],
    }
    rows = [row + 1 for own in cells.values() for row in own]

    def line(*entries):
        return ",".join(map(str, entries))

    if suffix == "bdf":
        names = {8: "CHEXA", 6: "CPENTA", 5: "CPYRAM", 4: "CTETRA"}
        lines = [line("GRID", n, "", *own) for n, own in enumerate(points, 1)]
        lines += [line(names[len(own)], n, 1, *own) for n, own in enumerate(rows, 1)]
        file.write_text("\n".join([*lines, line("SPC1", 1, 123, *foot), "ENDDATA"]))
        return file, "spc-1"
    if suffix.endswith("inp"):
        lines = ["*NODE", *(line(n, *own) for n, own in enumerate(points, 1))]
        for n, own in enumerate(rows, 1):
            own = own[doubled[len(own)]] if suffix == "collapsed.inp" else own
            lines += [f"*ELEMENT,TYPE=C3D{len(own)}", line(n, *own)]
        file.write_text("\n".join([*lines, "*BOUNDARY", *(line(n, 1, 3) for n in foot)]))
        return file, "boundary"
    import_h5py()
    with quiet_meshio(rollcut.CaseError("not written")):
        meshio.Mesh(points, cells, {"tag": (points[:, 2] == 0).astype(int)}).write(file)
    return file, "tag-1"


@pytest.fixture(scope="module")
def converged():
    return rollcut.modes(part(None, "z-min", box=mm([24, 3, 16])), 3).frequencies


@pytest.mark.parametrize(
    ("seed", "suffix"), [*enumerate(["inp", "collapsed.inp", "bdf", "vtu", "xdmf"])]
)
def test_a_wall_of_mixed_cells_has_the_frequencies_of_a_fine_mesh(
    seed, suffix, converged, tmp_path
):
    found = rollcut.modes(part(*write_wall(tmp_path, suffix, seed)), 3)
    excess = found.frequencies / converged - 1
    assert np.all((excess > -0.003) & (excess < 0.025))
    assert found.summary["frequency_error"] > excess.max() / 2


def limit_of_mixed_wall():
    from pathlib import Path
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as folder:
        file, clamp = write_wall(Path(folder), "inp")
        own = {
            "workpiece.box": None,
            "workpiece.file": file,
            "workpiece.unit": "mm",
            "workpiece.clamp": clamp,
        }
        cut = {
            "cut.path": mm([[0, 3, 16], [24, 3, 16]]),
            "cut.removal": True,
            "lobes.position": None,
        }
        cut |= {
            "lobes.speeds": "15000 rpm",
            "lobes.map_positions": 0,
            "lobes.max_depth": "3 mm",
            "cut.position": "12 mm",
            "cutting.kt": "8000 N/mm^2",
            "tool.modes": [],
            "workpiece.damping_ratio": 0.15,  # so that the lobes are flat, as this mesh is coarse
            "plan": None,
        }
        box = {"workpiece.box": mm([24, 3, 16])}
        return [
            rollcut.lobes(case("wall", keys, cut, {"lobes.method": "zero-order"})).critical_depths[
                0
            ]
            for keys in (own, box)
        ]


@pytest.mark.slow
def test_it_can_be_cut_on_two_ranks(tmp_path):
    mixed, box = on_ranks(2, __file__, "limit_of_mixed_wall", tmp_path)
    assert mixed == pytest.approx(box, rel=0.1)
