"""The machine's control: its modal state, and the moves that each block makes."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from rollcut.readers.programs._blocks import Block
from rollcut.readers.programs._codes import IDLE_G, IDLE_SINUMERIK_G, pass_over_m, refuse_g
from rollcut.readers.programs._cycles import CYCLES, Cycle
from rollcut.readers.programs._expressions import BlockError
from rollcut.readers.programs._flow import Words
from rollcut.readers.programs._moves import (
    PLANES,
    SAME,
    Motion,
    Move,
    Point,
    centre_by_radius,
    sweep_of,
)
from rollcut.readers.programs._offsets import Offsets, numbered_offset, offset_name
from rollcut.support._errors import warn

MOST_MOVES = 3_000_000
_FARTHEST = 100.0  # m
_UNITS = {20: 0.0254, 21: 1e-3, 70: 0.0254, 71: 1e-3, 700: 0.0254, 710: 1e-3}
_NOT_MODAL = frozenset({4, 10, 28, 30, 52, 53, 92, 153})
_TAKE_P = CYCLES | {2, 3, 4, 5, 8, 10, 30, 41, 42, 54.1, 64, 103, 154, 187}
_ADDRESSES = {*"DFHIJKLPQRSTXYZ", "TURN", *(axis + mark for axis in "XYZIJK" for mark in "!+")}

type _Given = dict[str, float]


class Step(NamedTuple):
    """A block as it ran. `feed` is the F in force times its `feed_unit`, and `speed` is per second."""

    line: int
    tool: str
    turns: bool
    unit: float
    is_incremental: bool
    feed: float
    feed_unit: float
    is_per_revolution: bool
    speed: float
    states_feed: bool
    states_speed: bool
    starts_spindle: bool


def _owns_p(code: float, g_codes: list[float]) -> bool:
    return not _TAKE_P.intersection(g_codes) - {code}


class Control:
    """`unit` holds until the program states one. Without `waits_for_m6`, a T changes the tool at once."""

    def __init__(
        self, unit: float, offsets: Mapping[str, Point], sinumerik: bool, waits_for_m6: bool
    ) -> None:
        self.moves: list[Move] = []
        self.steps: list[Step] = []
        self.dwell, self.tool_changes = 0.0, list[tuple[int, str]]()
        self.unit = self._feed_unit = unit
        self.has_stated_unit, self.side = False, 0
        self._sinumerik, self._waits_for_m6, self._offsets = (
            sinumerik,
            waits_for_m6,
            Offsets(offsets),
        )
        self._position, self._shift = [math.nan] * 3, self._offsets.shift()
        self._line, self._motion, self._plane, self._feed_mode = 0, 0, 17, 94
        self._is_incremental = self._has_absolute_centres = self._returns_to_r = False
        self._feed, self._speed, self._sense = 0.0, 0.0, 0
        self._tool = self._selected = ""
        self._cycle: Cycle | None = None
        self._radius: float | None = None
        self._zeros: dict[str, int] = {}
        self._unknown_m: set[float] = set()

    def run(self, block: Block, words: Words) -> None:
        self._line = block.line
        g_codes, m_codes, given = self._sorted(words)
        for code in g_codes:
            if code in _UNITS:
                self._set_unit(code, given)
        for code in g_codes:
            if code not in _UNITS and code not in _NOT_MODAL:
                self._set_mode(code, given, g_codes)
        if 4 in g_codes:
            self.dwell += self._dwell_time(given)
        feed_unit, sense = 1 if self._feed_mode == 93 else self._feed_unit, self._sense
        if "F" in given:
            self._feed = given["F"] * feed_unit
        self._speed = given.get("S", 60 * self._speed) / 60
        if self._feed < 0 or self._speed < 0:
            raise BlockError("F and S cannot be negative.")
        self._selected = block.tool_name or (
            f"{given['T']:.0f}" if "T" in given else self._selected
        )
        if 6 in m_codes or (self._selected != self._tool and not self._waits_for_m6):
            self._tool, self._sense = self._selected, self._sense * (6 not in m_codes)
            self.tool_changes.append((self._line, self._tool))
        for code in m_codes:
            if code in (3, 4, 13, 14):
                self._sense = 1 if code % 2 else -1
            elif code not in (5, 6, 19):
                pass_over_m(code, self._line, self._unknown_m)
        self._act(_NOT_MODAL.intersection(g_codes) - {4}, given)
        self._sense *= not {5, 19}.intersection(m_codes)
        self.steps.append(
            Step(
                self._line,
                self._tool,
                bool(self._sense),
                self.unit,
                self._is_incremental,
                self._feed,
                feed_unit,
                self._feed_mode == 95,
                self._speed,
                "F" in given,
                "S" in given,
                bool(self._sense) and (not sense or 6 in m_codes),
            )
        )

    def _sorted(self, words: Words) -> tuple[list[float], list[float], _Given]:
        g_codes, m_codes, given = [], [], {}
        for address, value in words:
            if address == "G":
                g_codes.append(round(value, 1))
            elif address == "M":
                m_codes.append(value)
            elif address[0] in "ABC":
                # Posts for a machine with an idle fourth axis put it to zero.
                if value:
                    raise BlockError(
                        f"{address[0]} turns a rotary axis, and rollcut simulates three axes only."
                    )
            elif address not in _ADDRESSES:
                raise BlockError(
                    f"the address {address[0]} may move an axis that rollcut does not know."
                )
            elif address in given:
                raise BlockError(f"{address} stands twice in one block.")
            else:
                given[address] = value
        if len({own for own in g_codes if own in (0, 1, 2, 3)}) > 1:
            raise BlockError("two of G0, G1, G2 and G3 stand in one block.")
        return g_codes, m_codes, given

    def _set_unit(self, code: float, given: _Given) -> None:
        if code in (70, 71) and not self._sinumerik and given.keys() & {"I", "J"}:
            raise refuse_g(code)
        self.unit, self.has_stated_unit = _UNITS[int(code)], True
        if not (self._sinumerik and code in (70, 71)):
            self._feed_unit = self.unit

    def _set_mode(self, code: float, given: _Given, g_codes: list[float]) -> None:
        if code in (0, 1, 2, 3):
            self._motion, self._cycle = (
                int(code),
                self._cycle if CYCLES.intersection(g_codes) else None,
            )
        elif code in CYCLES and not self._sinumerik:
            self._cycle = (
                replace(self._cycle, code=code) if self._cycle else Cycle(code, self._position[2])
            )
        elif code == 80:
            self._cycle = None
        elif code in PLANES:
            self._plane = int(code)
        elif code in (90, 91):
            self._is_incremental = code == 91
        elif code in (90.1, 91.1):
            self._has_absolute_centres = code == 90.1
        elif code in (93, 94, 95):
            self._feed, self._feed_mode = self._feed * (code == self._feed_mode), int(code)
        elif code in (98, 99):
            self._returns_to_r = code == 99
        elif code in (40, 41, 42, 41.1, 42.1):
            self.side, self._radius = (
                (0, 1, -1)[int(code) - 40],
                0.0 if given.get("D") == 0 else None,
            )
            if self.side and "P" in given and "D" not in given and _owns_p(code, g_codes):  # Mach3
                self._radius = abs(given.pop("P")) * self.unit
            if code % 1:
                self._radius = given.get("D", 0.0) * self.unit / 2
        elif code in (92.1, 92.2):
            self._offsets.preset = [0.0] * 3
            self._shift = self._offsets.shift()
        elif (
            name := "G500"
            if code == 500
            else offset_name(
                code, given.get("P") if _owns_p(code, g_codes) or code > 59 or code % 1 else None
            )
        ):
            if name != self._offsets.active and not self._offsets.is_fixed:
                self._forget_place()
            self._offsets.active = name
            self._shift = self._offsets.shift()
        elif (code in (5, 5.1) and given.keys() & {"X", "Y", "I", "J"}) or not (
            code in IDLE_G or (self._sinumerik and code in IDLE_SINUMERIK_G)
        ):
            raise refuse_g(code)

    def _forget_place(self) -> None:
        """What came before the program's zero was settled is only positioning."""
        self._position, self.moves = [math.nan] * 3, []

    def _dwell_time(self, given: _Given) -> float:
        if self._sinumerik:
            return abs(given.pop("F", 0.0)) + abs(given.pop("S", 0.0)) / (self._speed or math.inf)
        time = abs(given.get("P", 0.0))
        return abs(given.pop("X", 0.0)) + (time / 1000 if time >= 50 and not time % 1 else time)

    def _act(self, codes: frozenset[float], given: _Given) -> None:
        axes = [
            axis
            for axis, name in enumerate("XYZ")
            if name in given or name + "!" in given or name + "+" in given
        ]
        if len(codes) > 1:
            raise BlockError(
                f"{' and '.join(f'G{own:g}' for own in sorted(codes))} cannot share a block."
            )
        if codes & {10, 52, 92}:
            self._set_offsets(next(iter(codes)), given)
        elif codes:  # to a place on the machine, which is nowhere near the part
            if codes & {28, 30}:
                self._go(Motion.RAPID, self._target(given))
            for axis in axes or range(3 * bool(codes & {28, 30})):
                self._position[axis] = math.nan
        elif self._cycle is not None:
            if axes or "R" in given:
                self._drill(self._cycle, given)
        elif self._motion >= 2 and (axes or any(name[0] in "IJKR" for name in given)):
            self._go(Motion.FEED, self._target(given), given)
        elif axes:
            if self._motion and not self.side and given.keys() & {"I", "J", "K", "R"}:
                raise BlockError("I, J, K or R stands in a straight move. Is G2 or G3 missing?")
            self._go(Motion(self._motion), self._target(given))

    def _set_offsets(self, code: float, given: _Given) -> None:
        offsets, kind, number = self._offsets, given.get("L"), given.get("P")
        if code == 10 and kind in (1, 10, 11, 12, 13):
            warn(
                "G10 sets a tool's offsets, which are not used: its size is that of the case or of "
                "the comments."
            )
            return
        if code == 10 and (kind not in (2, 20) or given.get("R")):
            raise BlockError("of G10, rollcut reads L2 and L20 without a rotation.")
        name = (numbered_offset(number) if number else offsets.active) if code == 10 else ""
        for axis, address in enumerate("XYZ"):
            if address not in given:
                continue
            value = given[address] * self.unit
            if code == 52:
                offsets.local[axis] = value
            elif code == 10 and kind == 2:
                offsets.set(name, axis, value, self._is_incremental)
                if not offsets.is_fixed and name == offsets.active:
                    self._forget_place()
            elif not offsets.is_fixed and (code == 92 or name == offsets.active):
                self._position[axis], self.moves = value + self._shift[axis], []
            elif code == 10:
                offsets.set_here(name, axis, value, self._position[axis])
            elif math.isnan(self._position[axis]):
                raise BlockError("G92 needs the tool's place, which is not known here.")
            else:
                offsets.preset[axis] += self._position[axis] - self._shift[axis] - value
        self._shift = offsets.shift()

    def _coordinate(self, given: _Given, address: str, axis: int, is_incremental: bool) -> float:
        for mark, adds in (("", is_incremental), ("!", False), ("+", True)):
            if address + mark in given:
                value = (
                    given[address + mark] * self.unit
                    + (self._position if adds else self._shift)[axis]
                )
                if abs(value) > _FARTHEST:
                    raise BlockError(
                        f"{address} lies more than {_FARTHEST:g} m from the zero. Is a decimal point missing?"
                    )
                return value
        return self._position[axis]

    def _target(self, given: _Given) -> list[float]:
        return [
            self._coordinate(given, name, axis, self._is_incremental)
            for axis, name in enumerate("XYZ")
        ]

    def _go(self, motion: Motion, target: list[float], arc: _Given | None = None) -> None:
        (x, y, z), (u, v, w), speed = self._position, target, self._speed * self._sense
        move = Move(
            self._line,
            motion,
            self._tool,
            speed,
            0.0,
            (x, y, z),
            (u, v, w),
            plane=self._plane,
            side=self.side,
            radius=self._radius,
            step=len(self.steps),
            zero=self._zeros.setdefault(str(self._shift), len(self._zeros)),
        )
        if motion != Motion.RAPID:
            if not self._offsets.is_fixed:
                self._offsets.fix()
            if math.isnan(self._shift[0]):
                name = self._offsets.active
                raise BlockError(
                    f"the tool feeds in {name}, whose zero only the machine knows. Give it in "
                    f"program.offsets."
                )
            if arc is not None and move.is_placed:
                self._bend(move, arc)
            move.feed = (
                self._feed * {93: move.length / 60, 94: 1 / 60, 95: self._speed}[self._feed_mode]
            )
            if move.length > SAME and move.feed < 1e-9:
                raise BlockError(
                    "the tool feeds, but no F has been given"
                    + ", or no S" * (self._feed_mode == 95)
                    + "."
                )
        if motion != Motion.RAPID or move.is_placed or move.lands or self.side:
            self.moves.append(move)
        if len(self.moves) > MOST_MOVES:
            raise BlockError(f"the program makes more than {MOST_MOVES:,} moves. Split it.")
        self._position = list(target)

    def _bend(self, move: Move, given: _Given) -> None:
        sense, (first, second, _) = 1 if self._motion == 3 else -1, PLANES[self._plane]
        if "R" in given:
            if abs(given["R"]) * self.unit > 100 * _FARTHEST:
                raise BlockError("R is too large. Is a decimal point missing?")
            move.centre = centre_by_radius(move, given["R"] * self.unit, sense)
        else:
            a, b = (
                self._coordinate(given, "IJK"[axis], axis, not self._has_absolute_centres)
                for axis in (first, second)
            )
            move.centre = a, b
        if "L" in given:
            raise BlockError(
                "an arc is repeated by L, which rollcut does not follow. Write out each turn."
            )
        move.sweep = sweep_of(move, sense, given.get("P", 1 + given.get("TURN", 0)))

    def _drill(self, cycle: Cycle, given: _Given) -> None:
        if self._plane != 17 or self.side:
            raise BlockError(f"G{cycle.code:g} needs G17 and G40.")
        shift = 0.0 if self._is_incremental else self._shift[2]
        if "R" in given:
            cycle.retract = given["R"] * self.unit + (
                cycle.initial if self._is_incremental else shift
            )
        if "Z" in given:
            cycle.bottom, cycle.is_from_r = given["Z"] * self.unit + shift, self._is_incremental
        if peck := given.get("Q", given.get("I")):
            cycle.peck = abs(peck) * self.unit
        if "P" in given and cycle.code in (82, 86, 89):
            cycle.dwell = self._dwell_time({"P": given["P"]})
        retract, bottom = cycle.levels()
        if max(abs(retract), abs(bottom)) > _FARTHEST:
            raise BlockError("Z or R is too large. Is a decimal point missing?")
        # On a Haas, K is a depth of the pecks; on a Fanuc it counts repeats.
        is_depth = cycle.code in (73, 83) and ("I" in given or given.get("K", 0) % 1)
        repeats = given.get("L", 1 if is_depth else given.get("K", 1))
        if repeats % 1 or not 0 <= repeats <= 9999:
            raise BlockError("L or K repeats a cycle, and must be a whole number up to 9,999.")
        for _ in range(int(repeats)):
            x, y, _z = self._target({name: given[name] for name in "XY" if name in given})
            if self._position[2] < retract:
                self._go(Motion.RAPID, [*self._position[:2], retract])
            self._go(Motion.RAPID, [x, y, self._position[2]])
            for motion, z in [(Motion.RAPID, retract), *cycle.strokes(retract, bottom)]:
                self._go(motion, [x, y, z])
            if not (self._returns_to_r or cycle.initial <= retract):
                self._go(Motion.RAPID, [x, y, cycle.initial])
            self.dwell += cycle.dwell
