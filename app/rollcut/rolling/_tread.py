"""A contact that is stepped in time."""

import copy
import itertools
import math
from dataclasses import asdict
from typing import Any, Self

import numpy as np

from rollcut.dg.operators._transport import TransportForms
from rollcut.dg.time._stable_step import SAFETY, stable_step
from rollcut.dg.time._tableau import TABLEAUX
from rollcut.rolling import _stepping
from rollcut.rolling._contact import Contact, RollingInputs, kalker_flexibilities, sliding_velocity
from rollcut.rolling._field import Traction
from rollcut.rolling._laws import friction_law, load_shares
from rollcut.rolling._patch import Layout, UnitPatch
from rollcut.rolling._state import StateFormat, digest
from rollcut.rolling._stepping import (
    BOUND,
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
    """Starts without deflection. Nothing here communicates.

    Attributes:
        grip: the most that friction could hold at the end of the last step; 0 in full adhesion.
    """

    def __init__(
        self, contact: Contact, forms: TransportForms, layout: Layout, scheme: str
    ) -> None:
        patch, tableau = UnitPatch(layout, forms), TABLEAUX[scheme]
        self.contact, self._patch = contact, patch
        self._nodes = nodes = np.zeros((KEPT_Y + 1, len(patch.weights)))
        nodes[[X, Y]], nodes[SHARE] = patch.points.T, patch.weights
        nodes[PRESSURE] = load_shares(contact, forms, patch.points, patch.weights)
        lugre = contact.lugre
        nodes[SPRING] = nodes[PRESSURE if lugre else SHARE]
        self._friction = law = friction_law(contact, forms)
        self._law = (
            *((law.kernel, law.work, law.uses) if law else (0, np.zeros((2, 3)), (False, False))),
            lugre.sigma0 if lugre else (0.0, 0.0),
        )
        self._slides = law is not None and lugre is None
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
            tableau, layout.degree, 1, 1.0, 0.0, len(patch.matrix[0]) ** (1 / patch.dimension)
        )
        self.reset()
        self._format = StateFormat(self._identity() | {"scheme.time": scheme})

    def _identity(self) -> dict[str, Any]:
        """What must agree for a state to be this tread's. Forms count by their values."""
        contact, patch, law = self.contact, self._patch, self._friction
        keys = ("patch", "stiffness", "carcass_stiffness", "shear_modulus", "poisson_ratio")
        pressures = np.geomspace(1e2, 1e10, 33)
        samples = np.stack(np.meshgrid(np.r_[0, np.geomspace(1e-4, 300, 40)], pressures), axis=-1)
        return {
            **{key: getattr(contact, key) for key in (*keys, "load", "half_length", "half_width")},
            "lugre": asdict(contact.lugre) if contact.lugre else None,
            "friction": digest(law(samples.reshape(-1, 2))) if law else None,
            "pressure": digest(self._nodes[PRESSURE, patch.grid_order]),
            "scheme.cells": patch.layout.cells,
            "scheme.degree": patch.layout.degree,
            "nodes": digest(2 + patch.points[patch.grid_order]),
            "transport": digest(np.sort(np.abs(patch.matrix[2]), axis=None)),
        }

    def reset(self) -> None:
        self._work[:] = self._carcass[:COMPLIANCE] = self._carcass[SLIDING:] = 0.0
        self._nodes[FORCE_X], self._nodes[FORCE_Y], self._nodes[KEPT_X] = 0.0, 0.0, 1.0
        self._shape = (self.contact.load, self.contact.half_length, self.contact.half_width or 1.0)
        self._springs, self._spin_factors = self._springs_for(*self._shape)
        self.grip = 0.0

    def save(self) -> bytes:
        """All that the next step and the traction depend on."""
        rows = np.concatenate([self._work[0, 0].reshape(2, -1), self._nodes[FORCE_X:KEPT_Y]])
        ordered = rows.take(self._patch.grid_order, axis=1).ravel()
        return self._format.pack(np.concatenate([self._shape, self._carcass, ordered]))

    def restore(self, state: bytes) -> None:
        values = self._format.unpack(state)
        load, length, width = values[:3].tolist()
        self._shape, self._carcass[:] = (load, length, width), values[3:9]
        self._springs, self._spin_factors = self._springs_for(load, length, width)
        rows = np.empty((5, self._nodes.shape[1]))
        rows[:, self._patch.grid_order] = values[9:].reshape(5, -1)
        self._work[0, 0], self._nodes[FORCE_X:KEPT_Y] = rows[:2].ravel(), rows[2:]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Whatever a step writes to is copied. Compiled code is shared."""
        twin = copy.copy(self)
        twin._patch = self._patch.copy()
        memo |= {
            id(old): new for old, new in zip(self._patch.matrix, twin._patch.matrix, strict=True)
        }
        twin._arrays, twin._law = copy.deepcopy((self._arrays, self._law), memo)
        twin._work, twin._nodes, twin._carcass = twin._arrays[-3:]
        return twin

    def _springs_for(
        self, load: float, length: float, width: float
    ) -> tuple[tuple[float, float], tuple[float, float]]:
        """The springs' factors, and how much spin counts, in x and y."""
        contact = self.contact
        if contact.lugre is not None:
            return (contact.lugre.sigma0[0] * load, contact.lugre.sigma0[1] * load), (1.0, 1.0)
        if contact.stiffness is not None:
            return (
                contact.stiffness[0] * length * width,
                contact.stiffness[1] * length * width,
            ), (1.0, 1.0)
        assert contact.shear_modulus is not None
        one, two, three = map(
            float, kalker_flexibilities(length, width, contact.shear_modulus, contact.poisson_ratio)
        )
        return (length * width / one, length * width / two), (one / three, two / three)

    def step(self, duration: float, inputs: RollingInputs) -> Floats:
        """The force in x and y and the moment about z, at the step's end."""
        speed, slip, spin, camber, turn, slide, load, length, width, angle = inputs
        before, springs, factors = self._shape, self._springs, self._spin_factors
        load = before[0] if load is None else float(load)
        length = before[1] if length is None else float(length)
        width = before[2] if width is None or self._patch.dimension == 1 else float(width)
        total = sum(
            (speed, *slip, spin, camber, turn, *slide, load, length, width, angle, duration)
        )
        if not (math.isfinite(total) and duration > 0 and load >= 0 and length > 0 and width > 0):
            raise CaseError(
                "the step, and the patch's size, must be above 0, the load at least 0, and "
                f"all finite: {duration}, {inputs}."
            )
        if (load, length, width) != before:
            springs, factors = self._springs_for(load, length, width)

        a, b = (length + before[1]) / 2, (width + before[2]) / 2
        bend = speed * camber * (self._patch.dimension - 1)
        stretch = (
            (before[1] - length) / duration / a,
            bend * b / a,
            -bend * a / b,
            (before[2] - width) / duration / b,
        )
        transport = self._patch.set_velocity(-speed / a, stretch)
        spinning, (slide_x, slide_y) = (
            float(speed * (spin + camber + turn)),
            sliding_velocity(inputs),
        )
        decay, grip = _stepping.prepare(
            self._nodes,
            *self._law,
            (a, b, slide_x, slide_y, spinning, *factors),
            (before[0], load),
            (before[1] * before[2], length * width),
        )
        if math.isnan(grip):
            (sliding, pressure, *_), (value, *_) = self._law[1]
            unit = "N/m" if self._patch.dimension == 1 else "Pa"
            at = [f"a sliding speed of {sliding:.4g} m/s", f"a pressure of {pressure:.4g} {unit}"]
            raise CaseError(
                f"friction: must be finite and above 0, but is {value:.4g} at "
                f"{' and '.join(itertools.compress(at, self._law[2])) or 'every point'}."
            )

        steps = 1 + int(
            duration
            * (transport * self._patch.throughput / self._courant + decay + 4 * abs(speed * turn))
        )
        if self._slides and grip > 0:
            # Friction turns the force towards the sliding over about the deflection that it holds.
            held = grip * (self._softness / max(springs) + self._carcass_give)
            slid = duration * (math.hypot(slide_x, slide_y) + a * abs(spinning))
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
            grip if self._slides else -1.0,
        )
        # Only now is the state touched, so that a step which is refused leaves it as it was.
        first, self._springs, self._spin_factors = self._springs, springs, factors
        self._shape, self.grip = (load, length, width), grip
        return np.array(
            _stepping.roll(*self._arrays, steps, given, first, springs, (length, width))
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
    def field(self) -> Traction:
        values = self.traction[self._patch.grid_order]
        return Traction(self._patch.layout, self._shape[1:], values)

    @property
    def friction_bound(self) -> Floats | None:
        if not self._slides:
            return None
        return self._nodes[BOUND] / (self._nodes[SHARE] * self._shape[1] * self._shape[2])

    @property
    def sticks(self) -> Floats:
        return (self._nodes[KEPT_X] == 1) & (self.contact.lugre is None)

    @property
    def stick_share(self) -> float:
        if self.contact.lugre is not None:  # it has no sharp stick zone
            return math.nan
        return float(self._nodes[SHARE] @ self.sticks / self._nodes[SHARE].sum())
