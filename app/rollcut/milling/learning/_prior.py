"""How far the machine may be from its case, before any test cut.

The logarithms of the factors, and the change of the size effect's exponent, have Student's distribution:
most cases are nearly right, but published ones are off by factors of three. They are mapped from points
whose prior is the standard normal one, which is far easier to sample.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, stdtrit

from rollcut.milling.dynamics._job import Draw, Job
from rollcut.support._types import Floats

_TAILS = 3  # degrees of freedom
_MOST_MODES = 4  # with factors of their own; the others share one
_FREQUENCY, _DAMPING, _GUESSED_DAMPING = 0.025, 0.18, 0.45
_MESHED_FREQUENCY = 0.07  # a real clamp gives way
_COEFFICIENT, _EXPONENT = 0.22, 0.12
_USUAL_CHIP = 1e-4  # a new exponent keeps the force at this thickness
_WIDEST = {"frequency": math.log(2), "damping": math.log(8), "law": math.log(10)}


def _groups(job: Job) -> list[int]:
    """For each of the tool's modes, the number of its factor. The most flexible come first."""
    peaks = np.array([1 / (mode.stiffness * mode.damping_ratio) for mode in job.tool.modes])
    ranks = np.argsort(np.argsort(-peaks, kind="stable"))
    own = min(_MOST_MODES, int(np.sum(peaks >= 0.1 * peaks.max(initial=0))))
    return np.minimum(ranks, own).tolist()


class Prior:
    """The tool's frequencies, its damping ratios, kt, kr/kt, the exponent, and a part's two factors."""

    def __init__(self, job: Job) -> None:
        self._job, self._groups = job, _groups(job)
        count, estimate = len(set(self._groups)), job.tool.frequency_error
        # The modes err together, as when the spindle runs, and each by itself.
        shapes = [
            common**2 + own**2 * np.eye(count)
            for common, own in (
                (max(_FREQUENCY, 0.7 * estimate), max(_FREQUENCY, 0.2 * estimate)),
                (_GUESSED_DAMPING if estimate else _DAMPING, _DAMPING),
            )
            if count
        ]
        scales = [_COEFFICIENT, _COEFFICIENT, _EXPONENT]
        self._has_part = bool(job.workpiece or job.tapped_part.modes)
        if self._has_part:
            is_computed = job.workpiece is not None and not job.workpiece.measured
            scales += (
                [_MESHED_FREQUENCY, _GUESSED_DAMPING]
                if is_computed
                else [1.4 * _FREQUENCY, 1.4 * _DAMPING]
            )
        roots = [np.sqrt(values) * vectors for values, vectors in map(np.linalg.eigh, shapes)]
        self._to_changes = block_diag(*roots, np.diag(scales))
        self.dimension = len(self._to_changes)
        self._widest = np.array(
            [_WIDEST["frequency"]] * count
            + [_WIDEST["damping"]] * count
            + [_WIDEST["law"]] * 3
            + [_WIDEST["frequency"], _WIDEST["damping"]] * self._has_part
        )

    def draw(self, point: Floats, gain: float = 1.0) -> Draw:
        """`gain` multiplies the cutting coefficients."""
        law, count = self._job.coefficients, len(set(self._groups))
        changes = self._to_changes @ stdtrit(_TAILS, ndtr(np.clip(point, -6, 6)))
        changes = np.clip(changes, -self._widest, self._widest)
        factors = np.exp(changes).tolist()
        modes = tuple(
            mode.retuned(
                mode.frequency * factors[group],
                min(mode.damping_ratio * factors[count + group], max(0.5, mode.damping_ratio)),
            )
            for mode, group in zip(self._job.tool.modes, self._groups, strict=True)
        )
        kt, ratio, _, *part = factors[2 * count :]
        exponent = min(
            max(law.exponent + float(changes[2 * count + 2]), 0.0), max(0.7, law.exponent)
        )
        kt *= gain * (_USUAL_CHIP / law.reference_chip) ** (exponent - law.exponent)
        return Draw(
            modes,
            replace(law, kt=kt * law.kt, kr=kt * ratio * law.kr, ka=kt * law.ka, exponent=exponent),
            (part[0], part[1]) if part else None,
        )
