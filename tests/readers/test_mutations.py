"""A mutated file gives a result or a CaseError in plain words: no other exception, and no hang."""

import os
import re
import runpy
import sys
import warnings
from subprocess import CompletedProcess

import numpy as np
import pytest
import pyuff

import rollcut
from helpers import example_file
from readers import spellings
from readers.records import dynamometer_record, hammer_record, saved
from rollcut.case.milling._tapped import FrfSection
from rollcut.milling.measured._hits import average_hits
from rollcut.milling.measured._steady_force import steady_force
from rollcut.readers.measurements._force_table import Conditions, read_forces
from rollcut.readers.measurements._tap_test import read_tap_test
from rollcut.readers.measurements._tap_test_file import HammerRecord, TapTestFile
from rollcut.readers.meshes._formats import read_solid
from rollcut.support._errors import collecting_warnings

WORDS = [
    *(
        b"",
        b" ",
        b",",
        b";",
        b"\t",
        b"\n",
        b"*",
        b"$",
        b"+",
        b"-",
        b"=",
        b'"',
        b"'",
        b".",
        b"/",
        b"%",
    ),
    *(b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 25, b"2147483647", b"THRU", b"x1e9"),
    *(b"[", b")", b"<", b"\0", b"\xff", "µ²".encode(), b"~", b"x" * 300),
]
PYTHONS_OWN = re.compile(
    r"Traceback|[a-z]Error\b|Exception|invalid literal|could not convert|out of range|NoneType|"
    r"object has no|cannot reshape|Errno|not iterable"
)


def mutated(content, rng):
    for _ in range(rng.integers(1, 4)):
        lines = content.split(b"\n")
        # Headings are few, but hold most of the meaning.
        line, other = (rng.integers(min(len(lines), rng.choice([20, 10**6]))) for _ in range(2))
        words = re.split(rb"([\s,;=]+)", lines[line])
        word, new = rng.integers(len(words)), WORDS[rng.integers(len(WORDS))]
        match rng.integers(8):
            case 0:
                del lines[line]
            case 1:
                lines.insert(line, lines[other])
            case 2:
                lines[line:] = [lines[line][: rng.integers(len(lines[line]) + 1)]]
            case 3:
                at = rng.integers(len(lines[line]) + 1)
                lines[line] = lines[line][:at] + new + lines[line][at + rng.integers(2) :]
            case 4:
                borrowed = re.split(rb"[\s,;=]+", lines[other])
                words[word] = borrowed[rng.integers(len(borrowed))]
                lines[line] = b"".join(words)
            case _:
                words[word] = new.rjust(len(words[word]))
                lines[line] = b"".join(words)
        content = b"\n".join(lines)
    return content


def tap(path):
    keys = {key: own for key, own in FrfSection(file=path) if key != "modes"}
    if isinstance(found := read_tap_test(TapTestFile(**keys)), HammerRecord):
        average_hits(found.takes, found.step, found.derivatives, "hits")


def forces(path):
    given = Conditions(
        teeth=3,
        axial_depth=2e-3,
        direction="slot",
        diameter=0.01,
        radial_depth=None,
        force_unit=None,
    )
    if isinstance(found := read_forces(path, None, given), list):
        for record in found:
            steady_force(record.forces, record.step, "record")


def sample(kind, seed, folder):
    """A sound file, and what reads it."""
    block, path = spellings.Block(np.random.default_rng(seed)), folder / "sample"
    hertz = np.arange(10.0, 2000, 40)
    values = 5e-8 / (1 - (hertz / 900) ** 2 + 0.06j * hertz / 900)
    if kind in ("vtu", "xdmf"):
        return spellings.by_meshio(block, folder, f".{kind}", True)[0], lambda own: read_solid(
            own, 1e-3
        )
    if hasattr(spellings, kind):
        return getattr(spellings, kind)(block, folder)[0], lambda own: read_solid(own, 1e-3)
    if kind == "case":
        path.write_bytes(
            (example_file(block.pick("wall", "slot", "cad", "tyre", "euler"))).read_bytes()
        )
        return path, rollcut.load_case
    if kind == "response":
        heading = block.pick(
            "f [Hz],Re x1e-6 [m/N],Im x1e-6 [m/N]", "Tip\nFreq,Mag,Phase\nHz,g/N,deg"
        )
        return saved(path, heading, hertz, 1e6 * abs(values), np.angle(values)), tap
    if kind == "hits":
        record = hammer_record([(900, 0.05, 2e7)], 1, rate=8000, pause=0.02, pulse=5e-4)
        return saved(path, "Time [s],Force [N],Acc [g]", *record), tap
    if kind == "means":
        heading = "ap = 2 mm\nn [rpm],vf [mm/min],fz [mm],ae [mm],Fx [N],Fy [daN],Fz [lb]"
        return saved(
            path, heading, *np.array([[6e3, 18e3 * f, f, 10, -f, f, f] for f in (0.1, 0.2, 0.3)]).T
        ), forces
    if kind == "dynamometer":
        return saved(
            path, "Feed: 0.1 mm\nTime,Fx,Fy,Fz\ns,N,N,N", *dynamometer_record(0.1, rpm=900, rate=17)
        ), forces
    units = pyuff.prepare_164(units_code=5, length=1e3, force=1e3, temp=1.0, temp_offset=0.0)
    response = pyuff.prepare_58(
        binary=seed % 2,
        func_type=4,
        rsp_node=1,
        rsp_dir=1,
        ref_node=1,
        ref_dir=1,
        data=values,
        x=hertz,
        abscissa_spacing=1,
        abscissa_spec_data_type=18,
        ordinate_spec_data_type=8,
        orddenom_spec_data_type=13,
    )
    pyuff.UFF(str(path)).write_sets([units, response], "add")
    return path, tap


def forked(command, timeout, **_):
    """gmsh's script in a copy of this process, which saves starting Python thousands of times."""
    import signal

    if not (child := os.fork()):
        try:
            for number in (signal.SIGALRM, signal.SIGSEGV, signal.SIGABRT, signal.SIGFPE):
                signal.signal(number, signal.SIG_DFL)
            signal.alarm(round(timeout))
            sys.argv = [str(word) for word in command[2:]]
            runpy.run_path(sys.argv[0], run_name="__main__")
        finally:
            os._exit(0)
    return CompletedProcess(command, os.waitpid(child, 0)[1], b"", b"")


KINDS = "abaqus nastran universal msh_2 by_gmsh vtu xdmf case response hits means dynamometer uff"


@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.parametrize("kind", KINDS.split())
@pytest.mark.parametrize(
    "count",
    [pytest.param(100, marks=pytest.mark.slow), pytest.param(10_000, marks=pytest.mark.study)],
)
def test_mutations(kind, count, tmp_path, monkeypatch):
    import gmsh  # noqa: F401

    monkeypatch.setattr("rollcut.readers._gmsh.subprocess.run", forked)
    faults, refused = {}, 0
    for seed in range(count // 50):
        (folder := tmp_path / str(seed)).mkdir()
        path, read = sample(kind, seed, folder)
        read(path)
        content, rng = path.read_bytes(), np.random.default_rng(seed)
        for index in range(50):
            path.write_bytes(mutated(content, rng))
            try:
                with (
                    warnings.catch_warnings(action="error", category=RuntimeWarning),
                    collecting_warnings(),
                ):
                    read(path)
            except Exception as error:
                refused += 1
                if not isinstance(error, rollcut.CaseError) or PYTHONS_OWN.search(str(error)):
                    place = pytest.ExceptionInfo.from_exception(error).traceback
                    place = [own for own in place if "rollcut" in str(own.path)][-1]
                    faults.setdefault(
                        f"{place.path.name}:{place.lineno + 1}", (seed, index, repr(error)[:150])
                    )
    print(f"{kind}: {refused} of {count} refused")
    assert faults == {}
    assert 0 < refused < count
