"""Canned cycles as the moves along z that they stand for."""

from collections.abc import Iterator
from dataclasses import dataclass

from rollcut.readers.programs._expressions import BlockError
from rollcut.readers.programs._moves import Motion

CYCLES = frozenset({73, 74, 76, 81, 82, 83, 84, 85, 86, 89})
_CLEARANCE = 0.254e-3  # to which a peck backs off; a parameter of the control
_MOST_PECKS = 10_000


@dataclass
class Cycle:
    """R, Z and Q in metres. `initial` is the height at which it began. A Z given under G91 `is_from_r`."""

    code: float
    initial: float
    retract: float | None = None
    bottom: float | None = None
    peck: float | None = None
    dwell: float = 0.0
    is_from_r: bool = False

    def levels(self) -> tuple[float, float]:
        """The R plane, and the bottom of the hole."""
        if self.retract is None or self.bottom is None:
            raise BlockError(f"G{self.code:g} needs both Z and R.")
        retract, bottom = self.retract, self.bottom + (self.retract if self.is_from_r else 0)
        if bottom > retract:
            raise BlockError(f"G{self.code:g} has its Z above its R.")
        return retract, bottom

    def strokes(self, retract: float, bottom: float) -> Iterator[tuple[Motion, float]]:
        """From the R plane, and back to it."""
        feed = Motion.TAPPING if self.code in (74, 84) else Motion.DRILLING
        if self.code in (73, 83):
            if not self.peck or retract - bottom > _MOST_PECKS * self.peck:
                raise BlockError(
                    f"G{self.code:g} needs a Q that gives at most {_MOST_PECKS:,} pecks."
                )
            depth = retract - self.peck
            while depth > bottom + 1e-9:
                yield feed, depth
                if self.code == 83:
                    yield Motion.RAPID, retract
                yield Motion.RAPID, depth + _CLEARANCE
                depth -= self.peck
        yield feed, bottom
        yield feed if self.code in (74, 84, 85, 89) else Motion.RAPID, retract
