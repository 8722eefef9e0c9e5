"""Cutting coefficients from mean forces: with edge forces, or with the size effect."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from rollcut.support._types import Floats

REFERENCE_CHIP = 1e-4
_MOST_EXPONENT = 0.79

type UnitForces = Callable[[float], Floats]
"""From an exponent to the mean force of each coefficient, indexed [axis, coefficient], where the feed
per tooth is the reference chip."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """`coefficients` and their standard errors have the rows cutting and edge, the columns t, r, a.

    `errors` are by the scatter about the fit, but no less than the `noise_errors`, which follow from
    those of the forces. `misfit` is the root mean square of what the `fitted` forces miss.
    """

    coefficients: Floats
    errors: Floats
    noise_errors: Floats
    fitted: Floats
    misfit: float
    exponent: float | None = None
    exponent_error: float = np.nan

    @property
    def by_name(self) -> dict[str, float]:
        names = ("kt", "kr", "ka", "kte", "kre", "kae")
        return dict(zip(names, self.coefficients.ravel().tolist(), strict=True))


def with_edge_forces(
    feeds: Floats, forces: Floats, unit_forces: UnitForces, noise: Floats
) -> Calibration:
    """Least squares on the mean force on the tool, indexed [test, axis], which is linear in the feed.

    `noise` holds the standard errors of the forces, or 0 where they are not known.
    """
    per_feed, fixed = np.hsplit(unit_forces(0.0), 2)
    lines = np.column_stack([feeds / REFERENCE_CHIP, np.ones(len(feeds))])
    solution = np.linalg.lstsq(lines, forces)[0]
    fitted, spare = lines @ solution, len(feeds) - 2
    scatter = np.sum((forces - fitted) ** 2, axis=0) / spare if spare else np.full(3, np.nan)
    variances = np.outer(np.diag(np.linalg.inv(lines.T @ lines)), scatter)
    inverses = np.linalg.inv([per_feed, fixed])
    by_scatter, by_noise = (
        np.sqrt(np.einsum("kca,ka->kc", inverses**2, own))
        for own in (variances, np.linalg.pinv(lines) ** 2 @ noise**2)
    )
    return Calibration(
        np.einsum("kca,ka->kc", inverses, solution),
        np.fmax(by_scatter, by_noise) if noise.any() else by_scatter,
        by_noise,
        fitted,
        float(np.sqrt(np.mean((forces - fitted) ** 2))),
    )


def with_size_effect(
    feeds: Floats, forces: Floats, unit_forces: UnitForces, noise: Floats
) -> Calibration:
    """A power of the feed, without edge forces: a few feeds cannot tell the two apart."""

    def design(exponent: float) -> Floats:
        return np.kron(
            (feeds[:, None] / REFERENCE_CHIP) ** (1 - exponent), unit_forces(exponent)[:, :3]
        )

    def solved(exponent: float) -> tuple[Floats, Floats]:
        found = np.linalg.lstsq(design(exponent), forces.ravel())[0]
        return found, design(exponent) @ found - forces.ravel()

    best = minimize_scalar(
        lambda own: np.sum(solved(own)[1] ** 2), bounds=(0, _MOST_EXPONENT), options={"xatol": 1e-7}
    )
    exponent = round(float(best.x), 5)
    found, misses = solved(exponent)
    slopes = np.column_stack(
        [design(exponent) * found[0], (design(exponent + 1e-6) - design(exponent)) @ found / 1e-6]
    )
    errors = np.sqrt(
        np.diag(np.linalg.pinv(slopes.T @ slopes)) * np.sum(misses**2) / (forces.size - 4)
    )
    by_noise = np.sqrt(np.linalg.pinv(slopes) ** 2 @ noise.ravel() ** 2)
    errors = np.maximum(errors, by_noise)
    return Calibration(
        np.array([found, np.zeros(3)]),
        np.array([errors[:3] * abs(found[0]), np.full(3, np.nan)]),
        np.array([by_noise[:3] * abs(found[0]), np.full(3, np.nan)]),
        forces + misses.reshape(-1, 3),
        float(np.sqrt(np.mean(misses**2))),
        exponent,
        float(errors[3]),
    )
