"""The tool and the workpiece as one modal system, seen from the cutting edge.

Its displacement is the tool's relative to the workpiece, q − ū, and its load is the force on the
tool. The workpiece's coordinates therefore carry a minus sign.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from rollcut._errors import warn
from rollcut._types import Complexes, Flags, Floats
from rollcut.milling._job import Job
from rollcut.milling._workpiece import Workpiece


@dataclass(frozen=True, eq=False)
class Oscillators:
    """η̈ + D η̇ + ω² η = f. `rotation @ η` gives coordinates that outlast a change of basis."""

    omega: Floats
    damping: Floats
    rotation: Floats

    @cached_property
    def first_order(self) -> "FirstOrder":
        omega, count = self.omega, len(self.omega)
        decay = np.diag(self.damping) / 2
        if np.count_nonzero(self.damping) == np.count_nonzero(decay) and np.all(
            decay < 0.9 * omega
        ):
            poles = -decay + 1j * np.sqrt(omega**2 - decay**2)
            to_motion = np.vstack([self.rotation, self.rotation * poles]).astype(complex)
            weights = (self.rotation / (1j * poles.imag)).T
            return FirstOrder(
                poles, to_motion, np.hstack([-poles.conj()[:, None] * weights, weights])
            )
        # The viscous term couples the modes. Scaling by ω keeps the eigenvectors well conditioned.
        system = np.block(
            [[np.zeros((count, count)), np.diag(omega)], [-np.diag(omega), -self.damping]]
        )
        poles, shapes = np.linalg.eig(system)
        vectors = block_diag(self.rotation / omega, self.rotation) @ shapes.astype(complex)
        kept = np.flatnonzero(poles.imag >= 0)
        doubled = np.where(poles.imag > 0, 2.0, 1.0)[:, None] * np.linalg.inv(vectors)
        # In the order of the modes that they belong to, so that the tool's come first.
        kept = kept[np.argsort(np.abs(shapes[:count, kept]).argmax(axis=0), kind="stable")]
        return FirstOrder(poles[kept].astype(complex), vectors[:, kept], doubled[kept])


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """ż = p z + load, one pole of each conjugate pair, with (η, η̇) = Re(to_motion z)."""

    poles: Complexes
    to_motion: Complexes
    from_motion: Complexes

    def couple(self, shapes: Floats, flexibility: Floats) -> "EdgeDynamics":
        count = shapes.shape[-1]
        outputs, inputs = shapes @ self.to_motion[:count], shapes @ self.from_motion[:, count:].T
        return EdgeDynamics(self.poles, outputs, inputs, flexibility)


@dataclass(frozen=True, eq=False)
class EdgeDynamics:
    """ż = p z + inputsᵀ F and d = Re(outputs z) + flexibility F, with three rows to a slice."""

    poles: Complexes
    outputs: Complexes
    inputs: Complexes
    flexibility: Floats

    @property
    def slices(self) -> int:
        return len(self.outputs) // 3

    @cached_property
    def inverse_mass(self) -> Floats:
        """The velocity that a unit impulse gives."""
        return np.ascontiguousarray(((self.outputs * self.poles) @ self.inputs.T).real)

    @cached_property
    def peaks(self) -> Floats:
        """Each pole's greatest compliance in the cutting plane."""
        residues = np.abs(self.outputs * self.inputs).reshape(self.slices, 3, -1)[:, :2].sum(axis=1)
        decay = np.maximum(-self.poles.real, 1e-4 * np.abs(self.poles))
        return residues.mean(axis=0) / (2 * decay)

    def receptance(self, omega: Floats) -> Complexes:
        """Indexed [frequency, row, column]."""
        s = 1j * omega[:, None]
        residues = np.einsum("ak,bk->kab", self.outputs, self.inputs) / 2
        flat = residues.reshape(len(self.poles), self.flexibility.size)
        response = 1 / (s - self.poles) @ flat + 1 / (s - self.poles.conj()) @ flat.conj()
        return response.reshape(-1, *self.flexibility.shape) + self.flexibility

    def resliced(self, count: int) -> "EdgeDynamics":
        """The same with slices merged or split."""
        overlaps = (
            np.kron(np.eye(count), np.ones(self.slices))
            @ np.kron(np.eye(self.slices), np.ones(count)).T
        )
        mean = np.kron(overlaps / self.slices, np.eye(3))
        flexibility = mean @ self.flexibility @ mean.T
        return EdgeDynamics(self.poles, mean @ self.outputs, mean @ self.inputs, flexibility)


def _descendants(likeness: Floats) -> dict[int, int]:
    """The mode that each uncut one has become, since removal can change their order."""
    if not likeness.size:
        return {}
    from scipy.optimize import linear_sum_assignment

    pairs = zip(*linear_sum_assignment(likeness**2, maximize=True), strict=True)
    return {int(old): int(new) for old, new in pairs if likeness[old, new] ** 2 > 0.1}


def tuned_oscillators(
    workpiece: Workpiece,
    uncut_omega: Floats,
    likeness: Floats,
    omega: Floats,
    viscous: Floats,
    rotation: Floats,
) -> Oscillators:
    """Add the damping, and correct the modes that were measured.

    A measured frequency scales its mode by the ratio that it has on the uncut part. `likeness`
    holds the cosines between the uncut modes and these.
    """
    omega, places = omega.copy(), _descendants(likeness)
    measured = [(places[mode.index], mode) for mode in workpiece.measured if mode.index in places]
    for place, mode in measured:
        if mode.frequency is not None:
            computed = uncut_omega[mode.index] / (2 * np.pi)
            omega[place] *= mode.frequency / computed
            if abs(mode.frequency / computed - 1) > 0.25:
                warn(
                    f"mode {mode.index + 1} is measured at {mode.frequency:.0f} Hz but computed at "
                    f"{computed:.0f} Hz. Check that it is the same mode, or try an elastic clamp."
                )
    damping = np.diag(workpiece.damping.modal(omega)) + viscous
    for place, mode in measured:
        if mode.damping_ratio is not None:
            damping[place, :] = damping[:, place] = 0.0
            damping[place, place] = 2 * mode.damping_ratio * omega[place]
    return Oscillators(omega, damping, rotation)


class ReducedPart(Protocol):
    """The workpiece, with the tool at a position and a depth. Shapes are in the tool's frame."""

    def oscillators(self, position: float, depth: float) -> Oscillators: ...

    def shapes(self, position: float, depth: float, slices: int) -> Floats: ...

    def flexibility(self, position: float, depth: float, slices: int) -> Floats: ...


class Structure:
    """The tool's modes, followed by the workpiece's if it is flexible."""

    def __init__(self, job: Job, part: ReducedPart | None) -> None:
        self.job, self.part = job, part
        modes = job.tool.modes
        omega = np.array([2 * np.pi * mode.frequency for mode in modes])
        ratios = np.array([mode.damping_ratio for mode in modes])
        self.tool = Oscillators(omega, np.diag(2 * ratios * omega), np.eye(len(modes)))
        self._tool_shapes = np.zeros((3, len(modes)))
        for index, mode in enumerate(modes):
            self._tool_shapes[mode.axis, index] = mode.mass**-0.5

    def _machine_axes(self, position: float) -> Floats:
        """The machine's axes are those of the first feed, and stay put when the path turns."""
        path = self.job.path
        if path is None or len(path.frames) == 1:
            return np.eye(3)
        return path.frame(position, self.job.cut.reach(self.job.tool)) @ path.frames[0].T

    def tool_shapes(self, position: float) -> Floats:
        return self._machine_axes(position) @ self._tool_shapes

    def tool_flexibility(self, position: float) -> Floats:
        axes = self._machine_axes(position)
        return axes * self.job.tool.flexibility @ axes.T

    def oscillators(self, position: float, depth: float) -> Oscillators:
        if self.part is None:
            return self.tool
        tool, part = self.tool, self.part.oscillators(position, depth)
        return Oscillators(
            np.concatenate([tool.omega, part.omega]),
            _side_by_side(tool.damping, part.damping),
            _side_by_side(tool.rotation, part.rotation),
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
