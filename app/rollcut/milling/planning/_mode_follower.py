"""Following the part's modes that move the cut, from level to level, whatever their order or mesh."""

import numpy as np

from rollcut.milling.dynamics._structure import Structure
from rollcut.support._types import Floats

_MOST_MODES, _LEAST_SHARE, _POSITIONS = 5, 0.02, 9


class ModeFollower:
    """A mode is known by how far it moves the patch at even positions along the path."""

    def __init__(self) -> None:
        self._followed: Floats | None = None

    def frequencies(self, structure: Structure, position: float, depth: float) -> Floats:
        """In Hz, with the tool at this position. The first call chooses the modes."""
        from scipy.optimize import linear_sum_assignment

        part = structure.part
        if part is None:
            return np.empty(0)
        modes = part.oscillators(position, depth)
        along = [
            part.shapes(own, depth, 1, position)
            for own in np.linspace(*structure.job.span, _POSITIONS)
        ]
        motions = np.vstack(along) @ modes.rotation / modes.omega
        flexibilities = np.sum(motions**2, axis=0)
        if self._followed is None:
            chosen = np.argsort(-flexibilities)[:_MOST_MODES]
            chosen = np.sort(chosen[flexibilities[chosen] >= _LEAST_SHARE * flexibilities.sum()])
        else:
            overlaps = (self._followed.T @ motions) ** 2
            before = np.sum(self._followed**2, axis=0)[:, None]
            chosen = linear_sum_assignment(
                overlaps / np.maximum(before, flexibilities) ** 2, maximize=True
            )[1]
        self._followed = motions[:, chosen]
        return modes.omega[chosen] / (2 * np.pi)
