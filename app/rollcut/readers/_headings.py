"""What stands above a table's numbers: names, units, factors, and notes."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from rollcut.readers._units import parse_number
from rollcut.support._errors import CaseError, warn

_POWER = r"(?:\d+(?:\.\d+)?)?[eE][+-]?\d{1,2}|10 ?(?:\^|\*\*) ?[({]?[+-]?\d{1,2}[)}]?|10-\d{1,2}"
_DECADE = r"10{1,9}|0\.0{0,8}1"
_FACTOR = re.compile(
    rf"(?P<sign>(?<![^\W\d_])[xX]|[×*·/]) ?(?P<after>{_POWER}|{_DECADE})(?![\d.])|"
    rf"(?<![\w.])(?=\d|[eE][+-])(?P<alone>{_POWER}|(?<=[\[(])(?:{_DECADE})(?=[ *·×]*[^\W\d]))(?![\d.])[ *·×]*"
)
_UNIT = re.compile(
    r"[\[(].*[\])]|\S+/\S+|k?hz|(k|m|da)?n|[muµμ]?[msv]|sec|deg\w*|rad|rpm|in|ip[tmr]|lb[fs]?|[g°%-]|",
    re.I,
)
_NOTE = re.compile(
    r"[#%\s]*([^\W\d][^:=\t]*?)\s*[:=\t][:=\s]*([+-]?[\d.,]+(?:[eE][+-]?\d+)?)\s*(\S*)\s*"
)


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit of "Real [m/N]", "Real (m/N)", "Real, m/N" or "frequency_hz"."""
    label = re.sub(r"(?i)(\s+in)?[\s_/,]*(%|(?<=[\s_])(per ?cent|pct))$", " [%]", label.strip())
    found = (
        re.fullmatch(r"([^\[]*)\[(.*)\]", label)
        or re.fullmatch(r"(.*?)\s+\((.*/.*)\)", label)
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
        return label, 1.0
    written = re.sub(r"[ ({})]", "", found[0]["after"] or found[0]["alone"]).lower()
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
    if len(rows) == 2 and all(_UNIT.fullmatch(_FACTOR.sub("", cell).strip()) for cell in rows[1]):
        units = [re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", unit) for unit in rows[1]]
        pairs = zip(rows[0], units, strict=True)
        return [name if split_label(name)[1] else f"{name} [{unit}]" for name, unit in pairs], 2
    return ([label.lstrip("#% ") for label in rows[-1]], 1) if rows else ([""] * len(columns), 0)


def notes_of(rows: list[list[str]], file: str) -> Iterator[tuple[str, float]]:
    """Lines such as "Sampling rate [Hz]: 10000" or "ap = 2 mm", each as a heading and its number."""
    for row in rows[:200]:
        whole = "\t".join(filter(None, row))[:200]
        for found in filter(None, map(_NOTE.fullmatch, [whole] if _NOTE.fullmatch(whole) else row)):
            try:
                value = parse_number(found[2])
            except ValueError:
                continue
            if re.search(r"(?i)scal(e|ing)|fa[ck]tor|multipl", found[1]) and value != 1:
                warn(
                    f"{file}: its line '{found[0].strip().expandtabs(1)}' is not applied to the numbers."
                )
            yield f"{found[1]} [{found[3]}]" if found[3] else found[1], value
