"""The text of Nastran bulk data as cards: small, large and free fields, continued and included."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rollcut.readers._files import decode
from rollcut.readers.decks._text import Includes
from rollcut.support._errors import CaseError

_BEGIN_BULK = re.compile(r"(?i)\s*BEGIN\s+BULK\s*(\$.*)?$")
_INCLUDE = re.compile(r"(?i)\s*INCLUDE\b\s*(.*)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ED]?[+-]?\d+)?")


@dataclass(slots=True)
class Card:
    name: str
    place: str
    fields: list[str]

    def __getitem__(self, index: int) -> str:
        """Fields count from 0 after the name. One that is left off is blank."""
        return self.fields[index] if index < len(self.fields) else ""


def _lines(lines: list[str], includes: Includes) -> Iterator[tuple[str, str]]:
    """The places and the text of the bulk data's lines, in upper case and without comments."""
    start = next((n for n, line in enumerate(lines, 1) if _BEGIN_BULK.match(line)), 0)
    numbered = enumerate(lines[start:], start + 1)
    for number, whole in numbered:
        if whole.lstrip()[:1] in ("I", "i") and (found := _INCLUDE.match(whole)):
            name = found[1].strip()
            while (
                name[:1] in ("'", '"') and name[0] not in name[1:]
            ):  # it may run over several lines
                if (following := next(numbered, None)) is None or len(name) > 4096:
                    raise CaseError(
                        f"the INCLUDE at {includes.place(number)} has no closing quote."
                    )
                name += following[1].strip()
            name = (
                name[1:].partition(name[0])[0] if name[:1] in ("'", '"') else name.partition("$")[0]
            )
            with includes.opened(name.strip()) as (_, included):
                yield from _lines(included, includes)
        elif (line := whole.partition("$")[0].rstrip()) and not line.startswith(("#", "//")):
            yield includes.place(number), line.upper().expandtabs(8)


def _fields(line: str) -> tuple[str, list[str], str]:
    """The first field, the data, and the mark by which a continuation may call on this line."""
    if "," not in line[:72]:
        head = line[:8].strip()
        width = 16 if "*" in head else 8
        return (
            head,
            [line[at : at + width].strip() for at in range(8, 72, width)],
            line[72:80].strip(),
        )
    head, *fields = (entry.strip() for entry in line.split(","))
    if _NUMBER.fullmatch(head) and head[0] != "+":  # the line before has ended in a comma
        head, fields = ",", [head, *fields]
    count = 4 if "*" in head else 8
    is_text, has_sign = not _NUMBER.fullmatch(fields[-1]), fields[-1][:1] in ("+", "*")
    if (is_text and has_sign) or (len(fields) == count + 1 and (is_text or has_sign)):
        return head, fields[:-1] + [""] * (count + 1 - len(fields)), fields[-1]
    return head, fields + [""] * (count - len(fields)), ""


def read_cards(path: Path, content: bytes) -> tuple[list[Card], bool]:
    """Also whether they end in ENDDATA."""
    cards: list[Card] = []
    waiting: dict[str, Card] = {}
    card, written = None, 0
    for place, line in _lines(decode(content, path.name).split("\n"), Includes(path)):
        if line.lstrip().startswith("ENDDATA"):
            return cards, True
        if line.lstrip().startswith("BEGIN "):
            raise CaseError(
                f"{place} begins a superelement or another model. Export the part alone."
            )
        head, fields, mark = _fields(line)
        if "=" in head[:1] or any(entry[:1] == "=" or entry[:2] == "*(" for entry in fields):
            raise CaseError(f"{place} repeats the card before it with '='. Write the cards out.")
        if head[:1] not in ("", "+", "*", ","):
            card = Card(head.rstrip("* "), place, [])
            cards.append(card)
        elif head == "," and card is not None:
            del card.fields[written:]
        else:
            card = waiting.pop(head[1:], card)
        if card is not None:
            written = len(card.fields) + max(
                (n for n, own in enumerate(fields, 1) if own), default=0
            )
            card.fields += fields
            if mark[1:]:
                waiting[mark[1:]] = card
    return cards, False
