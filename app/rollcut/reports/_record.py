"""How a result came about."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from rollcut.support._callback import Callback
from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints

if TYPE_CHECKING:
    from rollcut.milling.geometry._cutter import Tool
    from rollcut.milling.measured._fit_checks import ModalFit


@dataclass
class Record:
    """`case` is the resolved one, and `timings` are in seconds.

    `inputs` are the files read so far and, at the end, those of them that the case does not name.
    """

    command: str
    name: str
    case: dict[str, Any]
    comm: MPI.Comm
    warnings: list[str]
    inputs: list[Path]
    timings: dict[str, float] = field(default_factory=dict)
    fits: tuple["ModalFit", ...] = ()
    tool: "Tool | None" = None
    checkpoints: Checkpoints = NO_CHECKPOINTS
    callback: Callback | None = None

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[phase] = self.timings.get(phase, 0.0) + time.perf_counter() - start
