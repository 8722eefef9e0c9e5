"""Work offsets. The first one in which the tool feeds is the program's zero."""

import math
from collections.abc import Mapping

from rollcut.readers.programs._expressions import BlockError
from rollcut.readers.programs._moves import Point
from rollcut.support._errors import warn

_NUMBERED = ("G54", "G55", "G56", "G57", "G58", "G59", "G59.1", "G59.2", "G59.3")


def offset_name(code: float, number: float | None = None) -> str | None:
    """Of the work offset that a G code selects, with its P."""
    if code in (54.1, 154) or (code == 54 and number):
        return f"G54.1P{number or 1:g}"
    if code == 59 and number:
        return numbered_offset(number)
    if code in range(110, 130):
        return f"G54.1P{code - 109:g}"
    return f"G{code:g}" if f"G{code:g}" in _NUMBERED else None


def numbered_offset(number: float) -> str:
    if number not in range(1, len(_NUMBERED) + 1):
        raise BlockError(f"P{number:g} names no work offset.")
    return _NUMBERED[int(number) - 1]


class Offsets:
    """`given` says where the zeros of other work offsets lie from the program's."""

    def __init__(self, given: Mapping[str, Point]) -> None:
        self._given, self._set = given, dict[str, list[float]]()
        self.active, self.local, self.preset = "G54", [0.0] * 3, [0.0] * 3
        self._first, self._zero = "", [0.0] * 3

    def _zero_of(self, name: str) -> list[float]:
        return [0.0 if math.isnan(own) else own for own in self._set.get(name, [0.0] * 3)]

    @property
    def is_fixed(self) -> bool:
        return bool(self._first)

    def fix(self) -> None:
        self._first, self._zero = self.active, self._zero_of(self.active)

    def shift(self) -> list[float]:
        """What to add to a programmed point. NaN in a work offset whose place is not known."""
        if self.active in self._given:
            zero = list(self._given[self.active])
        elif not self._first:
            zero = [0.0] * 3
        elif self.active == self._first or self.active in self._set:
            zero = [a - b for a, b in zip(self._zero_of(self.active), self._zero, strict=True)]
            if self._first not in self._set:
                self._doubt(self.active)
        else:
            zero = [math.nan] * 3
        return [sum(own) for own in zip(zero, self.local, self.preset, strict=True)]

    def _doubt(self, name: str) -> None:
        if name != self._first or name in self._set:
            warn(
                f"G10 sets {name} in machine coordinates, but the program never says where "
                f"{self._first} was. "
                "It is taken to be at the machine's zero. If it is not, give program.offsets."
            )

    def set(self, name: str, axis: int, value: float, is_incremental: bool) -> None:
        """As G10 L2 does."""
        zero = self._zero_of(name)[axis]
        is_new = math.isnan(self._set.setdefault(name, [math.nan] * 3)[axis])
        if is_new and name == self._first and value and not is_incremental:
            self._doubt(name)
        self._set[name][axis] = value + zero * is_incremental

    def set_here(self, name: str, axis: int, value: float, position: float) -> None:
        """As G10 L20 does: so that the tool's `position` reads as `value`."""
        zero = position - value - self.local[axis] - self.preset[axis] + self._zero[axis]
        if self._first and math.isnan(zero):
            raise BlockError("G10 L20 needs the tool's place, which is not known here.")
        self.set(name, axis, zero if self._first else 0.0, False)
