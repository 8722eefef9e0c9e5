"""Where a program may change its speed: the stretches between places that are clear of the material."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rollcut.milling.planning.programs._limits import kept_moves
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._arrays import ranges
from rollcut.support._types import Flags, Floats, Integers

_CLEARANCE = 5e-5  # m


@dataclass(frozen=True, eq=False)
class Steps:
    """The blocks in the order in which they run, and whether a line can take an S."""

    lines: Integers
    speeds: Floats
    states_speed: Flags
    starts_spindle: Flags
    takes_speed: Callable[[int], bool]


def grazing_moves(outcome: ProgramOutcome) -> Flags:
    """Feed moves that cut nothing, but run along a wall. A spring pass takes what deflection left."""
    job, stock = outcome.job, outcome.job.stock
    moves, grazes = job.path.moves, np.zeros(len(outcome.cuts), dtype=bool)
    is_idle = (~outcome.cuts & ~moves["is_rapid"])[job.move_of_sweep]
    is_idle &= stock.ends[..., 2].min(axis=1) < stock.bounds[1, 2] + _CLEARANCE
    for index, tool in enumerate(job.tools):
        sweeps = np.flatnonzero(is_idle & (moves["tool"][job.move_of_sweep] == index))
        if tool is None or not len(sweeps):
            continue
        lengths = job.path.chord_lengths[job.chords[sweeps]]
        counts = np.ceil(2 * lengths / tool.diameter).astype(int)
        owner, rank = ranges(counts)
        start, way = stock.ends[sweeps[owner], 0], np.diff(stock.ends[sweeps[owner]], axis=1)[:, 0]
        tips = start + ((rank + 0.5) / counts[owner])[:, None] * way
        left = np.cross([0, 0, 1], way) / (np.hypot(*way.T[:2])[:, None] + 1e-30)
        touches = np.zeros(len(tips), dtype=bool)
        for height in tool.diameter * np.array([0.001, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 1.0, 2.0]):
            radius = float(tool.profile.radius(height + _CLEARANCE)) + _CLEARANCE
            for side in (radius, -radius):
                touches |= stock.holds(tips + side * left + [0, 0, height], sweeps[owner])
        along = np.bincount(
            job.move_of_sweep[sweeps[owner]], touches * (lengths / counts)[owner], len(moves)
        )
        grazes |= along > np.minimum(job.path.lengths / 2, tool.diameter)
    return grazes


class Stretches:
    """Stretches that must share a speed, as the calls of a subprogram do, form one group.

    Attributes:
        of_move: each move's group.
        lines: for each group, those that are to state its speed.
        free: the groups whose speed may change, in the order of the job. Each has one tool.
        pinned: the speeds that the other groups must get back, by line.
    """

    def __init__(self, outcome: ProgramOutcome, steps: Steps, grazes: Flags) -> None:
        moves, is_kept = outcome.job.path.moves, kept_moves(outcome)
        is_busy = outcome.cuts | is_kept | grazes | (outcome.volumes > 1e-12)
        is_clear = self._clear_steps(outcome, len(steps.lines), is_busy)
        slots = np.flatnonzero(
            np.isin(steps.lines, self._slot_lines(outcome, steps, is_busy, is_clear))
        )
        # Stretch 0 comes before the first slot.
        lines, first, inverse = np.unique(
            steps.lines[slots], return_index=True, return_inverse=True
        )
        own, tied = 1 + np.arange(len(slots)), np.flatnonzero(~is_clear[slots])
        ties = np.r_[own, tied + 1], np.r_[1 + first[inverse], tied]
        count, groups = connected_components(
            coo_array((np.ones(len(ties[0])), ties), shape=(len(slots) + 1,) * 2), directed=False
        )
        self.of_move = groups[np.searchsorted(slots, moves["step"], side="right")]
        self.lines: list[list[int]] = [[] for _ in range(count)]
        for line, group in zip(lines.tolist(), groups[1 + first].tolist(), strict=True):
            self.lines[group].append(line)

        fixed = {int(groups[0]), *self.of_move[is_kept].tolist()}
        pairs = np.unique(np.column_stack([self.of_move, moves["tool"]])[is_busy], axis=0)
        fixed |= set(pairs[1:, 0][np.diff(pairs[:, 0]) == 0].tolist())
        self.free = [
            group
            for group in dict.fromkeys(self.of_move[outcome.cuts].tolist())
            if group not in fixed and all(map(steps.takes_speed, self.lines[group]))
        ]
        is_pinned = ~steps.states_speed[slots] & ~np.isin(groups[1:], self.free)
        self.pinned: dict[int, float] = dict(
            zip(
                steps.lines[slots[is_pinned]].tolist(),
                steps.speeds[slots[is_pinned]].tolist(),
                strict=True,
            )
        )

    @staticmethod
    def _clear_steps(outcome: ProgramOutcome, count: int, is_busy: Flags) -> Flags:
        """Those before which the tool has made a move in the air, or has left for a place on the machine."""
        path = outcome.job.path
        placed = np.flatnonzero(path.lengths > 0)
        starts, ends = (path.ends[path.first_chords[placed + end] - end, end] for end in (0, 1))
        leaves = np.r_[np.abs(starts[1:] - ends[:-1]).max(axis=1) > 1e-8, True]
        before = np.searchsorted(path.moves["step"][placed], np.arange(count))
        return np.r_[True, ~is_busy[placed] | leaves][before]

    @staticmethod
    def _slot_lines(
        outcome: ProgramOutcome, steps: Steps, is_busy: Flags, is_clear: Flags
    ) -> list[int]:
        """Those with an S. Between two cuts with none, also the spindle's start, or else a rapid."""
        moves = outcome.job.path.moves
        busy = np.unique(moves["step"][is_busy])
        gaps = np.searchsorted(busy, np.arange(len(steps.lines)))
        is_rapid = np.isin(
            np.arange(len(gaps)), np.setdiff1d(moves["step"][moves["is_rapid"]], busy)
        )
        # A line that runs at several speeds could not be given its own back.
        pairs = np.unique(np.column_stack([steps.lines, steps.speeds]), axis=0)
        is_steady = ~np.isin(steps.lines, pairs[1:, 0][np.diff(pairs[:, 0]) == 0])
        lines = steps.lines[steps.states_speed].tolist()
        served = {len(busy), *gaps[steps.states_speed & is_clear].tolist()}
        for kind in (steps.starts_spindle, is_rapid):
            for step in np.flatnonzero(kind & is_clear & is_steady & (steps.speeds > 0)).tolist():
                if gaps[step] not in served and steps.takes_speed(line := int(steps.lines[step])):
                    served.add(gaps[step])
                    lines.append(line)
        return lines
