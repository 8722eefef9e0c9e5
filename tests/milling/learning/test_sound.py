"""Verdicts from recordings: made of known lines, and from cuts simulated in time."""

import numpy as np
import pytest
from scipy.io import wavfile

import rollcut
from helpers import case
from milling.learning.shop import HEADINGS, machine, said
from rollcut.milling.learning._sound import hear
from rollcut.readers.measurements._wav import read_wav

RATE, SPEED, MODES = 22050, 12300 / 60, (922.0, 922.0)


def sound(*lines, speed=SPEED, teeth=2, seconds=2.0, noise=0.02, runout=0.1, seed=0):
    """The teeth's harmonics, of amplitude 1 near the mode; and lines of frequency and amplitude."""
    random, time = np.random.default_rng(seed), np.arange(round(RATE * seconds)) / RATE
    orders = np.arange(1, 4000 / speed)
    sizes = np.where(orders % teeth, runout, 1.0) / (1 + (orders * speed / 900 - 1) ** 2)
    return noise * random.normal(size=len(time)) + sum(
        size * np.sin(2 * np.pi * (frequency * time + random.random()))
        for frequency, size in [*zip(orders * speed, sizes, strict=True), *lines]
    )


@pytest.mark.parametrize("true", [0.975, 1.0, 1.012])
@pytest.mark.parametrize("speed", [3000 / 60, SPEED, 24000 / 60])
def test_chatter_is_told_from_the_harmonics_of_the_true_speed(speed, true):
    stable = hear(sound(speed=true * speed), RATE, speed, 2, MODES)
    assert stable.chatters is False
    assert stable.speed == pytest.approx(true * speed, rel=1e-3)
    pitch = (900 // speed + 0.3) * true * speed
    heard = hear(
        sound((pitch, 3), (pitch - 2 * true * speed, 1), speed=true * speed), RATE, speed, 2, MODES
    )
    assert heard.chatters
    assert heard.frequency == pytest.approx(pitch, abs=1)


def test_loud_chatter_is_never_called_stable_wherever_it_lies():
    random, verdicts = np.random.default_rng(1), []
    for seed in range(60):
        speed, teeth, pitch = (
            random.uniform(40, 400),
            random.integers(1, 5),
            random.uniform(850, 1100),
        )
        true, passing = speed * random.uniform(0.98, 1.02), teeth * speed
        if abs(pitch / (teeth * true) - round(pitch / (teeth * true))) * teeth * true < 4:
            continue  # on a harmonic of the teeth it is no chatter
        lines = [(abs(pitch + n * teeth * true), 5 / (1 + 3 * abs(n))) for n in range(-2, 3)]
        record = sound(*lines, speed=true, teeth=teeth, seconds=1, seed=seed)
        verdicts.append(hear(record, RATE, passing / teeth, teeth, MODES).chatters)
    assert False not in verdicts
    assert verdicts.count(True) > 0.85 * len(verdicts)


def test_hum_is_no_chatter_but_chatter_at_its_frequency_is():
    hum = [(50, 2), (150, 1.5), (250, 1)]
    assert hear(sound(*hum, speed=46), RATE, 46, 2, (130, 900)).chatters is False
    assert hear(sound((50, 0.5), (150, 4), speed=46), RATE, 46, 2, (130, 900)).chatters


def test_a_short_burst_of_chatter_counts():
    record = sound(seconds=8)
    record[-RATE // 2 :] += 3 * np.sin(2 * np.pi * 950 * np.arange(RATE // 2) / RATE)
    assert hear(record, RATE, SPEED, 2, MODES).chatters


@pytest.mark.parametrize(
    ("record", "doubt"),
    [
        (lambda: sound((5 * SPEED, 3)), "period-doubling"),
        (lambda: sound((950, 0.3)), "too faint"),
        (lambda: sound((2345, 3)), "far from any mode"),
        (lambda: sound(seconds=0.05), "shorter"),
        (lambda: np.zeros(RATE), "silent"),
        (lambda: np.random.default_rng(0).normal(size=RATE), "only noise"),
        (lambda: sound(noise=3), "noisy"),
        (lambda: sound(speed=1.13 * SPEED), "cannot be heard"),
        (lambda: sound(speed=2 * SPEED, runout=0), "cannot be heard"),
    ],
)
def test_a_doubtful_recording_gives_no_verdict(record, doubt):
    heard = hear(record(), RATE, SPEED, 2, MODES)
    assert heard.chatters is None
    assert doubt in heard.doubt


@pytest.mark.parametrize(("depth", "is_stable"), [("0.2 mm", True), ("1 mm", False)])
def test_the_motion_of_a_simulated_cut_gets_the_verdict_of_its_run(depth, is_stable):
    cut = {"spindle_speed": "15000 rpm", "axial_depth": depth, "radial_depth": "19 mm"}
    run = rollcut.run(case("slot", cut=cut | {"path": [["0 mm"] * 3, ["60 mm", "0 mm", "0 mm"]]}))
    assert run.stable == is_stable
    motion = np.interp(np.arange(0, run.time[-1], 1 / RATE), run.time, run.tool_displacement[:, 0])
    heard = hear(motion - motion.mean(), RATE, 15100 / 60, 2, MODES)
    assert heard.chatters is not is_stable
    assert heard.chatters is not None
    assert heard.frequency == (
        None if is_stable else pytest.approx(run.chatter_frequency, rel=0.01)
    )


@pytest.mark.parametrize("kind", [np.uint8, np.int16, np.int32, np.float32])
def test_every_sample_format_and_the_louder_channel_is_read(kind, tmp_path):
    record = sound((950, 3))
    both = np.column_stack([0 * record, record / np.abs(record).max()])
    if kind is not np.float32:
        both = 0.45 * np.iinfo(kind).max * (both + (kind is np.uint8))
    wavfile.write(tmp_path / "cut.wav", RATE, both.astype(kind))
    assert hear(*read_wav(tmp_path / "cut.wav"), SPEED, 2, MODES).frequency == pytest.approx(
        950, abs=1
    )


def test_recordings_stand_for_results_in_a_table(tmp_path):
    records = {"quiet": sound(), "loud": sound((950, 3)), "flip": sound((5 * SPEED, 3))}
    for name, record in records.items():
        wavfile.write(tmp_path / f"{name}.wav", RATE, record.astype(np.float32))
    rows = [
        "12200,0.5,quiet.wav,",
        "12300,4,,loud.wav",
        "12300,2,flip.wav,",
        "12300,5,chatter,quiet.wav",
    ]
    (tmp_path / "cuts.csv").write_text("\n".join([f"{HEADINGS},sound", *rows]))
    result = rollcut.learn(machine(speeds=["12000 rpm"]), tmp_path / "cuts.csv")
    found = result._report.tables()["predictions.csv"]
    assert found["result"] == ["stable", "chatter", "", "chatter"]
    assert found["chatter_frequency_hz"][1] == pytest.approx(950, abs=1)
    assert "line 4: flip.wav gives no verdict" in said(result)
    assert "line 5: quiet.wav sounds stable, against the typed result" in said(result)


@pytest.mark.parametrize(
    ("content", "fault"), [(None, "does not exist"), (b"RIFF1234", "no WAV file")]
)
def test_a_missing_or_damaged_recording_is_refused_with_its_line(content, fault, tmp_path):
    if content:
        (tmp_path / "cut.wav").write_bytes(content)
    (tmp_path / "cuts.csv").write_text(f"{HEADINGS}\n12000,1,cut.wav")
    with pytest.raises(rollcut.CaseError, match=f"line 2: .*{fault}"):
        rollcut.learn(machine(), tmp_path / "cuts.csv")
