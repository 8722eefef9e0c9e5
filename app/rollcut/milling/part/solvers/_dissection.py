"""The order in which a solid's nodes are condensed: a tree of substructures, by nested dissection."""

from dataclasses import dataclass

import numba
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from rollcut.mesh._solid import Solid
from rollcut.support._types import Flags, Integers

# A substructure joins the next if that stores few more zeros: so many pairs of nodes, or this share.
_FEW_ZEROS, _SHARE_OF_ZEROS = 60, 0.08


@dataclass(frozen=True, eq=False)
class Dissection:
    """Substructures, each after those that it contains.

    Attributes:
        nodes: the solid's free nodes, in the order of condensation. The others count places in it.
        starts: where each substructure's own nodes start, and the last one's end.
        borders, border_starts: for each, the later nodes to which it is coupled, in rising order.
        parents: the substructure that contains each, or -1.
    """

    nodes: Integers
    starts: Integers
    borders: Integers
    border_starts: Integers
    parents: Integers


def _vertex_ranks(solid: Solid) -> Integers:
    """The vertices alone give as good an order as all nodes, in a tenth of the time."""
    corners = solid.cell_nodes(1)
    incidence = csr_array(
        (np.ones(corners.size), corners.ravel(), corners.shape[1] * np.arange(len(corners) + 1))
    )
    links = (incidence.T @ incidence).tocsr().sorted_indices()
    pattern = (links.indptr.astype(PETSc.IntType), links.indices.astype(PETSc.IntType), links.data)
    graph = PETSc.Mat().createAIJ(links.shape, csr=pattern, comm=PETSc.COMM_SELF)
    order = graph.getOrdering("metisnd")[0].getIndices()
    graph.destroy()
    return np.argsort(order)


def dissect(solid: Solid, degree: int, is_free: Flags) -> Dissection:
    """`is_free` has a flag for each of the solid's nodes. It needs a PETSc with METIS."""
    cells, ranks = solid.cell_nodes(degree), _vertex_ranks(solid)
    count = len(ranks)
    # A node goes with the first vertex of its edge, face or cell.
    groups = np.empty(len(is_free), dtype=np.int64)
    for local, between in enumerate(solid.reference.parents[: cells.shape[1]]):
        groups[cells[:, local]] = ranks[cells[:, between]].min(axis=1)
    groups[~is_free] = count
    firsts = groups[cells].min(axis=1)
    by_first = np.argsort(firsts, kind="stable")
    parents, joined, borders, ends = _condensed_groups(
        groups,
        np.bincount(groups, minlength=count + 1)[:count],
        np.ascontiguousarray(cells[by_first], dtype=np.int64),
        np.searchsorted(firsts[by_first], np.arange(count + 1)),
    )
    nodes = np.flatnonzero(is_free)
    nodes = nodes[np.lexsort((groups[nodes], joined[groups[nodes]]))]
    tops, sizes = np.unique(joined[groups[nodes]], return_counts=True)
    places = np.empty(len(is_free), dtype=np.int64)
    places[nodes] = np.arange(len(nodes))
    kept = [np.sort(places[borders[ends[top] : ends[top + 1]]]) for top in tops]
    return Dissection(
        nodes,
        np.r_[0, np.cumsum(sizes)],
        np.concatenate(kept),
        np.r_[0, np.cumsum([len(own) for own in kept])],
        np.where(parents[tops] < 0, -1, np.searchsorted(tops, joined[parents[tops]])),
    )


@numba.njit(cache=True)
def _condensed_groups(
    groups: Integers, sizes: Integers, cells: Integers, cell_starts: Integers
) -> tuple[Integers, Integers, Integers, Integers]:
    """For each group of nodes: its parent, the group that it has joined, and its border."""
    count = len(sizes)
    parents, child, sibling = np.full(count, -1), np.full(count, -1), np.full(count, -1)
    joined, zeros, ends = np.arange(count), np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    seen, borders, end = np.full(len(groups), -1), np.empty(4 * len(groups), np.int64), 0
    for group in range(count):
        if end + len(groups) > len(borders):
            borders = np.concatenate((borders, borders))
        below, members = child[group], cells[cell_starts[group] : cell_starts[group + 1]].ravel()
        first = count
        while True:
            for node in members:
                if group < groups[node] < count and seen[node] != group:
                    seen[node], borders[end] = group, node
                    first = min(first, groups[node])
                    end += 1
            if below < 0:
                break
            below, members = sibling[below], borders[ends[below] : ends[below + 1]]
        ends[group + 1], below = end, child[group]
        while below >= 0:
            height = sizes[group] + end - ends[group]
            added = sizes[below] * (height - ends[below + 1] + ends[below])
            both, size = zeros[group] + zeros[below] + added, sizes[group] + sizes[below]
            if added <= _FEW_ZEROS or both <= _SHARE_OF_ZEROS * size * (height + sizes[below]):
                joined[below], sizes[group], zeros[group] = group, size, both
            below = sibling[below]
        if first < count:
            parents[group], sibling[group], child[first] = first, child[first], group
    for group in range(count - 1, -1, -1):
        joined[group] = joined[joined[group]]
    return parents, joined, borders, ends
