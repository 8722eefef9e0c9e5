"""The moving mesh, and the time derivative of what its cells hold."""

from collections.abc import Callable, Sequence

import numba
import numpy as np
from dolfinx import fem

from rollcut.dg.space._domain import Entities
from rollcut.dg.space._polynomials import Space, rows_of
from rollcut.mesh._motion import describe_fold, determinant, determinants
from rollcut.support._checkpoint import State
from rollcut.support._types import Floats, Integers

type Residual = Callable[[float, Floats], None]
"""Adds d/dt (u, v) at a time to the rows of the owned cells, for the function that is loaded."""


class Ale:
    """An `Operator` whose state is J·u and then J, each cell's volume over the reference one.

    Constants stay constant because J goes through the same stages as u. Within a step the points
    move along straight lines: by `motion`, or as the caller plans if the mesh `is_free`. `order`
    is that of the scheme in time. Collective.
    """

    def __init__(
        self,
        space: Space,
        motion: Callable[[float], Floats] | None,
        order: int,
        is_free: bool = False,
    ) -> None:
        self.space, self.domain, self.motion = space, space.domain, motion
        self.moves = is_free or motion is not None
        domain, grid = space.domain, space.domain.grid
        self.time = domain.constant(0.0)
        self.now = self.time.value
        self.function = fem.Function(space.functions)
        self.rows = rows_of(self.function)
        self.coefficients = self.rows[: domain.owned].reshape(space.shape)
        self.points = self._target = grid.points
        self.residual: Residual
        self.limiters: Sequence[Callable[[float], None]] = ()
        self.velocity = domain.constant(np.zeros(domain.dimension))
        self.corner_velocities = np.broadcast_to(0.0, domain.corners.shape)
        self._start, self._size, self._placed = 0.0, 0.0, 0.0
        # J is a polynomial of the dimension's degree in time. A scheme of lower order meets it
        # only if each stage sees the geometry averaged over the step.
        self._shares: list[float] = []
        if self.moves:
            self.velocity = fem.Function(domain.corner_functions(domain.dimension))
            self.corner_velocities = rows_of(self.velocity).reshape(
                *domain.vertices.shape, domain.dimension
            )
            self._origins = domain.corners.copy()
            self._first = determinants(grid.points, grid.cells)
            self.settle(motion(0.0) if motion else grid.points)
            self._signs = np.sign(domain.determinants())
            if order < domain.dimension:
                self._shares = [0.5] if domain.dimension == 2 else [0.5 - 12**-0.5, 0.5 + 12**-0.5]

    def state_of(self, coefficients: Floats, volumes: Floats | None = None) -> Floats:
        volumes = np.abs(self.domain.determinants()) if volumes is None else volumes
        return np.r_[(self.space.weighed(coefficients) * volumes[:, None, None]).ravel(), volumes]

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        size = self.coefficients.size
        return state[:size].reshape(self.domain.owned, self.rows.shape[1]), state[size:]

    def save(self, state: Floats) -> State:
        held, volumes = map(self.domain.gather, self.split(state))
        return {"held": held, "volumes": volumes, "points": self.points}

    def restore(self, saved: State, state: Floats) -> None:
        for own, name in zip(self.split(state), ("held", "volumes"), strict=True):
            own[:] = self.domain.own(saved[name])
        self.settle(saved["points"])
        self.load(0.0, state)

    def settle(self, points: Floats) -> None:
        """Put the mesh at rest at these points."""
        if self.moves:
            self.points = points
            self.plan(0.0, 1.0, points)

    def plan(self, start: float, size: float, target: Floats) -> None:
        """Let the points go to `target` in the next step."""
        self._start, self._size, self._target, self._placed = start, size, target, np.nan
        _aim(self.points, target, size, self.domain.vertices, self._origins, self.corner_velocities)
        self.place(start)

    def fold(self, target: Floats, time: float) -> str | None:
        grid = self.domain.grid
        return describe_fold(grid, target, determinants(target, grid.cells) / self._first, time)

    def arrive(self) -> None:
        """End the step that was planned."""
        self.place(self._start + self._size)
        self.points = self._target

    def place(self, time: float) -> None:
        if self.moves and time != self._placed:
            self._placed = time
            _place(self._origins, self.corner_velocities, time - self._start, self.domain.corners)

    def numbering(self) -> tuple[Integers, Integers]:
        """Of each owned coefficient: a number that is the same on any ranks, and its component."""
        within = np.arange(self.rows.shape[1])
        numbers = (len(within) * self.domain.originals[: self.domain.owned, None] + within).ravel()
        return numbers, numbers % self.space.components

    def on_facets(self, at_corners: Floats, facets: Entities, quadrature: int) -> Floats:
        """Vectors at the quadrature points of exterior facets, indexed [facet, point, axis]."""
        reference = self.domain.reference
        shares = reference.shares(reference.facet_rule(quadrature)[0])[facets.facets[:, 0]]
        return shares @ at_corners[facets.cells[:, 0], :, : reference.dimension]

    def geometry_times(self, time: float) -> list[float]:
        return [self._start + share * self._size for share in self._shares] or [time]

    def load(self, time: float, state: Floats) -> None:
        self.now[...] = time
        _divide(*self.split(state), self.rows)
        if self.space.tilts is not None:
            self.coefficients[:] = self.space.weighed(self.coefficients, -1)
        self.share()

    def share(self) -> None:
        if self.domain.comm.size > 1:
            self.function.x.scatter_forward()

    def rate(self, time: float, state: Floats, out: Floats) -> None:
        self.load(time, state)
        out.fill(0.0)
        rows, growth = self.split(out)
        times = self.geometry_times(time)
        for when in times:
            self.place(when)
            self.residual(time, rows)
            if self.moves:
                _add_growth(self.domain.corners, self.corner_velocities, self._signs, growth)
        if len(times) > 1:
            out /= len(times)

    def limit(self, time: float, state: Floats) -> None:
        if self.limiters:
            self.place(time)
            self.load(time, state)
            self.apply_limiters(time)
            (held, volumes), means = self.split(state), self.space.components
            limited = self.space.weighed(self.coefficients).reshape(held.shape)
            np.multiply(limited[:, means:], volumes[:, None], out=held[:, means:])

    def apply_limiters(self, time: float) -> None:
        """To the function that is loaded. They see each cell's mean as its first coefficient."""
        self._shift_means(1)
        for limiter in self.limiters:
            limiter(time)
        self._shift_means(-1)

    def _shift_means(self, sign: int) -> None:
        if (tilts := self.space.tilts) is not None:
            local = self.rows.reshape(len(tilts), *self.space.shape[1:])
            local[:, 0] += sign * np.einsum("cn,cnk->ck", tilts[:, 1:], local[:, 1:])


@numba.njit(cache=True, error_model="numpy")
def _divide(held: Floats, volumes: Floats, rows: Floats) -> None:
    for cell in range(len(held)):
        scale = 1 / volumes[cell]
        for n in range(held.shape[1]):
            rows[cell, n] = held[cell, n] * scale


@numba.njit(cache=True, error_model="numpy")
def _aim(
    points: Floats,
    target: Floats,
    size: float,
    vertices: Integers,
    origins: Floats,
    velocities: Floats,
) -> None:
    rate = 1 / size
    for cell in range(len(vertices)):
        for corner in range(vertices.shape[1]):
            point = vertices[cell, corner]
            for axis in range(points.shape[1]):
                origins[cell, corner, axis] = points[point, axis]
                velocities[cell, corner, axis] = (target[point, axis] - points[point, axis]) * rate


@numba.njit(cache=True)
def _place(origins: Floats, velocities: Floats, elapsed: float, corners: Floats) -> None:
    size = velocities.shape[2]
    start, speed, end = origins.reshape(-1, 3), velocities.reshape(-1, size), corners.reshape(-1, 3)
    for axis in range(size):
        for n in range(len(end)):
            end[n, axis] = start[n, axis] + elapsed * speed[n, axis]


@numba.njit(cache=True)
def _add_growth(corners: Floats, velocities: Floats, signs: Floats, out: Floats) -> None:
    """dJ/dt: the determinant with each edge in turn replaced by its rate."""
    edges, size = np.eye(3), velocities.shape[2]
    for cell in range(len(out)):
        if size == 2:  # spelled out, for speed
            rate = 0.0
            for a, b in ((1, 2), (2, 0), (0, 1)):
                rate += velocities[cell, 3 - a - b, 0] * (corners[cell, a, 1] - corners[cell, b, 1])
                rate -= velocities[cell, 3 - a - b, 1] * (corners[cell, a, 0] - corners[cell, b, 0])
            out[cell] += signs[cell] * rate
            continue
        for moving in range(size):
            for edge in range(size):
                source = velocities if edge == moving else corners
                for axis in range(size):
                    edges[edge, axis] = source[cell, edge + 1, axis] - source[cell, 0, axis]
            out[cell] += signs[cell] * determinant(edges)
