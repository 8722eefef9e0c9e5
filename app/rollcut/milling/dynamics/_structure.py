"""The tool and the workpiece joined at the cut, for any position and depth."""

from typing import Protocol

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics, Oscillators
from rollcut.support._types import Flags, Floats


class ReducedPart(Protocol):
    """The workpiece, with the tool at a position and a depth. Shapes are in the tool's frame."""

    @property
    def frequency_error(self) -> float: ...

    def oscillators(self, position: float, depth: float) -> Oscillators: ...

    def shapes(
        self, position: float, depth: float, slices: int, cut_to: float | None = None
    ) -> Floats: ...

    def flexibility(self, position: float, depth: float, slices: int) -> Floats: ...


class Structure:
    """The tool's modes, followed by the workpiece's if it is flexible."""

    def __init__(self, job: Job, part: ReducedPart | None) -> None:
        self.job, self.part = job, part
        self.frequency_error = part.frequency_error if part else 0.0
        modes = job.tool.modes
        omega = np.array([2 * np.pi * mode.frequency for mode in modes])
        ratios = np.array([mode.damping_ratio for mode in modes])
        self.tool = Oscillators(
            omega,
            np.diag(2 * ratios * omega),
            np.eye(len(modes)),
            tuple(mode.lead for mode in modes),
        )
        self._tool_shapes = np.zeros((3, len(modes)))
        for index, mode in enumerate(modes):
            self._tool_shapes[mode.axis, index] = mode.mass**-0.5

    def machine_axes(self, position: float) -> Floats:
        """The axes of the tap test, which stay put when the path turns, as columns in the tool's frame."""
        path, axes = self.job.path, self.job.machine_axes
        if axes is None:
            return np.eye(3)
        frame = path.frame(position, self.job.cut.reach(self.job.tool)) if path else np.eye(3)
        return frame @ axes.T

    def tool_shapes(self, position: float) -> Floats:
        return self.machine_axes(position) @ self._tool_shapes

    def tool_flexibility(self, position: float) -> Floats:
        axes = self.machine_axes(position)
        return axes * self.job.tool.flexibility @ axes.T

    def oscillators(self, position: float, depth: float) -> Oscillators:
        if self.part is None:
            return self.tool
        tool, part = self.tool, self.part.oscillators(position, depth)
        return Oscillators(
            np.concatenate([tool.omega, part.omega]),
            _side_by_side(tool.damping, part.damping),
            _side_by_side(tool.rotation, part.rotation),
            tool.leads,
        )

    def is_tool_pole(self, edge: EdgeDynamics) -> Flags:
        return np.arange(len(edge.poles)) < len(self.tool.first_order.poles)

    def shapes(self, position: float, depth: float) -> Floats:
        slices = self.job.slice_count(depth)
        tool = np.tile(self.tool_shapes(position), (slices, 1))
        if self.part is None:
            return tool
        return np.hstack([tool, self.part.shapes(position, depth, slices)])

    def flexibility(self, position: float, depth: float) -> Floats:
        slices = self.job.slice_count(depth)
        tool = np.tile(self.tool_flexibility(position), (slices, slices))
        return tool if self.part is None else tool + self.part.flexibility(position, depth, slices)

    def at(self, position: float, depth: float) -> EdgeDynamics:
        basis = self.oscillators(position, depth).first_order
        return basis.couple(self.shapes(position, depth), self.flexibility(position, depth))


def _side_by_side(first: Floats, second: Floats) -> Floats:
    # SciPy's block_diag takes ten times as long, and this runs for every trial depth.
    joined = np.zeros((len(first) + len(second),) * 2)
    joined[: len(first), : len(first)], joined[len(first) :, len(first) :] = first, second
    return joined
