"""However a format lets a model be written, it is the same model."""

from functools import cache
from itertools import product

import numpy as np
import pytest

import rollcut
from helpers import mm
from readers import spellings
from rollcut.readers._gmsh import NoGmsh

WRITERS = ["abaqus", "nastran", "universal", "msh_2", "by_gmsh", "by_meshio"]


def part(**keys):
    return {"model": "milling", "workpiece": {"material": "steel-4140", **keys}}


@cache
def plain():
    return rollcut.modes(part(box=mm([12, 3, 16]), cells=[3, 1, 2], clamp="z-min"), 3).frequencies


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "seed",  # with 19, gmsh writes C3D27
    [pytest.param(seed, marks=[pytest.mark.study] * (8 <= seed != 19)) for seed in range(100)],
)
def test_every_spelling_gives_the_same_clamp_and_frequencies(writer, seed, tmp_path):
    file, clamp = getattr(spellings, writer)(spellings.Block(np.random.default_rng(seed)), tmp_path)
    if seed % 2:
        file = file.rename(file.with_suffix(".step" if seed % 4 == 1 else ""))
    case = part(file=file, unit="mm", clamp=clamp)
    found = rollcut.modes(case, 3)
    assert found.frequencies == pytest.approx(plain(), rel=1e-6)
    assert [line for line in found.warnings if "too coarse" not in line] == []
    if not seed % 4:
        (held,) = rollcut.check(case).summary["clamps"]
        assert held["area_mm2"] == pytest.approx(36)
        assert held["bounds_mm"] == pytest.approx(np.array([[0, 0, 0], [12, 3, 0]]), abs=1e-6)


def test_a_plain_msh_is_read_where_gmsh_does_not_load(tmp_path, monkeypatch):
    def fail(*_):
        raise NoGmsh("gmsh does not load.")

    monkeypatch.setattr("rollcut.readers.meshes._msh.run_gmsh", fail)
    file, clamp = spellings.msh_2(spellings.Block(np.random.default_rng(0)), tmp_path)
    found = rollcut.modes(part(file=file, unit="mm", clamp=clamp), 3)
    assert found.frequencies == pytest.approx(plain(), rel=1e-6)
    assert "read without gmsh" in found.warnings[0]


def test_gmsh_never_runs_a_file_as_a_script(tmp_path):
    file, clamp = spellings.msh_2(spellings.Block(np.random.default_rng(0)), tmp_path)
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    file.write_text(script + file.read_text())
    file.with_suffix(".msh.opt").write_text(script)
    assert rollcut.check(part(file=file, unit="mm", clamp=clamp)).problem is None
    assert not (tmp_path / "ran").exists()


def changed(writer, old, new, folder, seed=0):
    file, clamp = writer(spellings.Block(np.random.default_rng(seed)), folder)
    text = file.read_text()
    at = text.rindex(old)
    file.write_text(text[:at] + new + text[at:])
    return part(file=file, unit="mm", clamp=clamp)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("CONM2,99,1,,5.-6", "CONM2 is not modelled"),
        ("NEWCARD,1", "NEWCARD is not modelled"),
        ("SPC1,1,3,1,THRU,900", "in only some directions"),
        ("SPC1,1,123,9999", "does not define"),
        ("GRID,9999\nSPC1,1,123,9999", "1 of its 19 nodes are on no solid element"),
        ("SPCADD,1,77", "set 77, which is on no SPC"),
    ],
)
def test_what_bears_on_a_nastran_model_is_named(cards, message, tmp_path):
    result = rollcut.check(changed(spellings.nastran, "ENDDATA", f"{cards}\n", tmp_path))
    assert message in " ".join(result.warnings)


def test_a_held_spider_holds_its_rim(tmp_path):
    block = spellings.Block(np.random.default_rng(0))
    cards = f"GRID,9999\nRBE2,50,9999,123,{','.join(map(str, block.foot))}\nSPC1,9,123456,9999\n"
    case = changed(spellings.nastran, "ENDDATA", cards, tmp_path)
    case["workpiece"]["clamp"] = "spc-9"
    assert rollcut.modes(case, 3).frequencies == pytest.approx(plain(), rel=1e-6)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("INCLUDE 'wall.bdf'", "wall.bdf includes itself"),
        ("GRID,9999,8,1.,1.,1.\nCORD2R,8,8,0.,0.,0.,0.,0.,1.\n,1.,0.,0.", "defined through itself"),
        ("GRID,9999,9", "system 9 is on no CORD"),
        ("=,*(1),=", "repeats the card before it"),
        ("BEGIN SUPER=1", "superelement"),
    ],
)
def test_nastran_that_is_not_read_is_refused(cards, message, tmp_path):
    with pytest.raises(rollcut.CaseError, match=message):
        rollcut.check(changed(spellings.nastran, "ENDDATA", f"{cards}\n", tmp_path))


def test_a_universal_file_may_state_its_unit(tmp_path):
    units = f"    -1\n   164\n{7:10}\n{1 / 0.0254:25.16E}{0.2248:25.16E}{1:25.16E}\n    -1\n"
    case = changed(spellings.universal, "    -1\n  2411", units, tmp_path)
    assert "its unit is 25.4 mm" in rollcut.check(case).warnings[0]
    del case["workpiece"]["unit"]
    assert rollcut.modes(case, 3).frequencies == pytest.approx(plain() / 25.4, rel=1e-6)


def bar(folder, cards, clamp):
    nodes = [
        f"{n + 1},{x},{y},{z}"
        for n, (z, (x, y)) in enumerate(product((0, 9), [(0, 0), (4, 0), (4, 2), (0, 2)]))
    ]
    lines = [
        "*NODE",
        *nodes,
        "*ELEMENT,TYPE=C3D8",
        "1,1,2,3,4,5,6,7,8",
        "*NSET,NSET=FOOT",
        "1,2,3,4",
        cards,
    ]
    (folder / "bar.inp").write_text("\n".join(lines))
    result = rollcut.check(part(file=folder / "bar.inp", unit="mm", clamp=clamp))
    return result.summary["clamps"][0]["area_mm2"], " ".join(result.warnings)


def test_an_abaqus_surface_is_not_the_set_of_its_name(tmp_path):
    assert bar(tmp_path, "*SURFACE,NAME=FOOT\n1,S2", "FOOT") == (pytest.approx(8), "")


def test_a_released_abaqus_support_is_no_clamp(tmp_path):
    steps = "*STEP\n*BOUNDARY\nFOOT,1,3\n5,1,3\n6,1,3\n*END STEP\n"
    steps += "*STEP\n*BOUNDARY,OP=NEW\nFOOT,1,3\n*END STEP"
    area, said = bar(tmp_path, steps, "boundary")
    assert area == pytest.approx(8)
    assert "OP=NEW" in said
