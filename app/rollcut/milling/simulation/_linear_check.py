"""What a run cannot show by itself: where it is beyond the limit without having had time to chatter."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.simulation._outcome import Outcome
from rollcut.milling.stability._floquet import MOST_GROWTH, Floquet
from rollcut.milling.stability._path_scan import PathScan, Stretch
from rollcut.support._errors import CaseError, ComputationError, warn


def _listed(stretches: Sequence[Stretch], job: Job) -> str:
    if not job.is_moving:
        return ""
    return " " + " and ".join(
        f"from {1e3 * own.start:.1f} to {1e3 * own.stop:.1f} mm" for own in stretches
    )


class LinearCheck:
    """The scan of the path at the job's own speed and depth."""

    def __init__(self, structure: Structure) -> None:
        self._job = job = structure.job
        self._scan = PathScan(structure, Floquet(job), job.cut.axial_depth, job.span)

    @cached_property
    def stretches(self) -> list[Stretch] | None:
        """`None` if the check could not be made."""
        job = self._job
        if not job.can_vibrate:
            return []
        try:
            return self._scan.unstable_stretches(job.cut.speed, job.cut.axial_depth)
        except (CaseError, ComputationError):
            warn(
                "the stability limit could not be checked, as the speed is too low for the Floquet "
                "method. The verdict rests on this run alone, which misses chatter that grows slowly."
            )
            return None

    def is_unstable(self, start: float, stop: float) -> bool:
        """Whether a multiplier is known to be outside the unit circle between these positions."""
        return any(
            own.start <= stop and start <= own.stop and not own.amplifies
            for own in self.stretches or ()
        )

    def applied_to(self, outcome: Outcome, chatters_if_held: Callable[[float], bool]) -> Outcome:
        """Count the unstable stretches as chatter, and warn of those that the run did not show."""
        job, cut, stretches = self._job, self._job.cut, self.stretches
        outcome = replace(outcome, stretches=stretches)
        if outcome.diverged_at is not None or not stretches:
            return outcome
        chatters, frequency, quiet = outcome.chatters.copy(), outcome.chatter_frequency, []
        half_feed = cut.feed_per_tooth * job.tool.teeth / 2
        for own in stretches:
            within = (outcome.positions >= own.start - half_feed) & (
                outcome.positions <= own.stop + half_feed
            )
            if not outcome.chatters[within].any():
                quiet.append(own)
                # The multipliers know nothing of runout, or of where a disturbance comes from.
                is_doubtful = own.amplifies or not job.tool.runs_true
                if is_doubtful and not (job.is_moving and chatters_if_held(own.worst)):
                    continue
            elif own.amplifies or not job.is_moving:
                continue
            chatters |= within
            if frequency is None:
                dynamics = self._scan.station(own.worst).dynamics(cut.axial_depth)
                frequency = self._scan.floquet.chatter_frequency(
                    dynamics, cut.speed, cut.axial_depth
                )
        if unstable := [own for own in quiet if not own.amplifies]:
            why = (
                "too short for chatter to build up" if job.is_moving else "chatter did not build up"
            )
            warn(
                f"the cut is beyond the stability limit{_listed(unstable, job)}, but {why} from so "
                "smooth a start. A real machine may chatter there; see `rollcut lobes`."
            )
        if amplifying := [own for own in quiet if own.amplifies]:
            warn(
                f"the cut is beyond the stability limit{_listed(amplifying, job)} by transient growth: "
                f"at so low a speed a disturbance grows over {MOST_GROWTH:.0f} times before it decays. "
                "It may mark the surface, or start chatter; see `rollcut lobes`."
            )
        return replace(
            outcome,
            chatters=chatters,
            settled=outcome.settled & ~chatters,
            chatter_frequency=frequency,
        )
