"""Outside the checkout: from a wheel, from git, and in the image. These fetch packages."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rollcut
from support import EXAMPLES, ROOT, summary_in

pytestmark = pytest.mark.study


def interpreter(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    found = next(pyenv.glob(f"{version}.*/bin/python"), None) or shutil.which(f"python{version}")
    return found or pytest.skip(f"Python {version} is not installed")


@pytest.mark.parametrize(("version", "source"), [("3.12", "wheel"), ("3.13", "git")])
def test_every_example_runs_from_an_installed_copy(version, source, tmp_path):
    def call(*command):
        variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        subprocess.run(command, cwd=tmp_path, env=variables, check=True, timeout=1800)

    call(interpreter(version), "-m", "venv", "venv")
    call("git", "clone", "-q", ROOT, "clone")
    call("venv/bin/pip", "wheel", "-q", "--no-deps", "./clone")
    places = {"wheel": next(tmp_path.glob("rollcut-*.whl")).as_uri(), "git": f"git+{ROOT.as_uri()}"}
    shutil.rmtree(tmp_path / "clone")
    call("venv/bin/pip", "install", "-q", f"rollcut[wheels] @ {places[source]}")
    for name in rollcut.examples():
        call("venv/bin/rollcut", "example", name)
        call("venv/bin/rollcut", "run", f"{name}.toml")
    call("venv/bin/mpiexec", "-n", "2", "venv/bin/rollcut", "plan", "rib.toml")
    assert summary_in(tmp_path / "results" / "rib" / "plan")["machining_time_s"] > 0
    assert (tmp_path / "results" / "rib" / "plan" / "report.html").exists()


def test_the_replayed_image_mills_the_wall_on_two_ranks_for_any_user(tmp_path):
    if os.geteuid() or not shutil.which("debootstrap"):
        pytest.skip("replaying the image needs root and debootstrap")
    root = tmp_path / "root"
    subprocess.run(
        [sys.executable, ROOT / "docker" / "replay.py", root, EXAMPLES / "wall.toml"], check=True
    )
    folder = root / "work" / "results" / "case" / "run"
    assert summary_in(folder)["ranks"] == 2
    assert {path.stat().st_uid for path in folder.iterdir()} == {12345}
