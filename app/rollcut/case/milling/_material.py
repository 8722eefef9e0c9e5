"""A material, by its name or its constants."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo

from rollcut.case._schema import Density, Number, Section, Stress, between, fault
from rollcut.readers._files import locate
from rollcut.readers._toml import read_toml
from rollcut.support._errors import CaseError, suggest

_SHORT_NAMES = {
    "solid-carbide": "carbide",
    "tungsten-carbide": "carbide",
    "high-speed-steel": "hss",
}


class MaterialSection(Section):
    youngs_modulus: Annotated[
        Stress, between(1e5, 1.3e12, "no solid has this stiffness. Aluminium has about 70 GPa.")
    ] = Field(examples=["71.7 GPa"], description="Young's modulus.")
    poisson_ratio: Annotated[
        Number, between(-1, 0.5, "must lie above -1 and below 0.5. Metals have about 0.3.")
    ] = Field(examples=[0.33], description="Poisson's ratio.")
    density: Annotated[
        Density, between(1, 23e3, "no solid has this density. Aluminium has about 2800 kg/m^3.")
    ] = Field(examples=["2810 kg/m^3"], description="Mass per volume.")


def _materials_in(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    if table.pop("format_version", 1) != 1:
        raise CaseError(f"{path.name}: this release reads format_version 1. Upgrade rollcut.")
    return table


def with_material_looked_up(table: Any, info: ValidationInfo, default: str | None = None) -> Any:
    """A section's table, with the constants in place of its material's name."""
    if not isinstance(table, dict) or not isinstance(
        given := table.get("material") or default, str
    ):
        return table
    known, name = _materials_in(Path(__file__).with_name("materials.toml")), given.strip().lower()
    if "materials_file" in table:
        try:
            known |= _materials_in(
                locate(str(table["materials_file"]), (info.context or {}).get("folder", Path()))
            )
        except CaseError as error:
            raise fault("materials_file", str(error)) from None
    name = name if name in known else name.replace("aluminum", "aluminium").replace(" ", "-")
    name = name if name in known else _SHORT_NAMES.get(name, name)
    if name not in known:
        raise fault("material", f"'{given}' is unknown. {suggest(name, known)}")
    return table | {"material": known[name]}
