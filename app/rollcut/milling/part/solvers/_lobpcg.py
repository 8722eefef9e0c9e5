"""The lowest modes without a factorisation, by Knyazev's LOBPCG.

SLEPc has it too, but stops on the plain residual, which on a thin part is all rounding error long
before, or long after, the modes are right. This one stops on the error's energy.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import eigh

from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats

type Operator = Callable[[Floats], Floats]

_TOLERANCE, _MOST_ITERATIONS = 1e-11, 1000


def lowest_pairs(
    stiffness: Operator,
    mass: Operator,
    precondition: Operator,
    total: Operator,
    guess: Floats,
    count: int,
) -> tuple[Floats, Floats]:
    """Eigenvalues and mass-normalised vectors. Columns of `guess` beyond `count` speed up the last.

    Vectors hold this rank's rows, and `total` sums over the ranks. Collective.
    """

    def with_products(vectors: Floats) -> list[Floats]:
        return [vectors, stiffness(vectors), mass(vectors)]

    size = guess.shape[1]
    blocks, is_open = [with_products(guess)], np.ones(size, dtype=bool)
    for _ in range(_MOST_ITERATIONS):
        stiff, heavy = (
            total(np.block([[a[0].T @ b[kind] for b in blocks] for a in blocks])) for kind in (1, 2)
        )
        scales = np.diag(stiff) ** -0.5
        sizes, axes = eigh(scales[:, None] * stiff * scales)
        basis = scales[:, None] * axes[:, sizes > 1e-11] / np.sqrt(sizes[sizes > 1e-11])
        inverses, mixing = eigh(basis.T @ heavy @ basis)
        values = 1 / inverses[::-1][:size]
        mixing = basis @ mixing[:, ::-1][:, :size] * np.sqrt(values)
        shares = np.split(mixing, np.cumsum([block[0].shape[1] for block in blocks[:-1]]))
        moves: list[Any] = [
            sum(own[k] @ share for own, share in zip(blocks[1:], shares[1:], strict=True))
            for k in range(3)
        ]
        modes = [own @ shares[0] + move for own, move in zip(blocks[0], moves, strict=True)]
        has_moved, blocks = len(blocks) > 1, [modes]

        residuals = (modes[1] - modes[2] * values)[:, is_open]
        corrections = precondition(residuals)
        errors = total(np.einsum("nm,nm->m", residuals, corrections)) / values[is_open]
        was_whole, is_open[is_open] = is_open.all(), ~(np.abs(errors) < _TOLERANCE)
        if not is_open[:count].any():
            if was_whole:
                return values[:count], modes[0][:, :count]
            # Check all again, with products that no recurrence has rounded.
            blocks, is_open[:] = [with_products(modes[0])], True
            continue
        blocks.append(with_products(corrections[:, ~(np.abs(errors) < _TOLERANCE)]))
        if has_moved:
            blocks.append([move[:, is_open] for move in moves])
    raise ComputationError(
        'the modes did not converge. Check the mesh with `rollcut check`, or set solver.linear = "direct".'
    )
