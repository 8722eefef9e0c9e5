"""What a table says beside its numbers is applied, or refused, or named."""

import numpy as np
import pytest
import scipy.io

import rollcut
from readers.records import dynamometer_record, hammer_record, saved

FEEDS = np.array([0.04, 0.08, 0.12])
FORCES = np.outer(FEEDS, [-1.5 * 200, 1.5 * 800, 0]).T  # a slot of three teeth, 2 mm deep
AXES = "Fx [N],Fy [N],Fz [N]"
TOOL = [(900, 0.03, 2e7)]


def fitted(folder, heading, *columns, **keys):
    file = folder / "forces.csv"
    rows = [
        ",".join(map(str, row))
        for row in zip(*(np.broadcast_to(own, 3) for own in columns), strict=True)
    ]
    file.write_text("\n".join([heading, *rows]))
    return rollcut.coefficients(file, teeth=3, axial_depth="2 mm", **keys)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        (f"Surface speed SFM,RPM,Feed (ipm),{AXES}", [618, 6000, 18000 * FEEDS / 25.4, *FORCES]),
        (f"SFM,IPM,{AXES}", [60 * np.pi / 0.3048, 18000 * FEEDS / 25.4, *FORCES]),
        (f"N,Spindle [rpm],Feed [mm/min],{AXES}", [3, 6000, 18000 * FEEDS, *FORCES]),
        (f"Feed fn [mm],{AXES}", [3 * FEEDS, *FORCES]),
        (f"Feed IPR [in],{AXES}", [3 * FEEDS / 25.4, *FORCES]),
        (f"fz [mm],{AXES}\n,x10,x10,x10", [FEEDS, *FORCES / 10]),
        ("fz,Fx,Fy,Fz,Mz\nmm,N,N,N,Nm", [FEEDS, *FORCES, 1]),
        (f"fz [mm],{AXES},Fx std [N]", [FEEDS, *FORCES, 5]),
        (f"Fx range: 500 N\nap = 2 mm; z = 3\nfz [mm],{AXES}", [FEEDS, *FORCES]),
    ],
)
def test_headings_that_are_read(heading, columns, tmp_path):
    found = fitted(tmp_path, heading, *columns, diameter="10 mm")
    assert [found.kt, found.kr] == pytest.approx([8e8, 2e8])


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        (f"Cutting speed,Feed [mm/min],{AXES}", [188, 18000 * FEEDS], "feed per tooth"),
        (f"fz [mm],{AXES}\n,kN,kN,kN", [FEEDS], "another unit"),
        ("fz [mm],Fx peak [N],Fy peak [N],Fz peak [N]", [FEEDS], "Fx"),
        (f"DOC [in],fz [mm],{AXES}", ["1/8", FEEDS], "is not 2 mm"),
        (f"Cut depth [mm],fz [mm],{AXES}", [3, FEEDS], "is not 2 mm"),
        (f"ae,fz [mm],{AXES}", ["50%", FEEDS], "is no slot"),
        (f"# ap=3mm z=3\nfz [mm],{AXES}", [FEEDS], "is not 2 mm"),
        (f"Tool: 10 mm, 4 flutes\nfz [mm],{AXES}", [FEEDS], "Check the teeth"),
        ("fz [mm],Fx [10e-3 N],Fy [N],Fz [N]", [FEEDS], "or ten times that"),
    ],
)
def test_headings_that_are_refused(heading, columns, message, tmp_path):
    with pytest.raises(rollcut.CaseError, match=message):
        fitted(tmp_path, heading, *columns, *FORCES)


@pytest.mark.parametrize("title", ["Scale: x0.1", "All values x 0.1", "Direction: up milling"])
def test_titles_that_are_named(title, tmp_path):
    assert title in fitted(tmp_path, f"{title}\nfz [mm],{AXES}", FEEDS, *FORCES).warnings[0]


def from_records(folder, spoil):
    files = []
    for feed in FEEDS:
        time, *forces = dynamometer_record(feed, drift=0, air=(0.25, 0.15))
        files.append(saved(folder / f"{feed}.csv", f"t [s],{AXES}", time, *spoil(np.array(forces))))
    return rollcut.coefficients(
        files, teeth=3, axial_depth="2 mm", feeds=[f"{own} mm" for own in FEEDS]
    )


def test_an_overloaded_dynamometer_is_named(tmp_path):
    assert "Fy is overloaded" in from_records(tmp_path, lambda own: own.clip(-200, 200)).warnings[0]


def test_the_jump_from_an_amplifiers_reset_is_no_force(tmp_path):
    def operating(forces):
        forces += 0.05 * forces.max()
        forces[:, : forces.shape[1] // 12] = 0
        return forces

    found = from_records(tmp_path, operating)
    assert [found.kt, found.kr] == pytest.approx([8e8, 2e8], rel=0.02)


def checked(file, **keys):
    test = {"file": file, **keys}
    return rollcut.check(
        {
            "model": "milling",
            "tool": {"diameter": "10 mm", "teeth": 2, "frf": {"x": test, "y": test}},
        }
    )


def test_short_clipped_blows_and_a_weak_bounce_are_named(tmp_path):
    heading, file = "t [s],F [N],a [m/s^2]", tmp_path / "hits.csv"
    time, force, motion = hammer_record(TOOL, 4, noise=0.001)
    assert (
        "overloaded"
        in checked(saved(file, heading, time, force.clip(max=0.7 * force.max()), motion)).warnings[
            0
        ]
    )
    bounced = [own + 0.06 * np.roll(own, 85) for own in (force, motion)]
    assert "double hit" in checked(saved(file, heading, time, *bounced)).warnings[0]


def test_two_directions_in_a_matlab_file_are_not_averaged(tmp_path):
    tests = {
        axis: dict(zip(("t", "force", "accel"), hammer_record(TOOL, 1, seed=seed), strict=True))
        for seed, axis in enumerate("xy")
    }
    scipy.io.savemat(tmp_path / "taps.mat", tests)
    with pytest.raises(rollcut.CaseError, match="differ in unit, direction"):
        checked(tmp_path / "taps.mat", unit="m/s^2/N")


def test_omega_is_in_radians(tmp_path):
    hertz = np.arange(200.0, 2000, 4)
    values = 5e-8 / (1 - (hertz / 900) ** 2 + 0.06j * hertz / 900)
    file = saved(
        tmp_path / "tap.csv",
        "omega [1/s],Re [m/N],Im [m/N]",
        2 * np.pi * hertz,
        values.real,
        values.imag,
    )
    assert checked(file).summary["tap_tests"][0]["modes"][0]["frequency_hz"] == pytest.approx(
        900, rel=1e-4
    )
