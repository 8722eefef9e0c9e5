"""The workpiece's modes as a user sees them: whole, damped, and with the measured ones put in."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from rollcut.milling.dynamics._tuning import tuned_oscillators
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._linear_solver import multiply
from rollcut.milling.part._modes import measured_likeness, natural_modes, uncut_modes
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class ModalAnalysis:
    """Frequencies are in Hz, and `shapes` of unit modal mass, indexed [mode, node, axis]."""

    frequencies: Floats
    computed_frequencies: Floats
    damping_ratios: Floats
    rigid: Flags
    shapes: Floats
    effective_masses: Floats


def analyse_modes(
    workpiece: Workpiece, removed: Sequence[Floats], count: int, comm: MPI.Comm
) -> ModalAnalysis:
    """The lowest modes, without the convex regions that are `removed`. Collective."""
    count = min(count, workpiece.free_unknowns - 2)
    body = Body(workpiece, comm)
    needed = max(count, workpiece.highest_measured)
    uncut = uncut_modes(body, min(needed, workpiece.free_unknowns - 2))
    found = uncut.first(count)
    if removed:
        body.remove(removed)
        found = natural_modes(body, count)
    viscous = body.modal_viscosity(found.shapes)
    likeness = measured_likeness(body, uncut, found.shapes)
    tuned = tuned_oscillators(workpiece, uncut.omega, likeness, found.omega, viscous, np.eye(count))
    translations = np.tile(np.eye(3), (len(body.nodes), 1))
    participation = body.total(multiply(body.mass, found.shapes).T @ translations)
    shapes = np.moveaxis(body.gather(found.shapes), 2, 0)
    body.destroy()

    # The sign of a mode is arbitrary. Fix it, so that results can be compared.
    flat = shapes.reshape(count, -1)
    leading = np.argmax(np.abs(flat) > 0.9 * np.abs(flat).max(axis=1, keepdims=True), axis=1)
    shapes *= np.sign(flat[np.arange(count), leading])[:, None, None]
    rigid = found.omega == 0
    return ModalAnalysis(
        frequencies=tuned.omega / (2 * np.pi),
        computed_frequencies=found.omega / (2 * np.pi),
        damping_ratios=np.diag(tuned.damping) / (2 * np.where(rigid, np.nan, tuned.omega)),
        rigid=rigid,
        shapes=shapes,
        effective_masses=participation**2,
    )
