"""What a file is, by its content or else by its name."""

import io
import re
from pathlib import Path

from rollcut.readers._files import decode
from rollcut.support._errors import CaseError

_HEAD = 200_000
_MAGIC = (
    (rb"MATLAB \d\.\d MAT-file", "MATLAB"),
    (rb"\x89HDF", "HDF5"),
    (rb"PK\x03\x04", "zip"),
    (rb"\x1f\x8b", "gzip"),
    (rb"\xd0\xcf\x11\xe0", "OLE"),
    (rb"TDSm", "TDMS"),
    (rb"RIFF....WAVE", "WAV"),
    (rb"%PDF", "PDF"),
    (rb"\x89PNG|\xff\xd8\xff", "picture"),
    (rb"\s*\$(MeshFormat|NOD\s)", "Gmsh"),
)
_PATTERNS = (
    (r"\A\s*ISO-10303-21", "STEP"),
    (r"\A.{72}[SG] *0*1 *\n", "IGES"),
    (r"\A\s*(DBRep_DrawableShape\s*)?CASCADE Topology", "BREP"),
    (r"^\$MeshFormat", "Gmsh"),
    (r"<VTKFile\b", "VTU"),
    (r"<Xdmf\b", "XDMF"),
    (r"\A# vtk DataFile", "legacy VTK"),
    (r"\A\s*solid\b.*\n\s*facet normal", "STL"),
    (r"\A\*\*ABCDEFGHIJKLMNOPQRSTUVWXYZ", "Parasolid"),
    (r'\A\s*\([012] +["\d]', "Fluent"),
    (r"(?i)^[NE]BLOCK,", "Ansys"),
    (r"(?i)^\*KEYWORD\b", "LS-DYNA"),
    (r"^ {0,6}-1 *\n +\d{2,4}([bB].*| *)\n", "universal"),
    (r"(?i)^[ \t]*\*(node|element|part|include|heading) *(,|$)", "Abaqus"),
    (r"(?i)^(BEGIN +BULK|CEND *$|GRID[* ,\t] *\d)", "Nastran"),
)
_SUFFIXES = {
    suffix: kind
    for kind, suffixes in {
        "STEP": ".step .stp .p21",
        "IGES": ".iges .igs",
        "BREP": ".brep .brp",
        "Gmsh": ".msh",
        "Abaqus": ".inp",
        "Nastran": ".bdf .nas .dat .blk .fem",
        "XDMF": ".xdmf .xmf",
        "VTU": ".vtu",
        "HDF5": ".med",
        "universal": ".unv .uff .uf .ufb .uff58 .bunv",
        "MATLAB": ".mat",
        "zip": ".xlsx .xlsm",
        "STL": ".stl",
        "Parasolid": ".x_t .x_b",
        "CAD system's own": ".sldprt .sldasm .catpart .prt .ipt .f3d .par .sat .fcstd",
    }.items()
    for suffix in suffixes.split()
}
_DESCRIPTIONS = {
    "zip": "a zip archive or a workbook",
    "gzip": "a gzip archive",
    "OLE": "an old Excel workbook, or a CAD system's own file",
    "picture": "a picture",
    "STL": "an STL file, which has only facets",
}


def type_by_content(content: bytes) -> str | None:
    for magic, kind in _MAGIC:
        if re.match(magic, content, re.S):
            return kind
    head = content[:_HEAD]
    try:
        text = decode(head, "")
    except CaseError:  # binary values may follow a head of text
        text = head.partition(b"\0")[0].decode("latin-1").replace("\r\n", "\n")
    return next((kind for pattern, kind in _PATTERNS if re.search(pattern, text, re.M)), None)


def type_of(path: Path, content: bytes) -> str | None:
    return type_by_content(content) or _SUFFIXES.get(path.suffix.lower())


def type_of_file(path: Path) -> str | None:
    """From its head alone. What keeps it from being read is left for its reader to say."""
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as stream:
            return type_of(path, stream.read(_HEAD))
    except OSError:
        return None


def described(kind: str | None) -> str:
    """To follow "… is"."""
    if kind is None:
        return "of no known type"
    article = "an" if kind.startswith(("A", "I", "H", "X", "LS")) else "a"
    return _DESCRIPTIONS.get(kind, f"{article} {kind} file")
