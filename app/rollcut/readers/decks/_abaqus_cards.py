"""The text of an Abaqus or CalculiX deck, as keywords with their options and data lines."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rollcut.readers._files import decode
from rollcut.readers.decks._text import Includes
from rollcut.support._errors import CaseError

_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')
_MORE_OPTIONS = re.compile(r"(?i)[a-z][a-z ]*=|(generate|internal|unsorted)\s*(,|$)")
_WITH_INPUT = {"NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "BOUNDARY"}


def _entries(line: str) -> list[str]:
    if '"' in line and len(line) < 2000:
        return [entry.strip().strip('"') for entry in _COMMA.split(line)]
    return [entry.strip() for entry in line.split(",")]


@dataclass
class Card:
    """`keyword` and the options' names are in upper case, and without blanks, which do not count."""

    keyword: str
    written: str
    place: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        return (_entries(line.rstrip(", \t")) for line in self.lines)

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise CaseError(f"its option {name} is missing.")
        return self.options[name]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except CaseError as error:
            raise CaseError(f"in the {self.written} at {self.place}, {error}") from None


def _card(line: str, place: str) -> Card:
    keyword, *options = _entries(line[1:])
    pairs = (option.partition("=") for option in options)
    return Card(
        "".join(keyword.upper().split()),
        f"*{' '.join(keyword.upper().split())}"[:40],
        place,
        {"".join(key.upper().split()): value.strip().strip('"') for key, _, value in pairs},
    )


def _read(lines: list[str], includes: Includes, cards: list[Card]) -> None:
    kept = [
        (number, line)
        for number, line in enumerate(map(str.strip, lines), 1)
        if line and not line.startswith("**")
    ]
    kept.reverse()
    while kept:
        number, line = kept.pop()
        if line[0] != "*":
            cards[-1].lines.append(line)
            continue
        # CalculiX also takes a comma at the end with data after it.
        while line.endswith(",") and kept and _MORE_OPTIONS.match(kept[-1][1]):
            line += kept.pop()[1]
        card = _card(line, includes.place(number))
        if card.keyword != "INCLUDE":
            cards.append(card)
        if card.keyword == "INCLUDE" or (card.keyword in _WITH_INPUT and "INPUT" in card.options):
            with card.blamed():
                name = card.option("INPUT")
            with includes.opened(name) as (_, included):
                _read(included, includes, cards)


def read_cards(path: Path, content: bytes) -> list[Card]:
    cards = [Card("HEADING", "", "", {})]
    _read(decode(content, path.name).split("\n"), Includes(path), cards)
    return cards
