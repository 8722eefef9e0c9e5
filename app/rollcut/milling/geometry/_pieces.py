"""Pieces that a job cuts free, as seen from above."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage

from rollcut.milling.geometry._stock import Stock
from rollcut.support._types import Flags, Floats

_COLUMNS, _LOOKS, _FEWEST_COLUMNS = 100_000, 12, 12
_FOIL = 2e-6  # m: a thinner floor holds nothing


@dataclass(frozen=True, eq=False)
class LoosePiece:
    """It is free from `moment` on. `mask` marks it on the columns at `x` and `y`."""

    moment: int
    volume: float
    x: Floats
    y: Floats
    mask: Flags

    @property
    def middle(self) -> Floats:
        i, j = np.nonzero(self.mask)
        return np.array([self.x[i].mean(), self.y[j].mean()])

    def covers(self, points: Floats) -> Flags:
        i, j = (
            np.searchsorted((own[1:] + own[:-1]) / 2, points[:, axis])
            for axis, own in enumerate((self.x, self.y))
        )
        return self.mask[i, j]


def loose_pieces(stock: Stock, clamps: Sequence[Floats]) -> list[LoosePiece]:
    """A clamp is two corners. Without any, the largest piece counts as held."""
    sizes = np.ptp(stock.bounds, axis=0)[:2]
    narrowest = stock.columns.sweeps["reach"].min(initial=math.inf)
    spacing = max(
        min(math.sqrt(sizes.prod() / _COLUMNS), narrowest / 1.5),
        math.sqrt(sizes.prod() / _COLUMNS / 10),
    )
    counts = np.maximum(np.ceil(sizes / spacing).astype(int), 2)
    x, y = (
        stock.bounds[0, n] + sizes[n] * (np.arange(counts[n]) + 0.5) / counts[n] for n in (0, 1)
    )
    places = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)

    def free_at(moment: int) -> tuple[Flags, Floats]:
        spans = stock.spans(places, moment)
        heights = np.diff(spans)[..., 0]
        labels = ndimage.label(heights.sum(axis=2) > _FOIL, np.ones((3, 3)))[0]
        held = [np.bincount(labels.ravel(), heights.sum(axis=2).ravel()).argmax(keepdims=True)] * (
            not clamps
        )
        for low, high in clamps:
            touches = (
                (heights > _FOIL)
                & (spans[..., 0] < high[2] + _FOIL)
                & (spans[..., 1] > low[2] - _FOIL)
            )
            held.append(
                labels[
                    touches.any(axis=2)
                    & np.all((places > low[:2] - spacing) & (places < high[:2] + spacing), axis=2)
                ]
            )
        return (labels > 0) & ~np.isin(labels, np.concatenate(held)), heights.sum(axis=2)

    def is_free(mask: Flags, moment: int) -> bool:
        return bool(free_at(moment)[0][mask].any())

    found, known, before = list[LoosePiece](), free_at(0)[0], 0
    # Only a sweep that reaches down to a lower face of the blank can part it.
    blank = stock.spans(places, 0)[..., 0, :]
    lowest = blank[blank[..., 1] > blank[..., 0], 0].max(initial=-np.inf)
    deep = 1 + np.flatnonzero(stock.ends[..., 2].min(axis=1) < lowest + _FOIL)
    for moment in np.unique(
        deep[np.linspace(0, len(deep) - 1, _LOOKS * bool(len(deep))).astype(int)]
    ).tolist():
        labels = ndimage.label(free_at(moment)[0] & ~known, np.ones((3, 3)))[0]
        areas = np.bincount(labels.ravel())
        for label in (1 + np.argsort(-areas[1:], kind="stable"))[:10]:
            if areas[label] >= _FEWEST_COLUMNS:
                mask = labels == label
                first = before + bisect_left(
                    range(before, moment), True, key=partial(is_free, mask)
                )
                free, heights = free_at(first)
                parts = ndimage.label(free, np.ones((3, 3)))[0]
                mask = np.isin(parts, parts[mask & free])
                if (mask & ~known).any():
                    found.append(
                        LoosePiece(
                            first, float(heights[mask].sum() * (sizes / counts).prod()), x, y, mask
                        )
                    )
                known = known | mask
        before = moment
    return sorted(found, key=lambda own: own.moment)
