"""The reference cells: simplices, and the square."""

import math
from functools import cache

import basix
import numpy as np

from rollcut.mesh._grid import box_grid
from rollcut.support._types import Floats, Integers


@cache
def _lattice(dimension: int, is_simplex: bool, parts: int) -> tuple[Floats, Integers]:
    cube = box_grid([np.arange(parts + 1.0)] * dimension, [False] * dimension)
    if not is_simplex:
        return cube.points / parts, cube.cells
    sheared = -np.diff(cube.points, axis=1, append=0) / parts
    used, cells = np.unique(
        cube.cells[(sheared[cube.cells] >= 0).all(axis=(1, 2))], return_inverse=True
    )
    return sheared[used], cells


class ReferenceCell:
    """Numbered as in Basix. `facets` holds the corners of each."""

    def __init__(self, name: str) -> None:
        self.kind = basix.CellType[name]
        self.corners = np.array(basix.geometry(self.kind))
        self.dimension: int = self.corners.shape[1]
        self.is_simplex = len(self.corners) == self.dimension + 1
        self.facets = np.array(basix.topology(self.kind)[self.dimension - 1])
        self.middles = self.corners[self.facets].mean(axis=1)
        self.volume = 1 / math.factorial(self.dimension) if self.is_simplex else 1.0

    def shares(self, points: Floats) -> Floats:
        """Of each corner in points that are indexed [..., axis]."""
        if self.is_simplex:
            return np.concatenate([1 - points.sum(axis=-1, keepdims=True), points], axis=-1)
        return np.prod(np.abs(1 - self.corners - points[..., None, :]), axis=-1)

    def lattice(self, parts: int) -> tuple[Floats, Integers]:
        """Evenly spaced points, and small simplices that join them."""
        return _lattice(self.dimension, self.is_simplex, parts)

    def facet_rule(self, degree: int) -> tuple[Floats, Floats]:
        """The quadrature points of each facet, and their weights on any."""
        corners = self.corners[self.facets]
        if self.dimension == 1:
            return corners, np.ones(1)
        facet = ReferenceCell(("interval", "triangle")[self.dimension - 2])
        points, weights = basix.make_quadrature(facet.kind, degree)
        return facet.shares(np.array(points)) @ corners, np.array(weights)
