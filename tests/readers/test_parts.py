"""One part in many formats, and files that are broken."""

import os
import re
from functools import cache
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, case, cli, mm, on_ranks, shared_file, table_in
from rollcut.readers._hdf5 import import_h5py

MESHES = [
    "part.msh",
    "v2.msh",
    "binary.msh",
    "all.msh",
    "part.inp",
    "part.bdf",
    "free.bdf",
    "part.xdmf",
    "part.vtu",
    "part.med",
]
CAD = ["mm.step", "m.step", "inch.step", "part.iges", "part.brep"]


def part(file, **keys):
    is_cad = Path(file).suffix in (".step", ".iges")
    defaults = {"file": file, "material": "aluminium-7075", "clamp": "z-min"} | (
        {} if is_cad else {"unit": "mm"}
    )
    return {
        "model": "milling",
        "workpiece": {k: v for k, v in (defaults | keys).items() if v is not None},
    }


@pytest.fixture
def cad():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh.model.occ
    gmsh.finalize()


def write_step(path, unit):
    """The present model, with its numbers taken to be in this unit."""
    gmsh.write(str(path))
    text = path.read_text()
    if unit == "m":
        text = text.replace("SI_UNIT(.MILLI.,.METRE.)", "SI_UNIT($,.METRE.)")
    if unit == "inch":
        text = re.sub(
            r"(#\d+) = \( LENGTH_UNIT\(\) NAMED_UNIT\(\*\) SI_UNIT\(.MILLI.,.METRE.\) \);",
            r"\1 = ( CONVERSION_BASED_UNIT('INCH',#90001) LENGTH_UNIT() NAMED_UNIT(#90002) );\n"
            "#90001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#90003);\n"
            "#90002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
            "#90003 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );",
            text,
        )
    path.write_text(text)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A plate with a hole, saved in every format, in a folder with an awkward name."""
    folder = tmp_path_factory.mktemp("pièces d'essai")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    for unit, size in (("m", 1e-3), ("inch", 1 / 25.4), ("mm", 1)):
        gmsh.clear()
        plate = occ.addBox(0, 0, 0, *(size * np.array([40, 4, 30])))
        occ.cut([(3, plate)], [(3, occ.addCylinder(*(size * np.array([14, -1, 18, 0, 6, 0, 6]))))])
        occ.synchronize()
        write_step(folder / f"{unit}.step", unit)
    for name in ("part.iges", "part.brep"):
        gmsh.write(str(folder / name))
    foot = gmsh.model.getEntitiesInBoundingBox(-1, -1, -0.1, 41, 5, 0.1, 2)
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in foot], 7, name="Foot")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="part")
    gmsh.option.setNumber("Mesh.MeshSizeMax", 3.4)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / "linear.msh"))
    gmsh.model.mesh.setOrder(2)
    for name, options in {
        "part.msh": {},
        "part.inp": {"SaveGroupsOfNodes": 1},
        "part.bdf": {"BdfFieldFormat": 2},
        "free.bdf": {"BdfFieldFormat": 0},
        "part.med": {},
        "binary.msh": {"Binary": 1},
        "all.msh": {"Binary": 0, "SaveAll": 1},
        "v2.msh": {"SaveAll": 0, "MshFileVersion": 2.2},
    }.items():
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(str(folder / name))
    gmsh.finalize()
    import_h5py()  # meshio's own import fails once DOLFINx is loaded
    mesh = meshio.read(folder / "part.msh", "gmsh")
    spare = np.vstack([mesh.points, [[99.0, 99.0, 99.0]]])
    tagged = meshio.Mesh(spare, mesh.cells, cell_data={"tags": mesh.cell_data["gmsh:physical"]})
    for name in ("part.xdmf", "part.vtu"):
        tagged.write(folder / name)
    return folder


@cache
def frequencies(file, clamp="z-min"):
    return rollcut.modes(part(file, clamp=clamp), 5).frequencies


@pytest.mark.slow
@pytest.mark.parametrize("name", MESHES + CAD)
def test_every_format_gives_the_same_frequencies(folder, name):
    like, tolerance = ("mm.step", 0.002) if name in CAD else ("part.msh", 1e-5)
    assert frequencies(folder / name) == pytest.approx(frequencies(folder / like), rel=tolerance)


@pytest.mark.slow
def test_a_cad_part_is_softer_than_its_coarse_mesh_by_the_stated_errors(folder):
    cad, mesh = (rollcut.modes(part(folder / name), 5) for name in ("mm.step", "part.msh"))
    stated = mesh.summary["frequency_error"] - cad.summary["frequency_error"]
    excess = mesh.frequencies / cad.frequencies - 1
    assert excess.min() > 0
    assert stated / 2 < excess.max() < 2 * stated


def on_many_ranks():
    names = ("mm.step", "m.step", "inch.step", "part.msh", "part.inp", "part.bdf", "part.xdmf")
    return {name: frequencies(Path(os.environ["PARTS"]) / name) for name in names}


@pytest.mark.slow
def test_two_ranks_read_the_same(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("PARTS", str(folder))
    for name, found in on_ranks(2, __file__, "on_many_ranks", tmp_path).items():
        assert found == pytest.approx(frequencies(folder / name), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "clamp"),
    [
        ("part.msh", "foot"),
        ("v2.msh", "Foot"),
        ("all.msh", "FOOT"),
        ("part.inp", "foot"),
        ("part.med", "foot"),
        ("part.xdmf", "tags-7"),
        ("part.vtu", "tags-7"),
    ],
)
def test_a_named_set_is_a_clamp(folder, name, clamp):
    assert frequencies(folder / name, clamp) == pytest.approx(frequencies(folder / name), rel=1e-9)


@pytest.mark.slow
def test_a_cad_face_is_a_clamp(folder, tmp_path):
    rollcut.check(part(folder / "mm.step")).write(tmp_path)
    sets = table_in(tmp_path / "sets.csv")
    (name,) = (
        name
        for name, top in zip(sets["name"], sets["z_max_mm"], strict=True)
        if abs(float(top)) < 1e-6
    )
    assert frequencies(folder / "mm.step", name) == pytest.approx(frequencies(folder / "mm.step"))


@pytest.mark.slow
def test_a_clamps_box_is_cut_into_a_cad_part(folder):
    held = rollcut.modes(part(folder / "mm.step", clamp=mm([[-1, -1, -1], [41, 5, 7.3]])), 1)
    still = np.linalg.norm(held.shapes[0], axis=1) < 1e-12
    assert held.points[still, 2].max() == pytest.approx(0.0073)
    assert np.sum(np.abs(held.points[:, 2] - 0.0073) < 1e-9) > 50


def test_a_linear_mesh_gets_quadratic_elements(folder):
    assert frequencies(folder / "linear.msh", "foot") == pytest.approx(
        frequencies(folder / "part.msh"), rel=0.01
    )


def test_xdmf_from_dolfinx_with_its_tags(tmp_path):
    from mpi4py import MPI
    import dolfinx

    mesh = dolfinx.mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [100, 4, 40]], [8, 1, 4])
    foot = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[2] < 1e-9)
    tags = dolfinx.mesh.meshtags(mesh, 2, np.sort(foot), 3)
    tags.name = "sides"
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "wall.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    box = rollcut.modes(case("wall", workpiece={"cells": [8, 1, 4], "cell_type": "tetrahedron"}), 5)
    assert frequencies(tmp_path / "wall.xdmf", "sides-3") == pytest.approx(
        box.frequencies, rel=1e-7
    )


@pytest.mark.parametrize("name", ["8.msh", "20.msh", "27.msh", "20.inp", "20.bdf", "20.med"])
def test_hexahedra_of_every_order(cad, name, tmp_path):
    cad.addBox(0, 0, 0, 100, 4, 40)
    cad.synchronize()
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(
            curve, {100: 9, 4: 2, 40: 5}[round(cad.getMass(1, curve))]
        )
    for _, face in gmsh.model.getEntities(2):
        gmsh.model.mesh.setTransfiniteSurface(face)
        gmsh.model.mesh.setRecombine(2, face)
    gmsh.model.mesh.setTransfiniteVolume(1)
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", name.startswith("20"))
    gmsh.model.mesh.setOrder(1 if name.startswith("8") else 2)
    gmsh.write(str(tmp_path / name))
    box = rollcut.modes(case("wall", workpiece={"cells": [8, 1, 4]}), 5)
    assert frequencies(tmp_path / name) == pytest.approx(box.frequencies, rel=1e-6)


@pytest.mark.parametrize("fault", ["swapped", "moved"])
def test_an_inverted_element_is_refused(folder, fault, tmp_path):
    mesh = meshio.read(folder / "linear.msh", "gmsh")
    cells = mesh.get_cells_type("tetra")
    if fault == "swapped":
        cells[5, :2] = cells[5, 1::-1]
    else:
        mesh.points[cells[5, 0]] += 3 * (
            mesh.points[cells[5, 1:]].mean(axis=0) - mesh.points[cells[5, 0]]
        )
    meshio.Mesh(mesh.points, [("tetra", cells)]).write(tmp_path / "bad.vtu")
    with pytest.raises(rollcut.CaseError, match="inverted or flat elements, the first near"):
        rollcut.check(part(tmp_path / "bad.vtu"))


@pytest.mark.parametrize("name", [*MESHES, "mm.step", "part.iges", "part.brep"])
@pytest.mark.parametrize("fault", ["empty", "cut at 30 %", "cut at 70 %", "another type"])
def test_a_broken_file_gets_a_short_message(folder, name, fault, tmp_path):
    content = (folder / name).read_bytes()
    broken = {"empty": b"", "another type": (EXAMPLES / "tap-feed.csv").read_bytes()}.get(fault)
    (tmp_path / name).write_bytes(
        content[: len(content) * int(fault[7:9]) // 100] if broken is None else broken
    )
    with pytest.raises(rollcut.CaseError, match=re.escape(name)) as refusal:
        rollcut.check(part(tmp_path / name))
    assert len(str(refusal.value)) < 300


@pytest.mark.slow
def test_a_broken_file_ends_all_ranks(folder, tmp_path):
    (tmp_path / "cut.bdf").write_bytes((folder / "part.bdf").read_bytes()[:5000])
    done = cli(
        "modes",
        EXAMPLES / "rib.toml",
        "--set",
        f"workpiece.file={tmp_path / 'cut.bdf'}",
        ranks=2,
        cwd=tmp_path,
        timeout=60,
    )
    assert (done.returncode, done.stderr.count("cut short")) == (2, 1)


def test_limits_and_missing_units_refuse_at_once(folder, tmp_path):
    with (tmp_path / "huge.msh").open("wb") as stream:
        stream.truncate(3 * 10**9)
    (tmp_path / "part.stl").write_bytes(bytes(range(200)))
    for keys, message in [
        (part(tmp_path / "huge.msh"), "larger than the limit"),
        (part(folder / "mm.step", mesh_size="10 um"), "beyond the limit"),
        (part(folder / "part.inp", unit=None), "workpiece.unit: missing"),
        (part(folder / "part.brep", unit=None), "workpiece.unit: missing"),
        (part(tmp_path / "part.stl"), "is an STL file"),
        (part(EXAMPLES / "forces.csv"), "no known type"),
        (part(tmp_path / "absent.step"), "does not exist"),
    ]:
        with pytest.raises(rollcut.CaseError, match=message):
            rollcut.check(keys)


@pytest.mark.slow
def test_touching_solids_are_fused_and_loose_ones_named(cad, tmp_path):
    cad.addBox(0, 0, 0, 20, 20, 5)
    cad.addBox(5, 5, 5, 10, 10, 10)
    cad.synchronize()
    gmsh.write(str(tmp_path / "two.step"))
    fused = rollcut.check(part(tmp_path / "two.step"))
    assert fused.problem is None
    assert "its 2 solids touch, and are fused into 1" in fused.warnings[0]
    alone = rollcut.check(part(tmp_path / "two.step", body=2))
    assert (alone.summary["part"]["volume_mm3"], alone.warnings) == (pytest.approx(1000), ())
    with pytest.raises(rollcut.CaseError, match=r"no body '3'.* 2 has 1000 mm³"):
        rollcut.check(part(tmp_path / "two.step", body=3))
    assert fused.summary["part"]["volume_mm3"] == pytest.approx(3000)
    cad.addBox(0, 0, 30, 8, 8, 8)
    cad.synchronize()
    gmsh.write(str(tmp_path / "three.step"))
    loose = rollcut.check(part(tmp_path / "three.step"))
    assert "from (0, 0, 30) mm to (8, 8, 38) mm" in loose.warnings[1]
    assert "2 loose pieces" in loose.problem


@pytest.mark.slow
def test_a_path_follows_a_curved_wall(cad, tmp_path):
    """On a ring, the limit is the same all round, however few points the path has."""
    cad.cut(
        [(3, cad.addCylinder(0, 0, 0, 0, 0, 15, 24))], [(3, cad.addCylinder(0, 0, 0, 0, 0, 15, 20))]
    )
    cad.synchronize()
    gmsh.write(str(tmp_path / "ring.step"))
    corners = [[24 * np.cos(angle), -24 * np.sin(angle), 15] for angle in np.radians([0, 45, 90])]
    ring = {
        "workpiece.box": None,
        "workpiece.file": tmp_path / "ring.step",
        "cut.path": mm(corners),
        "tool.modes": [],
        "workpiece.mesh_size": "5 mm",
    }
    ring |= {
        "cutting.kt": "80 GPa",
        "lobes.speeds": "20000 rpm",
        "lobes.position": None,
        "lobes.map_positions": 5,
        "cut.axial_depth": "0.1 mm",
    }
    assert rollcut.check(case("wall", ring)).summary["path_length_mm"] == pytest.approx(
        12 * np.pi, rel=2e-3
    )
    limits = rollcut.lobes(case("wall", ring)).map_depths[:-1, 0]
    assert limits == pytest.approx(limits.mean(), rel=0.05)
    result = rollcut.run(
        case("wall", ring, {"cutting.kt": "1 GPa", "cut.removal": True, "output.frames": 1})
    )
    assert result.stable
    gone = (
        1e9
        * result._report.outcome.time_grid.job.workpiece.solid.cell_volumes
        @ (1 - result._report.frames[0].kept)
    )
    assert gone == pytest.approx(np.pi / 8 * (24**2 - 22.8**2) * 0.1, rel=0.03)


@pytest.mark.slow
def test_the_shared_samples():
    step = rollcut.check(part(shared_file("data/part-in-metres.step"), clamp=None))
    assert step.summary["part"]["size_mm"] == pytest.approx([152.4, 127, 76.2], rel=1e-3)
    deck = rollcut.check(part(shared_file("data/solid-bending.bdf"), unit="in", clamp="spc-1"))
    assert (deck.problem, deck.summary["part"]["cells"]) == (None, 186)
