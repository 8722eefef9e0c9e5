"""Local coordinate systems."""

from dataclasses import dataclass

import numpy as np

from rollcut.support._errors import CaseError
from rollcut.support._types import Floats


@dataclass(frozen=True, eq=False)
class Frame:
    """`axes` are rows. `kind` is R for (x, y, z), C for (r, θ, z), or S for (r, θ from z, φ about z).

    Angles are in degrees.
    """

    origin: Floats
    axes: Floats
    kind: str = "R"

    def to_global(self, coordinates: Floats) -> Floats:
        radius, second, third = np.transpose(coordinates)
        theta, phi = np.radians(second), np.radians(third)
        if self.kind == "C":
            coordinates = np.stack([radius * np.cos(theta), radius * np.sin(theta), third], axis=-1)
        elif self.kind == "S":
            across = radius * np.sin(theta)
            coordinates = np.stack(
                [across * np.cos(phi), across * np.sin(phi), radius * np.cos(theta)], axis=-1
            )
        return self.origin + coordinates @ self.axes


GLOBAL = Frame(np.zeros(3), np.eye(3))


def axes_along(first: Floats, towards: Floats) -> Floats:
    """Right-handed rows: along `first`, across it on the side of `towards`, and across both."""
    third = np.cross(first, towards)
    if not np.linalg.norm(third) > 1e-9 * np.linalg.norm(first) * np.linalg.norm(towards):
        raise CaseError("the points of this coordinate system lie on one line.")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
