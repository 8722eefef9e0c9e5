"""Groups of entries in flat arrays."""

import numpy as np

from rollcut.support._types import Floats, Integers


def ranges(counts: Integers) -> tuple[Integers, Integers]:
    """For so many entries in each group, the group of each entry and its rank there."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def largest(groups: Integers, values: Floats, count: int, empty: float = 0.0) -> Floats:
    """In each of so many groups, and at least `empty`. NaN counts as missing."""
    found = np.full(count, empty)
    np.fmax.at(found, groups, values)
    return found


def leaders(groups: Integers, values: Floats) -> Integers:
    """The first entry with the largest value, for each group that has any."""
    order = np.lexsort((-values, groups))
    return order[np.diff(groups[order], prepend=-1) != 0]
