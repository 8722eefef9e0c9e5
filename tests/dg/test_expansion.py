"""Space-time expansion DG."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rollcut
from helpers import assert_studies, case, degree_of
from rollcut.verification._expansion import refined_patch

KINDS = ["ste-ck", "ste-characteristic", "ste-exact"]


def run(nodes, equation=None, **scheme):
    mesh = {"mesh": {"nodes": list(map(float, nodes)), "periodic": True}}
    loaded = case("burgers", mesh, scheme=scheme, equation=equation or {})
    return rollcut.run(loaded)


@pytest.mark.slow
def test_the_orders_of_each_expansion():
    assert_studies(rollcut.verify("ste"), {"": lambda study: degree_of(study) + 0.94})


@given(kind=st.sampled_from(KINDS), seed=st.integers(0, 99))
@pytest.mark.slow
def test_degree_zero_is_godunovs_finite_volume_scheme(kind, seed):
    sizes = np.random.default_rng(seed).uniform(1, 2, 12)
    nodes = np.r_[0, np.cumsum(sizes)] / sizes.sum()
    result = run(nodes, degree=0, time=kind, flux="godunov", step=0.02, end=0.1)
    u = result._report.solution.frames[0].values[:, 0, 0]
    for _ in range(5):
        flux = np.maximum(np.maximum(u, 0) ** 2, np.minimum(np.roll(u, -1), 0) ** 2) / 2
        u = u - 0.02 / np.diff(nodes) * (flux - np.roll(flux, 1))
    assert result.fields["u"][:, 0] == pytest.approx(u, abs=1e-13)


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.slow
def test_local_steps_conserve_mass_through_a_shock(kind):
    options = {"time": kind, "limiter": "tvb", "end": 0.8}
    local, whole = (run(refined_patch(80), local_steps=own, **options) for own in (True, False))
    assert np.ptp(local.history["total_u"]) < 1e-13
    assert local.history["l1_error"][-1] < 1.3 * whole.history["l1_error"][-1] < 0.01
    assert local.summary["steps"] < whole.summary["steps"] / 2


@pytest.mark.slow
def test_the_taylor_series_comes_from_any_flux():
    equation = {"law": None, "flux": ["exp(u) + u**3/3"]}
    errors = [
        run(np.linspace(0, 1, n + 1), equation, time="ste-ck", end=0.03).l2_error for n in (80, 160)
    ]
    assert np.log2(errors[0] / errors[1]) > 2.85


def test_the_exact_expansion_refuses_a_flux_that_bends_both_ways():
    with pytest.raises(rollcut.CaseError, match="convex"):
        run(np.linspace(0, 1, 9), {"law": None, "flux": ["u**3"], "exact": None}, time="ste-exact")
