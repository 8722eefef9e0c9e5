"""Where a program may change its speed: the stretches between places that are clear of the material."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rollcut.milling.planning.programs._clearance import touches
from rollcut.milling.planning.programs._limits import kept_moves
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._arrays import largest
from rollcut.support._types import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Steps:
    """The blocks in the order in which they run, and whether a line can take an S."""

    lines: Integers
    tools: np.ndarray
    speeds: Floats
    turns: Flags
    states_speed: Flags
    starts_spindle: Flags
    takes_speed: Callable[[int], bool]


class Stretches:
    """Stretches that must share a speed, as the calls of a subprogram do, form one group.

    Attributes:
        of_move: each move's group.
        lines: for each group, those that are to state its speed.
        free: the groups whose speed may change, in the order of the job. Each has one tool.
        pinned: the speeds that the other groups must get back, by line.
    """

    def __init__(self, outcome: ProgramOutcome, steps: Steps, grazes: Flags) -> None:
        self._outcome, moves = outcome, outcome.job.path.moves
        is_kept = (
            kept_moves(outcome) & moves["is_placed"]
        )  # a way in from an unknown place cuts nothing
        is_busy = outcome.cuts | is_kept | grazes | (outcome.volumes > 1e-12)
        is_clear = self._clear_steps(outcome, len(steps.lines))
        is_clear[moves["step"][is_busy]] &= steps.starts_spindle[moves["step"][is_busy]]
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
        of_step = groups[np.searchsorted(slots, np.arange(len(steps.lines)), side="right")]
        tools = np.unique(steps.tools, return_inverse=True)[1]
        pairs = np.unique(np.column_stack([of_step, tools])[steps.turns], axis=0)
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

    def of_tool(self, tool: int) -> tuple[Integers, Flags]:
        """Each move's stretch among those in which this tool cuts, or −1; and which keep their speed."""
        outcome, moves = self._outcome, self._outcome.job.path.moves
        is_own = (moves["tool"] == tool) & ~kept_moves(outcome) & (moves["speed"] != 0)
        is_fixed = ~np.isin(self.of_move, self.free)
        keys = np.column_stack([self.of_move, is_fixed * moves["speed"]])[is_own]
        first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)[1:]
        cuts = largest(inverse.ravel(), 1.0 * outcome.cuts[is_own], len(first)) > 0
        order = np.flatnonzero(cuts)[np.argsort(first[cuts])]
        ranks, stretches = np.full(len(first), -1), np.full(len(moves), -1)
        ranks[order] = np.arange(len(order))
        stretches[is_own] = ranks[inverse.ravel()]
        return stretches, is_fixed[is_own][first[order]]

    @staticmethod
    def _clear_steps(outcome: ProgramOutcome, count: int) -> Flags:
        """Those before which the tool is clear of the material, or has left for a place on the machine."""
        job, path = outcome.job, outcome.job.path
        placed = np.flatnonzero(path.lengths > 0)
        starts, ends = (path.ends[path.first_chords[placed + end] - end, end] for end in (0, 1))
        leaves = np.r_[np.abs(starts[1:] - ends[:-1]).max(axis=1) > 1e-8, True]
        leaves[:-1] |= np.diff(path.moves["tool"][placed]) != 0
        is_clear = ends[:, 2] > job.stock.bounds[1, 2] + 1e-4
        idle = np.flatnonzero(
            ~is_clear & ~outcome.cuts[placed] & np.isin(placed, job.move_of_sweep)
        )
        sweeps = np.searchsorted(job.move_of_sweep, placed[idle], side="right") - 1
        is_clear[idle] = ~touches(job, sweeps, np.ones(len(sweeps)))
        before = np.searchsorted(path.moves["step"][placed], np.arange(count))
        return np.r_[True, is_clear | leaves][before]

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
        # A tool never starts at a speed that was chosen for another.
        stated = np.maximum.accumulate(steps.states_speed * np.arange(len(gaps)))
        inherits = steps.starts_spindle & (steps.tools[stated] != steps.tools) & is_steady
        inherits[inherits] = [steps.takes_speed(own) for own in steps.lines[inherits].tolist()]
        lines = steps.lines[steps.states_speed | inherits].tolist()
        served = {len(busy), *gaps[(steps.states_speed | inherits) & is_clear].tolist()}
        for kind in (steps.starts_spindle, is_rapid):
            for step in np.flatnonzero(kind & is_clear & is_steady & (steps.speeds > 0)).tolist():
                if gaps[step] not in served and steps.takes_speed(line := int(steps.lines[step])):
                    served.add(gaps[step])
                    lines.append(line)
        return lines
