"""Fields for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import meshio
import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.support._types import Floats, Integers

_MESHIO_TYPES = {4: "tetra", 10: "tetra10", 8: "hexahedron", 27: "hexahedron27"}


def write_solid(
    path: Path,
    solid: Solid,
    degree: int,
    at_nodes: Mapping[str, Floats],
    in_cells: Mapping[str, Floats] | None = None,
) -> None:
    """A VTU file, with coordinates in millimetres."""
    count = solid.reference.node_count(degree)
    cells = solid.cells[:, solid.reference.vtk_order()[:count]]
    mesh = meshio.Mesh(
        1e3 * solid.points[: solid.node_count(degree)],
        [(_MESHIO_TYPES[count], cells)],
        point_data=dict(at_nodes),
        cell_data={name: [values] for name, values in (in_cells or {}).items()},
    )
    meshio.vtu.write(path, mesh)


def write_pieces(
    path: Path, points: Floats, pieces: Integers, values: Mapping[str, Floats]
) -> None:
    """A VTU file of discontinuous fields, from points [cell, point, axis] that `pieces` join."""
    count, per_cell, dimension = points.shape
    cells = (pieces + per_cell * np.arange(count)[:, None, None]).reshape(-1, dimension + 1)
    mesh = meshio.Mesh(
        np.pad(points.reshape(-1, dimension), [(0, 0), (0, 3 - dimension)]),
        [(("line", "triangle", "tetra")[dimension - 1], cells)],
        point_data={name: own.ravel() for name, own in values.items()},
    )
    meshio.vtu.write(path, mesh)


def write_series(path: Path, times: Sequence[float], names: Sequence[str]) -> None:
    """A PVD file that plays these files in time."""
    entries = "".join(
        f'    <DataSet timestep="{float(time)!r}" file="{name}"/>\n'
        for time, name in zip(times, names, strict=True)
    )
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
        f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n"
    )


def von_mises(stress: Floats) -> Floats:
    deviator = stress - np.trace(stress, axis1=1, axis2=2)[:, None, None] / 3 * np.eye(3)
    return np.sqrt(1.5 * np.sum(deviator**2, axis=(1, 2)))
