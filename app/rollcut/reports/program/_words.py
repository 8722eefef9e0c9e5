"""Lines and tools of a program, as a report names them."""

import math

import numpy as np

from rollcut.milling.geometry._cutter import Tool
from rollcut.support._types import Integers

_MOST_RANGES = 6


def lines_in_words(lines: Integers) -> str:
    """Such as "lines 12 to 15, 31 and 40 more"."""
    lines = np.unique(lines)
    runs = np.split(lines, 1 + np.flatnonzero(np.diff(lines) > 1))
    words = [
        f"{own[0]} to {own[-1]}" if len(own) > 1 else str(own[0]) for own in runs[:_MOST_RANGES]
    ]
    if rest := sum(map(len, runs[_MOST_RANGES:])):
        words.append(f"{rest:,} more")
    return f"line{'s' * (len(lines) > 1)} {listed(words)}"


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def tool_name(name: str) -> str:
    return f"T{name}" if name.isdigit() else name


def shape_in_words(tool: Tool) -> str:
    shape = "flat"
    if tool.corner_radius:
        shape = (
            "ball"
            if tool.corner_radius > 0.4999 * tool.diameter
            else f"corner radius {1e3 * tool.corner_radius:.4g} mm"
        )
    elif tool.point_angle < math.pi:
        shape = f"point of {math.degrees(tool.point_angle):.4g}°"
    return (
        f"Ø{1e3 * tool.diameter:.5g} mm, {shape}"
        + f", taper {math.degrees(tool.taper):.3g}°" * bool(tool.taper)
    )


def dynamics_in_words(tool: Tool) -> str:
    if not tool.modes:
        return "rigid"
    main = min(tool.modes, key=lambda mode: mode.stiffness * mode.damping_ratio)
    return f"{main.frequency:.0f} Hz, {1e-6 * main.stiffness:.3g} N/µm" + ", estimated" * bool(
        tool.frequency_error
    )


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds // 60:.0f} min {int(seconds % 60)} s"
