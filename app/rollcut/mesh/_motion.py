"""Where the points of a grid are at each time."""

from collections.abc import Sequence

import numba
import numpy as np

from rollcut.mesh._grid import Grid
from rollcut.support._errors import CaseError
from rollcut.support._formula import Expression
from rollcut.support._types import Floats, Integers

_FLAT = 1e-6
_SAMPLES = 256


@numba.njit(inline="always")
def determinant(edges: Floats) -> float:
    """Of a 3 × 3 matrix."""
    return (
        edges[0, 0] * (edges[1, 1] * edges[2, 2] - edges[1, 2] * edges[2, 1])
        - edges[0, 1] * (edges[1, 0] * edges[2, 2] - edges[1, 2] * edges[2, 0])
        + edges[0, 2] * (edges[1, 0] * edges[2, 1] - edges[1, 1] * edges[2, 0])
    )


@numba.njit(cache=True)
def determinants(points: Floats, cells: Integers) -> Floats:
    edges, out = np.eye(3), np.empty(len(cells))
    for cell in range(len(cells)):
        if points.shape[1] == 2:  # spelled out, as every rank checks all cells in every step
            a, b, c = np.uintp(cells[cell, 0]), np.uintp(cells[cell, 1]), np.uintp(cells[cell, 2])
            out[cell] = (points[b, 0] - points[a, 0]) * (points[c, 1] - points[a, 1])
            out[cell] -= (points[b, 1] - points[a, 1]) * (points[c, 0] - points[a, 0])
            continue
        for edge in range(points.shape[1]):
            for axis in range(points.shape[1]):
                edges[edge, axis] = (
                    points[cells[cell, edge + 1], axis] - points[cells[cell, 0], axis]
                )
        out[cell] = determinant(edges)
    return out


def describe_fold(grid: Grid, points: Floats, shares: Floats, time: float) -> str | None:
    """`shares` are the cells' volumes over their first ones."""
    if shares.min() > _FLAT:
        return None
    corners = grid.cells[np.argmin(shares)]
    now, first = (
        ", ".join(f"{x:.4g}" for x in at[corners].mean(axis=0)) for at in (points, grid.points)
    )
    return f"folds a cell at t = {time:.4g}, at ({now}). That cell started at ({first})."


class PrescribedMotion:
    """Formulas for where the point that starts at x, y, z is at the time t."""

    def __init__(self, grid: Grid, formulas: Sequence[Expression]) -> None:
        self._grid, self._formulas = grid, formulas
        self._start = dict(zip("xyz", np.ascontiguousarray(grid.points.T), strict=False))
        twins = np.unique(grid.identity, return_index=True)[1][grid.identity]
        self._seam = np.flatnonzero(twins != np.arange(len(twins)))
        self._twins = twins[self._seam]
        self._periods = grid.points[self._seam] - grid.points[self._twins]
        self._tolerance = 1e-9 * np.ptp(grid.points)

    def __call__(self, time: float) -> Floats:
        points = np.empty_like(self._grid.points)
        for axis, formula in enumerate(self._formulas):
            points[:, axis] = formula(t=time, **self._start)
        if not np.isfinite(points.sum()):
            raise CaseError(f"mesh.motion: is not a finite number everywhere at t = {time:.4g}.")
        joined = points[self._twins] + self._periods
        if np.abs(points[self._seam] - joined).max(initial=0) > self._tolerance:
            raise CaseError(
                f"mesh.motion: moves the two sides of a periodic boundary differently, at t = {time:.4g}."
            )
        points[self._seam] = joined
        return points

    def require_unfolded(self, end: float) -> None:
        grid = self._grid
        first = determinants(grid.points, grid.cells)

        def fold(time: float) -> str | None:
            points = self(time)
            return describe_fold(grid, points, determinants(points, grid.cells) / first, time)

        # Unevenly, so that no period falls in step with the samples.
        times = end * np.sort(np.r_[np.arange(_SAMPLES) * 0.618034 % 1, 1.0])
        for low, high in zip(np.r_[0.0, times], times, strict=False):
            if fold(high):
                for _ in range(30):
                    middle = (low + high) / 2
                    low, high = (low, middle) if fold(middle) else (middle, high)
                raise CaseError(f"mesh.motion: {fold(high)}")
