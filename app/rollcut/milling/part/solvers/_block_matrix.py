"""A form's matrix for products with several columns, which read it once and do not copy it."""

import dolfinx
import numpy as np
from dolfinx import fem

from rollcut.milling.part.solvers._products import add_block_product, sparse_product
from rollcut.support._lanes import WIDTH
from rollcut.support._types import Floats


class BlockMatrix:
    """Of blocks of 3 × 3, or else symmetric. Each rank keeps what its own cells add.

    Columns hold this rank's own unknowns. Collective.
    """

    def __init__(self, form: fem.Form) -> None:
        self._matrix = matrix = fem.assemble_matrix(form)
        self._size = matrix.block_size[0]
        self._sides = [
            dolfinx.la.vector(matrix.index_map(side), self._size * WIDTH) for side in (0, 1)
        ]

    def _own(self, vector: dolfinx.la.Vector) -> Floats:
        return vector.array.reshape(-1, WIDTH)[: self._size * vector.index_map.size_local]

    def multiply(self, columns: Floats, transposed: bool = False) -> Floats:
        target, source = self._sides[:: -1 if transposed else 1]
        csr = self._matrix.indptr, self._matrix.indices, self._matrix.data
        products = np.empty((len(self._own(target)), columns.shape[1]))
        for start in range(0, columns.shape[1], WIDTH):
            some = columns[:, start : start + WIDTH]
            self._own(source)[:, : some.shape[1]] = some
            source.scatter_forward()
            if self._size == 1:
                target.array[:] = sparse_product(csr, source.array.reshape(-1, WIDTH)).ravel()
            else:
                target.array[:] = 0.0
                nodes = (own.array.reshape(-1, 3, WIDTH) for own in (source, target))
                add_block_product(*csr, *nodes, transposed)
            target.scatter_reverse(dolfinx.la.InsertMode.add)
            products[:, start : start + WIDTH] = self._own(target)[:, : some.shape[1]]
        return products

    def diagonal(self) -> Floats:
        matrix, size = self._matrix, self._size
        rows = np.repeat(np.arange(len(matrix.indptr) - 1, dtype=np.int32), np.diff(matrix.indptr))
        blocks = matrix.data.reshape(-1, size, size)[matrix.indices == rows]
        diagonal = dolfinx.la.vector(matrix.index_map(0), size)
        diagonal.array[:] = blocks.diagonal(axis1=1, axis2=2).ravel()
        diagonal.scatter_reverse(dolfinx.la.InsertMode.add)
        return diagonal.array[: size * diagonal.index_map.size_local].copy()
