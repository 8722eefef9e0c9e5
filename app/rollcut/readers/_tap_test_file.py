"""A tap test's file, and what the user says where the file does not."""

from dataclasses import dataclass
from pathlib import Path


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
