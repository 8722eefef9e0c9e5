"""Cutting forces: a table of their means at several feeds, or a dynamometer's record over time."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rollcut.readers._table import NumberTable, read_table
from rollcut.readers._units import FEED_PER_TURN, FORCE, LENGTH, SPEED, SPINDLE_SPEED, Kind, size_if
from rollcut.readers.measurements._records import is_record, takes, time_column
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats

DIRECTIONS = {
    **dict.fromkeys(("down", "climb", "gleichlauf"), "down"),
    **dict.fromkeys(("up", "conventional", "conv", "gegenlauf"), "up"),
    **dict.fromkeys(("slot", "slotting"), "slot"),
}
AXIAL = (
    r"^(a ?[pa]|a?doc|"
    r"((axial )?(cut(ting)? )?depth( of cut)?|axial( doc)?|step ?down|schnitttiefe)( a ?p)?)$"
)
RADIAL = (
    r"^(a ?[er]|rdoc|woc|(radial( \w+)?( of cut)?|(cut(ting)? )?width( of cut)?|step ?over|"
    r"immersion|eingriff\w*)( a ?e)?)$"
)
_DIAMETER = r"^(d ?c?|ø|((tool |cutter )?dia(meter)?|durchmesser)( d ?c?)?)$"
_TEETH = r"^(z ?[nc]?|n ?[tfz]|((n\w*\.? (of )?)?(teeth|flutes)|zähne\w*)( [zn])?)$"
_PER_TURN = r"^[fv].*(rev|turn|umdr|\bipr\b|\bf ?n$)|^(f ?n|ipr)$"
_PER_TOOTH = r"^(?!.*(rev|turn|umdr|min|rate|\b(ip[rm]|v ?f|f ?n)\b))(feed|chip|vorschub|ipt$|fpt$|f ?[zt]?$)"
_SPINDLE = r"^[ns]$|speed|spindle|rpm|drehzahl"
_SURFACE = r"^v ?c$|speed|sfm"
_NO_MEAN = r"\b(std|dev\w*|sd|peak|max\w*|min\w*|rms|range|ampl\w*)\b"
_WITHOUT_BEARING = (
    r"^(#|n[or]?\.?|s|id|v ?c|m ?[xyz]|(test|trial|run|cut|index|sample|versuch)(\W*(n[or]|number|id)?\W*))$|"
    rf"speed|rpm|{_NO_MEAN}"
)
_UNIT_IN_NAME = r"(?i)\b(rpm|sfm|ip[tmr])\b"
_MOST_MEANS = 200


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What the user has said of the cuts, in SI. `force_unit` serves columns that state none."""

    teeth: int
    axial_depth: float
    direction: str
    diameter: float | None
    radial_depth: float | None
    force_unit: str | None


@dataclass(frozen=True, eq=False)
class MeanForces:
    feeds: Floats
    forces: Floats


@dataclass(frozen=True, eq=False)
class ForceRecord:
    """Rows of forces, `step` apart. `feed` is per tooth, if the file states it."""

    name: str
    step: float
    forces: Floats
    feed: float | None


class _Columns:
    """Keeps count of those that have been understood. Notes above the table are constant columns."""

    def __init__(self, table: NumberTable) -> None:
        self.table, self.count = table.with_notes_as_columns(), len(table.labels)
        self.unused = set(range(len(table.labels))) - {
            *table.find(_WITHOUT_BEARING),
            time_column(table),
        }

    def values(self, column: int) -> Floats:
        self.unused.discard(column)
        if not np.isfinite(values := self.table.values[:, column]).all():
            raise CaseError(f"{self.quoted(column)} has a value that is not a finite number.")
        return values

    def quoted(self, column: int) -> str:
        return f"{self.table.name}: '{self.table.labels[column]}'"

    def of(self, pattern: str, kind: Kind, unit: str | None = None) -> dict[int, Floats]:
        """In SI, those with such a heading and a unit of this kind."""
        sizes = {n: size_if(self._unit(n) or unit or "", kind) for n in self.table.find(pattern)}
        return {column: size * self.values(column) for column, size in sizes.items() if size}

    def _unit(self, column: int) -> str:
        return self.table.unit(column) or "".join(
            re.findall(_UNIT_IN_NAME, self.table.labels[column])[:1]
        )

    def lacking(self, example: str, kind: Kind) -> CaseError:
        headings = (
            ", ".join(f"'{label[:40]}'" for label in self.table.labels[:12] if label) or "none"
        )
        return CaseError(
            f"{self.table.name} needs exactly one column headed like '{example}', with a unit of "
            f"{kind.name}. Its headings are: {headings}."
        )


def _spindle_speed(columns: _Columns, diameter: float | None) -> Floats | None:
    """A bare "speed" could be the surface's, and a bare "N" the teeth."""
    found = [*columns.of(_SPINDLE, SPINDLE_SPEED).values()]
    if not found and diameter:
        rates = columns.table.find("feed")
        found = [
            own / (np.pi * diameter)
            for n, own in columns.of(_SURFACE, SPEED).items()
            if n not in rates
        ]
    if not found:
        bare = columns.of(r"^[ns]$|spindle|drehzahl", SPINDLE_SPEED, "rpm").values()
        found = [own for own in bare if own.min() > 50 / 60]
    return found[0] if found and found[0].min() > 1e-6 else None


def _feeds(columns: _Columns, teeth: int, diameter: float | None) -> Floats | None:
    """Per tooth, from whichever columns give it. "fz" is also the axial force, but not in mm."""
    table = columns.table
    per_tooth, per_turn = columns.of(_PER_TOOTH, LENGTH), columns.of(_PER_TURN, LENGTH)
    per_turn |= columns.of(r"^(f|vorschub|ipr)", FEED_PER_TURN)
    for column in {*table.find(r"^f ?[zt]$|tooth")} & {*per_turn} if teeth > 1 else ():
        raise CaseError(
            f"{columns.quoted(column)} could be per tooth or per revolution. Head it as one."
        )
    for column in (
        {*table.find("^((feed|vorschub) )?f$|^vorschub$")} & {*per_tooth} if teeth > 1 else ()
    ):
        if per_turn:
            del per_tooth[column]
        elif "/" not in table.unit(column) and table.unit(column).lower() != "ipt":
            warn(
                f"{table.name}: '{table.labels[column]}' is read as the feed per tooth. If it is per "
                "revolution, head it so."
            )
    if (speed := _spindle_speed(columns, diameter)) is not None:
        rates = columns.of(r"^(v ?f|f$|feed|vorschub|ipm)", SPEED)
        per_turn |= {column: rate / speed for column, rate in rates.items()}
    found = [*per_tooth.items(), *((column, own / teeth) for column, own in per_turn.items())]
    for column, other in found[1:]:
        if not np.allclose(other, found[0][1], rtol=0.05, atol=0):
            raise CaseError(
                f"{columns.quoted(column)} and '{table.labels[found[0][0]]}' do not give the same feed "
                f"with {teeth} teeth. Check them, and the number of teeth."
            )
    return found[0][1] if found else None


def _require_length(
    columns: _Columns, pattern: str, name: str, given: float | None, of: float | None = None
) -> float | None:
    """That every such column says `given`. Returns it, or else what they say. `of` is 100 per cent."""
    for column in columns.table.find(pattern):
        unit = columns.table.unit(column)
        sizes = [size_if(unit, LENGTH)] if unit else [1e-3, 0.0254, of, of and of / 100]
        sizes = [of and of / 100] if unit.startswith("%") else sizes
        if not any(sizes):
            continue
        values = columns.values(column)
        given = given or (values[0] * sizes[0] if unit and sizes[0] else None)
        if given and not any(
            np.allclose(size * values, given, rtol=0.01, atol=0) for size in sizes if size
        ):
            raise CaseError(
                f"{columns.quoted(column)} is not {1e3 * given:.5g} mm in every row. Keep the tests of one "
                f"{name}, and give that as the {name}."
            )
    return given


def _require_same_cut(columns: _Columns, given: Conditions) -> None:
    table, is_slot = columns.table, given.direction == "slot"
    _require_length(columns, AXIAL, "axial depth", given.axial_depth)
    diameter = _require_length(columns, _DIAMETER, "diameter", given.diameter)
    if is_slot and not diameter:
        shares = [n for n in table.find(RADIAL) if table.unit(n).startswith("%")]
        for column in shares:
            if not np.allclose(columns.values(column), 100, rtol=0.01):
                raise CaseError(
                    f"{columns.quoted(column)} is no slot. Give the direction and the radial depth."
                )
        for column in {*table.find(RADIAL)} - {*shares}:
            raise CaseError(
                f"{columns.quoted(column)} gives a radial depth. Give the diameter too, and unless the cuts "
                "are slots, the direction and the radial depth."
            )
    width = diameter if is_slot else given.radial_depth
    _require_length(columns, RADIAL, "radial depth", width, diameter)
    for column in table.find(_TEETH):
        if (
            table.unit(column) in ("", "-", "1")
            and np.all(table.values[:, column] % 1 == 0)
            and np.any(columns.values(column) != given.teeth)
        ):
            raise CaseError(
                f"{columns.quoted(column)} is not {given.teeth} in every row. Check the teeth."
            )
    is_full = bool(diameter and table.find(RADIAL) and np.isclose(width or 0, diameter))
    for line in table.title:
        for word in re.findall(
            r"climb|conventional|\b(?:up|down)(?=[ -]?mill)|g\w+lauf", line.lower()
        ):
            if DIRECTIONS.get(word, given.direction) != given.direction and not is_full:
                warn(f"{table.name} says '{line.expandtabs(1)}', but is read as {given.direction}.")
    for heading, words in table.words.items():
        said = {DIRECTIONS.get(re.sub(r"milling|cut|[ .-]", "", word)) for word in words} - {None}
        if said - {given.direction} and not is_full:
            raise CaseError(
                f"{table.name}: '{heading}' is not {given.direction} in every row. Keep the tests of one "
                "direction, and give that as the direction."
            )


def _forces(columns: _Columns, unit: str | None) -> Floats:
    table = columns.table
    forces = np.zeros((len(table.values), 3))
    for index, axis in enumerate("xyz"):
        pattern = rf"\b(f|force|kraft) ?{axis}\b|^{axis}( force)?$"
        others = {*table.find(_NO_MEAN), *range(columns.count, len(table.labels))}
        found = {n: own for n, own in columns.of(pattern, FORCE, unit).items() if n not in others}
        for column in found if unit else ():
            if not np.isclose(
                size_if(table.unit(column) or unit or "", FORCE) or 0,
                size_if(unit or "", FORCE) or 0,
                atol=0,
            ):
                raise CaseError(
                    f"{columns.quoted(column)} is not in {unit}. Leave out the force's unit."
                )
        if len(found) == 1:
            (forces[:, index],) = found.values()
        elif axis == "z" and not found and not {*table.find(pattern)} & columns.unused:
            warn(f"{table.name} has no column Fz, so ka and kae are given as 0.")
        else:
            raise columns.lacking(f"F{axis} [N]", FORCE)
    return forces


def read_forces(path: Path, sheet: str | None, given: Conditions) -> MeanForces | list[ForceRecord]:
    """Whatever the file says of the cut must agree with `given`."""
    table = read_table(path, sheet)
    columns = _Columns(table)
    feeds = _feeds(columns, given.teeth, given.diameter)
    _require_same_cut(columns, given)
    is_over_time = is_record(table) and (
        feeds is None or len(feeds) > _MOST_MEANS or not np.ptp(feeds)
    )
    if feeds is None and not is_over_time:
        raise columns.lacking("feed per tooth [mm]", LENGTH)
    forces = _forces(columns, given.force_unit)
    if unused := [f"'{table.labels[column][:40]}'" for column in sorted(columns.unused)[:8]]:
        warn(
            f"{table.name}: no use is made of {', '.join(unused)}. All rows are taken for the same cut."
        )
    if feeds is not None and feeds.min() <= 0:
        raise CaseError(f"{table.name} needs feeds above zero.")
    if feeds is not None and not is_over_time:
        return MeanForces(feeds, forces)
    rows = np.column_stack([forces, np.zeros(len(forces)) if feeds is None else feeds])
    step, pieces = takes(table, rows, time_column(table))
    pieces = [
        own for piece in pieces for own in np.split(piece, 1 + np.flatnonzero(np.diff(piece[:, 3])))
    ]
    if len(pieces) > _MOST_MEANS:
        raise CaseError(
            f"{table.name} is a time record whose feed or clock keeps changing. Keep one cut in a file."
        )
    return [
        ForceRecord(
            table.name + f", cut {number}" * (len(pieces) > 1),
            step,
            own[:, :3],
            float(own[0, 3]) or None,
        )
        for number, own in enumerate(pieces, 1)
    ]
