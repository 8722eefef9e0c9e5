"""Modal systems, in second and in first order, and as the cutting edge sees them.

There the displacement is the tool's relative to the workpiece, q − ū, and the load is the force on
the tool. The workpiece's coordinates therefore carry a minus sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from rollcut.support._lanes import WIDTH, load, padded, spread, store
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
    def _sums(self) -> tuple[Floats, Floats, Floats, Floats]:
        return _modal_sums(self.poles, self.outputs, self.inputs, self.axes)

    @cached_property
    def inverse_mass(self) -> Floats:
        """The velocity that a unit impulse gives."""
        return self._sums[0]

    @cached_property
    def jump(self) -> Floats:
        """The displacement that a unit impulse gives at once. Only complex modes have one."""
        return self._sums[1]

    @cached_property
    def peaks(self) -> Floats:
        """Each pole's greatest compliance along the axes that change the chip."""
        return self._sums[2]

    @property
    def unseen_peak(self) -> float:
        """The greatest compliance of a mode that moves mainly along z, if that does not change the chip."""
        along = self._sums[3]
        return float(along[along > self.peaks].max(initial=0))

    def receptance(self, omega: Floats) -> Complexes:
        """Indexed [frequency, row, column]."""
        s = 1j * omega[:, None]
        residues = np.einsum("ak,bk->kab", self.outputs, self.inputs) / 2
        flat = residues.reshape(len(self.poles), self.flexibility.size)
        response = 1 / (s - self.poles) @ flat + 1 / (s - self.poles.conj()) @ flat.conj()
        return response.reshape(-1, *self.flexibility.shape) + self.flexibility

    def response(self, omega: Floats, forces: Complexes) -> Complexes:
        """The displacements, indexed [frequency, row] like the forces, without forming the receptance."""
        return _response(self.poles, self.outputs, self.inputs, self.flexibility, omega, forces)

    def detuned(self, factors: Floats) -> "EdgeDynamics":
        """With each pole's frequency scaled, at the same stiffness."""
        return EdgeDynamics(
            self.poles * factors, self.outputs, self.inputs * factors, self.flexibility, self.axes
        )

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


@numba.njit(cache=True, error_model="numpy")
def _modal_sums(
    poles: Complexes, outputs: Complexes, inputs: Complexes, axes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The inverse mass, the jump, and each pole's peak along the first `axes` and along the other."""
    rows, modes = outputs.shape
    inverse_mass, jump = np.zeros((rows, rows)), np.zeros((rows, rows))
    seen, unseen = np.zeros(modes), np.zeros(modes)
    for k in range(modes):
        width = 2 * max(-poles[k].real, 1e-4 * abs(poles[k])) * (rows // 3)
        for row in range(rows):
            peak = abs(outputs[row, k] * inputs[row, k]) / width
            seen[k] += peak if row % 3 < axes else 0.0
            unseen[k] += 0.0 if row % 3 < axes else peak
            for column in range(rows):
                residue = outputs[row, k] * inputs[column, k]
                inverse_mass[row, column] += (residue * poles[k]).real
                jump[row, column] += residue.real
    return inverse_mass, jump, seen, unseen


@numba.njit(cache=True, error_model="numpy")
def _response(
    poles: Complexes,
    outputs: Complexes,
    inputs: Complexes,
    flexibility: Floats,
    omega: Floats,
    forces: Complexes,
) -> Complexes:
    """A frequency to a lane. With its conjugate, a pole p = σ + iν responds to a load u + iv by
    (s − σ) u − ν v and ν u + (s − σ) v, over (s − p)(s − p̄): a real and an imaginary part."""
    count, rows = forces.shape
    loads, moved = np.zeros((2, rows, padded(count))), np.empty((2, rows, WIDTH))
    found, frequencies = np.empty((count, rows), np.complex128), np.zeros(padded(count))
    for n in range(count):
        frequencies[n] = omega[n]
        for row in range(rows):
            loads[0, row, n], loads[1, row, n] = forces[n, row].real, forces[n, row].imag
    for n in range(0, count, WIDTH):
        w, zero = load(frequencies, (n,)), spread(0.0)
        for row in range(rows):
            for part in range(2):
                total = zero
                for column in range(rows):
                    total += spread(flexibility[row, column]) * load(loads, (part, column, n))
                store(moved, (part, row, 0), total)
        for k in range(len(poles)):
            u_real = u_imag = v_real = v_imag = zero
            for row in range(rows):
                a, b = spread(inputs[row, k].real), spread(inputs[row, k].imag)
                real, imag = load(loads, (0, row, n)), load(loads, (1, row, n))
                u_real, u_imag = u_real + a * real, u_imag + a * imag
                v_real, v_imag = v_real + b * real, v_imag + b * imag
            decay, nu = spread(-poles[k].real), spread(poles[k].imag)
            a, b = decay * decay + (nu - w) * (nu + w), (decay + decay) * w
            scale = spread(1.0) / (a * a + b * b)
            a, b = a * scale, b * scale
            u_real, u_imag = a * u_real + b * u_imag, a * u_imag - b * u_real
            v_real, v_imag = a * v_real + b * v_imag, a * v_imag - b * v_real
            x_real = decay * u_real - w * u_imag - nu * v_real
            x_imag = decay * u_imag + w * u_real - nu * v_imag
            y_real = decay * v_real - w * v_imag + nu * u_real
            y_imag = decay * v_imag + w * v_real + nu * u_imag
            for row in range(rows):
                a, b = spread(outputs[row, k].real), spread(outputs[row, k].imag)
                store(moved, (0, row, 0), load(moved, (0, row, 0)) + a * x_real - b * y_real)
                store(moved, (1, row, 0), load(moved, (1, row, 0)) + a * x_imag - b * y_imag)
        for lane in range(min(WIDTH, count - n)):
            for row in range(rows):
                found[n + lane, row] = complex(moved[0, row, lane], moved[1, row, lane])
    return found
