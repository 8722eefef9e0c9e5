"""Showing each step of a run to the caller."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rollcut.mesh._nodal import NodalSpace, filled
from rollcut.support._callback import Callback, Step
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats, Integers

if TYPE_CHECKING:
    from dolfinx import fem

NO_MESH = (
    "function(): the case has no meshed workpiece, and so no field of displacement. Give "
    "workpiece.box, file or mesh, without rigid, modes or frf."
)


class Watcher:
    """Calls a callback with a `Step`. Nothing is worked out unless that asks for the function.

    `displacement` gives that after so many steps, indexed [node, axis].
    """

    def __init__(
        self,
        callback: Callback,
        step: float,
        space: NodalSpace | None,
        displacement: Callable[[int], Floats],
    ) -> None:
        self._callback, self._step = callback, step
        self._space, self._displacement = space, displacement
        self._showing: int | None = None
        self._made: tuple[fem.Function, Integers] | None = None

    def show(self, number: int) -> None:
        self._showing = number
        try:
            self._callback(Step(number, number * self._step, partial(self._function, number)))
        finally:
            self._showing = None

    def close(self) -> None:
        """A `Step` that the caller keeps must not keep the solver alive."""
        del self._displacement, self._made

    def _function(self, number: int) -> "fem.Function":
        if self._space is None:
            raise CaseError(NO_MESH)
        if number != self._showing:
            raise CaseError(
                f"function(): step {number} is over. Call it within the callback, and keep a copy."
            )
        if self._made is None:
            space, nodes = self._space.create()
            self._made = filled(space, np.zeros((len(nodes), 3))), nodes
        function, nodes = self._made
        function.x.array[:] = self._displacement(number)[nodes].ravel()
        return function
