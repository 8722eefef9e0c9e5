"""From an analyser's export to modes."""

import numpy as np
import openpyxl
import pytest
import pyuff

import rollcut
from helpers import case, shared_file

TRUE = {
    "x": [(1450, 0.035, 0.12), (2900, 0.025, 0.30)],
    "y": [(1520, 0.035, 0.12), (3050, 0.025, 0.30)],
}
HERTZ = np.arange(0.0, 5000, 10)


def receptance(modes, hertz=HERTZ):
    return sum(1 / (m * 4 * np.pi**2 * (f**2 - hertz**2 + 2j * z * f * hertz)) for f, z, m in modes)


H = receptance(TRUE["x"])
ACCELERANCE = -((2 * np.pi * HERTZ) ** 2) * H


def fit(file, **keys):
    test = {"file": file, **keys}
    result = rollcut.check(
        {
            "model": "milling",
            "tool": {"diameter": "1 mm", "teeth": 2, "frf": {"x": test, "y": test}},
        }
    )
    found = result.summary["tap_tests"][0]
    return np.array([list(mode.values()) for mode in found["modes"]]), result.warnings


def text(header, *columns, delimiter=",", form="{:.8g}"):
    rows = (
        delimiter.join(form.format(value) for value in row) for row in zip(*columns, strict=True)
    )
    return "\n".join([*filter(None, [header]), *rows, ""])


def test_the_shared_tap_tests_give_their_true_modes_and_lobes():
    files = {"x": shared_file("data/tap-x.csv"), "y": shared_file("data/tap-y.frf")}
    rigid = {"workpiece": None, "cut.radial_depth": "6 mm", "lobes.speeds.count": 120}
    fitted = rollcut.lobes(case("wall", rigid, {"tool.modes": None, "tool.frf": files}))
    assert fitted.warnings == ()
    for test in fitted.summary["tap_tests"]:
        found = np.array([list(mode.values()) for mode in test["modes"]])
        assert np.all(np.abs(found / TRUE[test["axis"]] - 1) < [0.003, 0.05, 0.05])
    modes = [
        {"axis": axis, "frequency": f"{f} Hz", "damping_ratio": z, "mass": f"{m} kg"}
        for axis in "xy"
        for f, z, m in TRUE[axis]
    ]
    true = rollcut.lobes(case("wall", rigid, {"tool.modes": modes})).critical_depths
    minima = 1 + np.flatnonzero((true[1:-1] < true[:-2]) & (true[1:-1] < true[2:]))
    assert len(minima) >= 3
    assert fitted.critical_depths[minima] == pytest.approx(true[minima], rel=0.05)


def test_the_shared_uff_files_load_or_say_why_not():
    with pytest.raises(rollcut.CaseError, match="holds 3 responses"):
        fit(shared_file("data/three-frfs.uff"))
    modes, warnings = fit(shared_file("data/three-frfs.uff"), record=2)
    assert modes[0, 0] == pytest.approx(142.2, abs=0.2)
    assert any("poor" in warning for warning in warnings)
    with pytest.raises(rollcut.CaseError, match="too short to fit"):
        fit(shared_file("data/vendor-header.uff"))


PLAIN = text("Frequency [Hz],Real [m/N],Imag [m/N]", HERTZ, H.real, H.imag)
GERMAN = text(
    "Test Nr. 3;12;\n\nFrequenz [Hz];Realteil [µm/N];Imaginärteil [µm/N]",
    HERTZ,
    1e6 * H.real,
    1e6 * H.imag,
    delimiter=";",
).replace(".", ",")
MOBILITY = 2j * np.pi * HERTZ * H


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (PLAIN.encode("utf-8-sig"), {}),
        (PLAIN.replace(",", "\t").encode("utf-16"), {}),
        (PLAIN.replace(",", ", ").replace("\n", "\r").upper().encode("utf-16-le"), {}),
        (GERMAN.replace("\n", "\r\n;;\r\n").encode("cp1252"), {}),
        (GERMAN.replace(";", "\t").encode(), {}),
        (
            text("f;re;im", HERTZ, H.real, H.imag, delimiter=";", form="{:,.15f}")
            .translate({44: 46, 46: 44})
            .encode(),
            {"unit": "m/N", "frequency_unit": "Hz"},
        ),
        (
            text(
                "Freq,Magnitude,Phase\nkHz,g/N,°",
                HERTZ / 1e3,
                np.abs(ACCELERANCE) / 9.80665,
                np.angle(ACCELERANCE, deg=True),
            ).encode(),
            {},
        ),
        (
            text(
                "Phase (rad),Amplitude (mm/s/N),Frequency (rad/s),Coherence",
                np.angle(MOBILITY),
                1e3 * np.abs(MOBILITY),
                2 * np.pi * HERTZ,
                1 + 0 * HERTZ,
            ).encode(),
            {},
        ),
        (
            text(
                "frequency_hz,real_m_per_n,imag_m_per_n", HERTZ[::-1], H.real[::-1], H.imag[::-1]
            ).encode(),
            {"quantity": "Receptance"},
        ),
        (
            text("", HERTZ, ACCELERANCE.real, ACCELERANCE.imag, delimiter="  ").encode(),
            {"quantity": "accelerance", "form": "real-imaginary", "frequency_unit": "Hz"},
        ),
    ],
    ids=range(10),
)
def test_tables_as_people_save_them(content, keys, tmp_path):
    (tmp_path / "tap é.txt").write_bytes(content)
    modes, warnings = fit(tmp_path / "tap é.txt", **keys)
    assert modes == pytest.approx(np.array(TRUE["x"]), rel=1e-4)
    assert warnings == ()


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Y")):
        for row in [["Tap test"], [], [None, "Frequency (Hz)", "Re (m/N)", "Im (m/N)"]]:
            sheet.append(row)
        for row in zip(HERTZ, H.real, H.imag, strict=True):
            sheet.append([None, *row])
    book.save(tmp_path / "tap.xlsx")
    with pytest.raises(rollcut.CaseError, match="Say which with `sheet`"):
        fit(tmp_path / "tap.xlsx")
    assert fit(tmp_path / "tap.xlsx", sheet="y")[0] == pytest.approx(np.array(TRUE["x"]), rel=1e-4)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize(("label", "scale"), [("NONE", 1), ("g", 9.80665)])
def test_a_universal_file(binary, label, scale, tmp_path):
    record = pyuff.prepare_58(
        binary=binary,
        func_type=4,
        rsp_node=1,
        rsp_dir=1,
        ref_node=1,
        ref_dir=-1,
        data=-ACCELERANCE / scale,
        x=HERTZ / (1000 if binary else 1),
        abscissa_axis_units_lab="kHz" if binary else "Hz",
        id1="tip",
        rsp_ent_name="t",
        ref_ent_name="t",
        abscissa_spacing=1,
        abscissa_spec_data_type=18,
        ordinate_spec_data_type=12,
        orddenom_spec_data_type=13,
        ordinate_axis_units_lab=label,
        orddenom_axis_units_lab="NONE" if scale == 1 else "N",
    )
    pyuff.UFF(str(tmp_path / "tap.uff")).write_sets(record, "add")
    modes, warnings = fit(tmp_path / "tap.uff")
    assert modes == pytest.approx(np.array(TRUE["x"]), rel=1e-4)
    assert warnings == ()
    (tmp_path / "cut.uff").write_bytes((tmp_path / "tap.uff").read_bytes()[:3000])
    with pytest.raises(rollcut.CaseError, match="cut short"):
        fit(tmp_path / "cut.uff")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace(" [m/N]", ""), "does not say what it holds"),
        (PLAIN.replace("m/N", "V"), "unknown unit 'V'"),
        (PLAIN.replace(" [Hz]", ""), "Give frequency_unit"),
        (PLAIN.partition("\n")[2], "does not say what its columns are"),
        (text("f [Hz],mag [m/N],phase", HERTZ, np.abs(H), np.angle(H)), "Give phase_unit"),
        (PLAIN + PLAIN.partition("\n")[2], "repeat or turn back"),
        (PLAIN + "5000,1e-9", "lacks a value"),
        (PLAIN.replace("\n1000,", "\n1OOO,"), "line 102: '1OOO' is not a number"),
        (PLAIN.replace("\n0,", "\nn/a,"), "line 2: 'n/a' is not a number"),
        (GERMAN + "5000;1.5;1.5", "one decimal mark"),
        (
            text(
                "f [Hz],re [m/N],im [m/N]",
                HERTZ,
                *np.random.default_rng(0).normal(0, 1e-7, (2, 500)),
            ),
            "no resonance",
        ),
        ("just some words", "no table of numbers"),
        ("", "is empty"),
    ],
    ids=range(13),
)
def test_what_a_file_does_not_say_is_asked_for(content, message, tmp_path):
    (tmp_path / "tap.csv").write_text(content)
    with pytest.raises(rollcut.CaseError, match=f"tool.frf.x: .*{message}"):
        fit(tmp_path / "tap.csv")


def saved(values, folder, hertz=HERTZ):
    (folder / "tap.csv").write_text(
        text("f [Hz],re [m/N],im [m/N]", hertz, values.real, values.imag)
    )
    return folder / "tap.csv"


@pytest.mark.parametrize("values", [-H, H.conj(), -H.conj()], ids=["sign", "imaginary", "real"])
def test_a_reversed_sign_is_put_right_with_a_warning(values, tmp_path):
    modes, warnings = fit(saved(values, tmp_path))
    assert modes == pytest.approx(np.array(TRUE["x"]), rel=1e-4)
    assert "reversed" in warnings[0]


def test_a_poor_fit_is_flagged(tmp_path):
    assert "poor" in fit(saved(H, tmp_path), modes=1)[1][0]


@pytest.mark.parametrize("seed", range(12))
def test_random_noisy_modes_are_found_and_no_others(seed, tmp_path):
    rng = np.random.default_rng(seed)
    count, hertz = 1 + seed % 4, np.arange(2.0, 6000, 2)
    frequency = rng.uniform(400, 1000) * np.cumprod(rng.uniform(1.12, 1.55, count))
    stiffness = 10 ** rng.uniform(6.7, 7.7, count)
    true = np.c_[
        frequency, rng.uniform(0.01, 0.05, count), stiffness / (2 * np.pi * frequency) ** 2
    ]
    values = receptance(true, hertz)
    noise = rng.normal(size=(2, len(hertz), 2)) @ [1, 1j]
    drift = seed % 2 * 1e-3 / hertz**2
    found, _ = fit(
        saved(values * (1 + 0.02 * noise[0]) + 5e-4 * noise[1] / hertz**2 + drift, tmp_path, hertz)
    )
    assert found.shape == true.shape
    assert np.all(np.abs(found / true - 1) < [0.003, 0.05, 0.05])


@pytest.mark.parametrize("kind", ["reduced", "full"])
def test_a_mode_above_the_band_stays_as_a_flexibility(kind, tmp_path):
    file = saved(H + receptance([(30000, 0.02, 1 / (2e-8 * (2 * np.pi * 30000) ** 2))]), tmp_path)
    result = rollcut.run(
        case("slot", {"tool.modes": None, "tool.frf": {"x": file, "y": file}, "solver.kind": kind})
    )
    last = result.time > result.time[-1] - 60 / 5000 + 1e-9
    assert result.tool_displacement[last, 1].mean() == pytest.approx(
        6 * (H[0].real + 2e-8), rel=0.005
    )
    assert np.abs(result.patch_displacement).max() < 1e-18


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("low", [60, 110])
@pytest.mark.slow
def test_a_low_resonance_is_not_taken_for_the_blow_up(low, noise, tmp_path):
    hertz, modes = np.arange(2.0, 10000, 2), [(low, 0.04, 2e6 / (2 * np.pi * low) ** 2), *TRUE["x"]]
    scatter = np.random.default_rng(low).normal(size=(len(hertz), 2)) @ [1, 1j]
    values = receptance(modes, hertz) * (1 + noise * scatter)
    (tmp_path / "tap.csv").write_text(
        text(PLAIN.partition("\n")[0], hertz, values.real, values.imag)
    )
    assert fit(tmp_path / "tap.csv")[0] == pytest.approx(np.array(modes), rel=0.05)


def test_a_band_that_starts_just_below_a_mode_keeps_it(tmp_path):
    (tmp_path / "tap.csv").write_text(PLAIN)
    modes, _ = fit(tmp_path / "tap.csv", band=["1400 Hz", "4000 Hz"])
    assert modes == pytest.approx(np.array(TRUE["x"]), rel=0.01)


def test_the_frequency_is_found_by_its_unit_and_a_pound_is_a_force(tmp_path):
    values = ACCELERANCE * 4.448222 / 9.80665
    table = text("Line,X [Hz],Re [g/lb],Im [g/lb]", HERTZ / 10, HERTZ, values.real, values.imag)
    (tmp_path / "tap.csv").write_text(table)
    assert fit(tmp_path / "tap.csv")[0] == pytest.approx(np.array(TRUE["x"]), rel=1e-4)
    (tmp_path / "tap.csv").write_text(table.replace("g/lb", "V"))
    with pytest.raises(rollcut.CaseError, match="unknown unit 'V'"):
        fit(tmp_path / "tap.csv", quantity="accelerance")
