"""The patch integrates over its true overlap with the facets."""

from functools import cache

from mpi4py import MPI
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import case, job_of, mm
from rollcut.milling.dynamics._reduction import Reducer
from rollcut.milling.part._patch import MovingPatch
from rollcut.support._types import no_progress

MESHES = [(cell, degree) for cell in ("hexahedron", "tetrahedron") for degree in (1, 2)]
REACH = np.sqrt(1.2 * 10.8) * 1e-3


@cache
def wall(cell, degree):
    job = job_of(case("wall", workpiece={"cells": [8, 1, 4], "cell_type": cell, "degree": degree}))
    return job.workpiece.solid, MovingPatch(
        job.workpiece.solid, degree, job.wall_pass, 0.03, MPI.COMM_WORLD
    )


def weights(patch, *where):
    means = patch.means(*where)
    spread = np.zeros((len(means.weights), len(patch.nodes)))
    spread[:, means.places] = means.weights
    return spread


@pytest.mark.parametrize(("cell", "degree"), MESHES)
@given(position=st.floats(0, 0.096), depth=st.floats(1e-4, 0.03))
def test_the_mean_of_a_polynomial_is_exact_on_each_slice(cell, degree, position, depth):
    solid, patch = wall(cell, degree)
    x, _, z = solid.points[patch.nodes].T
    spread = weights(patch, position, 0.0, depth, 2)
    middle, heights = position + REACH / 2, 0.04 - depth * np.array([0.75, 0.25])
    assert spread @ x == pytest.approx([middle] * 2, rel=1e-9)
    assert spread @ z == pytest.approx(heights, rel=1e-9)
    if degree == 2:
        assert spread @ (x**2 + x * z) == pytest.approx(
            middle**2 + REACH**2 / 12 + middle * heights, rel=1e-9
        )


@pytest.mark.parametrize(("cell", "degree"), MESHES)
def test_the_load_is_continuous_across_a_facet(cell, degree):
    _, patch = wall(cell, degree)
    for spacing in (1e-5, 1e-7):
        for edge in (0.05, 0.05 - REACH):
            loads = [weights(patch, edge + n * spacing, 0.0, 6e-4, 1) for n in range(-3, 4)]
            assert 0 < np.abs(np.diff(loads, axis=0)).max() < spacing / REACH


def test_the_load_sums_to_the_force_on_a_path_around_a_corner():
    around = {
        "cut.path": mm([[10, 30, 20], [40, 30, 20], [40, 5, 20]]),
        "workpiece.box": mm([40, 30, 20]),
    }
    job = job_of(case("wall", around, {"workpiece.cells": [4, 3, 2]}))
    reducer = Reducer(job, 0.002, MPI.COMM_WORLD, no_progress)
    force = np.array([3.0, -5.0, 2.0, 1.0, 1.0, 7.0])
    centres = []
    for position in np.linspace(0.024, 0.032, 81):
        means = reducer.patch.means(position, 0.0, 0.002, 2)
        load = (reducer._loads.loads(means) @ force).reshape(-1, 3)
        assert means.frame @ load.sum(axis=0) == pytest.approx([4, -4, 9], rel=1e-10)
        centres.append(
            means.weights[0] @ job.workpiece.solid.points[reducer.patch.nodes[means.places]]
        )
    assert np.linalg.norm(np.diff(centres, axis=0), axis=1).max() <= 1.001e-4
    assert centres[-1] == pytest.approx([0.04, 0.028 - REACH / 2, 0.0185])
    assert means.frame[0] == pytest.approx([0, -1, 0])


def test_the_patch_stops_short_of_the_parts_end():
    solid, patch = wall("hexahedron", 2)
    centre = weights(patch, 0.1, 0.0, 6e-4, 1)[0] @ solid.points[patch.nodes]
    assert centre[0] == pytest.approx(0.1 - REACH / 8, abs=1e-7)
