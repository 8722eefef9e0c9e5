"""Nastran bulk data: the mesh through meshio, and the constraints that it drops as node sets."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from rollcut.readers._files import decode
from rollcut.readers.meshes._raw import RawMesh
from rollcut.support._errors import CaseError, warn

_MESH = (
    "GRID",
    "CTETRA",
    "CHEXA",
    "CPENTA",
    "CPYRAM",
    "CPYRA",
    "CTRIA3",
    "CTRIA6",
    "CQUAD4",
    "CQUAD8",
    "CTRIAR",
    "CQUADR",
    "CBAR",
    "CBEAM",
    "CROD",
)
_NODES_OF = {
    "CTRIA3": 3,
    "CTRIAR": 3,
    "CTRIA6": 6,
    "CQUAD4": 4,
    "CQUADR": 4,
    "CQUAD8": 8,
    "CBAR": 2,
    "CBEAM": 2,
    "CROD": 2,
}
_STRUCTURAL = re.compile(r"C(?!ORD)|RB[AE]|MPC")


def _cards(text: str) -> Iterator[list[str]]:
    """Each card's name and fields, from small, large or free format, with its continuations."""
    card: list[str] = []
    for whole in text.split("\n"):
        line = whole.partition("$")[0].expandtabs(8).rstrip()
        if not line:
            continue
        head = (line.split(",")[0] if "," in line else line[:8]).strip()
        count = 4 if "*" in head else 8
        if "," in line:
            fields = [entry.strip() for entry in line.split(",")[1:]]
            fields = [
                entry
                for entry in fields
                if not re.fullmatch(r"[+*](?![\d.]+(E?[+-]?\d+)?$).*", entry)
            ]
            fields = (
                fields[:count]
                if len(fields) == count + 1 and fields[-1][:1] in ("+", "")
                else fields
            )
        else:
            fields = [
                line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count)
            ]
        if head[:1] not in ("", "+", "*"):
            if card:
                yield card
            card = [head.rstrip("*")]
        if card:
            card += fields + [""] * (count - len(fields))
    if card:
        yield card


def read_nastran(path: Path, content: bytes) -> RawMesh:
    text = decode(content, path.name).upper()
    bulk, ended, _ = re.split(r"(?m)^\s*BEGIN\s+BULK.*$", text)[-1].partition("ENDDATA")
    if not ended:
        raise ValueError("it has no ENDDATA")
    if re.search(r"(?m)^INCLUDE", bulk):
        raise CaseError("its INCLUDE statements are not read. Export the mesh as one file.")

    # meshio misreads some layouts and loops on a cut file, so it gets one plain line for each card.
    plain, skipped = [], set()
    held: dict[str, list[int]] = {}
    for name, *fields in _cards(bulk):
        if name in ("GRID", "GRDSET") and fields[1] not in ("", "0"):
            raise CaseError(
                "its nodes are in a local coordinate system. Export them in the basic one."
            )
        if name == "GRID":
            plain.append(
                f"GRID,{fields[0]},,{','.join(x.replace('D', 'E') or '0.' for x in fields[2:5])}"
            )
        elif name in _MESH:
            plain.append(
                ",".join(
                    [
                        name,
                        fields[0],
                        fields[1] or "1",
                        *filter(None, fields[2:][: _NODES_OF.get(name)]),
                    ]
                )
            )
        elif name in ("SPC1", "SPC"):
            _add_constraint(name, fields, held)
        elif _STRUCTURAL.match(name):
            skipped.add(name)
    if not plain:
        raise ValueError("it has no GRID")
    if skipped:
        warn(f"{path.name}: its {', '.join(sorted(skipped))} cards are not modelled.")

    mesh = meshio.nastran.read(io.StringIO("\n".join(["BEGIN BULK", *plain, "ENDDATA", ""])))
    raw = RawMesh(mesh.points, [(block.type, block.data) for block in mesh.cells])
    for (kind, cells), properties in zip(
        raw.blocks, mesh.cell_data.get("nastran:ref", []), strict=True
    ):
        for number in np.unique(properties) if kind.startswith(("triangle", "quad")) else ():
            raw.add_set(f"pid-{number}", kind, cells[properties == number])
    for name, numbers in held.items():
        raw.node_sets[name] = [np.flatnonzero(np.isin(mesh.points_id, numbers))]
    return raw


def _add_constraint(name: str, fields: list[str], held: dict[str, list[int]]) -> None:
    """A constraint that leaves a translation free is no clamp, and its set's name says so."""
    groups = (
        [(fields[2], fields[1:2]), (fields[5], fields[4:5])]
        if name == "SPC"
        else [(fields[1], fields[2:])]
    )
    for components, entries in groups:
        given = [entry for entry in entries if entry]
        if given[1:2] == ["THRU"]:
            numbers = list(range(int(given[0]), min(int(given[2]), int(given[0]) + 10**8) + 1))
        else:
            numbers = [int(entry) for entry in given]
        suffix = "" if set("123") <= set(components) else f"-only-{components}"
        if numbers:
            held.setdefault(f"spc-{fields[0]}{suffix}", []).extend(numbers)
