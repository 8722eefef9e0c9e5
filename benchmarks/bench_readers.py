"""Ten times the cells or rows: how much more time and memory the readers take."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from common import best_times, show
import gmsh
import numpy as np

import rollcut
from rollcut.readers.meshes._formats import read_solid
from rollcut.readers.meshes._xml import quiet_meshio
from rollcut.support._errors import CaseError, collecting_warnings

MESHES = ("msh", "inp", "bdf", "unv", "med", "vtu", "xdmf")


def write_bar(stem: Path, length: int) -> None:
    """600 tetrahedra for each unit of length, with a group on every side."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model = gmsh.model
    model.occ.addBox(0, 0, 0, length, 10, 10)
    model.occ.synchronize()
    model.mesh.setTransfiniteAutomatic(recombine=False)
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, round(model.occ.getMass(1, curve)) + 1)
    for dimension, tag in model.getEntities(2) + model.getEntities(3):
        model.addPhysicalGroup(dimension, [tag], name=f"G{dimension}{tag}")
    model.mesh.generate(3)
    for suffix in MESHES[:5]:
        gmsh.write(f"{stem}.{suffix}")
    gmsh.finalize()
    with quiet_meshio(CaseError("not written")) as meshio:
        mesh = meshio.read(f"{stem}.msh")
        for suffix in MESHES[5:]:
            meshio.Mesh(mesh.points, {"tetra": mesh.cells_dict["tetra"]}).write(f"{stem}.{suffix}")


def saved(path: Path, heading: str, *columns: np.ndarray) -> Path:
    np.savetxt(path, np.column_stack(columns), "%.7g", ",", header=heading, comments="")
    return path


def tapped(file: Path) -> Callable[[], object]:
    tool = {"diameter": "10 mm", "teeth": 2, "frf": {"x": file}}
    return partial(rollcut.check, {"model": "milling", "tool": tool})


def works(folder: Path, size: int) -> dict[str, Callable[[], object]]:
    stem, rng = folder / str(size), np.random.default_rng(0)
    write_bar(stem, 20 * size)
    found = {
        f".{own}, 12,000 cells": partial(read_solid, Path(f"{stem}.{own}"), 1e-3) for own in MESHES
    }

    hertz = np.linspace(100, 3000, 10_000 * size)
    values = 5e-8 / (1 - (hertz / 900) ** 2 + 0.06j * hertz / 900)
    file = saved(
        Path(f"{stem}-frf.csv"), "f [Hz],Re [m/N],Im [m/N]", hertz, values.real, values.imag
    )
    found["frequency response, 10,000 rows"] = tapped(file)

    samples = np.arange(30_000 * size)
    since = (samples % 10_000 - 500) / 25_600
    motion = (since >= 0) * 2e-6 * np.exp(-170 * abs(since)) * np.sin(5655 * since)
    motion += 1e-8 * rng.normal(size=len(samples))
    file = saved(
        Path(f"{stem}-hits.csv"), "t [s],F [N],x [m]", samples / 25_600, 100 * (since == 0), motion
    )
    found["hammer record, 30,000 rows"] = tapped(file)

    cutting = np.interp(samples / len(samples), [0.15, 0.25, 0.75, 0.85], [0, 1, 1, 0])
    forces = np.outer([-30, 120, 20], cutting) + rng.normal(size=(3, len(samples)))
    files = [
        saved(Path(f"{stem}-{n}.csv"), "t [s],Fx [N],Fy [N],Fz [N]", samples / 1e4, *(n * forces))
        for n in (1, 2)
    ]
    found["dynamometer records, 30,000 rows"] = partial(
        rollcut.coefficients, files, teeth=3, axial_depth="2 mm", feeds=["0.1 mm", "0.2 mm"]
    )
    return found


def peak_memory(work: Callable[[], object]) -> int:
    """Of Python and NumPy, so without gmsh's own process."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    print(__doc__)
    with tempfile.TemporaryDirectory() as folder, collecting_warnings():
        small, large = works(Path(folder), 1), works(Path(folder), 10)
        for name in small:
            short, long = best_times(small[name], large[name])
            show(f"{name}: time, from {short:.2f} s", long / short, most=12)
            show(f"{name}: memory", peak_memory(large[name]) / peak_memory(small[name]), most=12)
