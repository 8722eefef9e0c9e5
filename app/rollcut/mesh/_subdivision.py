"""Splitting the cells of a solid, so that the finer mesh holds every field of the coarser one.

Tetrahedra are split along edges, which needs no closure and keeps curved faces. A grid of bricks gets
further grid lines, so its cells may become long and flat. Node sets carry over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from rollcut.mesh._box import grid_solid
from rollcut.mesh._cells import reference_cell
from rollcut.mesh._solid import Solid, build_solid
from rollcut.support._types import Flags, Floats, Integers

_EDGES = np.array(list(combinations(range(4), 2)))
_MOST_GROWTH = 0.5  # of a grid in one refinement
_SNAP = 2e-3  # of an edge: a plane nearer than this to its end does not split it


@dataclass(eq=False)
class _Pieces:
    """Straight cells, each with the cell that it came from, and its corners in that cell."""

    points: Floats
    cells: Integers
    parents: Integers
    corners: Floats

    def solid(self, old: Solid) -> Solid:
        name = "tetrahedron" if self.cells.shape[1] == 4 else "hexahedron"
        new = build_solid(name, self.points, self.cells)
        nodes = reference_cell(name).parents
        places = np.stack([self.corners[:, between].mean(axis=1) for between in nodes], axis=1)
        shapes = old.reference.tabulate(places.reshape(-1, 3))[0].reshape(*new.cells.shape, -1)
        sources, points = old.cells[self.parents], new.points.copy()
        points[new.cells] = shapes @ old.points[sources]
        is_curved = bool(np.abs(points - new.points).max() > 1e-9 * old.diagonal)
        sets = {}
        for key, members in old.sets.items():
            leans_outside = (np.abs(shapes) > 1e-9) & ~np.isin(sources, members)[:, None]
            sets[key] = np.unique(new.cells[~leans_outside.any(axis=2)])
        return Solid(name, points if is_curved else new.points, new.cells, is_curved, sets)

    def split(self, edges: Integers, shares: Floats) -> None:
        """Split these distinct edges of tetrahedra, so far from their first vertex."""
        start, stop = self.points[edges.T]
        # Both cells of a face split its edges in the same order: the longest first.
        order = np.argsort(-np.linalg.norm(stop - start, axis=1), kind="stable")
        edges, shares, first = edges[order], shares[order], len(self.points)
        self.points = np.vstack(
            [self.points, start[order] + shares[:, None] * (stop - start)[order]]
        )
        keys = self._keys(edges)
        by_key, active = np.argsort(keys), np.arange(len(self.cells) if len(edges) else 0)
        while len(active):
            own = self._keys(self.cells[active][:, _EDGES])
            found = by_key[np.searchsorted(keys, own, sorter=by_key).clip(max=len(keys) - 1)]
            ranks = np.where(keys[found] == own, found, len(keys))
            is_split = ranks.min(axis=1) < len(keys)
            active, ranks = active[is_split], ranks[is_split]
            edge, (a, b) = ranks.min(axis=1), _EDGES[ranks.argmin(axis=1)].T
            share = np.where(
                self.cells[active, a] == edges[edge, 0], shares[edge], 1 - shares[edge]
            )
            corner = self.corners[active, a]
            corner = corner + share[:, None] * (self.corners[active, b] - corner)
            twins = len(self.cells) + np.arange(len(active))
            self.cells, self.parents, self.corners = (
                np.concatenate([rows, rows[active]])
                for rows in (self.cells, self.parents, self.corners)
            )
            for halves, end in ((active, a), (twins, b)):
                self.cells[halves, end], self.corners[halves, end] = first + edge, corner
            active = np.r_[active, twins]

    def _keys(self, edges: Integers) -> Integers:
        return edges.min(axis=-1) * len(self.points) + edges.max(axis=-1)

    def split_along(self, region: Floats) -> None:
        """Until each tetrahedron lies within the convex region, or outside it."""
        for index in range(len(region)):
            heights = self.points @ region[:, :3].T - region[:, 3]
            is_near = (heights < -1e-12)[self.cells].any(axis=1).all(axis=1)
            edges = np.sort(self.cells[is_near][:, _EDGES].reshape(-1, 2), axis=1)
            low, high = heights[edges.T, index]
            crosses = np.minimum(np.abs(low), np.abs(high)) > _SNAP * np.abs(high - low)
            edges = np.unique(edges[crosses & (low * high < 0)], axis=0)
            low, high = heights[edges.T, index]
            self.split(edges, low / (low - high))


def _tetrahedra(solid: Solid) -> _Pieces:
    """A hexahedron gives 24: one for each edge of each face."""
    reference = solid.reference
    pattern = [[0, 1, 2, 3]]
    if not reference.is_simplex:
        nodes = reference.parents
        pattern = [
            [*edge, nodes.index(face), len(nodes) - 1]
            for face in nodes
            for edge in nodes
            if (len(edge), len(face)) == (2, 4) and {*edge} <= {*face}
        ]
    count = len(solid.cells)
    return _Pieces(
        solid.points,
        solid.cells[:, pattern].reshape(-1, 4).astype(np.int64),
        np.repeat(np.arange(count), len(pattern)),
        np.tile(reference.points[pattern], (count, 1, 1)),
    )


def _grid_lines(solid: Solid) -> list[Floats] | None:
    """If the cells are bricks of one grid along the axes, which they need not fill."""
    if solid.reference.is_simplex or solid.curved:
        return None
    vertices, tolerance = solid.points[: solid.node_count(1)], 1e-7 * solid.diagonal
    lines = [own[np.diff(own, prepend=-np.inf) > tolerance] for own in np.sort(vertices.T)]
    places = np.column_stack(
        [
            np.searchsorted(line, own - tolerance)
            for line, own in zip(lines, vertices.T, strict=True)
        ]
    )
    are_bricks = np.all(np.ptp(places[solid.cell_nodes(1)], axis=1) == 1)
    return lines if are_bricks and len(np.unique(places, axis=0)) == len(places) else None


def _with_lines(solid: Solid, lines: Sequence[Floats], added: Sequence[Floats]) -> Solid:
    finer = []
    for line, places in zip(lines, added, strict=True):
        for place in places[(places > line[0]) & (places < line[-1])]:
            at = np.searchsorted(line, place)
            if min(line[at] - place, place - line[at - 1]) > _SNAP * (line[at] - line[at - 1]):
                line = np.insert(line, at, place)
        finer.append(line)
    whole = grid_solid(finer)

    def brick_of(mesh: Solid) -> tuple[Integers, ...]:
        centres = mesh.points[mesh.cells[:, -1]].T
        return tuple(np.searchsorted(*pair) for pair in zip(lines, centres, strict=True))

    owners = np.full([len(line) for line in lines], -1)
    owners[brick_of(solid)] = np.arange(len(solid.cells))
    parents = owners[brick_of(whole)]
    cells, parents = whole.cell_nodes(1)[parents >= 0], parents[parents >= 0]
    origin, *ends = solid.points[solid.cells[parents][:, [0, 1, 2, 4]].T]
    inverse = np.linalg.inv(np.stack(ends, axis=1) - origin[:, None])
    corners = np.round((whole.points[cells] - origin[:, None]) @ inverse, 12)
    corners = np.where(np.abs(corners - np.round(corners)) < 1e-5, np.round(corners), corners)
    return _Pieces(whole.points, cells, parents, corners).solid(solid)


def _within(points: Floats, regions: Sequence[Floats]) -> Flags:
    inside = np.zeros(points.shape[:-1], dtype=bool)
    for region in regions:
        inside |= np.all(points @ region[:, :3].T <= region[:, 3] + 1e-12, axis=-1)
    return inside


def _follows(solid: Solid, regions: Sequence[Floats]) -> bool:
    """Whether no hexahedron has nodes on both sides of the regions' surface."""
    nodes = solid.points[solid.cells]
    inside = _within(nodes + 4 * _SNAP * (nodes[:, -1:] - nodes), regions)
    return bool(np.all(inside == inside[:, -1:]))


def conformed(solid: Solid, shapes: Sequence[Sequence[Floats]]) -> Solid:
    """With faces on the surface of each shape, a union of convex regions of half-spaces (n, d).

    Hexahedra become tetrahedra, unless grid lines will do.
    """
    regions = list({region.tobytes(): region for shape in shapes for region in shape}.values())
    if not regions:
        return solid
    if (lines := _grid_lines(solid)) is not None:
        planes = np.vstack(regions)
        square = [planes[np.abs(planes[:, axis]) > 1 - 1e-10] for axis in range(3)]
        added = [np.unique(own[:, 3] * own[:, axis]) for axis, own in enumerate(square)]
        finer = _with_lines(solid, lines, added)
        if all(_follows(finer, shape) for shape in shapes):
            return finer
    pieces = _tetrahedra(solid)
    for region in regions:
        pieces.split_along(region)
    return pieces.solid(solid)


def without(solid: Solid, regions: Sequence[Floats]) -> Solid:
    """The cells of a conforming mesh that lie outside the regions."""
    is_gone = _within(solid.points[solid.cell_nodes(1)].mean(axis=1), regions)
    return some_cells(solid, ~is_gone)


def some_cells(solid: Solid, chosen: Flags | Integers) -> Solid:
    used, cells = np.unique(solid.cells[chosen], return_inverse=True)  # the vertices stay first
    sets = {name: np.flatnonzero(np.isin(used, nodes)) for name, nodes in solid.sets.items()}
    return replace(solid, points=solid.points[used], cells=cells, sets=sets)


def _most(weights: Floats, share: float) -> Flags:
    """Dörfler's marking: the fewest that hold this share of the sum. Equal ones go together."""
    ranked = np.sort(weights)[::-1]
    return weights >= 0.99 * ranked[np.argmax(np.cumsum(ranked) >= share * ranked.sum())]


def bisected(solid: Solid, edges: Floats, weights: Floats, share: float) -> Solid:
    """With the edges halved that hold a share of the weights. An edge is given by its two ends.

    They may be those of a subdivision. Then each counts for the nearest edge of this mesh.
    """
    middles = edges.mean(axis=1)
    if (lines := _grid_lines(solid)) is not None:
        along = np.abs(edges[:, 1] - edges[:, 0]).argmax(axis=1)
        sums = [
            np.histogram(middles[along == axis, axis], line, weights=weights[along == axis])[0]
            for axis, line in enumerate(lines)
        ]
        # A line across few cells costs many unknowns, so it must gain more.
        costs = np.concatenate([np.full(len(own), 1 / len(own)) for own in sums])
        gains = np.concatenate(sums)
        order = np.argsort(-gains / costs)
        is_enough = np.cumsum(gains[order]) >= share * gains.sum()
        last = order[np.argmax(is_enough | (np.cumsum(costs[order]) >= _MOST_GROWTH))]
        least = 0.99 * gains[last] / costs[last]
        added = [
            (line[1:] + line[:-1])[own * len(own) >= least] / 2
            for line, own in zip(lines, sums, strict=True)
        ]
        return _with_lines(solid, lines, added)
    pieces = _tetrahedra(solid)
    own = np.unique(np.sort(pieces.cells[:, _EDGES].reshape(-1, 2), axis=1), axis=0)
    nearest = KDTree(pieces.points[own].mean(axis=1)).query(middles)[1]
    chosen = own[_most(np.bincount(nearest, weights, len(own)), share)]
    pieces.split(chosen, np.full(len(chosen), 0.5))
    return pieces.solid(solid)
