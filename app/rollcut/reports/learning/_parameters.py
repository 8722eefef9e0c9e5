"""What was learned, quantity by quantity."""

from typing import NamedTuple

import numpy as np

from rollcut.milling.dynamics._job import Draw, Job
from rollcut.milling.learning._learning import Learning


class Parameter(NamedTuple):
    """`low` and `high` hold 90 % of the probability between them."""

    name: str
    unit: str
    stated: float
    median: float
    low: float
    high: float


def _values(draw: Draw) -> dict[tuple[str, str], float]:
    values, law = {}, draw.coefficients
    for number, mode in enumerate(draw.modes, 1):
        name = f"mode {number} ({'xyz'[mode.axis]})"
        values[f"{name} frequency", "Hz"] = mode.frequency
        values[f"{name} damping ratio", ""] = mode.damping_ratio
    values["kt", "N/mm^2"], values["kr", "N/mm^2"] = 1e-6 * law.kt, 1e-6 * law.kr
    values["exponent", ""] = law.exponent
    if draw.part:
        values["part frequency factor", ""], values["part damping factor", ""] = draw.part
    return values


def parameters(job: Job, found: Learning) -> list[Parameter]:
    stated = _values(Draw(job.tool.modes, job.coefficients, found.central.part and (1.0, 1.0)))
    drawn = np.array([list(_values(own).values()) for own in found.machines])
    quantiles = np.quantile(drawn, [0.5, 0.05, 0.95], axis=0).T.tolist()
    return [
        Parameter(*key, value, *own)
        for (key, value), own in zip(stated.items(), quantiles, strict=True)
    ]
