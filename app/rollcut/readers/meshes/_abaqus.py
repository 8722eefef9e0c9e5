"""Abaqus and CalculiX input decks.

meshio's reader is not used, because it loses data in silence: it keeps only the last *NODE block
and the last part of a set, ends a block at a comment, and knows neither surfaces nor instances.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rollcut.readers._files import decode, locate, read_bytes
from rollcut.readers.meshes._raw import MOST_MEGABYTES, RawMesh
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Integers

_SOLIDS = {
    4: "tetra",
    10: "tetra10",
    8: "hexahedron",
    20: "hexahedron20",
    6: "wedge",
    15: "wedge15",
    5: "pyramid",
}
_FACES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "tet": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hex": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
_MOVING_NODES = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_CONSTRAINTS = {"TIE", "EQUATION", "MPC", "COUPLING", "CONTACT PAIR", "RIGID BODY"}
_NAMING = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET", "SURFACE": "NAME"}


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [entry.strip().strip('"') for entry in line.rstrip(", \t").split(",")]


def _lines(path: Path, content: bytes, depth: int = 0) -> Iterator[str]:
    for line in map(str.strip, decode(content, path.name).split("\n")):
        included = line[:1] == "*" and re.fullmatch(
            r"\*\s*include\s*,\s*input\s*=\s*\"?(.*?)\"?", line, re.I
        )
        if included:
            if depth > 8:
                raise CaseError(f"{path.name} includes itself.")
            other = locate(included[1], path.parent)
            yield from _lines(other, read_bytes(other, MOST_MEGABYTES), depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _cards(lines: Iterator[str]) -> list[_Card]:
    cards = [_Card("", {})]
    for line in lines:
        if line.startswith("*"):
            keyword, *options = line[1:].split(",")
            pairs = (option.partition("=") for option in options)
            cards.append(
                _Card(
                    keyword.strip().upper(),
                    {k.strip().upper(): v.strip().strip('"') for k, _, v in pairs},
                )
            )
        else:
            cards[-1].lines.append(line)
    return cards


def _elements(card: _Card) -> tuple[str, Integers]:
    """meshio's name for the type, and rows of an element's number and its nodes."""
    kind = card.options.get("TYPE", "").upper()
    solid = re.match(r"[DF]?C?3D(\d+)", kind)
    if solid and int(solid[1]) in _SOLIDS:  # these may run over several lines
        numbers = np.array(" ".join(card.lines).replace(",", " ").split(), dtype=np.int64)
        return _SOLIDS[int(solid[1])], numbers.reshape(-1, int(solid[1]) + 1)
    if kind.startswith(("C3D", "SC", "COH")):
        raise CaseError(f"{kind} elements cannot be used. Mesh with C3D4, C3D10, C3D8 or C3D20.")
    rows = np.array(list(card.rows()), dtype=np.int64)
    nodes = rows.shape[1] - 1
    if (
        kind.startswith(("B", "T2D", "T3D", "SPRING", "DASHPOT", "PIPE", "CONN"))
        or nodes not in _FACES
    ):
        return f"{'line' if nodes > 1 else 'vertex'} ({kind})", rows
    return f"{_FACES[nodes]} ({kind})", rows


class _Sets(dict[str, list[int]]):
    """Names count in any letter case, and a second card of a name adds to the first."""

    def named(self, name: str) -> list[int]:
        known = next((known for known in self if known.upper() == name.upper()), name)
        return self.setdefault(known, [])

    def members(self, entry: str) -> list[int]:
        """A number or a set's name, either perhaps after its instance's."""
        for name in (entry, entry.rpartition(".")[2]):
            if name.isdecimal():
                return [int(name)]
            if any(known.upper() == name.upper() for known in self):
                return list(self.named(name))
        raise ValueError(f"it uses the set '{entry}' without defining it")

    def read(self, card: _Card) -> None:
        members = self.named(card.options[card.keyword])
        for row in card.rows():
            if "GENERATE" in card.options:
                first, last, stride = map(int, [*row, "1"][:3])
                if last - first > 10**8:
                    raise ValueError("a generated set is too large")
                members.extend(range(first, last + 1, stride))
            else:
                members.extend(number for entry in row if entry for number in self.members(entry))


def _require_plain(cards: list[_Card]) -> None:
    instances = [card for card in cards if card.keyword == "INSTANCE"]
    if (
        len(instances) > 1
        or sum(card.keyword == "PART" for card in cards) > 1
        or any(float(entry) for card in instances for row in card.rows() for entry in row)
    ):
        raise CaseError(
            "it has several parts, or a moved instance. Write the deck without parts and assemblies."
        )
    for card in cards:
        is_local = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
        is_elsewhere = card.keyword in ("NODE", "ELEMENT") and "INPUT" in card.options
        if (
            card.keyword in _MOVING_NODES
            or is_local
            or is_elsewhere
            or (card.keyword == "SYSTEM" and card.lines)
        ):
            raise CaseError(
                f"this *{card.keyword} is not read. List every node and element, in global coordinates."
            )


def _separate_scopes(cards: list[_Card]) -> None:
    """Where the assembly has a set of the same name, call the part's own INSTANCE.name."""
    end = next((n for n, card in enumerate(cards) if card.keyword == "END INSTANCE"), len(cards))
    instance = next((c.options.get("NAME") for c in cards if c.keyword == "INSTANCE"), None)
    outer = {c.options.get(_NAMING.get(c.keyword, ""), "").upper() for c in cards[end:]} - {""}

    def qualified(name: str) -> str:
        return f"{instance}.{name}" if name.upper() in outer else name

    for index, card in enumerate(cards):
        key = _NAMING.get(card.keyword, "")
        if index < end and key in card.options:
            card.options[key] = qualified(card.options[key])
        if card.keyword in ("NSET", "ELSET", "SURFACE") and (
            index < end or "INSTANCE" in card.options
        ):
            names = 1 if card.keyword == "SURFACE" else None
            card.lines = [
                ",".join([*map(qualified, row[:names]), *row[names or len(row) :]])
                for row in card.rows()
            ]


def read_abaqus(path: Path, content: bytes) -> RawMesh:
    cards = _cards(_lines(path, content))
    _require_plain(cards)
    _separate_scopes(cards)
    if ignored := sorted(_CONSTRAINTS & {card.keyword for card in cards}):
        warn(f"{path.name}: *{', *'.join(ignored)} is not modelled.")
    nodes: dict[int, list[float]] = {}
    blocks, surfaces = [], []
    node_sets, element_sets = _Sets(), _Sets()
    is_outside = False  # an assembly's own nodes are reference points, numbered anew
    for card in cards:
        is_outside |= card.keyword == "END INSTANCE"
        if card.keyword == "NODE" and not is_outside:
            found = {
                int(row[0]): [float(x.upper().replace("D", "E")) for x in row[1:4]]
                for row in card.rows()
            }
            nodes |= found
            if "NSET" in card.options:
                node_sets.named(card.options["NSET"]).extend(found)
        elif card.keyword == "ELEMENT" and card.lines:
            blocks.append(_elements(card))
            if "ELSET" in card.options:
                element_sets.named(card.options["ELSET"]).extend(blocks[-1][1][:, 0].tolist())
        elif card.keyword == "NSET" and is_outside and "INSTANCE" not in card.options:
            continue
        elif card.keyword in ("NSET", "ELSET"):
            (node_sets if card.keyword == "NSET" else element_sets).read(card)
        elif card.keyword == "SURFACE":
            surfaces.append(card)
    if not nodes:
        raise ValueError("it has no *NODE")

    labels = np.array(sorted(nodes))

    def places(numbers: Integers | list[int]) -> Integers:
        found = np.searchsorted(labels, numbers).clip(max=len(labels) - 1)
        return np.where(labels[found] == numbers, found, -1)

    raw = RawMesh(
        np.array([nodes[label] for label in labels.tolist()]),
        [(kind, places(rows[:, 1:])) for kind, rows in blocks],
    )

    def elements(numbers: list[int]) -> Iterator[tuple[str, Integers]]:
        for (kind, cells), (_, rows) in zip(raw.blocks, blocks, strict=True):
            yield kind, cells[np.isin(rows[:, 0], numbers)]

    for name, numbers in node_sets.items():
        raw.node_sets[name] = [np.setdiff1d(places(numbers), [-1])]
    for name, numbers in element_sets.items():
        if not name.startswith("_") and name not in node_sets:  # CAE's own, behind a surface
            for kind, cells in elements(numbers):
                raw.add_set(name, kind, cells)
    for card in surfaces:
        name, by_side = card.options["NAME"], _Sets()
        for entry, *side in card.rows():
            if card.options.get("TYPE", "").upper() == "NODE":
                raw.node_sets.setdefault(name, []).append(
                    np.setdiff1d(places(node_sets.members(entry)), [-1])
                )
            elif side and re.fullmatch(r"[Ss][1-6]", side[0]):
                by_side.named(side[0]).extend(element_sets.members(entry))
        for side_name, numbers in by_side.items():
            for kind, cells in elements(numbers):
                if len(cells) and kind[:3] in _SIDES:
                    raw.face_sets.setdefault(name, []).append(
                        cells[:, _SIDES[kind[:3]][int(side_name[1]) - 1]]
                    )
    return raw
