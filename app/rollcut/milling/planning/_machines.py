"""The machines on which a cut must hold: the case's own, or those that test cuts leave possible."""

from typing import NamedTuple

from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._steady_cut import SteadyError
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._path_scan import PathScan

_SLACK = 1e-3  # of the radial depth, in a deflection about which a cut is only judged
MOST_DRAWS = 19
"""Of one more machine that is as likely as these, the chance is 1 in 20 that it is the worst."""


class Machine:
    """A `Possibility` along the path of a pass."""

    def __init__(
        self,
        structure: Structure,
        deepest: float,
        tolerances: tuple[float, float],
        gain: float,
        resolution: float,
    ) -> None:
        self.job, self.tolerances = structure.job, tolerances
        nominal, self.deflected = (
            Floquet(self.job.with_cut(engagement=own), resolution, gain)
            for own in ("nominal", "deflected")
        )
        self.deflected.steady.slack = _SLACK * self.job.cut.radial_depth
        self.scan = PathScan(structure, nominal, deepest, self.job.span)
        self.error = SteadyError(self.job)


class Possibility(NamedTuple):
    """`tolerances` are the bands of the tool's and of the part's frequencies, and `gain` raises the
    cutting coefficients against chatter."""

    structure: Structure
    tolerances: tuple[float, float]
    gain: float


def possibilities(structure: Structure, tolerance: float, margin: float) -> list[Possibility]:
    """The job's own comes first. Its draws stand in for the margin and the bands, as far as they go."""
    job, mesh_error = structure.job, structure.frequency_error
    if not job.draws:
        tolerances = (tolerance + job.tool.frequency_error, tolerance + mesh_error)
        return [Possibility(structure, tolerances, 1 / (1 - margin))]
    draws = job.draws[:MOST_DRAWS]
    tolerances = (0.0, mesh_error + tolerance * any(draw.part is None for draw in draws))
    structures = [structure, *(Structure(job.drawn(draw), structure.part) for draw in draws)]
    return [Possibility(own, tolerances, 1.0) for own in structures]


def possible_machines(
    structure: Structure, deepest: float, tolerance: float, margin: float, resolution: float
) -> list[Machine]:
    return [
        Machine(own, deepest, tolerances, gain, resolution)
        for own, tolerances, gain in possibilities(structure, tolerance, margin)
    ]
