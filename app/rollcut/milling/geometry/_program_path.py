"""The path of the tool's tip through a whole program, in the part's coordinates, and its time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rollcut.support._types import Floats, Integers

MOVE = np.dtype(
    [
        *((name, np.int64) for name in ("line", "step", "zero", "tool")),
        *((name, np.bool_) for name in ("is_rapid", "is_cycle", "is_tapping", "is_placed")),
        *((name, np.float64) for name in ("speed", "feed", "turn")),
    ]
)
"""`step` counts the blocks as they run, `zero` the work offsets, and `tool` the job's tools. `speed` is in
revolutions per second, and `turn` the angle of an arc."""

_CORNER_ERROR = 2e-5  # m by which a control rounds a corner


@dataclass(frozen=True, eq=False)
class ProgramPath:
    """Each of the `moves` has straight chords, whose `ends` are indexed [chord, end, axis].

    A move from an unknown place has none. The `feed` of a rapid is the machine's.
    """

    moves: np.ndarray
    ends: Floats
    move_of_chord: Integers
    dwell: float = 0.0
    acceleration: float | None = None

    @cached_property
    def chord_lengths(self) -> Floats:
        return np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)

    @cached_property
    def first_chords(self) -> Integers:
        """Of each move, and the end of the last."""
        return np.searchsorted(self.move_of_chord, np.arange(len(self.moves) + 1))

    def per_move(self, of_chords: Floats) -> Floats:
        return np.bincount(self.move_of_chord, of_chords, len(self.moves))

    @cached_property
    def lengths(self) -> Floats:
        return self.per_move(self.chord_lengths)

    @cached_property
    def chord_times(self) -> Floats:
        feeds = self.moves["feed"][self.move_of_chord]
        if self.acceleration is None or not len(feeds):
            return self.chord_lengths / feeds
        # In squares of speeds, each bound from ahead and from behind is a running minimum.
        rate, headings = (
            self.acceleration,
            (self.ends[:, 1] - self.ends[:, 0]) / self.chord_lengths[:, None],
        )
        half = np.sqrt(
            np.clip((1 + np.sum(headings[1:] * headings[:-1], axis=1)) / 2, 0, 1 - 1e-12)
        )
        radii = np.minimum(
            _CORNER_ERROR * half / (1 - half),
            (self.chord_lengths[1:] + self.chord_lengths[:-1]) / (4 * np.sqrt(1 - half**2)),
        )
        is_joined = np.abs(self.ends[1:, 0] - self.ends[:-1, 1]).max(axis=1) < 1e-8
        squares = np.r_[
            0, is_joined * np.minimum(np.minimum(feeds[1:], feeds[:-1]) ** 2, rate * radii), 0
        ]
        gains = 2 * rate * np.r_[0, np.cumsum(self.chord_lengths)]
        squares = np.minimum.accumulate(squares - gains) + gains
        squares = np.maximum(np.minimum.accumulate((squares + gains)[::-1])[::-1] - gains, 0)
        mean = (squares[1:] + squares[:-1]) / 2
        peaks = np.minimum(np.sqrt(mean + rate * self.chord_lengths), feeds)
        ramps = (2 * peaks - np.sqrt(squares[1:]) - np.sqrt(squares[:-1])) / rate
        return ramps + (self.chord_lengths - (peaks**2 - mean) / rate) / peaks

    @cached_property
    def times(self) -> Floats:
        return self.per_move(self.chord_times)

    @property
    def machining_time(self) -> float:
        """Without tool changes, and moves to and from places on the machine."""
        return math.fsum(self.times) + self.dwell

    @property
    def feed_length(self) -> float:
        return float(self.lengths[~self.moves["is_rapid"]].sum())
