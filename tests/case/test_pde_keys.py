"""Keys whose meaning depends on others."""

import numpy as np
import pytest

import rollcut


def line(model="conservation", mesh=(), **sections):
    mesh = {"box": [[0], [1]], "cells": [40]} | dict(mesh)
    return {"model": model, "mesh": mesh, "scheme": {"end": 2}} | sections


def test_a_source_stays_periodic_when_the_mesh_drifts_out_of_its_box():
    equation = {"velocity": ["1"], "initial": "0", "source": "exp(-100*(x - 0.5)**2)"}
    drifting = {"periodic": True, "motion": ["x + 0.5*t"]}
    exact = {"exact": f"{2 * np.sqrt(np.pi) / 10}"}  # every particle has passed the source twice
    result = rollcut.run(line("transport", drifting, equation=equation | exact))
    assert result.summary["linf_error"] < 1e-3


def test_so_does_a_flux():
    equation = {"flux": ["u*(1 - 0.5*exp(-100*(x - 0.5)**2))"], "initial": "1"}
    found = rollcut.run(
        line(mesh={"periodic": True, "motion": ["x + t"]}, equation=equation)
    ).summary
    assert [found["min"], found["max"]] == pytest.approx([0.5, 2], rel=0.03)


BURGERS = {"law": "burgers", "initial": "0", "inflow": "1"}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"scheme": {"end": 1, "limiter": "tvd", "tvb": 5}}, "scheme.tvb"),
        ({"scheme": {"end": 1, "time": "ste-exact", "flux": "engquist-osher"}}, "scheme.flux"),
        ({"mesh": {"refinement": 4}}, "mesh.refinement"),
    ],
)
def test_a_key_that_would_be_ignored_is_named(changes, key):
    loaded = line(equation={"law": "burgers", "initial": "1"}, **changes)
    assert key in rollcut.run(loaded).warnings[0]


def test_inflow_data_need_a_side_that_takes_them():
    with pytest.raises(rollcut.CaseError, match="no boundary is an inflow"):
        rollcut.run(line(equation=BURGERS, boundary={"x-min": "outflow", "x-max": "outflow"}))


def test_characteristics_own_up_to_ignoring_an_inflow():
    loaded = line(equation=BURGERS | {"exact": "characteristics"}, scheme={"end": 0.1, "degree": 0})
    assert "without boundaries" in rollcut.run(loaded).warnings[0]
