"""`rollcut check`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpi4py import MPI
import numpy as np

from rollcut._commands._result import Record, Result, recording
from rollcut._errors import CaseError, warn
from rollcut._types import Progress, no_progress
from rollcut.case._job import build_rigid_job, fit_tap_tests, require_damping, with_workpiece
from rollcut.case._load import CaseSource, load_case
from rollcut.case._milling import MillingCase
from rollcut.case._part import build_solid, build_workpiece
from rollcut.case._workpiece import WorkpieceSection
from rollcut.mesh._regions import describe_extent
from rollcut.mesh._solid import Solid
from rollcut.milling._clock import choose_clock
from rollcut.milling._cost import Cost, available_memory, chosen_cost
from rollcut.milling._job import Job
from rollcut.milling._workpiece import Workpiece
from rollcut.output._tables import Table

if TYPE_CHECKING:
    from rollcut.output._report import Page


def check(
    case: CaseSource, *, comm: MPI.Comm | None = None, progress: Progress = no_progress
) -> "CheckResult":
    """Validate a case and describe it, without solving anything. Collective.

    Once the part has been read, a wrong clamp or path is returned as `problem` instead of being
    raised, so that the report can show where to put them.
    """
    case = load_case(case)
    with recording("check", case.name, case.resolved(), comm) as record:
        progress("Reading the part", 0.0)
        if case.model == "milling":
            return _check_milling(case._sections, record)
        case._sections.check(record.comm)
        return CheckResult(problem=None, _record=record)


def _check_milling(sections: MillingCase, record: Record) -> "CheckResult":
    has_cut = sections.cut is not None or (sections.workpiece is None and sections.tool is None)
    job = build_rigid_job(sections, record.comm) if has_cut else None
    if sections.tool is not None:
        record.fits = job.fits if job else fit_tap_tests(sections.tool, record.comm)
    solid = workpiece = problem = None
    if sections.workpiece is not None:
        solid = build_solid(sections, record.comm)
        if solid.quality().min() < 0.01:
            warn("some cells are nearly flat, which can make the part too stiff there.")
        try:
            workpiece = build_workpiece(sections, solid, None)
            if job is not None:
                job = with_workpiece(job, workpiece, record.comm)
                require_damping(sections)
        except CaseError as error:
            problem = str(error)
    if job is not None and problem is None:
        choose_clock(job)
    cost = None if workpiece is None else chosen_cost(workpiece, record.comm)
    if cost is not None and cost.memory > (room := available_memory(record.comm)):
        warn(
            f"this needs about {cost.memory / 2**30:.3g} GiB, and there are {room / 2**30:.3g}. Use a "
            "coarser mesh, or more hosts."
        )
    return CheckResult(
        problem=problem,
        _cost=cost,
        _part=sections.workpiece,
        _job=job,
        _solid=solid,
        _workpiece=workpiece,
        _record=record,
    )


def _duration(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((3600, "h"), (60, "min"), (1, "s"), (1e-3, "ms"))
        if seconds >= size or unit == "ms"
    )
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckResult(Result):
    """`problem` says what is wrong with the case, or is `None`. The figures are in `summary`."""

    problem: str | None
    _part: WorkpieceSection | None = field(default=None, repr=False)
    _cost: Cost | None = field(default=None, repr=False)
    _job: Job | None = field(default=None, repr=False)
    _solid: Solid | None = field(default=None, repr=False)
    _workpiece: Workpiece | None = field(default=None, repr=False)

    def _failure(self) -> Exception | None:
        return None if self.problem is None else CaseError(self.problem)

    def _headline(self) -> str:
        if self.problem is not None:
            return "The case is not ready."
        return (
            "The case is valid."
            if self._job or self._record.case["model"] != "milling"
            else "The case is valid so far. It has no [cut] yet."
        )

    def _findings(self) -> dict[str, Any]:
        found: dict[str, Any] = {"valid": self.problem is None, "problem": self.problem}
        solid, part, job = self._solid, self._part, self._job
        if solid is not None and part is not None:
            quality, volume = solid.quality(), solid.cell_volumes.sum()
            found["part"] = {
                "bounds_mm": 1e3 * solid.bounds,
                "size_mm": 1e3 * np.ptp(solid.bounds, axis=0),
                "volume_mm3": 1e9 * volume,
                "mass_kg": volume * part.material.density,
                "cell_type": solid.cell_name,
                "cells": len(solid.cells),
                "unknowns": 3 * solid.node_count(part.degree),
                "least_quality": quality.min(),
                "median_quality": np.median(quality),
                "sets": list(solid.sets),
            }
        if (cost := self._cost) is not None and part is not None:
            found["estimate"] = {
                "linear_solver": "direct" if cost.factorised == part.degree else "iterative",
                "memory_gib": cost.memory / 2**30,
                "modes_s": cost.modes,
                "full_step_s": cost.full_step,
            }
        if job is not None:
            feed = job.cut.feed_rate(job.tool)
            found["feed_rate_mm_per_min"] = 6e4 * feed
            found["surface_speed_m_per_min"] = 60 * job.cut.surface_speed(job.tool)
            found["tooth_passing_frequency_hz"] = job.cut.speed * job.tool.teeth
            found["path_length_mm"] = 1e3 * job.path.length if job.path else None
        return found

    def _facts(self) -> list[tuple[str, str]]:
        found, facts = self._findings(), []
        if self._solid is not None:
            part = found["part"]
            names = ", ".join(part["sets"][:12]) + ", …" * (len(part["sets"]) > 12)
            facts += [
                ("Size", " × ".join(f"{edge:.5g}" for edge in part["size_mm"]) + " mm"),
                ("Extent", describe_extent(self._solid.points)),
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
        for fit in self._record.fits:
            modes = ", ".join(
                f"{mode.frequency:.0f} Hz ({mode.damping_ratio:.1%})" for mode in fit.modes
            )
            facts.append(
                (f"Tool modes in {'xyz'[fit.axis]}", f"{modes}; the fit is {fit.error:.1%} off")
            )
        if self._job is not None:
            facts += [
                ("Feed rate", f"{found['feed_rate_mm_per_min']:.0f} mm/min"),
                ("Surface speed", f"{found['surface_speed_m_per_min']:.0f} m/min"),
                ("Tooth passing", f"{found['tooth_passing_frequency_hz']:.5g} Hz"),
            ]
        return facts

    def _tables(self) -> dict[str, Table]:
        if self._solid is None or not self._solid.sets:
            return {}
        solid, sets = self._solid, self._solid.sets.values()
        areas = [1e6 * solid.facet_areas[solid.facets_within(nodes)].sum() for nodes in sets]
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

    def _page(self) -> "Page":
        from rollcut.output._part_view import part_view
        from rollcut.output._report import Block, Page

        blocks, solid, job = [], self._solid, self._job
        if self.problem is not None:
            blocks.append(Block("What to mend", self.problem))
        if solid is not None:
            clamps = (
                [fixture.nodes for fixture in self._workpiece.fixtures] if self._workpiece else []
            )
            path, side = (job.path, job.cut.material_side) if job else (None, 0)
            text = (
                "Point at the part to read its sets, and coordinates for cut.path or a clamp's box. "
                "Click a set in the legend to see it."
            )
            blocks.append(
                Block("The part", text, part_view(solid, clamps, path, side=side, with_sets=True))
            )
            if solid.sets:
                areas = self._tables()["sets.csv"]["area_mm2"]
                rows = [
                    [name, f"{area:.5g}", describe_extent(solid.points[nodes])]
                    for (name, nodes), area in zip(solid.sets.items(), areas, strict=True)
                ]
                header = ["Name", "Area (mm²)", "Extent"]
                blocks.append(
                    Block("Sets", "Any of these can be workpiece.clamp.", table=[header, *rows])
                )
        return Page(self._headline(), blocks, "good" if self.problem is None else "bad")
