"""A folder of results that appears whole, and that never replaces anything unasked."""

import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from rollcut.support._errors import CaseError, ComputationError

SUMMARY = "summary.json"
FORMAT_VERSION = 1

type Writer = Callable[[Path], object]


def require_room(folder: Path, overwrite: bool) -> None:
    """Refuse, before any work, a folder that holds results or cannot be written."""
    if not overwrite and ((folder / SUMMARY).exists() or (folder / "report.html").exists()):
        raise CaseError(
            f"{folder} already holds results. Add --overwrite, or choose another with -o."
        )
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise CaseError(
            f"cannot write to {folder}: {error.strerror}. Choose another with -o."
        ) from None


def _earlier_files(folder: Path) -> list[str]:
    """Without a part of a case, which the user may have gone on to edit."""
    try:
        names = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))["files"]
        return [name for name in names if Path(name).name == name and not name.endswith(".toml")]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def spare_inputs(folder: Path, inputs: Sequence[Path], names: Iterable[str] = ()) -> None:
    """Refuse a folder in which an input is an earlier result, or has one of these names."""
    for path in (folder / name for name in {*names, *_earlier_files(folder)}):
        if path.exists() and any(own.exists() and path.samefile(own) for own in inputs):
            raise CaseError(
                f"{path} is an input, and the results would replace it. Choose another folder with -o."
            )


def publish(
    folder: Path, files: Mapping[str, Writer], overwrite: bool, inputs: Sequence[Path] = ()
) -> None:
    """Write all files aside, and only then move them in, the summary last."""
    spare_inputs(folder, inputs, files)
    require_room(folder, overwrite)
    taken = [name for name in files if (folder / name).exists()]
    if taken and not overwrite:
        raise CaseError(
            f"{folder / taken[0]} exists. Add --overwrite, or choose another folder with -o."
        )
    draft = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(".writing-*"):  # by a run that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        draft = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        for name, write in files.items():
            write(draft / name)
        outdated = set(_earlier_files(folder)) - set(files)
        for name in sorted(files, key=lambda name: name == SUMMARY):
            (draft / name).replace(folder / name)
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise ComputationError(
            f"cannot write the results to {folder}: {error.strerror or error}. What it held is unchanged."
        ) from None
    finally:
        if draft is not None:
            shutil.rmtree(draft, ignore_errors=True)
