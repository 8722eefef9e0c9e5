"""Linear transport."""

import tracemalloc

from mpi4py import MPI
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem

import rollcut
import rollcut_forms
from helpers import assert_studies, case, on_ranks
from rollcut.dg.operators._transport import TransportOperator
from rollcut.dg.runs._transport import solve_transport
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._domain import Domain
from rollcut.dg.space._polynomials import Space
from rollcut.dg.time._stable_step import Stepping, stable_step
from rollcut.dg.time._tableau import TABLEAUX, RungeKutta
from rollcut.mesh._grid import box_grid
from rollcut.verification._transport import boundary_feedback, with_every_term


def unit_box(dimension, cells):
    return Domain(
        box_grid([np.linspace(0, 1, cells + 1)] * dimension, [False] * dimension), MPI.COMM_WORLD
    )


@pytest.mark.slow
def test_every_study_passes():
    assert_studies(
        rollcut.verify("transport"),
        {r"norm \(78\)|^Time": lambda study: study.expected_order - 0.055},
        reference=0.005,
    )


def test_the_error_follows_the_residence_time_and_not_the_end():
    short, long = (rollcut.run(case("transport", scheme={"end": end})) for end in (5, 100))
    assert long.l2_error <= 1.1 * short.l2_error < 1e-4
    assert long.fields["residence_time"] == pytest.approx(np.log(1 + long.points[..., 0]), abs=1e-5)
    assert long.summary["residence_bound"] == pytest.approx(np.sqrt(2), rel=0.01)
    assert long.summary["gronwall_bound"] == pytest.approx(np.exp(50))


def test_where_nothing_enters_the_residence_time_is_the_time():
    result = rollcut.run(case("transport", equation={"velocity": ["x"], "exact": None}))
    assert result.fields["residence_time"] == pytest.approx(5)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_compiled_loops_agree_with_dolfinx(dimension):
    domain = unit_box(dimension, 3)
    space = Space(domain, 2, 2).functions
    u, x = fem.Function(space), ufl.SpatialCoordinate(domain.mesh)
    u.x.array[:] = np.random.default_rng(0).normal(size=u.x.array.size)
    form = rollcut_forms.upwind_transport(
        u, ufl.TestFunction(space), x - domain.constant([0.4] * dimension), *domain.measures(4)
    )
    assert VectorForm(domain, form).assemble().ravel() == pytest.approx(
        fem.assemble_vector(fem.form(form)).array, abs=1e-11
    )


def test_the_assembled_and_the_matrix_free_operator_agree():
    terms = {
        "reaction": "-x",
        "kernel": "x",
        "boundary_coupling": "0.2",
        "inflow": None,
        "source": "x",
        "exact": None,
    }
    fixed, varying = (
        rollcut.run(
            case("transport", equation=terms | {"velocity": a}, scheme={"end": 1, "step": 0.002})
        )
        for a in ("1 + x", "1 + x + 1e-30*t")
    )
    assert fixed.fields["u"] == pytest.approx(varying.fields["u"], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "degree", "limit"),
    [("euler", 0, 1), ("heun", 1, 1 / 3), ("ssprk3", 2, 0.209), ("rk4", 3, 0.145)],
)
def test_the_stable_step_is_the_known_cfl_limit(name, degree, limit):
    assert stable_step(TABLEAUX[name], degree, 1, 1.0, 0.0, 1e4) == pytest.approx(limit, rel=0.01)


@pytest.mark.parametrize(
    ("dimension", "degree", "time"),
    [
        (1, 2, "euler"),
        (1, 4, "heun"),
        (2, 0, "euler"),
        (2, 1, "ssprk2"),
        (2, 3, "rk4"),
        (3, 1, "ssprk3"),
    ],
)
def test_the_default_step_is_stable_and_conserves_on_a_torus(dimension, degree, time):
    mesh = {"box": [[0] * dimension, [1] * dimension], "cells": [5] * dimension, "periodic": True}
    equation = {
        "velocity": [1, -0.7, 0.4][:dimension],
        "initial": "where(0.2 < x < 0.5, 1, 0) + sin(97*x*x)",
        "inflow": None,
        "exact": None,
    }
    result = rollcut.run(
        case(
            "transport",
            mesh=mesh,
            equation=equation,
            scheme={"degree": degree, "time": time, "end": 3},
            output={"residence_time": False},
        )
    )
    assert result.history["l2_norm"].max() < 1.1 * result.history["l2_norm"][0]
    assert np.ptp(result.history["total_u"]) < 1e-12


def test_an_unstable_step_is_warned_of_and_its_blow_up_reported():
    result = rollcut.run(case("transport", scheme={"cfl": 2, "end": 200}))
    assert "unstable" in result.warnings[0]
    assert result.diverged_at is not None
    assert result.l2_error is None
    assert rollcut.run(case("transport", scheme={"cfl": 0.2})).warnings == ()


@pytest.mark.parametrize(
    "problem", [boundary_feedback(), with_every_term(2)], ids=["fixed", "varying"]
)
def test_a_step_allocates_no_vector(problem):
    dimension = len(problem.velocity)
    space = Space(unit_box(dimension, 50_000 if dimension == 1 else 100), 1, len(problem.initial))
    stepper = RungeKutta(
        TABLEAUX["ssprk3"],
        TransportOperator(problem, Ale(space, None, 3)),
        np.ones(space.shape).ravel(),
    )
    stepper.step(0.0, 1e-6)
    tracemalloc.start()
    stepper.step(0.0, 1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stepper.state.nbytes / 3  # NumPy's own buffers take 200 kB


def test_ones_own_flux_goes_in():
    def central(u, v, velocity, dx, ds, dS):
        across = ufl.dot(ufl.avg(velocity), ufl.FacetNormal(dx.ufl_domain())("+"))
        return (
            -ufl.inner(ufl.dot(ufl.grad(u), velocity), v) * dx
            + across * ufl.inner(ufl.jump(u), ufl.avg(v)) * dS
        )

    rough = case(
        "transport",
        {"mesh.periodic": True},
        equation={"velocity": 1, "initial": "where(x < 0.3, 1, 0)", "exact": None},
        scheme={"time": "rk4", "step": 0.001, "end": 1},
    )
    upwind, own = (
        rollcut.run(rough, forms=forms).history["l2_norm"]
        for forms in (None, rollcut.TransportForms(transport=central))
    )
    assert upwind[-1] < 0.995 * upwind[0]
    assert own[-1] == pytest.approx(own[0], rel=1e-5)


def test_a_mesh_file_and_the_fields_read_back(tmp_path):
    grid = box_grid([np.linspace(0, 1, 7)] * 2, [False] * 2)
    meshio.Mesh(np.pad(grid.points, [(0, 0), (0, 1)]), [("triangle", grid.cells)]).write(
        tmp_path / "square.vtu"
    )
    wave = "x*y - t*(y + 0.5*x) + t**2/2"
    equation = {"velocity": [1, 0.5], "initial": wave, "inflow": wave, "exact": wave}
    result = rollcut.run(
        case(
            "transport",
            {"mesh": {"file": tmp_path / "square.vtu"}},
            equation=equation,
            scheme={"end": 0.5},
        )
    )
    assert result.linf_error < 2e-4
    result.write(tmp_path / "out")
    last = meshio.read(tmp_path / "out" / "fields-010.vtu")
    x, y, _ = last.points.T
    assert last.point_data["u"] == pytest.approx((x - 0.5) * (y - 0.25), abs=2e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.velocity": [1, 1]}, "equation.velocity: needs 1"),
        ({"equation.source": "y"}, "equation.source: uses y"),
        ({"equation.reaction": [[1, 0], [0, 1]]}, "equation.reaction: must have 1 × 1"),
        ({"equation.initial": "log(x - 2)"}, "equation.initial: is not a finite"),
        ({"equation.velocity": "sqrt(x - 2)"}, "velocity or a matrix is not finite"),
        ({"equation.inflow": "open('x')"}, "equation.inflow.0: .*may hold only"),
        ({"mesh.periodic": True, "mesh.cells": [2]}, "three cells"),
        ({"scheme.time": "rk2"}, "scheme.lambda"),
        ({"scheme.end": 1e12}, "beyond the limit"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(case("transport", changes))


def neighbours_by_rank():
    domain = unit_box(1, MPI.COMM_WORLD.size)
    return domain.gather(np.append(domain.originals, -1)[domain.neighbours]).tolist()


@pytest.mark.slow
def test_a_rank_with_one_cell_knows_its_neighbours(tmp_path):
    assert on_ranks(2, __file__, "neighbours_by_rank", tmp_path) == [[-1, 1], [0, -1]]


def compute():
    found = [
        rollcut.run(
            case(
                "transport",
                {"mesh.cells": [cells]},
                equation={"kernel": "x", "boundary_coupling": 0.2, "inflow": None},
                scheme={"end": 0.3},
            )
        )
        for cells in (2, 20)
    ]
    found = [
        np.r_[
            result.fields["u"].ravel(),
            result.fields["residence_time"].ravel(),
            result.summary["total_error"],
        ]
        for result in found
    ]
    for dimension in (2, 3):
        solution = solve_transport(
            with_every_term(dimension),
            Space(unit_box(dimension, 3), 1, 2),
            Stepping(TABLEAUX["rk4"], 0.02),
        )
        found.append(solution.frames[-1].values)
    return [*found, rollcut.run(case("tyre")).force]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(ranks, tmp_path):
    for found, serial in zip(
        on_ranks(ranks, __file__, "compute", tmp_path), compute(), strict=True
    ):
        assert found == pytest.approx(serial, abs=1e-10)
