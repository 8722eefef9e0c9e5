"""Reading a user's file, however it was saved."""

import codecs
import unicodedata
from os.path import exists, expanduser
from pathlib import Path

from rollcut.support._errors import CaseError
from rollcut.support._inputs import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def locate(name: str, *folders: Path) -> Path:
    """The file of this name in the first folder that has it. The name may have Windows separators,
    or accents composed otherwise."""
    spellings = [name, name.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    # Path's own methods raise on a name that is too long, and on an unknown "~user".
    paths = [folder / expanduser(own) for folder in folders for own in spellings]  # noqa: PTH111
    return next(filter(exists, paths), paths[0]).absolute()


def read_bytes(path: Path, most_megabytes: int, may_be_empty: bool = False) -> bytes:
    try:
        if not path.is_file():
            raise CaseError(
                f"{path} is not a file." if path.exists() else f"{path} does not exist."
            )
        if path.stat().st_size > most_megabytes * 10**6:
            raise CaseError(f"{path.name} is larger than the limit of {most_megabytes} MB.")
        content = path.read_bytes()
        note_input(path)
    except OSError as error:
        raise CaseError(f"{path} cannot be read: {error.strerror}.") from None
    if not (may_be_empty or content.strip()):
        raise CaseError(f"{path.name} is empty.")
    return content


def encoding_of(content: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or the Western Windows code page. A byte order mark stays in the text."""
    if marked := next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None):
        return marked
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(content: bytes, name: str) -> str:
    """Text with Unix line ends."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise CaseError(f"{name} is not a text file.")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
