"""Rolling contact against closed forms and single bristles."""

import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.optimize import brentq

import rollcut
from helpers import case
from rollcut import RollingInputs

A, K, LOAD = 0.075, 5e6, 4000.0
RIGID = {"contact.carcass_stiffness": None}
ADHESION = {"contact.friction": None}
LUGRE = ADHESION | {
    "contact.law": "lugre",
    "contact.stiffness": None,
    "contact.pressure": "uniform",
    "contact.lugre": {
        "sigma0": "180 1/m",
        "sigma2": "0.002 s/m",
        "static_friction": 1.5,
        "kinetic_friction": 0.8,
        "stribeck_speed": "6.5 m/s",
    },
}


def steady(*changes, **inputs):
    return rollcut.Tyre(case("tyre", *changes)).step(0.5, RollingInputs(**{"speed": 20.0} | inputs))


@pytest.mark.parametrize("carcass", [RIGID, {}], ids=["rigid", "carcass"])
@pytest.mark.parametrize("q", [0.01, 0.1, 0.234375, 0.5, 0.7, 0.8, 1.0, 3.0])
def test_the_steady_brush_from_adhesion_to_full_sliding(q, carcass):
    _, force, moment = steady(carcass, slip=(0.0, q * 3 * LOAD / (2 * K * A**2)))
    q = min(q, 1)
    assert force == pytest.approx(LOAD * (1 - (1 - q) ** 3), rel=0.01)
    assert moment == pytest.approx(-LOAD * A * q * (1 - q) ** 3, rel=0.02, abs=0.02 * (q == 1))


def test_the_tyre_case_and_its_steady_curve():
    result = rollcut.run(case("tyre"))
    assert result.summary["force_n"] == pytest.approx([0, 2204.8], rel=0.01)
    assert result.summary["moment_nm"] == pytest.approx(-31.56, rel=0.02)
    slip, along, across, _ = result._report.run.steady.T
    exact = LOAD * (1 - (1 - np.minimum(2 * K * A**2 * slip / (3 * LOAD), 1)) ** 3)
    assert np.array([along, across]) == pytest.approx(np.array([exact, exact]), rel=0.01)


@pytest.mark.parametrize(
    "scheme",
    [{}, {"time": "ssprk2", "degree": 1, "cells": 61}, {"time": "rk4", "degree": 4, "cells": 27}],
)
def test_a_slip_step_in_adhesion(scheme):
    result = rollcut.run(case("tyre", RIGID, ADHESION, motion={"distance": "0.2 m"}, scheme=scheme))
    s = np.minimum(result.distance, 2 * A)
    assert result.force[:, 1] == pytest.approx(K * 0.05 * (2 * A * s - s**2 / 2), rel=0.001)


@pytest.mark.parametrize("speed", [20.0, -20.0])
def test_steady_spin_either_way(speed):
    assert steady(ADHESION, speed=speed, spin=0.1)[1] == pytest.approx(
        2 / 3 * K * A**3 * 0.1, rel=0.001
    )


@pytest.mark.parametrize("length", [0.04, 0.078, 0.15])
def test_a_long_step_ends_with_the_force_of_its_last_patch(length):
    inputs = RollingInputs(20.0, (0.01, 0.0), 0.1, half_length=length)
    force = rollcut.Tyre(case("tyre", RIGID, ADHESION)).step(10.0, inputs)[:2]
    assert force == pytest.approx([2 * K * length**2 * 0.01, 2 / 3 * K * length**3 * 0.1], rel=0.01)


@pytest.mark.parametrize("slip", [0.005, 0.05, 0.5])
@pytest.mark.parametrize(
    "shape",
    [RIGID, {}, {"contact.patch": "rectangle", "contact.half_width": "50 mm"}],
    ids=["rigid", "carcass", "rectangle"],
)
def test_steady_lugre(slip, shape):
    g = 0.8 + 0.7 * np.exp(-np.sqrt(20 * slip / 6.5))
    ratio = g / (180 * slip) / (2 * A)
    exact = LOAD * (g * (1 - ratio * (1 - np.exp(-1 / ratio))) + 0.002 * 20 * slip)
    assert steady(LUGRE, shape, slip=(slip, 0.0))[0] == pytest.approx(exact, rel=0.001)


@pytest.mark.slow
def test_wheel_and_rail():
    summary = rollcut.run(case("wheel-rail")).summary
    assert summary["force_n"][1] / (0.3 * 82e3) == pytest.approx(-0.647, rel=0.005)
    assert summary["moment_nm"] == pytest.approx(-37.6, rel=0.005)


@pytest.mark.parametrize("calls", [1, 3])
def test_kalkers_linear_theory_in_adhesion(calls):
    wheel = rollcut.Tyre(case("wheel-rail", ADHESION, {"contact.poisson_ratio": 0.25}))
    inputs = RollingInputs(10.0, (1e-4, 2e-4), 0.1)
    force = [wheel.step(0.003 / calls, inputs) for _ in range(calls)][-1][:2]
    area = 0.008 * 0.004
    assert force == pytest.approx(
        82e9 * area * np.array([5.1e-4, 4.9 * 2e-4 + 2.62 * 0.1 * area**0.5]), rel=0.005
    )


def single_bristles(times, inputs, friction, decay=0.0, lugre=False):
    """Bristles on a belt. Each is born undeflected in the patch, and the carcass balances their sum."""
    pitch, rolled, carcass = 5e-5, 0.0, 0.0
    places = np.arange(-0.5, 1.0, pitch)
    deflections, forces = np.zeros(len(places)), [0.0]
    for step, time in zip(np.diff(times), times[1:], strict=True):
        speed, sliding, _, _ = inputs(time - step / 2)
        _, _, length, load = inputs(time)
        rolled += speed * step
        inside = np.abs(places - rolled) < length
        stretched = (deflections[inside] + sliding * step) / (1 + decay * step)
        stiffness = 180 * load / (2 * length) if lugre else K
        bound = (
            friction * 3 * load / (4 * length) * (1 - ((places[inside] - rolled) / length) ** 2) / K
        )

        def unbalanced(new, stretched=stretched, bound=bound, stiffness=stiffness, old=carcass):
            return (
                stiffness * pitch * np.clip(stretched - (new - old), -bound, bound).sum()
                - 2e5 * new
            )

        new = brentq(unbalanced, -1, 1)
        deflections[:] = 0
        deflections[inside], carcass = np.clip(stretched - (new - carcass), -bound, bound), new
        forces.append(2e5 * carcass)
    return np.array(forces)


VARYING = {
    "contact.half_length": "(75 + 7.5*sin(100*s)) mm",
    "contact.load": "(4 + 0.8*sin(100*s)) kN",
    "motion.distance": "0.6 m",
}


@pytest.mark.parametrize("law", ["adhesion", "friction", "lugre"])
def test_a_varying_patch_agrees_with_single_bristles(law):
    changes = {
        "adhesion": ADHESION,
        "friction": {},
        "lugre": LUGRE | {"contact.lugre": LUGRE["contact.lugre"] | {"sigma2": "0 s/m"}},
    }[law]
    result = rollcut.run(case("tyre", VARYING, changes, {"motion.slip": [0, 0.1]}))
    times = np.linspace(0, 0.03, 6001)

    def inputs(time):
        return (
            20.0,
            2.0,
            A * (1 + 0.1 * np.sin(2000 * time)),
            LOAD * (1 + 0.2 * np.sin(2000 * time)),
        )

    decay = 180 * 2 / (0.8 + 0.7 * np.exp(-np.sqrt(2 / 6.5))) * (law == "lugre")
    bristles = single_bristles(
        times, inputs, 1.0 if law == "friction" else np.inf, decay, law == "lugre"
    )
    assert (
        np.abs(result.force[:, 1] - np.interp(result.time, times, bristles)).max()
        < 0.01 * bristles.max()
    )


def test_standstill_and_reversal_agree_with_single_bristles(tmp_path):
    rows = [(0, 2, 50), (0.1, 2, 50), (0.15, 0, 0), (0.2, 0, -40), (0.25, -2, -80), (0.4, -2, 0)]
    (tmp_path / "run.csv").write_text(
        "time [s];Speed [m/s];sliding [mm/s]\n" + "\n".join(";".join(map(str, row)) for row in rows)
    )
    speed, sliding = (
        {"file": tmp_path / "run.csv", "column": name} for name in ("speed", "sliding")
    )
    motion = {"speed": speed, "slip_velocity": ["0 m/s", sliding], "duration": "0.4 s"}
    result = rollcut.run(case("tyre", {"motion": motion}))
    times, (knots, speeds, slides) = np.linspace(0, 0.4, 4001), np.array(rows).T
    bristles = single_bristles(
        times,
        lambda t: (np.interp(t, knots, speeds), 1e-3 * np.interp(t, knots, slides), A, LOAD),
        1.0,
    )
    assert (
        np.abs(result.force[:, 1] - np.interp(result.time, times, bristles)).max()
        < 0.01 * np.abs(bristles).max()
    )
    with pytest.raises(rollcut.CaseError, match=r"covers 0 to 0\.4 s"):
        rollcut.run(case("tyre", {"motion": motion | {"duration": "1 s"}}))


def test_at_standstill_the_tyre_is_a_spring_up_to_friction():
    tyre = rollcut.Tyre(case("tyre", {"contact.pressure": "uniform"}))
    pushed = RollingInputs(0.0, slip_velocity=(0.01, 0.0))
    assert tyre.step(0.1, pushed)[0] == pytest.approx(1e-3 / (1 / 2e5 + 1 / (2 * A * K)))
    assert [tyre.step(0.1, pushed)[0] for _ in range(60)][-1] == pytest.approx(LOAD, rel=1e-4)
    assert tyre.step(0.1, pushed._replace(load=0.0))[0] == pytest.approx(0, abs=1e-3)


def test_large_camber_and_turn_spin_follow_their_characteristics():
    """On a rectangle, by integrating back along each circular path to where it entered."""
    camber, turn, b = 3.0, 2.0, 0.05
    patch = {
        "contact.patch": "rectangle",
        "contact.half_width": "50 mm",
        "contact.stiffness": "4e7 N/m^3",
    }
    force = steady(RIGID, ADHESION, patch, camber_spin=camber, turn_spin=turn)
    x, y = np.meshgrid(*[(np.arange(120) + 0.5) / 60 - 1] * 2)
    place, deflection, step = A * x + 1j * b * y, 0j * x, 1e-4
    inside = np.ones(x.shape, dtype=bool)
    for n in range(1700):
        here = 1j / camber + (place - 1j / camber) * np.exp(1j * camber * step * (n + 0.5))
        inside &= (np.abs(here.real) < A) & (np.abs(here.imag) < b)
        deflection += (
            inside * 1j * (camber + turn) * here * np.exp(1j * turn * step * (n + 0.5)) * step
        )
    exact = 4e7 * 4 * A * b * deflection.mean()
    assert force[0] + 1j * force[1] == pytest.approx(exact, rel=0.01)
    assert abs(exact.real) > 0.05 * abs(exact)


@pytest.mark.parametrize(
    ("pressure", "power"), [("hertzian", 0.5), ("parabolic", 1), ("uniform", 0)]
)
def test_a_sliding_ellipse_turns_against_its_pressure(pressure, power):
    patch = {
        "contact.patch": "ellipse",
        "contact.half_width": "75 mm",
        "contact.stiffness": "4e11 N/m^3",
        "contact.pressure": pressure,
    }
    moment = rollcut.Tyre(case("tyre", RIGID, patch)).step(1e-3, RollingInputs(1e-6, spin=1e8))[2]
    arm, total = (
        dblquad(lambda r, _, n=n: r**n * (1 - r**2) ** power, 0, 1, 0, 1)[0] for n in (2, 1)
    )
    assert moment == pytest.approx(LOAD * A * arm / total, rel=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"motion.speed": 20}, "motion.speed: 20 has no unit"),
        ({"motion.speed": "20 kg"}, "motion.speed: 'kg' is not a unit"),
        ({"motion.speed": "(20 + w) m/s"}, "unknown name 'w'"),
        ({"motion.speed": "0 m/s"}, "Give duration"),
        ({"contact.load": "(1 - 100*t) kN"}, "load must stay above 0"),
        ({"contact.stiffness": "4e7 N/m^3"}, "contact.stiffness: .*5e6 N/m"),
        ({"contact.patch": "ellipse"}, "contact.half_width"),
        ({"contact.law": "lugre"}, "contact.stiffness: is only for"),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.run(case("tyre", changes))


def test_a_step_refuses_what_is_not_finite_and_keeps_its_state():
    tyre, inputs = rollcut.Tyre(case("tyre")), RollingInputs(20.0, (0.0, 0.05))
    first = tyre.step(1e-3, inputs)
    with pytest.raises(rollcut.CaseError, match="finite"):
        tyre.step(1e-3, inputs._replace(spin=np.nan))
    assert tyre.step(1e-3, inputs)[1] > first[1]
    tyre.reset()
    assert tyre.step(1e-3, inputs) == pytest.approx(first)


@pytest.mark.parametrize("seed", range(12))
def test_a_sliding_tyre_pulls_along_its_slip_with_all_of_its_grip(seed):
    """Whatever the tread's and the carcass's stiffnesses, rolling or locked."""
    random = np.random.default_rng(seed)
    stiffness = 2e7 * np.array([1, 2 ** random.uniform(-1.5, 1.5) if seed % 3 else 1])
    changes = {
        "contact.stiffness": [f"{value} N/m^2" for value in stiffness],
        "contact.carcass_stiffness": [f"{10**value} N/m" for value in random.uniform(4.3, 6, 2)],
    }
    angle = random.uniform(0, 2 * np.pi)
    way = np.array([np.cos(angle), np.sin(angle)])
    force = steady(changes, speed=20.0 * (seed % 2), slip_velocity=tuple(20 * way))[:2]
    assert force == pytest.approx(LOAD * way, abs=0.01 * LOAD)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("spin", "1e-3*t", 2e-3),
        ("spin", "-t", -2),
        ("spin", "1-exp(-t)", 1 - np.exp(-2)),
        ("spin", "0.1-s", -2.9),
        ("spin", "0.05 if t > 0.1 else 0", 0.05),
        ("spin", "(t + s) if t > 0.1 else 0", 5),
        ("speed", "20+sin(t)", 20 + np.sin(2)),
        ("speed", "(36*t) km/h", 20),
    ],
)
def test_a_formula_may_begin_like_a_number(key, text, value):
    inputs = case("tyre", motion={key: text})._sections.inputs_at(2.0, 3.0)
    assert getattr(inputs, key) == pytest.approx(value)


def test_sliding_at_standstill_does_not_depend_on_the_callers_step():
    def force(calls):
        tyre = rollcut.Tyre(case("tyre"))
        tyre.step(0.3, RollingInputs(20, (0, 0.1)))
        return [
            tyre.step(1 / calls, RollingInputs(0, slip_velocity=(-0.1, 0))) for _ in range(calls)
        ][-1]

    assert force(1)[:2] == pytest.approx(force(1000)[:2], abs=0.002 * LOAD)


@pytest.mark.parametrize("heading", ["slip [%]", "slip %", "slip/%", "slip_percent", "slip in %"])
def test_a_column_in_per_cent(heading, tmp_path):
    (tmp_path / "run.csv").write_text(f"time_s,{heading}\n0,5\n9,5\n")
    column = {"file": str(tmp_path / "run.csv"), "column": "slip"}
    read, typed = (rollcut.run(case("tyre", {"motion.slip": [0, y]})) for y in (column, 0.05))
    assert read.force[-1] == pytest.approx(typed.force[-1])


def test_the_steady_curve_follows_the_direction_of_rolling():
    result = rollcut.run(case("tyre", {"motion.speed": "-20 m/s"}))
    curve = result._report.tables()["steady.csv"]
    assert np.interp(0.05, curve["slip"], curve["moment_nm"]) == pytest.approx(
        result.moment[-1], rel=0.03
    )


def test_lugre_claims_no_stick_zone():
    assert rollcut.run(case("tyre", LUGRE)).summary["stick_share"] is None
