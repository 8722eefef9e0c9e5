"""The removed volume as a coefficient of the forms.

Its indicator is projected, cell by cell, on polynomials of twice the displacement's degree. On a
straight cell the forms then integrate exactly over the material that is left, whatever its shape.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache

import dolfinx
import numpy as np

from rollcut.mesh._clipping import Simplices, legendre_element
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Flags, Floats, Integers

# On a curved cell the projection is not exact. A floor keeps what is left of it positive.
_CURVED_FLOOR, _CURVED_SLIVER = 1e-4, 0.01


class Removal:
    """What has been removed from this rank's cells. Nothing here communicates but `change`."""

    def __init__(self, workpiece: Workpiece, mesh: dolfinx.mesh.Mesh) -> None:
        self._solid, self._mesh, self._degree = workpiece.solid, mesh, 2 * workpiece.degree
        self._cells = np.asarray(mesh.topology.original_cell_index)
        self._removed: dict[int, Floats] = {}
        self._before: dict[int, Floats] = {}
        self._changed: list[int] = []
        self._project = lru_cache(maxsize=4096)(self._project_region)

    @cached_property
    def _spheres(self) -> tuple[Floats, Floats]:
        nodes = self._solid.points[self._solid.cells[self._cells]]
        centres = nodes.mean(axis=1)
        return centres, np.linalg.norm(nodes - centres[:, None], axis=2).max(axis=1, initial=0)

    def _project_region(self, packed_region: bytes) -> tuple[Integers, Floats]:
        region = np.frombuffer(packed_region).reshape(-1, 4).copy()
        centres, radii = self._spheres
        heights = centres @ region[:, :3].T - region[:, 3]
        near = np.flatnonzero(np.all(heights < 1.1 * radii[:, None], axis=1))
        nodes = self._solid.points[self._solid.cells[self._cells[near]]]
        pieces = Simplices.of(self._solid.reference, nodes, 3 if self._solid.curved else 1)
        cells, coefficients = pieces.indicator(region, self._degree)
        return near[cells], coefficients

    def change_to(self, regions: Sequence[Floats]) -> bool:
        """Take these regions as the removed ones, and say whether any cell changes."""
        removed: dict[int, Floats] = {}
        for region in regions:
            cells, coefficients = self._project(region.tobytes())
            for cell, row in zip(cells.tolist(), coefficients, strict=True):
                removed[cell] = removed.get(cell, 0.0) + row
        for cell, row in removed.items():
            is_affine = self._is_affine[cell]
            if row[0] > self._whole[0] * (1 - (1e-9 if is_affine else _CURVED_SLIVER)):
                removed[cell] = self._whole
            elif not is_affine:
                removed[cell] = row * (1 - _CURVED_FLOOR)
        return self._take(removed)

    def change_to_moments(self, kept: Mapping[int, Floats]) -> bool:
        """Likewise, from the coefficients of what is kept of some of the solid's cells."""
        cells = enumerate(self._cells.tolist())
        return self._take({own: self._whole - kept[cell] for own, cell in cells if cell in kept})

    def _take(self, removed: dict[int, Floats]) -> bool:
        self._before, self._removed = self._removed, removed
        self._changed = [
            cell
            for cell in sorted(removed.keys() | self._before.keys())
            if np.abs(removed.get(cell, 0.0) - self._before.get(cell, 0.0)).max() > 1e-12
        ]
        return bool(self._changed)

    @cached_property
    def _whole(self) -> Floats:
        """The coefficients of the constant 1."""
        row = np.zeros(legendre_element(self._solid.cell_name, self._degree).dim)
        row[0] = 6**-0.5 if self._solid.reference.is_simplex else 1.0
        return row

    @cached_property
    def _is_affine(self) -> Flags:
        reference = self._solid.reference
        jacobians = self._solid.jacobians(reference.points[: reference.vertex_count])[self._cells]
        return np.ptp(jacobians, axis=1).max(axis=(1, 2)) < 1e-5 * np.abs(jacobians).max(
            axis=(1, 2, 3)
        )

    @cached_property
    def _field(self) -> dolfinx.fem.Function:
        element = legendre_element(self._solid.cell_name, self._degree)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self._mesh, element))

    def change(self, is_whole: bool) -> tuple[Integers, dolfinx.fem.Function]:
        """The indicator's last change, in cells that are wholly removed or else in those that are
        partly so; and the cells on which it is valid. Collective."""
        values, dofs, cells = self._field.x.array, self._field.function_space.dofmap.list, []
        for cell in self._changed:
            rows = [
                sign * state[cell]
                for sign, state in ((1, self._removed), (-1, self._before))
                if cell in state and (state[cell] is self._whole) == is_whole
            ]
            if rows:
                values[dofs[cell]] = sum(rows)
                cells.append(cell)
        return np.array(cells, dtype=np.int32), self._field

    def kept_share(self) -> Floats:
        """The share of each cell that is left."""
        share = np.ones(len(self._cells))
        for cell, coefficients in self._removed.items():
            share[cell] -= coefficients[0] / self._whole[0]
        return np.clip(share, 0, 1)
