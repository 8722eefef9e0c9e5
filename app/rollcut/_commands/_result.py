"""What the results of all commands share: their record, and how they are written."""

import json
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._checkpoint import NO_CHECKPOINTS, Checkpoints
from rollcut._errors import collecting_warnings
from rollcut._parallel import on_root
from rollcut.output._folder import FORMAT_VERSION, SUMMARY, Writer, publish
from rollcut.output._tables import Table, write_csv

if TYPE_CHECKING:
    from rollcut.milling._modal_fit import ModalFit
    from rollcut.output._report import Page

_LIBRARIES = (
    "dolfinx",
    "ufl",
    "petsc4py",
    "slepc4py",
    "mpi4py",
    "numpy",
    "scipy",
    "numba",
    "meshio",
    "gmsh",
)


@dataclass
class Record:
    """How a result came about."""

    command: str
    name: str
    case: dict[str, Any]
    comm: MPI.Comm
    warnings: list[str]
    timings: dict[str, float] = field(default_factory=dict)
    fits: tuple["ModalFit", ...] = ()
    checkpoints: Checkpoints = NO_CHECKPOINTS

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[phase] = self.timings.get(phase, 0.0) + time.perf_counter() - start


@contextmanager
def recording(
    command: str, name: str, case: dict[str, Any], comm: MPI.Comm | None
) -> Iterator[Record]:
    with collecting_warnings() as warnings:
        record = Record(command, name, case, MPI.COMM_WORLD if comm is None else comm, warnings)
        with record.timing("total"):
            yield record


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What a command returns, the same on every rank. Arrays are in SI units."""

    _record: Record = field(repr=False)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about this result. Read them."""
        return tuple(self._record.warnings)

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, but for the list of files."""
        record = self._record
        return _plain(
            {
                "format_version": FORMAT_VERSION,
                "command": record.command,
                **self._findings(),
                **({"tap_tests": [_describe(fit) for fit in record.fits]} if record.fits else {}),
                "warnings": record.warnings,
                "case": record.case,
                "versions": _versions(),
                "ranks": record.comm.size,
                "timings_s": record.timings,
            }
        )

    def write(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the summary, tables, fields and report, and return the report's path. Collective."""
        on_root(self._record.comm, lambda: self._write(Path(folder), overwrite))
        return Path(folder) / "report.html"

    def _write(self, folder: Path, overwrite: bool) -> None:
        from rollcut.output._report import write_report

        summary, page = self.summary, self._page()
        if self._record.fits:
            from rollcut.output._fit_figures import fit_blocks

            page = replace(page, blocks=[*page.blocks, *fit_blocks(self._record.fits)])
        files: dict[str, Writer] = {
            name: partial(write_csv, table=table) for name, table in self._tables().items()
        }
        files |= self._other_files()
        files["report.html"] = partial(
            write_report,
            page=page,
            title=f"rollcut {self._record.command}: {self._record.name}",
            facts=self._facts(),
            warnings=self.warnings,
            case=json.dumps(summary["case"], indent=2, ensure_ascii=False),
            versions=" · ".join(f"{name} {number}" for name, number in summary["versions"].items()),
        )
        text = json.dumps(summary | {"files": sorted(files)}, indent=2, allow_nan=False)
        files[SUMMARY] = lambda path: path.write_text(text + "\n", encoding="utf-8")
        publish(folder, files, overwrite)

    def _headline(self) -> str:
        """The result in a sentence."""
        raise NotImplementedError

    def _findings(self) -> dict[str, Any]:
        """This command's own keys of the summary."""
        raise NotImplementedError

    def _page(self) -> "Page":
        raise NotImplementedError

    def _facts(self) -> list[tuple[str, str]]:
        return []

    def _tables(self) -> dict[str, Table]:
        return {}

    def _other_files(self) -> dict[str, Writer]:
        return {}

    def _failure(self) -> Exception | None:
        """Why the command is to fail, although it has something to write."""
        return None


def _describe(fit: "ModalFit") -> dict[str, Any]:
    return {
        "axis": "xyz"[fit.axis],
        "file": fit.source,
        "band_hz": fit.frequency[[0, -1]],
        "fit_error": fit.error,
        "residual_flexibility_m_per_n": fit.flexibility,
        "modes": [
            {
                "frequency_hz": mode.frequency,
                "damping_ratio": mode.damping_ratio,
                "mass_kg": mode.mass,
            }
            for mode in fit.modes
        ],
    }


def _versions() -> dict[str, str]:
    """Of the libraries that this process has used."""
    used = {name: getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES}
    found = {name: str(number) for name, number in used.items() if number}
    return {"rollcut": version("rollcut"), "python": platform.python_version(), **found}


def _plain(value: Any) -> Any:
    """For JSON: lists for arrays, and null for what is not a number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
