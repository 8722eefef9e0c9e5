"""What a mesh file holds, before it is checked."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers

MOST_MEGABYTES = 2000
LEFT_OUT = -2
"""Stands for a midside node that an element does without."""

_DIMENSIONS = ("point", "curve", "surface", "volume")

type Block = tuple[str, Integers]


def dimension_of(cell_type: str) -> int:
    """Of one of meshio's cell types."""
    for dimension, names in enumerate([("vertex",), ("line",), ("triangle", "quad", "polygon")]):
        if cell_type.startswith(names):
            return dimension
    return 3


def listing(counts: Mapping[str, int]) -> str:
    return " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


@dataclass
class RawMesh:
    """Blocks of cells with meshio's names and node order, and named sets. -1 is an undefined node.

    Attributes:
        face_sets: the corners of faces, in order around them.
        edge_sets: the ends of lines, whose nodes are also among the `node_sets`.
        remarks: what to tell a user who takes that set for a clamp.
        unit: in metres, if the file states it.
        inner_nodes: those within solid cells or their faces that the blocks leave out.
    """

    points: Floats
    blocks: list[Block]
    node_sets: dict[str, list[Integers]] = field(default_factory=dict)
    face_sets: dict[str, list[Integers]] = field(default_factory=dict)
    remarks: dict[str, str] = field(default_factory=dict)
    unit: float | None = None
    inner_nodes: list[int] = field(default_factory=list)
    edge_sets: dict[str, list[Integers]] = field(default_factory=dict)

    def remark(self, name: str, words: str) -> None:
        self.remarks[name] = "; ".join(filter(None, [self.remarks.get(name), words]))

    def add_nodes(self, name: str, nodes: Integers) -> None:
        self.node_sets.setdefault(name, []).append(np.asarray(nodes, dtype=np.int64))

    def add_set(self, name: str, cell_type: str, cells: Integers) -> None:
        """Name the faces among these cells, or else their nodes."""
        if not len(cells):
            return
        if cell_type.startswith(("triangle", "quad")):
            corners = 3 if cell_type.startswith("triangle") else 4
            self.face_sets.setdefault(name, []).append(cells[:, :corners])
        else:
            self.add_nodes(name, np.unique(cells[cells != LEFT_OUT]))
        if cell_type.startswith("line"):
            self.edge_sets.setdefault(name, []).append(cells[:, :2])

    def add_groups(self, groups: list[tuple[str, Block]], is_numbered: bool = False) -> None:
        """Groups of one name are joined, but a volume stays apart from its faces, edges and points.

        A number means another thing in each dimension. It goes to the faces, and others get a suffix.
        """
        groups = [(name, block) for name, block in groups if len(block[1])]
        dimensions: dict[str, set[int]] = {}
        for name, (cell_type, _) in groups:
            dimensions.setdefault(name, set()).add(dimension_of(cell_type))
        for name, (cell_type, cells) in groups:
            dimension = dimension_of(cell_type)
            if len(dimensions[name]) > 1 and (dimension != 2 if is_numbered else dimension == 3):
                name = f"{name}-{_DIMENSIONS[dimension]}"
            self.add_set(name, cell_type, cells)


class Numbering:
    """From the numbers that a file gives its nodes to their places."""

    def __init__(self, labels: Integers) -> None:
        self._order = np.argsort(labels, kind="stable")
        self.labels = np.asarray(labels, dtype=np.int64)[self._order]

    def places(self, labels: Integers | list[int]) -> Integers:
        """-1 where there is no such number."""
        wanted = np.asarray(labels, dtype=np.int64)
        if not len(self.labels):
            return np.full(wanted.shape, -1)
        found = np.searchsorted(self.labels, wanted).clip(max=len(self.labels) - 1)
        return np.where(self.labels[found] == wanted, self._order[found], -1)

    def between(self, first: int, last: int, stride: int = 1) -> Integers:
        """The numbers of a range that exist."""
        start, stop = np.searchsorted(self.labels, [first, last + 1])
        inside = self.labels[start:stop]
        return inside[(inside - first) % stride == 0]

    def cells(self, rows: Integers, corners: int) -> Integers:
        """Node 0 among the midside nodes is one that is left out."""
        cells = self.places(rows)
        cells[:, corners:][(rows[:, corners:] == 0) & (cells[:, corners:] < 0)] = LEFT_OUT
        if np.any(cells == -1):
            raise CaseError(
                f"it has elements with nodes that it does not define, such as {rows[cells == -1][0]}."
            )
        return cells


def add_constraints(raw: RawMesh, name: str, held: Mapping[str, list[Integers]]) -> None:
    """A set of the nodes that are held along x, y and z, on however many cards.

    `held` gives the nodes for each spelling of the directions, such as "13".
    """
    along = [
        np.concatenate([[], *(own for given in held if axis in given for own in held[given])])
        for axis in "123"
    ]
    clamped = np.intersect1d(np.intersect1d(along[0], along[1]), along[2])
    raw.add_nodes(name, clamped)
    if partly := len(np.setdiff1d(np.concatenate(along), clamped)):
        raw.remarks[name] = (
            f"the file holds {partly:,} of its nodes in only some directions, and rollcut leaves "
            "those free"
        )


def warn_of_materials(file: str, names: list[str]) -> None:
    if len(names) > 1:
        warn(
            f"{file} has {len(names)} materials ({', '.join(names[:6])}), but all of the part gets "
            "workpiece.material. Its frequencies will differ from the file's."
        )


def warn_of_unmodelled(file: str, counts: Counter[str]) -> None:
    """Whatever a reader neither reads nor knows to be without effect on the modes."""
    if names := [name[:24] for name in sorted(counts)]:
        warn(
            f"{file}: {', '.join(names[:20])}{', …' * (len(names) > 20)} "
            f"{'is' if len(names) == 1 else 'are'} not modelled. Any mass, stiffness or joint that "
            f"{'it gives' if len(names) == 1 else 'they give'} is missing from the results."
        )
