"""Watching a pass step by step."""

from mpi4py import MPI
import numpy as np
import pytest
from dolfinx import geometry

import rollcut
from helpers import COARSE, case, on_ranks, wall_path
from milling.jobs import program_case

SHORT = COARSE | wall_path(50, 51.2)
FULL = {"solver.kind": "full", "solver.step": "200 us"}
WAYS = {
    "reduced": {},
    "reduced, removal": wall_path(44, 56) | {"cut.removal": True, "cut.feed_per_tooth": "0.4 mm"},
    "reduced, two modes": {"cut.removal": True, "solver.modes": 2, "output.frames": 1},
    "reduced, held": {"cut.position": "1 mm"},
    "full": FULL | {"solver.modes": 2, "output.frames": 1},
    "full, removal": FULL | {"cut.removal": True},
}


def deflection(function, point):
    """Across the wall, from whichever rank has the point."""
    mesh = function.function_space.mesh
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, 3), np.array([point]))
    cells = geometry.compute_colliding_cells(mesh, near, np.array([point])).links(0)[:1]
    found = [function.eval(np.array(point), cells)[1]] if len(cells) else []
    return mesh.comm.allreduce(found, MPI.SUM)[0]


def watched(name):
    """The share by which the field at the cut misses the history."""
    loaded = case("wall", SHORT, WAYS[name])
    plain, steps, seen = rollcut.run(loaded), [], {}
    start, count = loaded._sections.cut.path[0][0], len(plain.time)
    chosen = set(np.linspace(0, count, 24).astype(int))

    def callback(step):
        steps.append((step.number, step.time))
        if step.number in chosen:
            function, place = step.function(), plain.position[min(step.number, count - 1)]
            seen[step.number] = deflection(function, [start + place + 1e-3, 0.00399, 0.0397])
            function.x.array[:] = np.nan

    result = rollcut.run(loaded, callback=callback)
    round_off = 1e-8 * (MPI.COMM_WORLD.size > 1)  # on several ranks, no two runs are the same
    pairs = [(getattr(result, key), getattr(plain, key)) for key in ("force", "patch_displacement")]
    frames = zip(result._report.frames, plain._report.frames, strict=True)
    for found, expected in pairs + [(own.stress, other.stress) for own, other in frames]:
        assert np.abs(found - expected).max() <= round_off * np.abs(expected).max()
    assert result.warnings == plain.warnings

    numbers, times = np.transpose(steps)
    assert np.array_equal(numbers, np.arange(count + 1))
    assert times[:-1] == pytest.approx(plain.time)
    last = deflection(plain.function(), [start + plain.position[-1] + 1e-3, 0.00399, 0.0397])
    assert last == pytest.approx(seen.pop(count), rel=1e-6) and last and not seen[0]
    history = plain.patch_displacement[list(seen), 1]
    return np.abs(history - list(seen.values())).max() / np.abs(history).max()


@pytest.mark.parametrize("name", WAYS)
def test_the_field_follows_the_history_and_watching_changes_nothing(name, monkeypatch):
    monkeypatch.setenv("ROLLCUT_CACHE", "off")  # a hit changes the round-off
    # The history has a mean over the patch, not a point. One step late would be 10 % off.
    assert watched(name) < 0.03


def across_ranks():
    return [watched(name) for name in ("reduced, two modes", "full")]


@pytest.mark.slow
def test_three_ranks_see_the_same(tmp_path):
    assert max(on_ranks(3, __file__, "across_ranks", tmp_path)) < 0.03


@pytest.mark.parametrize("removal", [False, True])
def test_the_field_is_that_of_the_frames_also_with_a_large_static_remainder(removal):
    loaded = case(
        "wall", SHORT, {"solver.modes": 1, "cut.removal": removal, "cut.radial_depth": "3 mm"}
    )
    frame, fields = rollcut.run(loaded)._report.frames[2], []

    def callback(step):
        if step.time == frame.time:
            fields.append(step.function().x.array.reshape(-1, 3).copy())

    rollcut.run(loaded, callback=callback)
    found, expected = (np.sort(own, axis=0) for own in (*fields, frame.displacement))
    assert np.abs(found - expected).max() < (1e-3 if removal else 1e-12) * np.abs(expected).max()


@pytest.mark.parametrize("removal", [False, True])
def test_the_last_field_has_its_static_remainder_too(removal):
    wide = {"cut.radial_depth": "3 mm", "tool.teeth": 8, "cut.feed_per_tooth": "0.01 mm"}
    loaded, fields = case("wall", SHORT, wide, {"solver.modes": 1, "cut.removal": removal}), []
    plain = rollcut.run(loaded)
    assert plain.force[-1].any()

    def callback(step):
        if step.number == len(plain.time):
            fields.append(step.function().x.array.copy())

    rollcut.run(loaded, callback=callback)
    assert np.abs(plain.function().x.array - fields[0]).max() < 1e-8 * np.abs(fields[0]).max()


@pytest.mark.parametrize("kind", ["reduced", "full"])
def test_without_a_mesh_there_are_steps_but_no_field(kind):
    loaded, numbers = (
        case("wall", wall_path(50, 51.2), {"workpiece": None, "solver.kind": kind}),
        [],
    )
    result = rollcut.run(loaded, callback=lambda step: numbers.append(step.number))
    assert numbers == list(range(len(result.time) + 1))
    for ask in (result.function, lambda: rollcut.run(loaded, callback=lambda own: own.function())):
        with pytest.raises(rollcut.CaseError, match="no meshed workpiece"):
            ask()


def test_a_field_that_is_gone_is_refused():
    steps, sizes = [], []

    def callback(step):
        steps.append(step)
        if step.number == 500:
            sizes.append(np.abs(step.function().x.array).max())

    result = rollcut.run(case("wall", SHORT, {"output.frames": 0}), callback=callback)
    assert sizes[0] > 0
    with pytest.raises(rollcut.CaseError, match="step 3 is over"):
        steps[3].function()
    with pytest.raises(rollcut.CaseError, match=r"output.frames"):
        result.function()


def test_the_steps_end_where_the_run_diverges():
    deep = {"cut.axial_depth": "30 mm", "cut.radial_depth": "3 mm", "cut.engagement": "nominal"}
    wild, times = deep | FULL | {"cutting.kt": "8000 N/mm^2"}, []
    result = rollcut.run(case("wall", SHORT, wild), callback=lambda step: times.append(step.time))
    assert times[-1] == pytest.approx(result.diverged_at, rel=1e-12)
    with pytest.raises(rollcut.ComputationError, match="diverged"):
        result.function()


def test_a_resumed_run_starts_at_its_checkpoint(tmp_path):
    loaded, numbers = case("wall", SHORT, FULL), []

    def stop(step):
        if step.number == 5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        rollcut.run(loaded, callback=stop, checkpoint=tmp_path / "state", checkpoint_interval=0)
    result = rollcut.run(
        loaded,
        callback=lambda step: numbers.append(step.number),
        checkpoint=tmp_path / "state",
        resume=True,
    )
    assert numbers == list(range(4, len(result.time) + 1))


def test_a_program_has_no_steps_to_show(tmp_path):
    with pytest.raises(rollcut.CaseError, match="callback: an NC program"):
        rollcut.run(program_case(tmp_path, "G1 X1"), callback=print)
