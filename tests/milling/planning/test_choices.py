"""Levels chosen together, time against accuracy, and plans for the machines that test cuts leave."""

from dataclasses import replace
from itertools import combinations_with_replacement

from mpi4py import MPI
import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, job_of, table_in, wall_path
from rollcut.case.milling.building._sweep import build_plan_limits, build_sweep
from rollcut.milling.dynamics._job import Draw
from rollcut.milling.dynamics._structure import Structure
from rollcut.milling.planning._machines import possible_machines
from rollcut.milling.planning._planner import Planner
from rollcut.milling.planning._trade_off import tolerances_around
from rollcut.milling.stability._lobes import find_lobes
from rollcut.reports._page import RED
from rollcut.reports.milling._plan import PlanReport
from rollcut.support._types import no_progress

RPM = [11200, 14900, 21000, 22400, 23500, 24500, 26000]
RIGID = {
    "workpiece": None,
    "cut.radial_depth": "6 mm",
    "cut.engagement": "nominal",
    "lobes.speeds": [f"{own} rpm" for own in RPM],
    "lobes.position": "15 mm",
    **wall_path(0, 30),
}
WALL = COARSE | {"lobes.speeds.count": 19, "lobes.map_positions": 0, "plan.height": "12 mm"}


def planner_of(loaded, draws=()):
    job = replace(job_of(loaded), draws=tuple(draws))
    limits = build_plan_limits(loaded._sections, job, build_sweep(loaded._sections, job))
    return Planner(job, None, limits, MPI.COMM_WORLD, no_progress)


def planned(*changes, draws=()):
    return planner_of(case("wall", RIGID, *changes), draws).plan()


def test_the_levels_are_the_quickest_of_all_combinations(monkeypatch):
    depths = {
        rpm: planned({"lobes.speeds": [f"{rpm} rpm"], "plan.height": "11 mm"}).levels[0].depth
        for rpm in RPM
    }
    heights, times = (13, 17, 27), []
    for height in heights:
        least = min(
            sum(60 / rpm for rpm in speeds)
            for count in range(1, 9)
            for speeds in combinations_with_replacement(RPM, count)
            if sum(depths[rpm] for rpm in speeds) >= 1e-3 * height - 1e-9
        )
        plan = planned({"plan.height": f"{height} mm"})
        assert plan.column("depth").sum() == pytest.approx(1e-3 * height)
        assert all(own.depth <= depths[round(60 * own.speed)] + 1e-9 for own in plan.levels)
        assert plan.machining_time == pytest.approx(least * 0.03 / (2 * 5e-5), rel=0.002)
        times.append(plan.machining_time)

    monkeypatch.setattr(Planner, "_together", lambda *_: None)
    one_by_one = [planned({"plan.height": f"{height} mm"}).machining_time for height in heights]
    assert np.divide(times, one_by_one).min() < 0.98


@pytest.mark.study
def test_levels_chosen_together_on_a_wall_are_quicker_and_stable(monkeypatch):
    changes = WALL | {"plan.height": "16 mm"}
    plan = rollcut.plan(case("wall", changes))
    assert plan.axial_depths.sum() == pytest.approx(0.016)
    tops = np.cumsum(plan.axial_depths) - plan.axial_depths
    for speed, depth, top in zip(plan.spindle_speeds, plan.axial_depths, tops, strict=True):
        cut = {"spindle_speed": f"{speed} Hz", "axial_depth": f"{depth} m"}
        cut["machined_height"] = f"{top} m"
        assert rollcut.run(case("wall", changes, cut=cut)).stable
    monkeypatch.setattr(Planner, "_together", lambda *_: None)
    monkeypatch.setattr(Planner, "trade_off", lambda *_: [])
    assert plan.machining_time < 0.99 * rollcut.plan(case("wall", changes)).machining_time


@pytest.mark.parametrize(
    ("changes", "within"),
    [
        (RIGID, 0.02),
        (RIGID | {"plan.max_surface_error": "20 um"}, 0.02),
        pytest.param(WALL | {"plan.height": "6 mm"}, 0.1, marks=pytest.mark.study),
        pytest.param(WALL | {"plan.height": "20 mm"}, 0.1, marks=pytest.mark.study),
        pytest.param(WALL | {"cut.removal": True}, 0.1, marks=pytest.mark.study),
    ],
)
def test_the_estimates_are_near_the_plans_with_those_bounds(changes, within, monkeypatch, tmp_path):
    plan = rollcut.plan(case("wall", changes))
    plan.write(tmp_path)
    table = table_in(tmp_path / "trade-off.csv")
    assert table["basis"].count("confirmed") == 1 < len(table["basis"]) - 2
    monkeypatch.setattr(Planner, "trade_off", lambda *_: [])
    rows = zip(
        table["max_surface_error_um"], table["machining_time_s"], table["basis"], strict=True
    )
    for bound, time, basis in rows:
        real = plan
        if basis == "estimated":
            real = rollcut.plan(case("wall", changes, {"plan.max_surface_error": f"{bound} um"}))
        print(bound, time, real.machining_time)
        assert float(time) == pytest.approx(real.machining_time, rel=within)


def test_a_tolerance_that_no_plan_keeps_has_no_time(tmp_path):
    changes = RIGID | {"plan.min_depth": "5 mm"}
    assert "<td>no plan</td>" in rollcut.plan(case("wall", changes)).write(tmp_path).read_text()
    table = table_in(tmp_path / "trade-off.csv")
    assert table["machining_time_s"][0] == table["levels"][0] == ""
    bound = {"plan.max_surface_error": f"{table['max_surface_error_um'][0]} um"}
    assert not rollcut.plan(case("wall", changes, bound)).feasible


@pytest.mark.parametrize(
    ("error", "bound", "expected"),
    [
        (135, None, [100, 50, 20, 10]),
        (21, None, [20, 10, 5]),
        (4, 10, [50, 20, 2, 1]),
        (0, None, []),
    ],
)
def test_the_tolerances_lie_around_the_error(error, bound, expected):
    found = tolerances_around(1e-6 * error, bound and 1e-6 * bound)
    assert 1e6 * np.array(found) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "is_large", "tone"),
    [
        ({"cut.feed_per_tooth": "0.2 mm"}, True, "plain"),
        ({"cut.feed_per_tooth": "0.2 mm", "plan.max_surface_error": "1 mm"}, True, "good"),
        ({"cut.feed_per_tooth": "0.01 mm"}, False, "good"),
    ],
)
def test_a_large_error_without_a_bound_is_not_green(changes, is_large, tone):
    plan = rollcut.plan(case("wall", RIGID, changes))
    page, error = plan._report.page(), plan.surface_errors.max()
    assert (error > 25e-6, page.tone) == (is_large, tone)
    assert f"{1e6 * error:.1f} µm" in page.headline
    assert ("plan.max_surface_error" in page.headline) == (tone == "plain")


@pytest.mark.parametrize(
    ("depth", "deepest", "verdict"),
    [(0.5, 10, "stable"), (9, 10, "chatters"), (0.5, 0.2, "deeper than the search")],
)
def test_the_users_cut_is_marked_by_its_verdict(depth, deepest, verdict):
    changes = {"cut.axial_depth": f"{depth} mm", "lobes.max_depth": f"{deepest} mm"}
    lobes = rollcut.lobes(case("wall", RIGID, changes, cut={"spindle_speed": "18000 rpm"}))
    (mark,) = (own for own in lobes._report.page().blocks[0].figure.data if "your" in own.name)
    assert mark.name == f"your cut: {verdict}"
    assert (mark.marker.color == RED) == (mark.marker.symbol == "x") == (verdict == "chatters")
    assert lobes.summary["own_cut_below_limit"] == {"stable": True, "chatters": False}.get(verdict)


def draw_of(job, frequency=1.0, force=1.0, part=None):
    modes = [replace(own, frequency=frequency * own.frequency) for own in job.tool.modes]
    law = job.coefficients
    return Draw(tuple(modes), replace(law, kt=force * law.kt, kr=force * law.kr), part)


@pytest.mark.parametrize("factors", [[(1, 1)], [(0.95, 1), (1.04, 1.1), (1, 1.25)]])
def test_draws_take_the_place_of_the_band_and_the_margin(factors):
    loaded = case("wall", RIGID, {"plan.height": "90 mm", "lobes.max_depth": "15 mm"})
    job = job_of(loaded)
    sweep, draws = build_sweep(loaded._sections, job), [draw_of(job, *own) for own in factors]
    lobes = [
        find_lobes(own, None, sweep, MPI.COMM_WORLD, no_progress)
        for own in (job, *map(job.drawn, draws))
    ]
    lowest = np.min([np.nan_to_num(own.depths, nan=0.015) for own in lobes], axis=0)
    planner = planner_of(loaded, draws)
    plan = planner.plan()
    first, best = plan.levels[0], np.max(sweep.speeds * lowest)
    assert 0.98 * best < first.speed * first.depth <= 1.001 * best
    report = PlanReport(planner._job, planner._limits, plan, lobes[0])
    assert dict(report.facts())["Allows for"].startswith(f"{len(draws) + 1} machines that agree")


def test_each_draw_keeps_the_surface_error():
    job, bound = job_of(case("wall", RIGID)), {"plan.max_surface_error": "40 um"}
    bound |= {"lobes.speeds": ["22400 rpm"], "plan.height": "5 mm"}
    (level, *_) = planned(bound, draws=[draw_of(job, force=2)]).levels
    assert level.limited_by == "max_surface_error"
    assert 19e-6 < np.nanmedian(np.abs(level.wall_error)) <= 20.1e-6


@pytest.mark.parametrize(("part", "band"), [(None, 0.023), ((1.01, 0.9), 0.003)])
def test_the_part_keeps_its_band_unless_it_was_learned_too(part, band):
    job = job_of(case("wall", RIGID))
    structure = Structure(replace(job, draws=(draw_of(job, part=part),) * 30), None)
    structure.frequency_error = 0.003
    machines = possible_machines(structure, 0.01, 0.02, 0.05, 1.0)
    assert [own.tolerances for own in machines] == [pytest.approx((0, band))] * 20
