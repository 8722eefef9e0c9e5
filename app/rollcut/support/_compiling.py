"""Compiling UFL so that a run which was killed does not block the next.

FFCx marks a form as being compiled by a file, which outlives a killed process. Here each compiler
also holds a lock that the system releases. Whoever gets that lock alone knows the marks are stale.
"""

import fcntl
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI
import dolfinx.jit
import ufl
from cffi import VerificationError
from dolfinx import fem
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.classes import Expr, IntValue
from ufl.corealg.multifunction import MultiFunction

from rollcut.support._errors import ComputationError
from rollcut.support._parallel import on_all, on_root

_PLAIN = ("-O3", "-g0", "-w")
# FFCx writes a cell's stiffness as 81 products, of which a compiler that may regroup sums makes 27.
REGROUPING = (*_PLAIN, "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")
_PATIENCE = 600

type Build[T] = Callable[[dict[str, Any]], T]
"""From DOLFINx's `jit_options`. It must not communicate."""


def _clear_stale(folder: Path) -> None:
    for mark in folder.glob("libffcx_*.c"):
        if not mark.with_suffix(".c.cached").exists():
            for leftover in folder.glob(f"{mark.stem}.*"):
                leftover.unlink(missing_ok=True)


def _build_alone[T](build: Build[T], flags: Sequence[str]) -> T:
    folder = dolfinx.jit.get_options()["cache_dir"] / "rollcut"
    options = {"cache_dir": folder, "cffi_extra_compile_args": list(flags), "timeout": 1}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("a+") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_SH)
            except OSError:  # a file system without locks
                return build(options | {"timeout": _PATIENCE})
            with suppress(TimeoutError):
                return build(options)
            fcntl.flock(lock, fcntl.LOCK_UN)
            fcntl.flock(lock, fcntl.LOCK_EX)
            _clear_stale(folder)
            return build(options)
    except (OSError, VerificationError) as error:
        raise ComputationError(
            f"cannot compile a form in {folder}: {error}. That needs a C compiler and Python's "
            "headers: `apt-get install gcc libc6-dev python3-dev`, or conda's c-compiler. It also "
            "needs room in that folder, which XDG_CACHE_HOME moves."
        ) from None


def compiled[T](comm: MPI.Comm, build: Build[T], flags: Sequence[str] = _PLAIN) -> T:
    """Rank 0 goes first, so that the ranks which share its cache need only load. Collective."""
    built: list[T] = []
    on_root(comm, lambda: built.append(_build_alone(build, flags)))
    return on_all(comm, lambda: built[0] if built else _build_alone(build, flags))


class _RealChoices(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def conditional(self, own: Expr, test: Expr, *values: Expr) -> Expr:
        if all(isinstance(value, IntValue) for value in values):
            return ufl.conditional(test, *map(float, values))
        return self.reuse_if_untouched(own, test, *values)


def in_reals(form: ufl.Form) -> ufl.Form:
    """FFCx takes a choice between two integers for one, so that `1 / conditional(c, 2, 4)` is 0."""
    return map_integrand_dags(_RealChoices(), form)


def used_coefficients(form: ufl.Form, ufcx_form: Any) -> list[fem.Function]:
    """Those that FFCx has kept, in the order in which its kernels take them."""
    given, positions = form.coefficients(), ufcx_form.original_coefficient_positions
    return [given[positions[n]] for n in range(ufcx_form.num_coefficients)]


def assemblable(comm: MPI.Comm, form: ufl.Form, flags: Sequence[str] = _PLAIN) -> fem.Form:
    """`fem.form`. Collective."""
    return compiled(
        comm,
        lambda options: fem.form(in_reals(form), jit_options=options, jit_comm=MPI.COMM_SELF),
        flags,
    )
