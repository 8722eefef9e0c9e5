"""The force and the torque of a steady cut, and their directions, as means over a revolution."""

import numpy as np

from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.force._engagement import Engagement
from rollcut.milling.geometry._cutter import Tool
from rollcut.support._types import Floats

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(32)
SHARES = (_POINTS + 1) / 2
ON_TOOL = np.array(
    [-1.0, -1.0, 1.0]
)  # the force is against the tangent and the normal, and up the profile


def mean_weights(engagement: Engagement, teeth: int) -> Floats:
    """Of the angles at `SHARES` of each arc, for a mean over time of the sum over the teeth."""
    arcs = engagement.arcs
    return np.outer(arcs["leave"] - arcs["entry"], _WEIGHTS) * teeth / (4 * np.pi)


def _loads(engagement: Engagement, tool: Tool, exponent: float, reference: float) -> Floats:
    """The chip's area and the edge's length that each angle adds to the mean."""
    arcs, chips = engagement.arcs, np.maximum(engagement.chips(engagement.angles(SHARES)), 0)
    unevenness = np.mean((tool.gaps / tool.gaps.mean()) ** (1 - exponent))
    areas = unevenness * reference**exponent * chips ** (1 - exponent) * arcs["length"][:, None]
    return np.array([areas, (chips > 0) * arcs["edge"][:, None]]) * mean_weights(
        engagement, tool.teeth
    )


def force_per_coefficient(
    engagement: Engagement, tool: Tool, exponent: float = 0.0, reference_chip: float = 1.0
) -> Floats:
    """The mean force on the tool, indexed [axis, coefficient], for kt, kr, ka, kte, kre and kae."""
    directions = engagement.directions(engagement.angles(SHARES))
    loads = _loads(engagement, tool, exponent, reference_chip)
    return np.einsum("kra,d,dxra->xkd", loads, ON_TOOL, directions).reshape(3, 6)


def arc_torques(engagement: Engagement, tool: Tool, law: Coefficients) -> Floats:
    """What each arc adds to the mean torque."""
    loads = _loads(engagement, tool, law.exponent, law.reference_chip).sum(axis=2)
    return np.array([law.kt, law.kte]) @ loads * engagement.arcs["radius"]


def mean_torque(engagement: Engagement, tool: Tool, law: Coefficients) -> float:
    return float(arc_torques(engagement, tool, law).sum())
