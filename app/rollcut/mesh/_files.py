"""Mesh files, through meshio."""

import contextlib
import io
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from rollcut._errors import CaseError
from rollcut._files import read_bytes
from rollcut.mesh._raw import RawMesh, dimension_of, to_solid
from rollcut.mesh._solid import Solid

MOST_MEGABYTES = 2000


def _from_meshio(mesh: meshio.Mesh) -> RawMesh:
    raw = RawMesh(mesh.points, [(block.type, np.asarray(block.data)) for block in mesh.cells])
    for name, nodes in mesh.point_sets.items():
        raw.node_sets[name] = [np.asarray(nodes, dtype=int)]
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            for (cell_type, cells), chosen in zip(raw.blocks, members, strict=True):
                raw.add_set(name, cell_type, cells[np.asarray(chosen, dtype=int)])
    return raw


def _read_gmsh(path: Path, content: bytes) -> RawMesh:
    if b"$MeshFormat" not in content[:10_000]:
        raise ValueError("it has no $MeshFormat")
    if b"$EndElements" not in content:
        raise ValueError("it ends before $EndElements")
    mesh = meshio.gmsh.read(path)
    raw = _from_meshio(mesh)
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in mesh.field_data.items()}
    for (cell_type, cells), tags in zip(
        raw.blocks, mesh.cell_data.get("gmsh:physical", []), strict=False
    ):
        for tag in np.unique(tags[tags > 0]):
            name = names.get((dimension_of(cell_type), int(tag)))
            if name or dimension_of(cell_type) == 2:  # a group of faces without a name has a number
                raw.add_set(name or str(tag), cell_type, cells[tags == tag])
    return raw


_READERS: dict[str, tuple[str, Callable[[Path, bytes], RawMesh]]] = {
    ".msh": ("Gmsh", _read_gmsh),
}


def read_solid(path: Path, scale: float) -> Solid:
    """Read a mesh whose unit is `scale` metres."""
    if path.suffix.lower() not in _READERS:
        raise CaseError(f"{path.name} is of no known type. Use one of {', '.join(_READERS)}.")
    kind, reader = _READERS[path.suffix.lower()]
    content = read_bytes(path, MOST_MEGABYTES)
    try:
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            raw = reader(path, content)
    except CaseError:
        raise
    except (Exception, SystemExit) as error:  # meshio fails on a bad file in every way there is
        cause = str(error).strip()[:120] or type(error).__name__
        raise CaseError(
            f"{path.name} is cut short, damaged, or no {kind} mesh ({cause}). Export it again."
        ) from None
    return to_solid(raw, scale, path.name)
