"""From the files of tap tests to fitted modes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from mpi4py import MPI

from rollcut.case._load import blaming
from rollcut.case.milling._tapped import FrfSection, ToolModeSection
from rollcut.case.milling._tool import ToolSection
from rollcut.case.milling._workpiece import WorkpieceSection
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.readers.measurements._tap_test_file import Spectrum, TapTestFile
from rollcut.support._errors import warn
from rollcut.support._parallel import shared_map

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit


_SUBJECTS = {"tool.frf": "tool", "tool.holder": "holder", "workpiece.frf": "workpiece"}


def _fit(test: FrfSection, axis: int) -> "ModalFit":
    from rollcut.milling.measured._hits import average_hits, without_window
    from rollcut.milling.measured._modal_fit import fit_modes
    from rollcut.readers.measurements._tap_test import read_tap_test

    measured = read_tap_test(TapTestFile(**{key: own for key, own in test if key != "modes"}))
    settings = axis, test.file.name, test.modes, test.band
    if isinstance(measured, Spectrum):
        return fit_modes(measured.frequency, measured.values, *settings, measured.coherence)
    mean = average_hits(measured.takes, measured.step, measured.derivatives, test.file.name)
    return without_window(
        fit_modes(mean.frequency, mean.receptance, *settings, mean.coherence, True), mean
    )


def fit_tap_tests(
    tool: ToolSection | None, part: WorkpieceSection | None, comm: MPI.Comm
) -> tuple["ModalFit", ...]:
    """Those of the tool, its holder and the part. Collective."""

    tests = {
        "tool.frf": tool and tool.frf,
        "tool.holder": tool and tool.holder,
        "workpiece.frf": part and part.frf,
    }
    wanted = [
        (key, axis) for key, own in tests.items() for axis in "xyz" if getattr(own, axis, None)
    ]

    def fit(which: tuple[str, str]) -> "ModalFit":
        key, axis = which
        with blaming(f"{key}.{axis}"):
            return replace(
                _fit(getattr(tests[key], axis), "xyz".index(axis)), subject=_SUBJECTS[key]
            )

    if tool and tool.frf:
        known = {
            *(axis for key, axis in wanted if key == "tool.frf"),
            *(mode.axis for mode in tool.modes),
        }
        for axis in sorted({"x", "y"} - known):
            warn(
                f"tool.frf has no {axis}, so the tool is rigid in {axis}. A round tool can use "
                "one file for both."
            )
    return tuple(shared_map(comm, fit, wanted)) if wanted else ()


def modes_of(
    subject: str, typed: Sequence[ToolModeSection], fits: Sequence["ModalFit"]
) -> tuple[tuple[ToolMode, ...], tuple[float, ...]]:
    """The typed and the fitted ones, and the flexibility that they lack along each axis."""
    modes, fits = [], [fit for fit in fits if fit.subject == subject]
    for own in typed:
        mass = own.mass or (own.stiffness or 0) / (2 * math.pi * own.frequency) ** 2
        modes.append(ToolMode("xyz".index(own.axis), own.frequency, own.damping_ratio, mass))
    flexibility = tuple(
        sum(fit.flexibility for fit in fits if fit.axis == axis) for axis in range(3)
    )
    return (*modes, *(mode for fit in fits for mode in fit.modes)), flexibility
