"""Contact that moves over a body, on FEniCSx. Only the names in `__all__` are public.

They are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rollcut._commands._check import CheckResult, check
    from rollcut._commands._coefficients import CoefficientsResult, coefficients
    from rollcut._commands._delay import solve_delay_problem
    from rollcut._commands._example import example, examples
    from rollcut._commands._lobes import LobesResult, lobes, multipliers
    from rollcut._commands._milling_run import MillingResult
    from rollcut._commands._modes import ModesResult, modes
    from rollcut._commands._pde_run import PdeResult
    from rollcut._commands._plan import PlanResult, plan
    from rollcut._commands._rolling import RollingResult, Tyre
    from rollcut._commands._run import run
    from rollcut._commands._verify import verify
    from rollcut._errors import CaseError, ComputationError
    from rollcut._verify._study import Study
    from rollcut.case._load import Case, load_case
    from rollcut.dg._conservation import ConservationForms
    from rollcut.dg._transport import TransportForms
    from rollcut.milling._abstract import DelayProblem, DelaySolution
    from rollcut.milling._workpiece import WorkpieceForms
    from rollcut.rolling._contact import RollingInputs

_HOMES = {
    "_commands._check": ("CheckResult", "check"),
    "_commands._coefficients": ("CoefficientsResult", "coefficients"),
    "_commands._delay": ("solve_delay_problem",),
    "_commands._example": ("example", "examples"),
    "_commands._lobes": ("LobesResult", "lobes", "multipliers"),
    "_commands._plan": ("PlanResult", "plan"),
    "_commands._milling_run": ("MillingResult",),
    "_commands._modes": ("ModesResult", "modes"),
    "_commands._pde_run": ("PdeResult",),
    "_commands._rolling": ("RollingResult", "Tyre"),
    "dg._conservation": ("ConservationForms",),
    "dg._transport": ("TransportForms",),
    "rolling._contact": ("RollingInputs",),
    "_commands._run": ("run",),
    "_commands._verify": ("verify",),
    "_errors": ("CaseError", "ComputationError"),
    "_verify._study": ("Study",),
    "case._load": ("Case", "load_case"),
    "milling._abstract": ("DelayProblem", "DelaySolution"),
    "milling._workpiece": ("WorkpieceForms",),
}

__all__ = [
    "Case",
    "CaseError",
    "CheckResult",
    "CoefficientsResult",
    "ComputationError",
    "ConservationForms",
    "DelayProblem",
    "DelaySolution",
    "LobesResult",
    "MillingResult",
    "ModesResult",
    "PdeResult",
    "PlanResult",
    "RollingInputs",
    "RollingResult",
    "Study",
    "TransportForms",
    "Tyre",
    "WorkpieceForms",
    "check",
    "coefficients",
    "example",
    "examples",
    "load_case",
    "lobes",
    "modes",
    "multipliers",
    "plan",
    "run",
    "solve_delay_problem",
    "verify",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"rollcut.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'rollcut' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
