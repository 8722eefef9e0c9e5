"""Make rib.step and rib.msh: a thin rib on a base, with fillets. Lengths are in millimetres.

Run it with `python meshes/make_rib.py`.
"""

from pathlib import Path

import gmsh

LENGTH, BASE_WIDTH, BASE_HEIGHT = 70.0, 30.0, 8.0
RIB_THICKNESS, RIB_HEIGHT, FILLET = 3.0, 30.0, 3.0
RIB_CELL, BASE_CELL = 3.6, 9.0


def build_solid() -> None:
    occ = gmsh.model.occ
    base = occ.addBox(0, -BASE_WIDTH / 2, 0, LENGTH, BASE_WIDTH, BASE_HEIGHT)
    rib = occ.addBox(0, -RIB_THICKNESS / 2, BASE_HEIGHT, LENGTH, RIB_THICKNESS, RIB_HEIGHT)
    ((_, solid),), _ = occ.fuse([(3, base)], [(3, rib)])
    occ.synchronize()
    near_root = (
        -1,
        -RIB_THICKNESS,
        BASE_HEIGHT - 0.1,
        LENGTH + 1,
        RIB_THICKNESS,
        BASE_HEIGHT + 0.1,
    )
    occ.fillet(
        [solid], [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*near_root, 1)], [FILLET]
    )
    occ.synchronize()


def build_mesh() -> None:
    bottom = gmsh.model.getEntitiesInBoundingBox(
        -1, -BASE_WIDTH, -0.1, LENGTH + 1, BASE_WIDTH, 0.1, 2
    )
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in bottom], name="base")
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="part")

    def size(dimension: int, tag: int, x: float, y: float, z: float, default: float) -> float:
        away = max(abs(y) - RIB_THICKNESS / 2 - FILLET, BASE_HEIGHT - z, 0)
        return min(RIB_CELL + 0.7 * away, BASE_CELL)

    gmsh.model.mesh.setSizeCallback(size)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.optimize("Netgen")
    gmsh.model.mesh.setOrder(2)


def main() -> None:
    folder = Path(__file__).parent
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    build_solid()
    gmsh.write(str(folder / "rib.step"))
    build_mesh()
    gmsh.write(str(folder / "rib.msh"))
    gmsh.finalize()


if __name__ == "__main__":
    main()
