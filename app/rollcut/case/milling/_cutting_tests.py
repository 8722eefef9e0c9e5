"""The cut in which a table of mean forces was measured."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from rollcut.case._schema import AnyCase, Count, File, Section, Size, fault


class CuttingTests(Section):
    table: File
    teeth: Count
    axial_depth: Size
    direction: Annotated[Literal["slot", "up", "down"], AnyCase]
    diameter: Size | None
    radial_depth: Size | None
    on: Annotated[Literal["tool", "workpiece"], AnyCase]
    sheet: str | None

    @model_validator(mode="after")
    def _check(self) -> Self:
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
