"""The full solver: the paper's scheme on the cutter and on every unknown of the workpiece."""

import numpy as np

from rollcut.milling.dynamics._reduction import Reducer
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._kernels import (
    FORCE,
    SLICES,
    TOOL,
    TORQUE,
    cut_and_record,
    force_workspace,
)
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.simulation._newmark import DenseNewmark, LowModes, WorkpieceNewmark
from rollcut.milling.simulation._time_grid import TimeGrid
from rollcut.support._checkpoint import State, part, within
from rollcut.support._errors import warn
from rollcut.support._types import Floats

_TOOL_STATE = ("displacement", "increment", "second_difference")


class FullStepper:
    """Collective. Without a reducer the workpiece is rigid."""

    def __init__(self, structure: Structure, time_grid: TimeGrid, reducer: Reducer | None) -> None:
        self._structure, self._time_grid = structure, time_grid
        self.table, self._memory = time_grid.job.tabulate(
            time_grid.per_revolution, time_grid.window
        )
        self._slices = time_grid.job.slice_count(time_grid.job.cut.axial_depth)
        tool = structure.lumped
        self._leads = np.array(tool.leads)
        self._tool = DenseNewmark(
            np.eye(len(tool.omega)), tool.damping, np.diag(tool.omega**2), time_grid.step
        )
        self.part = None if reducer is None else _SteppedPart(reducer, time_grid)
        self.steps_done, self.steps_at_once = 0, 1 if reducer else 256

    def part_state(self) -> Floats:
        assert self.part is not None
        return self.part.reducer.body.gather(self.part.scheme.displacement)

    def save(self) -> State:
        state = {"steps_done": self.steps_done, **self._memory._asdict()}
        state |= within("tool", {name: getattr(self._tool, name) for name in _TOOL_STATE})
        return state | (within("part", self.part.save()) if self.part else {})

    def restore(self, saved: State) -> None:
        self.steps_done = int(saved["steps_done"])
        for name, array in self._memory._asdict().items():
            if array.size:
                array[...] = saved[name]
        for name in _TOOL_STATE:
            setattr(self._tool, name, saved[f"tool.{name}"])
        if self.part is not None:
            self.part.restore(part("part", saved))

    def destroy(self) -> None:
        if self.part is not None:
            self.part.scheme.destroy()

    def advance(self, steps: int) -> Floats:
        slices, workpiece = self._slices, self.part
        record = np.empty((steps, SLICES + slices))
        workspace = force_workspace(self.table, self._memory)
        force = np.zeros((slices, 3))
        structure, position = self._structure, self._time_grid.position(self.steps_done)
        depth, path, own = structure.job.cut.axial_depth, structure.job.path, structure.tool_count
        bending = structure.mean_tool_flexibility(position, depth)
        flexibility, shapes = structure.lumped_flexibility(position, depth), None
        with np.errstate(all="ignore"):  # the monitor reports a run that has blown up
            for row in range(steps):
                position = self._time_grid.position(self.steps_done)
                if shapes is None or (path and len(path.frames) > 1):
                    shapes = structure.lumped_shapes(position, depth)
                    of_tool = shapes.reshape(slices, 3, -1)[:, :, :own].mean(axis=0)
                seen = self._tool.displacement + self._leads * self._tool.velocity
                tool, motion = of_tool @ seen[:own], np.empty((2, 3 * slices))
                motion[0], motion[1] = shapes @ seen, shapes @ self._tool.velocity
                if workpiece is not None:
                    motion -= workpiece.motion_at(position).reshape(2, -1)
                cut_and_record(
                    self.table,
                    self._memory,
                    workspace,
                    self.steps_done,
                    tool,
                    motion[0],
                    motion[1],
                    flexibility,
                    force.ravel(),
                    record,
                    row,
                )
                self._tool.advance(force.ravel() @ shapes)
                if workpiece is not None:
                    workpiece.advance(force)
                self.steps_done += 1
            record[:, TOOL:TORQUE] += np.tile(record[:, FORCE:TOOL] @ bending, 2)
        return record


class _SteppedPart:
    """The workpiece under the patch. With removal, its matrices are renewed as the tool goes."""

    def __init__(self, reducer: Reducer, time_grid: TimeGrid) -> None:
        self.reducer, self._time_grid, self._cut = reducer, time_grid, time_grid.job.cut
        self._slices = time_grid.job.slice_count(self._cut.axial_depth)
        start, stop = time_grid.job.span
        self._renewal_length = min((stop - start) / 16, reducer.wall_pass.reach / 2)
        self._position = np.nan
        if (
            self._cut.removal
            and self._cut.machined_height
            and not time_grid.job.tool.profile.is_cylinder
        ):
            warn(
                "the full solver loads the part only where it is uncut, and so too low where the tool cuts "
                "the fillet of the level above. The reduced solver does not."
            )
        self._renew(start)

    def _renew(self, position: float) -> None:
        reducer, cut = self.reducer, self._cut
        body, workpiece = reducer.body, reducer.workpiece
        reducer.cut_to(cut.machined_height, cut.axial_depth, position)
        low, self._surface_shapes = None, None
        rubs = bool(self._time_grid.job.coefficients.process_damping)
        if workpiece.damping.ratio or workpiece.measured or rubs:
            # Found anew, so that a resumed run has the same ones.
            modes = (
                natural_modes(body, reducer.count)
                if cut.removal
                else reducer.modes_at(0.0, 0.0, 0.0)
            )
            low = LowModes.of(body, modes, reducer.uncut)
            if rubs:
                self._surface_shapes = body.gather(modes.shapes, reducer.patch.nodes)
        if not cut.removal:
            body.release_solver()
        self.scheme = WorkpieceNewmark(body, self._time_grid.step, low)
        self._renewed_at = position

    def save(self) -> State:
        return self.scheme.save() | {"renewed_at": self._renewed_at}

    def restore(self, saved: State) -> None:
        if saved["renewed_at"] != self._renewed_at:
            self.scheme.destroy()
            self._renew(float(saved["renewed_at"]))
        self.scheme.restore(saved)

    def motion_at(self, position: float) -> Floats:
        """Move the patch, and give the mean displacement and velocity of its slices."""
        reducer, cut = self.reducer, self._cut
        if cut.removal and position > self._renewed_at + self._renewal_length:
            before = self.scheme
            before.destroy()
            self._renew(position)
            self.scheme.restart(before.displacement, before.increment)
        if position != self._position:
            self._means = reducer.patch.means(
                position, cut.machined_height, cut.axial_depth, self._slices
            )
            own, rows = reducer.body.own(reducer.patch.nodes[self._means.places])
            self._weights, self._unknowns = (
                self._means.weights[:, own],
                3 * rows[:, None] + np.arange(3),
            )
            self._position = position
        motion = np.zeros((2, self._slices, 3))
        means = reducer.body.total(self._weights @ self.scheme.displacement[self._unknowns])
        motion[0] = means @ self._means.frame.T
        if self._surface_shapes is not None:
            # Process damping on the stiff modes too would make the explicit force unstable.
            shapes = self._surface_shapes[self._means.places]
            motion[1] = self._means.of(shapes @ self.scheme.modal_velocity)
        return motion

    def advance(self, force: Floats) -> None:
        is_free = self.reducer.body.is_free
        load = np.zeros(len(is_free))
        load[self._unknowns] = (
            -self._weights.T @ force @ self._means.frame * is_free[self._unknowns]
        )
        self.scheme.advance(load)
