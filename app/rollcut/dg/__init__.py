"""Discontinuous Galerkin operators and time stepping. Private: use the names in `rollcut.__all__`."""

from mpi4py import MPI  # noqa: F401  The DOLFINx wheel finds its MPI library only after this.
