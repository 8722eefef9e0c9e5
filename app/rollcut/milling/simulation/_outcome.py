"""What a run leaves."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from rollcut.milling.force._kernels import FORCE, PATCH, TOOL, TORQUE
from rollcut.milling.simulation._monitor import Spectrum
from rollcut.milling.simulation._time_grid import TimeGrid
from rollcut.milling.stability._path_scan import Stretch
from rollcut.support._types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    """`history` holds every `stride`th step of the solver's record.

    `revolutions` holds one row for each: see `Monitor.add`. `diverged_at` is a time.
    `stretches` are those beyond the stability limit, or `None` if that could not be checked.
    """

    time_grid: TimeGrid
    history: Floats
    stride: int
    last_revolution: Floats
    revolutions: dict[str, Floats]
    chatters: Flags
    settled: Flags
    chatter_frequency: float | None
    spectrum: Spectrum | None
    diverged_at: float | None
    stretches: list[Stretch] | None = None

    @property
    def stable(self) -> bool:
        return self.diverged_at is None and not self.chatters.any()

    @cached_property
    def positions(self) -> Floats:
        """The middle of each revolution."""
        middles = (np.arange(len(self.chatters)) + 0.5) * self.time_grid.per_revolution
        return np.array([self.time_grid.position(step) for step in middles])

    @property
    def chatter_zones(self) -> Floats:
        """Rows of the position from which, and to which, the cut chatters. None without a path."""
        zones, steps = [], self.time_grid.per_revolution
        for chatters, group in groupby(range(len(self.chatters)), key=lambda n: self.chatters[n]):
            if chatters:
                turns = list(group)
                first, last = turns[0] * steps, (turns[-1] + 1) * steps
                zones.append((self.time_grid.position(first), self.time_grid.position(last)))
        return np.reshape(zones if self.time_grid.job.path else [], (-1, 2))

    @property
    def wall_errors(self) -> Floats:
        """Indexed [revolution, height, wall]."""
        return np.dstack([rows for name, rows in self.revolutions.items() if "wall_error" in name])

    def typical(self, name: str) -> Floats:
        """A column's mean over the settled revolutions or, without any, over the later half."""
        values = self.revolutions[name]
        chosen = values[self.settled] if self.settled.any() else values[len(values) // 2 :]
        return chosen.mean(axis=0)

    @property
    def mean_force(self) -> Floats:
        return self.typical("force") if self.revolutions else np.full(3, np.nan)

    @property
    def surface_location_error(self) -> float | None:
        return float(self.typical("wall_error").mean()) if self.settled.any() else None

    @cached_property
    def signals(self) -> dict[str, Floats]:
        """The history by name, as a `MillingResult` has it."""
        job, history = self.time_grid.job, self.history
        time = self.stride * np.arange(len(history)) * self.time_grid.step
        torque = history[:, TORQUE] * job.tool.diameter / 2
        return {
            "time": time,
            "position": np.minimum(job.span[0] + time * job.cut.feed_rate(job.tool), job.span[1]),
            "force": history[:, FORCE : FORCE + 3],
            "tool_displacement": history[:, TOOL : TOOL + 3],
            "patch_displacement": history[:, PATCH : PATCH + 3],
            "torque": torque,
            "power": torque * 2 * np.pi * job.cut.speed,
        }
