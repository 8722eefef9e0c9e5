"""The time to learn from 24 test cuts on a tool alone, with its lobes and the next cuts."""

import tempfile
import time
from pathlib import Path

from common import EXAMPLES, show
import numpy as np

import rollcut

TWO_MODES = [
    {"axis": axis, "frequency": frequency, "damping_ratio": 0.035, "mass": "0.12 kg"}
    for axis, frequency in (("x", "1450 Hz"), ("y", "1520 Hz"))
]
SMALL = {"tool.diameter": "12 mm", "tool.teeth": 3, "cut.radial_depth": "6 mm"}
TOOLS = {
    "one mode": {},
    "two modes": SMALL | {"tool.modes": TWO_MODES, "tool.helix": "35 deg"},
    "a beam": SMALL | {"tool.modes": [], "tool.stickout": "70 mm", "tool.helix": "35 deg"},
}


def table_of(case: rollcut.Case) -> str:
    """Cuts within 30 % of the limit, on a machine whose lobes lie at 4 % lower speeds."""
    random = np.random.default_rng(0)
    speeds, shares = random.uniform(6000, 25000, 24), random.uniform(0.7, 1.3, 24)
    at_speeds = rollcut.load_case(case, {"lobes.speeds": [f"{own} rpm" for own in speeds]})
    limits = 1e3 * np.nan_to_num(rollcut.lobes(at_speeds).critical_depths, nan=0.01)
    rows = (
        f"{0.96 * speed:.0f},{share * limit:.3f},{'chatter' if share > 1 else 'stable'}"
        for speed, share, limit in zip(speeds, shares, limits, strict=True)
    )
    return "\n".join(["speed [rpm],axial depth [mm],result", *rows])


def main() -> None:
    print("Learning from 24 cuts, on one rank")
    for name, keys in TOOLS.items():
        case = rollcut.load_case(EXAMPLES / "slot.toml", keys)
        with tempfile.TemporaryDirectory() as folder:
            cuts = Path(folder) / "cuts.csv"
            cuts.write_text(table_of(case))
            start, used = time.perf_counter(), time.process_time()
            result = rollcut.learn(case, cuts)
            result.write(Path(folder) / "results")
            show(f"{name} (s)", time.perf_counter() - start, most=60)
            show(f"{name}, processor time (s)", time.process_time() - used)
            show(f"{name}, effective sample size", result.summary["effective_sample_size"])


if __name__ == "__main__":
    main()
