"""Make the examples' rib.step and rib.msh: a thin rib on a base, with fillets, in millimetres.

Run it with `python meshes/make_rib.py`. The mesh is a fine cross-section drawn out along the rib,
which resolves the fillets with half the unknowns of an even mesh.
"""

from pathlib import Path

import gmsh

LENGTH, BASE_WIDTH, BASE_HEIGHT = 70.0, 30.0, 8.0
RIB_THICKNESS, RIB_HEIGHT, FILLET = 3.0, 30.0, 3.0
LAYERS, ROOT_CELL, RIB_CELL, BASE_CELL = 14, 1.6, 3.0, 9.0


def cross_section() -> int:
    occ = gmsh.model.occ
    face, foot, top = RIB_THICKNESS / 2, RIB_THICKNESS / 2 + FILLET, BASE_HEIGHT + RIB_HEIGHT
    half = [
        (BASE_WIDTH / 2, 0),
        (BASE_WIDTH / 2, BASE_HEIGHT),
        (foot, BASE_HEIGHT),
        (face, BASE_HEIGHT + FILLET),
        (face, top),
    ]
    outline = [*half, *((-y, z) for y, z in reversed(half))]
    points = [occ.addPoint(0, y, z) for y, z in outline]
    curves = []
    for index, (start, stop) in enumerate(zip(points, [*points[1:], points[0]], strict=True)):
        if index in (2, 6):
            centre = occ.addPoint(0, foot if index == 2 else -foot, BASE_HEIGHT + FILLET)
            curves.append(occ.addCircleArc(start, centre, stop))
            occ.remove([(0, centre)])
        else:
            curves.append(occ.addLine(start, stop))
    return occ.addPlaneSurface([occ.addCurveLoop(curves)])


def cell_size(dimension: int, tag: int, x: float, y: float, z: float, default: float) -> float:
    from_root = max(
        abs(y) - RIB_THICKNESS / 2 - FILLET / 2, abs(z - BASE_HEIGHT - FILLET / 2) - FILLET / 2, 0
    )
    return min(ROOT_CELL + 0.5 * from_root, RIB_CELL if z > BASE_HEIGHT + FILLET else BASE_CELL)


def main() -> None:
    folder = Path(__file__).parents[1] / "app" / "rollcut" / "examples"
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    gmsh.model.occ.extrude([(2, cross_section())], LENGTH, 0, 0, [LAYERS])
    gmsh.model.occ.synchronize()
    gmsh.write(str(folder / "rib.step"))

    bottom = gmsh.model.getEntitiesInBoundingBox(
        -1, -BASE_WIDTH, -0.1, LENGTH + 1, BASE_WIDTH, 0.1, 2
    )
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in bottom], name="base")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="part")
    gmsh.model.mesh.setSizeCallback(cell_size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(folder / "rib.msh"))
    gmsh.finalize()


if __name__ == "__main__":
    main()
