"""Cases and launchers that the tests share."""

import atexit
import csv
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from rollcut.case.milling.building._job import build_job

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "app" / "rollcut" / "examples"
SHARED = ROOT.parent / "shared"

TWO_MODES = [
    {"axis": axis, "frequency": "922 Hz", "damping_ratio": 0.011, "mass": "0.03993 kg"}
    for axis in "xy"
]
COARSE = {"workpiece.cells": [8, 1, 4]}


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the sample {name} is not beside the checkout")
    return SHARED / name


def example_file(name):
    return next(EXAMPLES.rglob(f"{name}.toml"))


def case(name, *overrides, **sections):
    """An example, changed by dictionaries of dotted keys, and by `section={key: value}`."""
    changes = {key: value for table in overrides for key, value in table.items()}
    changes |= {
        f"{name}.{key}": value for name, table in sections.items() for key, value in table.items()
    }
    return rollcut.load_case(example_file(name), changes)


def job_of(loaded):
    return build_job(loaded._sections, MPI.COMM_WORLD, None)


def mm(values):
    return (
        [mm(value) for value in values] if hasattr(values, "__len__") else f"{float(values)!r} mm"
    )


def wall_path(start, stop, y=4):
    return {"cut.path": mm([[start, y, 40], [stop, y, 40]])}


def _descendants(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for task in tasks for child in task.read_text().split()]
    return [own for child in children for own in (child, *_descendants(child))]


@cache
def _turn_taking():
    """A prefix for mpiexec that keeps its ranks to this worker's core.

    With fewer cores than busy processes, waiting ranks would burn more time than the work takes.
    """
    cores = sorted(os.sched_getaffinity(0))
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if not 1 < workers == len(cores) or "ch4:ucx" not in MPI.Get_library_version():
        return []
    library = Path(tempfile.mkdtemp()) / "take_turns.so"
    atexit.register(shutil.rmtree, library.parent)
    source = Path(__file__).with_name("take_turns.c")
    subprocess.run(["cc", "-O2", "-shared", "-fPIC", source, "-o", library], check=True)
    core = cores[int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw")) % workers]
    return ["taskset", "-c", str(core), "env", f"LD_PRELOAD={library}"]


@contextmanager
def started(arguments, ranks=1, **options):
    """Python, under MPI if there are several ranks. What is left of it at the end gets SIGKILL."""
    command = [sys.executable, *map(str, arguments)]
    if ranks > 1:
        search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = [
            *_turn_taking(),
            shutil.which("mpiexec", path=search),
            "-n",
            str(ranks),
            *command,
        ]
    options.setdefault("env", dict(os.environ))  # without what this process's MPI has exported
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            # The launcher gives each rank a process group of its own.
            for pid in [*_descendants(process.pid), process.pid] if process.poll() is None else []:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


def launch(arguments, ranks=1, timeout=400, **options):
    with started(arguments, ranks, **options) as process:
        out, err = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def cli(*arguments, **options):
    return launch(["-m", "rollcut", *arguments], **options)


def on_ranks(ranks, module_file, function, folder):
    """What a function of a test module returns on rank 0 of so many, with no cache."""
    answer = folder / f"{function}-{ranks}.pickle"
    script = (
        f"import gc, pickle, runpy, sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\n"
        f"from mpi4py import MPI\nvalue = runpy.run_path({str(module_file)!r})[{function!r}]()\n"
        f"if MPI.COMM_WORLD.rank == 0: pickle.dump(value, open({str(answer)!r}, 'wb'))\n"
        "gc.freeze()  # spares the search for garbage at the exit"
    )
    done = launch(["-m", "mpi4py", "-c", script], ranks, env=os.environ | {"ROLLCUT_CACHE": "off"})
    assert done.returncode == 0, done.stderr[-3000:]
    return pickle.loads(answer.read_bytes())


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def table_in(path):
    with path.open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return {name: [row[name] for row in rows] for name in rows[0]}


def assert_studies(studies, orders, reference=0.0):
    """They pass, and keep to the figures of docs/verification.md.

    `orders` maps a pattern of titles to the least last order, or to a function of the study that
    gives it. `reference` is the largest deviation from the reference errors.
    """
    studies = list(studies)
    assert [str(study) for study in studies if not study.passed] == []
    for pattern, least in orders.items():
        chosen = [study for study in studies if re.search(pattern, study.title)]
        assert chosen, pattern
        for study in chosen:
            assert study.orders[-1] >= (least(study) if callable(least) else least), str(study)
    for study in studies:
        if study.reference is not None:
            assert np.nanmax(np.abs(study.errors / study.reference - 1)) < reference, str(study)


def degree_of(study):
    return int(re.search(r"(?:\bP|k = |degree )(\d)", study.title)[1])
