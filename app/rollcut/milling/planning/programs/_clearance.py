"""Whether a tool that cuts nothing is truly in the air. A spring pass takes what deflection has left."""

import numpy as np

from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._arrays import ranges
from rollcut.support._types import Flags, Floats, Integers

_CLEARANCE = 5e-5  # m
_HEIGHTS = (0.002, 0.03, 0.1, 0.25, 0.5, 1.2)  # diameters above the tip
_AROUND = 8


def touches(job: ProgramJob, sweeps: Integers, shares: Floats) -> Flags:
    """Whether material lies close beside or below the tool, so far along these sweeps."""
    stock, found = job.stock, np.zeros(len(sweeps), dtype=bool)
    start, way = stock.ends[sweeps, 0], stock.ends[sweeps, 1] - stock.ends[sweeps, 0]
    tips, tools = start + shares[:, None] * way, job.path.moves["tool"][job.move_of_sweep[sweeps]]
    bearings = np.exp(
        1j
        * np.add.outer(np.arctan2(way[:, 1], way[:, 0]), 2 * np.pi * np.arange(_AROUND) / _AROUND)
    )
    for index, tool in enumerate(job.tools):
        if tool is None:
            continue
        profile, own = (
            tool.profile,
            np.flatnonzero((tools == index) & (tips[:, 2] < stock.bounds[1, 2] + _CLEARANCE)),
        )
        rings = [
            (float(profile.radius(n * tool.diameter)) + _CLEARANCE, n * tool.diameter)
            for n in _HEIGHTS
        ]
        rings += [
            (n * tool.diameter, profile.height(n * tool.diameter) - _CLEARANCE)
            for n in (0.0, 0.25, 0.48)
        ]
        for radius, height in rings:
            own = own[~found[own]]
            places = radius * bearings[own]
            points = tips[own, None] + np.stack(
                [places.real, places.imag, height + 0 * places.real], axis=-1
            )
            found[own] = stock.holds(points, np.repeat(sweeps[own] + 1, _AROUND)).any(axis=1)
    return found


def grazing_moves(outcome: ProgramOutcome) -> Flags:
    """Feed moves that cut nothing, but run along a wall, a floor or a bore for more than their ends."""
    job, moves = outcome.job, outcome.job.path.moves
    sweeps = np.flatnonzero((~outcome.cuts & ~moves["is_rapid"])[job.move_of_sweep])
    radii = np.array([own.diameter / 2 if own else 1.0 for own in job.tools])[moves["tool"]]
    lengths = job.path.chord_lengths[job.chords[sweeps]]
    counts = np.ceil(2 * lengths / radii[job.move_of_sweep[sweeps]]).astype(int)
    owner, rank = ranges(counts)
    is_near = touches(job, sweeps[owner], (rank + 0.5) / counts[owner])
    along = np.bincount(
        job.move_of_sweep[sweeps[owner]], is_near * (lengths / counts)[owner], len(moves)
    )
    return along > np.minimum(job.path.lengths / 3, radii / 2)
