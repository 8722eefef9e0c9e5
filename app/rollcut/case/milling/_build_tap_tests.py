"""From the files of `tool.frf` to fitted modes."""

from typing import TYPE_CHECKING

from mpi4py import MPI

from rollcut.case._load import blaming
from rollcut.case.milling._tool import FrfSection, ToolSection
from rollcut.readers.measurements._tap_test_file import Spectrum, TapTestFile
from rollcut.support._errors import warn
from rollcut.support._parallel import shared_map

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit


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


def fit_tap_tests(section: ToolSection, comm: MPI.Comm) -> tuple["ModalFit", ...]:
    """Collective."""
    if section.frf is None:
        return ()

    def fit(axis: str) -> "ModalFit":
        with blaming(f"tool.frf.{axis}"):
            return _fit(getattr(section.frf, axis), "xyz".index(axis))

    fits = tuple(shared_map(comm, fit, [axis for axis, test in section.frf if test is not None]))
    known = {*("xyz"[fit.axis] for fit in fits), *(mode.axis for mode in section.modes)}
    for axis in sorted({"x", "y"} - known):
        warn(
            f"tool.frf has no {axis}, so the tool is rigid in {axis}. A round tool can use one file for both."
        )
    return fits
