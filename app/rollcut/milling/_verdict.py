"""Stable or chatter, from how far the motion is from repeating itself.

A stable cut repeats with the period of the cutter. What does not repeat is measured in windows of
a few revolutions. Entering the cut, or turning a corner, excites it too, but then it dies away.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from rollcut._types import Flags, Floats

_DYING = 0.97  # the most that is left of a transient after a window
_SETTLED = 1e-3  # of the threshold
_SKIPPING = 0.25  # share of the edge's time in the cut


@dataclass(frozen=True, eq=False)
class Verdict:
    """For each window."""

    chatters: Flags
    settled: Flags


def judge_pass(unrest: Floats, lost_contact: Floats) -> Verdict:
    """For a moving tool. `unrest` is the part that does not repeat, over its threshold."""
    chatters = np.zeros(len(unrest), dtype=bool)
    for is_loud, group in groupby(range(len(unrest)), key=lambda window: unrest[window] > 1):
        stretch = list(group)
        if not is_loud:
            continue
        level = unrest[stretch]
        persists = np.any(level[2:] >= _DYING * np.maximum(level[1:-1], level[:-2]))
        ends_rising = stretch[-1] == len(unrest) - 1 and unrest[-1] >= unrest[max(-2, -len(unrest))]
        chatters[stretch] = persists or ends_rising
    chatters |= _skips(unrest, lost_contact)
    return Verdict(chatters, (unrest <= 1) & ~chatters)


def judge_held(unrest: Floats, lost_contact: Floats, is_last_chance: bool) -> Verdict | None:
    """For a tool that stays in place, or `None` if it is too early to tell."""
    count = len(unrest)
    quarter = count // 4
    is_last = np.arange(count) == count - 1
    if count >= 3 and unrest[-2:].max() < _SETTLED:
        skips = _skips(unrest, lost_contact)[-1]
        return Verdict(is_last & skips, is_last & ~skips)
    if quarter < 4 and not is_last_chance:
        return None
    quarter = max(quarter, 1)
    recent, before = unrest[-quarter:].mean(), unrest[-2 * quarter : -quarter].mean()
    persists = recent >= 0.98 * before
    if persists and (recent > 1 or is_last_chance):
        return Verdict(np.arange(count) >= count - quarter, np.zeros(count, dtype=bool))
    return Verdict(np.zeros(count, dtype=bool), is_last) if is_last_chance else None


def _skips(unrest: Floats, lost_contact: Floats) -> Flags:
    """With runout or uneven pitch, chatter can lock to the spindle: it repeats, but teeth skip."""
    return (lost_contact > _SKIPPING) & (unrest <= 1)
