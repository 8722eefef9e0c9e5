"""Outside the checkout: from a wheel, from git, with the oldest libraries, and in the image.

These fetch packages.
"""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest

import rollcut
from helpers import EXAMPLES, ROOT, summary_in

pytestmark = pytest.mark.study

STRANGER = 12345
# How a host may reach its package registries.
HOST_FILES = ("/etc/pip.conf", "/etc/apt/apt.conf.d", "/usr/local/share/ca-certificates")


def interpreter(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    found = next(pyenv.glob(f"{version}.*/bin/python"), None) or shutil.which(f"python{version}")
    return found or pytest.skip(f"Python {version} is not installed")


@pytest.fixture
def call(tmp_path):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    variables["ROLLCUT_CACHE"] = str(tmp_path / "cache")

    def run(*command):
        options = {"cwd": tmp_path, "env": variables, "text": True, "timeout": 1800}
        return subprocess.check_output(command, **options).strip()

    return run


def lowest_versions():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [need.replace(">=", "==") for need in needs]


@pytest.mark.parametrize(
    ("version", "source", "pins"),
    [("3.12", "wheel", lowest_versions()), ("3.13", "git", [])],
    ids=["wheel-lowest", "git-latest"],
)
def test_every_example_runs_from_a_plain_install(version, source, pins, call, tmp_path):
    call(interpreter(version), "-m", "venv", "venv")
    call("git", "clone", "-q", ROOT, "clone")
    call("venv/bin/pip", "wheel", "-q", "--no-deps", "./clone")
    places = {"wheel": next(tmp_path.glob("rollcut-*.whl")).as_uri(), "git": f"git+{ROOT.as_uri()}"}
    shutil.rmtree(tmp_path / "clone")
    call("venv/bin/pip", "install", "-q", places[source], *pins)
    assert "Provides-Extra: wheels" in next(tmp_path.rglob("rollcut-*/METADATA")).read_text()
    call("venv/bin/python", "-c", "import rollcut; import dolfinx")
    assert "--resume" in call("venv/bin/rollcut", "run", "--help")
    for name in rollcut.examples():
        call("venv/bin/rollcut", "example", name)
        call("venv/bin/rollcut", "run", f"{name}.toml")
    call("venv/bin/mpiexec", "-n", "2", "venv/bin/rollcut", "plan", "wall.toml")
    assert summary_in(tmp_path / "results" / "wall" / "plan")["machining_time_s"] > 0
    assert (tmp_path / "results" / "wall" / "plan" / "report.html").exists()
    entry = next((tmp_path / "cache").glob("modes-*.npz")).stem
    call(
        "venv/bin/python", "-c", f"from rollcut.support._cache import load; assert load('{entry}')"
    )


def test_the_image_mills_the_wall_on_two_ranks_for_any_user(call, tmp_path):
    if os.geteuid() or not (shutil.which("debootstrap") and shutil.which("buildah")):
        pytest.skip("building the image needs root, debootstrap and buildah")

    def buildah(*arguments):
        storage = ("--root", tmp_path / "images", "--runroot", tmp_path / "state")
        return call("buildah", *storage, "--storage-driver", "vfs", *arguments)

    # The base is made from Debian's packages, so that no image has to be pulled.
    base = buildah("from", "scratch")
    root = buildah("mount", base)
    mirror = call("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()[0]
    call("debootstrap", "--variant=minbase", "trixie", root, mirror)
    call("cp", "-rL", "--parents", *filter(os.path.exists, HOST_FILES), root)
    buildah("config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", base)
    buildah("commit", "--rm", base, "debian:trixie-slim")

    chroot, recipe = ("--isolation", "chroot"), ROOT / "docker" / "Dockerfile"
    buildah("build", *chroot, "--pull-never", "-f", recipe, "-t", "rollcut", ROOT)
    (work := tmp_path / "work").mkdir()
    shutil.copy(EXAMPLES / "wall.toml", work)
    os.chown(work, STRANGER, STRANGER)
    container = buildah("from", "--pull-never", "--shm-size", "1g", "rollcut")
    options = (*chroot, "--user", f"{STRANGER}:{STRANGER}", "-v", f"{work}:/work", container)
    buildah("run", *options, "mpiexec", "-n", "2", "rollcut", "run", "wall.toml")
    buildah("run", *options, "rollcut", "example", "rib")

    folder = work / "results" / "wall" / "run"
    assert summary_in(folder)["ranks"] == 2
    assert {path.stat().st_uid for path in folder.iterdir()} == {STRANGER}
    assert (work / "rib.msh").read_bytes() == (EXAMPLES / "rib.msh").read_bytes()
    shutil.rmtree(tmp_path / "images")
