"""The cut at one station, as a job like any other: its stability, its force and the error that it leaves."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._steady_motion import (
    EXTREME,
    NOTICEABLE,
    SteadyState,
    rigid_force,
)
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._engagement import Engagement
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._stations import SAFE_GAIN, Contacts
from rollcut.milling.simulation._surface_error import SurfaceErrorGauge, Wall
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._station import ScaledDynamics
from rollcut.support._errors import CaseError, ComputationError
from rollcut.support._types import Floats

if TYPE_CHECKING:
    from rollcut.milling.program._thinning import Thinning

_UNRELATED = 0.25  # the change from which two states of the part are judged each by itself
_MOST_SLICES = 4
WIDEST_BAND = 0.2
NEGLIGIBLE = 2e-3  # of the highest peak


class Finding(NamedTuple):
    """NaN for what was not judged.

    Attributes:
        doubt: the largest multiplier within the error of the part's frequencies.
        swing: the steady deflection, over the radial depth.
        floor_gain: the loop gain along z, which a flat end is taken not to close.
    """

    force: float
    multiplier: float = math.nan
    frequency: float = math.nan
    error: float = math.nan
    doubt: float = math.nan
    swing: float = 0.0
    floor_gain: float = 0.0


def frame_of(heading: float) -> Floats:
    """The rows feed, left and up."""
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])


def slice_count(program: ProgramJob, move: int, height: float, has_part: bool) -> int:
    tool = program.tool_of(move)
    thickest = min(
        tool.diameter / 4 if has_part else math.inf,
        tool.bending.heights[-1] / 16 if tool.bending else math.inf,
    )
    return program.solver.slices or min(_MOST_SLICES, max(1, math.ceil(height / thickest - 1e-6)))


class StationCut:
    """That of a `row` of the contacts. `station` describes it, and lies at or near the job's station `index`.

    Without `thinning`, the part's mesh is left out.
    """

    def __init__(
        self,
        contacts: Contacts,
        row: int,
        station: np.ndarray,
        index: int,
        thinning: "Thinning | None",
        slices: int | None = None,
    ) -> None:
        program, self._index, self._thinning, self._station = contacts.job, index, thinning, station
        self._program, self._contacts, self._row, self._own = (
            program,
            contacts,
            row,
            contacts.arcs_of(row),
        )
        move, tool, self.heading = (
            int(contacts.moves[row]),
            contacts.tool,
            float(contacts.headings[row]),
        )
        contact = Engagement(
            contacts.arcs[self._own], contacts.feeds[row] * contacts.directions[row], 1
        )
        self._gauges: dict[tuple[int, bool], list[SurfaceErrorGauge]] = {}
        height = contact.span[1] - contact.span[0]
        if (count := slices or slice_count(program, move, height, thinning is not None)) > 1:
            contact = contact.sliced(count)
        speed = abs(float(program.path.moves["speed"][move]))
        self.job = Job(
            tool,
            contacts.coefficients,
            Cut(
                "down",
                speed,
                height,
                contact.radial_depth,
                float(contacts.feeds[row]),
                engagement="nominal",
            ),
            machine_axes=frame_of(program.rotation - self.heading),
            tapped_part=program.tapped_part,
            contact=contact,
            draws=program.learned.get(int(program.path.moves["tool"][move]), ())[1:],
        )

    @cached_property
    def _slice_points(self) -> Floats:
        contact, points = (
            self.job.engagement,
            np.tile(self._station["place"], (self.job.engagement.slices, 1)),
        )
        shares = (np.arange(contact.slices) + 0.5) / contact.slices
        points[:, 2] = self._contacts.tips[self._row, 2] + np.interp(shares, [0, 1], contact.span)
        return points

    def structure(self, share: float | None = None, heading: float | None = None) -> Structure:
        """In the frame of the feed, or of another `heading`."""
        job = self.job
        if heading is not None:
            contact = job.engagement.turned(self.heading - heading)
            job = replace(
                job, contact=contact, machine_axes=frame_of(self._program.rotation - heading)
            )
        frame = frame_of(self.heading if heading is None else heading)
        return Structure(
            job,
            None
            if self._thinning is None
            else self._thinning.at(self._index, self._slice_points, frame, share),
        )

    def structures(self) -> list[Structure]:
        """Those that must all hold: one, or two states of the part that are too unlike to blend."""
        if self._thinning is not None:
            interval = self._thinning.interval_of(self._index)
            if interval.changes[self._index - interval.first] > _UNRELATED:
                return [self.structure(0.0), self.structure(1.0)]
        return [self.structure()]

    @cached_property
    def _walls(self) -> list[Wall]:
        arcs, walls = self._contacts.arcs[self._own], []
        for side, end, stays in zip(
            (1, -1), ("entry", "leave"), self._contacts.staying_ends[:, self._own], strict=True
        ):
            if (own := arcs[stays & (arcs["sin_lean"] > 0)]).size:
                skew = float(own[end].mean()) - np.pi * (side < 0)
                walls.append(
                    Wall(
                        side,
                        own["bottom"].min(),
                        own["top"].max(),
                        max(own["distance"].min(), -1.0),
                        skew,
                    )
                )
        return walls

    def error(self, job: Job, state: SteadyState) -> float:
        """Of the largest size; positive where material is left."""
        steps, errors = len(state.table.starts) - 1, [np.empty(0)]
        x, y, z = np.tile(
            state.displacement, (2 * steps // len(state.displacement), 1, 1)
        ).transpose(2, 0, 1)
        if (key := (steps, job.cut.is_deflected)) not in self._gauges:
            self._gauges[key] = [SurfaceErrorGauge(job, steps, wall) for wall in self._walls]
        for wall, gauge in zip(self._walls, self._gauges[key], strict=True):
            sideways = x * math.sin(wall.skew) + y * math.cos(wall.skew)
            errors.append(gauge.measure(sideways, z.mean(axis=1))[1])
        if self._contacts.staying_floors[self._row]:
            errors.append(z[:, 0].min(keepdims=True))  # the end passes every point of it many times
        found = np.concatenate(errors)
        return float(found[np.abs(found).argmax()]) if len(found) else math.nan

    def _force(self, job: Job, state: SteadyState | None) -> float:
        """The largest on the tool. Straight teeth need fine steps to find it, and runout a whole turn."""
        contact, tool = job.engagement, job.tool
        is_smooth = tool.runs_true and abs(tool.twist) * np.ptp(contact.span) > contact.widest / 6
        found = math.nan if state is None else _largest(state.force)
        if state is not None and is_smooth:
            return found
        is_sharp = len(contact.arcs) <= _MOST_SLICES  # many layers enter one after the other
        steps = tool.teeth * min(
            math.ceil(
                2 * np.pi / tool.teeth / min(contact.widest, 1.0) * (256 if is_sharp else 32)
            ),
            4096,
        )
        table = self.job.tabulate(steps)[0]
        rigid = _largest(rigid_force(table, contact.slices, tool.period(steps)))
        if state is None or not job.cut.is_deflected:
            return rigid
        coarse = replace(self.job, tool=replace(tool, runout=None, eccentricity=0.0)).tabulate(
            len(state.table.starts) - 1
        )[0]
        return rigid * found / (_largest(rigid_force(coarse, contact.slices)) or 1.0)

    def _judged(self, structure: Structure) -> Finding:
        job, cut, choice = structure.job, structure.job.cut, self._program.engagement
        edge = structure.at(0.0, cut.axial_depth)
        floor_gain = 2 * self._station["stiffness"] * edge.unseen_peak
        is_part = ~structure.is_tool_pole(edge)[
            edge.peaks >= NEGLIGIBLE * edge.peaks.max(initial=0)
        ]
        edge, methods = edge.without_stiff_poles(NEGLIGIBLE), [Floquet(job)]
        state = methods[0].steady(edge, cut.speed, cut.axial_depth)
        if not len(edge.poles):
            return Finding(
                self._force(job, state), 0.0, error=self.error(job, state), floor_gain=floor_gain
            )
        could_chatter = (
            2 * self._station["stiffness"] * (edge.peaks.sum() + np.abs(edge.flexibility).max())
            > SAFE_GAIN
        )
        swing = state.sideways / job.engagement.radial_depth
        has_wall = np.isfinite(job.engagement.arcs["distance"]).any() and not job.engagement.feed[2]
        dynamics, at = ScaledDynamics(edge), (cut.speed, cut.axial_depth)
        spectrum_of = cache(lambda method: method.spectrum(dynamics, *at))
        is_deflected = has_wall and (
            choice == "deflected" or (choice is None and swing > NOTICEABLE)
        )
        if is_deflected and swing > EXTREME:  # both engagements must then be stable
            with suppress(CaseError, ComputationError):
                is_deflected = spectrum_of(methods[0]).radius < 1
        if is_deflected:
            deflected = Floquet(job.with_cut(engagement="deflected"))
            if (found := deflected.steady(edge, cut.speed, cut.axial_depth)).has_converged:
                state, job = found, job.with_cut(engagement="deflected")
                methods = (
                    [deflected, *methods][: 1 + (swing > EXTREME)] if could_chatter else methods
                )
        force, doubt, frequency = self._force(job, state), math.nan, math.nan
        error = min(structure.frequency_error, WIDEST_BAND)
        try:
            spectrum, method = max(
                ((spectrum_of(own), own) for own in methods),
                key=lambda own: own[0].radius,
            )
            if 1 <= spectrum.radius < math.inf:
                frequency = method.chatter_frequency(dynamics, *at, spectrum.size)
            elif (
                could_chatter
                and error > 0.002
                and edge.peaks[is_part].sum() > 0.1 * edge.peaks.sum()
            ):
                steps = np.linspace(-error, error, 2 * min(math.ceil(error / 0.02), 3))
                nominal = Floquet(structure.job)
                doubt = max(
                    nominal.spectrum(ScaledDynamics(edge.detuned(1 + step * is_part)), *at).radius
                    for step in steps
                )
        except (CaseError, ComputationError):
            return Finding(force)
        left = self.error(job, state) if spectrum.radius < 1 else math.nan
        return Finding(force, spectrum.radius, frequency, left, doubt, swing, floor_gain)

    def finding(self) -> Finding:
        if self._station["is_plunge"]:
            return Finding(self._force(self.job, None))
        found = map(self._judged, self.structures())
        return max(found, key=lambda own: (not own.multiplier < 1, own.swing))


def _largest(force: Floats) -> float:
    return float(np.linalg.norm(force.sum(axis=1), axis=1).max())
