"""Zhang and Shu's limiter: it shrinks a cell's polynomial towards its mean."""

import math
from collections.abc import Callable

import basix
import numba
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type

from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._formulas import as_entries
from rollcut.dg.space._kernels import call_kernel
from rollcut.dg.space._polynomials import Field, Space, shown_lattice
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats
from rollcut_forms import Euler, Law

_FIRST_FLOOR, _OTHER_FLOORS = 1e-4, 1e-6
"""As shares of the value at the cell's mean. A thinner gas would shorten the step by its sound."""


class _Scaling:
    """It looks at every point at which the scheme or the output evaluates the polynomial.

    `share` bounds δt α|F|/|K| so that the next mean is a convex combination of those values.
    """

    def __init__(self, ale: Ale, quadrature: int) -> None:
        self._ale, space, reference = ale, ale.space, ale.domain.reference
        self.has_failed = False
        inner = basix.make_quadrature(reference.kind, quadrature)[0]
        outer, shares = reference.facet_rule(quadrature)
        outer = outer.reshape(-1, reference.dimension)
        table = space.basis(np.vstack([inner, outer, space.probes[0], shown_lattice(space)[0]]))
        weight = _boundary_weight(space) * -ale.domain.largest(-space.narrowness)
        self.share = weight / len(reference.facets)
        if weight < 1:
            # The mean is `weight` of the boundary's, and the rest is a mean over inner points.
            boundary = np.average(
                space.basis(outer), axis=0, weights=np.tile(shares, len(reference.facets))
            )
            table = np.vstack([table, -weight / (1 - weight) * boundary])
        tilts = np.zeros((1, table.shape[1])) if space.tilts is None else space.tilts
        reach = np.abs(table).max(axis=0) + np.abs(table[:, 0]).max() * np.abs(tilts).max(
            0, initial=0
        )
        self._polynomials = np.ascontiguousarray(table), reach, np.ascontiguousarray(tilts)


def _boundary_weight(space: Space) -> float:
    """In a positive rule for the mean that holds the facets' points: Lobatto's, or Radau's in 3D."""
    if space.degree < 2:
        return 1.0
    if space.domain.dimension == 3:
        count = math.ceil(space.degree / 2) + 1
        return 3 / (count * (count + 2))
    count = math.ceil((space.degree + 3) / 2)
    return 2 / (count * (count - 1))


@numba.njit(inline="always")
def _rise(
    values: Floats, cell: int, component: int, table: Floats, point: int, tilts: Floats
) -> float:
    """From the cell's mean to a point of the table."""
    rise, own = 0.0, min(cell, len(tilts) - 1)
    for n in range(1, values.shape[1]):
        rise += (table[point, n] - table[point, 0] * tilts[own, n]) * values[cell, n, component]
    return rise


@numba.njit(inline="always")
def _spread(values: Floats, cell: int, component: int, reach: Floats) -> float:
    """A bound on every rise."""
    spread = 0.0
    for n in range(1, values.shape[1]):
        spread += reach[n] * abs(values[cell, n, component])
    return spread


def data_range(data: Field, space: Space) -> Floats:
    """The least and the greatest value of scalar data, by zooming in on the best cells. Collective."""
    domain, found = space.domain, []
    shares = domain.reference.shares(domain.reference.lattice((16, 8, 4)[domain.dimension - 1])[0])
    for sign in (-1, 1):
        corners, best = domain.corners[: domain.owned, :, : domain.dimension], -np.inf
        for _ in range(25):
            points = shares @ corners
            values = sign * data(points, 0.0)[..., 0]
            best = max(best, values.max(initial=-np.inf))
            kept = np.argsort(values.max(axis=1))[-64:]
            corners = (corners[kept] + points[kept, values[kept].argmax(axis=1)][:, None]) / 2
        found.append(sign * domain.largest(best))
    return np.array(found)


class Bounds(_Scaling):
    """Keeps a scalar within `bounds`: the `given` ones, or the range of the data. Collective.

    `entering` gives the values that have come in through the boundary at a time, on this rank.
    """

    def __init__(
        self,
        ale: Ale,
        quadrature: int,
        initial: Field,
        given: tuple[float, float] | None,
        entering: Callable[[float], Floats] | None,
    ) -> None:
        super().__init__(ale, quadrature)
        found = data_range(initial, ale.space)
        self.bounds, self._entering = np.array(given or found, float), None if given else entering
        if not self.bounds[0] - 1e-12 <= found[0] <= found[1] <= self.bounds[1] + 1e-12:
            raise CaseError(
                f"scheme.bounds: the initial data lie outside them, from {found[0]:.6g} to {found[1]:.6g}."
            )

    def __call__(self, time: float) -> None:
        if self._entering is not None:
            values, largest = self._entering(time), self._ale.domain.largest
            self.bounds[0] = min(-largest(-values), self.bounds[0])
            self.bounds[1] = max(largest(values), self.bounds[1])
        self.has_failed |= _bound(self._ale.coefficients, *self._polynomials, *self.bounds)

    @property
    def failure(self) -> str:
        return (
            f"a cell's mean has left the bounds {self.bounds[0]:.6g} and {self.bounds[1]:.6g}. "
            "Shorten the step. With a wall, a source or a flux that depends on the place, give "
            "wider scheme.bounds."
        )


@numba.njit(cache=True, error_model="numpy")
def _bound(
    values: Floats, table: Floats, reach: Floats, tilts: Floats, low: float, high: float
) -> bool:
    has_failed, slack = False, 1e-11 * max(abs(low), abs(high))
    for cell in range(len(values)):
        mean, spread = values[cell, 0, 0] * table[0, 0], _spread(values, cell, 0, reach)
        if low <= mean - spread and mean + spread <= high:
            continue
        has_failed |= not low - slack <= mean <= high + slack
        scale = 1.0
        for point in range(len(table)):
            rise = _rise(values, cell, 0, table, point, tilts)
            room = max(high - mean if rise > 0 else mean - low, 0.0)
            if abs(rise) * scale > room:
                scale = room / abs(rise)
        values[cell, 1:] *= scale
    return has_failed


class Positivity(_Scaling):
    """Keeps what the law calls `positive` from falling below zero. Collective."""

    def __init__(self, ale: Ale, quadrature: int, law: Law) -> None:
        super().__init__(ale, quadrature)
        domain, scale = ale.domain, ale.space.constant_value
        state = fem.Function(Space(domain, 0, ale.space.components).functions)
        if isinstance(positive := law.positive(state / scale), list | tuple) and not positive:
            raise CaseError(
                'scheme.limiter: "positivity" needs a law whose `positive` says what must stay so.'
            )
        quantities = as_entries(positive)
        if extract_type(quantities, (ufl.Coefficient, ufl.SpatialCoordinate)) != {state}:
            raise CaseError("forms: the law's `positive` must depend on u, and not on the place.")
        test = ufl.TestFunction(Space(domain, 0, len(quantities)).functions)
        self._form = VectorForm(domain, scale * ufl.dot(quantities, test) * domain.measures(0)[0])
        self._corners = np.pad(domain.reference.corners, ((0, 0), (0, 3 - domain.dimension)))
        self._extremes = np.zeros((2, len(quantities)))
        is_gas = isinstance(law, Euler)
        self.failure = (
            "a cell's mean density or pressure is not positive. Shorten the step."
            if is_gas
            else "what the law calls positive is negative for a cell's mean. Shorten the step."
        )

    def __call__(self, time: float) -> None:
        pointwise = *self._form.cell_kernel, self._corners
        _keep_positive(self._ale.coefficients, *self._polynomials, pointwise, self._extremes)
        least, most = self._extremes
        # A dry cell's depth is zero only up to the rounding of the wet ones.
        if (comm := self._ale.domain.comm).size > 1:
            most = np.max(comm.allgather(most), axis=0)
        self.has_failed |= not np.all(least >= -1e-15 * most)


@numba.njit(_nrt=False)
def _evaluate(pointwise: tuple[int, Floats, Floats], state: Floats, out: Floats) -> None:
    kernel, constants, corners = pointwise
    for n in range(len(out)):
        out[n] = 0.0
    addresses = out.ctypes.data, state.ctypes.data, constants.ctypes.data, corners.ctypes.data
    call_kernel(kernel, *addresses, 0, 0)


@numba.njit(_nrt=False)
def _is_above(
    pointwise: tuple[int, Floats, Floats], state: Floats, floors: Floats, work: Floats
) -> bool:
    _evaluate(pointwise, state, work)
    is_above = True
    for n in range(len(floors)):
        is_above &= work[n] >= floors[n]
    return is_above


@numba.njit(cache=True, error_model="numpy")
def _keep_positive(
    values: Floats,
    table: Floats,
    reach: Floats,
    tilts: Floats,
    pointwise: tuple[int, Floats, Floats],
    extremes: Floats,
) -> None:
    """The states above the floors form a convex set. `extremes` gets the range over the means."""
    size, count = values.shape[2], extremes.shape[1]
    mean, spread, rise, probe = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    central, floors, work = np.zeros(count), np.zeros(count), np.zeros(count)
    extremes[:] = 0.0
    for cell in range(len(values)):
        for component in range(size):
            mean[component] = values[cell, 0, component] * table[0, 0]
            spread[component] = _spread(values, cell, component, reach)
        _evaluate(pointwise, mean, central)
        is_inside = True
        for n in range(count):
            is_inside &= central[n] > 0
            extremes[0, n] = np.minimum(extremes[0, n], central[n])
            extremes[1, n] = max(extremes[1, n], central[n])
            floors[n] = (_OTHER_FLOORS if n else _FIRST_FLOOR) * central[n]
        if not is_inside:
            values[cell, 1:] = 0.0
            continue
        for corner in range(2**size if size < 7 else 0):  # of a box around all the values
            for component in range(size):
                sign = 2 * (corner >> component & 1) - 1
                probe[component] = mean[component] + sign * spread[component]
            is_inside = is_inside and _is_above(pointwise, probe, floors, work)
        if is_inside and size < 7:
            continue
        for nudged in range(size):  # a fast, cold gas loses its pressure in the energy's rounding
            for component in range(size):
                probe[component] = mean[component] * (1 + 1e-13 * (component == nudged))
            _evaluate(pointwise, probe, work)
            for n in range(count):
                floors[n] = min(central[n], max(floors[n], abs(work[n] - central[n])))
        scale = 1.0
        for point in range(len(table)):
            for component in range(size):
                rise[component] = _rise(values, cell, component, table, point, tilts)
            low, high, trial = 0.0, scale, scale
            for _ in range(40):
                for component in range(size):
                    probe[component] = mean[component] + trial * rise[component]
                is_above = _is_above(pointwise, probe, floors, work)
                low, high = (trial, high) if is_above else (low, trial)
                if low == high:
                    break
                trial = (low + high) / 2
            scale = low
        values[cell, 1:] *= scale
