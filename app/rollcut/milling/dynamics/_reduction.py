"""Reducing the workpiece to its lowest modes and the static flexibility of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._snapshots import Snapshots, Table
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._linear_solver import multiply
from rollcut.milling.part._modes import Modes, measured_likeness, refined_modes, uncut_modes
from rollcut.milling.part._patch import MovingPatch, SliceMeans
from rollcut.support._errors import warn
from rollcut.support._types import Floats, Progress

_MODE_COUNTS = (12, 24, 48)
_SPARE_MODES = 4  # carried along, so that the last mode in use converges too
_AUDIBLE = 2 * np.pi * 20e3


@dataclass(frozen=True, eq=False)
class _State:
    """The modes with some material removed, aligned to a reference."""

    compliance: Floats
    viscous: Floats
    likeness: Floats
    surface: Floats
    fields: Floats | None


class Reducer:
    """Holds the finite element model of a job, down to `deepest` below the path. Collective."""

    def __init__(self, job: Job, deepest: float, comm: MPI.Comm, progress: Progress) -> None:
        assert job.workpiece is not None and job.wall_pass is not None
        self.job, self.workpiece, self.wall_pass = job, job.workpiece, job.wall_pass
        self._progress = progress
        progress("Assembling the workpiece", 0.0)
        self.body = Body(job.workpiece, comm)
        self.patch = MovingPatch(
            job.workpiece.solid, job.workpiece.degree, job.wall_pass, deepest, comm
        )
        progress("Finding the modes", 0.0)
        self.count, self._latest = self._choose_modes(min(deepest, job.cut.axial_depth))
        self._modes_revision = self.body.revision
        self.uncut = self._latest.first(self.count)

    def _choose_modes(self, depth: float) -> tuple[int, Modes]:
        available = self.workpiece.free_unknowns - 2
        needed = self.workpiece.highest_measured
        chosen = self.job.solver.modes
        for count in [chosen] if chosen else [max(n, needed) for n in _MODE_COUNTS]:
            modes = uncut_modes(self.body, min(count + _SPARE_MODES, available))
            omega, count = modes.omega, min(count, len(modes.omega))
            # Half of a pair of equal frequencies would depend on the partition.
            count += int(count < len(omega) and omega[count] < omega[count - 1] * (1 + 1e-6))
            if chosen or count >= available or self._are_enough(modes.first(count), depth):
                return count, modes
        warn(
            f"{count} modes reach only {omega[count - 1] / (2 * np.pi):.0f} Hz, and those above may "
            "matter at the cut. Raise solver.modes, and see whether the result changes."
        )
        return count, modes

    def _are_enough(self, modes: Modes, depth: float) -> bool:
        """Whether the modes reach beyond chatter, or hold nearly all of the flexibility."""
        if modes.omega[-1] >= _AUDIBLE:
            return True
        if modes.omega[-1] < _AUDIBLE / 4:
            return False
        places = self.wall_pass.path.length * np.array([0.0, 0.25, 0.5, 0.75, 1.0])
        patches = [self.patch.means(position, 0.0, depth, 1) for position in places]
        total, remainder = self._flexibilities(modes, patches)
        return bool(np.all(remainder[:, 1, 1] <= 0.1 * total[:, 1, 1]))

    def loads(self, means: SliceMeans) -> Floats:
        """The load of a unit force on each slice along each axis, as columns. Not collective."""
        places, rows = self.body.own(self.patch.nodes[means.places])
        loads = np.zeros((len(self.body.nodes), 3, len(means.weights), 3))
        loads[rows] = np.einsum("sn,ax->nxsa", means.weights[:, places], means.frame)
        return (
            loads.reshape(len(self.body.is_free), 3 * len(means.weights))
            * self.body.is_free[:, None]
        )

    def _flexibilities(self, modes: Modes, patches: Sequence[SliceMeans]) -> tuple[Floats, Floats]:
        """For each patch, the static flexibility, and the part of it that the modes lack."""
        totals, remainders = [], []
        together = max(1, 16 // len(patches[0].weights))
        for start in range(0, len(patches), together):
            loads = [self.loads(means) for means in patches[start : start + together]]
            deflections = np.hsplit(self.body.solver.solve_columns(np.hstack(loads)), len(loads))
            for load, deflection in zip(loads, deflections, strict=True):
                total = self.body.total(load.T @ deflection)
                modal = self.body.total(load.T @ modes.shapes) / modes.omega
                totals.append(total)
                remainders.append(total - modal @ modal.T)
        return np.array(totals), np.array(remainders)

    def cut_to(self, top: float, depth: float, position: float) -> None:
        """Remove what the tool has cut by then, but never the material under the patch."""
        if self.job.cut.removal:
            self.body.remove(
                self.wall_pass.removed(top, depth, self.wall_pass.patch_start(position))
            )

    def _modes_at(self, top: float, depth: float, position: float) -> Modes:
        self.cut_to(top, depth, position)
        if self._modes_revision != self.body.revision:
            self._latest = refined_modes(self.body, self._latest, self.count)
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
        if task is not None:
            self._progress(task, 0.0)
        start, stop = span
        while stations > 3 and (stop - start) / (stations - 1) < self.wall_pass.reach / 4:
            stations = stations // 2 + 1
        places = np.linspace(start, stop, stations if stop > start else 1)
        slices, last = self.job.slice_count(depths[-1]), len(places) - 1
        first = self._modes_at(top, depths[0], start)
        reference = multiply(self.body.mass, first.shapes)
        states: dict[tuple[int, int], _State] = {}
        remainder = np.empty((len(places), len(depths), 3 * slices, 3 * slices))

        def visit(p: int, d: int, served: int) -> Modes:
            """A state serves the stations ahead of it, where the patch still lies on material."""
            modes = self._modes_at(top, depths[d], places[p])
            states[p, d] = self._state(modes, reference, keep_fields)
            depth = max(depths[d], depths[-1] / 20)
            patches = [self.patch.means(s, top, depth, slices) for s in places[p : p + served]]
            remainder[p : p + served, d] = self._flexibilities(modes, patches)[1]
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
        grid = [(p, d) for d in range(len(depths)) for p in range(0, len(places), stride)]
        for done, (p, d) in enumerate(grid):
            if task is not None:
                self._progress(task, done / len(grid))
            if p and not depths[d]:
                states[p, d] = states[0, d]
            elif (p, d) not in states:
                visit(p, d, stride)

        columns = range(len(depths) if removes else 1)

        def stacked(name: str) -> Floats:
            rows = range(0, len(places), stride)
            return np.array([[getattr(states[p, d], name) for d in columns] for p in rows])

        return Snapshots(
            workpiece=self.workpiece,
            uncut_omega=self.uncut.omega,
            patch=self.patch,
            top=top,
            states=Table(places[::stride], np.array(depths)[columns], degree=3),
            compliance=stacked("compliance"),
            viscous=stacked("viscous"),
            likeness=stacked("likeness"),
            surface=stacked("surface"),
            fields=stacked("fields") if keep_fields else None,
            stations=Table(places, np.array(depths), degree=1),
            remainder=remainder,
        )

    def displacement(
        self, part: Snapshots, position: float, depth: float, coordinates: Floats, force: Floats
    ) -> Floats:
        """The field that belongs to aligned coordinates and to the force on the tool's slices."""
        assert part.fields is not None
        modes = self._modes_at(part.top, depth, position)
        load = self.loads(self.patch.means(position, part.top, depth, len(force) // 3)) @ force
        static = self.body.solver.solve_columns(load[:, None])[:, 0]
        static -= modes.shapes @ (self.body.total(modes.shapes.T @ load) / modes.omega**2)
        return -(part.states.blend(part.fields @ coordinates, position, depth) + static)
