"""TOML into plain tables with lower-case keys, and overrides on top."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rollcut.readers._files import decode, read_bytes
from rollcut.support._errors import CaseError

MOST_MEGABYTES = 5

_HINTS = (
    (r"[“”„‘’]", "Use straight quotes."),
    (r"\\", "Write paths with / instead of \\."),
    (r"=\s*-?\d+,\d", "Use a decimal point."),
    (r"=\s*-?[\d.]+\s*[^\W\d]", 'Put a quantity in quotes, like "2 mm".'),
    (r"=\s*[^\W\d]", "Put text in quotes, and write true and false in lower case."),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, MOST_MEGABYTES), path.name).replace("\xa0", " ")
    try:
        return lower_keys(tomllib.loads(text))
    except RecursionError:
        raise CaseError(f"{path.name} nests its values too deeply.") from None
    except ValueError as error:
        if isinstance(error, CaseError):
            raise
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if path.suffix.lower() != ".toml":
            hint = "A part or a tap test is named inside a case: `rollcut example cad` writes one."
        raise CaseError(
            f"{path.name} is not valid TOML: {error}\n  {line}\n{hint}".strip()
        ) from None


def lower_keys(value: Any) -> Any:
    """A deep copy, with lists for all sequences."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [lower_keys(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        name = str(key).strip().lower()
        if name in table:
            raise CaseError(f"the key '{name}' is given twice, in different letter case.")
        table[name] = lower_keys(item)
    return table


def parse_setting(setting: str) -> tuple[str, Any]:
    """`section.key=VALUE`: a TOML value, or else a string. Nothing at all removes the key."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise CaseError(f"--set {setting}: write it as section.key=VALUE.")
    if not text.strip():
        return key.strip(), None
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip()


def override(table: dict[str, Any], dotted: str, value: Any) -> None:
    """Set a key such as `cut.axial_depth` or `tool.modes.0.mass`, or remove it with `None`."""
    *parents, last = dotted.lower().split(".")
    place: Any = table

    def key_in(container: Any, name: str) -> str | int:
        if isinstance(container, dict):
            return name
        if isinstance(container, list) and name.isdecimal() and int(name) < len(container):
            return int(name)
        raise CaseError(f"{dotted}: there is no '{name}' to set. Set the whole value above it.")

    for name in parents:
        key = key_in(place, name)
        if isinstance(place, dict) and key not in place:
            if value is None:
                raise CaseError(f"{dotted} is not in the case, so it cannot be removed.")
            place[key] = {}
        place = place[key]
    key = key_in(place, last)
    if value is not None:
        place[key] = lower_keys(value)
    elif isinstance(place, dict) and key not in place:
        raise CaseError(f"{dotted} is not in the case, so it cannot be removed.")
    else:
        del place[key]
