"""When what was learned is not to be relied on."""

from collections.abc import Sequence

import numpy as np

from rollcut.case.milling.building._learned import is_untried
from rollcut.milling.dynamics._job import Job
from rollcut.milling.learning._learning import Learning
from rollcut.milling.learning._trial import Trial
from rollcut.support._errors import warn

_FEW_DRAWS = 40
_MOST_WRONG = 0.12  # the share of labels that chance may explain
_BEYOND, _FAR_OFF = 1.25, 1.5  # factors of a speed, and of kt


def _lines(trials: Sequence[Trial]) -> str:
    lines = ", ".join(str(trial.line) for trial in trials[:12]) + ", …" * (len(trials) > 12)
    return f"line{'s' * (len(trials) > 1)} {lines}"


def _of_fit(found: Learning, file: str) -> None:
    count, trials = len(found.labelled), found.trials
    wrong = [
        trials[n] for n in found.labelled if trials[n].chatters != (found.probabilities[n] > 0.5)
    ]
    surprises = [
        trials[n]
        for n in found.labelled
        if abs(found.probabilities[n] - bool(trials[n].chatters)) > 0.8
    ]
    if len(wrong) > max(1, _MOST_WRONG * count):
        warn(
            f"the model cannot explain {len(wrong)} of the {count} cuts ({_lines(wrong)} of {file}), so "
            "its probabilities are too confident. Check those results, and whether the case lacks a mode."
        )
    elif surprises:
        warn(
            f"{file}: the other cuts contradict the result of {_lines(surprises)}, which is taken for a "
            "wrong label. Repeat such a cut before relying on the lobes there."
        )
    elif missed := [trial for trial in wrong if trial.chatters]:
        warn(f"{file}: the model still leans to stable for the chatter of {_lines(missed)}.")
    if len(wrong) <= max(1, _MOST_WRONG * count) and found.wrong_labels > _MOST_WRONG / 2:
        warn(
            f"about {found.wrong_labels:.0%} of such cuts seem to go against the model. Unless those are "
            "wrong labels, expect as many surprises beyond what the probabilities say."
        )
    if len({trials[n].chatters for n in found.labelled}) == 1:
        result, side = (
            ("chatter", "above") if trials[found.labelled[0]].chatters else ("stable", "below")
        )
        warn(f"every result is {result}, so the cuts bound the limit only from {side}.")


def _of_reach(job: Job, found: Learning, file: str) -> None:
    tried = [found.trials[n].cut for n in found.labelled]
    slowest, fastest = min(cut.speed for cut in tried), max(cut.speed for cut in tried)
    widths, speeds = [cut.radial_depth for cut in tried], found.lobes[0].speeds
    if speeds[0] < slowest / _BEYOND or speeds[-1] > fastest * _BEYOND:
        warn(
            f"the test cuts span {60 * slowest:.0f} to {60 * fastest:.0f} rpm. Beyond, the lobes rest on "
            "the model alone."
        )
    if is_untried(job.cut.radial_depth, widths):
        warn(
            f"no test cut is about as wide as the case's, {1e3 * job.cut.radial_depth:.3g} mm. What was "
            "learned at one width may not hold at another."
        )
    if beyond := [
        trial
        for trial in found.trials
        if is_untried(trial.cut.radial_depth, widths)
        or not slowest / _BEYOND <= trial.cut.speed <= fastest * _BEYOND
    ]:
        warn(
            f"{file}: the predictions for {_lines(beyond)} reach beyond the speeds or widths that were "
            "tried, and are less sure than they say."
        )


def warn_of_doubts(job: Job, found: Learning, file: str) -> None:
    if not found.labelled:
        warn(
            f"{file} has no result, so nothing is learned. The proposed cuts are a place to start."
        )
        return
    _of_fit(found, file)
    _of_reach(job, found, file)
    if found.effective_size < _FEW_DRAWS:
        warn(
            f"the sample is worth only {found.effective_size:.0f} independent machines, so the intervals "
            "and probabilities are rough, and probably too narrow."
        )
    factor = float(np.median([own.coefficients.kt for own in found.machines])) / job.coefficients.kt
    if not 1 / _FAR_OFF < factor < _FAR_OFF:
        warn(
            f"kt is learned as {factor:.2g} times the case's. Chatter cannot tell that from a wrong "
            "stiffness, and forces and power change with it: check both."
        )
