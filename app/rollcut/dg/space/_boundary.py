"""Which condition holds on each facet of the boundary."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rollcut.dg.space._domain import Domain, Entities
from rollcut.mesh._grid import Grid
from rollcut.support._errors import CaseError, warn
from rollcut.support._formula import Expression
from rollcut.support._types import Flags, Integers

OUTFLOW, INFLOW, WALL = 1, 2, 3
SIDES = tuple(f"{axis}-{end}" for axis in "xyz" for end in ("min", "max"))
_TAGS = {"outflow": OUTFLOW, "inflow": INFLOW, "wall": WALL}


@dataclass(frozen=True)
class Boundary:
    """`parts` gives the kind on sides of the mesh's box, such as "x-min", and on its named facets.

    `places` gives, for a kind, a condition on a facet's middle. It goes before the parts.
    """

    default: str = "outflow"
    parts: Mapping[str, str] = field(default_factory=dict)
    places: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def kinds(self) -> set[str]:
        return {self.default, *self.parts.values(), *self.places}


def outer_vertices(domain: Domain) -> Integers:
    """The grid's points at the corners of each of this rank's exterior facets."""
    outer = domain.exterior
    return domain.vertices[outer.cells[:, :1], domain.reference.facets[outer.facets[:, 0]]]


def _in_part(grid: Grid, name: str, vertices: Integers) -> Flags:
    if name in grid.parts:
        named = set(map(tuple, np.sort(grid.parts[name], axis=1).tolist()))
        return np.array([tuple(own) in named for own in np.sort(vertices, axis=1).tolist()], bool)
    axis, end = divmod(SIDES.index(name), 2)
    distances = np.abs(grid.points[vertices, axis] - grid.bounds[end, axis])
    return (distances <= 1e-9 * np.ptp(grid.points[:, axis])).all(axis=1)


def tag_boundary(domain: Domain, boundary: Boundary) -> dict[int, Entities]:
    """The facets by tag, with the same tags on every rank. Collective."""
    grid, vertices = domain.grid, outer_vertices(domain)
    middles = dict(zip("xyz", grid.points[vertices].mean(axis=1).T, strict=False))
    parts = {name: (kind, _in_part(grid, name, vertices)) for name, kind in boundary.parts.items()}
    places = {
        f"where.{kind}": (kind, np.broadcast_to(condition(**middles) != 0, len(vertices)))
        for kind, condition in boundary.places.items()
    }
    tags = np.full(len(vertices), _TAGS[boundary.default])
    for group in (parts, places):
        earlier: dict[str, tuple[str, Flags]] = {}
        for key, (kind, chosen) in group.items():
            if not domain.total(int(chosen.sum())):
                message = f"boundary.{key}: no facet of the boundary is there."
                if key not in SIDES:
                    raise CaseError(message)
                warn(message)
            for other, (its_kind, taken) in earlier.items():
                if its_kind != kind and domain.total(int(np.sum(chosen & taken))):
                    raise CaseError(
                        f"boundary.{key}: shares facets with boundary.{other}, of another kind."
                    )
            tags[chosen], earlier[key] = _TAGS[kind], (kind, chosen)
    return {
        tag: domain.exterior.where(tags == tag)
        for tag in _TAGS.values()
        if domain.total(np.sum(tags == tag))
    }
