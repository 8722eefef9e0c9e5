"""The time loop of a run: it drives a stepper, feeds the monitor, and ends with a verdict."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Protocol

import numba
import numpy as np

from rollcut.milling.dynamics._job import SolverSettings
from rollcut.milling.dynamics._steady_motion import NOTICEABLE, deflection_share
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.force._edge_table import EdgeTable
from rollcut.milling.force._kernels import PATCH, TOOL, TORQUE
from rollcut.milling.simulation._linear_check import LinearCheck
from rollcut.milling.simulation._monitor import History, Monitor
from rollcut.milling.simulation._outcome import Outcome
from rollcut.milling.simulation._reduced_stepper import ReducedStepper
from rollcut.milling.simulation._time_grid import MOST_STEPS, TimeGrid, choose_time_grid
from rollcut.milling.simulation._verdict import Verdict, judge_held, judge_pass
from rollcut.support._checkpoint import State, part, within
from rollcut.support._errors import collecting_warnings, warn
from rollcut.support._types import Floats, Progress, no_progress

_STEPS_AT_ONCE = 20_000
_MOST_WINDOWS = 1500


class Stepper(Protocol):
    table: EdgeTable
    steps_done: int
    steps_at_once: int

    def advance(self, steps: int) -> Floats:
        """Take steps, and return a row of the record for each."""

    def part_state(self) -> Floats:
        """What the workpiece's displacement can be worked out from, whole on every rank."""

    def destroy(self) -> None:
        """Free what PETSc holds. Collective."""


def with_engagement_chosen(structure: Structure) -> Structure:
    """Unless the case has said which: the deflected one, if the deflection is enough to change the result."""
    job = structure.job
    if job.cut.engagement is not None:
        return structure
    matters = job.can_vibrate and not deflection_share(job, structure.along_path()) <= NOTICEABLE
    return structure.with_cut(engagement="deflected" if matters else "nominal")


class Simulation:
    """Runs to the path's end or, if the tool is held, until the verdict is clear.

    `instants` holds the step and the `part_state` up to `frames` times along the pass, or once at a
    held run's end, each at the instant of the revolution at which the workpiece is deflected most.
    `last` holds them after the history's last step, if there are frames and the run did not diverge.
    """

    def __init__(
        self,
        stepper: Stepper,
        time_grid: TimeGrid,
        structure: Structure,
        most_rows: int,
        frames: int = 0,
    ) -> None:
        self._stepper, self._time_grid, self._structure, self._frames = (
            stepper,
            time_grid,
            structure,
            frames,
        )
        self._monitor, self._history = (
            Monitor(time_grid, stepper.table),
            History(time_grid, most_rows),
        )
        self.instants: list[tuple[int, Floats]] = []
        self.last: tuple[int, Floats] | None = None
        self._watch: Callable[[int], None] | None = None
        self._pending: list[Floats] = []  # the record of the revolutions that are under way
        self._crest = 0
        self._linear = LinearCheck(structure)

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
        self,
        progress: Progress = no_progress,
        pause: Callable[[], None] = lambda: None,
        watch: Callable[[int], None] | None = None,
    ) -> Outcome:
        """`pause` is called between steps, whenever the state can be saved.

        `watch` gets each count of steps from the start until the history ends. The stepper may be
        further on by then, within the same `advance`.
        """
        time_grid, monitor, stepper = self._time_grid, self._monitor, self._stepper
        steps, total, window = time_grid.per_revolution, time_grid.revolutions, time_grid.window
        frames = self._frames if total else 0
        frame_turns = [(total or 0) * (2 * n + 1) // (2 * frames) for n in range(frames)]

        def between_steps() -> None:
            done = stepper.steps_done / steps
            progress("Milling", done / total if total else 1 - 0.9 ** (done / window))
            pause()

        self._watch = watch
        if watch is not None:
            watch(stepper.steps_done)
        verdict, diverged_at = None, None
        while verdict is None and diverged_at is None:
            done = monitor.revolutions
            turns = min(
                _turns_at_once(time_grid), total - done if total else window - done % window
            )
            turns = min([turns, *(turn - done for turn in frame_turns if turn > done)])
            if done in frame_turns and stepper.steps_done <= done * steps + self._crest:
                self._take_frame(done * steps, between_steps)
            self._advance_to((done + turns) * steps, between_steps)
            record = self._pending[0] if len(self._pending) == 1 else np.vstack(self._pending)
            self._pending = []

            wild = _first_wild_step(record, time_grid)
            if wild is not None:
                record, diverged_at = record[:wild], (done * steps + wild) * time_grid.step
            self._history.add(record)
            if len(record) >= steps:
                monitor.add(record[: len(record) // steps * steps])
                self._crest = int(np.abs(record[-steps:, PATCH:TORQUE]).sum(axis=1).argmax())
            verdict = self._verdict_so_far()
        self._watch = None
        if self._frames and diverged_at is None:
            self.last = stepper.steps_done, stepper.part_state()
            if total is None:
                self._take_frame(stepper.steps_done, lambda: None)
        if verdict is not None and total and not (verdict.chatters.any() or verdict.settled.any()):
            warn("the pass ends before the vibration from entering the cut has died away.")
        outcome = _conclude(time_grid, monitor, self._history, verdict, diverged_at)
        return self._linear.applied_to(outcome, partial(chatters_when_held, self._structure))

    def _verdict_so_far(self) -> Verdict | None:
        monitor, time_grid = self._monitor, self._time_grid

        def position(window: float) -> float:
            return time_grid.position(window * time_grid.window * time_grid.per_revolution)

        def is_self_excited(window: int) -> bool:
            return self._linear.is_unstable(position(window), position(window + 1))

        def chatters_if_held(window: int) -> bool:
            return chatters_when_held(self._structure, position(window + 0.5))

        if time_grid.revolutions is not None:
            if monitor.revolutions < time_grid.revolutions:
                return None
            return judge_pass(
                np.array(monitor.non_periodic),
                np.array(monitor.lost_contact),
                is_self_excited,
                chatters_if_held,
            )
        if monitor.revolutions % monitor.window or len(monitor.non_periodic) < 3:
            return None
        levels, lost = np.array(monitor.non_periodic), np.array(monitor.lost_contact)
        is_long = monitor.revolutions * time_grid.per_revolution > MOST_STEPS
        is_last_chance = is_long or len(levels) >= _MOST_WINDOWS
        if is_last_chance:
            warn(
                "this cut is at the very edge of stability: it neither settles nor clearly chatters."
            )
        return judge_held(levels, lost, is_self_excited, is_last_chance)

    def _advance_to(self, step: int, between_steps: Callable[[], None]) -> None:
        stepper = self._stepper
        while stepper.steps_done < step:
            between_steps()
            self._pending.append(
                stepper.advance(min(step - stepper.steps_done, stepper.steps_at_once))
            )
            if (watch := self._watch) is not None:
                record = self._pending[-1]
                first, wild = (
                    stepper.steps_done - len(record),
                    _first_wild_step(record, self._time_grid),
                )
                for number in range(1, len(record[:wild]) + 1):
                    watch(first + number)
                if wild is not None:
                    self._watch = None

    def _take_frame(self, first_step: int, between_steps: Callable[[], None]) -> None:
        self._advance_to(first_step + self._crest + 1, between_steps)
        if _first_wild_step(np.vstack(self._pending), self._time_grid) is None:
            self.instants.append((self._stepper.steps_done, self._stepper.part_state()))


def mill(structure: Structure) -> Outcome:
    """The structure's job by the reduced solver, with little history and without its warnings."""
    structure = Structure(
        replace(structure.job, solver=SolverSettings(slices=structure.job.solver.slices)),
        structure.part,
    )
    with collecting_warnings():
        structure = with_engagement_chosen(structure)
        time_grid = choose_time_grid(structure.job, structure.along_path())
        return Simulation(
            ReducedStepper(structure, time_grid), time_grid, structure, most_rows=100
        ).run()


def chatters_when_held(structure: Structure, position: float) -> bool:
    return not mill(Structure(replace(structure.job, held_at=position), structure.part)).stable


def _turns_at_once(time_grid: TimeGrid) -> int:
    """Few enough that the mode shapes are nearly linear over the distance fed."""
    job = time_grid.job
    if job.solver.kind == "full":
        return 1
    turns = _STEPS_AT_ONCE / time_grid.per_revolution
    if job.is_moving:
        turns = min(turns, job.tool.diameter / 20 / (job.cut.feed_per_tooth * job.tool.teeth))
    return max(1, int(turns))


def _first_wild_step(record: Floats, time_grid: TimeGrid) -> int | None:
    """No cut survives a deflection of the tool's radius."""
    count = _sane_rows(record, time_grid.job.tool.diameter / 2)
    return count if count < len(record) else None


@numba.njit(cache=True)
def _sane_rows(record: Floats, most: float) -> int:
    for row in range(len(record)):
        for column in range(TOOL, TORQUE):
            if not abs(record[row, column]) < most:
                return row
    return len(record)


def _conclude(
    time_grid: TimeGrid,
    monitor: Monitor,
    history: History,
    verdict: Verdict | None,
    diverged_at: float | None,
) -> Outcome:
    count, non_periodic = monitor.revolutions, np.array(monitor.non_periodic)
    if verdict is None:  # it diverged: the unfinished window and the loud ones before it chatter
        loud = np.append(non_periodic > 1, True)
        verdict = Verdict(np.logical_and.accumulate(loud[::-1])[::-1], ~loud)
    window_of = np.minimum(np.arange(count) // monitor.window, len(verdict.chatters) - 1)
    is_unstable = bool(verdict.chatters.any())
    spectrum = monitor.spectrum(loudest=is_unstable and time_grid.job.is_moving) if count else None

    frequency = None
    if is_unstable and spectrum is not None:
        loud = np.flatnonzero(verdict.chatters[: len(non_periodic)] & (non_periodic > 1))
        if diverged_at is not None or not time_grid.job.is_moving:
            loud = loud[:0]
        if len(loud):
            frequency = monitor.peaks[loud[np.argmax(non_periodic[loud])]]
        elif non_periodic[-1:].max(initial=1) > 1e-2:
            frequency = spectrum.peak
        else:  # locked to the spindle
            frequency = float(spectrum.frequency[np.argmax(spectrum.amplitude)])
    return Outcome(
        time_grid=time_grid,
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
