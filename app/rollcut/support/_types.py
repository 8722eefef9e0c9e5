"""Names for the types that every layer passes around."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names are for the reader. NumPy's stubs lose track of element types in most arithmetic.
type Floats = NDArray[Any]
type Complexes = NDArray[Any]
type Integers = NDArray[Any]
type Flags = NDArray[np.bool_]

type Progress = Callable[[str, float], None]
"""Called with the name of the task at hand and the share of it that is done."""


def no_progress(task: str, done: float) -> None:
    """The progress callback that shows nothing."""
