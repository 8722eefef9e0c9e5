"""A DOLFINx mesh as the workpiece, and modes as Functions, checked with a user's own forms."""

import gc
import json

from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

import rollcut
from helpers import COARSE, case, on_ranks, summary_in, wall_path
from milling.jobs import ELASTIC, program_case
from rollcut.case.milling.building._learned import part_fingerprint

MODULUS, RATIO, DENSITY = 71.7e9, 0.33, 2810.0
WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def wall(shape="hexahedron", cells=(8, 1, 4), comm=WORLD, **options):
    """In millimetres."""
    corners = [[0, 0, 0], [100, 4, 40]]
    return dmesh.create_box(comm, corners, cells, dmesh.CellType[shape], **options)


def bent(shape, degree=2):
    flat = wall(shape, (4, 1, 2), SELF)
    nodes = fem.functionspace(flat, ("Lagrange", degree))
    points, cells = nodes.tabulate_dof_coordinates(), nodes.dofmap.list.astype(np.int64)
    points[:, 1] += 10 * np.sin(points[:, 0] / 40)
    element = basix.ufl.element("Lagrange", shape, degree, shape=(3,))
    kept = slice(None if WORLD.rank == 0 else 0)
    return dmesh.create_mesh(WORLD, cells[kept], element, points[kept])


def refined():
    mesh = wall("tetrahedron", (4, 1, 2))
    mesh.topology.create_entities(1)
    return dmesh.refine(mesh, dmesh.locate_entities(mesh, 1, lambda x: x[2] < 21))[0]


def tagged(mesh, foot=1, end=2):
    facets = [
        dmesh.locate_entities_boundary(mesh, 2, lambda x, axis=axis: x[axis] < 1e-4)
        for axis in (2, 0)
    ]
    values = np.repeat([foot, end], [len(own) for own in facets]).astype(np.int32)
    order = np.argsort(np.concatenate(facets))
    return dmesh.meshtags(mesh, 2, np.concatenate(facets)[order], values[order])


def on(mesh, *changes, **keys):
    given = {"box": None, "mesh": mesh, "unit": "mm", "clamp": 1} | keys
    if "facet_tags" not in keys:
        given["facet_tags"] = tagged(mesh)
    unset = {key for key, value in keys.items() if value is None} - {"clamp"}
    return case("wall", *changes, workpiece={key: given[key] for key in given.keys() - unset})


def misfits(result, metres=1.0):
    """Of the stiffness from the squared frequencies, and of the mass from the identity."""
    modes = result.functions()
    space = modes[0].function_space
    u, v, mesh = fem.Function(space), fem.Function(space), space.mesh
    shear = MODULUS / (2 + 2 * RATIO)
    strain = ufl.sym(ufl.grad(u))
    stress = 2 * strain + 2 * RATIO / (1 - 2 * RATIO) * ufl.tr(strain) * ufl.Identity(3)
    dx = ufl.dx(degree=4)
    forms = [fem.form(ufl.inner(stress, ufl.grad(v)) * dx), fem.form(ufl.inner(u, v) * dx)]
    products = np.empty((2, len(modes), len(modes)))
    for i, j in np.ndindex(products.shape[1:]):
        u.x.array[:], v.x.array[:] = modes[i].x.array, modes[j].x.array
        products[:, i, j] = [mesh.comm.allreduce(fem.assemble_scalar(own)) for own in forms]
    omega, identity = 2 * np.pi * result.frequencies, np.eye(len(modes))
    stiffness = shear * metres * products[0] / np.outer(omega, omega)
    mass = DENSITY * metres**3 * products[1]
    return max(np.abs(stiffness - identity).max(), np.abs(mass - identity).max())


MESHES = {
    "hexahedra": wall,
    "tetrahedra with ghosts": lambda: wall("tetrahedron", ghost_mode=dmesh.GhostMode.shared_facet),
    "curved hexahedra": lambda: bent("hexahedron"),
    "curved tetrahedra": lambda: bent("tetrahedron"),
    "refined": refined,
    "whole on each rank": lambda: wall(comm=SELF),
    "fewer cells than ranks": lambda: wall(cells=(2, 1, 1)),
}


def checked_modes(name):
    mesh = MESHES[name]()
    loaded = on(mesh)
    result = rollcut.modes(loaded, 3)
    first = result.functions()[0]
    assert first.function_space.mesh is mesh
    assert misfits(result, 1e-3) < 1e-8, name
    heights = first.function_space.tabulate_dof_coordinates()[:, 2]
    assert np.array_equal(~first.x.array.reshape(-1, 3).any(axis=1), heights < 1e-9)
    return result.frequencies, loaded.resolved()["workpiece"]


@pytest.mark.parametrize("name", MESHES)
def test_the_users_own_forms_confirm_the_modes(name):
    checked_modes(name)


@pytest.mark.parametrize("changes", [COARSE, {}], ids=["as given", "refined by rollcut"])
def test_the_modes_of_a_box_come_on_a_mesh_in_metres(changes):
    assert misfits(rollcut.modes(case("wall", changes), 3)) < 1e-8


def test_the_modes_of_what_a_program_leaves_are_functions_too(tmp_path):
    loaded = program_case(
        tmp_path, "G0 X-20 Y0 Z9 / G1 X0", workpiece=ELASTIC | {"mesh_size": "20 mm"}
    )
    assert misfits(rollcut.modes(loaded, 3)) < 1e-3  # the tolerance of a program's modes


def across_ranks():
    found = {name: checked_modes(name) for name in MESHES}
    assert misfits(rollcut.modes(case("wall", COARSE), 3)) < 1e-8
    each = on(wall(cells=(3 + WORLD.rank, 1, 2), comm=SELF))
    with pytest.raises(rollcut.CaseError, match="ranks have different meshes"):
        rollcut.modes(each, 3)
    assert misfits(rollcut.modes(each, 3, comm=SELF), 1e-3) < 1e-8
    assert misfits(rollcut.modes(on(wall()), 3, comm=SELF), 1e-3) < 1e-8
    return found


@pytest.mark.slow
def test_three_ranks_find_the_same_modes_and_the_same_name_for_the_mesh(tmp_path):
    found = on_ranks(3, __file__, "across_ranks", tmp_path)
    for name in MESHES.keys() - {"refined"}:  # DOLFINx breaks ties by the partition
        frequencies, keys = checked_modes(name)
        assert found[name][0] == pytest.approx(frequencies, rel=1e-8)
        assert found[name][1] == keys


@pytest.mark.parametrize(
    ("clamp", "of_box"),
    [
        (2, "x-min"),
        ([1, 2], ["z-min", "x-min"]),
        ("z-max", "z-max"),
        ({"region": "1", "stiffness": "50 N/um"}, {"region": "z-min", "stiffness": "50 N/um"}),
        (None, None),
    ],
)
def test_it_is_held_like_the_same_box(clamp, of_box):
    own = rollcut.modes(on(wall(), {"cut": None}, clamp=clamp), 8)
    box = rollcut.modes(case("wall", COARSE, {"cut": None, "workpiece.clamp": of_box}), 8)
    assert own.frequencies == pytest.approx(box.frequencies, rel=1e-7)


@pytest.mark.slow
def test_every_command_takes_it(tmp_path):
    small = wall_path(40, 50) | {
        "cut.removal": True,
        "lobes.position": "5 mm",
        "lobes.max_depth": "3 mm",
        "lobes.speeds": {"from": "23500 rpm", "to": "26000 rpm", "count": 2},
        "plan.height": "0.5 mm",
    }
    own, box = on(wall(), small), case("wall", COARSE, small)
    assert rollcut.check(own).problem is None
    assert rollcut.lobes(own).critical_depths == pytest.approx(
        rollcut.lobes(box).critical_depths, rel=1e-3
    )
    assert rollcut.plan(own).summary["feasible"] == rollcut.plan(box).summary["feasible"]
    result, expected = rollcut.run(own), rollcut.run(box).patch_displacement
    assert np.abs(result.patch_displacement - expected).max() < 1e-3 * np.abs(expected).max()
    assert result.function().function_space.mesh is own._sections.workpiece.mesh.source
    result.write(tmp_path)
    written = summary_in(tmp_path)["case"]
    assert written["workpiece"]["mesh"].startswith("32 hexahedron cells")
    with pytest.raises(rollcut.CaseError, match=r"workpiece.mesh: must be a dolfinx.mesh.Mesh"):
        rollcut.load_case(json.loads(json.dumps(written)))


def test_a_changed_mesh_meets_no_old_result():
    mesh = wall()
    loaded = on(mesh)
    before = rollcut.modes(loaded, 1)
    mesh.geometry.x[:, 1] *= 0.5
    for stale in (lambda: rollcut.modes(loaded, 1), before.functions):
        with pytest.raises(rollcut.CaseError, match="nodes have moved"):
            stale()
    again = rollcut.load_case(loaded, {"cut": None})
    assert rollcut.modes(again, 1).frequencies / before.frequencies == pytest.approx(0.5, rel=0.02)
    assert part_fingerprint(again._sections, None) != part_fingerprint(loaded._sections, None)


def test_a_checkpoint_knows_its_mesh_and_tags(tmp_path):
    full = wall_path(40, 41.2) | {"solver.kind": "full", "solver.step": "200 us"}
    mesh, options = wall(cells=(4, 1, 2)), {"checkpoint": tmp_path / "state.npz"}
    whole = rollcut.run(on(mesh, full), checkpoint_interval=0, **options)
    resumed = rollcut.run(on(wall(cells=(4, 1, 2)), full), resume=True, **options)
    assert resumed.force == pytest.approx(whole.force)
    with pytest.raises(rollcut.CaseError, match=r"workpiece.facet_tags differs"):
        rollcut.run(on(mesh, full, facet_tags=tagged(mesh, 2, 1)), resume=True, **options)
    mesh.geometry.x[:, 0] *= 1.001
    with pytest.raises(rollcut.CaseError, match=r"workpiece.mesh differs"):
        rollcut.run(on(mesh, full), resume=True, **options)


def test_a_result_holds_no_function():
    def count():
        gc.collect()
        return sum(type(own) in (fem.Function, fem.FunctionSpace) for own in gc.get_objects())

    loaded = on(wall(), wall_path(40, 42))
    before, results = count(), [rollcut.modes(loaded, 3), rollcut.run(loaded)]
    assert results[0].functions() and results[1].function()
    assert count() == before


def tangled():
    mesh = wall("tetrahedron")
    mesh.geometry.x[np.abs(mesh.geometry.x - [50, 0, 20]).sum(axis=1).argmin(), 0] += 30
    return on(mesh)


def marking(dim, indices, value=1):
    mesh = wall()
    mesh.topology.create_entities(dim)
    return on(mesh, facet_tags=dmesh.meshtags(mesh, dim, np.array(indices), value))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: on(dmesh.create_unit_square(WORLD, 2, 2), facet_tags=None), "triangle cells in 2"),
        (lambda: on(wall("prism"), facet_tags=None), "prism cells"),
        (lambda: on(bent("tetrahedron", 3)), "workpiece.mesh: its geometry is of degree 3"),
        (lambda: on(bent("tetrahedron"), degree=1), "would straighten"),
        (lambda: on("part.msh", facet_tags=None), "goes in workpiece.file"),
        (tangled, "workpiece.mesh: .* inverted"),
        (lambda: on(wall(), clamp=7), "no facet tag or side '7'. Its tags are 1, 2,"),
        (lambda: on(wall(), facet_tags=None), "none without workpiece.facet_tags"),
        (lambda: on(wall(), clamp=None), "workpiece.clamp: missing"),
        (lambda: on(wall(), unit=None), "workpiece.unit: missing"),
        (lambda: on(wall(), mesh_size="1 mm"), "mesh_size: has no meaning for a mesh"),
        (lambda: on(wall(), box=["1 m"] * 3), "either box or mesh"),
        (lambda: on(wall(), facet_tags=tagged(wall())), "another mesh"),
        (lambda: case("wall", workpiece={"facet_tags": tagged(wall())}), "needs workpiece.mesh"),
        (lambda: marking(3, [0]), "dimension 3"),
        (lambda: marking(2, [0], 1.5), "must be integers"),
        (lambda: marking(2, [10**6]), "does not have"),
    ],
)
def test_wrong_input_is_named(make, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(make())


def test_a_wrong_unit_is_warned_of():
    result = rollcut.check(on(wall(), {"cut": None}, unit="m"))
    assert any("108 m across" in own for own in result.warnings)


def test_a_program_refuses_it(tmp_path):
    with pytest.raises(rollcut.CaseError, match=r"workpiece.mesh: is for a single pass"):
        program_case(tmp_path, "G1 X1", workpiece={"box": None, "mesh": wall(), "unit": "mm"})
