"""Meshes one CAD file, in millimetres, as a script of `run_gmsh`."""

import json
import os
import re
import sys
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from rollcut.mesh._cells import reference_cell
from rollcut.mesh._solid import MOST_CELLS
from rollcut.readers.cad._bodies import RefusalError, Tags, bounds, load_solids, place_of
from rollcut.support._types import Floats, Integers

_PER_THICKNESS = 0.9  # a cell's edge over the wall's thickness
_ALONG_PATH = 0.65
_GROWTH = 0.35
_MOST_RAYS = 3000
_TETRAHEDRA_PER_CUBE = 6
# Of the part's diagonal: the width of the slivers that are closed, in one attempt after the other.
_HEALING = (0, 2e-4, 1e-3)


def imprint(solids: Tags, boxes: list[Floats], diagonal: float) -> dict[int, int]:
    """Split the part along the clamps' boxes. Returns the CAD face that each face is part of."""
    occ = gmsh.model.occ
    faces = sorted(set(gmsh.model.getBoundary(solids, combined=False, oriented=False)))
    corners = np.vstack([bounds(face) for face in faces])
    far = np.array([corners.min(axis=0) - diagonal, corners.max(axis=0) + diagonal])
    cutters = []
    for box in boxes:
        # A side that nearly meets a face or an edge of the part would only cut off a sliver.
        is_clear = np.abs(corners[:, None] - box).min(axis=0) > diagonal / 200
        is_clear &= (box > corners.min(axis=0)) & (box < corners.max(axis=0))
        low, high = np.where(is_clear, box, far)
        if is_clear.any() and np.all(high - low > diagonal / 200):
            cutters.append((3, occ.addBox(*low, *(high - low))))
    if not cutters:
        return {tag: number for number, (_, tag) in enumerate(faces, 1)}
    pieces = occ.fragment(faces + solids, cutters)[1]
    kept = {piece for own in pieces[len(faces) : len(faces) + len(solids)] for piece in own}
    occ.remove([volume for volume in occ.getEntities(3) if volume not in kept], recursive=True)
    occ.synchronize()
    return {tag: number for number, own in enumerate(pieces[: len(faces)], 1) for _, tag in own}


def _nodes() -> Floats:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    return points


def _elements(kind: int, nodes: int, tag: int = -1) -> Integers:
    return gmsh.model.mesh.getElementsByType(kind, tag)[1].astype(np.int64).reshape(-1, nodes)


def measure_walls(solids: Tags, diagonal: float) -> tuple[Floats, Floats, Floats]:
    """Points on the surface, the thickness behind each, and the area that each stands for."""
    gmsh.option.setNumber("Mesh.MeshSizeMax", diagonal / 25)
    gmsh.option.setNumber("Mesh.MeshSizeMin", diagonal / 150)
    gmsh.model.mesh.generate(2)
    faces = gmsh.model.getBoundary(solids, combined=False, oriented=False)
    a, b, c = _nodes()[np.vstack([_elements(2, 3, tag) for _, tag in faces]).T]
    gmsh.model.mesh.clear()
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1) / 2
    stride = -(-len(a) // _MOST_RAYS)
    chosen = np.flatnonzero(areas > 0)[::stride]
    middles = (a + b + c) / 3
    radii = np.linalg.norm(np.array([a, b, c]) - middles, axis=2).max(axis=0)
    centres, thickness = middles[chosen], np.empty(len(chosen))
    for index, (origin, ray) in enumerate(
        zip(centres, normals[chosen] / (2 * areas[chosen, None]), strict=True)
    ):
        away = middles - origin
        near = np.flatnonzero(np.einsum("tx,tx->t", away, away) - (away @ ray) ** 2 < 2 * radii**2)
        slopes, arms = normals[near] @ ray, a[near] - origin
        slopes[np.abs(slopes) < 1e-6 * areas[near]] = np.nan
        turned = np.cross(ray, arms)
        u = -np.sum(turned * (c[near] - a[near]), axis=1) / slopes
        v = np.sum(turned * (b[near] - a[near]), axis=1) / slopes
        distances = np.sum(arms * normals[near], axis=1) / slopes
        hits = distances[(u >= 0) & (v >= 0) & (u + v <= 1) & (np.abs(distances) > 1e-6 * diagonal)]
        # Whichever way the normal points, the ray that goes in crosses an odd number of faces.
        inward = hits[hits > 0] if np.sum(hits > 0) % 2 else -hits[hits < 0]
        thickness[index] = inward.min(initial=diagonal)
    return centres, thickness, stride * areas[chosen]


def set_sizes(
    walls: tuple[Floats, Floats, Floats], request: dict[str, Any], diagonal: float, volume: float
) -> None:
    centres, thickness, areas = walls
    order = np.argsort(thickness)
    # Sharp edges and threads are thin too, but over little area.
    thin = thickness[order][np.searchsorted(np.cumsum(areas[order]), 0.03 * areas.sum())]
    largest = request["size"] or min(diagonal / 12, volume ** (1 / 3) / 3.5)
    sizes = np.full(len(centres), largest)
    if not request["size"]:
        sizes = np.minimum(_PER_THICKNESS * np.maximum(thickness, thin), largest)
    cells = _TETRAHEDRA_PER_CUBE * max(volume / largest**3, np.sum(areas / sizes**2) / 2)
    if cells > MOST_CELLS:
        raise RefusalError(
            f"it would get about {cells:.1g} cells, beyond the limit of {MOST_CELLS:,}. Raise "
            "workpiece.mesh_size."
        )
    radii = np.sqrt(areas)
    for start, stop in pairwise(np.array(request["along"])):
        points = np.linspace(
            start, stop, 2 + min(200, int(np.linalg.norm(stop - start) / sizes.min()))
        )
        nearby = (
            sizes
            + _GROWTH * np.maximum(np.linalg.norm(points[:, None] - centres, axis=2) - radii, 0)
        )[:, : len(areas)]
        centres, sizes = (
            np.vstack([centres, points]),
            np.r_[sizes, _ALONG_PATH * nearby.min(axis=1)],
        )
        radii = np.r_[radii, np.full(len(points), np.linalg.norm(points[1] - points[0]))]
    finer = sizes < largest
    sizes, edge = sizes[finer], diagonal / 60
    sources = np.vstack([centres[finer].T, radii[finer], sizes])

    def grown(some: Floats, x: float, y: float, z: float) -> Floats:
        distances = np.sqrt((some[0] - x) ** 2 + (some[1] - y) ** 2 + (some[2] - z) ** 2)
        return some[4] + _GROWTH * np.maximum(distances - some[3], 0)

    @cache
    def deciding(*cube: int) -> Floats:
        """The few sources that may ask for the least size somewhere in a cube. gmsh asks very often."""
        at_centre = grown(sources, *(edge * own for own in cube))
        return sources[:, at_centre <= at_centre.min(initial=np.inf) + 1.8 * _GROWTH * edge].copy()

    def size_at(dimension: int, tag: int, x: float, y: float, z: float, otherwise: float) -> float:
        some = deciding(round(x / edge), round(y / edge), round(z / edge))
        return float(grown(some, x, y, z).min(initial=otherwise))

    gmsh.option.setNumber("Mesh.MeshSizeMax", largest)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.3 * sizes.min(initial=largest))
    gmsh.model.mesh.setSizeCallback(size_at)


def straighten_tangles(points: Floats, cells: Integers) -> None:
    """Where curving has folded a cell, draw its edges back towards their chords."""
    reference = reference_cell("tetrahedron")
    slopes = reference.tabulate(np.vstack([reference.points, reference.quadrature(4)[0]]), 1)[1:]
    slopes = slopes[:, :, reference.vtk_order()]
    for _ in range(30):
        volumes = np.linalg.det(np.einsum("dqn,cnx->cqxd", slopes, points[cells], optimize=True))
        folded = cells[volumes.min(axis=1) < 0.1 * volumes.max(axis=1)]
        if not len(folded):
            return
        for column, node in enumerate(reference.vtk_order()[4:], 4):
            middle = points[folded[:, reference.parents[node]]].mean(axis=1)
            points[folded[:, column]] = (points[folded[:, column]] + middle) / 2


def mesh(part: Path, request: dict[str, Any], healing: float, warnings: list[str]) -> None:
    for name, value in {
        "General.Terminal": 0,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeFromCurvature": 16,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.MinimumCirclePoints": 6,
    }.items():
        gmsh.option.setNumber(name, value)
    solids = load_solids(part, request["scale"], request["body"], healing, warnings)
    diagonal = float(np.linalg.norm(np.ptp(np.vstack([bounds(solid) for solid in solids]), axis=0)))
    volume = sum(abs(gmsh.model.occ.getMass(*solid)) for solid in solids)
    set_sizes(measure_walls(solids, diagonal), request, diagonal, volume)
    origins = imprint(solids, [np.array(box) for box in request["boxes"]], diagonal)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)

    points, cells = _nodes(), _elements(11, 10)[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]]
    if not len(cells):
        raise RuntimeError("it leaves a solid empty")
    faces = {tag: _elements(9, 6, tag)[:, :3] for tag in origins}
    straighten_tangles(points, cells)
    used = np.unique(cells)
    np.savez(
        part.with_name("mesh.npz"),
        points=points[used],
        cells=np.searchsorted(used, cells),
        faces=np.searchsorted(used, np.vstack(list(faces.values()))),
        face_numbers=np.concatenate(
            [np.full(len(own), origins[tag]) for tag, own in faces.items()]
        ),
        warnings=np.array(warnings, dtype=str),
    )


def _fault() -> str:
    """What gmsh has failed at, and where: by its own account, or else at the narrowest face."""
    said, place = gmsh.logger.getLastError().strip(" .")[:100], ""
    if found := re.search(r"at point \(([^()]+)\)", "\n".join(gmsh.logger.get())):
        place = place_of(np.array(found[1].split(","), dtype=float))
    elif len(nodes := gmsh.model.mesh.getLastNodeError()):
        place = place_of(gmsh.model.mesh.getNode(nodes[0])[0])
    elif faces := gmsh.model.mesh.getLastEntityError() or gmsh.model.getEntities(2):
        narrowest = min(
            faces, key=lambda own: gmsh.model.occ.getMass(*own) / np.ptp(bounds(own), axis=0).max()
        )
        place = place_of(bounds(narrowest).mean(axis=0))
    return f" near {place}" if place else f" ({said})" * bool(said)


def mesh_or_heal(part: Path, attempt: int, fault: str) -> None:
    """After a failure gmsh meshes no more, so the script starts itself anew for the next attempt."""
    warnings = []
    if healing := _HEALING[attempt]:
        warnings.append(
            f"gmsh could not mesh it{fault}, so gaps and slivers of up to {healing:.2%} of its size are "
            "closed. Check that the part is solid there."
        )
    gmsh.logger.start()
    try:
        return mesh(part, json.loads(part.with_name("request.json").read_text()), healing, warnings)
    except RefusalError:
        if not attempt:
            raise
    except Exception:  # gmsh raises nothing more specific
        fault = fault if attempt else _fault()
    if attempt + 1 < len(_HEALING):
        os.execv(
            sys.executable,
            [sys.executable, "-P", __file__, str(part), str(attempt + 1), str(fault)],
        )
    raise RefusalError(
        f"gmsh cannot mesh it{fault}. Look there for a sliver or a gap, and export it again."
    )


if __name__ == "__main__":
    gmsh.initialize(readConfigFiles=False)
    attempt, fault = sys.argv[2:] or ("0", "")
    try:
        mesh_or_heal(Path(sys.argv[1]), int(attempt), fault)
    except RefusalError as refusal:
        Path(sys.argv[1]).with_name("refusal.txt").write_text(str(refusal))
