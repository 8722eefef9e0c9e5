"""The tools and the stock, as CAM systems describe them in a program."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rollcut.readers.programs._expressions import NUMBER
from rollcut.support._types import Floats

_INCH = 0.0254
_SIGNED = rf"[-+]?{NUMBER}"
# Number drills 1 to 60, in thousandths of an inch.
_NUMBER_DRILLS = """228 221 213 209 205.5 204 201 199 196 193.5 191 189 185 182 180 177 173 169.5 166 161
159 157 154 152 149.5 147 144 140.5 136 128.5 120 116 113 111 110 106.5 104 101.5 99.5 98
96 93.5 89 86 82 81 78.5 76 73 70 67 63.5 59.5 55 52 46.5 43 42 41 40"""
_CUTTER = re.compile(r"MILL|DRILL|E\.M\.|\bEM\b|\bTAP\b|REAMER|\bBALL|\bBULL")
_OTHER_SHAPE = re.compile(
    r"CORNER ROUND|RADIUS MILL|T-? ?SLOT|SLOT MILL|DOVE|THREAD|LOLLI|"
    r"FORM|WOODRUFF|KEY|PROBE|BORING|WITH .* CHAMFER"
)
_SIZE = re.compile(
    rf"(?<![\w./])(?>(?:(\d+)[- ])?(\d+)/([1-9]\d*)|({NUMBER}))"
    r'(?!\s*-?(?:FL(?:UTE|T|\b)|F\b|°|DEG))\s*("|IN\b|INCH|MM\b)?'
)


_CORNER = re.compile(
    rf"\b(?:CR|R|RAD|RADIUS)\s*[=:]\s*({NUMBER})(?:\s*MM)?|\bC?R({NUMBER})\b|"
    rf'(?<![\w./])({NUMBER})\s*(?:MM|")?\s*(?:CORNER RAD\w*|RAD(?:IUS)?\b|C?R\b)(?!\s*[=:])'
)


@dataclass(frozen=True)
class NamedTool:
    """`keys` are those of a case's tool, in SI units. `guesses` say what the comment left open."""

    line: int
    comment: str
    keys: dict[str, float]
    guesses: list[str] = field(default_factory=list)
    is_tap: bool = False


def _size(found: re.Match[str], text: str, unit: float, guesses: list[str]) -> float:
    whole, above, below, number, stated = found.groups()
    if number is None:
        return (float(whole or 0) + float(above) / float(below)) * _INCH
    if stated:
        return float(number) * (1e-3 if stated == "MM" else _INCH)
    if unit == _INCH and float(number) > 2 and "FACE" not in text:
        guesses.append(f"that {number} is in mm")
        return float(number) * 1e-3
    return float(number) * unit


def _diameter(text: str, unit: float, guesses: list[str]) -> float | None:
    """From a comment without its corner radius."""
    key = re.search(r"\b(?:D|DIA\.?|DIAMETER)\s*(?:=|:|-\s)\s*(?=[\d.])", text)
    if key and (found := _SIZE.match(text, key.end())):
        return _size(found, text, unit, guesses) if found[2] or found[5] else float(found[4]) * unit
    if (found := re.search(r"(?:#|\bNO\.)\s*(\d\d?)\s*DRILL", text)) and 1 <= int(found[1]) <= 60:
        return float(_NUMBER_DRILLS.split()[int(found[1]) - 1]) * _INCH / 1000
    if not (
        _CUTTER.search(text) and (sizes := list(_SIZE.finditer(re.sub(r"#\s*\d+", " ", text))))
    ):
        return None
    sizes = (
        [own for own in sizes if own[2] or own[5]]
        or [own for own in sizes if "." in own[0]]
        or sizes
    )
    if len(sizes) > 1:
        guesses.append(f"that {sizes[0][0].strip()} is the diameter")
    return _size(sizes[0], text, unit, guesses)


def _described(line: int, comment: str, unit: float) -> NamedTool | None:
    text = re.sub(
        r"^\W*T\d+|\bZMIN\s*=\s*\S+|\bH\s*=\s*(\d+)\s+D\s*=\s*\1\b(?!\.)|\b[HZ]\s*=\s*\d+|"
        r"\|H\d+|(XY|Z) STOCK TO LEAVE[^|]*|\bTOOL\s*-\s*\d+|(OFF|LEN)\.\s*-\s*\d+",
        " ",
        re.sub(r"(?<=\d),(?=\d)", ".", comment.upper()),
    )
    guesses: list[str] = []
    if re.search(r"\bTAP\b(?! DRILL)", text):
        return NamedTool(line, comment, {}, is_tap=True)
    corner = _CORNER.search(text)
    if _OTHER_SHAPE.search(text) or not (
        diameter := _diameter(_CORNER.sub(" ", text), unit, guesses)
    ):
        return None
    keys = {"diameter": diameter}
    if corner:
        is_metric = "MM" in text or any("in mm" in own for own in guesses)
        keys["corner_radius"] = float(corner[corner.lastindex or 1]) * (1e-3 if is_metric else unit)
    elif "BULL" in text:
        return None
    if "BALL" in text:
        keys["corner_radius"] = diameter / 2
    if found := re.search(
        r"(?<![\d.])(\d\d?)\s*-?(?:FLUTE|FLT|FL?\b|TEETH)|\b(?:FLUTES|TEETH)\s*[=:]\s*(\d\d?)", text
    ):
        keys["teeth"] = int(found[1] or found[2])
    angle = re.search(rf"({NUMBER})\s*(?:DEG|°)", text)
    if re.search("DRILL|CHAMFER|COUNTERSINK", text):
        degrees = (
            float(angle[1])
            if angle
            else 118.0
            if re.search(r"(?<!SPOT)(?<!SPOT )DRILL", text)
            else 90.0
        )
        # A chamfer mill is named by its flank's angle to the axis.
        degrees *= 2 if "CHAMFER" in text and degrees <= 60 else 1
        keys["point_angle"] = math.radians(degrees)
        guesses += [f"a point of {degrees:g} deg"] * (not angle)
    elif "TAPER" in text and angle:
        keys["taper"] = math.radians(float(angle[1]))
    return NamedTool(line, comment, keys, guesses)


def named_tools(
    comments: Sequence[tuple[int, str]], changes: Sequence[tuple[int, str]], unit: float
) -> dict[str, NamedTool]:
    """From a list of tools by number, or else from a comment beside the tool's first change."""
    tools: dict[str, NamedTool] = {}
    for line, comment in comments:
        if (number := re.match(r"(?i)\s*T(\d{1,9})\b", comment)) and (
            found := _described(line, comment, unit)
        ):
            tools.setdefault(str(int(number[1])), found)
    lines = np.array([line for line, _ in comments], dtype=int)
    for change, tool in dict(changes).items():
        low, high = np.searchsorted(lines, [change - 5, change + 3])
        # Those before come first, as a later one mostly names the operation.
        for line, comment in comments[low:high] if tool not in tools else ():
            is_nearest = min(changes, key=lambda own: abs(own[0] - line))[0] == change
            if (
                is_nearest
                and _CUTTER.search(comment.upper())
                and not re.match(r"(?i)\s*T\d", comment)
            ):
                if found := _described(line, comment, unit):
                    tools[tool] = found
                if found or _OTHER_SHAPE.search(comment.upper()):
                    break
    return tools


def named_stock(lines: Sequence[str], unit: float) -> tuple[int, Floats] | None:
    """The line that describes a block, and its two corners."""
    corners: dict[str, list[float]] = {}
    for number, line in enumerate(lines[:500], 1):
        text, box = line.upper(), None
        if found := re.search(
            rf'WORKPIECE\s*\(.*"BOX"\s*,\s*(\d{{1,6}})((?:\s*,\s*(?:{_SIGNED})?){{7}})', text
        ):
            top, bottom, _, x, y, far_x, far_y = (
                float(own.strip() or 0) for own in found[2].split(",")[1:]
            )
            are_absolute = [int(found[1]) & bit for bit in (16, 32, 64)]
            first, second = np.array([x, y, top]), np.array([far_x, far_y, bottom])
            box = [first, np.where(are_absolute, second, first + second)]
        elif found := re.search(rf"STOCK/BLOCK((?:\s*,\s*{_SIGNED}){{6}})", text):
            size, origin = np.array(found[1].split(",")[1:], dtype=float).reshape(2, 3)
            box = [-origin, size - origin]
        elif found := re.search(
            r"STOCK\W*(MIN|MAX)\w*"
            + "".join(rf"[^\w.+-]*{axis}\s*[=:]?\s*({_SIGNED})" for axis in "XYZ"),
            text,
        ):
            corners[found[1]] = [float(own) for own in found.groups()[1:]]
            box = [np.array(own) for own in corners.values()] if len(corners) == 2 else None
        if box is not None and np.all(box[0] != box[1]) and np.abs(box).max() * unit < 100:
            return number, np.sort(box, axis=0) * unit
    return None
