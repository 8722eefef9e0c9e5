"""A CAD file's checks, its request to the mesher, and the cache of its mesh."""

import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rollcut.mesh._solid import Solid
from rollcut.readers._files import read_bytes
from rollcut.readers._gmsh import run_gmsh
from rollcut.readers.meshes._raw import RawMesh
from rollcut.readers.meshes._solid import to_solid
from rollcut.support import _cache
from rollcut.support._errors import CaseError, ComputationError, warn
from rollcut.support._types import Floats

KINDS = ("STEP", "IGES", "BREP")
MOST_MEGABYTES = 500
MOST_SECONDS = 1800


def _require_whole(kind: str, content: bytes, name: str) -> None:
    head, last_line = (
        content[:2000],
        b"".join(content.rstrip(b"\0\x1a \r\n")[-200:].splitlines()[-1:]),
    )
    shapes = re.search(
        rb"TShapes (\d+)", content
    )  # each ends with a star; OpenCASCADE loops if not
    is_kind, is_whole = {
        "STEP": (b"ISO-10303-21" in head, b"END-ISO-10303-21" in content[-10_000:]),
        "IGES": (head[72:73] in (b"S", b"G"), last_line[-8:-7] == b"T"),
        "BREP": (
            b"CASCADE Topology" in head,
            content.count(b"*") >= int(shapes[1]) if shapes else False,
        ),
    }[kind]
    if not is_kind or not is_whole:
        raise CaseError(
            f"{name} is {'cut short' if is_kind else f'no {kind} file'}. Export it again."
        )


def _made(
    script: str, path: Path, kind: str, body: str | None, unit: float | None, **more: object
) -> dict[str, NDArray]:
    """What a script makes of the file, through the cache. In millimetres, as OpenCASCADE's
    tolerances want."""
    content, scripts = (
        read_bytes(path, MOST_MEGABYTES),
        [Path(__file__).with_name(own) for own in (script, "_bodies.py")],
    )
    _require_whole(kind, content, path.name)
    request = {"scale": 1e3 * unit if kind == "BREP" and unit else 1.0, "body": body, **more}
    key = _cache.content_key(
        "mesh", content, request, *map(Path.read_bytes, scripts), _gmsh_version()
    )
    if (arrays := _cache.load(key)) is None:
        arrays = _run_mesher(scripts[0], content, kind, path.name, request)
        _cache.store(key, arrays)
    if others := _external_files(content):
        warn(f"{path.name} refers to {others}, whose solids are not read.")
    for message in arrays["warnings"].tolist():
        warn(f"{path.name}: {message}")
    return arrays


def mesh_cad(
    path: Path,
    kind: str,
    body: str | None,
    unit: float | None,
    size: float | None,
    tool_path: Floats | None,
    boxes: list[Floats],
) -> Solid:
    """Curved quadratic tetrahedra, finer along `tool_path`, with cell faces on the sides of `boxes`.

    `unit` serves a BREP file, which states none. Each CAD face becomes a set, such as "face-7".
    """
    along = [] if tool_path is None else np.round(1e3 * tool_path, 6).tolist()
    corners = [np.round(1e3 * np.sort(box, axis=0), 6).tolist() for box in boxes]
    arrays = _made(
        "_mesher.py",
        path,
        kind,
        body,
        unit,
        size=1e3 * size if size else None,
        along=along,
        boxes=corners,
    )
    raw = RawMesh(arrays["points"], [("tetra10", arrays["cells"])])
    for face in np.unique(arrays["face_numbers"]):
        raw.add_set(f"face-{face}", "triangle", arrays["faces"][arrays["face_numbers"] == face])
    return to_solid(raw, 1e-3, f"the mesh of {path.name}")


def cad_faces(path: Path, kind: str, body: str | None, unit: float | None) -> dict[str, Floats]:
    """The triangles of each face, within a few micrometres."""
    arrays = _made("_facets.py", path, kind, body, unit)
    numbers = arrays["face_numbers"]
    return {
        f"face-{face}": 1e-3 * arrays["triangles"][numbers == face] for face in np.unique(numbers)
    }


def _gmsh_version() -> str:
    try:
        return version("gmsh")
    except PackageNotFoundError:  # a system's own gmsh has no metadata
        return ""


def _external_files(content: bytes) -> str:
    """Those that an assembly in STEP or IGES names for its parts."""
    names = re.findall(
        rb"(?i)(?:DOCUMENT_FILE\s*\(\s*'|^416,\d+H)([^',;]{1,200}\.(?:ste?p|ige?s))", content, re.M
    )
    return ", ".join(sorted({name.decode(errors="replace") for name in names})[:6])


def _run_mesher(
    script: Path, content: bytes, kind: str, name: str, request: dict[str, object]
) -> dict[str, NDArray]:
    try:
        arrays = run_gmsh(script, content, f".{kind.lower()}", request, MOST_SECONDS)
    except TimeoutError:
        raise ComputationError(
            f"{name} was not meshed within {MOST_SECONDS // 60} minutes. Remove small details, "
            "or raise workpiece.mesh_size."
        ) from None
    except CaseError as error:
        if re.search("no shape|no closed solid", str(error)) and (
            others := _external_files(content)
        ):
            raise CaseError(
                f"{name} has no solid of its own, but refers to the external file {others}. Name that "
                "file, or export the assembly as one."
            ) from None
        raise CaseError(f"{name}: {error}") from None
    if arrays is None:
        raise CaseError(f"gmsh crashes on {name}. Repair the part, and export it again.")
    return arrays
