"""What is kept of a PDE run: figures over time, and the solution at a few times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from rollcut._errors import CaseError
from rollcut._types import Floats, Integers
from rollcut.dg._space import Field, Space, lattice

ROWS = 200


@dataclass(frozen=True, eq=False)
class Frame:
    """Values on a lattice of points in each cell, in the grid's order: indexed [cell, point, ...]."""

    time: float
    corners: Floats
    points: Floats
    values: Floats
    exact: Floats | None


@dataclass(eq=False)
class Solution:
    """`pieces` joins the points of a cell into small simplices. `figures` are for the summary."""

    names: list[str]
    pieces: Integers
    history: dict[str, list[float]] = field(default_factory=dict)
    frames: list[Frame] = field(default_factory=list)
    figures: dict[str, float | None] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)
    diverged_at: float | None = None


class Recorder:
    """Errors and extremes are over the `measured` components. Collective."""

    def __init__(
        self,
        space: Space,
        names: list[str],
        exact: Field | None,
        end: float,
        frames: int,
        measured: slice = slice(None),
    ) -> None:
        self._space, self._exact, self._measured = space, exact, measured
        self._lattice, pieces = lattice(
            space.domain.dimension, max(1, space.degree) * (2 if space.domain.dimension == 1 else 1)
        )
        self.solution = Solution(names, pieces)
        self._end, self._frames, self._rows_due, self._frames_due = end, frames, 0, 0
        self.extras: Mapping[str, Callable[[Floats], Floats]] = {}
        """Densities, as functions of the values, whose integrals join the history."""

    def sample(self, coefficients: Floats) -> Floats:
        return self._space.domain.gather(self._space.basis(self._lattice) @ coefficients)

    def observe(self, time: float, state: Floats) -> bool:
        """Call this after every step. It returns False once the solution has blown up."""
        share = time / self._end * (1 + 1e-12)
        if share * ROWS < self._rows_due and share * self._frames < self._frames_due:
            return True
        space, domain = self._space, self._space.domain
        coefficients = state.reshape(space.shape)
        if not domain.largest(np.abs(coefficients)) < 1e100:
            if not time:
                raise CaseError("equation.initial: is not a finite number everywhere on the mesh.")
            self.solution.diverged_at = time
            return False
        self._rows_due = int(share * ROWS) + 1
        for name, value in self._row(time, coefficients).items():
            self.solution.history.setdefault(name, []).append(float(value))
        if share * self._frames >= self._frames_due:
            self._frames_due = int(share * self._frames) + 1
            points = domain.gather(domain.points(self._lattice))
            corners = domain.gather(domain.corners[: domain.owned, :, : domain.dimension])
            exact = self._exact(points, time) if self._exact else None
            self.solution.frames.append(
                Frame(time, corners, points, self.sample(coefficients), exact)
            )
        return True

    def _row(self, time: float, coefficients: Floats) -> dict[str, float]:
        space, domain, exact = self._space, self._space.domain, self._exact
        probes, basis = space.probes
        values = (basis @ coefficients)[..., self._measured]
        row = {"time": time, "min": -domain.largest(-values), "max": domain.largest(values)}

        def densities(values: Floats, points: Floats) -> Floats:
            own = values[..., self._measured]
            error = np.abs(own - exact(points, time)[..., self._measured]) if exact else 0 * own
            sums = [part.sum(axis=-1) for part in (own**2, error**2, error)]
            return np.dstack(
                [*sums, values, *(density(values) for density in self.extras.values())]
            )

        square, error, absolute, *totals = space.integral(densities, coefficients)
        row["l2_norm"] = np.sqrt(square)
        row |= dict(
            zip(
                [*(f"total_{name}" for name in self.solution.names), *self.extras],
                totals,
                strict=True,
            )
        )
        if exact is not None:
            # Just inside the cells, in case the exact solution jumps on a facet.
            inside = domain.points(probes + 1e-13 * (probes.mean(axis=0) - probes))
            largest = domain.largest(np.abs(values - exact(inside, time)[..., self._measured]))
            if not np.isfinite(largest + error):
                raise CaseError(
                    f"equation.exact: is not a finite number everywhere at t = {time:.4g}."
                )
            row |= {"l1_error": absolute, "l2_error": np.sqrt(error), "linf_error": largest}
        return row
