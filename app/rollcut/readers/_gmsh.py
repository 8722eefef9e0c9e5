"""Running gmsh in a process of its own.

It can crash or loop on a damaged file. That must end in a message, on every rank.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rollcut.support._errors import CaseError, ComputationError


class NoGmsh(ComputationError):
    """gmsh is not installed, or lacks a system library."""


def run_gmsh(
    script: Path, content: bytes, suffix: str, request: dict[str, object], seconds: float
) -> dict[str, NDArray] | None:
    """The arrays that the script leaves as mesh.npz, or `None` if it crashes.

    Its argument is a copy of the file, beside a request.json. It may leave a refusal.txt instead.

    Raises:
        CaseError: with that refusal.
        TimeoutError: after so many seconds.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # OpenCASCADE trips over some names, and gmsh would run a script that lies beside the original.
        copy = folder / f"part{suffix}"
        copy.write_bytes(content.removeprefix(b"\xef\xbb\xbf"))
        (folder / "request.json").write_text(json.dumps(request))
        try:
            done = subprocess.run(
                [sys.executable, "-P", script, copy],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        if (folder / "mesh.npz").exists() and not done.returncode:
            with np.load(folder / "mesh.npz") as archive:
                return dict(archive)
        if (folder / "refusal.txt").exists():
            raise CaseError((folder / "refusal.txt").read_text(errors="replace"))
    if b"No module named 'gmsh'" in done.stderr:
        raise NoGmsh("gmsh is not installed. Install it with pip, or conda's python-gmsh.")
    if b"cannot open shared object" in done.stderr:
        raise NoGmsh(
            "gmsh does not load. On Debian or Ubuntu: apt-get install libglu1-mesa libgl1 libgomp1 "
            "libxcursor1 libxft2 libxinerama1 libxrender1"
        )
    return None
