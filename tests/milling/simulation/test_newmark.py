"""The paper's scheme, through its abstract form."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from scipy.linalg import expm

import rollcut
from helpers import case

SMALL = {"workpiece.cells": [4, 1, 3], "workpiece.damping_ratio": None}
FREE_SWING = rollcut.DelayProblem(
    mass=np.eye(3),
    damping=np.zeros((3, 3)),
    stiffness=np.eye(3),
    coupling=lambda t: np.zeros((3, 3)),
    delay=1e-3,
    patch=lambda t: [[0.0, 0.004, 0.03], [0.1, 0.005, 0.04]],
    initial_displacement=lambda x: ufl.as_vector([0, 1e-2 * x[2] ** 2 * (1 + 5 * x[0]), 0]),
    initial_velocity=lambda x: ufl.as_vector([x[2], 0, 0]),
)


@pytest.mark.slow
def test_the_manufactured_solution_shows_every_order():
    studies = rollcut.verify("milling")
    assert len(studies) == 8
    for study in studies:
        assert study.orders == pytest.approx(study.expected_order, abs=0.15), study.title
        assert study.orders[-1] == pytest.approx(study.expected_order, abs=0.04), study.title


def test_a_study_fails_when_an_order_is_missed():
    sizes = np.array([1, 0.5, 0.25])
    assert not rollcut.Study("first order", sizes, sizes, 2).passed


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
@pytest.mark.parametrize("degree", [1, 2])
def test_energy_is_conserved_without_cutting_or_damping(cell, degree):
    wall = case("wall", SMALL, workpiece={"cell_type": cell, "degree": degree})
    solution = rollcut.solve_delay_problem(wall, FREE_SWING, end=0.01, step=2e-5)
    assert solution.energy[0] > 1e-6
    assert np.ptp(solution.energy) < 1e-9 * solution.energy[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "damping",
    [
        {"damping_ratio": 0.02},
        {"viscosity": "1.5e5 Pa*s"},
        {"rayleigh": {"alpha": "300 1/s", "beta": "1 us"}},
    ],
)
def test_free_vibration_decays_at_the_first_modes_rate(damping):
    wall = case("wall", {"workpiece.cells": [4, 1, 3]}, workpiece={"damping_ratio": None} | damping)
    modes = rollcut.modes(wall, 1)
    solution = rollcut.solve_delay_problem(wall, FREE_SWING, end=0.02, step=4e-6)
    assert np.all(np.diff(solution.energy) <= 0)
    late = solution.time > 0.014
    rate = -np.polyfit(solution.time[late], np.log(solution.energy[late]), 1)[0] / 2
    assert rate == pytest.approx(
        2 * np.pi * modes.frequencies[0] * modes.damping_ratios[0], rel=0.01
    )


def test_any_cutter_matrices_follow_their_exponential():
    rng = np.random.default_rng(3)
    mass, damping, stiffness = (np.eye(3) + 0.2 * rng.normal(size=(3, 3)) for _ in range(3))
    start, velocity = rng.normal(size=(2, 3))
    problem = replace(
        FREE_SWING,
        mass=mass,
        damping=damping,
        stiffness=stiffness,
        delay=0.5,
        tool_history=lambda t: start,
        tool_velocity=velocity,
    )
    system = np.block(
        [[np.zeros((3, 3)), np.eye(3)], [-np.linalg.solve(mass, np.hstack([stiffness, damping]))]]
    )
    exact = (expm(2 * system) @ np.r_[start, velocity])[:3]
    errors = [
        np.linalg.norm(
            rollcut.solve_delay_problem(
                case("wall", SMALL), problem, end=2, step=step
            ).tool_displacement[-1]
            - exact
        )
        for step in (0.02, 0.01)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": np.zeros((3, 3))}, "invertible"),
        ({"coupling": lambda t: 1.0}, "coupling must"),
        ({"patch": lambda t: [[1, 1, 1], [2, 2, 2]]}, "none of the workpiece"),
    ],
)
def test_a_malformed_problem_is_refused(changes, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.solve_delay_problem(
            case("wall", SMALL), replace(FREE_SWING, **changes), end=1e-4, step=1e-5
        )
