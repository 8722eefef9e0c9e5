"""A tread's state as bytes.

One line of JSON holds `format_version` and what identifies the tyre. Little-endian doubles follow,
and then the CRC-32 of both.
"""

import json
import zlib
from typing import Any

import numpy as np

from rollcut.support._errors import CaseError
from rollcut.support._types import Floats

FORMAT_VERSION = 1


def digest(values: Floats) -> float:
    """Unlike a hash, it changes little with another machine's rounding."""
    bounded = np.arctan(np.nan_to_num(np.ravel(values), posinf=1e300, neginf=-1e300))
    return float(bounded @ (2 + np.sin(np.arange(len(bounded)))))


def _agree(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, float) and isinstance(theirs, float):
        return abs(ours - theirs) <= 1e-9 * abs(ours)
    return bool(ours == theirs)


class StateFormat:
    """For the one tyre that `identity` describes."""

    def __init__(self, identity: dict[str, Any]) -> None:
        self._head = json.dumps({"format_version": FORMAT_VERSION, "tyre": identity}).encode()

    def pack(self, values: Floats) -> bytes:
        body = self._head + b"\n" + values.astype("<f8", copy=False).tobytes()
        return body + zlib.crc32(body).to_bytes(4, "little")

    def unpack(self, state: bytes) -> Floats:
        if not isinstance(state, bytes | bytearray) or not state.startswith(b'{"format_version"'):
            raise CaseError("state: must be the bytes that a Tyre's save() gave.")
        head, _, rest = state.partition(b"\n")
        version = head.partition(b",")[0].partition(b":")[2].strip().decode(errors="replace")
        if version.isdigit() and version != str(FORMAT_VERSION):
            raise CaseError(
                f"state: has format_version {version}, and this release reads {FORMAT_VERSION}. "
                "Upgrade rollcut."
            )
        if zlib.crc32(state[:-4]).to_bytes(4, "little") != state[-4:]:
            raise CaseError("state: is damaged or cut short.")
        if head != self._head:
            ours, theirs = json.loads(self._head)["tyre"], json.loads(head)["tyre"]
            if differing := [key for key in ours if not _agree(ours[key], theirs.get(key))]:
                raise CaseError(
                    f"state: is of another tyre, which differs in: {', '.join(differing)}."
                )
        return np.frombuffer(rest[:-4], "<f8")
