"""What every report says of its own errors."""

from rollcut.milling.geometry._cutter import Tool


def frequency_error_facts(error: float | None) -> list[tuple[str, str]]:
    if error is None:
        return []
    return [("Error of the part's main frequencies", f"about {error:.2%}, from the mesh")]


def tool_facts(tool: Tool | None) -> list[tuple[str, str]]:
    if tool is None or not tool.frequency_error:
        return []
    main = min(tool.modes, key=lambda mode: mode.stiffness * mode.damping_ratio)
    return [
        (
            "The tool's modes",
            f"estimated from a beam, within about {tool.frequency_error:.0%}; the main one has "
            f"{main.frequency:.0f} Hz, {main.damping_ratio:.1%} and {1e-6 * main.stiffness:.3g} N/µm",
        )
    ]
