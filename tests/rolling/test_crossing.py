"""Steps in which a wheel rolls further than its patch is long."""

import copy

import numpy as np
import pytest

import rollcut
import rollcut_forms
from helpers import case
from rollcut import RollingForms, RollingInputs
from rolling.steady_bristles import assert_agree, bristles

A, B, LOAD, MODULUS = 0.008, 0.004, 82e3, 82e9
POLACH = {"kinetic_friction": 0.12, "stribeck_speed": "0.2 m/s", "stribeck_exponent": 1}
CREEPAGES = [
    ((1e-5, 0.0), 0.0),
    ((1e-5, -3e-5), 0.011),
    ((0.0, 1e-3), 0.0),
    ((0.0, 6.25e-4), -0.625),
    ((0.0, -2e-3), 1.5),
    ((-3e-4, -7e-4), 5.0),
    ((3e-3, 3e-3), 2.0),
    ((-0.05, 0.02), 1.0),
]


def dry(speed, pressure):
    return 0.3 * (pressure / 1e9) ** -0.2 / (1 + speed)


def leaning(x, y):
    return (1 - x**2 - y**2) * (1 + 0.5 * x + 0.3 * y)


WHEELS = {
    "default": ({}, None, lambda x, y: 1 - x**2 - y**2, lambda speed, pressure: 0.3),
    "polach": (
        POLACH | {"pressure": "hertzian"},
        None,
        lambda x, y: np.sqrt(1 - x**2 - y**2),
        lambda speed, _: 0.12 + 0.18 * np.exp(-speed / 0.2),
    ),
    "own": ({}, RollingForms(friction=dry, pressure=lambda x: leaning(*x)), leaning, dry),
}


def wheel_of(name):
    contact, forms, *_ = WHEELS[name]
    return rollcut.Tyre(case("wheel-rail", contact=contact | {"poisson_ratio": 0.25}), forms=forms)


@pytest.mark.parametrize("name", WHEELS)
def test_each_step_agrees_with_single_bristles_from_small_creepage_to_saturation(name):
    wheel = wheel_of(name)
    stiffness = 3 * MODULUS * np.array([[5.1], [4.9]]) / (8 * A)
    spin_stiffness = 4 * MODULUS * 2.62 / (np.pi * A * np.sqrt(A / B))
    for n, (slip, spin) in enumerate(CREEPAGES):
        inputs = RollingInputs(-30.0 if n % 3 == 2 else 30.0, slip, spin)
        expected = bristles(
            "ellipse", *WHEELS[name][2:], inputs, stiffness, spin_stiffness, (A, B, LOAD)
        )
        assert_agree(wheel.step(1e-3, inputs), expected, A)


@pytest.mark.parametrize("name", WHEELS)
@pytest.mark.parametrize(
    ("inputs", "growth"),
    [
        (RollingInputs(30.0, (2e-4, 1e-4), 0.2), (0.5, 0.14, 0.14)),
        (RollingInputs(30.0, (2e-4, 1e-4), 0.2), (1.0, 0.3, 0.2)),
        (RollingInputs(-30.0, (1e-3, -1e-3), 0.5), (-0.3, 0.03, -0.1)),
        (RollingInputs(17.5, (0.0, 4e-4), -5.0, camber_spin=5.5), (0.1, 0.03, 0.03)),
        (RollingInputs(30.0, (4e-4, 0.0), 5.2, turn_spin=-5.5), (-0.1, 0.0, 0.0)),
    ],
    ids=["growing", "jumping", "shrinking", "camber", "turning"],
)
def test_one_step_agrees_with_many_as_load_and_patch_change(name, inputs, growth):
    def at(share):
        load, length, width = np.array([LOAD, A, B]) * (1 + share * np.array(growth))
        return inputs._replace(load=load, half_length=length, half_width=width)

    wheel = wheel_of(name)
    wheel.step(1e-4, RollingInputs(30.0, (-0.01, 0.01)))
    twin = copy.copy(wheel)
    expected = [twin.step(1e-3 / 12, at(n / 12)) for n in range(1, 13)][-1]
    assert_agree(wheel.step(1e-3, at(1)), expected, A)
    assert wheel.sticks.mean() == pytest.approx(twin.sticks.mean(), abs=0.06)
    after = RollingInputs(5.0, (1e-3, 0.0))
    assert_agree(wheel.step(2e-4, after), twin.step(2e-4, after), A)


def slower(u, v, velocity, dx, ds, dS):
    return rollcut_forms.upwind_transport(u, v, velocity / 4, dx, ds, dS)


@pytest.mark.parametrize(
    ("changes", "forms", "inputs"),
    [
        ({}, None, RollingInputs(12.0)),
        ({}, None, RollingInputs(30.0, spin=-400.0, camber_spin=400.0)),
        ({"contact.carcass_stiffness": "1e8 N/m"}, None, RollingInputs(30.0)),
        ({}, RollingForms(transport=slower), RollingInputs(30.0)),
    ],
    ids=["slow", "closed paths", "carcass", "own transport"],
)
def test_a_tread_that_is_not_replaced_remembers(changes, forms, inputs):
    wheel = rollcut.Tyre(case("wheel-rail", changes, {"scheme.cells": 8}), forms=forms)
    pushed = wheel.step(1e-3, RollingInputs(0.0, slip_velocity=(0.01, 0.0)))
    assert np.hypot(*wheel.step(1e-3, inputs)[:2]) > 0.01 * pushed[0]


def test_a_wheel_that_lifts_off_and_lands():
    wheel, inputs = wheel_of("own"), RollingInputs(30.0, (1e-3, 0.0), 0.3)
    rolling = wheel.step(1e-3, inputs)
    assert wheel.step(1e-3, inputs._replace(load=0.0)) == pytest.approx(0, abs=1e-6)
    assert np.isfinite(wheel.step(1e-3, inputs._replace(load=LOAD))).all()
    assert np.array_equal(wheel.step(1e-3, inputs), rolling)
