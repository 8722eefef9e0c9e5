"""A convergence table, and whether it shows the order that it should."""

from dataclasses import dataclass

import numpy as np

from rollcut._types import Floats

_SLACK = 0.15


@dataclass(frozen=True, eq=False)
class Study:
    """Errors at falling steps or cell sizes.

    It passes if every order between neighbours is within 0.15 of `expected_order` or above it.
    """

    title: str
    sizes: Floats
    errors: Floats
    expected_order: float

    @property
    def orders(self) -> Floats:
        return np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def passed(self) -> bool:
        return bool(np.all(self.orders >= self.expected_order - _SLACK))

    def __str__(self) -> str:
        verdict = "ok" if self.passed else "MISSED"
        lines = [f"{self.title}: order {self.expected_order:g} expected, {verdict}"]
        lines.append(f"{'size':>12}{'error':>12}{'order':>8}")
        orders = ["", *(f"{order:.2f}" for order in self.orders)]
        for size, error, order in zip(self.sizes, self.errors, orders, strict=True):
            lines.append(f"{size:>12.3e}{error:>12.3e}{order:>8}")
        return "\n".join(lines)
