"""A scalar UFL expression as a generated kernel, which compiled loops call point by point."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI
import basix.ufl
import numba
import numpy as np
import ufl
from dolfinx.jit import ffcx_jit
from ufl.algorithms.analysis import extract_type
from ufl.classes import Constant, FormArgument, GeometricQuantity

from rollcut.dg.space._kernels import call_kernel
from rollcut.support._compiling import compiled
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats


@numba.njit(cache=True, inline="always")
def evaluate(kernel: int, work: Floats, first: float, second: float) -> float:
    """The rows of `work` are the kernel's constants and its output."""
    work[0, 0], work[0, 1], work[1, 0] = first, second, 0.0
    given = work.ctypes.data
    # Only the constants are read, so they also stand in for the cell.
    call_kernel(kernel, given + work.strides[0], given, given, given, given, given)
    return work[1, 0]


@numba.njit(cache=True)
def _evaluate_rows(kernel: int, work: Floats, rows: Floats) -> Floats:
    return np.array([evaluate(kernel, work, row[0], row[1]) for row in rows])


class _Symbol(Constant):
    def evaluate(self, *_: Any) -> float:
        """UFL's own would recur without end when `math.exp` asks for a number."""
        raise TypeError("an argument is a symbol, and has no value yet")


class Pointwise:
    """`law(first, second, *parameters)`, whose parameters' values need no new compilation.

    Attributes:
        kernel, work: for `evaluate`.
        uses: whether the law depends on its first and second argument.
    """

    def __init__(self, name: str, law: Callable[..., Any], parameters: Sequence[float]) -> None:
        cell = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        symbols = [_Symbol(cell) for _ in range(2 + len(parameters))]
        try:
            value = ufl.as_ufl(law(*symbols))
        except Exception as error:  # one's own code may raise anything, and other ranks must hear
            raise CaseError(
                f"{name} gives no UFL expression. Write it with ufl.exp, ufl.conditional and the "
                f"like. {type(error).__name__}: {error}"
            ) from error
        if not isinstance(value, ufl.classes.Expr) or value.ufl_shape or value.ufl_free_indices:
            raise CaseError(f"{name} must be a scalar expression, without a measure.")
        used = extract_type(value, (Constant, FormArgument, GeometricQuantity))
        if not used <= set(symbols):
            raise CaseError(
                f"{name} may hold only its arguments and plain numbers, and no Constant, Function "
                "or coordinate of a mesh."
            )
        # FFCx packs only the constants that occur, so all are made to.
        whole = ufl.as_vector([value, *symbols]), np.zeros((1, 1))
        code, self._module, _ = compiled(
            MPI.COMM_SELF, lambda options: ffcx_jit(MPI.COMM_SELF, whole, jit_options=options)
        )
        self.kernel = int(self._module.ffi.cast("uintptr_t", code.tabulate_tensor_float64))
        self.work = np.zeros((2, len(symbols) + 1))
        self.work[0, 2:-1] = parameters
        self.uses = symbols[0] in used, symbols[1] in used

    def __call__(self, rows: Floats) -> Floats:
        """At rows of the two arguments."""
        return _evaluate_rows(self.kernel, self.work.copy(), np.ascontiguousarray(rows))
