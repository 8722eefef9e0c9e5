"""Compiled loops that call FFCx's kernels.

DOLFINx's assembler packs every coefficient into new arrays at each call, and sends ghost rows
back. In a DG space a cell's unknowns already lie together, and each rank can do all facets of its
own cells. These loops use that, and allocate nothing. So they can do without
Numba's reference counts (`_nrt`), which cost as much as a small kernel.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from rollcut.support._types import Floats, Integers


@intrinsic
def call_kernel(
    context: Any,
    kernel: Any,
    tensor: Any,
    values: Any,
    constants: Any,
    corners: Any,
    facets: Any,
    turns: Any,
) -> Any:
    """Call `tabulate_tensor`. All arguments are addresses, so that Numba can cache the caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(
            arguments[0], ir.FunctionType(ir.VoidType(), [pointer] * 7).as_pointer()
        )
        builder.call(
            function,
            [*(builder.inttoptr(value, pointer) for value in arguments[1:]), pointer(None)],
        )

    return numba.void(*[numba.uintp] * 7), generate


@numba.njit(inline="always")
def _pack(source: Floats, first: int, second: int, target: Floats, at: int) -> int:
    width = source.shape[1]
    for n in range(width):
        target[at + n] = source[first, n]
    if second < 0:
        return at + width
    for n in range(width):
        target[at + width + n] = source[second, n]
    return at + 2 * width


@numba.njit(inline="always")
def _pack_all(
    first: Floats, second: Floats, third: Floats, cell: int, other: int, target: Floats
) -> None:
    _pack(
        third,
        cell,
        other,
        target,
        _pack(second, cell, other, target, _pack(first, cell, other, target, 0)),
    )


@numba.njit(cache=True, _nrt=False)
def add_vector(
    kernel: int,
    cells: Integers,
    facets: Integers,
    turns: Integers,
    corners: Floats,
    first: Floats,
    second: Floats,
    third: Floats,
    constants: Floats,
    work: Floats,
    weight: float,
    out: Floats,
) -> None:
    """Add one integral. A row of `cells` is a cell, and its neighbour or −1."""
    tensor, values, places = work[0], work[1], work[2]
    fixed = tensor.ctypes.data, values.ctypes.data, constants.ctypes.data, places.ctypes.data
    at_facets, at_turns = facets.ctypes.data, turns.ctypes.data
    width, flat = out.shape[1], corners.reshape(len(corners), -1)
    for index in range(len(cells)):
        cell, other = cells[index, 0], cells[index, 1]
        _pack_all(first, second, third, cell, other, values)
        _pack(flat, cell, other, places, 0)
        for n in range(2 * width):
            tensor[n] = 0.0
        call_kernel(kernel, *fixed, at_facets + 8 * index, at_turns + 2 * index)
        if cell < len(out):
            for n in range(width):
                out[cell, n] += weight * tensor[n]
        if 0 <= other < len(out):
            for n in range(width):
                out[other, n] += weight * tensor[width + n]


@numba.njit(cache=True)
def add_blocks(
    kernel: int,
    cells: Integers,
    facets: Integers,
    turns: Integers,
    corners: Floats,
    first: Floats,
    second: Floats,
    third: Floats,
    constants: Floats,
    work: Floats,
    blocks: Floats,
) -> None:
    """Add one integral of a bilinear form. A cell has a block for itself, then one for each facet."""
    tensor, values, places = work[0], work[1], work[2]
    fixed = tensor.ctypes.data, values.ctypes.data, constants.ctypes.data, places.ctypes.data
    at_facets, at_turns = facets.ctypes.data, turns.ctypes.data
    size, flat = blocks.shape[2], corners.reshape(len(corners), -1)
    for index in range(len(cells)):
        sides = 1 + (cells[index, 1] >= 0)
        cell, other = cells[index, 0], cells[index, 1]
        _pack_all(first, second, third, cell, other, values)
        _pack(flat, cell, other, places, 0)
        for n in range((sides * size) ** 2):
            tensor[n] = 0.0
        call_kernel(kernel, *fixed, at_facets + 8 * index, at_turns + 2 * index)
        for side in range(sides):
            cell = cells[index, side]
            for source in range(sides if cell < len(blocks) else 0):
                slot = 0 if source == side else 1 + facets[index, side]
                for row in range(size):
                    for column in range(size):
                        blocks[cell, slot, row, column] += tensor[
                            (side * size + row) * sides * size + source * size + column
                        ]


@numba.njit(cache=True, fastmath=True, _nrt=False)
def multiply_blocks(
    starts: Integers,
    sources: Integers,
    blocks: Floats,
    state: Floats,
    out: Floats,
    unrolled: tuple[int, ...],
) -> None:
    """out = A state. The length of `unrolled` is the block size, so that it is known when compiling."""
    size = np.uintp(len(unrolled))  # unsigned indices need no test for counting from the end
    entries, known, found = blocks.reshape(-1), state.reshape(-1), out.reshape(-1)
    for cell in range(np.uintp(len(starts) - 1)):
        first, last = np.uintp(starts[cell]), np.uintp(starts[1:][cell])
        for row in range(size):
            found[cell * size + row] = 0.0
        for block in range(first, last):
            source = np.uintp(sources[block]) * size
            for row in range(size):
                total = found[cell * size + row]
                for column in range(size):
                    total += entries[(block * size + row) * size + column] * known[source + column]
                found[cell * size + row] = total
