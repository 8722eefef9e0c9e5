"""Nastran bulk data.

meshio drops constraints and coordinate systems, and pyNastran does not install beside NumPy 2.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rollcut.readers.decks._frames import GLOBAL, Frame, axes_along
from rollcut.readers.decks._nastran_cards import Card, read_cards
from rollcut.readers.decks._text import integer, real
from rollcut.readers.meshes._raw import (
    Numbering,
    RawMesh,
    add_constraints,
    dimension_of,
    warn_of_materials,
    warn_of_unmodelled,
)
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers

_PYRAMID = ("pyramid", 5, "pyramid13", [*range(13)])
_ELEMENTS = {  # the linear type and its corners; the quadratic type and its nodes in meshio's order
    "CTETRA": ("tetra", 4, "tetra10", [*range(10)]),
    "CPYRAM": _PYRAMID,
    "CPYRA": _PYRAMID,
    "CPENTA": ("wedge", 6, "wedge15", [*range(9), 12, 13, 14, 9, 10, 11]),
    "CHEXA": ("hexahedron", 8, "hexahedron20", [*range(12), *range(16, 20), *range(12, 16)]),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CTRIA6"), ("triangle", 3, "", [0, 1, 2])),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CQUAD8"), ("quad", 4, "", [0, 1, 2, 3])),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), ("line", 2, "", [0, 1])),
}
_READ = re.compile(r"GRID|GRDSET|CORD[12][RCS]|SPC|SPC1|SPCADD|SET[13]|PL?SOLID|MAT1")
_WITHOUT_BEARING = re.compile(  # loads, tables, solution control, output, and properties of named elements
    r"(FORCE|MOMENT|PLOAD|[DLRST]?LOAD|TEMP|EIG|FREQ|TAB|TSTEP|NL|MAT[STH4-5]|[ABCQU]SET|OMIT|PLOT).*|"
    r"PARAM|MDLPRM|GRAV|ACCEL1?|RFORCE|DAREA|DELAY|DPHASE|LSEQ|SPCD|SUPORT1?|SPOINT|RANDPS|DTI|ECHOON|"
    r"ECHOOFF|DOPTPRM|DESVAR|DRESP.|DCONSTR|DV.*|PBUSH|PELAS|PMASS|PDAMP|PGAP|MAT[28]"
)
_NONE = np.empty(0, dtype=np.int64)


class _Bulk:
    def __init__(self, cards: list[Card]) -> None:
        self._cards: dict[str, list[Card]] = {}
        for card in cards:
            self._cards.setdefault(card.name, []).append(card)
        self.names = list(self._cards)

    def each[T](self, names: str, read: Callable[[Card], T]) -> list[T]:
        """What `read` makes of the cards of these names, with the card's place in its errors."""
        found = []
        for card in (card for name in names.split() for card in self._cards.get(name, ())):
            try:
                found.append(read(card))
            except CaseError as error:
                raise CaseError(f"in the {card.name} at {card.place}, {error}") from None
        return found


class _Grids:
    """The nodes, each in its own coordinate system, which may rest on others or on nodes."""

    def __init__(self, bulk: _Bulk) -> None:
        (system, held), *_ = [
            *bulk.each("GRDSET", lambda own: (integer(own[1], 0), own[6])),
            (0, ""),
        ]
        rows = bulk.each(
            "GRID",
            lambda own: (
                integer(own[0]),
                integer(own[1], system),
                [real(own[2]), real(own[3]), real(own[4])],
                own[6] or held,
            ),
        )
        if not rows:
            raise CaseError("it has no GRID, so it is no Nastran mesh.")
        self._labels, self._systems, self._given, self.held = map(np.array, zip(*rows, strict=True))
        self.numbering = Numbering(self._labels)
        self._frames: dict[int, Frame | None] = {0: GLOBAL}
        self._by_points = dict(
            bulk.each(
                "CORD2R CORD2C CORD2S",
                lambda own: (
                    integer(own[0]),
                    (own.name[-1], integer(own[1], 0), [real(own[n]) for n in range(2, 11)]),
                ),
            )
        )
        self._by_nodes = {
            numbers[0]: (kind, numbers[1:])
            for kind, both in bulk.each(
                "CORD1R CORD1C CORD1S",
                lambda own: (own.name[-1], [integer(own[n]) for n in range(8 if own[4] else 4)]),
            )
            for numbers in (both[:4], both[4:])
            if numbers
        }

    def points(self) -> Floats:
        points = np.empty_like(self._given)
        for system in np.unique(self._systems).tolist():
            own = self._systems == system
            points[own] = self._frame(system).to_global(self._given[own])
        moved = np.abs(points - points[self.numbering.places(self._labels)]).max(axis=1)
        if moved.max() > 1e-5 * np.ptp(points):
            raise CaseError(f"it puts GRID {self._labels[moved.argmax()]} in two places.")
        return points

    def _frame(self, number: int, depth: int = 0) -> Frame:
        if number not in self._frames and depth < 100:
            self._frames[number] = None
            if number in self._by_points:
                kind, within, given = self._by_points[number]
                points = self._frame(within, depth + 1).to_global(np.reshape(given, (3, 3)))
            elif number in self._by_nodes:
                kind, nodes = self._by_nodes[number]
                places = self.numbering.cells(np.array([nodes]), 3)[0]
                frames = [self._frame(self._systems[place], depth + 1) for place in places]
                points = np.array(list(map(Frame.to_global, frames, self._given[places])))
            else:
                raise CaseError(f"its coordinate system {number} is on no CORD1 or CORD2 card.")
            z_x_y = axes_along(points[1] - points[0], points[2] - points[0])
            self._frames[number] = Frame(points[0], np.roll(z_x_y, -1, axis=0), kind)
        if (frame := self._frames.get(number)) is None:
            raise CaseError(f"its coordinate system {number} is defined through itself.")
        return frame


def _listed(numbering: Numbering, fields: list[str]) -> Integers:
    """The places of a list that may hold "A THRU B", whose numbers need not all exist."""
    given, singles, ranges = [entry for entry in fields if entry], [], [_NONE]
    for index, entry in enumerate(given):
        before, after = given[index - 1 : index], given[index + 1 : index + 2]
        if entry == "THRU":
            ends = sorted(integer("".join(own)) for own in (before, after))
            ranges.append(numbering.between(*ends))
        elif "THRU" not in (*before, *after):
            singles.append(integer(entry))
    return numbering.places(np.concatenate([np.array(singles, dtype=np.int64), *ranges]))


def _add_elements(bulk: _Bulk, nodes: Numbering, raw: RawMesh) -> list[Integers]:
    """Returns, for each block, the rows of its elements' numbers and properties."""
    numbers = []
    for name in filter(_ELEMENTS.__contains__, bulk.names):
        linear, corners, quadratic, order = _ELEMENTS[name]
        rows = np.array(
            bulk.each(
                name,
                lambda own, order=order, corners=corners: [  # type: ignore[misc]
                    integer(own[0]),
                    integer(own[1] or own[0]),
                    *(integer(own[2 + n], None if n < corners else 0) for n in order),
                ],
            )
        )
        is_quadratic = rows[:, 2 + corners :].any()
        cells = nodes.cells(rows[:, 2 : None if is_quadratic else 2 + corners], corners)
        raw.blocks.append((quadratic if is_quadratic else linear, cells))
        numbers.append(rows[:, :2])
        for number in np.unique(rows[:, 1]) if dimension_of(linear) == 2 else ():
            raw.add_set(f"pid-{number}", linear, cells[rows[:, 1] == number])
    return numbers


def _constraints(card: Card, nodes: Numbering) -> Iterator[tuple[str, Integers]]:
    if card.name == "SPC1":
        yield card[1], _listed(nodes, card.fields[2:])
    for first in (1, 4) if card.name == "SPC" else ():
        if card[first]:
            yield card[first + 1], _listed(nodes, [card[first]])


def _add_constraints(bulk: _Bulk, grids: _Grids, raw: RawMesh) -> None:
    """A constraint that leaves a translation free is no clamp, and its set's name says so."""
    nodes, sets = grids.numbering, dict[int, list[tuple[str, Integers]]]()
    for number, own in bulk.each(
        "SPC SPC1", lambda own: (integer(own[0]), [*_constraints(own, nodes)])
    ):
        sets.setdefault(number, []).extend(own)
        for directions, places in own:
            if not {*"123"} <= {*directions}:
                raw.add_nodes(f"spc-{number}-only-{directions}", places)
    moved = {
        *bulk.each("SPC", lambda own: integer(own[0]) if real(own[3]) or real(own[6]) else None)
    }
    joined: dict[int, list[int]] = {}
    for number, *others in bulk.each(
        "SPCADD", lambda own: [integer(own[0]), *map(integer, filter(None, own.fields[1:]))]
    ):
        joined.setdefault(number, []).extend(others)
    permanent = [(own, np.flatnonzero(grids.held == own)) for own in np.unique(grids.held) if own]
    # The independent node of a rigid element, held in every way, holds the others.
    spiders = bulk.each(
        "RBE2",
        lambda own: (
            nodes.places([integer(own[1])]),
            own[2],
            _listed(nodes, [entry for entry in own.fields[3:] if "." not in entry]),
        ),
    )
    for number in {**sets, **joined} or {0: None}:
        reached, missing = [number], []
        for own_number in reached:
            reached += {*joined.get(own_number, [])} - {*reached}
            missing += [own_number] * (own_number not in sets and own_number not in joined)
        held: dict[str, list[Integers]] = {}
        for directions, places in [*permanent, *(own for n in reached for own in sets.get(n, []))]:
            held.setdefault(directions, []).append(places)
        fixed = [
            np.concatenate([_NONE, *(p for d in held if axis in d for p in held[d])])
            for axis in "123456"
        ]
        for hub, directions, rim in spiders:
            if all(np.isin(hub, own).all() for own in fixed):
                held.setdefault(directions, []).append(rim)
        name = f"spc-{number}" if sets or joined else "ps"
        if held:
            add_constraints(raw, name, held)
        if missing and name != "ps":
            raw.remark(name, f"it takes in set {missing[0]}, which is on no SPC or SPC1 card")
        if moved & {*reached}:
            raw.remark(name, "it also holds the nodes whose displacement is other than zero")


def _add_lists(bulk: _Bulk, nodes: Numbering, numbers: list[Integers], raw: RawMesh) -> None:
    """SET1 does not say what it lists. It is taken for nodes."""
    for card in bulk.each("SET1 SET3", lambda own: own):
        kind, entries = (
            ("GRID", card.fields[1:]) if card.name == "SET1" else (card[1], card.fields[2:])
        )
        name = f"set-{card[0]}"
        if not all(entry in ("", "THRU") or entry.isdecimal() for entry in entries):
            kind = "in this form"
        if kind == "GRID":
            raw.add_nodes(name, _listed(nodes, entries))
            if card.name == "SET1":
                raw.remarks[name] = "a SET1 does not say what it lists, and is taken for nodes"
        elif kind == "ELEM":
            for (shape, cells), own in zip(raw.blocks, numbers, strict=True):
                places = _listed(Numbering(own[:, 0]), entries)
                raw.add_set(name, shape, cells[places[places >= 0]])
        else:
            raw.remarks[name] = f"a {card.name} {kind} is not read"


def _report_the_rest(bulk: _Bulk, properties: set[int], file: str) -> None:
    constants = dict(bulk.each("MAT1", lambda own: (own[0], str([*map(real, own.fields[1:5])]))))
    sections = dict(bulk.each("PSOLID PLSOLID", lambda own: (integer(own[0]), own[1])))
    used = [sections[number] for number in sorted(properties & {*sections})]
    warn_of_materials(file, [*{constants.get(own, own): f"MAT {own}" for own in used}.values()])
    others = [
        name
        for name in bulk.names
        if not (name in _ELEMENTS or _READ.fullmatch(name) or _WITHOUT_BEARING.fullmatch(name))
    ]
    warn_of_unmodelled(file, Counter(others))


def read_nastran(path: Path, content: bytes) -> RawMesh:
    cards, is_ended = read_cards(path, content)
    bulk = _Bulk(cards)
    try:
        grids = _Grids(bulk)
        raw = RawMesh(grids.points(), [])
        numbers = _add_elements(bulk, grids.numbering, raw)
    except CaseError as error:
        raise CaseError(
            f"{error}{' It has no ENDDATA, and may be cut short.' * (not is_ended)}"
        ) from None
    is_solid = [dimension_of(kind) == 3 for kind, _ in raw.blocks]
    if not is_ended:
        used = np.unique(np.concatenate([_NONE, *(cells.ravel() for _, cells in raw.blocks)]))
        is_broken_off = not content.rstrip(b" \t\0\x1a").endswith((b"\n", b"\r"))
        if not any(is_solid) or len(used) < (1 if is_broken_off else 0.95) * len(raw.points):
            raise CaseError("it has no ENDDATA, and nodes without elements, so it seems cut short.")
        warn(
            f"{path.name} has no ENDDATA, so nothing shows that it is whole. Check the part's mass."
        )
    _add_constraints(bulk, grids, raw)
    _add_lists(bulk, grids.numbering, numbers, raw)
    solids = [own[:, 1] for own, wanted in zip(numbers, is_solid, strict=True) if wanted]
    _report_the_rest(bulk, {*np.concatenate([_NONE, *solids]).tolist()}, path.name)
    return raw
