"""Grid lines for the stock at a moment: on its flat faces, and finer where thin walls bend."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from rollcut.milling.geometry._skin import Skin
from rollcut.milling.geometry._stock import Stock
from rollcut.milling.program._job import FlexibleStock
from rollcut.support._types import Floats

# Sizes of a wall's cells: up it and along it in heights, and the others in thicknesses.
_AT_ROOT, _ON_FACES, _UP, _ALONG, _OBLIQUE = 0.12, 0.3, 0.2, 0.45, 1.5
_GROWTH, _ACROSS_PART = 1.1, 6
_NUDGE = 2e-5


class GridDesign:
    """Walls far from the `places` at which the tool is about to cut, or has just cut, get coarser cells."""

    def __init__(self, stock: Stock, moment: int, flexible: FlexibleStock, places: Floats) -> None:
        self._stock, self._moment, skin = stock, moment, Skin(stock, moment)
        points = np.vstack([own.points for own in skin.crossings])
        self._bounds = np.array([points.min(axis=0), points.max(axis=0)])
        sizes = np.ptp(self._bounds, axis=0)
        self._widest = np.minimum(
            np.maximum(sizes / _ACROSS_PART, np.median(sizes) / _ACROSS_PART),
            flexible.mesh_size or np.inf,
        )
        self._sources: list[list[Floats]] = [[], [], []]  # rows of a place, and the size there
        self._fixed: list[list[float]] = [[], [], []]
        for clamp in flexible.clamps:
            for axis, ends in enumerate(clamp.corners.T):
                inner = ends[
                    (ends > self._bounds[0, axis] + _NUDGE)
                    & (ends < self._bounds[1, axis] - _NUDGE)
                ]
                self._fixed[axis] += inner.tolist()
                for end in (
                    ends if np.ptp(ends) < _NUDGE and sizes[axis] > 1.5 * sizes.min() else inner
                ):
                    self._sources[axis].append(np.array([[end, _ON_FACES * sizes.min()]]))
        needs = [
            self._add_walls(skin, axis, KDTree(places) if len(places) else None) for axis in (0, 1)
        ]
        floors = skin.crossings[2]
        needs.append(floors.areas / floors.areas.sum() * 20)
        for axis, (own, planes) in enumerate(zip(skin.crossings, skin.planes, strict=True)):
            weights: Floats = (np.abs(own.points[:, axis] - planes[:, None]) < _NUDGE / 4) @ needs[
                axis
            ]
            order = np.argsort(-weights.round(6), kind="stable")[:40]
            self._fixed[axis] += planes[order[weights[order] > 0.1]].tolist()

    def _add_walls(self, skin: Skin, axis: int, places: KDTree | None) -> Floats:
        """Returns how much each crossing needs a grid line."""
        stock, moment, own = self._stock, self._moment, skin.crossings[axis]
        points, outwards = own.points, np.where(own.leaves, 1.0, -1.0)[:, None] * np.eye(3)[axis]
        thickness = np.repeat(points[1::2, axis] - points[::2, axis], 2)
        gaps = np.r_[np.inf, np.repeat(points[2::2, axis] - points[1:-1:2, axis], 2), np.inf]
        within, without = (
            stock.spans((points + way * _NUDGE * outwards)[:, :2], moment) for way in (-1, 1)
        )
        top = within[..., 1].max(axis=1)
        is_below = (without[..., 1] > without[..., 0]) & (without[..., 1] <= points[:, 2:] + _NUDGE)
        root = np.where(is_below, without[..., 1], self._bounds[0, 2]).max(axis=1)
        root = np.repeat(
            np.maximum(root[::2], root[1::2]), 2
        )  # a wall is free above both of its sides
        height, aside = top - root, 1.4 * np.eye(3)[1 - axis]
        # Near a round or a pointed end, a line is short without the wall being thin.
        is_square = stock.holds(
            points + _NUDGE * np.array([aside - outwards, -aside - outwards]), moment
        ).all(axis=0)
        is_thin = is_square & (thickness < height) & (thickness > 2 * _NUDGE)
        needs = own.areas / own.areas.sum() * 2
        if not is_thin.any():
            return needs
        order = np.flatnonzero(is_thin)[np.argsort(thickness[is_thin])]
        thinnest = thickness[
            order[np.searchsorted(np.cumsum(own.areas[order]), 0.05 * own.areas[order].sum())]
        ]
        thickness = np.maximum(thickness, thinnest)
        distance = 0.0 if places is None else places.query(points)[0]
        # A stout wall bends little, and one far from the cut matters little.
        slack = np.maximum(1, distance / (2 * height + 1e-9)) * np.maximum(
            1, 3 * thickness / (height + 1e-9)
        )
        is_flat = (
            np.abs(points[:, axis, None] - skin.planes[axis]).min(axis=1, initial=np.inf)
            < _NUDGE / 4
        )
        oblique = np.minimum(
            _OBLIQUE * thickness, np.where(gaps > 0, np.maximum(gaps / 2, thinnest), np.inf)
        )
        along = np.where(
            is_flat, _ALONG * height, np.minimum(oblique, _ALONG * height + thickness / 2)
        )
        for target, place, size in (
            (axis, points[:, axis], np.where(is_flat, _ON_FACES * thickness, along)),
            (1 - axis, points[:, 1 - axis], along),
            (2, points[:, 2], _UP * height),
            (2, root + thickness / 10, _AT_ROOT * thickness),
        ):
            self._sources[target].append(np.column_stack([place, slack * size])[is_thin])
        return needs + is_thin * own.areas / (height * thickness * slack**2 + 1e-30)

    def lines(self, fineness: float) -> list[Floats]:
        found = []
        for axis, (low, high) in enumerate(self._bounds.T):
            fixed = [low, high]
            for place in self._fixed[axis]:
                if np.abs(np.array(fixed) - place).min() > _NUDGE:
                    fixed.append(place)
            fine = np.union1d(np.linspace(low, high, 4000), fixed)
            sizes = np.full(len(fine), self._widest[axis])
            for places, wanted in (own.T for own in self._sources[axis]):
                np.minimum.at(sizes, np.searchsorted(fine, places).clip(max=len(fine) - 1), wanted)
            ramp = _GROWTH * fine
            sizes = np.minimum(
                np.minimum.accumulate(sizes - ramp) + ramp,
                np.minimum.accumulate((sizes + ramp)[::-1])[::-1] - ramp,
            )
            cells = fineness * np.r_[0, np.cumsum(2 * np.diff(fine) / (sizes[1:] + sizes[:-1]))]
            marks = [
                np.linspace(a, b, max(1, round(b - a)), endpoint=False)
                for a, b in pairwise(np.interp(np.sort(fixed), fine, cells))
            ]
            found.append(np.append(np.interp(np.concatenate(marks), cells, fine), high))
        return found

    def brick_count(self, lines: list[Floats]) -> int:
        """Roughly, of those that hold material."""
        middles = np.stack(
            np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in lines), indexing="ij"), axis=-1
        )
        return int(self._stock.holds(middles, self._moment).sum())
