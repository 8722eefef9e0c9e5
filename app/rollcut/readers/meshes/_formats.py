"""From a mesh file of any format to its reader."""

from importlib import import_module
from pathlib import Path

import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.readers._file_types import described, type_of
from rollcut.readers._files import read_bytes
from rollcut.readers.meshes._raw import MOST_MEGABYTES, RawMesh
from rollcut.readers.meshes._solid import to_solid
from rollcut.support._errors import CaseError, warn

_READERS = {  # imported when needed, as meshio and h5py are slow to load
    "Gmsh": ("meshes._msh", "read_msh"),
    "Abaqus": ("decks._abaqus", "read_abaqus"),
    "Nastran": ("decks._nastran", "read_nastran"),
    "universal": ("decks._unv", "read_unv"),
    "XDMF": ("meshes._xml", "read_xdmf"),
    "VTU": ("meshes._xml", "read_vtu"),
    "HDF5": ("meshes._med", "read_med"),
}


def read_raw(path: Path) -> RawMesh:
    content = read_bytes(path, MOST_MEGABYTES)
    if (kind := type_of(path, content)) not in _READERS:
        raise CaseError(
            f"{path.name} is {described(kind)}. Use STEP, IGES or BREP, or a mesh as .msh, .inp, .bdf, "
            ".unv, .med, .xdmf or .vtu."
        )
    module, function = _READERS[kind]
    try:
        return getattr(import_module(f"rollcut.readers.{module}"), function)(path, content)
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None


def read_solid(path: Path, unit: float | None) -> Solid | None:
    """`unit` is in metres, and goes before the file's own. `None` if there is neither."""
    raw = read_raw(path)
    # Salome writes "SI" into every universal file, whatever its numbers mean.
    stated = raw.unit if raw.unit != 1 else None
    if unit and stated and not np.isclose(unit, stated, rtol=1e-4):
        warn(
            f"{path.name} says that its unit is {1e3 * stated:.5g} mm, but is read as the case says."
        )
    scale = unit or stated
    return to_solid(raw, scale, path.name) if scale else None
