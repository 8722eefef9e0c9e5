"""Subdivided meshes fill the same part, without cracks, and keep their sets."""

from dataclasses import replace

import numpy as np
import pytest

from rollcut.mesh._box import grid_solid
from rollcut.mesh._clipping import box_region
from rollcut.mesh._regions import named_nodes
from rollcut.mesh._subdivision import bisected, conformed, without


def block(cell):
    solid = grid_solid([np.linspace(0, edge, 4) for edge in (3.0, 2.0, 1.0)], cell)
    return replace(solid, sets={"foot": named_nodes(solid, "z-min")})


def assert_whole(solid):
    assert solid.cell_volumes.sum() == pytest.approx(6)
    assert solid.facet_areas.sum() == pytest.approx(22)  # a crack would add to it
    assert (
        solid.sets["foot"].tolist() == np.flatnonzero(np.abs(solid.points[:, 2]) < 1e-12).tolist()
    )


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
@pytest.mark.parametrize("seed", range(4))
def test_a_box_is_cut_out_exactly_however_it_is_turned(cell, seed):
    rng = np.random.default_rng(seed)
    half, angle = rng.uniform(0.2, 0.45, 3), seed * 0.4
    region = box_region(-half, half)
    region[:, :2] = region[:, :2] @ [
        [np.cos(angle), np.sin(angle)],
        [-np.sin(angle), np.cos(angle)],
    ]
    region[:, 3] += region[:, :3] @ [1.4, 1.1, 0.5]
    finer = conformed(block(cell), [[region]])
    assert_whole(finer)
    assert finer.cell_name == (cell if seed == 0 else "tetrahedron")
    assert 6 - without(finer, [region]).cell_volumes.sum() == pytest.approx(
        8 * half.prod(), rel=2e-3
    )


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_random_bisections_leave_no_crack(cell):
    solid, rng = block(cell), np.random.default_rng(0)
    for _ in range(3):
        edges = solid.points[solid.cells[:, [[0, 1], [0, 2]]].reshape(-1, 2)]
        before, solid = solid, bisected(solid, edges, rng.random(len(edges)), 0.3)
        assert len(solid.cells) > len(before.cells)
        assert_whole(solid)


def test_curved_cells_keep_their_shape():
    solid = block("tetrahedron")
    bent = solid.points + 0.05 * solid.points[:, [1, 2, 0]] ** 2
    solid = replace(solid, points=bent, curved=True)
    finer = conformed(solid, [[np.array([[0.6, 0.8, 0.0, 1.7]])]])
    assert finer.curved and len(finer.cells) > len(solid.cells)
    assert finer.cell_volumes.sum() == pytest.approx(solid.cell_volumes.sum(), rel=1e-12)
