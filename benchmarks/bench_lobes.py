"""Lobes against semi-discretisation, on two ranks, and the time to a plan."""

import time

from common import EXAMPLES, best_times, in_new_process, show
import numpy as np

import rollcut
import semi_discretisation


def wall(command: str, changes: dict[str, object]) -> float:
    """The time of a command on the wall, once everything is compiled."""
    small = {"workpiece.cells": [4, 1, 2], "lobes.speeds.count": 2, "plan.height": "1 mm"}
    getattr(rollcut, command)(rollcut.load_case(EXAMPLES / "wall.toml", changes | small))
    case = rollcut.load_case(EXAMPLES / "wall.toml", changes)
    return best_times(lambda: getattr(rollcut, command)(case), repeats=1)[0]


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
    show("semi-discretisation / rollcut", slow / np.median(fast), least=100)
    theirs = 100 * np.abs(np.concatenate(parts) / exact - 1)
    errors = 100 * np.abs(ours.critical_depths / exact - 1)
    show("error of semi-discretisation, median (%)", np.nanmedian(theirs))
    show("error of semi-discretisation, largest (%)", np.nanmax(theirs))
    show("error of rollcut, largest (%)", np.nanmax(errors), most=0.3)

    large = {"lobes.map_positions": 64}
    one, two = (in_new_process(__file__, "wall", "lobes", large, ranks=n) for n in (1, 2))
    show("wall, map of 64 × 134: one rank / two ranks", one / two, least=1.6)
    show(
        "wall, lobes and map, two ranks (s)", in_new_process(__file__, "wall", "lobes", {}, ranks=2)
    )
    show("wall, plan, two ranks (s)", in_new_process(__file__, "wall", "plan", {}, ranks=2))
    removal = {"cut.removal": True}
    show(
        "wall, plan with removal, two ranks (s)",
        in_new_process(__file__, "wall", "plan", removal, ranks=2),
    )


if __name__ == "__main__":
    main()
