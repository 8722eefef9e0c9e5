"""Abaqus decks: their sets, their scopes, and what they hold that cannot be used."""

import pytest

import rollcut
from helpers import table_in


def part(file, clamp="z-min"):
    workpiece = {"file": file, "unit": "mm", "material": "aluminium-7075", "clamp": clamp}
    return {"model": "milling", "workpiece": workpiece}


DECK = """*Heading
 pièce
*Part, name=P
*Node
1, 0,0,0
2, 10,0,0
** a comment within a block
3, 10,10,0
4, 0,10,0
*NODE, NSET=top
15, 0,0,10
16, 10,0,10
17, 10,10,10
18, 0,10,10
*element, type=c3d8r, elset=All
1, 1,2,3,4,
 15,16,17,18
*Nset, nset="=cmd|<b>x</b>", generate
1, 2
*Nset, nset="=CMD|<b>x</b>"
3, 4
*End Part
*Assembly
*Instance, name=P-1, part=P
*End Instance
*Node
1, 50, 50, 50
*Elset, elset=_side_S4, internal, instance=P-1
1,
*Surface, type=ELEMENT, name=side
_side_S4, S4
*End Assembly
"""


def test_an_abaqus_deck_keeps_all_of_its_sets_as_plain_text(tmp_path):
    (tmp_path / "cube.inp").write_bytes(DECK.replace("\n", "\r\n").encode("cp1252"))
    report = rollcut.check(part(tmp_path / "cube.inp", clamp="side")).write(tmp_path / "out")
    sets = table_in(tmp_path / "out" / "sets.csv")
    assert sets["name"] == ["top", "'=cmd|<b>x</b>", "All", "side"]
    assert [float(area) for area in sets["area_mm2"]] == pytest.approx([100, 100, 600, 100])
    assert sets["x_min_mm"][3] == "10"
    assert "<b>x" not in report.read_text()
    assert "u003cb\\u003ex" not in report.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "*End Part",
            "*Ngen\n1, 4\n*End Part",
            r"\*NGEN at line 22, nodes or elements are generated",
        ),
        ("*End Part", "*Include, input=cube.inp\n*End Part", "cube.inp includes itself"),
        ("2, 10,0,0", "2, <length>,0,0", r"\*NODE at line 4, '<length>' is not a number"),
        ("type=c3d8r", "type=SC8R", "SC8R elements cannot be used"),
        (
            "type=c3d8r, elset=All\n1, 1,2,3,4,\n",
            "type=S4, elset=All\n1,",
            r"no solid elements, only 1 quad \(S4\)",
        ),
        ("15,16,17,18", "15,16,17,99", "nodes that it does not define"),
        ("15,16,17,18", "16,15,17,18", "inverted or flat"),
    ],
)
def test_elements_that_cannot_be_used_are_named(old, new, message, tmp_path):
    (tmp_path / "cube.inp").write_text(DECK.replace(old, new))
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.check(part(tmp_path / "cube.inp"))


def test_a_shell_on_a_solid_is_not_dropped_in_silence(tmp_path):
    shell = "*Node\n30, 0,0,20\n31, 10,0,20\n*Element, type=S4R\n2, 15,16,31,30\n*End Part"
    (tmp_path / "cube.inp").write_text(DECK.replace("*End Part", shell))
    assert (
        "1 quad (S4R) elements lie outside"
        in rollcut.check(part(tmp_path / "cube.inp")).warnings[0]
    )


SCOPED = """*Part, name=P
*Node
1, 0,0,0
2, 10,0,0
3, 10,20,0
4, 0,20,0
5, 0,0,30
6, 10,0,30
7, 10,20,30
8, 0,20,30
{more}
*Element, type=C3D8
1, 1,2,3,4,5,6,7,8
*Nset, nset=Set-1
1, 4, 5, 8
*Nset, nset=Copy
Set-1
*End Part
*Assembly
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=SET-1, instance=P-1
1, 2, 3, 4
{constraint}
*End Assembly
"""


def check(tmp_path, more="", constraint=""):
    (tmp_path / "part.inp").write_text(SCOPED.format(more=more, constraint=constraint))
    return rollcut.check(part(tmp_path / "part.inp"))


def test_a_parts_set_does_not_join_the_assemblys_of_the_same_name(tmp_path):
    check(tmp_path).write(tmp_path / "out")
    sets = table_in(tmp_path / "out" / "sets.csv")
    areas = dict(zip(sets["name"], map(float, sets["area_mm2"]), strict=True))
    assert areas == pytest.approx({"P-1.Set-1": 600, "Copy": 600, "SET-1": 200})


def test_pieces_that_only_a_tie_joins_are_warned_of(tmp_path):
    corners = [(x, y, z) for z in (0, 30) for x, y in ((10, 0), (20, 0), (20, 20), (10, 20))]
    nodes = [f"{n}, {x},{y},{z}" for n, (x, y, z) in enumerate(corners, 11)]
    more = "\n".join([*nodes, "*Element, type=C3D8", "2, 11,12,13,14,15,16,17,18"])
    warnings = " ".join(check(tmp_path, more, "*Tie, name=T\na, b").warnings)
    assert "*TIE is not modelled" in warnings
    assert "2 pieces" in warnings
