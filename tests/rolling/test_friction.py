"""Falling friction, one's own friction and pressure, and the slip angle."""

import math

from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import rollcut
from helpers import case
from rollcut import CaseError, RollingForms, RollingInputs
from rolling.steady_bristles import LOAD, A, B, assert_agree, bristles

FALLING = {"contact.kinetic_friction": 0.6, "contact.stribeck_speed": "3 m/s"}
AREA = {"contact.half_width": "50 mm", "contact.stiffness": "5e7 N/m^3"}
LUGRE = {
    "contact.law": "lugre",
    "contact.stiffness": None,
    "contact.friction": None,
    "contact.pressure": "uniform",
    "contact.lugre": {
        "sigma0": "180 1/m",
        "static_friction": 1.5,
        "kinetic_friction": 0.8,
        "stribeck_speed": "6.5 m/s",
    },
}


def falling(speed, pressure):
    return 0.6 + 0.4 * np.exp(-np.sqrt(speed / 3))


def settled(tyre, inputs, crossings=60):
    """In two steps, so that on an ellipse each is too short to replace the tread."""
    return [tyre.step(crossings * A / abs(inputs.speed), inputs) for _ in range(2)][-1]


TYRES = {
    "line": ({}, "line", lambda x, y: 1 - x**2),
    "uniform line": ({"contact.pressure": "uniform"}, "line", lambda x, y: 1 + 0 * x),
    "rectangle": (
        AREA | {"contact.patch": "rectangle", "contact.carcass_stiffness": None},
        "rectangle",
        lambda x, y: 1 - x**2,
    ),
    "hertzian ellipse": (
        AREA
        | {
            "contact.patch": "ellipse",
            "contact.pressure": "hertzian",
            "contact.carcass_stiffness": None,
        },
        "ellipse",
        lambda x, y: np.sqrt(1 - x**2 - y**2),
    ),
}
MOTIONS = [
    RollingInputs(2.0, (0.0, 0.1)),
    RollingInputs(20.0, (0.0, 0.01)),
    RollingInputs(20.0, (0.05, 0.0)),
    RollingInputs(20.0, (-0.08, 0.06)),
    RollingInputs(-30.0, (0.03, 0.1), 0.5),
    RollingInputs(60.0, (0.0, 0.05), 2.0),
    RollingInputs(60.0, (0.5, -0.3)),
]


@pytest.mark.parametrize("name", TYRES)
def test_falling_friction_agrees_with_single_bristles(name):
    changes, patch, shape = TYRES[name]
    tyre = rollcut.Tyre(case("tyre", FALLING, changes))
    stiffness, crossings = (5e6, 60) if patch == "line" else (5e7, 1.5)
    for inputs in MOTIONS:
        tyre.reset()
        found = settled(tyre, inputs, crossings)
        assert_agree(found, bristles(patch, shape, falling, inputs, stiffness))
    assert np.hypot(*found[:2]) < 0.65 * LOAD


@pytest.mark.parametrize(
    "inputs", [RollingInputs(10.0, (0.002, 0.001)), RollingInputs(50.0, (0.0, 0.001), 1.5)]
)
def test_polachs_friction_on_a_rail_agrees_with_single_bristles(inputs):
    polach = {"kinetic_friction": 0.12, "stribeck_speed": "0.2 m/s", "stribeck_exponent": 1}
    wheel = rollcut.Tyre(case("wheel-rail", contact=polach | {"poisson_ratio": 0.25}))
    a, b, modulus = 0.008, 0.004, 82e9
    expected = bristles(
        "ellipse",
        lambda x, y: 1 - x**2 - y**2,
        lambda speed, _: 0.12 + 0.18 * np.exp(-speed / 0.2),
        inputs,
        3 * modulus * np.array([[5.1], [4.9]]) / (8 * a),
        4 * modulus * 2.62 / (np.pi * a * np.sqrt(a / b)),
        (a, b, 82e3),
    )
    assert_agree(wheel.step(3 * a / inputs.speed, inputs), expected, a)
    wheel.reset()
    assert_agree([wheel.step(a / inputs.speed, inputs) for _ in range(3)][-1], expected, a)


def test_a_locked_wheel_follows_the_friction_curve_at_once():
    tyre = rollcut.Tyre(case("tyre", FALLING))
    for speed in (0.5, 3.0, 30.0):
        force = tyre.step(0.2, RollingInputs(0.0, slip_velocity=(-speed, 0.0)))[0]
        assert force == pytest.approx(-LOAD * falling(speed, None), rel=0.002)


def test_the_steady_curve_of_falling_friction_has_a_peak():
    slip, force, *_ = rollcut.run(case("tyre", FALLING))._report.run.steady.T
    assert force[-1] == pytest.approx(LOAD * falling(20 * slip[-1], None), rel=0.002)
    assert force[-1] < 0.95 * force.max()


def rubber(speed, pressure, reference=3e4):
    return (pressure / reference) ** -0.25 / (1 + 0.1 * speed)


def leaning(x, y):
    return (1 - x**4) * (1 + 0.4 * x) * (1 + 0.5 * y)


@pytest.mark.parametrize("patch", ["line", "rectangle"])
def test_ones_own_friction_and_pressure_agree_with_single_bristles(patch):
    forms = RollingForms(friction=rubber, pressure=lambda x: 7 * leaning(*x))
    tyre = rollcut.Tyre(case("tyre", TYRES[patch][0]), forms=forms)
    stiffness, crossings = (5e6, 60) if patch == "line" else (5e7, 1.5)
    for inputs, load in zip(MOTIONS[3:6], (LOAD, 2000.0, 6000.0), strict=True):
        tyre.step(1e-3, inputs._replace(load=0.0))  # where the law is infinite
        tyre.step(1e-3, inputs._replace(load=load))
        expected = bristles(patch, leaning, rubber, inputs, stiffness, size=(A, B, load))
        assert_agree(settled(tyre, inputs, crossings), expected)


def test_ones_own_friction_is_lugres_curve():
    tyre = rollcut.Tyre(case("tyre", LUGRE), forms=RollingForms(friction=lambda v, p: 1 / (1 + v)))
    ratio = 0.5 / (180 * 0.05) / (2 * A)
    assert settled(tyre, RollingInputs(20.0, (0.05, 0.0)))[0] == pytest.approx(
        LOAD * 0.5 * (1 - ratio * (1 - np.exp(-1 / ratio))), rel=0.001
    )


def test_ones_own_forms_can_restate_the_case():
    """Hertz's square root is not defined outside the ellipse, where the mesh's corners lie."""
    short = {"scheme.cells": 4, "scheme.degree": 3, "motion.distance": "0.1 m"}
    patch = TYRES["hertzian ellipse"][0] | short
    forms = RollingForms(
        friction=lambda v, p: 0.6 + 0.4 * ufl.exp(-ufl.sqrt(v / 3)),
        pressure=lambda x: ufl.sqrt(1 - ufl.dot(x, x)),
    )
    bare = case("tyre", patch, {"contact.friction": None, "contact.pressure": "uniform"})
    built_in = rollcut.run(case("tyre", patch, FALLING), forms=rollcut.TransportForms())
    assert rollcut.run(bare, forms=forms).force == pytest.approx(built_in.force, abs=1e-3)


@pytest.mark.parametrize("name", ["tyre", "wheel-rail"])
def test_a_pressure_that_jumps_is_warned_of(name):
    short = case(name, {"motion.distance": "1 mm", "scheme.cells": 12})
    smooth = RollingForms(pressure=lambda x: ufl.sqrt(1 - ufl.dot(x, x)))
    grooved = RollingForms(pressure=lambda x: ufl.conditional(abs(x[0] - 0.2) < 0.04, 0, 1))
    assert not rollcut.run(short, forms=smooth).warnings
    (warning,) = rollcut.run(short, forms=grooved).warnings
    assert "jumps between neighbouring nodes" in warning


def foreign_constant(speed, pressure):
    return fem.Constant(mesh.create_unit_interval(MPI.COMM_SELF, 1), 0.9)


@pytest.mark.parametrize(
    ("forms", "message"),
    [
        ({"pressure": lambda x: x[0]}, r"pressure\(x\) is -.* not negative"),
        ({"pressure": lambda x: ufl.sqrt(x[0])}, r"pressure\(x\) is nan"),
        ({"pressure": lambda x: 0}, "cannot carry the load"),
        ({"pressure": lambda x: x}, "must be a scalar"),
        ({"friction": lambda v, p: math.exp(-v)}, "gives no UFL"),
        ({"friction": lambda v, p: 1 if v < 1 else 0.5}, "gives no UFL"),
        ({"friction": lambda v: 1}, r"friction\(speed, pressure\) gives no UFL"),
        ({"friction": 0}, "gives no UFL"),
        ({"friction": foreign_constant}, "no Constant"),
        ({"friction": lambda v, p: 0.5 - v}, "is -0.5 at a sliding speed of 1 m/s"),
        ({"friction": lambda v, p: ufl.sqrt(1e4 - p)}, "is nan at a pressure of .* N/m"),
    ],
)
def test_bad_forms_are_refused(forms, message):
    with pytest.raises(CaseError, match=message):
        rollcut.run(case("tyre"), forms=RollingForms(**forms))


def test_a_law_that_fails_only_on_the_steady_curves_spares_the_run():
    result = rollcut.run(case("tyre"), forms=RollingForms(friction=lambda v, p: 2 - v))
    assert "steady curves are cut short" in result.warnings[0]
    assert result.force[-1, 1] == pytest.approx(2204.8, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contact.kinetic_friction": 0.6}, "contact.stribeck_speed: missing"),
        ({"contact.stribeck_exponent": 1}, "contact.kinetic_friction: missing"),
        (FALLING | {"contact.friction": None}, "contact.friction: missing"),
        (LUGRE | FALLING, "contact.kinetic_friction: LuGre has its own"),
        ({"motion.slip_angle": "3 deg"}, "motion.slip_angle: takes the place of the slip in y"),
        ({"motion.slip_angle": "3 deg", "motion.slip": [0, "t"]}, "takes the place"),
        ({"motion.slip_angle": 3, "motion.slip": None}, "motion.slip_angle: 3 has no unit"),
        ({"motion.slip_angle": "3*t", "motion.slip": None}, r"\(3\*t\) deg"),
        ({"motion.slip_angle": "90 deg", "motion.slip": None}, "between -90 and 90"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(CaseError, match=message):
        rollcut.run(case("tyre", changes))


@pytest.mark.parametrize("kind", ["constant", "formula", "table"])
def test_a_slip_angle_is_a_side_slip(kind, tmp_path):
    (tmp_path / "run.csv").write_text("time [s],angle [deg]\n0,3\n1,3\n")
    angle = {
        "constant": "3°",
        "formula": "(3 + 0*t) deg",
        "table": {"file": str(tmp_path / "run.csv"), "column": "angle"},
    }[kind]
    turned = rollcut.run(case("tyre", motion={"slip": None, "slip_angle": angle}))
    slipping = rollcut.run(case("tyre", motion={"slip": [0, math.tan(math.radians(3))]}))
    assert turned.force == pytest.approx(slipping.force)


@pytest.mark.parametrize(
    "inputs",
    [
        RollingInputs(0.0, slip_velocity=(-20.0, 0.0)),
        RollingInputs(10.0, (-1.0, 0.0)),
        RollingInputs(-10.0, (1.0, 0.0)),
    ],
    ids=["locked", "braked", "braked in reverse"],
)
def test_the_slip_angle_is_that_of_the_travel(inputs):
    """The wheel travels at 20 m/s, and slides with all of its patch."""
    x, y, _ = rollcut.Tyre(case("tyre")).step(0.2, inputs._replace(slip_angle_deg=10.0))
    sideways = 20 * math.tan(math.radians(10))
    assert y / abs(x) == pytest.approx(sideways / (20 - abs(inputs.speed)), rel=0.005)
