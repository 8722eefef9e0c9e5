"""Every public name can be reached, in any order."""

import pkgutil

import pytest

import rollcut
from helpers import launch


def test_every_public_name_exists():
    import rollcut_forms

    for package in (rollcut, rollcut_forms):
        assert all(getattr(package, name).__doc__ for name in package.__all__)


def test_no_module_hides_a_public_name():
    assert rollcut.examples() == rollcut.examples()
    modules = {module.name for module in pkgutil.iter_modules(rollcut.__path__)}
    assert not modules & set(rollcut.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["DelayProblem", "TransportForms", "Tyre"])
def test_a_name_can_be_the_first_thing_imported(name):
    assert launch(["-c", f"from rollcut import {name}"]).returncode == 0
