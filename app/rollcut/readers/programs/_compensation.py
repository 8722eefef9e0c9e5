"""G41 and G42: from the contour to the path of the tool's centre.

A lead-in ends square to the move after it, and a lead-out starts square to the one before. The tool
rolls round outer corners, and stops short in inner ones.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from rollcut.readers.programs._moves import SAME, Move, Point, angle_between
from rollcut.support._errors import CaseError

_SMOOTH = 4e-6  # m: a gap at a joint that comes from rounding
_SLACK = 3e-5


def _flat(point: Point) -> complex:
    return complex(point[0], point[1])


def _at(place: complex, point: Point) -> Point:
    return place.real, place.imag, point[2]


def _heading(move: Move, point: Point) -> complex:
    along = 1j * move.sweep * move.arm(point) if move.sweep else _flat(move.end) - _flat(move.start)
    return along / abs(along)


def _is_level_move(move: Move) -> bool:
    return bool(move.sweep) or abs(_flat(move.end) - _flat(move.start)) > SAME


@dataclass
class _Offset:
    """A move that is set off to the left by `distance`, before and after its ends are trimmed."""

    move: Move
    distance: float

    def __post_init__(self) -> None:
        move = self.move
        self.square = [
            _flat(own) + 1j * self.distance * _heading(move, own) for own in (move.start, move.end)
        ]
        self.ends, self.centre = list(self.square), complex(*move.centre)
        if (
            move.sweep
            and abs(move.arm(move.start)) - self.distance * math.copysign(1, move.sweep) < -_SLACK
        ):
            raise self.gouge()

    def gouge(self) -> CaseError:
        return CaseError(
            f"line {self.move.line}: under G41 or G42 a tool of {2e3 * abs(self.distance):.5g} mm "
            f"does not fit "
            "this move. Check its diameter; or, if the path is that of its centre, set "
            'program.compensation = "wear".'
        )

    def trimmed(self) -> Move:
        move, (start, end), sweep = self.move, self.ends, self.move.sweep
        if sweep:
            turns = [
                angle_between(a - self.centre, b - self.centre)
                for a, b in zip(self.square, self.ends, strict=True)
            ]
            sweep, radius = sweep + turns[1] - turns[0], abs(start - self.centre)
            advance = sweep * math.copysign(radius, move.sweep)
            sweep *= advance > _SMOOTH and radius > _SMOOTH
        else:
            advance = ((end - start) / _heading(move, move.start)).real
        if advance < -_SLACK:
            raise self.gouge()
        return replace(move, start=_at(start, move.start), end=_at(end, move.end), sweep=sweep)


def _crossings(first: _Offset, second: _Offset) -> list[complex]:
    a, b = first.square[1], second.square[0]
    along, onward = _heading(first.move, first.move.end), _heading(second.move, second.move.start)
    if not (first.move.sweep or second.move.sweep):
        slope = (along / onward).imag
        return [a + along * ((b - a) / onward).imag / slope] if abs(slope) > 1e-12 else []
    if first.move.sweep and second.move.sweep:  # they meet on their radical line
        between, centre, radius = second.centre - first.centre, first.centre, abs(a - first.centre)
        if abs(between) < SAME:
            return []
        share = (radius**2 - abs(b - second.centre) ** 2) / (2 * abs(between) ** 2) + 0.5
        point, heading = centre + share * between, 1j * between / abs(between)
    elif first.move.sweep:
        point, heading, centre, radius = b, onward, first.centre, abs(a - first.centre)
    else:
        point, heading, centre, radius = a, along, second.centre, abs(b - second.centre)
    foot = (centre - point) / heading
    if abs(foot.imag) > radius + _SMOOTH:
        return []
    half = math.sqrt(max(radius**2 - foot.imag**2, 0))
    return [point + heading * (foot.real + own) for own in (-half, half)]


def _join(first: _Offset, second: _Offset) -> float:
    """Trim both at an inner corner. Returns the angle to roll through at an outer one."""
    turn = cmath.phase(
        _heading(second.move, second.move.start) / _heading(first.move, first.move.end)
    )
    if abs(turn) > math.pi - 1e-6:
        return -math.copysign(math.pi, first.distance)
    gap = abs(turn * first.distance)
    if gap > _SMOOTH and turn * first.distance < 0:
        return turn
    middle = (first.square[1] + second.square[0]) / 2
    crossings = _crossings(first, second) if gap > _SMOOTH else []
    place = min(crossings, key=lambda own: abs(own - middle), default=None)
    if (
        place is None
        or abs(place - middle) > _SLACK + 2 * abs(first.distance * math.tan(turn / 2)) > 0
    ):
        if gap < 10 * _SLACK and abs(turn) < 0.05:  # tangent, but for the rounding of small arcs
            place = middle
        elif place is None:
            raise second.gouge()
    first.ends[1] = second.ends[0] = place
    return 0.0


def _set_off(moves: list[Move], distance: float) -> Iterator[Move]:
    for move in moves:
        if move.plane != 17:
            raise CaseError(f"line {move.line}: rollcut follows G41 and G42 in the plane G17 only.")
    level = [
        n for n, move in enumerate(moves) if _is_level_move(move) or math.isnan(sum(move.start[:2]))
    ]
    if level and moves[level[0]].sweep:
        raise CaseError(
            f"line {moves[level[0]].line}: G41 and G42 must begin with a straight lead-in."
        )
    offsets = {n: _Offset(moves[n], distance) for n in level[1:] if _is_level_move(moves[n])}
    rolls = {b: _join(offsets[a], offsets[b]) for a, b in pairwise(offsets)}
    place = None
    for n, move in enumerate(moves):
        if n in offsets:
            trimmed = offsets[n].trimmed()
            if rolls.get(n) and place is not None:
                yield replace(
                    move,
                    start=_at(place, move.start),
                    end=trimmed.start,
                    centre=move.start[:2],
                    sweep=rolls[n],
                )
            place, move = offsets[n].ends[1], trimmed
        elif place is not None:
            move = replace(move, start=_at(place, move.start), end=_at(place, move.end))
        elif offsets and n == level[0]:
            place = next(iter(offsets.values())).ends[0]
            move = replace(move, end=_at(place, move.end))
        elif level and n == level[0]:  # a lead-in that nothing follows
            place = _flat(move.end)
        yield move


def compensated(moves: list[Move], radius_of: Callable[[str], float]) -> list[Move]:
    path: list[Move] = []
    aside = None  # where the contour ended, and where the tool is instead
    for (side, tool, radius), group in groupby(moves, lambda own: (own.side, own.tool, own.radius)):
        stretch = list(group)
        end, distance = (
            _flat(stretch[-1].end),
            side * (radius_of(tool) if radius is None and side else radius or 0),
        )
        if distance:
            stretch = list(_set_off(stretch, distance))
        for move in stretch:
            if aside is not None and abs(_flat(move.start) - aside[0]) < SAME:
                if move.sweep:
                    raise CaseError(
                        f"line {move.line}: G40 must be followed by a straight lead-out."
                    )
                stays = not _is_level_move(move)
                move = replace(
                    move,
                    start=_at(aside[1], move.start),
                    end=_at(aside[1], move.end) if stays else move.end,
                )
                aside = aside if stays else None
            else:
                aside = None
            path.append(move)
        if distance:
            aside = end, _flat(path[-1].end)
    return path
