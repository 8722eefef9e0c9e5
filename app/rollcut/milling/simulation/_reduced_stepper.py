"""The reduced solver: modes and a static remainder, advanced in a compiled loop."""

import sys

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics, FirstOrder
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._kernels import FORCE, PATCH, SLICES, TOOL, march
from rollcut.milling.simulation._time_grid import TimeGrid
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
        self._motion = np.zeros(2 * self._end[1].shape[1])
        self.force = np.zeros(len(self._end[1]))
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
            motion = self._to_motion @ state
        return np.concatenate([motion[len(self._structure.lumped.omega) : len(motion) // 2], force])

    def destroy(self) -> None:
        """Nothing here needs freeing."""

    def _coupling(self, position: float) -> tuple[Floats, Floats, Floats]:
        structure = self._structure
        shapes = structure.shapes(position, self._depth)
        is_tool = np.arange(shapes.shape[1]) < structure.tool_count
        tool = shapes.reshape(len(shapes) // 3, 3, -1).mean(axis=0) * is_tool
        return tool, shapes, structure.flexibility(position, self._depth)

    def advance(self, steps: int) -> Floats:
        """Take steps in the basis of their middle, with shapes that vary linearly along them."""
        time_grid, done = self._time_grid, self.steps_done
        start = self._end
        if time_grid.job.is_moving:
            self._end = self._coupling(time_grid.position(done + steps))
        basis = self._structure.oscillators(
            time_grid.position(done + steps / 2), self._depth
        ).first_order
        growth = np.exp(basis.poles * time_grid.step)
        maps, flexibility, half_impulse = self._discrete(basis, *start)
        last_maps, last_flexibility, _ = self._discrete(basis, *self._end)

        state = _split(basis.from_motion @ self._motion)
        record = np.empty((steps, SLICES + len(self.force) // 3))
        self._trail = np.empty((steps * self._keeps_trail, len(state) + len(self.force)))
        self._to_motion = _split(basis.to_motion.conj())
        march(
            self.table,
            self._memory,
            done,
            state,
            _split(growth),
            np.array([maps, (last_maps - maps) / steps]),
            np.array([flexibility, (last_flexibility - flexibility) / steps]),
            half_impulse,
            self.force,
            record,
            self._trail,
        )
        with np.errstate(all="ignore"):  # the monitor reports a run that has blown up
            # The loop puts all static flexibility down to the workpiece. Hand the tool's back.
            tool_flexibility = _shortfall(basis.couple(start[0], np.zeros((3, 3))), time_grid.step)
            tool_flexibility += self._structure.mean_tool_flexibility(
                time_grid.position(done + steps / 2), self._depth
            )
            bent = record[:, FORCE : FORCE + 3] @ tool_flexibility.T
            record[:, TOOL : TOOL + 3] += bent
            record[:, PATCH : PATCH + 3] += bent
            if not (self._structure.part or time_grid.job.tapped_part.modes):
                record[:, PATCH : PATCH + 3] = 0.0
            self._motion = self._to_motion @ state
        self.steps_done += steps
        return record

    def _discrete(
        self,
        basis: FirstOrder,
        tool: Floats,
        shapes: Floats,
        flexibility: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        step, edge = self._time_grid.step, basis.couple(shapes, flexibility)
        readings = [
            tool @ basis.to_displacement,
            edge.outputs,
            edge.outputs * edge.poles,
        ]
        maps = _split(np.vstack([np.vstack(readings).conj(), step * edge.inputs]))
        return maps, flexibility + _shortfall(edge, step), step / 2 * edge.inverse_mass


def _shortfall(edge: EdgeDynamics, step: float) -> Floats:
    """A train of impulses deflects the modes less than a steady force does, by this flexibility."""
    growth = np.exp(edge.poles * step)
    return ((edge.outputs * (-1 / edge.poles - step * growth / (1 - growth))) @ edge.inputs.T).real


def _split(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag], axis=-1)
