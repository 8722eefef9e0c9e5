"""The period map keeps only the slices that cut at each instant."""

import numpy as np
import pytest

from helpers import TWO_MODES, case, job_of
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.stability._floquet import Floquet
from rollcut.milling.stability._station import ScaledDynamics


@pytest.mark.parametrize("seed", range(16))
def test_slices_that_move_as_one_have_the_multiplier_of_the_whole_edge(seed):
    random = np.random.default_rng(seed)
    teeth, speed, depth = random.integers(1, 5), random.uniform(60, 300), random.uniform(4e-3, 9e-3)
    tool = {"teeth": int(teeth), "helix": f"{random.uniform(25, 55)} deg", "modes": TWO_MODES}
    if seed % 2 and teeth > 1:
        gaps = random.uniform(0.8, 1.2, teeth)
        tool["pitch"] = [f"{own} deg" for own in 360 * gaps / gaps.sum()]
    cut = {
        "radial_depth": f"{random.uniform(0.05, 0.4)} mm",
        "direction": ["up", "down"][seed % 3 > 0],
    }
    cutting = {"process_damping": "2e4 N/m"} if seed % 4 > 1 else {}
    job = job_of(case("slot", tool=tool, cut=cut | {"engagement": "nominal"}, cutting=cutting))
    edge, floquet = Structure(job, None).at(0.0, depth), Floquet(job, resolution=2)
    whole, sliced = (
        floquet.multipliers(ScaledDynamics(own), speed, depth, 1)
        for own in (edge, edge.resliced(8))
    )
    assert np.abs(sliced) == pytest.approx(np.abs(whole), rel=1e-5)
