"""From the section [workpiece] to a mesh that is held, damped and of some material."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from mpi4py import MPI
import numpy as np

from rollcut.case._load import blaming
from rollcut.case.milling._sections import CutSection, MillingCase
from rollcut.case.milling._workpiece import ClampSection, WorkpieceSection
from rollcut.mesh._box import graded_lines, grid_solid, halve_between
from rollcut.mesh._regions import (
    SIDES,
    SLIVER,
    boxed_nodes,
    describe_extent,
    named_nodes,
    shortfall,
)
from rollcut.mesh._solid import MOST_CELLS, Solid
from rollcut.milling.part._material import Damping, Material
from rollcut.milling.part._workpiece import Fixture, MeasuredMode, Workpiece, WorkpieceForms
from rollcut.readers._units import LENGTH, unit_size
from rollcut.support._errors import CaseError, warn
from rollcut.support._parallel import on_all, on_root
from rollcut.support._types import Floats


def build_solid(sections: MillingCase, comm: MPI.Comm) -> Solid:
    """Collective."""
    part = sections.workpiece
    assert part is not None
    if part.mesh is not None:
        solid = _from_dolfinx(part, comm)
    elif part.file is not None:
        solid = on_root(comm, lambda: _read(part, sections.cut))
    else:
        return _box(part, _cut_volume(sections))
    if not 1e-3 < solid.diagonal < 30:
        other = ", or the file's own" if part.file else ""
        warn(f"the part measures {solid.diagonal:.3g} m across. Check workpiece.unit{other}.")
    return solid


def _from_dolfinx(part: WorkpieceSection, comm: MPI.Comm) -> Solid:
    from rollcut.readers.meshes._solid import gathered_solid

    mesh, tags = part.mesh, part.facet_tags
    assert mesh is not None and part.unit is not None
    if len(set(comm.allgather((mesh.description, tags and tags.description)))) > 1:
        raise CaseError(
            "workpiece.mesh: the ranks have different meshes or tags. To give each its own part, "
            "pass comm=mesh.comm."
        )
    on_all(comm, mesh.require_unmoved)
    with blaming("workpiece.mesh"):
        solid = on_root(comm, partial(gathered_solid, mesh, tags, unit_size(part.unit, LENGTH)))
    if solid.curved and part.degree == 1:
        raise CaseError("workpiece.degree: 1 would straighten the mesh's curved cells. Remove it.")
    return _as_given(solid, "workpiece.mesh")


def _as_given(solid: Solid, name: str) -> Solid:
    if pieces := solid.piece_of_cell.max():
        warn(
            f"{name} has {pieces + 1} pieces that share no face, and each vibrates "
            "by itself. If they are one part, merge their nodes."
        )
    return replace(solid, is_given=True)


def _cad_kind(file: Path) -> str | None:
    """`None` for a mesh."""
    from rollcut.readers._file_types import type_of_file
    from rollcut.readers.cad._part import KINDS

    return kind if (kind := type_of_file(file)) in KINDS else None


def _read(part: WorkpieceSection, cut: CutSection | None) -> Solid:
    from rollcut.readers.cad._part import mesh_cad
    from rollcut.readers.meshes._formats import read_solid

    assert part.file is not None
    kind, name = _cad_kind(part.file), part.file.name
    no_unit = CaseError(f'workpiece.unit: missing. {name} does not state one. Add it, like "mm".')
    unit = unit_size(part.unit, LENGTH) if part.unit else None
    if kind is None:
        with blaming("workpiece.file"):
            solid = read_solid(part.file, unit)
        for key in ("mesh_size", "body"):
            if getattr(part, key) is not None:
                raise CaseError(f"workpiece.{key}: has no meaning for a mesh file. Remove it.")
        if solid is None:
            raise no_unit
        return _as_given(solid, name)
    if kind == "BREP" and unit is None:
        raise no_unit
    if kind != "BREP" and unit is not None:
        warn(f"workpiece.unit is not used: {name} states its own.")
    path = np.array(cut.path) if cut and cut.path else None
    boxes = [np.array(clamp.box) for clamp in part.clamp if clamp.box]
    with blaming("workpiece.file"):
        return mesh_cad(part.file, kind, part.body, unit, part.mesh_size, path, boxes)


def _cut_volume(sections: MillingCase) -> Floats | None:
    """The path, and the path at the greatest depth that any command may cut to."""
    cut = sections.cut
    if cut is None or cut.path is None or not cut.removal:
        return None
    depths = [cut.axial_depth, sections.plan.height or 0 if sections.plan else 0]
    depth = cut.machined_height + max(*depths, sections.lobes.max_depth if sections.lobes else 0)
    axis = np.array(cut.axis) / np.linalg.norm(cut.axis)
    return np.array(cut.path) - np.array([0, depth])[:, None, None] * axis


def _box(part: WorkpieceSection, cut_volume: Floats | None) -> Solid:
    assert part.box is not None
    counts = part.cells or [edge / (part.mesh_size or edge) for edge in part.box]
    if math.prod(counts) * (6 if part.cell_type == "tetrahedron" else 1) > MOST_CELLS:
        key = "cells" if part.cells else "mesh_size"
        raise CaseError(
            f"workpiece.{key}: makes more than {MOST_CELLS:,} cells. Use a coarser mesh."
        )
    if part.cells:
        lines = [np.linspace(0, edge, n + 1) for edge, n in zip(part.box, part.cells, strict=True)]
    else:
        sides = [(clamp.region or "").lower() for clamp in part.clamp]
        boxes = [np.array(clamp.box) for clamp in part.clamp if clamp.box]
        lines = graded_lines(
            part.box, sides, part.mesh_size, part.cell_type == "tetrahedron", boxes
        )
        if cut_volume is not None and part.mesh_size is None:
            # The step that a level leaves lies anywhere within a cell, so those cells must be low.
            axis = int(np.abs(cut_volume[1, 0] - cut_volume[0, 0]).argmax())
            reached = cut_volume[..., axis]
            lines[axis] = halve_between(lines[axis], reached.min(), reached.max())
    return grid_solid(lines, part.cell_type or "hexahedron")


def build_workpiece(sections: MillingCase, solid: Solid, forms: WorkpieceForms | None) -> Workpiece:
    part = sections.workpiece
    assert part is not None
    with blaming("workpiece.clamp"):
        if part.mesh is not None:
            _require_tags(part)
        fixtures = tuple(_fixture(solid, clamp) for clamp in part.clamp)
    workpiece = replace(unheld_workpiece(sections, solid, forms), fixtures=fixtures)
    _require_held(workpiece)
    return workpiece


def unheld_workpiece(
    sections: MillingCase, solid: Solid, forms: WorkpieceForms | None
) -> Workpiece:
    part = sections.workpiece
    assert part is not None and part.material is not None
    if part.degree == 1:
        warn("workpiece.degree = 1 is far too stiff in bending unless the mesh is very fine.")
    sound = math.sqrt(part.material.youngs_modulus / part.material.density)
    if not 400 < sound < 2e4:
        warn(
            f"workpiece.material carries sound at {sound:.0f} m/s, where metals have about 5000. Check "
            "the units of its modulus and density. A point marks decimals."
        )
    rayleigh = dict(part.rayleigh or {})
    return Workpiece(
        solid=solid,
        material=Material(**dict(part.material)),
        fixtures=(),
        damping=Damping(part.damping_ratio or 0.0, viscosity=part.viscosity or 0.0, **rayleigh),
        degree=part.degree,
        measured=tuple(
            MeasuredMode(m.mode - 1, m.frequency, m.damping_ratio) for m in part.measured_modes
        ),
        forms=forms or WorkpieceForms(),
        linear_solver=sections.solver.linear,
        is_stepped_in_full=sections.solver.kind == "full",
        is_refinable=part.degree == 2 and not (part.cells or part.mesh_size or solid.is_given),
    )


def _require_tags(part: WorkpieceSection) -> None:
    known = [*part.facet_tags.faces] if part.facet_tags else []
    for name in (clamp.region.strip() for clamp in part.clamp if clamp.region):
        if name not in known and name.lower() not in SIDES:
            advice = f"Its tags are {', '.join(known[:30])}" if known else "It has none"
            raise CaseError(
                f"the mesh has no facet tag or side '{name}'. {advice}"
                f"{'' if part.facet_tags else ' without workpiece.facet_tags'}, and the sides are "
                "x-min to z-max."
            )


def _fixture(solid: Solid, clamp: ClampSection) -> Fixture:
    if clamp.region is not None:
        nodes = named_nodes(solid, clamp.region.strip())
    else:
        nodes = boxed_nodes(solid, np.array(clamp.box))
        if (gap := shortfall(solid, np.array(clamp.box), nodes)) > SLIVER * solid.diagonal:
            warn(
                f"workpiece.clamp: the mesh does not follow the box, so the clamp ends up to "
                f"{1e3 * gap:.3g} mm short of it. Put the box's sides on faces of the cells."
            )
    if clamp.stiffness is None:
        return Fixture(nodes)
    facets = solid.facets_within(nodes)
    if not facets.any():
        raise CaseError("an elastic fixture needs whole faces of the mesh. Enlarge its region.")
    return Fixture(np.unique(solid.boundary[facets]), clamp.stiffness / solid.area_within(nodes))


def _require_held(workpiece: Workpiece) -> None:
    """Every piece must be held at three points that are not in line, unless one piece is free."""
    solid, pieces = workpiece.solid, workpiece.solid.piece_of_cell.max() + 1
    if not workpiece.fixtures and pieces == 1:
        return
    held = np.concatenate(
        [np.empty(0, dtype=int), *(fixture.nodes for fixture in workpiece.fixtures)]
    )
    for piece in range(pieces):
        nodes = np.unique(solid.cell_nodes(workpiece.degree)[solid.piece_of_cell == piece])
        points = solid.points[np.intersect1d(nodes, held)]
        if (
            len(points) >= 3
            and np.linalg.matrix_rank(points - points[0], 1e-6 * solid.diagonal) >= 2
        ):
            continue
        if pieces == 1:
            raise CaseError(
                "workpiece.clamp: holds only a point or a line, about which the part can turn. Hold a face."
            )
        raise CaseError(
            f"workpiece.clamp: the part has {pieces} loose pieces, and the one "
            f"{describe_extent(solid.points[nodes])} is not held. Join, clamp or remove it."
        )
    if workpiece.free_unknowns < 12:
        raise CaseError("workpiece.clamp: holds the whole part. Make the region smaller.")
