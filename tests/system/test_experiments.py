"""The scripts that try new forms."""

import runpy

import pytest

from helpers import ROOT


def run(name):
    return runpy.run_path(str(ROOT / "experiments" / f"{name}.py"))


@pytest.mark.slow
def test_upright_fibres_stiffen_the_wall_as_plate_theory_says():
    found = {name: values[0] for name, values in run("orthotropic_wall")["frequencies"].items()}
    plate = 70e9 / (1 - 0.33**2)
    assert found["upright"] / found["no fibres"] == pytest.approx(
        (1 + 200e9 / plate) ** 0.5, rel=0.03
    )
    assert 1 < found["along the path"] / found["no fibres"] < 1.02


def test_hll_smears_a_contact_less_than_lax_friedrichs_and_more_than_hllc():
    errors = run("hll_flux")["errors"]
    assert errors["hllc"] < 0.9 * errors["hll"] < 0.81 * errors["lax-friedrichs"]


@pytest.mark.slow
def test_shallow_water_converges_also_onto_a_dry_bed_and_rests_over_a_bump():
    found = run("shallow_water")
    assert found["study"].orders.min() > 1.85
    assert found["lake"].linf_error < 1e-12
    assert abs(found["lake"].fields["discharge_x"]).max() < 1e-12
    assert found["dam_study"].orders.min() > 0.85
    assert min(dam.fields["depth"].min() for dam in found["dams"]) > -1e-15
