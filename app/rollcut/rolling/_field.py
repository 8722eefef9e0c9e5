"""The traction as a DOLFINx Function on the patch."""

from typing import NamedTuple

from mpi4py import MPI
import basix.ufl
from dolfinx import fem

from rollcut.dg.space._domain import Domain
from rollcut.rolling._patch import Layout
from rollcut.support._types import Floats


class Traction(NamedTuple):
    """`values` has a row for each node, cell by cell of the layout's grid."""

    layout: Layout
    half_axes: tuple[float, float]
    values: Floats


class TractionField:
    """One Function, spread over the ranks, for all tractions of one layout. Collective."""

    def __init__(self, layout: Layout, comm: MPI.Comm) -> None:
        domain = Domain(layout.grid(), comm)
        self._originals, self._unit = domain.originals, domain.mesh.geometry.x.copy()
        element = basix.ufl.blocked_element(layout.element(), shape=(2,))
        self._function = fem.Function(fem.functionspace(domain.mesh, element), name="traction")

    def holding(self, traction: Traction) -> fem.Function:
        """With these values, ghosts included, on a mesh of that size."""
        space = self._function.function_space
        space.mesh.geometry.x[:] = self._unit * (*traction.half_axes, 1.0)
        by_cell = traction.values.reshape(-1, space.dofmap.list.shape[1], 2)
        self._function.x.array.reshape(-1, 2)[space.dofmap.list] = by_cell[self._originals]
        return self._function
