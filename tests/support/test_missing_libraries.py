"""An incomplete installation says what to install."""

import os

import pytest

from helpers import EXAMPLES, cli, launch

pytestmark = pytest.mark.slow

HIDE = """
import sys
class Hidden:
    def find_spec(self, name, *_):
        if name in {names}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Hidden())
from rollcut.cli._main import main
main()
"""


def test_dolfinx_can_be_imported_after_rollcut():
    assert launch(["-c", "import rollcut; import dolfinx"]).returncode == 0


@pytest.mark.parametrize(
    ("missing", "advice"),
    [
        (("dolfinx", "petsc4py"), "pip install dolfinx-solver-real"),
        (("basix", "ufl"), "conda-forge fenics-dolfinx"),
        (("mpi4py",), "pip install mpi4py"),
    ],
)
def test_a_missing_library_is_named(missing, advice, tmp_path):
    done = launch(["-c", HIDE.format(names=missing), "modes", EXAMPLES / "wall.toml"], cwd=tmp_path)
    assert done.returncode == 1
    assert advice in done.stderr and "Traceback" not in done.stderr


def test_a_missing_mpi_library_is_named(tmp_path):
    done = cli("example", env=os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")})
    assert "no MPI library" in done.stderr and "Traceback" not in done.stderr


def test_a_missing_compiler_is_named(tmp_path):
    bare = os.environ | {"CC": str(tmp_path / "cc"), "XDG_CACHE_HOME": str(tmp_path)}
    done = cli("modes", EXAMPLES / "wall.toml", cwd=tmp_path, env=bare)
    assert done.returncode == 1
    assert "apt-get install gcc" in done.stderr and "Traceback" not in done.stderr


def test_a_second_dolfinx_is_refused(tmp_path):
    for name in ("fenics_dolfinx", "dolfinx_solver_real"):
        (folder := tmp_path / f"{name}-0.11.0.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 0.11.0\n")
    twice = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = cli("modes", EXAMPLES / "wall.toml", cwd=tmp_path, env=twice)
    assert "installed twice" in done.stderr and "--no-deps" in done.stderr
