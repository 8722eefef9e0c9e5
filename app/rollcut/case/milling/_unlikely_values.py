"""Values that are valid, but that no machine has. Each warning names the likely slip."""

import math
from collections.abc import Iterator

from rollcut.case.milling._sections import MillingCase
from rollcut.case.milling._tapped import ToolModeSection
from rollcut.case.milling._tool import ToolSection
from rollcut.support._errors import warn

_THOUSANDS = "A point marks decimals: write thousands without one."
_UNIT = "Check its unit."
SLOWEST_SPINDLE = 40 / 60

type _Range = tuple[str, float | None, str, float, float, str, str]
"""A key, its value in the unit that follows, the usual range, and the slips below and above it."""


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else factor * value


def _mode_ranges(key: str, frequency: float | None) -> Iterator[_Range]:
    yield f"{key}.frequency", frequency, "Hz", 20, 1e5, _THOUSANDS, _UNIT


def _speed_range(key: str, speed: float) -> _Range:
    return (
        key,
        60 * speed,
        "rpm",
        60 * SLOWEST_SPINDLE,
        3e5,
        _THOUSANDS,
        "Hz counts turns per second.",
    )


def _tools(case: MillingCase) -> dict[str, ToolSection]:
    named = {f"tools.{name}": own for name, own in (case.tools or {}).items()}
    return {"tool": case.tool} if case.tool else dict(named)


def _typed_modes(case: MillingCase) -> Iterator[tuple[str, ToolModeSection]]:
    holders = {f"{key}.holder": own.holder for key, own in _tools(case).items()}
    for key, owner in (_tools(case) | holders | {"workpiece": case.workpiece}).items():
        for index, mode in enumerate(getattr(owner, "modes", ())):
            yield f"{key}.modes.{index}", mode


def _ranges(case: MillingCase) -> Iterator[_Range]:
    for key, tool in _tools(case).items():
        yield f"{key}.diameter", _scaled(tool.diameter, 1e3), "mm", 0.02, 700, _UNIT, _UNIT
    for key, mode in _typed_modes(case):
        yield from _mode_ranges(key, mode.frequency)
        if (stiffness := mode.stiffness) is None and mode.frequency >= 20:
            stiffness = (mode.mass or 0) * (2 * math.pi * mode.frequency) ** 2
        name = f"{key}.stiffness" if mode.stiffness else f"the stiffness from {key}.mass"
        yield (
            name,
            _scaled(stiffness, 1e-6),
            "N/µm",
            0.003 if "workpiece" in key else 0.03,
            1e4,
            _UNIT,
            _UNIT,
        )
    if cutting := case.cutting:
        yield "cutting.kt", 1e-6 * cutting.kt, "N/mm²", 10, 2e4, _THOUSANDS, _UNIT
        if cutting.kt >= 1e7 and cutting.kr:
            ratio = abs(cutting.kr) / cutting.kt
            yield (
                "cutting.kr",
                ratio,
                "times kt",
                0.01,
                2.5,
                "It is a force per area, not the ratio to kt.",
                _UNIT,
            )
    if cut := case.cut:
        yield _speed_range("cut.spindle_speed", cut.spindle_speed)
        yield "cut.feed_per_tooth", 1e3 * cut.feed_per_tooth, "mm", 2e-4, 6, _UNIT, _UNIT
    if case.lobes:
        speeds = case.lobes.speeds.array()
        yield from (
            _speed_range("lobes.speeds", float(speed)) for speed in (speeds.min(), speeds.max())
        )
    for index, measured in enumerate(case.workpiece.measured_modes if case.workpiece else ()):
        yield from _mode_ranges(f"workpiece.measured_modes.{index}", measured.frequency)


def _damping_ratios(case: MillingCase) -> Iterator[tuple[str, float | None]]:
    yield from ((key, tool.damping_ratio) for key, tool in _tools(case).items())
    for key, mode in _typed_modes(case):
        yield key, mode.damping_ratio
    if part := case.workpiece:
        yield "workpiece", part.damping_ratio
        for index, measured in enumerate(part.measured_modes):
            yield f"workpiece.measured_modes.{index}", measured.damping_ratio


def warn_of_unlikely_values(case: MillingCase) -> None:
    for key, value, unit, low, high, if_low, if_high in _ranges(case):
        if value is not None and value < low:
            warn(f"{key} is only {value:.4g} {unit}, far below any machine's. {if_low}")
        elif value is not None and value > high:
            warn(f"{key} is {value:.4g} {unit}, far above any machine's. {if_high}")
    for key, ratio in _damping_ratios(case):
        if ratio is not None and ratio >= 0.2:
            warn(
                f"{key}.damping_ratio is {ratio:g}, where tools and parts have 0.005 to 0.1, and the "
                f'limit grows with it. For {ratio:g} per cent, write "{ratio:g} %".'
            )
