"""What an Abaqus assembly means by a name, and what it joins."""

import pytest

import rollcut
from support import table_in

DECK = """*Part, name=P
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
    (tmp_path / "part.inp").write_text(DECK.format(more=more, constraint=constraint))
    part = {"file": tmp_path / "part.inp", "unit": "mm", "material": "aluminium-7075"}
    return rollcut.check({"model": "milling", "workpiece": part | {"clamp": "z-min"}})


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
