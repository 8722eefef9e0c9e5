"""A user's own form, on the user's own mesh."""

import re

from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import rollcut
import rollcut_forms
from helpers import ROOT, launch, on_ranks
from rollcut.dg.time._tableau import TABLEAUX

COMM = MPI.COMM_WORLD
CELLS = mesh.CellType
GAMMA = 1 - 0.5**0.5
SDIRK2 = rollcut.Tableau([[GAMMA, 0], [1 - GAMMA, GAMMA]], [1 - GAMMA, GAMMA])
TRAPEZOID = rollcut.Tableau([[0, 0], [0.5, 0.5]], [0.5, 0.5])
CROUZEIX = rollcut.Tableau([[0.5 + 12**-0.5, 0], [-(3**-0.5), 0.5 + 12**-0.5]], [0.5, 0.5])
SSPRK43 = rollcut.Tableau(
    [[0, 0, 0, 0], [1 / 2, 0, 0, 0], [1 / 2, 1 / 2, 0, 0], [1 / 6, 1 / 6, 1 / 6, 0]],
    [1 / 6, 1 / 6, 1 / 6, 1 / 2],
)
SCRIPTS = [
    code
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    if "rollcut.Stepper" in code
]


def unknown(domain, element):
    space = fem.functionspace(domain, element)
    return fem.Function(space), ufl.TestFunction(space)


def measures(domain):
    return ufl.dx(domain), ufl.ds(domain), ufl.dS(domain)


def norm(value, domain):
    square = fem.form(ufl.inner(value, value) * ufl.dx(domain, degree=8))
    return domain.comm.allreduce(fem.assemble_scalar(square)) ** 0.5


def march(stepper, end, step):
    count = int(np.ceil(end / step))
    for _ in range(count):
        stepper.step(end / count)


def diffusion(u, v, penalty=36):
    domain = u.function_space.mesh
    n, h = ufl.FacetNormal(domain), ufl.avg(ufl.CellDiameter(domain))
    du, dv, jump_u, jump_v = ufl.grad(u), ufl.grad(v), ufl.jump(u, n), ufl.jump(v, n)
    across = ufl.dot(ufl.avg(du), jump_v) + ufl.dot(jump_u, ufl.avg(dv) - penalty / h * jump_v)
    return across * ufl.dS - ufl.dot(du, dv) * ufl.dx


def advection(count=20, degree=2, diffusivity=0.0):
    domain = mesh.create_unit_interval(COMM, count)
    u, v = unknown(domain, ("DG", degree))
    u.interpolate(lambda x: np.sin(np.pi * x[0]) ** 2)
    form = rollcut_forms.upwind_transport(u, v, fem.Constant(domain, [1.0]), *measures(domain))
    return form + diffusivity * diffusion(u, v) if diffusivity else form, u


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(("index", "least"), [(0, [2.9]), (1, [2.85, 2.85])])
def test_the_scripts_of_the_manual_reach_their_orders(index, least, ranks):
    script = SCRIPTS[index]
    assert len(script.splitlines()) < 40 and not re.search(r"[. ]_\w", script)
    done = launch(["-m", "mpi4py", "-c", script], ranks)
    assert (done.returncode, done.stderr) == (0, "")
    orders = np.array(re.findall(r"order (\S+)", done.stdout), dtype=float)
    assert len(orders) == len(least) and np.all(orders > least), done.stdout


@pytest.mark.parametrize(
    ("tableau", "order"),
    [
        ("euler", 1),
        ("rk4", 4),
        (SSPRK43, 3),
        ("backward-euler", 1),
        (SDIRK2, 2),
        (TRAPEZOID, 2),
        (CROUZEIX, 3),
    ],
)
def test_each_tableau_has_its_order_on_a_nonlinear_form_that_holds_the_time(tableau, order):
    domain, errors = mesh.create_unit_interval(COMM, 3), []
    (u, v), t = unknown(domain, ("DG", 0)), fem.Constant(domain, 0.0)
    for count in (40, 80):
        u.x.array[:], t.value = 0.5, 1.0
        march(rollcut.Stepper(-2 * t * u**2 * v * ufl.dx, u, tableau, time=t), 1, 1 / count)
        errors.append(abs(u.x.array[0] - 1 / (1 + float(t.value) ** 2)))
    assert float(t.value) == pytest.approx(2)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def test_a_tableau_is_written_with_forward_euler_steps_where_it_can_be():
    third = TABLEAUX["ssprk3"]
    assert third.alpha == pytest.approx(np.array([[1, 0, 0], [3 / 4, 1 / 4, 0], [1 / 3, 0, 2 / 3]]))
    assert third.beta == pytest.approx(np.diag([1, 1 / 4, 2 / 3]))
    assert SSPRK43.beta == pytest.approx(np.diag([1 / 2, 1 / 2, 1 / 6, 1 / 2]))
    assert [TABLEAUX[name].order for name in ("euler", "ralston", "heun3", "rk4")] == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(5))
def test_any_tableau_takes_butchers_step(seed):
    random = np.random.default_rng(seed)
    a, b = np.tril(random.random((4, 4)), -(seed % 2)), random.dirichlet(np.ones(4))
    u, v = unknown(mesh.create_unit_interval(COMM, 3), ("DG", 0))
    u.x.array[:] = 1.0
    rollcut.Stepper(-u * v * ufl.dx, u, rollcut.Tableau(a, b)).step(0.3)
    expected = 1 - 0.3 * b @ np.linalg.solve(np.eye(4) + 0.3 * a, np.ones(4))
    assert u.x.array == pytest.approx(expected, rel=1e-12)


def curved_square(count):
    """Quadratic quadrilaterals on a quarter of a ring."""
    along = np.linspace(0, 1, 2 * count + 1)
    radius, angle = np.meshgrid(1 + along, np.pi / 2 * along, indexing="ij")
    points = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    first = np.arange(len(points)).reshape(radius.shape)[:-1:2, :-1:2].ravel()
    offsets = [(0, 0), (2, 0), (0, 2), (2, 2), (1, 0), (0, 1), (2, 1), (1, 2), (1, 1)]
    cells = first[:, None] + np.array(offsets) @ [len(along), 1]
    share = slice(None if COMM.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(COMM, cells[share], element, points[share], partitioner)


def turning_in_a_ring(count, tableau="rk4"):
    """With a tagged inflow whose data are a Function, and a velocity of four continuous ones."""
    domain = curved_square(count)
    (u, v), t = unknown(domain, ("DG", 2)), fem.Constant(domain, 0.0)
    inlet = mesh.locate_entities_boundary(domain, 1, lambda x: x[1] < 1e-9)
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, np.sort(inlet), 7))
    parts = [unknown(domain, ("Lagrange", 2, (2,)))[0] for _ in range(4)]
    for part in parts:
        part.interpolate(lambda x: np.array([-x[1], x[0]]) / 4)
    data, velocity = unknown(domain, ("Lagrange", 2))[0], sum(parts[1:], parts[0])

    def exact(time):
        return lambda x: np.hypot(*x[:2]) * np.sin(2 * (np.arctan2(x[1], x[0]) - time))

    form = rollcut_forms.upwind_transport(u, v, velocity, *measures(domain))
    # Some flow also enters through the arcs, which quadratic cells do not follow exactly.
    form += rollcut_forms.inflow(data / 2, v, velocity, ds(7))
    x = ufl.SpatialCoordinate(domain)
    form += rollcut_forms.inflow(data * ufl.conditional(x[1] < 1e-9, 0.5, 1), v, velocity, ds)
    u.interpolate(exact(0))
    stepper = rollcut.Stepper(
        form, u, tableau, time=t, before_stage=lambda time: data.interpolate(exact(time))
    )
    stable = stepper.stable_step()
    march(stepper, 0.5, min(stable, 0.1 / count))
    wave = ufl.sqrt(ufl.dot(x, x)) * ufl.sin(2 * (ufl.atan2(x[1], x[0]) - t))
    assert stepper.warnings == ()
    return norm(u - wave, domain), stable


def test_curved_cells_tags_and_many_continuous_coefficients():
    assert np.log2(turning_in_a_ring(8)[0] / turning_in_a_ring(16)[0]) > 2.85


def acoustics(domain, element, stiffness=1.0):
    """Between rigid walls, with upwind fluxes. The density is 1."""
    (u, v), n, size = unknown(domain, element), ufl.FacetNormal(domain), domain.geometry.dim
    (p, w), (q, z) = ((own[0], ufl.as_vector(list(own)[1:])) for own in (u, v))
    k, c = fem.Constant(domain, stiffness), fem.Constant(domain, stiffness**0.5)
    w_across = ufl.dot(ufl.avg(w), n("+")) + ufl.jump(p) / (2 * c)
    p_across = ufl.avg(p) + c / 2 * ufl.jump(w, n)
    form = (k * ufl.dot(w, ufl.grad(q)) + p * ufl.div(z)) * ufl.dx
    form -= (k * w_across * ufl.jump(q) + p_across * ufl.jump(z, n)) * ufl.dS
    form -= (p + c * ufl.dot(w, n)) * ufl.dot(z, n) * ufl.ds
    u.sub(0).interpolate(lambda x: np.prod(np.cos(np.pi * x[:size]), axis=0))
    return form, u


def standing_wave(count):
    domain = mesh.create_unit_cube(COMM, count, count, count, CELLS.hexahedron)
    domain.geometry.x[:, 0] += 0.1 * np.prod(np.sin(np.pi * domain.geometry.x), axis=1)
    parts = [basix.ufl.element("DG", "hexahedron", 1, shape=shape) for shape in (None, (3,))]
    form, u = acoustics(domain, basix.ufl.mixed_element(parts))
    stepper = rollcut.Stepper(form, u)
    march(stepper, 0.5, stable := stepper.stable_step())
    x, y, z = np.pi * ufl.SpatialCoordinate(domain)
    exact = ufl.cos(x) * ufl.cos(y) * ufl.cos(z) * np.cos(3**0.5 * np.pi * 0.5)
    return norm(u[0] - exact, domain), stable


@pytest.mark.slow
def test_a_mixed_space_on_distorted_hexahedra():
    assert np.log2(standing_wave(4)[0] / standing_wave(8)[0]) > 1.85


def on_any_ranks():
    lone = advection(2)  # on three ranks, one has no cell
    march(rollcut.Stepper(*lone, SDIRK2), 0.2, 0.05)
    march(rollcut.Stepper(*lone), 0.2, 0.05)
    bare = mesh.create_unit_square(COMM, 4, 4, ghost_mode=mesh.GhostMode.none)
    u, v = unknown(bare, ("DG", 1))
    if COMM.size > 1:
        with pytest.raises(rollcut.CaseError, match="needs ghost cells"):
            rollcut.Stepper(diffusion(u, v), u)
    rings = [*turning_in_a_ring(4), turning_in_a_ring(4, SDIRK2)[0]]
    return [*rings, *standing_wave(3), norm(lone[1], lone[1].function_space.mesh)]


@pytest.mark.slow
def test_three_ranks_agree_with_one(tmp_path):
    found = on_ranks(3, __file__, "on_any_ranks", tmp_path)
    assert found == pytest.approx(on_any_ranks(), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "degree", "limit"),
    [("euler", 0, 1), ("ssprk2", 1, 1 / 3), ("ssprk3", 2, 0.209), ("rk4", 3, 0.145)],
)
@pytest.mark.parametrize("count", [12, 400])
def test_the_estimate_is_near_the_cfl_limit_even_with_an_inflow(name, degree, limit, count):
    courant = count * rollcut.Stepper(*advection(count, degree), name).stable_step()
    assert 0.6 * limit < courant < 0.9 * limit


def test_the_estimate_for_diffusion_is_that_of_its_largest_eigenvalue():
    domain = mesh.create_unit_square(COMM, 5, 5)
    domain.geometry.x[:] **= 2
    u, v = unknown(domain, ("DG", 2))
    forms = ufl.derivative(diffusion(u, v), u), ufl.TrialFunction(u.function_space) * v * ufl.dx
    stiffness, mass = (fem.assemble_matrix(fem.form(own)).to_dense() for own in forms)
    largest = np.abs(np.linalg.eigvals(np.linalg.solve(mass, stiffness))).max()
    assert 1.3 < rollcut.Stepper(diffusion(u, v), u, "euler").stable_step() * largest < 1.61
    assert rollcut.Stepper(diffusion(u, v), u, SDIRK2).stable_step() == np.inf


def test_the_estimate_does_not_depend_on_the_units():
    domain = mesh.create_unit_square(COMM, 6, 6)
    slow, fast = (
        rollcut.Stepper(*acoustics(domain, ("DG", 1, (3,)), stiffness)).stable_step()
        for stiffness in (1.0, 2.25e6)
    )
    assert 1500 * fast == pytest.approx(slow, rel=0.1)


def test_an_unstable_step_warns_at_once_and_then_stops_with_u_as_it_was():
    form, u = advection(diffusivity=0.01)
    stepper = rollcut.Stepper(form, u)
    step = 1.5 * stepper.stable_step()
    stepper.step(step)
    assert "is unstable" in stepper.warnings[0]
    with pytest.raises(rollcut.ComputationError, match="blows up"):
        for _ in range(500):
            before, time = u.x.array.copy(), stepper.time
            stepper.step(step)
    assert np.array_equal(u.x.array, before) and stepper.time == time
    assert np.abs(before).max() < 11


def test_a_form_that_grows_by_itself_is_warned_of_but_not_one_that_is_fed():
    form, u = advection()
    v, t = form.arguments()[0], fem.Constant(u.function_space.mesh, 0.0)
    loose = rollcut.Stepper(form + 0.05 * diffusion(u, v, penalty=0.5), u)
    with np.errstate(all="ignore"):
        march(loose, 0.2, loose.stable_step() / 2)
    assert np.abs(u.x.array).max() > 1e4 and "thousandfold" in loose.warnings[0]
    u.x.array[:] = 0.0
    fed = rollcut.Stepper(form + ufl.exp(-100 * (t - 1) ** 2) * v * ufl.dx, u, time=t)
    march(fed, 1.2, fed.stable_step())
    assert u.x.array.max() == pytest.approx(np.pi**0.5 / 10, rel=0.01) and fed.warnings == ()


def test_a_limiter_acts_on_every_stage():
    form, u = advection(40, 1)
    u.interpolate(lambda x: 1.0 * (abs(x[0] - 0.31) < 0.1))
    domain = u.function_space.mesh
    total = fem.assemble_scalar(mass := fem.form(u * ufl.dx(domain)))

    def within_bounds(function):
        ends = function.x.array.reshape(-1, 2)
        means = ends.mean(axis=1, keepdims=True)
        assert means.min() > -1e-14 and means.max() < 1 + 1e-14
        room = np.maximum(np.minimum(means, 1 - means), 0)
        ends[:] = means + np.clip(ends - means, -room, room)

    march(rollcut.Stepper(form, u, SSPRK43, limiter=within_bounds), 0.2, 0.5 / 40)
    assert 0.95 < u.x.array.max() < 1 + 1e-14 and u.x.array.min() > -1e-14
    assert fem.assemble_scalar(mass) == pytest.approx(total, abs=1e-12)


def test_a_step_that_newton_cannot_take_leaves_u_for_a_shorter_one():
    u, v = unknown(mesh.create_unit_interval(COMM, 3), ("DG", 0))
    u.x.array[:] = 1.0
    stepper = rollcut.Stepper(u**2 * v * ufl.dx, u, "backward-euler")
    with pytest.raises(rollcut.ComputationError, match="Newton"):
        stepper.step(0.3)
    stepper.step(0.16)
    assert (stepper.time, u.x.array[0]) == pytest.approx((0.16, 1.25))


def test_bad_input_is_refused_by_its_cause():
    form, u = advection()
    domain, v = u.function_space.mesh, form.arguments()[0]
    smooth, w = unknown(domain, ("Lagrange", 1))
    moved = rollcut.Stepper(form, u)
    domain.geometry.x[:] *= 2
    attempts = {
        "must be discontinuous": lambda: rollcut.Stepper(smooth * w * ufl.dx, smooth),
        "of the space of u": lambda: rollcut.Stepper(u * w * ufl.dx, u),
        "with a test function": lambda: rollcut.Stepper(u * ufl.dx, u),
        "linear in the test": lambda: rollcut.Stepper(u * v * v * ufl.dx, u),
        r"ds\(2\) has no tags": lambda: rollcut.Stepper(form + v * ufl.ds(2), u),
        "Did you mean 'rk4'": lambda: rollcut.Stepper(form, u, "rk44"),
        "time: must be": lambda: rollcut.Stepper(form, u, time=0.0),
        "dt: must be": lambda: moved.step(-1),
        "has moved": lambda: moved.step(1e-3),
        "above its diagonal": lambda: rollcut.Tableau([[0.25, -0.04], [0.54, 0.25]], [0.5, 0.5]),
        "add up to 0.9,": lambda: rollcut.Tableau([[0, 0], [1, 0]], [0.5, 0.4]),
        "s × s": lambda: rollcut.Tableau([[0], [1, 0]], [0.5, 0.5]),
    }
    for message, attempt in attempts.items():
        with pytest.raises(rollcut.CaseError, match=message):
            attempt()


def test_a_step_that_a_new_coefficient_makes_unstable_is_warned_of():
    form, u = advection(40)
    stepper = rollcut.Stepper(form, u, limiter=lambda u: np.clip(u.x.array, -2, 2, out=u.x.array))
    size = fem.Constant(u.function_space.mesh, stepper.stable_step())
    for _ in range(20):
        stepper.step(size)
    assert stepper.warnings == ()
    form.constants()[0].value[:] *= 1.5
    for _ in range(16):
        stepper.step(size.value)
    assert "unstable" in stepper.warnings[0]


@pytest.mark.parametrize("small", [1, 1e-5, 1e-12])
def test_an_implicit_stage_resolves_a_small_component_beside_a_large_one(small):
    domain = mesh.create_unit_interval(COMM, 4)
    u, v = unknown(domain, ("DG", 0, (2,)))
    u.x.array[:] = np.tile([1e5, small], 4)
    form = -(u[0] * v[0] / 3 + fem.Constant(domain, 10 / small) * u[1] ** 2 * v[1]) * ufl.dx
    rollcut.Stepper(form, u, "backward-euler").step(1.0)
    assert u.x.array[:2] / [1e5, small] == pytest.approx([0.75, (41**0.5 - 1) / 20], rel=1e-10)


def test_a_callers_own_error_comes_out_of_an_implicit_stage():
    def failing(time):
        if time > 0:
            raise KeyError(time)

    with pytest.raises(KeyError):
        rollcut.Stepper(*advection(4), "backward-euler", before_stage=failing).step(0.1)


@pytest.mark.parametrize("kind", ["submesh", "prisms"])
def test_a_choice_between_integers_is_divided_as_numbers_are_on_unusual_meshes(kind):
    if kind == "prisms":
        domain = mesh.create_unit_cube(COMM, 8, 8, 8, CELLS.prism)
    else:
        domain = mesh.create_submesh(mesh.create_unit_square(COMM, 2, 2), 2, np.int32([0, 1]))[0]
    (u, v), x = unknown(domain, ("DG", 0)), ufl.SpatialCoordinate(domain)
    rollcut.Stepper(1 / ufl.conditional(x[0] < 2, 4, 2) * v * ufl.dx, u).step(1.0)
    assert u.x.array == pytest.approx(0.25)


def test_a_tableau_whose_reach_is_no_round_number_stays_convex():
    tableau = rollcut.Tableau([[0, 0], [0.75, 0]], [1 / 3, 2 / 3])
    assert tableau.alpha[1, 1] == pytest.approx(2 / 3 * 2 / 3, abs=1e-4)
    assert min(tableau.alpha.min(), tableau.beta.min()) > -1e-12


def test_an_implicit_step_leaves_a_component_that_is_zero_but_for_rounding():
    form, u = acoustics(mesh.create_unit_square(COMM, 4, 4), ("DG", 1, (3,)))
    u.sub(0).interpolate(lambda x: 1e5 + 0 * x[0])
    march(rollcut.Stepper(form, u, SDIRK2), 1.0, 0.25)
    assert u.x.array.reshape(-1, 3) - [1e5, 0, 0] == pytest.approx(0, abs=1e-8)
