"""The moves of a program that do harm, or that could not be judged."""

from dataclasses import dataclass

import numpy as np

from rollcut.milling.dynamics._steady_motion import EXTREME
from rollcut.milling.geometry._cutter import FLUTES
from rollcut.milling.program._job import ProgramJob
from rollcut.milling.program._run import ProgramOutcome
from rollcut.milling.program._station_cut import WIDEST_BAND
from rollcut.support._types import Flags

_SCRATCH = 1e-11  # m³: a rapid that takes less has only grazed a wall
_ROUNDING = 1e-5  # m


@dataclass(frozen=True, eq=False)
class Faults:
    """Each marks moves.

    Attributes:
        doubtful: stable, but not if the part's frequencies are off by their own error; or that error is too
            large to tell.
        swinging: stable, but deflected by more than half the radial depth.
        thin_floor: stable, but under a flat end the part could chatter along z, which is not modelled.
        soft_flutes: deeper than the flutes that a beam was assumed to have.
    """

    rapid: Flags
    stopped: Flags
    above_flutes: Flags
    holder: Flags
    speed: Flags
    power: Flags
    torque: Flags
    error: Flags
    doubtful: Flags
    fleeting: Flags
    swinging: Flags
    thin_floor: Flags
    soft_flutes: Flags

    @property
    def could_chatter(self) -> Flags:
        return self.doubtful | self.thin_floor

    @property
    def harmful(self) -> Flags:
        return (
            self.rapid
            | self.stopped
            | self.above_flutes
            | self.holder
            | self.speed
            | self.power
            | self.torque
            | self.error
        )


def _lands_in_material(job: ProgramJob) -> Flags:
    """The way from an unknown place cuts nothing, but its end is known."""
    found, ring = np.zeros(len(job.path.moves), dtype=bool), np.exp(2j * np.pi * np.arange(24) / 24)
    for move, tip in job.landings.items():
        if tool := job.tools[job.path.moves["tool"][move]]:
            radii = np.linspace(0, tool.diameter / 2 - 5 * _ROUNDING, 5)
            places, heights = (
                np.outer(radii, ring),
                [[tool.profile.height(own) + 5 * _ROUNDING] for own in radii],
            )
            points = tip + np.stack(np.broadcast_arrays(places.real, places.imag, heights), axis=-1)
            spans = job.stock.spans(points[..., :2], int(np.searchsorted(job.move_of_sweep, move)))
            found[move] = np.any(spans[..., 1] > np.maximum(spans[..., 0], points[..., 2:]))
    return found


def find_faults(outcome: ProgramOutcome, max_error: float | None) -> Faults:
    job, moves, machine = outcome.job, outcome.job.path.moves, outcome.job.machine
    lengths = np.array(
        [
            (
                own.flute_length or np.inf,
                own.wall_reach,
                FLUTES * own.diameter if own.frequency_error and not own.flute_length else np.inf,
            )
            if own
            else (np.inf,) * 3
            for own in job.tools
        ]
    ).reshape(-1, 3)[moves["tool"]]
    highest, speeds = outcome.most(outcome.stations["highest"]) - _ROUNDING, np.abs(moves["speed"])
    is_stable = outcome.multipliers < 1
    return Faults(
        rapid=moves["is_rapid"] & ((outcome.volumes > _SCRATCH) | _lands_in_material(job)),
        stopped=outcome.cuts & (speeds == 0),
        above_flutes=highest > lengths[:, 0],
        holder=highest > lengths[:, 1],
        speed=outcome.cuts
        & (speeds > 0)
        & ((speeds > machine.max_speed * (1 + 1e-9)) | (speeds < machine.min_speed * (1 - 1e-9))),
        power=outcome.powers > machine.max_power,
        torque=outcome.torques > machine.max_torque(speeds),
        error=np.abs(outcome.errors) > (max_error or np.inf),
        fleeting=outcome.is_fleeting,
        doubtful=is_stable
        & ((outcome.most(outcome.found("doubt")) >= 1) | (outcome.frequency_errors > WIDEST_BAND)),
        swinging=is_stable
        & (outcome.most(outcome.found("swing") * outcome.stations["finishes"]) > EXTREME)
        & (np.abs(outcome.errors) > _ROUNDING),
        thin_floor=is_stable & (outcome.most(outcome.found("floor_gain")) > 1),
        soft_flutes=outcome.mills & (highest > lengths[:, 2]),
    )
