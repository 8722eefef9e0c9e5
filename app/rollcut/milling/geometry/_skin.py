"""The surface of the stock at a moment: its planes along the axes, and a closed mesh of it."""

import math
from dataclasses import dataclass

import numpy as np

from rollcut.milling.geometry._stock import Stock
from rollcut.support._types import Flags, Floats, Integers

_BESIDE = 3e-6  # m: grid lines so near both sides of a plane keep its edges sharp
_MOST_PLANES = 120


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where the edges of a grid along one axis meet the surface, line by line.

    Attributes:
        edges: the indices of each edge's first node.
        leaves: whether the material ends there.
        areas: of the surface that each stands for, seen along the axis.
    """

    edges: Integers
    points: Floats
    leaves: Flags
    areas: Floats


def _heaviest(places: Floats, weights: Floats, least: float = 0.0) -> Floats:
    """Those that, with their neighbours within some micrometres, weigh the most."""
    order = np.argsort(places)
    places, weights = places[order], weights[order]
    groups = np.cumsum(np.diff(np.round(places / _BESIDE), prepend=-np.inf) > 0) - 1
    sums = np.bincount(groups, weights)
    kept = np.argsort(-sums, kind="stable")[:_MOST_PLANES]
    kept = np.sort(kept[sums[kept] > least])
    found = np.bincount(groups, weights * places)[kept] / sums[kept]
    return found[np.diff(found, prepend=-np.inf) > 2.5 * _BESIDE]


def _likely_planes(stock: Stock, moment: int, axis: int) -> Floats:
    """Of the blank, and of moves that run square to the axis."""
    flat = stock.triangles[np.ptp(stock.triangles[..., axis], axis=1) < 1e-7]
    ends, reach = stock.ends[:moment], stock.columns.sweeps["reach"][:moment] * (axis < 2)
    is_square = (np.ptp(ends[..., axis], axis=1) < 1e-7) & (
        ends[..., 2].min(axis=1) < stock.bounds[1, 2]
    )
    at, lengths = (
        ends[is_square, 0, axis],
        np.linalg.norm(np.diff(ends[is_square, :, :2], axis=1)[:, 0], axis=1),
    )
    places = np.r_[flat[:, 0, axis], at - reach[is_square], at + reach[is_square]]
    weights = np.r_[10 * np.ptp(flat, axis=1).max(axis=1), lengths, lengths]
    within = (places > stock.bounds[0, axis] - _BESIDE) & (places < stock.bounds[1, axis] + _BESIDE)
    return _heaviest(places[within], weights[within])


def _lines(stock: Stock, columns: int, planes: list[Floats]) -> list[Floats]:
    """About so many in plan, and a pair around each plane."""
    sizes = np.ptp(stock.bounds, axis=0)
    spacing = math.sqrt(sizes[0] * sizes[1] / columns)
    lines = []
    for axis, own in enumerate(planes):
        count = (
            math.ceil(sizes[axis] / spacing)
            if axis < 2
            else min(math.ceil(sizes[2] / spacing / 2), 100)
        )
        even = np.linspace(
            stock.bounds[0, axis] - 2 * _BESIDE,
            stock.bounds[1, axis] + 2 * _BESIDE,
            max(count, 6) + 1,
        )
        is_clear = np.abs(even[:, None] - own).min(axis=1, initial=np.inf) > 1.5 * _BESIDE
        lines.append(np.unique(np.r_[even[is_clear], even[[0, -1]], own - _BESIDE, own + _BESIDE]))
    return lines


def _crossings(stock: Stock, moment: int, lines: list[Floats]) -> list[Crossings]:
    spans = stock.spans(np.stack(np.meshgrid(*lines[:2], indexing="ij"), axis=-1), moment)
    inside = np.zeros([len(own) for own in lines], dtype=bool)
    for span in range(spans.shape[2]):
        inside |= (spans[:, :, span, :1] < lines[2]) & (lines[2] < spans[:, :, span, 1:])
    found = []
    for axis in range(3):
        order = [*(own for own in range(3) if own != axis), axis]
        edges = np.argwhere(np.diff(inside.transpose(order), axis=2))[:, np.argsort(order)]
        leaves = inside[tuple(edges.T)]
        start, stop = (
            np.column_stack([lines[n][edges[:, n] + (n == axis) * end] for n in range(3)])
            for end in (0, 1)
        )
        within, without = (
            np.where(leaves[:, None], start, stop),
            np.where(leaves[:, None], stop, start),
        )
        widths = [np.gradient(lines[n])[edges[:, n]] for n in order[:2]]
        found.append(
            Crossings(
                edges,
                stock.surface_between(within, without, moment, 11),
                leaves,
                widths[0] * widths[1],
            )
        )
    return found


class Skin:
    """`planes` holds, for each axis, the places of the flat faces that are square to it."""

    def __init__(self, stock: Stock, moment: int) -> None:
        self._stock, self._moment = stock, moment
        likely = [_likely_planes(stock, moment, axis) for axis in range(3)]
        self.crossings = _crossings(stock, moment, _lines(stock, 12_000, likely))
        least = 1e-4 * sum(own.areas.sum() for own in self.crossings) / 6
        self.planes = []
        for axis, own in enumerate(self.crossings):
            is_likely = (
                np.abs(own.points[:, axis, None] - likely[axis]).min(axis=1, initial=np.inf)
                < _BESIDE
            )
            # A curved face may cross a plane by chance. A flat one goes on in it, to one side or the other.
            outwards = np.where(own.leaves[is_likely], 2, -2)[:, None] * _BESIDE * np.eye(3)[axis]
            aside = own.points[is_likely] + 50 * _BESIDE * np.array([1, -1])[:, None, None] * (
                1 - np.eye(3)[axis]
            ) * [1, 0.7, 1]
            is_likely[is_likely] = np.any(
                stock.holds(aside - outwards, moment) & ~stock.holds(aside + outwards, moment),
                axis=0,
            )
            self.planes.append(_heaviest(own.points[is_likely, axis], own.areas[is_likely], least))

    def mesh(self, columns: int) -> tuple[Floats, Integers]:
        """Points and outward triangles, on a grid of about so many columns: a surface net."""
        lines = _lines(self._stock, columns, self.planes)
        shape, quads, points = [len(own) for own in lines], [], []
        for axis, own in enumerate(_crossings(self._stock, self._moment, lines)):
            a, b = np.eye(3, dtype=int)[[(axis + 1) % 3, (axis + 2) % 3]]
            around = own.edges[:, None] - np.array([a + b, b, 0 * a, a])
            cells = np.ravel_multi_index(tuple(np.moveaxis(around, 2, 0)), shape)
            quads.append(np.where(own.leaves[:, None], cells, cells[:, ::-1]))
            points.append(np.repeat(own.points, 4, axis=0))
        numbers = np.unique(np.vstack(quads).ravel(), return_inverse=True)[1]
        sums = np.column_stack([np.bincount(numbers, own) for own in np.vstack(points).T])
        return sums / np.bincount(numbers)[:, None], numbers.reshape(-1, 4)[
            :, [[0, 1, 2], [0, 2, 3]]
        ].reshape(-1, 3)
