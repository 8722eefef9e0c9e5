"""New S and F words in a program's text."""

import math

import numpy as np
import pytest

from rollcut.readers.programs._program import read_program
from rollcut.readers.programs._rewriting import Editor

START = "G21 G90\nT1 M6\nS6000 M3\nG0 X0 Y0 Z0\n"


def read(content, tmp_path, suffix=".nc"):
    (file := tmp_path / f"job{suffix}").write_bytes(content)
    return read_program(file)


def rewritten(text, feeds, tmp_path, speeds=None, suffix=".nc"):
    """`feeds` are in mm/min, by line."""
    program = read(text.encode(), tmp_path, suffix)
    wanted = [feeds.get(own.line, math.nan) / 6e4 for own in program.moves]
    return Editor(program).rewritten(speeds or {}, wanted).decode()


@pytest.mark.parametrize(
    ("line", "new"),
    [
        ("G1 X5 F100.", "G1 X5 F250."),
        ("g1 f 100 x5 (F9 FAST)", "g1 f 250 x5 (F9 FAST)"),
        ("N5G1X5F100;F3", "N5G1X5F250;F3"),
        ("G1 F[50*[1+1]] X5", "G1 F250 X5"),
        ("#<feed>=100\nG1 X[#<feed>/20] F#<feed> Y1", "#<feed>=100\nG1 X[#<feed>/20] F250 Y1"),
        ("F100\nG1 X5  (GO)", "F100\nG1 X5 F250  (GO)"),
        ("G20 G1 X1 F10", "G20 G1 X1 F9.8"),
        ("G95 G1 X5 F.1", "G95 G1 X5 F0.041"),
        ("G93 G1 X5 F20", "G93 G1 X5 F50."),
    ],
)
def test_only_the_word_changes(line, new, tmp_path):
    assert rewritten(START + line, {5 + line.count("\n"): 250}, tmp_path) == START + new


def test_sinumerik_keeps_its_dwell_and_its_strings(tmp_path):
    text = START + 'R1=100\nG1 X5 F=R1 MSG("F1")\nG4 F2\nG1 X9 ; F7\n'
    new = rewritten(text, {6: 250}, tmp_path, suffix=".mpf")
    assert new == text.replace("F=R1", "F=250").replace("X9", "X9 F100")


def test_a_change_that_a_shared_line_would_inherit_is_taken_back(tmp_path):
    text = START + "G1 X5 F100\nM98 P1\nG1 X0 F300\nM98 P1\nG1 X7\nM30\nO1\nG91 G1 Y1\nG90\nM99\n"
    assert rewritten(text, {5: 900, 9: 700}, tmp_path) == text.replace("X7", "X7 F700")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_other_byte_stays(encoding, end, tmp_path):
    text = (START + "G1 X5 F100 (Fräser Ø10)\n\n  X50\t\nM30\n\x1a").replace("\n", end)
    program = read(text.encode(encoding), tmp_path)
    editor, feeds = (
        Editor(program),
        [200 / 6e4 if own.line == 5 else math.nan for own in program.moves],
    )
    new = text.replace("F100", "F200").replace("X50", "X50 F100").replace("S6000", "S7200")
    assert editor.rewritten({3: 120.0}, feeds) == new.encode(encoding)
    content, origins = editor.split({len(program.moves) - 1: [1 / 3]})
    assert content == text.replace("X50\t", f"X20.\t{end}X50.").encode(encoding)
    assert origins[:9] == [1, 2, 3, 4, 5, 6, 7, 7, 8]


@pytest.mark.parametrize("seed", range(40))
def test_random_programs_get_no_more_than_was_asked_and_keep_the_rest(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def lines(count, calls):
        kinds = ["G1 X{0}", "G1 Y{0} F{0}0", "F{0}5", "G0 X{0}", "IF[1EQ1]THEN G1 Y{0}", "S{0}00"]
        kinds += ["G81 X{0} Z-1 R1\nG80 G1", *["M98 P1"] * calls]
        return "".join(rng.choice(kinds).format(rng.integers(10, 99)) + "\n" for _ in range(count))

    mode = rng.choice(["G94", "G95"])
    text = f"{START}{mode} G1 Z1 F10\n{lines(25, 2)}M30\nO1\n{lines(4, 0)}M99\n"
    program = read(text.encode(), tmp_path)
    asked = np.where(
        rng.random(len(program.moves)) < 0.7, rng.uniform(0.01, 0.1, len(program.moves)), np.nan
    )
    new = read(Editor(program).rewritten({}, asked), tmp_path)
    changed = 0
    for old, own, feed in zip(program.moves, new.moves, asked, strict=True):
        assert (own.end, own.speed) == (old.end, old.speed) or math.isnan(sum(old.end))
        if old.length and own.feed != pytest.approx(old.feed):
            changed += 1
            assert own.feed <= feed
    assert changed or "M98" in text  # whose calls may need every feed back


@pytest.mark.parametrize("seed", range(20))
def test_the_pieces_of_a_move_lie_on_it(seed, tmp_path):
    rng, modes = np.random.default_rng(seed), f"G{20 + seed % 2} G{90 + seed // 2 % 2}"
    start, end = ("X{:.4f} Y{:.4f} Z{:.4f}".format(*own) for own in rng.uniform(-9, 9, (2, 3)))
    program = read(f"{START}G0 {start}\n{modes}\nG1 {end} F10\n".encode(), tmp_path)
    whole = program.moves[-1]
    new = read(Editor(program).split({len(program.moves) - 1: [0.3, 0.8]})[0], tmp_path)
    ends = np.array([own.end for own in new.moves[len(program.moves) - 1 :]]) - whole.start
    way = np.subtract(whole.end, whole.start) / whole.length
    assert len(ends) > 1 and np.linalg.norm(np.cross(ends, way), axis=1).max() < 2e-7
    assert ends[-1] @ way == pytest.approx(whole.length, abs=1e-10)
