"""A pass in time: drive a stepper, watch it, and say what happened."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import numpy as np

from rollcut._checkpoint import State, part, within
from rollcut._errors import CaseError, ComputationError, warn
from rollcut._types import Flags, Floats, Progress, no_progress
from rollcut.milling._clock import MOST_STEPS, Clock, choose_clock
from rollcut.milling._dynamics import Structure
from rollcut.milling._engagement import Engagement
from rollcut.milling._force import PATCH, TOOL, TORQUE
from rollcut.milling._monitor import History, Monitor, Spectrum
from rollcut.milling._verdict import Verdict, judge_held, judge_pass

_STEPS_AT_ONCE = 20_000
_MOST_WINDOWS = 1500


class Stepper(Protocol):
    engagement: Engagement
    steps_done: int
    steps_at_once: int

    def advance(self, steps: int) -> Floats:
        """Take steps, and return a row of the record for each."""

    def part_state(self) -> Floats:
        """What the workpiece's displacement can be worked out from, whole on every rank."""

    def destroy(self) -> None:
        """Free what PETSc holds. Collective."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run leaves. `history` holds every `stride`th step of the solver's record.

    `revolutions` holds one row for each: see `Monitor.add`. `diverged_at` is a time.
    """

    clock: Clock
    history: Floats
    stride: int
    last_revolution: Floats
    revolutions: dict[str, Floats]
    chatters: Flags
    settled: Flags
    chatter_frequency: float | None
    spectrum: Spectrum | None
    diverged_at: float | None

    @property
    def stable(self) -> bool:
        return self.diverged_at is None and not self.chatters.any()

    @property
    def positions(self) -> Floats:
        """The middle of each revolution."""
        middles = (np.arange(len(self.chatters)) + 0.5) * self.clock.per_revolution
        return np.array([self.clock.position(step) for step in middles])

    @property
    def chatter_zones(self) -> list[tuple[float, float]]:
        """From which position to which the cut chatters."""
        zones, steps = [], self.clock.per_revolution
        for chatters, group in groupby(range(len(self.chatters)), key=lambda n: self.chatters[n]):
            if chatters:
                turns = list(group)
                first, last = turns[0] * steps, (turns[-1] + 1) * steps
                zones.append((self.clock.position(first), self.clock.position(last)))
        return zones

    @property
    def wall_errors(self) -> Floats:
        """Indexed [revolution, height, wall]."""
        return np.dstack([rows for name, rows in self.revolutions.items() if "wall_error" in name])

    def typical(self, name: str) -> Floats:
        """A column's mean over the settled revolutions or, without any, over the later half."""
        values = self.revolutions[name]
        chosen = values[self.settled] if self.settled.any() else values[len(values) // 2 :]
        return chosen.mean(axis=0)


def clock_for(structure: Structure) -> Clock:
    job = structure.job
    places = np.linspace(*job.span, 9 if job.is_moving else 1)
    return choose_clock(job, [structure.at(position, job.cut.axial_depth) for position in places])


class Simulation:
    """Runs to the path's end or, if the tool is held, until the verdict is clear.

    `instants` holds the step and the `part_state` up to `frames` times along the pass, or once at a
    held run's end, each at the instant of the revolution at which the workpiece is deflected most.
    """

    def __init__(
        self, stepper: Stepper, clock: Clock, structure: Structure, most_rows: int, frames: int = 0
    ) -> None:
        self._stepper, self._clock, self._structure, self._frames = (
            stepper,
            clock,
            structure,
            frames,
        )
        self._monitor, self._history = Monitor(clock, stepper.engagement), History(clock, most_rows)
        self.instants: list[tuple[int, Floats]] = []
        self._pending: list[Floats] = []  # the record of the revolutions that are under way
        self._crest = 0

    def save(self) -> State:
        return (
            {"crest": self._crest, "pending": np.vstack(self._pending) if self._pending else []}
            | within("instants", {str(step): state for step, state in self.instants})
            | within("monitor", self._monitor.save())
            | within("history", self._history.save())
        )

    def restore(self, saved: State) -> None:
        self._crest = int(saved["crest"])
        self._pending = [saved["pending"]] if len(saved["pending"]) else []
        self.instants = [(int(step), state) for step, state in part("instants", saved).items()]
        self._monitor.restore(part("monitor", saved))
        self._history.restore(part("history", saved))

    def run(
        self, progress: Progress = no_progress, pause: Callable[[], None] = lambda: None
    ) -> Outcome:
        """`pause` is called between steps, whenever the state can be saved."""
        clock, monitor, stepper = self._clock, self._monitor, self._stepper
        steps, total, window = clock.per_revolution, clock.revolutions, clock.window
        frames = self._frames if total else 0
        frame_turns = [(total or 0) * (2 * n + 1) // (2 * frames) for n in range(frames)]

        def between_steps() -> None:
            done = stepper.steps_done / steps
            progress("Milling", done / total if total else 1 - 0.9 ** (done / window))
            pause()

        verdict, diverged_at = None, None
        while verdict is None and diverged_at is None:
            done = monitor.revolutions
            turns = min(_turns_at_once(clock), total - done if total else window - done % window)
            turns = min([turns, *(turn - done for turn in frame_turns if turn > done)])
            if done in frame_turns and stepper.steps_done <= done * steps + self._crest:
                self._take_frame(done * steps, between_steps)
            self._advance_to((done + turns) * steps, between_steps)
            record = self._pending[0] if len(self._pending) == 1 else np.vstack(self._pending)
            self._pending = []

            wild = _first_wild_step(record, clock)
            if wild is not None:
                record, diverged_at = record[:wild], (done * steps + wild) * clock.step
            self._history.add(record)
            if len(record) >= steps:
                monitor.add(record[: len(record) // steps * steps])
                self._crest = int(np.abs(record[-steps:, PATCH:TORQUE]).sum(axis=1).argmax())
            verdict = _verdict_so_far(monitor, clock, self._structure)
        if self._frames and total is None and diverged_at is None:
            self._take_frame(stepper.steps_done, lambda: None)
        if verdict is not None and total and not (verdict.chatters.any() or verdict.settled.any()):
            warn("the pass ends before the vibration from entering the cut has died away.")
        return _conclude(clock, monitor, self._history, verdict, diverged_at)

    def _advance_to(self, step: int, between_steps: Callable[[], None]) -> None:
        stepper = self._stepper
        while stepper.steps_done < step:
            between_steps()
            self._pending.append(
                stepper.advance(min(step - stepper.steps_done, stepper.steps_at_once))
            )

    def _take_frame(self, first_step: int, between_steps: Callable[[], None]) -> None:
        self._advance_to(first_step + self._crest + 1, between_steps)
        if _first_wild_step(np.vstack(self._pending), self._clock) is None:
            self.instants.append((self._stepper.steps_done, self._stepper.part_state()))


def _turns_at_once(clock: Clock) -> int:
    """Few enough that the mode shapes are nearly linear over the distance fed."""
    job = clock.job
    if job.solver.kind == "full":
        return 1
    turns = _STEPS_AT_ONCE / clock.per_revolution
    if job.is_moving:
        turns = min(turns, job.tool.diameter / 20 / (job.cut.feed_per_tooth * job.tool.teeth))
    return max(1, int(turns))


def _first_wild_step(record: Floats, clock: Clock) -> int | None:
    """No cut survives a deflection of the tool's radius."""
    is_sane = np.abs(record[:, TOOL:TORQUE]) < clock.job.tool.diameter / 2
    return None if is_sane.all() else int(np.argmin(is_sane.all(axis=1)))


def _verdict_so_far(monitor: Monitor, clock: Clock, structure: Structure) -> Verdict | None:
    def is_self_excited(window: int) -> bool:
        from rollcut.milling._floquet import Floquet, Plant

        cut, position = (
            clock.job.cut,
            clock.position((window + 0.5) * clock.window * clock.per_revolution),
        )
        edge = structure.at(position, cut.axial_depth)
        if edge.poles.size:
            with suppress(CaseError, ComputationError):  # too slow a spindle for this method
                return (
                    abs(Floquet(clock.job).spectrum(Plant(edge), cut.speed, cut.axial_depth)[0]) > 1
                )
        return False

    if clock.revolutions is not None:
        if monitor.revolutions < clock.revolutions:
            return None
        return judge_pass(np.array(monitor.unrest), np.array(monitor.lost_contact), is_self_excited)
    if monitor.revolutions % monitor.window or len(monitor.unrest) < 3:
        return None
    is_long = monitor.revolutions * clock.per_revolution > MOST_STEPS
    is_last_chance = is_long or len(monitor.unrest) >= _MOST_WINDOWS
    if is_last_chance:
        warn("this cut is at the very edge of stability: it neither settles nor clearly chatters.")
    return judge_held(
        np.array(monitor.unrest), np.array(monitor.lost_contact), is_self_excited, is_last_chance
    )


def _conclude(
    clock: Clock,
    monitor: Monitor,
    history: History,
    verdict: Verdict | None,
    diverged_at: float | None,
) -> Outcome:
    count, unrest = monitor.revolutions, np.array(monitor.unrest)
    if verdict is None:  # it diverged: the unfinished window and the loud ones before it chatter
        loud = np.append(unrest > 1, True)
        verdict = Verdict(np.logical_and.accumulate(loud[::-1])[::-1], ~loud)
    window_of = np.minimum(np.arange(count) // monitor.window, len(verdict.chatters) - 1)
    is_unstable = bool(verdict.chatters.any())
    spectrum = monitor.spectrum(loudest=is_unstable and clock.job.is_moving) if count else None

    frequency = None
    if is_unstable and spectrum is not None:
        loud = np.flatnonzero(verdict.chatters[: len(unrest)] & (unrest > 1))
        if diverged_at is not None or not clock.job.is_moving:
            loud = loud[:0]
        if len(loud):
            frequency = monitor.peaks[loud[np.argmax(unrest[loud])]]
        elif unrest[-1:].max(initial=1) > 1e-2:
            frequency = spectrum.peak
        else:  # locked to the spindle
            frequency = float(spectrum.frequency[np.argmax(spectrum.amplitude)])
    return Outcome(
        clock=clock,
        history=history.rows(),
        stride=history.stride,
        last_revolution=monitor.last_revolution,
        revolutions=monitor.columns(),
        chatters=verdict.chatters[window_of],
        settled=verdict.settled[window_of],
        chatter_frequency=frequency,
        spectrum=spectrum,
        diverged_at=diverged_at,
    )
