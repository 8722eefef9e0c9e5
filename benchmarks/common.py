"""What the benchmarks share. Each prints ratios measured within its own run."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ["ROLLCUT_CACHE"] = "off"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "app" / "rollcut" / "examples"
FIRST_RELEASE = "c9e8bd2"
_SCRATCH = tempfile.TemporaryDirectory()


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest time of each, taking turns so that noise falls on all alike."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def show(name: str, value: float, *, least: float | None = None, most: float | None = None) -> None:
    target = ""
    if least is not None:
        target = f"target ≥ {least:g}" + ("" if value >= least else ": MISSED")
    if most is not None:
        target = f"target ≤ {most:g}" + ("" if value <= most else ": MISSED")
    print(f"  {name:<62}{value:>10.4g}  {target}", flush=True)


def _launcher(ranks: int) -> list[str]:
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [str(shutil.which("mpiexec", path=search)), "-n", str(ranks), sys.executable]


def in_new_process(script: str, function: str, *arguments: object, ranks: int = 1) -> Any:
    """What a function of a benchmark returns on rank 0 of a fresh run."""
    code = (
        f"import json, runpy, sys; sys.path.insert(0, {str(ROOT / 'benchmarks')!r})\n"
        f"value = runpy.run_path({script!r})[{function!r}](*{arguments!r})\n"
        "from mpi4py import MPI\n"
        "if MPI.COMM_WORLD.rank == 0: print(json.dumps(value))"
    )
    done = subprocess.run(
        [*_launcher(ranks), "-c", code], stdout=subprocess.PIPE, check=True, env=dict(os.environ)
    )
    return json.loads(done.stdout.splitlines()[-1])


@cache
def source_of(commit: str | None) -> Path:
    """This checkout, or a commit's files. They are kept, and with them what Numba compiles."""
    if commit is None:
        return ROOT
    folder = ROOT / "build" / commit
    if not folder.exists():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def command(*arguments: object, commit: str | None = None, ranks: int = 1) -> Path:
    """Run the command line of this checkout or of a commit. Returns the folder that it worked in."""
    source, folder = source_of(commit), Path(tempfile.mkdtemp(dir=_SCRATCH.name))
    subprocess.run(
        [*(_launcher(ranks) if ranks > 1 else [sys.executable]), "-m", "rollcut"]
        + [str(argument) for argument in arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": f"{source / 'app'}{os.pathsep}{source / 'forms'}"},
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return folder
