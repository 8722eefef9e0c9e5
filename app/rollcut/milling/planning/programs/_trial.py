"""One station's cut at any speed, over the whole band of uncertainty."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from rollcut.milling.dynamics._modal_system import EdgeDynamics
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._machines import possibilities
from rollcut.milling.planning.programs._limits import ProgramLimits
from rollcut.milling.program._run import ProgramOutcome
from rollcut.milling.program._station_cut import NEGLIGIBLE, WIDEST_BAND, StationCut
from rollcut.milling.program._stations import Contacts
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._station import ScaledDynamics
from rollcut.support._errors import CaseError, ComputationError

_LOBE_STEP, _MOST_STEPS = 0.08, 6  # of a lobe between two detunings, and their number to each side


class _Machine:
    """The tool and the part, each with the share by which its frequencies may be off."""

    def __init__(self, structure: Structure, tolerances: tuple[float, float], gain: float) -> None:
        self.job, self._tolerances = structure.job, tolerances
        edge = structure.at(0.0, self.job.cut.axial_depth)
        self._is_tool = structure.is_tool_pole(edge)[
            edge.peaks >= NEGLIGIBLE * edge.peaks.max(initial=0)
        ]
        self.edge, self.floquet = edge.without_stiff_poles(NEGLIGIBLE), Floquet(self.job, gain=gain)
        self._known: dict[tuple[float, float], ScaledDynamics] = {}

    def _frequencies(self, share: float) -> Iterator[tuple[np.ndarray, float]]:
        """Those of the tool's modes that peak so high, with its tolerance; and then the part's."""
        edge = self.edge
        for own, tolerance in zip((self._is_tool, ~self._is_tool), self._tolerances, strict=True):
            is_high = own & (edge.peaks >= share * edge.peaks.max(initial=0))
            yield edge.poles.imag[is_high] / (2 * np.pi), tolerance * is_high.any()

    def _detuned(self, factors: tuple[float, float]) -> EdgeDynamics:
        return self.edge.detuned(np.where(self._is_tool, *factors))

    def over_lobes(self, speed: float) -> Iterator[ScaledDynamics]:
        """The machine as it is; then each band in full, and the other at both ends of it."""
        bands = []
        for frequencies, tolerance in self._frequencies(0.1):
            lobe = frequencies.max(initial=0) / (speed * self.job.tool.teeth)
            halves = min(_MOST_STEPS, math.ceil(tolerance * lobe / _LOBE_STEP))
            bands.append([1 + tolerance * n / (halves or 1) for n in range(-halves, halves + 1)])
        tool, part = bands
        corners = product((tool[0], tool[-1]), (part[0], part[-1]))
        pairs = [(1.0, 1.0), *corners, *product(tool, [1.0]), *product([1.0], part)]
        for pair in dict.fromkeys(pairs):
            if pair not in self._known:
                self._known[pair] = ScaledDynamics(self._detuned(pair))
            yield self._known[pair]

    def over_resonances(self, speed: float) -> Iterator[EdgeDynamics]:
        """The bands' ends, and the flanks of each place where a mode meets a harmonic of the force."""
        tool, bands = self.job.tool, []
        forcing, edge = speed * tool.teeth / tool.pattern, self.edge
        width = float(np.min(-edge.poles.real / np.abs(edge.poles), initial=1.0))
        for frequencies, tolerance in self._frequencies(0.3):
            meetings = np.maximum(np.round(frequencies / forcing), 1) * forcing / frequencies - 1
            near = np.add.outer(np.unique(meetings.round(3)), [-width, 0, width]).ravel()
            inner = near[np.abs(near) < tolerance][:9]
            bands.append((1 + np.unique([-tolerance, tolerance, *inner])).tolist())
        pairs = [(1.0, 1.0), *product(bands[0], [1.0]), *product([1.0], bands[1])]
        return map(self._detuned, dict.fromkeys(pairs))


class Trial:
    """With the nominal engagement, at a feed per tooth, and perhaps no deeper than `depth`."""

    def __init__(
        self,
        outcome: ProgramOutcome,
        limits: ProgramLimits,
        index: int,
        per_tooth: float,
        depth: float | None = None,
    ) -> None:
        station, self._limits = outcome.stations[index], limits
        contacts = Contacts(outcome.job, np.array([station["sweep"]]), np.array([station["share"]]))
        contacts.feeds[:] = per_tooth
        if depth is not None:
            contacts.limit_depth(depth)
        thinning = outcome.thinning if outcome.has_part[index] else None
        self._cut = StationCut(contacts, 0, station, index, thinning)

    @cached_property
    def _machines(self) -> list[_Machine]:
        band = self._limits.frequency_tolerance, self._limits.depth_margin
        return [
            _Machine(own, (tool, min(part, max(WIDEST_BAND, band[0]))), gain)
            for structure in self._cut.structures()
            for own, (tool, part), gain in possibilities(structure, *band)
        ]

    def multipliers(self, speed: float) -> tuple[float, float]:
        """That of the machine as it is; and the largest over the band, or the first to reach 1."""
        found = [0.0]
        for machine in self._machines:
            for dynamics in machine.over_lobes(speed) if len(machine.edge.poles) else ():
                try:
                    depth = machine.job.cut.axial_depth
                    found.append(machine.floquet.spectrum(dynamics, speed, depth).radius)
                except (CaseError, ComputationError):
                    found.append(math.inf)
                if found[-1] >= 1:
                    return found[1], found[-1]
        return found[min(1, len(found) - 1)], max(found)

    def error(self, speed: float) -> float:
        """The largest magnitude over the band."""
        errors = [0.0]
        for machine in self._machines:
            job = replace(machine.job, cut=replace(machine.job.cut, speed=speed))
            state = machine.floquet.steady(machine.edge, speed, job.cut.axial_depth)
            steps, tool = len(state.force), job.tool
            harmonics = np.fft.rfft(state.force.reshape(steps, -1), axis=0)
            omega = 2 * np.pi * speed * tool.teeth / tool.pattern * np.arange(len(harmonics))
            for edge in machine.over_resonances(speed):  # the force stays that of the nominal cut
                moved = np.fft.irfft(edge.response(omega, harmonics), steps, axis=0)
                errors.append(
                    abs(
                        self._cut.error(
                            job, replace(state, displacement=moved.reshape(state.force.shape))
                        )
                    )
                )
        return float(np.nanmax(errors))
