"""A closed surface of triangles."""

import re
from pathlib import Path

import numpy as np

from rollcut.readers._files import decode, read_bytes
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats

_MOST_MEGABYTES = 500
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def _triangles(content: bytes, name: str) -> Floats:
    """Not by meshio, which takes a binary file that is cut short for text."""
    count = int.from_bytes(content[80:84], "little")
    if 0 <= len(content) - 84 - count * _FACET.itemsize < _FACET.itemsize:
        return np.frombuffer(content, _FACET, count, 84)["corners"].astype(float)
    try:
        text = decode(content, name).lower()
        if "endsolid" in text[-1000:]:
            return np.array(
                re.findall(r"vertex\s+(\S+)\s+(\S+)\s+(\S+)", text), dtype=float
            ).reshape(-1, 3, 3)
    except ValueError:
        pass
    raise CaseError(f"{name} is cut short, or no STL file. Export it again.")


def read_stl(path: Path, unit: float) -> Floats:
    """Indexed [triangle, corner, axis]."""
    triangles = unit * _triangles(read_bytes(path, _MOST_MEGABYTES), path.name)
    if (
        len(triangles) < 4
        or not np.isfinite(triangles).all()
        or not np.ptp(triangles, axis=(0, 1)).all()
    ):
        raise CaseError(f"{path.name} holds no solid.")
    rounded = np.round(triangles.reshape(-1, 3) / (1e-7 * np.ptp(triangles)))
    corners = np.unique(rounded, axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges, uses = np.unique(
        np.sort(corners[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0, return_counts=True
    )
    if len(loose := edges[(uses % 2 == 1) & (edges[:, 0] != edges[:, 1])]):
        areas = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        if np.abs(areas.sum(axis=0)).max() > 1e-5 * np.abs(areas).sum():
            raise CaseError(
                f"{path.name} is not closed: {len(loose)} edges have only one facet. Repair it, and "
                f"export it again."
            )
        warn(
            f"{path.name} has {len(loose)} edges with only one facet. See in the report that the part "
            f"is whole."
        )
    return triangles
