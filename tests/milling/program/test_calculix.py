"""The modes of what a program leaves, against CalculiX on wedges that follow the outlines from shapely."""

import re
import shutil
import subprocess
from itertools import pairwise

from mpi4py import MPI
import gmsh
import numpy as np
import pytest
import shapely

import rollcut
from helpers import EXAMPLES
from milling.jobs import ELASTIC, program_case
from rollcut.case.milling.building._program import build_program

pytestmark = [
    pytest.mark.study,
    pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX"),
]


def slabs(job):
    """The heights in mm at which the outline changes, and the outline between each two."""
    ends, (low, high) = 1e3 * job.path.ends, 1e3 * job.stock.bounds
    radii = np.array([500 * own.diameter for own in job.tools])[
        job.path.moves["tool"][job.path.move_of_chord]
    ]
    tips = ends[..., 2].round(6)
    is_level = (tips[:, 0] == tips[:, 1]) & (tips[:, 0] < high[2])
    heights, outline, outlines = (
        [low[2], *np.unique(tips[is_level]), high[2]],
        shapely.box(*low[:2], *high[:2]),
        [],
    )
    for height in heights[:-1]:
        own = is_level & (tips[:, 0] == height)
        swept = shapely.union_all(
            shapely.buffer(shapely.linestrings(ends[own, :, :2]), radii[own], quad_segs=32)
        )
        outline = outline - swept
        outlines.append(
            shapely.simplify(outline.buffer(-0.005).buffer(0.005, join_style="mitre"), 0.03)
        )
    return heights, outlines


def triangles(outlines, size):
    """Quadratic ones, with every outline among their edges."""
    edges = shapely.union_all(shapely.boundary(outlines), grid_size=1e-3)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        geo, points, lines = gmsh.model.geo, {}, {}

        def line(a, b):
            for own in {a, b} - set(points):
                points[own] = geo.addPoint(*own, 0, size)
            if (a, b) not in lines:
                lines[a, b] = geo.addLine(points[a], points[b])
                lines[b, a] = -lines[a, b]
            return lines[a, b]

        for face in shapely.polygonize(edges.geoms).geoms:
            rings = [face.exterior, *face.interiors]
            geo.addPlaneSurface(
                [geo.addCurveLoop([line(*ends) for ends in pairwise(own.coords)]) for own in rings]
            )
        geo.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        tags, places, _ = gmsh.model.mesh.getNodes()
        cells = gmsh.model.mesh.getElementsByType(9)[1].reshape(-1, 6).astype(int)
    finally:
        gmsh.finalize()
    nodes = np.zeros((int(tags.max()) + 1, 2))
    nodes[tags] = places.reshape(-1, 3)[:, :2]
    is_clockwise = np.linalg.det(nodes[cells[:, 1:3]] - nodes[cells[:, :1]]) < 0
    cells[is_clockwise] = cells[is_clockwise][:, [0, 2, 1, 5, 4, 3]]
    return nodes, cells


def calculix_frequencies(job, size, folder):
    heights, outlines = slabs(job)
    nodes, cells = triangles(outlines, size)
    levels, wedges = [heights[0]], []
    for index, outline in enumerate(outlines):
        own = cells[shapely.contains_xy(outline, *nodes[cells].mean(axis=1).T)]
        thickness = heights[index + 1] - heights[index]
        shares = np.linspace(0, 1, 2 + (index < 2) + int(thickness / 2))[1:]
        # The walls' root is on the first slab.
        shares = 1 - (1 - shares) ** 2 if index == 0 else shares**2 if index == 1 else shares
        for top in heights[index] + thickness * shares:
            below, middle, above = (own + len(nodes) * (len(levels) - 1 + n) for n in range(3))
            wedges.append(
                np.hstack([below[:, :3], above[:, :3], below[:, 3:], above[:, 3:], middle[:, :3]])
            )
            levels += [(levels[-1] + top) / 2, top]
    used = np.unique(np.vstack(wedges))
    places = np.column_stack([nodes[used % len(nodes)], np.array(levels)[used // len(nodes)]])
    deck = [
        "*NODE",
        *(f"{n},{x:.6f},{y:.6f},{z:.6f}" for n, (x, y, z) in zip(used, places, strict=True)),
        "*ELEMENT,TYPE=C3D15,ELSET=ALL",
        *(",".join(map(str, [n, *own])) for n, own in enumerate(np.vstack(wedges), 1)),
        "*BOUNDARY",
        *(f"{n},1,3" for n in used[used < len(nodes)]),
        "*MATERIAL,NAME=AL\n*ELASTIC\n71700,0.33\n*DENSITY\n2.81e-9",
        "*SOLID SECTION,ELSET=ALL,MATERIAL=AL\n*STEP\n*FREQUENCY\n3\n*END STEP\n",
    ]
    (folder / "part.inp").write_text("\n".join(deck))
    subprocess.run(["ccx", "part"], cwd=folder, check=True, capture_output=True)
    return np.array(
        re.findall(r"(?m)^ +\d+ +\S+ +\S+ +(\S+) +\S+$", (folder / "part.dat").read_text())[:3],
        float,
    )


def job_of(case):
    return build_program(case._sections, MPI.COMM_WORLD).job


def compare(case, size, folder):
    found = rollcut.modes(case, 3)
    errors = found.frequencies / calculix_frequencies(job_of(case), size, folder) - 1
    print(found.frequencies, errors, found.summary["frequency_error"])
    assert np.abs(errors).max() < 0.02


@pytest.mark.parametrize("share", [0.25, 0.5, 0.75, 1.0])
def test_the_pocket_as_it_thins(share, tmp_path):
    path = job_of(rollcut.load_case(EXAMPLES / "pocket.toml")).path
    line = path.moves["line"][np.abs(np.cumsum(path.times) - share * path.machining_time).argmin()]
    compare(
        rollcut.load_case(EXAMPLES / "pocket.toml", {"program.last_line": int(line)}), 1.4, tmp_path
    )


def test_a_thin_fin_that_is_left_of_a_block(tmp_path):
    body = "G0 X-8 Y0.6 Z-12 / G1 X38 / G0 Y11.4 / G1 X-8"
    compare(
        program_case(tmp_path, body, ((0, 0, -16), (30, 12, 0)), workpiece=ELASTIC), 0.8, tmp_path
    )
