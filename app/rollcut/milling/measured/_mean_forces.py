"""Cutting coefficients from mean forces, which are linear in the feed."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import fixed_quad

from rollcut.support._types import Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """`coefficients` and their standard errors have the rows cutting and edge, the columns t, r, a."""

    coefficients: Floats
    errors: Floats
    fitted: Floats

    @property
    def by_name(self) -> dict[str, float]:
        names = ("kt", "kr", "ka", "kte", "kre", "kae")
        return dict(zip(names, self.coefficients.ravel().tolist(), strict=True))


def calibrate(
    feeds: Floats, forces: Floats, teeth: int, depth: float, arc: tuple[float, float]
) -> Calibration:
    """Least squares on the mean force on the tool, indexed [test, axis]."""

    def directions(phi: Floats) -> Floats:
        sin, cos, zero = np.sin(phi), np.cos(phi), 0 * phi
        turned = np.array([[-cos, -sin, zero], [sin, -cos, zero], [zero, zero, zero + 1]])
        return np.array([turned * sin, turned])

    per_feed, fixed = teeth * depth / (2 * np.pi) * fixed_quad(directions, *arc, n=16)[0]
    lines = np.column_stack([feeds, np.ones(len(feeds))])
    solution = np.linalg.lstsq(lines, forces)[0]
    fitted, spare = lines @ solution, len(feeds) - 2
    scatter = np.sum((forces - fitted) ** 2, axis=0) / spare if spare else np.full(3, np.nan)
    variances = np.outer(np.diag(np.linalg.inv(lines.T @ lines)), scatter)
    inverses = np.linalg.inv([per_feed, fixed])
    return Calibration(
        np.einsum("kca,ka->kc", inverses, solution),
        np.sqrt(np.einsum("kca,ka->kc", inverses**2, variances)),
        fitted,
    )
