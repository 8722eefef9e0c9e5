"""`rollcut learn`."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI
import numpy as np

from rollcut.case._load import CaseSource, load_case
from rollcut.case.learning._build_trials import build_trials, with_lobes, with_recordings
from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling.building._job import build_job, milling_sections, require_contact
from rollcut.case.milling.building._learned import part_fingerprint
from rollcut.case.milling.building._sweep import build_sweep
from rollcut.commands._lobes import reducing
from rollcut.commands._result import Result, recording
from rollcut.milling.learning._learning import learn_from
from rollcut.milling.part._workpiece import WorkpieceForms
from rollcut.milling.stability._lobes import structure_for
from rollcut.readers.measurements._cut_table import read_cuts
from rollcut.reports.learning._doubts import warn_of_doubts
from rollcut.reports.learning._report import LearningReport
from rollcut.support._errors import CaseError, warn
from rollcut.support._parallel import on_root
from rollcut.support._types import Floats, Progress, no_progress


def _unlearned(sections: MillingCase) -> MillingCase:
    """Cuts that were learned from before would otherwise count twice."""
    if sections.program is not None:
        raise CaseError(
            "program: test cuts are single passes. Learn in a case with [cut] and this tool as [tool], "
            "then name its learned.json in [tools.N]."
        )
    if sections.tool is None or sections.tool.learned is None:
        return sections
    warn(
        "tool.learned is set aside: learning starts from the tool as the case states it, so the table "
        "must hold the earlier cuts too."
    )
    return sections.model_copy(update={"tool": sections.tool.model_copy(update={"learned": None})})


def learn(
    case: CaseSource,
    cuts: str | PathLike[str],
    *,
    forms: WorkpieceForms | None = None,
    comm: MPI.Comm | None = None,
    progress: Progress = no_progress,
) -> "LearnResult":
    """Infer the modes and coefficients from test cuts, and propose the next. Collective.

    Args:
        cuts: a CSV or xlsx file with the columns "speed [rpm]", "axial depth [mm]" and "result", in any
            units. A result is "stable", "chatter", the name of a WAV file, or empty to be predicted.
        case, forms, comm, progress: as for `run`.
    """
    case, path = load_case(case), Path(cuts)
    sections = milling_sections(case, "learn")
    with recording("learn", case.name, case.resolved(), comm) as record:
        sections, comm = _unlearned(sections), record.comm
        rows = on_root(comm, lambda: read_cuts(path))
        job = build_job(sections, comm, forms)
        record.fits, record.tool = job.fits, job.tool
        trials = build_trials(rows, job, path.name)
        sweep = replace(build_sweep(with_lobes(sections, job, trials), job), method="floquet")
        require_contact(job.with_cut(axial_depth=sweep.deepest), "lobes.max_depth")
        deepest = max([sweep.deepest, *(trial.cut.axial_depth for trial in trials)])
        with reducing(job, deepest, comm, progress) as reducer:
            structure = structure_for(job, reducer, job.span, deepest, "Reducing the workpiece")
        trials = on_root(comm, lambda: with_recordings(trials, rows, structure, path.name))
        found = learn_from(trials, structure, sweep, comm, progress)
        warn_of_doubts(job, found, path.name)
        return LearnResult(
            chatter_probabilities=found.probabilities,
            next_speeds=np.array([cut.speed for cut in found.next_cuts]),
            next_depths=np.array([cut.axial_depth for cut in found.next_cuts]),
            _report=LearningReport(job, part_fingerprint(sections, job.tapped_part), found),
            _record=record,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class LearnResult(Result):
    """What the test cuts say. `write` also stores `learned.json`, for a case's `tool.learned`.

    Attributes:
        chatter_probabilities: for each row of the table, in order.
        next_speeds, next_depths: of the cuts that would tell the most; in revolutions per second, and m.
    """

    chatter_probabilities: Floats
    next_speeds: Floats
    next_depths: Floats
