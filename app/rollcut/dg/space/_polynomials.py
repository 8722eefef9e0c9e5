"""Discontinuous polynomials that are orthonormal on each simplex, so that the mass is diagonal."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from rollcut.dg.space._domain import Domain
from rollcut.mesh._grid import SIMPLICES, box_grid
from rollcut.support._types import Floats, Integers

type Field = Callable[[Floats, float], Floats]
"""From points, indexed [..., axis], and a time, to values, indexed [..., component]."""


@cache
def lattice(dimension: int, parts: int) -> tuple[Floats, Integers]:
    """Evenly spaced points of the reference simplex, and small simplices that join them."""
    cube = box_grid([np.arange(parts + 1.0)] * dimension, [False] * dimension)
    sheared = -np.diff(cube.points, axis=1, append=0) / parts
    used, cells = np.unique(
        cube.cells[(sheared[cube.cells] >= 0).all(axis=(1, 2))], return_inverse=True
    )
    return sheared[used], cells


def rows_of(function: fem.Function) -> Floats:
    """A DG function's coefficients as a view, with a row for each local cell."""
    dofmap = function.function_space.dofmap
    if not np.array_equal(dofmap.list.ravel(), np.arange(dofmap.list.size)):
        raise NotImplementedError(
            "the unknowns of a DG space are expected in the order of the cells"
        )
    return function.x.array.reshape(len(dofmap.list), dofmap.list.shape[1] * dofmap.index_map_bs)


class Space:
    """Coefficients are indexed [owned cell, polynomial, component]. The first polynomial is constant."""

    def __init__(self, domain: Domain, degree: int, components: int = 1) -> None:
        self.domain, self.degree, self.components = domain, degree, components
        name, variant = SIMPLICES[domain.dimension - 1], basix.LagrangeVariant.legendre
        self._element = basix.ufl.element("DG", name, degree, lagrange_variant=variant)
        vectors = basix.ufl.blocked_element(self._element, (components,))
        self.functions = fem.functionspace(domain.mesh, vectors)
        self.shape = (domain.owned, self._element.dim, components)
        self.constant_value = math.sqrt(math.factorial(domain.dimension))

    def basis(self, points: Floats, derivatives: int = 0) -> Floats:
        """Indexed [point, polynomial], or with derivatives [derivative, point, polynomial]."""
        table = self._element.tabulate(derivatives, np.ascontiguousarray(points))
        return table if derivatives else table[0]

    @cached_property
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """Points, weights and basis of a rule that is well beyond the degree."""
        kind = basix.CellType[SIMPLICES[self.domain.dimension - 1]]
        points, weights = basix.make_quadrature(
            kind, 2 * self.degree + (8 if self.domain.dimension == 1 else 4)
        )
        return points, weights, self.basis(points)

    @cached_property
    def probes(self) -> tuple[Floats, Floats]:
        """Points at which extremes are sought, the vertices among them, and the basis there."""
        points = lattice(
            self.domain.dimension, (4, 2, 1)[self.domain.dimension - 1] * self.degree + 2
        )[0]
        return points, self.basis(points)

    def project(self, field: Field, time: float) -> Floats:
        points, weights, basis = self.rule
        return (basis.T * weights) @ field(self.domain.points(points), time)

    def means(self, coefficients: Floats) -> Floats:
        return coefficients[:, 0] * self.constant_value

    def integral(
        self, integrand: Callable[[Floats, Floats], Floats], coefficients: Floats
    ) -> Floats:
        """Of a function of the values and the points, with any trailing axes. Collective."""
        points, weights, basis = self.rule
        values = integrand(basis @ coefficients, self.domain.points(points))
        return self.domain.total(
            np.einsum("c,q,cq...->...", np.abs(self.domain.determinants()), weights, values)
        )


def shown_lattice(space: Space) -> tuple[Floats, Integers]:
    dimension = space.domain.dimension
    return lattice(dimension, max(1, space.degree) * (2 if dimension == 1 else 1))
