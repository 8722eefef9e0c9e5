"""The content of `summary.json`."""

import platform
import sys
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.reports._folder import FORMAT_VERSION
from rollcut.reports._record import Record

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit
    from rollcut.milling.measured._tool_mode import ToolMode

_LIBRARIES = (
    "dolfinx",
    "ufl",
    "petsc4py",
    "mpi4py",
    "numpy",
    "scipy",
    "numba",
    "meshio",
    "gmsh",
)


def summarise(record: Record, findings: dict[str, Any]) -> dict[str, Any]:
    """A command's own keys, among those that all commands have."""
    return _plain(
        {
            "format_version": FORMAT_VERSION,
            "command": record.command,
            **findings,
            **({"tap_tests": [_describe(fit) for fit in record.fits]} if record.fits else {}),
            **_estimate(record),
            "warnings": record.warnings,
            "case": record.case,
            **({"included_files": [str(path) for path in record.inputs]} if record.inputs else {}),
            "versions": _versions(),
            "ranks": record.comm.size,
            "timings_s": record.timings,
        }
    )


def _describe(fit: "ModalFit") -> dict[str, Any]:
    return {
        "of": fit.subject,
        "hits": fit.hits or None,
        "axis": "xyz"[fit.axis],
        "file": fit.source,
        "band_hz": fit.frequency[[0, -1]],
        "fit_error": fit.error,
        "limit_ratio": fit.limit_ratio,
        "hum_hz": fit.hum,
        "residue_phases_deg": np.degrees([mode.phase for mode in fit.modes]),
        "residual_flexibility_m_per_n": fit.flexibility,
        "modes": [_mode(mode) for mode in fit.modes],
    }


def _mode(mode: "ToolMode") -> dict[str, Any]:
    return {
        "frequency_hz": mode.frequency,
        "damping_ratio": mode.damping_ratio,
        "mass_kg": mode.mass,
    }


def _estimate(record: Record) -> dict[str, Any]:
    """Of a tool that was not tapped."""
    if (tool := record.tool) is None or not tool.frequency_error:
        return {}
    found = {
        "frequency_error": tool.frequency_error,
        "modes": [{"axis": "xyz"[mode.axis], **_mode(mode)} for mode in tool.modes],
        "residual_flexibility_m_per_n": tool.flexibility,
    }
    return {"tool_estimate": found}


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
