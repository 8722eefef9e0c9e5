"""The arithmetic of NC programs, parsed into trees and evaluated. No text is ever run as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

type Expression = float | tuple[Any, ...]
"""A number, or an operation's name followed by its operands."""
type Variables = Mapping[int | str, float]

NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_DEEPEST = 100
FIRST_SYSTEM_VARIABLE = 1000


class BlockError(Exception):
    """What is wrong with the block at hand. Its reader adds the line."""


def _equal(a: float, b: float) -> bool:
    return abs(a - b) < 1e-6 or (math.isnan(a) and math.isnan(b))


_LEVELS: tuple[dict[str, Callable[[float, float], float]], ...] = (
    {
        "AND": lambda a, b: int(a) & int(b),
        "XOR": lambda a, b: int(a) ^ int(b),
        "OR": lambda a, b: int(a) | int(b),
    },
    {
        "EQ": _equal,
        "NE": lambda a, b: not _equal(a, b),
        "GT": operator.gt,
        "GE": operator.ge,
        "LT": operator.lt,
        "LE": operator.le,
    },
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "MOD": operator.mod},
    {"**": math.pow},
)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "SIN": lambda x: math.sin(math.radians(x)),
    "COS": lambda x: math.cos(math.radians(x)),
    "TAN": lambda x: math.tan(math.radians(x)),
    "ASIN": lambda x: math.degrees(math.asin(x)),
    "ACOS": lambda x: math.degrees(math.acos(x)),
    "ATAN": lambda x: math.degrees(math.atan(x)),
    "SQRT": math.sqrt,
    "ABS": abs,
    "LN": math.log,
    "EXP": math.exp,
    "ROUND": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "TRUNC": math.trunc,
    "FIX": math.floor,
    "FUP": math.ceil,
}
_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: own for level in _LEVELS for name, own in level.items()},
    **_FUNCTIONS,
    "negative": operator.neg,
    "angle": lambda y, x: math.degrees(math.atan2(y, x)),
    # Fanuc and Haas round towards and away from zero, where LinuxCNC rounds down and up.
    "inwards": math.trunc,
    "outwards": lambda x: math.copysign(math.ceil(abs(x)), x),
}
_LEVEL_OF = {name: depth for depth, level in enumerate(_LEVELS) for name in level}
_OPERATOR = re.compile("|".join(map(re.escape, sorted(_LEVEL_OF, key=len, reverse=True))))
_FUNCTION = re.compile(rf"({'|'.join(_FUNCTIONS)})(?=[\[(])")
_NUMBER, _NAME, _PARAMETER = (
    re.compile(NUMBER),
    re.compile(r"<([^<>]+)>"),
    re.compile(r"R(\d{1,4})"),
)


class Scanner:
    """Reads on through a block in capitals, without blanks and comments."""

    def __init__(self, text: str, rounds_to_zero: bool = False) -> None:
        self.text, self.at, self._depth = text, 0, 0
        self._renamed = {"FIX": "inwards", "FUP": "outwards"} if rounds_to_zero else {}

    @property
    def rest(self) -> str:
        return self.text[self.at :]

    def take(self, start: str) -> bool:
        if found := self.text.startswith(start, self.at):
            self.at += len(start)
        return found

    def match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def variable(self) -> Expression:
        """What follows a #."""
        return ("#", found[1]) if (found := self.match(_NAME)) else ("#", self.value())

    def value(self) -> Expression:
        """A number, a variable, a function, or anything in brackets."""
        self._depth += 1
        if self._depth > _DEEPEST:
            raise BlockError(f"an expression has more than {_DEEPEST} terms.")
        if number := self.match(_NUMBER):
            return float(number[0])
        if self.take("-"):
            return ("negative", self.value())
        if self.take("+"):
            return self.value()
        if self.take("#"):
            return self.variable()
        if name := self.match(_FUNCTION):
            argument = self.value()
            if name[1] == "ATAN" and self.text.startswith("/[", self.at):
                self.at += 1
                return ("angle", argument, self.value())
            return (self._renamed.get(name[1], name[1]), argument)
        if name := self.match(_PARAMETER):
            return ("#", f"R{int(name[1])}")
        for opening, closing in ("[]", "()"):
            if self.take(opening):
                inner = self.expression()
                if not self.take(closing):
                    raise BlockError(f"a {closing} is missing.")
                return inner
        raise BlockError(
            f"a number is missing {f'before {self.rest[:20]!r}' if self.rest else 'at its end'}."
        )

    def expression(self, level: int = 0) -> Expression:
        left = self.value()
        while (found := _OPERATOR.match(self.text, self.at)) and _LEVEL_OF[found[0]] >= level:
            self.at = found.end()
            left = (found[0], left, self.expression(_LEVEL_OF[found[0]] + 1))
        return left


def name_of(variable: Expression, variables: Variables) -> int | str:
    assert isinstance(variable, tuple)
    return own if isinstance(own := variable[1], str) else round(evaluate(own, variables))


def evaluate(expression: Expression, variables: Variables, may_be_empty: bool = False) -> float:
    """A variable that was never set is empty, which only EQ and NE may ask about."""
    if not isinstance(expression, tuple):
        value = expression
    elif expression[0] == "#":
        name = name_of(expression, variables)
        if name in variables:
            return variables[name]
        if may_be_empty and isinstance(name, int) and name < 100:
            return math.nan
        raise BlockError(
            f"{'#' * isinstance(name, int)}{name} has no value: the machine would supply one. "
            "Set it in the program."
        )
    else:
        operation, *operands = expression
        values = [evaluate(own, variables, operation in ("EQ", "NE")) for own in operands]
        try:
            value = float(_OPERATIONS[operation](*values))
        except (ArithmeticError, ValueError):
            raise BlockError(
                f"{operation} of {' and '.join(f'{own:g}' for own in values)} has no value."
            ) from None
    if not abs(value) < 1e12:
        raise BlockError("a number is too large.")
    return value
