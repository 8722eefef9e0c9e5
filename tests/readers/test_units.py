"""Quantities as people type them."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rollcut.readers import _units


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("6000 rpm", _units.SPINDLE_SPEED, 100),
        ("6 000 RPM", _units.SPINDLE_SPEED, 100),
        ("6000 1/min", _units.SPINDLE_SPEED, 100),
        ("6000 min⁻¹", _units.SPINDLE_SPEED, 100),
        ("6000/min", _units.SPINDLE_SPEED, 100),
        ("6000 rev/min", _units.SPINDLE_SPEED, 100),
        ("100 Hz", _units.SPINDLE_SPEED, 100),
        ("100 rad/s", _units.FREQUENCY, 50 / math.pi),
        ("1.2 KHZ", _units.FREQUENCY, 1200),
        ("796 N/mm²", _units.STRESS, 796e6),
        ("796 n/mm2", _units.STRESS, 796e6),
        ("796 mpa", _units.STRESS, 796e6),
        ("50 µm", _units.LENGTH, 5e-5),
        ("50μm", _units.LENGTH, 5e-5),
        ("0,125 MM", _units.LENGTH, 1.25e-4),
        ("0.05 mm/tooth", _units.LENGTH, 5e-5),
        ("0.5 in", _units.LENGTH, 0.0127),
        ("30°", _units.ANGLE, math.pi / 6),
        ("30 Grad", _units.ANGLE, math.pi / 6),
        ("2.81 g/cm³", _units.DENSITY, 2810),
        ("20 Nm", _units.TORQUE, 20),
        ("3 mN", _units.FORCE, 3e-3),
        ("3 MN", _units.FORCE, 3e6),
        ("3 daN", _units.FORCE, 30),
        ("1 lb", _units.FORCE, 4.4482216152605),
        ("1 lb", _units.MASS, 0.45359237),
        ("1/2 in", _units.LENGTH, 0.0127),
        ('1-1/4"', _units.LENGTH, 0.03175),
        ("1½ in", _units.LENGTH, 0.0381),
        ("0.002 ipt", _units.LENGTH, 5.08e-5),
        ("6000 r/min", _units.SPINDLE_SPEED, 100),
    ],
)
def test_quantities_as_people_type_them(text, kind, value):
    assert _units.parse_quantity(text, kind) == pytest.approx(value, rel=1e-12)


@given(st.text("0123456789.,eE+-*/^() mkgNs°µ²", max_size=14))
def test_any_text_is_a_length_or_a_plain_error(text):
    try:
        assert math.isfinite(_units.parse_quantity(text, _units.LENGTH))
    except ValueError as error:
        assert "Write" in str(error) or "finite" in str(error)


def test_the_usual_units_are_as_pint_has_them(monkeypatch):
    units = [unit for sizes in _units._USUAL.values() for unit in sizes]
    kinds = [kind for kind in vars(_units).values() if isinstance(kind, _units.Kind)]

    def answers():
        _units.unit_size.cache_clear()
        return [_units.size_if(unit, kind) for unit in units for kind in kinds]

    ours, roots = answers(), [_units._in_root_units(unit) for unit in units]
    monkeypatch.setattr(_units, "_USUAL", {})
    assert ours == answers()
    for unit, (size, powers) in zip(units, roots, strict=True):
        assert _units._in_root_units(unit) == (pytest.approx(size, rel=1e-15), powers)
