"""Giving the computed modes their damping, and their measured frequencies."""

import numpy as np

from rollcut.milling.dynamics._modal_system import Oscillators
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._errors import warn
from rollcut.support._types import Floats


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
