"""A contact that is stepped in time."""

import copy
import itertools
import math
from dataclasses import asdict
from typing import Any, Self

import numpy as np

import rollcut_forms
from rollcut.dg.operators._transport import TransportForms
from rollcut.dg.time._stable_step import SAFETY, stable_step
from rollcut.dg.time._tableau import TABLEAUX
from rollcut.rolling import _stepping
from rollcut.rolling._contact import Contact, RollingInputs, kalker_flexibilities, sliding_velocity
from rollcut.rolling._crossing import Paths, replaces_the_tread
from rollcut.rolling._field import Traction
from rollcut.rolling._laws import Pressure, friction_law
from rollcut.rolling._patch import CELLS, Layout, UnitPatch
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
)
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._lanes import aligned
from rollcut.support._types import Floats

_MOST_SUBSTEPS = 10**7
_MOST_SLIDING_SUBSTEPS = 500  # the deflection vanishes with the load
_MOST_LAG = 0.005  # of the force behind a changing patch, roughly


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
        self._nodes = nodes = aligned(np.zeros((KEPT_Y + 1, patch.count)))
        pressure = Pressure(contact, forms, patch)
        nodes[: PRESSURE + 1, patch.places] = *patch.points.T, patch.weights, pressure.shares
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
        self._paths = None
        if (
            contact.patch == "ellipse"
            and not (contact.carcass_stiffness or lugre)
            and self._ratio == 1
            and forms.transport is rollcut_forms.upwind_transport
        ):
            steps = max(layout.cells, CELLS["ellipse"]) * (3 if pressure.is_steep else 1)
            self._paths = Paths(nodes, pressure, steps, not any(self._law[2]))

        self._work = aligned(np.zeros((tableau.order, 2, patch.count)))
        self._carcass = np.zeros(6)
        self._carcass[COMPLIANCE:SLIDING] = 1 / np.array(
            contact.carcass_stiffness or [math.inf] * 2
        )
        self._softness = 1 / float(patch.weights.sum())
        self._carcass_give = float(self._carcass[COMPLIANCE:SLIDING].min())
        self._unrolled = (0,) * patch.size
        # Waves leave the patch, so only their growth over one crossing matters.
        self._courant = SAFETY * stable_step(
            tableau,
            layout.degree,
            1,
            1.0,
            0.0,
            (len(patch.weights) / patch.size + 1) ** (1 / patch.dimension),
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
            "pressure": digest(self._nodes[PRESSURE, patch.places]),
            "scheme.cells": patch.layout.cells,
            "scheme.degree": patch.layout.degree,
            "nodes": digest(2 + patch.points),
            "transport": digest(patch.entries()),
        }

    def reset(self) -> None:
        self._work[:] = self._carcass[:COMPLIANCE] = self._carcass[SLIDING:] = 0.0
        self._nodes[FORCE_X], self._nodes[FORCE_Y], self._nodes[KEPT_X] = 0.0, 0.0, 1.0
        self._shape = (self.contact.load, self.contact.half_length, self.contact.half_width or 1.0)
        self._springs, self._spin_factors = self._springs_for(*self._shape)
        self.grip = 0.0

    def save(self) -> bytes:
        """All that the next step and the traction depend on."""
        places = self._patch.places
        rows = (own.take(places, axis=1) for own in (self._work[0], self._nodes[FORCE_X:KEPT_Y]))
        return self._format.pack(np.concatenate([self._shape, self._carcass, *rows], axis=None))

    def restore(self, state: bytes) -> None:
        values = self._format.unpack(state)
        load, length, width = values[:3].tolist()
        self._shape, self._carcass[:] = (load, length, width), values[3:9]
        self._springs, self._spin_factors = self._springs_for(load, length, width)
        places, rows = self._patch.places, values[9:].reshape(5, -1)
        self._work[0][:, places], self._nodes[FORCE_X:KEPT_Y, places] = rows[:2], rows[2:]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Whatever a step writes to is copied. Compiled code is shared."""
        twin = copy.copy(self)
        twin._patch, twin._law = self._patch.copy(), copy.deepcopy(self._law)
        twin._work, twin._nodes, twin._carcass = map(
            aligned, (self._work, self._nodes, self._carcass)
        )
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
        speed, _, spin, camber, turn, _, load, length, width, _ = inputs
        duration, speed, patch, before = float(duration), float(speed), self._patch, self._shape
        load = before[0] if load is None else float(load)
        length = before[1] if length is None else float(length)
        width = before[2] if width is None or patch.dimension == 1 else float(width)
        spinning, turning = speed * float(spin + camber + turn), speed * float(turn)
        slide_x, slide_y = sliding_velocity(inputs)
        total = duration + spinning + slide_x + slide_y + load + length + width
        if not (math.isfinite(total) and duration > 0 and load >= 0 and length > 0 and width > 0):
            raise CaseError(
                "the step, and the patch's size, must be above 0, the load at least 0, and "
                f"all finite: {duration}, {inputs}."
            )
        first, factors, shape = self._springs, self._spin_factors, (load, length, width)
        last, factors = (first, factors) if shape == before else self._springs_for(*shape)

        a, b = (length + before[1]) / 2, (width + before[2]) / 2
        drive = slide_x, slide_y, spinning
        decay, grip = _stepping.prepare(
            self._nodes,
            *self._law,
            (a, b, *drive, *factors),
            (before[0], load),
            (before[1] * before[2], length * width),
        )
        if math.isnan(grip):
            raise self._wrong_friction()

        bend, steps, transport = speed * float(camber) * (patch.dimension - 1), 0, 0.0
        motion = duration, speed, bend, turning, before[1], length, before[2], width
        if self._paths is not None and replaces_the_tread(*motion):
            ends = first + self._spin_factors, last + factors
            self._paths.follow(self._nodes, self._work[0], motion, drive, *ends, self._slides)
        else:
            shrinking = (before[1] - length) / duration / a, (before[2] - width) / duration / b
            change = duration * max(abs(shrinking[0]), abs(shrinking[1]))
            if change and change * min(1, change + duration * abs(speed) / (2 * a)) > _MOST_LAG:
                return self._in_halves(duration, inputs, shape)
            transport = patch.set_velocity(
                -speed / a, (shrinking[0], bend * b / a, -bend * a / b, shrinking[1])
            )
            pace = transport * patch.throughput / self._courant + decay + 4 * abs(turning)
            steps = 1 + int(duration * pace)
            if self._slides and grip > 0:
                # Friction turns the force towards the sliding over about the deflection that it holds.
                held = grip * (self._softness / max(last) + self._carcass_give)
                arm = a if patch.dimension == 1 else max(a, b)
                slid = duration * (math.hypot(slide_x, slide_y) + arm * abs(spinning))
                steps = max(steps, int(min(50 * slid / held, _MOST_SLIDING_SUBSTEPS)))
            if steps > _MOST_SUBSTEPS:
                raise ComputationError(
                    f"a step of {duration:g} s needs {steps:.2g} stable ones. Check the inputs: {inputs}."
                )
        # Only now is the state touched, so that a step which is refused leaves it as it was.
        self._springs, self._spin_factors, self._shape, self.grip = last, factors, shape, grip
        given = duration / (steps or 1), transport, turning, self._viscous * load, self._ratio
        arrays = *patch.matrix, self._unrolled, self._work, self._nodes, self._carcass
        sizes = grip if self._slides else -1.0, *first, *last, length, width
        return np.array(_stepping.roll(*arrays, steps, given + sizes))

    def _in_halves(
        self, duration: float, inputs: RollingInputs, shape: tuple[float, float, float]
    ) -> Floats:
        """The transport holds the patch's mean size, but a tread that forgets shows the last one."""
        state, middle = self.save(), np.add(self._shape, shape) / 2
        try:
            for load, length, width in (middle, shape):
                sized = inputs._replace(load=load, half_length=length, half_width=width)
                forces = self.step(duration / 2, sized)
        except (CaseError, ComputationError):
            self.restore(state)
            raise
        return forces

    def _wrong_friction(self) -> CaseError:
        (sliding, pressure, *_), (value, *_) = self._law[1]
        unit = "N/m" if self._patch.dimension == 1 else "Pa"
        at = [f"a sliding speed of {sliding:.4g} m/s", f"a pressure of {pressure:.4g} {unit}"]
        return CaseError(
            f"friction: must be finite and above 0, but is {value:.4g} at "
            f"{' and '.join(itertools.compress(at, self._law[2])) or 'every point'}."
        )

    @property
    def points(self) -> Floats:
        return self._patch.points * self._shape[1:]

    def _per_area(self, rows: int | slice) -> Floats:
        patch = self._patch
        return self._nodes[rows, patch.places] / (patch.weights * self._shape[1] * self._shape[2])

    @property
    def traction(self) -> Floats:
        return self._per_area(slice(FORCE_X, FORCE_Y + 1)).T

    @property
    def field(self) -> Traction:
        return Traction(self._patch.layout, self._shape[1:], self.traction)

    @property
    def friction_bound(self) -> Floats | None:
        return self._per_area(BOUND) if self._slides else None

    @property
    def sticks(self) -> Floats:
        return (self._nodes[KEPT_X, self._patch.places] == 1) & (self.contact.lugre is None)

    @property
    def stick_share(self) -> float:
        if self.contact.lugre is not None:  # it has no sharp stick zone
            return math.nan
        return float(self._patch.weights @ self.sticks / self._patch.weights.sum())
