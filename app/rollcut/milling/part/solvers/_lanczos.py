"""The lowest modes by block Lanczos, as a factorisation solves many loads for little more than one.

SLEPc's Krylov methods take one vector at a time.
"""

import numpy as np
from scipy.linalg import eigh

from rollcut.milling.part.solvers._lobpcg import Operator
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats

BLOCK = 8
_MOST_RESTARTS = 50


def dense_pairs(
    solve: Operator, mass: Operator, total: Operator, start: Floats, count: int
) -> tuple[Floats, Floats]:
    """From orthonormal columns that span all that can move."""
    inertia = mass(start)
    squares, turn = eigh(total(start.T @ inertia))
    inertia = inertia @ (turn / np.sqrt(np.maximum(squares, 1e-15 * squares[-1])))
    deflections = solve(inertia)
    inverses, mixing = (own[..., : -count - 1 : -1] for own in eigh(total(inertia.T @ deflections)))
    return 1 / inverses, deflections @ (mixing / inverses)


def lanczos_pairs(
    solve: Operator,
    mass: Operator,
    total: Operator,
    start: Floats,
    known: Floats,
    count: int,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """Eigenvalues and mass-normalised vectors, beyond the `known` modes.

    `start` is the first block, and `tolerance` the relative residual, of which an eigenvalue's error
    is about the square. Vectors hold this rank's rows, and `total` sums over the ranks. Collective.
    """
    width, skipped = start.shape[1], known.shape[1]
    basis = np.empty((len(start), skipped + room(count, width)), order="F")
    basis[:, :skipped] = known
    size, reduced = skipped, np.zeros((basis.shape[1],) * 2)

    def orthonormal(block: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A new block, its inertia, and the given one's coordinates in the basis and in it."""
        old, along, own = basis[:, :size], np.zeros((size, width)), np.eye(width)
        inertia = mass(block)
        for attempt in range(4):
            parts = total(old.T @ inertia)
            block = block - old @ parts
            along += parts @ own
            inertia = mass(block)
            squares, turn = eigh(total(block.T @ inertia))
            sizes = np.sqrt(np.maximum(squares, 1e-15 * squares[-1]))
            block, inertia = block @ (turn / sizes), inertia @ (turn / sizes)
            own = (turn * sizes).T @ own
            if attempt and squares[0] > 0.1:
                break
        return block, inertia, along, own

    block, inertia, _, _ = orthonormal(solve(mass(start)))
    for _ in range(_MOST_RESTARTS):
        while size + width <= basis.shape[1]:
            basis[:, size : size + width], size = block, size + width
            block, inertia, along, beyond = orthonormal(solve(inertia))
            reduced[size - width : size, :size] = along.T
            if size - skipped < count:
                continue
            inverses, mixing = (own[..., ::-1] for own in eigh(reduced[skipped:size, skipped:size]))
            residuals = beyond @ mixing[-width:, :count] / inverses[:count]
            if np.linalg.norm(residuals, axis=0).max() < tolerance:
                # The residuals are one more step, which clears the shapes where there is little mass.
                shapes = basis[:, skipped:size] @ mixing[:, :count] + block @ residuals
                return 1 / inverses[:count], shapes
        kept = (count + size - skipped) // 2 - width
        basis[:, skipped : skipped + kept] = basis[:, skipped:size] @ mixing[:, :kept]
        size, reduced[:] = skipped + kept, 0.0
        reduced[skipped:size, skipped:size] = np.diag(inverses[:kept])
    raise ComputationError(
        f"{count} modes did not converge. Ask for fewer, or check the mesh with `rollcut check`."
    )


def room(count: int, width: int) -> int:
    """The most vectors that the basis holds."""
    return 2 * count + 14 * width
