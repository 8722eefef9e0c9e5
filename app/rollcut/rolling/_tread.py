"""A contact that is stepped in time."""

import math

import numpy as np

from rollcut.dg.time._stable_step import SAFETY, stable_step
from rollcut.dg.time._tableau import Tableau
from rollcut.rolling import _stepping
from rollcut.rolling._contact import Contact, RollingInputs, kalker_flexibilities
from rollcut.rolling._patch import UnitPatch
from rollcut.rolling._stepping import (
    COMPLIANCE,
    FORCE_X,
    FORCE_Y,
    KEPT_X,
    KEPT_Y,
    PRESSURE,
    SHARE,
    SLIDING,
    SPRING,
    X,
    Y,
)
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Floats

_MOST_SUBSTEPS = 10**7
_MOST_SLIDING_SUBSTEPS = 500  # the deflection vanishes with the load


class Tread:
    """Starts without deflection. Nothing here communicates."""

    def __init__(self, contact: Contact, patch: UnitPatch, tableau: Tableau, degree: int) -> None:
        self.contact, self._patch = contact, patch
        self._nodes = nodes = np.zeros((KEPT_Y + 1, len(patch.weights)))
        nodes[[X, Y]], nodes[SHARE] = patch.points.T, patch.weights
        nodes[PRESSURE] = patch.weights * contact.pressure_shape(patch.points)
        nodes[PRESSURE] /= nodes[PRESSURE].sum()
        lugre = contact.lugre
        nodes[SPRING] = nodes[PRESSURE if lugre else SHARE]
        self._lugre = np.array(
            [*lugre.sigma0, lugre.static_friction, lugre.kinetic_friction, lugre.stribeck_speed]
            if lugre
            else []
        )
        self._viscous = lugre.sigma2 if lugre else 0.0
        # A brush slides along its force. Kalker's theory scales the force back, as FASTSIM does.
        self._ratio = contact.stiffness[1] / contact.stiffness[0] if contact.stiffness else 1.0

        stages = len(tableau.beta)
        self._work, self._carcass = np.zeros((3, stages, 2 * nodes.shape[1])), np.zeros(6)
        self._carcass[COMPLIANCE:SLIDING] = 1 / np.array(
            contact.carcass_stiffness or [math.inf] * 2
        )
        self._softness = 1 / float(patch.weights.sum())
        self._carcass_give = float(self._carcass[COMPLIANCE:SLIDING].min())
        self._arrays = (
            *patch.matrix,
            (0,) * patch.matrix[2].shape[1],
            np.array([tableau.alpha, tableau.beta, [tableau.times[:-1]] * stages]),
            self._work,
            nodes,
            self._carcass,
        )
        # Waves leave the patch, so only their growth over one crossing matters.
        self._courant = SAFETY * stable_step(
            tableau, degree, 1, 1.0, 0.0, len(patch.matrix[0]) ** (1 / patch.dimension)
        )
        self.reset()

    def reset(self) -> None:
        self._work[:] = self._carcass[:COMPLIANCE] = self._carcass[SLIDING:] = 0.0
        self._nodes[FORCE_X], self._nodes[FORCE_Y], self._nodes[KEPT_X] = 0.0, 0.0, 1.0
        self._shape = (self.contact.load, self.contact.half_length, self.contact.half_width or 1.0)
        self._springs, self._spin_factors = self._springs_for(*self._shape)

    def _springs_for(
        self, load: float, length: float, width: float
    ) -> tuple[tuple[float, float, float], tuple[float, float]]:
        """The springs' factors and the friction force; and how much spin counts in x and y."""
        contact = self.contact
        grip = -1.0 if contact.friction is None else contact.friction * load
        if contact.lugre is not None:
            return (contact.lugre.sigma0[0] * load, contact.lugre.sigma0[1] * load, grip), (
                1.0,
                1.0,
            )
        if contact.stiffness is not None:
            return (
                contact.stiffness[0] * length * width,
                contact.stiffness[1] * length * width,
                grip,
            ), (1.0, 1.0)
        assert contact.shear_modulus is not None
        one, two, three = map(
            float, kalker_flexibilities(length, width, contact.shear_modulus, contact.poisson_ratio)
        )
        return (length * width / one, length * width / two, grip), (one / three, two / three)

    def step(self, duration: float, inputs: RollingInputs) -> Floats:
        """The force in x and y and the moment about z, at the step's end."""
        speed, (slip_x, slip_y), spin, camber, turn, (slide_x, slide_y), load, length, width = (
            inputs
        )
        before, springs = self._shape, self._springs
        load = before[0] if load is None else float(load)
        length = before[1] if length is None else float(length)
        width = before[2] if width is None or self._patch.dimension == 1 else float(width)
        total = (
            speed
            + slip_x
            + slip_y
            + spin
            + camber
            + turn
            + slide_x
            + slide_y
            + load
            + length
            + width
            + duration
        )
        if not (math.isfinite(total) and duration > 0 and load >= 0 and length > 0 and width > 0):
            raise CaseError(
                "the step, and the patch's size, must be above 0, the load at least 0, and "
                f"all finite: {duration}, {inputs}."
            )
        if (load, length, width) != before:
            self._springs, self._spin_factors = self._springs_for(load, length, width)
            self._shape = (load, length, width)

        a, b = (length + before[1]) / 2, (width + before[2]) / 2
        bend = speed * camber * (self._patch.dimension - 1)
        stretch = (
            (before[1] - length) / duration / a,
            bend * b / a,
            -bend * a / b,
            (before[2] - width) / duration / b,
        )
        transport = self._patch.set_velocity(-speed / a, stretch)
        spinning, pace = speed * (spin + camber + turn), abs(float(speed))
        drive = (
            a,
            b,
            float(pace * slip_x + slide_x),
            float(pace * slip_y + slide_y),
            float(spinning * self._spin_factors[0]),
            float(spinning * self._spin_factors[1]),
        )
        decay = _stepping.prepare(self._nodes, drive, self._lugre)

        steps = 1 + int(
            duration
            * (transport * self._patch.throughput / self._courant + decay + 4 * abs(speed * turn))
        )
        if self._springs[2] > 0:
            # Friction turns the force towards the sliding over about the deflection that it holds.
            held = self._springs[2] * (self._softness / max(self._springs[:2]) + self._carcass_give)
            slid = duration * (math.hypot(drive[2], drive[3]) + a * abs(spinning))
            steps = max(steps, int(min(50 * slid / held, _MOST_SLIDING_SUBSTEPS)))
        if steps > _MOST_SUBSTEPS:
            raise ComputationError(
                f"a step of {duration:g} s needs {steps:.2g} stable ones. Check the inputs: {inputs}."
            )
        given = (
            duration / steps,
            float(transport),
            float(speed * turn),
            self._viscous * load,
            self._ratio,
        )
        return np.array(
            _stepping.roll(*self._arrays, steps, given, springs, self._springs, (length, width))
        )

    @property
    def points(self) -> Floats:
        return self._patch.points * self._shape[1:]

    @property
    def traction(self) -> Floats:
        return (
            self._nodes[FORCE_X : FORCE_Y + 1]
            / (self._nodes[SHARE] * self._shape[1] * self._shape[2])
        ).T

    @property
    def friction_bound(self) -> Floats | None:
        if self.contact.friction is None:
            return None
        return (
            self._springs[2]
            * self._nodes[PRESSURE]
            / (self._nodes[SHARE] * self._shape[1] * self._shape[2])
        )

    @property
    def sticks(self) -> Floats:
        return (self._nodes[KEPT_X] == 1) & (self.contact.lugre is None)

    @property
    def stick_share(self) -> float:
        if self.contact.lugre is not None:  # it has no sharp stick zone
            return math.nan
        return float(self._nodes[SHARE] @ self.sticks / self._nodes[SHARE].sum())
