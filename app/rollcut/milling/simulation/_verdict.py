"""Stable or chatter, from how far the motion is from repeating itself.

A stable cut repeats with the period of the cutter. The non-periodic motion is measured in windows of a
few revolutions, in units of its threshold. Entering the cut or turning a corner excites it too, but
then it dies away, if at low speeds only after growing for a while. The first window is the entry,
and is not judged.

Runout and uneven pitch force the motion once a revolution, and chatter can lock to that. It then
repeats, and only teeth that leave the cut hold it in bounds. Forced vibration alone can lift them
out too, so in that case the Floquet multipliers decide.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rollcut.support._types import Flags, Floats

_DYING = 0.97  # the most that is left of a transient after a window
_SETTLED = 1e-3
_LASTING = 40  # windows: longer than any transient
_SKIPPING = 0.01  # share of the edge's time in the cut

type Test = Callable[[int], bool]
"""A question about a window."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each window."""

    chatters: Flags
    settled: Flags


def judge_pass(
    non_periodic: Floats, lost_contact: Floats, is_self_excited: Test, chatters_if_held: Test
) -> Verdict:
    """For a moving tool. A short, loud stretch may be a transient, which holding the tool shows."""
    count = len(non_periodic)
    chatters = np.zeros(count, dtype=bool)
    for is_loud, group in groupby(range(1, count), key=lambda window: non_periodic[window] > 1):
        stretch = list(group)
        if not is_loud:
            continue
        level = non_periodic[stretch]
        persists = np.any(level[2:] >= _DYING * np.maximum(level[1:-1], level[:-2]))
        if persists or (stretch[-1] == count - 1 and non_periodic[-1] >= non_periodic[-2]):
            chatters[stretch] = (
                len(stretch) >= _LASTING
                or any(map(is_self_excited, stretch))
                or chatters_if_held(stretch[level.argmax()])
            )
    for window in range(1, count):
        chatters[window] |= lost_contact[window] > _SKIPPING and is_self_excited(window)
    chatters[0] = chatters[1]
    return Verdict(chatters, (non_periodic <= 1) & ~chatters & (np.arange(count) > 0))


def judge_held(
    non_periodic: Floats, lost_contact: Floats, is_self_excited: Test, is_last_chance: bool
) -> Verdict | None:
    """For a tool that stays in place, or `None` if it is too early to tell."""
    count, quarter = len(non_periodic), max(1, len(non_periodic) // 4)
    recent, before = non_periodic[-quarter:].mean(), non_periodic[-2 * quarter : -quarter].mean()
    persists = (quarter >= 4 or is_last_chance) and recent >= 0.98 * before
    is_growing = recent > 1.02 * before
    if persists and (recent > 1 or (is_last_chance and is_growing)):
        return Verdict(np.arange(count) >= count - quarter, np.zeros(count, dtype=bool))
    hums = persists and quarter >= 16 and not is_growing  # steadily, and below the threshold
    if non_periodic[1:][-2:].max() < _SETTLED or hums or is_last_chance:
        is_last = np.arange(count) == count - 1
        is_locked = bool(hums or lost_contact[-1] > _SKIPPING) and is_self_excited(count - 1)
        return Verdict(is_last & is_locked, is_last & (not is_locked))
    return None
