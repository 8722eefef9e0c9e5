"""`rollcut verify`."""

from importlib import import_module

from mpi4py import MPI

from rollcut.support._errors import CaseError, suggest
from rollcut.support._types import Progress, no_progress
from rollcut.verification._study import Study

_MODULES = {
    "milling": "_milling",
    "transport": "_transport",
    "ale": "_ale",
    "hamilton-jacobi": "_hamilton_jacobi",
    "ste": "_expansion",
}


def verify(
    name: str | None = None, *, comm: MPI.Comm | None = None, progress: Progress = no_progress
) -> list[Study]:
    """Run the convergence studies of one model, or of all. Collective."""
    if name is not None and name.lower() not in _MODULES:
        raise CaseError(f"there is no study named '{name}'. {suggest(name, _MODULES)}")
    studies = []
    for chosen in [name.lower()] if name else _MODULES:
        module = import_module(f"rollcut.verification.{_MODULES[chosen]}")
        progress(f"Verifying {chosen}", 0.0)
        for study in module.studies(MPI.COMM_WORLD if comm is None else comm):
            studies.append(study)
            progress(f"Verifying {chosen}, done: {study.title}", 0.0)
    return studies
