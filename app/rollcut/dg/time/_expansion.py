"""Space-time expansion DG for a scalar law on a line, (14) of Engel and Rohde, with local steps."""

import math
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem

import rollcut_forms
from rollcut.dg.operators._conservation import ConservationOperator
from rollcut.dg.operators._physics import Pace
from rollcut.dg.space._ale import Ale
from rollcut.dg.space._assembly import VectorForm
from rollcut.dg.space._polynomials import Space, rows_of
from rollcut.dg.time import _expansion_kernels as kernels
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats, Integers

COURANT = (1.0, 1 / 3, 0.17, 0.10, 0.065)
"""By degree, from von Neumann's analysis. The paper's 1/(2k + 1) is unstable from degree 2."""


@dataclass(frozen=True, eq=False)
class _Level:
    """The cells that are `steps` times smaller than the largest, and the facets with no finer cell.

    Within a step, only waves from the cells `near` can reach them or finer ones.
    """

    steps: int
    cells: Integers
    owned: Integers
    touched: Integers
    near: Integers
    form: VectorForm


def _gauss(count: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


class Expansion:
    """A `Scheme`. The integral in (14) is the DG residual of the expansion, at Gauss's times.

    A facet is integrated over the steps of its finer cell and counted for both, so mass is conserved.
    """

    def __init__(
        self, ale: Ale, operator: ConservationOperator, state: Floats, kind: str, is_local: bool
    ) -> None:
        self._ale, self._minmod, self.state, self._kind = ale, operator.minmod, state, kind
        space, domain, degree = ale.space, ale.domain, ale.space.degree
        self._function = fem.Function(space.functions)
        self._rows, self._gained = rows_of(self._function), np.zeros((domain.owned, degree + 1))
        self._sizes = domain.corners[:, 1, 0] - domain.corners[:, 0, 0]
        self._data, self._starts = (
            np.zeros((len(self._sizes), degree + 2, degree + 1)),
            np.zeros(len(self._sizes)),
        )
        self._times = list(zip(*(part.tolist() for part in _gauss(degree // 2 + 1)), strict=True))

        assert isinstance(operator.law, rollcut_forms.ScalarLaw)
        value = fem.Function(Space(domain, 0).functions)
        derivatives = rollcut_forms.flux_derivatives(operator.law, value[0], kernels.DERIVATIVES)
        test = ufl.TestFunction(Space(domain, 0, kernels.DERIVATIVES).functions)
        self._flux_form = VectorForm(domain, ufl.dot(derivatives, test) * domain.measures(0)[0])
        self._flux = (
            *self._flux_form.cell_kernel,
            np.array([0.0, 0, 0, 1, 0, 0]),
            np.zeros(1 + kernels.DERIVATIVES),
        )
        nodes = np.linspace(0, 1, degree + 1)
        at_nodes = space.basis(nodes[:, None])
        self._to_form = (
            at_nodes
            if kind == "characteristic"
            else np.linalg.solve(np.vander(nodes - 0.5, increasing=True), at_nodes)
        )
        self._to_form, self._from_form = map(
            np.ascontiguousarray, (self._to_form, np.linalg.inv(self._to_form))
        )
        self._probes, self._counts = np.ascontiguousarray(space.probes[1]), list[int]()
        self._bend = self._bend_of_flux() if kind == "exact" else 0.0

        doublings = np.zeros(len(self._sizes), dtype=int)
        if is_local:
            doublings = np.ceil(np.log2(domain.largest(self._sizes) / self._sizes) - 1e-6).astype(
                int
            )
        self._reach = -domain.largest(-self._sizes * 2.0**doublings) if is_local else None
        present = sorted(set().union(*domain.comm.allgather(set(doublings.tolist()))))
        self._levels = [self._level(doublings, own, operator.residual) for own in present]

    def _level(self, doublings: Integers, own: int, form: VectorForm) -> _Level:
        domain, padded = self._ale.domain, np.append(doublings, -1)
        cells, pairs = np.flatnonzero(doublings == own), domain.interior.cells
        touched = np.union1d(cells, pairs[padded[pairs].max(axis=1) == own])
        part = form.restricted(lambda cells: padded[cells].max(axis=1) == own)
        is_fine = doublings[: domain.owned] >= own
        near = np.flatnonzero(is_fine | (padded[domain.neighbours] >= own).any(axis=1))
        if domain.total(np.sum(domain.neighbours[near] < 0)):  # any wave may come in
            near = np.arange(domain.owned)
        return _Level(2**own, cells, cells[cells < domain.owned], touched, near, part)

    def _bend_of_flux(self) -> float:
        """1 for a convex or linear flux and −1 for a concave one, over the range of the data."""
        ale = self._ale
        ale.load(0.0, self.state)
        values = ale.space.means(ale.coefficients)
        states = np.linspace(-ale.domain.largest(-values), ale.domain.largest(values), 200)
        bends = np.array([kernels.flux_at(self._flux, state)[2] for state in states])
        if bends.min() < 0 < bends.max():
            raise CaseError(
                'scheme.time: "ste-exact" needs a flux that is linear, convex or concave over the '
                'range of the data. Use "ste-ck".'
            )
        return -1.0 if bends.min() < 0 else 1.0

    def limits(self, pace: Pace) -> tuple[float, float]:
        degree = self._ale.space.degree
        rate = pace.sharpest if self._reach is None else pace.fastest / self._reach
        courant = COURANT[min(degree, 1) if self._kind == "exact" else degree]
        return (courant / rate if rate else math.inf), rate

    def step(self, time: float, size: float) -> None:
        ale = self._ale
        ale.load(time, self.state)
        self._rows[:] = ale.rows
        if len(self._levels) > 1:
            self._counts = self._count_steps()
        self._advance(0, time, size)
        held, volumes = ale.split(self.state)
        np.multiply(self._rows[: len(held)], volumes[:, None], out=held)

    def _count_steps(self) -> list[int]:
        """Of each finer level, in one step of the one before. Slow waves need fewer."""
        domain, speeds, counts = self._ale.domain, [], list[int]()
        for level in self._levels:
            low, high = kernels.value_range(level.near, self._rows, self._probes)
            speeds.append(kernels.fastest(self._flux, -domain.largest(-low), domain.largest(high)))
        for level, speed in zip(self._levels[1:], speeds[1:], strict=True):
            share = 1.05 * speed / speeds[0] if 1.05 * speed < speeds[0] else 1
            counts.append(max(1, math.ceil(level.steps * share / math.prod(counts))))
        return counts

    def _advance(self, index: int, time: float, size: float) -> None:
        ale, level = self._ale, self._levels[index]
        is_taylor = self._kind == "ck"
        if self._kind == "exact":
            rule = _gauss(ale.space.degree + 2)
            kernels.evolve_exactly(
                self._flux,
                self._bend,
                self._rows,
                self._to_form,
                self._sizes,
                ale.domain.neighbours,
                *rule,
                size,
                self._gained,
            )
        else:
            self._starts[level.cells] = time
            expand = kernels.expand_taylor if is_taylor else kernels.expand_characteristics
            expand(
                self._flux,
                level.cells,
                self._rows,
                self._to_form,
                self._from_form,
                self._sizes,
                self._data,
            )
            evaluate = kernels.taylor_at if is_taylor else kernels.characteristics_at
            for share, weight in self._times:
                ale.now[...] = when = time + share * size
                evaluate(level.touched, self._data, self._starts, when, self._from_form, ale.rows)
                level.form.add_to(self._gained, weight * size)
        if index + 1 < len(self._levels):
            count = self._counts[index]
            for n in range(count):
                self._advance(index + 1, time + n * size / count, size / count)
        kernels.settle(level.owned, self._gained, self._sizes, self._rows)
        self._share()
        if self._minmod is not None:
            self._minmod.apply(self._rows, level.owned)
            self._share()

    def _share(self) -> None:
        if self._ale.domain.comm.size > 1:
            self._function.x.scatter_forward()
