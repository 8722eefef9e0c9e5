"""Quantities with units, as people type them, into SI numbers."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import Any

_NUMBER = re.compile(
    r"([+-]?(?:\d[\d.,]*(?: \d{3}\b(?![/]))*[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.S
)
_FRACTION = re.compile(r"(?:(\d{1,4})[ -]+)?(\d{1,4}) ?[/⁄] ?([1-9]\d{0,3})(?![\d.,])\s*(.*)", re.S)
_UNIT = re.compile(r"(?:[^\W\d]+|1(?=/)|\^-?\d(?![\d^])|[*/() ])+")
_SUPERSCRIPT = re.compile("[⁻¹²³⁴]+")

# Read in any letter case. Pint would take "MM" for mega-molar and "mpa" for millipascal.
_SPELLINGS = """m mm cm km um kg g N uN cN daN kN MN GN Pa kPa MPa GPa Hz kHz MHz rpm s ms us min h
    W kW MW deg rad"""
_NAMES = {name.lower(): name for name in _SPELLINGS.split()} | {
    "μm": "um",
    "μs": "us",
    "μn": "uN",
    "in": "inch",
    "μin": "microinch",
    "uin": "microinch",
    "grad": "deg",  # German for degrees; Pint would take it for 0.9°
    "mil": "thou",
    "sec": "s",
    "lbs": "lb",
    "kp": "kgf",
    "msi": "Mpsi",
    "ns": "(N*s)",
    "pas": "(Pa*s)",
    **dict.fromkeys(("rev", "revs", "r", "u", "umdr", "tr"), "turn"),
    **dict.fromkeys(("sfm", "sfpm", "fpm"), "(ft/min)"),
    **dict.fromkeys(("mpm", "smm"), "(m/min)"),
    "cpm": "rpm",
    "ipm": "(inch/min)",
    "ipr": "(inch/turn)",
    "ipt": "inch",
    "mmpt": "mm",
}
_AS_WRITTEN = {"mN", "mPa", "mW", "mHz", "Mg"}  # in another letter case these are other units
_PER_TOOTH = re.compile(
    r"(?i)\s*((/|per )\s*rev\s*)?(/|per )\s*(tooth|[tz]|zahn|flute|dent)(/rev)?$"
)


@dataclass(frozen=True)
class Kind:
    """What a quantity measures. `unit` is the one in which it is returned."""

    name: str
    unit: str
    example: str


LENGTH = Kind("a length", "m", "2 mm")
ANGLE = Kind("an angle", "rad", "30 deg")
FREQUENCY = Kind("a frequency", "Hz", "1450 Hz")
SPINDLE_SPEED = Kind("a spindle speed", "Hz", "12000 rpm")
SPEED = Kind("a speed", "m/s", "300 m/min")
FEED_PER_TURN = Kind("a feed per revolution", "m/turn", "0.2 mm/rev")
ACCELERATION = Kind("an acceleration", "m/s^2", "3 m/s^2")
RATE = Kind("a rate", "1/s", "50 1/s")
TIME = Kind("a time", "s", "5 us")
MASS = Kind("a mass", "kg", "0.12 kg")
DENSITY = Kind("a density", "kg/m^3", "2810 kg/m^3")
FORCE = Kind("a force", "N", "4 kN")
STRESS = Kind("a force per area", "Pa", "800 N/mm^2")
STIFFNESS = Kind("a force per length", "N/m", "20 N/mm")
VISCOSITY = Kind("a viscosity", "Pa*s", "1e5 Pa*s")
POWER = Kind("a power", "W", "15 kW")
TORQUE = Kind("a torque", "N*m", "20 N*m")


# Pint takes a tenth of a short command's time to start, so its answers for the usual units are here.
# Each row has the powers of its root units, then each unit's size in them.
_ROOTS = ("meter", "gram", "second", "radian")
_USUAL = {
    (1, 0, 0, 0): {"m": 1.0, "mm": 1e-3, "um": 1e-6, "inch": 0.0254},
    (0, 1, 0, 0): {"kg": 1e3, "g": 1.0},
    (0, 0, 1, 0): {"s": 1.0, "ms": 1e-3},
    (0, 0, 0, 1): {"rad": 1.0, "deg": math.pi / 180},
    (0, 0, -1, 0): {"Hz": 1.0, "1/s": 1.0, "kHz": 1e3},
    (0, 0, -1, 1): {"rpm": math.tau / 60},
    (-1, 0, 0, 0): {"1/m": 1.0},
    (1, 0, 0, -1): {"m/turn": 1 / math.tau, "mm/turn": 1e-3 / math.tau},
    (1, 0, -1, 0): {"m/s": 1.0, "m/min": 1 / 60, "mm/min": 1e-3 / 60},
    (1, 0, -2, 0): {"m/s^2": 1.0},
    (-3, 1, 0, 0): {"kg/m^3": 1e3},
    (1, 1, -2, 0): {"N": 1e3, "kN": 1e6},
    (0, 1, -2, 0): {"N/m": 1e3, "N/mm": 1e6, "kN/m": 1e6, "N/um": 1e9},
    (-1, 1, -2, 0): {"Pa": 1e3, "N/m^2": 1e3, "MPa": 1e9, "N/mm^2": 1e9, "GPa": 1e12},
    (2, 1, -2, 0): {"N*m": 1e3},
    (2, 1, -3, 0): {"W": 1e3, "kW": 1e6},
}


@cache
def _registry() -> Any:
    import pint

    try:
        return pint.UnitRegistry(cache_folder=":auto:")  # saves half a second at each start
    except Exception:  # its cache is damaged, or cannot be written
        return pint.UnitRegistry()


def _in_root_units(unit: str) -> tuple[float, dict[str, int]]:
    """Its size, and the power of each."""
    for powers, sizes in _USUAL.items():
        if unit in sizes:
            return sizes[unit], {root: own for root, own in zip(_ROOTS, powers, strict=True) if own}
    registry = _registry()
    try:
        found = registry.Quantity(1.0, registry.parse_units(unit)).to_root_units()
    except Exception as error:  # Pint's parser raises whatever its tokenizer does
        raise ValueError from error
    return float(found.magnitude), dict(found.unit_items())


def parse_number(text: str) -> float:
    """A number with a decimal point or comma. One that could mean two things is refused."""
    digits = text.strip().replace(" ", "").replace("−", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
        raise ValueError(
            f"'{text}' could mean {digits.replace(',', '')} or {digits.replace(',', '.')}. "
            "Write one of those."
        )
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        raise ValueError(f"'{text}' is not a number. Write it without thousands marks.") from None
    if not math.isfinite(value):
        raise ValueError(f"'{text}' is not a finite number.")
    return value


def _tidy(unit: str, kind: Kind) -> str:
    unit = _SUPERSCRIPT.sub(lambda found: "^" + found[0], unit.strip().replace("º", "°"))
    unit = re.sub(r"^(?:[″”]|''|-?in\.?)$", "in", unit)
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-").replace("**", "^")
    unit = re.sub("[·⋅×.]", "*", unit.replace("°", "deg").replace('"', "in"))
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit)  # "N/mm2", "min-1"
    unit = re.sub(r"(?<=[^\W\d])-(?=[^\W\d])", "*", _PER_TOOTH.sub("", unit))  # "ft-lb"
    names = _NAMES | ({"nm": "(N*m)", "mnm": "(mN*m)"} if kind is TORQUE else {})
    if kind not in (MASS, DENSITY):
        names["lb"] = names["lbs"] = "lbf"
    if kind is not STRESS and kind is not STIFFNESS and "mn" in re.findall(r"\w+", unit):
        raise ValueError(f"'{unit}' could mean mN or MN. Write one of those.")
    exact = _AS_WRITTEN - ({"mPa"} if kind is STRESS else set())  # no solid has millipascals

    def spelled(word: re.Match[str]) -> str:
        return word[0] if word[0] in exact else names.get(word[0].lower(), word[0].lower())

    unit = re.sub(r"[^\W\d]+", spelled, unit)
    return "1" + unit if unit.startswith("/") else unit


@cache
def unit_size(unit: str, kind: Kind) -> float:
    """How many of the kind's own unit make one `unit`."""
    tidy = _tidy(unit[:200], kind)
    try:
        if len(tidy) > 60 or not _UNIT.fullmatch(tidy):
            raise ValueError
        size, powers = _in_root_units(tidy)
    except ValueError:
        raise ValueError(
            f"'{unit}' is not a known unit. Write {kind.name} like \"{kind.example}\"."
        ) from None
    wanted_size, wanted = _in_root_units(kind.unit)
    if kind.unit == "Hz" and powers == {"radian": 1, "second": -1}:
        return size / (2 * math.pi)  # Pint would drop the 2π of rpm in silence
    if powers != wanted:
        if kind is LENGTH and powers == {"meter": 1, "second": -1}:
            raise ValueError(
                f"'{unit}' is a speed, not a length. A feed rate serves as the feed per tooth once the "
                "spindle speed and the teeth are given."
            )
        raise ValueError(
            f"'{unit}' is not a unit of {kind.name}. Write it like \"{kind.example}\"."
        )
    return float(f"{size / wanted_size:.15g}")


def parse_quantity(value: object, kind: Kind) -> float:
    """A string such as "2 mm", in the kind's own unit."""
    text = re.sub(r"\s", " ", str(value)).strip().replace("−", "-")
    text = re.sub(
        "[¼-¾⅐-⅞]", lambda glyph: f" {unicodedata.normalize('NFKC', glyph[0])}", text
    ).strip()
    if (fraction := _FRACTION.fullmatch(text)) and fraction[4]:
        whole, above, below = (int(digits or 0) for digits in fraction.groups()[:3])
        return (whole + above / below) * unit_size(fraction[4], kind)
    is_text = isinstance(value, str | int | float) and len(text) < 200
    found = _NUMBER.fullmatch(text) if is_text else None
    if found is None:
        raise ValueError(f'{str(value)[:40]!r} is not {kind.name}. Write it like "{kind.example}".')
    if not found[2] or fraction:
        unit = kind.example.split()[1]
        raise ValueError(
            f'{text} has no unit. Write {kind.name} as a string, like "{text} {unit}".'
        )
    return parse_number(found[1]) * unit_size(found[2], kind)


def size_if(unit: str, kind: Kind) -> float | None:
    """`unit_size`, or `None` if this is no unit of that kind."""
    try:
        return unit_size(unit, kind)
    except ValueError:
        return None
