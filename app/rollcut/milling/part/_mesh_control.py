"""A mesh on which the modes that matter have a known, small error.

Removed material is a weight in the forms, which is too stiff where a thin wall starts within a cell.
So each shape that the job leaves is also meshed as it is. The error is the excess over that mesh's
frequency, plus that mesh's own estimated error. A mesh of rollcut's own is made to follow the shapes
if the first is large, and is refined along the edges that hold the second.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from mpi4py import MPI
import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.mesh._subdivision import bisected, conformed, some_cells, without
from rollcut.milling.part._cost import available_memory, chosen_cost
from rollcut.milling.part._error_estimate import estimate_errors
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import PRECISE, Modes, natural_modes, uncut_modes
from rollcut.milling.part._workpiece import Fixture, Workpiece
from rollcut.support import _cache
from rollcut.support._errors import warn
from rollcut.support._parallel import on_root
from rollcut.support._types import Flags, Floats, Integers

TOLERANCE = 0.008
_MAIN_MODES, _MAIN_SHARE, _LEAST_SHARE = 3, 0.15, 0.03
_MOST_ROUNDS = 12
_STILL = 2e-3  # of a field's largest motion
_ROUGH = 1e-4  # the error of shapes that serve only to estimate that of the frequencies
LARGE = 80_000  # unknowns
_MOST_ADDED_UNKNOWNS = 300_000


@dataclass(frozen=True, eq=False)
class Shape:
    """The part without some convex regions.

    Its main modes are those that move the `probes` most, and so many of the `lowest`.
    """

    removed: Sequence[Floats]
    probes: Floats
    lowest: int = 0


@dataclass(frozen=True, eq=False)
class Assessment:
    """Of the main modes of one shape.

    Attributes:
        modes: their indices, from 0.
        errors: the share by which each frequency is too high.
        excess: the largest part of an error that comes from cells which the removal cuts.
        edges, weights: the ends of each edge, and its part in the errors that are too large.
        moving: the cells that these modes move, if nothing is removed.
    """

    modes: Integers
    errors: Floats
    excess: Floats
    edges: Floats
    weights: Floats
    moving: Flags

    @property
    def error(self) -> float:
        return float(self.errors.max(initial=0))


class Discretisation:
    """A workpiece, with its body and modes made on first use. Collective."""

    def __init__(self, workpiece: Workpiece, comm: MPI.Comm) -> None:
        self.workpiece, self.comm = workpiece, comm
        self._uncut: Modes | None = None

    @cached_property
    def body(self) -> Body:
        return Body(self.workpiece, self.comm)

    def measured(self) -> Modes:
        """Enough modes of the uncut part to tell which those are that have been measured."""
        if not self.workpiece.measured:
            return Modes(np.empty(0), np.empty((len(self.body.is_free), 0)))
        return self.uncut(self.workpiece.highest_measured)

    def uncut(self, count: int) -> Modes:
        count = min(count, self.workpiece.free_unknowns - 2)
        if self._uncut is None or len(self._uncut.omega) < count:
            self.restore()
            self._uncut = uncut_modes(self.body, count)
        return self._uncut.first(count)

    def restore(self) -> None:
        """Put back what has been removed."""
        if self.body.revision:
            self.body.remove([])

    def modes(self, removed: Sequence[Floats], count: int, tolerance: float = PRECISE) -> Modes:
        """It leaves the body in that state."""
        if not removed:
            self.restore()
            return self.uncut(count)
        self.body.remove(removed)
        return natural_modes(self.body, min(count, self.workpiece.free_unknowns - 2), tolerance)

    def destroy(self) -> None:
        if "body" in vars(self):
            vars(self).pop("body").destroy()


def nearest_nodes(workpiece: Workpiece, probes: Floats) -> Integers:
    points = workpiece.solid.points[: workpiece.node_count]
    distances = np.linalg.norm(points - probes[:, None], axis=2) / workpiece.solid.diagonal
    return np.round(distances, 9).argmin(axis=1)


def flexibility_shares(body: Body, modes: Modes, probes: Floats) -> Floats:
    """Each mode's largest share in the flexibility of all at a probe. Collective."""
    if not len(probes):
        return np.zeros(len(modes.omega))
    shapes = body.gather(modes.shapes, nearest_nodes(body.workpiece, probes))
    flexibilities = np.sum(shapes**2, axis=1) / np.where(modes.omega > 0, modes.omega, np.inf) ** 2
    return np.max(flexibilities / (flexibilities.sum(axis=1, keepdims=True) + 1e-300), axis=0)


def main_modes(shares: Floats) -> Integers:
    """The three with the largest shares, unless those are negligible, and any other large one."""
    ranks = np.argsort(np.argsort(-np.round(shares, 6), kind="stable"))
    return np.flatnonzero(shares >= np.where(ranks < _MAIN_MODES, _LEAST_SHARE, _MAIN_SHARE))


def moving_cells(body: Body, fields: Floats) -> Flags:
    """The cells that any of these fields moves, and their neighbours. Collective."""
    sizes, cells = np.abs(body.gather(fields)).max(axis=1), body.workpiece.solid.cells
    moves = np.any(sizes > _STILL * sizes.max(axis=0), axis=1)
    moves[cells[moves[cells].any(axis=1)]] = True
    return moves[cells].any(axis=1)


def _as_it_is(workpiece: Workpiece, removed: Sequence[Floats]) -> Workpiece:
    """The cut shape in quadratic cells of its own, without any pieces that have come loose."""

    def cut(solid: Solid) -> Solid:
        left = without(conformed(solid, [removed]), removed)
        is_held = np.isin(left.cells, np.concatenate(list(left.sets.values()))).any(axis=1)
        return some_cells(left, np.isin(left.piece_of_cell, left.piece_of_cell[is_held]))

    return replace(workpiece.remeshed(cut) if removed else workpiece, degree=2)


def _assess(model: Discretisation, shape: Shape, count: int, conforms: bool) -> Assessment:
    workpiece, exact = model.workpiece, model
    if shape.removed or workpiece.degree != 2:
        exact = Discretisation(_as_it_is(workpiece, shape.removed), model.comm)
        modes = natural_modes(exact.body, min(count, exact.workpiece.free_unknowns - 2), _ROUGH)
    else:
        modes = model.modes([], count)
    lowest = np.flatnonzero(modes.omega > 0)[: shape.lowest]
    main = np.union1d(lowest, main_modes(flexibility_shares(exact.body, modes, shape.probes)))
    main = main[main < workpiece.free_unknowns - 2]
    estimate = estimate_errors(exact.body, Modes(modes.omega[main], modes.shapes[:, main]))
    moving = moving_cells(exact.body, modes.shapes[:, main])
    excess = np.zeros(len(main))
    if exact is not model:
        exact.destroy()
        if len(main) and (workpiece.solid.curved or not conforms):
            computed = model.modes(shape.removed, main[-1] + 1, _ROUGH).omega[main]
            excess = np.abs(computed / modes.omega[main] - 1)

    errors = estimate.errors + excess
    weights = estimate.indicators @ (errors > 0.8 * TOLERANCE)
    return Assessment(
        main, errors, excess.max(initial=0, keepdims=True), estimate.edges, weights, moving
    )


def assess(model: Discretisation, shape: Shape, count: int, conforms: bool = False) -> Assessment:
    """Among the `count` lowest modes, through the cache. Collective."""
    workpiece = model.workpiece
    settings = (
        count,
        conforms,
        TOLERANCE,
        workpiece.linear_solver,
        workpiece.void_stiffness * bool(shape.removed),
    )
    key = workpiece.cache_key("assessment", settings, shape.lowest, shape.probes, *shape.removed)
    if key is not None and (stored := on_root(model.comm, lambda: _cache.load(key))):
        return Assessment(**stored)
    found = _assess(model, shape, count, conforms)
    if key is not None:
        on_root(model.comm, lambda: _cache.store(key, vars(found)))
    return found


def _fits(finer: Workpiece, start: Workpiece, comm: MPI.Comm) -> bool:
    return finer.unknowns <= start.unknowns + max(
        _MOST_ADDED_UNKNOWNS, start.unknowns // 2
    ) and chosen_cost(finer, comm).memory < 0.6 * available_memory(comm)


def moving_part(workpiece: Workpiece, moving: Flags) -> Workpiece:
    """These cells alone, clamped where they meet the others."""
    cells = workpiece.solid.cells
    seam = Fixture(np.intersect1d(cells[moving], cells[~moving]))
    part = replace(workpiece, fixtures=(*workpiece.fixtures, seam))
    return part.remeshed(partial(some_cells, chosen=moving))


def _refined_for(
    model: Discretisation,
    shape: Shape,
    count: int,
    conforms: bool,
    start: Workpiece,
    tolerance: float,
) -> tuple[Discretisation, Assessment, list[Callable[[Solid], Solid]]]:
    """Also returns the bisections that it has made."""
    found, made = assess(model, shape, count, conforms), list[Callable[[Solid], Solid]]()
    for _ in range(_MOST_ROUNDS * start.is_refinable):
        if (
            found.error <= tolerance
            or found.excess[0] > (found.error if conforms else tolerance) / 2
        ):
            break
        share = np.clip(1.4 * (1 - 0.9 * tolerance / found.error), 0.3, 0.7)
        finer, count = model.workpiece, min(count, found.modes[-1] + 3)
        changes: list[Callable[[Solid], Solid]] = [
            partial(bisected, edges=found.edges, weights=found.weights, share=share)
        ]
        if finer.unknowns > LARGE and not (made or shape.removed) and found.moving.mean() < 0.5:
            # Such as one fin of many. Find its mesh on it alone, at a fraction of the cost.
            model.destroy()
            alone = Discretisation(moving_part(finer, found.moving), model.comm)
            alone, _, found_alone = _refined_for(alone, shape, count, conforms, start, tolerance)
            alone.destroy()
            changes = found_alone or changes
        for change in changes:
            finer = finer.remeshed(change)
        if not _fits(finer, start, model.comm):
            break
        model.destroy()
        model, made = Discretisation(finer, model.comm), made + changes
        found = assess(model, shape, count, conforms)
    return model, found, made


def refine(
    model: Discretisation,
    shapes: Sequence[Shape],
    count: int,
    conforms: bool = False,
    tolerance: float = TOLERANCE,
) -> tuple[Discretisation, list[Assessment]]:
    """Refine, as far as it helps and fits, until each shape is within the tolerance. Collective.

    With `conforms`, the mesh is first made to follow the shapes. A user's mesh is only assessed.
    """
    start, assessments = model.workpiece, []
    if conforms:
        finer = start.remeshed(partial(conformed, shapes=[shape.removed for shape in shapes]))
        if conforms := _fits(finer, start, model.comm):
            model.destroy()
            model = Discretisation(finer, model.comm)
    for shape in shapes:  # refining never spoils an earlier shape, as the spaces are nested
        model, found, _ = _refined_for(model, shape, count, conforms, start, tolerance)
        assessments.append(found)
        if not conforms and must_conform(start, [found], tolerance):
            break
    return model, assessments


def must_conform(
    workpiece: Workpiece, assessments: Sequence[Assessment], tolerance: float = TOLERANCE
) -> bool:
    """Whether refinement has stopped short because cells are cut, by enough to pay for splitting them."""
    return workpiece.is_refinable and any(
        found.error > 1.2 * tolerance and found.excess[0] > tolerance / 4 for found in assessments
    )


def warn_of_error(workpiece: Workpiece, error: float) -> None:
    if error <= 0.01:
        return
    size = f"about {error:.1%} too high" if error < 1 else "out by more than a factor of two"
    remedy = (
        "Use a finer mesh, above all at the root of thin walls; or give a box or a CAD file without "
        "workpiece.cells, mesh_size and degree, so that rollcut refines it"
    )
    if error >= 1:
        remedy = f"If the search cuts right through the part, lower lobes.max_depth. {remedy}"
    if workpiece.is_refinable:
        remedy = "rollcut refines so large a model no further. Search less deep, simplify the part, or tap it"
    warn(
        f"the mesh is too coarse: the main frequencies are {size}, which moves "
        f"the lobes as far. {remedy}."
    )
