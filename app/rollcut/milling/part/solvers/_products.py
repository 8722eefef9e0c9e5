"""Compiled products of a large matrix with a few columns, eight of them to an instruction.

BLAS first copies the matrix, which with so few columns takes longer than the product. Columns come
from `padded_columns`. A node is three rows of them. Indices are unsigned where it counts, as those need
no test for counting from the end.
"""

from typing import Any

import numba
import numpy as np

from rollcut.support._lanes import WIDTH, in_lanes, spread
from rollcut.support._types import Flags, Floats, Integers

_compiled = numba.njit(cache=True, _nrt=False)
_inlined = numba.njit(_nrt=False, forceinline=True)


def padded_columns(rows: int, count: int) -> Floats:
    """Zeros in at least so many columns, which fill whole lanes and lines of the cache."""
    width = -(-count // WIDTH) * WIDTH
    room = np.zeros(rows * width + WIDTH)
    return room[-room.ctypes.data // 8 % WIDTH :][: rows * width].reshape(rows, width)


def sparse_product(csr: tuple[Integers, Integers, Floats], columns: Floats) -> Floats:
    """Of a matrix in compressed rows, with columns of any number and layout."""
    source, count = columns, columns.shape[1]
    if count % WIDTH or not columns.flags.c_contiguous:
        source = padded_columns(*columns.shape)
        source[:, :count] = columns
    target = np.empty((len(csr[0]) - 1, source.shape[1]))
    _sparse_product(*csr, source, target)
    return target[:, :count]


@_compiled
def _sparse_product(
    starts: Integers, indices: Integers, entries: Floats, columns: Floats, products: Floats
) -> None:
    source, target = in_lanes(columns), in_lanes(products)
    for row in range(len(target)):
        for k in range(target.shape[1]):
            total = spread(0.0)
            for entry in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                total += entries[entry] * source[np.uintp(indices[entry]), k]
            target[row, k] = total


@_inlined
def _get(nodes: Any, node: int, k: int) -> Any:
    at = np.uintp(node)
    return nodes[at, 0, k], nodes[at, 1, k], nodes[at, 2, k]


@_inlined
def _put(nodes: Any, node: int, k: int, values: Any) -> None:
    at = np.uintp(node)
    nodes[at, 0, k], nodes[at, 1, k], nodes[at, 2, k] = values


@_inlined
def _row(total: Any, entries: Floats, at: int, across: int, node: Any) -> Any:
    two = entries[np.uintp(at)] * node[0] + entries[np.uintp(at + across)] * node[1]
    return total + (two + entries[np.uintp(at + 2 * across)] * node[2])


@_inlined
def _plus(total: Any, entries: Floats, at: int, down: int, across: int, node: Any) -> Any:
    """`total` plus a block of 3 × 3, with these strides, times a node."""
    return (
        _row(total[0], entries, at, across, node),
        _row(total[1], entries, at + down, across, node),
        _row(total[2], entries, at + 2 * down, across, node),
    )


@_compiled
def add_block_product(
    starts: Integers,
    indices: Integers,
    entries: Floats,
    columns: Floats,
    products: Floats,
    transposed: bool,
) -> None:
    """For compressed rows of 3 × 3 blocks, and arrays that are indexed [node, axis, lane]."""
    source, target = in_lanes(columns), in_lanes(products)
    for row in range(len(starts) - 1):
        own = _get(source if transposed else target, row, 0)
        for block in range(starts[row], starts[row + 1]):
            other = indices[np.uintp(block)]
            if transposed:
                _put(target, other, 0, _plus(_get(target, other, 0), entries, 9 * block, 1, 3, own))
            else:
                own = _plus(own, entries, 9 * block, 3, 1, _get(source, other, 0))
        if not transposed:
            _put(target, row, 0, own)


@_inlined
def _has_entries(columns: Floats, first: int, stop: int) -> bool:
    for node in range(first, stop):
        for axis in range(3):
            for k in range(columns.shape[2]):
                if columns[node, axis, k] != 0:
                    return True
    return False


@_compiled
def forward(
    columns: Floats,
    is_loaded: Flags,
    factor: Floats,
    offsets: Integers,
    starts: Integers,
    borders: Integers,
    border_starts: Integers,
) -> None:
    """`Condensation.forward`, for columns that are indexed [node, axis, column]."""
    nodes, zero = in_lanes(columns), spread(0.0)
    for index in range(len(is_loaded)):
        first, size = starts[index], starts[index + 1] - starts[index]
        is_loaded[index] = _has_entries(columns, first, first + size)
        if not is_loaded[index]:
            continue
        border = borders[border_starts[index] : border_starts[index + 1]]
        for i in range(size - 1, -1, -1):
            row = offsets[index] + 9 * i * size
            for k in range(nodes.shape[2]):
                own = _get(nodes, first + i, k)
                _put(nodes, first + i, k, (zero, zero, zero))
                for j in range(i, size):
                    other = _plus(_get(nodes, first + j, k), factor, row + 3 * j, 1, 3 * size, own)
                    _put(nodes, first + j, k, other)
        for i in range(size):
            row, down = offsets[index] + 9 * (size**2 + i * len(border)), 3 * len(border)
            for k in range(nodes.shape[2]):
                own = _get(nodes, first + i, k)
                for j in range(len(border)):
                    other = _plus(_get(nodes, border[j], k), factor, row + 3 * j, 1, down, own)
                    _put(nodes, border[j], k, other)


@_compiled
def backward(
    columns: Floats,
    factor: Floats,
    offsets: Integers,
    starts: Integers,
    borders: Integers,
    border_starts: Integers,
) -> None:
    """`Condensation.backward`, likewise."""
    nodes, zero = in_lanes(columns), spread(0.0)
    for index in range(len(starts) - 2, -1, -1):
        first, size = starts[index], starts[index + 1] - starts[index]
        border = borders[border_starts[index] : border_starts[index + 1]]
        for i in range(size):
            row, down = offsets[index] + 9 * (size**2 + i * len(border)), 3 * len(border)
            for k in range(nodes.shape[2]):
                own = _get(nodes, first + i, k)
                for j in range(len(border)):
                    own = _plus(own, factor, row + 3 * j, down, 1, _get(nodes, border[j], k))
                _put(nodes, first + i, k, own)
        for i in range(size):
            row = offsets[index] + 9 * i * size
            for k in range(nodes.shape[2]):
                own = (zero, zero, zero)
                for j in range(i, size):
                    own = _plus(own, factor, row + 3 * j, 3 * size, 1, _get(nodes, first + j, k))
                _put(nodes, first + i, k, own)
