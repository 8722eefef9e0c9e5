"""Time and memory of the modes and of full-order steps, beside what `rollcut check` foretells.

The largest size takes over a quarter of an hour, since a full run also reduces the part, with about a
hundred solves, to check its stability. Sizes may be given as arguments.
"""

import math
import resource
import sys
import time

from common import EXAMPLES, in_new_process, show
from mpi4py import MPI

import rollcut
from rollcut.case.milling.building._job import build_job
from rollcut.milling.simulation._milling_run import MillingRun

CELLS = {10_000: [20, 2, 8], 100_000: [54, 3, 22], 1_000_000: [126, 6, 51]}


def measure(size: int) -> dict[str, float]:
    comm, marks = MPI.COMM_WORLD, {}
    changes = {"workpiece.cells": CELLS[size], "solver.kind": "full", "solver.modes": 12}
    case = rollcut.load_case(EXAMPLES / "wall.toml", changes)
    found = rollcut.check(case).summary
    start = time.perf_counter()
    job = build_job(case._sections, comm, None)
    prepared = MillingRun(
        job, comm, progress=lambda task, _: marks.setdefault(task, time.perf_counter())
    )
    ready = time.perf_counter()
    # Until a tooth is in the cut there is no load, and an iterative solver has nothing to do.
    entry = job.engagement.arcs["entry"].min() / math.tau
    prepared.stepper.steps_done = int(entry * prepared.time_grid.per_revolution)
    while not prepared.stepper.advance(1)[0, :3].any():
        pass
    cutting = time.perf_counter()
    prepared.stepper.advance(5)
    return found["estimate"] | {
        "unknowns": found["part"]["unknowns"],
        "frequency": prepared._reducer.modes_at(0.0, 0.0, 0.0).omega[0] / math.tau,
        "modes": marks["Reducing the workpiece"] - start,
        "setup": ready - start,
        "step": (time.perf_counter() - cutting) / 5,
        "memory": comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20),
    }


def main() -> None:
    in_new_process(__file__, "measure", 10_000)  # compiles
    for size in map(int, sys.argv[1:] or CELLS):
        found = in_new_process(__file__, "measure", size, ranks=2)
        print(
            f"The wall with {found['unknowns']:,} unknowns, {found['linear_solver']}, on two ranks"
        )
        show("first frequency (Hz)", found["frequency"])
        show("meshing, assembly and 16 modes (s)", found["modes"])
        show("all that comes before the first full step (s)", found["setup"])
        show("a full step (s)", found["step"])
        show("peak memory of both ranks (GiB)", found["memory"], most=16)
        for name, key in (("modes", "modes_s"), ("step", "full_step_s"), ("memory", "memory_gib")):
            show(f"{name}: estimated / measured", found[key] / found[name])


if __name__ == "__main__":
    main()
