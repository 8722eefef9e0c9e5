"""The workpiece between the states in which its modes were computed.

The modes of each state are turned to lie closest to those of a common reference. In these aligned
coordinates the mass is the identity, and the flexibility and the shapes vary smoothly, also where
frequencies cross. So they can be interpolated, and a vibration simply keeps its coordinates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from rollcut.milling.dynamics._modal_system import Oscillators
from rollcut.milling.dynamics._tuning import tuned_oscillators
from rollcut.milling.part._patch import MovingPatch
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Floats


def interpolator(nodes: Floats, degree: int) -> Callable[[float], Floats]:
    """The weight of each node in a spline through them, which is constant beyond the ends."""
    if len(nodes) == 1:
        return lambda _: np.ones(1)
    spline = make_interp_spline(nodes, np.eye(len(nodes)), min(degree, len(nodes) - 1))
    return lru_cache(maxsize=256)(lambda place: spline(min(max(place, nodes[0]), nodes[-1])))


@dataclass(frozen=True, eq=False)
class Table:
    """Arrays on a grid of positions and depths."""

    positions: Floats
    depths: Floats
    degree: int

    @cached_property
    def _weights(self) -> tuple[Callable[[float], Floats], Callable[[float], Floats]]:
        return interpolator(self.positions, self.degree), interpolator(self.depths, 3)

    def blend(self, values: Floats, position: float, depth: float) -> Floats:
        """Interpolate values that are indexed [position, depth, ...]."""
        weights = np.outer(self._weights[0](position), self._weights[1](depth)).ravel()
        return (weights @ values.reshape(len(weights), values[0, 0].size)).reshape(values.shape[2:])


def interpolation_errors(table: Table, compliance: Floats) -> tuple[float, float]:
    """Of the three lowest frequencies, between the table's positions and between its depths.

    Every second node is left out, and found again from the others. With all of them the error is
    taken as a sixth of that, where a smooth function would have a sixteenth.
    """
    errors = []
    for axis, nodes in enumerate((table.positions, table.depths)):
        values = np.moveaxis(compliance, axis, 0)
        weights = np.array([interpolator(nodes[::2], 3)(node) for node in nodes])
        found, known = (
            np.linalg.eigvalsh(own)[..., -3:]
            for own in (np.tensordot(weights, values[::2], 1), values)
        )
        errors.append(float(np.abs(found / known - 1).max()) / 2 / 6 if len(nodes) > 2 else 0.0)
    return errors[0], errors[1]


@dataclass(frozen=True, eq=False)
class Snapshots:
    """One level of the workpiece, as a `ReducedPart`. Whole on every rank but for `fields`.

    Attributes:
        frequency_error: of the main modes, from the mesh and from interpolation.
        compliance, viscous, likeness: in aligned coordinates, on the grid `states`.
        surface: the aligned shapes at the patch's nodes, on the grid `states`.
        fields: the aligned shapes at this rank's unknowns, if they were kept.
        remainder: the static flexibility that the modes lack, on the grid `stations`.
    """

    workpiece: Workpiece
    uncut_omega: Floats
    patch: MovingPatch
    top: float
    frequency_error: float
    states: Table
    compliance: Floats
    viscous: Floats
    likeness: Floats
    surface: Floats
    fields: Floats | None
    stations: Table
    remainder: Floats

    def oscillators(self, position: float, depth: float) -> Oscillators:
        if self.compliance.shape[:2] == (1, 1):
            return self._unchanging
        return self._oscillators(position, depth)

    @cached_property
    def _unchanging(self) -> Oscillators:
        return self._oscillators(0.0, 0.0)

    def _oscillators(self, position: float, depth: float) -> Oscillators:
        inverse_squares, rotation = np.linalg.eigh(
            self.states.blend(self.compliance, position, depth)
        )
        # Interpolation errs relative to the lowest mode, so it could push the highest past infinity.
        inverse_squares = np.maximum(inverse_squares, self._least_compliance)
        omega, rotation = inverse_squares[::-1] ** -0.5, rotation[:, ::-1]
        viscous = rotation.T @ self.states.blend(self.viscous, position, depth) @ rotation
        likeness = self.states.blend(self.likeness, position, depth) @ rotation
        return tuned_oscillators(
            self.workpiece, self.uncut_omega, likeness, omega, viscous, rotation
        )

    @cached_property
    def _least_compliance(self) -> float:
        return 0.8 * float(np.linalg.eigvalsh(self.compliance).min())

    def shapes(
        self, position: float, depth: float, slices: int, cut_to: float | None = None
    ) -> Floats:
        """At the patch, with the material removed up to it or else up to `cut_to`."""
        cut_to = position if cut_to is None else cut_to
        means = self.patch.means(position, self.top, depth, slices, on_material=False)
        at_nodes = self.states.blend(self.surface[:, :, means.places], cut_to, depth)
        return means.of(at_nodes).reshape(3 * slices, -1)

    def flexibility(self, position: float, depth: float, slices: int) -> Floats:
        fine = self.stations.blend(self.remainder, position, depth)
        merged = len(fine) // (3 * slices)
        blocks = fine.reshape(slices, merged, 3, slices, merged, 3).mean(axis=(1, 4))
        return blocks.reshape(3 * slices, 3 * slices)
