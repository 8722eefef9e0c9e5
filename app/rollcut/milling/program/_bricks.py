"""The stock on a grid, as cells. A brick that a slot runs through gives a cell for each side of it.

Otherwise a coarse grid would weld an oblique fin to its neighbours, and its modes would be missing.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rollcut.mesh._solid import Solid, build_solid
from rollcut.milling.geometry._stock import Stock
from rollcut.support._types import Flags, Floats, Integers

FULL = 0.998
_LEAST_FILL = 0.004
_PANELS = 8
_DEGREE = 4  # of products of two quadratic fields
_ROOTS, _SHARES = (own / 2 for own in legendre.leggauss(3) + np.array([[1], [0]]))
# A brick's columns stand at Gauss's points of its panels.
_PLACES = (np.arange(_PANELS)[:, None] + _ROOTS).ravel() / _PANELS
_WEIGHTS = np.tile(_SHARES, _PANELS) / _PANELS
_CORNERS = np.array(list(product((0, 1), repeat=3)))[:, ::-1]
_GAUSS = np.array(list(product(_ROOTS, repeat=3)))
_GAUSS_WEIGHTS = np.prod(list(product(_SHARES, repeat=3)), axis=1)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each array has a row for each cell.

    Attributes:
        boxes: its brick's lowest and highest corner.
        vertices: their numbers, which cells share where their material meets.
        shares: of material in the brick.
        moments: of that material, against Legendre's polynomials; 0 in a full brick.
        samples, weights: points in that material, and the share of the brick that each stands for.
        territories: the brick's columns that lie nearer to this cell's material than to another's.
    """

    boxes: Floats
    vertices: Integers
    shares: Floats
    moments: Floats
    samples: Floats
    weights: Floats
    territories: Flags

    def only(self, chosen: Flags | Integers) -> "Cells":
        return replace(self, **{own.name: getattr(self, own.name)[chosen] for own in fields(self)})

    @property
    def volumes(self) -> Floats:
        """Of the bricks."""
        return np.prod(self.boxes[:, 1] - self.boxes[:, 0], axis=1)

    @cached_property
    def solid(self) -> Solid:
        points = np.zeros((self.vertices.max() + 1, 3))
        points[self.vertices] = np.where(_CORNERS, self.boxes[:, 1:], self.boxes[:, :1])
        solid = build_solid("hexahedron", points, self.vertices)
        # Two cells with the same vertices still have a middle node each.
        rim, middles = solid.cells[:, :-1], solid.points[solid.cells[:, -1]]
        return replace(
            solid,
            points=np.vstack([solid.points[: rim.max() + 1], middles]),
            cells=np.column_stack([rim, rim.max() + 1 + np.arange(len(rim))]),
            overlaps=True,
        )

    def _within(self, cells: Integers, points: Floats) -> Floats:
        low, high = self.boxes[cells, 0], self.boxes[cells, 1]
        return (points - low) / (high - low)

    def _columns(self, cells: Integers, points: Floats) -> Integers:
        borders = (_PLACES[1:] + _PLACES[:-1]) / 2
        return np.moveaxis(np.searchsorted(borders, self._within(cells, points)), -1, 0)

    def basis(self, cells: Integers, points: Floats) -> tuple[Integers, Floats]:
        """The nodes of these cells, and their weights at a point of each."""
        return self.solid.cells[cells], self.solid.reference.tabulate(self._within(cells, points))[
            0
        ]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.samples.reshape(-1, 3))

    def nearest(self, stock: Stock, moment: int, points: Floats) -> tuple[Integers, Floats]:
        """The `basis` of the material that lies nearest to each point."""
        near = self._tree.query(points, 8)[1]
        cells, inner = near // len(_GAUSS), self._tree.data[near]
        found = np.clip(points[:, None], self.boxes[cells, 0], self.boxes[cells, 1])
        x, y, _ = self._columns(cells, found)
        is_home = np.all(found == points[:, None], axis=2) & self.territories[cells, x, y]
        is_home &= stock.holds(points, moment)[:, None]
        is_cut = (self.shares[cells] < FULL) & ~is_home.any(axis=1, keepdims=True)
        found[is_cut] = stock.surface_between(inner[is_cut], found[is_cut], moment, 6)
        found[is_cut] += (inner - found)[is_cut] / 32
        x, y, _ = self._columns(cells, found)
        found = np.where(self.territories[cells, x, y, None], found, inner)
        best = (
            np.arange(len(points)),
            np.linalg.norm(found - points[:, None], axis=2).round(9).argmin(axis=1),
        )
        return self.basis(cells[best], found[best])


def _integrated(ends: Floats) -> tuple[Floats, Floats]:
    """The moments and the samples of a cut cell. `ends` are those of its spans, indexed [x, y, span, end]."""
    norms = np.sqrt(2 * np.arange(_DEGREE + 1) + 1)
    in_plan = legendre.legvander(2 * _PLACES - 1, _DEGREE) * norms * _WEIGHTS[:, None]
    upright = np.diff(legendre.legval(2 * ends - 1, legendre.legint(np.diag(norms / 2)))).sum(
        axis=(3, 4)
    )
    moments = np.einsum("cxb,xa->abc", upright @ in_plan, in_plan).ravel()
    sums = np.cumsum(np.diff(ends)[..., 0] * np.outer(_WEIGHTS, _WEIGHTS)[..., None])
    x, y, span = np.unravel_index(
        np.searchsorted(sums, (np.arange(9) + 0.47) / 9 * sums[-1]).repeat(3), ends.shape[:3]
    )
    low, high = ends[x, y, span].T
    return moments, np.column_stack(
        [_PLACES[x], _PLACES[y], low + (high - low) * np.tile(_ROOTS, 9)]
    )


def _vertices(labels: Integers) -> Integers:
    """For each label from 1. `labels` are indexed [brick x, y, z; column x, y], with 0 for air."""
    count, links = int(labels.max()), []
    faces = (
        (labels[:-1, :, :, -1], labels[1:, :, :, 0]),
        (labels[:, :-1, ..., -1], labels[:, 1:, ..., 0]),
        (labels[:, :, :-1], labels[:, :, 1:]),
    )
    for axis, (below, above) in enumerate(faces):
        meet = (below > 0) & (above > 0)
        pairs = np.divmod(
            np.unique((below[meet] - 1).astype(np.int64) * count + above[meet] - 1), count
        )
        links.append(
            [
                (8 * own[:, None] + np.flatnonzero(_CORNERS[:, axis] == side)).ravel()
                for own, side in zip(pairs, (1, 0), strict=True)
            ]
        )
    ends = np.hstack(links)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(8 * count,) * 2)
    return connected_components(graph, directed=False)[1].reshape(count, 8)


def fill(stock: Stock, moment: int, lines: list[Floats]) -> Cells:
    """By Gauss's rule on panels in plan, and exactly along each column."""
    x, y = (own[:-1, None] + np.outer(np.diff(own), _PLACES) for own in lines[:2])
    labels = np.zeros((*(len(own) - 1 for own in lines), len(_PLACES), len(_PLACES)), np.int32)
    rows: list[tuple[np.ndarray, ...]] = []
    for i, across in enumerate(x):
        spans = stock.spans(
            np.stack(np.broadcast_arrays(across[:, None], y[:, None]), axis=-1), moment
        )
        for k, (low, high) in enumerate(pairwise(lines[2])):
            ends = np.clip((spans - low) / (high - low), 0, 1)
            lengths = np.diff(ends).sum(axis=(3, 4))
            for j in np.flatnonzero(lengths.max(axis=(1, 2)) > _LEAST_FILL).tolist():
                box = np.array([own[n : n + 2] for own, n in zip(lines, (i, j, k), strict=True)]).T
                sides, count = ndimage.label(lengths[j] > _LEAST_FILL, np.ones((3, 3)))
                labels[i, j, k], owners = (sides > 0) * (sides + len(rows)), np.ones_like(sides)
                if count > 1:
                    owners = sides[
                        tuple(ndimage.distance_transform_edt(sides == 0, None, False, True))
                    ]
                for own in (owners == side + 1 for side in range(count)):
                    share = (lengths[j] * own) @ _WEIGHTS @ _WEIGHTS
                    moments, samples, weights = np.zeros((_DEGREE + 1) ** 3), _GAUSS, _GAUSS_WEIGHTS
                    if share < FULL:
                        moments, samples = _integrated(ends[j] * own[..., None, None])
                        weights = share * np.tile(_SHARES, 9) / 9
                    rows.append(
                        (box, share, moments, box[0] + samples * (box[1] - box[0]), weights, own)
                    )
    boxes, shares, *others = map(np.array, zip(*rows, strict=True))
    # A sliver is left out, but has joined its neighbours.
    return Cells(boxes, _vertices(labels), shares, *others).only(shares > _LEAST_FILL)
