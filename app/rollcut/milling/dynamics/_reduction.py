"""Reducing the workpiece to its lowest modes and the static flexibility of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._patch_loads import SPARE_MODES, PatchLoads
from rollcut.milling.dynamics._snapshots import Snapshots, Table, interpolation_errors
from rollcut.milling.part._deflection import Deflection
from rollcut.milling.part._mesh_control import (
    LARGE,
    TOLERANCE,
    Discretisation,
    Shape,
    must_conform,
    refine,
    warn_of_error,
)
from rollcut.milling.part._modes import (
    Modes,
    measured_likeness,
    natural_modes,
    refined_modes,
)
from rollcut.support._types import Floats, Progress

_COSTLY_TOLERANCE = 0.02  # for a huge part, which is factorised anew for each of dozens of states
_SLIGHT = 0.85  # the share of a wall that is left


@dataclass(frozen=True, eq=False)
class _State:
    """The modes with some material removed, aligned to a reference."""

    compliance: Floats
    viscous: Floats
    likeness: Floats
    surface: Floats
    fields: Floats | None


class Reducer:
    """Holds the finite element model of a job, down to `deepest` below the path. Collective.

    One mesh serves the whole `span` of the path if it can. Else each reduction has its own. Unless
    it `keeps_whole`, the model leaves out what the cut does not move.
    """

    def __init__(
        self,
        job: Job,
        deepest: float,
        comm: MPI.Comm,
        progress: Progress,
        span: tuple[float, float] | None = None,
        keeps_whole: bool = False,
    ) -> None:
        assert job.workpiece is not None and job.wall_pass is not None
        self.job, self.wall_pass, self._deepest = job, job.wall_pass, deepest
        self._progress, self._removes = progress, job.cut.removal
        self.thins_much = self._removes and self.wall_pass.thins_much
        self._loads = PatchLoads(Discretisation(job.workpiece, comm), job.wall_pass, deepest)
        progress("Finding the modes", 0.0)
        top = job.cut.machined_height
        level, self._trimming_error = min(deepest - top, job.cut.axial_depth), 0.0
        if not keeps_whole:
            self._loads, self._trimming_error = self._loads.trimmed(level)
        self.count = job.solver.modes or self._loads.count_modes(level, self._removes)
        progress("Checking the mesh", 0.0)
        span, depth = span or (0.0, self.wall_pass.path.length), deepest - top
        shapes = [self._shape(span, top, 0.0, span[0], depth)]
        if self._removes and not self.wall_pass.hardly_changes(deepest):
            between = span[0] + 0.55 * (span[1] - span[0])
            shapes += [
                self._shape(span, top, 0.6 * depth, between),
                self._shape(span, top, depth, span[1]),
            ]
        else:
            shapes = [replace(shapes[0], removed=[])]
        is_costly = len(shapes) > 1 and job.workpiece.unknowns > 2 * LARGE
        if is_costly and self.wall_pass.share_left > _SLIGHT:
            del shapes[1]  # so low a step has the error of the shapes before and after it
        self._tolerance = _COSTLY_TOLERANCE if is_costly else TOLERANCE
        if not (job.workpiece.is_refinable or self.thins_much):
            self._loads.model.uncut(self.count + SPARE_MODES)  # once, for the check and the basis
        model, found = refine(self._loads.model, shapes, self.count, False, self._tolerance)
        self._adopt(model)
        self._common = model.workpiece
        self._conforms = must_conform(model.workpiece, found, self._tolerance)
        self._mesh_error = 0.0 if self._conforms else max(own.error for own in found)
        self.frequency_error = self._mesh_error
        """The largest of any model so far."""
        self._last: tuple[tuple[float, ...], int, Snapshots] | None = None

    def _shape(
        self, span: tuple[float, float], top: float, depth: float, position: float, cut: float = 0.0
    ) -> Shape:
        """With `depth` removed up to `position`, and probed in the middle of that or of the `cut`."""
        probes = self.wall_pass.probes(span, top + (cut or depth) / 2)
        return Shape(self._removed(top, depth, position), probes)

    def _adopt(self, model: Discretisation) -> None:
        if model is not self._loads.model:
            self._loads = PatchLoads(model, self.wall_pass, self._deepest)
        self.workpiece, self.body, self.patch = model.workpiece, model.body, self._loads.patch
        self.count = min(self.count, self.workpiece.free_unknowns - 2)
        self._modes_revision: int | None = None
        if not self.thins_much:
            self._latest = model.modes([], self.count + SPARE_MODES)
            self._modes_revision, omega = self.body.revision, self._latest.omega[self.count - 1 :]
            # Half of a pair of equal frequencies would depend on the partition.
            self.count += int(len(omega) > 1 and omega[1] < omega[0] * (1 + 1e-6))
        self.uncut = model.measured()

    def _conform_to(self, span: tuple[float, float], depths: Sequence[float], top: float) -> None:
        """Take a mesh with faces on the steps that these depths leave."""
        states = [(depth, span[1]) for depth in depths if depth * span[1]]
        if not depths[0] * span[0]:
            states.insert(0, (0.0, 0.0))
        shapes = [self._shape(span, top, depth, at, depth or depths[-1]) for depth, at in states]
        self._loads.model.destroy()
        model, found = refine(
            Discretisation(self._common, self.body.comm), shapes, self.count, True, self._tolerance
        )
        self._adopt(model)
        self._mesh_error = max(own.error for own in found)

    def _removed(self, top: float, depth: float, position: float) -> list[Floats]:
        """What the tool has cut by then, but never the material under the patch."""
        if not self._removes:
            return []
        return self.wall_pass.removed(top, depth, self.wall_pass.patch_start(position))

    def cut_to(self, top: float, depth: float, position: float) -> None:
        if self._removes:
            self.body.remove(self._removed(top, depth, position))

    def modes_at(self, top: float, depth: float, position: float) -> Modes:
        self.cut_to(top, depth, position)
        if self._modes_revision != self.body.revision:
            # The modes of a thin wall are new, and iterating on the old ones could miss them.
            self._latest = (
                natural_modes(self.body, self.count)
                if self.thins_much
                else refined_modes(self.body, self._latest, self.count)
            )
            self._modes_revision = self.body.revision
        return self._latest.first(self.count)

    def _state(self, modes: Modes, reference: Floats, keep_fields: bool) -> _State:
        left, _, right = np.linalg.svd(self.body.total(modes.shapes.T @ reference))
        rotation = left @ right
        shapes = modes.shapes @ rotation
        viscous = self.body.modal_viscosity(shapes)
        compliance = rotation.T / modes.omega**2 @ rotation
        surface = self.body.gather(shapes, self.patch.nodes)
        likeness = measured_likeness(self.body, self.uncut, shapes)
        return _State(compliance, viscous, likeness, surface, shapes if keep_fields else None)

    def reduce(
        self,
        span: tuple[float, float],
        depths: Sequence[float],
        top: float,
        *,
        stations: int = 33,
        keep_fields: bool = False,
        task: str | None = "Reducing the workpiece",
    ) -> Snapshots:
        """A model for the positions in `span`, and depths from the first to the last of `depths`.

        `stations`, one more than a power of two, bounds the positions at which anything is solved.
        """
        reach = (*span, top, depths[0], depths[-1])
        if self._last is not None and not keep_fields:  # a plan's first level is that of its lobes
            reached, most_stations, known = self._last
            is_as_fine = most_stations >= stations and len(known.stations.depths) >= len(depths)
            if reached == reach and is_as_fine:
                return known
        found = self._reduce(span, depths, top, stations, keep_fields, task)
        self._last = None if keep_fields else (reach, stations, found)
        return found

    def _reduce(
        self,
        span: tuple[float, float],
        depths: Sequence[float],
        top: float,
        stations: int,
        keep_fields: bool,
        task: str | None,
    ) -> Snapshots:
        if task is not None:
            self._progress(task, 0.0)
        if self._conforms:
            self._conform_to(span, depths, top)
        start, stop = span
        while stations > 3 and (stop - start) / (stations - 1) < self.wall_pass.reach / 4:
            stations = stations // 2 + 1
        places = np.linspace(start, stop, stations if stop > start else 1)
        slices, last = (
            self.job.with_cut(machined_height=top).slice_count(depths[-1]),
            len(places) - 1,
        )
        first = self.modes_at(top, depths[0], start)
        reference = self.body.inertia(first.shapes)
        states: dict[tuple[int, int], _State] = {}
        remainder = np.empty((len(places), len(depths), 3 * slices, 3 * slices))

        def visit(p: int, d: int, served: int) -> Modes:
            """A state serves the stations ahead of it, where the patch still lies on material."""
            modes = self.modes_at(top, depths[d], places[p])
            states[p, d] = self._state(modes, reference, keep_fields)
            depth = max(depths[d], min(depths[-1], self.job.tool.diameter) / 20)
            patches = [self.patch.means(s, top, depth, slices) for s in places[p : p + served]]
            remainder[p : p + served, d] = self._loads.flexibilities(modes, patches)[1]
            return modes

        # The states that have nothing of this level removed share the first one's factorisation.
        removes = self.job.cut.removal
        for d, depth in enumerate(depths):
            if not (removes and depth * start):
                visit(0, d, len(places))
        stride = len(places)
        if removes and last:
            change = np.abs(visit(last, len(depths) - 1, 1).omega[:5] / first.omega[:5] - 1).max()
            stride = max(1, last // (2 if change < 0.015 else 4 if change < 0.08 else 8))
        columns = range(len(depths) if removes else 1)

        def stacked(name: str) -> Floats:
            rows = range(0, len(places), stride)
            return np.array([[getattr(states[p, d], name) for d in columns] for p in rows])

        while True:
            # To and fro from the last state, so that each differs little from the one before.
            ahead, layers = range(0, len(places), stride), range(len(depths))[:: -1 if last else 1]
            grid = [(p, d) for turn, d in enumerate(layers) for p in ahead[:: (-1) ** (turn + 1)]]
            for done, (p, d) in enumerate(grid):
                if task is not None:
                    self._progress(task, done / len(grid))
                if p and not depths[d]:
                    states[p, d] = states[0, d]
                elif (p, d) not in states:
                    visit(p, d, stride)
            table = Table(places[::stride], np.array(depths)[columns], degree=3)
            along, down = interpolation_errors(table, stacked("compliance"))
            if along < self._tolerance / 2 or stride == 1:
                break
            stride //= 2
        error = self._mesh_error + self._trimming_error + max(along, down)
        self.frequency_error = max(self.frequency_error, error)

        return Snapshots(
            workpiece=self.workpiece,
            uncut_omega=self.uncut.omega,
            patch=self.patch,
            top=top,
            frequency_error=error,
            states=table,
            compliance=stacked("compliance"),
            viscous=stacked("viscous"),
            likeness=stacked("likeness"),
            surface=stacked("surface"),
            fields=stacked("fields") if keep_fields else None,
            stations=Table(places, np.array(depths), degree=1),
            remainder=remainder,
        )

    def close(self) -> None:
        """Free the matrices, and warn if the frequencies were not as good as they should be."""
        self.body.destroy()
        warn_of_error(self.workpiece, self.frequency_error)

    def displacement(
        self, part: Snapshots, position: float, depth: float, coordinates: Floats, force: Floats
    ) -> Floats:
        """The field that belongs to aligned coordinates and to the force on the tool's slices."""
        assert part.fields is not None
        modes = self.modes_at(part.top, depth, position)
        load = (
            self._loads.loads(self.patch.means(position, part.top, depth, len(force) // 3)) @ force
        )
        static = self.body.solver.solve_columns(load[:, None])[:, 0]
        static -= modes.shapes @ (self.body.total(modes.shapes.T @ load) / modes.omega**2)
        return -(part.states.blend(part.fields @ coordinates, position, depth) + static)

    def deflection(
        self, part: Snapshots, position: float, coordinates: Floats, force: Floats
    ) -> Deflection:
        """Like `displacement`, but without new modes, and so cheap enough for each step of a run.

        The static remainder is that of the last state that the tool has passed, as in the stepper.
        """
        assert part.fields is not None
        body, (depth,), places = self.body, part.states.depths, part.states.positions
        field = -part.states.blend(part.fields @ coordinates, position, depth)
        if not force.any():
            return Deflection(self.workpiece, body.gather(field))
        passed = int(np.searchsorted(places, position, "right")) - 1
        means = self.patch.means(position, part.top, depth, len(force) // 3)
        load, shapes = -self._loads.loads(means) @ force, part.fields[passed, 0]
        field -= shapes @ (part.compliance[passed, 0] @ body.total(load @ shapes))
        removed = self._removed(part.top, depth, places[passed])
        return Deflection(self.workpiece, body.gather(field), body.gather(load), removed)
