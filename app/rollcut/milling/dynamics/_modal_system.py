"""Modal systems, in second and in first order, and as the cutting edge sees them.

There the displacement is the tool's relative to the workpiece, q − ū, and the load is the force on
the tool. The workpiece's coordinates therefore carry a minus sign.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rollcut.support._types import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Oscillators:
    """η̈ + D η̇ + ω² η = f. `rotation @ η` gives coordinates that outlast a change of basis.

    The first `len(leads)` of those are seen as η + lead η̇.
    """

    omega: Floats
    damping: Floats
    rotation: Floats
    leads: tuple[float, ...] = ()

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
                poles, to_motion, np.hstack([-poles.conj()[:, None] * weights, weights]), self.leads
            )
        # The viscous term couples the modes. Scaling by ω keeps the eigenvectors well conditioned.
        system = np.block(
            [[np.zeros((count, count)), np.diag(omega)], [-np.diag(omega), -self.damping]]
        )
        poles, shapes = np.linalg.eig(system)
        vectors = (
            np.vstack([self.rotation / omega @ shapes[:count], self.rotation @ shapes[count:]]) + 0j
        )
        kept = np.flatnonzero(poles.imag >= 0)
        doubled = np.where(poles.imag > 0, 2.0, 1.0)[:, None] * np.linalg.inv(vectors)
        # In the order of the modes that they belong to, so that the tool's come first.
        kept = kept[np.argsort(np.abs(shapes[:count, kept]).argmax(axis=0), kind="stable")]
        return FirstOrder(poles[kept].astype(complex), vectors[:, kept], doubled[kept], self.leads)


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """ż = p z + load, one pole of each conjugate pair, with (η, η̇) = Re(to_motion z)."""

    poles: Complexes
    to_motion: Complexes
    from_motion: Complexes
    leads: tuple[float, ...] = ()

    @cached_property
    def to_displacement(self) -> Complexes:
        """The coordinates as they are seen."""
        seen, velocity = np.split(self.to_motion, 2)
        if not any(self.leads):
            return seen
        return seen + np.pad(self.leads, (0, len(seen) - len(self.leads)))[:, None] * velocity

    def couple(self, shapes: Floats, flexibility: Floats, axes: int = 2) -> "EdgeDynamics":
        count = shapes.shape[-1]
        outputs, inputs = shapes @ self.to_displacement, shapes @ self.from_motion[:, count:].T
        return EdgeDynamics(self.poles, outputs, inputs, flexibility, axes)


@dataclass(frozen=True, eq=False)
class EdgeDynamics:
    """ż = p z + inputsᵀ F and d = Re(outputs z) + flexibility F, with three rows to a slice.

    The first `axes` of each three change the chip.
    """

    poles: Complexes
    outputs: Complexes
    inputs: Complexes
    flexibility: Floats
    axes: int = 2

    @property
    def slices(self) -> int:
        return len(self.outputs) // 3

    @cached_property
    def inverse_mass(self) -> Floats:
        """The velocity that a unit impulse gives."""
        return np.ascontiguousarray(((self.outputs * self.poles) @ self.inputs.T).real)

    @cached_property
    def jump(self) -> Floats:
        """The displacement that a unit impulse gives at once. Only complex modes have one."""
        return np.ascontiguousarray((self.outputs @ self.inputs.T).real)

    @cached_property
    def _peaks_by_axis(self) -> Floats:
        residues = np.abs(self.outputs * self.inputs).reshape(self.slices, 3, -1).mean(axis=0)
        return residues / (2 * np.maximum(-self.poles.real, 1e-4 * np.abs(self.poles)))

    @cached_property
    def peaks(self) -> Floats:
        """Each pole's greatest compliance along the axes that change the chip."""
        return self._peaks_by_axis[: self.axes].sum(axis=0)

    @property
    def unseen_peak(self) -> float:
        """The greatest compliance of a mode that moves mainly along z, if that does not change the chip."""
        along = self._peaks_by_axis[self.axes :].sum(axis=0)
        return float(along[along > self.peaks].max(initial=0))

    def receptance(self, omega: Floats) -> Complexes:
        """Indexed [frequency, row, column]."""
        s = 1j * omega[:, None]
        residues = np.einsum("ak,bk->kab", self.outputs, self.inputs) / 2
        flat = residues.reshape(len(self.poles), self.flexibility.size)
        response = 1 / (s - self.poles) @ flat + 1 / (s - self.poles.conj()) @ flat.conj()
        return response.reshape(-1, *self.flexibility.shape) + self.flexibility

    def responding(self, omega: Floats) -> Callable[[Complexes], Complexes]:
        """From forces to displacements, indexed [frequency, row], without forming the receptance."""
        poles, inputs, outputs = (
            np.concatenate([own, own.conj()], axis=-1)
            for own in (self.poles, self.inputs, self.outputs)
        )
        gains = 0.5 / (1j * omega[:, None] - poles)
        return lambda forces: (forces @ inputs * gains) @ outputs.T + forces @ self.flexibility.T

    def detuned(self, factors: Floats) -> "EdgeDynamics":
        """With each pole's frequency scaled, at the same stiffness."""
        return replace(self, poles=self.poles * factors, inputs=self.inputs * factors)

    def without_stiff_poles(self, share: float) -> "EdgeDynamics":
        """Those that peak below this share of the highest peak count as static."""
        kept = self.peaks >= share * self.peaks.max(initial=0)
        static = ((self.outputs[:, ~kept] / -self.poles[~kept]) @ self.inputs[:, ~kept].T).real
        outputs, inputs = (
            np.ascontiguousarray(own[:, kept]) for own in (self.outputs, self.inputs)
        )
        return EdgeDynamics(self.poles[kept], outputs, inputs, self.flexibility + static, self.axes)

    def resliced(self, count: int) -> "EdgeDynamics":
        """The same with slices merged or split."""
        overlaps = (
            np.kron(np.eye(count), np.ones(self.slices))
            @ np.kron(np.eye(self.slices), np.ones(count)).T
        )
        mean = np.kron(overlaps / self.slices, np.eye(3))
        flexibility = mean @ self.flexibility @ mean.T
        return EdgeDynamics(
            self.poles, mean @ self.outputs, mean @ self.inputs, flexibility, self.axes
        )
