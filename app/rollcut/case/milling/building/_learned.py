"""`learned.json`: the machines that test cuts leave possible, and whether they suit a case."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rollcut.case._load import blaming
from rollcut.case.milling._sections import MillingCase
from rollcut.mesh._gathered import GatheredMesh, GatheredTags
from rollcut.milling.dynamics._job import Draw, Job, TappedPart
from rollcut.milling.force._coefficients import Coefficients
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.milling.measured._tool_mode import ToolMode
from rollcut.readers._files import decode, read_bytes
from rollcut.support._errors import CaseError, warn

FORMAT_VERSION = 1
_ALIKE = 1e-3  # lets a value be rounded in another unit
_OF_MESH = {"mesh_size", "cells", "cell_type", "degree", "materials_file"}
_AGAIN = "Run `rollcut learn` again, or remove this key."

type Fingerprint = Mapping[str, float | str]
type _Positive = Annotated[float, Field(gt=0)]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Machine(_Stored):
    """The modes are in the order of `_in_order`."""

    frequencies_hz: list[_Positive]
    damping_ratios: list[Annotated[float, Field(gt=0, lt=1)]]
    kt_pa: _Positive
    kr_pa: float
    ka_pa: float
    exponent: Annotated[float, Field(ge=0, lt=0.8)]
    part_factors: tuple[_Positive, _Positive] | None


class _Learned(_Stored):
    format_version: Literal[1]
    tool: dict[str, float]
    cutting: dict[str, float]
    part: dict[str, float | str] | None
    radial_depths_mm: list[_Positive]
    central: _Machine
    draws: Annotated[list[_Machine], Field(min_length=1)]


def _in_order(modes: Sequence[ToolMode]) -> list[int]:
    """So that the order in which they were typed does not matter."""
    return sorted(range(len(modes)), key=lambda n: (modes[n].axis, modes[n].frequency))


def _of_modes(modes: Sequence[ToolMode]) -> dict[str, float]:
    keys: dict[str, float] = {
        f"modes in {name}": sum(mode.axis == axis for mode in modes)
        for axis, name in enumerate("xyz")
    }
    for number, index in enumerate(_in_order(modes), 1):
        mode = modes[index]
        keys[f"mode {number} frequency [Hz]"] = mode.frequency
        keys[f"mode {number} damping ratio"] = mode.damping_ratio
        keys[f"mode {number} mass [kg]"] = mode.mass
    return keys


def _of_tool(tool: Tool) -> dict[str, float]:
    lengths, angles = ("diameter", "corner_radius", "stickout"), ("helix", "taper", "point_angle")
    return {
        "teeth": tool.teeth,
        **{f"{key} [mm]": 1e3 * (getattr(tool, key) or 0) for key in lengths},
        **{f"{key} [deg]": math.degrees(getattr(tool, key)) for key in angles},
        **{f"pitch {n} [deg]": math.degrees(gap) for n, gap in enumerate(tool.gaps, 1)},
        **_of_modes(tool.modes),
    }


def _leaves(value: Any, key: str) -> Iterator[tuple[str, float | str]]:
    if isinstance(value, BaseModel | tuple):
        for name, inner in value if isinstance(value, BaseModel) else enumerate(value, 1):
            if name not in _OF_MESH:
                yield from _leaves(inner, f"{key}.{name}")
    elif isinstance(value, Path):  # by its content, so that the folder may move
        yield key, hashlib.sha256(read_bytes(value, 10**5)).hexdigest()
    elif isinstance(value, GatheredMesh | GatheredTags):
        yield key, value.description
    elif value is not None:
        yield key, value if isinstance(value, str) else float(value)


def part_fingerprint(sections: MillingCase, tapped: TappedPart) -> Fingerprint | None:
    """What makes a flexible part the same one, on whatever mesh. `None` for a rigid one."""
    if sections.meshed_part is not None:
        return dict(_leaves(sections.meshed_part, "workpiece"))
    return _of_modes(tapped.modes) if tapped.modes else None


def _difference(stored: Fingerprint, own: Fingerprint) -> str | None:
    for key in {**stored, **own}:
        then, now = stored.get(key, "none"), own.get(key, "none")
        if isinstance(then, str) or isinstance(now, str):
            if then != now:
                return f"{key} differs"
        elif not math.isclose(then, now, rel_tol=_ALIKE, abs_tol=1e-12):
            return f"{key} was {then:.5g}, and is {now:.5g} here"
    return None


def stored_form(
    job: Job, part: Fingerprint | None, draws: Sequence[Draw], radial_depths: Sequence[float]
) -> dict[str, Any]:
    """The content of the file, for the job as it was before learning. The central draw is first."""
    order = _in_order(job.tool.modes)
    central, *others = (
        _Machine(
            frequencies_hz=[draw.modes[n].frequency for n in order],
            damping_ratios=[draw.modes[n].damping_ratio for n in order],
            kt_pa=draw.coefficients.kt,
            kr_pa=draw.coefficients.kr,
            ka_pa=draw.coefficients.ka,
            exponent=draw.coefficients.exponent,
            part_factors=draw.part,
        )
        for draw in draws
    )
    return _Learned(
        format_version=FORMAT_VERSION,
        tool=_of_tool(job.tool),
        cutting=asdict(job.coefficients),
        part=part,
        radial_depths_mm=sorted({1e3 * own for own in radial_depths}),
        central=central,
        draws=others,
    ).model_dump(mode="json")


def _read(path: Path) -> _Learned:
    text = decode(read_bytes(path, 50), path.name)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise CaseError(f"{path.name} is cut short, damaged, or no JSON. {_AGAIN}") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise CaseError(
            f"{path.name} has format_version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade rollcut."
        )
    try:
        return _Learned.model_validate(content)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"])) or "its content"
        raise CaseError(
            f"{path.name} is damaged, or not from `rollcut learn`: {place} is missing or wrong. {_AGAIN}"
        ) from None


def _draw(machine: _Machine, tool: Tool, law: Coefficients, is_same_part: bool) -> Draw:
    modes = list(tool.modes)
    for index, frequency, ratio in zip(
        _in_order(modes), machine.frequencies_hz, machine.damping_ratios, strict=True
    ):
        modes[index] = modes[index].retuned(frequency, ratio)
    return Draw(
        tuple(modes),
        replace(
            law, kt=machine.kt_pa, kr=machine.kr_pa, ka=machine.ka_pa, exponent=machine.exponent
        ),
        machine.part_factors if is_same_part else None,
    )


def is_untried(radial_depth: float, tried: Sequence[float]) -> bool:
    """What test cuts have corrected at one immersion need not hold at a very different one."""
    return bool(tried) and not min(tried) / 2 <= radial_depth <= 2 * max(tried)


def learned_draws(
    path: Path,
    tool: Tool,
    coefficients: Coefficients,
    part: Fingerprint | None,
    key: str,
    cut: Cut | None = None,
) -> tuple[Draw, ...]:
    """The central machine, then equally likely ones, of which any first few are a fair sample.

    `tool` and `coefficients` are as the case states them. `key` is blamed for any fault.
    """
    with blaming(key):
        learned = _read(path)
        for what, stored, own in (
            ("another tool", learned.tool, _of_tool(tool)),
            ("other cutting coefficients", learned.cutting, asdict(coefficients)),
        ):
            if difference := _difference(stored, own):
                raise CaseError(f"{path.name} was learned for {what}: {difference}. {_AGAIN}")
        machines = [learned.central, *learned.draws]
        if any(
            not len(own.frequencies_hz) == len(own.damping_ratios) == len(tool.modes)
            for own in machines
        ):
            raise CaseError(f"{path.name} is damaged: a draw lacks some modes. {_AGAIN}")
    is_same_part = not _difference(learned.part or {}, part or {})
    if not is_same_part and learned.part:
        warn(
            f"{key}: the test cuts were made on another part. What they say of the tool and the "
            "coefficients is used, but not what they say of the part."
        )
    if not learned.radial_depths_mm:
        warn(f"{key}: {path.name} rests on no test cut, and holds only what is assumed before any.")
    if cut is not None and is_untried(1e3 * cut.radial_depth, learned.radial_depths_mm):
        tried = ", ".join(f"{own:.3g}" for own in learned.radial_depths_mm[:8])
        warn(
            f"{key}: the test cuts were {tried} mm wide, and this cut is {1e3 * cut.radial_depth:.3g} mm. "
            "What was learned may not hold here. Add test cuts of this width."
        )
    return tuple(_draw(own, tool, coefficients, is_same_part) for own in machines)
