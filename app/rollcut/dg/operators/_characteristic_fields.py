"""The waves of a system at each cell's mean, in which a limiter takes the solution apart."""

import numpy as np
import ufl
from dolfinx import fem

from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import CellValues
from rollcut.dg.space._polynomials import Space, rows_of
from rollcut.support._types import Floats, Integers
from rollcut_forms import Law


class CharacteristicFields:
    """The law's own eigenvectors, or else those of its flux's Jacobian. Collective."""

    def __init__(self, law: Law, ale: Ale) -> None:
        domain, size = ale.domain, ale.space.components
        mean, direction = (
            fem.Function(Space(domain, 0, count).functions) for count in (size, domain.dimension)
        )
        self._means, self._directions = (rows_of(own)[: domain.owned] for own in (mean, direction))
        self._scale = ale.space.constant_value
        matrix = law.eigenvectors(mean, direction)
        self._is_jacobian = matrix is None
        if matrix is None:
            state = ufl.variable(mean)
            matrix = ufl.diff(ufl.dot(law.flux(state), direction), state)
        entries = ufl.as_vector([matrix[a, b] for a in range(size) for b in range(size)])
        self._matrices = CellValues(domain, entries, [ale.time])

    def __call__(self, values: Floats, directions: Floats, cells: Integers) -> Floats:
        """A matrix for each of `cells`, with the eigenvectors as columns. NaN where there are none."""
        self._means[:], self._directions[:] = values[: len(directions), 0], directions / self._scale
        size = values.shape[2]
        matrices = self._matrices()[cells].reshape(len(cells), size, size)
        if not self._is_jacobian:
            return matrices
        is_finite = np.isfinite(matrices).all(axis=(1, 2))
        speeds, vectors = np.linalg.eig(np.where(is_finite[:, None, None], matrices, 0.0))
        # Rounding may split a double speed into a complex pair, whose parts span the same waves.
        waves = np.where(speeds.imag[:, None] < 0, vectors.imag, vectors.real)
        waves[~is_finite] = np.nan
        return waves / np.linalg.norm(waves, axis=1, keepdims=True)
