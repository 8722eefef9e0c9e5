"""The scheme (32), (33) of Hömberg, Rott and Sturm, which is Newmark's with β = γ = ½:

    M (U⁺ − 2U + U⁻)/κ² + D (U⁺ − U⁻)/(2κ) + K (U⁺ + U⁻)/2 = F.

It is solved for the second difference δ = U⁺ − 2U + U⁻, which keeps round-off small:

    (M + κD/2 + κ²K/2) δ = κ²(F − K U) − κD (U − U⁻).
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from rollcut.milling.dynamics._modal_system import Oscillators
from rollcut.milling.dynamics._tuning import tuned_oscillators
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import Modes, measured_likeness
from rollcut.milling.part.solvers._linear_solver import multiply
from rollcut.support._checkpoint import State
from rollcut.support._types import Floats

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class DenseNewmark:
    """The scheme for dense matrices, such as the cutter's."""

    def __init__(self, mass: Floats, damping: Floats, stiffness: Floats, step: float) -> None:
        self._inverse = np.linalg.inv(mass + step / 2 * damping + step**2 / 2 * stiffness)
        self._damping, self._stiffness, self._step = damping, stiffness, step
        self.displacement, self.increment = np.zeros(len(mass)), np.zeros(len(mass))
        self.second_difference = np.zeros(len(mass))

    def start(self, velocity: Floats, force: Floats) -> None:
        """Set U − U⁻ for this initial velocity, by Taylor's formula."""
        self.increment = self._step * velocity
        self.increment = self.increment - self._second_difference(force) / 2

    def _second_difference(self, force: Floats) -> Floats:
        right = (
            self._step * (force - self._stiffness @ self.displacement)
            - self._damping @ self.increment
        )
        return self._step * self._inverse @ right

    def advance(self, force: Floats) -> None:
        self.second_difference = self._second_difference(force)
        self.increment = self.increment + self.second_difference
        self.displacement = self.displacement + self.increment

    @property
    def velocity(self) -> Floats:
        """At the newest time, to second order."""
        return (self.increment + self.second_difference / 2) / self._step


@dataclass(frozen=True, eq=False)
class LowModes:
    """Modes of the body, and how they are to behave: with a damping ratio, or as measured."""

    modes: Modes
    wanted: Oscillators

    @classmethod
    def of(cls, body: Body, modes: Modes, uncut: Modes) -> "LowModes":
        viscous, identity = body.modal_viscosity(modes.shapes), np.eye(len(modes.omega))
        likeness = measured_likeness(body, uncut, modes.shapes)
        wanted = tuned_oscillators(
            body.workpiece, uncut.omega, likeness, modes.omega, viscous, identity
        )
        return cls(modes, wanted)


class WorkpieceNewmark:
    """The scheme on every unknown of the workpiece, with one factorisation. Collective.

    A modal damping ratio is no sparse matrix. It is taken as damping in proportion to stiffness
    that fits the last of the low modes, and a force along those modes that corrects them.
    """

    def __init__(self, body: Body, step: float, low: LowModes | None = None) -> None:
        self._body, self._step, damping = body, step, body.workpiece.damping
        self._alpha, self._beta = damping.alpha, damping.beta
        if low is not None:
            self._beta += 2 * damping.ratio / low.modes.omega[-1]
        matrix = body.stiffness.copy()
        matrix.scale(step**2 / 2 + step / 2 * self._beta)
        matrix.axpy(1 + step / 2 * self._alpha, body.mass, _SUBSET)
        if body.viscous is not None:
            matrix.axpy(step / 2, body.viscous, _SUBSET)
        self._solver = body.solver_for(matrix)
        self._source, self._product = body.stiffness.createVecs()
        self._right = self._product.duplicate()
        self.displacement, self.increment = np.zeros((2, len(body.is_free)))
        self._correction = None
        if low is not None:
            self._correction = _ModalCorrection(body, step, low, self._alpha, self._beta)

    def restart(self, displacement: Floats, increment: Floats) -> None:
        """Go on from U and U − U⁻."""
        self.displacement, self.increment = displacement.copy(), increment.copy()
        if self._correction is not None:
            self._correction.restart(displacement, increment)

    def save(self) -> State:
        second = (
            np.zeros_like(self.increment)
            if self._correction is None
            else self._correction.second_difference
        )
        fields = {"displacement": self.displacement, "increment": self.increment, "second": second}
        return {name: self._body.gather(field) for name, field in fields.items()}

    def restore(self, saved: State) -> None:
        displacement, increment, second = (
            self._body.scatter(saved[name]) for name in ("displacement", "increment", "second")
        )
        self.restart(displacement, increment)
        if self._correction is not None:
            self._correction.second_difference = second

    def start(self, velocity: Floats, load: Floats) -> None:
        """Set U − U⁻ for this initial velocity, by Taylor's formula.

        A trial step gives the acceleration, which needs no second factorisation.
        """
        displacement, increment = self.displacement.copy(), self._step * velocity
        self.restart(displacement, increment)
        self.advance(load)
        self.restart(displacement, increment - (self.increment - increment) / 2)

    def _times(self, matrix: PETSc.Mat, vector: Floats) -> Floats:
        self._source.array[:] = vector
        matrix.mult(self._source, self._product)
        return self._product.array_r

    def advance(self, load: Floats) -> None:
        body, step = self._body, self._step
        strained = self.displacement + self._beta / step * self.increment
        right = load - self._times(body.stiffness, strained)
        if self._alpha:
            right -= self._alpha / step * self._times(body.mass, self.increment)
        if body.viscous is not None:
            right -= self._times(body.viscous, self.increment) / step
        if self._correction is not None:
            if body.viscous is not None:
                self._correction.restart(self.displacement, self.increment)
            right += self._correction.force(right)
        self._right.array[:] = step**2 * right
        self._solver.solve(self._right, self._product)
        self.increment += self._product.array_r
        self.displacement += self.increment

    @property
    def modal_velocity(self) -> Floats:
        assert self._correction is not None
        return self._correction.velocity

    def energy(self) -> float:
        """½|(U − U⁻)/κ|²_M + ¼(|U|²_K + |U⁻|²_K), which is constant without load or damping."""
        energy = self.increment @ self._times(self._body.mass, self.increment) / (2 * self._step**2)
        for level in (self.displacement, self.displacement - self.increment):
            energy += level @ self._times(self._body.stiffness, level) / 4
        return float(self._body.comm.allreduce(energy))

    def destroy(self) -> None:
        self._solver.matrix.destroy()
        self._solver.destroy()


class _ModalCorrection:
    """The force MΦ g that adds ΔD and ΔK to the low modes, without touching the factorisation.

    The modes diagonalise the scheme's matrix, so their own second difference is known before the
    large solve. With viscosity that holds up to its weak coupling of modes, so the coordinates
    are then read from the solution rather than carried along.
    """

    def __init__(self, body: Body, step: float, low: LowModes, alpha: float, beta: float) -> None:
        self._body, self._step = body, step
        self._shapes = np.ascontiguousarray(low.modes.shapes.T)
        self._inertia = np.ascontiguousarray(multiply(body.mass, low.modes.shapes).T)
        squares = low.modes.omega**2
        present = np.diag(alpha + beta * squares) + body.modal_viscosity(low.modes.shapes)
        self._damping = low.wanted.damping - present
        self._stiffness = low.wanted.omega**2 - squares
        matrix = np.diag(1 + step**2 / 2 * low.wanted.omega**2) + step / 2 * low.wanted.damping
        self._inverse = np.linalg.inv(matrix)
        self._position, self._increment, self._second = np.zeros((3, len(squares)))

    def restart(self, displacement: Floats, increment: Floats) -> None:
        both = self._inertia @ np.column_stack([displacement, increment])
        self._position, self._increment = self._body.total(both).T.copy()

    @property
    def second_difference(self) -> Floats:
        """As a field, since the modes' signs may differ from run to run."""
        return self._second @ self._shapes

    @second_difference.setter
    def second_difference(self, field: Floats) -> None:
        self._second = self._body.total(self._inertia @ field)

    def force(self, right: Floats) -> Floats:
        step = self._step
        known = self._stiffness * self._position + self._damping @ self._increment / step
        self._second = step**2 * self._inverse @ (self._body.total(self._shapes @ right) - known)
        known += (self._stiffness * self._second + self._damping @ self._second / step) / 2
        self._increment += self._second
        self._position += self._increment
        return -known @ self._inertia

    @property
    def velocity(self) -> Floats:
        return (self._increment + self._second / 2) / self._step
