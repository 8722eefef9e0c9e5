"""The sets and surfaces of an Abaqus deck, which each instance and the assembly have of their own."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from rollcut.mesh._solid import number_rows
from rollcut.readers.decks._abaqus_cards import Card
from rollcut.readers.decks._text import integer, real
from rollcut.readers.meshes._raw import Block, Numbering, RawMesh, add_constraints, dimension_of
from rollcut.support._errors import CaseError
from rollcut.support._types import Integers

_SIDES = {  # S1, S2, …; a triangle doubles its last corner
    "tet": "0122 0311 1322 2300",
    "pyr": "0123 0411 1422 2433 3400",
    "wed": "0122 3544 0341 1452 2530",
    "hex": "0123 4765 0451 1562 2673 3740",
}
_NAMING = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
_COMBINING: dict[str, Any] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_PER_BLOCK = 2**32  # an element is its block's number times this, plus its row
_PER_ELEMENT = 8  # a face is its element times this, plus its side; side 0 is the element itself
_NONE = np.empty(0, dtype=np.int64)


@dataclass(eq=False)
class Scope:
    """An instance, or without a name the assembly or the plain model.

    Attributes:
        defined: the numbers that each *NODE and *ELEMENT card defines, by the card's `id`.
        sets: the members by kind and upper-case name. -1 is one that is not defined.
    """

    name: str
    cards: list[Card]
    nodes: Numbering = field(default_factory=lambda: Numbering(_NONE))
    first_node: int = 0
    defined: dict[int, Integers] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[Integers]] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)
    _blocks: list[tuple[Integers, Integers]] = field(default_factory=lambda: [(_NONE, _NONE)])

    def add_block(self, labels: Integers, block: int) -> None:
        self._blocks.append((labels, block * _PER_BLOCK + np.arange(len(labels))))

    @cached_property
    def _elements(self) -> tuple[Numbering, Integers]:
        labels, elements = map(np.concatenate, zip(*self._blocks, strict=True))
        return Numbering(labels), np.append(elements, -1)

    def numbering(self, kind: str) -> Numbering:
        return self.nodes if kind == "NSET" else self._elements[0]

    def members(self, kind: str, labels: Integers | list[int]) -> Integers:
        places = self.numbering(kind).places(labels)
        if kind == "NSET":
            return np.where(places < 0, -1, places + self.first_node)
        return self._elements[1][places]

    def add(self, kind: str, name: str, members: Integers) -> None:
        """Names count in any letter case, and a second card of a name adds to the first."""
        self.spellings.setdefault(name.upper(), name)
        self.sets.setdefault((kind, name.upper()), []).append(members)


class _Deck:
    def __init__(self, scopes: list[Scope], raw: RawMesh) -> None:
        self.raw = raw
        self.instances = {scope.name.upper(): scope for scope in scopes if scope.name}
        self.held: dict[str, list[Integers]] = {}
        self.doubts: dict[str, None] = {}

    def lookup(self, scope: Scope, kind: str, entries: list[str]) -> Integers:
        """Each entry is a number or a set's name, either perhaps after its instance's."""
        found, labels = [_NONE], dict[Scope, list[int]]()
        for entry in filter(None, entries):
            owner, name = scope, entry.upper()
            prefix, _, rest = name.partition(".")
            if (kind, name) not in scope.sets and prefix.strip('"') in self.instances:
                owner, name = self.instances[prefix.strip('"')], rest.strip('"')
            if name.isdecimal():
                labels.setdefault(owner, []).append(integer(name))
                continue
            for own in (owner, *self.instances.values()) if not owner.name else (owner,):
                if (kind, name) in own.sets:
                    found += own.sets[kind, name]
                    break
            else:
                raise CaseError(f"the set '{entry[:40]}' is used before it is defined.")
        found += [owner.members(kind, own) for owner, own in labels.items()]
        return np.unique(np.concatenate(found))

    def cells(self, elements: Integers) -> Iterator[tuple[Block, Integers]]:
        """Block by block, with the elements that they are."""
        elements = np.unique(elements[elements >= 0])
        blocks, starts = np.unique(elements // _PER_BLOCK, return_index=True)
        for block, own in zip(blocks, np.split(elements, starts[1:]), strict=False):
            kind, cells = self.raw.blocks[block]
            yield (kind, cells[own % _PER_BLOCK]), own

    def read_set(self, scope: Scope, card: Card) -> Integers:
        kind, source = card.keyword, scope
        if "INSTANCE" in card.options:
            if (name := card.options["INSTANCE"]).upper() not in self.instances:
                raise CaseError(f"the instance '{name[:40]}' is not defined.")
            source = self.instances[name.upper()]
        elif not scope.name and len(self.instances) == 1 and not len(scope.nodes.labels):
            (source,) = self.instances.values()
        found = [_NONE]
        if kind == "NSET" and "ELSET" in card.options:
            elements = self.lookup(
                source if "INSTANCE" in card.options else scope, "ELSET", [card.option("ELSET")]
            )
            found += [elements[elements < 0]]
            found += [cells[cells >= 0] for (_, cells), _ in self.cells(elements)]
        if "GENERATE" not in card.options:
            entries = [entry for row in card.rows() for entry in row]
            is_own = [not entry.isdecimal() and "INSTANCE" not in card.options for entry in entries]
            for owner, wanted in ((scope, True), (source, False)):
                chosen = [
                    entry for entry, own in zip(entries, is_own, strict=True) if own == wanted
                ]
                found.append(self.lookup(owner, kind, chosen))
            return np.concatenate(found)
        for row in card.rows():
            first, last, stride = [*row, "", ""][:3]
            span = integer(first), integer(last or first), integer(stride, 1) or 1
            if span[1] < span[0] or span[2] < 0:
                raise CaseError(f"the range from {span[0]} to {span[1]} does not rise.")
            found.append(source.members(kind, source.numbering(kind).between(*span)))
        return np.concatenate(found)

    def read_surface(self, scope: Scope, card: Card) -> None:
        name, kind = card.option("NAME"), card.options.get("TYPE", "ELEMENT").upper()
        if "COMBINE" in card.options:
            if (combine := _COMBINING.get(card.options["COMBINE"].upper())) is None:
                raise CaseError(f"COMBINE is none of {', '.join(_COMBINING)}.")
            names = [entry for row in card.rows() for entry in row if entry]
            for own in ("FACES", "POINTS"):
                parts = [self.lookup(scope, own, [entry]) for entry in names]
                scope.add(own, name, reduce(combine, parts or [_NONE]))
            return
        entries: dict[str, list[str]] = {}
        for entry, *side in card.rows():
            entries.setdefault("".join(side[:1]).upper(), []).append(entry)
        faces, points = [_NONE], [_NONE]
        for number, listed in entries.items() if "CROP" not in card.options else ():
            if kind == "NODE":
                points.append(self.lookup(scope, "NSET", listed))
            elif kind == "ELEMENT":
                faces += self._faces(self.lookup(scope, "ELSET", listed), number)
        scope.add("FACES", name, np.concatenate(faces))
        scope.add("POINTS", name, np.concatenate(points))
        if kind not in ("NODE", "ELEMENT") or "CROP" in card.options:
            self.raw.remarks[name] = "a surface that is analytical, cut or cropped is not read"

    def _faces(self, elements: Integers, side: str) -> Iterator[Integers]:
        yield elements[elements < 0]
        for (kind, _), own in self.cells(elements):
            count = len(_SIDES.get(kind[:3], "").split())
            if not count:
                yield _PER_ELEMENT * own
            elif not side:
                yield np.intersect1d(_PER_ELEMENT * own[:, None] + range(1, 7), self._free_faces)
            elif side in [f"S{number + 1}" for number in range(count)]:
                yield _PER_ELEMENT * own + int(side[1])
            else:
                raise CaseError(f"a {kind} element has no side '{side[:20]}'.")

    @cached_property
    def _free_faces(self) -> Integers:
        faces, rows = [], []
        for block, (kind, cells) in enumerate(self.raw.blocks):
            for number, corners in enumerate(_SIDES.get(kind[:3], "").split(), 1):
                faces.append(_PER_ELEMENT * (block * _PER_BLOCK + np.arange(len(cells))) + number)
                rows.append(cells[:, list(map(int, corners))])
                if corners[2] == corners[3]:
                    rows[-1][:, 3] = -1
        numbers = number_rows(np.vstack(rows))
        return np.concatenate(faces)[np.bincount(numbers)[numbers] == 1]

    def read_boundary(self, scope: Scope, card: Card) -> None:
        named = {"ENCASTRE": "123", "PINNED": "123", "XSYMM": "1", "YSYMM": "2", "ZSYMM": "3"}
        named |= {"XASYMM": "23", "YASYMM": "13", "ZASYMM": "12"}
        entries: dict[str, list[str]] = {}
        for row in card.rows():
            entry, first, last, value = [*row, "", "", ""][:4]
            if first.upper() in named:
                entries.setdefault(named[first.upper()], []).append(entry)
            elif first.isdecimal() and real(value):
                self.doubts["nodes with a displacement other than zero are left free"] = None
            elif first.isdecimal():
                low, high = integer(first), integer(last or first)
                axes = "".join(axis for axis in "123" if low <= int(axis) <= high)
                entries.setdefault(axes, []).append(entry)
        for axes, own in entries.items():
            self.held.setdefault(axes, []).append(self.lookup(scope, "NSET", own))

    def export(self, name: str, kind: str, members: Integers) -> None:
        if kind in ("NSET", "POINTS"):
            self.raw.add_nodes(name, members)
            return
        self.raw.add_nodes(name, members[members < 0])
        members = members[members >= 0]
        elements, sides = (
            divmod(members, _PER_ELEMENT) if kind == "FACES" else (members, 0 * members)
        )
        for side in np.unique(sides):
            for (shape, cells), _ in self.cells(elements[sides == side]):
                if side and dimension_of(shape) == 3:
                    corners = _SIDES[shape[:3]].split()[side - 1]
                    self.raw.add_set(name, "quad", cells[:, list(map(int, corners))])
                else:
                    self.raw.add_set(name, shape, cells)


def add_sets(scopes: list[Scope], raw: RawMesh) -> None:
    """An instance's set is INSTANCE.name where another instance, or the assembly, has that name."""
    deck = _Deck(scopes, raw)
    for scope in scopes:
        for card in scope.cards:
            kind = _NAMING.get(card.keyword, "")
            with card.blamed():
                if card.keyword == kind:
                    scope.add(kind, card.option(kind), deck.read_set(scope, card))
                elif kind and card.options.get(kind):
                    labels = scope.defined.get(id(card), _NONE)
                    scope.add(kind, card.options[kind], scope.members(kind, labels))
        for card in scope.cards:
            with card.blamed():
                if card.keyword == "SURFACE":
                    deck.read_surface(scope, card)
    owners = Counter(name for scope in scopes for name in scope.spellings)
    for scope in scopes:
        for (kind, key), members in sorted(scope.sets.items(), key=lambda own: own[0][0] != "NSET"):
            # CAE puts elements behind each surface, and beside each set of nodes.
            if kind != "ELSET" or not (key.startswith("_") or ("NSET", key) in scope.sets):
                prefix = f"{scope.name}." if scope.name and owners[key] > 1 else ""
                name = prefix + scope.spellings[key]
                if kind in ("FACES", "POINTS") and ("NSET", key) in scope.sets:
                    name += "-surface"  # a set and a surface may share a name, and nothing else
                elif kind == "ELSET" and any(
                    (own, key) in scope.sets for own in ("FACES", "POINTS")
                ):
                    name += "-volume"
                deck.export(name, kind, np.concatenate(members))
    if "BOUNDARY" not in owners:
        _add_boundary(deck, scopes[-1])


def _add_boundary(deck: _Deck, model: Scope) -> None:
    """Few users clamp by it, so a card that cannot be read spoils only this set."""
    try:
        is_renewed = False
        for card in model.cards:
            is_renewed &= card.keyword != "STEP"
            if card.keyword == "BOUNDARY":
                if card.options.get("OP", "").upper() == "NEW" and not is_renewed:
                    if deck.held:
                        deck.doubts[
                            "OP=NEW replaces it in a step, and the last step's is taken"
                        ] = None
                    deck.held, is_renewed = {}, True
                with card.blamed():
                    deck.read_boundary(model, card)
    except CaseError as error:
        deck.raw.remarks["boundary"] = str(error).rstrip(".")
    else:
        if deck.held:
            add_constraints(deck.raw, "boundary", deck.held)
        for doubt in deck.doubts:
            deck.raw.remark("boundary", doubt)
