"""Salome's MED files, from their HDF5. meshio lacks several of their cells, and mixes up families."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from rollcut.readers._hdf5 import import_h5py
from rollcut.readers.meshes._raw import RawMesh
from rollcut.support._errors import CaseError

# MED's cells are mirror images of meshio's, so only the nodes within faces come in another order.
_TYPES = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "SE4": "line4", "BAL": "vertex"},
    **{"TR3": "triangle", "TR6": "triangle6", "TR7": "triangle7"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge", "P15": "wedge15", "P18": "wedge18"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
}
_HEXAHEDRON27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]


def _columns(dataset: Any) -> Any:
    return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")


def _groups(families: Any) -> dict[str, list[int]]:
    """The numbers of the families in each group."""
    groups: dict[str, list[int]] = {}
    for family in families.values():
        for row in family["GRO"]["NOM"][()] if "GRO" in family else ():
            name = row.tobytes().partition(b"\0")[0].decode(errors="replace").strip()
            groups.setdefault(name, []).append(int(family.attrs["NUM"]))
    return groups


def _read(file: Any) -> RawMesh:
    if "ENS_MAA" not in file:
        raise CaseError("it is an HDF5 file, but no MED mesh. For XDMF, name the .xdmf file.")
    if len(names := list(file["ENS_MAA"])) != 1:
        raise CaseError(f"it holds {len(names)} meshes. Save the part alone.")
    mesh = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("REP", 0):
        raise CaseError("its coordinates are not Cartesian. Export them so.")
    mesh = mesh if "NOE" in mesh else mesh[min(mesh)]
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
    raw, members = RawMesh(_columns(mesh["NOE"]["COO"]), []), []
    groups = _groups(families.get("ELEME", {}))
    for code, own in mesh["MAI"].items():
        if code not in _TYPES:
            raise CaseError(f"its {code} cells, such as polyhedra, cannot be used.")
        cells = _columns(own["NOD"]).astype(np.int64) - 1
        cells = cells[:, _HEXAHEDRON27] if code == "H27" else cells
        raw.blocks.append((_TYPES[code], cells))
        tags = own["FAM"][()] if "FAM" in own else np.zeros(len(cells))
        members += [(name, (_TYPES[code], cells[np.isin(tags, groups[name])])) for name in groups]
    raw.add_groups(members)
    tags = mesh["NOE"]["FAM"][()] if "FAM" in mesh["NOE"] else []
    for name, numbers in _groups(families.get("NOEUD", {})).items():
        raw.add_nodes(name, np.flatnonzero(np.isin(tags, numbers)))
    return raw


def read_med(path: Path, content: bytes) -> RawMesh:
    try:
        with import_h5py().File(io.BytesIO(content), "r") as file:
            return _read(file)
    except CaseError:
        raise
    except (OSError, RuntimeError):
        raise CaseError("it is cut short or damaged, or no MED file. Export it again.") from None
    except (KeyError, ValueError, TypeError, IndexError):
        raise CaseError("it lacks the nodes or cells of an unstructured MED mesh.") from None
