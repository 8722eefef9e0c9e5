"""A convergence table, and whether it shows what it should."""

from dataclasses import dataclass

import numpy as np

from rollcut.support._types import Floats

_SLACK = 0.15


@dataclass(frozen=True, eq=False)
class Study:
    """Errors at falling steps or cell sizes.

    Attributes:
        expected_order: each order between neighbours must be within 0.15 of it, or above it.
        reference: the errors must be within `tolerance` of those that are not NaN.
        coarse: so many first orders are shown in brackets and not judged.
        ceiling: no error may exceed it.
        published: a paper's errors, only for comparison.
    """

    title: str
    sizes: Floats
    errors: Floats
    expected_order: float | None
    reference: Floats | None = None
    tolerance: float = 0.0
    coarse: int = 0
    ceiling: Floats | float | None = None
    published: Floats | None = None
    size_name: str = "size"

    @property
    def orders(self) -> Floats:
        return np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def passed(self) -> bool:
        holds = [np.isfinite(self.errors)]
        if self.reference is not None:
            holds.append(~(np.abs(self.errors / self.reference - 1) > self.tolerance))
        if self.ceiling is not None:
            holds.append(self.errors <= self.ceiling)
        if self.expected_order is not None:
            holds.append(self.orders[self.coarse :] >= self.expected_order - _SLACK)
        return all(len(own) and own.all() for own in holds)

    def __str__(self) -> str:
        columns = {
            self.size_name: [f"{size:.4g}" for size in self.sizes],
            "error": [f"{error:.3e}" for error in self.errors],
        }
        title = f"{self.title}:"
        if self.expected_order is not None:
            title += f" order {self.expected_order:.3g} expected,"
            columns["order"] = [""] + [
                f"({order:.2f})" if n < self.coarse else f"{order:.2f}"
                for n, order in enumerate(self.orders)
            ]
        for name in ("ceiling", "reference", "published"):
            if (values := getattr(self, name)) is not None:
                columns[name] = [
                    "" if np.isnan(value) else f"{value:.2e}"
                    for value in np.broadcast_to(values, len(self.sizes))
                ]
        rows = [
            "".join(f"{cell:>12}" for cell in row)
            for row in [columns, *zip(*columns.values(), strict=True)]
        ]
        return "\n".join([f"{title} {'ok' if self.passed else 'MISSED'}", *rows])
