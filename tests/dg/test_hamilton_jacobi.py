from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import assert_studies, case, degree_of
from rollcut.verification._hamilton_jacobi import past_the_kink

FAN = {
    "mesh.periodic": False,
    "equation": {
        "hamiltonian": "p**2/2",
        "initial": "abs(x)",
        "exact": "where(abs(x) < t, x**2/(2*t), abs(x) - t/2)",
    },
    "scheme.end": 0.5,
}


@pytest.mark.study
def test_all_studies():
    assert_studies(
        rollcut.verify("hamilton-jacobi"), {"^[12]D": lambda study: degree_of(study) + 0.89}
    )


@pytest.mark.slow
def test_viscosity_solutions_are_reached_past_kinks():
    assert_studies(past_the_kink(MPI.COMM_WORLD), {"Hopf and Lax": 1.85, "": 0.86})


def test_the_order_on_a_line_is_optimal():
    errors = [rollcut.run(case("hamilton-jacobi", mesh={"cells": [n]})).l2_error for n in (40, 80)]
    assert np.log2(errors[0] / errors[1]) > 2.85


@pytest.mark.slow
def test_the_order_on_moving_triangles():
    mesh = {"box": [[-1, -1], [1, 1]], "motion": ["x + t*sin(pi*x)*sin(pi*y)", "y"]}
    equation = {"hamiltonian": "(p + q/2 + 1)**2/2", "initial": "sin(pi*x)*cos(pi*y)/3"}
    errors = [
        rollcut.run(
            case(
                "hamilton-jacobi",
                mesh=mesh | {"cells": [n, n]},
                equation=equation,
                scheme={"degree": 1},
            )
        ).l2_error
        for n in (12, 24)
    ]
    assert np.log2(errors[0] / errors[1]) > 1.5


def test_the_viscosity_leaves_a_smooth_solution_alone():
    plain, viscous = (rollcut.run(case("hamilton-jacobi", scheme={"viscosity": v})) for v in (0, 1))
    assert np.abs(plain.fields["u"] - viscous.fields["u"]).max() < 1e-13


def test_a_kink_opens_into_a_fan_only_with_the_viscosity():
    at_rest = {"mesh.motion": None}
    assert rollcut.run(case("hamilton-jacobi", FAN, at_rest)).linf_error < 0.02
    stuck = rollcut.run(
        case("hamilton-jacobi", FAN, at_rest, {"scheme.viscosity": 0, "scheme.degree": 1})
    )
    assert stuck.linf_error == pytest.approx(0.25)


def test_a_boundary_that_lacks_its_data_is_warned_of():
    assert rollcut.run(case("hamilton-jacobi", FAN)).warnings == ()
    entering = {"equation.initial": "-x**2", "equation.exact": None, "scheme.end": 0.1}
    assert "equation.inflow" in rollcut.run(case("hamilton-jacobi", FAN, entering)).warnings[0]
