"""The commands, their exit codes and their files."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

import rollcut
from helpers import COARSE, EXAMPLES, case, cli, launch, summary_in, table_in, wall_path


@pytest.mark.slow
def test_the_rib_example_runs_from_an_empty_folder_on_two_ranks(tmp_path):
    assert "rib" in cli("example").stdout
    assert cli("example", "rib", cwd=tmp_path).returncode == 0
    done = cli(
        "run",
        "rib.toml",
        "--set",
        "cut.removal=false",
        "--set",
        "cut.axial_depth=0.2 mm",
        ranks=2,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Stable") == 1
    assert "Report: results/rib/run/report.html" in done.stdout
    folder = tmp_path / "results" / "rib" / "run"
    summary = summary_in(folder)
    assert (summary["format_version"], summary["ranks"], summary["stable"]) == (1, 2, True)
    assert summary["chatter_frequency_hz"] is None
    assert sorted(path.name for path in folder.iterdir()) == sorted(
        [*summary["files"], "summary.json"]
    )
    history = table_in(folder / "history.csv")
    assert np.mean(np.array(history["force_y_n"], float)) == pytest.approx(
        summary["mean_force_n"][1], rel=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_bad_case_exits_2_with_one_message(ranks, tmp_path):
    done = cli(
        "run",
        EXAMPLES / "wall.toml",
        "--set",
        "cut.direction=up",
        ranks=ranks,
        cwd=tmp_path,
        timeout=60,
    )
    assert done.returncode == 2
    assert done.stderr.count("Error: cut.path") == 1
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reduced", "full"])
def test_a_diverging_run_exits_1_and_keeps_its_history(kind, tmp_path):
    done = cli(
        "run",
        EXAMPLES / "slot.toml",
        "--set",
        "cut.axial_depth=30 mm",
        "--set",
        f"solver.kind={kind}",
        "-o",
        tmp_path,
    )
    assert done.returncode == 1
    assert "diverged" in done.stderr
    assert "Traceback" not in done.stderr
    summary, history = summary_in(tmp_path), table_in(tmp_path / "history.csv")
    assert not summary["stable"]
    assert float(history["time_s"][-1]) == pytest.approx(summary["diverged_at_s"], abs=1e-4)
    assert np.isfinite(np.array(history["tool_x_um"], float)).all()


@pytest.mark.slow
def test_check_draws_the_part_even_when_its_clamp_is_wrong(tmp_path):
    done = cli("check", EXAMPLES / "rib.toml", "--set", "workpiece.clamp=bass", "-o", tmp_path)
    assert done.returncode == 2
    assert "Did you mean 'base'" in done.stderr
    fillets = 2 * 3**2 * (1 - np.pi / 4)
    assert summary_in(tmp_path)["part"]["volume_mm3"] == pytest.approx(
        70 * (240 + 90 + fillets), rel=1e-4
    )
    assert "mesh3d" in (tmp_path / "report.html").read_text()


def test_results_are_replaced_only_on_request_and_leave_nothing_stale(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    rollcut.modes(case("wall", COARSE)).write(tmp_path)
    slot = rollcut.run(case("slot"))
    with pytest.raises(rollcut.CaseError, match="--overwrite"):
        slot.write(tmp_path)
    assert summary_in(tmp_path)["command"] == "modes"
    slot.write(tmp_path, overwrite=True)
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"notes.txt", "summary.json", "history.csv", "revolutions.csv", "report.html"}


def test_an_edited_example_is_not_overwritten(tmp_path):
    (tmp_path / "wall.toml").write_text("# mine")
    with pytest.raises(rollcut.CaseError, match="exists"):
        rollcut.example("wall", tmp_path)
    assert (tmp_path / "wall.toml").read_text() == "# mine"


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_fields_read_back_with_the_stress_of_a_bent_wall(cell, tmp_path):
    result = rollcut.run(
        case("wall", wall_path(45, 55), workpiece={"cells": [10, 1, 8], "cell_type": cell})
    )
    result.write(tmp_path)
    assert (tmp_path / "fields.pvd").read_text().count("<DataSet") == 4
    mesh = meshio.read(tmp_path / "fields-002.vtu")
    corners = mesh.points[mesh.cells[0].data]
    assert corners[:, 8 if cell == "hexahedron" else 4] == pytest.approx(
        corners[:, :2].mean(axis=1)
    )
    deflection, stress = (
        mesh.point_data["displacement_mm"][:, 1],
        mesh.point_data["stress_mpa"][:, 8],
    )
    assert np.abs(deflection).max() == pytest.approx(
        1e3 * np.abs(result.patch_displacement[-2000:, 1]).max(), rel=0.1
    )

    def at(values, height):
        return values[np.linalg.norm(mesh.points - [50, 4, height], axis=1).argmin()]

    curvature = (at(deflection, 5) - 2 * at(deflection, 10) + at(deflection, 15)) / 5**2
    assert at(stress, 10) == pytest.approx(-71.7e3 / (1 - 0.33**2) * 2 * curvature, rel=0.1)


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    done = launch(["-X", "importtime", "-m", "rollcut", "--help"])
    assert "modes" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "mpi4py", "pydantic"))


@pytest.mark.slow
def test_rigid_lobes_import_only_what_they_need(tmp_path):
    arguments = ["lobes", EXAMPLES / "slot.toml", "--set", 'lobes.speeds=["10000 rpm"]', "-o"]
    assert cli(*arguments, tmp_path / "first").returncode == 0  # it may have to compile
    done = launch(["-X", "importtime", "-m", "rollcut", *arguments, tmp_path / "second"])
    assert done.returncode == 0
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in loaded
    assert not loaded & {"pint", "rich", "scipy.sparse._csr", "scipy.special._ufuncs", "ufl"}
    # Numba would load it for a kernel that uses one of NumPy's reductions, such as `max`.
    assert "scipy.linalg._basic" not in loaded


@pytest.mark.slow
def test_resume_neither_hides_a_divergence_nor_replaces_a_strangers_file(tmp_path):
    wild = ["run", EXAMPLES / "slot.toml", "--set", "cut.axial_depth=20 mm", "--resume", "-o"]
    assert cli(*wild, tmp_path / "wild").returncode == 1
    assert cli(*wild, tmp_path / "wild").returncode != 0
    (tmp_path / "history.csv").write_text("mine")
    assert cli(*wild, tmp_path).returncode == 2
    assert (tmp_path / "history.csv").read_text() == "mine"


def test_results_written_beside_the_inputs_leave_them_alone(tmp_path):
    table = Path(shutil.copy(EXAMPLES / "forces.csv", tmp_path))
    rollcut.coefficients(table, teeth=3, axial_depth="2 mm").write(tmp_path)
    rollcut.run(case("slot")).write(tmp_path, overwrite=True)
    assert table.read_bytes() == (EXAMPLES / "forces.csv").read_bytes()
    assert (tmp_path / "cutting.toml").exists()
