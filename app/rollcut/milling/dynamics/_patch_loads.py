"""Unit forces on the patch: the static flexibility there, and how many modes it takes to hold it."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from rollcut.milling.geometry._wall_pass import WallPass
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._mesh_control import (
    LARGE,
    TOLERANCE,
    Discretisation,
    flexibility_shares,
    moving_cells,
    moving_part,
    nearest_nodes,
)
from rollcut.milling.part._modes import Modes
from rollcut.milling.part._patch import MovingPatch, SliceMeans
from rollcut.milling.part.solvers._condensation import unknowns_of
from rollcut.support._errors import warn
from rollcut.support._types import Floats, Integers

_MODE_COUNTS = (12, 24, 48)
SPARE_MODES = 4  # carried along, so that the last mode in use converges too
_AUDIBLE = 2 * np.pi * 20e3


class PatchLoads:
    """For a patch down to `deepest` below the path. Collective."""

    def __init__(self, model: Discretisation, wall_pass: WallPass, deepest: float) -> None:
        self.model, self._wall_pass, self._deepest = model, wall_pass, deepest

    @property
    def body(self) -> Body:
        return self.model.body

    @cached_property
    def patch(self) -> MovingPatch:
        part = self.model.workpiece
        return MovingPatch(part.solid, part.degree, self._wall_pass, self._deepest, self.model.comm)

    def _on_rows(self, patches: Sequence[SliceMeans]) -> tuple[Integers, Floats]:
        """This rank's loaded unknowns, and the `loads` of all these patches on them."""
        loaded, slices = (
            np.unique(np.concatenate([own.places for own in patches])),
            len(patches[0].weights),
        )
        loads = np.zeros((len(loaded), 3, len(patches), slices, 3))
        for index, means in enumerate(patches):
            places = np.searchsorted(loaded, means.places)
            loads[places, :, index] = np.einsum("sn,ax->nxsa", means.weights, means.frame)
        places, nodes = self.body.own(self.patch.nodes[loaded])
        rows = unknowns_of(nodes)
        own = loads[places].reshape(len(rows), 3 * slices * len(patches))
        return rows, own * self.body.is_free[rows, None]

    def loads(self, *patches: SliceMeans) -> Floats:
        """The load of a unit force on each slice along each axis, as columns. Not collective."""
        rows, values = self._on_rows(patches)
        loads = np.zeros((len(self.body.is_free), values.shape[1]))
        loads[rows] = values
        return loads

    def flexibilities(self, modes: Modes, patches: Sequence[SliceMeans]) -> tuple[Floats, Floats]:
        """For each patch, the static flexibility, and the part of it that the modes lack."""
        totals, remainders, size = [], [], 3 * len(patches[0].weights)
        together = max(1, 48 // size)
        for start in range(0, len(patches), together):
            rows, loads = self._on_rows(patches[start : start + together])
            total = self.body.solver.flexibility(rows, loads)
            modal = self.body.total(loads.T @ modes.shapes[rows]) / modes.omega
            for first in range(0, len(total), size):
                own = slice(first, first + size)
                totals.append(total[own, own])
                remainders.append(total[own, own] - modal[own] @ modal[own].T)
        return np.array(totals), np.array(remainders)

    def trimmed(self, depth: float) -> "tuple[PatchLoads, float]":
        """For a large part, only as much of it as gives way under the cut; and by how much that
        raises the frequencies. The rest is left out only if the flexibility at the cut stays."""
        workpiece, length = self.model.workpiece, self._wall_pass.path.length
        if workpiece.unknowns < LARGE or workpiece.measured or not workpiece.is_refinable:
            return self, 0.0
        places = list(product(np.linspace(0, length, 9), (0.0, self._deepest - depth)))

        def deflect(own: PatchLoads) -> tuple[Floats, Floats]:
            loads = np.hstack(
                [own.loads(own.patch.means(*place, depth, 1))[:, :2] for place in places]
            )
            fields = own.body.solver.solve_columns(loads)
            return fields, own.body.total(np.sum(loads * fields, axis=0))

        fields, whole = deflect(self)
        moving = moving_cells(self.body, fields[:, 1::2])
        if moving.mean() > 0.5:
            return self, 0.0
        alone = Discretisation(moving_part(workpiece, moving), self.model.comm)
        part = PatchLoads(alone, self._wall_pass, self._deepest)
        # Along the feed a wall is stiff, so a loss there counts against the flexibility across it.
        error = float(np.max((whole - deflect(part)[1]).reshape(-1, 2).T / whole[1::2])) / 2
        if error > TOLERANCE / 4:
            alone.destroy()
            return self, 0.0
        self.model.destroy()
        return part, error

    def count_modes(self, depth: float, removes: bool, spare: int = SPARE_MODES) -> int:
        """Enough for the cut as it starts and, if it thins the wall much, as it nears its end.

        Modes that leave the cut still, such as those of other ribs, do not help and so add to it.
        """
        wall_pass, workpiece = self._wall_pass, self.model.workpiece
        places = wall_pass.path.length * np.linspace(0, 1, 5)
        states: list[tuple[list[Floats], float, Floats]] = [([], 0.0, places)]
        if removes and wall_pass.thins_much:
            top = self._deepest - depth
            states.append((wall_pass.removed(top, depth, places[3]), top, places[3:]))
        counts = [max(count, workpiece.highest_measured) for count in _MODE_COUNTS]
        for removed, top, ahead in states:
            while True:
                modes = self.model.modes(removed, counts[0] + spare).first(counts[0])
                if len(modes.omega) < counts[0] or self._are_enough(modes, top, depth, ahead):
                    break
                if len(counts) == 1 and modes.omega[-1] >= _AUDIBLE:
                    break
                if len(counts) == 1:
                    warn(
                        f"{counts[0]} modes reach only {modes.omega[-1] / (2 * np.pi):.0f} Hz, and those "
                        "above may matter at the cut. Raise solver.modes, and see whether the result changes."
                    )
                    return counts[0]
                del counts[0]
        return counts[0]

    def _are_enough(self, modes: Modes, top: float, depth: float, places: Floats) -> bool:
        """Whether the modes reach beyond chatter and well past the one that moves the cut most, or
        hold nearly all of the flexibility."""
        if modes.omega[-1] >= _AUDIBLE:
            probes = self._wall_pass.probes((places[0], places[-1]), top + depth / 2)
            main = np.argmax(flexibility_shares(self.body, modes, probes))
            shape = np.linalg.norm(self.body.gather(modes.shapes[:, main]), axis=1)
            moves_cut = shape[nearest_nodes(self.model.workpiece, probes)].max() > 0.2 * shape.max()
            is_well_within = moves_cut and modes.omega[-1] > 1.5 * modes.omega[main]
            if is_well_within or modes.omega[-1] >= 2.5 * _AUDIBLE:
                return True
        if modes.omega[-1] < _AUDIBLE / 4:
            return False
        patches = [self.patch.means(position, top, depth, 1) for position in places]
        total, remainder = self.flexibilities(modes, patches)
        return bool(np.all(remainder[:, 1, 1] <= 0.1 * total[:, 1, 1]))
