"""A user's DOLFINx mesh and facet tags, copied into plain arrays that are whole on every rank.

Nodes and cells are sorted by their places, so the copy is the same for any partition.
"""

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.support._errors import CaseError
from rollcut.support._parallel import on_all
from rollcut.support._types import Floats, Integers

if TYPE_CHECKING:
    import dolfinx

_NODE_COUNTS = {"tetrahedron": (4, 10), "hexahedron": (8, 27)}


@dataclass(frozen=True, eq=False)
class GatheredMesh:
    """`points` are in the mesh's own unit, and `cells` have their nodes in Basix order.

    Attributes:
        local_nodes, local_cells: their numbers here, for those of this rank with its ghosts.
        description: changes whenever the geometry does. It stands for the mesh in stored files.
    """

    source: "dolfinx.mesh.Mesh"
    cell_name: str
    points: Floats
    cells: Integers
    local_nodes: Integers
    local_cells: Integers
    description: str

    def require_unmoved(self) -> None:
        """Looks at this rank's nodes only."""
        if not np.array_equal(self.source.geometry.x, self.points[self.local_nodes]):
            raise CaseError(
                "workpiece.mesh: its nodes have moved since the case was loaded. Give the mesh to "
                "`load_case` again, and compute anew."
            )


@dataclass(frozen=True, eq=False)
class GatheredTags:
    """`faces` holds the vertices of the facets of each tag, as numbered in the `GatheredMesh`."""

    source: "dolfinx.mesh.MeshTags"
    faces: dict[str, Integers]
    description: str


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(own.tobytes() for own in arrays)).hexdigest()


def _require_instance(value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise CaseError(
            f"must be a dolfinx.mesh.{kind.__name__}, given from Python, but is of the type "
            f"{type(value).__name__}. A mesh in a file goes in workpiece.file."
        )


def _cell_name(mesh: "dolfinx.mesh.Mesh") -> str:
    names = [kind.name for kind in mesh.topology._cpp_object.cell_types]
    if len(names) > 1 or names[0] not in _NODE_COUNTS or mesh.geometry.dim != 3:
        raise CaseError(
            f"has {' and '.join(names)} cells in {mesh.geometry.dim} dimensions. A workpiece needs "
            "either tetrahedra or hexahedra, in three."
        )
    if (count := mesh.geometry.dofmaps[0].shape[1]) not in _NODE_COUNTS[names[0]]:
        linear, quadratic = _NODE_COUNTS[names[0]]
        raise CaseError(
            f"its geometry is of degree {mesh.geometry.cmaps[0].degree}, with {count} nodes to a "
            f"cell. Make it linear or quadratic, with {linear} or {quadratic}."
        )
    return names[0]


def _global_numbers(index_map: "dolfinx.common.IndexMap") -> Integers:
    """Of this rank's entities, and then of its ghosts."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def gather_mesh(mesh: Any) -> GatheredMesh:
    """Collective over the mesh's ranks."""
    import dolfinx

    _require_instance(mesh, dolfinx.mesh.Mesh)
    name, comm, geometry = _cell_name(mesh), mesh.comm, mesh.geometry
    node_map, cell_map = geometry.index_map(), mesh.topology.index_map(3)
    points = np.vstack(comm.allgather(geometry.x[: node_map.size_local])).astype(float)
    if not cell_map.size_global:
        raise CaseError("has no cells.")
    if not np.isfinite(points).all():
        raise CaseError("has coordinates that are not finite numbers.")
    order = np.lexsort(points.T)
    points, nodes = points[order], np.argsort(order)[_global_numbers(node_map)]
    if any(comm.allgather(not np.array_equal(points[nodes], geometry.x))):
        raise CaseError("the ranks have different places for a node that they share.")

    cells = np.vstack(comm.allgather(nodes[geometry.dofmaps[0][: cell_map.size_local]]))
    corners = np.sort(cells[:, : _NODE_COUNTS[name][0]], axis=1)
    if len(np.unique(corners)) != mesh.topology.index_map(0).size_global:
        raise CaseError("its geometry is discontinuous, as that of a periodic mesh is.")
    order = np.lexsort(corners.T)
    cells, places = cells[order], np.argsort(order)[_global_numbers(cell_map)]
    description = f"{len(cells)} {name} cells of DOLFINx, SHA-256 {_digest(points, cells)}"
    return GatheredMesh(mesh, name, points, cells, nodes, places, description)


def gather_tags(tags: Any, gathered: GatheredMesh) -> GatheredTags:
    """Collective over the mesh's ranks."""
    import dolfinx

    _require_instance(tags, dolfinx.mesh.MeshTags)
    mesh = gathered.source
    if tags.topology is not mesh.topology._cpp_object:
        raise CaseError("belong to another mesh than workpiece.mesh.")
    if tags.dim != 2:
        raise CaseError(f"mark entities of dimension {tags.dim}. A clamp needs facets, of 2.")
    if tags.values.dtype.kind != "i":
        raise CaseError(f"must be integers, but are {tags.values.dtype}.")
    mesh.topology.create_connectivity(2, 3)
    mesh.topology.create_connectivity(3, 2)

    def own_rows() -> Integers:
        count = len(_global_numbers(mesh.topology.index_map(2)))
        if np.any((tags.indices < 0) | (tags.indices >= count)):
            raise CaseError("mark facets that the mesh does not have.")
        corners = 3 if gathered.cell_name == "tetrahedron" else 4
        nodes = dolfinx.mesh.entities_to_geometry(mesh, 2, tags.indices)[:, :corners]
        return np.column_stack([tags.values, np.sort(gathered.local_nodes[nodes], axis=1)])

    rows = np.unique(np.vstack(mesh.comm.allgather(on_all(mesh.comm, own_rows))), axis=0)
    faces = {str(tag): rows[rows[:, 0] == tag, 1:] for tag in np.unique(rows[:, 0])}
    return GatheredTags(tags, faces, f"{len(rows)} facets of DOLFINx, SHA-256 {_digest(rows)}")
