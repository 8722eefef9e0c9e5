"""What the results of all commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from rollcut.reports._record import Record
from rollcut.reports._report import Report, write_results
from rollcut.reports._summary import summarise
from rollcut.support._checkpoint import included_files
from rollcut.support._errors import collecting_warnings
from rollcut.support._inputs import noting_inputs
from rollcut.support._installation import naming_missing_libraries
from rollcut.support._parallel import on_root


@contextmanager
def recording(
    command: str, name: str, case: dict[str, Any], comm: MPI.Comm | None
) -> Iterator[Record]:
    with (
        naming_missing_libraries(),
        collecting_warnings(announces=True) as warnings,
        noting_inputs() as inputs,
    ):
        record = Record(
            command, name, case, MPI.COMM_WORLD if comm is None else comm, warnings, inputs
        )
        with record.timing("total"):
            yield record
        record.inputs = record.comm.bcast(included_files(inputs, case))


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What a command returns, the same on every rank. Arrays are in SI units."""

    _record: Record = field(repr=False)
    _report: Report = field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about this result. Read them."""
        return tuple(self._record.warnings)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, but for the list of files."""
        return summarise(self._record, self._report.findings())

    def write(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the summary, tables, fields and report, and return the report's path. Collective."""
        on_root(
            self._record.comm,
            lambda: write_results(self._report, self._record, Path(folder), overwrite),
        )
        return Path(folder) / "report.html"
