"""Which condition holds on each facet of the boundary."""

from collections.abc import Mapping

import numpy as np

from rollcut.dg.space._domain import Domain, Entities
from rollcut.support._types import Integers

OUTFLOW, INFLOW, WALL = 1, 2, 3
_TAGS = {"outflow": OUTFLOW, "inflow": INFLOW, "wall": WALL}


def facet_corners(dimension: int) -> Integers:
    """A facet lies opposite the corner of its number, but on a line it is that corner."""
    numbers = np.arange(dimension + 1)
    return (
        numbers[:, None] if dimension == 1 else np.array([np.delete(numbers, n) for n in numbers])
    )


def tag_boundary(domain: Domain, kinds: Mapping[str, str]) -> dict[int, Entities]:
    """The facets by tag, with the same tags on every rank. Collective.

    `kinds` has "default", and may have sides of the mesh's box such as "x-min".
    """
    grid, outer = domain.grid, domain.exterior
    corners = facet_corners(domain.dimension)[outer.facets[:, 0]]
    points = grid.points[domain.vertices[outer.cells[:, :1], corners]]
    tags = np.full(len(points), _TAGS[kinds["default"]])
    for side, kind in kinds.items():
        if side != "default":
            axis = "xyz".index(side[0])
            distances = np.abs(points[..., axis] - grid.bounds[int(side.endswith("max")), axis])
            tags[(distances <= 1e-9 * np.ptp(grid.points[:, axis])).all(axis=1)] = _TAGS[kind]
    return {
        tag: outer.where(tags == tag) for tag in _TAGS.values() if domain.total(np.sum(tags == tag))
    }
