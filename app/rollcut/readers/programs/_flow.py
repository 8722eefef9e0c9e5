"""The order in which blocks run: subprograms, macros, jumps and loops."""

import math
from collections import ChainMap, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from rollcut.readers.programs._blocks import Block
from rollcut.readers.programs._expressions import (
    FIRST_SYSTEM_VARIABLE,
    BlockError,
    Expression,
    evaluate,
    name_of,
)
from rollcut.support._errors import warn

MOST_NESTING = 32
MOST_REPEATED_BLOCKS = 1_000_000
_LAST_LOCAL = 33
_ARGUMENTS = dict(zip("ABCIJKDEF", range(1, 10), strict=True)) | {"H": 11, "M": 13}
_ARGUMENTS |= dict(zip("QRSTUVWXYZ", range(17, 27), strict=True))
_IDLE_SYSTEM_VARIABLES = (3001, 3002, 3003, 3004, 3006)  # timers, overrides and a message

type Words = list[tuple[str, float]]


@dataclass
class _Call:
    """`start` and `back` count blocks. `visits` holds the variables as each backward jump left them."""

    start: int
    back: int
    repeats: int
    local: dict[int | str, float]
    counts: dict[str, int] = field(default_factory=dict)
    visits: dict[int, int] = field(default_factory=dict)


class Flow:
    """Iterates over the blocks that reach the machine, with their words evaluated.

    `line` is that of the block at hand. `has_passed` turns true once `last_line` has run.
    """

    def __init__(self, blocks: list[Block], last_line: int | None) -> None:
        self._blocks, self._last_line = blocks, last_line or math.inf
        self._global: dict[int | str, float] = {}
        self._calls = [_Call(0, len(blocks), 1, {})]
        self._changes = 0
        self._places = defaultdict[tuple[str, str], list[int]](list)
        for index, block in enumerate(blocks):
            self._places[block.statement, block.target].append(index)
            self._places["label", str(block.label)].append(index)
        self.line, self.has_passed = blocks[0].line, blocks[0].line > self._last_line

    def __iter__(self) -> Iterator[tuple[Block, Words]]:
        blocks, index, has_begun = self._blocks, 0, False
        for _ in range(len(blocks) + MOST_REPEATED_BLOCKS):
            if index >= len(blocks):
                if len(self._calls) > 1:
                    raise BlockError("a subprogram ends without M99.")
                return
            block, depth = blocks[index], len(self._calls)
            self.line = block.line
            if block.fault and self.has_passed:
                return
            if block.fault:
                raise BlockError(block.fault)
            if block.statement == "program" and has_begun and index != self._calls[-1].start:
                index = len(blocks)
                continue
            following = index + 1
            if block.condition is None or self._value(block.condition):
                words = [(address, self._value(own)) for address, own in block.words]
                self._assign(block)
                has_begun |= bool(words)
                own, following = self._calling(words, index)
                if own or block.tool_name:
                    yield block, own
                if block.statement:
                    following = self._statement(block, index)
            if len(self._calls) <= depth:
                returns = len(self._calls) < depth
                done = blocks[following - 1 if returns else index].line
                ahead = blocks[following].line if following < len(blocks) else done
                self.has_passed |= done <= self._last_line < ahead or block.line == self._last_line
            index = following
        raise BlockError(
            f"loops and calls repeat more than {MOST_REPEATED_BLOCKS:,} blocks. Check that they end."
        )

    def _value(self, expression: Expression) -> float:
        if isinstance(expression, float) and abs(expression) < 1e12:
            return expression
        return evaluate(expression, ChainMap(self._calls[-1].local, self._global))

    def _assign(self, block: Block) -> None:
        local = self._calls[-1].local
        for variable, expression in block.assignments:
            name, value = name_of(variable, ChainMap(local, self._global)), self._value(expression)
            if name == 3000:
                raise BlockError("the program raises an alarm here.")
            if (
                isinstance(name, int)
                and name >= 2 * FIRST_SYSTEM_VARIABLE
                and name not in _IDLE_SYSTEM_VARIABLES
            ):
                raise BlockError(
                    f"#{name} is a system variable, which may shift the tool. Use G10 instead."
                )
            is_local = name <= _LAST_LOCAL if isinstance(name, int) else not name.startswith("_")
            scope = local if is_local else self._global
            self._changes += scope.get(name) != value
            scope[name] = value

    def _calling(self, words: Words, index: int) -> tuple[Words, int]:
        """The words that are for the machine, and the block that comes next."""
        codes = {value for address, value in words if address == "M"}
        if ("G", 65) in words:
            given = dict(words)
            local: dict[int | str, float] = {
                _ARGUMENTS[name]: own for name, own in words if name in _ARGUMENTS
            }
            return [], self._call(self._program(given.get("P")), index, given.get("L", 1), local)
        if not codes & {2, 30, 97, 98, 99}:
            return words, index + 1
        given = dict(words)
        number, repeats = given.get("P"), given.get("L", given.get("K", 1))
        words = [
            (name, own)
            for name, own in words
            if name not in "PLK" and not (name == "M" and own in (2, 30, 97, 98, 99))
        ]
        if 98 in codes:
            if number and number > 9999 and not self._places["program", f"{number:.0f}"]:
                repeats, number = divmod(number, 10_000)
            return words, self._call(self._program(number), index, repeats, self._calls[-1].local)
        if 97 in codes:
            return words, self._call(
                self._label(number, index), index, repeats, self._calls[-1].local
            )
        if 99 in codes and len(self._calls) > 1:
            back = self._return()
            return words, back if number is None else self._label(number, back - 1)
        if 99 in codes and number is not None:
            return words, self._jump(self._label(number, index), index)
        if 99 in codes:
            warn(f"line {self.line}: M99 starts the program again. It is simulated once.")
        del self._calls[1:]
        return words, len(self._blocks)

    def _program(self, number: float | None) -> int:
        if number is None:
            raise BlockError("the call has no P to name its subprogram.")
        if not (places := self._places["program", f"{number:.0f}"]):
            raise BlockError(
                f"the subprogram O{number:.0f} is not in this file. Add it at the end."
            )
        return places[-1]

    def _label(self, number: float | None, index: int) -> int:
        """As a control searches: on to the end of this program, and then from its start."""
        places = self._places["label", f"{number or 0:.0f}"]
        if not places:
            raise BlockError(f"there is no block N{number or 0:.0f} to go to.")

        def is_elsewhere(place: int) -> bool:
            low, high = sorted((place, index))
            return any(own.statement == "program" for own in self._blocks[low + 1 : high])

        return (
            places[0]
            if len(places) == 1
            else min(places, key=lambda own: (is_elsewhere(own), own <= index, own))
        )

    def _call(self, start: int, index: int, repeats: float, local: dict[int | str, float]) -> int:
        if repeats < 1:
            return index + 1
        if len(self._calls) > MOST_NESTING:
            raise BlockError(
                f"subprograms are nested more than {MOST_NESTING} deep. Does one call itself?"
            )
        self._calls.append(_Call(start, index + 1, int(repeats), local))
        return start

    def _return(self) -> int:
        if len(self._calls) == 1:
            raise BlockError("this ends a subprogram that was not called.")
        call = self._calls[-1]
        call.repeats -= 1
        call.visits.clear()
        return call.start if call.repeats else self._calls.pop().back

    def _jump(self, target: int, index: int) -> int:
        call = self._calls[-1]
        if target <= index:
            if call.visits.get(index) == self._changes:
                raise BlockError("this loop never ends.")
            call.visits[index] = self._changes
        return target

    def _next(self, index: int, *statements: str, step: int = 1) -> int:
        """The nearest of these statements with the same target; backwards with a `step` of -1."""
        target = self._blocks[index].target
        found = [
            own
            for name in statements
            for own in self._places[name, target]
            if step * (own - index) > 0
        ]
        if not found:
            raise BlockError(f"its {statements[-1].upper()} is missing.")
        return min(found, key=lambda own: step * own)

    def _holds(self, index: int) -> float:
        block = self._blocks[index]
        if not block.operands:
            raise BlockError(block.fault or f"{block.statement.upper()} needs a value in brackets.")
        return self._value(block.operands[0])

    def _statement(self, block: Block, index: int) -> int:
        counts, target = self._calls[-1].counts, block.target
        is_tail = any(own < index for own in self._places["do", target])
        match block.statement:
            case "goto":
                return self._jump(self._label(self._holds(index), index), index)
            case "sub":
                return self._next(index, "endsub") + 1
            case "call":
                if not self._places["sub", target]:
                    raise BlockError(f"the subprogram O{target} is not in this file. Add it.")
                local: dict[int | str, float] = {
                    n: self._value(own) for n, own in enumerate(block.operands, 1)
                }
                return self._call(self._places["sub", target][0] + 1, index, 1, local)
            case "endsub" | "return":
                if block.operands:
                    self._global["_VALUE"] = self._holds(index)
                    self._changes += 1
                return self._return()
            case "if":
                while self._blocks[index].statement in ("if", "elseif") and not self._holds(index):
                    index = self._next(index, "elseif", "else", "endif")
            case "elseif" | "else":
                index = self._next(index, "endif")
            case "while" if is_tail:
                if self._holds(index):
                    return self._jump(self._next(index, "do", step=-1), index)
            case "while" if not self._holds(index):
                index = self._next(index, "endwhile")
            case "endwhile":
                return self._jump(self._next(index, "while", step=-1), index)
            case "break" | "continue":
                end = self._next(index, "while" if is_tail else "endwhile", "endrepeat")
                return end + (block.statement == "break")
            case "repeat":
                counts[target] = round(self._holds(index))
                if counts[target] < 1:
                    index = self._next(index, "endrepeat")
            case "endrepeat":
                counts[target], self._changes = counts.get(target, 0) - 1, self._changes + 1
                if counts[target] > 0:
                    index = self._next(index, "repeat", step=-1)
        return index + 1
