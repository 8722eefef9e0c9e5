"""Values that the shop gives in terms of the tool, into those of the schema.

Each function returns any other value as it is, for the schema to judge.
"""

import math
import re
from typing import Any

from rollcut.readers._units import (
    FEED_PER_TURN,
    LENGTH,
    SPEED,
    SPINDLE_SPEED,
    Kind,
    parse_number,
    parse_quantity,
)
from rollcut.readers.measurements._force_table import DIRECTIONS


def _measured(value: Any, kind: Kind | None) -> float | None:
    try:
        return parse_quantity(value, kind) if kind else parse_number(str(value))
    except ValueError:
        return None


def direction(value: Any) -> Any:
    word = re.sub(r"milling|cut|[ -]", "", str(value).lower())
    return DIRECTIONS.get(word, value)


def radial_depth(value: Any, diameter: Any) -> Any:
    """In per cent of the diameter."""
    number, is_share, rest = re.sub(r"(?i)per ?cent", "%", str(value)).partition("%")
    share, size = _measured(number, None), _measured(diameter, LENGTH)
    if is_share and rest.strip().lower() in ("", "d") and share is not None:
        return f"{share / 100 * (size or 1.0)!r} m"  # a wrong diameter has its own message
    return value


def spindle_speed(value: Any, diameter: Any) -> Any:
    """As a surface speed."""
    if isinstance(value, list):
        return [spindle_speed(item, diameter) for item in value]
    if isinstance(value, dict):
        return {key: spindle_speed(item, diameter) for key, item in value.items()}
    speed, size = _measured(value, SPEED), _measured(diameter, LENGTH)
    return f"{speed / (math.pi * size)!r} Hz" if speed and size else value


def feed_per_tooth(value: Any, teeth: Any, speed: Any = None) -> Any:
    """Per revolution, or per minute at this spindle speed."""
    per_turn, count = _measured(value, FEED_PER_TURN), _measured(teeth, None)
    if (rate := _measured(value, SPEED)) and (turns := _measured(speed, SPINDLE_SPEED)):
        per_turn = rate / turns
    return f"{per_turn / count!r} m" if per_turn and count else value


def in_schema_terms(case: dict[str, Any]) -> dict[str, Any]:
    tool, cut, lobes = (
        dict(own) if isinstance(own := case.get(name), dict) else {}
        for name in ("tool", "cut", "lobes")
    )
    diameter = tool.get("diameter")
    for section, key, translate in (
        (cut, "direction", direction),
        (cut, "radial_depth", lambda own: radial_depth(own, diameter)),
        (cut, "spindle_speed", lambda own: spindle_speed(own, diameter)),
        (
            cut,
            "feed_per_tooth",
            lambda own: feed_per_tooth(own, tool.get("teeth"), cut.get("spindle_speed")),
        ),
        (lobes, "speeds", lambda own: spindle_speed(own, diameter)),
    ):
        if key in section:
            section[key] = translate(section[key])
    return case | {name: own for name, own in (("cut", cut), ("lobes", lobes)) if own}
