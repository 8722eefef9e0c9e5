"""A polyline, the tool's frame along it, and the half-spaces of the strip that it sweeps."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rollcut.support._types import Floats


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _below(normal: Floats, point: Floats, offset: float = 0.0) -> Floats:
    return np.append(normal, normal @ point + offset)


@dataclass(frozen=True, eq=False)
class ToolPath:
    """Positions are lengths along the polyline, whose last segment runs on past its end."""

    points: Floats
    axis: Floats

    @cached_property
    def stations(self) -> Floats:
        """The position of each point."""
        return np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(self.points, axis=0), axis=1))]

    @cached_property
    def length(self) -> float:
        return float(self.stations[-1])

    @cached_property
    def tangents(self) -> Floats:
        return _unit(np.diff(self.points, axis=0))

    @cached_property
    def frames(self) -> Floats:
        """For each segment, the rows feed, left and axis."""
        return np.array([self.frame_along(tangent) for tangent in self.tangents])

    def frame_along(self, direction: Floats) -> Floats:
        """The rows feed, left and axis for any direction."""
        left = _unit(np.cross(self.axis, direction))
        return np.array([np.cross(left, self.axis), left, self.axis])

    def segment(self, position: float) -> int:
        index = bisect_right(self.stations, position) - 1
        return min(max(index, 0), len(self.tangents) - 1)

    def point(self, position: float) -> Floats:
        index = self.segment(position)
        return self.points[index] + (position - self.stations[index]) * self.tangents[index]

    def samples(self, count: int) -> list[float]:
        """So many even positions, and one on each stretch whose direction they would miss."""
        places = np.linspace(0, self.length, count).tolist()
        for start, stop, frame in zip(self.stations, self.stations[1:], self.frames, strict=False):
            middle = float(start + stop) / 2
            nearest = places[np.abs(np.array(places) - middle).argmin()]
            if self.frames[self.segment(nearest), 0] @ frame[0] < np.cos(np.radians(10)):
                places.append(middle)
        return sorted(places)

    def frame(self, position: float, reach: float) -> Floats:
        """The frame along the chord that reaches ahead, so that it turns corners smoothly."""
        index = self.segment(position)
        if index == self.segment(position + reach):
            return self.frames[index]
        return self.frame_along(self.point(position + reach) - self.point(position))

    def outline(self, index: int, sideways: tuple[float, float]) -> Floats:
        """A segment's strip seen along the axis, mitred where it meets its neighbours."""
        feed, left, _ = self.frames[index]
        planes = [
            _below(-left, self.points[index], -sideways[0]),
            _below(left, self.points[index], sideways[1]),
        ]
        if index > 0:
            planes.append(_below(-_unit(feed + self.frames[index - 1, 0]), self.points[index]))
        if index + 1 < len(self.frames):
            planes.append(_below(_unit(feed + self.frames[index + 1, 0]), self.points[index + 1]))
        return np.array(planes)

    def window(self, start: float, stop: float) -> Iterator[tuple[int, Floats]]:
        """The segments between two positions, each with the planes that cut it short."""
        first, last = self.segment(start), self.segment(stop)
        for index in range(first, last + 1):
            (x, y, z, origin), rate, before = self._feeds[index]
            planes = [(-x, -y, -z, -origin - rate * (start - before))] * (index == first)
            planes += [(x, y, z, origin + rate * (stop - before))] * (index == last)
            yield index, np.array(planes).reshape(-1, 4)

    def layer(self, index: int, top: float, bottom: float) -> Floats:
        """The planes that lie `top` and `bottom` below a segment, along the axis."""
        (x, y, z, origin), slope = self._ups[index]
        return np.array([(x, y, z, origin - top * slope), (-x, -y, -z, bottom * slope - origin)])

    @cached_property
    def _feeds(self) -> list[tuple[list[float], float, float]]:
        """For each segment, the plane across its start, how fast that moves along it, and its position."""
        return [
            (_below(feed, point).tolist(), float(feed @ tangent), float(station))
            for feed, tangent, point, station in zip(
                self.frames[:, 0], self.tangents, self.points, self.stations, strict=False
            )
        ]

    @cached_property
    def _ups(self) -> list[tuple[list[float], float]]:
        """For each segment, the plane that it lies in, and the cosine between its normal and the axis."""
        return [
            (_below(up, point).tolist(), float(up @ self.axis))
            for up, point in zip(
                np.cross(self.tangents, self.frames[:, 1]), self.points, strict=False
            )
        ]
