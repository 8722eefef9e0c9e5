"""A case: read, overridden and validated."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from rollcut.case._schema import Section
from rollcut.case._validation import validate
from rollcut.readers._toml import lower_keys, override, read_toml
from rollcut.support._errors import CaseError, suggest

_SCHEMAS = {
    "milling": ("milling._sections", "MillingCase"),
    "transport": ("pde._transport", "TransportCase"),
    "rolling": ("_rolling", "RollingCase"),
    "conservation": ("pde._conservation", "ConservationCase"),
    "hamilton-jacobi": ("pde._hamilton_jacobi", "HamiltonJacobiCase"),
}
MODELS = tuple(_SCHEMAS)


@dataclass(frozen=True)
class Case:
    """A validated case. Make one with `load_case`."""

    name: str
    model: str
    _sections: Any = field(repr=False)

    def resolved(self) -> dict[str, Any]:
        """Every key with its default filled in, in SI units. `load_case` takes this back.

        A DOLFINx mesh and its tags are only described here, and must be given again.
        """
        return self._sections.model_dump(mode="json", by_alias=True, exclude_none=True)


type CaseSource = Case | str | PathLike[str] | Mapping[str, Any]


def schema_of(model: str) -> type[Section]:
    module, name = _SCHEMAS[model]
    return getattr(import_module(f"rollcut.case.{module}"), name)


def load_case(source: CaseSource, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and validate a case.

    Args:
        source: a TOML file, the same content as a dictionary, or a case to start from. Paths are
            relative to the file, or else to the working directory.
        overrides: values by dotted key, such as `{"cut.axial_depth": "2 mm"}`. `None` removes a key.

    With a DOLFINx mesh as `workpiece.mesh`, this is collective over that mesh's ranks.

    Raises:
        CaseError: naming each wrong key.
    """
    if isinstance(source, Case):
        if not overrides:
            return source
        name, folder, table = source.name, Path(), source.resolved()
        if part := getattr(source._sections, "workpiece", None):
            table["workpiece"] |= part.python_objects
    elif isinstance(source, Mapping):
        name, folder, table = "case", Path(), lower_keys(source)
    else:
        name, folder, table = Path(source).stem, Path(source).parent, read_toml(Path(source))
    for key, value in (overrides or {}).items():
        override(table, key, value)

    if table.get("format_version", 1) != 1:
        raise CaseError("format_version: this release reads version 1. Upgrade rollcut.")
    model = str(table.get("model", "")).strip().lower()
    if model not in _SCHEMAS:
        problem = f"'{model}' is unknown" if model else "missing"
        raise CaseError(f"model: {problem}. {suggest(model, _SCHEMAS)}")
    return Case(name, model, validate(schema_of(model), table | {"model": model}, folder))


@contextmanager
def blaming(key: str) -> Iterator[None]:
    """Put a key in front of the errors of code that knows no case file."""
    try:
        yield
    except CaseError as error:
        raise CaseError(f"{key}: {error}") from None
