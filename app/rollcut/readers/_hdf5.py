"""h5py beside DOLFINx."""

import importlib.util
import os
import sys
from typing import Any


def import_h5py() -> Any:
    """DOLFINx's wheel exports the symbols of its own HDF5, which h5py would bind to and fail on."""
    flags = sys.getdlopenflags()
    if importlib.util.find_spec("dolfinx_solver") is not None:
        sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
