"""Another material: the wall's frequencies with fibres along the path, or upright."""

import tempfile
from collections.abc import Callable

import ufl
from ufl.core.expr import Expr

import rollcut
import rollcut_forms


def with_fibres(axis: int, modulus: float) -> Callable[[Expr, Expr, Expr], Expr]:
    """The case's own material, with this much more stiffness along one axis, in Pa."""
    fibre = ufl.as_vector([float(n == axis) for n in range(3)])
    along = ufl.outer(fibre, fibre)

    def stress(strain: Expr, lame_lambda: Expr, shear_modulus: Expr) -> Expr:
        matrix = rollcut_forms.hooke(strain, lame_lambda, shear_modulus)
        return matrix + modulus * ufl.inner(strain, along) * along

    return stress


with tempfile.TemporaryDirectory() as folder:
    wall = rollcut.load_case(rollcut.example("wall", folder)[0], {"workpiece.cells": [10, 1, 8]})

frequencies = {"no fibres": rollcut.modes(wall, 3).frequencies}
for name, axis in (("along the path", 0), ("upright", 2)):
    forms = rollcut.WorkpieceForms(stress=with_fibres(axis, 200e9))
    frequencies[name] = rollcut.modes(wall, 3, forms=forms).frequencies

for name, values in frequencies.items():
    print(f"{name:<16}", *(f"{value:8.0f}" for value in values), "Hz")
