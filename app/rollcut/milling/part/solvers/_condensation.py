"""Static condensation of nested substructures, which repeats only what a change of the matrix touches.

This is Cholesky's factorisation by Duff and Reid's multifrontal method. MUMPS uses the same, but
forgets each substructure's condensed stiffness, and so starts anew after the smallest change.
"""

import numba
import numpy as np
from scipy.linalg import blas, lapack

from rollcut.milling.part.solvers import _products
from rollcut.milling.part.solvers._dissection import Dissection
from rollcut.support._types import Flags, Floats, Integers


def unknowns_of(nodes: Integers) -> Integers:
    return (3 * nodes[:, None] + np.arange(3)).ravel()


def _by_node(columns: Floats) -> Floats:
    return columns[: len(columns) // 3 * 3].reshape(len(columns) // 3, 3, -1, copy=False)


class Condensation:
    """Unknowns are numbered in the order of condensation, three to a node. Nothing communicates."""

    def __init__(self, tree: Dissection) -> None:
        self._tree, self._parents, self._starts = tree, tree.parents, 3 * tree.starts
        self._borders, self._border_starts = unknowns_of(tree.borders), 3 * tree.border_starts
        self._sizes, widths = np.diff(self._starts), np.diff(self._border_starts)
        self._offsets = np.r_[0, np.cumsum(self._sizes * (self._sizes + widths))]
        # For each substructure, the rows of its triangle of L⁻ᵀ, then those of −Lᵀ at its border.
        self._factor = np.empty(self._offsets[-1])
        self._work = np.empty(widths.max() ** 2)
        self._children: list[list[int]] = [[] for _ in self._parents]
        for child in np.flatnonzero(self._parents >= 0).tolist():
            self._children[self._parents[child]].append(child)
        self._condensed: dict[int, Floats] = {}
        self._has_changed = np.zeros(len(self._parents), dtype=bool)

    def outdated(self, changed: Integers | None) -> Flags:
        """The unknowns whose rows `condense` needs, after those of `changed`, or all, have changed."""
        is_due = np.full(len(self._parents), changed is None)
        if changed is None:
            return np.repeat(is_due, self._sizes)
        is_due[np.searchsorted(self._starts, changed, "right") - 1] = True
        for index, parent in enumerate(self._parents.tolist()):
            if parent >= 0 and is_due[index]:
                is_due[parent] = True
        self._has_changed |= is_due
        for index, parent in reversed(list(enumerate(self._parents.tolist()))):
            if parent >= 0 and is_due[parent] and index not in self._condensed:
                is_due[index] = True
        return np.repeat(is_due, self._sizes)

    def condense(
        self, rows: Integers, csr: tuple[Integers, Integers, Floats], unknowns: Integers
    ) -> bool:
        """Returns whether the matrix is positive definite.

        `rows` has the row in `csr` of each `outdated` unknown, and -1 for the others. `unknowns` has
        the unknown of each column, or -1 for one that is held.
        """
        places = np.full(len(rows), -1)
        for index in np.flatnonzero(rows[self._starts[:-1]] >= 0).tolist():
            start, stop = self._starts[index : index + 2].tolist()
            border, size = self._border(index), stop - start
            panel = self._factor[self._offsets[index] : self._offsets[index + 1]]
            own, coupling = panel[: size**2].reshape(size, size), panel[size**2 :].reshape(size, -1)
            rest = self._work[: len(border) ** 2].reshape(len(border), len(border))
            _fill(own, coupling, rest, start, border, places, rows, *csr, unknowns)
            # Only where something has changed may it change again, so only there is memory spent.
            take = self._condensed.__getitem__ if self._has_changed[index] else self._condensed.pop
            for child in self._children[index]:
                _add(own, coupling, rest, places[self._border(child)], take(child))
            # The transposes are in Fortran's order, so all of this happens in place.
            if lapack.dpotrf(own.T, lower=1, clean=0, overwrite_a=1)[1]:
                return False
            lapack.dtrtri(own.T, lower=1, overwrite_c=1)
            if len(border):
                blas.dtrmm(-1.0, own.T, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, coupling.T, 1.0, rest.T, lower=1, overwrite_c=1)
                if index not in self._condensed:
                    self._condensed[index] = np.empty(len(border) * (len(border) + 1) // 2)
                _pack(rest, self._condensed[index])
        return True

    def _border(self, index: int) -> Integers:
        return self._borders[self._border_starts[index] : self._border_starts[index + 1]]

    def forward(self, columns: Floats) -> Flags:
        """Multiply `padded_columns` by L⁻¹ in place, where L Lᵀ is the matrix.

        Returns the rows that may not be zero.
        """
        is_loaded = np.empty(len(self._sizes), dtype=bool)
        _products.forward(_by_node(columns), is_loaded, *self._arrays)
        return np.repeat(is_loaded, self._sizes)

    def backward(self, columns: Floats) -> None:
        """Likewise by L⁻ᵀ."""
        _products.backward(_by_node(columns), *self._arrays)

    @property
    def _arrays(self) -> tuple[Floats, Integers, Integers, Integers, Integers]:
        tree = self._tree
        return self._factor, self._offsets, tree.starts, tree.borders, tree.border_starts


@numba.njit(cache=True)
def _fill(
    own: Floats,
    coupling: Floats,
    rest: Floats,
    start: int,
    border: Integers,
    places: Integers,
    rows: Integers,
    pointers: Integers,
    columns: Integers,
    values: Floats,
    unknowns: Integers,
) -> None:
    """Start a substructure's upper triangle from its own rows, and note its unknowns' `places`."""
    size = len(own)
    own[:], coupling[:] = 0.0, 0.0
    for i in range(size):
        places[start + i] = i
    for i in range(len(border)):
        places[border[i]] = size + i
        rest[i, i:] = 0.0
    for i in range(size):
        for entry in range(pointers[rows[start + i]], pointers[rows[start + i] + 1]):
            unknown = unknowns[columns[entry]]
            if unknown < start + i:
                continue
            place = places[unknown] - size
            if unknown < start + size:
                own[i, unknown - start] = values[entry]
            elif 0 <= place < len(border) and border[place] == unknown:
                coupling[i, place] = values[entry]
            else:
                raise ValueError("the matrix couples nodes that share no cell")


@numba.njit(cache=True)
def _add(own: Floats, coupling: Floats, rest: Floats, places: Integers, packed: Floats) -> None:
    """Add the condensed stiffness of a substructure within. Unsigned indices need no test of sign."""
    size, count, inner, done = len(own), len(places), 0, 0
    shifted = np.empty(count, np.uint32)
    for i in range(count):
        inner += places[i] < size
        shifted[i] = places[i] if places[i] < size else places[i] - size
    for i in range(count):
        middle = max(i, inner)
        if i < inner:
            _add_at(own[places[i]], shifted[i:inner], packed[done:])
        target = coupling[places[i]] if i < inner else rest[places[i] - size]
        _add_at(target, shifted[middle:], packed[done + middle - i :])
        done += count - i


@numba.njit(cache=True, inline="always")
def _add_at(target: Floats, places: Integers, values: Floats) -> None:
    for j in range(len(places)):
        target[places[j]] += values[j]


@numba.njit(cache=True)
def _pack(square: Floats, packed: Floats) -> None:
    done = 0
    for i in range(len(square)):
        source, target = square[i, i:], packed[done:]
        for j in range(len(source)):
            target[j] = source[j]
        done += len(source)
