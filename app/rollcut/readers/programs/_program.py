"""A program's file into its moves."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from rollcut.readers._files import decode, read_bytes
from rollcut.readers.programs._blocks import (
    Block,
    comments_of,
    foreign_language,
    is_sinumerik,
    parse_block,
)
from rollcut.readers.programs._comments import NamedTool, named_stock, named_tools
from rollcut.readers.programs._compensation import compensated
from rollcut.readers.programs._control import Control, Step
from rollcut.readers.programs._expressions import BlockError
from rollcut.readers.programs._flow import Flow
from rollcut.readers.programs._moves import Motion, Move, Point
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats

MOST_MEGABYTES, MOST_CHARACTERS, MOST_CHORDS = 200, 1000, 20_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """`moves` follow the contour as it is written. Those from `kept` on lie beyond the last line that
    was asked for, and only tell how compensation ends. `dwell` is in seconds. It `branches` if
    another run of it could take other blocks."""

    content: bytes
    branches: bool
    is_sinumerik: bool
    lines: list[str]
    steps: list[Step]
    moves: list[Move]
    kept: int
    dwell: float
    tools: dict[str, NamedTool]
    stock: tuple[int, Floats] | None
    contour: list[Move] | None = None
    """The moves as they are written, once `moves` are those of the tool's centre."""

    @property
    def compensates(self) -> bool:
        return any(move.side for move in self.moves[: self.kept])

    def with_compensation(self, radius_of: Callable[[str], float]) -> "Program":
        """With the moves of the tool's centre."""
        path = compensated(self.moves, radius_of)
        beyond = {move.line for move in self.moves[self.kept :]}
        kept = len(path) - len(self.moves) + self.kept
        while (
            beyond
            and kept
            and path[kept - 1].line in beyond
            and path[kept - 1].line != self.moves[self.kept - 1].line
        ):
            kept -= 1
        return replace(self, moves=path[:kept], kept=kept, contour=self.moves)


def read_program(
    path: Path,
    unit: float | None = None,
    offsets: Mapping[str, Point] | None = None,
    last_line: int | None = None,
    content: bytes | None = None,
) -> Program:
    """`unit` holds until the program states one, and `offsets` place its other work offsets.

    `content` stands in for the file's.
    """
    content = content or read_bytes(path, MOST_MEGABYTES)
    text = decode(content, path.name)
    lines, sinumerik = text.removesuffix("\n").split("\n"), is_sinumerik(text, path.suffix)
    if foreign := foreign_language(lines):
        raise CaseError(
            f"line {foreign[0]}: this is {foreign[1]}, which rollcut does not read. Post it as ISO G-code."
        )
    if (last_line or 0) > len(lines):
        raise CaseError(
            f"line {last_line} is asked for as the last, but there are only {len(lines)}."
        )
    is_fanuc = bool(re.search(r"(?im)^\s*[O:]\d+\s*(\(|$)", text[:5000]))
    blocks = []
    for number, line in enumerate(lines, 1):
        if len(line) > MOST_CHARACTERS:
            raise CaseError(f"line {number}: has more than {MOST_CHARACTERS:,} characters.")
        blocks.append(parse_block(number, line, sinumerik, is_fanuc))
    control = Control(
        unit or 1e-3, offsets or {}, sinumerik, any(("M", 6) in block.words for block in blocks)
    )
    flow, kept = Flow(blocks, last_line), None
    try:
        for block, words in flow:
            if flow.has_passed:
                kept = len(control.moves) if kept is None else kept
                if not control.side:
                    break
            control.run(block, words)
    except BlockError as error:
        if not flow.has_passed or flow.line <= (last_line or len(lines)):
            raise CaseError(f"line {flow.line}: {error}") from None
    kept = len(control.moves) if kept is None else kept
    _check_moves(control.moves[:kept], flow.line, last_line is not None)
    if not (control.has_stated_unit or unit):
        warn(
            "the program has neither G20 nor G21, so it is read in mm. Set program.unit to be sure."
        )
    _warn_of_spelling(blocks, lines, is_fanuc)
    comments = [
        (number, own)
        for number, line in enumerate(lines, 1)
        for own in comments_of(line, sinumerik)
    ]
    tools = named_tools(comments, control.tool_changes, control.unit)
    stock = named_stock(lines, control.unit)
    branches = any(
        (own.is_optional and own.words) or own.condition is not None or own.statement == "if"
        for own in blocks
    )
    return Program(
        content,
        branches,
        sinumerik,
        lines,
        control.steps,
        control.moves,
        kept,
        control.dwell,
        tools,
        stock,
    )


def _check_moves(moves: list[Move], last_line: int, may_be_empty: bool) -> None:
    feeds = [move for move in moves if move.motion != Motion.RAPID]
    if not (may_be_empty or any(move.length for move in feeds)):
        raise CaseError(
            f"line {last_line}: the program ends here, and has never fed from a known place. "
            "It must first set X, Y and Z under G90."
        )
    if lost := sorted({move.line for move in feeds if not move.is_placed}):
        warn(
            f"line {lost[0]}{f' and {len(lost) - 1} more' * (len(lost) > 1)}: the tool feeds before "
            f"the program has "
            "set each of X, Y and Z, so nothing is cut there."
        )
    total = 0
    for move in moves:
        if (total := total + move.chords) > MOST_CHORDS:
            raise CaseError(
                f"line {move.line}: the arcs up to here take more than {MOST_CHORDS:,} chords. Split "
                f"the program."
            )


def _warn_of_spelling(blocks: list[Block], lines: list[str], is_fanuc: bool) -> None:
    if optional := next((block for block in blocks if block.is_optional and block.words), None):
        warn(
            f"line {optional.line}: blocks that start with / are run, as with block skip switched off."
        )
    whole = re.compile(r"(?i)[^(;]*?[XYZ]-?0*[1-9]\d*(?![\d.])")
    for number, line in enumerate(lines if is_fanuc else (), 1):
        if whole.match(line):
            warn(
                f"line {number}: a coordinate has no decimal point, and is read in whole mm or inches. "
                "Some Fanuc and Haas controls read it in their least increment."
            )
            break
