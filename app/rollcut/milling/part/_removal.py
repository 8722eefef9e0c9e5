"""The removed volume as a coefficient of the forms.

Its indicator is projected, cell by cell, on polynomials of twice the displacement's degree. On a
straight cell the forms then integrate exactly over the material that is left, whatever its shape.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import dolfinx
import numpy as np

from rollcut.mesh._clipping import Simplices, legendre_element
from rollcut.milling.part._workpiece import Workpiece
from rollcut.support._types import Floats, Integers


class Removal:
    """What has been removed from this rank's cells. Nothing here communicates but `change`."""

    def __init__(self, workpiece: Workpiece, mesh: dolfinx.mesh.Mesh) -> None:
        self._solid, self._mesh, self._degree = workpiece.solid, mesh, 2 * workpiece.degree
        self._cells = np.asarray(mesh.topology.original_cell_index)
        self._removed: dict[int, Floats] = {}
        self._difference: dict[int, Floats] = {}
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
        self._difference = {}
        for cell in sorted(removed.keys() | self._removed.keys()):
            difference = np.asarray(removed.get(cell, 0.0) - self._removed.get(cell, 0.0))
            if np.abs(difference).max() > 1e-12:
                self._difference[cell] = difference
        self._removed = removed
        return bool(self._difference)

    @property
    def changed_cells(self) -> Integers:
        return np.array(list(self._difference), dtype=np.int32)

    @cached_property
    def _field(self) -> dolfinx.fem.Function:
        element = legendre_element(self._solid.cell_name, self._degree)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self._mesh, element))

    @property
    def change(self) -> dolfinx.fem.Function:
        """The last change of the indicator, valid on `changed_cells`. Collective."""
        values, dofs = self._field.x.array, self._field.function_space.dofmap.list
        for cell, difference in self._difference.items():
            values[dofs[cell]] = difference
        return self._field

    def kept_share(self) -> Floats:
        """The share of each cell that is left."""
        share = np.ones(len(self._cells))
        constant = np.sqrt(6.0 if self._solid.reference.is_simplex else 1.0)  # the first polynomial
        for cell, coefficients in self._removed.items():
            share[cell] -= constant * coefficients[0]
        return np.clip(share, 0, 1)
