"""Covers the faces of one CAD file with triangles, in millimetres, as a script of `run_gmsh`."""

import json
import sys
from pathlib import Path

import gmsh
import numpy as np

from rollcut.readers.cad._bodies import RefusalError, load_solids

_DEFLECTION = 0.003


def cover(part: Path) -> None:
    request, warnings = json.loads(part.with_name("request.json").read_text()), list[str]()
    for name, value in {
        "General.Terminal": 0,
        "Mesh.StlLinearDeflection": _DEFLECTION,
        "Mesh.StlLinearDeflectionRelative": 0,
    }.items():
        gmsh.option.setNumber(name, value)
    solids = load_solids(part, request["scale"], request["body"], 0, warnings)
    faces = sorted(set(gmsh.model.getBoundary(solids, combined=False, oriented=False)))
    gmsh.model.mesh.importStl()
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    corners = [gmsh.model.mesh.getElementsByType(2, tag)[1].reshape(-1, 3) for _, tag in faces]
    np.savez(
        part.with_name("mesh.npz"),
        triangles=points[np.vstack(corners)],
        face_numbers=np.repeat(1 + np.arange(len(faces)), [len(own) for own in corners]),
        warnings=np.array(warnings, dtype=str),
    )


if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False)
    try:
        cover(Path(sys.argv[1]))
    except RefusalError as refusal:
        Path(sys.argv[1]).with_name("refusal.txt").write_text(str(refusal))
