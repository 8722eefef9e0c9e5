"""A contact's friction and pressure, from the case's UFL or from one's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

import rollcut_forms
from rollcut.dg.operators._transport import TransportForms
from rollcut.rolling._contact import Contact
from rollcut.rolling._pointwise import Pointwise
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

_POWERS = {"uniform": 0.0, "parabolic": 1.0, "hertzian": 0.5}


@dataclass(frozen=True, kw_only=True)
class RollingForms(TransportForms):
    """The UFL of rolling contact. What is left out stays as the case has it.

    Attributes:
        friction: `friction(speed, pressure)` is the coefficient at a point, from the sliding speed
            in m/s and the pressure in Pa, or in N/m on a line. It must be above 0.
        pressure: `pressure(x)` is the pressure's shape, where x[0] and x[1] run from −1 to 1 over
            the patch. It is scaled to carry the load, and must not be negative.
    """

    friction: Callable[..., Any] | None = None
    pressure: Callable[..., Any] | None = None


def friction_law(contact: Contact, forms: TransportForms) -> Pointwise | None:
    """Of the sliding speed and the pressure. `None` is full adhesion."""
    if (own := getattr(forms, "friction", None)) is not None:
        return Pointwise("forms: friction(speed, pressure)", own, ())
    if contact.friction is None:
        return None
    if isinstance(contact.friction, tuple):
        return Pointwise(
            "contact.friction",
            lambda speed, _, *curve: rollcut_forms.stribeck_friction(speed, *curve),
            contact.friction,
        )
    return Pointwise("contact.friction", lambda _, __, coulomb: coulomb, [contact.friction])


def load_shares(contact: Contact, forms: TransportForms, points: Floats, weights: Floats) -> Floats:
    """The share of the load that each node of the unit patch carries."""
    is_round = contact.patch == "ellipse"
    if (own := getattr(forms, "pressure", None)) is not None:
        law = Pointwise("forms: pressure(x)", lambda *x: own(ufl.as_vector(x)), ())
    else:
        law = Pointwise(
            "contact.pressure",
            lambda x, y, power: rollcut_forms.dome_pressure(
                ufl.as_vector([x, y]) if is_round else x, power
            ),
            [_POWERS[contact.pressure]],
        )
    if is_round:  # the mesh's corners jut out of the disc, where a shape need not be defined
        points = points / np.maximum(np.linalg.norm(points, axis=1) * (1 + 1e-15), 1)[:, None]
    shape = law(points)
    finite = np.isfinite(shape)
    wrong = ~finite | (shape < -1e-12 * shape[finite].max(initial=0))
    if wrong.any():
        x, y = points[wrong][0]
        raise CaseError(
            f"forms: pressure(x) is {shape[wrong][0]:.3g} at x = ({x:.3g}, {y:.3g}), but must be "
            "finite and not negative. x runs from -1 to 1 over the patch. Where the tread lifts "
            "off, write ufl.max_value(..., 0)."
        )
    shares = weights * np.maximum(shape, 0)
    if not shares.any():
        raise CaseError("forms: pressure(x) is 0 at every node, so it cannot carry the load.")
    return shares / shares.sum()
