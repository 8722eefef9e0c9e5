"""What a mesh file holds, and the checks that make it a solid."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from rollcut.mesh._cells import reference_cell
from rollcut.mesh._regions import millimetres
from rollcut.mesh._solid import MOST_CELLS, Solid, build_solid, number_rows
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers

_SOLIDS = {
    "tetra": "tetrahedron",
    "tetra10": "tetrahedron",
    "hexahedron": "hexahedron",
    "hexahedron20": "hexahedron",
    "hexahedron27": "hexahedron",
}
MOST_MEGABYTES = 2000
_USABLE = "rollcut needs linear or quadratic tetrahedra or hexahedra, all of one type."


def dimension_of(cell_type: str) -> int:
    """Of one of meshio's cell types."""
    for dimension, names in enumerate([("vertex",), ("line",), ("triangle", "quad", "polygon")]):
        if cell_type.startswith(names):
            return dimension
    return 3


@dataclass
class RawMesh:
    """Blocks of cells with meshio's names and node order, and named sets."""

    points: Floats
    blocks: list[tuple[str, Integers]]
    node_sets: dict[str, list[Integers]] = field(default_factory=dict)
    face_sets: dict[str, list[Integers]] = field(default_factory=dict)

    def add_set(self, name: str, cell_type: str, cells: Integers) -> None:
        """Name the faces among these cells, or else their nodes."""
        if not len(cells):
            return
        if dimension_of(cell_type) == 2:
            corners = 3 if cell_type.startswith("triangle") else 4
            self.face_sets.setdefault(name, []).append(cells[:, :corners])
        else:
            self.node_sets.setdefault(name, []).append(np.unique(cells))


def to_solid(raw: RawMesh, scale: float, name: str) -> Solid:
    """`scale` is the file's unit in metres, and `name` is for messages."""
    cell_type, cells = _volume_cells(raw, name)
    points = np.asarray(raw.points, dtype=float)
    if points.ndim != 2 or points.shape[1] != 3:
        raise CaseError(f"{name} does not give three coordinates for each node.")
    if any(
        block.size and not 0 <= block.min() <= block.max() < len(points) for _, block in raw.blocks
    ):
        raise CaseError(f"{name} has elements with nodes that it does not define.")
    if not np.isfinite(points[cells]).all():
        raise CaseError(f"{name} has coordinates that are not finite numbers.")
    _report_strays(raw, cells, name)

    reference = reference_cell(_SOLIDS[cell_type])
    ordered = np.empty_like(cells)
    ordered[:, reference.vtk_order()[: cells.shape[1]]] = cells
    corners = reference.facet.vertex_count
    faces = {
        key: [f for f in found if f.shape[1] == corners] for key, found in raw.face_sets.items()
    }
    solid = build_solid(
        reference.name,
        scale * points,
        ordered,
        {key: np.concatenate(found) for key, found in raw.node_sets.items()},
        {key: np.vstack(found) for key, found in faces.items() if found},
    )
    _require_untangled(solid, name)
    return solid


def _volume_cells(raw: RawMesh, name: str) -> tuple[str, Integers]:
    counts: Counter[str] = Counter()
    for cell_type, block in raw.blocks:
        counts[cell_type] += len(block)
    volumes = {kind: count for kind, count in counts.items() if count and dimension_of(kind) == 3}
    if not volumes:
        raise CaseError(
            f"{name} has no solid elements, only {_listing(counts) or 'nodes'}. {_USABLE}"
        )
    cell_type = next(iter(volumes))
    if len(volumes) > 1 or cell_type not in _SOLIDS:
        raise CaseError(f"{name} has {_listing(volumes)} elements. {_USABLE}")
    if volumes[cell_type] > MOST_CELLS:
        raise CaseError(f"{name} has more than the limit of {MOST_CELLS:,} cells.")
    cells = np.vstack([block for kind, block in raw.blocks if kind == cell_type]).astype(np.int64)
    # Gmsh 2.2 lists an element once for each of its groups.
    return cell_type, cells[np.sort(np.unique(number_rows(cells), return_index=True)[1])]


def _listing(counts: dict[str, int]) -> str:
    return " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)


def _report_strays(raw: RawMesh, cells: Integers, name: str) -> None:
    """Surface and line cells on the solid only mark it. Others are structure that gets lost."""
    in_solid = np.zeros(len(raw.points), dtype=bool)
    in_solid[cells] = True
    strays: Counter[str] = Counter()
    for cell_type, block in raw.blocks:
        if dimension_of(cell_type) in (1, 2):
            strays[cell_type] += int(np.sum(~in_solid[block].all(axis=1)))
    if strays.total():
        warn(
            f"{name}: {_listing(strays)} elements lie outside the solid and are left out. "
            "Shells and beams are not modelled."
        )
    if np.mean(in_solid) < 0.9 and np.sum(~in_solid) > 20:
        warn(
            f"{name}: {np.sum(~in_solid):,} of {len(in_solid):,} nodes belong to no solid element. "
            "If that is a surprise, the file may be cut short."
        )


def _require_untangled(solid: Solid, name: str) -> None:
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
    if fewer.mean() < 0.2:
        is_bad |= fewer

    # In a sound mesh, the cells of a facet lie on opposite sides of it.
    corners = np.sort(
        solid.cells[:, reference.facet_nodes()[:, : reference.facet.vertex_count]], axis=2
    )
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
