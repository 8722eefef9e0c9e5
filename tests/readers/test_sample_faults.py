"""The sample files that other programs wrote: each gives its right value, or its message."""

import pytest

import rollcut
from helpers import shared_file

pytestmark = pytest.mark.slow

# Hertz from CalculiX where the mesh is the same, and else from the plainly written file.
PLAIN, TETRAHEDRA = (6512.7, 11288, 24868), (6531.4, 11341.5, 25005.9)
FREQUENCIES = {
    **dict.fromkeys(
        [
            "abaqus-keyword-continued",
            "abaqus-moved-instance",
            "abaqus-node-input",
            "abaqus-unused-part",
            "nastran-cord2r",
            "nastran-include",
            "nastran-missing-midside",
            "nastran-no-enddata",
            "nastran-spc-by-component",
            "nastran-spcadd",
        ],
        (PLAIN, 2e-4),
    ),
    **dict.fromkeys(
        ["gmsh-binary-saveall", "gmsh-numbered-overlap", "gmsh-parametric", "unv"],
        (TETRAHEDRA, 2e-4),
    ),
    "abaqus-collapsed-hex": ((6512.4, 11280, 24857), 2e-4),
    "abaqus-mixed-cells": ((6512.4, 11280, 24857), 0.01),
    "abaqus-nset-from-elset": ((9853, 27532, 40828), 2e-4),
    "gmsh-same-name": ((8419.6, 19982, 33613.6), 3e-4),
    "med-hex27": ((6488.2, 11249, 24823), 2e-4),
    "iges-drilled-hole": ((21406.4, 29189, 31603.5), 0.01),
    "iges-two-bodies": ((7449.4, 13157.6, 25259.4), 0.02),  # on a mesh that is coarser at the root
    "step-blade-crevice": ((51141.5, 63463.4, 68120.7), 0.01),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FREQUENCIES)
def test_frequencies(name):
    right, tolerance = FREQUENCIES[name]
    found = rollcut.modes(shared_file(f"faults/geometry/{name}/case.toml"), 3)
    assert found.frequencies == pytest.approx(right, rel=tolerance)
    assert ("could not mesh" in " ".join(found.warnings)) == (name == "step-blade-crevice")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("geometry/abaqus-point-mass", "MASS"),
        ("geometry/abaqus-two-materials", "2 materials"),
        ("geometry/step-part-and-stock", "fused"),
        ("geometry/step-external-reference", "part.step"),
        ("measurements/mat-file", "unit"),
        ("measurements/time-record", "time record"),
    ],
)
def test_messages(name, message):
    try:
        said = " ".join(rollcut.check(shared_file(f"faults/{name}/case.toml")).warnings)
    except rollcut.CaseError as error:
        said = str(error)
    print(said)
    assert message in said


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        *(
            (f"{name}/case", 2.62)
            for name in ("cutpro-imag-label", "scale-in-heading", "ufb-suffix")
        ),
        *((f"uff-units/{name}", 1.44) for name in ("case", "in156", "noden", "si")),
    ],
)
def test_lowest_limits(name, limit):
    found = rollcut.lobes(shared_file(f"faults/measurements/{name}.toml"))
    assert 1e3 * found.critical_depths.min() == pytest.approx(limit, rel=0.01)


def fitted(name):
    return rollcut.coefficients(
        shared_file(f"faults/measurements/{name}.csv"), teeth=3, axial_depth="2 mm"
    )


@pytest.mark.parametrize(
    "name",
    [
        "millinewton/forces",
        *(f"force-headings/{own}" for own in ("dan", "inch", "mm-z", "per-rev", "unit-row-rpm")),
    ],
)
def test_coefficients(name):
    found = fitted(name)
    assert [found.kt, found.kr] == pytest.approx([8e8, 2e8], rel=0.003)


@pytest.mark.parametrize(
    ("name", "message"),
    [("depth-column-ignored/forces", "is not 2 mm"), ("dynamometer-record/record", "time record")],
)
def test_refused_force_tables(name, message):
    with pytest.raises(rollcut.CaseError, match=message):
        fitted(name)


@pytest.mark.parametrize("name", ["iges-drilled-hole/drilled", "iges-two-bodies/two-bodies"])
def test_sewn_surfaces_are_the_solid(name):
    file = shared_file(f"faults/geometry/{name}.igs")
    sewn, solid = (
        rollcut.modes(
            rollcut.load_case(file.with_name("case.toml"), {"workpiece.file": own}), 3
        ).frequencies
        for own in (file, file.with_suffix(".step"))
    )
    assert sewn == pytest.approx(solid, rel=0.002)
