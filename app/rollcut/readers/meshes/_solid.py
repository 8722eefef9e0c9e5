"""From what a mesh file or a DOLFINx mesh holds to a solid, with the checks on the way."""

from collections import Counter
from dataclasses import replace

import numpy as np

from rollcut.mesh._cells import reference_cell
from rollcut.mesh._gathered import GatheredMesh, GatheredTags
from rollcut.mesh._mixed import (
    Block,
    MixedMesh,
    as_tetrahedra,
    collapses_conform,
    uncollapsed,
    with_midsides,
)
from rollcut.mesh._regions import millimetres
from rollcut.mesh._solid import MOST_CELLS, Solid, build_solid, distinct_corners, number_rows
from rollcut.readers.meshes._raw import LEFT_OUT, RawMesh, dimension_of, listing
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Flags, Integers

_SHAPES = {
    f"{kind}{nodes if index else ''}": (shape, nodes)
    for kind, shape, counts in (
        ("tetra", "tetrahedron", (4, 10)),
        ("pyramid", "pyramid", (5, 13, 14)),
        ("wedge", "prism", (6, 15, 18)),
        ("hexahedron", "hexahedron", (8, 20, 27)),
    )
    for index, nodes in enumerate(counts)
}
_USABLE = "rollcut needs linear or quadratic tetrahedra, hexahedra, wedges or pyramids."
_MOST_PIECES = {"tetrahedron": 1, "pyramid": 4, "prism": 14, "hexahedron": 24}


def to_solid(raw: RawMesh, scale: float, name: str) -> Solid:
    """`scale` is the file's unit in metres, and `name` is for messages."""
    points = np.asarray(raw.points, dtype=float)
    blocks = _volume_cells(raw, name)
    if points.ndim != 2 or points.shape[1] != 3:
        raise CaseError(f"{name} does not give three coordinates for each node.")
    for _, block in raw.blocks:
        if np.any((block >= len(points)) | ((block < 0) & (block != LEFT_OUT))):
            raise CaseError(f"{name} has elements with nodes that it does not define.")
    in_solid = np.zeros(len(points), dtype=bool)
    in_solid[raw.inner_nodes] = True
    for _, cells in blocks:
        in_solid[cells[cells >= 0]] = True
    if not np.all(np.abs(points[in_solid]) < 1e30):
        raise CaseError(f"{name} has coordinates that are not finite numbers.")
    _report_strays(raw, in_solid, name)

    given = {key: np.unique(np.concatenate(found)) for key, found in raw.node_sets.items()}
    mesh = MixedMesh(
        scale * np.where(in_solid[:, None], points, 0),
        blocks,
        {key: nodes[nodes >= 0] for key, nodes in given.items()},
    )
    faces = {  # a triangle doubles its last corner
        key: np.vstack([own[:, [0, 1, 2, -1]] for own in found]).astype(np.int64)
        for key, found in raw.face_sets.items()
    }
    mesh, faces = _of_one_kind(mesh, faces, name)
    ((shape, cells),) = mesh.blocks
    solid = build_solid(shape.name, mesh.points, cells, mesh.sets, faces)
    _require_untangled(solid, name)
    return replace(solid, remarks=_remarks(raw, given, solid, in_solid))


def gathered_solid(mesh: GatheredMesh, tags: GatheredTags | None, scale: float) -> Solid:
    """Its cells and their vertices keep their order, so that fields can go back to that mesh."""
    if len(mesh.cells) > MOST_CELLS:
        raise CaseError(f"the mesh has more than the limit of {MOST_CELLS:,} cells.")
    faces = tags.faces if tags else None
    solid = build_solid(mesh.cell_name, scale * mesh.points, mesh.cells, face_sets=faces)
    _require_untangled(solid, "the mesh", is_handed=False)
    return solid


def _volume_cells(raw: RawMesh, name: str) -> list[Block]:
    counts: Counter[str] = Counter()
    for cell_type, block in raw.blocks:
        counts[cell_type] += len(block)
    volumes = {kind: count for kind, count in counts.items() if count and dimension_of(kind) == 3}
    if not volumes:
        raise CaseError(
            f"{name} has no solid elements, only {listing(counts) or 'nodes'}. {_USABLE}"
        )
    if others := {kind: count for kind, count in volumes.items() if kind not in _SHAPES}:
        raise CaseError(f"{name} has {listing(others)} elements. {_USABLE}")
    if sum(volumes.values()) > MOST_CELLS:
        raise CaseError(f"{name} has more than the limit of {MOST_CELLS:,} cells.")
    blocks = []
    for cell_type in volumes:
        own = [block for kind, block in raw.blocks if kind == cell_type]
        shape, nodes = reference_cell(_SHAPES[cell_type][0]), _SHAPES[cell_type][1]
        if any(block.shape[1:] != (nodes,) for block in own):
            raise CaseError(f"{name} has {cell_type} elements without {nodes} nodes.")
        cells = np.vstack(own).astype(np.int64)
        # Gmsh 2.2 lists an element once for each of its groups.
        cells = cells[np.sort(np.unique(number_rows(cells), return_index=True)[1])]
        blocks.append((shape, cells[:, np.argsort(shape.vtk_order()[:nodes])]))
    return blocks


def _of_one_kind(
    mesh: MixedMesh, faces: dict[str, Integers], name: str
) -> tuple[MixedMesh, dict[str, Integers]]:
    """Tetrahedra or hexahedra, and faces with as many corners as theirs have."""
    (shape, cells), *others = mesh.blocks
    is_whole = not others and shape.name in ("tetrahedron", "hexahedron") and cells.min() >= 0
    if is_whole and not shape.is_simplex and distinct_corners(cells[:, :8]).min() < 0:
        is_whole = cells.shape[1] == 8 and collapses_conform(cells)
    if not is_whole:
        blocks: list[Block] = []
        for shape, cells in mesh.blocks:
            rows = np.full((len(cells), shape.vertex_count + len(shape.edges)), -1)
            rows[:, : cells.shape[1]] = cells[:, : rows.shape[1]]
            blocks += uncollapsed(rows) if shape.name == "hexahedron" else [(shape, rows)]
        mesh = with_midsides(replace(mesh, blocks=blocks))
        if {shape.name for shape, _ in blocks} not in ({"hexahedron"}, {"tetrahedron"}):
            return _split(mesh, faces, name)
        mesh = replace(mesh, blocks=[(blocks[0][0], np.vstack([own for _, own in mesh.blocks]))])
    if mesh.blocks[0][0].is_simplex:
        faces = {key: _triangles(own, np.full(len(own), -1)) for key, own in faces.items()}
    return mesh, faces


def _split(
    mesh: MixedMesh, faces: dict[str, Integers], name: str
) -> tuple[MixedMesh, dict[str, Integers]]:
    if sum(_MOST_PIECES[shape.name] * len(cells) for shape, cells in mesh.blocks) > MOST_CELLS:
        raise CaseError(
            f"{name} mixes shapes of cells, and as tetrahedra it would pass the limit of "
            f"{MOST_CELLS:,} cells. Mesh it with one shape."
        )
    mesh, centres = as_tetrahedra(mesh, np.vstack([np.empty((0, 4), dtype=int), *faces.values()]))
    parts = np.split(centres, np.cumsum([len(own) for own in faces.values()], dtype=int))
    return mesh, {key: _triangles(faces[key], own) for key, own in zip(faces, parts, strict=False)}


def _triangles(faces: Integers, centres: Integers) -> Integers:
    """Around the centre that a face has got. Without one, the triangles of either diagonal."""
    turns = [np.roll(faces, turn, axis=1)[:, :3] for turn in range(4)]
    for own in turns:
        own[centres >= 0, 2] = centres[centres >= 0]
    return np.vstack(turns)


def _remarks(
    raw: RawMesh, nodes: dict[str, Integers], solid: Solid, in_solid: Flags
) -> dict[str, str]:
    remarks = {}
    for key in {**nodes, **raw.face_sets}:
        members = np.unique(
            np.concatenate([nodes.get(key, []), *map(np.ravel, raw.face_sets.get(key, []))])
        ).astype(int)
        said = [raw.remarks[key]] if key in raw.remarks else []
        if np.any(members < 0):
            said.append("it lists nodes or elements that the file does not define")
        if outside := np.sum(~in_solid[members[members >= 0]]):
            said.append(f"{outside:,} of its {len(members):,} nodes are on no solid element")
        if said or key not in solid.sets:
            remarks[key] = "; ".join(said) or "it has no node or face of a solid element"
    return raw.remarks | remarks


def _report_strays(raw: RawMesh, in_solid: Flags, name: str) -> None:
    """Surface and line cells on the solid only mark it. Others are structure that gets lost."""
    strays: Counter[str] = Counter()
    for cell_type, block in raw.blocks:
        if dimension_of(cell_type) in (1, 2) and len(block):
            strays[cell_type] += int(np.sum(~(in_solid[block] | (block < 0)).all(axis=1)))
    if strays.total():
        warn(
            f"{name}: {listing(strays)} elements lie outside the solid and are left out. "
            "Shells and beams are not modelled."
        )
    if np.mean(in_solid) < 0.9 and np.sum(~in_solid) > 20:
        warn(
            f"{name}: {np.sum(~in_solid):,} of {len(in_solid):,} nodes belong to no solid element. "
            "If that is a surprise, the file may be cut short."
        )


def _require_untangled(solid: Solid, name: str, is_handed: bool = True) -> None:
    """Unless it `is_handed`, the order of a cell's vertices says nothing, as in DOLFINx."""
    reference = solid.reference
    centres = solid.points[solid.cell_nodes(1)].mean(axis=1)
    points = reference.quadrature(4)[0]
    if reference.is_simplex and not solid.curved:
        points = points[:1]
    determinants = np.linalg.det(solid.jacobians(points))
    sizes = np.ptp(solid.points[solid.cell_nodes(1)], axis=1).max(axis=1)
    is_right = determinants.min(axis=1) > 1e-10 * sizes**3
    is_left = determinants.max(axis=1) < -1e-10 * sizes**3
    is_bad = ~is_right & ~is_left
    # Formats differ in handedness, and some writers keep none. A few against the rest are a fault.
    fewer = is_left if is_left.sum() < is_right.sum() else is_right
    if is_handed and fewer.mean() < 0.2:
        is_bad |= fewer

    # In a sound mesh, the cells of a facet lie on opposite sides of it.
    corners = np.sort(solid.cells[:, reference.faces], axis=2)
    a, b, c = (solid.points[corners[:, :, n]] for n in range(3))
    middles = solid.points[corners].mean(axis=2)
    sides = np.sign(np.sum(np.cross(b - a, c - a) * (centres[:, None] - middles), axis=2))
    balance = np.bincount(solid.facet_numbers.ravel(), sides.ravel())
    if not is_bad.any():
        is_bad = (np.abs(balance) > 1)[solid.facet_numbers].any(axis=1)
    if is_bad.any():
        raise CaseError(
            f"{name} has {is_bad.sum():,} inverted or flat elements, the first near "
            f"{millimetres(centres[is_bad][0])}. Mesh the part again."
        )
