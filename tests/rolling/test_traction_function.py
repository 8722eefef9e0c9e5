"""The callback of a rolling run and its traction as a Function, on one rank and on several."""

import pickle

from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem

import rollcut
from helpers import case, on_ranks

MOTION = {"motion.slip": [0.03, 0.1], "motion.spin": "1 1/m", "motion.distance": "0.1 m"}
GROWING = {"contact.half_length": "(75 + 100*s) mm", "scheme.cells": 4}
AREA = {"contact.half_width": "50 mm", "contact.stiffness": "5e7 N/m^3"}
PATCHES = {
    "line": {"scheme.cells": 2},  # fewer cells than three ranks
    "rectangle": AREA | {"contact.patch": "rectangle"},
    "ellipse": AREA | {"contact.patch": "ellipse"},
}
FORMS = rollcut.RollingForms(friction=lambda speed, pressure: 1 / (1 + 0.1 * speed))


def resultants(traction):
    """F_x, F_y and M_z."""
    mesh = traction.function_space.mesh
    x = [*ufl.SpatialCoordinate(mesh), 0]
    return [
        MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(integrand * ufl.dx)))
        for integrand in (*traction, x[0] * traction[1] - x[1] * traction[0])
    ]


def check_a_watched_run(patch):
    seen, integrals, loaded = [], {}, case("tyre", MOTION, GROWING, PATCHES[patch])

    def watch(step):
        seen.append((step.number, step.time))
        if step.number % 150 == 0:
            integrals[step.number] = resultants(step.function())
            step.function().x.array[:] = np.nan

    result = rollcut.run(loaded, forms=FORMS, callback=watch)
    assert seen == list(enumerate(result.time))
    assert np.array_equal(result.force, rollcut.run(loaded, forms=FORMS).force)
    integrals[-1] = resultants(result.function())
    assert len(integrals) == 4
    for number, found in integrals.items():
        assert found == pytest.approx([*result.force[number], result.moment[number]], abs=1e-8)
    return result.force


@pytest.mark.parametrize("patch", PATCHES)
def test_the_traction_integrates_to_the_force_and_moment(patch):
    check_a_watched_run(patch)


def compute():
    failing = rollcut.RollingForms(friction=lambda speed, pressure: 2 - speed)
    for callback in (None, lambda step: step.function()):
        with pytest.raises(rollcut.CaseError, match="friction: must be"):
            rollcut.run(case("tyre", {"motion.slip": [0, "s"]}), forms=failing, callback=callback)
    tyre, inputs = rollcut.Tyre(case("tyre")), rollcut.RollingInputs(20.0, slip_angle_deg=3.0)
    tyre.step(0.01 * (1 + MPI.COMM_WORLD.rank), inputs)
    sent = pickle.loads(MPI.COMM_WORLD.bcast(pickle.dumps(tyre)))
    assert np.array_equal(sent.step(1e-3, inputs), MPI.COMM_WORLD.bcast(tyre.step(1e-3, inputs)))
    return [check_a_watched_run(patch) for patch in ("line", "ellipse")]


@pytest.mark.slow
def test_three_ranks_agree_with_one(tmp_path):
    for found, serial in zip(on_ranks(3, __file__, "compute", tmp_path), compute(), strict=True):
        assert found == pytest.approx(serial, abs=1e-9)
