"""What the time loop asks of any scheme."""

from typing import Protocol

from rollcut.support._checkpoint import State
from rollcut.support._types import Floats


class Breakdown(Exception):
    """No step can be taken, and the integrator is as it was. The message says why."""


class Integrator(Protocol):
    coefficients: Floats

    def advance(self, time: float) -> float:
        """Take a step and return the new time, which at last is exactly the end."""

    def save(self) -> State: ...

    def restore(self, saved: State) -> None: ...
