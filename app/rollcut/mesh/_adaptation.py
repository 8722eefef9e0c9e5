"""Meshes that move by themselves. Every rank solves the same small problem for all points."""

from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve

from rollcut.mesh._grid import Grid
from rollcut.support._types import Floats, Integers

_GRADING = 1.25


class Adaptation:
    """Points slide along the sides of the grid's box. On any other boundary they stay."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self._cells = grid, grid.identity[grid.cells]
        self._count = int(grid.identity.max()) + 1
        self._first = self._gradients(grid.points)
        self._held = self._held_axes()

    def _gradients(self, points: Floats) -> tuple[Floats, Floats]:
        """Of the hat functions, indexed [cell, axis, corner], and the cells' relative volumes."""
        corners = points[self.grid.cells]
        edges = corners[:, 1:] - corners[:, :1]
        inverse = np.linalg.inv(edges)
        return np.dstack([-inverse.sum(axis=2), inverse]), np.abs(np.linalg.det(edges))

    def _held_axes(self) -> Floats:
        grid = self.grid
        facets = np.vstack([np.delete(grid.cells, n, axis=1) for n in range(grid.dimension + 1)])
        _, first, counts = np.unique(
            np.sort(grid.identity[facets], axis=1), axis=0, return_index=True, return_counts=True
        )
        outer = facets[first[counts == 1]]
        is_normal = np.ptp(grid.points[outer], axis=1) <= 1e-12 * np.ptp(grid.points)
        is_normal[is_normal.sum(axis=1) != 1] = True
        held = np.zeros((self._count, grid.dimension), dtype=bool)
        np.logical_or.at(held, grid.identity[outer], is_normal[:, None])
        return held

    def _at_points(self, values: Floats) -> Floats:
        """Sums of values that are indexed [cell, corner]."""
        return np.bincount(
            self._cells.ravel(), np.broadcast_to(values, self._cells.shape).ravel(), self._count
        )

    def _solve(self, blocks: Floats, load: Callable[[int], Floats], anchor: bool = False) -> Floats:
        rows: Integers = np.repeat(self._cells, self._cells.shape[1], axis=1).ravel()
        columns = np.tile(self._cells, self._cells.shape[1]).ravel()
        values = np.zeros(self._held.shape)
        for axis, held in enumerate(self._held.T.copy()):
            is_floating = anchor and not held.any()
            held[0] |= is_floating
            entries = np.r_[blocks.ravel() * ~(held[rows] | held[columns]), held]
            places = tuple(np.r_[index, np.arange(self._count)] for index in (rows, columns))
            values[:, axis] = spsolve(
                scipy.sparse.csc_array((entries, places)), self._at_points(load(axis)) * ~held
            )
            values[:, axis] -= is_floating * values[:, axis].mean()
        return values[self.grid.identity]

    def flow_velocity(self, points: Floats, flow: Floats) -> Floats:
        """The velocity nearest to the cells' `flow`, with cells stiffening as they get distorted."""
        gradients, volumes = self._gradients(points)
        stretches = np.linalg.svd(self._first[0] @ points[self.grid.cells], compute_uv=False)
        distortion = np.maximum(stretches[:, 0], 1 / stretches[:, -1])
        stiffness = (distortion - 1) ** 4 * np.ptp(self.grid.points) ** 2 / 1000
        blocks = stiffness[:, None, None] * gradients.transpose(0, 2, 1) @ gradients
        blocks += np.eye(self._cells.shape[1])
        return self._solve(
            volumes[:, None, None] * blocks, lambda axis: (volumes * flow[:, axis])[:, None]
        )

    def gathering_shift(self, points: Floats, means: Floats, ratio: float) -> Floats:
        """Towards Winslow's mesh, with cells up to `ratio` times smaller where `means` are steep."""
        gradients, volumes = self._gradients(points)
        sizes = np.abs(means).max(axis=0)
        scaled = means / np.where(sizes > 0, sizes, 1)
        around = self._at_points(np.ones((len(means), 1)))
        nodal = np.column_stack([self._at_points(own[:, None]) / around for own in scaled.T])
        slopes = np.linalg.norm(gradients @ nodal[self._cells], axis=(1, 2))
        floor = 0.05 / np.sqrt(np.ptp(self.grid.points))  # so that rounding errors draw no cells
        steepness = np.sqrt(np.maximum(slopes, (floor / 50) ** 2))  # nor grow under the root
        weights = np.clip(steepness / (np.average(steepness, weights=volumes) + floor), 1, ratio)
        for _ in range(int(np.log(ratio) / np.log(_GRADING))):
            tops = np.zeros(self._count)
            np.maximum.at(tops, self._cells, weights[:, None])
            weights = np.maximum(weights, tops[self._cells].max(axis=1) / _GRADING)
        for _ in range(2):
            weights = (self._at_points(weights[:, None]) / around)[self._cells].mean(axis=1)
        first, first_volumes = self._first
        blocks = (weights * first_volumes)[:, None, None] * first.transpose(0, 2, 1) @ first
        forces = -blocks @ points[self.grid.cells]
        return self._solve(blocks, lambda axis: forces[..., axis], anchor=True)
