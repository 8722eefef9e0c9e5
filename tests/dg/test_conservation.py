"""ALE-DG for conservation laws: what it conserves, what it bounds, and what it converges to."""

from mpi4py import MPI
import meshio
import numpy as np
import pytest

import rollcut
from dg.problems import drift, gas, run
from helpers import EXAMPLES, assert_studies, case, cli, degree_of, on_ranks
from rollcut.verification import _ale
from rollcut.verification._riemann import riemann_density
from rollcut.verification._solving import errors_on_line

COMM = MPI.COMM_WORLD
ON_A_LINE = {"P2": 2.88, "P3": 3.85}


def twisting(dimension):
    """A periodic unit box whose cells shear and swell."""
    bump = "*".join(f"sin(2*pi*{axis})" for axis in "xyz"[:dimension])
    return {
        "box": [[0] * dimension, [1] * dimension],
        "cells": [(12, 6, 3)[dimension - 1]] * dimension,
        "periodic": True,
        "motion": [
            f"{a} + 0.05*sin({5 + 2 * n}*t)*{bump}" for n, a in enumerate("xyz"[:dimension])
        ],
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "orders"),
    [
        (_ale.smooth_lines, ON_A_LINE),
        (_ale.after_the_shock, ON_A_LINE),
        (_ale.shock_tube, {"lax-friedrichs": 0.98, "hllc": 0.97}),
    ],
)
def test_the_errors_on_a_line_meet_their_references_and_orders(part, orders):
    assert_studies(part(COMM), orders, reference=0.01)


@pytest.mark.study
def test_all_tables_of_the_thesis():
    studies = rollcut.verify("ale")
    planes = {
        r"3\.4\.[78].*(L²|P[123].*L∞)": lambda study: degree_of(study) + 0.5,
        r"3\.4\.[78].*P4.*L∞": 4.09,
    }
    assert_studies(studies, planes, reference=0.01)
    assert max(study.errors.max() for study in studies if "constant" in study.title) < 1e-13


def test_a_gas_wave_on_moving_triangles_converges():
    errors = [
        rollcut.run(case("euler", mesh={"cells": [n, n]}, scheme={"end": 0.3})).l2_error
        for n in (8, 16)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.5


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("time", ["euler", "heun", "ssprk3", "rk4"])
def test_a_constant_stays_on_a_moving_mesh(dimension, time):
    equation = {"law": "burgers", "initial": 0.7, "exact": 0.7}
    assert run(twisting(dimension), equation, degree=1, time=time, end=0.2).linf_error < 1e-12


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_gas_keeps_a_constant_and_its_totals(dimension):
    options = {"degree": 1, "end": 0.1, "flux": "hllc"}
    still = run(twisting(dimension), gas(1, [0.3] * dimension, 2), **options)
    for name, value in (("density", 1), ("velocity_x", 0.3), ("pressure", 2)):
        assert np.abs(still.fields[name] - value).max() < 1e-12
    waves = run(
        twisting(dimension),
        gas("1 + 0.3*sin(2*pi*x)", [0.3] * dimension, "2 + cos(2*pi*x)"),
        **options,
    )
    assert max(drift(waves, name) for name in ("density", "momentum_x", "energy")) < 1e-12


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_limited_solutions_stay_within_their_bounds(dimension):
    equation = {"law": "burgers", "initial": "where(0.21 < x < 0.62, 1, -0.5)"}
    options = {"degree": 1, "end": 0.2}
    free = run(twisting(dimension), equation, **options)
    held = run(twisting(dimension), equation, limiter=["tvb", "bounds"], **options)
    assert free.history["max"].max() > 1.05
    assert held.history["min"].min() >= -0.5 - 1e-12 and held.history["max"].max() <= 1 + 1e-12
    assert drift(held) < 1e-12


@pytest.mark.slow
def test_the_bounds_limiter_keeps_the_order():
    errors = [
        rollcut.run(
            case("burgers", mesh={"cells": [n]}, scheme={"limiter": "bounds", "cfl": 0.01})
        ).l2_error
        for n in (40, 80)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.7


def test_the_tvd_limiter_never_raises_the_variation_of_the_means():
    result = rollcut.run(
        case("burgers", scheme={"degree": 1, "limiter": "tvd", "end": 0.6}, output={"frames": 60})
    )
    means = np.array([frame.values[:, 1, 0] for frame in result._report.solution.frames])
    variation = np.abs(means - np.roll(means, 1, axis=1)).sum(axis=1)
    assert np.diff(variation).max() < 1e-13 < variation[0] - variation[-1]


def test_minmod_leaves_a_plane_on_moving_triangles_alone():
    plane = "x + 2*y - 2*t"
    equation = {"flux": ["u", "u/2"], "initial": plane, "inflow": plane, "exact": plane}
    mesh = twisting(2) | {"periodic": False}
    free, held = (
        run(mesh, equation, degree=1, limiter=own, tvb=1e-9, end=0.1) for own in ([], "tvb")
    )
    assert np.abs(free.fields["u"] - held.fields["u"]).max() < 1e-12


@pytest.mark.parametrize(
    "flux", ["lax-friedrichs", "global-lax-friedrichs", "upwind", "godunov", "engquist-osher"]
)
def test_each_flux_opens_a_sonic_fan(flux):
    equation = {"law": "burgers", "initial": "where(x < 0.5, -1, 1)", "exact": "characteristics"}
    mesh = twisting(1) | {"cells": [80], "periodic": False}
    result = run(mesh, equation, degree=1, flux=flux, limiter="tvd", end=0.2)
    assert result.history["l1_error"][-1] < 0.012  # a standing jump would leave 0.2


@pytest.mark.parametrize("flux", ["lax-friedrichs", "godunov", "engquist-osher"])
def test_a_cubic_flux_gives_the_shock_and_fan_of_its_envelope(flux):
    def exact(x):
        rays = (x - 0.3) / 0.15
        return np.where(rays < 0.75, 1, -np.sqrt(np.clip(rays / 3, 0.25, 1)))

    equation = {"flux": ["u**3"], "initial": "where(x < 0.3, 1, -1)"}
    result = run(
        {"box": [[0], [1]], "cells": [400]}, equation, degree=1, flux=flux, limiter="tvd", end=0.15
    )
    assert errors_on_line(result._report.solution.frames[-1], exact)["l1_error"] < 0.008


@pytest.mark.parametrize("dimension", [1, 2])
def test_backward_euler_never_raises_the_norm_even_with_long_steps(dimension):
    equation = {"law": "burgers", "initial": "0.25 + sin(2*pi*x)"}
    result = run(twisting(dimension), equation, degree=1, time="backward-euler", step=0.1, end=1)
    assert np.diff(result.history["l2_norm"]).max() < 0
    assert drift(result) < 1e-12


def test_backward_euler_is_of_first_order():
    errors = [
        rollcut.run(
            case(
                "burgers",
                scheme={"degree": 1, "time": "backward-euler", "step": step},
                mesh={"cells": [200]},
            )
        ).l2_error
        for step in (0.01, 0.005)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.1)


def test_the_exact_shock_tube_has_the_textbook_states():
    found = riemann_density(np.array([-2, 0.5, 1.3, 2]), (1, 0, 1), (0.125, 0, 0.1))
    assert found == pytest.approx([1, 0.42632, 0.26557, 0.125], abs=1e-5)


@pytest.mark.parametrize("flux", ["lax-friedrichs", "hllc"])
def test_a_near_vacuum_stays_positive(flux):
    mesh = twisting(1) | {"cells": [100], "periodic": False}
    result = run(
        mesh, gas(7, ["where(x < 0.5, -1, 1)"], 0.2), flux=flux, limiter="positivity", end=0.3
    )
    assert 0 < result.history["min"].min() < 0.01
    assert result.history["min_pressure"].min() > 0

    def exact(x):
        return riemann_density((x - 0.5) / 0.3, (7, -1, 0.2), (7, 1, 0.2))

    assert errors_on_line(result._report.solution.frames[-1], exact)["l1_error"] < 0.05


def test_a_blast_between_walls_on_moving_triangles_stays_positive():
    mesh = twisting(2) | {"cells": [16, 16], "periodic": False}
    blast = gas(1, [0, 0], "where(x**2 + y**2 < 0.1, 100, 1e-4)")
    result = run(mesh, blast, {"default": "wall"}, degree=1, limiter=["tvb", "positivity"], end=0.1)
    assert min(result.history["min"].min(), result.history["min_pressure"].min()) > 0
    assert result.history["max"].max() > 2
    assert drift(result, "density") < 1e-12
    assert drift(result, "energy") < 1e-12 * result.history["total_energy"][0]


def test_a_moving_wall_drives_the_shock_of_a_piston():
    mesh = {"box": [[0], [1]], "cells": [100], "motion": ["x + 0.5*t*(1 - x)"]}
    result = run(mesh, gas(1, [0], 1), {"default": "wall"}, limiter=["tvb", "positivity"], end=0.3)

    def exact(x):  # the wall is the middle of two streams that meet
        return riemann_density(x / 0.3, (1, 1, 1), (1, 0, 1))

    assert errors_on_line(result._report.solution.frames[-1], exact)["l1_error"] < 0.006
    assert drift(result, "density") < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("follow", ["fronts", "flow"])
def test_a_mesh_that_moves_by_itself_halves_the_error_of_a_shock_tube(follow):
    errors = [
        _ale.shock_tube_error(COMM, {"cells": 100, "follow": own}, {"flux": "hllc"})
        for own in (None, follow)
    ]
    assert errors[1] < errors[0] * (0.5 if follow == "fronts" else 1)


@pytest.mark.slow
def test_triangles_gather_at_a_shock_and_halve_its_error():
    front = "where(x + y < 0.6 + t, 1, 0)"
    equation = {"law": "burgers", "initial": front, "inflow": front, "exact": front}
    mesh = {"box": [[0, 0], [1, 1]], "cells": [32, 32]}
    fixed, moving = (
        run(mesh | own, equation, degree=1, limiter=["tvb", "bounds"], end=0.3).history["l1_error"][
            -1
        ]
        for own in ({}, {"follow": "fronts"})
    )
    assert moving < fixed / 2


def test_triangles_follow_a_shear_without_folding():
    mesh = {"box": [[0, 0], [1, 1]], "cells": [6, 6], "periodic": True, "follow": "flow"}
    result = run(mesh, gas(1, ["1 + sin(2*pi*y)", 0], 5), degree=1, flux="hllc", end=1.5)
    first, final = (
        frame.corners
        for frame in result._report.solution.frames[:: len(result._report.solution.frames) - 1]
    )
    assert (final - first).mean(axis=(0, 1)) == pytest.approx([1.5, 0], abs=0.1)
    assert drift(result, "energy") < 1e-11


def test_transport_converges_on_a_moving_mesh():
    wave = "sin(2*pi*(x + y - 1.5*t))"
    equation = {"velocity": [1, 0.5], "initial": wave, "exact": wave}
    errors = [
        rollcut.run(
            {
                "model": "transport",
                "mesh": twisting(2) | {"cells": [n, n]},
                "equation": equation,
                "scheme": {"end": 0.2},
            }
        ).l2_error
        for n in (8, 16)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.5


def test_paraview_files_show_the_motion(tmp_path):
    rollcut.run(case("burgers", scheme={"end": 0.2, "step": 0.002})).write(tmp_path)
    first, final = (meshio.read(tmp_path / f"fields-{n:03}.vtu").points[:, 0] for n in (0, 10))
    assert final.reshape(40, -1)[:, 0] == pytest.approx(
        (first + 0.4 * np.sin(0.2) * (first - 1) * first).reshape(40, -1)[:, 0]
    )


def fields_of_each_solver():
    cases = [
        case("burgers"),
        case("burgers", scheme={"degree": 1, "time": "backward-euler"}),
        case("burgers", mesh={"cells": [3]}, scheme={"limiter": ["tvb", "bounds"]}),
        case("euler", mesh={"cells": [6, 6]}, scheme={"end": 0.1}),
        case("shock-tube", mesh={"cells": [30]}, scheme={"end": 0.01}),
        {
            "model": "conservation",
            "mesh": twisting(3),
            "equation": {"law": "burgers", "initial": "sin(2*pi*(x + z))"},
            "scheme": {"degree": 1, "end": 0.05, "limiter": "tvb", "tvb": 1},
        },
        case("hamilton-jacobi", scheme={"end": 0.15}),
        {
            "model": "hamilton-jacobi",
            "mesh": twisting(2),
            "equation": {
                "hamiltonian": "(p + q/2 + 1)**2/2",
                "initial": "sin(2*pi*x)*cos(2*pi*y)/6",
            },
            "scheme": {"degree": 1, "end": 0.05},
        },
        case("burgers", {"mesh.motion": None, "scheme.time": "ste-exact"}),
        case(
            "burgers",
            {"mesh": {"nodes": [0, 0.2, 0.21, 0.22, 0.25, 0.5, 0.7, 1], "periodic": True}},
            scheme={"time": "ste-ck", "local_steps": True},
        ),
    ]
    return [np.array(list(rollcut.run(own).fields.values())) for own in cases]


@pytest.mark.slow
def test_one_two_and_three_ranks_agree(tmp_path):
    serial = fields_of_each_solver()
    for ranks in (2, 3):
        shared = on_ranks(ranks, __file__, "fields_of_each_solver", tmp_path)
        assert [np.abs(a - b).max() for a, b in zip(serial, shared, strict=True)] == pytest.approx(
            [0] * len(serial), abs=1e-10
        )


def test_a_folding_motion_is_refused_with_its_time_and_place():
    with pytest.raises(rollcut.CaseError, match=r"folds a cell at t = 0\.0[45].*at \(0\.[45]"):
        rollcut.run(case("burgers", mesh={"motion": ["x + 20*t*sin(2*pi*x)/(2*pi)"]}))


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("burgers", {"mesh.motion": ["x*(1 + t)"]}, "two sides of a periodic boundary"),
        ("burgers", {"scheme.flux": "hllc"}, "scheme.flux.*Euler"),
        ("burgers", {"scheme.time": "ste-ck"}, "fixed mesh"),
        ("burgers", {"scheme.limiter": "bounds", "scheme.time": "rk4"}, "ssprk3"),
        ("burgers", {"equation.initial": "1/(x - x)"}, "equation.initial"),
        ("burgers", {"boundary.x-min": "wall"}, "periodic there"),
        ("euler", {"equation.initial.pressure": "x"}, "above 0"),
        ("euler", {"equation.initial.velocity": [1]}, "velocity: needs 2"),
        ("shock-tube", {"boundary.x-min": "inflow"}, "equation.inflow: missing"),
        ("hamilton-jacobi", {"equation.hamiltonian": "q**2"}, "uses q"),
    ],
)
def test_a_wrong_case_names_its_key(name, changes, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(case(name, changes))


@pytest.mark.slow
def test_an_unstable_step_stops_the_run_and_keeps_what_came_before(tmp_path):
    settings = ["--set", "scheme.step=0.05", "--set", "scheme.end=3"]
    done = cli("run", EXAMPLES / "dg" / "burgers.toml", "-o", tmp_path, *settings)
    assert done.returncode == 1
    assert "unstable" in done.stderr and "Traceback" not in done.stderr
    assert (tmp_path / "history.csv").exists()
