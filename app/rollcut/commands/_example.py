"""`rollcut example`."""

import re
from importlib.resources import files
from importlib.resources.abc import Traversable
from os import PathLike
from pathlib import Path

from rollcut.support._errors import CaseError, suggest

# Not a package: importing it would hide the function `rollcut.examples`.
_SHIPPED = files("rollcut") / "examples"


def _files() -> dict[str, Traversable]:
    folders = [_SHIPPED, *(own for own in _SHIPPED.iterdir() if own.is_dir())]
    return {own.name: own for folder in folders for own in folder.iterdir() if own.is_file()}


def examples() -> dict[str, str]:
    """The shipped cases by name, each with what it shows."""
    return {
        name.removesuffix(".toml"): case.read_text(encoding="utf-8").splitlines()[0].lstrip("# ")
        for name, case in sorted(_files().items())
        if name.endswith(".toml")
    }


def example(name: str, folder: str | PathLike[str] = ".", *, overwrite: bool = False) -> list[Path]:
    """Write a shipped case and the files that it names. The case comes first in the list."""
    name = name.lower().removesuffix(".toml")
    if name not in examples():
        raise CaseError(f"there is no example named '{name}'. {suggest(name, examples())}")
    shipped = _files()
    quoted = re.findall(r'"([\w-]+\.[a-z]+)"', shipped[f"{name}.toml"].read_text(encoding="utf-8"))
    names = [f"{name}.toml", *(other for other in quoted if other in shipped)]
    contents = {Path(folder) / other: shipped[other].read_bytes() for other in names}
    try:
        for path, content in contents.items():
            if not overwrite and path.exists() and path.read_bytes() != content:
                raise CaseError(
                    f"{path} exists. Add --overwrite, or choose another folder with -o."
                )
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise CaseError(f"cannot write to {folder}: {error.strerror}.") from None
    return list(contents)
