"""The sections [tool] and [cutting]."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from rollcut.case._schema import (
    Angle,
    Count,
    DampingRatio,
    File,
    Length,
    NotNegative,
    Number,
    Positive,
    Section,
    Size,
    Stiffness,
    Stress,
    between,
    fault,
)
from rollcut.case.milling._material import MaterialSection, with_material_looked_up
from rollcut.case.milling._tapped import (
    HolderSection,
    TapTestsSection,
    ToolModeSection,
    require_one_source,
)
from rollcut.milling.geometry._profile import Profile


class ShapeSection(Section):
    """What `coefficients` needs of a tool, too."""

    corner_radius: Annotated[Length, NotNegative] = Field(
        0.0, examples=["1.5 mm"], description="0 is a flat end mill, and half the diameter a ball."
    )
    taper: Annotated[Angle, between(-1e-300, 1.4, "must be from 0 to 80 deg.")] = Field(
        0.0,
        examples=["3 deg"],
        description="Half the angle of the flank, which widens from `diameter` upwards.",
    )
    point_angle: (
        Annotated[Angle, between(0.03, math.pi + 1e-9, "must be from 2 to 180 deg.")] | None
    ) = Field(
        None,
        examples=["90 deg"],
        description="The included angle of a drill or a chamfer mill. Flat if left out.",
    )

    def profile(self, diameter: float) -> Profile:
        if self.corner_radius > diameter / 2 * (1 + 1e-6):
            raise fault(
                "corner_radius",
                f"is more than half the diameter. A ball has {500 * diameter:.5g} mm, and none has more.",
            )
        point = (
            self.point_angle if self.point_angle and self.point_angle < math.pi - 1e-9 else math.pi
        )
        if point <= 2 * self.taper * (1 + 1e-9):
            raise fault(
                "point_angle",
                "must be more than twice the taper, or the flank never meets the point.",
            )
        return Profile(diameter, min(self.corner_radius, diameter / 2), self.taper, point)


class ToolSection(ShapeSection):
    diameter: Size = Field(
        examples=["12 mm"], description="Of the cutter; of a tapered one, at its end."
    )
    teeth: Annotated[Count, Field(le=200)] = Field(examples=[3], description="Number of teeth.")
    helix: Annotated[Angle, between(-1.4, 1.4, "must lie between -80 and 80 deg.")] = Field(
        0.0, examples=["35 deg"], description="Helix angle."
    )
    pitch: tuple[Annotated[Angle, Positive], ...] | None = Field(
        None,
        examples=[["115 deg", "120 deg", "125 deg"]],
        description="For each tooth, the angle by which the next one follows it. Even if left out.",
    )
    runout: tuple[Length, ...] | None = Field(
        None,
        examples=[["0 um", "4 um", "-3 um"]],
        description="For each tooth, how far it stands out from the nominal radius.",
    )
    eccentricity: Annotated[Length, NotNegative] = Field(
        0.0,
        examples=["5 um"],
        description="Runout as an offset of the tool's axis from the spindle's.",
    )
    eccentricity_angle: Angle = Field(
        0.0,
        examples=["60 deg"],
        description="How far behind the first tooth's tip that offset points.",
    )
    modes: tuple[ToolModeSection, ...] = Field(
        (), description="Modes at the tip. Without these, `frf` or `stickout`, the tool is rigid."
    )

    x_axis: tuple[Number, Number, Number] | None = Field(
        None,
        examples=[[0, 1, 0]],
        description="The direction in the part of the x of `modes` and `frf`. If left out, that of the "
        "path's first segment as typed. Without a path the feed is along +x.",
    )
    frf: TapTestsSection | None = Field(
        None, description="Tap tests at the tip, to fit the modes to."
    )

    flute_length: Size | None = Field(
        None,
        examples=["26 mm"],
        description="No cut may be deeper. A beam takes three diameters if it is left out.",
    )
    stickout: Size | None = Field(
        None,
        examples=["48 mm"],
        description="From the holder's face to the tip. Makes the tool a beam, "
        "or gives tapped modes their shapes.",
    )
    shank_diameter: Size | None = Field(
        None, examples=["16 mm"], description="That of the flutes if left out."
    )
    material: MaterialSection | None = Field(
        None,
        examples=["hss"],
        description="Of the beam: a name, or a table of constants. Carbide if left out.",
    )
    damping_ratio: Annotated[DampingRatio, Positive] | None = Field(
        None, examples=[0.015], description="Of the beam in its holder. 0.02 if left out."
    )
    holder: HolderSection | None = Field(
        None,
        description="Tap tests at the face of the empty holder, to couple the beam to. "
        "One file serves x and y.",
    )
    learned: File | None = Field(
        None,
        examples=["learned.json"],
        description="What `rollcut learn` found from test cuts with this tool and these coefficients.",
    )

    @model_validator(mode="before")
    @classmethod
    def _look_up_material(cls, table: Any, info: ValidationInfo) -> Any:
        is_beam = isinstance(table, dict) and table.get("stickout") is not None
        return with_material_looked_up(table, info, "carbide" if is_beam else None)

    def _check_beam(self) -> None:
        if (self.flute_length or math.inf) < self.profile(self.diameter).corner[1, 1] * (1 - 1e-6):
            raise fault("flute_length", "ends within the cutter's corner or point. Check it.")
        for key in ("holder", "damping_ratio") if self.modes or self.frf else ():
            if getattr(self, key) is not None:
                raise fault(
                    key, "is for a tool that is not tapped. Remove it, or else `modes` and `frf`."
                )
        if self.stickout is None:
            for key in ("holder", "damping_ratio", "shank_diameter", "material"):
                if getattr(self, key) is not None:
                    raise fault(
                        "stickout", f'missing, and tool.{key} needs it. Add it, like "48 mm".'
                    )
        elif (self.flute_length or 0) > self.stickout * (1 + 1e-9):
            raise fault("flute_length", "is more than the stick-out. No holder grips the flutes.")
        elif not 0.2 < self.stickout / self.diameter < 500:
            raise fault(
                "stickout",
                f"is {self.stickout / self.diameter:.3g} times the diameter. Check its unit.",
            )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_one_source(self.modes, self.frf, "frf")
        self._check_beam()
        for key in ("pitch", "runout"):
            values = getattr(self, key)
            if values is not None and len(values) != self.teeth:
                raise fault(
                    key, f"has {len(values)} entries. Give one for each of {self.teeth} teeth."
                )
        if self.pitch is not None and abs(math.degrees(sum(self.pitch)) - 360) > 0.11:
            raise fault(
                "pitch", f"adds up to {math.degrees(sum(self.pitch)):.5g} deg. Make it 360 deg."
            )
        for key, size in (
            ("runout", max(map(abs, self.runout or [0]))),
            ("eccentricity", self.eccentricity),
        ):
            if size > self.diameter / 10:
                raise fault(key, "is more than a tenth of the diameter. Check its unit.")
        return self


class CuttingSection(Section):
    kt: Annotated[Stress, Positive] = Field(
        examples=["796 N/mm^2"], description="Tangential force per chip area."
    )
    kr: Stress = Field(examples=["168 N/mm^2"], description="Radial force per chip area.")
    ka: Stress = Field(
        0.0,
        examples=["222 N/mm^2"],
        description="Axial force on the tool per chip area, towards the spindle. "
        "Published ones often have the other sign.",
    )
    kte: Stiffness = Field(
        0.0, examples=["12 N/mm"], description="Tangential force per length of edge."
    )
    kre: Stiffness = Field(0.0, examples=["8 N/mm"], description="Radial force per length of edge.")
    kae: Stiffness = Field(
        0.0, examples=["1.5 N/mm"], description="Axial force per length of edge."
    )
    process_damping: Annotated[Stiffness, NotNegative] = Field(
        0.0,
        examples=["2e5 N/m"],
        description="C in the radial force C ṙ/V per length of edge, with V the surface speed.",
    )
    exponent: Annotated[
        Number, between(-1e-300, 0.8, "must be from 0 to 0.8. Metals have 0.1 to 0.4.")
    ] = Field(
        0.0,
        examples=[0.25],
        description="m of the size effect, which multiplies kt, kr and ka by (h/h₀)^−m.",
    )
    reference_chip: Size = Field(
        1e-4,
        examples=["1 mm"],
        description="h₀, the chip thickness at which kt, kr and ka hold. Kienzle's is 1 mm.",
    )
