"""Natural modes of the workpiece."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc
from scipy.linalg import eigh
from slepc4py import SLEPc

from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._linear_solver import LinearSolver, multiply
from rollcut.milling.part._lobpcg import lowest_pairs
from rollcut.milling.part._multigrid import MultigridSolver
from rollcut.support import _cache
from rollcut.support._errors import ComputationError
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats

RIGID_MODES = 6
_GUARD_MODES = 3
_BLOCK, _MOST_BLOCKS = 12, 20


@dataclass(frozen=True, eq=False)
class Modes:
    """Angular frequencies, and mass-normalised shapes as columns of this rank's unknowns."""

    omega: Floats
    shapes: Floats

    def first(self, count: int) -> "Modes":
        return Modes(self.omega[:count], self.shapes[:, :count])


def natural_modes(body: Body, count: int) -> Modes:
    """The lowest modes. A free part's six rigid ones come first, and count. Collective."""
    if body.workpiece.fixtures:
        return _solve(body, count, body.solver, 0.0, None)
    rigid = _rigid_motions(body)
    if count <= RIGID_MODES:
        return Modes(np.zeros(RIGID_MODES), rigid).first(count)
    elastic = _solve(body, count - RIGID_MODES, body.solver, body.shift, rigid)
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
    inertia = multiply(body.mass, known)
    norms = np.sqrt(body.total(np.sum(inertia * known, axis=0)))
    return body.total(inertia.T @ shapes) / norms[:, None]


def refined_modes(body: Body, nearby: Modes, count: int) -> Modes:
    """Modes by subspace iteration from those of a similar body, several times faster than anew.

    The lowest converge first. It stops once the lower half of `count` have. Collective.
    """
    if isinstance(solver := body.solver, MultigridSolver):
        return _iterate(body, len(nearby.omega), solver, 0.0, nearby.shapes)
    inertia, omega = multiply(body.mass, nearby.shapes), nearby.omega
    for iteration in range(30):
        trial = body.solver.solve_columns(inertia) * omega**2
        stiffness = body.total(trial.T @ inertia) * omega**2
        inertia = multiply(body.mass, trial)
        squares, mixing = eigh(stiffness, body.total(trial.T @ inertia))
        change = np.abs(np.sqrt(squares) / omega - 1)[: (count + 1) // 2].max()
        inertia, omega = inertia @ mixing, np.sqrt(squares)
        if iteration and change < 2e-4:
            return Modes(omega, trial @ mixing)
    return natural_modes(body, len(omega))


def block_modes(body: Body, count: int, tolerance: float = 1e-3) -> Modes:
    """The lowest modes of a held body by block Lanczos, as a factorisation solves many loads for little more
    than one. `tolerance` is about the relative error of the highest frequency."""
    if isinstance(body.solver, MultigridSolver) or 20 * count > body.workpiece.free_unknowns:
        return natural_modes(body, count)
    noise = np.random.default_rng(body.comm.rank).standard_normal((len(body.is_free), _BLOCK))
    block, basis, inertia = (
        body.solver.solve_columns(multiply(body.mass, noise)),
        list[Floats](),
        list[Floats](),
    )
    reduced = np.zeros((0, 0))
    for step in range(_MOST_BLOCKS + count):
        for _ in range(2):
            for own, weighted in zip(basis, inertia, strict=True):
                block -= own @ body.total(weighted.T @ block)
        weighted = multiply(body.mass, block)
        squares, turn = eigh(body.total(block.T @ weighted))
        if squares[0] < 1e-14 * squares[-1]:
            break
        if step * _BLOCK >= count:
            values, mixing = (own[..., : -count - 1 : -1] for own in eigh(reduced))
            residuals = np.sum(squares[:, None] * (turn.T @ mixing[-_BLOCK:]) ** 2, axis=0)
            if np.all(residuals < 0.1 * tolerance * values**2):
                parts = np.split(mixing, len(basis))
                return Modes(values**-0.5, np.sum([*map(np.matmul, basis, parts)], axis=0))
        basis.append(block @ (turn / np.sqrt(squares)))
        inertia.append(weighted @ (turn / np.sqrt(squares)))
        block = body.solver.solve_columns(inertia[-1])
        reduced = np.pad(reduced, (0, _BLOCK))
        reduced[-_BLOCK:] = body.total(np.hstack([block.T @ own for own in inertia]))
    return natural_modes(body, count)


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
        partial(multiply, body.mass),
        lambda residuals: solver.precondition(residuals) * body.is_free[:, None],
        body.total,
        np.hstack([known, solver.precondition(multiply(body.mass, noise)) * body.is_free[:, None]]),
        count,
    )
    return Modes(np.sqrt(np.maximum(squares - shift, 0)), shapes)


def _solve(
    body: Body, count: int, solver: LinearSolver, shift: float, deflated: Floats | None
) -> Modes:
    """`solver` is for K + shift M. If it is a factorisation, we shift and invert."""
    if isinstance(solver, MultigridSolver):
        known = np.empty((len(body.is_free), 0)) if deflated is None else deflated
        found = _iterate(body, count + known.shape[1], solver, shift, known)
        return Modes(found.omega[-count:], found.shapes[:, -count:])
    eps = SLEPc.EPS().create(body.comm)
    eps.setOperators(solver.matrix, body.mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eps.setTarget(0.0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setDimensions(count)
    eps.setTolerances(1e-10, 200)
    eps.getST().setType(SLEPc.ST.Type.SINVERT)
    eps.getST().setKSP(solver.ksp)
    vector = body.mass.createVecRight()
    if deflated is not None:
        basis = [vector.duplicate() for _ in deflated.T]
        for member, column in zip(basis, deflated.T, strict=True):
            member.array[:] = column
        eps.setDeflationSpace(basis)
    eps.solve()
    if eps.getConverged() < count:
        raise ComputationError(
            f"only {eps.getConverged()} of {count} modes converged. Ask for fewer, or check the "
            "mesh with `rollcut check`."
        )
    squares, shapes = np.empty(count), np.empty((len(body.is_free), count), order="F")
    for index in range(count):
        squares[index] = eps.getEigenpair(index, vector).real - shift
        shapes[:, index] = vector.array_r
    # SLEPc would throw the factorisation away with the eigensolver.
    eps.getST().setKSP(PETSc.KSP().create(body.comm))
    eps.destroy()
    if squares.min() <= 1e-12 * squares.max():
        raise ComputationError("the part can move without bending. Check workpiece.clamp.")
    return Modes(np.sqrt(squares), shapes)
