"""Tables of mean forces that could be misread."""

import pytest

import rollcut


def kt_of(tmp_path, heading, rows):
    """For four teeth in a slot 2 mm deep, where Fy is 2 mm × kt × the feed per tooth."""
    (tmp_path / "forces.csv").write_text("\n".join([heading, *rows]))
    return rollcut.coefficients(tmp_path / "forces.csv", teeth=4, axial_depth="2 mm").kt


@pytest.mark.parametrize(
    ("feed", "share"), [("fz", 1), ("Feed/rev", 4), ("feed per revolution", 4)]
)
def test_a_feed_per_revolution_is_shared_among_the_teeth(feed, share, tmp_path):
    rows = [f"{share * f},{-400 * f},{1600 * f},0" for f in (0.05, 0.1, 0.2)]
    assert kt_of(tmp_path, f"{feed} [mm],Fx [N],Fy [N],Fz [N]", rows) == pytest.approx(800e6)


def test_a_depth_that_contradicts_the_given_one_is_refused(tmp_path):
    with pytest.raises(rollcut.CaseError, match="is not 2 mm in every row"):
        kt_of(tmp_path, "fz [mm],ap [mm],Fx [N],Fy [N]", ["0.1,2,-40,160", "0.2,3,-120,480"])


def test_points_that_may_mark_thousands_are_refused(tmp_path):
    with pytest.raises(rollcut.CaseError, match=r"the point in '1\.600'"):
        kt_of(tmp_path, "fz [µm];Fx [N];Fy [N]", ["500;-200;800", "1000;-400;1.600"])
