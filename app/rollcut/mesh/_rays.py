"""Where a line meets a solid's surface."""

from dataclasses import dataclass

import numpy as np

from rollcut.mesh._clipping import split_reference
from rollcut.mesh._solid import Solid
from rollcut.support._types import Floats, Integers


@dataclass(frozen=True, eq=False)
class Crossings:
    """Signed distances along a line; `facing` is +1 where the line leaves the solid, else −1."""

    offsets: Floats
    facing: Integers

    def nearest(self, facing: int, within: float) -> float | None:
        offsets = self.offsets[(self.facing == facing) & (np.abs(self.offsets) <= within)]
        return float(offsets[np.abs(offsets).argmin()]) if len(offsets) else None


class Surface:
    """The boundary as flat triangles, grouped by facet."""

    def __init__(self, solid: Solid) -> None:
        facet, nodes = solid.reference.facet, solid.points[solid.boundary]
        pieces = split_reference(facet, 4 if solid.curved else 1)
        shape = facet.tabulate(pieces.reshape(-1, 2))[0]
        self._triangles = (shape @ nodes).reshape(len(nodes), -1, 3, 3)
        self._centres = nodes.mean(axis=1)
        self._radii_squared = 1.2 * np.sum((nodes - self._centres[:, None]) ** 2, axis=2).max(
            axis=1
        )
        self._normals = solid.normals

    def crossings(self, origin: Floats, direction: Floats) -> Crossings:
        """All crossings of the line, before and behind `origin`, but for grazing ones."""
        arms, slopes = self._centres - origin, self._normals @ direction
        is_near = np.einsum("fx,fx->f", arms, arms) - (arms @ direction) ** 2 <= self._radii_squared
        near = np.flatnonzero(is_near & (np.abs(slopes) > 1e-3))
        corners = self._triangles[near] - origin
        # Seen along the line, a hit is where the three triangles about it all turn the same way.
        areas = np.cross(np.roll(corners, -1, axis=2), np.roll(corners, -2, axis=2)) @ direction
        total = areas.sum(axis=2, keepdims=True)
        shares = np.divide(areas, total, out=np.full_like(areas, -1), where=total != 0)
        facet, piece = np.nonzero(np.all(shares >= -1e-9, axis=2))
        offsets = np.sum(shares[facet, piece] * (corners[facet, piece] @ direction), axis=1)
        return Crossings(offsets, np.sign(slopes[near[facet]]).astype(int))
