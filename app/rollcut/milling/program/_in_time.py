"""Some lines of a program in time, with the engagement and the part's dynamics changing as they go."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from rollcut.milling.dynamics._steady_motion import NOTICEABLE
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._kernels import FORCE, PATCH, TOOL, TORQUE
from rollcut.milling.program._run import ProgramOutcome
from rollcut.milling.program._station_cut import StationCut, slice_count
from rollcut.milling.program._stations import Contacts, surveyed
from rollcut.milling.simulation._reduced_stepper import ReducedStepper
from rollcut.milling.simulation._time_grid import MOST_STEPS, TimeGrid, choose_time_grid
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers, Progress

_TRAVEL = 1 / 60  # diameters over which the engagement is held
_LOUD = 0.1  # of the feed per tooth
_LASTING = 5  # decay times


@dataclass(frozen=True, eq=False)
class Stretch:
    """Vectors are along the machine's axes, and times count from the program's start.

    Attributes:
        times, moves, forces, displacements, torques: every so many steps. The displacement is q − ū.
        chattering: the moves in which a vibration that does not repeat has lasted.
    """

    times: Floats
    moves: Integers
    forces: Floats
    displacements: Floats
    torques: Floats
    chattering: Integers


class _Pass:
    """Moves that follow each other, with one tool and one speed."""

    def __init__(self, outcome: ProgramOutcome, moves: Integers) -> None:
        self._outcome, job, stations = outcome, outcome.job, outcome.stations
        self._own = own = np.flatnonzero(np.isin(stations["move"], moves))
        self._sweeps = np.flatnonzero(np.isin(job.move_of_sweep, moves))
        starts = np.r_[0, np.cumsum(job.path.chord_times)]
        chords = job.chords[self._sweeps]
        self._clock = np.r_[starts[chords], starts[chords[-1] + 1]]
        height = float(np.max(stations["highest"][own] - stations["lowest"][own]))
        self._slices = slice_count(job, int(moves[0]), height, outcome.thinning is not None)
        swing = np.nan_to_num(outcome.found("swing")[own]).max()
        self._engagement = job.engagement or ("deflected" if swing > NOTICEABLE else "nominal")
        grids, self._decay = [], math.inf
        for measure in (stations["torque"], np.nan_to_num(outcome.found("multiplier"))):
            index = int(own[measure[own].argmax()])
            structure = self._structure(stations[index], index)
            edge = structure.at(0.0, 0.0)
            grids.append(
                choose_time_grid(replace(structure.job, solver=job.solver), [edge]).per_revolution
            )
            rates = -edge.poles.real[edge.peaks >= 0.2 * edge.peaks.max(initial=0)]
            self._decay = min(self._decay, rates.min(initial=math.inf))
        self._first = self._structure(stations[own[0]], int(own[0]))
        self.grid = TimeGrid(self._first.job, max(grids), window=0)
        self.turns = math.ceil((self._clock[-1] - self._clock[0]) * self.grid.job.cut.speed)

    def _structure(self, station: np.ndarray, index: int) -> Structure:
        job = self._outcome.job
        contacts = Contacts(job, np.array([station["sweep"]]), np.array([station["share"]]))
        cut = StationCut(contacts, 0, station, index, self._outcome.thinning, self._slices)
        return cut.structure(heading=job.rotation).with_cut(engagement=self._engagement)

    def _places(self, times: Floats) -> tuple[Integers, Floats]:
        along = np.interp(times, self._clock, np.arange(len(self._clock))).clip(
            max=len(self._sweeps) - 1e-6
        )
        sweeps, job = self._sweeps[along.astype(int)], self._outcome.job
        is_fine = job.path.chord_lengths[job.chords[sweeps]] < self.grid.job.tool.diameter / 8
        return sweeps, np.where(
            (job.path.moves["turn"][job.move_of_sweep[sweeps]] != 0) & is_fine, 0.5, along % 1
        )

    def _transfer(self, structure: Structure, before: int, now: int) -> Floats | None:
        """From the aligned coordinates at one station to those at a later one."""
        if (thinning := self._outcome.thinning) is None:
            return None
        passed = [own for own in thinning.intervals if before < own.stop <= now]
        lumped, transfer = len(structure.lumped.omega), np.eye(thinning.interval_of(before).count)
        for interval in passed:
            transfer = interval.alignment @ np.eye(interval.count, len(transfer)) @ transfer
        transfer = np.eye(thinning.interval_of(now).count, len(transfer)) @ transfer
        whole = np.eye(*(lumped + np.array(transfer.shape)))
        whole[lumped:, lumped:] = transfer
        return whole

    def records(self) -> Iterator[tuple[Floats, Integers, Floats]]:
        """The time, the move and the record of each step, for a few revolutions at a time."""
        program, stations, grid, job = (
            self._outcome.job,
            self._outcome.stations,
            self.grid,
            self.grid.job,
        )
        fastest = program.path.moves["feed"][stations["move"][self._own]].max()
        together = max(
            1,
            min(
                int(_TRAVEL * job.tool.diameter * job.cut.speed / fastest),
                20_000 // grid.per_revolution,
            ),
        )
        starts = np.arange(0, self.turns, together)
        found = surveyed(
            program, *self._places(self._clock[0] + (starts + together / 2) / job.cut.speed)
        )
        nearest = self._own[
            np.searchsorted(
                (stations["sweep"] + stations["share"])[self._own], found["sweep"] + found["share"]
            ).clip(max=len(self._own) - 1)
        ]
        stepper, structure, before = (
            ReducedStepper(self._first, grid),
            self._first,
            int(self._own[0]),
        )
        for station, index in zip(found, nearest.tolist(), strict=True):
            if station["area"] > 0 and not program.path.moves["is_rapid"][station["move"]]:
                structure = self._structure(station, index)
                stepper.engage(structure, structure.job, self._transfer(structure, before, index))
                before = index
            else:
                contact = structure.job.engagement
                stepper.engage(
                    structure,
                    replace(structure.job, contact=replace(contact, arcs=contact.arcs[:0])),
                )
            times = (
                self._clock[0]
                + (stepper.steps_done + np.arange(together * grid.per_revolution)) * grid.step
            )
            yield times, program.move_of_sweep[self._places(times)[0]], stepper.advance(len(times))

    def chattering(self, moves: Integers, unrest: Floats) -> Integers:
        """From each revolution's move, and its vibration that does not repeat."""
        program, job = self._outcome.job, self.grid.job
        is_loud = (
            unrest > _LOUD * program.path.moves["feed"][moves] / job.cut.speed / job.tool.teeth
        )
        least, found = 4 + _LASTING * job.cut.speed / self._decay, [np.empty(0, dtype=int)]
        for loud, group in groupby(range(len(moves)), is_loud.__getitem__):
            if loud and len(turns := list(group)) > least:
                found.append(moves[turns])
        return np.unique(np.concatenate(found))


def simulate_lines(
    outcome: ProgramOutcome, lines: tuple[int, int], most_rows: int, progress: Progress
) -> Stretch:
    """Each unbroken run of these lines starts from rest."""
    moves = outcome.job.path.moves
    chosen = np.flatnonzero(
        (moves["line"] >= lines[0])
        & (moves["line"] <= lines[1])
        & ~moves["is_rapid"]
        & (moves["speed"] != 0)
    )
    breaks = (
        (np.diff(chosen) > 1)
        | (np.diff(moves["tool"][chosen]) != 0)
        | (np.diff(moves["speed"][chosen]) != 0)
    )
    passes = [
        _Pass(outcome, own)
        for own in np.split(chosen, 1 + np.flatnonzero(breaks))
        if outcome.mills[own].any()
    ]
    if not passes:
        raise CaseError(f"program.simulate: nothing is milled from line {lines[0]} to {lines[1]}.")
    total, done = sum(own.turns * own.grid.per_revolution for own in passes), 0
    if total > MOST_STEPS:
        raise CaseError(
            f"program.simulate: these lines need {total:.3g} steps, beyond the limit of "
            f"{MOST_STEPS:.0e}. Take fewer."
        )
    rows, chattering = [], []
    for own in passes:
        steps, tool, stride = (
            own.grid.per_revolution,
            own.grid.job.tool,
            math.ceil(total / most_rows),
        )
        while math.gcd(stride, steps) > 1:
            stride += 1
        period, tail, turns, unrest = tool.period(steps), np.zeros((2 * steps, 3)), [], []
        for times, at, record in own.records():
            progress("Simulating in time", done / total)
            motion = record[:, TOOL : TOOL + 3] - record[:, PATCH : PATCH + 3]
            if not np.abs(motion).max() < tool.diameter / 2:
                warn(
                    f"line {moves['line'][at[0]]}: the vibration passes the tool's radius, so the "
                    f"simulation in time stops there."
                )
                chattering.append(at[:1])
                break
            joined = np.vstack([tail[-2 * period :], motion])
            tail, change = (
                np.vstack([tail, motion])[-2 * steps :],
                joined[period:] - joined[:-period],
            )
            # As in a pass: the second difference is blind to a slow drift.
            differences = np.array([change[period:], change[period:] - change[:-period]])
            unrest.append(
                np.sqrt(np.sum(differences.reshape(2, -1, steps * 3) ** 2, axis=2) / steps).min(
                    axis=0
                )
            )
            turns.append(at[steps // 2 :: steps])
            torques = record[:, TORQUE] * tool.diameter / 2
            rows.append(
                np.column_stack([times, at, record[:, FORCE : FORCE + 3], motion, torques])[
                    -done % stride :: stride
                ].copy()
            )
            done += len(times)
        if turns:
            chattering.append(own.chattering(np.concatenate(turns), np.concatenate(unrest)))
    table = np.vstack([np.empty((0, 9)), *rows])
    return Stretch(
        table[:, 0],
        table[:, 1].astype(int),
        table[:, 2:5],
        table[:, 5:8],
        table[:, 8],
        np.unique(np.concatenate(chattering)),
    )
