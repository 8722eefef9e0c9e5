"""Natural modes of the workpiece."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part.solvers._lanczos import BLOCK, dense_pairs, lanczos_pairs, room
from rollcut.milling.part.solvers._linear_solver import multiply
from rollcut.milling.part.solvers._lobpcg import lowest_pairs
from rollcut.milling.part.solvers._multigrid import MultigridSolver
from rollcut.support import _cache
from rollcut.support._errors import ComputationError
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats

RIGID_MODES = 6
_GUARD_MODES = 3
PRECISE = 1e-8


@dataclass(frozen=True, eq=False)
class Modes:
    """Angular frequencies, and mass-normalised shapes as columns of this rank's unknowns."""

    omega: Floats
    shapes: Floats

    def first(self, count: int) -> "Modes":
        return Modes(self.omega[:count], self.shapes[:, :count])


def natural_modes(body: Body, count: int, tolerance: float = PRECISE) -> Modes:
    """The lowest modes. A free part's six rigid ones come first, and count. Collective.

    `tolerance` is about the shapes' error, and its square that of the frequencies.
    """
    if body.workpiece.fixtures:
        return _solve(body, count, np.empty((len(body.is_free), 0)), tolerance)
    rigid = _rigid_motions(body)
    if count <= RIGID_MODES:
        return Modes(np.zeros(RIGID_MODES), rigid).first(count)
    elastic = _solve(body, count - RIGID_MODES, rigid, tolerance)
    return Modes(np.r_[np.zeros(RIGID_MODES), elastic.omega], np.hstack([rigid, elastic.shapes]))


def uncut_modes(body: Body, count: int) -> Modes:
    """`natural_modes` of a body from which nothing is removed, through the cache. Collective."""
    key = body.workpiece.cache_key("modes", count)
    if key is None:
        return natural_modes(body, count)
    stored = on_root(body.comm, lambda: _cache.load(key))
    if stored is not None:
        return Modes(stored["omega"], body.scatter(stored["shapes"]))
    modes = natural_modes(body, count)
    arrays = {"omega": modes.omega, "shapes": body.gather(modes.shapes)}
    on_root(body.comm, lambda: _cache.store(key, arrays))
    return modes


def measured_likeness(body: Body, uncut: Modes, shapes: Floats) -> Floats:
    """The cosines between the uncut modes, up to the last measured one, and `shapes`. Collective."""
    known = uncut.first(body.workpiece.highest_measured).shapes
    inertia = body.inertia(known)
    norms = np.sqrt(body.total(np.sum(inertia * known, axis=0)))
    return body.total(inertia.T @ shapes) / norms[:, None]


def refined_modes(body: Body, nearby: Modes, count: int) -> Modes:
    """Modes by subspace iteration from those of a similar body, several times faster than anew.

    The lowest converge first. It stops once the lower half of `count` have. Collective.
    """
    if isinstance(solver := body.solver, MultigridSolver):
        return _iterate(body, len(nearby.omega), solver, 0.0, nearby.shapes)
    inertia, omega = body.inertia(nearby.shapes), nearby.omega
    for iteration in range(30):
        trial = body.solver.solve_columns(inertia) * omega**2
        stiffness = body.total(trial.T @ inertia) * omega**2
        inertia = body.inertia(trial)
        squares, mixing = eigh(stiffness, body.total(trial.T @ inertia))
        change = np.abs(np.sqrt(squares) / omega - 1)[: (count + 1) // 2].max()
        inertia, omega = inertia @ mixing, np.sqrt(squares)
        if iteration and change < 2e-4:
            return Modes(omega, trial @ mixing)
    return natural_modes(body, len(omega))


def _rigid_motions(body: Body) -> Floats:
    solid = body.workpiece.solid
    arms = solid.points[body.nodes] - solid.bounds.mean(axis=0)
    translations = [np.tile(axis, len(arms)) for axis in np.eye(3)]
    motions = np.column_stack([*translations, *(np.cross(e, arms).ravel() for e in np.eye(3))])
    gram = body.total(motions.T @ multiply(body.mass, motions))
    return motions @ np.linalg.inv(np.linalg.cholesky(gram)).T


def _iterate(body: Body, count: int, solver: MultigridSolver, shift: float, known: Floats) -> Modes:
    """The lowest modes of K + shift M, starting from the `known` shapes and from smooth noise."""
    missing = min(count + _GUARD_MODES, body.workpiece.free_unknowns) - known.shape[1]
    noise = np.random.default_rng(body.comm.rank).standard_normal((len(body.is_free), missing))
    squares, shapes = lowest_pairs(
        partial(multiply, solver.matrix),
        body.inertia,
        lambda residuals: solver.precondition(residuals) * body.is_free[:, None],
        body.total,
        np.hstack([known, solver.precondition(multiply(body.mass, noise)) * body.is_free[:, None]]),
        count,
    )
    return Modes(np.sqrt(np.maximum(squares - shift, 0)), shapes)


def _solve(body: Body, count: int, rigid: Floats, tolerance: float) -> Modes:
    """The modes beyond the `rigid` ones."""
    if isinstance(solver := body.solver, MultigridSolver):
        found = _iterate(body, count + rigid.shape[1], solver, body.shift, rigid)
        return Modes(found.omega[-count:], found.shapes[:, -count:])
    workpiece, operators = body.workpiece, (solver.solve_columns, body.inertia, body.total)
    width, known = BLOCK, rigid.shape[1]
    while known + room(count, width) + width < workpiece.free_unknowns:
        # The same on any partition, and so are the modes.
        noise = np.random.default_rng(0).random((workpiece.node_count, 3, width)) - 0.5
        squares, shapes = lanczos_pairs(*operators, body.scatter(noise), rigid, count, tolerance)
        # A block finds no more modes of one frequency than it has columns.
        if np.all(squares[width - 1 :] > squares[: 1 - width] * (1 + max(tolerance, 1e-6))):
            break
        width *= 2
    else:
        is_free = body.gather(body.is_free).ravel() > 0
        units = np.cumsum(is_free) * is_free == np.arange(1, is_free.sum() + 1)[:, None]
        start = body.scatter(units.T.reshape(workpiece.node_count, 3, -1)).astype(float)
        squares, shapes = (
            own[..., known:] for own in dense_pairs(*operators, start, known + count)
        )
    squares = squares - body.shift
    if not squares.min() > 1e-12 * squares.max():
        raise ComputationError("the part can move without bending. Check workpiece.clamp.")
    return Modes(np.sqrt(squares), shapes)
