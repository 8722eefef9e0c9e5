"""The scores on published cutting trials that docs/verification.md states."""

import numpy as np
import pytest

import rollcut
from helpers import shared_file, table_in

COLUMNS = {"cut.spindle_speed": "rpm", "cut.axial_depth": "mm", "cut.radial_depth": "mm"}


def score(name, judge, **keys):
    cuts, right = table_in(shared_file(f"trials/{name}/cuts.csv")), 0
    for *sizes, result in zip(*cuts.values(), strict=True):
        cut = {
            key: f"{size} {unit}" for (key, unit), size in zip(COLUMNS.items(), sizes, strict=False)
        }
        case = rollcut.load_case(shared_file(f"trials/{name}/case.toml"), cut | keys)
        right += judge(case) == (result == "stable")
    return right


def by_multipliers(case):
    return np.abs(rollcut.multipliers(case, 1)[0]) < 1


def by_run(case):
    return rollcut.run(case).stable


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "judge", "keys", "right"),
    [
        ("flexure", by_multipliers, {}, 7),
        ("flexure", by_run, {}, 7),
        ("slender-tool", by_multipliers, {}, 353),
        ("slender-tool", by_multipliers, {"cut.engagement": "deflected"}, 349),
        pytest.param("slender-tool", by_run, {}, 350, marks=pytest.mark.study),
        ("slender-tool", by_multipliers, {"cutting.exponent": 0.25}, 348),
    ],
)
def test_cuts_that_are_called_right(name, judge, keys, right):
    assert score(name, judge, **keys) == pytest.approx(right, abs=right // 200)
