"""Abaqus and CalculiX input decks.

meshio's reader is not used, because it loses data in silence: it keeps only the last *NODE block
and the last part of a set, ends a block at a comment, and knows neither surfaces nor instances.
"""

import re
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rollcut.readers.decks._abaqus_cards import Card, read_cards
from rollcut.readers.decks._abaqus_sets import Scope, add_sets
from rollcut.readers.decks._frames import GLOBAL, Frame, axes_along
from rollcut.readers.decks._text import integer, real
from rollcut.readers.meshes._raw import Numbering, RawMesh, warn_of_materials, warn_of_unmodelled
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Floats, Integers

_SOLIDS = {
    4: ("tetra", 4),
    10: ("tetra10", 4),
    5: ("pyramid", 5),
    6: ("wedge", 6),
    15: ("wedge15", 6),
    8: ("hexahedron", 8),
    20: ("hexahedron20", 8),
    27: ("hexahedron20", 8),  # the nodes within its faces are optional, and are placed anew
}
_FACES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_LINES = ("B", "T2D", "T3D", "PIPE", "ELBOW", "FRAME", "RB", "GAP", "ITT", "D")
_LUMPED = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "JOINT", "DCOUP")
_GENERATING = {
    "NGEN",
    "NFILL",
    "NCOPY",
    "NMAP",
    "ELGEN",
    "ELCOPY",
    "IMPORT",
    "SYMMETRICMODELGENERATION",
}
_READ = """NODE ELEMENT NSET ELSET SURFACE SYSTEM PART ENDPART ASSEMBLY ENDASSEMBLY INSTANCE ENDINSTANCE
    BOUNDARY SOLIDSECTION MATERIAL ELASTIC DENSITY STEP ENDSTEP"""
_WITHOUT_BEARING = """HEADING PREPRINT RESTART PARAMETER AMPLITUDE TIMEPOINTS PHYSICALCONSTANTS TRANSFORM
    ORIENTATION DISTRIBUTION DISTRIBUTIONTABLE SECTIONCONTROLS HOURGLASSSTIFFNESS DAMPING PLASTIC
    RATEDEPENDENT CREEP EXPANSION CONDUCTIVITY SPECIFICHEAT INELASTICHEATFRACTION LATENTHEAT DEPVAR
    DAMAGEINITIATION DAMAGEEVOLUTION SURFACEINTERACTION SURFACEBEHAVIOR FRICTION GAPCONDUCTANCE NORMAL
    KINEMATIC DISTRIBUTING FILTER UNITSYSTEM"""
_KNOWN = {*_READ.split(), *_WITHOUT_BEARING.split()}


def _triples(card: Card) -> list[Floats]:
    rows = ([real(entry) for entry in row] for row in card.rows())
    return [np.reshape(row + [0.0] * (-len(row) % 3), (-1, 3)) for row in rows]


def _system(card: Card) -> Frame:
    """From the origin, perhaps a point on x, and perhaps one in the plane of x and y."""
    origin, *others = np.vstack(_triples(card) or [np.zeros(3)])
    if not others:
        return Frame(origin, np.eye(3))
    along = others[0] - origin
    if len(others) == 1:
        return Frame(origin, np.roll(axes_along(np.eye(3)[2], along), -1, axis=0))
    return Frame(origin, axes_along(along, others[1] - origin))


def _placement(card: Card) -> Frame:
    """An instance is moved, and then turned about the line through two points."""
    rows = _triples(card)
    shift = rows[0][0] if rows else np.zeros(3)
    if len(rows) < 2 or len(rows[1]) < 3 or not rows[1][2, 0]:
        return Frame(shift, np.eye(3))
    start, stop, (degrees, _, _) = rows[1][:3]
    if not np.linalg.norm(stop - start) > 1e-12:
        raise CaseError("the two points of the axis are the same.")
    axis = (stop - start) / np.linalg.norm(stop - start)
    turn = Rotation.from_rotvec(np.radians(degrees % 360) * axis).as_matrix()
    return Frame(start + turn @ (shift - start), turn.T)


def _nodes(card: Card, frame: Frame) -> tuple[Integers, Floats]:
    rows = list(card.rows())
    given = np.array([[real(x) for x in [*row, "", "", ""][1:4]] for row in rows]).reshape(-1, 3)
    kind = card.options.get("SYSTEM", "R").upper()
    if kind not in ("R", "C", "S"):
        raise CaseError(f"SYSTEM={kind[:20]} is none of R, C and S.")
    if kind == "S":  # the turn about z comes first, and then the rise from the plane
        given = np.column_stack([given[:, 0], 90 - given[:, 2], given[:, 1]])
    labels = np.array([integer(row[0]) for row in rows], dtype=np.int64)
    return labels, Frame(frame.origin, frame.axes, kind).to_global(given)


def _elements(card: Card) -> tuple[str, int, Integers, list[int]]:
    """meshio's name for the type, its corners, rows of an element's number and its nodes, and the
    optional nodes beyond those."""
    kind = card.option("TYPE").upper()[:20]
    solid = re.match(r"(?:DC|C|F)3D(\d+)", kind)
    count = int(solid[1]) if solid and int(solid[1]) in _SOLIDS else 0
    if not count and re.match(r"[A-Z]{0,2}C3D|SC|CSS|COH|GK3D|CIN3D|CCL", kind):
        raise CaseError(f"{kind} elements cannot be used. Mesh with C3D4 to C3D20.")
    # A comma at the end continues an element, but CalculiX needs none, and some writers always put one.
    needed, is_variable = min(count, 20), count == 27 or kind.startswith("C3D15V")
    rows: list[list[int]] = []
    is_open = False
    for line in card.lines:
        numbers = [integer(entry.strip(), 0) for entry in line.rstrip(", \t").split(",")]
        if is_open:
            rows[-1] += numbers
        else:
            rows.append(numbers)
        is_open = len(rows[-1]) <= needed or (is_variable and line.endswith(","))
    width = needed + 1 if count else len(rows[0])
    for row in rows:
        if len(row) < width or (len(row) > width and not is_variable):
            raise CaseError(
                f"element {row[0]} has {len(row) - 1} nodes instead of {width - 1}. Is the file cut short?"
            )
    table = np.array([row[:width] for row in rows], dtype=np.int64)
    if count:
        return *_SOLIDS[count], table, [node for row in rows for node in row[width:]]
    if kind.startswith(_LUMPED + _LINES) and not kind.startswith(("DS", "DC2D")):
        # A spring may be grounded at node 0, and a beam's last node may only orient it.
        shape = "vertex" if kind.startswith(_LUMPED) or width < 3 else "line"
        return f"{shape} ({kind})", 0, table[:, :3], []
    return f"{_FACES.get(width - 1, 'line')} ({kind})", 3, table, []


def _fill(scope: Scope, placement: Frame, raw: RawMesh) -> None:
    """Add its nodes and elements to the mesh."""
    frame, labels, points = GLOBAL, [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for card in scope.cards:
        with card.blamed():
            if card.keyword in _GENERATING:
                raise CaseError("nodes or elements are generated. Export the deck with all listed.")
            if card.keyword == "SYSTEM":
                frame = _system(card)
            elif card.keyword == "NODE":
                own, coordinates = _nodes(card, frame)
                scope.defined[id(card)] = own
                labels.append(own)
                points.append(coordinates)
    # A node that is given twice is where it was put last.
    numbers, last = np.unique(np.concatenate(labels)[::-1], return_index=True)
    scope.nodes, scope.first_node = Numbering(numbers), len(raw.points)
    raw.points = np.vstack([raw.points, placement.to_global(np.vstack(points)[::-1][last])])
    for card in scope.cards:
        if card.keyword == "ELEMENT" and card.lines:
            with card.blamed():
                kind, corners, rows, optional = _elements(card)
                if not corners and not scope.name:  # those of an assembly name instances' nodes
                    rows = rows[np.all(scope.nodes.places(rows[:, 1:]) >= 0, axis=1)]
                cells = scope.nodes.cells(rows[:, 1:], corners)
            places = scope.nodes.places(optional)
            raw.inner_nodes += (places[places >= 0] + scope.first_node).tolist()
            scope.defined[id(card)] = rows[:, 0]
            scope.add_block(rows[:, 0], len(raw.blocks))
            raw.blocks.append((kind, np.where(cells < 0, cells, cells + scope.first_node)))


def _scopes(cards: list[Card]) -> list[tuple[Scope, Frame]]:
    """Each instance with its part's cards, and last the assembly or the plain model."""
    model: list[Card] = []
    parts: dict[str, list[Card]] = {}
    scopes, current = [], model
    for card in cards:
        with card.blamed():
            if card.keyword == "PART":
                current = parts[card.option("NAME").upper()] = []
            elif card.keyword == "INSTANCE":
                if (part := card.option("PART")).upper() not in parts:
                    raise CaseError(f"the part '{part[:40]}' is not defined.")
                current = list(parts[part.upper()])
                scopes.append((Scope(card.option("NAME"), current), _placement(card)))
            elif card.keyword in ("ENDPART", "ENDINSTANCE"):
                current = model
            elif _is_lumped(card) and scopes and current is model:
                card.lines.clear()  # it is named, and joins nodes of other scopes
                current.append(card)
            else:
                current.append(card)
    if not scopes:  # CalculiX reads past these keywords
        scopes = [(Scope(name, own), GLOBAL) for name, own in parts.items()]
    return [*scopes, (Scope("", model), GLOBAL)]


def _is_lumped(card: Card) -> bool:
    return card.keyword == "ELEMENT" and card.options.get("TYPE", "").upper().startswith(_LUMPED)


def _report_the_rest(cards: list[Card], file: str) -> None:
    unmodelled: Counter[str] = Counter()
    materials: dict[str, list[list[str]]] = {}
    constants: list[list[str]] = []
    in_step = False
    for card in cards:
        in_step = (in_step or card.keyword == "STEP") and card.keyword != "ENDSTEP"
        if card.keyword == "MODELCHANGE" or not (in_step or card.keyword in _KNOWN):
            unmodelled[card.written] += 1
        elif _is_lumped(card):
            unmodelled[f"element {card.options['TYPE'].upper()}"] += 1
        elif card.keyword == "MATERIAL":
            constants = materials.setdefault(card.options.get("NAME", "").upper(), [])
        elif card.keyword in ("ELASTIC", "DENSITY"):
            constants += card.rows()
            if not card.options.get("TYPE", "ISO").upper().startswith("ISO"):
                warn(f"{file} has an anisotropic material, but workpiece.material is isotropic.")
        elif card.keyword == "SOLIDSECTION" and "COMPOSITE" in card.options:
            unmodelled["a composite section"] += 1
    sections = [card for card in cards if card.keyword == "SOLIDSECTION"]
    used = [card.options.get("MATERIAL", "") for card in sections] or list(materials)
    distinct = {str(materials.get(name.upper()) or name.upper()): name for name in used}
    warn_of_materials(file, list(distinct.values()))
    warn_of_unmodelled(file, unmodelled)


def read_abaqus(path: Path, content: bytes) -> RawMesh:
    scopes, raw = _scopes(read_cards(path, content)), RawMesh(np.empty((0, 3)), [])
    for scope, placement in scopes:
        _fill(scope, placement, raw)
    if not len(raw.points):
        raise CaseError("it has no *NODE, so it is no Abaqus mesh.")
    _report_the_rest([card for scope, _ in scopes for card in scope.cards], path.name)
    add_sets([scope for scope, _ in scopes], raw)
    return raw
