"""A user's forms and Functions within a case, and the Functions that come out of a run."""

from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem

import rollcut
import rollcut_forms
from dg.problems import drift, gas, line, run
from helpers import case, launch, on_ranks


def transported(form, equation, periodic=True, **scheme):
    mesh = line(0, 1, 20, periodic=periodic)
    tables = {"model": "transport", "mesh": mesh, "equation": equation, "scheme": scheme}
    return rollcut.run(tables, forms=form and rollcut.TransportForms(transport=form))


def test_dolfinx_can_be_imported_after_rollcut():
    assert launch(["-c", "import rollcut, dolfinx"]).returncode == 0


@pytest.mark.parametrize(("family", "periodic"), [("DG", False), ("DG", True), ("P", False)])
def test_a_form_may_hold_an_interpolated_function(family, periodic):
    def decaying(u, v, wind, dx, ds, dS):
        rate = fem.Function(fem.functionspace(v.ufl_function_space().mesh, (family, 1)))
        rate.interpolate(lambda x: x[0])
        return rollcut_forms.upwind_transport(u, v, wind, dx, ds, dS) - rate * ufl.dot(u, v) * dx

    equation = {"velocity": ["0"], "initial": "1", "exact": "exp(-x*t)"}
    assert transported(decaying, equation, periodic, end=0.5, step=0.002).linf_error < 2e-7


@pytest.mark.parametrize("velocity", ["1", "1 + 0*t"])
def test_a_form_may_be_nonlinear(velocity):
    def logistic(u, v, wind, dx, ds, dS):
        return (
            rollcut_forms.upwind_transport(u, v, wind, dx, ds, dS) + u[0] * (1 - u[0]) * v[0] * dx
        )

    equation = {"velocity": [velocity], "initial": "0.1", "exact": "1/(1 + 9*exp(-t))"}
    assert transported(logistic, equation, end=0.5).l2_error < 1e-9


def diffusing(u, v, wind, dx, ds, dS):
    mesh, du, dv = dx.ufl_domain(), ufl.grad(u[0]), ufl.grad(v[0])
    jump_u, jump_v = (ufl.jump(own[0], ufl.FacetNormal(mesh)) for own in (u, v))
    penalty = 36 / ufl.avg(ufl.CellDiameter(mesh))
    across = ufl.dot(ufl.avg(du), jump_v) + ufl.dot(jump_u, ufl.avg(dv) - penalty * jump_v)
    diffusion = across * dS - ufl.dot(du, dv) * dx
    return rollcut_forms.upwind_transport(u, v, wind, dx, ds, dS) + 0.002 * diffusion


def test_the_default_step_heeds_a_users_form_and_a_longer_one_is_reported():
    wave = "exp(-0.008*pi**2*t)*sin(2*pi*(x - t))"
    equation = {"velocity": ["1"], "initial": wave, "exact": wave}
    assert transported(diffusing, equation, degree=2, end=0.5).linf_error < 1e-3
    spoilt = transported(diffusing, equation, degree=2, end=0.5, step=0.01)
    assert spoilt.diverged_at is not None
    assert any("unstable" in warning for warning in spoilt.warnings)


@pytest.mark.parametrize("limiter", ["bounds", "tvd"])
def test_a_limiter_keeps_a_transported_step_within_its_range(limiter):
    equation = {"velocity": ["1"], "initial": "where(0.25 < x < 0.5, 1, 0)"}
    plain = transported(None, equation, degree=2, end=0.5)
    limited = transported(None, equation, degree=2, end=0.5, limiter=limiter)
    assert plain.fields["u"].min() < -0.02
    assert -1e-13 < limited.fields["u"].min() < 0.8 < limited.fields["u"].max() < 1 + 1e-13
    assert drift(limited) < 1e-14


class BareGas(rollcut_forms.Law):
    """With no more than a law must have."""

    gas = rollcut_forms.Euler(1)
    names, flux, speed = gas.names, gas.flux, gas.speed


def test_computed_eigenvectors_limit_as_the_exact_ones_do():
    jump, scheme = "where(x < 0.5, {}, {})".format, {"degree": 2, "limiter": "tvd", "end": 0.1}
    built_in = run(line(0, 1, 50), gas(jump(1, 0.125), [0], jump(1, 0.1)), **scheme)
    equation = {"law": "custom", "initial": [jump(1, 0.125), 0, jump(2.5, 0.25)]}
    own = run(line(0, 1, 50), equation, forms=rollcut.ConservationForms(law=BareGas()), **scheme)
    assert own.fields["density"] == pytest.approx(built_in.fields["density"], abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"boundary": {"default": "wall"}}, "mirror"), ({"limiter": "positivity"}, "`positive`")],
)
def test_what_a_law_does_not_define_is_refused(keys, message):
    equation, forms = (
        {"law": "custom", "initial": [1, 0, 1]},
        rollcut.ConservationForms(law=BareGas()),
    )
    with pytest.raises(rollcut.CaseError, match=message):
        run(line(0, 1, 10), equation, forms=forms, end=0.1, **keys)


def test_a_law_may_hold_functions_and_a_source():
    class Decaying(rollcut_forms.ScalarLaw):
        def prepare(self, mesh):
            self.rate = fem.Function(fem.functionspace(mesh, ("P", 1)))
            self.rate.interpolate(lambda x: x[0])

        def source(self, u, x, t):
            return [(x[0] - self.rate - 2 * t) * u[0]]

    law = Decaying(lambda u: ufl.as_vector([u]), is_quadratic=True)
    equation = {"law": "custom", **dict.fromkeys(("initial", "inflow", "exact"), "exp(-t**2)")}
    result = run(line(0, 1, 20), equation, forms=rollcut.ConservationForms(law=law), end=0.5)
    assert result.linf_error < 1e-5


def test_a_hamiltonian_in_ufl_gives_what_its_formula_does():
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return rollcut_forms.hamilton_jacobi(*arguments)

    forms = rollcut.HamiltonJacobiForms(
        hamiltonian=lambda p, x, t: (p[0] + 1) ** 2 / 2 + t * ufl.cos(ufl.pi * x[0]),
        numerical_hamiltonian=counted,
    )
    given, own = (
        rollcut.run(
            case("hamilton-jacobi", equation={"hamiltonian": text, "exact": None}), forms=ufls
        )
        for text, ufls in (("(p + 1)**2/2 + t*cos(pi*x)", None), ("custom", forms))
    )
    assert own.fields["u"] == pytest.approx(given.fields["u"], abs=1e-6)
    assert calls


def watched():
    """Errors by the user's own assembly and by the run, on a periodic mesh that moves."""
    seen = []

    def error(function, time):
        x, y = ufl.SpatialCoordinate(mesh := function.function_space.mesh)
        misfit = function - ufl.sin(2 * ufl.pi * (x + y - fem.Constant(mesh, 1.5 * time)))
        square = fem.assemble_scalar(fem.form(misfit**2 * ufl.dx(degree=8)))
        return MPI.COMM_WORLD.allreduce(square) ** 0.5

    def watch(step):
        seen.append((step.number, step.time, error(function := step.function(), step.time)))
        function.x.array[:] = 0

    wave, shift = "sin(2*pi*(x + y - 1.5*t))", "0.3*t*sin(2*pi*x)*sin(2*pi*y)"
    mesh = {"box": [[0, 0], [1, 1]], "cells": [6, 6], "periodic": True}
    mesh["motion"] = [f"x + {shift}", f"y - {shift}"]
    equation = {"flux": ["u", "u/2"], "initial": wave, "exact": wave}
    result = run(mesh, equation, callback=watch, degree=2, end=0.1)
    return np.array(seen), error(result.function(), 0.1), result.l2_error, result.summary["steps"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_step_and_the_result_are_functions_on_the_mesh_as_it_is_then(ranks, tmp_path):
    seen, own, reported, steps = (
        on_ranks(3, __file__, "watched", tmp_path) if ranks > 1 else watched()
    )
    assert seen[:, 0].tolist() == list(range(steps + 1))
    assert seen[[0, -1], 1] == pytest.approx([0, 0.1])
    assert seen[:, 2].max() < 0.03
    assert [seen[-1, 2], own] == pytest.approx([reported] * 2, rel=1e-6)


class Layered(rollcut_forms.ScalarLaw):
    def __init__(self):
        super().__init__(lambda u: ufl.as_vector([self.wind * u]), is_quadratic=True)

    def prepare(self, mesh):
        self.wind = fem.Function(fem.functionspace(mesh, ("DG", 0)))


class Misshapen(rollcut_forms.Law):
    def flux(self, u):
        return u


@pytest.mark.parametrize(
    ("law", "message"), [(Layered(), "continuous"), (Misshapen(), "shape"), (BareGas, "instance")]
)
def test_a_slip_in_a_law_is_named(law, message):
    with pytest.raises(rollcut.CaseError, match=message):
        forms = rollcut.ConservationForms(law=law)
        run(line(0, 1, 10), {"law": "custom", "initial": 1}, forms=forms, end=0.1)
