"""Discontinuous polynomials that are orthonormal on the reference cell, for a diagonal mass."""

from collections.abc import Callable
from functools import cached_property

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from rollcut.dg.space._domain import Domain
from rollcut.support._types import Floats, Integers

type Field = Callable[[Floats, float], Floats]
"""From points, indexed [..., axis], and a time, to values, indexed [..., component]."""


def has_rows(function: fem.Function) -> bool:
    """Whether each cell's coefficients lie together, as a kernel takes them."""
    space, nodes = function.function_space, function.function_space.dofmap.list
    return not space.element.needs_dof_transformations and np.array_equal(
        nodes.ravel(), np.arange(nodes.size)
    )


def rows_of(function: fem.Function) -> Floats:
    """A DG function's coefficients as a view, with a row for each local cell."""
    assert has_rows(function)
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(len(dofmap.list), dofmap.list.shape[1] * dofmap.index_map_bs)


class Space:
    """Coefficients are indexed [owned cell, polynomial, component]. The first polynomial is constant.

    Collective.
    """

    def __init__(self, domain: Domain, degree: int, components: int = 1) -> None:
        self.domain, self.degree, self.components = domain, degree, components
        self._element = basix.ufl.element(
            "DG", domain.grid.cell_name, degree, lagrange_variant=basix.LagrangeVariant.legendre
        )
        vectors = basix.ufl.blocked_element(self._element, (components,))
        self.functions = fem.functionspace(domain.mesh, vectors)
        self.shape = (domain.owned, self._element.dim, components)
        self.constant_value = domain.reference.volume**-0.5
        is_simplex = domain.reference.is_simplex
        self.linear = np.arange(1, domain.dimension + 1) if is_simplex else np.r_[1, degree + 1]
        self._tapers = None if is_simplex or not degree else self._find_tapers()

    def _find_tapers(self) -> Floats | None:
        """A quadrilateral's Jacobian over its mean, less 1, at the corners; None for parallelograms."""
        corners = self.domain.corners[..., :2]
        along = (corners[:, [1, 3]] - corners[:, [0, 2]])[:, [0, 0, 1, 1]]
        across = (corners[:, [2, 3]] - corners[:, [0, 1]])[:, [0, 1, 0, 1]]
        jacobians = along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0]
        tapers = jacobians / jacobians.mean(axis=1, keepdims=True) - 1
        return tapers if self.domain.largest(np.abs(tapers)) > 1e-12 else None

    def jacobians(self, points: Floats) -> Floats:
        """Over each owned cell's mean one, indexed [cell, point]."""
        if self._tapers is None:
            return np.ones((self.domain.owned, 1))
        return 1 + self._tapers[: self.domain.owned] @ self.domain.reference.shares(points).T

    @cached_property
    def tilts(self) -> Floats | None:
        """The mean of each polynomial but the constant over each local cell, unless all are zero."""
        if self._tapers is None:
            return None
        points, weights, basis = self.rule
        return self._tapers @ (self.domain.reference.shares(points).T * weights) @ basis

    @cached_property
    def _gauss(self) -> tuple[Floats, Floats]:
        """The orthogonal matrix that makes a quadrilateral's mass diagonal, and that diagonal."""
        points, weights = basix.make_quadrature(self.domain.reference.kind, 2 * self.degree + 1)
        return np.sqrt(weights)[:, None] * self.basis(points), self.jacobians(points)[..., None]

    @cached_property
    def narrowness(self) -> Floats:
        """The least eigenvalue of each owned cell's mass, over its mean Jacobian."""
        return np.ones(self.shape[0]) if self._tapers is None else self._gauss[1].min(axis=(1, 2))

    def weighed(self, coefficients: Floats, power: int = 1) -> Floats:
        """Times the mass over the mean Jacobian, or its inverse. Only tapered cells have any."""
        if self._tapers is None:
            return coefficients
        turn, diagonal = self._gauss
        return turn.T @ (diagonal**power * (turn @ coefficients))

    def basis(self, points: Floats, derivatives: int = 0) -> Floats:
        """Indexed [point, polynomial], or with derivatives [derivative, point, polynomial]."""
        table = self._element.tabulate(derivatives, np.ascontiguousarray(points))
        return table if derivatives else table[0]

    @cached_property
    def rule(self) -> tuple[Floats, Floats, Floats]:
        """Points, weights and basis of a rule that is well beyond the degree."""
        points, weights = basix.make_quadrature(
            self.domain.reference.kind, 2 * self.degree + (8 if self.domain.dimension == 1 else 4)
        )
        return points, weights, self.basis(points)

    @cached_property
    def probes(self) -> tuple[Floats, Floats]:
        """Points at which extremes are sought, the vertices among them, and the basis there."""
        parts = (4, 2, 1)[self.domain.dimension - 1] * self.degree + 2
        points = self.domain.reference.lattice(parts)[0]
        return points, self.basis(points)

    def project(self, field: Field, time: float) -> Floats:
        points, weights, basis = self.rule
        values = field(self.domain.points(points), time) * self.jacobians(points)[..., None]
        return self.weighed((basis.T * weights) @ values, -1)

    def means(self, coefficients: Floats) -> Floats:
        return self.weighed(coefficients)[:, 0] * self.constant_value

    def integral(
        self, integrand: Callable[[Floats, Floats], Floats], coefficients: Floats
    ) -> Floats:
        """Of a function of the values and the points, with any trailing axes. Collective."""
        points, weights, basis = self.rule
        values = integrand(basis @ coefficients, self.domain.points(points))
        sizes = np.abs(self.domain.determinants())[:, None] * self.jacobians(points) * weights
        return self.domain.total(np.tensordot(sizes, values, 2))

    def lagrange_function(self) -> fem.Function:
        """Of DOLFINx's usual DG space, which its writers and plots take. Collective."""
        shape = None if self.components == 1 else (self.components,)
        element = basix.ufl.element("DG", self.domain.grid.cell_name, self.degree, shape=shape)
        return fem.Function(fem.functionspace(self.domain.mesh, element), name="u")

    def fill(self, function: fem.Function, coefficients: Floats) -> fem.Function:
        """A `lagrange_function`. Collective."""
        values = self.basis(function.function_space.element.interpolation_points) @ coefficients
        function.x.array[: values.size] = values.ravel()
        function.x.scatter_forward()
        return function


def shown_lattice(space: Space) -> tuple[Floats, Integers]:
    parts = max(1, space.degree) * (2 if space.domain.dimension == 1 else 1)
    return space.domain.reference.lattice(parts)
