"""The warnings of a program's run."""

import numpy as np

from rollcut.case.milling.building._program import BuiltProgram
from rollcut.mesh._regions import millimetres
from rollcut.milling.dynamics._steady_motion import SOFT_FLOOR
from rollcut.milling.geometry._comparison import Comparison
from rollcut.milling.program._faults import Faults
from rollcut.milling.program._run import ProgramOutcome
from rollcut.reports.program._check import skipped_tools
from rollcut.reports.program._words import lines_in_words, listed, tool_name
from rollcut.support._errors import warn
from rollcut.support._types import Flags, Integers

FAULTS = {
    "rapid": "a rapid goes through material",
    "stopped": "the tool cuts with the spindle stopped",
    "above_flutes": "the tool cuts above its flutes",
    "holder": "the cut reaches the holder or a wider shank",
    "speed": "the speed is outside the machine's range",
    "power": "the power is above machine.max_power or the plan's",
    "torque": "the torque is above machine.max_torque or the plan's",
    "error": "the surface error is above plan.max_surface_error",
}
UNSURE = 0.03
_DOUBTS = {
    "doubtful": "the cut could chatter if the part's frequencies were off by their estimated error",
    "fleeting": "the cut is beyond the limit as it enters or leaves the material, but too briefly to chatter",
    "swinging": "the tool swings by more than half the radial depth, so verdict and error are unsure",
    "thin_floor": SOFT_FLOOR,
    "soft_flutes": "the cut is deeper than the flutes that the beam assumes. Give flute_length",
}


def gouge_lines(outcome: ProgramOutcome, comparison: Comparison) -> Integers:
    moments = np.unique(comparison.moments[comparison.deviations < 0])
    return np.unique([outcome.job.line_at(own) for own in moments.tolist()]).astype(int)


def warn_of_program(
    built: BuiltProgram, outcome: ProgramOutcome, faults: Faults, comparison: Comparison | None
) -> None:
    job = outcome.job

    def at(moves: Flags, what: str) -> None:
        if moves.any():
            warn(f"{lines_in_words(job.path.moves['line'][moves])}: {what}.")

    for name, what in (FAULTS | _DOUBTS).items():
        at(getattr(faults, name), what)
    at(
        outcome.is_unjudged & ~faults.stopped,
        "stability is not judged, as the piece is loose, or the Floquet method fails, as at very low speeds",
    )
    if not outcome.cuts.any():
        warn("the program cuts nothing. Check program.origin and the stock with `rollcut check`.")
    for piece in outcome.loose:
        warn(
            f"line {job.line_at(piece.moment)}: a piece of {1e9 * piece.volume:,.0f} mm³ comes loose, around "
            f"{millimetres(piece.middle)}"
            + (
                ". It is left out of the part's dynamics."
                if job.flexible
                else ", unless it is clamped."
            )
        )
    if skipped := skipped_tools(built):
        warn(
            f"{listed([tool_name(own) for own in skipped])} {'are' if len(skipped) > 1 else 'is'} "
            f"skipped: nothing is removed or judged there."
        )
    milling = np.unique(job.path.moves["tool"][outcome.mills]).tolist()
    if rigid := [
        tool_name(job.names[own]) for own in milling if not getattr(job.tools[own], "modes", ())
    ]:
        warn(
            f"{listed(rigid)}: without modes, frf or stickout a tool is rigid, so its own chatter and "
            f"deflection are not judged."
        )
    error = outcome.frequency_error or 0
    at(
        outcome.frequency_errors > UNSURE,
        f"the part's frequencies matter, and may be off by "
        f"{f'up to {error:.0%}' if error < 0.2 else 'a fifth or more'}. "
        "Raise solver.states, or stop at program.last_line",
    )
    if outcome.thinning is not None and not all(
        own.has_enough_modes for own in outcome.thinning.states.values()
    ):
        warn("the part has modes that may matter above those that were found. Raise solver.modes.")
    if comparison is not None:
        if (comparison.deviations < 0).any():
            warn(
                f"{lines_in_words(gouge_lines(outcome, comparison))}: the finished part is gouged, by "
                f"up to {-1e3 * np.nanmin(comparison.deviations):.3g} mm."
            )
        if (outside := np.isnan(comparison.deviations).mean()) > 1e-3:
            warn(
                f"{outside:.1%} of the finished part's surface lies outside the stock. Check that "
                f"both have the same zero."
            )
