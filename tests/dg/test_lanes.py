"""Kernels that work on several cells at once give what the plain ones do."""

from unittest.mock import patch

from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, la, mesh

import rollcut
from helpers import case, on_ranks
from rollcut.dg.operators._own_form import FormOperator
from rollcut.dg.space import _assembly, _lanes

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.skipif(_lanes.LANES == 1, reason="this processor has only the plain path")


def every_operation(a, b, k):
    """Of two fields between 0 and 1, and a constant."""
    tests = [a < b, a > 0.5, a <= k, ufl.ge(k, b), ufl.eq(a, b), ufl.ne(a, k), ufl.lt(k, 1)]
    tests += [ufl.And(a < b, b < k), ufl.Or(a < k, b > k), ufl.Not(a < b)]
    unary = [ufl.sqrt, ufl.exp, ufl.ln, ufl.erf, ufl.sin, ufl.cos, ufl.tan]
    unary += [ufl.asin, ufl.acos, ufl.atan, ufl.sinh, ufl.cosh, ufl.tanh]
    return [
        *(ufl.conditional(own, a, 2) for own in tests),
        *(function(own) for function in unary for own in (a, k)),
        *(own(a, other) for own in (ufl.min_value, ufl.max_value, ufl.atan2) for other in (b, k)),
        *(abs(a - b), ufl.sign(a - b), ufl.conditional(a < b, -1, 3), 1 / a, a / k),
        *(a**2, a**-1.5, a**b, 2**a, k**k, ufl.bessel_J(1, a), ufl.bessel_Y(2, a)),
        ufl.max_value(ufl.sqrt(a - 0.5), b),  # with NaN in some lanes
        ufl.conditional(a > 0.5, ufl.ln(a - 0.5), 0),
    ]


def misfit(domain, element, operations=lambda a, b, k: [a * b + k]):
    """Against DOLFINx's assembler, for random values on a distorted mesh with tags."""
    size, top = domain.geometry.dim, domain.topology.dim
    domain.geometry.x[:, 0] += 0.1 * np.prod(np.sin(3 * domain.geometry.x[:, :size]), axis=1)
    elements = element, ("P", 2), ("P", 1, (4,)), ("DG", 0), ("DG", 1, (3,))
    u, *others = functions = [fem.Function(fem.functionspace(domain, own)) for own in elements]
    for seed, own in enumerate(functions):
        own.x.array[:] = np.random.default_rng(seed).uniform(0.45, 0.55, own.x.array.size)
        own.x.scatter_forward()
    side = np.sort(mesh.locate_entities_boundary(domain, top - 1, lambda x: x[0] < 1e-9))
    half = np.sort(mesh.locate_entities(domain, top, lambda x: x[0] < 0.7))
    ds = ufl.ds(domain, subdomain_data=mesh.meshtags(domain, top - 1, side, 5), degree=3)
    dx = ufl.dx(domain, subdomain_data=mesh.meshtags(domain, top, half, 2), degree=3)
    v, n, x = (
        ufl.TestFunction(u.function_space),
        ufl.FacetNormal(domain),
        ufl.SpatialCoordinate(domain),
    )
    k = fem.Constant(domain, 0.5)
    terms = operations(others[0], others[1][3], k)
    scale = sum((1 + index) * own for index, own in enumerate(terms)) * others[2] + others[3][2]
    form = scale * ufl.inner(u, v) * dx + x[0] * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx(2)
    form += others[0] * n[0] * ufl.inner(u, v) * (ds + ds(5))
    across = n[0]("+") * ufl.avg(others[1][0] * ufl.CellDiameter(domain))
    form += across * ufl.inner(ufl.jump(u), ufl.jump(v)) * ufl.dS(degree=2)
    with patch.object(_lanes, "LEAST_CELLS", 0):
        operator = FormOperator(form, u, None, None, None)
    assert operator._lanes is not None
    k.value = 0.49
    found = operator.residual(0.0, operator.values.copy())
    expected = fem.assemble_vector(operator._compiled)
    expected.scatter_reverse(la.InsertMode.add)
    worst = np.abs(found - expected.array[: len(found)]).max(initial=0)
    return np.max(COMM.allgather(worst / np.abs(expected.array).max(initial=1e-99)))


@pytest.mark.parametrize("lanes", [4, 8])
def test_every_operation_of_ufl(lanes, monkeypatch):
    monkeypatch.setattr(_lanes, "LANES", lanes)
    assert misfit(mesh.create_unit_square(COMM, 5, 3), ("DG", 1), every_operation) < 1e-12
    assert np.nextafter(0, 1) * 2 > 0  # loading the code has left the processor's arithmetic alone


def on_each_cell():
    hexahedra = mesh.create_unit_cube(COMM, 3, 2, 2, mesh.CellType.hexahedron)
    parts = [basix.ufl.element("DG", "hexahedron", degree) for degree in (1, 0)]
    squares = mesh.create_unit_square(COMM, 4, 5, mesh.CellType.quadrilateral)
    return [
        misfit(mesh.create_unit_interval(COMM, 2), ("DG", 2)),  # one of three ranks has no cell
        misfit(squares, ("DG", 1, (2,))),
        misfit(mesh.create_unit_cube(COMM, 2, 2, 2), ("DG", 1)),
        misfit(hexahedra, basix.ufl.mixed_element(parts)),
    ]


@pytest.mark.slow
def test_each_kind_of_cell_on_one_and_three_ranks(tmp_path):
    assert np.max([on_each_cell(), on_ranks(3, __file__, "on_each_cell", tmp_path)]) < 1e-12


def runs_both_ways():
    patchy = {"nodes": [0, 0.2, 0.21, 0.22, 0.25, 0.5, 0.7, 1], "periodic": True}
    cases = [
        case("euler", mesh={"cells": [6, 6]}, scheme={"end": 0.1}),
        case("shock-tube", mesh={"cells": [30]}, scheme={"end": 0.01}),
        case("hamilton-jacobi"),
        case("burgers", {"mesh": patchy}, scheme={"time": "ste-ck", "local_steps": True}),
    ]
    made = []

    def noted(*arguments):
        made.append(_lanes.in_lanes(*arguments))
        return made[-1]

    plain = [np.array(list(rollcut.run(own).fields.values())) for own in cases]
    with patch.object(_lanes, "LEAST_CELLS", 0), patch.object(_assembly, "in_lanes", noted):
        fast = [np.array(list(rollcut.run(own).fields.values())) for own in cases]
    assert made
    assert None not in made
    return [np.abs(a - b).max() for a, b in zip(plain, fast, strict=True)]


@pytest.mark.slow
def test_whole_runs_agree_on_one_and_three_ranks(tmp_path):
    assert np.max([runs_both_ways(), on_ranks(3, __file__, "runs_both_ways", tmp_path)]) < 1e-12


@pytest.mark.parametrize("compiler", ["false", "no-such-compiler"])
def test_a_compiler_that_cannot_vectorise_leaves_the_plain_path(compiler, monkeypatch):
    loaded = case("burgers")
    plain = rollcut.run(loaded).l2_error
    monkeypatch.setattr(_lanes, "LEAST_CELLS", 0)
    monkeypatch.setenv("CC", compiler)
    assert rollcut.run(loaded).l2_error == plain
