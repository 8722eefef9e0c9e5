"""Cells of several shapes and orders into cells of one kind, which is what a solid has.

Cells are rows of nodes in Basix order: the vertices, and then the middles of the edges, with -1 for one
that is left out. A set of nodes takes in each new node on an edge, face or cell that it covers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from rollcut.mesh._cells import ReferenceCell, reference_cell
from rollcut.mesh._solid import completed, distinct_corners, number_rows
from rollcut.support._types import Floats, Integers

type Block = tuple[ReferenceCell, Integers]

_COLLAPSED = {4: "tetrahedron", 5: "pyramid", 6: "prism"}


@dataclass(frozen=True, eq=False)
class MixedMesh:
    points: Floats
    blocks: list[Block]
    sets: dict[str, Integers]


def collapses_conform(hexahedra: Integers) -> bool:
    """Whether linear hexahedra that repeat vertices are wedges, and double the same corner of each
    triangle that they share. Then they can serve as they are."""
    faces = hexahedra[:, reference_cell("hexahedron").faces].reshape(-1, 4)
    return bool(
        np.sum(distinct_corners(hexahedra) >= 0, axis=1).min() >= 6
        and number_rows(faces).max() == number_rows(distinct_corners(faces)).max()
    )


def uncollapsed(hexahedra: Integers) -> Iterator[Block]:
    """Those that repeat vertices, as the wedges, pyramids and tetrahedra that they stand for."""
    brick = reference_cell("hexahedron")
    firsts = (hexahedra[:, :8, None] == hexahedra[:, None, :8]).argmax(axis=2)
    patterns, pattern_of = np.unique(firsts, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        cells, vertices = hexahedra[pattern_of.ravel() == index], np.unique(pattern)
        middles = {frozenset(ends): 8 + n for n, ends in enumerate(pattern[brick.edges].tolist())}
        shape = reference_cell(_COLLAPSED.get(len(vertices), "hexahedron"))
        for order in permutations(vertices) if shape is not brick else ():
            edges = [frozenset(ends) for ends in np.array(order)[shape.edges].tolist()]
            if all(edge in middles for edge in edges):
                yield shape, cells[:, [*order, *(middles[edge] for edge in edges)]]
                break
        else:
            yield brick, cells


def with_midsides(mesh: MixedMesh) -> MixedMesh:
    """An edge without a middle node takes its neighbour's, or is straight."""
    ends = np.vstack([cells[:, shape.edges].reshape(-1, 2) for shape, cells in mesh.blocks])
    given = np.concatenate([cells[:, shape.vertex_count :].ravel() for shape, cells in mesh.blocks])
    numbers = number_rows(ends)
    middles = np.full(numbers.max() + 1, -1)
    middles[numbers[given >= 0]] = given[given >= 0]
    straight = ends[np.unique(numbers, return_index=True)[1][middles < 0]]
    added = len(mesh.points) + np.arange(len(straight))
    middles[middles < 0] = added
    sizes = np.cumsum([len(cells) * len(shape.edges) for shape, cells in mesh.blocks])
    filled = np.split(np.where(given >= 0, given, middles[numbers]), sizes[:-1])
    return MixedMesh(
        np.vstack([mesh.points, mesh.points[straight].mean(axis=1)]),
        [
            (shape, np.hstack([cells[:, : shape.vertex_count], own.reshape(len(cells), -1)]))
            for (shape, cells), own in zip(mesh.blocks, filled, strict=True)
        ],
        {
            name: np.r_[nodes, added[np.isin(straight, nodes).all(axis=1)]]
            for name, nodes in mesh.sets.items()
        },
    )


def _cones(shape: ReferenceCell) -> list[list[tuple[int, ...]]]:
    """Right-handed tetrahedra, each vertex given by the cell's vertices that it lies between."""
    tip = (4,) if shape.name == "pyramid" else tuple(range(shape.vertex_count))
    cones = []
    for face in shape.faces:
        rims = [edge for edge in shape.edges.tolist() if {*edge} <= {*face}]
        triangles = [[(a,), (b,), tuple(face)] for a, b in rims]
        for triangle in triangles if len(face) == 4 else [[(vertex,) for vertex in face]]:
            corners = np.array([shape.points[list(own)].mean(axis=0) for own in (*triangle, tip)])
            if abs(volume := np.linalg.det(corners[1:] - corners[0])) > 1e-9:
                cones.append([*triangle[:: 1 if volume > 0 else -1], tip])
    return cones


def _right_handed(shape: ReferenceCell, points: Floats, cells: Integers) -> bool:
    """Of most cells. Formats differ in this, and some from shape to shape."""
    corners = points[cells[:, : shape.vertex_count]]
    places = shape.points[: shape.vertex_count]
    slopes = np.einsum("vd,cvx->cxd", places - places.mean(axis=0), corners)
    return bool(np.mean(np.linalg.det(slopes) > 0) >= 0.5)


def as_tetrahedra(mesh: MixedMesh, quadrilaterals: Integers) -> tuple[MixedMesh, Integers]:
    """Each cell is split about its centre and those of its four-sided faces, so neighbours conform.

    Needs every midside node. Also returns the centres of `quadrilaterals`, or -1 where one is no face.
    """
    faces = [
        cells[:, face] for shape, cells in mesh.blocks for face in shape.faces if len(face) == 4
    ]
    numbers = len(mesh.points) + number_rows(np.vstack([*faces, quadrilaterals]))
    *face_centres, asked = np.split(numbers, np.cumsum([len(own) for own in faces], dtype=int))
    count, centres = int(numbers.max(initial=len(mesh.points))) + 1, iter(face_centres)
    linear, plans = [], []
    for shape, cells in mesh.blocks:
        vertex: dict[tuple[int, ...], Integers] = {
            (n,): cells[:, n] for n in range(shape.vertex_count)
        }
        vertex |= {tuple(face): next(centres) for face in shape.faces if len(face) == 4}
        vertex[tuple(range(shape.vertex_count))] = count + np.arange(len(cells))
        count += len(cells)
        cones = [[(0,), (1,), (2,), (3,)]] if shape.is_simplex else _cones(shape)
        if not _right_handed(shape, mesh.points, cells):
            cones = [[b, a, c, d] for a, b, c, d in cones]
        linear += [np.column_stack([vertex[own] for own in cone]) for cone in cones]
        plans.append(cones)

    tetrahedron, corners = reference_cell("tetrahedron"), np.vstack(linear)
    edges = count + number_rows(corners[:, tetrahedron.edges].reshape(-1, 2)).reshape(-1, 6)
    pieces, start = np.hstack([corners, edges]), 0
    points = np.zeros((pieces.max() + 1, 3))
    members: dict[str, list[Integers]] = {name: [] for name in mesh.sets}
    for (shape, cells), cones in zip(mesh.blocks, plans, strict=True):
        own = pieces[start : start + len(cones) * len(cells)].reshape(len(cones), len(cells), 10)
        start += len(cones) * len(cells)
        nodes = [[cone[v] for v in between] for cone in cones for between in tetrahedron.parents]
        means = [np.mean([shape.points[list(v)].mean(axis=0) for v in node], 0) for node in nodes]
        places, firsts = np.unique(np.round(means, 12), axis=0, return_index=True)
        new = own.transpose(1, 0, 2).reshape(len(cells), -1)[:, firsts]
        whole, full = completed(shape, mesh.points, cells)
        points[new] = shape.tabulate(places)[0] @ whole[full]
        leans_on = _supports(shape, [nodes[first] for first in firsts], cells.shape[1])
        for name, chosen in mesh.sets.items():
            is_member = np.isin(cells, chosen)
            touched = is_member.any(axis=1)
            members[name].append(new[touched][~(~is_member[touched] @ leans_on)])
    sets = {name: np.unique(np.concatenate(found)) for name, found in members.items()}
    split = replace(mesh, points=points, blocks=[(tetrahedron, pieces)], sets=sets)
    return split, np.where(np.isin(asked, corners), asked, -1)


def _supports(shape: ReferenceCell, nodes: list[list[tuple[int, ...]]], given: int) -> Integers:
    """Whether each given node of the cell must be in a set for each new node to be in it."""
    old, columns = shape.parents[:given], []
    for node in nodes:
        spanned = tuple(sorted({vertex for between in node for vertex in between}))
        is_old = spanned in old
        columns.append([own == spanned if is_old else {*own} <= {*spanned} for own in old])
    return np.array(columns).T
