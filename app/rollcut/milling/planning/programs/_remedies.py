"""The depth at which lines would hold, where no speed and feed do."""

import math

from mpi4py import MPI
import numpy as np

from rollcut.milling.planning.programs._limits import ProgramLimits, feeds_per_tooth
from rollcut.milling.planning.programs._plan import Remedy, Shortfalls
from rollcut.milling.planning.programs._trial import Trial
from rollcut.milling.program._run import ProgramOutcome
from rollcut.support._parallel import shared_map
from rollcut.support._types import Floats, Integers

_MOST_SEARCHED = 40
_STEP, _SHALLOWEST = 0.8, 1e-5
_CAUTION = 0.9  # a shallower cut also leaves another shape behind it
_NEAR = 4  # moves between two that still count as one place


def find_remedies(
    outcome: ProgramOutcome,
    limits: ProgramLimits,
    shortfalls: Shortfalls,
    worst: Floats,
    comm: MPI.Comm,
) -> list[Remedy]:
    """The longest first. `worst` holds each station's largest multiplier over the band. Collective."""
    stations, path, tolerance = outcome.stations, outcome.job.path, limits.max_surface_error
    depths, per_tooth = stations["highest"] - stations["lowest"], feeds_per_tooth(outcome)
    moves = np.flatnonzero(shortfalls.too_deep & outcome.mills)
    breaks = (np.diff(moves) > _NEAR) | (np.diff(path.moves["speed"][moves]) != 0)
    runs = [own for own in np.split(moves, 1 + np.flatnonzero(breaks)) if len(own)]
    calls: dict[tuple[int, int], list[Integers]] = {}  # of a subprogram
    for run in runs:
        calls.setdefault(tuple(path.moves["line"][run[[0, -1]]]), []).append(run)
    runs = [np.concatenate(own) for own in calls.values()]
    runs.sort(key=lambda own: -path.lengths[own].sum())
    multipliers = np.nan_to_num(np.fmax(worst, outcome.found("multiplier")))
    measures = (
        outcome.gains,
        multipliers,
        stations["finishes"] * stations["area"] * outcome.compliances,
    )

    def holds(index: int, depth: float) -> bool:
        move = stations["move"][index]
        trial, speed = (
            Trial(outcome, limits, index, per_tooth[move], depth),
            abs(path.moves["speed"][move]),
        )
        if trial.multipliers(speed)[1] >= 1:
            return False
        return not (tolerance and stations["finishes"][index] and trial.error(speed) > tolerance)

    def stations_of(run: Integers) -> Integers:
        return np.flatnonzero(np.isin(stations["move"], run) & ~stations["is_plunge"])

    def allowed(run: Integers) -> float:
        """The heaviest, the least stable and the softest stations must hold, and some in between."""
        own = stations_of(run)
        chosen = [own[measure[own].argmax()] for measure in measures]
        chosen += own[np.linspace(0, len(own) - 1, 8).astype(int)].tolist()
        depth, pending = _STEP * depths[own].max(), list(dict.fromkeys(chosen))
        while depth > _SHALLOWEST:
            if (failed := next((n for n in pending if not holds(n, depth)), None)) is None:
                depth *= _CAUTION
                unit = 10.0 ** (math.floor(math.log10(depth)) - 1)
                return unit * math.floor(depth / unit)
            pending.insert(0, pending.pop(pending.index(failed)))
            depth = _STEP * min(depth, depths[failed])
        return 0.0

    found = shared_map(comm, allowed, runs[:_MOST_SEARCHED]) + [math.nan] * len(runs)
    return [
        Remedy(run, float(depths[stations_of(run)].max()), depth)
        for run, depth in zip(runs, found, strict=False)
    ]
