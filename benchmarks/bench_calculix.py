"""Ten modes of the rib against CalculiX on the same mesh, each as a whole command on one core.

Needs `ccx`: apt-get install calculix-ccx.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import EXAMPLES, best_times, show
from mpi4py import MPI
import numpy as np

import rollcut
from rollcut.case.milling.building._workpiece import build_solid
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._solid import Solid

CASE = (
    'model = "milling"\n[workpiece]\nfile = "rib.inp"\nunit = "m"\nclamp = "base"\nmaterial = '
    '"aluminium-7075"\n'
)


def deck(solid: Solid) -> str:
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
    lines += [
        "*SOLID SECTION, ELSET=ALL, MATERIAL=AL",
        "*STEP",
        "*FREQUENCY",
        "10",
        "*NODE FILE",
        "U",
        "*END STEP",
    ]
    return "\n".join([*lines, ""])


def compare(name: str, changes: dict[str, object], folder: Path) -> None:
    solid = build_solid(
        rollcut.load_case(EXAMPLES / f"{name}.toml", changes)._sections, MPI.COMM_WORLD
    )
    (folder / "rib.inp").write_text(deck(solid))
    (folder / "rib.toml").write_text(CASE)
    command = [
        sys.executable,
        "-m",
        "rollcut",
        "modes",
        "rib.toml",
        "--count",
        "10",
        "-o",
        "out",
        "--overwrite",
    ]
    theirs, ours, call = best_times(
        lambda: subprocess.run(["ccx", "rib"], cwd=folder, check=True, capture_output=True),
        lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True),
        lambda: rollcut.modes(folder / "rib.toml", 10),
        repeats=3,
    )
    rows = re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", (folder / "rib.dat").read_text())[:10]
    found = json.loads((folder / "out" / "summary.json").read_text())
    print(f"  {found['unknowns']:,} unknowns; CalculiX takes {theirs:.1f} s")
    show(
        "largest difference of ten frequencies (%)",
        100 * np.abs(np.array(rows, float) / found["frequencies_hz"] - 1).max(),
        most=0.022,
    )
    show("rollcut.modes, file to frequencies / CalculiX", call / theirs, most=0.7)
    show("the command, with start-up and report / CalculiX", ours / theirs, most=0.7)


def main() -> None:
    print("Modes against CalculiX")
    if shutil.which("ccx") is None:
        sys.exit("  ccx is missing. On Debian or Ubuntu: apt-get install calculix-ccx")
    with tempfile.TemporaryDirectory() as folder:
        compare("rib", {}, Path(folder))
        compare("cad", {"workpiece.mesh_size": "2.3 mm"}, Path(folder))


if __name__ == "__main__":
    main()
