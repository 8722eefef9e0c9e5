"""Meshes in universal files, as Salome, NX and Gmsh write them.

gmsh reads these too, but drops groups of nodes, Salome's dataset 2467, pyramids and the units.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rollcut.readers._universal import Dataset, datasets
from rollcut.readers.decks._text import integer, real
from rollcut.readers.meshes._raw import (
    Block,
    Numbering,
    RawMesh,
    dimension_of,
    warn_of_materials,
    warn_of_unmodelled,
)
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats, Integers

# Parabolic elements list each ring of corners and midside nodes as it is walked round.
_SOLIDS = {
    4: ("tetra", [*range(4)]),
    5: ("pyramid", [*range(5)]),
    6: ("wedge", [*range(6)]),
    8: ("hexahedron", [*range(8)]),
    10: ("tetra10", [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
    13: ("pyramid13", [0, 2, 4, 6, 12, 1, 3, 5, 7, 8, 9, 10, 11]),
    15: ("wedge15", [0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8]),
    20: ("hexahedron20", [0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11]),
}
_FACES = {
    3: ("triangle", [0, 1, 2]),
    6: ("triangle6", [0, 2, 4, 1, 3, 5]),
    4: ("quad", [0, 1, 2, 3]),
    8: ("quad8", [0, 2, 4, 6, 1, 3, 5, 7]),
    9: ("quad8", [0, 2, 4, 6, 1, 3, 5, 7]),
}
_NODE, _ELEMENT = 7, 8
_GROUPS = {
    2417: 2,
    2429: 2,
    2430: 2,
    2432: 2,
    2435: 4,
    2452: 4,
    2467: 4,
    2477: 4,
}  # numbers per member
_PROPERTIES = (2437, 2448, 2470)  # without these, faces and lines only mark the solid
_WITHOUT_BEARING = {
    *(151, 156, 164, 2400, 2411, 2412, *_GROUPS),  # the header, and what is read
    *(18, 2420),  # coordinate systems, in which dataset 2411 does not give its nodes
    *(55, 56, 57, 58, 82, 1858, 2414, 2431),  # results and trace lines
    *(790, 792, 1710, 1714, 1716, *_PROPERTIES),  # loads, and tables of materials
}


def _words(dataset: Dataset) -> list[str]:
    return dataset.body.decode("latin-1").split()


def _nodes(dataset: Dataset) -> tuple[Integers, Floats]:
    """Their coordinates are the part's own, whichever system they name for their export."""
    words = _words(dataset)
    if len(words) % 7:
        raise CaseError("a node lacks some of its seven numbers.")
    labels = np.array([integer(word) for word in words[::7]], dtype=np.int64)
    return labels, np.column_stack([[real(word) for word in words[n::7]] for n in (4, 5, 6)])


def _elements(dataset: Dataset, found: dict[tuple[int, int], list[list[int]]]) -> None:
    """Rows of number, material and nodes, by descriptor and count of nodes."""
    numbers, at = [integer(word) for word in _words(dataset)], 0
    while at < len(numbers):
        label, descriptor, _, material, _, count = [*numbers[at : at + 6], 0, 0, 0, 0, 0][:6]
        at += 9 if descriptor < 35 else 6  # a beam has its orientation and sections in between
        if count < 1 or at + count > len(numbers):
            raise CaseError(f"element {label} lacks its nodes.")
        found.setdefault((descriptor, count), []).append(
            [label, material, *numbers[at : at + count]]
        )
        at += count


def _groups(dataset: Dataset) -> Iterator[tuple[str, Integers]]:
    """Names, and rows of a member's kind and number."""
    try:
        lines = iter(dataset.body.decode().splitlines())
    except UnicodeDecodeError:
        lines = iter(dataset.body.decode("latin-1").splitlines())
    width = _GROUPS[dataset.number]
    for head in filter(str.strip, lines):
        name, count, numbers = next(lines, "").strip(), integer(head.split()[-1]), list[int]()
        while len(numbers) < width * count and (line := next(lines, None)) is not None:
            numbers += map(integer, line.split())
        if len(numbers) != width * count:
            raise CaseError(f"the group '{name[:40]}' does not have its {count} members.")
        yield name or head.split()[0], np.array(numbers, dtype=np.int64).reshape(-1, width)[:, :2]


def _block(descriptor: int, rows: Integers, nodes: Numbering) -> Block:
    count = rows.shape[1]
    kind, order = "line" if descriptor < 35 else f"vertex (type {descriptor})", [*range(count)]
    if 40 < descriptor < 100:
        kind, order = _FACES.get(count, ("polygon", order))
    elif 100 < descriptor < 120 or descriptor in (312, 313):
        kind, order = _SOLIDS.get(count, (f"{count}-node solid", order))
    corners = {"tet": 4, "pyr": 5, "wed": 6, "hex": 8}.get(kind[:3], len(order))
    return kind, nodes.cells(rows[:, order], corners)


def read_unv(path: Path, content: bytes) -> RawMesh:
    nodes, groups = [], list[tuple[str, Integers]]()
    elements: dict[tuple[int, int], list[list[int]]] = {}
    unmodelled: Counter[str] = Counter()
    units, has_properties = None, False
    for dataset in datasets(content, path.name):
        has_properties |= dataset.number in _PROPERTIES
        try:
            if dataset.number == 2411:
                nodes.append(_nodes(dataset))
                units = dataset.units
            elif dataset.number == 2412:
                _elements(dataset, elements)
            elif dataset.number in _GROUPS:
                groups += _groups(dataset)
            elif dataset.number not in _WITHOUT_BEARING:
                unmodelled[f"dataset {dataset.number}"] += 1
        except CaseError as error:
            raise CaseError(
                f"in dataset {dataset.number} at line {dataset.line}, {error}"
            ) from None
    if not nodes or not elements:
        raise CaseError("it has no nodes and elements as datasets 2411 and 2412. Export it so.")
    labels, points = map(np.concatenate, zip(*nodes, strict=True))
    numbering, tables = Numbering(labels), [np.array(rows) for rows in elements.values()]
    blocks = [
        _block(key[0], own[:, 2:], numbering) for key, own in zip(elements, tables, strict=True)
    ]
    raw = RawMesh(points, blocks, unit=units.length if units else None)

    members, numberings = [], [Numbering(own[:, 0]) for own in tables]
    for name, rows in groups:
        raw.add_nodes(name, numbering.places(rows[rows[:, 0] == _NODE, 1]))
        places = np.array([own.places(rows[rows[:, 0] == _ELEMENT, 1]) for own in numberings])
        members += [
            (name, (kind, cells[own[own >= 0]]))
            for (kind, cells), own in zip(blocks, places, strict=True)
        ]
        if np.any(places.max(axis=0) < 0):
            raw.add_nodes(name, np.array([-1]))
    raw.add_groups(members)
    solids = [
        own[:, 1] for own, (kind, _) in zip(tables, blocks, strict=True) if dimension_of(kind) == 3
    ]
    materials = np.unique(np.concatenate([[], *solids])).astype(int)
    warn_of_materials(path.name, [f"table {number}" for number in materials])
    unmodelled.update(f"element {kind[8:-1]}" for kind, _ in blocks if not dimension_of(kind))
    if has_properties:
        unmodelled.update(f"element {kind}" for kind, _ in blocks if dimension_of(kind) in (1, 2))
    warn_of_unmodelled(path.name, unmodelled)
    return raw
