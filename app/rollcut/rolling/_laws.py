"""A contact's friction and pressure, from the case's UFL or from one's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

import rollcut_forms
from rollcut.dg.operators._transport import TransportForms
from rollcut.rolling._contact import Contact
from rollcut.rolling._patch import UnitPatch
from rollcut.rolling._pointwise import Pointwise
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats

_POWERS = {"uniform": 0.0, "parabolic": 1.0, "hertzian": 0.5}
_STEEP = 0.25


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


class Pressure:
    """Over the unit patch, for a unit load.

    Attributes:
        shares: of the load, for each node.
        is_steep: whether it changes too much between nodes for them to follow it.
    """

    def __init__(self, contact: Contact, forms: TransportForms, patch: UnitPatch) -> None:
        self._is_round = is_round = contact.patch == "ellipse"
        if (own := getattr(forms, "pressure", None)) is not None:
            self._law = Pointwise("forms: pressure(x)", lambda *x: own(ufl.as_vector(x)), ())
        else:
            self._law = Pointwise(
                "contact.pressure",
                lambda x, y, power: rollcut_forms.dome_pressure(
                    ufl.as_vector([x, y]) if is_round else x, power
                ),
                [_POWERS[contact.pressure]],
            )
        shares = patch.weights * self._shape(patch.points)
        if not shares.any():
            raise CaseError("forms: pressure(x) is 0 at every node, so it cannot carry the load.")
        self._total = shares.sum()
        self.shares = shares / self._total
        self.is_steep = own is not None and self._largest_jump(patch) > _STEEP
        if self.is_steep:
            warn(
                "forms: pressure(x) jumps between neighbouring nodes, as at a groove. The forces "
                "may then be off by a tenth or more. Double scheme.cells, and compare."
            )

    def _largest_jump(self, patch: UnitPatch) -> float:
        """Over the nodes' spacing, as a share of the peak. The edge is left out, where Hertz's is steep."""
        spacing = 2 / (patch.layout.cells * (patch.layout.degree + 1))
        reach = np.linalg.norm(patch.points, ord=2 if self._is_round else np.inf, axis=1)
        inner = patch.points[reach < 1 - 2 * spacing]
        jumps = [
            self._shape(inner + offset) - self._shape(inner)
            for offset in spacing * np.vstack([np.eye(2), -np.eye(2)])
            if len(inner) and (patch.dimension == 2 or offset[0])
        ]
        return float(np.abs(jumps).max(initial=0) / self._shape(patch.points).max())

    def __call__(self, points: Floats) -> Floats:
        return self._shape(points) / self._total

    def _shape(self, points: Floats) -> Floats:
        if self._is_round:  # the mesh's corners jut out of the disc, where a shape need not exist
            points = points / np.maximum(np.linalg.norm(points, axis=1) * (1 + 1e-15), 1)[:, None]
        shape = self._law(points)
        finite = np.isfinite(shape)
        wrong = ~finite | (shape < -1e-12 * shape[finite].max(initial=0))
        if wrong.any():
            x, y = points[wrong][0]
            raise CaseError(
                f"forms: pressure(x) is {shape[wrong][0]:.3g} at x = ({x:.3g}, {y:.3g}), but must "
                "be finite and not negative. x runs from -1 to 1 over the patch. Where the tread "
                "lifts off, write ufl.max_value(..., 0)."
            )
        return np.maximum(shape, 0)
