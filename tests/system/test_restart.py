"""Runs that are stopped, killed or short of room, and then go on."""

import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

import rollcut
from helpers import (
    COARSE,
    EXAMPLES,
    ROOT,
    case,
    cli,
    example_file,
    launch,
    started,
    summary_in,
    table_in,
    wall_path,
)
from rollcut.mesh._box import grid_solid
from rollcut.support._checkpoint import Interrupted

FULL = {"solver.kind": "full", "solver.modes": 4, "solver.step": "25 us", "output.frames": 2}
PASS = COARSE | wall_path(40, 43) | FULL | {"cut.removal": True, "cut.axial_depth": "0.3 mm"}
SETTINGS = [
    part
    for key, value in PASS.items()
    for part in ("--set", f"{key}={value!r}".replace("True", "true"))
]
WALL, BURGERS = (["-m", "rollcut", "run", example_file(name)] for name in ("wall", "burgers"))
SLOW = ["--set", "scheme.step=1e-4"]


def wait_for_checkpoints(process, path, count):
    seen, deadline = set(), time.monotonic() + 300
    while len(seen) < count:
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        if path.exists():
            seen.add(path.stat().st_mtime_ns)
        time.sleep(0.002)


def assert_same_history(folder, expected):
    for name, column in table_in(folder / "history.csv").items():
        scale = max(
            np.abs(own).max()
            for key, own in expected.items()
            if key.split("_")[0] == name.split("_")[0]
        )
        assert np.array(column, dtype=float) == pytest.approx(
            expected[name], abs=1e-8 * scale + 1e-14
        ), name


def stopped_and_resumed(loaded, path, stops):
    """Each stop is a share of the run, at which this process sends itself SIGTERM."""
    for stop in stops:

        def interrupt(task, done, stop=stop):
            if task in ("Milling", "Stepping") and done > stop:
                signal.raise_signal(signal.SIGTERM)

        with pytest.raises(Interrupted):
            rollcut.run(loaded, checkpoint=path, resume=path.exists(), progress=interrupt)
    return rollcut.run(loaded, checkpoint=path, resume=True)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("transport", {}),
        ("burgers", {"scheme.limiter": ["tvb", "bounds"], "scheme.flux": "global-lax-friedrichs"}),
        ("burgers", {"scheme.time": "backward-euler", "scheme.degree": 1}),
        ("burgers", {"scheme.time": "ste-ck", "mesh.motion": None}),
        ("shock-tube", {"scheme.end": 0.002}),
        ("hamilton-jacobi", {}),
    ],
)
def test_a_pde_run_goes_on_where_it_stopped(name, changes, tmp_path):
    whole = rollcut.run(case(name, changes))
    resumed = stopped_and_resumed(case(name, changes), tmp_path / "state", (0.2, 0.7))
    for key, column in whole.history.items():
        assert resumed.history[key] == pytest.approx(column, abs=1e-12)
    assert np.array(list(resumed.fields.values())) == pytest.approx(
        np.array(list(whole.fields.values())), abs=1e-12
    )


@pytest.mark.parametrize(
    "loaded",
    [
        case(
            "wall",
            PASS,
            {"cut.axial_depth": "2 mm", "cut.removal": False, "cutting.process_damping": "3e4 N/m"},
        ),
        case("slot", {"solver.kind": "full", "solver.step": "20 us"}),
    ],
    ids=["chatter with process damping", "held tool"],
)
@pytest.mark.slow
def test_milling_goes_on_with_its_delay_and_its_surface(loaded, tmp_path):
    whole = rollcut.run(loaded)
    resumed = stopped_and_resumed(loaded, tmp_path / "state", (0.03, 0.2))
    assert resumed.force == pytest.approx(whole.force, abs=1e-7 * np.abs(whole.force).max())
    assert (resumed.stable, len(resumed._report.frames)) == (
        whole.stable,
        len(whole._report.frames),
    )


@pytest.mark.slow
@pytest.mark.parametrize("kills", [3, pytest.param(10, marks=pytest.mark.study)])
def test_killed_at_any_moment_and_on_changing_ranks_a_pass_ends_as_an_unbroken_one(kills, tmp_path):
    whole = rollcut.run(case("wall", PASS))
    assert whole.stable
    folder, random, reached = tmp_path / "killed", np.random.default_rng(7), []
    command = [*WALL, *SETTINGS, "-o", folder, "--resume", "--checkpoint-interval", 0]
    for ranks in (1, 2, 1, 1, 2, 1, 1, 2, 1, 1)[:kills]:
        with started(command, ranks) as process:
            wait_for_checkpoints(process, folder / "checkpoint.npz", random.integers(10, 70))
            time.sleep(random.uniform(0, 0.01))
        with np.load(folder / "checkpoint.npz") as saved:
            reached.append(int(saved["stepper.steps_done"]))
    assert reached == sorted(set(reached))
    done = launch(command[:-2], 2)
    assert done.returncode == 0, done.stderr
    assert_same_history(folder, whole._report.tables()["history.csv"])
    assert summary_in(folder)["surface_location_error_um"] == pytest.approx(
        whole.summary["surface_location_error_um"], rel=1e-8
    )
    assert [path.name for path in folder.glob("*checkpoint*")] == []
    assert "already ended" in launch(command).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_signal_leaves_a_checkpoint_for_another_count_of_ranks(number, ranks, tmp_path):
    command = [*BURGERS, *SLOW, "-o", tmp_path]
    with started([*command, "--checkpoint-interval", 0.1], ranks) as process:
        wait_for_checkpoints(process, tmp_path / "checkpoint.npz", 1)
        process.send_signal(number)
        assert process.communicate(timeout=60)[1].count("go on with --resume") == 1
    assert "--resume" in launch(command).stderr
    assert launch([*command, "--resume"], 3 - ranks).returncode == 0
    assert_same_history(tmp_path, rollcut.run(case("burgers", {"scheme.step": 1e-4})).history)


def test_a_checkpoint_that_is_damaged_or_of_another_case_is_refused(tmp_path):
    path = tmp_path / "state"
    rollcut.run(case("burgers"), checkpoint=path, checkpoint_interval=0)
    with pytest.raises(rollcut.CaseError, match=r"scheme\.degree differs"):
        rollcut.run(case("burgers", {"scheme.degree": 3}), checkpoint=path, resume=True)
    other = rollcut.ConservationForms(numerical_flux=lambda *arguments: 0)
    with pytest.raises(rollcut.CaseError, match="forms differs"):
        rollcut.run(case("burgers"), forms=other, checkpoint=path, resume=True)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(rollcut.CaseError, match="damaged"):
        rollcut.run(case("burgers"), checkpoint=path, resume=True)


@pytest.mark.parametrize(("name", "changes"), [("burgers", {}), ("transport", {}), ("wall", PASS)])
@pytest.mark.slow
def test_checkpoints_of_format_1_still_open(name, changes):
    stored = ROOT / "tests" / "compatibility" / "format-1" / f"{name}.npz"
    resumed = rollcut.run(
        case(name, changes), checkpoint=stored, checkpoint_interval=np.inf, resume=True
    )
    assert resumed.warnings == (whole := rollcut.run(case(name, changes))).warnings
    key = "force_y_n" if name == "wall" else "l2_error"
    assert resumed._report.tables()["history.csv"][key] == pytest.approx(
        whole._report.tables()["history.csv"][key], rel=1e-6, abs=1e-9
    )


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", tmp_path]
    if (
        not shutil.which("mount")
        or subprocess.run(mount, capture_output=True, check=False).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    yield tmp_path
    subprocess.run(["umount", tmp_path], check=True)


@pytest.mark.slow
def test_a_full_disk_spoils_neither_the_results_nor_the_checkpoint(small_disk):
    folder = small_disk / "run"
    rollcut.run(case("burgers")).write(folder)
    rollcut.run(case("burgers"), checkpoint=folder / "checkpoint.npz", checkpoint_interval=0)
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    room = os.statvfs(small_disk)
    (small_disk / "ballast").write_bytes(bytes(room.f_bavail * room.f_frsize - 8192))
    command = [
        "run",
        EXAMPLES / "dg" / "burgers.toml",
        "-o",
        folder,
        "--resume",
        "--checkpoint-interval",
    ]
    for interval, what in ((0, "the checkpoint"), (60, "the results")):
        done = cli(*command, interval)
        assert done.returncode == 1
        assert f"cannot write {what}" in done.stderr and "No space left" in done.stderr
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    (small_disk / "ballast").unlink()
    assert cli(*command, 60).returncode == 0


@pytest.mark.slow
def test_a_stale_lock_in_the_form_cache_is_cleared(tmp_path):
    script = (
        "from mpi4py import MPI; import dolfinx, ufl; from rollcut.support._compiling import assemblable\n"
        "mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4)\n"
        "area = dolfinx.fem.assemble_scalar(assemblable(mesh.comm, 1 * ufl.dx(mesh)))\n"
        "assert mesh.comm.allreduce(area) == 1"
    )
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "timeout": 60}
    assert launch(["-c", script], **options).returncode == 0
    (mark,) = tmp_path.rglob("*.c.cached")
    mark.unlink()
    next(tmp_path.rglob("*.so")).write_bytes(b"half")
    done = launch(["-c", script], 2, **options)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["[1]", "[1, 2]"])
def test_an_error_on_some_ranks_ends_all_with_one_message(failing):
    script = (
        "from mpi4py import MPI; from rollcut.cli._exit import exiting_on_errors\n"
        "with exiting_on_errors():\n"
        f"    if MPI.COMM_WORLD.rank in {failing}: raise MemoryError\n"
        "    MPI.COMM_WORLD.Barrier()"
    )
    done = launch(["-c", script], 3, timeout=60)
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1 and "out of memory" in done.stderr


def write_included_wall(folder, thickness):
    solid = grid_solid(
        [np.linspace(0, 100, 5), np.array([4 - thickness, 4]), np.linspace(0, 40, 3)]
    )
    blocks = {
        "*NODE": solid.points[: solid.node_count(1)],
        "*ELEMENT, TYPE=C3D8": 1 + solid.cells[:, [0, 1, 3, 2, 4, 5, 7, 6]],
    }
    lines = [
        line
        for keyword, rows in blocks.items()
        for line in (
            keyword,
            *(", ".join(map(str, [n, *row])) for n, row in enumerate(rows.tolist(), 1)),
        )
    ]
    (folder / "mesh.inp").write_text("\n".join(lines))


@pytest.mark.slow
def test_a_change_in_an_included_file_is_noticed(tmp_path):
    (tmp_path / "part.inp").write_text("*INCLUDE, INPUT=mesh.inp\n")
    write_included_wall(tmp_path, 4)
    part = {
        "workpiece.box": None,
        "workpiece.file": str(tmp_path / "part.inp"),
        "workpiece.unit": "mm",
    }
    changes = part | wall_path(40, 41.5) | FULL | {"cut.axial_depth": "0.1 mm"}
    settings = [
        f"--set={key}={'' if value is None else repr(value)}" for key, value in changes.items()
    ]
    command, path = [*WALL, *settings, "-o", tmp_path / "run", "--resume"], tmp_path / "state"
    rollcut.run(case("wall", changes), checkpoint=path, checkpoint_interval=0)
    rollcut.run(case("wall", changes), checkpoint=path, resume=True)
    assert launch(command, 2).returncode == 0
    assert "already ended" in launch(command).stdout
    write_included_wall(tmp_path, 2.5)
    with pytest.raises(rollcut.CaseError, match=r"mesh\.inp differs"):
        rollcut.run(case("wall", changes), checkpoint=path, resume=True)
    assert "already ended" not in launch(command).stdout
