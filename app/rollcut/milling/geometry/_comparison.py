"""What a job has left, against the finished part: gouges, and material that is left over."""

from dataclasses import dataclass

import numpy as np

from rollcut.milling.geometry._stock import Stock
from rollcut.support._types import Floats, Integers

TOLERANCE = 2e-5
_SAMPLES = 60_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """At `points` all over the finished part, each of which stands for an `area`.

    Attributes:
        deviations: positive where material is left, negative in a gouge, 0 within the tolerance, and
            NaN where the blank never held the part.
        moments: at which each gouge was made.
    """

    points: Floats
    area: float
    deviations: Floats
    moments: Integers


def _distance(stock: Stock, points: Floats, directions: Floats, starts_inside: bool) -> Floats:
    """To the stock's surface: the shortest along a direction of each point's own, and along the axes."""
    ways = np.concatenate(
        [directions[:, None], np.broadcast_to([*np.eye(3), *-np.eye(3)], (len(points), 6, 3))],
        axis=1,
    )
    starts = (points + 1e-6 * directions)[:, None]  # clear of a face that the stock shares
    found, open_, reach = np.full(len(points), np.inf), np.arange(len(points)), TOLERANCE / 2
    while len(open_) and reach < 2 * np.ptp(stock.bounds, axis=0).max():
        near, far = (starts[open_] + own * ways[open_] for own in (reach / 1.5, reach))
        which, way = np.nonzero(stock.holds(far, stock.end) != starts_inside)
        ends = (near[which, way], far[which, way])[:: 1 if starts_inside else -1]
        surface = stock.surface_between(ends[0], ends[1], stock.end, 9)
        np.minimum.at(found, open_[which], np.linalg.norm(surface - points[open_[which]], axis=1))
        open_, reach = open_[np.isinf(found[open_])], 1.5 * reach
    return np.minimum(found, np.ptp(stock.bounds, axis=0).max())


def compare(stock: Stock, finished: Floats) -> Comparison:
    """`finished` holds triangles that close the part."""
    edges, rng = finished[:, 1:] - finished[:, :1], np.random.default_rng(0)
    normals = np.cross(edges[:, 0], edges[:, 1])
    areas = np.cumsum(np.linalg.norm(normals, axis=1) / 2)
    facets = np.searchsorted(areas, (np.arange(_SAMPLES) + 0.5) / _SAMPLES * areas[-1])
    shares = np.diff(np.sort(rng.random((_SAMPLES, 2))), prepend=0)
    points = finished[facets, 0] + np.einsum("pe,pex->px", shares, edges[facets])
    normals = normals[facets] / np.linalg.norm(normals[facets], axis=1, keepdims=True)
    normals[Stock(finished).holds(points + 1e-6 * normals, 0)] *= -1
    within, without = points - TOLERANCE * normals, points + TOLERANCE * normals
    was_there, deviations = stock.holds(within, 0), np.zeros(_SAMPLES)
    is_gouged, is_left = (
        was_there & ~stock.holds(within, stock.end),
        stock.holds(without, stock.end),
    )
    deviations[is_left] = _distance(stock, points[is_left], normals[is_left], True)
    deviations[is_gouged] = -_distance(stock, points[is_gouged], -normals[is_gouged], False)
    deviations[np.abs(deviations) < TOLERANCE] = 0
    deviations[~was_there] = np.nan
    moments = np.zeros(_SAMPLES, dtype=int)
    moments[deviations < 0] = stock.moments_of_removal(
        (points + 0.9 * deviations[:, None] * normals)[deviations < 0]
    )
    return Comparison(points, areas[-1] / _SAMPLES, deviations, moments)
