"""A tap test's file, what the user says where the file does not, and what it holds."""

from dataclasses import dataclass
from pathlib import Path

from rollcut.support._types import Complexes, Floats


@dataclass(frozen=True, kw_only=True)
class TapTestFile:
    """The fields are the keys of `tool.frf.x`."""

    file: Path
    unit: str | None
    quantity: str | None
    form: str | None
    frequency_unit: str | None
    phase_unit: str | None
    columns: tuple[int, int, int] | None
    sheet: str | None
    record: int | None
    band: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A frequency response at frequencies in Hz."""

    frequency: Floats
    values: Complexes
    coherence: Floats | None = None


@dataclass(frozen=True, eq=False)
class HammerRecord:
    """Each take has rows of force and motion, `step` apart, and holds one hit or several.

    The motion is the displacement, differentiated so many times.
    """

    step: float
    takes: list[Floats]
    derivatives: int = 0


@dataclass(frozen=True, eq=False)
class Reading:
    """As the file has it. Motion per force is in `factor` times `unit`, which is empty if not stated."""

    measured: Spectrum | HammerRecord
    unit: str
    factor: float = 1.0
