"""A convergence table, and whether it shows what it should."""

from dataclasses import dataclass

import numpy as np

from rollcut._types import Floats

_SLACK = 0.15


@dataclass(frozen=True, eq=False)
class Study:
    """Errors at falling steps or cell sizes.

    It passes if every order between neighbours is within 0.15 of `expected_order` or above it, and
    if the errors are within `tolerance` of any `reference` values that are not NaN.
    """

    title: str
    sizes: Floats
    errors: Floats
    expected_order: float
    reference: Floats | None = None
    tolerance: float = 0.0

    @property
    def orders(self) -> Floats:
        return np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def passed(self) -> bool:
        if self.reference is not None and np.any(
            np.abs(self.errors / self.reference - 1) > self.tolerance
        ):
            return False
        return bool(np.all(self.orders >= self.expected_order - _SLACK))

    def __str__(self) -> str:
        columns = {
            "size": [f"{size:.3e}" for size in self.sizes],
            "error": [f"{error:.3e}" for error in self.errors],
            "order": ["", *(f"{order:.2f}" for order in self.orders)],
        }
        if self.reference is not None:
            columns["reference"] = [
                "" if np.isnan(value) else f"{value:.2e}" for value in self.reference
            ]
        rows = [
            "".join(f"{cell:>12}" for cell in row)
            for row in [columns, *zip(*columns.values(), strict=True)]
        ]
        return "\n".join(
            [
                f"{self.title}: order {self.expected_order:.3g} expected, "
                f"{'ok' if self.passed else 'MISSED'}",
                *rows,
            ]
        )
