"""Every kind of report draws its plots in a browser, offline and without errors."""

import os
import re
import shutil
import subprocess

import pytest

import rollcut
from helpers import COARSE, EXAMPLES, case, wall_path

pytestmark = pytest.mark.slow

REPORTS = {
    "stable run": lambda: rollcut.run(case("slot")),
    "chattering run": lambda: rollcut.run(
        case("wall", COARSE, wall_path(0, 30), cut={"axial_depth": "1.5 mm"})
    ),
    "diverged run": lambda: rollcut.run(case("slot", cut={"axial_depth": "30 mm"})),
    "program": lambda: rollcut.run(
        case(
            "pocket",
            {"workpiece.rigid": True, "program.last_line": 30, "program.simulate": [18, 19]},
        )
    ),
    "plan of a program": lambda: rollcut.plan(case("pocket", {"workpiece.rigid": True})),
    "check of a program": lambda: rollcut.check(case("pocket")),
    "lobes": lambda: rollcut.lobes(case("slot")),
    "plan": lambda: rollcut.plan(
        case("wall", COARSE, {"cut.removal": True, "lobes.speeds.count": 25, "plan.height": "3 mm"})
    ),
    "transport": lambda: rollcut.run(case("transport")),
    "transport in 2D": lambda: rollcut.run(
        case(
            "transport",
            mesh={"box": [[0, 0], [1, 1]], "cells": [6, 6]},
            equation={"velocity": ["1 + x", "0.2"]},
        )
    ),
    "Burgers": lambda: rollcut.run(case("burgers")),
    "Euler": lambda: rollcut.run(case("euler", mesh={"cells": [6, 6]})),
    "tyre": lambda: rollcut.run(case("tyre")),
    "wheel and rail": lambda: rollcut.run(case("wheel-rail", {"scheme.cells": 8})),
    "modes": lambda: rollcut.modes(case("wall", COARSE)),
    "check": lambda: rollcut.check(case("cad")),
    "coefficients": lambda: rollcut.coefficients(
        EXAMPLES / "forces.csv", teeth=3, axial_depth="2 mm"
    ),
}


def open_in_browser(report, profile):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--use-angle=swiftshader",
        "--enable-unsafe-swiftshader",
        "--enable-logging=stderr",
        "--virtual-time-budget=5000",
        "--dump-dom",
        f"--user-data-dir={profile}",
    ]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    done = subprocess.run(
        [browser, *flags, report.as_uri()], capture_output=True, text=True, timeout=180, check=True
    )
    messages = [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
    # Software rendering reports on its own speed.
    return done.stdout, [
        line for line in messages if "GPU stall" not in line and "willReadFrequently" not in line
    ]


@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_draws_all_of_its_figures(kind, tmp_path):
    report = REPORTS[kind]().write(tmp_path / "results")
    page, messages = open_in_browser(report, tmp_path / "profile")
    assert messages == []
    drawn = len(re.findall(r'class="figure js-plotly-plot"', page))
    assert drawn == report.read_text().count('<div class="figure"') > 0
    assert 'class="no-webgl"' not in page
    assert 'data-title="Zoom"' in page
    assert 'data-title="Share chart' not in page  # it would upload the user's part
