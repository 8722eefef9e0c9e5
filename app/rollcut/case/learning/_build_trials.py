"""The rows of a table of test cuts, as cuts of the case."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rollcut.case._load import blaming
from rollcut.case.milling import _shop_words
from rollcut.case.milling._sections import LobesSection, MillingCase
from rollcut.case.milling._unlikely_values import SLOWEST_SPINDLE
from rollcut.case.milling.building._job import require_contact, require_depth
from rollcut.case.milling.building._tool import require_reach
from rollcut.milling.dynamics._job import Job
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.geometry._cutter import Cut
from rollcut.milling.learning._sound import Heard, hear
from rollcut.milling.learning._trial import Trial
from rollcut.readers._units import FREQUENCY, LENGTH, SPINDLE_SPEED, Kind, parse_quantity
from rollcut.readers.measurements._cut_table import CutRow
from rollcut.readers.measurements._wav import read_wav
from rollcut.support._errors import CaseError, warn

_FASTEST_SPINDLE = 500_000 / 60
_DEEPEST = 20  # diameters


def _measured(text: str, kind: Kind) -> float:
    try:
        return parse_quantity(text, kind)
    except ValueError as error:
        raise CaseError(str(error)) from None


def _cut(keys: dict[str, str], job: Job) -> Cut:
    """What the row leaves out is the case's."""
    tool, cut, diameter = job.tool, job.cut, f"{job.tool.diameter!r} m"
    speed = _measured(_shop_words.spindle_speed(keys["spindle_speed"], diameter), SPINDLE_SPEED)
    depth, width, feed = (
        _measured(keys["axial_depth"], LENGTH),
        cut.radial_depth,
        cut.feed_per_tooth,
    )
    direction = _shop_words.direction(keys.get("direction", cut.direction))
    if direction not in ("up", "down", "slot"):
        raise CaseError(f"the direction '{direction[:40]}' is not known. Write up, down or slot.")
    if direction == "slot":
        width = tool.diameter
    if "radial_depth" in keys:
        width = _measured(_shop_words.radial_depth(keys["radial_depth"], diameter), LENGTH)
    if "feed_per_tooth" in keys:
        per_tooth = _shop_words.feed_per_tooth(keys["feed_per_tooth"], tool.teeth, f"{speed!r} Hz")
        feed = _measured(per_tooth, LENGTH)
    shown = f"the tool's diameter, {1e3 * tool.diameter:.5g} mm"
    if not SLOWEST_SPINDLE <= speed <= _FASTEST_SPINDLE:
        raise CaseError(f"{60 * speed:.6g} rpm is no speed for milling. Check its unit and marks.")
    if depth > _DEEPEST * tool.diameter:
        raise CaseError(f"the depth is over {_DEEPEST} times {shown}. Check its unit.")
    if width > 1.001 * tool.diameter or (direction == "slot" and width < 0.999 * tool.diameter):
        raise CaseError(f"the radial depth must be at most {shown}, and a slot's just that.")
    if feed > tool.diameter / 4:
        raise CaseError(f"the feed per tooth is above a quarter of {shown}. Check its unit.")
    # A value that was rounded in another unit is still the case's.
    width = cut.radial_depth if math.isclose(width, cut.radial_depth, rel_tol=2e-3) else width
    feed = cut.feed_per_tooth if math.isclose(feed, cut.feed_per_tooth, rel_tol=2e-3) else feed
    return replace(
        cut,
        direction=cut.direction if direction == "slot" else direction,
        speed=speed,
        axial_depth=depth,
        radial_depth=min(width, tool.diameter),
        feed_per_tooth=feed,
    )


def _trial(row: CutRow, job: Job) -> Trial:
    cut, own = _cut(row.keys, job), job.cut
    if job.workpiece and (cut.direction, cut.radial_depth) != (own.direction, own.radial_depth):
        raise CaseError(
            "on a meshed part every cut must have the case's direction and radial depth, "
            f"{own.direction} and {1e3 * own.radial_depth:.4g} mm. Learn from the others in another case."
        )
    require_reach(job.tool, cut, cut.axial_depth, "cut.axial_depth")
    require_depth(job, cut.axial_depth, "cut.axial_depth")
    require_contact(replace(job, cut=cut))
    frequency = _measured(row.keys["frequency"], FREQUENCY) if "frequency" in row.keys else None
    return Trial(cut, row.chatters, frequency, row.line)


def build_trials(rows: Sequence[CutRow], job: Job, file: str) -> list[Trial]:
    """Without what their recordings say."""
    trials = []
    for row in rows:
        with blaming(f"{file}: line {row.line}"):
            trials.append(_trial(row, job))
    return trials


def _mode_range(structure: Structure) -> tuple[float, float]:
    """The lowest and the highest frequency at which chatter is to be expected."""
    frequencies = [
        abs(pole) / (2 * math.pi)
        for edge in structure.along_path()
        for pole in edge.poles[edge.peaks >= 0.05 * edge.peaks.max()]
    ]
    return min(frequencies), max(frequencies)


def _with_sound(trial: Trial, heard: Heard, where: str) -> Trial:
    """A typed result goes before a heard one."""
    if heard.chatters is None:
        rest = "The cut is only predicted" if trial.chatters is None else "The typed result holds"
        warn(f"{where} gives no verdict: {heard.doubt}. {rest}.")
        return trial
    if trial.chatters not in (None, heard.chatters):
        sounds = "like chatter" if heard.chatters else "stable"
        warn(f"{where} sounds {sounds}, against the typed result, which holds.")
        return trial
    return replace(
        trial,
        cut=replace(trial.cut, speed=heard.speed or trial.cut.speed),
        chatters=heard.chatters,
        frequency=trial.frequency or heard.frequency,
    )


def with_recordings(
    trials: Sequence[Trial], rows: Sequence[CutRow], structure: Structure, file: str
) -> list[Trial]:
    """With the verdicts, chatter frequencies and true speeds that can be heard."""
    tool, modes, complete = structure.job.tool, _mode_range(structure), []
    for trial, row in zip(trials, rows, strict=True):
        where = f"{file}: line {row.line}"
        if row.sound is not None:
            with blaming(where):
                samples, rate = read_wav(row.sound)
            heard = hear(samples, rate, trial.cut.speed, tool.teeth // tool.pattern, modes)
            trial = replace(
                _with_sound(trial, heard, f"{where}: {row.sound.name}"), sound=row.sound.name
            )
        if trial.frequency and not trial.chatters:
            warn(f"{where} has a chatter frequency, but its result is not chatter. It is ignored.")
            trial = replace(trial, frequency=None)
        complete.append(trial)
    return complete


def with_lobes(sections: MillingCase, job: Job, trials: Sequence[Trial]) -> MillingCase:
    """Without [lobes], the lobes cover the case's cut and the test cuts, but no higher speed."""
    if sections.lobes is not None:
        return sections
    cuts = [job.cut, *(trial.cut for trial in trials)]
    speeds = [cut.speed for cut in cuts]
    lobes = {
        "speeds": {"from": f"{0.9 * min(speeds)!r} Hz", "to": f"{max(speeds)!r} Hz"},
        "max_depth": f"{2 * max(cut.axial_depth for cut in cuts)!r} m",
    }
    return sections.model_copy(update={"lobes": LobesSection.model_validate(lobes)})
