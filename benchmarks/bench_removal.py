"""Two ways to follow the cut without meshing anew, against a fine mesh of the cut shape."""

from dataclasses import replace

from common import EXAMPLES, show
from mpi4py import MPI
import numpy as np

import rollcut
from rollcut.case.milling.building._job import build_job
from rollcut.mesh._box import grid_solid
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._solid import Solid, build_solid
from rollcut.milling.part._finite_elements import Body
from rollcut.milling.part._modes import natural_modes
from rollcut.milling.part._workpiece import Fixture
from rollcut.support._types import Floats

JOB = build_job(
    rollcut.load_case(EXAMPLES / "wall.toml", {"cut.removal": True})._sections, MPI.COMM_WORLD, None
)


def frequencies(solid: Solid, removed: list[Floats]) -> Floats:
    workpiece = replace(
        JOB.workpiece, solid=solid, fixtures=(Fixture(named_nodes(solid, "z-min")),)
    )
    body = Body(workpiece, MPI.COMM_WORLD)
    body.remove(removed)
    return natural_modes(body, 3).omega


def fresh(length: float, step: float) -> Solid:
    near_step = step + 1e-3 * np.array([-1.0, -0.3, 0.3, 1.0])
    heights = np.r_[
        2e-4,
        8e-4,
        near_step,
        np.linspace(0, step, 13),
        np.linspace(step, 0.04, 2 + int((0.04 - step) / 3e-3)),
    ]
    whole = grid_solid(
        [np.linspace(0, 0.1, 41), np.array([0, 1.4e-3, 2.4e-3, 2.8e-3, 4e-3]), np.unique(heights)]
    )
    x, y, z = whole.points[whole.cells].mean(axis=1).T
    return build_solid(
        "hexahedron", whole.points, whole.cells[~((x < length) & (y > 2.8e-3) & (z > step))]
    )


def squeezed(length: float, step: float) -> Solid:
    """The default mesh, with the vertices of the cut zone moved in with the surface."""
    solid = JOB.workpiece.solid
    points = solid.points[: solid.node_count(1)].copy()
    points[(points[:, 0] <= length + 1e-9) & (points[:, 2] >= step - 1e-9), 1] *= 0.7
    return build_solid("hexahedron", points, solid.cell_nodes(1))


def main() -> None:
    print("Removal: the largest error of three frequencies (%)")
    for length, depth in ((0.05, 0.005), (0.1, 0.02), (0.1, 0.0187)):
        exact = frequencies(fresh(length, 0.04 - depth), [])
        weighted = frequencies(JOB.workpiece.solid, JOB.wall_pass.removed(0.0, depth, length))
        moved = frequencies(squeezed(length, 0.04 - depth), [])
        name = f"{1e3 * length:g} mm long, {1e3 * depth:g} mm deep"
        show(
            f"{name}: volume taken out of the forms",
            100 * np.abs(weighted / exact - 1).max(),
            most=1,
        )
        show(f"{name}: mesh moved", 100 * np.abs(moved / exact - 1).max())


if __name__ == "__main__":
    main()
