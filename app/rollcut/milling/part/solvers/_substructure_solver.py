"""Solving by condensed substructures: quick for many loads, and after a local change of the matrix."""

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from rollcut.milling.part._workpiece import Workpiece
from rollcut.milling.part.solvers._condensation import Condensation, unknowns_of
from rollcut.milling.part.solvers._dissection import dissect
from rollcut.milling.part.solvers._linear_solver import NOT_FACTORISED
from rollcut.milling.part.solvers._products import padded_columns
from rollcut.support._errors import ComputationError
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats, Integers


class SubstructureSolver:
    """Rank 0 does the arithmetic. `nodes` are the solid's numbers of this rank's own. Collective."""

    def __init__(
        self, matrix: PETSc.Mat, workpiece: Workpiece, nodes: Integers, comm: MPI.Comm
    ) -> None:
        self.matrix, self._comm = matrix, comm
        self._counts = 3 * np.array(comm.allgather(len(nodes)))
        self._first = int(self._counts[: comm.rank].sum())
        self._row_of_node = np.argsort(np.concatenate(comm.allgather(nodes)))
        self._condensation: Condensation

        def prepare() -> Integers:
            is_free = np.ones(workpiece.node_count, dtype=bool)
            is_free[workpiece.clamped_nodes] = False
            tree = dissect(workpiece.solid, workpiece.degree, is_free)
            self._condensation = Condensation(tree)
            return tree.nodes

        # The matrix's row of each of the condensation's unknowns, and the reverse.
        self._rows = unknowns_of(self._row_of_node[on_root(comm, prepare)])
        self._unknowns = np.full(matrix.size[0], -1)
        self._unknowns[self._rows] = np.arange(len(self._rows))
        self.refresh()

    def refresh(self, changed: Integers | None = None) -> None:
        """After the rows of these nodes of the solid have changed, or else any."""
        is_root, is_due = self._comm.rank == 0, np.zeros(len(self._rows), dtype=bool)
        if changed is not None:
            changed = self._unknowns[3 * self._row_of_node[changed]]
            changed = changed[changed >= 0]
        if is_root:
            is_due = self._condensation.outdated(changed)
        rows = np.where(is_due, self._rows, -1)
        if self._comm.size == 1 and is_due.mean() > 0.5:
            csr = self.matrix.getValuesCSR()
        else:
            wanted = np.sort(rows[is_due])
            rows[is_due] = np.searchsorted(wanted, rows[is_due])
            (some,) = self.matrix.createSubMatrices(
                PETSc.IS().createGeneral(wanted.astype(PETSc.IntType), PETSc.COMM_SELF),
                PETSc.IS().createStride(len(self._unknowns), 0, 1, PETSc.COMM_SELF),
            )
            csr = some.getValuesCSR()
            some.destroy()
        if not on_root(self._comm, lambda: self._condensation.condense(rows, csr, self._unknowns)):
            raise ComputationError(NOT_FACTORISED)

    def solve_columns(self, loads: Floats) -> Floats:
        """Solve for many loads at once. Clamped unknowns stay at 0."""
        comm, counts = self._comm, self._counts * loads.shape[1]
        whole = loads = np.ascontiguousarray(loads, dtype=float)
        if comm.size > 1:
            whole = np.empty((len(self._unknowns) * (comm.rank == 0), loads.shape[1]))
            comm.Gatherv(loads, (whole, counts))
        if comm.rank == 0:
            columns = padded_columns(len(self._rows) + 1, loads.shape[1])
            columns[self._unknowns, : loads.shape[1]] = whole
            columns[-1] = 0.0
            self._condensation.forward(columns)
            self._condensation.backward(columns)
            whole = columns[self._unknowns, : loads.shape[1]]
        if comm.size == 1:
            return whole
        solutions = np.empty_like(loads)
        comm.Scatterv((whole, counts), solutions)
        return solutions

    def flexibility(self, rows: Integers, loads: Floats) -> Floats:
        """Only the substructures that carry a load take part."""
        shares = self._comm.gather((self._first + rows, loads))

        def condensed() -> Floats:
            columns = padded_columns(len(self._rows) + 1, loads.shape[1])
            for where, own in shares or []:
                columns[self._unknowns[where], : loads.shape[1]] = own
            loaded = columns[:-1][self._condensation.forward(columns), : loads.shape[1]]
            return loaded.T @ loaded

        return on_root(self._comm, condensed)

    def destroy(self) -> None:
        vars(self).pop("_condensation", None)
