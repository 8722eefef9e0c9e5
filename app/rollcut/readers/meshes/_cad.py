"""CAD files, meshed by gmsh in a process of its own.

OpenCASCADE can crash or loop on a damaged file. That must end in a message, on every rank.
"""

import json
import re
import subprocess
import sys
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rollcut.mesh._solid import Solid
from rollcut.readers._files import read_bytes
from rollcut.readers.meshes._raw import RawMesh, to_solid
from rollcut.support import _cache
from rollcut.support._errors import CaseError, ComputationError, warn
from rollcut.support._types import Floats

KINDS = {".step": "STEP", ".stp": "STEP", ".iges": "IGES", ".igs": "IGES", ".brep": "BREP"}
MOST_MEGABYTES = 500
MOST_SECONDS = 1800
_MESHER = Path(__file__).with_name("_gmsh_script.py")


def _require_whole(kind: str, content: bytes, name: str) -> None:
    head, last_line = content[:2000], content.rstrip(b"\0\x1a \r\n")[-200:].splitlines()[-1]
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


def mesh_cad(
    path: Path,
    unit: float | None,
    size: float | None,
    tool_path: Floats | None,
    boxes: list[Floats],
) -> Solid:
    """Curved quadratic tetrahedra, finer along `tool_path`, with cell faces on the sides of `boxes`.

    `unit` serves a BREP file, which states none. Each CAD face becomes a set, such as "face-7".
    """
    kind, content = KINDS[path.suffix.lower()], read_bytes(path, MOST_MEGABYTES)
    _require_whole(kind, content, path.name)
    request = {  # in millimetres, which OpenCASCADE's tolerances are made for
        "scale": 1e3 * unit if kind == "BREP" and unit else 1.0,
        "size": 1e3 * size if size else None,
        "path": [] if tool_path is None else np.round(1e3 * tool_path, 6).tolist(),
        "boxes": [np.round(1e3 * np.sort(box, axis=0), 6).tolist() for box in boxes],
    }
    key = _cache.content_key("mesh", content, request, _MESHER.read_bytes(), _gmsh_version())
    arrays = _cache.load(key)
    is_new = arrays is None
    arrays = arrays or _run_mesher(content, path, request)
    for message in arrays["warnings"].tolist():
        warn(f"{path.name}: {message}")
    raw = RawMesh(arrays["points"], [("tetra10", arrays["cells"])])
    for face in np.unique(arrays["face_numbers"]):
        raw.add_set(f"face-{face}", "triangle", arrays["faces"][arrays["face_numbers"] == face])
    solid = to_solid(raw, 1e-3, f"the mesh of {path.name}")
    if is_new:
        _cache.store(key, arrays)
    return solid


def _gmsh_version() -> str:
    try:
        return version("gmsh")
    except PackageNotFoundError:  # a system's own gmsh has no metadata
        return ""


def _run_mesher(content: bytes, path: Path, request: dict[str, object]) -> dict[str, NDArray]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        part = folder / f"part{path.suffix.lower()}"  # OpenCASCADE trips over some names
        part.write_bytes(content.removeprefix(b"\xef\xbb\xbf"))
        (folder / "request.json").write_text(json.dumps(request))
        try:
            done = subprocess.run(
                [sys.executable, "-P", _MESHER, part],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=MOST_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise ComputationError(
                f"{path.name} was not meshed within {MOST_SECONDS // 60} minutes. Remove small details, "
                "or raise workpiece.mesh_size."
            ) from None
        if (folder / "mesh.npz").exists() and not done.returncode:
            with np.load(folder / "mesh.npz") as archive:
                return dict(archive)
        if (folder / "refusal.txt").exists():
            raise CaseError(f"{path.name} {(folder / 'refusal.txt').read_text()}")
    last_line = (done.stderr.decode(errors="replace").strip().splitlines() or ["it crashed"])[-1][
        :200
    ]
    if "cannot open shared object" in last_line or "No module named" in last_line:
        raise ComputationError(
            f"gmsh does not load ({last_line}). On Debian or Ubuntu: apt-get install libglu1-mesa "
            "libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1"
        )
    raise CaseError(
        f"gmsh cannot mesh {path.name}: {last_line}. Repair the part, and export it again."
    )
