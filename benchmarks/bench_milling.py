"""The cost of a step by both milling solvers, on the wall with 62,565 unknowns."""

import time
import tracemalloc

from common import EXAMPLES, best_times, in_new_process, show
from mpi4py import MPI

import rollcut
from rollcut.case.milling.building._job import build_job
from rollcut.milling.simulation._milling_run import MillingRun
from rollcut.milling.simulation._reduced_stepper import ReducedStepper

FINE = {"workpiece.mesh_size": "2.1 mm", "output.frames": 0}


def prepare(changes: dict[str, object]) -> MillingRun:
    case = rollcut.load_case(EXAMPLES / "wall.toml", changes)
    return MillingRun(build_job(case._sections, MPI.COMM_WORLD, None), MPI.COMM_WORLD)


def step_anew(prepared: MillingRun) -> None:
    prepared.stepper = ReducedStepper(prepared._structure, prepared.time_grid)
    prepared.simulate()


def full_step_and_bare_solve() -> list[float]:
    stepper = prepare(FINE | {"solver.kind": "full"}).stepper
    solver = stepper.part.scheme._solver
    load, solution = solver.matrix.createVecs()
    load.setRandom()
    stepper.advance(2)
    times = best_times(
        lambda: stepper.advance(10),
        lambda: [solver.solve(load, solution) for _ in range(10)],
        repeats=12,
    )
    return [seconds / 10 for seconds in times]


def long_pass(length: int) -> tuple[float, float]:
    """Time and peak memory of stepping along part of a wall of a metre."""
    path = [["0 mm", "4 mm", "40 mm"], [f"{length} mm", "4 mm", "40 mm"]]
    changes = {"workpiece.box.0": "1 m", "cut.path": path, "cut.axial_depth": "0.2 mm"}
    changes |= {"solver.modes": 24, "solver.step": "5 us"}
    seconds = min(best_times(prepare(changes).simulate, repeats=1)[0] for _ in range(3))
    prepared = prepare(changes)
    tracemalloc.start()
    prepared.simulate(10_000)  # both passes fill a history of this length
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> None:
    print("Milling in time")
    runs = [
        [in_new_process(__file__, "full_step_and_bare_solve", ranks=n) for n in (1, 2)]
        for _ in range(2)
    ]
    full, bare = min(serial for serial, _ in runs)
    show("full step (ms)", 1e3 * full)
    show("full step / bare MUMPS solve", full / bare, most=1.5)
    show("full step, one rank / two ranks", full / min(two[0] for _, two in runs), least=1.4)

    prepare({}).simulate()  # compiles
    start = time.perf_counter()
    prepared = prepare(FINE)
    setup = time.perf_counter() - start
    (stepping,) = best_times(lambda: step_anew(prepared))
    steps = prepared.stepper.steps_done
    machine = steps * prepared.time_grid.step
    show("reduced step, with its bookkeeping (µs)", 1e6 * stepping / steps)
    show("full step / reduced step", full * steps / stepping, least=5000)
    show("100 mm pass: machine's time / stepping", machine / stepping, least=20)
    show(
        "100 mm pass: machine's time / (meshing, modes and stepping)", machine / (setup + stepping)
    )
    (default,) = best_times(lambda: prepare({}).simulate(), repeats=2)
    show("the same on the default mesh", machine / default)

    short, long = long_pass(100), long_pass(1000)
    show("1000 mm / 100 mm: time", long[0] / short[0], most=12)
    # The results hold a row for each revolution. Keeping its 510 steps instead would take 50 kB.
    show("peak memory of stepping, 100 mm (MB)", short[1] / 1e6)
    show("its growth with each of 9000 more revolutions (kB)", (long[1] - short[1]) / 9e6, most=1)


if __name__ == "__main__":
    main()
