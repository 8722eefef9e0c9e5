"""Reads one .msh file, as a script of `run_gmsh`. Cells keep Gmsh's node order, and its node numbers."""

import json
import resource
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np


def read(path: Path, is_by_entity: bool) -> dict[str, Any]:
    """Before version 4 each element has its own group, which gmsh would spread over its whole entity.

    So there the groups are read as the entities.
    """
    gmsh.option.setNumber("Mesh.SwitchElementTags", not is_by_entity)
    gmsh.open(str(path))
    model = gmsh.model
    labels, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    arrays: dict[str, Any] = {"labels": labels.astype(np.int64), "points": points.reshape(-1, 3)}
    blocks: list[tuple[int, str, list[tuple[int, str]]]] = []
    for dimension, entity in model.getEntities():
        tags = model.getPhysicalGroupsForEntity(dimension, entity) if is_by_entity else [entity]
        # A face that its group takes in reversed has the negative tag.
        groups = [
            (abs(int(tag)), model.getPhysicalName(dimension, abs(tag))) for tag in tags if tag
        ]
        for kind, numbers, nodes in zip(*model.mesh.getElements(dimension, entity), strict=True):
            arrays[f"cells-{len(blocks)}"] = nodes.astype(np.int64).reshape(len(numbers), -1)
            blocks.append((int(kind), model.mesh.getElementProperties(kind)[0], groups))
    return arrays | {"blocks": json.dumps(blocks)}


if __name__ == "__main__":
    file = Path(sys.argv[1])
    # A damaged count would have gmsh fill the machine's memory.
    room = 2**30 + 200 * file.stat().st_size
    if resource.getrlimit(resource.RLIMIT_DATA)[1] == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_DATA, (room, room))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    request = json.loads(file.with_name("request.json").read_text())
    try:
        np.savez(file.with_name("mesh.npz"), **read(file, request["is_by_entity"]))
    except Exception:  # gmsh raises nothing more specific
        file.with_name("refusal.txt").write_text(gmsh.logger.getLastError())
