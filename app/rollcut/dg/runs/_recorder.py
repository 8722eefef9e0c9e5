"""What is kept of a PDE run: figures over time, and the solution at a few times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from rollcut.dg.space._domain import Domain
from rollcut.dg.space._polynomials import Field, Space, shown_lattice
from rollcut.mesh._grid import Grid
from rollcut.support._callback import Callback
from rollcut.support._checkpoint import State, part, within
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Floats, Integers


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
    """`pieces` joins the points of a cell into small simplices. `figures` are for the summary.

    `coefficients` are those of the last frame, in the grid's order.
    """

    names: list[str]
    pieces: Integers
    grid: Grid
    degree: int
    coefficients: Floats | None = None
    history: dict[str, list[float]] = field(default_factory=dict)
    frames: list[Frame] = field(default_factory=list)
    figures: dict[str, float | None] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)
    diverged_at: float | None = None
    cause: str = ""

    def final(self, column: str) -> float | None:
        """A figure of the history at the end. `None` if it was not kept, or the run diverged."""
        is_known = column in self.history and self.diverged_at is None
        return float(self.history[column][-1]) if is_known else None

    def function(self, comm: MPI.Comm) -> fem.Function:
        """The last frame, on a mesh of its own. Collective."""
        if self.coefficients is None:
            raise ComputationError(
                "the run broke down before its first frame since it was resumed."
            )
        domain = Domain(self.grid, comm)
        domain.corners[..., : domain.dimension] = self.frames[-1].corners[domain.originals]
        space = Space(domain, self.degree, self.coefficients.shape[2])
        return space.fill(space.lagrange_function(), domain.own(self.coefficients))

    def components(self, frame: Frame) -> dict[str, Floats]:
        """By name, indexed [cell, point]. The last frame also has the further fields."""
        values = dict(zip(self.names, np.moveaxis(frame.values, -1, 0), strict=True))
        return values | (self.fields if frame is self.frames[-1] else {})


@dataclass(frozen=True)
class Sampling:
    """How many fields and rows of history to keep after the initial ones, and whom to show each step."""

    frames: int = 1
    rows: int = 200
    callback: Callback | None = None


@dataclass(frozen=True)
class Display:
    """What is shown of the conserved quantities. Errors and extremes are of the `measured` ones."""

    names: Sequence[str]
    convert: Callable[[Floats], Floats] = lambda values: values
    measured: slice = field(default_factory=lambda: slice(None))
    positive: Sequence[str] = ()


class Recorder:
    """Collective."""

    def __init__(
        self,
        space: Space,
        names: Sequence[str],
        exact: Field | None,
        end: float,
        sampling: Sampling,
        display: Display | None = None,
        entropy: Callable[[], float] | None = None,
    ) -> None:
        self.space, self._names, self._exact, self._entropy = space, names, exact, entropy
        self._display = display or Display(names)
        self._lattice, pieces = shown_lattice(space)
        self.solution = Solution(list(self._display.names), pieces, space.domain.grid, space.degree)
        self.callback = sampling.callback
        self._end, self._sampling, self._rows_due, self._frames_due = end, sampling, 0, 0

    def sample(self, coefficients: Floats) -> Floats:
        return self.space.domain.gather(self.space.basis(self._lattice) @ coefficients)

    def observe(self, time: float, coefficients: Floats, is_last: bool = False) -> bool:
        """Call this after every step. It returns False once the solution has blown up."""
        share, sampling = time / self._end * (1 + 1e-12), self._sampling
        wants_frame = is_last or share * sampling.frames >= self._frames_due
        if share * sampling.rows < self._rows_due and not wants_frame:
            return True
        domain, history = self.space.domain, self.solution.history
        if not domain.largest(np.abs(coefficients)) < 1e100:
            if not time:
                raise CaseError("equation.initial: is not a finite number everywhere on the mesh.")
            return False
        self._rows_due = int(share * sampling.rows) + 1
        if time not in history.get("time", [])[-1:]:
            for name, value in self._row(time, coefficients).items():
                history.setdefault(name, []).append(float(value))
        if wants_frame and time not in [frame.time for frame in self.solution.frames[-1:]]:
            self._frames_due = int(share * sampling.frames) + 1
            points = domain.gather(domain.points(self._lattice))
            corners = domain.gather(domain.corners[: domain.owned, :, : domain.dimension])
            self.solution.coefficients = domain.gather(coefficients)
            convert = self._display.convert
            exact = convert(self._exact(points, time)) if self._exact else None
            self.solution.frames.append(
                Frame(time, corners, points, convert(self.sample(coefficients)), exact)
            )
        return True

    def _row(self, time: float, coefficients: Floats) -> dict[str, float]:
        space, domain, exact = self.space, self.space.domain, self._exact
        (probes, basis), display, measured = space.probes, self._display, self._display.measured
        probed = basis @ coefficients
        values = probed[..., measured]
        row = {"time": time, "min": -domain.largest(-values), "max": domain.largest(values)}
        for name in display.positive:
            row[f"min_{name}"] = -domain.largest(
                -display.convert(probed)[..., display.names.index(name)]
            )

        def densities(values: Floats, points: Floats) -> Floats:
            own = values[..., measured]
            error = np.abs(own - exact(points, time)[..., measured]) if exact else 0 * own
            return np.dstack([*(own.sum(axis=-1) for own in (own**2, error**2, error)), values])

        square, error, absolute, *totals = space.integral(densities, coefficients)
        row["l2_norm"] = np.sqrt(square)
        row |= {f"total_{name}": total for name, total in zip(self._names, totals, strict=True)}
        if self._entropy is not None:
            row["entropy"] = self._entropy()
        if exact is not None:
            # Just inside the cells, in case the exact solution jumps on a facet.
            inside = domain.points(probes + 1e-13 * (probes.mean(axis=0) - probes))
            largest = domain.largest(np.abs(values - exact(inside, time)[..., measured]))
            if not np.isfinite(largest + error):
                raise CaseError(
                    f"equation.exact: is not a finite number everywhere at t = {time:.4g}."
                )
            row |= {"l1_error": absolute, "l2_error": np.sqrt(error), "linf_error": largest}
        return row

    def save(self) -> State:
        frames = self.solution.frames
        stacks = {
            name: [getattr(frame, name) for frame in frames]
            for name, value in vars(frames[0]).items()
            if value is not None
        }
        due = [self._rows_due, self._frames_due]
        return {"due": due} | within("history", self.solution.history) | within("frames", stacks)

    def restore(self, saved: State) -> None:
        self._rows_due, self._frames_due = saved["due"]
        self.solution.history = {
            name: column.tolist() for name, column in part("history", saved).items()
        }
        stacks = part("frames", saved)
        times = stacks["time"].tolist()
        arrays = [
            stacks.get(name, [None] * len(times))
            for name in ("corners", "points", "values", "exact")
        ]
        self.solution.frames = [Frame(*parts) for parts in zip(times, *arrays, strict=True)]
