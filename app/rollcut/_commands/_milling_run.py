"""`rollcut run` for milling."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut._commands._result import Record, Result
from rollcut._errors import ComputationError
from rollcut._types import Floats, Progress
from rollcut.case._job import build_job
from rollcut.case._milling import MillingCase
from rollcut.milling._clock import choose_clock
from rollcut.milling._force import FORCE, PATCH, TOOL, TORQUE
from rollcut.milling._pass import Frame, Pass
from rollcut.milling._simulation import Outcome
from rollcut.milling._workpiece import WorkpieceForms
from rollcut.output._folder import Writer
from rollcut.output._tables import Table, vector_columns

if TYPE_CHECKING:
    from rollcut.output._report import Page


def run_milling(
    sections: MillingCase, record: Record, forms: WorkpieceForms | None, progress: Progress
) -> "MillingResult":
    with record.timing("setup"):
        job = build_job(sections, record.comm, forms)
        record.fits = job.fits
        choose_clock(job)
        prepared = Pass(job, record.comm, sections.output.frames, progress)
    with record.timing("stepping"):
        outcome = prepared.simulate(sections.output.history_rows, record.checkpoints)
    with record.timing("fields"):
        frames = prepared.finish()

    history, clock = outcome.history, outcome.clock
    steps = outcome.stride * np.arange(len(history))
    torque = history[:, TORQUE] * job.tool.diameter / 2
    has_settled = outcome.settled.any()
    return MillingResult(
        stable=outcome.stable,
        chatter_frequency=outcome.chatter_frequency,
        chatter_zones=np.reshape(outcome.chatter_zones if job.path else [], (-1, 2)),
        diverged_at=outcome.diverged_at,
        mean_force=outcome.typical("force") if outcome.revolutions else np.full(3, np.nan),
        surface_location_error=float(outcome.typical("wall_error").mean()) if has_settled else None,
        time=steps * clock.step,
        position=np.minimum(
            job.span[0] + steps * clock.step * job.cut.feed_rate(job.tool), job.span[1]
        ),
        force=history[:, FORCE : FORCE + 3],
        tool_displacement=history[:, TOOL : TOOL + 3],
        patch_displacement=history[:, PATCH : PATCH + 3],
        torque=torque,
        power=torque * 2 * np.pi * job.cut.speed,
        _outcome=outcome,
        _frames=frames,
        _mode_count=prepared.mode_count,
        _record=record,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class MillingResult(Result):
    """A pass in time. Vectors are in the tool's frame: x feeds, z points to the spindle.

    Attributes:
        stable: whether the whole pass is free of chatter.
        chatter_frequency: in Hz, where the chatter is loudest; `None` if stable.
        chatter_zones: the first and last position of each stretch that chatters.
        diverged_at: the time at which the run was stopped, or `None`.
        mean_force: on the tool, over the settled part of the pass or else its later half.
        surface_location_error: its mean once settled, positive where material is left; or `None`.
        time, position, force, tool_displacement, patch_displacement, torque, power: the history.
    """

    stable: bool
    chatter_frequency: float | None
    chatter_zones: Floats
    diverged_at: float | None
    mean_force: Floats
    surface_location_error: float | None
    time: Floats
    position: Floats
    force: Floats
    tool_displacement: Floats
    patch_displacement: Floats
    torque: Floats
    power: Floats
    _outcome: Outcome = field(repr=False)
    _frames: list[Frame] = field(repr=False)
    _mode_count: int = field(repr=False)

    def _failure(self) -> Exception | None:
        if self.diverged_at is None:
            return None
        return ComputationError(
            "the run diverged, and what came before is kept. The cut is far beyond its stability "
            "limit (lower cut.axial_depth), or solver.step is too long."
        )

    def _headline(self) -> str:
        job = self._outcome.clock.job
        cut = f"{1e3 * job.cut.axial_depth:.4g} mm deep at {60 * job.cut.speed:.0f} rpm"
        if self.diverged_at is not None:
            after = f"after {1e3 * self.diverged_at:.4g} ms"
            return f"Diverged: {cut}, the vibration outgrew the tool's radius {after}."
        if self.stable:
            return f"Stable: {cut} does not chatter{' anywhere along the path' * job.is_moving}."
        zones = " and ".join(f"from {a:.1f} to {b:.1f} mm" for a, b in 1e3 * self.chatter_zones[:4])
        more = f" and in {len(self.chatter_zones) - 4} more places" * (len(self.chatter_zones) > 4)
        where = f", {zones}{more} along the path" * job.is_moving
        return f"Chatter: {cut} chatters at {self.chatter_frequency:.0f} Hz{where}."

    def _findings(self) -> dict[str, Any]:
        outcome = self._outcome
        clock, job, turns = outcome.clock, outcome.clock.job, outcome.revolutions
        torque = float(outcome.typical("torque")) if turns else np.nan
        error, errors = self.surface_location_error, None
        if error is not None:
            settled = outcome.wall_errors[outcome.settled]
            error, errors = 1e6 * error, [1e6 * settled.min(), 1e6 * settled.max()]
        return {
            "stable": self.stable,
            "chatter_frequency_hz": self.chatter_frequency,
            "chatter_zones_mm": 1e3 * self.chatter_zones,
            "diverged_at_s": self.diverged_at,
            "mean_force_n": self.mean_force,
            "peak_force_n": turns["peak_force"].max() if turns else None,
            "mean_torque_nm": torque,
            "mean_power_w": torque * 2 * np.pi * job.cut.speed,
            "peak_amplitude_um": 1e6 * turns["amplitude"].max() if turns else None,
            "surface_location_error_um": error,
            "surface_location_error_range_um": errors,
            "solver": {
                "kind": job.solver.kind,
                "step_s": clock.step,
                "steps": len(outcome.chatters) * clock.per_revolution,
                "history_stride": outcome.stride,
                "slices": job.slice_count(job.cut.axial_depth),
                "modes": self._mode_count,
                "unknowns": job.workpiece.unknowns if job.workpiece else 0,
            },
        }

    def _facts(self) -> list[tuple[str, str]]:
        found = self._findings()
        if not self._outcome.revolutions:
            return []
        solver, error = found["solver"], "none: the cut never settles"
        if self.surface_location_error is not None:
            low, high = found["surface_location_error_range_um"]
            error = f"{found['surface_location_error_um']:.2f} µm (from {low:.2f} to {high:.2f})"
            error += "" if self.stable else ", only where it does not chatter"
        return [
            (
                "Mean force on the tool (x, y, z)",
                ", ".join(f"{f + 0:.4g}" for f in self.mean_force) + " N",
            ),
            ("Peak force", f"{found['peak_force_n']:.4g} N"),
            (
                "Mean torque and power",
                f"{found['mean_torque_nm']:.3g} N m, {found['mean_power_w']:.0f} W",
            ),
            ("Surface location error", error),
            ("Largest vibration", f"±{found['peak_amplitude_um']:.1f} µm"),
            (
                "Solver",
                f"{solver['kind']}, {solver['steps']:,} steps of {1e6 * solver['step_s']:.3g} µs",
            ),
        ]

    def _tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {
            "history.csv": {
                "time_s": self.time,
                "position_mm": 1e3 * self.position,
                **vector_columns("force", "n", self.force),
                **vector_columns("tool", "um", 1e6 * self.tool_displacement),
                **vector_columns("patch", "um", 1e6 * self.patch_displacement),
                "torque_nm": self.torque,
                "power_w": self.power,
            }
        }
        outcome, turns = self._outcome, self._outcome.revolutions
        if turns:
            tables["revolutions.csv"] = {
                "revolution": 1 + np.arange(len(outcome.chatters)),
                "position_mm": 1e3 * outcome.positions,
                **vector_columns("mean_force", "n", turns["force"]),
                "mean_torque_nm": turns["torque"],
                "amplitude_um": 1e6 * turns["amplitude"],
                "non_periodic_um": 1e6 * turns["unrest"],
                "surface_location_error_um": 1e6 * turns["wall_error"].mean(axis=1),
                "chatter": outcome.chatters,
            }
        return tables

    def _other_files(self) -> dict[str, Writer]:
        if not self._frames:
            return {}
        from rollcut.output._fields import von_mises, write_series, write_solid

        workpiece = self._outcome.clock.job.workpiece
        assert workpiece is not None

        def write(path: Path, frame: Frame) -> None:
            at_nodes = {
                "displacement_mm": 1e3 * frame.displacement,
                "stress_mpa": 1e-6 * frame.stress.reshape(-1, 9),
                "von_mises_mpa": 1e-6 * von_mises(frame.stress),
            }
            write_solid(
                path, workpiece.solid, workpiece.degree, at_nodes, {"material_left": frame.kept}
            )

        files: dict[str, Writer] = {
            f"fields-{index:03}.vtu": partial(write, frame=frame)
            for index, frame in enumerate(self._frames)
        }
        times = [frame.time for frame in self._frames]
        return files | {"fields.pvd": partial(write_series, times=times, names=list(files))}

    def _page(self) -> "Page":
        from rollcut.output._part_view import part_view
        from rollcut.output._report import Block, Page
        from rollcut.output._run_figures import run_blocks

        job, blocks = self._outcome.clock.job, run_blocks(self._outcome)
        if job.workpiece is not None:
            clamps = [fixture.nodes for fixture in job.workpiece.fixtures]
            view = part_view(
                job.workpiece.solid,
                clamps,
                job.path,
                self._outcome.chatter_zones,
                job.cut.material_side,
            )
            blocks.insert(0, Block("The part", "Drag to turn it.", view))
        return Page(self._headline(), blocks, "good" if self.stable else "bad")
