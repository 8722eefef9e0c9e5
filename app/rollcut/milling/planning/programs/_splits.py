"""Where to split long, straight moves, so that a corner at one end does not slow the whole of it."""

from itertools import pairwise

from mpi4py import MPI
import numpy as np

from rollcut.milling.planning.programs._feeds import FeedModel
from rollcut.milling.planning.programs._limits import Bounds, ProgramLimits
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._run import survey_program
from rollcut.support._types import Floats, Progress

_CELLS = 8  # to a diameter
_SHORTEST, _MARGIN = 6, 1  # cells: of a faster piece, and between it and a heavier cut
_FASTER = 1.25


def _borders(feeds: Floats) -> list[int]:
    """Between cells with these feeds: those of the piece that saves the most, and so on in each piece."""
    best, slowest = (0.0, 0, 0), feeds.min()
    levels = np.unique(feeds[feeds >= _FASTER * slowest])
    for level in levels[:: 1 + len(levels) // 24]:
        edges = np.flatnonzero(np.diff(np.r_[0, feeds >= level, 0])).reshape(-1, 2)
        edges += [_MARGIN, -_MARGIN] * (edges != [0, len(feeds)])
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= _SHORTEST].tolist():
            best = max(best, ((stop - start) * (1 / slowest - 1 / level), start, stop))
    if not best[0]:
        return []
    borders = sorted({0, *best[1:], len(feeds)})
    inner = [
        start + own for start, stop in pairwise(borders) for own in _borders(feeds[start:stop])
    ]
    return sorted(borders[1:-1] + inner)


def find_splits(
    job: ProgramJob, limits: ProgramLimits, comm: MPI.Comm, progress: Progress
) -> dict[int, list[float]]:
    """The shares of each such move, from the chip and the load alone. Collective."""
    path, moves = job.path, job.path.moves
    diameters, teeth = np.array(
        [(own.diameter, own.teeth) if own else (np.inf, 1) for own in job.tools]
    )[moves["tool"]].T
    cells = (_CELLS * path.lengths / diameters).astype(int)
    is_long = (
        (cells > _SHORTEST + _MARGIN)
        & (moves["turn"] == 0)
        & ~moves["is_rapid"]
        & ~moves["is_cycle"]
    )
    if not is_long.any():
        return {}
    survey = survey_program(job, comm, progress)
    bounds, stations = Bounds(survey, limits), survey.stations
    model, speeds = FeedModel(survey, bounds, np.zeros_like(is_long)), bounds.fastest[moves["tool"]]
    allowed = (
        model.by_load(speeds, forces=survey.found("force")) * (teeth * speeds)[stations["move"]]
    )
    distances = np.r_[0, np.cumsum(path.chord_lengths)]
    chords = job.chords[stations["sweep"]]
    places = distances[chords] + stations["share"] * path.chord_lengths[chords]
    places -= distances[path.first_chords[stations["move"]]]
    firsts, splits = np.searchsorted(stations["move"], np.arange(len(moves) + 1)), {}
    for move in np.flatnonzero(is_long & survey.mills & ~model.is_kept).tolist():
        own, count = slice(*firsts[move : move + 2]), int(cells[move])
        feeds, size = np.full(count, bounds.feed[moves["tool"][move]]), path.lengths[move] / count
        for side in np.linspace(-0.6, 0.6, 5):
            at = ((places[own] + side * stations["length"][own]) / size).astype(int)
            np.minimum.at(feeds, at.clip(0, count - 1), allowed[own])
        if borders := _borders(feeds):
            splits[move] = [border / count for border in borders]
    return splits
