"""One clamped block, written in the many ways that each format allows.

Nothing here is taken from the readers: node orders follow from the formats' own descriptions.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

CORNERS = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0), (0, 0, 2), (2, 0, 2), (2, 2, 2), (0, 2, 2)]
BOTTOM, TOP = [(0, 1), (1, 2), (2, 3), (3, 0)], [(4, 5), (5, 6), (6, 7), (7, 4)]
UPRIGHT = [(0, 4), (1, 5), (2, 6), (3, 7)]


@dataclass
class Block:
    """12 × 3 × 16 mm in 3 × 1 × 2 hexahedra, with gaps in the numbers of its nodes."""

    rng: np.random.Generator

    def __post_init__(self):
        places = [
            own for own in product(range(7), range(3), range(5)) if sum(n % 2 for n in own) < 2
        ]
        labels = self.rng.choice(np.arange(1, 900), len(places), replace=False).tolist()
        self.label = dict(zip(places, labels, strict=True))
        self.points = {self.label[own]: np.multiply(own, [2, 1.5, 4]) for own in places}
        self.origins = [(2 * i, 0, 2 * k) for k in range(2) for i in range(3)]
        self.foot = [self.label[own] for own in places if not own[2]]

    def nodes(self, cell, between):
        """Each is a corner, or a pair of them."""
        middles = [np.mean([CORNERS[n] for n in np.atleast_1d(own)], axis=0) for own in between]
        return [self.label[tuple((self.origins[cell] + own).astype(int))] for own in middles]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def halves(self, items):
        """Two lists that overlap, and hold all between them."""
        mixed, cut = self.rng.permutation(items).tolist(), self.rng.integers(2, len(items) - 1)
        return mixed[:cut], mixed[cut - 1 :]

    def frame(self):
        return self.rng.uniform(20, 40, 3), Rotation.random(random_state=self.rng).as_matrix()


def cylindrical(point):
    return [np.hypot(*point[:2]), np.degrees(np.arctan2(point[1], point[0])), point[2]]


def abaqus(block, folder):
    pick, is_assembly = block.pick, block.pick(False, True)

    def row(*entries):
        return pick(",", ", ", " ,\t").join(
            f"{own:.12g}" if isinstance(own, float) else str(own) for own in entries
        )

    def card(keyword, lines=(), may_move=False, **options):
        head = [
            keyword,
            *(
                key if value is True else f"{key}{pick('=', ' = ')}{value}"
                for key, value in options.items()
            ),
        ]
        head = pick(str.upper, str.lower)(pick(",", ", ", ",\n").join(head))
        lines = [line + pick("", "", "\n** a note, *NODE", "\n") for line in lines]
        if may_move and pick(0, 0, 1):
            name = f"part {len(list(folder.iterdir()))}.inc"
            (folder / name).write_text("\n".join(lines))
            return [pick(f'*{head}, INPUT="{name}"', f"*{head}\n*Include,input={name}")]
        return [f"*{head}", *lines]

    points, placing = block.points, []
    if is_assembly and pick(0, 1):
        (shift, _), (start, turn) = block.frame(), block.frame()
        points = {n: turn.T @ (own - start) + start - shift for n, own in points.items()}
        axis = Rotation.from_matrix(turn).as_rotvec()
        placing = [row(*shift), row(*start, *(start + axis), np.degrees(np.linalg.norm(axis)))]
    model = []
    for labels in block.halves(list(points)):
        origin, axes = pick(block.frame(), (np.zeros(3), np.eye(3)))
        model += card(
            "system",
            [row(*origin, *(origin + axes[0])), row(*(origin + axes[0] + axes[1]))]
            * bool(origin.any()),
        )
        kind = pick("R", "C")
        local = {
            n: (cylindrical if kind == "C" else list)(axes @ (points[n] - origin)) for n in labels
        }
        lines = [row(n, *(x or pick("", 0.0) for x in own)) for n, own in local.items()]
        model += card("node", lines, True, system=kind)
    for cell in range(6):
        nodes = block.nodes(cell, [*range(8), *BOTTOM, *TOP, *UPRIGHT])
        lines = [row(10 + 2 * cell, *nodes[:15]) + pick(",", ""), row(*nodes[15:])]
        model += card(
            "element",
            lines,
            True,
            type=pick("C3D20", "C3D20R"),
            elset="low" if cell < 3 else "high",
        )
    model += card("elset", [row(10, 14, 2)], elset="jaw", generate=True)

    one, other = block.halves(block.foot)
    where, prefix = ({"instance": "Wall-1"}, "Wall-1.") if is_assembly else ({}, "")
    clamp = pick(
        card("nset", [row(*one)], nset="fix", **where)
        + card("nset", map(row, other), nset="fix", **where),
        card("nset", [row(*one)], nset="a", **where)
        + card("nset", [row("A", *(f"{prefix}{n}" for n in other))], nset="fix"),
        card("surface", [row(f"{prefix}jaw", "S1")], name="fix", type="element"),
        card("surface", [row(f"{prefix}10", "S1"), row(f"{prefix}12", "s1")], name="a")
        + card("surface", [row(f"{prefix}14", "S1")], name="b")
        + card("surface", ["a, b"], name="fix", combine="union"),
        card("nset", [row(*block.foot)], nset="a", **where)
        + card("surface", ["a, 1."], name="fix", type="node"),
    )
    if is_assembly:
        model = [
            *card("part", name="Unused"),
            *card("node", ["1, 9, 9, 9"]),
            *card("end part"),
            *card("part", name="Wall"),
            *model,
            *card("end part"),
            *card("assembly", name="All"),
            *card("instance", placing, name="Wall-1", part="Wall"),
            *card("end instance"),
        ]
    rest = (
        card("end assembly") * is_assembly
        + card("step")
        + card("frequency", ["3"])
        + card("end step")
    )
    text = "\n".join([*card("heading", ["A wall, 12 mm"]), *model, *clamp, *rest, ""])
    (folder / "wall.inp").write_text(
        text, pick("utf-8", "utf-8-sig", "utf-16"), newline=pick("\n", "\r\n")
    )
    return folder / "wall.inp", "FIX"


def nastran(block, folder):
    pick, count = block.pick, iter(range(1000))

    def card(name, *fields):
        is_exact = any(isinstance(own, float) for own in fields)
        style = pick("large", "free") if is_exact else pick("small", "large", "free", "tabs")
        words = [
            f"{own:.9E}".replace("E", pick("E", "D", "")) if isinstance(own, float) else str(own)
            for own in fields
        ]
        per_line, lines = 4 if style == "large" else 8, []
        head = name + "*" * (style == "large")
        for start in range(0, len(words), per_line):
            own, is_last = words[start : start + per_line], start + per_line >= len(words)
            mark = "" if is_last else pick("", f"+C{next(count)}")
            if style == "free":
                lines.append(",".join([head, *own, *filter(None, [mark])]))
            elif style == "tabs":
                lines.append("\t".join([head, *own, mark]))
            else:
                lines.append(
                    f"{head:8}{''.join(word.rjust(64 // per_line) for word in own):64}{mark}"
                )
            head = "*" + mark[1:] if style == "large" else mark or pick("", "+")
        return pick(str.upper, str.lower)(pick("\n", "\n$ a note\n").join(lines)) + pick(
            "", " $ note"
        )

    (origin, axes), (shift, turn) = block.frame(), block.frame()
    x, _, z = 50 * axes  # far points, since a field has only ten digits
    cards = [card("CORD2R", 5, "", *origin, *(origin + z), *(origin + x + z))]
    for number, kind in ((6, "C"), (7, "S")):
        cards.append(
            card(
                f"CORD2{kind}", number, 5, *shift, *(shift + 50 * turn[2]), *(shift + 50 * turn[0])
            )
        )
    default = pick(0, 5)
    cards += [card("GRDSET", "", 5)] * bool(default)
    for label, point in block.points.items():
        system, first = pick(0, 5, 6, 7), axes @ (point - origin)
        radius, angle, height = cylindrical(turn @ (first - shift))
        spherical = [np.hypot(radius, height), np.degrees(np.arctan2(radius, height)), angle]
        own = {0: point, 5: first, 6: [radius, angle, height], 7: spherical}[system]
        cards.append(
            card("GRID", label, "" if system == default else system, *(float(x) or "" for x in own))
        )
    for cell in range(6):
        nodes = block.nodes(cell, [*range(8), *BOTTOM, *UPRIGHT, *TOP])
        if cell >= 3:
            nodes[block.rng.integers(8, 12)] = pick("", 0)  # the cell below has it
        cards.append(card("CHEXA", cell + 1, 1, *nodes))
    one, other = block.halves(block.foot)
    cards += pick(
        [card("SPC1", 1, 123456, *one), card("SPC1", 1, 321, *other)],
        [card("SPC1", 1, axis, *block.foot) for axis in (1, 23)],
        [card("SPC1", 2, 123, *one), card("SPC1", 3, 13, *other), card("SPCADD", 1, 2, 3, 4)]
        + [card("SPC", 4, node, 2, 0.0) for node in other],
        [card("SPC1", 1, 123, node, "THRU", node) for node in block.foot],
    )
    cards += [card("PSOLID", 1, 1), card("MAT1", 1, 7e4, "", 0.33), card("PARAM", "POST", -1)]
    block.rng.shuffle(cards)
    if pick(0, 1):
        (folder / "Mesh files").mkdir()
        (folder / "Mesh files" / "Half.blk").write_text("\n".join(cards[:30]))
        cards[:30] = [pick("INCLUDE 'Mesh files/Half.blk'", "include 'Mesh files\\\n   Half.blk'")]
    head = pick(["SOL 103", "CEND", "TITLE = A, B", "SPC = 1", "BEGIN BULK"], [])
    (folder / "wall.bdf").write_text(
        "\n".join([*head, *cards, "ENDDATA", "GRID"]), newline=pick("\n", "\r\n")
    )
    return folder / "wall.bdf", "spc-1"


def universal(block, folder):
    def dataset(number, *rows):
        lines = [row if isinstance(row, str) else "".join(f"{n:10}" for n in row) for row in rows]
        return ["    -1", f"{number:6}", *lines, "    -1"]

    def rows(numbers):
        return [numbers[at : at + 8] for at in range(0, len(numbers), 8)]

    def walk(edges):
        return [own for edge in edges for own in (edge[0], edge)]

    nodes, elements = [], [[90, 11, 2, 1, 7, 2], [0, 1, 1], block.nodes(0, [0, 1])]
    for label, point in block.points.items():
        nodes += [
            [label, 1, 1, 11],
            "".join(f"{x:25.16E}" for x in point).replace("E", block.pick("E", "D")),
        ]
    for cell in range(6):
        elements += [
            [cell + 1, 116, 2, 1, 7, 20],
            *rows(block.nodes(cell, [*walk(BOTTOM), *UPRIGHT, *walk(TOP)])),
        ]
        elements += [[cell + 50, 45, 2, 1, 7, 8], block.nodes(cell, walk(BOTTOM))] * (cell < 3)
    number, groups = block.pick(2435, 2452, 2467, 2477, 2429), []
    faces, points = [(8, n) for n in (50, 51, 52)], [(7, n) for n in block.foot]
    for members in block.pick([faces], [points], [faces[:1], faces[1:]], block.halves(points)):
        flat = [n for own in members for n in (*own, 0, 0)[: 2 if number == 2429 else 4]]
        groups += [[len(groups) + 1, 0, 0, 0, 0, 0, 0, len(members)], "Fixed foot", *rows(flat)]
    units = dataset(164, f"{1:10}  SI: Meter (newton){2:10}", f"{1:25.16E}" * 3, f"{273.15:25.16E}")
    lines = (
        units * block.pick(0, 1)
        + dataset(2411, *nodes)
        + dataset(2412, *elements)
        + dataset(number, *groups)
    )
    (folder / "wall.unv").write_text("\n".join([*lines, ""]), newline=block.pick("\n", "\r\n"))
    return folder / "wall.unv", "fixed foot"


def msh_2(block, folder):
    """As converters write it: all elements in one entity, and once for each of their groups."""
    edges = [
        (0, 1),
        (0, 3),
        (0, 4),
        (1, 2),
        (1, 5),
        (2, 3),
        (2, 6),
        (3, 7),
        (4, 5),
        (4, 7),
        (5, 6),
        (6, 7),
    ]
    elements = [(17, 2, block.nodes(cell, [*range(8), *edges])) for cell in range(6)]
    faces = (
        [(1, cell, BOTTOM) for cell in range(2)]
        + [(2, cell, BOTTOM) for cell in range(3)]
        + [(3, 5, TOP)]
    )
    elements += [
        (16, group, block.nodes(cell, [*(a for a, _ in rim), *rim])) for group, cell, rim in faces
    ]
    names = block.pick([], ["$PhysicalNames", "1", '2 2 "the foot"', "$EndPhysicalNames"])
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", *names, "$Nodes", str(len(block.points))]
    lines += [" ".join(map(str, [label, *point])) for label, point in block.points.items()]
    lines += ["$EndNodes", "$Elements", str(len(elements))]
    lines += [
        " ".join(map(str, [n, kind, 2, group, 1, *nodes]))
        for n, (kind, group, nodes) in enumerate(elements, 1)
    ]
    (folder / "wall.msh").write_text(
        "\n".join([*lines, "$EndElements", ""]), newline=block.pick("\n", "\r\n")
    )
    return folder / "wall.msh", "the foot" if names else "2"


def by_gmsh(block, folder):
    """The foot is two faces, in groups that overlap."""
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    model, occ = gmsh.model, gmsh.model.occ
    occ.fragment([(3, occ.addBox(0, 0, 0, 4, 3, 16))], [(3, occ.addBox(4, 0, 0, 8, 3, 16))])
    occ.synchronize()
    model.mesh.setTransfiniteAutomatic()
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(
            curve, {3: 2, 4: 2, 8: 3, 16: 3}[round(occ.getMass(1, curve))]
        )
    foot = [tag for _, tag in model.getEntitiesInBoundingBox(-1, -1, -1, 13, 4, 1, 2)]
    suffix = block.pick(".msh", ".msh", ".msh", ".med", ".inp", ".unv")
    name = block.pick("", "FIX") if suffix == ".msh" else "FIX"
    model.addPhysicalGroup(2, foot[:1], 1)
    model.addPhysicalGroup(
        2, [foot[0], foot[1] * (block.pick(1, -1) if suffix == ".msh" else 1)], 2, name
    )
    model.addPhysicalGroup(3, [1, 2], 2 if suffix == ".msh" else 3)
    model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", suffix == ".unv" or block.pick(0, 1))
    model.mesh.setOrder(block.pick(1, 2))
    version = block.pick(2.2, 4.0, 4.1, 4.1)
    is_new = suffix == ".msh" and version == 4.1
    options = {"MshFileVersion": version, "Binary": version != 4.0 and block.pick(0, 1)}
    options |= {key: is_new and block.pick(0, 1) for key in ("SaveAll", "SaveParametric")}
    for key, value in (options | {"SaveGroupsOfNodes": block.pick(0, 1)}).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    if is_new and block.pick(0, 0, 1):
        model.mesh.partition(2)
    gmsh.write(str(folder / f"wall{suffix}"))
    gmsh.finalize()
    return folder / f"wall{suffix}", name or "2"


def by_meshio(block, folder, suffix=None, is_text=None):
    import meshio

    from rollcut.readers._hdf5 import import_h5py

    import_h5py()
    place = np.zeros(1000, dtype=int)
    place[list(block.points)] = range(len(block.points))
    cells = [
        (
            "hexahedron20",
            place[[block.nodes(cell, [*range(8), *BOTTOM, *TOP, *UPRIGHT]) for cell in range(6)]],
        ),
        ("quad", place[[block.nodes(cell, range(4)) for cell in range(3)]]),
    ]
    kind = block.pick(int, float)
    tags = block.pick(
        {"cell_data": {"tag": [np.ones(6, kind), np.ones(3, kind)]}},
        {"point_data": {"tag": np.isin(list(block.points), block.foot).astype(kind)}},
    )
    suffix, is_text = suffix or block.pick(".vtu", ".xdmf"), is_text or block.pick(False, True)
    options = (
        {"binary": not is_text}
        if suffix == ".vtu"
        else {"data_format": "XML" if is_text else "HDF"}
    )
    meshio.Mesh(list(block.points.values()), cells, **tags).write(
        folder / f"wall{suffix}", **options
    )
    return folder / f"wall{suffix}", "tag-1"
