"""The units of a motion per force."""

import re

from rollcut.readers._units import Kind, unit_size

QUANTITIES = {
    "receptance": Kind("a receptance", "m/N", "1 m/N"),
    "mobility": Kind("a mobility", "m/s/N", "1 m/s/N"),
    "accelerance": Kind("an accelerance", "m/s^2/N", "1 m/s^2/N"),
}


def meaning(unit: str) -> tuple[str, float] | None:
    """Which quantity has this unit, and the unit's size in SI."""
    unit = re.sub(r"(?<![^\W\d])[gG](?:'s|n)?(?![^\W\d])", "gravity", unit)
    for name, kind in QUANTITIES.items():
        try:
            return name, unit_size(unit, kind)
        except ValueError:
            continue
    return None
