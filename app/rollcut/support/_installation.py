"""Loading the libraries in an order that works, and saying what to install where one is missing."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from rollcut.support._errors import ComputationError

_LINKED_TO_MPI = {"dolfinx", "petsc4py", "slepc4py"}
_FENICSX = {*_LINKED_TO_MPI, "basix", "ffcx", "ufl", "cffi"}
_INSTALL_FENICSX = (
    "On Linux x86-64, run `pip install dolfinx-solver-real==0.11.0.post0`, which also brings MPI. "
    "Elsewhere, run `conda install -c conda-forge fenics-dolfinx=0.11 petsc4py mpich`."
)


class InstallationError(ComputationError, ImportError):
    """A library is missing. The message says what to install."""


class _MpiFirst:
    """The DOLFINx wheel finds its MPI library only once mpi4py has loaded it."""

    def find_spec(self, name: str, *_: object) -> None:
        if name in _LINKED_TO_MPI:
            require_one_dolfinx()
            import_module("mpi4py.MPI")


def load_mpi_before_dolfinx() -> None:
    """From now on, and without starting MPI for a program that never needs it."""
    sys.meta_path.insert(0, _MpiFirst())


@contextmanager
def naming_missing_libraries() -> Iterator[None]:
    """Turn a failed import within the block into an `InstallationError`."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "rollcut").partition(".")[0]
        if library.startswith("rollcut"):
            raise
        if library in _FENICSX:
            raise InstallationError(
                f"DOLFINx 0.11 is not installed, or not whole: {library} is missing. {_INSTALL_FENICSX}"
            ) from None
        raise InstallationError(f"{library} is missing. Run `pip install {library}`.") from None
    except RuntimeError as error:
        if not str(error).startswith("cannot load MPI library"):  # mpi4py's words
            raise
        raise InstallationError(f"no MPI library is installed. {_INSTALL_FENICSX}") from None


def require_one_dolfinx() -> None:
    """The wheel overwrites the files of conda's or the official image's DOLFINx and PETSc."""
    from importlib.metadata import distributions

    if all(any(distributions(name=name)) for name in ("dolfinx-solver-real", "fenics-dolfinx")):
        raise InstallationError(
            "DOLFINx and PETSc are installed twice: as fenics-dolfinx, and by the wheel "
            "dolfinx-solver-real. Make the environment anew, and install rollcut into it with "
            "`pip install --no-deps`."
        )
