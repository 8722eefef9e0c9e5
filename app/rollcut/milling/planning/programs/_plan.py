"""A corrected program, and the moves on which it still falls short."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rollcut.milling.planning.programs._limits import Bounds, ProgramLimits, kept_moves
from rollcut.milling.program._faults import Faults, find_faults
from rollcut.milling.program._run import ProgramOutcome
from rollcut.milling.program._station_cut import Finding
from rollcut.support._types import Flags, Floats, Integers

_FORCE_NOISE = 1.03  # between two simulations, which a limit from the first must allow


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """Each marks moves.

    Attributes:
        marginal: stable as the machine is modelled, but not over the whole band.
        band_error: beyond the tolerance somewhere in the band, at any feed.
        chip, force, speed: above the tool's bound.
    """

    faults: Faults
    chatters: Flags
    unjudged: Flags
    marginal: Flags
    band_error: Flags
    chip: Flags
    force: Flags
    speed: Flags

    @property
    def too_deep(self) -> Flags:
        """Those that a shallower cut would cure."""
        return self.chatters | self.marginal | self.band_error | self.faults.error

    @property
    def overloaded(self) -> Flags:
        return self.chip | self.force | self.faults.power | self.faults.torque

    @property
    def any(self) -> Flags:
        return (
            self.too_deep
            | self.overloaded
            | self.speed
            | self.unjudged
            | self.faults.harmful
            | self.faults.thin_floor
        )


def find_shortfalls(
    outcome: ProgramOutcome, bounds: Bounds, limits: ProgramLimits, worst: Floats, missed: Flags
) -> Shortfalls:
    """For each station, `worst` is the largest multiplier over the band, and `missed` marks its error."""
    faults, tools = find_faults(outcome, limits.max_surface_error), outcome.job.path.moves["tool"]
    findings = outcome.findings.copy()
    findings[:, Finding._fields.index("multiplier")] = np.nan_to_num(worst)
    is_free, chips = outcome.cuts & ~kept_moves(outcome), outcome.most(outcome.stations["chip"])
    forces = bounds.force * np.where(bounds.has_given_force, 1, _FORCE_NOISE)
    return Shortfalls(
        faults,
        outcome.chatters,
        outcome.is_unjudged,
        (replace(outcome, findings=findings).chatters | faults.doubtful) & ~outcome.chatters,
        outcome.most(1.0 * missed) > 0,
        is_free
        & (outcome.mills | bounds.has_given_chip[tools])
        & (chips > bounds.chip[tools] * (1 + 1e-6)),
        is_free
        & (outcome.mills | bounds.has_given_force[tools])
        & (outcome.forces > forces[tools]),
        outcome.cuts
        & (np.abs(outcome.job.path.moves["speed"]) > bounds.rated_speed[tools] * (1 + 1e-9)),
    )


class Remedy(NamedTuple):
    """Moves that follow each other, their greatest depth, and one at which they would hold at their speed.

    That is 0 if none would, and NaN if it was not looked for.
    """

    moves: Integers
    depth: float
    allowed: float


@dataclass(frozen=True, eq=False)
class ProgramPlan:
    """`times` are estimates for other `tolerances`, and NaN where no feed would keep one.

    `keeps_speed` marks the moves for which there was no place to change it.
    """

    before: ProgramOutcome
    after: ProgramOutcome
    bounds: Bounds
    limits: ProgramLimits
    shortfalls: Shortfalls
    remedies: list[Remedy]
    keeps_speed: Flags
    tolerances: Floats
    times: Floats

    @property
    def is_feasible(self) -> bool:
        return not self.shortfalls.any.any()
