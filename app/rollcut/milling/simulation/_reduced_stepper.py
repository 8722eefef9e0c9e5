"""The reduced solver: modes and a static remainder, advanced in a compiled loop."""

import sys

import numba
import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import FirstOrder
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._kernels import CHANGE, PATCH, SLICES, VALUE, force_workspace, march
from rollcut.milling.simulation._time_grid import TimeGrid
from rollcut.support._lanes import padded
from rollcut.support._types import Complexes, Floats


class ReducedStepper:
    """Every rank does the same arithmetic, and nothing is communicated.

    The results depend slightly on how many steps are taken at once. So to show each step, it does not
    take fewer, but `keeps_trail`.
    """

    def __init__(
        self, structure: Structure, time_grid: TimeGrid, keeps_trail: bool = False
    ) -> None:
        self._keeps_trail = keeps_trail
        self._structure, self._time_grid, self._depth = (
            structure,
            time_grid,
            time_grid.job.cut.axial_depth,
        )
        self.table, self._memory = time_grid.job.tabulate(
            time_grid.per_revolution, time_grid.window
        )
        self._end = self._coupling(time_grid.position(0))
        self._motion = np.zeros(2 * self._end[0].shape[1])
        self.force = np.zeros(len(self._end[0]))
        self.steps_done, self.steps_at_once = 0, sys.maxsize

    def engage(self, structure: Structure, job: Job, transfer: Floats | None = None) -> None:
        """Go on with other dynamics, and with the engagement of `job`, which has as many slices.

        `transfer` takes the modal coordinates so far to those of the new structure.
        """
        table, memory = job.tabulate(self._time_grid.per_revolution)
        heights, before = (own.radii[0] + own.heights for own in (table, self.table))
        if len(before) and len(heights):  # each layer meets what its nearest has left
            apart = np.abs(heights[:, None] - before)
            memory.missed[:] = self._memory.missed[apart.argmin(axis=1)]
        self.table, self._memory = table, self._memory._replace(missed=memory.missed)
        self._structure = structure
        self._end = self._coupling(0.0)
        if transfer is not None:
            self._motion = (self._motion.reshape(2, -1) @ transfer.T).ravel()

    def part_state(self, steps_ago: int = 0) -> Floats:
        """The workpiece's aligned coordinates, then the force on each slice.

        The trail reaches back over the last `advance`.
        """
        motion, force = self._motion, self.force
        if steps_ago:
            state, force = np.split(self._trail[-1 - steps_ago], [-len(force)])
            motion = self._motion_of(state)
        return np.concatenate([motion[len(self._structure.lumped.omega) : len(motion) // 2], force])

    def destroy(self) -> None:
        """Nothing here needs freeing."""

    def _coupling(self, position: float) -> tuple[Floats, Floats]:
        structure, depth = self._structure, self._depth
        return structure.shapes(position, depth), structure.flexibility(position, depth)

    def _motion_of(self, state: Floats) -> Floats:
        real, imaginary = state.reshape(2, -1)[:, : len(self._basis.poles)]
        return self._basis.to_motion.real @ real - self._basis.to_motion.imag @ imaginary

    def advance(self, steps: int) -> Floats:
        """Take steps in the basis of their middle, with shapes that vary linearly along them."""
        structure, time_grid, done = self._structure, self._time_grid, self.steps_done
        start, middle = self._end, time_grid.position(done + steps / 2)
        if time_grid.job.is_moving:
            self._end = self._coupling(time_grid.position(done + steps))
        self._basis: FirstOrder = structure.oscillators(middle, self._depth).first_order
        basis, rows = self._basis, len(self.force)
        shapes, flexibilities = (np.array(own) for own in zip(start, self._end, strict=True))
        tool = shapes.reshape(2, rows // 3, 3, -1).sum(axis=1) * (3 / rows)
        tool[:, :, structure.tool_count :] = 0.0
        shapes = np.concatenate([tool, shapes], axis=1)
        growth, maps, flexibilities, half_impulse, shortfall = _discretise(
            basis.poles,
            shapes @ basis.to_displacement,
            shapes @ basis.from_motion[:, shapes.shape[2] :].T,
            flexibilities,
            time_grid.step,
            steps,
        )
        state, coordinates = np.zeros(len(growth)), basis.from_motion @ self._motion
        state.reshape(2, -1)[:, : len(coordinates)] = coordinates.real, coordinates.imag
        record = np.empty((steps, SLICES + rows // 3))
        self._trail = np.empty((steps * self._keeps_trail, len(state) + rows))
        march(
            self.table,
            self._memory,
            force_workspace(self.table, self._memory),
            done,
            state,
            growth,
            maps,
            flexibilities,
            half_impulse,
            shortfall + structure.mean_tool_flexibility(middle, self._depth),
            np.zeros(3 + 2 * rows),
            self.force,
            record,
            self._trail,
        )
        if not (structure.part or time_grid.job.tapped_part.modes):
            record[:, PATCH : PATCH + 3] = 0.0
        with np.errstate(all="ignore"):  # the monitor reports a run that has blown up
            self._motion = self._motion_of(state)
        self.steps_done += steps
        return record


@numba.njit(cache=True, error_model="numpy")
def _discretise(
    poles: Complexes, outputs: Complexes, inputs: Complexes, ends: Floats, step: float, steps: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The `growth`, `maps`, `flexibilities` and `half_impulse` of `march`, and the tool's shortfall.

    `outputs` and `inputs` have three rows for the tool, then those of the edge. They and the
    flexibility are given at both `ends`. A train of impulses deflects the modes less than a steady
    force does: by the shortfall, which is added to the flexibility.
    """
    rows, half = ends.shape[1], padded(len(poles))
    growth, maps = np.zeros(2 * half), np.zeros((2, 3 + 3 * rows, 2 * half))
    flexibilities = np.zeros((3, rows, rows))
    half_impulse, of_tool = np.zeros((rows, rows)), np.zeros((3, 3))
    for k in range(len(poles)):
        turn = np.exp(poles[k] * step)
        growth[k], growth[half + k] = turn.real, turn.imag
        shortfall = -1 / poles[k] - step * turn / (1 - turn)
        for end in range(2):
            for row in range(3 + 3 * rows):
                if row < 3 + rows:
                    value = np.conj(outputs[end, row, k])
                elif row < 3 + 2 * rows:
                    value = np.conj(outputs[end, row - rows, k] * poles[k])
                else:
                    value = step * inputs[end, row - 2 * rows, k]
                maps[end, row, k], maps[end, row, half + k] = value.real, value.imag
            for row in range(rows):
                for column in range(rows):
                    residue = outputs[end, 3 + row, k] * inputs[end, 3 + column, k]
                    flexibilities[end, row, column] += (residue * shortfall).real
                    half_impulse[row, column] += (1 - end) * step / 2 * (residue * poles[k]).real
        for row in range(3):
            for column in range(3):
                of_tool[row, column] += (outputs[0, row, k] * inputs[0, column, k] * shortfall).real
    for row in range(rows):
        for column in range(rows):
            first = flexibilities[0, row, column] + ends[0, row, column]
            last = flexibilities[1, row, column] + ends[1, row, column]
            flexibilities[VALUE, row, column] = first
            flexibilities[CHANGE, row, column] = (last - first) / steps
    for row in range(3 + 3 * rows):
        for k in range(2 * half):
            maps[CHANGE, row, k] = (maps[1, row, k] - maps[0, row, k]) / steps
    return growth, maps, flexibilities, half_impulse, of_tool
