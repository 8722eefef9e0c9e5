"""Vectors and matrices of formulas, as UFL or as functions of points."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from rollcut.dg.space._domain import Domain
from rollcut.dg.space._polynomials import Field
from rollcut.support._formula import Expression
from rollcut.support._types import Floats

type Formulas = Sequence[Any]
"""Expressions, or rows of them."""


def flatten(formulas: Formulas) -> list[Expression]:
    return [
        own for entry in formulas for own in ([entry] if isinstance(entry, Expression) else entry)
    ]


def is_zero(formulas: Formulas | None) -> bool:
    return formulas is None or all(formula.is_zero for formula in flatten(formulas))


def as_ufl(formulas: Formulas, domain: Domain, variables: Mapping[str, Any]) -> Any:
    def convert(entry: Any) -> Any:
        if isinstance(entry, Expression):
            return entry.to_ufl(variables, domain.constant)
        return [convert(own) for own in entry]

    # UFL would drop a term that is plainly zero, and with it the form's arguments.
    return (
        domain.constant(np.zeros(np.shape(formulas)))
        if is_zero(formulas)
        else ufl.as_tensor(convert(formulas))
    )


def as_field(formulas: Formulas) -> Field:
    def field(points: Floats, time: float) -> Floats:
        variables = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
        values = [
            np.broadcast_to(formula(t=time, **variables), points.shape[:-1])
            for formula in flatten(formulas)
        ]
        return np.stack(values, axis=-1).astype(float)

    return field


def as_entries(value: Any) -> Any:
    """A UFL vector, from one, from a list or from a scalar."""
    is_scalar = not isinstance(value, list | tuple) and not ufl.as_ufl(value).ufl_shape
    return ufl.as_vector([value] if is_scalar else value)
