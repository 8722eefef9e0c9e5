"""Regions of a solid, as users name them: a side, a set from the file, or a box."""

import numpy as np

from rollcut.mesh._solid import Solid
from rollcut.support._errors import CaseError, suggest, warn
from rollcut.support._types import Floats, Integers

SIDES = tuple(f"{axis}-{end}" for axis in "xyz" for end in ("min", "max"))

SLIVER = 1 / 200  # of the part's diagonal: no mesh follows a clamp more closely


def millimetres(point: Floats) -> str:
    """A point as messages show it."""
    return "(" + ", ".join(f"{round(1e3 * value, 4) + 0.0:.5g}" for value in point) + ") mm"


def describe_extent(points: Floats) -> str:
    return f"from {millimetres(points.min(axis=0))} to {millimetres(points.max(axis=0))}"


def named_nodes(solid: Solid, name: str) -> Integers:
    """The nodes of a set of the file or, failing that, of a flat side of the part."""
    names = {**solid.sets, **solid.remarks}
    matches = (
        [name] if name in names else [own for own in names if own.casefold() == name.casefold()]
    )
    if len(matches) == 1:
        remark = solid.remarks.get(matches[0])
        if matches[0] not in solid.sets:
            raise CaseError(f"the set '{name}' holds nothing: {remark}.")
        if remark:
            warn(f"the clamp '{name}' may not be whole: {remark}.")
        return solid.sets[matches[0]]
    if matches:
        raise CaseError(f"'{name}' could be any of {matches}. Spell it as the file does.")
    if name.lower() not in SIDES:
        known = suggest(name, [*solid.sets, *SIDES])
        raise CaseError(f"the part has no set or side named '{name}'. {known}")
    axis, end = divmod(SIDES.index(name.lower()), 2)
    distance = np.abs(solid.points[:, axis] - solid.bounds[end, axis])
    facets = solid.facets_within(np.flatnonzero(distance <= _tolerance(solid)))
    if not facets.any():
        raise CaseError(f"the part has no flat face at '{name}'. Give a set's name, or a box.")
    return np.unique(solid.boundary[facets])


def boxed_nodes(solid: Solid, corners: Floats) -> Integers:
    """The nodes within the box that has these two opposite corners."""
    lower, upper = corners.min(axis=0) - _tolerance(solid), corners.max(axis=0) + _tolerance(solid)
    nodes = np.flatnonzero(np.all((solid.points >= lower) & (solid.points <= upper), axis=1))
    if not len(nodes):
        raise CaseError(
            f"the box {describe_extent(corners)} holds no node of the part, which reaches "
            f"{describe_extent(solid.points)}. Move or enlarge the box."
        )
    return nodes


def shortfall(solid: Solid, corners: Floats, nodes: Integers) -> float:
    """How far the held vertices stop short of a side of the box that runs through cells."""
    vertices = solid.cell_nodes(1)
    is_held = np.isin(vertices, nodes)
    touched, largest = is_held.any(axis=1), 0.0
    for axis in np.flatnonzero(np.ptp(solid.points[nodes], axis=0) > _tolerance(solid)):
        places = solid.points[vertices[touched], axis]
        for side, outwards in zip(np.sort(corners[:, axis]), (-1, 1), strict=True):
            beyond = outwards * (places - side)
            gaps = np.where(is_held[touched], -beyond, np.inf).min(axis=1)
            largest = gaps[beyond.max(axis=1) > _tolerance(solid)].max(initial=largest)
    return float(largest)


def _tolerance(solid: Solid) -> float:
    return 1e-5 * solid.diagonal  # Nastran's short fields keep about six digits
