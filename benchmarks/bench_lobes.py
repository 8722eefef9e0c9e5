"""Lobes against semi-discretisation, and on two ranks."""

import time

from common import EXAMPLES, best_times, in_new_process, show
import numpy as np

import rollcut
import semi_discretisation


def large_map() -> float:
    """The time of the wall's lobes, once everything is compiled."""
    small = {"workpiece.cells": [4, 1, 2], "lobes.speeds.count": 2}
    rollcut.lobes(rollcut.load_case(EXAMPLES / "wall.toml", small))
    case = rollcut.load_case(EXAMPLES / "wall.toml", {"lobes.map_positions": 64})
    return best_times(lambda: rollcut.lobes(case), repeats=1)[0]


def main() -> None:
    print("Stability lobes")
    slot = rollcut.load_case(EXAMPLES / "slot.toml")
    ours = rollcut.lobes(slot)
    depths = np.linspace(0, 0.01, 200)
    semi_discretisation.lobes(ours.spindle_speeds[:1], depths)
    # In ten parts, with our own run between them, so that noise falls on both alike.
    parts, slow, fast = [], 0.0, []
    for speeds in np.split(ours.spindle_speeds, 10):
        start = time.perf_counter()
        parts.append(semi_discretisation.lobes(speeds, depths))
        slow += time.perf_counter() - start
        fast += best_times(lambda: rollcut.lobes(slot), repeats=1)
    exact = rollcut.lobes(rollcut.load_case(slot, {"lobes.resolution": 6})).critical_depths
    show("slot, 400 speeds (s)", np.median(fast))
    show("semi-discretisation / rollcut", slow / np.median(fast), least=250)
    theirs = 100 * np.abs(np.concatenate(parts) / exact - 1)
    errors = 100 * np.abs(ours.critical_depths / exact - 1)
    show("error of semi-discretisation, median (%)", np.nanmedian(theirs))
    show("error of semi-discretisation, largest (%)", np.nanmax(theirs))
    show("error of rollcut, largest (%)", np.nanmax(errors), most=0.1)

    one, two = (in_new_process(__file__, "large_map", ranks=n) for n in (1, 2))
    show("wall, map of 64 × 134: one rank / two ranks", one / two, least=1.6)


if __name__ == "__main__":
    main()
