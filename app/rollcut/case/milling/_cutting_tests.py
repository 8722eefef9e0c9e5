"""The cuts in which forces were measured, and their mean forces from the files."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from rollcut.case._schema import Angle, AnyCase, Count, File, Size, between, fault
from rollcut.case.milling._shop_words import direction, feed_per_tooth, radial_depth
from rollcut.case.milling._tool import ShapeSection
from rollcut.milling.geometry._cutter import Cut, Tool
from rollcut.milling.measured._steady_force import SteadyForce, steady_force
from rollcut.readers._units import FORCE, unit_size
from rollcut.readers.measurements._force_table import (
    Conditions,
    ForceRecord,
    MeanForces,
    read_forces,
)
from rollcut.support._errors import CaseError
from rollcut.support._types import Floats


class CuttingTests(ShapeSection):
    table: File | Annotated[tuple[File, ...], Field(min_length=1)]
    teeth: Count
    axial_depth: Size
    direction: Annotated[Literal["slot", "up", "down"], AnyCase]
    diameter: Size | None
    radial_depth: Size | None
    on: Annotated[Literal["tool", "workpiece"], AnyCase]
    sheet: str | None
    feeds: tuple[Size, ...] | None
    force_unit: str | None
    helix: Annotated[Angle, between(-1.4, 1.4, "must lie between -80 and 80 deg.")] = 0.0
    size_effect: bool

    @model_validator(mode="before")
    @classmethod
    def _take_shop_words(cls, given: dict[str, Any]) -> dict[str, Any]:
        feeds = [feed_per_tooth(own, given["teeth"]) for own in given["feeds"] or ()]
        return given | {
            "direction": direction(given["direction"]),
            "radial_depth": radial_depth(given["radial_depth"], given["diameter"]),
            "feeds": feeds or None,
        }

    @field_validator("force_unit")
    @classmethod
    def _is_a_force(cls, unit: str | None) -> str | None:
        if unit is not None:
            unit_size(unit, FORCE)
        return unit

    @property
    def files(self) -> tuple[Path, ...]:
        return self.table if isinstance(self.table, tuple) else (self.table,)

    def tool_and_cut(self, feed: float) -> tuple[Tool, Cut]:
        profile = self.profile(self.diameter or 1.0)
        tool = Tool(teeth=self.teeth, helix=self.helix, **asdict(profile))
        direction: Literal["up", "down"] = "up" if self.direction == "up" else "down"
        return tool, Cut(direction, 1.0, self.axial_depth, self.radial_depth or tool.diameter, feed)

    @model_validator(mode="after")
    def _check(self) -> Self:
        tool, cut = self.tool_and_cut(0.0)
        if self.diameter is None and not tool.profile.is_cylinder:
            raise fault("diameter", "missing. A cutter that is no cylinder needs it.")
        if cut.cross_section(tool).lowest >= cut.axial_depth * (1 - 1e-6):
            raise fault(
                "axial_depth",
                "the cutter's round or pointed end does not reach the wall at this depth.",
            )
        if self.direction != "slot" and (self.diameter is None or self.radial_depth is None):
            raise fault(
                "diameter", f"{self.direction} milling needs the diameter and the radial depth."
            )
        if self.radial_depth is not None and self.radial_depth > (self.diameter or np.inf) * (
            1 + 1e-9
        ):
            raise fault("radial_depth", "is above the diameter. Make it at most that.")
        if (
            self.direction == "slot"
            and self.radial_depth
            and not np.isclose(self.radial_depth, self.diameter or 0)
        ):
            raise fault(
                "direction",
                "a cut that is narrower than the tool is up or down milling. Say which.",
            )
        return self


def _feeds_of(records: list[ForceRecord], given: tuple[float, ...] | None) -> list[float]:
    if given is None:
        for record in (own for own in records if own.feed is None):
            raise CaseError(
                f"{record.name} is a time record, and does not state its feed. Give one record for "
                'each feed, each with a --feed like "0.05 mm", or a table with one row of means '
                "for each feed."
            )
        return [record.feed or 0.0 for record in records]
    if len(given) != len(records):
        raise CaseError(
            f"feeds: {len(given)} are given for {len(records)} time records. Give one for each, in order."
        )
    for record, feed in zip(records, given, strict=True):
        if record.feed and abs(record.feed / feed - 1) > 0.01:
            raise CaseError(
                f"{record.name} states a feed of {1e3 * record.feed:.4g} mm per tooth, "
                f"not {1e3 * feed:.4g} mm."
            )
    return list(given)


def mean_forces(tests: CuttingTests) -> tuple[Floats, Floats, list[SteadyForce]]:
    """The feeds per tooth, the mean force at each as it was measured, and what was used of any records."""
    given = Conditions(**{key: getattr(tests, key) for key in Conditions.__dataclass_fields__})
    read = [read_forces(file, tests.sheet, given) for file in tests.files]
    means = [own for own in read if isinstance(own, MeanForces)]
    records = [record for own in read if isinstance(own, list) for record in own]
    feeds = np.concatenate([*(own.feeds for own in means), _feeds_of(records, tests.feeds)])
    if np.ptp(feeds) <= 1e-6 * feeds.max():
        what = "is a time record of one feed" if records else "has one feed"
        raise CaseError(
            f"{tests.files[0].name} {what}, but at least two different feeds are needed: a record, or one "
            "row of means, for each feed."
        )
    steady = [steady_force(own.forces, own.step, own.name) for own in records]
    return feeds, np.vstack([*(own.forces for own in means), *(own.mean for own in steady)]), steady
