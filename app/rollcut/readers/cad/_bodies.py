"""The solids of a CAD file: closed from surfaces, chosen, and fused. Runs within the mesher's process."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import gmsh
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from rollcut.mesh._regions import describe_extent, millimetres
from rollcut.support._types import Floats

type Entity = tuple[int, int]
type Tags = list[Entity]

_SEWING = (1e-4, 1e-3, 1e-2)  # mm


class RefusalError(Exception):
    """A message for the user, to follow the file's name."""


@dataclass(frozen=True)
class _Body:
    entity: Entity
    number: int
    names: tuple[str, ...]
    volume: float
    extent: str

    def __str__(self) -> str:
        name = "".join(f" '{name}'" for name in self.names[-1:])
        return f"{self.number}{name} has {self.volume:.5g} mm³ {self.extent}"


def bounds(entity: Entity) -> Floats:
    return np.reshape(gmsh.model.occ.getBoundingBox(*entity), (2, 3))


def place_of(point: Floats) -> str:
    return millimetres(1e-3 * np.round(point, 3))


def _extent(entity: Entity) -> str:
    return describe_extent(1e-3 * np.round(bounds(entity), 3))


def _open_edges(faces: Tags) -> list[int]:
    """A seam is used twice by its one face, and the tip of a cone has no length."""
    uses = Counter(
        abs(edge)
        for face in faces
        for loop in gmsh.model.occ.getCurveLoops(abs(face[1]))[1]
        for edge in loop
    )
    return [edge for edge in uses if uses[edge] % 2 and gmsh.model.occ.getMass(1, edge) > 1e-6]


def _is_closed(solid: Entity) -> bool:
    return not _open_edges(gmsh.model.getBoundary([solid], combined=False, oriented=False))


def _loose_faces() -> Tags:
    return [own for own in gmsh.model.getEntities(2) if not len(gmsh.model.getAdjacencies(*own)[0])]


def _close_surfaces(tolerance: float) -> None:
    """Sew the faces, and make a solid of each shell that has no open edge."""
    occ = gmsh.model.occ
    occ.healShapes(
        tolerance=tolerance, fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False
    )
    occ.synchronize()
    shells = DisjointSet(tag for _, tag in _loose_faces())
    for edge in gmsh.model.getEntities(1):
        faces = [face for face in gmsh.model.getAdjacencies(*edge)[0].tolist() if face in shells]
        for face in faces[1:]:
            shells.merge(faces[0], face)
    closed = [
        own
        for own in sorted(map(sorted, shells.subsets()))
        if not _open_edges([(2, tag) for tag in own])
    ]
    for shell in closed:
        occ.addVolume([occ.addSurfaceLoop(shell)])
    occ.synchronize()
    # A face that had to be mended, such as a cone without its tip, leaves its original behind.
    used = {tag for shell in closed for tag in shell}
    occ.remove([face for face in _loose_faces() if face[1] in used], recursive=True)
    occ.synchronize()


def _import(part: Path, scale: float) -> Tags:
    if part.suffix == ".step":  # IGES is converted to millimetres unasked
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM")
    gmsh.option.setNumber("Geometry.OCCScaling", scale)
    solids: Tags = []
    for tolerance in _SEWING:
        gmsh.clear()
        try:
            gmsh.model.occ.importShapes(str(part), highestDimOnly=False)
        except Exception:  # gmsh raises nothing more specific
            raise RefusalError("OpenCASCADE finds no shape in it that it can read.") from None
        gmsh.model.occ.synchronize()
        is_sewn = not gmsh.model.getEntities(3) and bool(gmsh.model.getEntities(2))
        if is_sewn:
            _close_surfaces(tolerance)
        solids = [solid for solid in gmsh.model.getEntities(3) if _is_closed(solid)]
        if not is_sewn or (solids and not _loose_faces()):
            break
    if not solids:
        gaps = _open_edges(gmsh.model.getEntities(2))
        where = f" Its surface is open at the edge {_extent((1, gaps[0]))}." if gaps else ""
        raise RefusalError(f"it holds no closed solid.{where} Export the part as a solid.")
    return solids


def _body(number: int, solid: Entity) -> _Body:
    path = gmsh.model.getEntityName(*solid).split("/")[1:]
    names = [own for own in path if own and not own.isdecimal() and "Open CASCADE" not in own]
    return _Body(solid, number, tuple(names), abs(gmsh.model.occ.getMass(*solid)), _extent(solid))


def _listing(bodies: list[_Body]) -> str:
    return "; ".join(map(str, bodies[:10])) + "; …" * (len(bodies) > 10)


def _chosen(bodies: list[_Body], choice: str) -> list[_Body]:
    """A name may be that of an assembly, and then stands for all of its bodies."""
    chosen = [own for own in bodies if choice == str(own.number)] or [
        own for own in bodies if choice.casefold() in map(str.casefold, own.names)
    ]
    if not chosen:
        raise RefusalError(
            f"it has no body '{choice}' for workpiece.body. Body {_listing(bodies)}."
        )
    return chosen


def _fused(bodies: list[_Body], gap: float, warnings: list[str]) -> Tags:
    occ, solids = gmsh.model.occ, [own.entity for own in bodies]
    gmsh.option.setNumber("Geometry.ToleranceBoolean", gap)
    solids = occ.fuse(solids[:1], solids[1:])[0]
    gmsh.option.setNumber("Geometry.ToleranceBoolean", 0)
    occ.synchronize()
    if len(solids) < len(bodies):
        total = sum(own.volume for own in bodies)
        shared = total - sum(abs(occ.getMass(*solid)) for solid in solids)
        overlap = f"overlap by {shared:.4g} mm³, as a part and its stock would," * (
            shared > 1e-3 * total
        )
        warnings.append(
            f"its {len(bodies)} solids {overlap or 'touch,'} and are fused into {len(solids)}. To take one "
            f"alone, set workpiece.body. Body {_listing(bodies)}."
        )
    if len(solids) > 1:
        warnings.append(
            f"{len(solids)} solids do not touch. To take one alone, set workpiece.body. "
            f"Body {_listing(bodies)}."
        )
    return solids


def load_solids(
    part: Path, scale: float, choice: str | None, healing: float, warnings: list[str]
) -> Tags:
    """`healing` is the width of the gaps and slivers to close, as a share of the part's diagonal."""
    occ = gmsh.model.occ
    bodies = [_body(*own) for own in enumerate(_import(part, scale), 1)]
    if strays := _loose_faces():
        warnings.append(f"{len(strays)} faces belong to no solid, and are left out.")
    if unclosed := {*gmsh.model.getEntities(3)} - {own.entity for own in bodies}:
        warnings.append(f"the solid {_extent(min(unclosed))} is not closed, and is left out.")
    bodies = bodies if choice is None else _chosen(bodies, choice)
    solids = [own.entity for own in bodies]
    occ.remove([*strays, *(own for own in occ.getEntities(3) if own not in solids)], recursive=True)
    occ.synchronize()
    gap = healing * float(np.linalg.norm(np.ptp(np.vstack([*map(bounds, solids)]), axis=0)))
    if len(solids) > 1:
        return _fused(bodies, gap, warnings)
    if healing:
        occ.healShapes(tolerance=gap)
        occ.synchronize()
        if not occ.getEntities(3):
            _close_surfaces(gap)
        solids = occ.getEntities(3)
        if abs(sum(occ.getMass(*own) for own in solids) / bodies[0].volume - 1) > 0.01:
            raise RefusalError("healing changes its volume.")
    return solids
