"""G-code into moves."""

import math
import re

import numpy as np
import pytest

import rollcut
from helpers import EXAMPLES, shared_file
from milling.jobs import program_case, run_program
from readers.linuxcnc import linuxcnc_calls
from rollcut.readers.programs._program import read_program

START = "G21 G17 G90 F100 S1000 M3 / G0 X0 Y0 Z0 / "
REAL = {
    "nist-fins.nc": 14516.5,
    "nist-box.nc": 99520.6,
    "ball-finish.nc": 2859.1,
    "compensation.nc": 1451.8,
    "freecad-panel.gcode": 49769.0,
    "sinumerik.mpf": 1663.1,
    "subprogram.nc": 3926.7,
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, suffix=".nc", **options):
        (file := tmp_path / f"job{suffix}").write_text(text.replace(" / ", "\n"))
        return read_program(file, **options)

    return from_text


def feeds(program):
    return [move for move in program.moves[: program.kept] if move.motion and move.is_placed]


def end_and_length(program):
    return [
        *(1e3 * np.array(feeds(program)[-1].end)),
        1e3 * sum(move.length for move in feeds(program)),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("g1 x 1 0. / G20 Y1", [10, 25.4, 0, 35.4]),
        ("G91 G1 X3 / X3 Y4 / G90 Z-1", [6, 4, -1, 9]),
        ("G2 X10 Y10 R10", [10, 10, 0, 5 * math.pi]),
        ("G2 X10 Y10 R-10", [10, 10, 0, 15 * math.pi]),
        ("G3 I5 Z-4 P2", [0, 0, -4, math.hypot(20 * math.pi, 4)]),
        ("G18 G2 X5 Z5 I5", [5, 0, 5, 7.5 * math.pi]),
        ("G19 G2 Y5 Z5 J5", [0, 5, 5, 2.5 * math.pi]),
        ("G1 X2 / G90.1 G3 X8 I5 J0", [8, 0, 0, 2 + 3 * math.pi]),
        ("G1 X1 / G52 X5 / X1 / G52 X0 / Y1", [6, 1, 0, 7]),
        ("G1 X4 / G92 X0 / X1 / G92.1 / X7", [7, 0, 0, 7]),
        ("G10 L2 P1 X-300 / G10 L2 P2 X-280 / G0 X0 Y0 Z0 / G1 X1 / G55 X1", [21, 0, 0, 21]),
        ("G1 X4 / G10 L20 P1 X0 / X1", [5, 0, 0, 5]),
        ("G1 X1 / G53 G0 Z0 / X5 / Z2 / G1 Z0", [5, 0, 0, 3]),
        ("G0 Z9 / G98 G81 X1 Z-3 R2 / X2 / G80 / G1 X3", [3, 0, 9, 11]),
        ("G0 Z9 / G99 G91 G81 X2 Z-3 R-7 L3 / G80 G90 / G1 Y1", [6, 1, 2, 10]),
        ("G0 Z9 / G99 G81 Z-3 R2 / G91 X2 L2", [4, 0, -3, 15]),
        ("G0 Z9 / G91 G99 G81 Z-5 R-7 / G90 X3", [3, 0, -3, 10]),
        ("G0 Z9 / G73 X1 Z-3 R1 Q9 K0.4", [1, 0, -3, 4]),
        ("G0 Z9 / G83 Z-5 R1 Q2.5", [0, 0, -5, 6.508]),
        ("G0 Z9 / G84 Z-5 R1", [0, 0, 1, 12]),
        (
            "#1=2 / #2=[#1+1]*2**2-SQRT[4] / #<w>=ATAN[1]/[1] / G1 X#2 Y-[#<w>/45] Z##1",
            [10, -1, 10, math.sqrt(201)],
        ),
        ("#1=0 / WHILE[#1LT3]DO1 / #1=#1+1 / G1 X#1 / END1", [3, 0, 0, 3]),
        ("#1=0 / N5 #1=#1+1 / G1 X#1 / IF[#1LT4]GOTO5 / IF[#1EQ4]THEN#1=9 / X#1", [9, 0, 0, 9]),
        ("M98 P30010 / M30 / O10 / G91 G1 X1 / M99", [3, 0, 0, 3]),
        ("M97 P7 L2 / G90 Y1 / M30 / N7 G91 G1 X1 / M99", [2, 1, 0, 3]),
        ("#1=5 / G65 P9 A2 X3 / Y#1 / M30 / O9 / G1 X[#1*#24] / M99", [6, 5, 0, 11]),
        (
            "o<a> sub / G1 X#1 / o<a> endsub / o1 repeat [2] / o<a> call [4] / X0 / o1 endrepeat",
            [0, 0, 0, 16],
        ),
        (
            "#1=0 / o1 do / #1=[#1+1] / o2 if [#1 EQ 1] / G1 X1 / "
            "o2 elseif [#1 EQ 2] / Y1 / o2 else "
            "/ o1 break / o2 endif / o1 while [1]",
            [1, 1, 0, 2],
        ),
        ("G1 X1 (a (nested) comment; X9) Y0 ; X8 / M30 / any text at all", [1, 0, 0, 1]),
    ],
)
def test_where_a_program_ends_and_how_far_it_feeds(text, expected, read):
    assert end_and_length(read(START + text)) == pytest.approx(expected, abs=1e-9)


def test_p_goes_to_the_code_that_needs_it(read):
    program = read(
        START + "G1 X1 / G90 G1 G54 P2 X1 Y0 / G41 P3 X9", offsets={"G54.1P2": (0, 0.02, 0)}
    )
    assert end_and_length(program)[:2] == pytest.approx([9, 20])
    assert program.moves[-1].radius == pytest.approx(0.003)


def test_a_comment_with_two_sizes_is_a_guess(read):
    assert read("(T1 END MILL 10 X 22) / " + START + "G1 X1").tools["1"].guesses == [
        "that 10 is the diameter"
    ]


def test_sinumerik(read):
    text = 'T="Mill 8" M6 / G710 F100 / G0 X0 Y0 Z0 / R1=2*(1+2) / G1 X=R1 ; (no comment / '
    text += 'X=IC(4) / G3 X0 CR=5 / G2 I=AC(1) TURN=1 / MSG("G1 X9")'
    program = read(text, ".mpf")
    assert end_and_length(program) == pytest.approx([0, 0, 0, 10 + 9 * math.pi], abs=1e-9)
    assert program.moves[-1].tool == "mill 8"


def test_feeds_tools_and_the_last_line(read):
    program = read(START + "T1 M6 / T2 M3 / G95 G1 X1 F0.2 / G93 X3 F4 / M6 / G94 G20 X1 F10")
    assert [(own.tool, own.speed > 0, 6e4 * own.feed) for own in feeds(program)] == [
        ("1", True, pytest.approx(200)),
        ("1", True, pytest.approx(8)),
        ("2", False, pytest.approx(254)),
    ]
    text = START + "G1 X1 / M98 P1 / (stop) / X9 / G68 / M30 / O1 / X2 / X3 / M99"
    assert [
        end_and_length(read(text, last_line=own))[0] for own in (3, 4, 5, 6, 10)
    ] == pytest.approx([1, 3, 3, 9, 2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("G68 R10", "rotation"),
        ("G333 X1", "G333 is unknown"),
        ("G1 A10", "rotary axis"),
        ("G1 U1", "address U"),
        ("G2 X10 R4", "too small"),
        ("G2 X10 I4", "from its centre"),
        ("G1 X#500", "#500 has no value"),
        ("G1 X[1/0]", "has no value"),
        ("G1 X[__import__]", "number is missing"),
        ("G1 X1 X2", "twice"),
        ("G1 X1 ,R2", "automatic corners"),
        ("#5221=3", "system variable"),
        ("M98 P7", "O7 is not in this file"),
        ("N1 GOTO1", "never ends"),
        ("G81 Z-1 R1 L0.5", "whole number"),
        ("G81 X1", "both Z and R"),
        ("G95 G1 X1", "no F"),
        ("G1 X" + "[" * 300, "more than 100 terms"),
        ("0 BEGIN PGM 1 MM", "Heidenhain"),
        ("GOTO / 1.0, 2.0, 3.0".replace(" / ", "/"), "APT"),
    ],
)
def test_what_cannot_be_followed_is_refused_with_its_line(text, words, read):
    with pytest.raises(rollcut.CaseError, match=f"^line 3: .*{re.escape(words)}"):
        read(START + text)


def test_a_program_that_calls_itself_or_counts_for_ever_is_refused(read, monkeypatch):
    with pytest.raises(rollcut.CaseError, match=r"line 2: .*call itself"):
        read("O1 / M98 P1 / M99")
    monkeypatch.setattr("rollcut.readers.programs._flow.MOST_REPEATED_BLOCKS", 1000)
    with pytest.raises(rollcut.CaseError, match=r"line .*more than 1,000 blocks"):
        read("#1=0 / N1 #1=#1+1 / GOTO1")


def test_m4_and_an_unknown_work_offset_are_refused(tmp_path):
    with pytest.raises(rollcut.CaseError, match=r"line 5: .*M4"):
        run_program(tmp_path, "G0 X0 Y0 Z1 M4 / G1 Z-1")
    body = "G0 X-8 Y0 Z-1 / G1 X0 / G55 / G0 X0 Y0 / G1 X1"
    with pytest.raises(rollcut.CaseError, match=r"line 8: .*program.offsets"):
        run_program(tmp_path, body)
    found = rollcut.check(
        program_case(tmp_path, body, program={"offsets": {"g55": ["5 mm", "6 mm", "0 mm"]}})
    )
    assert found._report.tables()["moves.csv"]["end_x_mm"][-1] == pytest.approx(6)


@pytest.mark.parametrize("side", [41, 42])
@pytest.mark.parametrize("seed", range(6))
def test_compensation_keeps_the_radius_from_the_contour(side, seed, read):
    import shapely

    rng = np.random.default_rng(seed)
    angles = np.linspace(0, 5.5, 8) + rng.uniform(-0.1, 0.1, 8)
    corners = rng.uniform(50, 70, 8) * np.exp(1j * angles)
    codes = rng.choice(["G1", "G2 R90", "G3 R70"], 7)
    contour = [
        f"{code} X{own.real:.4f} Y{own.imag:.4f}"
        for code, own in zip(codes, corners[1:], strict=True)
    ]
    program = read(
        START
        + " / ".join(
            [
                f"G{side} G1 X{corners[0].real:.4f} Y{corners[0].imag:.4f}",
                "Z-1",
                *contour,
                "G40 G1 X0 Y0",
            ]
        )
    )
    drawn = shapely.LineString(
        1e3 * np.vstack([own.points() for own in feeds(program)[2:-1]])[:, :2]
    )
    path = feeds(program.with_compensation(lambda tool: 0.004))
    assert [own.start for own in path[1:]] == [own.end for own in path[:-1]]
    points = shapely.points(1e3 * np.vstack([own.points() for own in path[1:-1]])[:, :2])
    assert shapely.distance(points, drawn) == pytest.approx(4, abs=0.002)
    assert (
        shapely.distance(points, drawn.offset_curve(4 if side == 41 else -4, quad_segs=64)).max()
        < 0.05
    )


def test_a_tool_that_does_not_fit_the_contour_is_refused(read):
    with pytest.raises(rollcut.CaseError, match=r"line 5: .*does not fit"):
        read(START + "G41 G1 X10 / X20 / Y5 / X10 / G40 X0").with_compensation(lambda tool: 0.004)


@pytest.mark.parametrize(
    ("comment", "keys"),
    [
        (
            "T1 D=0.25 CR=0.03 - ZMIN=-1. - BULLNOSE END MILL",
            {"diameter": 6.35, "corner_radius": 0.762},
        ),
        ("T1 D=0.5 CR=0. TAPER=118DEG - ZMIN=-1. - DRILL", {"diameter": 12.7, "corner_radius": 0}),
        ("T1| 1/16 FLAT ENDMILL|H1", {"diameter": 1.5875}),
        ("T1| 1-1/4 BALL ENDMILL|H1", {"diameter": 31.75, "corner_radius": 15.875}),
        ("3 FLUTE 6MM END MILL", {"diameter": 6, "teeth": 3000}),
        ("1/2 FLAT ENDMILL TOOL - 1 DIA. OFF. - 1 LEN. - 1 DIA. - .5", {"diameter": 12.7}),
        ("T1 3F 10MM ENDMILL", {"diameter": 10, "teeth": 3000}),
        ("T1 2F .5 EM", {"diameter": 12.7, "teeth": 2000}),
        ("T1 ROUGH 2 SIDES 12MM END MILL", {"diameter": 12}),
        ("T1 H=1 D=1 10MM END MILL", {"diameter": 10}),
        ('T1 #201 End Mill 1/4"', {"diameter": 6.35}),
        ("T1 D=0,5 END MILL", {"diameter": 12.7}),
        ("T1 D=1/2 R=.1", {"diameter": 12.7, "corner_radius": 2.54}),
        ("T1 1MM CORNER RADIUS 10MM END MILL", {"diameter": 10, "corner_radius": 1}),
        ("T1 .5 EM .03 CR", {"diameter": 12.7, "corner_radius": 0.762}),
        ("T1 5MM TAP DRILL", {"diameter": 5}),
        ("#25 DRILL", {"diameter": 3.7973}),
        ('1/4" X .093" CORNER ROUNDING E.M.', None),
        ("MILL RADII ON TOP", None),
    ],
)
def test_tools_are_taken_from_comments(comment, keys, read):
    tool = read(f"G20 / ({comment}) / T1 M6 / G0 X0 Y0 Z0 / G1 X1 F1").tools.get("1")
    found = tool and {key: 1e3 * own for key, own in tool.keys.items() if key != "point_angle"}
    assert found == (keys and pytest.approx(keys))


@pytest.mark.parametrize("name", REAL)
def test_real_programs_are_read_as_they_stand(name):
    file = shared_file(f"programs/{name}")
    assert end_and_length(read_program(file))[3] == pytest.approx(REAL[name], rel=1e-4)
    tools = {
        "subprogram.nc": {"1": {"diameter": "0.25 in"}},
        "nist-fins.nc": {own: {"skip": True} for own in ("5", "14")},
    }
    result = rollcut.check(
        {"model": "milling", "program": {"file": str(file)}, "tools": tools.get(name, {})}
    )
    assert result.problem is None
    assert (result.summary["stock_mm"] is None) == (name != "sinumerik.mpf")


@pytest.mark.study
@pytest.mark.parametrize(
    "name", [own for own in REAL if own not in ("sinumerik.mpf", "subprogram.nc")]
)
def test_feeds_end_where_those_of_linuxcnc_do(name, tmp_path):
    file = shared_file(f"programs/{name}")
    ends, unit, order = [], 1.0, [0, 1, 2]
    for command, arguments in linuxcnc_calls(file, tmp_path):
        if command == "USE_LENGTH_UNITS":
            unit = 25.4 if "INCH" in arguments else 1.0
        elif command == "SELECT_PLANE":
            order = {"XY": [0, 1, 2], "XZ": [1, 2, 0], "YZ": [2, 0, 1]}[arguments[-2:]]
        elif command.endswith("_FEED"):
            numbers = unit * np.array(arguments.split(","), dtype=float)
            ends.append(numbers[[0, 1, 5]][order] if command == "ARC_FEED" else numbers[:3])
    found = 1e3 * np.array([own.end for own in feeds(read_program(file))])
    print(np.abs(found - ends).max())
    assert found == pytest.approx(np.array(ends), abs=0.005)


def test_comments_stay_text(tmp_path):
    attack = "</script><img src=x onerror=alert1> =1+1 %{x}"
    result = run_program(
        tmp_path,
        f"G0 X-8 Y-4 Z-1 / G1 X68 ({attack})",
        head=f"G21 F900\n(T1 D=10 {attack})\nT1 M6\nS9000 M3\n",
        tool={"teeth": 2},
    )
    for folder, own in (("run", result), ("check", rollcut.check(result.summary["case"]))):
        page = own.write(tmp_path / folder).read_text().rpartition("</head>")[2]
        assert "<img" not in page and "img src" in page
        assert "u003cimg" not in page


PIECES = [
    *"XYZIJKRFSTGMNOPLQD#[]()=-.0159/%;*\n ",
    "G2",
    "G3",
    "G41",
    "G91",
    "G18",
    "G83",
    "M98 P1",
    "M99",
    "GOTO",
    "99999999",
]
MACRO = START + (
    "T1 M6 / M3 / #1=0 / WHILE[#1LT3]DO1 / #1=#1+1 / G65 P2 A#1 / END1 / G0 Z5 / G83 X4 Z-3 R1 Q1 / G80 / "
    "M98 P2 L0 / M30 / O2 / G41 G1 X[#1*9] / G2 I-8 / G1 G40 X0 / M99"
)


WORDS = "G0 G1 G2 G3 G18 G19 G20 G28 G40 G41 G42 G52 G53 G81 G91 G92 G95 M5 M6 R3 R0 Z-2 X0 I0 J900 F0 S0 T2"


def mutated(text, rng, whole_words):
    if whole_words:  # these mostly keep the syntax, and so reach further
        word = rng.choice(list(re.finditer(r"[A-Z]-?[\d.]+", text)))
        return (
            text[: word.start()]
            + rng.choice(["", word[0][0] + "2", *WORDS.split()])
            + text[word.end() :]
        )
    at = rng.integers(len(text))
    return text[:at] + rng.choice(["", *PIECES]) + text[at + rng.choice([0, 0, 1, 1, 12]) :]


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=pytest.mark.study)])
def test_mutations_give_a_result_or_a_message_with_a_line(count, tmp_path, monkeypatch):
    monkeypatch.setattr("rollcut.readers.programs._flow.MOST_REPEATED_BLOCKS", 5000)
    sources, refused = [(EXAMPLES / "pocket.nc").read_text(), MACRO.replace(" / ", "\n")], 0
    tools = {own: {"diameter": "8 mm", "teeth": 2} for own in "12"}
    for seed in range(count):
        rng, text = np.random.default_rng(seed), sources[seed % 2]
        for _ in range(rng.integers(1, 4)):
            text = mutated(text, rng, whole_words=seed % 4 > 1)
        case = program_case(
            tmp_path, "", head=text + "\n", box=((-9, -9, -5), (9, 9, 0)), tools=tools
        )
        try:
            summary = (rollcut.check if seed % 20 > 1 else rollcut.run)(case).summary
            assert summary["machining_time_s"] > 0, seed
        except rollcut.CaseError as error:
            assert re.search(r"(?i)\bline \d+", str(error)), (seed, error)
            refused += 1
    assert 0.2 < refused / count < 0.9
