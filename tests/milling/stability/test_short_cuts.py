"""What saves the search its time leaves the limit where it is."""

from mpi4py import MPI
import numpy as np
import pytest

from helpers import case, job_of, mm
from rollcut.milling.dynamics._reduction import Reducer
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._critical_depth import stability_limit
from rollcut.milling.stability._floquet import Floquet, Hint
from rollcut.milling.stability._lobes import structure_for
from rollcut.milling.stability._station import ScaledDynamics, Station
from rollcut.support._types import no_progress


class ExactStation(Station):
    def dynamics(self, depth, detuning=None):
        return ScaledDynamics(self.structure.at(self.position, max(depth, 1e-6)))


@pytest.fixture(scope="module")
def halved_wall():
    changes = {
        "workpiece.box": mm([40, 2, 30]),
        "workpiece.cells": [3, 1, 3],
        "cut.path": mm([[0, 2, 30], [40, 2, 30]]),
        "cut.radial_depth": "1 mm",
        "cut.removal": True,
        "cut.engagement": "nominal",
        "lobes.position": "20 mm",
    }
    job = job_of(case("wall", changes))
    reducer = Reducer(job, 0.01, MPI.COMM_WORLD, no_progress)
    yield reducer, structure_for(job, reducer, job.span, 0.01, "")
    reducer.body.destroy()


def test_steps_of_depth_do_not_move_the_limit_of_a_wall_that_is_halved(halved_wall):
    structure = halved_wall[1]
    floquet, speeds = Floquet(structure.job), np.linspace(130, 430, 120)
    stepped, exact = (
        [stability_limit(floquet, station, speed, 0.01, with_frequency=False) for speed in speeds]
        for station in (kind(structure, 0.04, 0.01) for kind in (Station, ExactStation))
    )
    assert [own.depth for own in stepped] == pytest.approx([own.depth for own in exact], rel=0.012)


def test_a_reduction_serves_again_only_for_the_same_level(halved_wall):
    reducer, structure = halved_wall
    span = structure.job.span
    assert reducer.reduce(span, [0.0, 0.005, 0.01], 0.0, stations=9) is structure.part
    shallow = reducer.reduce(span, [0.0, 0.002], 0.0, stations=3)
    assert shallow.stations.depths.tolist() == [0.0, 0.002]
    assert len(reducer.reduce(span, [0.0, 0.001, 0.002], 0.0, stations=3).stations.depths) == 3
    assert reducer.reduce(span, [0.0, 0.001, 0.002], 0.001, stations=3).top == 0.001


@pytest.mark.parametrize("seed", range(12))
def test_a_glance_agrees_where_it_counts_and_gives_way_near_the_limit(seed):
    rng = np.random.default_rng(seed)
    modes = [
        {
            "axis": axis,
            "frequency": f"{rng.uniform(*band)} kHz",
            "damping_ratio": rng.uniform(0.005, 0.04),
            "stiffness": f"{10 ** rng.uniform(6.5, 8)} N/m",
        }
        for axis, band in (("x", (1, 4)), ("y", (4, 8)), ("y", (15, 30)))
    ]
    changes = {
        "tool.modes": modes,
        "tool.helix": f"{rng.choice([0, 40])} deg",
        "cut.radial_depth": mm(20 * 10 ** rng.uniform(-1.3, 0)),
    }
    job, speed = job_of(case("slot", changes)), rng.uniform(30, 60)
    floquet, dynamics = Floquet(job), ScaledDynamics(Structure(job, None).at(0.0, 1e-3))
    depth, glances = floquet.safe_depth(dynamics) / 4, 0
    while (full := floquet.spectrum(dynamics, speed, depth)).radius < 1:
        quick = floquet.spectrum(dynamics, speed, depth, Hint(may_glance=True))
        glances += quick.values[0] != full.values[0]
        assert quick.radius == pytest.approx(full.radius, abs=0.005 * quick.is_far_from_limit)
        depth *= 1.4
    assert glances
    assert floquet.spectrum(dynamics, speed, depth, Hint(may_glance=True)).radius == full.radius


def mode(axis, hertz, damping_ratio, stiffness):
    return {
        "axis": axis,
        "frequency": f"{hertz} Hz",
        "damping_ratio": damping_ratio,
        "stiffness": f"{stiffness} N/um",
    }


@pytest.mark.parametrize(
    ("modes", "teeth", "helix", "width", "rpm"),
    [
        ([mode("y", 127, 0.05, 4.54), mode("y", 3071, 0.05, 6.71)], 2, 45, 12.41, 2276),
        ([mode("x", 74, 0.036, 3.76), mode("y", 2302, 0.05, 8.93)], 1, 30, 4.59, 3550),
    ],
)
def test_a_high_mode_that_rings_out_hides_no_island_of_a_low_one(modes, teeth, helix, width, rpm):
    tool = {"tool.modes": modes, "tool.teeth": teeth, "tool.helix": f"{helix} deg"}
    job = job_of(case("slot", tool, {"cut.direction": "up", "cut.radial_depth": mm(width)}))
    floquet, station = Floquet(job), Station(Structure(job, None), 0.0, 0.1)
    depths = np.geomspace(3e-3, 30e-3, 230)
    found = [floquet.spectrum(station.dynamics(0.0), rpm / 60, depth) for depth in depths]
    is_stable = [own.radius < 1 for own in found]
    first = is_stable.index(False)
    assert found[first].is_crowded and any(is_stable[first:])
    for deepest in depths[first] * np.linspace(1.05, 3, 40):
        limit = stability_limit(floquet, station, rpm / 60, deepest, with_frequency=False)
        assert limit.depth == pytest.approx(depths[first], rel=0.012)


def test_a_hard_cut_does_not_set_the_size_for_the_easy_ones_after_it():
    job = job_of(case("slot", {"tool.modes": [mode("x", 4000, 0.04, 10)]}))
    floquet, dynamics = Floquet(job), ScaledDynamics(Structure(job, None).at(0.0, 1e-3))
    depth = floquet.safe_depth(dynamics) / 2
    after_a_hard_one = floquet.spectrum(dynamics, 20.0, depth, Hint(200))
    next_one = floquet.spectrum(dynamics, 20.0, depth, after_a_hard_one.hint)
    assert after_a_hard_one.size < 70
    assert next_one.radius == pytest.approx(after_a_hard_one.radius, abs=0.01)
