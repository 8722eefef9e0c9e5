"""The workpiece's modes as a user sees them: whole, damped, and with the measured ones put in."""

from dataclasses import dataclass

import numpy as np

from rollcut.milling.dynamics._tuning import tuned_oscillators
from rollcut.milling.part._mesh_control import (
    Discretisation,
    Shape,
    flexibility_shares,
    must_conform,
    refine,
    warn_of_error,
)
from rollcut.milling.part._modes import measured_likeness
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class ModalAnalysis:
    """Frequencies are in Hz, and `shapes` of unit modal mass, indexed [mode, node, axis].

    `errors` are NaN but for the main modes. `shares` are those in the flexibility at the cut.
    """

    workpiece: Workpiece
    errors: Floats
    shares: Floats
    frequencies: Floats
    computed_frequencies: Floats
    damping_ratios: Floats
    rigid: Flags
    shapes: Floats
    effective_masses: Floats


def analyse_modes(model: Discretisation, shape: Shape, count: int) -> ModalAnalysis:
    """The lowest modes of a shape, on a mesh that is refined for it. It frees the model. Collective."""
    count = min(count, model.workpiece.free_unknowns - 2)
    model, (assessment,) = refine(model, [shape], count)
    if must_conform(model.workpiece, [assessment]):
        model, (assessment,) = refine(model, [shape], count, conforms=True)
    workpiece, body = model.workpiece, model.body
    warn_of_error(workpiece, assessment.error)
    errors = np.full(count, np.nan)
    errors[assessment.modes] = assessment.errors
    uncut = model.measured()
    found = model.modes(shape.removed, count)
    shares = flexibility_shares(body, found, shape.probes)
    viscous = body.modal_viscosity(found.shapes)
    likeness = measured_likeness(body, uncut, found.shapes)

    participation = body.participation(found.shapes)
    shapes = np.moveaxis(body.gather(found.shapes), 2, 0)
    body.destroy()
    return modal_analysis(
        workpiece,
        found.omega,
        shapes,
        viscous,
        participation,
        uncut.omega,
        likeness,
        errors,
        shares,
    )


def modal_analysis(
    workpiece: Workpiece,
    omega: Floats,
    shapes: Floats,
    viscous: Floats,
    participation: Floats,
    uncut_omega: Floats,
    likeness: Floats,
    errors: Floats,
    shares: Floats,
) -> ModalAnalysis:
    """From computed modes, and from their `likeness` to those of the uncut part that were measured."""
    count = len(omega)
    tuned = tuned_oscillators(workpiece, uncut_omega, likeness, omega, viscous, np.eye(count))

    # The sign of a mode is arbitrary. Fix it, so that results can be compared.
    flat = shapes.reshape(count, -1)
    leading = np.argmax(np.abs(flat) > 0.9 * np.abs(flat).max(axis=1, keepdims=True), axis=1)
    shapes *= np.sign(flat[np.arange(count), leading])[:, None, None]
    rigid = omega == 0
    return ModalAnalysis(
        workpiece=workpiece,
        errors=errors,
        shares=shares,
        frequencies=tuned.omega / (2 * np.pi),
        computed_frequencies=omega / (2 * np.pi),
        damping_ratios=np.diag(tuned.damping) / (2 * np.where(rigid, np.nan, tuned.omega)),
        rigid=rigid,
        shapes=shapes,
        effective_masses=participation**2,
    )
