"""The tool and the workpiece joined at the cut, for any position and depth."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._modal_system import EdgeDynamics, Oscillators
from rollcut.milling.measured._tool_mode import ToolMode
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


def _oscillators(modes: Sequence[ToolMode]) -> Oscillators:
    omega = np.array([2 * np.pi * mode.frequency for mode in modes])
    ratios, leads = [mode.damping_ratio for mode in modes], tuple(mode.lead for mode in modes)
    return Oscillators(omega, np.diag(2 * omega * ratios), np.eye(len(modes)), leads)


class Structure:
    """The `lumped` modes of the tool and of a tapped part, followed by a meshed workpiece's.

    The job's `part_tuning` keeps a tapped part's stiffness, as for a tool, and a meshed part's mass, as
    for its measured modes.
    """

    def __init__(self, job: Job, part: ReducedPart | None) -> None:
        self.job, self.part = job, part
        self.frequency_error = part.frequency_error if part else 0.0
        faster, damped = job.part_tuning
        tapped = tuple(
            mode.retuned(faster * mode.frequency, damped * mode.damping_ratio)
            for mode in job.tapped_part.modes
        )
        modes, self.tool_count = job.tool.modes + tapped, len(job.tool.modes)
        self.lumped = _oscillators(modes)
        self._tool_poles = len(_oscillators(job.tool.modes).first_order.poles)
        self._at_tip = np.zeros((3, len(modes)))
        for index, mode in enumerate(modes):
            self._at_tip[mode.axis, index] = mode.mass**-0.5

    def machine_axes(self, position: float) -> Floats:
        """The axes of the tap test, which stay put when the path turns, as columns in the tool's frame."""
        path, axes = self.job.path, self.job.machine_axes
        if axes is None:
            return np.eye(3)
        frame = path.frame(position, self.job.cut.reach(self.job.tool)) if path else np.eye(3)
        return frame @ axes.T

    def _slice_means(self, heights: Floats, depth: float) -> Floats:
        """The weights of values at these even heights in the mean over each slice."""
        job, slices = self.job, self.job.slice_count(depth)
        lowest, highest = job.edge_span(depth)
        places = lowest + (highest - lowest) * (np.arange(4 * slices) + 0.5) / (4 * slices)
        hats = np.maximum(
            1 - np.abs(np.minimum(places, heights[-1])[:, None] - heights) / heights[1], 0
        )
        return hats.reshape(slices, 4, -1).mean(axis=1)

    def lumped_shapes(self, position: float, depth: float) -> Floats:
        """With three rows to a slice."""
        at_tip, bending = self.machine_axes(position) @ self._at_tip, self.job.tool.bending
        shapes = np.concatenate([at_tip] * self.job.slice_count(depth))
        if bending is not None:
            shares = self._slice_means(bending.heights, depth) @ bending.shapes.T
            shapes[:, : self.tool_count] *= np.repeat(shares, 3, axis=0)
        return shapes

    def _tool_flexibility(self, position: float, depth: float) -> Floats:
        if (bending := self.job.tool.bending) is None:
            return self._everywhere(self.job.tool.flexibility, position, depth)
        axes, means = self.machine_axes(position), self._slice_means(bending.heights, depth)
        between = np.einsum("xa,ast,ya->sxty", axes, means @ bending.flexibility @ means.T, axes)
        return between.reshape(3 * len(means), -1)

    def mean_tool_flexibility(self, position: float, depth: float) -> Floats:
        """Over the slices."""
        between = self._tool_flexibility(position, depth)
        return between.reshape(len(between) // 3, 3, -1, 3).mean(axis=(0, 2))

    def _everywhere(self, flexibility: Sequence[float], position: float, depth: float) -> Floats:
        size = 3 * self.job.slice_count(depth)
        if not any(flexibility):
            return np.zeros((size, size))
        axes = self.machine_axes(position)
        return np.tile(axes * flexibility @ axes.T, (size // 3,) * 2)

    def lumped_flexibility(self, position: float, depth: float) -> Floats:
        tool, part = self._tool_flexibility(position, depth), self.job.tapped_part.flexibility
        return tool + self._everywhere(part, position, depth) if any(part) else tool

    def oscillators(self, position: float, depth: float) -> Oscillators:
        if self.part is None:
            return self.lumped
        return _joined(self.lumped, self.part.oscillators(position, depth), *self.job.part_tuning)

    def is_tool_pole(self, edge: EdgeDynamics) -> Flags:
        return np.arange(len(edge.poles)) < self._tool_poles

    def shapes(self, position: float, depth: float) -> Floats:
        lumped = self.lumped_shapes(position, depth)
        if self.part is None:
            return lumped
        return np.hstack([lumped, self.part.shapes(position, depth, len(lumped) // 3)])

    def flexibility(self, position: float, depth: float) -> Floats:
        lumped = self.lumped_flexibility(position, depth)
        return (
            lumped + self.part.flexibility(position, depth, len(lumped) // 3)
            if self.part
            else lumped
        )

    def along_path(self) -> list[EdgeDynamics]:
        """At the job's own depth, at a few even positions."""
        job = self.job
        return [
            self.at(own, job.cut.axial_depth)
            for own in np.linspace(*job.span, 9 if job.is_moving else 1)
        ]

    def with_cut(self, **changes: Any) -> "Structure":
        return Structure(self.job.with_cut(**changes), self.part)

    def at(self, position: float, depth: float) -> EdgeDynamics:
        basis = self.oscillators(position, depth).first_order
        return basis.couple(
            self.shapes(position, depth),
            self.flexibility(position, depth),
            self.job.tool.profile.axes,
        )


@lru_cache(maxsize=1)  # without removal, the part's are the same everywhere
def _joined(tool: Oscillators, part: Oscillators, faster: float, damped: float) -> Oscillators:
    return Oscillators(
        np.concatenate([tool.omega, faster * part.omega]),
        _side_by_side(tool.damping, faster * damped * part.damping),
        _side_by_side(tool.rotation, part.rotation),
        tool.leads,
    )


def _side_by_side(first: Floats, second: Floats) -> Floats:
    # SciPy's block_diag takes ten times as long, and this runs for every trial depth.
    joined = np.zeros((len(first) + len(second),) * 2)
    joined[: len(first), : len(first)], joined[len(first) :, len(first) :] = first, second
    return joined
