"""What the defaults must get right: waves at an outflow, and steps that follow the data."""

import numpy as np
import pytest

import rollcut
from helpers import case, on_ranks

LINE = {"box": [[0], [1]], "cells": [40]}
BUMP = "exp(-100*(x - 0.5)**2)"


def run(equation, mesh=LINE, model="conservation", **scheme):
    sides = {"boundary": {"x-max": "outflow"}} if "inflow" in equation else {}
    tables = {"model": model, "mesh": mesh, "equation": equation, "scheme": scheme}
    result = rollcut.run(tables | sides)
    assert result.diverged_at is None, result._report.solution.cause
    return result


@pytest.mark.parametrize("flux", ["hllc", "lax-friedrichs"])
def test_a_gas_comes_to_rest_once_its_pulse_has_left(flux):
    pulse = {"density": f"1 + 0.1*{BUMP}", "velocity": [0], "pressure": f"1 + 0.14*{BUMP}"}
    result = run({"law": "euler", "initial": pulse}, flux=flux, end=10)
    assert result.fields["pressure"] == pytest.approx(1, abs=1e-3)
    assert result.fields["density"] == pytest.approx(1, abs=3e-3)


@pytest.mark.parametrize(
    "scheme",
    [
        {},
        {"degree": 4},
        {"limiter": "tvb"},
        {"time": "backward-euler", "degree": 1},
        {"time": "ste-ck"},
        {"time": "ste-exact"},
    ],
    ids=str,
)
def test_what_enters_through_an_outflow_is_what_was_there(scheme):
    result = run({"flux": ["u"], "initial": "exp(-50*(x - 0.3)**2)"}, end=1.5, **scheme)
    assert result.fields["u"] == pytest.approx(np.exp(-4.5), abs=0.01)


def test_a_wave_that_leaves_keeps_the_order():
    wave = {"density": "1 + 0.2*sin(5*(x - 3*t))", "velocity": [3], "pressure": 1}
    equation = {"law": "euler", "initial": wave, "inflow": wave, "exact": wave}
    errors = [run(equation, LINE | {"cells": [n]}, end=0.5).linf_error for n in (10, 20)]
    assert np.log2(errors[0] / errors[1]) > 2.8


@pytest.mark.parametrize(
    "scheme",
    [{}, {"cfl": 0.1}, {"cfl": 0.1, "time": "ste-ck"}, {"time": "backward-euler"}],
    ids=str,
)
def test_a_slow_start_does_not_set_the_step_of_the_whole_run(scheme):
    """The mass is the flux that has entered: ∫ sin⁴/2 = 3/16."""
    equation = {"law": "burgers", "initial": 1e-4, "inflow": "1e-4 + sin(pi*t)**2"}
    result = run(equation, end=1, limiter="tvd", flux="godunov", **scheme)
    assert result.history["total_u"][-1] == pytest.approx(3 / 16, rel=0.01)
    assert result.history["max"].max() < 1.02


def test_nor_does_it_for_hamilton_jacobi():
    """At the top of the potential the gradient stays zero, so u = −t there."""
    equation = {"hamiltonian": "p**2/2 + cos(pi*x)", "initial": "0.001*sin(pi*x)"}
    mesh = {"box": [[-1], [1]], "cells": [40], "periodic": True}
    result = run(equation, mesh, "hamilton-jacobi", end=1, cfl=0.1)
    assert result.summary["min"] == pytest.approx(-1, abs=0.005)


def short_pulse():
    equation = {"law": "burgers", "initial": 0, "inflow": "where(t > 0.1 and t < 0.3, 1, 0)"}
    return run(equation, LINE | {"box": [[0], [2]]}, end=10, limiter="tvd", flux="godunov").history


@pytest.mark.slow
def test_a_short_pulse_is_not_stepped_over_on_any_number_of_ranks(tmp_path):
    mass = short_pulse()["total_u"]
    assert mass[-1] == pytest.approx(0.1, rel=0.03)
    assert on_ranks(2, __file__, "short_pulse", tmp_path)["total_u"] == pytest.approx(
        mass, abs=1e-10
    )


def slow_ring(equation, **scheme):
    tables = {"equation": {"velocity": [0.01]} | equation, "mesh.periodic": True}
    return rollcut.run(case("transport", tables, scheme=scheme))


@pytest.mark.parametrize("cycles", [4, 100])
def test_the_step_follows_a_fast_source(cycles):
    phase = f"2*pi*{cycles}*t"
    equation = {"initial": 0, "source": f"2*pi*{cycles}*cos({phase})", "exact": f"sin({phase})"}
    assert slow_ring(equation).history["linf_error"].max() < 1e-4
    assert "too long for the data" in slow_ring(equation, step=0.25).warnings[0]


def test_the_step_follows_a_fast_reaction():
    turning = {
        "initial": [1, 0],
        "reaction": [[0, -20], [20, 0]],
        "exact": ["cos(20*t)", "sin(20*t)"],
    }
    assert slow_ring(turning).linf_error < 0.005


def test_no_growth_bound_is_claimed_with_an_integral_term():
    summary = slow_ring({"initial": 1, "kernel": 1}).summary
    assert summary["max"] == pytest.approx(np.exp(5), rel=1e-3)
    assert (summary["residence_bound"], summary["gronwall_bound"]) == (None, None)


@pytest.mark.parametrize("length", ["sqrt(p**2 + q**2)", "(p**2 + q**2)**0.5"])
def test_the_eikonal_equation_takes_data_that_are_flat_in_places(length):
    """u is the least initial value within a distance t. The kink's undershoot falls like √h."""
    exact = "max(0, 0.25 - (sqrt(x**2 + y**2) + t)**2)"
    equation = {"hamiltonian": length, "initial": exact, "exact": exact}
    square = {"box": [[-1, -1], [1, 1]], "periodic": True}
    errors = [
        run(equation, square | {"cells": [n, n]}, "hamilton-jacobi", degree=1, end=0.2).l2_error
        for n in (12, 24)
    ]
    assert np.log2(errors[0] / errors[1]) > 0.4
