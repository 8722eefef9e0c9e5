"""Gmsh's meshes of every version, text or binary, through gmsh itself."""

import json
import re
import tempfile
from pathlib import Path

import numpy as np

from rollcut.readers._files import decode
from rollcut.readers._gmsh import NoGmsh, run_gmsh
from rollcut.readers.meshes._raw import Numbering, RawMesh, dimension_of
from rollcut.support._errors import CaseError, warn

_SCRIPT = Path(__file__).with_name("_msh_script.py")
_EDGES_OF_HEXAHEDRON = [8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15]
_EDGES_OF_WEDGE = [6, 9, 7, 12, 14, 13, 8, 10, 11]
_EDGES_OF_PYRAMID = [5, 8, 10, 6, 7, 9, 11, 12]
_TYPES = {  # meshio's name, and its order among Gmsh's nodes
    15: ("vertex", [0]),
    1: ("line", [0, 1]),
    2: ("triangle", [0, 1, 2]),
    3: ("quad", [*range(4)]),
    4: ("tetra", [*range(4)]),
    5: ("hexahedron", [*range(8)]),
    6: ("wedge", [*range(6)]),
    7: ("pyramid", [*range(5)]),
    11: ("tetra10", [*range(8), 9, 8]),
    17: ("hexahedron20", [*range(8), *_EDGES_OF_HEXAHEDRON]),
    12: ("hexahedron27", [*range(8), *_EDGES_OF_HEXAHEDRON, 22, 23, 21, 24, 20, 25, 26]),
    18: ("wedge15", [*range(6), *_EDGES_OF_WEDGE]),
    13: ("wedge18", [*range(6), *_EDGES_OF_WEDGE, 15, 17, 16]),
    19: ("pyramid13", [*range(5), *_EDGES_OF_PYRAMID]),
    14: ("pyramid14", [*range(5), *_EDGES_OF_PYRAMID, 13]),
}


def read_msh(path: Path, content: bytes) -> RawMesh:
    if 0 in content[:8]:  # saved again by an editor, as UTF-16
        content = decode(content, path.name).encode()
    # gmsh runs a file that starts in any other way as a script.
    start = re.search(rb"\$MeshFormat\r?\n\s*(\d)|\$NOD\r?\n", content[:100_000])
    if start is None:
        raise CaseError("it has no $MeshFormat, so it is no Gmsh mesh.")
    if b"$EndElements" not in content and b"$ENDELM" not in content:
        raise CaseError("it ends before $EndElements: it is cut short, or holds no mesh.")
    content, is_by_entity = content[start.start() :], int(start[1] or 1) >= 3
    damaged = "it is damaged. Export it again."
    try:
        request: dict[str, object] = {"is_by_entity": is_by_entity}
        arrays = run_gmsh(_SCRIPT, content, ".msh", request, 60 + len(content) / 1e6)
    except NoGmsh as error:
        return _without_gmsh(path, content, error)
    except TimeoutError:
        raise CaseError(f"gmsh does not get through it, so {damaged}") from None
    except CaseError as error:
        said = re.sub(r"'/[^']*'", "the file", str(error))[:120] or "nothing"
        raise CaseError(f"gmsh says of it: {said}. So {damaged}") from None
    if arrays is None:
        raise CaseError(f"gmsh fails on it, so {damaged}")

    # Checkpoints count the nodes as the file lists them.
    order = slice(None) if is_by_entity else np.argsort(arrays["labels"])
    raw, nodes = RawMesh(arrays["points"][order], []), Numbering(arrays["labels"][order])
    named, numbered = [], []
    for index, (number, title, groups) in enumerate(json.loads(arrays["blocks"].item())):
        cells = nodes.places(arrays[f"cells-{index}"])
        other = title.lower().replace("quadrilateral", "quad").replace(" ", "")
        kind, columns = _TYPES.get(number, (other, [*range(cells.shape[1])]))
        raw.blocks.append((kind, cells[:, columns]))
        named += [(name.strip(), raw.blocks[-1]) for _, name in groups if name.strip()]
        numbered += [(str(tag), raw.blocks[-1]) for tag, name in groups if not name.strip()]
    raw.add_groups(named)
    raw.add_groups(numbered, is_numbered=True)
    return raw


def _without_gmsh(path: Path, content: bytes, cause: NoGmsh) -> RawMesh:
    """meshio reads the plainer files, on machines where gmsh does not run."""
    from rollcut.readers.meshes._xml import quiet_meshio

    with tempfile.TemporaryDirectory() as folder, quiet_meshio(cause) as meshio:
        (Path(folder) / "mesh.msh").write_bytes(content)
        mesh = meshio.gmsh.read(Path(folder) / "mesh.msh")
    warn(
        f"{path.name} is read without gmsh, so groups that overlap or share a name may lose a part. {cause}"
    )
    raw = RawMesh(mesh.points, [(block.type, block.data) for block in mesh.cells])
    names = {(int(dimension), int(tag)): name for name, (tag, dimension) in mesh.field_data.items()}
    groups = []
    for (kind, cells), tags in zip(
        raw.blocks, mesh.cell_data.get("gmsh:physical", []), strict=False
    ):
        for tag in np.unique(tags[tags > 0]).tolist():
            groups.append(
                (names.get((dimension_of(kind), tag), str(tag)), (kind, cells[tags == tag]))
            )
    for name in names.values():
        for (kind, cells), chosen in zip(raw.blocks, mesh.cell_sets.get(name, []), strict=False):
            groups.append((name, (kind, cells[np.asarray(chosen, dtype=int)])))
    raw.add_groups(groups, is_numbered=True)
    return raw
