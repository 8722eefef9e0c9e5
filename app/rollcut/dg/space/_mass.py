"""The mass matrix of any discontinuous space, inverted cell by cell."""

import numpy as np
import ufl
from dolfinx import fem

from rollcut.support._compiling import assemblable
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats


class Mass:
    """Acts on the owned unknowns. `unknowns` is indexed [owned cell, node, component]. Collective."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        mesh, size = space.mesh, space.dofmap.bs
        nodes = space.dofmap.list[: mesh.topology.index_map(mesh.topology.dim).size_local]
        if len(space.dofmap.dof_layout.entity_dofs(mesh.topology.dim, 0)) != nodes.shape[1]:
            raise CaseError(
                'u: its space must be discontinuous, such as ("DG", 2): cells may share no unknowns.'
            )
        self.unknowns = size * nodes[..., None] + np.arange(size)
        geometry = mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        bend = 0 if mesh.ufl_domain().is_piecewise_linear_simplex_domain() else geometry
        degree = 2 * space.ufl_element().embedded_superdegree + bend * mesh.topology.dim
        self.dx, probe = ufl.dx(mesh, degree=degree), fem.Function(space)
        form = assemblable(mesh.comm, ufl.inner(probe, ufl.TestFunction(space)) * self.dx)
        # Cells and components do not interact, so one assembly gives a column of every block.
        self._blocks = np.empty((len(nodes), size, nodes.shape[1], nodes.shape[1]))
        for node in range(nodes.shape[1]):
            probe.x.array[:] = 0.0
            probe.x.array[self.unknowns[:, node]] = 1.0
            self._blocks[..., node] = fem.assemble_vector(form).array[self.unknowns].swapaxes(1, 2)
        self._inverses = np.linalg.inv(self._blocks)

    def _apply(self, blocks: Floats, values: Floats, out: Floats) -> Floats:
        out[self.unknowns] = np.einsum("cbij,cjb->cib", blocks, values[self.unknowns])
        return out

    def multiply(self, values: Floats) -> Floats:
        return self._apply(self._blocks, values, np.empty_like(values))

    def solve(self, values: Floats, out: Floats) -> Floats:
        return self._apply(self._inverses, values, out)
