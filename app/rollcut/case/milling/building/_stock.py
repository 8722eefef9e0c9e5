"""From the section [workpiece] to a program's blank, its clamps, and the finished part."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rollcut.case._load import blaming
from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._workpiece import ClampSection, WorkpieceSection
from rollcut.case.milling.building._workpiece import unheld_workpiece
from rollcut.mesh._box import grid_solid
from rollcut.mesh._regions import SIDES, describe_extent
from rollcut.milling.geometry._stock import box_triangles
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.program._job import Clamp, FlexibleStock
from rollcut.readers._file_types import described, type_of_file
from rollcut.readers._units import LENGTH, unit_size
from rollcut.support._errors import CaseError, suggest, warn
from rollcut.support._types import Floats

_FLAT = 1e-6  # m


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles that close a solid; and those of its faces that have names."""

    triangles: Floats
    faces: dict[str, Floats]

    @property
    def bounds(self) -> Floats:
        return np.array([self.triangles.min(axis=(0, 1)), self.triangles.max(axis=(0, 1))])


def read_surface(file: Path, unit: str | None, body: str | None = None) -> Surface:
    from rollcut.readers.cad._part import KINDS, cad_faces
    from rollcut.readers.meshes._stl import read_stl

    kind, size = type_of_file(file), unit_size(unit or "mm", LENGTH)
    if kind in ("STL", "BREP") and unit is None:
        warn(f"{file.name} states no unit, and is read in mm. Set workpiece.unit to be sure.")
    if kind in KINDS:
        faces = cad_faces(file, kind, body, size)
        return Surface(np.vstack(list(faces.values())), faces)
    if kind != "STL" and file.is_file():
        raise CaseError(
            f"{file.name} is {described(kind)}. A program takes STEP, IGES, BREP or STL."
        )
    return Surface(read_stl(file, size), {})


def read_blank(part: WorkpieceSection | None) -> Surface | None:
    if part is not None and part.file is not None:
        with blaming("workpiece.file"):
            return read_surface(part.file, part.unit, part.body)
    if part is None or part.box is None:
        return None
    return Surface(box_triangles(np.outer([0, 1], part.box) + (part.corner or 0.0)), {})


def _area_within(triangles: Floats, corners: Floats) -> float:
    rng, edges = np.random.default_rng(0), triangles[:, 1:] - triangles[:, :1]
    areas = np.cumsum(np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2)
    facets = np.searchsorted(areas, (np.arange(200_000) + 0.5) / 200_000 * areas[-1])
    points = triangles[facets, 0] + np.einsum(
        "pe,pex->px", np.diff(np.sort(rng.random((len(facets), 2))), prepend=0), edges[facets]
    )
    return float(
        areas[-1]
        * np.all((points > corners[0] - _FLAT) & (points < corners[1] + _FLAT), axis=1).mean()
    )


def _clamp(blank: Surface, clamp: ClampSection) -> Clamp:
    name = (clamp.region or "").strip().lower()
    if clamp.box is not None:
        corners = np.sort(clamp.box, axis=0)
    elif name in SIDES:
        corners, (axis, end) = blank.bounds, divmod(SIDES.index(name), 2)
        corners[:, axis] = corners[end, axis]
    elif name in blank.faces:
        corners = Surface(blank.faces[name], {}).bounds
        if np.ptp(corners, axis=0).min() > _FLAT:
            raise CaseError(
                f"'{name}' is not flat and square to an axis, as a program's clamp must be. Give a box."
            )
    else:
        raise CaseError(
            f"the stock has no face or side named '{name}'. {suggest(name, [*blank.faces, *SIDES])}"
        )
    if not (area := _area_within(blank.triangles, corners)):
        raise CaseError(
            f"there is no face of the stock {describe_extent(corners)}. The stock reaches "
            f"{describe_extent(blank.bounds)}."
        )
    return Clamp(corners, clamp.stiffness and clamp.stiffness / area)


def build_flexible_stock(
    sections: MillingCase, blank: Surface, forms: WorkpieceForms | None
) -> FlexibleStock | None:
    if (part := sections.meshed_part) is None:
        return None
    if not part.clamp:
        raise CaseError(
            'workpiece.clamp: missing. Say where the stock is held, like "z-min"; or set rigid = true.'
        )
    with blaming("workpiece.clamp"):
        clamps = tuple(_clamp(blank, own) for own in part.clamp)
    workpiece = unheld_workpiece(sections, grid_solid(list(blank.bounds.T)), forms)
    return FlexibleStock(
        replace(workpiece, void_stiffness=1e-7), clamps, part.mesh_size, sections.solver.states
    )
