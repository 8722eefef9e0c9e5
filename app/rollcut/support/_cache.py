"""Arrays kept on disk under a key made from what they were computed from.

The cache only saves time. An entry that cannot be read is a miss, and one that cannot be written
is skipped.
"""

import hashlib
import os
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LAYOUT = 1  # part of every key: raise it when the meaning of an entry changes
_MOST_BYTES = 2**31


def _folder() -> Path | None:
    chosen = os.environ.get("ROLLCUT_CACHE")
    if chosen:
        return None if chosen.lower() == "off" else Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rollcut"


def content_key(kind: str, *parts: object) -> str:
    """A key from bytes, arrays, and values whose `repr` says all about them."""
    digest = hashlib.sha256(repr(_LAYOUT).encode())
    for part in parts:
        content = part.tobytes() if isinstance(part, np.ndarray) else part
        digest.update(
            hashlib.sha256(
                content if isinstance(content, bytes) else repr(content).encode()
            ).digest()
        )
    return f"{kind}-{digest.hexdigest()[:32]}"


def load(key: str) -> dict[str, NDArray] | None:
    folder = _folder()
    if folder is None:
        return None
    path = folder / f"{key}.npz"
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            arrays = dict(archive)  # reading each member checks its CRC
        is_whole = arrays.pop("_contents").tolist() == [key, *sorted(arrays)]
    except Exception:  # a damaged archive fails in many ways
        return None
    with suppress(OSError):
        path.touch()
    return arrays if is_whole else None


def store(key: str, arrays: dict[str, NDArray]) -> None:
    folder = _folder()
    if folder is None:
        return
    draft = folder / f"{key}.{uuid.uuid4().hex}.npz"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            members: dict[str, Any] = {"_contents": [key, *sorted(arrays)], **arrays}
            np.savez(draft, **members)
            draft.replace(folder / f"{key}.npz")
        finally:
            draft.unlink(missing_ok=True)
        _drop_oldest(folder)


def _drop_oldest(folder: Path) -> None:
    pattern = "*-" + "[0-9a-f]" * 32 + "*.npz"  # the folder may be one that holds other things
    entries = sorted(folder.glob(pattern), key=lambda path: -path.stat().st_mtime)
    sizes = np.cumsum([path.stat().st_size for path in entries])
    for path, size in zip(entries[1:], sizes[1:], strict=True):
        if size > _MOST_BYTES:
            path.unlink()
