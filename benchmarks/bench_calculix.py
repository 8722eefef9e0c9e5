"""Ten modes, and the steps of a pass, against CalculiX on the same mesh and on one core.

Needs `ccx`: apt-get install calculix-ccx.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import EXAMPLES, best_times, command, show
from mpi4py import MPI
import numpy as np

import rollcut
from rollcut.case.milling.building._job import build_job
from rollcut.case.milling.building._workpiece import build_solid, build_workpiece
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._solid import Solid
from rollcut.milling.force._kernels import FORCE, PATCH
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.simulation._milling_run import MillingRun

CASE = (
    'model = "milling"\n[workpiece]\nfile = "rib.inp"\nunit = "m"\nclamp = "base"\nmaterial = '
    '"aluminium-7075"\n'
)
TURNS = 100  # that CalculiX steps


def deck(solid: Solid, *steps: str) -> str:
    cells = 1 + solid.cells[:, solid.reference.vtk_order()]
    lines = [
        "*NODE",
        *(f"{n}, {x:.10e}, {y:.10e}, {z:.10e}" for n, (x, y, z) in enumerate(solid.points, 1)),
    ]
    lines += [
        "*ELEMENT, TYPE=C3D10, ELSET=ALL",
        *(", ".join(map(str, [n, *c])) for n, c in enumerate(cells, 1)),
    ]
    lines += [
        "*NSET, NSET=BASE",
        *map(str, 1 + named_nodes(solid, "z-min")),
        "*BOUNDARY",
        "BASE, 1, 3",
    ]
    lines += ["*MATERIAL, NAME=AL", "*ELASTIC", "71.7e9, 0.33", "*DENSITY", "2810."]
    return "\n".join([*lines, "*SOLID SECTION, ELSET=ALL, MATERIAL=AL", *steps, ""])


def calculix(folder: Path, name: str) -> None:
    subprocess.run(["ccx", name], cwd=folder, check=True, capture_output=True)


def modes_alone(case: Path) -> None:
    """From the file to ten modes, without the estimate of their error."""
    sections, comm = rollcut.load_case(case)._sections, MPI.COMM_WORLD
    body = Body(build_workpiece(sections, build_solid(sections, comm), None), comm)
    natural_modes(body, 10)
    body.destroy()


def compare_modes(name: str, changes: dict[str, object], folder: Path) -> None:
    """Our calls write nothing, so they meet a deck that asks for no shapes. The command does."""
    solid = build_solid(
        rollcut.load_case(EXAMPLES / f"{name}.toml", changes)._sections, MPI.COMM_WORLD
    )
    (folder / "rib.inp").write_text(deck(solid, "*STEP\n*FREQUENCY\n10\n*END STEP"))
    (folder / "shapes.inp").write_text(
        deck(solid, "*STEP\n*FREQUENCY\n10\n*NODE FILE\nU\n*END STEP")
    )
    (case := folder / "rib.toml").write_text(CASE)
    found = rollcut.modes(case, 10)  # compiles
    theirs, alone, call = best_times(
        lambda: calculix(folder, "rib"),
        lambda: modes_alone(case),
        lambda: rollcut.modes(case, 10),
        repeats=2,
    )
    with_shapes, whole = best_times(
        lambda: calculix(folder, "shapes"), lambda: command("modes", case, "--count", 10), repeats=1
    )
    rows = re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", (folder / "rib.dat").read_text())[:10]
    print(f"  {found.points.size:,} unknowns; CalculiX takes {theirs:.1f} s")
    show(
        "largest difference of ten frequencies (%)",
        100 * np.abs(np.array(rows, float) / found.frequencies - 1).max(),
        most=0.022,
    )
    show("the same work, file to ten modes / CalculiX", alone / theirs, most=0.3)
    show("rollcut.modes, which also estimates their error / CalculiX", call / theirs, most=0.3)
    show("the command, with start-up and report / CalculiX", whole / with_shapes, most=0.7)


def compare_steps(folder: Path) -> None:
    """CalculiX has no cutting force and no tool. It is given the force that we found in the middle of
    the pass, at one node. Its time is that of so many more steps, scaled to the whole pass."""
    changes = {"workpiece.cell_type": "tetrahedron", "workpiece.cells": [20, 2, 8]}
    case = rollcut.load_case(EXAMPLES / "wall.toml", changes | {"output.frames": 0})
    job = build_job(case._sections, MPI.COMM_WORLD, None)
    runs = [MillingRun(job, MPI.COMM_WORLD) for _ in range(4)]
    ours = min(best_times(run.simulate, repeats=1)[0] for run in runs[1:])
    grid, steps, count = runs[0].time_grid, runs[1].stepper.steps_done, runs[0].mode_count
    turn, workpiece = grid.per_revolution, job.workpiece
    turns = [runs[0].stepper.advance(turn) for _ in range(grid.revolutions // 2)]
    record = np.vstack(turns[-TURNS:])
    middle = [0.05 + job.wall_pass.reach / 2, 0.004, 0.04]
    node = 1 + np.linalg.norm(workpiece.solid.points - middle, axis=1).argmin()

    def write(name: str, length: int) -> None:
        (folder / f"{name}.inp").write_text(
            deck(
                workpiece.solid,
                f"*NSET, NSET=CUT\n{node}\n*AMPLITUDE, NAME=FORCE",
                *(f"{n * grid.step:.9e}, {own:.6e}" for n, own in enumerate(record[:, FORCE + 1])),
                f"*STEP\n*FREQUENCY, STORAGE=YES\n{count}\n*END STEP",
                f"*STEP, INC={2 * length}\n*MODAL DYNAMIC\n{grid.step:.9e}, {length * grid.step:.9e}",
                f"*MODAL DAMPING\n1, {count}, {workpiece.damping.ratio}",
                f"*CLOAD, AMPLITUDE=FORCE\n{node}, 2, 1.",
                "*NODE PRINT, NSET=CUT\nU\n*END STEP",
            )
        )

    write("short", turn)
    write("long", len(record))
    short, long = best_times(
        lambda: calculix(folder, "short"), lambda: calculix(folder, "long"), repeats=2
    )
    theirs = (long - short) / (len(record) - turn)
    text = (folder / "long.dat").read_text()
    across = np.array(re.findall(rf"(?m)^ +{node} +\S+ +(\S+) +\S+$", text)[-turn:], float)
    print(f"  The wall's pass: {count} modes and {steps:,} steps")
    show(
        "difference of the wall's swing in mid-pass (%)",
        100 * abs(np.ptp(across) / np.ptp(record[-turn:, PATCH + 1]) - 1),
        most=5,
    )
    show("a step of CalculiX's modal dynamics, force given (µs)", 1e6 * theirs)
    show("a step of ours, with tool, cutting force and verdict (µs)", 1e6 * ours / steps)
    show("machine's time / CalculiX's", grid.step / theirs)
    show("machine's time / ours", grid.step * steps / ours)


def main() -> None:
    print("Against CalculiX")
    if shutil.which("ccx") is None:
        sys.exit("  ccx is missing. On Debian or Ubuntu: apt-get install calculix-ccx")
    with tempfile.TemporaryDirectory() as folder:
        compare_modes("rib", {}, Path(folder))
        compare_modes("cad", {"workpiece.mesh_size": "2.3 mm"}, Path(folder))
        compare_steps(Path(folder))


if __name__ == "__main__":
    main()
