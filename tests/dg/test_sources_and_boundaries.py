"""Sources, boundaries by name and by place, and quadrilaterals."""

from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
import pytest

import rollcut
from dg.problems import drift, gas, line, order, run
from helpers import on_ranks

WAVE = "sin(3*(x - t))*cos(2*(y - t/2))"
CARRIED = {"flux": ["u", "u/2"], **dict.fromkeys(("initial", "inflow", "exact"), WAVE)}
BLAST = gas(1, [0, 0], "where((x - 0.3)**2 + (y - 0.4)**2 < 0.04, 100, 0.01)")


def quadrilaterals(folder, count, skew=0.2):
    """The unit square with tapered cells, numbered every way, and its left side named "Inlet"."""
    random = np.random.default_rng(count)
    points = np.stack(np.meshgrid(*[np.arange(count + 1.0)] * 2, indexing="ij"), axis=-1)
    points[1:-1, 1:-1] += random.uniform(-skew, skew, (count - 1, count - 1, 2))
    number = np.arange((count + 1) ** 2).reshape(count + 1, -1)
    cells = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], axis=-1)
    cells = [
        np.roll(own, random.integers(4))[:: random.choice([-1, 1])] for own in np.vstack(cells)
    ]
    tags = [np.full(count, 1), np.full(count**2, 2)]
    mesh = meshio.Mesh(
        np.pad(points.reshape(-1, 2) / count, ((0, 0), (0, 1))),
        [("line", np.column_stack([number[0, :-1], number[0, 1:]])), ("quad", np.array(cells))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"Inlet": np.array([1, 1]), "gas": np.array([2, 2])},
    )
    mesh.write(path := Path(folder) / f"square-{count}.msh", "gmsh22", binary=False)
    return {"file": str(path)}


def square(count, **keys):
    return {"box": [[0, 0], [1, 1]], "cells": [count, count], "shape": "quadrilateral", **keys}


@pytest.mark.parametrize("degree", [1, 2])
def test_quadrilaterals_reach_their_order(degree, tmp_path):
    for mesh in (square, lambda count: quadrilaterals(tmp_path, count)):
        errors = [run(mesh(count), CARRIED, degree=degree, end=0.3).l2_error for count in (8, 16)]
        assert order(errors) > degree + 0.8


def test_a_gas_wave_on_periodic_quadrilaterals_converges():
    wave = gas("1 + 0.2*sin(2*pi*(x + y - 2*t))", [1, 1], 1)
    wave["exact"] = wave["initial"]
    errors = [run(square(n, periodic=True), wave, degree=1, end=0.1).l2_error for n in (8, 16)]
    assert order(errors) > 1.8


def blast():
    with TemporaryDirectory() as folder:
        scheme = {"degree": 1, "limiter": ["tvb", "positivity"], "tvb": 1, "end": 0.02}
        result = run(quadrilaterals(folder, 10), BLAST, {"default": "wall"}, **scheme)
    return result.history, result.fields


def test_a_blast_on_tapered_cells_keeps_its_totals_and_stays_positive_on_any_ranks(tmp_path):
    history, fields = blast()
    for name in ("density", "energy"):
        assert np.ptp(history[f"total_{name}"]) < 1e-13 * history[f"total_{name}"][0]
    assert min(history["min"].min(), history["min_pressure"].min()) > 0
    assert fields["density"].max() > 1.5
    shared = on_ranks(3, __file__, "blast", tmp_path)[1]
    assert shared["density"] == pytest.approx(fields["density"], abs=1e-7)


def test_a_scalar_on_tapered_cells_keeps_its_bounds(tmp_path):
    equation = {"law": "burgers", "initial": "where(0.2 < x < 0.5 and 0.2 < y < 0.5, 1, 0)"}
    result = run(quadrilaterals(tmp_path, 12), equation, degree=2, limiter="bounds", end=0.2)
    assert -1e-13 < result.history["min"].min() < result.history["max"].max() < 1 + 1e-13
    assert drift(result) < 1e-12


def test_a_name_a_side_and_a_place_select_the_same_facets(tmp_path):
    equation = {"flux": ["u", "u/2"], "initial": 0, "inflow": 1}
    for chosen in ({"inlet": "inflow"}, {"x-min": "inflow"}, {"where": {"inflow": "x < 1e-9"}}):
        boundary = {"default": "wall", **chosen}
        result = run(quadrilaterals(tmp_path, 8), equation, boundary, degree=1, end=0.25)
        assert result.history["total_u"][-1] == pytest.approx(0.25, abs=1e-12)


def test_a_place_goes_before_a_side():
    boundary = {"default": "wall", "x-min": "inflow", "where": {"wall": "y > 0.25"}}
    equation = {"flux": ["u", "u/2"], "initial": 0, "inflow": 1}
    result = run(square(8), equation, boundary, degree=1, end=0.2)
    assert result.history["total_u"][-1] == pytest.approx(0.05, abs=1e-12)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"inlte": "inflow"}, "boundary.inlte.*inlet"),
        ({"where": {"wall": "x > 2"}}, "boundary.where.wall"),
        ({"where": {"wall": "x < 0.5", "outflow": "y < 0.5"}}, "boundary.where"),
        ({"where": {"wall": "z < 0.5"}}, "boundary.where"),
    ],
)
def test_a_boundary_that_is_not_there_or_is_named_twice_is_refused(boundary, message, tmp_path):
    with pytest.raises(rollcut.CaseError, match=message):
        run(quadrilaterals(tmp_path, 4), CARRIED, boundary, end=0.1)


@pytest.mark.parametrize("motion", [None, ["x + 0.05*sin(4*t)*sin(2*pi*x)"]])
def test_a_source_in_the_state_the_place_and_the_time_keeps_the_order(motion):
    exact = "exp(-t)*sin(2*pi*x)"
    source = "-u + 2*pi*u*exp(-t)*cos(2*pi*x)"
    equation = {"law": "burgers", "source": source, "initial": exact, "exact": exact}
    meshes = [line(0, 1, count, periodic=True, motion=motion) for count in (20, 40)]
    assert order([run(mesh, equation, degree=2, end=0.1).l2_error for mesh in meshes]) > 2.4


def test_a_stiff_source_sets_the_step():
    equation = {"flux": ["u"], "source": "2000*(1 - u)", "initial": 2, "exact": "1 + exp(-2000*t)"}
    for end in (0.001, 0.2):
        assert run(line(0, 1, 10, periodic=True), equation, degree=1, end=end).linf_error < 2e-3


def test_a_gas_falls_freely_under_gravity():
    equation = gas(2, [0], 1) | {"source": [0, "-3*density", "-3*momentum_x"]}
    result = run(line(0, 1, 10, periodic=True), equation, degree=1, end=0.5)
    assert result.fields["velocity_x"] == pytest.approx(-1.5)
    assert result.fields["pressure"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("source", "message"), [([0, "-densty", 0], "densty.*density"), ([0, 1], "equation.source")]
)
def test_a_wrong_source_is_refused(source, message):
    with pytest.raises(rollcut.CaseError, match=message):
        run(line(0, 1, 10), gas(2, [0], 1) | {"source": source}, end=0.1)


@pytest.mark.parametrize("rate", ["2000*exp(-((x - 0.5)/0.004)**2)", "where(x > 0.992, 1000, 0)"])
def test_a_stiff_source_that_is_narrower_than_a_cell_sets_the_step_too(rate):
    equation = {"flux": ["u"], "source": f"-{rate}*u", "initial": 1, "inflow": 1}
    default, fine = (run(line(0, 1, 50), equation, end=0.02, step=own) for own in (None, 1e-5))
    assert default.fields["u"] == pytest.approx(fine.fields["u"], abs=1e-3)
