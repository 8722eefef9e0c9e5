"""A form's matrix for products with several columns, which read it once and do not copy it."""

import dolfinx
import numba
import numpy as np
from dolfinx import fem

from rollcut.support._types import Floats, Integers


class BlockMatrix:
    """Each rank keeps what its own cells add. Columns hold its own unknowns. Collective."""

    def __init__(self, form: fem.Form) -> None:
        self._matrix = matrix = fem.assemble_matrix(form)
        self._maps = [space.dofmap.index_map for space in form.function_spaces]
        self._size = matrix.block_size[0]
        self._vectors: dict[tuple[int, int], dolfinx.la.Vector] = {}

    def _vector(self, side: int, columns: int) -> dolfinx.la.Vector:
        if (side, columns) not in self._vectors:
            size = self._size * columns
            self._vectors[side, columns] = dolfinx.la.vector(self._maps[side], size)
        self._vectors[side, columns].array[:] = 0.0
        return self._vectors[side, columns]

    def _summed(self, vector: dolfinx.la.Vector, side: int, columns: int) -> Floats:
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        own = self._maps[side].size_local * self._size
        return vector.array[: own * columns].reshape(own, columns).copy()

    def multiply(self, columns: Floats, transposed: bool = False) -> Floats:
        matrix, count, side = self._matrix, columns.shape[1], int(transposed)
        source, target = self._vector(1 - side, count), self._vector(side, count)
        source.array[: columns.size] = columns.ravel()
        source.scatter_forward()
        # Columns that only other ranks' cells fill come last, and are zero here.
        known = self._maps[1].size_local + self._maps[1].num_ghosts
        arrays = (matrix.indptr, matrix.indices, matrix.data, source.array, target.array)
        _add_product(*arrays, known, count, transposed, (0,) * self._size)
        return self._summed(target, side, count)

    def diagonal(self) -> Floats:
        matrix, size, diagonal = self._matrix, self._size, self._vector(0, 1)
        rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
        blocks = matrix.data.reshape(-1, size, size)[matrix.indices == rows]
        diagonal.array[:] = blocks.diagonal(axis1=1, axis2=2).ravel()
        return self._summed(diagonal, 0, 1)[:, 0]


@numba.njit(cache=True, fastmath=True)
def _add_product(
    starts: Integers,
    indices: Integers,
    entries: Floats,
    source: Floats,
    target: Floats,
    known: int,
    columns: int,
    transposed: bool,
    unrolled: tuple[int, ...],
) -> None:
    """The length of `unrolled` is the blocks' size, so that it is known when compiling."""
    size = np.uintp(len(unrolled))
    count = np.uintp(columns)  # unsigned indices need no test for counting from the end
    for row in range(np.uintp(len(starts) - 1)):
        first, last = np.uintp(starts[row]), np.uintp(starts[1:][row])
        while last > first and indices[last - np.uintp(1)] >= known:
            last -= np.uintp(1)
        for k in range(count):
            here = row * size * count + k
            if transposed:
                for block in range(first, last):
                    there = np.uintp(indices[block]) * size * count + k
                    for j in range(size):
                        total = 0.0
                        for i in range(size):
                            entry = entries[(block * size + i) * size + j]
                            total += entry * source[here + i * count]
                        target[there + j * count] += total
                continue
            for i in range(size):
                total = 0.0
                for block in range(first, last):
                    there = np.uintp(indices[block]) * size * count + k
                    for j in range(size):
                        total += entries[(block * size + i) * size + j] * source[there + j * count]
                target[here + i * count] = total
