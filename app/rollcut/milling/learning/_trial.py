"""One test cut."""

from dataclasses import dataclass

from rollcut.milling.geometry._cutter import Cut


@dataclass(frozen=True)
class Trial:
    """`chatters` is `None` for a cut that is only to be predicted. The frequency is in Hz.

    `line` is that of the table, and `sound` the name of a recording.
    """

    cut: Cut
    chatters: bool | None = None
    frequency: float | None = None
    line: int = 0
    sound: str = ""
