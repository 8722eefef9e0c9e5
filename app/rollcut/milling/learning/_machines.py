"""The Floquet method's judgement of test cuts, for thousands of drawn machines."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from rollcut.milling.dynamics._job import Draw
from rollcut.milling.dynamics._structure import ReducedPart, Structure
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.stability._critical_depth import stability_limit
from rollcut.milling.stability._floquet import Floquet, Hint
from rollcut.milling.stability._path_scan import PathScan
from rollcut.milling.stability._station import Station
from rollcut.support._errors import ComputationError
from rollcut.support._types import Floats

_FAR = 20.0  # a margin that leaves no doubt
_STEPS = 9  # of Arnoldi's method, which most cuts near the limit need


def setup_of(cut: Cut) -> Cut:
    """What cuts at other speeds and depths have in common with this one."""
    return replace(cut, speed=1.0, axial_depth=1e-3)


class _Remembered:
    """A part that is interpolated once for all machines."""

    def __init__(self, part: ReducedPart) -> None:
        self.frequency_error = part.frequency_error
        self.oscillators = lru_cache(maxsize=20_000)(part.oscillators)
        self.shapes = lru_cache(maxsize=20_000)(part.shapes)
        self.flexibility = lru_cache(maxsize=20_000)(part.flexibility)


class Machines:
    """What all drawn machines share: the cutter's geometry, the part and the path."""

    def __init__(self, structure: Structure, deepest: float, resolution: float) -> None:
        job = self.job = structure.job
        self.deepest, self.part = deepest, structure.part and _Remembered(structure.part)
        self.floquet = cache(lambda setup: Floquet(replace(job, cut=setup), resolution))
        self.positions = PathScan(
            structure, self.floquet(setup_of(job.cut)), deepest, job.span
        ).positions

    def __call__(self, draw: Draw) -> "Machine":
        return Machine(self, draw)

    def weak_positions(self, badness: Floats, most: int) -> list[float]:
        """Those that are most often the worst, from values indexed [instance, position]."""
        worst = Counter(np.round(badness, 6).argmax(axis=1).tolist())
        return [self.positions[index] for index, _ in worst.most_common(most)]


class Machine:
    """One drawn machine."""

    def __init__(self, shared: Machines, draw: Draw) -> None:
        self._shared, self._job = shared, shared.job.drawn(draw)
        self._floquets: dict[object, Floquet] = {}
        self._stations: dict[object, Station] = {}

    def _structure(self, cut: Cut) -> Structure:
        return Structure(replace(self._job, cut=cut), self._shared.part)

    def _floquet(self, cut: Cut) -> Floquet:
        key = cut.direction, cut.radial_depth, cut.feed_per_tooth
        if key not in self._floquets:
            floquet = self._shared.floquet(setup_of(cut))
            self._floquets[key] = floquet.with_coefficients(self._job.coefficients)
        return self._floquets[key]

    def _station(self, cut: Cut, position: float) -> Station:
        # Only a beam's slices, and the feed's direction near a corner, depend on the width.
        key = position, bool(self._job.tool.bending or self._job.path) and cut.radial_depth
        if key not in self._stations:
            self._stations[key] = Station(self._structure(cut), position, self._shared.deepest)
        return self._stations[key]

    def margin(self, cut: Cut, position: float) -> float:
        """Positive for chatter: roughly the logarithm of the depth over the limit."""
        floquet, dynamics = (
            self._floquet(cut),
            self._station(cut, position).dynamics(cut.axial_depth),
        )
        try:
            radius = floquet.spectrum(dynamics, cut.speed, cut.axial_depth, Hint(_STEPS)).radius
        except ComputationError:  # what cannot be shown to be stable is not
            return _FAR
        decay = dynamics.slowest_decay * floquet.span / (2 * math.pi * cut.speed)
        return min(math.log(max(radius, 1e-9)) / -math.expm1(-decay), _FAR)

    def chatter_frequency(self, cut: Cut, position: float) -> float:
        dynamics = self._station(cut, position).dynamics(cut.axial_depth)
        try:
            return self._floquet(cut).chatter_frequency(
                dynamics, cut.speed, cut.axial_depth, _STEPS
            )
        except ComputationError:
            return math.nan

    def chatters(self, cut: Cut) -> bool:
        """Anywhere along the path."""
        shared = self._shared
        if any(self.margin(cut, position) > 0 for position in shared.positions[::4]):
            return True
        if len(shared.positions) == 1:
            return False
        scan = PathScan(self._structure(cut), self._floquet(cut), shared.deepest, self._job.span)
        return bool(scan.unstable_stretches(cut.speed, cut.axial_depth, to_edges=False))

    def limit(self, cut: Cut, speed: float, positions: Sequence[float], deepest: float) -> float:
        """The least at these positions for cuts as wide as this one, or else `deepest`."""
        for position in positions:
            found = stability_limit(
                self._floquet(cut),
                self._station(cut, position),
                speed,
                deepest,
                with_frequency=False,
            )
            deepest = max(found.depth, 1e-7) if found else deepest
        return deepest
