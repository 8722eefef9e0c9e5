"""A program with other S and F words, or with long moves split, and every other byte as it was.

Both words are modal, so a new value also reaches the blocks that follow. Those that are to keep theirs
have it stated again. Where no one number would do for all calls of such a block, the change is taken back.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rollcut.readers._files import encoding_of
from rollcut.readers.programs._blocks import parse_block, without_comments
from rollcut.readers.programs._moves import SAME, Motion, Move
from rollcut.readers.programs._program import Program

_LINE = re.compile(r"([^\r\n\x1a]*)(\x1a*[^\r\n]*)(\r\n|\r|\n|$)")
_STRAIGHT = {1, 17, 18, 19, 90, 91, 94, 95}  # the G codes that a line may have if it is to be split
_OFF_LINE = 1e-7  # m


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-7)


def _number(value: float, point: str) -> str:
    number = f"{round(value, 8) + 0.0:.8f}".rstrip("0")
    return number[:-1] + point if number.endswith(".") else number


def _rounded_down(feed: float) -> float:
    """To two digits, or two and a half. That loses under 5 %, and keeps the changes few."""
    unit = 10.0 ** (math.floor(math.log10(feed) + 1e-9) - 1)
    unit /= 2 if feed < 25 * unit else 1
    return unit * math.floor(feed / unit + 1e-6)


class Editor:
    def __init__(self, program: Program) -> None:
        self._program, self._encoding = program, encoding_of(program.content)
        text = program.content.decode(self._encoding, "surrogateescape")
        self._mark = "\ufeff" * text.startswith("\ufeff")
        found = _LINE.findall(text[len(self._mark) :])
        self._lines, self._ends = [own[0] for own in found], [own[1] + own[2] for own in found]
        codes = "\n".join(without_comments(own, program.is_sinumerik) for own in self._lines[:2000])
        self._gap = " " * bool(re.search(r"(?i)[XY]-?[\d.]+ +[A-Z]", codes))
        self._point = "." * bool(re.search(r"(?i)F *\d*\.", codes))

    def _with_word(self, text: str, letter: str, number: str) -> str | None:
        """Tries each place for it, until the line reads as the same block but for that word."""
        sinumerik = self._program.is_sinumerik
        block, code = parse_block(0, text, sinumerik, False), without_comments(text, sinumerik)
        if block.fault or block.statement or block.condition is not None:
            return None
        if any(address == letter for address, _ in block.words):
            words = [(a, float(number) if a == letter else own) for a, own in block.words]
            trials = (
                text[: found.end()] + number + text[stop:]
                for found in re.finditer(rf"(?i){letter}\s*(?:=\s*)?", code)
                for stop in range(found.end() + 1, len(code) + 1)
                if not re.match(r"[\d.]", code[stop:])
            )
        else:
            words, end = [*block.words, (letter, float(number))], len(code.rstrip())
            trials = (f"{text[:end]}{gap}{letter}{number}{text[end:]}" for gap in (self._gap, " "))
        wanted = replace(block, words=words)
        return next(
            (own for own in trials if parse_block(0, own, sinumerik, False) == wanted), None
        )

    def can_state(self, line: int, letter: str) -> bool:
        """S is never put in a block that may be skipped."""
        text = self._lines[line - 1]
        is_optional = letter == "S" and text.lstrip().startswith("/")
        return not is_optional and self._with_word(text, letter, "1") is not None

    def _speeds(self, wanted: Mapping[int, float]) -> tuple[dict[int, float], list[float]]:
        """The lines that must state a speed, and the speed at each step."""
        edits, speeds, speed = dict[int, float](), [], 0.0
        for step in self._program.steps:
            speed = step.speed if step.states_speed else speed
            if not _same(speed, wanted.get(step.line, speed)):
                edits[step.line] = speed = wanted[step.line]
            speeds.append(speed)
        return edits, speeds

    def _feeds(self, wanted: dict[int, float], feeding: set[int]) -> dict[int, float]:
        """The lines that must state a feed. Those of the `feeding` steps that are not `wanted` keep it."""
        steps, own_feeds = self._program.steps, defaultdict[int, set[float]](set)
        for index in feeding:
            own_feeds[steps[index].line].add(steps[index].feed)
        wanted = {line: own for line, own in wanted.items() if self.can_state(line, "F")}
        while True:
            edits, feed, setter, spoilers = dict[int, float](), 0.0, 0, set[int]()
            for index, step in enumerate(steps):
                if step.states_feed or step.line in edits:
                    feed, setter = edits.get(step.line, step.feed), step.line
                if index not in feeding or _same(feed, target := wanted.get(step.line, step.feed)):
                    continue
                if step.line in wanted or (
                    len(own_feeds[step.line]) == 1 and self.can_state(step.line, "F")
                ):
                    edits[step.line], feed, setter = target, target, step.line
                else:
                    spoilers.add(setter)
            if not spoilers & wanted.keys():
                return edits
            wanted = {line: own for line, own in wanted.items() if line not in spoilers}

    def rewritten(self, speeds: Mapping[int, float], feeds: Sequence[float]) -> bytes:
        """`speeds` hold from their lines on. `feeds` are for each move, and NaN keeps its F.

        A line that runs several times takes the least of its feeds.
        """
        program, wanted, feeding, kept = self._program, dict[int, float](), set[int](), set[int]()
        changed = set[int]()
        speed_edits, step_speeds = self._speeds(speeds)
        for move, feed in zip(program.moves, feeds, strict=True):
            if move.motion == Motion.RAPID or (move.is_placed and move.length <= SAME):
                continue
            feeding.add(move.step)
            step = program.steps[move.step]
            if math.isnan(feed):
                kept.add(move.line)
                continue
            value = step.feed * feed / move.feed
            if step.is_per_revolution:
                value *= step.speed / step_speeds[move.step]
            if not _same(value, step.feed):
                value = step.feed_unit * _rounded_down(value / step.feed_unit)
                changed.add(move.line)
            wanted[move.line] = min(value, wanted.get(move.line, math.inf))
        wanted = {line: own for line, own in wanted.items() if line in changed and line not in kept}
        units, lines = {step.line: step.feed_unit for step in program.steps}, list(self._lines)
        words = [(line, "S", 60 * own, "") for line, own in speed_edits.items()]
        words += [
            # Without a point, some controls read an F in inches as hundredths.
            (line, "F", own / units[line], self._point or "." * (units[line] > 1e-3))
            for line, own in self._feeds(wanted, feeding).items()
        ]
        for line, letter, value, point in words:
            number = _number(value, point)
            lines[line - 1] = self._with_word(lines[line - 1], letter, number) or lines[line - 1]
        return self._encoded(lines)

    def _pieces(self, move: Move, written: Move, shares: Sequence[float]) -> list[str] | None:
        """The lines for a move of the tool's centre, split at these shares of it."""
        program, text = self._program, self._lines[move.line - 1]
        block, step = parse_block(0, text, program.is_sinumerik, False), program.steps[move.step]
        is_plain = all(
            isinstance(own, float) and (own in _STRAIGHT if address == "G" else address in "FXYZ")
            for address, own in block.words
        )
        if not is_plain or block.is_optional or block.assignments or step.feed_unit == 1:
            return None
        start, way = np.array(move.start), np.subtract(move.end, move.start)
        whole = np.subtract(written.end, written.start)
        length = float(np.linalg.norm(whole))
        # A lead-in or a lead-out is not parallel to its contour.
        if (
            not length
            or np.linalg.norm(np.cross(way, whole / length)) > 1e-5
            or (move.side and whole[2])
        ):
            return None
        given, digits = dict(block.words), 3 if step.unit == 1e-3 else 4
        axes = [axis for axis in range(3) if abs(whole[axis]) > SAME]
        if any("XYZ"[axis] not in given for axis in axes):
            return None
        ends, travel = np.array([given["XYZ"[axis]] for axis in axes]), whole[axes] / step.unit
        points = [ends - travel]
        for share in shares:
            # Of the places nearby that the control's digits can state, one that lies on the line.
            along = (start + share * way - written.start) @ whole / length
            near = (along + 1e-6 * np.arange(400) * (-1) ** np.arange(400)) / length
            stated = (points[0] + np.outer(near, travel)).round(digits)
            offsets = stated - points[0]
            misses = np.linalg.norm(
                offsets - np.outer(offsets @ travel / (travel @ travel), travel), axis=1
            )
            if (fits := (misses * step.unit < _OFF_LINE) & (near > 0) & (near < 1)).any():
                points.append(stated[fits.argmax()])
        values = (
            np.diff([*points, ends], axis=0)
            if step.is_incremental
            else np.array([*points[1:], ends])
        )
        first: str | None = text
        for axis, value in zip(axes, values[0], strict=True):
            first = first and self._with_word(first, "XYZ"[axis], _number(value, "."))
        others = [
            self._gap.join(
                "XYZ"[axis] + _number(own, ".") for axis, own in zip(axes, row, strict=True)
            )
            for row in values[1:]
        ]
        return [first, *others] if first and others else None

    def split(self, shares: Mapping[int, Sequence[float]]) -> tuple[bytes, list[int]]:
        """With these moves in pieces, as far as they are plain, straight and run once.

        Also the original number of each new line.
        """
        program, lines, counts = self._program, list(self._lines), [1] * len(self._lines)
        runs = Counter(step.line for step in program.steps)
        written = {move.step: move for move in program.contour or program.moves}
        for index, own in shares.items():
            move = program.moves[index]
            if runs[move.line] == 1 and (pieces := self._pieces(move, written[move.step], own)):
                end = self._ends[max(move.line - 2, 0)]
                lines[move.line - 1], counts[move.line - 1] = end.join(pieces), len(pieces)
        return self._encoded(lines), [n for n, count in enumerate(counts, 1) for _ in range(count)]

    def _encoded(self, lines: list[str]) -> bytes:
        text = self._mark + "".join(map("".join, zip(lines, self._ends, strict=True)))
        return text.encode(self._encoding, "surrogateescape")
