"""A blank, and the sweeps of the cutters that machine it. A moment of the job is the number of
sweeps done."""

import math
from collections.abc import Sequence
from functools import cached_property

from mpi4py import MPI
import numpy as np

from rollcut.milling.geometry import _columns
from rollcut.milling.geometry._columns import OUTLINE, SWEEP, Bins, Columns
from rollcut.milling.geometry._profile import Profile
from rollcut.support._arrays import ranges
from rollcut.support._types import Flags, Floats, Integers

_MOST_CELLS, _MOST_VISITS = 400_000, 2e8
_FIBONACCI = (21, 34, 55, 89, 144, 233, 377, 610, 987, 1597, 2584, 4181, 6765)
_COLUMN_TESTS = 6e7
_BOX_FACES = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]


def box_triangles(corners: Floats) -> Floats:
    points = np.stack(np.meshgrid(*corners.T, indexing="ij"), axis=-1).reshape(8, 3)
    return points[np.array(_BOX_FACES)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)]


def _empty_bins(bounds: Floats, size: float) -> Bins:
    columns, rows = (np.ptp(bounds[:, :2], axis=0) / size).astype(int) + 2
    x, y = bounds[0, :2] - size / 2
    return Bins(
        float(x),
        float(y),
        float(size),
        int(columns),
        int(rows),
        np.zeros(1, np.int64),
        np.zeros(0, np.int32),
    )


def _filled(bins: Bins, cells: Integers, members: Integers) -> tuple[Bins, Integers]:
    order = np.argsort(cells, kind="stable")
    starts = np.r_[0, np.cumsum(np.bincount(cells, minlength=bins.columns * bins.rows))]
    return bins._replace(starts=starts, members=members[order].astype(np.int32)), order


def _binned_facets(triangles: Floats, bounds: Floats) -> tuple[Floats, Bins]:
    """Upright ones are left out, as no column meets them."""
    edges = triangles[:, 1:] - triangles[:, :1]
    leans = np.abs(np.linalg.det(edges[..., :2])) > 1e-12 * np.sum(edges**2, axis=(1, 2))
    triangles, edges = triangles[leans], edges[leans]
    inverse = np.linalg.inv(edges[..., :2]).transpose(0, 2, 1).reshape(-1, 4)
    size = math.sqrt(np.ptp(bounds[:, :2], axis=0).prod() / max(len(edges), 1))
    while True:  # long, thin facets would fill every cell
        bins = _empty_bins(bounds, size)
        low, high = (
            ((own(triangles[..., :2], axis=1) - bins[:2]) / size).astype(int)
            for own in (np.min, np.max)
        )
        counts = high - low + 1
        if counts.prod(axis=1).sum() <= 1e6 + 30 * len(counts):
            break
        size *= 1.5
    owner, rank = ranges(counts.prod(axis=1))
    rows, columns = np.divmod(rank, counts[owner, 0])
    cells = (low[owner, 1] + rows) * bins.columns + low[owner, 0] + columns
    return np.hstack([triangles[:, 0], inverse, edges[..., 2]]), _filled(bins, cells, owner)[0]


def _outline(profile: Profile) -> tuple[float, ...]:
    return (
        *profile.corner.ravel(),
        *profile.centre,
        profile.corner_radius,
        math.tan(profile.taper),
    )


class Stock:
    """`triangles` close the blank. Sweep n goes between `ends[n]`, with the profile `cutters[n]`."""

    def __init__(
        self,
        triangles: Floats,
        ends: Floats | None = None,
        cutters: Integers | None = None,
        profiles: Sequence[Profile] = (),
    ) -> None:
        self.triangles = triangles
        self.bounds = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
        self.ends = ends = np.empty((0, 2, 3)) if ends is None else ends
        self.end = len(ends)
        """The moment at which the job is done."""
        top, sweeps = self.bounds[1, 2], np.zeros(len(ends), SWEEP)
        for axis, name in enumerate("xyz"):
            sweeps[name], sweeps[f"d{name}"] = ends[:, 0, axis], ends[:, 1, axis] - ends[:, 0, axis]
        sweeps["cutter"], depths = 0 if cutters is None else cutters, top - ends[..., 2].min(axis=1)
        for index, profile in enumerate(profiles):
            own = sweeps["cutter"] == index
            sweeps["reach"][own] = profile.radius(np.maximum(depths[own], profile.corner[1, 1]))
        outlines = np.array([_outline(own) for own in profiles], OUTLINE)

        cutting = sweeps[depths > 0]
        area, reach = np.ptp(self.bounds[:, :2], axis=0).prod(), cutting["reach"]
        swept = np.minimum(
            2 * reach * (np.hypot(cutting["dx"], cutting["dy"]) + 2 * reach), area
        ).sum()
        size = max(
            min(reach.min(initial=math.inf) / 2, math.sqrt(area) / 20),
            math.sqrt(area / _MOST_CELLS),
            math.sqrt(swept / _MOST_VISITS),
        )
        bins, found = _empty_bins(self.bounds, size), np.empty((100_000 + 20 * len(cutting), 3))
        while (count := _columns.bin_sweeps(sweeps, outlines, bins, top, found)) > len(found):
            found = np.empty((count, 3))
        bins, order = _filled(bins, found[:count, 0].astype(np.int32), found[:count, 1])
        lowest = found[order, 2]
        _columns.running_minima(bins.starts, lowest)
        self.columns = Columns(
            sweeps, outlines, bins, lowest, *_binned_facets(triangles, self.bounds)
        )

    @cached_property
    def most_spans(self) -> int:
        """In a column of the blank, as far as the middles of its facets show."""
        middles = np.ascontiguousarray(
            self.triangles.mean(axis=1)[:: 1 + len(self.triangles) // 20_000, :2]
        )
        spans = _columns.material_spans(self.columns, middles, 0, _columns.MOST_CROSSINGS // 2)
        return max(1, int(np.count_nonzero(np.diff(spans)[..., 0], axis=1).max()))

    def holds(self, points: Floats, moment: int | Integers) -> Flags:
        flat = np.ascontiguousarray(points, dtype=float).reshape(-1, 3)
        return _columns.are_material(
            self.columns, flat, np.full(len(flat), moment, dtype=np.int64)
        ).reshape(points.shape[:-1])

    def spans(self, places: Floats, moment: int) -> Floats:
        """The heights between which there is material, indexed [place…, span, end]."""
        flat = np.ascontiguousarray(places, dtype=float).reshape(-1, 2)
        spans = _columns.material_spans(self.columns, flat, int(moment), self.most_spans)
        return spans.reshape(*places.shape[:-1], self.most_spans, 2)

    def surface_between(
        self, inside: Floats, outside: Floats, moment: int, halvings: int = 14
    ) -> Floats:
        """Between points in the material, and points that are not."""
        for _ in range(halvings):
            middle = (inside + outside) / 2
            holds = self.holds(middle, moment)[..., None]
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        return (inside + outside) / 2

    def moments_of_removal(self, points: Floats) -> Integers:
        """The first at which each is gone, or the job's end."""
        low, high = np.zeros(len(points), dtype=int), np.full(len(points), self.end)
        while np.any(high - low > 1):
            middle = (low + high) // 2
            holds = self.holds(points, middle)
            low, high = np.where(holds, middle, low), np.where(holds, high, middle)
        return high

    def removed_volumes(self, comm: MPI.Comm) -> Floats:
        """By each sweep. Collective."""
        bins, volumes = self.columns.swept, np.zeros(self.end)
        cells = np.flatnonzero(np.diff(bins.starts))
        affordable = _COLUMN_TESTS / (len(bins.members) + 3 * len(cells) + 1)
        rule = max(1, int(np.searchsorted(_FIBONACCI, affordable)) - 1)
        _columns.add_volumes(
            self.columns,
            cells[comm.rank :: comm.size].copy(),
            _FIBONACCI[rule],
            _FIBONACCI[rule - 1],
            volumes,
        )
        comm.Allreduce(MPI.IN_PLACE, volumes)
        return volumes
