"""The part at one moment of a job: its modes, on a mesh of that shape, and their error. Each is one
rank's work."""

from dataclasses import dataclass, field, replace

from mpi4py import MPI
import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.milling.geometry._stock import Stock
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._mesh_control import TOLERANCE
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._workpiece import Fixture, Workpiece
from rollcut.milling.program._bricks import FULL, Cells, fill
from rollcut.milling.program._grid import GridDesign
from rollcut.milling.program._job import FlexibleStock
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats, Integers

_FIRST, _COARSER = 0.8, 0.62  # a first mesh's fineness, and the ratio between two
# The error falls with this power of the cells' size, but only with the first where a wall cuts through cells.
_ORDER = 1.8
_FEW_BRICKS = 500  # so many cost next to nothing
_MODE_COUNTS = (12, 24, 48)
AUDIBLE = 2 * np.pi * 20e3
_TOUCHING = 1e-5
_MAIN = 0.3  # of the most flexible mode


@dataclass(frozen=True, eq=False)
class BrickMesh:
    workpiece: Workpiece
    moment: int
    cells: Cells


@dataclass(frozen=True, eq=False)
class PartState:
    """`shapes` have unit modal mass, and are indexed [node, axis, mode].

    Attributes:
        remainders: the static flexibility that the modes lack at each of the `probes`.
        errors: the share by which the mesh makes each frequency too high.
    """

    mesh: BrickMesh
    omega: Floats
    shapes: Floats
    viscous: Floats
    participation: Floats
    probes: Floats
    remainders: Floats
    errors: Floats
    has_enough_modes: bool = True

    def error_at(self, flexibilities: Floats, noticed: Floats | float = 0.0) -> Floats:
        """From each mode's flexibility at some points: the error of those that move each point most.

        Flexibilities well below those that are `noticed` count for less.
        """
        scale = _MAIN * np.maximum(flexibilities.max(axis=1), noticed) + 1e-300
        return np.max(self.errors * np.minimum(flexibilities / scale[:, None], 1), axis=1)

    @property
    def cut_shares(self) -> Floats:
        """Of each mode's kinetic energy, in cells that are not full."""
        cells = self.mesh.cells
        means = np.sum(
            self._values(*cells.basis(np.arange(len(cells.shares)), cells.samples.mean(axis=1)))
            ** 2,
            axis=1,
        )
        energies = (cells.volumes * cells.shares)[:, None] * means
        return energies[cells.shares < FULL].sum(axis=0) / energies.sum(axis=0)

    def _values(self, nodes: Integers, weights: Floats) -> Floats:
        return np.einsum(
            "pn,pnak->pak", weights.astype(self.shapes.dtype), self.shapes[nodes]
        ).astype(float)

    def at(self, stock: Stock, points: Floats) -> Floats:
        """The shapes, indexed [point, axis, mode]."""
        batches = np.array_split(points, 1 + len(points) // 2000)
        return np.concatenate(
            [
                self._values(*self.mesh.cells.nearest(stock, self.mesh.moment, own))
                for own in batches
            ]
        )

    def remainder_at(self, point: Floats) -> Floats:
        return self.remainders[np.linalg.norm(self.probes - point, axis=1).argmin()]

    def overlap(self, stock: Stock, earlier: "PartState") -> Floats:
        """The products of these modes with those of a state that holds all of this one's material."""
        cells, rng = self.mesh.cells, np.random.default_rng(0)
        chosen = np.divmod(rng.permutation(cells.weights.size)[:20_000], cells.weights.shape[1])
        points, volumes = cells.samples[chosen], cells.weights[chosen] * cells.volumes[chosen[0]]
        batches = np.array_split(np.arange(len(points)), 10)
        own = np.concatenate([self._values(*cells.basis(chosen[0][n], points[n])) for n in batches])
        own, other = (
            (np.sqrt(volumes)[:, None, None] * each).reshape(3 * len(points), -1)
            for each in (own, earlier.at(stock, points))
        )
        return (own / np.linalg.norm(own, axis=0)).T @ (
            other / (np.linalg.norm(other, axis=0) + 1e-300)
        )


def _fixtures(solid: Solid, flexible: FlexibleStock) -> tuple[Fixture, ...]:
    held = [
        (
            np.flatnonzero(
                np.all(
                    (solid.points > own.corners[0] - _TOUCHING)
                    & (solid.points < own.corners[1] + _TOUCHING),
                    axis=1,
                )
            ),
            own.modulus,
        )
        for own in flexible.clamps
    ]
    return tuple(Fixture(nodes, modulus) for nodes, modulus in held if len(nodes))


def _held_mesh(
    stock: Stock, moment: int, flexible: FlexibleStock, lines: list[Floats]
) -> BrickMesh:
    """Without pieces that have come loose."""
    cells = fill(stock, moment, lines)
    solid = cells.solid
    held = np.concatenate(
        [np.empty(0, dtype=int), *(own.nodes for own in _fixtures(solid, flexible))]
    )
    is_held = np.isin(solid.cells, held).sum(axis=1) >= 9
    if not is_held.any():
        raise CaseError(
            "workpiece.clamp: holds no face of what is left of the stock. Check it, and program.origin."
        )
    cells = cells.only(np.isin(solid.piece_of_cell, solid.piece_of_cell[is_held]))
    workpiece = replace(
        flexible.workpiece, solid=cells.solid, fixtures=_fixtures(cells.solid, flexible)
    )
    return BrickMesh(workpiece, moment, cells)


@dataclass(frozen=True, eq=False)
class Probes:
    """Some places of the cuts, with the tool's radius and the compliance that would be noticed at each."""

    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    radii: Floats = field(default_factory=lambda: np.empty(0))
    noticed: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class StateSolver:
    """`count` fixes the number of modes. Besides those that move the probes, so many of the
    `lowest` are main modes."""

    stock: Stock
    flexible: FlexibleStock
    most_bricks: int
    count: int | None = None
    lowest: int = 0

    def _solved(self, moment: int, lines: list[Floats], at: Probes, counts: list[int]) -> PartState:
        probes, radii = at.points, at.radii
        mesh = _held_mesh(self.stock, moment, self.flexible, lines)
        body = Body(mesh.workpiece, MPI.COMM_SELF)
        body.keep(
            {n: mesh.cells.moments[n] for n in np.flatnonzero(mesh.cells.shares < FULL).tolist()}
        )
        # A force is spread over about the width of the cut, as a point would dent the part.
        spread = (
            probes[:, None]
            + radii[:, None, None] * np.array([[0, 0, 0], *np.eye(3)[:2], *-np.eye(3)[:2]]) / 2
        )
        loads = np.zeros((mesh.workpiece.node_count, len(probes)))
        if len(probes):
            nodes, weights = mesh.cells.nearest(self.stock, moment, spread.reshape(-1, 3))
            np.add.at(loads, (nodes, np.repeat(np.arange(len(probes)), 5)[:, None]), weights / 5)
        forces = np.kron(loads[body.nodes], np.eye(3)) * body.is_free[:, None]
        pairs = np.arange(len(probes))
        totals = (forces.T @ body.solver.solve_columns(forces)).reshape(
            len(probes), 3, len(probes), 3
        )[pairs, :, pairs]
        for count in counts:
            modes = natural_modes(body, min(count, mesh.workpiece.free_unknowns - 2), 0.01)
            modal = (forces.T @ modes.shapes / modes.omega).reshape(
                len(probes), 3, len(modes.omega)
            )
            remainders = totals - modal @ modal.transpose(0, 2, 1)
            lacking, whole = (np.trace(own, axis1=1, axis2=2) for own in (remainders, totals))
            is_held = np.all(lacking <= 0.1 * whole.max(initial=0))
            if modes.omega[-1] > 2 * AUDIBLE or (is_held and modes.omega[-1] > AUDIBLE / 4):
                break
        shapes, viscous = (
            body.gather(modes.shapes).astype(np.float32),
            body.modal_viscosity(modes.shapes),
        )
        participation = body.participation(modes.shapes)
        body.destroy()
        is_enough = bool(is_held or modes.omega[-1] > AUDIBLE)
        return PartState(
            mesh,
            modes.omega,
            shapes,
            viscous,
            participation,
            probes,
            remainders,
            np.full(len(modes.omega), np.nan),
            is_enough,
        )

    def _errors(self, fine: PartState, coarse: PartState, ratio: float) -> Floats:
        """Richardson's estimate. A mode that the coarse mesh lacks lies above all of those that it has."""
        likeness = fine.overlap(self.stock, coarse) ** 2
        is_found = likeness.sum(axis=1) > 0.4
        likeness *= likeness > 0.3 * likeness.max(axis=1, keepdims=True)
        partners = np.where(
            is_found, likeness @ coarse.omega / (likeness.sum(axis=1) + 1e-300), coarse.omega[-1]
        )
        changes = np.abs(partners / fine.omega - 1)
        changes[fine.omega > coarse.omega[-1]] = (
            np.median(changes[is_found]) if is_found.any() else 1.0
        )
        return np.minimum(changes / (ratio ** (_ORDER - (_ORDER - 1) * fine.cut_shares) - 1), 1.0)

    def _error(self, state: PartState, probes: Probes) -> float:
        errors = state.errors[: self.lowest]
        if len(probes.points):
            flexibilities = (
                np.sum(state.at(self.stock, probes.points) ** 2, axis=1) / state.omega**2
            )
            errors = np.r_[errors, state.error_at(flexibilities, probes.noticed)]
        return float(errors.max(initial=0))

    def _fitting(self, design: GridDesign, fineness: float, most: int | None = None) -> float:
        while fineness > 0.3 and design.brick_count(design.lines(fineness)) > (
            most or self.most_bricks
        ):
            fineness *= 0.94
        return fineness

    def state(self, moment: int, places: Floats, probes: Probes) -> PartState:
        """For cuts at `places`, of which the `probes` are a few."""
        design = GridDesign(self.stock, moment, self.flexible, places)
        fineness = max(
            self._fitting(design, _FIRST), self._fitting(design, 2 * _FIRST, _FEW_BRICKS)
        )
        coarser = _COARSER * fineness
        counts = (
            [self.count]
            if self.count
            else [max(own, self.flexible.workpiece.highest_measured) for own in _MODE_COUNTS]
        )
        coarse = self._solved(moment, design.lines(coarser), probes, counts)
        while True:
            more = [own for own in counts if own >= len(coarse.omega)]
            fine = self._solved(moment, design.lines(fineness), probes, more)
            fine = replace(fine, errors=self._errors(fine, coarse, fineness / coarser))
            error = self._error(fine, probes)
            finer = self._fitting(
                design, fineness * min((error / TOLERANCE) ** (1 / _ORDER), 1 / _COARSER)
            )
            if error < 1.25 * TOLERANCE or finer < 1.2 * fineness:
                return fine
            if finer > 1.4 * fineness:
                coarse, coarser = fine, fineness
            fineness = finer
