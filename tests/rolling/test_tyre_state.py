"""Saving, restoring and copying a tyre."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import rollcut
import rollcut_forms
from helpers import case
from rollcut import CaseError, RollingForms, RollingInputs

FALLING = {"contact.kinetic_friction": 0.6, "contact.stribeck_speed": "3 m/s"}
LUGRE = {"sigma0": "180 1/m", "static_friction": 1.5, "kinetic_friction": 0.8}
CLONES = [copy.copy, copy.deepcopy, lambda tyre: pickle.loads(pickle.dumps(tyre))]
CORNERING = RollingInputs(20.0, (0.0, 0.05))


def rubber(speed, pressure):
    return (pressure / 3e4) ** -0.25 / (1 + 0.1 * speed)


def faster(u, v, velocity, dx, ds, dS):
    return rollcut_forms.upwind_transport(u, v, 1.01 * velocity, dx, ds, dS)


def make(name):
    if name == "wheel":
        return rollcut.Tyre(case("wheel-rail", {"scheme.cells": 4}))
    if name == "lugre":
        lugre = LUGRE | {"stribeck_speed": "6.5 m/s", "sigma2": "0.002 s/m"}
        contact = {"law": "lugre", "stiffness": None, "friction": None, "lugre": lugre}
        return rollcut.Tyre(case("tyre", contact=contact))
    forms = RollingForms(friction=rubber) if name == "own" else None
    return rollcut.Tyre(case("tyre", FALLING), forms=forms)


def drive(tyre, seed):
    """All that it shows, over steps that reverse, stand, and change or keep the load and patch."""
    random, shown = np.random.default_rng(seed), []
    length = 0.008 if tyre.points[:, 1].any() else 0.075
    for n in range(12):
        shown += [tyre.points, tyre.traction, tyre.sticks]
        inputs = RollingInputs(
            random.choice([20.0, 20.0, 0.0, -5.0]),
            tuple(random.normal(0, 0.05, 2)),
            camber_spin=random.normal(),
            slip_velocity=(0.1, 0.0),
            load=random.uniform(2e3, 6e3) if n % 3 == 2 else None,
            half_length=length * random.uniform(0.9, 1.1) if n % 4 == 3 else None,
        )
        shown.append(tyre.step(1e-3, inputs))
    return np.concatenate([np.ravel(part) for part in shown])


@pytest.mark.parametrize("name", ["brush", "lugre", "wheel", "own"])
def test_a_restored_or_copied_tyre_repeats_its_steps_exactly(name):
    tyre, other = make(name), make(name)
    drive(tyre, 0)
    state, twins = tyre.save(), [clone(tyre) for clone in CLONES]
    first = drive(tyre, 1)
    assert not np.array_equal(drive(tyre, 1), first)
    for restored in (tyre, other):
        restored.restore(state)
    for twin in (*twins, tyre, other):
        assert np.array_equal(drive(twin, 1), first)


@pytest.mark.parametrize("clone", CLONES, ids=["copy", "deepcopy", "pickle"])
def test_a_copy_shares_no_state(clone):
    tyre = rollcut.Tyre(case("tyre"))
    twin = clone(tyre)
    assert tyre.step(5e-3, CORNERING)[1] == pytest.approx(717.01, abs=0.01)
    tyre.step(1e-3, CORNERING._replace(speed=-20.0))
    assert twin.step(5e-3, CORNERING)[1] == pytest.approx(717.01, abs=0.01)


def test_copies_take_no_communicators():
    tyre = rollcut.Tyre(case("tyre", {"scheme.cells": 4}))
    twins = [copy.copy(tyre) for _ in range(2500)]
    assert np.array_equal(twins[-1].step(1e-3, CORNERING), tyre.step(1e-3, CORNERING))


def test_a_pickle_needs_none_of_the_cases_tables(tmp_path):
    table = tmp_path / "run.csv"
    table.write_text("time [s],load [kN],speed [m/s]\n0,3.3,20\n1,4,20\n")
    load, speed = ({"file": str(table), "column": name} for name in ("load", "speed"))
    tyre = rollcut.Tyre(case("tyre", {"contact.load": load, "motion.speed": speed}))
    pickled = pickle.dumps(tyre)
    table.unlink()
    assert np.array_equal(pickle.loads(pickled).step(0.1, CORNERING), tyre.step(0.1, CORNERING))


@pytest.mark.parametrize(
    ("changes", "forms", "named"),
    [
        ({"contact.stiffness": "6e6 N/m^2"}, {}, "stiffness"),
        ({"contact.carcass_stiffness": None}, {}, "carcass_stiffness"),
        ({"contact.friction": 0.999}, {}, "friction"),
        (FALLING, {}, "friction"),
        ({"scheme.cells": 60, "scheme.degree": 1}, {}, "scheme.cells"),
        ({}, {"friction": rubber}, "friction"),
        ({}, {"pressure": lambda x: (1 - x[0] ** 2) * (1 + 0.1 * x[0])}, "pressure"),
        ({}, {"transport": faster}, "transport"),
    ],
)
def test_the_state_of_another_tyre_is_refused(changes, forms, named):
    state = rollcut.Tyre(case("tyre")).save()
    with pytest.raises(CaseError, match=f"another tyre.* {named}"):
        rollcut.Tyre(case("tyre", changes), forms=RollingForms(**forms)).restore(state)


def test_what_is_refused_leaves_the_state():
    tyre = rollcut.Tyre(case("tyre"), forms=RollingForms(friction=lambda v, p: 2 - v))
    tyre.step(0.01, CORNERING)
    state = tyre.save()
    for wrong, message in [
        (state[:-9], "damaged"),
        (state[:-20] + bytes([state[-20] ^ 1]) + state[-19:], "damaged"),
        (state.replace(b'"format_version": 1', b'"format_version": 2'), "format_version 2"),
        (pickle.dumps(state), "save"),
        ("state.bin", "save"),
    ]:
        with pytest.raises(CaseError, match=message):
            tyre.restore(wrong)
    with pytest.raises(CaseError, match="friction"):
        tyre.step(0.01, RollingInputs(20.0, (0.5, 0.0), load=1e3))
    assert tyre.save() == state


def test_a_step_that_is_refused_half_way_leaves_the_state():
    forms = RollingForms(friction=lambda v, p: 2 - v)
    tyre = rollcut.Tyre(case("tyre"), forms=forms)
    state = tyre.save()
    with pytest.raises(CaseError, match="friction"):
        tyre.step(0.01, RollingInputs(20.0, spin=1.0, half_length=0.11))
    assert tyre.save() == state


def test_a_stored_state_of_format_1_goes_on():
    stored, stepped = (rollcut.Tyre(case("tyre", FALLING, {"scheme.cells": 4})) for _ in range(2))
    stored.restore(Path(__file__).with_name("format-1.state").read_bytes())
    stepped.step(5e-3, CORNERING._replace(load=3000.0))
    assert stored.step(1e-3, CORNERING) == pytest.approx(stepped.step(1e-3, CORNERING), rel=1e-4)
