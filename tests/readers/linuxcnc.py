"""LinuxCNC's own interpreter, as an oracle."""

import re
import shutil
import subprocess

import pytest


def _for_linuxcnc(text):
    """Without what it refuses, and without compensation."""
    text = re.sub(r"(?m)\([^)\n]*\)|^O\d+|G08 ?P\d|M29|M31|G4[12]|(?<=[ \d])[DH]\d+|G43", "", text)
    text = re.sub(r"G84(.*)Q[.\d]+", r"G85\1", text).replace("G80", "G80\nG0")
    return re.sub(r"G0 ?(G17.*)\nG0", r"\1\nG0", text)


def linuxcnc_calls(file, folder):
    """The name and the arguments of each command that it gives the machine."""
    if not shutil.which("rs274"):
        pytest.skip("LinuxCNC's rs274 is not installed")
    (folder / "in.ngc").write_text(_for_linuxcnc(file.read_text("latin-1")))
    (folder / "tools").write_text("".join(f"T{n} P{n} D0\n" for n in range(1, 30)))
    subprocess.run(
        ["rs274", "-g", "-t", "tools", "in.ngc", "out"], cwd=folder, check=True, timeout=60
    )
    return re.findall(r"(\w+)\((.*)\)", (folder / "out").read_text())
