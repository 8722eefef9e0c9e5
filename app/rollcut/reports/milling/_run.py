"""What `rollcut run` says of a milling case."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.milling.simulation._milling_run import Frame
from rollcut.milling.simulation._outcome import Outcome
from rollcut.reports._folder import Writer
from rollcut.reports._report import Report
from rollcut.reports._tables import Table, vector_columns
from rollcut.reports.milling._accuracy import frequency_error_facts, tool_facts
from rollcut.support._errors import ComputationError

if TYPE_CHECKING:
    from rollcut.reports._page import Page


@dataclass(frozen=True, eq=False)
class MillingReport(Report):
    outcome: Outcome
    frames: list[Frame]
    mode_count: int
    frequency_error: float | None

    def failure(self) -> Exception | None:
        if self.outcome.diverged_at is None:
            return None
        return ComputationError(
            "the run diverged, and what came before is kept. The cut is far beyond its stability "
            "limit (lower cut.axial_depth), or solver.step is too long."
        )

    def headline(self) -> str:
        job = self.outcome.time_grid.job
        cut = f"{1e3 * job.cut.axial_depth:.4g} mm deep at {60 * job.cut.speed:.0f} rpm"
        if self.outcome.diverged_at is not None:
            after = f"after {1e3 * self.outcome.diverged_at:.4g} ms"
            return f"Diverged: {cut}, the vibration outgrew the tool's radius {after}."
        if self.outcome.stable and self.outcome.stretches is None:
            return f"Not checked in full: {cut} did not chatter in this run."
        if self.outcome.stable and self.outcome.stretches:
            return f"Stable in this run only: {cut} settles, but is beyond the stability limit."
        if self.outcome.stable:
            return f"Stable: {cut} does not chatter{' anywhere along the path' * job.is_moving}."
        zones = " and ".join(
            f"from {a:.1f} to {b:.1f} mm" for a, b in 1e3 * self.outcome.chatter_zones[:4]
        )
        more = f" and in {len(self.outcome.chatter_zones) - 4} more places" * (
            len(self.outcome.chatter_zones) > 4
        )
        where = f", {zones}{more} along the path" * job.is_moving
        return f"Chatter: {cut} chatters at {self.outcome.chatter_frequency:.0f} Hz{where}."

    def findings(self) -> dict[str, Any]:
        outcome = self.outcome
        time_grid, job, turns = outcome.time_grid, outcome.time_grid.job, outcome.revolutions
        torque = float(outcome.typical("torque")) if turns else np.nan
        error, errors = self.outcome.surface_location_error, None
        if error is not None:
            settled = outcome.wall_errors[outcome.settled]
            error, errors = 1e6 * error, [1e6 * settled.min(), 1e6 * settled.max()]
        return {
            "stable": self.outcome.stable,
            "chatter_frequency_hz": self.outcome.chatter_frequency,
            "chatter_zones_mm": 1e3 * self.outcome.chatter_zones,
            "unstable_zones_mm": None
            if outcome.stretches is None
            else [[1e3 * own.start, 1e3 * own.stop] for own in outcome.stretches if job.path],
            "diverged_at_s": self.outcome.diverged_at,
            "mean_force_n": self.outcome.mean_force,
            "peak_force_n": turns["peak_force"].max() if turns else None,
            "mean_torque_nm": torque,
            "mean_power_w": torque * 2 * np.pi * job.cut.speed,
            "peak_amplitude_um": 1e6 * turns["amplitude"].max() if turns else None,
            "surface_location_error_um": error,
            "surface_location_error_range_um": errors,
            "engagement": job.cut.engagement,
            "frequency_error": self.frequency_error,
            "solver": {
                "kind": job.solver.kind,
                "step_s": time_grid.step,
                "steps": len(outcome.chatters) * time_grid.per_revolution,
                "history_stride": outcome.stride,
                "slices": job.slice_count(job.cut.axial_depth),
                "modes": self.mode_count,
                "unknowns": job.workpiece.unknowns if job.workpiece else 0,
            },
        }

    def facts(self) -> list[tuple[str, str]]:
        found = self.findings()
        if not self.outcome.revolutions:
            return []
        solver, error = found["solver"], "none: the cut never settles"
        if self.outcome.surface_location_error is not None:
            low, high = found["surface_location_error_range_um"]
            error = f"{found['surface_location_error_um']:.2f} µm (from {low:.2f} to {high:.2f})"
            error += "" if self.outcome.stable else ", only where it does not chatter"
        return [
            (
                "Mean force on the tool (x, y, z)",
                ", ".join(f"{f + 0:.4g}" for f in self.outcome.mean_force) + " N",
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
            ("Engagement", found["engagement"]),
            *frequency_error_facts(self.frequency_error),
            *tool_facts(self.outcome.time_grid.job.tool),
        ]

    def tables(self) -> dict[str, Table]:
        signals = self.outcome.signals
        tables: dict[str, Table] = {
            "history.csv": {
                "time_s": signals["time"],
                "position_mm": 1e3 * signals["position"],
                **vector_columns("force", "n", signals["force"]),
                **vector_columns("tool", "um", 1e6 * signals["tool_displacement"]),
                **vector_columns("patch", "um", 1e6 * signals["patch_displacement"]),
                "torque_nm": signals["torque"],
                "power_w": signals["power"],
            }
        }
        outcome, turns = self.outcome, self.outcome.revolutions
        if turns:
            tables["revolutions.csv"] = {
                "revolution": 1 + np.arange(len(outcome.chatters)),
                "position_mm": 1e3 * outcome.positions,
                **vector_columns("mean_force", "n", turns["force"]),
                "mean_torque_nm": turns["torque"],
                "amplitude_um": 1e6 * turns["amplitude"],
                "non_periodic_um": 1e6 * turns["non_periodic"],
                "surface_location_error_um": 1e6 * turns["wall_error"].mean(axis=1),
                "chatter": outcome.chatters,
            }
        return tables

    def other_files(self) -> dict[str, Writer]:
        if not self.frames:
            return {}
        from rollcut.reports._fields import von_mises, write_series, write_solid

        workpiece = self.outcome.time_grid.job.workpiece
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
            for index, frame in enumerate(self.frames)
        }
        times = [frame.time for frame in self.frames]
        return files | {"fields.pvd": partial(write_series, times=times, names=list(files))}

    def page(self) -> "Page":
        from rollcut.reports._page import Block, Page
        from rollcut.reports.milling._part_view import part_view
        from rollcut.reports.milling._run_figures import run_blocks

        job, blocks = self.outcome.time_grid.job, run_blocks(self.outcome)
        if job.workpiece is not None:
            clamps = [fixture.nodes for fixture in job.workpiece.fixtures]
            view = part_view(
                job.workpiece.solid,
                clamps,
                job.path,
                self.outcome.chatter_zones.tolist(),
                job.cut.material_side,
            )
            blocks.insert(0, Block("The part", "Drag to turn it.", view))
        if not self.outcome.stable:
            return Page(self.headline(), blocks, "bad")
        return Page(self.headline(), blocks, "good" if self.outcome.stretches == [] else "plain")
