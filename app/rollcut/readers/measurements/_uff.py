"""Frequency responses and hammer records from dataset 58 of a universal file, through pyuff."""

import contextlib
import io
import tempfile
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from rollcut.readers._files import read_bytes
from rollcut.readers._headings import without_factor
from rollcut.readers._table import MOST_MEGABYTES
from rollcut.readers._units import FORCE, FREQUENCY, TIME, Kind, size_if
from rollcut.readers._universal import Dataset, UnitSystem, datasets
from rollcut.readers.measurements._motion_units import meaning
from rollcut.readers.measurements._tap_test_file import HammerRecord, Reading, Spectrum, TapTestFile
from rollcut.support._errors import CaseError, warn

_TIME_RESPONSE, _FRF, _COHERENCE = 1, 4, 6
_FORCES, _MOTIONS = (9, 13), {8: "m", 11: "m/s", 12: "m/s^2"}
_BY_QUANTITY = {"receptance": "m", "mobility": "m/s", "accelerance": "m/s^2"}
_HEADER_LINES = 11

type _Function = dict[str, Any]


def _ascii(header: bytes) -> bytes:
    """pyuff loses the ² and µ of a unit. One character stands for each, as the columns are fixed."""
    try:
        text = header.decode()
    except UnicodeDecodeError:
        text = header.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFKC", text).replace("μ", "u").encode("ascii", errors="replace")


def _function(dataset: Dataset, copy: Path) -> _Function:
    import pyuff

    *header, values = dataset.body.split(b"\n", _HEADER_LINES)
    body = _ascii(b"".join(line + b"\n" for line in header)) + values
    copy.write_bytes(b"    -1\n    " + dataset.head + body + b"    -1\n")
    try:
        with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
            found = pyuff.UFF(str(copy)).read_sets(0)
        # pyuff leaves out the fields that a line is too short for.
        labels = {f"{axis}_axis_units_lab": "" for axis in ("abscissa", "ordinate", "orddenom")}
        found = labels | dict.fromkeys(("rsp_node", "rsp_dir", "ref_node", "ref_dir"), 0) | found
        count = found["num_pts"]
        if found["func_type"] is not None and 0 < count <= len(found["data"]) < count + 6:
            return found | {
                "data": found["data"][:count],
                "x": found["x"][:count],
                "units": dataset.units,
            }
    except Exception:  # pyuff raises nothing more specific
        pass
    raise CaseError(
        f"the dataset at line {dataset.line} is damaged: its numbers are not in their columns, or not as "
        "many as it states. Export it again."
    )


def _functions(path: Path) -> list[_Function]:
    content = read_bytes(path, MOST_MEGABYTES)
    try:
        with tempfile.TemporaryDirectory() as folder:
            found = [own for own in datasets(content, "it") if own.number == 58]
            return [_function(own, Path(folder) / "copy.uff") for own in found]
    except CaseError as error:
        raise CaseError(f"{path.name}: {error}") from None


def _place(function: _Function, end: str = "rsp") -> tuple[int, int]:
    return function[f"{end}_node"] or 0, function[f"{end}_dir"] or 0


def _chosen[T](test: TapTestFile, choices: list[T], descriptions: list[str]) -> T:
    if (test.record is None and len(choices) > 1) or (test.record or 1) > len(choices):
        listed = "; ".join(f"{n} is {own}" for n, own in enumerate(descriptions[:12], 1))
        raise CaseError(
            f"{test.file.name} holds {len(choices)} responses. Choose one, like "
            f'{{ file = "{test.file.name}", record = 1 }}: {listed}.'
        )
    return choices[(test.record or 1) - 1]


def _sign(test: TapTestFile, sensor: tuple[int, int], hit: tuple[int, int]) -> int:
    if sensor[0] != hit[0] or abs(sensor[1]) != abs(hit[1]):
        warn(
            f"{test.file.name}: the hit and the sensor differ in node or direction. Both should be "
            "at the tool's tip."
        )
    return -1 if sensor[1] * hit[1] < 0 else 1


def _label(function: _Function, axis: str, file: str) -> tuple[str, float]:
    label = function[f"{axis}_axis_units_lab"].strip()
    unit, factor = without_factor(f"[{label}]", file)
    return "" if label.upper() in ("NONE", "EU") else unit[1:-1], factor


def _abscissa(test: TapTestFile, function: _Function, kind: Kind, given: str | None) -> Any:
    stated, factor = _label(function, "abscissa", test.file.name)
    if (size := size_if(given or stated or kind.unit, kind)) is None:
        advice = ' Give frequency_unit, like "Hz".' * (kind is FREQUENCY)
        raise CaseError(
            f"{test.file.name} has the unknown unit '{given or stated}' for {kind.name}.{advice}"
        )
    if not np.isclose(size, size_if(stated, kind) or size):
        warn(f"{test.file.name} says that it is in {stated}, but is read as frequency_unit says.")
    return size * factor * np.asarray(function["x"], dtype=float).clip(-1e60, 1e60)


def _unit(
    test: TapTestFile, motion: _Function, force: _Function, force_axis: str
) -> tuple[str, float]:
    """A label holds. Without one, the file's units of length and force do, and without those SI."""
    name, system = test.file.name, motion["units"] or UnitSystem(1, 1)
    (top, above), (bottom, below) = (
        _label(motion, "ordinate", name),
        _label(force, force_axis, name),
    )
    kind = motion.get("ordinate_spec_data_type")
    if kind in _FORCES and not test.unit:
        raise CaseError(
            f"{name} holds a force per motion. Export its inverse, the motion per force."
        )
    if meaning(top) and (not bottom or top.endswith(bottom)):
        return top, above
    is_per_force = force.get(f"{force_axis}_spec_data_type") in _FORCES or bool(
        test.quantity or bottom
    )
    if not (is_per_force and (top or kind in _MOTIONS or test.quantity)):
        return top, above
    if not ((top and bottom) or test.unit) and "EU" in motion["ordinate_axis_units_lab"].upper():
        warn(
            f"{name} is in engineering units, read as its own or as SI. If they differ, give `unit`."
        )
    if bottom == "MN" and np.isclose(system.force, 1e-3):  # a writer that knows only capitals
        bottom = "mN"
    labelled = top and (meaning(f"({top})/N") or ("", None))[1], size_if(bottom, FORCE)
    if motion["units"] and any(
        own and abs(own / other - 1) > 1e-3
        for own, other in zip(labelled, (system.length, system.force), strict=True)
    ):
        warn(
            f"{name}: its labels differ from its dataset of units. The labels are taken; if that is "
            "wrong, give `unit`."
        )
    unlabelled = _MOTIONS.get(kind or 0) or _BY_QUANTITY.get(test.quantity or "")
    if test.quantity and not top:
        unlabelled = _BY_QUANTITY[test.quantity]
        if _MOTIONS.get(kind or 0, unlabelled) != unlabelled:
            warn(
                f"{name} says that its motion is in {_MOTIONS[kind or 0]}, but is read as the case says."
            )
    factor = (above if top else system.length) / (below if bottom else system.force)
    return f"({top or unlabelled})/({bottom or 'N'})", factor


def _spectrum(
    test: TapTestFile, responses: list[_Function], coherences: list[_Function]
) -> Reading:
    template = "'{}', node {} direction {} from a hit at node {} direction {}"
    listed = [
        template.format(own.get("id1", "").strip(), *_place(own), *_place(own, "ref"))
        for own in responses
    ]
    found = _chosen(test, responses, listed)
    if not np.iscomplexobj(found["data"]):
        raise CaseError(f"{test.file.name} lacks the phase. Export the complex FRF again.")
    ends = _place(found), _place(found, "ref")
    values = np.where(np.isfinite(found["data"]), found["data"], np.nan) * _sign(test, *ends)
    belonging = [
        np.real(own["data"])
        for own in coherences
        if (_place(own), _place(own, "ref")) == ends and len(own["data"]) == len(values)
    ]
    frequency = _abscissa(test, found, FREQUENCY, test.frequency_unit)
    spectrum = Spectrum(frequency, values, belonging[0] if len(belonging) == 1 else None)
    return Reading(spectrum, *_unit(test, found, found, "orddenom"))


def _record(test: TapTestFile, signals: list[_Function]) -> Reading:
    """Each force goes with the sensor's record of the same rank."""
    forces, sensors = [], dict[tuple[int, int], list[_Function]]()
    for own in signals:
        if own.get("ordinate_spec_data_type") in _FORCES or size_if(
            _label(own, "ordinate", "")[0], FORCE
        ):
            forces.append(own)
        else:
            sensors.setdefault(_place(own), []).append(own)
    name, listed = test.file.name, [f"node {node} direction {axis}" for node, axis in sensors]
    motions = _chosen(test, list(sensors.values()), listed) if sensors else []
    pairs = list(zip(forces, motions, strict=False))
    times = [_abscissa(test, own, TIME, None) for own in (*forces, *motions)]
    steps = [np.diff(own) for own in times]
    if (
        not 0 < len(forces) == len(motions)
        or any(
            len(force["x"]) != len(motion["x"]) or len(force["x"]) < 2 for force, motion in pairs
        )
        or len({(_place(force), _unit(test, motion, force, "ordinate")) for force, motion in pairs})
        > 1
        or not all(np.all(np.abs(own - steps[0].mean()) < 0.1 * steps[0].mean()) for own in steps)
        or np.ptp(np.reshape([own[0] for own in times], (2, -1)), axis=0).max()
        > 0.1 * steps[0].mean()
    ):
        raise CaseError(
            f"{name} holds time records, but not one of the hammer for each of the sensor, all alike in "
            "place, unit and sampling."
        )
    sign = _sign(test, _place(motions[0]), _place(forces[0]))
    takes = [
        np.column_stack([force["data"].real, sign * motion["data"].real]) for force, motion in pairs
    ]
    if not all(np.all(np.abs(own) < 1e60) for own in takes):
        raise CaseError(f"{name} has a value that is not a finite number.")
    return Reading(
        HammerRecord(float(steps[0].mean()), takes), *_unit(test, motions[0], forces[0], "ordinate")
    )


def read_uff(test: TapTestFile) -> Reading:
    by_type: dict[int, list[_Function]] = {}
    for function in _functions(test.file):
        by_type.setdefault(function["func_type"], []).append(function)
    if _TIME_RESPONSE in by_type and (_FRF not in by_type or test.form == "time-record"):
        return _record(test, by_type[_TIME_RESPONSE])
    if _FRF not in by_type:
        raise CaseError(
            f"{test.file.name} holds no frequency response and no time records (dataset 58, type 4 or 1)."
        )
    return _spectrum(test, by_type[_FRF], by_type.get(_COHERENCE, []))
