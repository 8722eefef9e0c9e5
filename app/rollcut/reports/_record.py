"""How a result came about."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from rollcut.support._checkpoint import NO_CHECKPOINTS, Checkpoints

if TYPE_CHECKING:
    from rollcut.milling.measured._modal_fit import ModalFit


@dataclass
class Record:
    """`case` is the resolved one, and `timings` are in seconds."""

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
