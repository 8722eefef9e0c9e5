"""Tables of test cuts, as people save them."""

import openpyxl
import pytest

import rollcut
from helpers import job_of
from milling.learning.shop import HEADINGS, machine
from rollcut.case.learning._build_trials import build_trials
from rollcut.readers.measurements._cut_table import read_cuts
from rollcut.support._errors import collecting_warnings


@pytest.fixture
def read(tmp_path):
    job = job_of(machine())

    def trials(text, encoding="utf-8"):
        if text is not None:
            (tmp_path / "cuts").write_text(text, encoding=encoding)
        return build_trials(read_cuts(tmp_path / "cuts"), job, "cuts")

    return trials


def assert_the_two_cuts(trials):
    assert [own.chatters for own in trials] == [False, True]
    assert [60 * own.cut.speed for own in trials] == pytest.approx([12000, 9500], rel=1e-4)
    assert [own.cut.axial_depth for own in trials] == pytest.approx([1.27e-3, 2.54e-3])


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADINGS}\n12000,1.27,stable\n9500,2.54,chatter",
        "3 May\r\n\r\nDrehzahl (1/min);ap (mm);Ergebnis\r\n12.000;1,27;stabil\r\n9.500;2,54;Rattern\r\n",
        'Result,RPM,DOC [in],Notes\nOK,"12,000",0.05,fine\nUnstable,"9,500",0.1,"loud, 2 marks"',
        "speed\tdepth\tchatter?\nrpm\tmm\t\n12000\t1.27\tno\n9500\t2.54\tyes",
        "speed,depth,stable\n12000 rpm,1.27mm,1\n,,\n9500 rpm,0.1 in,0",
        "spindle_speed_rpm axial_depth_mm result\n12000 1.27 stable\n9500  2.54 chatter",
        "vc [m/min],depth [µm],result\n753.98,1270,stable\n596.9,2540,chatter",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spellings_give_the_same_cuts(read, text, encoding):
    with collecting_warnings() as warnings:
        assert_the_two_cuts(read(text, encoding))
    assert warnings == []


def test_a_workbook_is_read_from_the_sheet_with_cuts(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Machine", 3])
    sheet = book.create_sheet("Cuts")
    for row in [["rpm", "depth (mm)", "chatter"], [12000, 1.27, False], [9500, "2.54", True]]:
        sheet.append([None, *row])
    book.save(tmp_path / "cuts")
    assert_the_two_cuts(read(None))


def test_optional_columns_change_the_cut_and_blanks_leave_it(read):
    one, other = read(
        f"{HEADINGS},ae [%],feed [mm/min],direction,chatter frequency [kHz]\n"
        "12000,1,chatter,25,1200,conventional,0.95\n12000,1,,,,,"
    )
    assert (one.cut.direction, other.cut.direction, other.chatters) == ("up", "down", None)
    assert (one.cut.radial_depth, other.cut.radial_depth) == pytest.approx((5e-3, 20e-3))
    assert (one.cut.feed_per_tooth, other.cut.feed_per_tooth) == pytest.approx((5e-5, 1e-4))
    assert (one.frequency, other.frequency) == (pytest.approx(950), None)


def test_an_unknown_column_is_named(read):
    with collecting_warnings() as warnings:
        read(f"{HEADINGS},breadth [mm]\n12000,1,stable,3")
    assert "'breadth [mm]' is not known" in warnings[0]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("speed [rpm],depth,result\n12000,1,stable", "line 2: 1 under 'depth' has no unit"),
        (f"{HEADINGS}\n12000,1,stable\n9000,1,marginal", "line 3: the result 'marginal'"),
        (f"{HEADINGS}\n12000,1,1", "line 2: the result '1'"),
        (f"{HEADINGS}\n12000,,stable", "line 2 has nothing under 'axial depth"),
        (f"{HEADINGS}\n12000,-1,stable", "line 2: .* must be above 0"),
        (f"{HEADINGS}\n12000,deep,stable", "line 2: 'deep' is not a number"),
        (f"{HEADINGS}\n12000,1,5,stable", "line 2 has more cells"),
        (f"{HEADINGS}\n12.000,1,stable", "line 2: 12 rpm is no speed"),
        ("speed [rpm];depth [mm];result\n12.000;1;stable", "decimals or thousands"),
        ("speed [rpm],depth [m],result\n12000,1.5,stable", "line 2: the depth is over"),
        (
            "speed [rpm],depth [kg],result\n12000,1.5,stable",
            "line 2: 'kg' is not a unit of a length",
        ),
        (f"{HEADINGS},width [mm]\n12000,1,stable,21", "line 2: the radial depth"),
        (f"{HEADINGS},direction\n12000,1,stable,left", "line 2: the direction 'left'"),
        (f"{HEADINGS},ap [mm]\n12000,1,stable,1", "mean the same"),
        ("12000,1,stable", "no row has headings"),
    ],
)
def test_a_fault_is_refused_with_its_place(read, text, fault):
    with pytest.raises(rollcut.CaseError, match=fault):
        read(text)
