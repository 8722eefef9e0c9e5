"""VTU and XDMF files, through meshio."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from rollcut.readers._hdf5 import import_h5py
from rollcut.readers.meshes._raw import Block, RawMesh, dimension_of, warn_of_materials
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._inputs import note_input
from rollcut.support._types import Integers

_LAGRANGE = {
    ("VTK_LAGRANGE_TETRAHEDRON", 4): "tetra",
    ("VTK_LAGRANGE_TETRAHEDRON", 10): "tetra10",
    ("VTK_LAGRANGE_HEXAHEDRON", 8): "hexahedron",
    ("VTK_LAGRANGE_WEDGE", 6): "wedge",
    ("VTK_LAGRANGE_TRIANGLE", 3): "triangle",
    ("VTK_LAGRANGE_TRIANGLE", 6): "triangle6",
    ("VTK_LAGRANGE_QUADRILATERAL", 4): "quad",
}
_MOST_TAGS = 200


@contextmanager
def quiet_meshio(failure: CaseError | ComputationError) -> Iterator[Any]:
    """meshio prints, exits, and fails on a bad file in every way there is."""
    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)  # it knows them but for this
    try:
        with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
            yield meshio
    except CaseError:
        raise
    except (Exception, SystemExit):
        raise failure from None


def _parsed(content: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        line = getattr(error, "position", [1])[0]
        raise CaseError(f"its XML breaks at line {line}, so it is cut short or damaged.") from None


def _tag_values(tags: Integers) -> list[int]:
    values = np.unique(tags)
    is_tag = tags.size == len(tags) and len(values) <= _MOST_TAGS and np.all(values % 1 == 0)
    return values.astype(int).tolist() if is_tag else []


def _add_cell_tags(raw: RawMesh, file: str, tagged: list[tuple[str, Block, Integers]]) -> None:
    """Whole numbers on cells give a set for each value, such as "tags-3"."""
    groups, materials = [], set()
    for name, (kind, cells), tags in tagged:
        for value in _tag_values(tags) if not name.startswith("vtk") else ():
            groups.append((f"{name}-{value}", (kind, cells[np.ravel(tags) == value])))
            if dimension_of(kind) == 3 and re.match(r"(?i)mat(erial|[\W_]|id|$)", name):
                materials.add(f"{name} {value}")
    raw.add_groups(groups, is_numbered=True)
    warn_of_materials(file, sorted(materials))


def _add_node_tags(raw: RawMesh, name: str, tags: Integers) -> None:
    for value in (
        _tag_values(tags) if not name.startswith("vtk") and len(tags) == len(raw.points) else ()
    ):
        raw.add_nodes(f"{name}-{value}", np.flatnonzero(tags == value))


def read_vtu(path: Path, content: bytes) -> RawMesh:
    head = content.partition(b"<AppendedData")[0]  # raw bytes there are no XML
    root = _parsed(content if head == content else head + b"</VTKFile>")
    if root.get("type") != "UnstructuredGrid":
        raise CaseError("it holds no UnstructuredGrid. Save it as one, in a single .vtu file.")
    failure = CaseError("its arrays do not make a VTU mesh that rollcut can read. Export it again.")
    with quiet_meshio(failure):
        mesh = meshio.vtu.read(path)
        stated = sum(int(piece.get("NumberOfCells", 0)) for piece in root.iter("Piece"))
        if lost := stated - sum(map(len, mesh.cells)):
            raise CaseError(
                f"{abs(lost):,} of its {stated:,} cells are of a type that is not read, such as voxels, "
                "or lie in further pieces. Save it in one piece, as tetrahedra or hexahedra."
            )
        raw = RawMesh(mesh.points, [])
        for block in mesh.cells:
            if block.type.startswith("polyhedron"):
                raise CaseError("it has polyhedra. Save it as tetrahedra or hexahedra.")
            cells = np.asarray(block.data, dtype=np.int64)
            raw.blocks.append((_LAGRANGE.get((block.type, cells.shape[-1]), block.type), cells))
        tagged = [
            (name, block, own)
            for name, tags in mesh.cell_data.items()
            for block, own in zip(raw.blocks, tags, strict=True)
        ]
        _add_cell_tags(raw, path.name, tagged)
        for name, tags in mesh.point_data.items():
            _add_node_tags(raw, name, tags)
    return raw


def _mixed_blocks(numbers: Integers) -> list[Block]:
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
            raise CaseError("its last cell is incomplete.")
        blocks.append((cell_type, rows[:count, lead:]))
        at += count * width
    return blocks


def read_xdmf(path: Path, content: bytes) -> RawMesh:
    """meshio reads a single grid, but DOLFINx writes tags as further grids on the same nodes."""
    import_h5py()
    root, raw, tagged = _parsed(content), None, list[tuple[str, Block, Integers]]()
    known = {name.lower(): own for name, own in meshio.xdmf.common.xdmf_to_meshio_type.items()}

    def values(element: Any) -> Any:
        item = element.find("DataItem")
        if item.get("Format") in ("HDF", "Binary"):
            name = item.text.strip()
            file = path.parent / (name.partition(":")[0] if item.get("Format") == "HDF" else name)
            if not file.is_file():
                raise CaseError(f"its numbers are in {file.name}, which is not beside it.")
            note_input(file)
        return meshio.xdmf.main.XdmfReader(path)._read_data_item(item)

    failure = CaseError(
        "its items do not make an XDMF mesh that rollcut can read. Export it again."
    )
    with quiet_meshio(failure):
        for grid in root.iter("Grid"):
            if (topology := grid.find("Topology")) is None:
                continue
            geometry = grid.find("Geometry")
            if raw is not None and geometry is not None:
                raise CaseError("it holds several meshes. Save the part alone.")
            kind = (topology.get("TopologyType") or topology.get("Type", "")).lower()
            if kind not in (*known, "mixed"):
                raise CaseError(f"its topology '{kind[:30]}' is not read.")
            cells = values(topology).astype(np.int64) - int(topology.get("BaseOffset", 0))
            blocks = _mixed_blocks(cells.ravel()) if kind == "mixed" else [(known[kind], cells)]
            raw = raw or RawMesh(values(geometry), blocks)
            if cells.ndim != 2 and kind != "mixed":
                raise failure
            ends = np.cumsum([len(block) for _, block in blocks])[:-1]
            for attribute in grid.findall("Attribute"):
                name, tags = attribute.get("Name", ""), values(attribute)
                if attribute.get("Center") == "Cell":
                    tagged += zip([name] * len(blocks), blocks, np.split(tags, ends), strict=True)
                elif attribute.get("Center", "Node") == "Node":
                    _add_node_tags(raw, name, tags)
            for own in grid.findall("Set"):
                _add_listed(raw, own, values(own).ravel().astype(np.int64), blocks)
        if raw is None:
            raise CaseError("it has no grid, so it is no XDMF mesh.")
        _add_cell_tags(raw, path.name, tagged)
    return raw


def _add_listed(raw: RawMesh, listed: Any, members: Integers, blocks: list[Block]) -> None:
    name, kind = listed.get("Name", ""), listed.get("SetType", "")
    if kind == "Node":
        raw.add_nodes(name, members)
    elif kind == "Cell":
        for shape, cells in blocks:
            raw.add_set(name, shape, cells[members[(members >= 0) & (members < len(cells))]])
            members = members - len(cells)
    else:
        raw.remarks[name] = f"a set of the type {kind} is not read"
