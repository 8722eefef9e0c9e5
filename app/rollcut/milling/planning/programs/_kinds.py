"""Stations that are so alike in their cut and their dynamics that the heaviest can stand for all."""

import numpy as np

from rollcut.milling.program._run import ProgramOutcome
from rollcut.milling.program._stations import SAFE_GAIN, is_round
from rollcut.support._arrays import leaders
from rollcut.support._types import Floats, Integers

_SAMPLES = 10


def _features(outcome: ProgramOutcome) -> Floats:
    """Indexed [station, feature], and scaled so that a difference of 1 matters."""
    job, stations = outcome.job, outcome.stations
    tools = job.path.moves["tool"][stations["move"]]
    diameters, is_oriented = (
        np.array(
            [
                (own.diameter, not is_round(own) or bool(job.tapped_part.modes)) if own else (1, 0)
                for own in job.tools
            ]
        )
        .reshape(-1, 2)[tools]
        .T
    )
    depths = np.maximum(stations["highest"] - stations["lowest"], 1e-6)
    columns = [
        np.log(np.maximum(stations["angle"], 0.02)) / 0.15,
        stations["middle"] / 0.15,
        np.log(depths) / 0.2,
        np.log(stations["area"] / depths) / 0.4,
        4 * stations["lowest"] / diameters,
    ]
    if (thinning := outcome.thinning) is not None:
        matters = outcome.has_part & (thinning.joined("matters") > 0.03)
        counts = [own.stop - own.first for own in thinning.intervals]
        own = [
            np.repeat(np.arange(len(counts)), counts),
            thinning.joined("changes") * thinning.joined("shares") / 0.01,
            np.log(thinning.joined("gains") + 1e-9) / 0.4,
            *(stations["place"].T / (1.5 * diameters)),
        ]
        columns += [matters * column for column in own]
        is_oriented = np.maximum(is_oriented, matters)
    turn = np.exp(2j * (stations["heading"] - job.rotation))
    return np.column_stack([*columns, 2 * is_oriented * turn.real, 2 * is_oriented * turn.imag])


class Kinds:
    """Of the stations that mill.

    Attributes:
        of_station: −1 for a plunge.
        leaders, tools, could_chatter, finishes: for each kind.
        strains: each station's deflection at a given feed per tooth, as a share of its leader's.
        samples: for each tool, a few finishing kinds that cover the others.
        nearest: each kind's sample, and `likeness` its deflection as a share of that one's.
    """

    def __init__(self, outcome: ProgramOutcome) -> None:
        stations, moves = outcome.stations, outcome.job.path.moves
        mills, features = np.flatnonzero(~stations["is_plunge"]), _features(outcome)
        tools = moves["tool"][stations["move"]]
        keys = np.column_stack([tools, stations["finishes"], np.round(features).astype(np.int64)])
        kinds = np.unique(keys[mills], axis=0, return_inverse=True)[1].ravel()
        self.of_station = np.full(len(stations), -1)
        self.of_station[mills] = kinds
        self.leaders = mills[leaders(kinds, outcome.gains[mills].astype(np.float32))]
        self.tools, self.finishes = tools[self.leaders], stations["finishes"][self.leaders]
        self.could_chatter = outcome.gains[self.leaders] > 0.8 * SAFE_GAIN
        strains = stations["area"] * (outcome.compliances + 1e-15)
        self.strains = np.ones(len(stations))
        self.strains[mills] = strains[mills] / strains[self.leaders][kinds]

        weights = np.bincount(kinds, stations["length"][mills] * strains[mills])
        self.samples: dict[int, Integers] = {}
        self.nearest = np.arange(len(self.leaders))
        for tool in np.unique(self.tools[self.finishes]).tolist():
            own = np.flatnonzero(self.finishes & (self.tools == tool))
            places, distances = features[self.leaders[own]], np.full(len(own), 1e9)
            for _ in range(min(_SAMPLES, len(own))):
                chosen = np.argmax(weights[own] * distances)
                apart = np.linalg.norm(places - places[chosen], axis=1)
                self.nearest[own[apart < distances]] = own[chosen]
                distances = np.minimum(distances, apart)
            self.samples[tool] = np.unique(self.nearest[own])
        self.likeness = strains[self.leaders] / strains[self.leaders][self.nearest]
