"""The vectors of a MATLAB file as columns, headed by their variables' names."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rollcut.readers._hdf5 import import_h5py
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

_MOST_COLUMNS = 200


def _arrays(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """The numeric variables, also within structures, whose names follow theirs if there are several."""
    if isinstance(value, Mapping):
        keys = [key for key in value if not key.startswith(("__", "#"))]
        is_one_of_many = sum(isinstance(value[key], Mapping) for key in keys) > 1
        for key in keys:
            unit = value.get(f"{key}_unit", value.get(f"{key}_units"))
            for own, array in _arrays(
                value[key], f"{key} [{unit}]" if isinstance(unit, str) else key
            ):
                bare, bracket, rest = own.partition(" [")
                is_inner = is_one_of_many and isinstance(value[key], Mapping)
                yield f"{bare} {key}{bracket}{rest}" if is_inner else own, array
    elif (
        not isinstance(value, list | str)
        and getattr(value, "attrs", {}).get("MATLAB_class") != b"char"
    ):
        array = np.squeeze(np.asarray(value))
        if array.dtype.names == ("real", "imag"):
            array = array["real"] + 1j * array["imag"]
        if array.dtype.kind in "iufc" and array.ndim <= 2 and array.size:
            yield name, array


def _variables(content: bytes) -> list[tuple[str, Any]]:
    from scipy.io import loadmat

    try:
        if content.startswith(b"MATLAB 7.3"):
            with import_h5py().File(io.BytesIO(content), "r") as file:
                return list(_arrays(file))
        with warnings.catch_warnings(action="ignore"):
            return list(_arrays(loadmat(io.BytesIO(content), simplify_cells=True)))
    except Exception:  # SciPy and h5py fail in many ways
        raise CaseError(
            "it cannot be read as a MATLAB file. Save it again, or export CSV or UFF."
        ) from None


def read_matlab(content: bytes) -> tuple[list[str], Floats, list[tuple[str, float]]]:
    """Headings and columns from the longest arrays, and the single numbers by name."""
    variables = _variables(content)
    rows = max((max(array.shape, default=1) for _, array in variables), default=0)
    columns: list[tuple[str, Floats]] = []
    for name, array in variables if rows > 1 else ():
        if rows in array.shape and array.size <= _MOST_COLUMNS * rows:
            for own in (array.T if array.shape[0] == rows else array).reshape(-1, rows):
                is_complex = np.iscomplexobj(own)
                columns += (
                    [(f"Real {name}", own.real), (f"Imag {name}", own.imag)]
                    if is_complex
                    else [(name, own)]
                )
    if len(columns) < 2:
        raise CaseError(
            "it is a MATLAB file without numeric vectors of one length. Save them as plain variables, "
            "not as a table or another object, or export CSV or UFF."
        )
    notes = [(name, float(array.real)) for name, array in variables if not array.ndim]
    labels, values = zip(*columns, strict=True)
    return list(labels), np.column_stack(values).astype(float), notes
