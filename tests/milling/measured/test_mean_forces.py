"""Cutting coefficients from mean forces."""

import pytest

import rollcut
from helpers import EXAMPLES, case, cli, mm, summary_in


@pytest.mark.parametrize(("direction", "width"), [("slot", 20), ("up", 6), ("down", 3)])
def test_coefficients_come_back_from_simulated_mean_forces(direction, width, tmp_path):
    law = {"ka": "150 MPa", "kte": "20 N/mm", "kre": "30 N/mm", "kae": "4 N/mm"}
    rows = ["fz [µm];Fx [kN];Fy [kN];Fz [kN]"]
    for feed in (50, 100, 150):
        cut = {"direction": direction, "radial_depth": mm(width), "feed_per_tooth": f"{feed} um"}
        force = rollcut.run(case("slot", {"tool.modes": []}, cutting=law, cut=cut)).mean_force
        rows.append(";".join(f"{value:.9f}".replace(".", ",") for value in [feed, *(-force / 1e3)]))
    (tmp_path / "forces.csv").write_text("\n".join(rows))
    geometry = {
        "teeth": 2,
        "axial_depth": "0.2 mm",
        "direction": direction,
        "diameter": "20 mm",
        "radial_depth": mm(width),
    }
    found = rollcut.coefficients(tmp_path / "forces.csv", on="workpiece", **geometry)
    assert [found.kt, found.kr, found.ka, found.kte, found.kre, found.kae] == pytest.approx(
        [6e8, 2e8, 1.5e8, 2e4, 3e4, 4e3], rel=2e-3
    )
    with pytest.raises(rollcut.CaseError, match="negative kt"):
        rollcut.coefficients(tmp_path / "forces.csv", **geometry)


@pytest.mark.slow
def test_the_coefficients_command_writes_a_section_that_loads(tmp_path):
    done = cli(
        "coefficients",
        EXAMPLES / "forces.csv",
        "--teeth",
        3,
        "--axial-depth",
        "2 mm",
        "-o",
        tmp_path,
    )
    assert done.returncode == 0
    assert summary_in(tmp_path)["kt_n_per_mm2"] == pytest.approx(796, rel=0.01)
    assert (
        "kae"
        in rollcut.load_case(tmp_path / "cutting.toml", {"model": "milling"}).resolved()["cutting"]
    )
