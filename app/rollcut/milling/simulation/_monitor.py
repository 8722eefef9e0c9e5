"""Statistics of each revolution, gathered as a run goes so that its memory stays flat."""

import math
from collections import deque
from dataclasses import dataclass

import numba
import numpy as np

from rollcut.milling.force._edge_table import EdgeTable
from rollcut.milling.force._kernels import FORCE, IN_CUT, PATCH, SLICES, TOOL, TORQUE
from rollcut.milling.simulation._surface_error import surface_error_gauges
from rollcut.milling.simulation._time_grid import TimeGrid
from rollcut.support._checkpoint import State, part, within
from rollcut.support._types import Floats

_SPECTRUM_SAMPLES = 2**16
_STORED_NAME = ("non_periodic", "unrest")  # as checkpoints of format 1 have it


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Amplitudes of q − ū along the axes that change the chip: of all of it, and of what does not repeat."""

    frequency: Floats
    amplitude: Floats
    non_periodic: Floats

    @property
    def peak(self) -> float:
        """The frequency of the largest part that does not repeat, between the lines."""
        top = int(np.argmax(self.non_periodic[1:-1])) + 1
        left, middle, right = np.log(self.non_periodic[top - 1 : top + 2] + 1e-300)
        shift = (left - right) / min(2 * (left - 2 * middle + right), -1e-300)
        return float(self.frequency[1] * (top + np.clip(shift, -0.5, 0.5)))


class History:
    """Every step while that fits into `most_rows`, and else every so many."""

    def __init__(self, time_grid: TimeGrid, most_rows: int) -> None:
        self._per_revolution, self._most_rows = time_grid.per_revolution, most_rows
        # Sharing no factor with the revolution, the stride visits every angle equally often.
        self.stride = self._coprime(
            (time_grid.revolutions or 0) * time_grid.per_revolution / most_rows
        )
        self._blocks: list[Floats] = [np.empty((0, IN_CUT))]
        self._rows = self._steps = 0

    def _coprime(self, least: float) -> int:
        stride = max(1, math.ceil(least))
        while math.gcd(stride, self._per_revolution) > 1:
            stride += 1
        return stride

    def add(self, record: Floats) -> None:
        self._blocks.append(record[-self._steps % self.stride :: self.stride, :IN_CUT].copy())
        self._rows += len(self._blocks[-1])
        self._steps += len(record)
        while self._rows > self._most_rows:
            thinning = self._coprime(2)
            self._blocks = [self.rows()[::thinning].copy()]
            self._rows, self.stride = len(self._blocks[0]), self.stride * thinning

    def rows(self) -> Floats:
        return np.vstack(self._blocks)

    def save(self) -> State:
        return {"rows": self.rows(), "stride": self.stride, "steps": self._steps}

    def restore(self, saved: State) -> None:
        self._blocks, self._rows = [saved["rows"]], len(saved["rows"])
        self.stride, self._steps = int(saved["stride"]), int(saved["steps"])


class Monitor:
    """Figures for each revolution, and for windows of `window` revolutions."""

    def __init__(self, time_grid: TimeGrid, table: EdgeTable) -> None:
        self._time_grid, self.window = time_grid, time_grid.window
        tool, steps = time_grid.job.tool, time_grid.per_revolution
        self._period, self._axes = tool.period(steps), tool.profile.axes
        self._threshold = 0.02 * time_grid.job.engagement.thickest_chip
        self._rigid_contact = _rigid_contact(time_grid, table)
        self._walls = surface_error_gauges(time_grid.job, steps)
        self._tail = np.zeros((2 * steps, self._axes))
        self._recent: deque[Floats] = deque(
            maxlen=max(4, min(time_grid.window, _SPECTRUM_SAMPLES // steps)) + 1
        )
        self._columns: dict[str, list[Floats]] = {}
        self._open: list[tuple[float, float]] = []
        self.revolutions = 0
        self.last_revolution = np.empty((0, SLICES))
        self.non_periodic: list[float] = []
        self.lost_contact: list[float] = []
        self.peaks: list[float] = []
        self._loudest: tuple[float, Spectrum] | None = None

    def add(self, record: Floats) -> None:
        """Take the record of whole revolutions."""
        job, steps, period = self._time_grid.job, self._time_grid.per_revolution, self._period
        turns = record.reshape(-1, steps, record.shape[1])
        self.last_revolution = turns[-1]
        kept, radius = len(self._tail), job.tool.diameter / 2
        relative = np.empty((kept + len(record), self._axes))
        relative[:kept] = self._tail
        means, peak_torque, peak_force, amplitude, non_periodic = _statistics(
            turns, period, relative
        )
        self._tail, by_turn = relative[-kept:], relative[kept:].reshape(len(turns), steps, -1)
        columns = {
            "force": means[:, FORCE : FORCE + 3],
            "torque": means[:, TORQUE] * radius,
            "peak_torque": peak_torque * radius,
            "peak_force": peak_force,
            "amplitude": amplitude,
            "non_periodic": non_periodic,
            "samples": by_turn[:, :: steps // job.tool.teeth, :2].copy(),
        }
        columns |= zip(("wall_error", "other_wall_error"), self._wall_errors(record), strict=False)
        for name, values in columns.items():
            self._columns.setdefault(name, []).append(values)

        lost = 1 - means[:, IN_CUT] / self._rigid_contact
        for turn, level, share in zip(by_turn, non_periodic / self._threshold, lost, strict=True):
            self._recent.append(turn)
            self._open.append((level, share))
            self.revolutions += 1
            if len(self._open) == self.window and not self._is_last_window_short():
                self._close_window()
        if self._open and self.revolutions == self._time_grid.revolutions:
            self._close_window()

    def _wall_errors(self, record: Floats) -> list[Floats]:
        upwards = record[:, TOOL + 2] - record[:, PATCH + 2]
        return [wall.measure(record[:, SLICES:], upwards) for wall in self._walls]

    def _is_last_window_short(self) -> bool:
        """Whether the pass ends before another window would, so that this one takes the rest."""
        total = self._time_grid.revolutions
        return total is not None and total - self.revolutions < self.window

    def _close_window(self) -> None:
        levels, lost = np.array(self._open).T
        self._open = []
        self.non_periodic.append(float(np.sqrt(np.mean(levels**2))))
        self.lost_contact.append(float(lost.mean()))
        self.peaks.append(math.nan)
        if self.non_periodic[-1] > 1:
            spectrum = self.spectrum()
            self.peaks[-1] = spectrum.peak
            if len(self.non_periodic) > 3 and (
                self._loudest is None or self.non_periodic[-1] > self._loudest[0]
            ):
                self._loudest = self.non_periodic[-1], spectrum

    def spectrum(self, loudest: bool = False) -> Spectrum:
        """Of the last few revolutions, or of the loudest window after the entry."""
        if loudest and self._loudest is not None:
            return self._loudest[1]
        motion, steps = np.vstack(self._recent), self._time_grid.per_revolution
        if len(motion) <= steps:
            motion = np.vstack([np.zeros((steps, self._axes)), motion])
        last = motion[steps:]
        change = last - motion[steps - self._period : -self._period]
        taper = np.hanning(len(last))[:, None]
        amplitude, non_periodic = (
            np.linalg.norm(np.fft.rfft(taper * signal, axis=0), axis=1) * 2 / taper.sum()
            for signal in (last - last.mean(axis=0), change)
        )
        return Spectrum(np.fft.rfftfreq(len(last), self._time_grid.step), amplitude, non_periodic)

    def columns(self) -> dict[str, Floats]:
        """Empty if the run did not last a revolution."""
        return {name: np.concatenate(blocks) for name, blocks in self._columns.items()}

    def save(self) -> State:
        names = ("revolutions", "last_revolution", "non_periodic", "lost_contact", "peaks")
        state = {name: getattr(self, name) for name in names} | within("columns", self.columns())
        if self._loudest is not None:
            state |= {"loudness": self._loudest[0]} | within("loudest", vars(self._loudest[1]))
        state |= {"tail": self._tail, "recent": list(self._recent), "open": self._open}
        return {key.replace(*_STORED_NAME): value for key, value in state.items()}

    def restore(self, saved: State) -> None:
        saved = {key.replace(*_STORED_NAME[::-1]): value for key, value in saved.items()}
        self.revolutions, self.last_revolution = int(saved["revolutions"]), saved["last_revolution"]
        self.non_periodic, self.lost_contact, self.peaks, self._open = (
            saved[name].tolist() for name in ("non_periodic", "lost_contact", "peaks", "open")
        )
        self._tail = saved["tail"]
        if self.revolutions:  # the gauges look back into that one
            self._wall_errors(self.last_revolution)
        self._recent.extend(saved["recent"])
        self._columns = {name: [values] for name, values in part("columns", saved).items()}
        if "loudness" in saved:
            self._loudest = saved["loudness"], Spectrum(**part("loudest", saved))


@numba.njit(cache=True, error_model="numpy")
def _statistics(
    turns: Floats, period: int, relative: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """For each revolution: the means of force, torque and contact in the record's columns; the peaks of
    torque and force; the amplitude of q − ū; and that of what does not repeat.

    q − ū goes into the last rows of `relative`, after those of two periods or more.
    """
    count, steps, _ = turns.shape
    means, torques, forces = np.zeros((count, SLICES)), np.zeros(count), np.zeros(count)
    amplitudes, non_periodic = np.zeros(count), np.zeros(count)
    for turn in range(count):
        x = y = z = torque = in_cut = square = first = second = 0.0
        peak = -np.inf
        for n in range(steps):
            a, b, c = turns[turn, n, FORCE], turns[turn, n, FORCE + 1], turns[turn, n, FORCE + 2]
            x, y, z, square = x + a, y + b, z + c, max(square, a * a + b * b + c * c)
            torque, peak = torque + turns[turn, n, TORQUE], max(peak, turns[turn, n, TORQUE])
            in_cut += turns[turn, n, IN_CUT]
        for axis, total in enumerate((x, y, z)):
            means[turn, FORCE + axis] = total / steps
        means[turn, TORQUE], means[turn, IN_CUT] = torque / steps, in_cut / steps
        torques[turn], forces[turn] = peak, np.sqrt(square)
        for axis in range(relative.shape[1]):
            least, most = np.inf, -np.inf
            for n in range(steps):
                row = len(relative) - (count - turn) * steps + n
                now = relative[row, axis] = (
                    turns[turn, n, TOOL + axis] - turns[turn, n, PATCH + axis]
                )
                least, most, before = min(least, now), max(most, now), relative[row - period, axis]
                first += (now - before) ** 2
                second += (now - before - (before - relative[row - 2 * period, axis])) ** 2
            amplitudes[turn] = max(amplitudes[turn], (most - least) / 2)
        # The second difference is blind to the slow drift along the path; the first is more
        # sensitive to chatter that lies close to a harmonic of the teeth.
        non_periodic[turn] = np.sqrt(2 * min(first, 16 * second) / (steps * relative.shape[1]))
    return means, torques, forces, amplitudes, non_periodic


def _rigid_contact(time_grid: TimeGrid, table: EdgeTable) -> float:
    """The mean length of edge in the cut if nothing vibrates. Runout alone can lift a tooth out."""
    pieces = table.pieces
    tooth, layer, around = pieces["tooth"], pieces["layer"], pieces["around"]
    missed = np.zeros((len(table.layers), time_grid.per_revolution))
    contact = np.zeros(time_grid.job.tool.teeth)
    for index in 2 * list(range(len(contact))):
        own = tooth == index
        chip = pieces["chip"][own] + missed[layer[own], around[own]]
        missed[layer[own], around[own]] = np.minimum(chip, 0)
        contact[index] = pieces["length"][own] @ (chip > 0)
    return float(contact.sum() / time_grid.per_revolution)
