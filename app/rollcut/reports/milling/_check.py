"""What `rollcut check` says."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rollcut.mesh._regions import describe_extent
from rollcut.mesh._solid import Solid
from rollcut.milling.dynamics._job import Job
from rollcut.milling.geometry._cutter import Tool
from rollcut.milling.part._cost import Cost
from rollcut.milling.part._material import Material
from rollcut.milling.part._workpiece import Workpiece
from rollcut.reports._report import Report
from rollcut.reports._tables import Table
from rollcut.reports.milling._accuracy import tool_facts
from rollcut.support._errors import CaseError

if TYPE_CHECKING:
    from rollcut.milling.measured._fit_checks import ModalFit
    from rollcut.reports._page import Page


def _duration(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))
        if seconds >= size or unit == "ms"
    )
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


@dataclass(frozen=True, eq=False)
class CheckReport(Report):
    """Of any model. Only milling has more to show than its `problem`."""

    model: str
    problem: str | None = None
    fits: tuple["ModalFit", ...] = ()
    material: Material | None = None
    degree: int = 2
    cost: Cost | None = None
    job: Job | None = None
    solid: Solid | None = None
    workpiece: Workpiece | None = None
    tool: Tool | None = None

    def failure(self) -> Exception | None:
        return None if self.problem is None else CaseError(self.problem)

    def headline(self) -> str:
        if self.problem is not None:
            return "The case is not ready."
        return (
            "The case is valid."
            if self.job or self.model != "milling"
            else "The case is valid so far. It has no [cut] yet."
        )

    def findings(self) -> dict[str, Any]:
        found: dict[str, Any] = {"valid": self.problem is None, "problem": self.problem}
        solid, material, job = self.solid, self.material, self.job
        if solid is not None and material is not None:
            quality, volume = solid.quality(), solid.cell_volumes.sum()
            found["part"] = {
                "bounds_mm": 1e3 * solid.bounds,
                "size_mm": 1e3 * np.ptp(solid.bounds, axis=0),
                "volume_mm3": 1e9 * volume,
                "mass_kg": volume * material.density,
                "cell_type": solid.cell_name,
                "cells": len(solid.cells),
                "unknowns": 3 * solid.node_count(self.degree),
                "least_quality": quality.min(),
                "median_quality": np.median(quality),
                "sets": list(solid.sets),
            }
        if solid is not None and self.workpiece is not None:
            found["clamps"] = [
                {
                    "area_mm2": 1e6 * solid.area_within(own.nodes),
                    "nodes": len(own.nodes),
                    "bounds_mm": 1e3 * np.sort(solid.points[own.nodes], axis=0)[[0, -1]],
                }
                for own in self.workpiece.fixtures
            ]
        if (cost := self.cost) is not None:
            found["estimate"] = {
                "linear_solver": "direct" if cost.factorised == self.degree else "iterative",
                "memory_gib": cost.memory / 2**30,
                "modes_s": cost.modes,
                "full_step_s": cost.full_step,
            }
        if job is not None:
            feed = job.cut.feed_rate(job.tool)
            found["feed_rate_mm_per_min"] = 6e4 * feed
            found["surface_speed_m_per_min"] = 60 * job.cut.surface_speed(job.tool)
            found["tooth_passing_frequency_hz"] = job.cut.speed * job.tool.teeth
            found["tool_axes"] = np.eye(3) if job.machine_axes is None else job.machine_axes + 0.0
            found["path_length_mm"] = 1e3 * job.path.length if job.path else None
        return found

    def facts(self) -> list[tuple[str, str]]:
        found, facts = self.findings(), []
        if self.solid is not None:
            part = found["part"]
            names = ", ".join(part["sets"][:12]) + ", …" * (len(part["sets"]) > 12)
            facts += [
                ("Size", " × ".join(f"{edge:.5g}" for edge in part["size_mm"]) + " mm"),
                ("Extent", describe_extent(self.solid.points)),
                ("Mass", f"{part['mass_kg']:.4g} kg"),
                (
                    "Mesh",
                    f"{part['cells']:,} {part['cell_type'][:-2]}a, {part['unknowns']:,} unknowns",
                ),
                (
                    "Cell quality (1 is ideal)",
                    f"least {part['least_quality']:.2f}, median {part['median_quality']:.2f}",
                ),
                ("Sets", names or "none"),
            ]
        for number, clamp in enumerate(found.get("clamps", []), 1):
            area = f"{clamp['area_mm2']:.5g} mm²" if clamp["area_mm2"] else "no whole face (0 mm²)"
            facts.append(
                (f"Clamp {number}", f"{area}, {describe_extent(1e-3 * clamp['bounds_mm'])}")
            )
        if (cost := found.get("estimate")) is not None:
            facts += [
                (
                    "Memory",
                    f"about {cost['memory_gib']:.1f} GiB, with the {cost['linear_solver']} solver",
                ),
                (
                    "Time",
                    f"roughly {_duration(cost['modes_s'])} for the modes, and "
                    f"{_duration(cost['full_step_s'])} for each step in full order",
                ),
            ]
        for fit in self.fits:
            modes = ", ".join(
                f"{mode.frequency:.0f} Hz ({mode.damping_ratio:.1%})" for mode in fit.modes
            )
            facts.append(
                (
                    f"{fit.subject.capitalize()} modes in {'xyz'[fit.axis]}",
                    f"{modes}; the fit is {fit.error:.1%} off",
                )
            )
        if self.job is not None:
            facts += [
                ("Feed rate", f"{found['feed_rate_mm_per_min']:.0f} mm/min"),
                ("Surface speed", f"{found['surface_speed_m_per_min']:.0f} m/min"),
                ("Tooth passing", f"{found['tooth_passing_frequency_hz']:.5g} Hz"),
                (
                    "The tool's x in the part",
                    ", ".join(f"{round(x, 3) + 0.0:g}" for x in found["tool_axes"][0]),
                ),
            ]
        return facts + tool_facts(self.tool)

    def tables(self) -> dict[str, Table]:
        if self.solid is None or not self.solid.sets:
            return {}
        solid, sets = self.solid, self.solid.sets.values()
        areas = [1e6 * solid.area_within(nodes) for nodes in sets]
        table = {
            "name": list(solid.sets),
            "nodes": [len(nodes) for nodes in sets],
            "area_mm2": areas,
        }
        for end, pick in (("min", np.min), ("max", np.max)):
            for index, axis in enumerate("xyz"):
                table[f"{axis}_{end}_mm"] = [
                    1e3 * pick(solid.points[nodes, index]) for nodes in sets
                ]
        return {"sets.csv": table}

    def page(self) -> "Page":
        from rollcut.reports._page import Block, Page
        from rollcut.reports.milling._cutter_figure import cutter_block
        from rollcut.reports.milling._part_view import part_view

        blocks, solid, job = [], self.solid, self.job
        if self.problem is not None:
            blocks.append(Block("What to mend", self.problem))
        if solid is not None:
            clamps = (
                [fixture.nodes for fixture in self.workpiece.fixtures] if self.workpiece else []
            )
            path, side = (job.path, job.cut.material_side) if job else (None, 0)
            text = (
                "Point at the part to read its sets, and coordinates for cut.path or a clamp's box. "
                "Click a set in the legend to see it."
            )
            blocks.append(
                Block(
                    "The part",
                    text,
                    part_view(
                        solid,
                        clamps,
                        path,
                        side=side,
                        with_sets=True,
                        axes=job.machine_axes if job else None,
                    ),
                )
            )
            if solid.sets:
                areas = self.tables()["sets.csv"]["area_mm2"]
                rows = [
                    [name, f"{area:.5g}", describe_extent(solid.points[nodes])]
                    for (name, nodes), area in zip(solid.sets.items(), areas, strict=True)
                ]
                header = ["Name", "Area (mm²)", "Extent"]
                blocks.append(
                    Block("Sets", "Any of these can be workpiece.clamp.", table=[header, *rows])
                )
        if self.tool is not None:
            blocks.append(cutter_block(self.tool, job))
        return Page(self.headline(), blocks, "good" if self.problem is None else "bad")
