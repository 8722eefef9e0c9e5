"""Mesh files, through meshio."""

import contextlib
import importlib.util
import io
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.readers._files import decode, read_bytes
from rollcut.readers.meshes._abaqus import read_abaqus
from rollcut.readers.meshes._nastran import read_nastran
from rollcut.readers.meshes._raw import MOST_MEGABYTES, RawMesh, dimension_of, to_solid
from rollcut.support._errors import CaseError
from rollcut.support._inputs import note_input
from rollcut.support._types import Integers

_LAGRANGE = {
    ("VTK_LAGRANGE_TETRAHEDRON", 4): "tetra",
    ("VTK_LAGRANGE_TETRAHEDRON", 10): "tetra10",
    ("VTK_LAGRANGE_HEXAHEDRON", 8): "hexahedron",
}
_MOST_TAGS = 200


def _from_meshio(mesh: meshio.Mesh) -> RawMesh:
    raw = RawMesh(mesh.points, [])
    for block in mesh.cells:
        cells = np.asarray(block.data)
        raw.blocks.append((_LAGRANGE.get((block.type, cells.shape[-1]), block.type), cells))
    for name, nodes in mesh.point_sets.items():
        raw.node_sets[name] = [np.asarray(nodes, dtype=int)]
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            for (cell_type, cells), chosen in zip(raw.blocks, members, strict=True):
                raw.add_set(name, cell_type, cells[np.asarray(chosen, dtype=int)])
    return raw


def _read_gmsh(path: Path, content: bytes) -> RawMesh:
    if content[:100].count(0) > 20 or content.startswith(
        b"\xef\xbb\xbf"
    ):  # saved again by an editor
        content = decode(content, path.name).encode()
    if b"$MeshFormat" not in content[:10_000]:
        raise ValueError("it has no $MeshFormat")
    if b"$EndElements" not in content:
        raise ValueError("it ends before $EndElements")
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "mesh.msh"
        plain.write_bytes(_tagged_throughout(content))
        mesh = meshio.gmsh.read(plain)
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


def _tagged_throughout(content: bytes) -> bytes:
    """Give group 0 to the entities of a text 4.1 file that have none.

    meshio fails on a file in which only some have a group, as Gmsh's "save all" writes it.
    """
    before, found, rest = content.partition(b"$Entities")
    if not found or before.partition(b"$MeshFormat")[2].split()[:2] != [b"4.1", b"0"]:
        return content
    section, end, after = rest.partition(b"$EndEntities")
    counts, *rows = (line.split() for line in section.strip().splitlines())
    for index, row in enumerate(rows):
        place = 4 if index < int(counts[0]) else 7
        if row[place] == b"0":
            row[place : place + 1] = [b"1", b"0"]
    return before + b"\n".join([found, *map(b" ".join, [counts, *rows]), end]) + after


def _add_face_tags(
    raw: RawMesh, name: str, blocks: list[tuple[str, Integers]], tags: list[Integers]
) -> None:
    """Whole-number data on faces gives a set for each value, such as "tags-3"."""
    for (cell_type, cells), own in zip(blocks, tags, strict=True):
        for value in _tag_values(own) if dimension_of(cell_type) == 2 else ():
            raw.add_set(f"{name}-{value}", cell_type, cells[np.ravel(own) == value])


def _add_node_tags(raw: RawMesh, name: str, tags: Integers) -> None:
    for value in _tag_values(tags) if not name.startswith("vtk") else ():
        raw.node_sets[f"{name}-{value}"] = [np.flatnonzero(tags == value)]


def _tag_values(tags: Integers) -> list[int]:
    values = np.unique(tags)
    is_tag = tags.dtype.kind in "iu" and tags.size == len(tags) and len(values) <= _MOST_TAGS
    return values.tolist() if is_tag else []


def _read_vtu(path: Path, content: bytes) -> RawMesh:
    mesh = meshio.vtu.read(path)
    raw = _from_meshio(mesh)
    for name, tags in mesh.cell_data.items():
        _add_face_tags(raw, name, raw.blocks, tags)
    for name, tags in mesh.point_data.items():
        _add_node_tags(raw, name, tags)
    return raw


def _import_h5py() -> Any:
    """DOLFINx's wheel exports the symbols of its own HDF5, which h5py would bind to and fail on."""
    flags = sys.getdlopenflags()
    if importlib.util.find_spec("dolfinx_solver") is not None:
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _mixed_blocks(numbers: Integers) -> list[tuple[str, Integers]]:
    """Runs of one type from XDMF's stream of types and nodes. meshio's own lacks quadratic cells."""
    blocks, at = [], 0
    while at < len(numbers):
        code = int(numbers[at])
        cell_type = meshio.xdmf.common.xdmf_idx_to_meshio_type[code]
        lead = 2 if code in (1, 2) else 1  # points and lines also state their node count
        width = lead + meshio._common.num_nodes_per_cell[cell_type]
        rows = numbers[at : at + (len(numbers) - at) // width * width].reshape(-1, width)
        count = int(np.argmin(np.append(rows[:, 0] == code, False)))
        if not count:
            raise ValueError("its last cell is incomplete")
        blocks.append((cell_type, rows[:count, lead:]))
        at += count * width
    return blocks


def _read_xdmf(path: Path, content: bytes) -> RawMesh:
    """meshio reads a single grid, but DOLFINx writes tags as further grids on the same nodes."""
    _import_h5py()
    reader, raw = meshio.xdmf.main.XdmfReader(path), None

    def values(element: Any) -> Any:
        item = element.find("DataItem")
        if item.get("Format") in ("HDF", "Binary"):
            name = item.text.strip()
            note_input(
                path.parent / (name.partition(":")[0] if item.get("Format") == "HDF" else name)
            )
        return reader._read_data_item(item)

    for grid in ElementTree.fromstring(content).iter("Grid"):
        topology = grid.find("Topology")
        if topology is None:
            continue
        if raw is not None and grid.find("Geometry") is not None:
            raise CaseError("it holds several meshes. Save the part alone.")
        kind = topology.get("TopologyType") or topology.get("Type", "")
        known = {name.lower(): own for name, own in meshio.xdmf.common.xdmf_to_meshio_type.items()}
        cells = values(topology).astype(np.int64)
        blocks = _mixed_blocks(cells.ravel()) if kind == "Mixed" else [(known[kind.lower()], cells)]
        raw = raw or RawMesh(values(grid.find("Geometry")), blocks)
        ends = np.cumsum([len(block) for _, block in blocks])[:-1]
        for attribute in grid.findall("Attribute"):
            name, tags = attribute.get("Name", ""), values(attribute)
            if attribute.get("Center") == "Cell":
                _add_face_tags(raw, name, blocks, np.split(tags, ends))
            else:
                _add_node_tags(raw, name, tags)
    if raw is None:
        raise ValueError("it has no grid")
    return raw


def _read_med(path: Path, content: bytes) -> RawMesh:
    h5py = _import_h5py()
    # meshio fails on families that belong to no group, and on results that we have no use for.
    copy = io.BytesIO(content)
    with h5py.File(copy, "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            is_family = Path(name).parent.name in ("ELEME", "NOEUD") and "FAS" in Path(name).parts
            if name == "CHA" or (is_family and "GRO" not in file[name]):
                del file[name]
    mesh = meshio.med.read(copy)
    raw = _from_meshio(mesh)
    for (cell_type, cells), tags in zip(
        raw.blocks, mesh.cell_data.get("cell_tags", []), strict=False
    ):
        if len(tags) == len(cells):
            for family, groups in mesh.cell_tags.items():
                for group in groups:
                    raw.add_set(group.strip(), cell_type, cells[tags == family])
    for family, groups in mesh.point_tags.items():
        for group in groups:
            nodes = np.flatnonzero(mesh.point_data.get("point_tags") == family)
            raw.node_sets.setdefault(group.strip(), []).append(nodes)
    return raw


_READERS: dict[str, tuple[str, Callable[[Path, bytes], RawMesh]]] = {
    ".msh": ("Gmsh", _read_gmsh),
    ".inp": ("Abaqus", read_abaqus),
    ".bdf": ("Nastran", read_nastran),
    ".nas": ("Nastran", read_nastran),
    ".dat": ("Nastran", read_nastran),
    ".xdmf": ("XDMF", _read_xdmf),
    ".vtu": ("VTU", _read_vtu),
    ".med": ("MED", _read_med),
}


def require_known_type(path: Path) -> None:
    if path.suffix.lower() not in _READERS:
        raise CaseError(
            f"{path.name} is of no known type. Use STEP, IGES or BREP, or one of {', '.join(_READERS)}."
        )


def read_solid(path: Path, scale: float) -> Solid:
    """Read a mesh whose unit is `scale` metres."""
    return to_solid(read_raw(path), scale, path.name)


def read_raw(path: Path) -> RawMesh:
    require_known_type(path)
    kind, reader = _READERS[path.suffix.lower()]
    content = read_bytes(path, MOST_MEGABYTES)
    try:
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            return reader(path, content)
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None
    except (Exception, SystemExit) as error:  # meshio fails on a bad file in every way there is
        cause = str(error).strip()[:120] or type(error).__name__
        raise CaseError(
            f"{path.name} is cut short, damaged, or no {kind} mesh ({cause}). Export it again."
        ) from None
