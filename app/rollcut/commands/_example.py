"""`rollcut example`."""

import re
from importlib.resources import files
from os import PathLike
from pathlib import Path

from rollcut.support._errors import CaseError, suggest

# Not a package: importing it would hide the function `rollcut.examples`.
_SHIPPED = files("rollcut") / "examples"


def examples() -> dict[str, str]:
    """The shipped cases by name, each with what it shows."""
    cases = [entry for entry in _SHIPPED.iterdir() if entry.name.endswith(".toml")]
    return {
        case.name.removesuffix(".toml"): case.read_text(encoding="utf-8")
        .splitlines()[0]
        .lstrip("# ")
        for case in sorted(cases, key=lambda case: case.name)
    }


def example(name: str, folder: str | PathLike[str] = ".", *, overwrite: bool = False) -> list[Path]:
    """Write a shipped case and the files that it names. The case comes first in the list."""
    name = name.lower().removesuffix(".toml")
    if name not in examples():
        raise CaseError(f"there is no example named '{name}'. {suggest(name, examples())}")
    quoted = re.findall(
        r'"([\w-]+\.[a-z]+)"', (_SHIPPED / f"{name}.toml").read_text(encoding="utf-8")
    )
    names = [f"{name}.toml", *(other for other in quoted if (_SHIPPED / other).is_file())]
    contents = {Path(folder) / other: (_SHIPPED / other).read_bytes() for other in names}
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
