"""Frequency responses from dataset 58 of a universal file, through pyuff."""

import contextlib
import io
import re
import tempfile
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from rollcut.readers._files import decode, read_bytes
from rollcut.readers._table import MOST_MEGABYTES
from rollcut.readers._tap_test_file import TapTestFile
from rollcut.readers._units import FREQUENCY, unit_size
from rollcut.support._errors import CaseError, warn
from rollcut.support._types import Complexes, Floats

_FRF, _FORCES = 4, (9, 13)
_MOTIONS = {8: "m", 11: "m/s", 12: "m/s^2"}
_HEADER = re.compile(rb"(?m)^ +-1 *\r?\n +58(?:.*\n){12}")


def _ascii(header: re.Match[bytes]) -> bytes:
    """pyuff loses the ² and µ of a unit. One character stands for each, as the columns are fixed."""
    try:
        text = header[0].decode()
    except UnicodeDecodeError:
        text = header[0].decode("cp1252", errors="replace")
    return unicodedata.normalize("NFKC", text).replace("μ", "u").encode("ascii", errors="replace")


def _datasets(path: Path) -> list[dict[str, Any]]:
    import pyuff

    content = read_bytes(path, MOST_MEGABYTES)
    if not re.search(rb"(?m)^ +58[bB]", content):
        content = decode(content, path.name).encode()
    if not content.rstrip().endswith(b"-1"):
        raise CaseError(f"{path.name} is cut short, or no universal file. Export it again.")
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        copy = Path(folder) / "copy.uff"
        copy.write_bytes(_HEADER.sub(_ascii, content))
        try:
            file = pyuff.UFF(str(copy))
            return [
                file.read_sets(int(n))
                for n in np.flatnonzero(np.isin(file.get_set_types(), (58, 164)))
            ]
        except Exception as error:  # pyuff raises nothing more specific
            raise CaseError(f"{path.name} is damaged ({error}). Export it again.") from None


def _describe(number: int, record: dict[str, Any]) -> str:
    places = [
        f"node {record[f'{end}_node']} direction {record[f'{end}_dir']}" for end in ("rsp", "ref")
    ]
    return f"{number} is '{record['id1'].strip()}', {places[0]} from a hit at {places[1]}"


def read_uff(test: TapTestFile) -> tuple[Floats, Complexes, str]:
    """Frequencies in Hz, values, and their unit if the file tells it."""
    path, number = test.file, test.record
    datasets = _datasets(path)
    records = [found for found in datasets if found["type"] == 58 and found["func_type"] == _FRF]
    if not records:
        raise CaseError(f"{path.name} holds no frequency response function (dataset 58, type 4).")
    if (number is None and len(records) > 1) or (number or 1) > len(records):
        choices = "; ".join(_describe(n, record) for n, record in enumerate(records[:12], 1))
        raise CaseError(
            f"{path.name} holds {len(records)} responses. Choose one, like "
            f'{{ file = "{path.name}", record = 1 }}: {choices}.'
        )
    record = records[(number or 1) - 1]
    values = np.asarray(record["data"])
    if not np.iscomplexobj(values) or len(values) != record["num_pts"]:
        raise CaseError(
            f"{path.name} lacks the phase, or some of its values. Export the complex FRF again."
        )
    if record["rsp_node"] != record["ref_node"] or abs(record["rsp_dir"]) != abs(record["ref_dir"]):
        warn(
            f"{path.name}: the hit and the sensor differ in node or direction. Both should be "
            "at the tool's tip."
        )
    values = values * (-1 if record["rsp_dir"] * record["ref_dir"] < 0 else 1)

    top, bottom = (record[f"{axis}_axis_units_lab"].strip() for axis in ("ordinate", "orddenom"))
    top, bottom = ("" if label.upper() in ("NONE", "EU") else label for label in (top, bottom))
    unit = f"({top})/({bottom})" if top and bottom else top
    motion, is_per_force = (
        _MOTIONS.get(record["ordinate_spec_data_type"]),
        record["orddenom_spec_data_type"] in _FORCES,
    )
    if not (unit or bottom or test.unit) and motion and is_per_force:
        # Without labels the format's own rule holds: SI, unless dataset 164 gives factors.
        unit = f"{motion}/N"
        if "EU" in record["ordinate_axis_units_lab"].upper():
            warn(
                f"{path.name} is in engineering units, read as {unit}. If they differ, give `unit`."
            )
        for system in [found for found in datasets if found["type"] == 164][:1]:
            values = values * system["force"] / system["length"]
    return np.asarray(record["x"], dtype=float) * _hertz(test, record), values, unit


def _hertz(test: TapTestFile, record: dict[str, Any]) -> float:
    unit = test.frequency_unit or record["abscissa_axis_units_lab"].strip()
    try:
        return 1.0 if unit.upper() in ("", "NONE", "EU") else unit_size(unit, FREQUENCY)
    except ValueError:
        raise CaseError(
            f"{test.file.name} has the unknown unit '{unit}' for a frequency. Give "
            'frequency_unit, like "Hz".'
        ) from None
