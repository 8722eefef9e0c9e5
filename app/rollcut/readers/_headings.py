"""What stands above a table's numbers: names, units, factors, and notes."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

from rollcut.readers._units import parse_number
from rollcut.support._errors import CaseError, warn

_POWER = r"(?:\d+(?:\.\d+)?)?[eE][+-]?\d{1,2}|10 ?(?:\^|\*\*) ?[({]?[+-]?\d{1,2}[)}]?|10-\d{1,2}"
_DECADE = r"10{1,9}|0\.0{0,8}1"
_FACTOR = re.compile(
    rf"(?P<sign>(?<![^\W\d_])[xX]|[×*·/]) ?(?P<after>{_POWER}|{_DECADE})(?![\d.])|"
    rf"(?<![\w.])(?=\d|[eE][+-])(?P<alone>{_POWER}|(?<=[\[(])(?:{_DECADE})(?=[ *·×]*[^\W\d]))(?![\d.])[ *·×]*"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|\S+/\S+|k?hz|(k|m|da)?n[ *·.]?(c|m)?m?|[muµμ]?[msv]|sec\w*|deg\w*|rad|rpm|in|ip[tmr]|"
    r"lb[fs]?|kgf|newtons?|g'?[sn]|[g°%-]|",
    re.I,
)
_VALUE = r"((?:\d{1,4}[ -])?\d{1,4}/[1-9]\d{0,3}(?!\d)|[+-]?[\d.,]+(?:[eE][+-]?\d+)?)"
_NOTE = re.compile(
    rf"[#%\s]*([^\W\d][^:=\t]*?)(?:\s*[:=\t][:=\s]*| +){_VALUE}\s*(\S*)(?: +D| +\(.*\))?\s*"
)
_SCALING = re.compile(
    r"(?i)(?:scal(?:e|ing)|fa[ck]tor|multipl|values\s*[x×*])\D*([\d.,]*\d(?:e[+-]?\d+)?)"
)


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit of "Real [m/N]", "Real (m/N)", "Real, m/N" or "frequency_hz"."""
    label = re.sub(r"(?i)(\s+in)?[\s_/,]*(%|(?<=[\s_])(per ?cent|pct))$", " [%]", label.strip())
    found = (
        re.fullmatch(r"([^\[]*)\[(.*)\]", label)
        or re.fullmatch(r"(.*?)\s+\((.*/.*)\)", label)
        or re.fullmatch(r"(?i)(f\w*|t|time|re\w*|im\w*)/(k?hz|m?s|\(.*\))", label)
        or re.fullmatch(r"(.*)\(([^()]*)\)", label)
        or re.fullmatch(r"(.*?)(?:\s+in\s+|\s*,\s*|\s+/\s+)(.+)", label)
        or re.fullmatch(
            r"(.*?)[\s_]+([^\s_]+(?:/|_per_)\S+|k?hz|(?:k|m|da)?n|g|rpm|ipt|[muµμ]?[ms]|deg\w*|rad|°|lbf|db)",
            label,
            re.I,
        )
    )
    name, unit = found.groups() if found else (label, "")
    return name.replace("_", " ").strip(), unit.replace("_per_", "/").strip()


def without_factor(label: str, file: str) -> tuple[str, float]:
    """The heading without a factor such as "x1e-6", and what its numbers must be multiplied by."""
    text = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda own: "^" + unicodedata.normalize("NFKC", own[0]), label)
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.replace("−", "-"))
    found = list(_FACTOR.finditer(text))
    if not found:
        if re.search(r"\s[x×*] ?(?!1\b(?!\.))\d", text):
            warn(
                f"{file}: the factor in '{label}' is not applied. Write it as a power of ten, or apply it."
            )
        return label, 1.0
    written = re.sub(r"[ ({})]", "", found[0]["after"] or found[0]["alone"]).lower()
    if re.match(r"10e", written):
        raise CaseError(
            f"the factor in '{label}' could be 10^{written[3:]}, or ten times that. Write it like 1e-6."
        )
    factor = float(re.sub(r"^(10(\^|\*\*|(?=-))|e)", "1e", written))
    if len(found) > 1 or not 1e-30 < factor < 1e30:
        raise CaseError(f"the factors in the heading '{label}' are not clear. Give it one.")
    before, after = text[: found[0].start()], text[found[0].end() :]
    rest = re.sub(r"\(\s*\)|\[\s*\]", "", f"{before} {after}")
    rest = re.sub(r"(?<=[\[(]) | (?=[\])])", "", " ".join(rest.split()))
    is_in_unit = bool(re.search(r"[\[(][^\])]*$", before)) and rest.count("[") + rest.count(
        "("
    ) == text.count("[") + text.count("(")
    if is_in_unit:
        return rest, 1 / factor if found[0]["sign"] == "/" else factor
    warn(f"{file}: the numbers under '{label}' are multiplied by {factor:g}.")
    return rest, factor


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(_FACTOR.sub("", cell).strip()))


def joined(name: str, below: str) -> str:
    """A heading and the unit or factor below it."""
    (bare, own), below = split_label(name), re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", below)
    if not (own and is_unit(own)):
        return f"{name} [{below}]"
    if below in ("", "-") or below.lower() == own.lower():
        return name
    if _FACTOR.sub("", below).strip():
        raise CaseError(f"'{name}' has another unit below it, '{below}'. Keep the right one.")
    return f"{bare} {below} [{own}]"


def labels_of(
    above: list[list[str]], trailing: list[str], columns: Sequence[int]
) -> tuple[list[str], int]:
    """From the one or two rows above the numbers, or from pairs that trail the first, as in CutPro.

    Also returns how many rows they took.
    """
    if len(trailing) == 2 * len(columns):
        names, units = trailing[::2], trailing[1::2]
        units[-1] = (
            units[-2] if units[-1].lower() in ("real", "imag") else units[-1]
        )  # CutPro's slip
        return [f"{name} [{unit}]" for name, unit in zip(names, units, strict=True)], 0
    rows = [[row[c][:200] for c in columns] for row in above[-2:] if len(row) > columns[-1]]
    rows = [row for row in rows if sum(map(bool, row)) >= max(2, len(columns) - 1)]
    if len(rows) == 2 and all(map(is_unit, rows[1])):
        return [joined(name, unit) for name, unit in zip(*rows, strict=True)], 2
    return ([label.lstrip("#% ") for label in rows[-1]], 1) if rows else ([""] * len(columns), 0)


def _number(text: str) -> float:
    if "/" not in text:
        return parse_number(text)
    return float(sum(map(Fraction, re.split("[ -]", text))))


def note_of(text: str) -> tuple[str, float] | None:
    """Such as "Sampling rate [Hz]: 10000" or "ap = 1/8 in", as a heading and its number."""
    if found := re.fullmatch(r"(?i)\W*(\d+)[ -]?(flutes?|teeth)\W*", text):
        return "teeth", float(found[1])
    if found := _NOTE.fullmatch(text[:200]):
        with suppress(ValueError):
            return f"{found[1]} [{found[3]}]" if found[3] else found[1], _number(found[2])
    return None


def notes_of(lines: list[str], file: str) -> Iterator[tuple[str, float]]:
    """From the lines above a table, with tabs between their cells. A line may hold several."""
    for line in lines:
        if (scaling := _SCALING.search(line)) and not re.fullmatch(r"1([.,]0*)?", scaling[1]):
            warn(f"{file}: its line '{line.expandtabs(1)}' is not applied to the numbers.")
        parts = re.split(r"\t|;|, |(?<=\S) +(?=[^\W\d]+ ?=)", line)
        yield from filter(None, map(note_of, [line] if note_of(line) else parts))
