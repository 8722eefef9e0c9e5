"""Exact integrals over the part of a cell that lies within a convex region.

A region is a set of half-spaces, one to a row: (n, d) keeps the points with n·x ≤ d. Facets and
cells are split into simplices, which are clipped, and monomials are integrated over what is left.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import basix
import basix.ufl
import numba
import numpy as np

from rollcut.mesh._box import KUHN_TETRAHEDRA
from rollcut.mesh._cells import ReferenceCell, reference_cell
from rollcut.support._types import Floats, Integers

_ON_PLANE = 1e-12  # metres


def box_region(lower: Floats, upper: Floats) -> Floats:
    """The half-spaces of a box."""
    return np.column_stack([np.vstack([-np.eye(3), np.eye(3)]), np.concatenate([-lower, upper])])


def split_reference(cell: ReferenceCell, parts: int) -> Floats:
    """Simplices that fill a reference cell, with `parts` of them along each edge."""
    dimension = cell.points.shape[1]
    corners = np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
    unit = corners[KUHN_TETRAHEDRA if dimension == 3 else [[0, 1, 3], [0, 2, 3]]]
    shifts = np.array(list(product(range(parts), repeat=dimension)))
    simplices = (shifts[:, None, None] + unit).reshape(-1, dimension + 1, dimension) / parts
    if cell.is_simplex:  # keep the cube's simplex x ≥ y ≥ z, and shear it onto the reference one
        simplices = -np.diff(simplices, axis=2, append=0)
        simplices = simplices[(simplices > -1e-12).all(axis=(1, 2))]
    return simplices


@dataclass(frozen=True, eq=False)
class Simplices:
    """Flat pieces of cells. Each vertex holds its position, then its reference coordinates."""

    cell: ReferenceCell
    vertices: Floats
    owner: Integers

    @classmethod
    def of(cls, cell: ReferenceCell, nodes: Floats, parts: int) -> "Simplices":
        """Split the quadratic cells whose node positions are `nodes`."""
        pieces = split_reference(cell, parts)
        count, corners, dimension = pieces.shape
        shape = cell.tabulate(pieces.reshape(-1, dimension))[0]
        vertices = np.zeros((len(nodes), count, corners, 6))
        vertices[..., :3] = (shape @ nodes).reshape(len(nodes), count, corners, 3)
        vertices[..., 3 : 3 + dimension] = pieces
        return cls(cell, vertices.reshape(-1, corners, 6), np.repeat(np.arange(len(nodes)), count))

    def indicator(
        self, region: Floats, degree: int, among: Integers | None = None
    ) -> tuple[Integers, Floats]:
        """Project a region's indicator on `legendre_element(cell, degree)`.

        Returns the cells that the region touches, and their coefficients. `among` limits the
        search to those simplices, in rising order.
        """
        if among is None:
            among = np.arange(len(self.vertices))
        points, weights, to_legendre = _moment_rule(self.cell.name, degree)
        cells, moments = _clipped_moments(
            self.vertices, self.owner, among, np.ascontiguousarray(region), points, weights, degree
        )
        return cells, moments @ to_legendre


def legendre_element(cell_name: str, degree: int) -> basix.ufl._ElementBase:
    """Discontinuous polynomials that are orthonormal on the reference cell."""
    return basix.ufl.element(
        "DG", cell_name, degree, lagrange_variant=basix.LagrangeVariant.legendre
    )


@cache
def _moment_rule(cell_name: str, degree: int) -> tuple[Floats, Floats, Floats]:
    """A barycentric rule, and the map from moments of monomials to Legendre coefficients."""
    cell = reference_cell(cell_name)
    dimension = cell.points.shape[1]
    simplex = reference_cell("tetrahedron" if dimension == 3 else "triangle")
    points, weights = simplex.quadrature(degree if cell.is_simplex else degree * dimension)

    powers = np.array(list(product(range(degree + 1), repeat=3)))
    in_space = ~powers[:, dimension:].any(axis=1)
    if cell.is_simplex:
        in_space &= powers.sum(axis=1) <= degree
    samples = cell.quadrature(2 * degree + 2)[0]
    monomials = np.prod((2 * samples[:, None] - 1) ** powers[in_space, :dimension], axis=2)
    legendre = legendre_element(cell_name, degree).tabulate(0, samples)[0]
    to_legendre = np.zeros((len(powers), legendre.shape[1]))
    to_legendre[in_space] = np.linalg.lstsq(monomials, legendre)[0]
    return np.column_stack([1 - points.sum(axis=1), points]), weights, to_legendre


@numba.njit(cache=True)
def _clipped_moments(
    simplices: Floats,
    owner: Integers,
    among: Integers,
    region: Floats,
    points: Floats,
    weights: Floats,
    degree: int,
) -> tuple[Integers, Floats]:
    corners = simplices.shape[1]
    cells = np.empty(len(among), dtype=np.int64)
    moments = np.empty((len(among), (degree + 1) ** 3))
    stack = np.empty((4 * len(region) + 2, corners, 6))
    next_plane = np.empty(len(stack), dtype=np.int64)
    powers = np.ones((3, degree + 1))
    found = 0
    for index in among:
        _copy(simplices[index], stack[0])
        next_plane[0], top = 0, 0
        while top >= 0:
            if next_plane[top] == len(region):
                if found == 0 or cells[found - 1] != owner[index]:
                    cells[found] = owner[index]
                    moments[found] = 0.0
                    found += 1
                _add_moments(stack[top], points, weights, powers, moments[found - 1])
                top -= 1
                continue
            plane, piece = region[next_plane[top]], stack[top]
            inner, outer, lowest, highest = 0, 0, np.inf, -np.inf
            for v in range(corners):
                height = piece[v, 0] * plane[0] + piece[v, 1] * plane[1] + piece[v, 2] * plane[2]
                if height - plane[3] < lowest:
                    inner, lowest = v, height - plane[3]
                if height - plane[3] > highest:
                    outer, highest = v, height - plane[3]
            if highest <= _ON_PLANE:
                next_plane[top] += 1
            elif lowest >= -_ON_PLANE:
                top -= 1
            else:  # split along an edge that crosses the plane, and look at both halves again
                _copy(piece, stack[top + 1])
                share = lowest / (lowest - highest)
                for c in range(6):
                    crossing = piece[inner, c] + share * (piece[outer, c] - piece[inner, c])
                    piece[outer, c] = stack[top + 1, inner, c] = crossing
                next_plane[top + 1] = next_plane[top]
                top += 1
    return cells[:found], moments[:found]


@numba.njit(cache=True, inline="always")
def _copy(source: Floats, target: Floats) -> None:
    # A slice assignment would take Numba seconds to compile.
    for v in range(source.shape[0]):
        for c in range(6):
            target[v, c] = source[v, c]


@numba.njit(cache=True, fastmath=True)
def _add_moments(
    piece: Floats, points: Floats, weights: Floats, powers: Floats, moments: Floats
) -> None:
    corners, count = piece.shape[0], powers.shape[1]
    ax, ay, az = piece[1, 3] - piece[0, 3], piece[1, 4] - piece[0, 4], piece[1, 5] - piece[0, 5]
    bx, by, bz = piece[2, 3] - piece[0, 3], piece[2, 4] - piece[0, 4], piece[2, 5] - piece[0, 5]
    size = ax * by - ay * bx
    if corners == 4:
        size *= piece[3, 5] - piece[0, 5]
        size += (ay * bz - az * by) * (piece[3, 3] - piece[0, 3])
        size += (az * bx - ax * bz) * (piece[3, 4] - piece[0, 4])
    for q in range(len(weights)):
        for axis in range(3):
            centred = -1.0
            for v in range(corners):
                centred += 2 * points[q, v] * piece[v, 3 + axis]
            for p in range(1, count):
                powers[axis, p] = powers[axis, p - 1] * centred
        for i in range(count):
            for j in range(count):
                factor = abs(size) * weights[q] * powers[0, i] * powers[1, j]
                for k in range(count):
                    moments[(i * count + j) * count + k] += factor * powers[2, k]
