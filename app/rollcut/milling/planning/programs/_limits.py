"""What a corrected program must keep to."""

from dataclasses import dataclass, field

import numpy as np

from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._arrays import largest
from rollcut.support._types import Flags, Floats

_FEED_MARK = 1e-6  # m: the height of the cusps that a raised feed may leave on a wall
_MOST_THINNING = 3  # feed per tooth over chip; beyond it the chip is no longer a thin crescent
_DESCENT = 0.1  # of the chip: what a ramp may go down per tooth, if the program shows no more
_LEAST_FEED = 1e-3  # diameters per tooth, below which an edge only rubs


@dataclass(frozen=True)
class ToolLimits:
    """`None` leaves a limit to the program."""

    max_chip: float | None = None
    max_force: float | None = None
    max_speed: float | None = None


@dataclass(frozen=True)
class ProgramLimits:
    """`tools` are in the job's order. The spindle's limits are those of the job's machine."""

    frequency_tolerance: float = 0.02
    depth_margin: float = 0.05
    max_surface_error: float | None = None
    tools: tuple[ToolLimits, ...] = field(default_factory=tuple)


def stray_moves(outcome: ProgramOutcome) -> Flags:
    """The feeds of a tool that never meets the stock under their work offset. They may cut another part."""
    moves = outcome.job.path.moves
    keys = moves["zero"] * len(outcome.job.tools) + moves["tool"]
    return ~moves["is_rapid"] & ~np.isin(keys, keys[outcome.cuts])


def kept_moves(outcome: ProgramOutcome) -> Flags:
    """Feed moves whose speed and feed stay: cycles, skipped tools, and what is not known to be safe."""
    job = outcome.job
    moves, is_skipped = job.path.moves, np.array([own is None for own in job.tools], dtype=bool)
    is_stopped = outcome.cuts & (moves["speed"] == 0)
    return ~moves["is_rapid"] & (
        moves["is_cycle"]
        | is_skipped[moves["tool"]]
        | ~moves["is_placed"]
        | is_stopped
        | stray_moves(outcome)
    )


def feeds_per_tooth(outcome: ProgramOutcome) -> Floats:
    """Of each move; 0 where the spindle stands."""
    moves = outcome.job.path.moves
    teeth = np.array([own.teeth if own else 1 for own in outcome.job.tools])[moves["tool"]]
    return moves["feed"] / teeth / np.where(moves["speed"], np.abs(moves["speed"]), np.inf)


def descents(outcome: ProgramOutcome) -> Floats:
    """The share of each move's length by which it goes down."""
    path = outcome.job.path
    drops = np.maximum(path.ends[:, 0, 2] - path.ends[:, 1, 2], 0)
    return largest(path.move_of_chord, drops / path.chord_lengths, len(path.moves))


class Bounds:
    """For each tool, from the limits, or else from the most that the original program asks of it.

    Attributes:
        per_tooth, finishing, descending, least: feeds per tooth. The third is the part along the axis.
    """

    def __init__(self, original: ProgramOutcome, limits: ProgramLimits) -> None:
        job, stations = original.job, original.stations
        moves, machine = job.path.moves, job.machine
        is_free = ~kept_moves(original) & ~moves["is_rapid"]
        cuts, mills = is_free & original.cuts, is_free & original.mills

        def most(values: Floats, among: Flags) -> Floats:
            return largest(moves["tool"][among], values[among], len(job.tools))

        def given(name: str, otherwise: Floats) -> Floats:
            stated = np.array([getattr(own, name) for own in limits.tools], dtype=float)
            return np.where(np.isnan(stated), otherwise, stated)

        diameters = np.array([own.diameter if own else 0.0 for own in job.tools])
        per_tooth, speeds = feeds_per_tooth(original), np.abs(moves["speed"])
        self.chip = given("max_chip", most(original.most(stations["chip"]), mills))
        self.force = given("max_force", most(original.forces, mills))
        self.has_given_chip = np.array([bool(own.max_chip) for own in limits.tools])
        self.rated_speed = given("max_speed", np.full(len(job.tools), np.inf))
        self.has_given_force = np.array([bool(own.max_force) for own in limits.tools])
        self.feed = most(moves["feed"], is_free)
        self.fastest = most(speeds, cuts)
        if machine.max_feed < np.inf:
            self.feed[:] = machine.max_feed
        if machine.max_speed < np.inf:
            self.fastest[:] = machine.max_speed
        self.fastest = np.minimum(given("max_speed", self.fastest), machine.max_speed)
        lowest = -largest(moves["tool"][cuts], -speeds[cuts], len(job.tools), -np.inf)
        half = np.minimum(most(speeds, cuts), self.fastest) / 2
        self.slowest = np.minimum(machine.min_speed or np.minimum(lowest, half), self.fastest)
        self.per_tooth = np.maximum(most(per_tooth, mills), _MOST_THINNING * self.chip)
        finishes = original.most(1.0 * stations["finishes"]) > 0
        self.finishing = np.maximum(
            most(per_tooth, mills & finishes), np.sqrt(4 * diameters * _FEED_MARK)
        )
        self.descending = np.maximum(
            most(per_tooth * descents(original), cuts), _DESCENT * self.chip
        )
        self.least = _LEAST_FEED * diameters
